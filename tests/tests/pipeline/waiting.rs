//! Sources and stages that wait. Each test hangs if an item is held back.

use std::sync::mpsc;
use std::time::Duration;

use greenfork::sync::{Barrier, Semaphore, channel};
use greenfork::{Runtime, par};
use greenfork_tests::{Counter, on_each_runtime, on_runtime, spin_until};

use crate::WARM_UP;

/// Whether the source pauses before `item`, at a new place in a batch each time.
fn pauses_before(item: usize) -> bool {
    item % 2003 == 2002
}

#[test]
fn an_item_does_not_wait_for_a_source_that_waits() {
    on_each_runtime(|runtime| {
        for window in [8, 1024] {
            let (ack, acks) = channel::unbounded();
            let source = (0..WARM_UP).inspect(|&item| {
                if pauses_before(item) {
                    acks.recv().unwrap();
                }
            });
            runtime.run(|| {
                let items = par::pipeline(source).window(window).map(|item| item + 1);
                items.for_each(|next| _ = pauses_before(next).then(|| ack.send(())));
            });
            assert!(acks.is_empty());
        }
    });
}

#[test]
fn an_item_does_not_wait_for_a_source_that_blocks_in_the_kernel() {
    on_each_runtime(|runtime| {
        for window in [8, 1024] {
            let ((ack, acks), mut seen) = (mpsc::channel(), 0);
            let source = (0..WARM_UP).inspect(move |&item| {
                if pauses_before(item) {
                    acks.recv().unwrap();
                }
            });
            runtime.run(|| {
                par::pipeline(source).window(window).for_each(|item| {
                    seen += 1;
                    pauses_before(item + 1).then(|| ack.send(()));
                });
            });
            assert_eq!(seen, WARM_UP);
        }
    });
}

#[test]
fn a_stage_may_wait_for_what_a_later_one_gives_back() {
    on_each_runtime(|runtime| {
        let (buffers, mut count) = (Semaphore::new(3), 0);
        runtime.run(|| {
            par::pipeline(0..WARM_UP)
                .window(64)
                .map_serial(|_| buffers.acquire())
                .for_each(|()| {
                    buffers.release();
                    count += 1;
                });
        });
        assert_eq!(count, WARM_UP);
    });
}

#[test]
fn a_whole_window_can_wait_in_one_map_even_after_cheap_items() {
    on_each_runtime(|runtime| {
        for cheap in [0, WARM_UP] {
            let barrier = Barrier::new(16);
            let leaders: Vec<bool> = runtime.run(|| {
                par::pipeline(0..cheap + 32)
                    .window(16)
                    .map(|item| item >= cheap && barrier.wait().is_leader())
                    .collect()
            });
            assert_eq!(leaders.into_iter().filter(|&leads| leads).count(), 2);
        }
    });
}

#[test]
fn any_two_serial_stages_run_at_the_same_time() {
    // Slices end all the time, and no runner may be switched out with a job in hand.
    let builder = Runtime::builder()
        .workers(2)
        .time_slice(Duration::from_micros(100));
    on_runtime("short slices", builder.build(), |runtime| {
        for (early, late) in [(0, 1), (0, 2), (1, 2), (0, 3), (2, 3)] {
            // The later stage holds each item until the earlier has the next, and neither lets go of its worker.
            let arrivals = Counter::new();
            let stage = |place| {
                let arrivals = &arrivals;
                move |item: usize| {
                    let meeting = match place {
                        _ if place == early && item > 0 => item,
                        _ if place == late && item < 49 => item + 1,
                        _ => return item,
                    };
                    arrivals.increment();
                    spin_until(|| arrivals.get() >= 2 * meeting);
                    item
                }
            };
            let items: Vec<_> = runtime.run(|| {
                (0..4)
                    .fold(par::pipeline(0..50), |so_far, place| {
                        so_far.map_serial(stage(place))
                    })
                    .collect()
            });
            assert!(items.into_iter().eq(0..50));
        }
    });
}
