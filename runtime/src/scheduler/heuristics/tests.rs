//! Each heuristic by itself, on a made-up clock.

use std::time::Duration;

use super::migration::{Candidate, idle_worker, refuge};
use super::tuning::*;
use super::*;
use crate::scheduler::time::Moment;
use crate::task::Priority::{High, Low, Normal};

/// Far enough from the start of time that nothing is recent.
fn at(elapsed: Duration) -> Moment {
    Moment::PAST.after(Duration::from_secs(1) + elapsed)
}

const START: Duration = Duration::ZERO;

/// The steps of a search that finds nothing, each with its time in microseconds, spins left out.
fn steps(patience: Duration) -> Vec<(u64, Step)> {
    let (mut search, mut steps, mut now) = (Search::new(at(START), patience, true), Vec::new(), 0);
    while steps.last().is_none_or(|&(_, step)| step != Step::Sleep) {
        match search.step(at(Duration::from_micros(now))) {
            Step::Glance | Step::YieldCpu => now += 1,
            step => steps.push((now, step)),
        }
    }
    steps
}

#[test]
fn a_search_steals_at_each_poll_raids_once_and_sleeps() {
    use Step::{Raid, Sleep, Steal};
    let mut full = steps(SEARCH);
    assert_eq!(
        full.extract_if(.., |&mut (_, step)| step == Steal).count(),
        21
    );
    assert_eq!(full, [(20, Raid), (40, Sleep)]);
    assert_eq!(steps(POLL), [(0, Steal), (2, Steal), (2, Raid), (2, Sleep)]);
    assert_eq!(steps(Duration::ZERO), [(0, Steal), (0, Sleep)]);
}

#[test]
fn a_caller_spins_for_longer_while_a_worker_has_its_core_but_not_for_a_slice() {
    let yields = |each: Duration| {
        let mut spin = CallerSpin::new(at(START));
        (0..).take_while(|&n| spin.goes_on(at(each * n))).count()
    };
    let each = [100, 50_000, 300_000, 3_000_000].map(Duration::from_nanos);
    assert_eq!(each.map(yields), [150, 15, 4, 1]);
}

#[test]
fn a_search_looks_twice_however_late_it_is() {
    let mut search = Search::new(at(START), POLL, false);
    let steps = [1, 2, 3, 4].map(|late| search.step(at(SEARCH * late)));
    assert_eq!(steps, [Step::Steal, Step::Glance, Step::Steal, Step::Sleep]);
}

#[test]
fn short_sleeps_lengthen_the_search_and_a_long_one_undoes_that() {
    let patience = Patience::default();
    let searches = [START, START, START, LONGEST_SEARCH].map(|slept| {
        patience.note_wake(slept);
        patience.get()
    });
    assert_eq!(searches, [SEARCH * 2, SEARCH * 4, LONGEST_SEARCH, SEARCH]);
}

#[test]
fn a_deque_is_stolen_from_at_the_second_look_and_until_then_the_thief_naps() {
    let backoff = StealBackoff::new(0, 2);
    let look = |refills| backoff.is_unchanged((1, Normal), Counted::ThreadRefills, refills);
    assert_eq!([1, 2, 2].map(look), [false, false, true]);
    assert!(backoff.has_seen_work());
    backoff.begin_search(at(START));
    assert!(!backoff.has_seen_work());
}

#[test]
fn a_thief_backs_off_for_a_nap_from_an_owner_that_keeps_switching() {
    let leaves = |switches: u32, later: Duration| {
        let backoff = StealBackoff::new(0, 2);
        backoff.note_stale((1, Normal), switches, at(START));
        backoff.leaves_to_owner((1, Normal), at(later))
    };
    assert!(leaves(1, NAP / 2) && !leaves(1, NAP) && !leaves(0, START));
}

#[test]
fn each_tiny_branch_doubles_a_pause_and_a_longer_one_ends_that() {
    let backoff = StealBackoff::new(0, 2);
    let pause_after = |start: Duration, ran: Duration| {
        backoff.note_branch_theft(at(start), at(start));
        backoff.begin_search(at(start + ran));
        (0..).find(|&polls| backoff.wants_branches(at(start + ran + POLL * polls)))
    };
    let runs = [
        (0, START),
        (1, START),
        (2, START),
        (3, tiny_branch(Duration::ZERO)),
        (4, START),
    ];
    let pauses = runs.map(|(round, ran)| pause_after(NAP * round, ran).unwrap());
    assert_eq!(pauses, [1, 2, 4, 0, 1]);
}

#[test]
fn a_branch_must_last_longer_once_two_thefts_in_a_row_were_slow() {
    let (backoff, ran) = (StealBackoff::new(0, 2), tiny_branch(Duration::ZERO));
    let pauses = |round: u32, theft: Duration| {
        backoff.note_branch_theft(at(NAP * round), at(NAP * round + theft));
        backoff.begin_search(at(NAP * round + ran));
        !backoff.wants_branches(at(NAP * round + ran))
    };
    let thefts = [(0, ran / 4), (1, ran / 4), (2, Duration::ZERO)];
    assert_eq!(
        thefts.map(|(round, theft)| pauses(round, theft)),
        [false, true, false]
    );
}

#[test]
fn a_request_gets_one_offer_unless_more_are_wanted() {
    let credit = OfferCredit::default();
    let offers = |wanted: bool| (1..).find(|_| credit.spend(|| wanted)).unwrap();
    assert_eq!([false, true].map(offers), [1, OFFERS_PER_REQUEST]);
}

#[test]
fn starts_are_owed_when_none_has_come_and_when_picks_end_a_slice() {
    let fairness = Fairness::default();
    let next = |timed| {
        std::iter::repeat_with(|| fairness.count_pick())
            .find(|&due| due)
            .and(fairness.occasion(timed))
    };
    assert_eq!(next(true), Some(Occasion::NoStarts));
    fairness.count_pick();
    fairness.note_start();
    assert_eq!(next(true), None);
    for _ in 3..PICKS_PER_SLICE / FAIRNESS_PERIOD {
        assert_ne!(next(false), Some(Occasion::SliceEnds));
    }
    assert_eq!(next(false), Some(Occasion::SliceEnds));
}

#[test]
fn the_branches_of_a_parked_parent_start_one_a_slice() {
    let fairness = Fairness::default();
    let is_owed = || {
        fairness
            .owed(Occasion::SliceEnds, Normal, 5)
            .contains(&Source::Branches)
    };
    assert!(!is_owed());
    assert_eq!(
        fairness.owed(Occasion::ParentParks, Normal, 2),
        [Source::NewestBranch]
    );
    assert_eq!([is_owed(), is_owed(), is_owed()], [true, true, false]);
}

#[test]
fn a_priority_that_is_passed_over_for_long_goes_first_once() {
    let fairness = Fairness::default();
    let first = |waits| {
        (
            fairness.age(Low, waits),
            fairness.order(&[High, Normal, Low]).next().unwrap(),
        )
            .1
    };
    assert!((1..PRIORITY_PATIENCE).all(|_| first(true) == High));
    assert_eq!([first(true), first(false)], [Low, High]);
}

fn busy(residents: usize) -> Load {
    Load {
        residents,
        is_busy: true,
        is_running: true,
        ..Load::default()
    }
}

#[test]
fn a_thread_goes_to_the_roomiest_worker_that_is_there() {
    let placement = Placement::new(0, 3, at(START));
    let expected = Load {
        presence: Presence::Expected,
        ..Load::default()
    };
    let home = |residents, now| {
        placement.roomier(
            residents,
            |worker| [busy(9), busy(1), expected][worker],
            || at(now),
        )
    };
    assert_eq!(
        [home(3, START), home(3, STEAL_DELAY), home(2, STEAL_DELAY)],
        [Some(2), Some(1), None]
    );
    placement.note_start(3);
    assert_eq!(
        home(3, STEAL_DELAY),
        None,
        "it is not filling up, and the other is running"
    );
}

#[test]
fn a_crowded_thief_takes_twice_as_many_threads_after_each_delay() {
    let placement = Placement::new(0, 2, at(START));
    let takes = |delays| {
        (0..)
            .take_while(|_| {
                !placement.defers_to(5, busy(0), Waiting::Spawned(1), || at(STEAL_DELAY * delays))
            })
            .count()
    };
    assert_eq!([0, 1, 2, 3].map(takes), [0, 1, 2, 4]);
    placement.reset_delay(5);
    assert!(!placement.defers_to(5, busy(0), Waiting::Spawned(1), || at(START)));
}

#[test]
fn a_delay_starts_afresh_only_if_a_thief_with_more_room_has_found_nothing() {
    let defers_again = |meanwhile: fn(&Placement)| {
        let placement = Placement::new(0, 2, at(START));
        let defers = |now| placement.defers_to(1, busy(0), Waiting::Spawned(1), || at(now));
        assert!(defers(START));
        meanwhile(&placement);
        defers(START + STEAL_DELAY)
    };
    assert!(defers_again(|placement| placement.note_vain_look(0)));
    assert!(!defers_again(|placement| placement.note_vain_look(1)));
    assert!(!defers_again(|placement| placement.note_start(0)));
}

#[test]
fn a_crowded_thief_takes_its_share_of_a_long_queue_at_once() {
    let placement = Placement::new(0, 4, at(START));
    let defers = |threads| placement.defers_to(5, busy(0), Waiting::Spawned(threads), || at(START));
    assert_eq!([20, 21].map(defers), [true, false]);
}

#[test]
fn past_the_limit_branches_start_by_permit_and_faster_while_none_wakes() {
    fn with_waiting(count: usize, waits: &BranchWaits, then: &dyn Fn()) {
        match count {
            0 => then(),
            _ => waits.during(false, || with_waiting(count - 1, waits, then)),
        }
    }
    let throttle = Throttle::default();
    let starts = |periods| {
        throttle.refresh(|| at(PERMIT_PERIOD * periods));
        (0..)
            .take_while(|_| throttle.may_start())
            .map(|_| throttle.note_start())
            .count()
    };
    with_waiting(MOST_OPEN_ENDED, throttle.waits(), &|| {
        assert_eq!(
            [starts(0), starts(0)],
            [1 + MOST_OPEN_ENDED / WAITS_PER_PERMIT, 0]
        );
        assert_eq!(throttle.next_permit(), at(PERMIT_PERIOD));
        let sleeps = [at(PERMIT_PERIOD / 2), throttle.next_permit(), Moment::NEVER];
        let answers = sleeps.map(|until| throttle.answers_for_branches(until));
        assert_eq!(answers, [false, false, true]);
        throttle.waits().during(false, || ());
        assert_eq!(starts(1), 1);
    });
    assert!(throttle.may_start() && throttle.answers_for_branches(Moment::PAST));
}

#[test]
fn threads_migrate_to_workers_that_are_idle_or_have_fewer() {
    let worker = |index, is_busy, has_mail, ready| Candidate {
        index,
        is_busy,
        has_mail,
        ready,
    };
    let workers = || {
        [
            worker(0, true, false, 1),
            worker(1, false, true, 0),
            worker(2, false, false, 2),
        ]
        .into_iter()
    };
    assert_eq!(
        (idle_worker(workers()), refuge(workers())),
        (Some(1), Some(2))
    );
    let migration = Migration::default();
    migration.note_received(7);
    let gives = |(switches, ready)| migration.recipient(switches, ready, workers());
    assert_eq!([(8, 2), (8, 1), (7, 2)].map(gives), [Some(0), None, None]);
}

#[test]
fn only_a_long_turn_gives_way_to_woken_threads_and_not_for_ever() {
    let (slices, moment) = (ShortSlices::new(), SHORT_SLICE / 4);
    let calls = [
        (0, 1, false),
        (1, 2, true),
        (2, 2, true),
        (4, 2, false),
        (5, 2, true),
        (6, 3, true),
    ];
    let gives_way = calls.map(|(time, switches, has_woken)| {
        slices.at_call(at(moment * time), switches, has_woken) == Haste::GiveWay
    });
    assert_eq!(gives_way, [false, false, false, false, true, false]);
    let calls = std::iter::repeat_with(|| slices.at_call(at(SHORT_SLICE * 9), 3, false));
    let in_vain = calls.take_while(|&haste| haste != Haste::Needless).count();
    assert_eq!(in_vain + 2, CALLS_IN_VAIN as usize);
}

/// Makes a call of `work` nanoseconds at `site` after `gap` more, and returns how it started.
fn predict_call(
    predictor: &HelpPredictor,
    now: &mut u64,
    site: usize,
    gap: u64,
    work: u64,
) -> CallMode {
    let mode = predictor.begin_call(site, *now + gap);
    *now += gap + work;
    predictor.end_call(site, *now, work, false);
    mode
}

#[test]
fn a_site_is_shared_while_it_is_unknown_or_has_lately_been_long() {
    let (predictor, mut now) = (HelpPredictor::new(), 0);
    let mut call = |site, work| predict_call(&predictor, &mut now, site, 2_000_000, work);
    assert_eq!(
        [call(1, 100), call(2, 100_000)],
        [CallMode::SharedAndProbed; 2]
    );
    assert_eq!(
        [call(1, 100), call(2, 100)],
        [CallMode::Probed, CallMode::SharedAndProbed]
    );
    assert_eq!(call(2, 100), CallMode::SharedAndProbed);
    (0..20).for_each(|_| _ = call(2, 100));
    assert_eq!(call(2, 100), CallMode::Private);
}

#[test]
fn short_calls_are_shared_only_in_a_dense_series_and_tiny_ones_never() {
    let get_final_mode = |gap, work| {
        let (predictor, mut now) = (HelpPredictor::new(), 0);
        (0..100)
            .map(|_| predict_call(&predictor, &mut now, 1, gap, work))
            .last()
            .unwrap()
    };
    assert_eq!(get_final_mode(10_000, 10_000), CallMode::Dense);
    assert_eq!(get_final_mode(100_000, 10_000), CallMode::Probed);
    assert_eq!(get_final_mode(0, 1_000), CallMode::Private);
}

#[test]
fn a_loop_that_a_probe_soon_finds_long_is_not_shared_ahead_of_time() {
    let predictor = HelpPredictor::new();
    predictor.begin_call(1, 0);
    assert!(!predictor.probe(MIN_SHARED_NS - 1, 1, 1000));
    assert!(!predictor.probe(MIN_SHARED_NS, 10, 10));
    assert!(predictor.probe(MIN_SHARED_NS, 10, 1000));
    predictor.end_call(1, 300_000, 300_000, true);
    assert_eq!(predictor.begin_call(1, 3_000_000), CallMode::Probed);
}
