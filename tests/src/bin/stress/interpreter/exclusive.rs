//! Blocks that keep their kernel thread, and the check that nobody else runs on it.

use std::cell::Cell;
use std::time::Duration;

use greenfork::thread::{self, ThreadId};
use greenfork::{Thread, exclusive};
use greenfork_tests::OnDrop;

use super::{Context, is_on_worker};
use crate::program::Block;
use crate::verdict::check;

thread_local! {
    /// The thread that is inside `exclusive` on this kernel thread.
    static KEEPER: Cell<Option<ThreadId>> = const { Cell::new(None) };
}

/// Calls `body` inside `exclusive`, where [`check_no_intrusion`] fails for any other thread.
pub(super) fn keep(body: impl FnOnce()) {
    exclusive(|| {
        check_no_intrusion();
        let own = Some(thread::current().id());
        let outer = replace_keeper(own);
        let _leave = OnDrop::new(|| {
            let found = replace_keeper(outer);
            check!(found == own, "{own:?} left the kernel thread of {found:?}");
        });
        body();
    });
}

/// Calls `body`, which runs one thread on top of the caller if that is inside `exclusive`. That thread
/// calls the function given, to keep the kernel thread in the caller's place.
pub(super) fn with_stand_in(body: impl FnOnce(&(dyn Fn() + Sync))) {
    // A plain OS thread hands the work to the global runtime instead.
    let Some(own) = keeper().filter(|_| is_on_worker()) else {
        return body(&|| ());
    };
    let _back = OnDrop::new(|| _ = replace_keeper(Some(own)));
    body(&|| {
        let found: Option<ThreadId> = replace_keeper(Some(thread::current().id()));
        check!(found == Some(own), "{own}'s stand-in ran beside {found:?}");
    });
}

/// Checks that no other thread is keeping the caller's kernel thread.
pub(super) fn check_no_intrusion() {
    // A plain OS thread may run a branch that it waits for, on top of its wait.
    if let Some(keeper) = keeper().filter(|_| is_on_worker()) {
        let own = thread::current().id();
        check!(own == keeper, "{own} ran while {keeper} kept the worker");
    }
}

/// Runs `body` inside `exclusive` on a new thread, which stays there until it is cancelled.
pub(super) fn cancel_inside(context: &Context, body: &Block, delay: Duration) {
    let job = context.for_thread(true).job(body);
    let victim = greenfork::spawn(move || {
        keep(|| {
            let canceller = cancel_later(thread::current(), delay);
            let _join = OnDrop::new(|| canceller.join().unwrap());
            drop(job());
            // A shutdown would take a thread with no timer to be stalled.
            greenfork::sleep(Duration::from_secs(3600));
        });
    });
    let outcome = victim.join();
    check!(
        outcome.as_ref().is_err_and(|error| error.is_cancelled()),
        "a thread that was cancelled inside `exclusive` gave {outcome:?}"
    );
}

// The functions below use thread-locals, so migration forbids inlining them.

/// It takes a plain OS thread, since any green one might need the worker that `victim` keeps.
#[inline(never)]
fn cancel_later(victim: Thread, delay: Duration) -> std::thread::JoinHandle<()> {
    std::thread::spawn(move || {
        std::thread::sleep(delay);
        victim.cancel();
    })
}

#[inline(never)]
fn keeper() -> Option<ThreadId> {
    KEEPER.get()
}

#[inline(never)]
fn replace_keeper(keeper: Option<ThreadId>) -> Option<ThreadId> {
    KEEPER.replace(keeper)
}
