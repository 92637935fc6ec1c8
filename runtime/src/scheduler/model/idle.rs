//! Sleeping and waking. Each worker takes one job and then stays busy, so it cannot cover for another.

use std::sync::Arc;
use std::time::Instant;

use crate::primitive::atomic::{AtomicUsize, Ordering::Relaxed};
use crate::primitive::model;
use crate::scheduler::pool::idle::Idle;

/// Until when a worker sleeps, and whether that is a nap.
type Rest = (Option<Instant>, bool);

const SLEEP: Rest = (None, false);

fn timed(is_nap: bool) -> Rest {
    (Some(Instant::now()), is_nap)
}

/// A queue that orders nothing by itself.
#[derive(Default)]
pub(super) struct Jobs(AtomicUsize);

impl Jobs {
    pub(super) fn push(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub(super) fn any(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    pub(super) fn take(&self) -> bool {
        self.0
            .try_update(Relaxed, Relaxed, |jobs| jobs.checked_sub(1))
            .is_ok()
    }
}

struct World {
    idle: Idle,
    shared: Jobs,
    inboxes: Vec<Jobs>,
}

impl World {
    fn new(workers: usize) -> Arc<Self> {
        Arc::new(Self {
            idle: Idle::new(workers, 0),
            shared: Jobs::default(),
            inboxes: (0..workers).map(|_| Jobs::default()).collect(),
        })
    }

    /// Finds one job, resting as `first_rest` says and then for as long as it takes.
    fn work(&self, worker: usize, first_rest: Rest) {
        let inbox = &self.inboxes[worker];
        let (mut rest, mut has_slept) = (first_rest, false);
        self.idle.start_searching();
        while !inbox.take() && !self.shared.take() {
            self.idle.sleep(worker, rest.0, rest.1, |is_last| {
                inbox.any() || is_last && self.shared.any()
            });
            (rest, has_slept) = (SLEEP, true);
        }
        self.idle.stop_searching(has_slept, || self.shared.any());
    }

    fn share(&self) {
        self.shared.push();
        self.idle.notify_queued(0);
    }

    fn send(&self, worker: usize) {
        self.inboxes[worker].push();
        self.idle.notify_worker(worker);
    }
}

/// Checks that a worker for each of `rests` finds one of the jobs that `produce` adds.
fn check(preemptions: usize, rests: Vec<Rest>, produce: fn(&World)) {
    model::check(preemptions, move || {
        let world = World::new(rests.len());
        let workers: Vec<_> = (rests.iter().enumerate())
            .map(|(worker, &rest)| model::spawn(&world, move |world| world.work(worker, rest)))
            .collect();
        produce(&world);
        for worker in workers {
            worker.join().unwrap();
        }
        // A post that was never collected would end this sleep with the worker still on the list.
        for worker in 0..rests.len() {
            world.idle.start_searching();
            world.idle.sleep(worker, timed(false).0, false, |_| false);
            world.idle.stop_searching(true, || false);
        }
        assert_eq!(world.idle.count(), 0);
    });
}

#[test]
fn shared_work_wakes_a_sleeper() {
    check(5, vec![SLEEP], |world| world.share());
}

#[test]
fn targeted_work_wakes_its_worker() {
    check(5, vec![SLEEP], |world| world.send(0));
}

#[test]
fn a_post_that_races_a_timeout_is_collected() {
    check(4, vec![timed(false)], |world| world.share());
    check(4, vec![timed(false)], |world| world.send(0));
}

#[test]
fn a_searcher_that_finds_work_wakes_a_successor() {
    check(2, vec![SLEEP; 2], |world| {
        world.share();
        world.share();
    });
}

#[test]
fn targeted_work_wakes_its_worker_whatever_the_others_do() {
    check(2, vec![SLEEP; 2], |world| {
        world.send(0);
        world.send(1);
    });
}

#[test]
fn work_that_is_left_to_a_napper_is_found() {
    check(2, vec![timed(true), SLEEP], |world| {
        world.share();
        world.share();
    });
}

#[test]
fn work_that_cannot_wait_wakes_a_napper() {
    loom::model(|| {
        let world = Arc::new((Idle::new(1, 0), Jobs::default()));
        let napper = model::spawn(&world, |(idle, jobs)| {
            idle.start_searching();
            idle.sleep(0, None, true, |_| jobs.any());
            assert!(jobs.take());
        });
        let (idle, jobs) = &*world;
        jobs.push();
        idle.notify_injected();
        napper.join().unwrap();
    });
}

#[test]
fn a_blocked_worker_is_woken_for_its_own_work_and_passed_over_for_shared_work() {
    model::check(2, || {
        let world = World::new(2);
        let sleeper = model::spawn(&world, |world| world.work(0, SLEEP));
        let blocked = model::spawn(&world, |world| {
            while !world.inboxes[1].take() {
                world.idle.block(1, None, || world.inboxes[1].any());
            }
        });
        world.share();
        sleeper.join().unwrap();
        world.send(1);
        blocked.join().unwrap();
        assert_eq!(world.idle.count(), 0);
    });
}

#[test]
fn a_branch_that_was_left_for_lack_of_a_slot_is_found_once_that_is_released() {
    model::check(3, || {
        let world = World::new(1);
        world.idle.take_slot();
        let worker = model::spawn(&world, |World { idle, shared, .. }| {
            idle.start_searching();
            while !(idle.count_free_slots() >= 0 && shared.take()) {
                idle.sleep(0, None, false, |is_last| {
                    is_last && idle.has_free_slot() && shared.any()
                });
            }
        });
        let owner = model::spawn(&world, |World { idle, shared, .. }| {
            shared.push();
            idle.notify_branches(0);
        });
        world.idle.release_slot(|| world.shared.any());
        owner.join().unwrap();
        worker.join().unwrap();
    });
}
