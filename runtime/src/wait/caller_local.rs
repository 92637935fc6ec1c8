//! The state that a plain OS thread keeps from its first parallel call until it ends.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use crate::fiber::CallerStack;
use crate::scheduler::{Caller, Pool, context};

pub(super) struct Local {
    pub(super) caller: Caller,
    pub(super) stack: CallerStack,
}

thread_local! {
    static LOCAL: Cell<*const Local> = const { Cell::new(ptr::null()) };
    static OWNER: Owner = const { Owner };
}

/// Frees the thread's `Local` as the thread ends.
struct Owner;

impl Drop for Owner {
    fn drop(&mut self) {
        // `process::exit` runs this inside a call too, whose forks other threads are still using.
        if !context::is_caller() && !LOCAL.get().is_null() {
            // SAFETY: `create_local` made it from a box, and no call is using it.
            drop(unsafe { Box::from_raw(LOCAL.replace(ptr::null()).cast_mut()) });
        }
    }
}

/// The calling OS thread's state, if it has ever run a call. The result must not outlive the runtime call.
#[inline]
pub(super) fn get_local<'call>() -> Option<&'call Local> {
    // SAFETY: it is freed only as the thread ends, between calls.
    unsafe { LOCAL.get().as_ref() }
}

/// Returns `None` if the thread is ending, or the pool has no room for it.
#[cold]
pub(super) fn create_local<'call>(pool: &'static Arc<Pool>) -> Option<&'call Local> {
    pool.assert_has_workers();
    OWNER.try_with(|_| ()).ok()?;
    let caller: Caller = Caller::new(pool)?;
    let stack: CallerStack =
        CallerStack::new(pool.config.stack_size, pool.config.is_stack_size_explicit);
    LOCAL.set(Box::into_raw(Box::new(Local { caller, stack })));
    get_local()
}

/// The calling OS thread, if it has ever run a call of a pool that still has workers.
pub(super) fn get_past_caller<'call>() -> Option<&'call Caller> {
    get_local()
        .map(|local| &local.caller)
        .filter(|caller| !caller.get_pool().is_orphaned())
}

/// The calling OS thread, if it is inside a call. The result must not outlive the runtime call.
#[inline]
pub(crate) fn get_caller<'call>() -> Option<&'call Caller> {
    context::is_caller().then(get_past_caller)?
}
