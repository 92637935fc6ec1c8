//! A panic or a match cancels the work of the same `join` or loop whose result is no longer needed.

use std::time::Duration;

use greenfork::sync::Barrier;
use greenfork::{join, par, scope, sleep, thread, uncancellable, yield_now};
use greenfork_tests::*;

use crate::timeout::outside_exclusive;

const SHORT: Duration = Duration::from_millis(1);

#[test]
fn a_panic_cancels_the_other_side_and_reaches_the_caller() {
    let waits: [fn(); 4] = [
        park_forever,
        || loop {
            yield_now();
        },
        || join(park_forever, park_forever).0,
        || scope(|s| drop(s.spawn(park_forever))),
    ];
    outside_exclusive(|| {
        for wait in waits {
            for is_swapped in [false, true] {
                let barrier = Barrier::new(2);
                let waiting = || (barrier.wait(), wait()).1;
                let failing = || -> () {
                    barrier.wait();
                    yield_now();
                    fail("side")
                };
                let message = panic_message_of(|| match is_swapped {
                    true => join(failing, waiting),
                    false => join(waiting, failing),
                });
                assert_eq!(message, "side");
                // The caller is not cancelled once the panic is caught.
                assert!(!thread::is_cancelled());
                sleep(SHORT);
            }
        }
    });
}

#[test]
fn a_panic_that_is_caught_spares_the_joins_and_scopes_around_it() {
    outside_exclusive(|| {
        let is_caught = Flag::new();
        let bystander = || (is_caught.yield_until_set(), sleep(SHORT), 1).2;
        let catch = || {
            panic_message_of(|| join(park_forever, || -> () { fail("inner") }));
            is_caught.set();
        };
        let results = scope(|s| (s.spawn(bystander), join(catch, bystander).1).1);
        assert_eq!(results, 1);
    });
}

#[test]
fn a_shielded_side_finishes_before_it_is_cancelled() {
    outside_exclusive(|| {
        let (has_started, finished) = (Flag::new(), Counter::new());
        let step = || {
            has_started.set();
            yield_until(thread::is_cancelled);
            join(|| sleep(SHORT), || sleep(SHORT));
            finished.increment();
        };
        let first = || (uncancellable(step), park_forever());
        let second = || -> () {
            has_started.yield_until_set();
            fail("side")
        };
        assert_eq!(panic_message_of(|| join(first, second)), "side");
        assert_eq!(finished.get(), 1);
    });
}

#[test]
fn a_panic_inside_a_shield_cancels_its_sibling() {
    outside_exclusive(|| {
        let shielded = || uncancellable(|| join(park_forever, || -> () { fail("side") }));
        assert_eq!(panic_message_of(shielded), "side");
    });
}

#[test]
fn a_panic_in_any_item_cancels_the_items_that_wait_for_it() {
    outside_exclusive(|| {
        for failing in [0, 3, 7] {
            let (barrier, drops) = (Barrier::new(8), DropCounter::new());
            let item = |index| {
                let _held = drops.value();
                barrier.wait();
                if index == failing {
                    fail("item")
                } else {
                    park_forever()
                }
            };
            assert_eq!(panic_message_of(|| par::for_each(0..8, item)), "item");
            drops.assert_all_dropped();
        }
    });
}

#[test]
fn a_match_cancels_later_items_at_once_and_lets_earlier_ones_finish() {
    outside_exclusive(|| {
        for matching in [0, 1, 4, 6] {
            let (barrier, cancelled, finished) = (Barrier::new(8), Counter::new(), Counter::new());
            let probe = |index: usize| {
                let _guard = (index > matching).then(|| OnDrop::new(|| _ = cancelled.increment()));
                barrier.wait();
                if index > matching {
                    join(park_forever, park_forever);
                } else if index < matching {
                    yield_until(|| cancelled.get() == 7 - matching);
                    finished.increment();
                }
                (index == matching).then_some(index)
            };
            assert_eq!(par::find_map(0..8, probe), Some(matching));
            assert_eq!(finished.get(), matching);
        }
    });
}

#[test]
fn an_error_cancels_later_items_and_drops_their_values() {
    outside_exclusive(|| {
        let (barrier, drops) = (Barrier::new(16), DropCounter::new());
        let outcome = par::try_map(0..16, |index| {
            let value = drops.value();
            barrier.wait();
            match index {
                5 => return Err(index),
                6.. if index % 2 == 0 => park_forever(),
                _ => {}
            }
            Ok(value)
        });
        assert_eq!(outcome.err(), Some(5));
        drops.assert_all_dropped();
    });
}
