// OpenMP's side of the comparison. The compare command builds and runs it.
//
// It takes and prints its samples as compare's own children do.

#include <err.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "benches.h"

static const char USAGE[] = "usage: benches WORK WORKERS MILLISECONDS, where WORK is\n"
                            "  loop|join SIDE GAP SWEEPS, or merge_sort|primes|stencil|queens SIZE,\n"
                            "  or frame SLEEP_MICROS GAP_STEPS ITEM_STEPS LOOP_LENGTH...";

void *checked(void *memory) {
    if (!memory)
        err(1, "cannot allocate");
    return memory;
}

int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static struct sample take_sample(int count, char **work) {
    const char *name = work[0];
    long size = atol(work[1]);
    if (count == 4 && (!strcmp(name, "loop") || !strcmp(name, "join")))
        return sweeps(!strcmp(name, "loop"), size, atol(work[2]), atol(work[3]));
    if (count > 4 && !strcmp(name, "frame"))
        return time_frame(size, atol(work[2]), atol(work[3]), count - 4, work + 4);
    if (count == 2 && !strcmp(name, "stencil"))
        return sweeps(true, size, 0, 200);
    if (count == 2 && !strcmp(name, "merge_sort"))
        return merge_sort(size);
    if (count == 2 && !strcmp(name, "primes"))
        return primes(size);
    if (count == 2 && !strcmp(name, "queens"))
        return queens(size);
    errx(1, "%s", USAGE);
}

int main(int argc, char **argv) {
    if (argc < 5)
        errx(1, "%s", USAGE);
    omp_set_num_threads(atoi(argv[argc - 2]));
    int64_t duration = atol(argv[argc - 1]) * INT64_C(1000000);

    static struct sample samples[1 << 16];
    size_t count = 0, room = sizeof samples / sizeof *samples;
    int64_t start = now();
    samples[count++] = take_sample(argc - 3, argv + 1);
    if (now() - start < 4 * duration)
        for (start = now(); now() - start < duration && count < room;)
            samples[count++] = take_sample(argc - 3, argv + 1);
    for (size_t index = 0; index < count; index++)
        printf("%ld %lld\n", samples[index].answer, (long long)samples[index].nanoseconds);
}
