//! Spawning, joining, detaching and exiting.

use std::cell::RefCell;
use std::collections::HashSet;
use std::error::Error;
use std::hint::black_box;
use std::rc::Rc;

use greenfork::{Handle, JoinError, JoinHandle, Runtime, Stalled};
use greenfork::{current_worker, join, scope, spawn, thread, worker_count, yield_now};
use greenfork_tests::*;

#[test]
fn join_returns_the_threads_result() {
    on_each_runtime(|rt| {
        let text = String::from("moved in");
        let handle = rt.spawn(move || spawn(move || text + " and out").join().unwrap());
        assert_eq!(handle.join().unwrap(), "moved in and out");
    });
}

#[test]
fn large_and_overaligned_values_pass_in_and_out() {
    #[repr(align(256))]
    struct Aligned([u8; 20_000]);

    on_each_runtime(|rt| {
        let input = Aligned([7; 20_000]);
        let handle = rt.spawn(move || {
            assert_eq!(black_box(&raw const input).addr() % 256, 0);
            input
        });
        assert_eq!(handle.join().unwrap().0, [7; 20_000]);
    });
}

#[test]
fn threads_spawned_at_once_each_run_once_whatever_the_order_of_joins() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let spawn_all = || {
                (0..2_000)
                    .map(|index| spawn(move || index))
                    .collect::<Vec<_>>()
            };
            let finish = |handle: JoinHandle<i32>| handle.join().unwrap();
            assert!(spawn_all().into_iter().map(finish).eq(0..2_000));
            assert!(
                spawn_all()
                    .into_iter()
                    .rev()
                    .map(finish)
                    .eq((0..2_000).rev())
            );
        });
    });
}

#[test]
fn a_recursive_chain_of_threads_does_not_pile_up_on_one_stack() {
    fn chain(length: u32) -> u32 {
        if length == 0 {
            yield_now();
            return 0;
        }
        let next = small_thread().spawn(move || chain(length - 1)).unwrap();
        next.join().unwrap() + 1
    }
    on_each_runtime(|rt| assert_eq!(rt.run(|| chain(5_000)), 5_000));
}

#[test]
fn a_tree_with_two_threads_a_call_gives_the_right_sum() {
    fn leaves(depth: u32) -> u32 {
        if depth == 0 {
            return 1;
        }
        let children = [(); 2].map(|()| spawn(move || leaves(depth - 1)));
        children
            .into_iter()
            .map(|child| child.join().unwrap())
            .sum()
    }
    on_each_runtime(|rt| assert_eq!(rt.run(|| leaves(12)), 1 << 12));
}

#[test]
fn a_detached_thread_outlives_its_spawner() {
    on_each_runtime(|rt| {
        let (spawner_ended, done) = (Flag::new(), Flag::new());
        let child = {
            let (spawner_ended, done) = (spawner_ended.clone(), done.clone());
            move || {
                spawner_ended.yield_until_set();
                done.set();
            }
        };
        rt.spawn(|| drop(spawn(child))).join().unwrap();
        assert!(!done.is_set());
        spawner_ended.set();
        done.spin_until_set();
    });
}

#[test]
fn is_finished_turns_true_when_the_thread_ends() {
    on_each_runtime(|rt| {
        let handle = rt.spawn(thread::park);
        assert!(!handle.is_finished());
        handle.thread().unpark();
        spin_until(|| handle.is_finished());
        handle.join().unwrap();
    });
}

#[test]
fn a_handle_can_be_joined_by_another_thread() {
    on_each_runtime(|rt| {
        let handle = rt.run(|| spawn(|| 7));
        assert_eq!(rt.spawn(|| handle.join().unwrap()).join().unwrap(), 7);
    });
}

#[test]
fn a_panic_goes_to_the_joiner_and_spares_the_worker() {
    on_each_runtime(|rt| {
        let error = rt.run(|| spawn(|| -> () { fail("broken") }).join().unwrap_err());
        assert!(error.is_panic() && !error.is_cancelled() && !error.is_deadlock());
        assert!(error.to_string().contains("broken"), "{error}");
        assert_eq!(message_of(&*error.into_panic()), "broken");
        assert!(!rt.run(std::thread::panicking));
    });
}

#[test]
fn a_panic_in_a_detached_thread_harms_nobody() {
    on_each_runtime(|rt| {
        let thread = rt.spawn(|| -> () { fail("unseen") }).thread().clone();
        thread.wait().unwrap();
        assert_eq!(rt.run(|| fibonacci(10)), 55);
    });
}

#[test]
fn a_thread_knows_its_name_and_id() {
    on_each_runtime(|rt| {
        rt.run(|| {
            let named = thread::Builder::new()
                .name("größe\0 1")
                .spawn(thread::current)
                .unwrap();
            let outside = named.thread().clone();
            let inside = named.join().unwrap();
            assert_eq!(inside.name(), Some("größe\0 1"));
            assert_eq!(outside.name(), inside.name());
            assert_eq!(outside.id(), inside.id());
            assert_ne!(inside.id(), thread::current().id());
            assert_eq!(spawn(thread::current).join().unwrap().name(), None);
        });
    });
}

#[test]
fn ids_are_never_reused_even_by_another_runtime() {
    let seen = RefCell::new(HashSet::new());
    on_each_runtime(|rt| {
        for _ in 0..20 {
            let spawn_one = |_| spawn(|| thread::current().id()).join().unwrap();
            for id in rt.run(|| (0..50).map(spawn_one).collect::<Vec<_>>()) {
                assert!(seen.borrow_mut().insert(id), "{id:?} came twice");
            }
        }
    });
}

#[test]
fn a_green_thread_knows_its_worker_and_a_plain_thread_has_none() {
    on_workers(3, |rt| {
        let (arrivals, workers) = (Counter::new(), Log::new());
        rt.run(|| {
            for_each(0..3, &|_| {
                arrivals.meet(3);
                workers.push((current_worker(), worker_count()));
            });
        });
        let mut workers = workers.entries();
        workers.sort();
        assert_eq!(workers, [(Some(0), 3), (Some(1), 3), (Some(2), 3)]);
        assert_eq!(current_worker(), None);
    });
}

#[test]
fn an_rc_from_a_thread_local_stays_on_its_kernel_thread_across_suspensions() {
    thread_local!(static OWNER: Rc<std::thread::ThreadId> = Rc::new(std::thread::current().id()));

    on_each_policy(|rt| {
        rt.run(|| {
            for_each(0..32, &|_| {
                let (owner, worker) = (OWNER.with(Rc::clone), current_worker());
                for _ in 0..20 {
                    yield_now();
                    spawn(yield_now).join().unwrap();
                    assert_eq!(*owner, std::thread::current().id());
                    assert_eq!(current_worker(), worker);
                }
            });
        });
    });
}

#[test]
fn every_waiter_wakes_when_the_thread_ends() {
    on_each_runtime(|rt| {
        let (waiting, ended) = (Counter::new(), Flag::new());
        let target = rt.spawn({
            let ended = ended.clone();
            move || {
                thread::park();
                ended.set();
            }
        });
        let wait = || {
            waiting.increment();
            target.thread().wait().unwrap();
            assert!(ended.is_set());
        };
        std::thread::scope(|plain| {
            plain.spawn(wait);
            plain.spawn(wait);
            plain.spawn(|| rt.run(|| scope(|scope| (0..20).for_each(|_| drop(scope.spawn(wait))))));
            spin_until(|| waiting.get() == 22);
            target.thread().unpark();
        });
        // A waiter that comes late returns at once.
        wait();
        target.join().unwrap();
    });
}

#[test]
fn exit_unwinds_the_thread_and_gives_its_result() {
    fn descend(drops: &DropCounter, depth: u32) -> u32 {
        let _frame = drops.value();
        if depth == 0 {
            thread::exit(42_u32);
        }
        descend(drops, depth - 1) + 1
    }
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let in_thread = drops.clone();
        assert_eq!(rt.spawn(move || descend(&in_thread, 9)).join().unwrap(), 42);
        assert_eq!(drops.dropped(), 10);
    });
}

#[test]
fn exit_with_the_wrong_type_ends_the_thread_as_a_panic() {
    on_each_runtime(|rt| {
        let error = rt
            .spawn(|| -> u32 { thread::exit("text") })
            .join()
            .unwrap_err();
        assert!(error.is_panic());
        let message = message_of(&*error.into_panic());
        assert!(
            message.contains("exit") && message.contains("&str"),
            "{message}"
        );
    });
}

#[test]
fn exit_in_a_branch_ends_the_thread_that_called_join_even_if_the_branch_was_stolen() {
    on_each_runtime(|rt| {
        let handle = rt.spawn(|| {
            let started = Flag::new();
            let exiting = || {
                started.set();
                thread::exit(7_u32)
            };
            join::<_, _, (), ()>(|| started.yield_until_set(), exiting);
            0_u32
        });
        assert_eq!(handle.join().unwrap(), 7);
    });
}

#[test]
fn handles_and_errors_have_the_promised_traits() {
    fn shareable<T: Send + Sync + 'static>() {}
    fn cloneable<T: Clone + Send + Sync + 'static>() {}
    fn error<T: Error + Send + Sync + 'static>() {}

    shareable::<Runtime>();
    shareable::<JoinHandle<u32>>();
    cloneable::<Handle>();
    cloneable::<thread::Thread>();
    error::<JoinError>();
    error::<Stalled>();
    error::<greenfork::Deadlock>();
}
