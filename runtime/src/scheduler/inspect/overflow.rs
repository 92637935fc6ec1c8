//! Naming the thread that has overflowed its stack.

use std::fmt::{Arguments, Write};

use crate::fiber::{CallerStack, StackSize};
use crate::task::Record;

/// Describes the overflow if `address` is in the guard of the running thread's stack, and tells
/// whether it is. It neither allocates nor locks, so the handler of a fault may call it.
///
/// # Safety
/// `current` is the running thread of the caller's worker, whose threads stand still meanwhile.
pub(crate) unsafe fn describe_overflow(
    current: &Record,
    address: usize,
    report: &mut dyn Write,
) -> bool {
    // SAFETY: the caller's promise. A joiner's stack is in use for a moment after its child is current.
    let joiner = unsafe { current.status.runs_under().as_ref() };
    // SAFETY: as above.
    let mut stacks = [Some(current), joiner]
        .into_iter()
        .filter_map(|thread| Some((thread?, unsafe { thread?.fiber.stack() }?)));
    let Some((thread, stack)) = stacks.find(|(_, stack)| stack.guard().contains(&address)) else {
        return false;
    };
    let name: &str = thread.name().unwrap_or("<unnamed>");
    write_report(
        format_args!("green thread '{name}' (id {})", thread.id()),
        stack.size(),
        report,
    );
    true
}

/// The same for a plain OS thread that runs a parallel call on one of the runtime's stacks.
pub(crate) fn describe_caller_overflow(address: usize, report: &mut dyn Write) -> bool {
    CallerStack::get_overflowed_size(address)
        .map(|size| {
            write_report(
                format_args!("a parallel call on an OS thread"),
                size,
                report,
            )
        })
        .is_some()
}

fn write_report(subject: Arguments<'_>, size: StackSize, report: &mut dyn Write) {
    // A report that is cut short is still worth printing.
    let _ = writeln!(
        report,
        "\n{subject} has overflowed its stack of {} KiB ({} bytes); \
         raise `stack_size` if the recursion is meant to go this deep",
        size.bytes() / 1024,
        size.bytes(),
    );
}
