//! Striking a worker off while it is given work. Searchers see its queue only if it is on the roster.

use std::sync::Arc;

use super::idle::Jobs;
use crate::primitive::model;
use crate::scheduler::pool::idle::Idle;

/// The worker that has the queue. It stays busy, and those before it search.
const OWNER: usize = 2;

struct World {
    idle: Idle,
    jobs: Jobs,
}

impl World {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            idle: Idle::new(OWNER + 1, 0),
            jobs: Jobs::default(),
        })
    }

    fn is_listed(&self) -> bool {
        self.idle.roster.listed(OWNER).next() == Some(OWNER)
    }

    fn strike(&self) {
        self.idle.roster.strike(OWNER, || self.jobs.any());
    }

    fn add(&self) {
        self.jobs.push();
        self.idle.notify_queued(OWNER);
    }

    /// Finds one job.
    fn work(&self, worker: usize) {
        let sees_job = || self.is_listed() && self.jobs.any();
        self.idle.start_searching();
        while !(self.is_listed() && self.jobs.take()) {
            self.strike();
            self.idle
                .sleep(worker, None, false, |is_last| is_last && sees_job());
        }
        self.idle.stop_searching(false, sees_job);
    }
}

#[test]
fn work_that_races_a_strike_stays_listed() {
    loom::model(|| {
        let world = World::new();
        let searcher = model::spawn(&world, World::strike);
        world.add();
        searcher.join().unwrap();
        assert!(world.is_listed());
    });
}

#[test]
fn work_on_a_worker_that_was_struck_off_wakes_a_sleeper() {
    model::check(4, || {
        let world = World::new();
        world.strike();
        let searcher = model::spawn(&world, |world| world.work(0));
        world.add();
        searcher.join().unwrap();
    });
}

#[test]
fn one_searcher_s_strike_hides_no_work_from_another() {
    model::check(2, || {
        let world = World::new();
        let searchers = [0, 1].map(|worker| model::spawn(&world, move |world| world.work(worker)));
        world.add();
        world.add();
        for searcher in searchers {
            searcher.join().unwrap();
        }
    });
}
