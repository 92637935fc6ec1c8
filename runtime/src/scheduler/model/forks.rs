//! Offering a `join` branch, stealing it, and taking it back.

use super::pool;
use crate::primitive::model::{self, Plain};
use crate::scheduler::heuristics::Theft;
use crate::scheduler::heuristics::tuning::OFFERS_PER_REQUEST;
use crate::scheduler::queue::ForkList;
use crate::scheduler::{Fork, Moment, Rejoined, Requests, Worker};
use crate::sys::barrier::HEAVY_COUNT;
use crate::task::model::new_thread;
use crate::task::{Priority, Reason, Runnable, Task};
use crate::wait::Call;

/// The stack frame of a `join`. Its memory outlasts the model, so that a late use is caught.
#[repr(C)]
struct Frame {
    fork: Fork,
    runs: Plain,
    returns: Plain,
}

/// Who called the second closure, and how its parent learnt that.
#[derive(Debug, PartialEq)]
enum Ran {
    Here,
    /// The thief said so in the fork.
    Finished,
    /// The parent waited for the thread.
    Joined,
}

impl Frame {
    fn push(list: &ForkList) -> Box<Self> {
        let frame = Box::new(Self {
            fork: Fork::new(list, Self::run),
            runs: Plain::default(),
            returns: Plain::default(),
        });
        // SAFETY: each model has one owner, who keeps its frames until the other threads have ended.
        unsafe { list.push((&raw const *frame).cast()) };
        frame
    }

    /// # Safety
    /// `fork` starts a frame.
    unsafe fn run(fork: *const Fork) {
        // SAFETY: the caller's promise.
        let frame = unsafe { &*fork.cast::<Self>() };
        assert_eq!(frame.returns.get(), 0, "the join has returned");
        frame.runs.increment();
    }

    /// Ends the `join`.
    fn pop(&self, owner: &Worker) -> Ran {
        // SAFETY: the owner pops its frames newest first.
        let rejoined = unsafe {
            (!owner.remote().forks.pop(&self.fork)).then(|| owner.rejoin(&self.fork, true))
        };
        let ran = match rejoined {
            None | Some(Rejoined::Untouched) => (self.runs.increment(), Ran::Here).1,
            Some(Rejoined::Finished) => Ran::Finished,
            Some(Rejoined::Started(branch)) => {
                Call::enter_no_switch().join_to_the_end(&branch, Reason::Branch);
                Ran::Joined
            }
        };
        assert_eq!(self.runs.get(), 1);
        self.returns.increment();
        ran
    }
}

/// Gives `owner` a running thread, which lasts as long as the result.
fn start_parent(owner: &Worker) -> Task {
    let [parent, _] = new_thread(|| ());
    owner.remote().set_current(&*parent);
    parent
}

/// Tells whether `thief` could steal one.
fn run_one_branch(thief: &Worker) -> bool {
    run(
        thief,
        thief.steal(Priority::Normal, Theft::Urgent, Moment::PAST),
    )
}

fn run(thief: &Worker, stolen: Option<Runnable>) -> bool {
    let Some(branch) = stolen else {
        return false;
    };
    // SAFETY: the runnable is used up here.
    unsafe { branch.run(None) };
    thief.end(branch);
    true
}

/// Races the owner of so many forks, who may `prepare` each and then pops them, with a thief who runs
/// one branch if it can steal it.
fn race<const FORKS: usize>(
    preemptions: usize,
    endings: &'static [[Ran; FORKS]],
    raids: bool,
    prepare: fn(&Worker),
) {
    model::check_endings_on_large_stack(preemptions, endings, move || {
        let (pool, [owner, thief]) = pool();
        let _parent = start_parent(&owner);
        let thief = loom::thread::spawn(move || {
            if raids {
                pool.remotes[0].forks.raid();
            }
            run_one_branch(&thief)
        });
        let frames = [(); FORKS].map(|()| (Frame::push(&owner.remote().forks), prepare(&owner)).0);
        let mut ran = std::array::from_fn(|newest| frames[FORKS - 1 - newest].pop(&owner));
        assert!(owner.remote().forks.is_empty() && !owner.remote().forks.has_offer());
        assert_eq!(
            thief.join().unwrap(),
            ran.iter().any(|ran| *ran != Ran::Here)
        );
        ran.reverse();
        ran
    });
}

const ANY_WAY: &[[Ran; 1]] = &[[Ran::Here], [Ran::Finished], [Ran::Joined]];
const OLDEST_ONLY: &[[Ran; 2]] = &[
    [Ran::Here, Ran::Here],
    [Ran::Finished, Ran::Here],
    [Ran::Joined, Ran::Here],
];

#[test]
fn an_offer_is_withdrawn_or_stolen() {
    race(3, ANY_WAY, false, Worker::share);
}

#[test]
fn an_offer_is_stolen_before_or_after_it_is_published() {
    race(3, ANY_WAY, false, |owner| {
        owner.share();
        owner.publish_all(owner.current());
    });
}

#[test]
fn the_oldest_offer_is_stolen_while_newer_ones_come_and_go() {
    race(3, OLDEST_ONLY, false, |owner| {
        owner.keep_sharing();
        owner.share();
    });
}

#[test]
fn a_raid_gets_the_oldest_fork_and_none_that_was_popped() {
    race(3, OLDEST_ONLY, true, |_| ());
}

#[test]
fn a_fork_is_offered_by_its_owner_or_by_a_raider() {
    race(3, ANY_WAY, true, Worker::share);
}

#[test]
fn concurrent_raids_share_one_barrier() {
    model::check_endings_on_large_stack(3, &[1], || {
        let (pool, [owner, _]) = pool();
        let _parent = start_parent(&owner);
        let frame = Frame::push(&owner.remote().forks);
        HEAVY_COUNT.set(0);
        let raider = model::spawn(&pool, |pool| pool.remotes[0].forks.raid());
        pool.remotes[0].forks.raid();
        raider.join().unwrap();
        assert!(owner.remote().forks.has_offer());
        frame.pop(&owner);
        HEAVY_COUNT.get()
    });
}

#[test]
fn a_pop_sees_the_offer_of_a_raid_that_another_raid_has_followed() {
    model::check_endings_on_large_stack(3, &[Ran::Here], || {
        let (pool, [owner, _]) = pool();
        let _parent = start_parent(&owner);
        let frame = Frame::push(&owner.remote().forks);
        let raiders = [(); 2].map(|()| model::spawn(&pool, |pool| pool.remotes[0].forks.raid()));
        let ran = frame.pop(&owner);
        for raider in raiders {
            raider.join().unwrap();
        }
        assert!(!owner.remote().forks.has_offer());
        ran
    });
}

#[test]
fn a_request_that_follows_the_theft_of_the_last_offer_is_kept() {
    model::check_endings_on_large_stack(3, &[false, true], || {
        let (_pool, [owner, thief]) = pool();
        let _parent = start_parent(&owner);
        (1..OFFERS_PER_REQUEST).for_each(|_| assert!(!owner.sharing.credit.spend(|| true)));
        let thief = loom::thread::spawn(move || {
            let has_stolen = run_one_branch(&thief);
            thief.ask_all_for_branches();
            has_stolen
        });
        let frame = Frame::push(&owner.remote().forks);
        owner.share();
        let has_stolen = thief.join().unwrap();
        assert!(!has_stolen || owner.requests().has(Requests::SHARE));
        frame.pop(&owner);
        has_stolen
    });
}

#[test]
fn a_worker_that_offers_as_it_is_struck_off_stays_on_the_roster() {
    model::check_endings_on_large_stack(3, &[false, true], || {
        let (pool, [owner, thief]) = pool();
        let _parent = start_parent(&owner);
        let thief = loom::thread::spawn(move || run(&thief, thief.steal_any(Moment::PAST)));
        let frame = Frame::push(&owner.remote().forks);
        owner.share();
        let has_stolen = thief.join().unwrap();
        assert!(has_stolen || pool.offers(Priority::Normal, true));
        frame.pop(&owner);
        has_stolen
    });
}
