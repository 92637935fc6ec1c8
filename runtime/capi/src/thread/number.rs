//! Small numbers for threads, and the listing that shows them.

use std::collections::BTreeMap;
use std::ffi::c_uint;

use runtime::{ThreadInfo, ThreadState};

use super::pin::Stream;
use crate::base::{Errno, Out, Status, require};
use crate::boundary::Caller;
use crate::library::library;
use crate::state::{Handle, Slot, numbers};

pub(crate) fn number(_: &mut Caller, handle: Handle, number: Out<c_uint>) -> Status {
    number.write(Slot::find(handle)?.number()?);
    Ok(())
}

pub(crate) fn find(_: &mut Caller, number: c_uint, handle: Out<Handle>) -> Status {
    handle.write(numbers::find(number)?);
    Ok(())
}

/// Prints every live thread: the ready ones in their order, and who waits for each.
pub(crate) fn dump(caller: &mut Caller, stream: Stream) -> Status {
    let dump = library().pool.dump();
    let numbers: BTreeMap<_, c_uint> = Slot::all()
        .filter_map(|slot| {
            let mut locked = slot.lock();
            Some((locked.thread().ok()?.id(), locked.number().ok()?))
        })
        .collect();
    let number = |thread: &ThreadInfo| numbers.get(&thread.id()).copied().unwrap_or(0);
    let mut waiters: BTreeMap<_, Vec<String>> = BTreeMap::new();
    for thread in dump.threads() {
        if let Some(holder) = thread.holder() {
            let waiter = number(thread).to_string();
            waiters.entry(holder).or_default().push(waiter);
        }
    }
    let in_state = |state: ThreadState| {
        let threads = dump.threads().iter();
        threads.filter(|thread| thread.state() == state).collect()
    };
    let mut sleeping = dump.sleepers();
    sleeping.retain(|thread| thread.state() == ThreadState::Sleeping);
    let mut text = String::new();
    for (title, threads) in [
        ("running", in_state(ThreadState::Running)),
        ("ready", dump.ready()),
        ("waiting", in_state(ThreadState::Waiting)),
        ("sleeping", sleeping),
    ] {
        let none = if threads.is_empty() { " none" } else { "" };
        text += &format!("{title}:{none}\n");
        for thread in threads {
            text += &format!("  thread {}", number(thread));
            if let (ThreadState::Waiting, Some(what)) = (thread.state(), thread.waits_for()) {
                text += &format!(", for {what}");
            }
            if let Some(left) = thread.wakes_in() {
                text += &format!(", wakes in {left:.1?}");
            }
            if let Some(waiters) = waiters.get(&thread.id()) {
                text += &format!(", awaited by {}", waiters.join(" "));
            }
            text.push('\n');
        }
    }
    // SAFETY: the text is valid for its length, and the stream is open.
    let write = || unsafe { libc::fwrite(text.as_ptr().cast(), 1, text.len(), stream.as_ptr()) };
    require(caller.outside(write) == text.len(), Errno(libc::EIO))
}
