//! Errors, panics and cancellation.

use std::iter;

use greenfork::sync::channel;
use greenfork::{Runtime, par};
use greenfork_tests::{
    DropCounter, Flag, fail, on_each_runtime, on_runtime, on_workers, panic_message_of, spin_until,
};

use crate::WARM_UP;

#[test]
fn an_error_stops_an_endless_source_within_the_window() {
    on_each_runtime(|runtime| {
        for (last, window) in [(0, 1), (0, 8), (10, 8), (WARM_UP, 8), (WARM_UP, 500)] {
            let (values, mut seen) = (DropCounter::new(), 0);
            let outcome = runtime.run(|| {
                par::pipeline(iter::repeat_with(|| values.value()).enumerate())
                    .window(window)
                    .map(|item| item)
                    .try_for_each(|(index, _value)| {
                        seen += 1;
                        if index < last { Ok(()) } else { Err(index) }
                    })
            });
            assert_eq!((outcome, seen), (Err(last), last + 1));
            assert!(values.created() <= last + window);
            values.assert_all_dropped();
        }
    });
}

#[test]
fn a_panic_in_any_stage_reaches_the_caller_and_drops_every_item_once() {
    on_each_runtime(|runtime| {
        for (culprit, at) in (0..4).flat_map(|stage| [(stage, 0), (stage, 9), (stage, WARM_UP)]) {
            let values = DropCounter::new();
            let stage = |place, (index, _)| {
                if (place, index) == (culprit, at) {
                    fail("stage");
                }
                (index, values.value())
            };
            let message = panic_message_of(|| {
                runtime.run(|| {
                    par::pipeline((0..).map(|index| stage(0, (index, values.value()))))
                        .map(|item| stage(1, item))
                        .map_serial(|item| stage(2, item))
                        .for_each(|item| drop(stage(3, item)));
                })
            });
            assert_eq!(message, "stage");
            values.assert_all_dropped();
        }
    });
}

#[test]
fn an_error_ends_a_wait_in_the_source() {
    on_each_runtime(|runtime| {
        let ((sender, receiver), is_waiting) = (channel::unbounded(), Flag::new());
        sender.send(1).unwrap();
        let source = iter::from_fn(|| {
            if receiver.is_empty() {
                is_waiting.set();
            }
            receiver.recv().ok()
        });
        let outcome = runtime.run(|| {
            par::pipeline(source).try_for_each(|item| {
                is_waiting.yield_until_set();
                Err(item)
            })
        });
        assert_eq!(outcome, Err(1));
    });
}

fn cancel_an_endless_pipeline(runtime: &Runtime) {
    for waits in [false, true] {
        let values = DropCounter::new();
        let shared = values.clone();
        let thread = runtime.spawn(move || {
            par::pipeline(iter::repeat_with(|| shared.value()))
                .map(|value| {
                    while waits && shared.created() > 100 {
                        greenfork::thread::park();
                    }
                    value
                })
                .for_each(drop);
        });
        spin_until(|| values.created() > 100);
        thread.cancel();
        assert!(thread.join().unwrap_err().is_cancelled());
        values.assert_all_dropped();
    }
}

#[test]
fn cancelling_the_caller_ends_the_pipeline() {
    on_each_runtime(cancel_an_endless_pipeline);
    let cooperative = Runtime::builder().workers(2).cooperative().build();
    on_runtime("no slices", cooperative, cancel_an_endless_pipeline);
}

#[test]
fn an_uncancellable_pipeline_runs_to_its_end() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = channel::unbounded();
        let thread = runtime.spawn(move || {
            greenfork::thread::current().cancel();
            greenfork::uncancellable(|| {
                par::pipeline(0..100).for_each(|n| sender.send(n).unwrap())
            });
        });
        assert!(receiver.iter().eq(0..100));
        drop(thread.join());
    });
}

#[test]
fn a_pipeline_gives_way_to_other_threads() {
    greenfork_tests::on_workers(1, |runtime| {
        let is_over = Flag::new();
        runtime.run(|| {
            greenfork::scope(|scope| {
                scope.spawn(|| {
                    greenfork::sleep(std::time::Duration::from_millis(1));
                    is_over.set();
                });
                par::pipeline((0..).take_while(|_| !is_over.is_set())).for_each(|_: u64| ());
            });
        });
        assert!(is_over.is_set());
    });
}

#[test]
fn a_panic_inside_exclusive_stops_a_source_that_waits_on_the_caller_s_worker() {
    on_workers(2, |runtime| {
        let (_sender, messages) = channel::unbounded::<u32>();
        let (has_second_started, is_waiting) = (Flag::new(), Flag::new());
        let source = (0..2).chain(iter::from_fn(|| {
            is_waiting.set();
            messages.recv().ok()
        }));
        // The first item keeps the caller's worker until the other has the second.
        let stage = |item| {
            if item == 0 {
                return has_second_started.spin_until_set();
            }
            has_second_started.set();
            is_waiting.spin_until_set();
            fail("the second");
        };
        let pipeline = || par::pipeline(source).map(stage).for_each(drop);
        let message = runtime.run(|| panic_message_of(|| greenfork::exclusive(pipeline)));
        assert_eq!(message, "the second");
    });
}
