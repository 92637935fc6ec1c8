use std::collections::HashMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::hash::{KEPT_CAPACITY, mix};
use super::{GLANCE_HOPS, Graph, OWNER_SHIFT, Target, Verdict};
use crate::primitive::atomic::{AtomicU64, Ordering};

const CHAIN: u64 = 100_000;

/// Runs `test` on a small stack, under a watchdog, and checks that it leaves nothing behind.
fn with_graph(test: impl FnOnce(&Graph<u64>) + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let runner = std::thread::Builder::new().stack_size(256 << 10);
    let runner = runner.spawn(move || {
        let _running = running;
        let graph = Graph::new();
        test(&graph);
        assert!(graph.index.lock().is_empty());
        assert!(graph.edges.largest_capacity() <= 2 * KEPT_CAPACITY);
    });
    let outcome = ended.recv_timeout(Duration::from_secs(300));
    assert_eq!(outcome, Err(RecvTimeoutError::Disconnected), "it hung");
    runner.unwrap().join().unwrap();
}

fn enter(graph: &Graph<u64>, waiter: u64, target: Target, can_fail: bool) -> Verdict<u64> {
    // SAFETY: every test keeps its lock words until all its waiters have left.
    unsafe { graph.enter(waiter, waiter, target, can_fail) }
}

fn join(graph: &Graph<u64>, waiter: u64, thread: u64) -> Verdict<u64> {
    enter(graph, waiter, Target::Thread(thread), true)
}

fn leave_all(graph: &Graph<u64>, waiters: impl IntoIterator<Item = u64>) {
    for waiter in waiters {
        assert_eq!(graph.leave(waiter), None);
    }
}

struct Random(u64);

impl Random {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 += 1;
        let scattered = mix(self.0);
        (mix(scattered ^ (scattered >> 29)) >> 32) % limit
    }
}

#[test]
fn shallow_chains_never_touch_the_index() {
    with_graph(|graph| {
        let waiters = 1..=GLANCE_HOPS as u64;
        for waiter in waiters.clone().rev() {
            assert_eq!(join(graph, waiter, waiter + 1), Verdict::Wait);
        }
        leave_all(graph, waiters);
        assert_eq!(graph.index.lock().steps(), 0);
    });
}

#[test]
fn a_hand_over_is_no_cycle_and_hides_none() {
    with_graph(|graph| {
        let word = AtomicU64::new(99 << OWNER_SHIFT);
        let lock = Target::Lock(&word);
        assert_eq!(enter(graph, 20, lock, true), Verdict::Wait);
        assert_eq!(enter(graph, 10, lock, true), Verdict::Wait);
        word.store(20 << OWNER_SHIFT | 1, Ordering::Relaxed);
        for waiter in (1..10).rev() {
            assert_eq!(join(graph, waiter, waiter + 1), Verdict::Wait);
        }
        assert_eq!((graph.holder(10), graph.holder(20)), (Some(20), None));

        leave_all(graph, [20]);
        assert_eq!(enter(graph, 20, lock, true), Verdict::Refused(vec![20]));
        let cycle = [20].into_iter().chain(1..=10).collect();
        assert_eq!(join(graph, 20, 1), Verdict::Refused(cycle));
        leave_all(graph, 1..=10);
    });
}

#[test]
fn a_cycle_through_a_thread_that_is_giving_up_is_no_deadlock() {
    static GRAPH: Graph<u64> = Graph::excusing(|&thread| thread == 1);
    with_graph(|_| {
        assert_eq!(join(&GRAPH, 1, 2), Verdict::Wait);
        assert_eq!(join(&GRAPH, 2, 1), Verdict::Wait);
        leave_all(&GRAPH, [1, 2]);
        assert!(GRAPH.index.lock().is_empty());
    });
}

/// Makes each of `1..=CHAIN` join the next, in `order`, lets `disturb` make about as many waits
/// again, closes the cycle, and checks that it all took O(log n) steps a wait.
fn check_chain(order: impl IntoIterator<Item = u64>, disturb: fn(&Graph<u64>)) {
    let order: Vec<u64> = order.into_iter().collect();
    with_graph(move |graph| {
        for &waiter in &order {
            assert_eq!(join(graph, waiter, waiter + 1), Verdict::Wait);
        }
        disturb(graph);
        let cycle = [CHAIN + 1].into_iter().chain(1..=CHAIN).collect();
        assert!(join(graph, CHAIN + 1, 1) == Verdict::Refused(cycle));
        leave_all(graph, order);
        let steps_per_wait = graph.index.lock().steps() / CHAIN;
        let limit = 20 * u64::from(CHAIN.ilog2());
        assert!(steps_per_wait < limit, "{steps_per_wait} steps a wait");
    });
}

#[test]
fn long_chains_are_cheap_in_any_order() {
    let mut shuffled: Vec<u64> = (1..=CHAIN).collect();
    let mut random = Random(0);
    for last in 1..shuffled.len() {
        shuffled.swap(last, random.below(last as u64 + 1) as usize);
    }
    let half = CHAIN / 2;
    let halves = (1..=half).rev().flat_map(|waiter| [waiter, waiter + half]);

    check_chain(1..=CHAIN, |_| {});
    check_chain((1..=CHAIN).rev(), |_| {});
    check_chain(shuffled, |_| {});
    check_chain(halves, |_| {});
}

#[test]
fn waiting_again_at_the_ends_and_middle_of_a_long_chain_is_cheap() {
    check_chain(1..=CHAIN, |graph| {
        for waiter in [CHAIN, CHAIN / 2, 1].repeat(CHAIN as usize / 3) {
            leave_all(graph, [waiter]);
            assert_eq!(join(graph, waiter, waiter + 1), Verdict::Wait);
        }
    });
}

#[test]
fn probing_a_long_chain_at_every_depth_is_cheap() {
    check_chain(1..=CHAIN, |graph| {
        for thread in 1..=CHAIN {
            assert_eq!(join(graph, CHAIN + 2, thread), Verdict::Wait);
            leave_all(graph, [CHAIN + 2]);
        }
    });
}

/// The graph's specification: it walks every chain in full.
#[derive(Default)]
struct Oracle {
    edges: HashMap<u64, (Target, bool)>,
    evicted: HashMap<u64, Vec<u64>>,
}

impl Oracle {
    fn is_waiting(&self, thread: u64) -> bool {
        self.edges.contains_key(&thread) || self.evicted.contains_key(&thread)
    }

    fn holder(&self, waiter: u64) -> Option<u64> {
        // SAFETY: the test keeps its lock words until all its waiters have left.
        unsafe { self.edges.get(&waiter)?.0.holder() }
    }

    fn enter(&mut self, waiter: u64, target: Target, can_fail: bool) -> Verdict<u64> {
        self.edges.insert(waiter, (target, can_fail));
        let mut cycle = vec![waiter];
        loop {
            match self.holder(cycle[cycle.len() - 1]) {
                Some(next) if next == waiter => break,
                Some(next) if !cycle.contains(&next) => cycle.push(next),
                _ => return Verdict::Wait,
            }
        }
        let Some(position) = cycle.iter().position(|member| self.edges[member].1) else {
            return Verdict::Wait;
        };
        cycle.rotate_left(position);
        let victim = cycle[0];
        self.edges.remove(&victim);
        if victim == waiter {
            return Verdict::Refused(cycle);
        }
        self.evicted.insert(victim, cycle);
        Verdict::Evicted(victim)
    }

    fn leave(&mut self, waiter: u64) -> Option<Vec<u64>> {
        self.edges.remove(&waiter);
        self.evicted.remove(&waiter)
    }
}

fn compare_with_oracle(graph: &Graph<u64>, threads: u64) {
    let words: Vec<AtomicU64> = (0..threads).map(|_| AtomicU64::new(0)).collect();
    let mut random = Random(threads << 32);
    let mut oracle = Oracle::default();
    let (mut refusals, mut evictions) = (0, 0);
    for _ in 0..40_000 {
        let thread = 1 + random.below(threads);
        let word = &words[random.below(threads) as usize];
        let lock = Target::Lock(word);
        let owner = word.load(Ordering::Relaxed) >> OWNER_SHIFT;
        let may_take = !oracle.is_waiting(thread)
            || matches!(oracle.edges.get(&thread), Some(&(target, _)) if target == lock);

        if random.below(2) == 0 {
            if may_take && !oracle.is_waiting(owner) {
                let next_owner = if random.below(8) == 0 { 0 } else { thread };
                word.store(next_owner << OWNER_SHIFT | 3, Ordering::Relaxed);
            }
        } else if !oracle.is_waiting(thread) {
            let other = Target::Thread(1 + random.below(threads));
            let target = [lock, other][random.below(2) as usize];
            let can_fail = random.below(2) == 0;
            let verdict = enter(graph, thread, target, can_fail);
            assert_eq!(verdict, oracle.enter(thread, target, can_fail));
            refusals += u32::from(matches!(verdict, Verdict::Refused(_)));
            evictions += u32::from(matches!(verdict, Verdict::Evicted(_)));
        } else if random.below(6) == 0 {
            assert_eq!(graph.leave(thread), oracle.leave(thread));
        }
        let holder = oracle.holder(thread).filter(|&holder| holder != thread);
        assert_eq!(graph.holder(thread), holder);
    }
    assert!(refusals > 0 && evictions > 0, "the run met no cycle");
    for thread in (1..=threads).filter(|&thread| oracle.is_waiting(thread)) {
        assert_eq!(graph.leave(thread), oracle.evicted.get(&thread).cloned());
    }
}

#[test]
fn random_operations_agree_with_a_naive_walk() {
    for threads in [2, 3, 5, 8, 20, 60] {
        with_graph(move |graph| compare_with_oracle(graph, threads));
    }
}
