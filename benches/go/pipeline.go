// The pipeline of ../src/workloads/streams.rs, with a goroutine for each stage.

package main

const buffer = 16

type item struct {
	index int
	value uint64
}

func stage(steps int) func(item) item {
	state := uint64(1)
	return func(in item) item {
		value := state ^ in.value
		for step := 0; step < steps; step++ {
			value = (value ^ value>>29) * 0xbf58476d1ce4e5b9
		}
		state = value
		return item{in.index, value}
	}
}

func pipeline(steps []int, count int) int {
	head := make(chan item, buffer)
	go func() {
		work := stage(steps[0])
		for index := 0; index < count; index++ {
			head <- work(item{index, uint64(index)})
		}
		close(head)
	}()
	tail := head
	for _, middle := range steps[1 : len(steps)-1] {
		from, to, work := tail, make(chan item, buffer), stage(middle)
		go func() {
			for next := range from {
				to <- work(next)
			}
			close(to)
		}()
		tail = to
	}
	inOrder, work := 0, stage(steps[len(steps)-1])
	for next := range tail {
		if work(next).index == inOrder {
			inOrder++
		}
	}
	return inOrder
}
