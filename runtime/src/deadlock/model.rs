//! Loom models of the graph.

use std::sync::Arc;

use loom::thread::JoinHandle;

use super::edges::ID_BLOCK_BITS;
use super::{Graph, OWNER_SHIFT, Target, Verdict};
use crate::primitive::atomic::{AtomicU64, Ordering};
use crate::primitive::model;

/// Threads in three different shards.
const THREADS: [u64; 3] = [1 << ID_BLOCK_BITS, 2 << ID_BLOCK_BITS, 3 << ID_BLOCK_BITS];
const FIRST: u64 = THREADS[0];
const SECOND: u64 = THREADS[1];
const THIRD: u64 = THREADS[2];

struct World {
    graph: Graph<u64>,
    words: [AtomicU64; 3],
}

impl World {
    fn set_owner(&self, lock: usize, owner: u64) {
        self.words[lock].swap(owner << OWNER_SHIFT, Ordering::AcqRel);
    }

    fn enter(&self, waiter: u64, target: Target, can_fail: bool) -> Verdict<u64> {
        // SAFETY: the words live as long as the graph.
        unsafe { self.graph.enter(waiter, waiter, target, can_fail) }
    }

    fn join(&self, waiter: u64, thread: u64) -> Verdict<u64> {
        self.enter(waiter, Target::Thread(thread), true)
    }

    fn lock(&self, waiter: u64, lock: usize) -> Verdict<u64> {
        self.enter(waiter, Target::Lock(&self.words[lock]), true)
    }

    fn spawn<T: 'static>(
        self: &Arc<Self>,
        run: impl FnOnce(&Self) -> T + 'static,
    ) -> JoinHandle<T> {
        let world = self.clone();
        loom::thread::spawn(move || run(&world))
    }
}

fn check(preemptions: usize, scenario: impl Fn(&Arc<World>) + Send + Sync + 'static) {
    model::check(preemptions, move || {
        scenario(&Arc::new(World {
            graph: Graph::new(),
            words: std::array::from_fn(|_| AtomicU64::new(0)),
        }));
    });
}

/// Runs `wait(world, position, next position)` at once for each member of a ring, and checks that
/// exactly one member is told of it.
fn close_ring(size: usize, preemptions: usize, wait: fn(&World, usize, usize) -> Verdict<u64>) {
    check(preemptions, move |world| {
        let others: Vec<_> = (1..size)
            .map(|position| world.spawn(move |world| wait(world, position, (position + 1) % size)))
            .collect();
        let mut verdicts = vec![wait(world, 0, 1)];
        verdicts.extend(others.into_iter().map(|other| other.join().unwrap()));

        let evictions = verdicts
            .iter()
            .filter(|verdict| matches!(verdict, Verdict::Evicted(_)))
            .count();
        let (mut told, mut evicted) = (0, 0);
        for (position, verdict) in verdicts.into_iter().enumerate() {
            let report = match verdict {
                Verdict::Refused(cycle) => Some(cycle),
                _ => world
                    .graph
                    .leave(THREADS[position])
                    .inspect(|_| evicted += 1),
            };
            if let Some(mut cycle) = report {
                cycle.rotate_right(position);
                assert_eq!(cycle, THREADS[..size]);
                told += 1;
            }
        }
        assert_eq!((told, evicted), (1, evictions));
        assert!(world.graph.index.lock().is_empty());
    });
}

fn join_next(world: &World, position: usize, next: usize) -> Verdict<u64> {
    world.join(THREADS[position], THREADS[next])
}

#[test]
fn one_of_two_joins_is_refused() {
    close_ring(2, 4, join_next);
}

#[test]
fn one_of_three_joins_is_refused() {
    close_ring(3, 2, join_next);
}

#[test]
fn one_of_three_lockers_is_refused() {
    close_ring(3, 2, |world, position, next| {
        world.set_owner(position, THREADS[position]);
        world.lock(THREADS[position], next)
    });
}

#[test]
fn a_wait_that_cannot_fail_has_one_other_told() {
    for (size, preemptions) in [(2, 4), (3, 2)] {
        close_ring(size, preemptions, |world, position, next| {
            let target = Target::Thread(THREADS[next]);
            world.enter(THREADS[position], target, position != 0)
        });
    }
}

#[test]
fn an_owner_that_unlocks_and_then_waits_raises_no_alarm() {
    check(4, |world| {
        world.set_owner(0, SECOND);
        // A long way round sends the locker on to the index before the owner lets go.
        for thread in 1..=super::GLANCE_HOPS as u64 {
            assert_eq!(world.join(thread, thread + 1), Verdict::Wait);
        }
        assert_eq!(world.join(SECOND, 1), Verdict::Wait);
        let owner = world.spawn(|world| {
            assert_eq!(world.graph.leave(SECOND), None);
            world.set_owner(0, 0);
            assert_eq!(world.join(SECOND, FIRST), Verdict::Wait);
        });
        assert_eq!(world.lock(FIRST, 0), Verdict::Wait);
        owner.join().unwrap();
    });
}

#[test]
fn a_cycle_through_a_lock_that_was_handed_over_is_told_once() {
    check(4, |world| {
        world.set_owner(0, THIRD);
        assert_eq!(world.lock(SECOND, 0), Verdict::Wait);
        let heir = world.spawn(|world| {
            world.set_owner(0, SECOND);
            assert_eq!(world.graph.leave(SECOND), None);
            world.join(SECOND, FIRST)
        });
        let verdicts = (world.lock(FIRST, 0), heir.join().unwrap());
        assert!(
            verdicts == (Verdict::Refused(vec![FIRST, SECOND]), Verdict::Wait)
                || verdicts == (Verdict::Wait, Verdict::Refused(vec![SECOND, FIRST])),
            "{verdicts:?}"
        );
    });
}

#[test]
fn a_bystander_is_not_blamed_for_the_cycle_it_waits_on() {
    check(4, |world| {
        assert_eq!(world.join(FIRST, SECOND), Verdict::Wait);
        let bystander = world.spawn(|world| world.join(THIRD, FIRST));
        let verdict = world.join(SECOND, FIRST);
        assert_eq!(verdict, Verdict::Refused(vec![SECOND, FIRST]));
        assert_eq!(bystander.join().unwrap(), Verdict::Wait);
    });
}
