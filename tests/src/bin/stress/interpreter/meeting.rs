//! Starts the parties to a meeting, and waits for them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use greenfork::sync::Barrier;
use greenfork::{JoinError, Thread};

use super::{Context, channels, on_os_thread, relay};
use crate::ledger;
use crate::program::{Meeting, Party, Protocol, Venue};
use crate::verdict::check;

/// One party's side of a protocol. Dropping it, started or not, releases the other parties.
pub(super) type Role = Box<dyn FnOnce(&Actor) + Send>;

type Job = Box<dyn FnOnce() + Send>;

/// A party, as its role sees it.
pub(super) struct Actor {
    context: Context,
    pub(super) party: Party,
    pub(super) rounds: usize,
}

impl Actor {
    /// What the party does in each round, apart from the protocol.
    pub(super) fn interlude(&self, round: usize) {
        ledger::count_operation();
        self.party.pause.take();
        if round == self.rounds / 2 {
            self.context.run(&self.party.aside);
        }
    }
}

pub(super) fn run(context: &Context, meeting: &Meeting) {
    let is_tied = matches!(meeting.venue, Venue::Branches | Venue::Scope);
    let may_be_cancelled = meeting.victim.is_some() || is_tied && context.may_be_cancelled;
    let count = meeting.parties.len();
    let roles = match &meeting.protocol {
        Protocol::Relay(baton) => relay::roles(*baton, count, may_be_cancelled),
        Protocol::Barrier => barrier_roles(count),
        Protocol::Channels {
            producers,
            capacities,
            are_work_queues,
        } => channels::roles(
            *producers,
            count,
            capacities,
            *are_work_queues,
            may_be_cancelled,
        ),
    };
    let cast = |(role, party): (Role, &Party)| -> Job {
        let actor = Actor {
            context: context.for_thread(may_be_cancelled),
            party: party.clone(),
            rounds: meeting.rounds,
        };
        let ticket = actor.context.ticket();
        Box::new(move || {
            ticket.punch();
            role(&actor);
        })
    };
    let jobs: Vec<_> = roles.into_iter().zip(&meeting.parties).map(cast).collect();

    let strike = |threads: Vec<&Thread>| {
        if let Some((victim, pause)) = meeting.victim {
            pause.take();
            threads[victim % threads.len()].cancel();
        }
    };
    let check_outcome = |outcome: Result<(), JoinError>| {
        if let Err(error) = outcome {
            check!(error.is_cancelled() && may_be_cancelled, "{error}");
        }
    };
    match meeting.venue {
        Venue::Branches => fork(jobs),
        Venue::Scope => greenfork::scope(|scope| {
            let handles: Vec<_> = jobs.into_iter().map(|job| scope.spawn(job)).collect();
            strike(handles.iter().map(|handle| handle.thread()).collect());
            (handles.into_iter()).for_each(|handle| check_outcome(handle.join()));
        }),
        Venue::Threads | Venue::Scattered => {
            let (mut handles, mut outsiders) = (Vec::new(), Vec::new());
            for (index, job) in jobs.into_iter().enumerate() {
                match (meeting.venue, index % 3) {
                    (Venue::Scattered, 1) => outsiders.push(on_os_thread(job)),
                    (Venue::Scattered, 2) => {
                        handles.push(context.world.second_runtime().spawn(job));
                    }
                    _ => handles.push(greenfork::spawn(job)),
                }
            }
            strike(handles.iter().map(|handle| handle.thread()).collect());
            (handles.into_iter()).for_each(|handle| check_outcome(handle.join()));
            outsiders.iter().for_each(|end| end.recv().unwrap());
        }
    }
}

/// Runs the jobs as the leaves of nested joins.
fn fork(mut jobs: Vec<Job>) {
    if jobs.len() <= 1 {
        return jobs.into_iter().for_each(|job| job());
    }
    let right = jobs.split_off(jobs.len() / 2);
    greenfork::join(|| fork(jobs), || fork(right));
}

fn barrier_roles(count: usize) -> Vec<Role> {
    let shared = Arc::new((
        Barrier::new(count),
        AtomicUsize::new(0),
        AtomicUsize::new(0),
    ));
    let role = |_| -> Role {
        let shared = shared.clone();
        Box::new(move |actor| {
            let (barrier, arrivals, leaders) = &*shared;
            for round in 0..actor.rounds {
                actor.interlude(round);
                arrivals.fetch_add(1, Relaxed);
                if barrier.wait().is_leader() {
                    let earlier = leaders.fetch_add(1, Relaxed);
                    check!(earlier == round, "{round} rounds had {earlier} leaders");
                }
                check!(
                    arrivals.load(Relaxed) >= (round + 1) * count,
                    "a barrier opened early"
                );
            }
        })
    };
    (0..count).map(role).collect()
}
