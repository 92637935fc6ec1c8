//! Where a record keeps what a backtrace or a debugger needs. They read its bytes, and not its fields.

use std::mem::offset_of;

use super::registry::Registration;
use super::{Kind, Life, Record, Status, life, parker};
use crate::fiber::Fiber;

/// Offsets in a record.
pub(crate) struct Layout;

impl Layout {
    pub(crate) const ID: usize = offset_of!(Record, status) + Status::ID_AT;
    pub(crate) const RUNS_UNDER: usize = offset_of!(Record, status) + Status::RUNS_UNDER_AT;
    pub(crate) const COROUTINE: usize = offset_of!(Record, fiber) + Fiber::COROUTINE_AT;
    pub(crate) const COROUTINE_SIZE: usize = Fiber::COROUTINE_SIZE;
    pub(crate) const YIELDER: usize = offset_of!(Record, fiber) + Fiber::YIELDER_AT;
    pub(crate) const STACK_SIZE: usize = offset_of!(Record, stack_size);
    pub(crate) const LEFT_AT: usize = offset_of!(Record, left_at);

    /// These and more, with the masks of the flags that are at some of them.
    pub(crate) fn by_name() -> impl Iterator<Item = (&'static str, usize)> {
        let status = Status::OFFSETS.map(|(name, at)| (name, offset_of!(Record, status) + at));
        status.into_iter().chain([
            ("coroutine", Self::COROUTINE),
            ("coroutine_size", Self::COROUTINE_SIZE),
            ("yielder", Self::YIELDER),
            ("stack_size", Self::STACK_SIZE),
            ("left_at", Self::LEFT_AT),
            ("name", offset_of!(Record, name)),
            (
                "next",
                offset_of!(Record, registration) + Registration::NEXT_AT,
            ),
            ("life", offset_of!(Record, life) + Life::STATE_AT),
            ("parker", offset_of!(Record, parker)),
            ("STARTED", life::STARTED),
            ("DONE", life::DONE),
            ("PARKED", parker::PARKED as usize),
            ("BRANCH", Kind::Branch as usize),
        ])
    }
}
