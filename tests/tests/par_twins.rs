//! Each loop beside its serial twin, on seeded inputs, in every kind of place that it can run in.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use fastrand::Rng;
use greenfork::{par, sim};
use greenfork_tests::{Counted, Counter, DropCounter, on_each_runtime, on_workers, watchdog};

const SEEDS: u64 = 40;

/// Checks `property` for each seed: on each runtime, inside `exclusive`, from a plain OS thread and
/// in a simulation.
fn everywhere(property: impl Fn(&mut Rng) + Sync) {
    let check = |seed| {
        println!("seed {seed}");
        property(&mut Rng::with_seed(seed));
    };
    on_each_runtime(|runtime| runtime.run(|| (0..SEEDS).for_each(check)));
    on_workers(2, |runtime| {
        runtime.run(|| greenfork::exclusive(|| (0..SEEDS).for_each(check)));
    });
    watchdog(|| (0..SEEDS).for_each(check));
    watchdog(|| (0..SEEDS).for_each(|seed| sim::run(seed, || check(seed))));
}

fn length(rng: &mut Rng) -> usize {
    let most = [2, 40, 600, 6000][rng.usize(..4)];
    rng.usize(..=most)
}

/// It may be empty or backwards, and may end at the largest index.
fn range(rng: &mut Rng) -> Range<usize> {
    let (len, start) = (length(rng), rng.usize(..100));
    match rng.usize(..8) {
        0 => start + len..start,
        1 | 2 => usize::MAX - len..usize::MAX,
        _ => start..start + len,
    }
}

/// Yields at a few of the indices, which has even one worker start the halves on offer.
fn stumble(rng: &mut Rng) -> impl Fn(usize) + Sync + use<> {
    let period = rng.usize(20..2000);
    move |index| {
        if index.is_multiple_of(period) {
            greenfork::yield_now();
        }
    }
}

/// Items that make counted values, of which a few fail and a few panic.
struct Script {
    range: Range<usize>,
    errors: Vec<usize>,
    panics: Vec<usize>,
    stumble: Box<dyn Fn(usize) + Sync>,
    drops: DropCounter,
}

type Value = (usize, Counted);

impl Script {
    fn new(rng: &mut Rng) -> Self {
        let range = range(rng);
        let mut some_indices = |most| {
            let count = rng.usize(..=most).min(range.len());
            (0..count).map(|_| rng.usize(range.clone())).collect()
        };
        Self {
            errors: some_indices(3),
            panics: some_indices(2),
            stumble: Box::new(stumble(rng)),
            drops: DropCounter::new(),
            range,
        }
    }

    fn item(&self, index: usize) -> Result<Value, Value> {
        (self.stumble)(index);
        let value = (index, self.drops.value());
        if self.panics.contains(&index) {
            panic::resume_unwind(Box::new(value));
        }
        match self.errors.contains(&index) {
            true => Err(value),
            false => Ok(value),
        }
    }

    /// What `run` returns, or else the index that panicked. No value may be left.
    fn outcome<T>(&self, run: impl FnOnce(Range<usize>) -> T) -> Result<T, usize> {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| run(self.range.clone())))
            .map_err(|payload| payload.downcast::<Value>().expect("an item panicked").0);
        self.drops.assert_all_dropped();
        outcome
    }
}

fn index_of(value: Value) -> usize {
    value.0
}

fn indices_of(values: Vec<Value>) -> Vec<usize> {
    values.into_iter().map(index_of).collect()
}

#[test]
fn map_makes_the_serial_vector_or_passes_on_a_panic() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let item = |index| script.item(index).unwrap_or_else(|value| value);
        match script.outcome(|range| indices_of(par::map(range, item))) {
            Ok(indices) => {
                assert_eq!(script.panics, []);
                assert!(indices.into_iter().eq(script.range));
            }
            Err(index) => assert!(script.panics.contains(&index)),
        }
    });
}

#[test]
fn try_map_ends_as_a_serial_collect_does() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let item = |index| script.item(index);
        let plain = |values: Result<_, _>| values.map(indices_of).map_err(index_of);
        assert_eq!(
            script.outcome(|range| plain(par::try_map(range, item))),
            script.outcome(|range| plain(range.map(item).collect()))
        );
    });
}

#[test]
fn try_for_each_ends_as_the_serial_loop_does_and_runs_all_its_items() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let visits: Vec<_> = script.range.clone().map(|_| AtomicU8::new(0)).collect();
        let visits_of = |index: usize| &visits[index - script.range.start];
        let parallel = |index| {
            assert_eq!(visits_of(index).fetch_add(1, Relaxed), 0);
            script.item(index).map(drop)
        };
        let serial = |index| {
            assert_eq!(visits_of(index).load(Relaxed), 1);
            script.item(index).map(drop)
        };
        assert_eq!(
            script.outcome(|range| par::try_for_each(range, parallel).map_err(index_of)),
            script.outcome(|mut range| range.try_for_each(serial).map_err(index_of))
        );
    });
}

#[test]
fn find_map_ends_as_the_serial_search_does() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let probe = |index| script.item(index).err();
        assert_eq!(
            script.outcome(|range| par::find_map(range, probe).map(index_of)),
            script.outcome(|mut range| range.find_map(probe).map(index_of))
        );
    });
}

#[test]
fn for_each_chunk_mut_gives_the_serial_chunks() {
    everywhere(|rng| {
        let (len, stumble) = (length(rng), stumble(rng));
        let chunk_len = [1, rng.usize(1..50), len.max(1), usize::MAX][rng.usize(..4)];
        let mark = |number: usize, chunk: &mut [Vec<[usize; 3]>]| {
            stumble(number);
            let len = chunk.len();
            for (place, marks) in chunk.iter_mut().enumerate() {
                marks.push([number, place, len]);
            }
        };
        let (mut parallel, mut serial) = (vec![vec![]; len], vec![vec![]; len]);
        par::for_each_chunk_mut(&mut parallel, chunk_len, mark);
        (serial.chunks_mut(chunk_len).enumerate()).for_each(|(number, chunk)| mark(number, chunk));
        assert_eq!(parallel, serial);
    });
}

/// Joins neighbours, and so fails on any other order or a gap.
fn adjoin(front: &Range<usize>, back: &Range<usize>) -> Range<usize> {
    assert_eq!(front.end, back.start);
    front.start..back.end
}

#[test]
fn scan_makes_every_prefix_or_passes_on_a_panic() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let first = script.range.start;
        let outcome = script.outcome(|range| {
            let mut elements = Vec::from_iter(range.map(|i| (i..i + 1, script.drops.value())));
            let scanned = panic::catch_unwind(AssertUnwindSafe(|| {
                par::scan(&mut elements, |(front, _), (back, _)| {
                    let (Ok(value) | Err(value)) = script.item(back.end - 1);
                    (adjoin(front, back), value.1)
                });
            }));
            for (offset, (prefix, _)) in elements.iter().enumerate() {
                assert_eq!(prefix.end, first + offset + 1);
                assert!(prefix.start == first || scanned.is_err());
            }
            scanned.unwrap_or_else(|payload| panic::resume_unwind(payload));
        });
        match outcome {
            Ok(()) => assert!(script.panics.iter().all(|&index| index == first)),
            Err(index) => assert!(script.panics.contains(&index)),
        }
    });
}

#[test]
fn map_reduce_repeatable_combines_in_order_or_passes_on_a_panic() {
    everywhere(|rng| {
        let script = Script::new(rng);
        let map = |index| {
            let (Ok(value) | Err(value)) = script.item(index);
            Some((index..index + 1, value.1))
        };
        let combine = |front: Option<(_, _)>, back| match (front, back) {
            (Some((front, value)), Some((back, _))) => Some((adjoin(&front, &back), value)),
            (front, back) => front.or(back),
        };
        let reduce = |range| par::map_reduce_repeatable(range, || None, map, combine);
        match script.outcome(|range| reduce(range).map(|(whole, _)| whole)) {
            Ok(whole) => {
                assert_eq!(script.panics, []);
                assert_eq!(whole, Some(script.range).filter(|range| !range.is_empty()));
            }
            Err(index) => assert!(script.panics.contains(&index)),
        }
    });
}

/// Not associative, and has no identity: every grouping gives another number.
fn entangle(front: u64, back: u64) -> u64 {
    (front.rotate_left(23) ^ back.wrapping_add(1)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The grouping that users' stored results depend on.
fn repeatable_twin(len: usize) -> u64 {
    fn tree(blocks: &[&[u64]]) -> u64 {
        match blocks {
            [] => 7,
            [block] => block.iter().copied().fold(7, entangle),
            _ => {
                let (front, back) = blocks.split_at(blocks.len() / 2);
                entangle(tree(front), tree(back))
            }
        }
    }
    let values = Vec::from_iter(0..len as u64);
    let block_len = (4 * len.isqrt()).min(len / 32).clamp(1, 4096);
    tree(&Vec::from_iter(values.chunks(block_len)))
}

#[test]
fn map_reduce_repeatable_groups_by_the_length_alone() {
    everywhere(|rng| {
        let range = match rng.usize(..20) {
            0 => 5..rng.usize(50_000..100_000),
            _ => range(rng),
        };
        let stumble = stumble(rng);
        let map = |index| {
            stumble(index);
            (index - range.start) as u64
        };
        let reduced = par::map_reduce_repeatable(range.clone(), || 7, map, entangle);
        assert_eq!(reduced, repeatable_twin(range.len()));
    });
    let longest_blocks = || par::map_reduce_repeatable(0..1_100_001, || 7, |i| i as u64, entangle);
    assert_eq!(watchdog(longest_blocks), repeatable_twin(1_100_001));
}

#[test]
fn sort_unstable_gives_the_serial_order() {
    everywhere(|rng| {
        let (len, noise) = (length(rng), rng.usize(..3));
        let spread = [1, 2, 5, 100, usize::MAX][rng.usize(..5)];
        let pattern = rng.usize(..5);
        let mut keys = Vec::from_iter((0..len).map(|i| match pattern {
            0 => i / spread.min(100),
            1 => (len - i) / spread.min(100),
            2 => i.min(len - i),
            3 => i % spread,
            _ => rng.usize(..spread),
        }));
        for _ in 0..noise.min(len) {
            keys.swap(rng.usize(..len), rng.usize(..len));
        }
        let mut pairs: Vec<_> = keys.iter().copied().zip(0..len).collect();
        par::sort_unstable_by_key(&mut pairs, |pair| pair.0);
        assert!(pairs.is_sorted_by_key(|pair| pair.0));
        pairs.sort_by_key(|pair| pair.1);
        assert!(pairs.into_iter().eq(keys.into_iter().zip(0..len)));
    });
}

#[test]
fn a_cancelled_loop_unwinds_and_drops_every_value_once() {
    const LEN: usize = 3000;
    type Item<'a> = &'a (dyn Fn(usize) -> Counted + Sync);
    let loops: [fn(Item); 7] = [
        |item| drop(par::map(0..LEN, item)),
        |item| drop(par::try_map(0..LEN, |i| Ok::<_, ()>(item(i)))),
        |item| {
            drop(par::try_for_each(0..LEN, |i| {
                drop(item(i));
                Ok::<_, Counted>(())
            }))
        },
        |item| drop(par::find_map(0..LEN, |i| (i == LEN - 1).then_some(item(i)))),
        |item| {
            drop(par::map_reduce_repeatable(
                0..LEN,
                || None,
                |i| Some(item(i)),
                Option::or,
            ))
        },
        |item| {
            let mut slots = Vec::from_iter((0..LEN).map(|_| None));
            par::for_each_chunk_mut(&mut slots, 1, |i, chunk| chunk[0] = Some(item(i)));
        },
        |item| {
            let mut slots = Vec::from_iter((0..LEN).map(|_| None));
            par::scan(&mut slots, |_, _| Some(item(0)));
        },
    ];
    everywhere(|rng| {
        let (run, fatal) = (loops[rng.usize(..loops.len())], rng.usize(1..LEN));
        let (drops, calls) = (DropCounter::new(), Counter::new());
        let victim = {
            let drops = drops.clone();
            move || {
                let victim = greenfork::thread::current();
                run(&|_| {
                    let value = drops.value();
                    if calls.increment() == fatal {
                        victim.cancel();
                        // This may be another thread, to which the cancellation has to find its way.
                        loop {
                            greenfork::thread::park();
                        }
                    }
                    value
                });
            }
        };
        let error = greenfork::spawn(victim).join().unwrap_err();
        assert!(error.is_cancelled());
        assert!(drops.created() >= fatal);
        drops.assert_all_dropped();
    });
}

#[test]
fn values_may_have_no_size() {
    static DROPS: std::sync::LazyLock<Counter> = std::sync::LazyLock::new(Counter::new);
    struct Empty;
    impl Drop for Empty {
        fn drop(&mut self) {
            DROPS.increment();
        }
    }
    everywhere(|rng| {
        let (len, before, made) = (length(rng), DROPS.get(), Counter::new());
        let failing = rng.usize(..=2 * len);
        let make = |_| {
            made.increment();
            Empty
        };
        let mut values = par::map(0..len, make);
        assert_eq!((values.len(), DROPS.get()), (len, before));
        par::scan(&mut values, |_, _| make(0));
        par::sort_unstable_by(&mut values, |_, _| std::cmp::Ordering::Less);
        let seen = Counter::new();
        par::for_each_chunk_mut(&mut values, 7, |_, _| _ = seen.increment());
        assert_eq!(seen.get(), len.div_ceil(7));
        let tried = par::try_map(0..len, |i| if i < failing { Ok(make(i)) } else { Err(i) });
        let expected = if failing < len { Err(failing) } else { Ok(len) };
        assert_eq!(tried.map(|values| values.len()), expected);
        drop(values);
        assert_eq!(DROPS.get() - before, made.get());
    });
}
