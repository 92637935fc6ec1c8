//! Forking two closures.

use std::marker::PhantomData;

use greenfork::internals::rayon as runtime;

use crate::registry::Registry;

/// Runs two closures, in parallel if a worker is free, and returns both results.
///
/// ```
/// let (sum, product) = rayon_core::join(|| 6 + 7, || 6 * 7);
/// assert_eq!((sum, product), (13, 42));
/// ```
///
/// # Panics
///
/// Both closures run in any case. If either panics, so does `join`, preferring the panic of `oper_a`.
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    join_context(ignoring_context(oper_a), ignoring_context(oper_b))
}

/// Outside `join`, so that each closure's type does not depend on the other's.
#[inline(always)]
fn ignoring_context<R>(op: impl FnOnce() -> R) -> impl FnOnce(FnContext) -> R {
    move |_| op()
}

/// As [`join`], and tells each closure whether it has left the caller's thread.
#[inline]
pub fn join_context<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
    RA: Send,
    RB: Send,
{
    runtime::join(with_context(oper_a), with_context(oper_b), install)
}

#[inline(always)]
fn with_context<R>(op: impl FnOnce(FnContext) -> R) -> impl FnOnce(bool) -> R {
    move |migrated| op(FnContext::new(migrated))
}

fn install(op: &mut (dyn FnMut() + Send)) {
    Registry::current().install(op);
}

/// What [`join_context`] tells a closure.
#[derive(Debug)]
pub struct FnContext {
    migrated: bool,
    /// It is true only of the thread that it was given to.
    confined: PhantomData<*mut ()>,
}

impl FnContext {
    #[inline(always)]
    fn new(migrated: bool) -> Self {
        Self {
            migrated,
            confined: PhantomData,
        }
    }

    /// Whether the closure runs on another thread than the one that called `join_context`.
    #[inline]
    pub fn migrated(&self) -> bool {
        self.migrated
    }
}
