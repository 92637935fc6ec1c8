// The workloads of ../src/workloads, which describes each under the same name.

package main

import (
	"log"
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	crowd  = 100
	fanOut = 10
	nap    = time.Millisecond
	settle = 100 * time.Millisecond
)

// spawnAll runs count goroutines, waits for them and adds up their results.
func spawnAll(count int, body func(index int) int) int {
	results := make([]int, count)
	var group sync.WaitGroup
	group.Add(count)
	for index := range count {
		go func() {
			results[index] = body(index)
			group.Done()
		}()
	}
	group.Wait()
	total := 0
	for _, result := range results {
		total += result
	}
	return total
}

// A future holds the result of one goroutine.
type future struct {
	done   sync.WaitGroup
	result int
}

func (f *future) start(body func(int) int, argument int) {
	f.done.Add(1)
	go func() {
		f.result = body(argument)
		f.done.Done()
	}()
}

func (f *future) wait() int {
	f.done.Wait()
	return f.result
}

func one(int) int { return 1 }

func yieldRepeatedly(times int) int {
	for range times {
		runtime.Gosched()
	}
	return times
}

func oneAtATime(count int) int {
	var child future
	total := 0
	for range count {
		child.start(one, 0)
		total += child.wait()
	}
	return total
}

func allAtOnce(count int) int {
	return spawnAll(count, one)
}

func chain(remaining int) int {
	if remaining == 0 {
		return 0
	}
	var next future
	next.start(chain, remaining-1)
	return 1 + next.wait()
}

func fib(n int) int {
	if n < 2 {
		return n
	}
	var calls struct {
		done        sync.WaitGroup
		left, right int
	}
	calls.done.Add(2)
	go func() { calls.left = fib(n - 1); calls.done.Done() }()
	go func() { calls.right = fib(n - 2); calls.done.Done() }()
	calls.done.Wait()
	return calls.left + calls.right
}

func wideTree(leaves int) int {
	if leaves == 1 {
		return 1
	}
	return spawnAll(fanOut, func(int) int { return wideTree(leaves / fanOut) })
}

func yielding(total int) int {
	return spawnAll(crowd, func(int) int { return yieldRepeatedly(total / crowd) })
}

func cascade(total int) int {
	var level func(remaining int) int
	level = func(remaining int) int {
		if remaining == 0 {
			return 0
		}
		var next future
		next.start(level, remaining-1)
		return yieldRepeatedly(total/crowd) + next.wait()
	}
	return level(crowd)
}

func roundTrip(trips int) int {
	questions, replies := make(chan int), make(chan int)
	go func() {
		for count := range questions {
			replies <- count + 1
		}
		close(replies)
	}()
	count := 0
	for range trips {
		questions <- count
		count = <-replies
	}
	close(questions)
	<-replies
	return count
}

func sharedMutex(total int) int {
	var counter struct {
		sync.Mutex
		count int
	}
	spawnAll(crowd, func(int) int {
		for range total / crowd {
			counter.Lock()
			counter.count++
			counter.Unlock()
		}
		return 0
	})
	return counter.count
}

func sleepPrecision(count int) sample {
	var latenesses []int64
	for range count {
		start := time.Now()
		time.Sleep(nap)
		latenesses = append(latenesses, int64(time.Since(start)-nap))
	}
	slices.Sort(latenesses)
	if latenesses[0] < 0 {
		log.Fatal("a sleep ended early")
	}
	return sample{len(latenesses), []int64{latenesses[count/2]}}
}

func sleepers(count int) sample {
	before := cpuTime()
	answer := spawnAll(count, func(index int) int {
		time.Sleep(time.Duration(700_000+index*7_919%100_000) * time.Microsecond)
		return 1
	})
	return sample{answer, []int64{cpuTime() - before}}
}

func parked(count int) sample {
	before, start := memory(), time.Now()
	var arrived sync.WaitGroup
	arrived.Add(count)
	gate := make(chan struct{})
	var peak int64
	go func() {
		arrived.Wait()
		peak = memory()
		close(gate)
	}()
	answer := spawnAll(count, func(int) int {
		arrived.Done()
		<-gate
		return 1
	})
	elapsed := time.Since(start)
	time.Sleep(settle)
	return sample{answer, []int64{int64(elapsed), peak - before, memory() - before}}
}
