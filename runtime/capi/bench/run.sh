#!/bin/sh
# Builds workloads.c for the system's threads and for greenfork, and prints a Markdown table.
# Usage: run.sh [RUNS]    Each figure is the median of that many runs, 5 by default.
set -eu
export LC_ALL=C

runs=${1:-5}
case $runs in *[!0-9]* | 0*) echo "usage: $0 [RUNS]" >&2; exit 2 ;; esac
here=$(dirname "$0")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

DESTDIR= "$here/../install.sh" "$work" >&2
build() {
    name=$1
    shift
    "${CC:-cc}" -O2 -falign-loops=64 "$here/workloads.c" "$@" -pthread -o "$work/$name"
}
build system
build shared -include "$work/include/greenfork/pthread.h" -L"$work/lib" -Wl,-rpath,"$work/lib" -lgreenfork
build static -include "$work/include/greenfork/pthread.h" "$work/lib/libgreenfork.a" -ldl -lrt -lm

median() {
    sort -g "$work/$1.times" | sed -n "$(((runs + 1) / 2))p"
}

# Takes the workload, its title, and the least ratio that meets the target.
row() {
    rm -f "$work"/*.times
    # The three alternate, so that a change in the machine's speed falls on them alike.
    for _ in $(seq "$runs"); do
        for name in system shared static; do
            "$work/$name" "$1" >>"$work/$name.times"
        done
    done
    awk -v title="$2" -v target="$3" -v glibc="$(median system)" -v shared="$(median shared)" \
        -v static="$(median static)" 'BEGIN {
        met = glibc / shared >= target && glibc / static >= target ? "yes" : "no"
        printf "| %s | %.5g | %.4g | %.4g | %.3g | %.3g | %s | %s |\n",
            title, glibc, shared, static, glibc / shared, glibc / static, target, met
    }'
}

echo "| Nanoseconds per operation | pthreads | shared | static | Speed-up, shared | Speed-up, static | Target | Met |"
echo "|---|--:|--:|--:|--:|--:|--:|---|"
row create "Create and join, one at a time" 100
row yield "Yield, 100 threads" 20
row dot "Dot product, a lock per element, 100 threads" 2
row rows "Row sum, per element, 100 threads" 0.97
