use std::time::{Duration, Instant};

use greenfork::sync::RwLock;
use greenfork::sync::channel::never;
use greenfork::{join, sim, sleep};
use greenfork_tests::{Flag, Log, panic_message_of, watchdog};

use crate::{holds_for_every_seed, in_threads};

const HOUR: Duration = Duration::from_hours(1);

#[test]
fn sleepers_wake_in_order_and_exactly_on_time() {
    holds_for_every_seed(|| {
        let log = Log::new();
        in_threads(4, |index| {
            sleep(HOUR * (4 - index as u32));
            log.push(sim::elapsed());
        });
        assert_eq!(log.entries(), [1, 2, 3, 4].map(|hours| HOUR * hours));
    });
}

#[test]
fn deadlines_go_by_the_virtual_clock() {
    holds_for_every_seed(|| {
        let start = sim::now();
        sleep(HOUR);
        never::<()>().recv_deadline(start + HOUR * 2).unwrap_err();
        let lock = RwLock::new(());
        let _reading = lock.read();
        assert!(lock.try_write_until(start + HOUR * 3).is_none());
        assert_eq!((sim::now() - start, sim::elapsed()), (HOUR * 3, HOUR * 3));
    });
}

#[test]
fn a_deadline_by_the_machine_s_clock_is_as_far_off_as_it_really_is() {
    let waited = watchdog(|| {
        sim::run(0, || {
            sleep(HOUR * 5);
            never::<()>()
                .recv_deadline(Instant::now() + HOUR)
                .unwrap_err();
            sim::elapsed() - HOUR * 5
        })
    });
    assert!((HOUR / 2..=HOUR).contains(&waited), "{waited:?}");
}

#[test]
fn polling_for_a_sleeper_does_not_stop_the_clock() {
    let nap = Duration::from_millis(12);
    let woke_at = watchdog(|| {
        sim::run(0, || {
            let awake = Flag::new();
            join(|| awake.yield_until_set(), || (sleep(nap), awake.set()));
            sim::elapsed()
        })
    });
    assert_eq!(woke_at, nap);
}

#[test]
fn outside_a_simulation_there_is_only_the_machine_s_clock() {
    let (before, now, after) = (Instant::now(), sim::now(), Instant::now());
    assert!((before..=after).contains(&now));
    assert!(panic_message_of(sim::elapsed).contains("outside a simulation"));
}
