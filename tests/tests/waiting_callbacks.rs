//! Whatever code of the user's the library calls may wait: no spin lock is held around it, and no
//! operation is half done.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use greenfork::measure::{Speedup, work_span};
use greenfork::signal::{self, Signal};
use greenfork::sync::channel::{Receiver, Select, Sender, bounded, select, unbounded};
use greenfork::sync::{Condvar, Mutex, OnceLock, Semaphore};
use greenfork::{Runtime, green_local, par, sim, thread};
use greenfork_tests::{
    Counter, OnDrop, fail, on_each_runtime, on_workers, panic_message_of, watchdog, yield_until,
};

const MOMENT: Duration = Duration::from_micros(50);

/// Waits in several ways, and counts how often that has ended.
#[derive(Clone, Default)]
struct Waits(Counter);

type Hook = OnDrop<Box<dyn FnOnce() + Send + Sync>>;

impl Waits {
    /// Sleeps, and then takes a lock from a neighbour who needs the worker to let go of it.
    fn wait(&self) {
        greenfork::sleep(MOMENT);
        let shared = Arc::new((Mutex::new(()), Semaphore::new(0)));
        let theirs = shared.clone();
        let neighbour = greenfork::spawn(move || {
            let _guard = theirs.0.lock();
            theirs.1.release();
            greenfork::sleep(MOMENT);
        });
        shared.1.acquire();
        drop(shared.0.lock());
        neighbour.join().unwrap();
        self.0.increment();
    }

    /// A value whose destructor waits, with `action` before and after.
    fn around(&self, action: impl Fn() + Send + Sync + 'static) -> Hook {
        let waits = self.clone();
        OnDrop::new(Box::new(move || {
            action();
            waits.wait();
            action();
        }))
    }

    fn on_drop(&self) -> Hook {
        self.around(|| ())
    }

    /// A message whose destructor also takes the lock of its channel.
    fn message(&self, sender: &Sender<Hook>) -> Hook {
        let sender = sender.clone();
        self.around(move || _ = sender.len())
    }
}

/// Runs `test` as a green thread in every mode, and checks how many waits ended.
fn expect_waits(count: usize, test: impl Fn(&Waits) + Sync) {
    let counted = || {
        let waits = Waits::default();
        test(&waits);
        assert_eq!(waits.0.get(), count);
    };
    on_each_runtime(|runtime| runtime.run(counted));
    watchdog(|| sim::explore(8, counted).unwrap());
}

#[test]
fn unread_messages_may_wait_and_send_as_the_last_receiver_goes() {
    expect_waits(4, |waits| {
        let (sender, receiver) = unbounded();
        for _ in 0..2 {
            let (again, inner) = (sender.clone(), waits.clone());
            let resend = OnDrop::new(Box::new(move || {
                inner.wait();
                assert!(again.send(inner.message(&again)).is_err());
            }) as Box<_>);
            assert!(sender.send(resend).is_ok());
        }
        drop(receiver);
    });
}

#[test]
fn refused_messages_may_wait() {
    expect_waits(5, |waits| {
        let (sender, receiver) = bounded(0);
        let message = || waits.message(&sender);
        assert!(sender.try_send(message()).is_err());
        assert!(sender.send_timeout(message(), MOMENT).is_err());
        greenfork::join(
            || assert!(sender.send(message()).is_err()),
            || drop(receiver),
        );
        assert!(sender.send(message()).is_err());
        assert!(sender.try_send(message()).is_err());
    });
}

#[test]
fn the_message_of_a_cancelled_sender_may_wait() {
    expect_waits(2, |waits| {
        let (sender, _receiver) = bounded(0);
        for is_cancelled_first in [true, false] {
            let message = waits.message(&sender);
            let send = || {
                let current = thread::current();
                if is_cancelled_first {
                    current.cancel();
                } else {
                    greenfork::spawn(move || {
                        greenfork::sleep(MOMENT);
                        current.cancel();
                    });
                }
                drop(sender.send(message));
            };
            let error = greenfork::scope(|s| s.spawn(send).join()).unwrap_err();
            assert!(error.is_cancelled());
        }
    });
}

#[test]
fn a_message_that_a_select_discards_may_wait() {
    fn abandon(receiver: &Receiver<Hook>) {
        let mut select = Select::new();
        select.recv(receiver);
        assert!(panic_message_of(|| drop(select.select())).contains("without a call"));
    }

    expect_waits(2, |waits| {
        let (sender, receiver) = bounded(0);
        greenfork::join(
            || {
                select! { recv(receiver) -> _ => (), recv(receiver) -> _ => () }
                abandon(&receiver);
            },
            || (0..2).for_each(|_| assert!(sender.send(waits.message(&sender)).is_ok())),
        );
    });
}

#[test]
fn the_initialisers_and_spare_values_of_a_cell_may_wait() {
    expect_waits(4, |waits| {
        let cell = OnceLock::new();
        let initialise = || {
            let captured = waits.on_drop();
            cell.get_or_init(|| {
                waits.wait();
                drop(captured);
                waits.on_drop()
            });
        };
        greenfork::join(
            || _ = cell.wait(),
            || greenfork::join(initialise, initialise),
        );
    });
}

#[test]
fn the_clone_of_a_cell_and_the_condition_of_a_wait_may_wait() {
    struct Slow<'a>(&'a Waits);

    impl Clone for Slow<'_> {
        fn clone(&self) -> Self {
            self.0.wait();
            Self(self.0)
        }
    }

    expect_waits(3, |waits| {
        assert!(OnceLock::from(Slow(waits)).clone().get().is_some());
        let (mutex, changed) = (Mutex::new(()), Condvar::new());
        let condition = |_: &mut ()| {
            waits.wait();
            !changed.notify_one()
        };
        let result = changed.wait_while_for(&mut mutex.lock(), condition, MOMENT);
        assert!(result.timed_out());
    });
}

#[test]
fn the_replaced_and_last_values_of_locals_may_wait_and_use_locals() {
    green_local! {
        static CELL: Cell<Option<Hook>> = Cell::new(None);
        static REF_CELL: RefCell<Option<Hook>> = RefCell::new(None);
    }
    expect_waits(4, |waits| {
        let value = || waits.around(|| _ = REF_CELL.try_with(|cell| cell.borrow_mut().is_some()));
        greenfork::scope(|s| {
            s.spawn(|| {
                for _ in 0..2 {
                    CELL.set(Some(value()));
                    REF_CELL.set(Some(value()));
                }
            });
        });
    });
}

#[test]
fn handlers_and_their_destructors_may_wait_and_signal() {
    const WORK: Signal = Signal::new(1).unwrap();
    const STOP: Signal = Signal::new(2).unwrap();

    expect_waits(4, |waits| {
        let body = || {
            let replaced = waits.on_drop();
            signal::set_handler(WORK, move |_| _ = &replaced);
            let (waits, running) = (
                waits.clone(),
                waits.around(|| thread::current().signal(STOP)),
            );
            signal::set_handler(WORK, move |_| {
                let (_running, last) = (&running, waits.on_drop());
                waits.wait();
                signal::set_handler(WORK, move |_| _ = &last);
            });
            thread::current().signal(WORK);
            signal::wait(&[STOP])
        };
        assert_eq!(greenfork::scope(|s| s.spawn(body).join()).unwrap(), STOP);
    });
}

#[test]
fn a_handler_may_wait_on_the_channel_whose_call_runs_it() {
    const SIGNAL: Signal = Signal::new(1).unwrap();

    expect_waits(2, |waits| {
        let (sender, receiver) = bounded(1);
        let waits = waits.clone();
        let thread = greenfork::spawn(move || {
            signal::set_handler(SIGNAL, move |_| {
                waits.wait();
                sender.send(7).unwrap();
            });
            thread::current().signal(SIGNAL);
            assert_eq!(receiver.recv(), Ok(7));
            thread::current().signal(SIGNAL);
            assert_eq!(select! { recv(receiver) -> message => message }, Ok(7));
        });
        thread.join().unwrap();
    });
}

#[test]
fn the_closures_of_a_loop_may_wait() {
    expect_waits(20, |waits| {
        let map = |index| {
            waits.wait();
            vec![(index, waits.on_drop())]
        };
        let combine = |mut left: Vec<_>, right| {
            greenfork::sleep(MOMENT);
            left.extend(right);
            left
        };
        let all = par::map_reduce(0..10, Vec::new, map, combine);
        assert!(all.iter().map(|(index, _)| *index).eq(0..10));
    });
}

#[test]
fn the_partial_results_of_a_failed_loop_may_wait() {
    on_each_runtime(|runtime| {
        let (waits, made) = (Waits::default(), Counter::new());
        let map = |index| {
            if index == 5 {
                fail("on purpose");
            }
            made.increment();
            vec![waits.on_drop()]
        };
        let combine = |left: Vec<_>, right| left.into_iter().chain(right).collect();
        let run = || drop(runtime.run(|| par::map_reduce(0..10, Vec::new, map, combine)));
        assert_eq!(panic_message_of(run), "on purpose");
        assert_eq!(waits.0.get(), made.get());
    });
}

#[test]
fn a_comparator_may_wait() {
    on_each_runtime(|runtime| {
        // One length for the serial sort, and one for the merges.
        for len in [1009, 70_001] {
            let (waits, calls) = (Waits::default(), Counter::new());
            let mut numbers: Vec<usize> = (0..len).map(|index| index * 7919 % len).collect();
            runtime.run(|| {
                par::sort_by(&mut numbers, |left, right| {
                    if calls.increment().is_multiple_of(len) {
                        waits.wait();
                    }
                    left.cmp(right)
                });
            });
            assert!(numbers.into_iter().eq(0..len) && waits.0.get() > 0);
        }
    });
}

#[test]
fn measured_jobs_and_their_results_may_wait() {
    on_workers(1, |runtime| {
        let waits = Waits::default();
        runtime.run(|| {
            assert!(work_span(|| waits.wait()).waits() > 0);
            let speedup = Speedup::new().workers([1]).repeats(1).warm_ups(0);
            let set_up = || {
                waits.wait();
                waits.on_drop()
            };
            speedup.run_with(set_up, |input| input).unwrap();
        });
        assert_eq!(waits.0.get(), 5);
    });
}

#[test]
fn the_writer_of_a_trace_may_wait_on_the_traced_worker() {
    struct Slow(Waits);

    impl Write for Slow {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.wait();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            self.0.wait();
            Ok(())
        }
    }

    let waits = Waits::default();
    watchdog(|| {
        let (runtime, trace) = Runtime::builder().workers(1).build_traced(4).unwrap();
        runtime.run(|| trace.write_json(Slow(waits.clone())).unwrap());
    });
    assert!(waits.0.get() > 0);
}

#[test]
fn the_result_of_a_failed_simulation_may_wait() {
    on_workers(1, |runtime| {
        let waits = Waits::default();
        let program = || {
            let doomed = greenfork::spawn(|| fail("on purpose"));
            yield_until(|| doomed.is_finished());
            waits.on_drop()
        };
        let message = runtime.run(|| panic_message_of(|| drop(sim::run(0, program))));
        assert!(message.contains("nobody joined it"), "{message}");
        assert_eq!(waits.0.get(), 1);
    });
}
