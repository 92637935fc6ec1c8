//! `blocking`, and its pool of kernel threads.

use std::sync::{Barrier, mpsc};

use greenfork::{blocking, current_worker, join, thread};
use greenfork_tests::{
    Counter, DropCounter, Flag, fail, for_each, on_each_runtime, on_workers, panic_message_of,
    watchdog,
};

#[test]
fn the_closure_borrows_and_runs_off_the_workers() {
    on_each_runtime(|runtime| {
        let mut words = vec!["green"];
        let worker = runtime.run(|| {
            blocking(|| {
                words.push("fork");
                current_worker()
            })
        });
        assert_eq!((worker, words), (None, vec!["green", "fork"]));
    });
}

#[test]
fn the_worker_runs_others_meanwhile() {
    on_each_runtime(|runtime| {
        let (sender, receiver) = mpsc::channel();
        let receive = move || blocking(move || receiver.recv());
        assert_eq!(
            runtime.run(|| join(receive, move || sender.send(7))),
            (Ok(7), Ok(()))
        );
    });
}

#[test]
fn calls_that_wait_for_each_other_each_get_a_thread() {
    on_each_runtime(|runtime| {
        let (barrier, leaders) = (Barrier::new(20), Counter::new());
        runtime.run(|| {
            for_each(0..20, &|_| {
                if blocking(|| barrier.wait()).is_leader() {
                    leaders.increment();
                }
            });
        });
        assert_eq!(leaders.get(), 1);
    });
}

#[test]
fn a_panic_reaches_the_caller_and_the_pool_goes_on() {
    on_each_runtime(|runtime| {
        runtime.run(|| {
            assert_eq!(panic_message_of(|| blocking(|| fail("no disk"))), "no disk");
            assert_eq!(blocking(|| blocking(|| 7)), 7);
        });
    });
}

#[test]
fn a_plain_os_thread_makes_the_call_itself() {
    let id = || std::thread::current().id();
    assert_eq!(watchdog(|| blocking(id)), id());
}

#[test]
fn a_call_that_has_begun_returns_its_result_though_cancelled() {
    on_each_runtime(|runtime| {
        let (begun, cancelled) = (Flag::new(), Flag::new());
        let flags = (begun.clone(), cancelled.clone());
        let caller = runtime.spawn(move || {
            blocking(|| {
                flags.0.set();
                flags.1.spin_until_set();
                7
            })
        });
        begun.spin_until_set();
        caller.cancel();
        cancelled.set();
        assert_eq!(caller.join().unwrap(), 7);
    });
}

#[test]
fn a_cancelled_thread_drops_the_closure_without_calling_it() {
    on_each_runtime(|runtime| {
        let drops = DropCounter::new();
        let captured = drops.value();
        let caller = runtime.spawn(move || {
            thread::current().cancel();
            blocking(move || captured)
        });
        assert!(caller.join().unwrap_err().is_cancelled());
        drops.assert_all_dropped();
    });
}

#[test]
fn shutdown_waits_for_the_call_of_a_detached_thread() {
    let finished = Flag::new();
    on_workers(2, |runtime| {
        let finished = finished.clone();
        runtime.spawn(move || {
            blocking(|| std::thread::sleep(std::time::Duration::from_millis(20)));
            finished.set();
        });
    });
    assert!(finished.is_set());
}

#[test]
fn a_huge_loop_of_slow_calls_keeps_few_items_in_flight() {
    const ITEMS: usize = 4000;
    on_workers(2, |runtime| {
        let (begun, ended) = (Counter::new(), Counter::new());
        runtime.run(|| {
            for_each(0..ITEMS, &|_| {
                let in_flight = begun.increment().saturating_sub(ended.get());
                assert!(in_flight < ITEMS / 4, "{in_flight} items are in flight");
                blocking(|| std::thread::sleep(std::time::Duration::from_millis(2)));
                ended.increment();
            });
        });
        assert_eq!(ended.get(), ITEMS);
    });
}

/// These count or limit what the whole process holds.
#[cfg(target_os = "linux")]
mod alone {
    use std::sync::{Arc, RwLock};
    use std::time::Duration;

    use greenfork::{Runtime, spawn};
    use greenfork_tests::process::{address_space, kernel_threads};
    use greenfork_tests::{in_child_process, is_emulated, small_thread, spin_until, yield_until};

    use super::*;

    #[test]
    fn calls_beyond_the_limit_wait_their_turn_and_can_be_withdrawn() {
        in_child_process(|| {
            let runtime = Runtime::sequential().unwrap();
            let before = kernel_threads();
            let (gate, begun, drops) = (
                Arc::new(RwLock::new(())),
                Counter::new(),
                DropCounter::new(),
            );
            let closed = gate.write().unwrap();
            let mut callers = runtime.run(|| {
                let start = |_| {
                    let (gate, begun, captured) = (gate.clone(), begun.clone(), drops.value());
                    let work = move || {
                        begun.increment();
                        drop((gate.read(), captured));
                    };
                    small_thread().spawn(|| blocking(work)).unwrap()
                };
                let mut callers: Vec<_> = (0..512).map(start).collect();
                yield_until(|| begun.get() == 512);
                callers.extend((512..520).map(start));
                callers
            });
            spin_until(|| {
                runtime
                    .dump()
                    .threads()
                    .iter()
                    .all(|info| info.waits_for().is_some())
            });
            assert_eq!(kernel_threads(), before + 512);

            let withdrawn = callers.pop().unwrap();
            withdrawn.cancel();
            assert!(withdrawn.join().unwrap_err().is_cancelled());
            assert_eq!(drops.dropped(), 1);
            drop(closed);
            callers
                .into_iter()
                .for_each(|caller| caller.join().unwrap());
            assert_eq!(begun.get(), 519);
            drops.assert_all_dropped();
        });
    }

    /// Calls `blocking` from a descendant of the caller, which `index` selects.
    fn call_nested(index: usize) {
        let call = || blocking(|| ());
        match index % 5 {
            0 => greenfork::par::for_each(0..4, |_| call()),
            1 => _ = join(call, call),
            2 => spawn(move || spawn(call).join().unwrap()).join().unwrap(),
            3 => greenfork::timeout(Duration::from_secs(3600), call).unwrap(),
            _ => greenfork::scope(|scope| _ = scope.spawn(move || join(call, call))),
        }
    }

    #[test]
    fn nested_calls_finish_while_outer_calls_fill_the_pool() {
        in_child_process(|| {
            let (gate, running_count) = (RwLock::new(()), Counter::new());
            let finished_count = Counter::new();
            let run_outer = |index| {
                let in_flight = running_count
                    .increment()
                    .saturating_sub(finished_count.get());
                assert!(in_flight <= 512, "{in_flight} outer calls are in flight");
                drop(gate.read());
                call_nested(index);
                finished_count.increment();
            };
            greenfork::scope(|scope| {
                let _closed = gate.write().unwrap();
                for index in 0..1000 {
                    scope.spawn(move || blocking(|| run_outer(index)));
                }
                yield_until(|| running_count.get() == 512);
            });
            assert_eq!(finished_count.get(), 1000);
        });
    }

    #[test]
    fn calls_nest_deeper_than_the_pool_limit() {
        fn recurse(depth: usize) -> usize {
            let call = move || blocking(|| recurse(depth - 1));
            match depth {
                0 => 0,
                _ => 1 + small_thread().spawn(call).unwrap().join().unwrap(),
            }
        }
        in_child_process(|| assert_eq!(recurse(800), 800));
    }

    #[test]
    fn a_child_with_a_parent_death_signal_outlives_the_pool_on_a_dedicated_thread() {
        use std::os::unix::process::CommandExt;
        use std::process::{Command, Stdio};

        in_child_process(|| {
            let (stdin_reader, stdin_writer) = std::io::pipe().unwrap();
            let (started_sender, started_receiver) = mpsc::channel();
            let supervise = move || {
                let mut command = Command::new("cat");
                // SAFETY: `prctl` is async-signal-safe, and this option takes no pointer.
                let set_signal =
                    || match unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) } {
                        0 => Ok(()),
                        _ => Err(std::io::Error::last_os_error()),
                    };
                // SAFETY: `set_signal` neither allocates nor locks.
                unsafe { command.pre_exec(set_signal) };
                let mut child = command.stdin(Stdio::from(stdin_reader)).spawn().unwrap();
                started_sender.send(()).unwrap();
                child.wait().unwrap()
            };
            let runtime = Runtime::builder().pin_workers(true).build().unwrap();
            let supervisor = runtime.run(|| blocking(|| std::thread::spawn(supervise)));
            started_receiver.recv().unwrap();
            // This joins the idle threads of the pool.
            drop(runtime);
            drop(stdin_writer);
            assert!(supervisor.join().unwrap().success());
        });
    }

    #[test]
    fn one_thread_serves_calls_in_a_row_and_exits_when_idle() {
        in_child_process(|| {
            let runtime = Runtime::sequential().unwrap();
            let before = kernel_threads();
            runtime.run(|| {
                (0..100).for_each(|_| blocking(|| assert_eq!(kernel_threads(), before + 1)))
            });
            while kernel_threads() > before {
                std::thread::sleep(Duration::from_millis(50));
            }
            assert_eq!(runtime.run(|| blocking(current_worker)), None);
        });
    }

    #[test]
    fn the_threads_have_ended_when_the_runtime_has() {
        thread_local! {
            static WITNESS: std::cell::OnceCell<greenfork_tests::Counted> = const { std::cell::OnceCell::new() };
        }
        in_child_process(|| {
            let drops = DropCounter::new();
            let mark = || WITNESS.with(|witness| _ = witness.get_or_init(|| drops.value()));
            for _ in 0..100 {
                let runtime = Runtime::sequential().unwrap();
                runtime.run(|| join(|| blocking(mark), || blocking(mark)));
                drop(runtime);
                drops.assert_all_dropped();
            }
            assert!(drops.created() >= 100);
        });
    }

    #[test]
    fn the_threads_that_a_pinned_worker_starts_are_not_pinned() {
        let cores = || std::thread::available_parallelism().unwrap();
        in_child_process(|| {
            let runtime = Runtime::builder()
                .workers(1)
                .pin_workers(true)
                .build()
                .unwrap();
            let seen = runtime.run(|| (blocking(cores), Runtime::sequential().unwrap().run(cores)));
            assert_eq!(seen, (cores(), cores()));
        });
    }

    #[test]
    fn the_call_runs_in_place_if_no_thread_can_start() {
        if is_emulated() {
            return;
        }
        in_child_process(|| {
            let runtime = Runtime::sequential().unwrap();
            let worker = runtime.run(|| {
                // Too little for the stack of a kernel thread.
                let bytes = (address_space() + (512 << 10)) as libc::rlim_t;
                let limit = libc::rlimit {
                    rlim_cur: bytes,
                    rlim_max: bytes,
                };
                // SAFETY: the pointer is to a valid `rlimit`.
                assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
                blocking(current_worker)
            });
            assert_eq!(worker, Some(0));
        });
    }

    #[test]
    fn the_child_of_a_fork_gets_a_pool_of_its_own() {
        if is_emulated() {
            return;
        }
        in_child_process(|| {
            spawn(|| blocking(|| ())).join().unwrap();
            spin_until(greenfork_tests::process::other_threads_are_asleep);
            // SAFETY: the other threads are asleep and hold no lock, and the child leaves by `_exit`.
            unsafe {
                let child = libc::fork();
                if child == 0 {
                    libc::alarm(60);
                    libc::_exit(Runtime::sequential().unwrap().run(|| blocking(|| 7)));
                }
                let mut status = 0;
                assert_eq!(libc::waitpid(child, &mut status, 0), child);
                assert_eq!(libc::WEXITSTATUS(status), 7);
            }
        });
    }
}
