//! What `Runtime::dump` says about each thread.

use std::time::Duration;

use greenfork::{Dump, Handle, JoinHandle, Runtime, Thread, ThreadInfo, ThreadState};
use greenfork::{current_worker, join, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

const AN_HOUR: Duration = Duration::from_secs(3_600);

#[track_caller]
fn info_of<'a>(dump: &'a Dump, thread: &Thread) -> &'a ThreadInfo {
    let info = dump.threads().iter().find(|info| info.id() == thread.id());
    info.unwrap_or_else(|| panic!("{thread:?} is not among {dump}"))
}

/// The first dump that shows `thread` in `state`.
fn dump_when(rt: &Runtime, thread: &Thread, state: ThreadState) -> Dump {
    loop {
        let dump = rt.dump();
        if dump
            .threads()
            .iter()
            .any(|info| info.id() == thread.id() && info.state() == state)
        {
            return dump;
        }
        std::thread::yield_now();
    }
}

#[test]
fn only_live_threads_are_listed() {
    on_each_runtime(|rt| {
        assert!(rt.dump().threads().is_empty());
        let finished = rt.spawn(|| fibonacci(12));
        finished.thread().wait().unwrap();
        spin_until(|| rt.dump().threads().is_empty());
        assert_eq!(finished.join().unwrap(), 144);
    });
}

#[test]
fn a_thread_is_listed_with_its_name_spawn_site_state_and_worker() {
    on_each_policy(|rt| {
        let builder = thread::Builder::new().name("parker");
        let body = || {
            thread::park();
            current_worker()
        };
        let (parker, line) = rt.run(|| (builder.spawn(body).unwrap(), line!()));
        let dump = dump_when(rt, parker.thread(), ThreadState::Waiting);
        let info = info_of(&dump, parker.thread());
        assert_eq!(info.name(), Some("parker"));
        let site = info.spawn_site().unwrap();
        assert_eq!((site.file(), site.line()), (file!(), line));
        assert!(info.waits_for().unwrap().contains("park"), "{info}");
        assert_eq!((info.holder(), info.wakes_in()), (None, None));

        let text = dump.to_string();
        assert!(
            text.contains("parker") && text.contains(&site.to_string()),
            "{text}"
        );
        parker.thread().unpark();
        assert_eq!(info.worker(), parker.join().unwrap());
    });
}

#[test]
fn every_way_to_spawn_records_the_callers_site() {
    on_sequential(|rt| {
        let dump = rt.run(|| {
            spawn(|| ());
            rt.spawn(|| ());
            rt.handle().spawn(|| ());
            scope(|scope| {
                scope.spawn(|| ());
                rt.dump()
            })
        });
        let files: Vec<_> = dump
            .threads()
            .iter()
            .map(|info| info.spawn_site().unwrap().file())
            .collect();
        assert_eq!(files, [file!(); 5]);
    });
}

#[test]
fn a_joiner_is_listed_with_the_thread_it_waits_for() {
    on_each_runtime(|rt| {
        let children = Log::new();
        let in_child = children.clone();
        let parent = rt.spawn(|| {
            let child = move || {
                in_child.push(thread::current());
                thread::park();
            };
            spawn(child).join().unwrap();
        });
        spin_until(|| children.entries().len() == 1);
        let child = &children.entries()[0];
        dump_when(rt, child, ThreadState::Waiting);
        let dump = dump_when(rt, parent.thread(), ThreadState::Waiting);
        child.unpark();
        assert_eq!(info_of(&dump, parent.thread()).holder(), Some(child.id()));
    });
}

#[test]
fn a_started_branch_is_listed_as_one() {
    on_sequential(|rt| {
        let (_, (dump, branch)) = rt.run(|| join(yield_now, || (rt.dump(), thread::current())));
        let info = info_of(&dump, &branch);
        assert!(info.is_branch());
        assert_eq!(info.state(), ThreadState::Running);
        assert_eq!(dump.threads().len(), 2);
    });
}

#[test]
fn a_thread_or_branch_is_listed_with_its_parent() {
    on_each_runtime(|rt| {
        let own_parent = || {
            let (dump, own) = (rt.dump(), thread::current());
            let info = info_of(&dump, &own);
            let parent = info.parent().unwrap();
            assert!(info.to_string().ends_with(&format!(" thread {parent}")));
            parent
        };
        assert_eq!(rt.run(own_parent), thread::current().id());
        rt.run(|| {
            let (own, is_done) = (thread::current().id(), Flag::new());
            assert_eq!(scope(|s| s.spawn(own_parent).join().unwrap()), own);
            let branch = || (own_parent(), is_done.set()).0;
            assert_eq!(join(|| is_done.yield_until_set(), branch).1, own);
        });
    });
}

#[test]
fn a_join_on_a_plain_thread_records_the_callers_site() {
    let own_site = || {
        let site = info_of(&Handle::current().dump(), &thread::current()).spawn_site();
        site.map(|site| (site.file(), site.line()))
    };
    let ((site, ()), line) = watchdog(|| (join(own_site, || ()), line!()));
    assert_eq!(site, Some((file!(), line)));
}

#[test]
fn sleepers_are_listed_soonest_first_with_their_wake_times() {
    on_each_runtime(|rt| {
        let sleepers = [2, 3, 1].map(|hours| rt.spawn(move || sleep(hours * AN_HOUR)));
        for sleeper in &sleepers {
            dump_when(rt, sleeper.thread(), ThreadState::Sleeping);
        }
        let dump = rt.dump();
        sleepers.iter().for_each(JoinHandle::cancel);

        let listed: Vec<_> = dump.sleepers().iter().map(|info| info.id()).collect();
        assert_eq!(listed, [2, 0, 1].map(|index| sleepers[index].thread().id()));
        for (info, hours) in dump.sleepers().iter().zip(1..) {
            let expected = (hours - 1) * AN_HOUR..=hours * AN_HOUR;
            assert!(expected.contains(&info.wakes_in().unwrap()), "{info}");
        }
    });
}

#[test]
fn ready_threads_are_listed_in_the_order_in_which_they_then_run() {
    for policy in POLICIES {
        let builder = Runtime::builder().workers(1).policy(policy);
        let runtime = builder.time_slice(Duration::from_secs(1)).build();
        on_runtime(&format!("{policy:?}"), runtime, |rt| {
            let order = Log::new();
            let parkers = [(); 4].map(|()| {
                let order = order.clone();
                rt.spawn(move || {
                    thread::park();
                    order.push(thread::current().id());
                })
            });
            for parker in &parkers {
                dump_when(rt, parker.thread(), ThreadState::Waiting);
            }
            let dump = rt.run(|| {
                [2, 0, 3, 1]
                    .iter()
                    .for_each(|&index| parkers[index].thread().unpark());
                rt.dump()
            });
            parkers
                .into_iter()
                .for_each(|parker| parker.join().unwrap());
            let listed: Vec<_> = dump.ready().iter().map(|info| info.id()).collect();
            assert_eq!(listed, order.entries());
        });
    }
}

#[test]
fn a_dump_works_while_every_worker_is_stuck() {
    let runtime = Runtime::builder().workers(2).build();
    on_runtime("stuck workers", runtime, |rt| {
        let (stuck, release) = (Counter::new(), Flag::new());
        let hogs = [(); 2].map(|()| {
            let (stuck, release) = (stuck.clone(), release.clone());
            rt.spawn(move || {
                stuck.increment();
                release.spin_until_set();
            })
        });
        spin_until(|| stuck.get() == 2);
        let queued = rt.spawn(|| ());
        let dump = rt.dump();
        release.set();
        for hog in &hogs {
            assert_eq!(info_of(&dump, hog.thread()).state(), ThreadState::Running);
        }
        let info = info_of(&dump, queued.thread());
        assert_eq!((info.state(), info.worker()), (ThreadState::New, None));
    });
}

#[test]
fn a_dump_misses_no_steady_thread_while_others_come_and_go() {
    let test = |rt: &Runtime| {
        let (steady, dumps) = (rt.spawn(thread::park), Counter::new());
        dump_when(rt, steady.thread(), ThreadState::Waiting);
        let churn = rt.spawn({
            let dumps = dumps.clone();
            move || {
                while dumps.get() < 200 {
                    let named = || {
                        thread::Builder::new()
                            .name("brief")
                            .spawn(yield_now)
                            .unwrap()
                    };
                    for_each(0..16, &|_| named().join().unwrap());
                }
            }
        });
        let _ending = OnDrop::new(|| steady.thread().unpark());
        while !churn.is_finished() {
            let dump = rt.dump();
            dumps.increment();
            assert_eq!(
                info_of(&dump, steady.thread()).state(),
                ThreadState::Waiting
            );
            assert!(
                dump.threads()
                    .is_sorted_by(|first, second| first.id() < second.id()),
                "{dump}"
            );
            std::thread::yield_now();
        }
    };
    // SAFETY: the threads use nothing that belongs to a kernel thread.
    unsafe { on_each_scheduler(test) }
}

#[test]
fn a_stalled_shutdown_carries_a_dump_from_before_the_unwinding() {
    watchdog(|| {
        let rt = Runtime::builder().workers(2).build().unwrap();
        let parked = rt.spawn(park_forever).thread().clone();
        let target = parked.clone();
        let waiter = rt.spawn(move || target.wait());
        let stalled = rt.shutdown().unwrap_err();
        assert_eq!(stalled.threads().len(), 2);
        let info = info_of(stalled.dump(), waiter.thread());
        assert_eq!(
            (info.state(), info.holder()),
            (ThreadState::Waiting, Some(parked.id()))
        );
    });
}
