//! Spawning threads, cancelling them, and claiming their results.

use std::mem;

use greenfork::{JoinError, JoinHandle, Scope, ScopedJoinHandle, Thread, thread};
use greenfork_tests::{Counter, OnDrop};

use super::{Context, NUDGE};
use crate::ledger::Ticket;
use crate::program::{Child, Claim, Doom, Family, Fate};
use crate::verdict::{Planned, check, fail};

enum Handle<'scope> {
    Free(JoinHandle<Ticket>),
    Scoped(ScopedJoinHandle<'scope, Ticket>),
}

type Forgotten = Vec<ScopedJoinHandle<'static, Ticket>>;

pub(super) fn run(context: &Context, family: &Family) {
    let (ended, mut forgotten) = (Counter::new(), Forgotten::new());
    if !family.is_scoped {
        return raise(context, family, None, &ended, &mut forgotten);
    }
    let _check = OnDrop::new(|| {
        check!(
            ended.get() == family.children.len(),
            "a thread outlived its scope"
        );
    });
    greenfork::scope(|scope| raise(context, family, Some(scope), &ended, &mut forgotten));
}

fn raise<'scope>(
    context: &Context,
    family: &Family,
    scope: Option<&'scope Scope<'scope, '_>>,
    ended: &Counter,
    forgotten: &mut Forgotten,
) {
    let may_be_cancelled =
        |child: &Child| child.is_cancelled || family.is_scoped && context.may_be_cancelled;
    let handles: Vec<_> = (family.children.iter())
        .map(|child| {
            let context = context.for_thread(may_be_cancelled(child));
            spawn(context, child, scope, ended.clone())
        })
        .collect();
    {
        // Those that linger must be cancelled even if this thread unwinds.
        let _cancel = OnDrop::new(|| {
            for (child, handle) in family.children.iter().zip(&handles) {
                handle.thread().signal(NUDGE);
                if child.is_cancelled {
                    handle.thread().cancel();
                }
            }
        });
        context.run(&family.meanwhile);
    }
    for (child, handle) in family.children.iter().zip(handles) {
        if let Some(outcome) = claim(handle, child.claim, forgotten) {
            check_outcome(child.fate, may_be_cancelled(child), outcome);
        }
    }
}

fn spawn<'scope>(
    context: Context,
    child: &Child,
    scope: Option<&'scope Scope<'scope, '_>>,
    ended: Counter,
) -> Handle<'scope> {
    let mut builder = thread::Builder::new();
    if let Some(name) = &child.name {
        builder = builder.name(name);
    }
    if let Some(bytes) = child.stack_size {
        builder = builder.stack_size(bytes);
    }
    if let Some(priority) = child.priority {
        builder = builder.priority(priority);
    }
    let (fate, name, priority) = (child.fate, child.name.clone(), child.priority);
    let job = context
        .doomed(matches!(fate, Fate::Unwinds(_)))
        .job(&child.body);
    let end = OnDrop::new(move || {
        ended.increment();
    });
    let body = move || {
        let (_end, current) = (end, thread::current());
        check!(
            current.name() == name.as_deref()
                && priority.is_none_or(|priority| priority == current.priority()),
            "{current:?} was spawned as {name:?}, {priority:?}"
        );
        let ticket = job();
        if fate == Fate::Lingers {
            loop {
                thread::park();
            }
        }
        ticket
    };
    match scope {
        Some(scope) => Handle::Scoped(builder.spawn_scoped(scope, body).unwrap()),
        None => Handle::Free(builder.spawn(body).unwrap()),
    }
}

fn claim(
    handle: Handle<'_>,
    claim: Claim,
    forgotten: &mut Forgotten,
) -> Option<Result<Ticket, JoinError>> {
    if let Claim::Waiters(count) = claim {
        let thread = handle.thread();
        greenfork::scope(|scope| {
            for _ in 0..count {
                scope.spawn(|| {
                    thread.wait().unwrap();
                    check!(thread.is_finished(), "a wait for {thread:?} ended early");
                });
            }
        });
    }
    match (handle, claim) {
        (_, Claim::Detach) => None,
        (Handle::Scoped(handle), Claim::Forget) => {
            // To the scope this is `mem::forget`, which would upset the count of leaks.
            // SAFETY: only the lifetime changes. The handle is only dropped, and refers to nothing
            // but its thread's record, which it keeps alive, and a result that borrows nothing.
            forgotten.push(unsafe {
                mem::transmute::<ScopedJoinHandle<'_, Ticket>, ScopedJoinHandle<'static, Ticket>>(
                    handle,
                )
            });
            None
        }
        (Handle::Free(handle), Claim::Await) => Some(greenfork::block_on(handle)),
        (Handle::Free(handle), _) => Some(handle.join()),
        (Handle::Scoped(handle), _) => Some(handle.join()),
    }
}

fn check_outcome(fate: Fate, may_be_cancelled: bool, outcome: Result<Ticket, JoinError>) {
    match (fate, outcome) {
        (Fate::Returns | Fate::Unwinds(Doom::Exit), Ok(_)) => {}
        (_, Err(error)) if error.is_cancelled() && may_be_cancelled => {}
        (Fate::Unwinds(Doom::Panic), Err(error)) if error.is_panic() => {
            check!(
                error.into_panic().is::<Planned>(),
                "a panic's payload was replaced"
            );
        }
        (_, outcome) => fail(format_args!("a thread that {fate:?} gave {outcome:?}")),
    }
}

impl Handle<'_> {
    fn thread(&self) -> &Thread {
        match self {
            Self::Free(handle) => handle.thread(),
            Self::Scoped(handle) => handle.thread(),
        }
    }
}
