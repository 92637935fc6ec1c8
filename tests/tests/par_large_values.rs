//! Loops over values that take a large part of a stack.

use greenfork::{Runtime, measure, par, sim, yield_now};
use greenfork_tests::*;

/// 64 KiB, with a combination that does not commute.
#[derive(Clone)]
struct Accumulator {
    hash: u64,
    factor: u64,
    counts: [u64; 8190],
}

impl Accumulator {
    fn new(hash: u64, factor: u64, count: u64) -> Self {
        let mut counts = [0; _];
        counts[8189] = count;
        Self {
            hash,
            factor,
            counts,
        }
    }

    fn append(mut self, next: &Self) -> Self {
        self.hash = self.hash.wrapping_mul(next.factor).wrapping_add(next.hash);
        self.factor = self.factor.wrapping_mul(next.factor);
        self.counts[8189] += next.counts[8189];
        self
    }

    #[track_caller]
    fn assert_covers(&self, len: usize) {
        let expected = (0..len as u64).fold(0_u64, |hash, i| hash.wrapping_mul(31).wrapping_add(i));
        assert_eq!((self.hash, self.counts[8189]), (expected, len as u64));
    }
}

fn create_identity() -> Accumulator {
    Accumulator::new(0, 1, 0)
}

/// Some items yield, so that the loop is divided on any number of workers.
fn create_item(index: usize) -> Accumulator {
    if index.is_multiple_of(16) {
        yield_now();
    }
    Accumulator::new(index as u64, 31, 1)
}

fn run_on_each_kind_of_runtime(job: fn()) {
    on_each_runtime(|rt| rt.run(job));
    on_runtime("64 workers", Runtime::builder().workers(64).build(), |rt| {
        rt.run(job)
    });
    watchdog(|| sim::run(0, job));
    watchdog(|| measure::work_span(job));
}

#[test]
fn map_reduce_accepts_a_64_kib_accumulator() {
    run_on_each_kind_of_runtime(|| {
        par::map_reduce(0..5000, create_identity, create_item, |a, b| a.append(&b))
            .assert_covers(5000);
    });
}

#[test]
fn map_reduce_repeatable_accepts_a_64_kib_accumulator() {
    run_on_each_kind_of_runtime(|| {
        par::map_reduce_repeatable(0..5000, create_identity, create_item, |a, b| a.append(&b))
            .assert_covers(5000);
    });
}

#[test]
fn map_and_scan_accept_64_kib_elements() {
    run_on_each_kind_of_runtime(|| {
        let mut values = par::map(0..300, create_item);
        par::scan(&mut values, |a, b| {
            yield_now();
            a.clone().append(b)
        });
        for (index, value) in values.iter().enumerate() {
            value.assert_covers(index + 1);
        }
    });
}

#[test]
fn a_panic_drops_each_large_accumulator_once() {
    on_each_runtime(|rt| {
        let drops = DropCounter::new();
        let create = || (drops.value(), [0_u8; 1024]);
        let map = |index| if index == 700 { fail("item") } else { create() };
        let reduce = || rt.run(|| par::map_reduce(0..1000, create, map, |a, _| a));
        assert_eq!(panic_message_of(reduce), "item");
        drops.assert_all_dropped();
    });
}

#[test]
fn a_search_may_return_64_kib() {
    run_on_each_kind_of_runtime(|| {
        let probe = |index| (yield_now(), (index == 299).then(|| create_item(0))).1;
        par::find_map(0..300, probe).unwrap().assert_covers(1);
    });
}
