// Go's side of the comparison. The compare command builds and runs it.
//
// Usage: benches WORKLOAD SIZE WORKERS MILLISECONDS
//
// The pipeline is named with the steps of its stages, as in pipeline:32,640,32.
//
// It runs the workload once and, unless that took much longer than the time given, goes on for
// that time. Each run prints a line: the answer, then the figures.
package main

import (
	"fmt"
	"log"
	"os"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"
)

type sample struct {
	answer  int
	figures []int64
}

var workloads = map[string]func(size int) sample{
	"one_at_a_time":   timed(oneAtATime),
	"all_at_once":     timed(allAtOnce),
	"chain":           timed(chain),
	"fib":             timed(fib),
	"wide_tree":       timed(wideTree),
	"yielding":        timed(yielding),
	"cascade":         timed(cascade),
	"round_trip":      timed(roundTrip),
	"shared_mutex":    timed(sharedMutex),
	"sleep_precision": sleepPrecision,
	"sleepers":        sleepers,
	"parked":          parked,
	"merge_sort":      mergeSort,
	"primes":          timed(primes),
	"stencil":         stencil,
	"queens":          timed(queens),
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 {
		if list, found := strings.CutPrefix(os.Args[1], "pipeline:"); found {
			var steps []int
			for _, text := range strings.Split(list, ",") {
				steps = append(steps, number(text))
			}
			workloads[os.Args[1]] = timed(func(count int) int { return pipeline(steps, count) })
		}
	}
	if len(os.Args) != 5 || workloads[os.Args[1]] == nil {
		log.Fatal("usage: benches WORKLOAD SIZE WORKERS MILLISECONDS")
	}
	workload, size := workloads[os.Args[1]], number(os.Args[2])
	runtime.GOMAXPROCS(number(os.Args[3]))
	duration := time.Duration(number(os.Args[4])) * time.Millisecond

	start := time.Now()
	samples := []sample{workload(size)}
	if time.Since(start) < 4*duration {
		for start := time.Now(); time.Since(start) < duration; {
			samples = append(samples, workload(size))
		}
	}
	for _, sample := range samples {
		fmt.Print(sample.answer)
		for _, figure := range sample.figures {
			fmt.Print(" ", figure)
		}
		fmt.Println()
	}
}

func timed(work func(size int) int) func(size int) sample {
	return func(size int) sample {
		start := time.Now()
		answer := work(size)
		return sample{answer, []int64{int64(time.Since(start))}}
	}
}

func number(text string) int {
	value, err := strconv.Atoi(text)
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// cpuTime is the CPU time that all threads have used, in nanoseconds.
func cpuTime() int64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return usage.Utime.Nano() + usage.Stime.Nano()
}

// memory is resident memory plus page tables, in bytes.
func memory() int64 {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		log.Fatal(err)
	}
	var bytes int64
	for _, line := range strings.Split(string(status), "\n") {
		if strings.HasPrefix(line, "VmRSS:") || strings.HasPrefix(line, "VmPTE:") {
			bytes += 1024 * int64(number(strings.Fields(line)[1]))
		}
	}
	return bytes
}
