//! Cycles of joins: exactly the wait that closes one fails, and nothing else does.

use std::sync::{Arc, OnceLock, mpsc};

use greenfork::thread::{self, Thread};
use greenfork::{Deadlock, JoinHandle, Runtime, join, scope, spawn, yield_now};
use greenfork_tests::*;

type Waiter = JoinHandle<Result<(), Deadlock>>;

/// Spawns threads named `ring-N.`, each of which calls `ready` and then waits for the next.
fn spawn_ring(
    rt: &Runtime,
    length: usize,
    ready: impl Fn() + Clone + Send + 'static,
) -> Vec<Waiter> {
    let ring = Arc::new(OnceLock::<Vec<Thread>>::new());
    let spawn_member = |index: usize| {
        let (ring, ready) = (Arc::clone(&ring), ready.clone());
        let builder = small_thread().name(format!("ring-{index}."));
        let member = move || {
            yield_until(|| ring.get().is_some());
            ready();
            ring.get().unwrap()[(index + 1) % length].wait()
        };
        rt.run(|| builder.spawn(member)).unwrap()
    };
    let members: Vec<_> = (0..length).map(spawn_member).collect();
    ring.set(
        members
            .iter()
            .map(|member| member.thread().clone())
            .collect(),
    )
    .unwrap();
    members
}

#[track_caller]
fn the_only_deadlock(waiters: Vec<Waiter>) -> Deadlock {
    let outcomes = waiters.into_iter().map(|waiter| waiter.join().unwrap());
    let mut deadlocks: Vec<_> = outcomes.filter_map(Result::err).collect();
    assert_eq!(deadlocks.len(), 1, "{deadlocks:?}");
    deadlocks.remove(0)
}

#[test]
fn a_cycle_of_any_length_fails_one_wait_which_lists_the_cycle() {
    on_each_runtime(|rt| {
        for length in [1, 2, 3, 10] {
            let report = the_only_deadlock(spawn_ring(rt, length, || ())).to_string();
            for index in 0..length {
                assert!(report.contains(&format!("ring-{index}.")), "{report}");
            }
        }
    });
}

#[test]
fn a_cycle_closed_on_several_workers_at_once_fails_exactly_one_wait() {
    on_workers(4, |rt| {
        for round in 0..300 {
            let (length, arrivals) = (2 + round % 3, Counter::new());
            let ready = move || {
                arrivals.increment();
                yield_until(|| arrivals.get() == length);
            };
            the_only_deadlock(spawn_ring(rt, length, ready));
        }
    });
}

#[test]
fn a_thread_that_joins_its_own_handle_gets_a_deadlock_error() {
    on_each_runtime(|rt| {
        let (to_thread, own_handle) = mpsc::channel::<JoinHandle<()>>();
        let (to_test, outcome) = mpsc::channel();
        let handle = rt.spawn(move || to_test.send(own_handle.recv().unwrap().join()).unwrap());
        to_thread.send(handle).unwrap();
        let error = outcome.recv().unwrap().unwrap_err();
        assert!(error.is_deadlock() && !error.is_panic() && !error.is_cancelled());
    });
}

#[test]
fn the_wait_that_closes_the_cycle_is_the_one_that_fails() {
    on_sequential(|rt| {
        rt.run(|| {
            let parent = thread::current();
            // The parent waits first here, and the child first below.
            let early_parent = parent.clone();
            assert!(spawn(move || early_parent.wait()).join().unwrap().is_err());

            let waiting = Flag::new();
            let in_child = waiting.clone();
            let child = spawn(move || {
                in_child.set();
                parent.wait().unwrap();
            });
            waiting.yield_until_set();
            assert!(child.join().unwrap_err().is_deadlock());
        });
    });
}

#[test]
fn a_deadlock_is_reported_while_other_threads_run_and_lists_none_of_them() {
    on_each_runtime(|rt| {
        let reported = Flag::new();
        let in_thread = reported.clone();
        let bystander = thread::Builder::new().name("bystander");
        let bystander = rt
            .run(|| bystander.spawn(move || in_thread.yield_until_set()))
            .unwrap();
        let report = the_only_deadlock(spawn_ring(rt, 2, || ())).to_string();
        assert!(!report.contains("bystander"), "{report}");
        reported.set();
        bystander.join().unwrap();
    });
}

#[test]
fn a_cycle_through_a_scope_or_a_stolen_branch_is_found() {
    on_sequential(|rt| {
        rt.run(|| {
            let (parent, failed) = (thread::current(), Log::new());
            let wait_for_parent = || {
                // By now the parent waits for this thread.
                (0..5).for_each(|_| yield_now());
                failed.push(parent.wait().is_err());
            };
            join(yield_now, wait_for_parent);
            scope(|scope| drop(scope.spawn(wait_for_parent)));
            assert_eq!(failed.entries(), [true, true]);
        });
    });
}

#[test]
fn a_cycle_across_two_runtimes_is_found() {
    on_sequential(|first| {
        on_sequential(|second| {
            let found = first.run(|| {
                let caller = thread::current();
                let (to_caller, outcome) = mpsc::channel();
                let handle = second.spawn(move || drop(to_caller.send(caller.wait())));
                match handle.join() {
                    Ok(()) => outcome.recv().unwrap().is_err(),
                    Err(error) => error.is_deadlock(),
                }
            });
            assert!(found);
        });
    });
}

#[test]
fn waits_that_share_targets_without_a_cycle_raise_no_alarm() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let mut earlier = vec![spawn(yield_now).thread().clone()];
            let mut waiters = Vec::new();
            for index in 1..1_000 {
                let targets =
                    [index - 1, index / 2, index / 3].map(|target| earlier[target].clone());
                let waiter = spawn(move || targets.iter().try_for_each(Thread::wait));
                earlier.push(waiter.thread().clone());
                waiters.push(waiter);
            }
            for waiter in waiters {
                waiter.join().unwrap().unwrap();
            }
        });
    });
}

#[test]
fn a_cancelled_wait_leaves_no_edge_behind() {
    on_sequential(|rt| {
        rt.run(|| {
            let (parent, waiting) = (thread::current(), Flag::new());
            let in_child = waiting.clone();
            let child = spawn(move || {
                let _lingering = OnDrop::new(|| (0..5).for_each(|_| yield_now()));
                in_child.set();
                parent.wait()
            });
            waiting.yield_until_set();
            child.cancel();
            assert!(child.join().unwrap_err().is_cancelled());
        });
    });
}

/// Chains 100,000 waits, made in the order of `position`, then closes the chain into a cycle. A
/// check that walks the chain at each wait takes billions of steps, and the watchdog fires.
fn close_a_long_chain(position: fn(usize, usize) -> usize) {
    let length = if has_room_for_many_stacks() {
        100_000
    } else {
        10_000
    };
    on_sequential(|rt| {
        rt.run(|| {
            let (chain, waiting) = (Arc::new(OnceLock::<Vec<Thread>>::new()), Counter::new());
            let started = Counter::new();
            let spawn_link = |index: usize| {
                let (chain, started, waiting) =
                    (Arc::clone(&chain), started.clone(), waiting.clone());
                let link = move || {
                    started.increment();
                    thread::park();
                    let rank = waiting.increment();
                    let chain = chain.get().unwrap();
                    // The link whose turn is next runs once this one waits.
                    if rank < length {
                        chain[position(rank, length)].unpark();
                    }
                    chain[(index + 1) % length].wait()
                };
                small_thread().spawn(link).unwrap()
            };
            let links: Vec<_> = (0..length).map(spawn_link).collect();
            chain
                .set(links.iter().map(|link| link.thread().clone()).collect())
                .unwrap();
            yield_until(|| started.get() == length);
            links[position(0, length)].thread().unpark();
            the_only_deadlock(links);
        });
    });
}

#[test]
fn a_long_chain_built_from_its_head_is_checked_in_good_time() {
    close_a_long_chain(|rank, _| rank);
}

#[test]
fn a_long_chain_built_from_its_tail_is_checked_in_good_time() {
    close_a_long_chain(|rank, length| length - 1 - rank);
}

#[test]
fn a_long_chain_built_in_scattered_pieces_is_checked_in_good_time() {
    close_a_long_chain(|rank, length| rank * 7_919 % length);
}
