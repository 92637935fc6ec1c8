package main

// The jobs of src/workloads/jobs.rs, the stencil of sweeps.rs and the queens of fork_join.rs.

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
)

func both(first, second func()) {
	var group sync.WaitGroup
	group.Add(1)
	go func() {
		second()
		group.Done()
	}()
	first()
	group.Wait()
}

// onEachWorker calls part once for each worker, with its number and their count.
func onEachWorker(part func(worker, workers int)) {
	var group sync.WaitGroup
	workers := runtime.GOMAXPROCS(0)
	group.Add(workers - 1)
	for worker := 1; worker < workers; worker++ {
		go func(worker int) {
			part(worker, workers)
			group.Done()
		}(worker)
	}
	part(0, workers)
	group.Wait()
}

var values, scratch []uint64

func mergeSort(length int) sample {
	if values == nil {
		values, scratch = make([]uint64, length), make([]uint64, length)
	}
	mix := func(value uint64) uint64 {
		value = value * 0xbf58476d1ce4e5b9 & uint64(length-1)
		return value ^ value>>9
	}
	for index := range values {
		values[index] = mix(mix(uint64(index)))
	}
	return timed(func(int) (inPlace int) {
		sortHalves(values, scratch)
		for index, value := range values {
			inPlace += oneIf(value == uint64(index))
		}
		return
	})(length)
}

func sortHalves(values, scratch []uint64) {
	const cutOff int = 4096
	half := len(values) / 2
	if half == 0 {
		return
	}
	left, right := values[:half], values[half:]
	if len(values) > cutOff {
		both(func() { sortHalves(left, scratch[:half]) }, func() { sortHalves(right, scratch[half:]) })
	} else {
		sortHalves(left, scratch[:half])
		sortHalves(right, scratch[half:])
	}
	fromLeft, fromRight := 0, 0
	for fromLeft < len(left) && fromRight < len(right) {
		first, second := left[fromLeft], right[fromRight]
		scratch[fromLeft+fromRight] = min(first, second)
		fromLeft += oneIf(first <= second)
		fromRight += oneIf(first > second)
	}
	copy(values[fromLeft+fromRight:], left[fromLeft:])
	copy(values, scratch[:fromLeft+fromRight])
}

// oneIf compiles to no branch.
func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

func primes(limit int) int {
	const chunk int64 = 256
	var next, count atomic.Int64
	onEachWorker(func(int, int) {
		found := 0
		for end := next.Add(chunk); end-chunk < int64(limit); end = next.Add(chunk) {
			for number := end - chunk; number < min(end, int64(limit)); number++ {
				found += oneIf(isPrime(uint32(number)))
			}
		}
		count.Add(int64(found))
	})
	return int(count.Load())
}

func isPrime(number uint32) bool {
	for divisor := uint32(2); divisor*divisor <= number; divisor++ {
		if number%divisor == 0 {
			return false
		}
	}
	return number >= 2
}

var coefficient float64 = 4

func stencil(side int) sample {
	const sweeps int = 200
	old, next := newGrid(side), newGrid(side)
	return timed(func(int) (rightRows int) {
		for sweep := 0; sweep < sweeps; sweep++ {
			onEachWorker(func(worker, workers int) {
				for i := side * worker / workers; i < side*(worker+1)/workers; i++ {
					relax(next[i], old, i)
				}
			})
			old, next = next, old
		}
		for i := range old {
			rightRows += oneIf(old[i][i] == float64(2*i*i+sweeps))
		}
		return
	})(side)
}

func newGrid(side int) [][]float64 {
	rows := make([][]float64, side)
	for i := range rows {
		rows[i] = make([]float64, side)
		for j := range rows[i] {
			rows[i][j] = float64(i*i + j*j)
		}
	}
	return rows
}

func relax(cells []float64, old [][]float64, i int) {
	here, last := old[i][:len(cells)], len(cells)-1
	if i == 0 || i == last {
		for j := range cells {
			cells[j] = here[j] + 1
		}
		return
	}
	up, down, divisor := old[i-1][:len(cells)], old[i+1][:len(cells)], coefficient
	cells[0], cells[last] = here[0]+1, here[last]+1
	for j := 1; j < last; j++ {
		cells[j] = (up[j] + down[j] + here[j-1] + here[j+1]) / divisor
	}
}

func queens(n int) int {
	columns := uint32(math.MaxUint32) << n
	return place(columns, 0, 0, ^columns)
}

func place(columns, rising, falling, candidates uint32) int {
	if candidates == 0 {
		return oneIf(columns == math.MaxUint32)
	}
	square := candidates & -candidates
	var here, elsewhere int
	both(func() {
		columns, rising, falling := columns|square, (rising|square)<<1, (falling|square)>>1
		here = place(columns, rising, falling, ^(columns | rising | falling))
	}, func() {
		elsewhere = place(columns, rising, falling, candidates^square)
	})
	return here + elsewhere
}
