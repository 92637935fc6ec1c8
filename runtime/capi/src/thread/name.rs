//! The names of threads.

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;

use crate::base::{Errno, Status, require};
use crate::boundary::Caller;
use crate::library::library;
use crate::state::{Handle, Slot};

/// Text that ends in a zero byte, or room for it.
pub(crate) type Text = NonNull<c_char>;
/// The kernel's limit, with that byte.
const ROOM: usize = 16;

pub(crate) fn set(caller: &mut Caller, handle: Handle, name: Text) -> Status {
    // SAFETY: the program gave a C string.
    let text = unsafe { CStr::from_ptr(name.as_ptr()) }.to_bytes();
    require(text.len() < ROOM, Errno::RANGE)?;
    let mut padded = [0; ROOM];
    padded[..text.len()].copy_from_slice(text);
    Slot::find(handle)?.state.name = Some(padded);
    // The name of `main` is the one that tools show for the process.
    if handle == caller.slot.own.handle.get() && caller.slot.own.is_main.get() {
        // SAFETY: the starter is the first kernel thread, which never ends.
        unsafe { libc::pthread_setname_np(library().starter, name.as_ptr()) };
    }
    Ok(())
}

/// A thread that has not been named has the name of the process.
pub(crate) fn get(_: &mut Caller, handle: Handle, name: Text, room: usize) -> Status {
    require(room >= ROOM, Errno::RANGE)?;
    let given = Slot::find(handle)?.state.name;
    let text = given.unwrap_or_else(name_of_process);
    // SAFETY: the program gave that much room.
    unsafe { name.cast().write(text) };
    Ok(())
}

fn name_of_process() -> [u8; ROOM] {
    let (line, mut padded) = (
        std::fs::read("/proc/self/comm").unwrap_or_default(),
        [0; ROOM],
    );
    let text = line.strip_suffix(b"\n").unwrap_or(&line);
    padded
        .iter_mut()
        .zip(text)
        .take(ROOM - 1)
        .for_each(|(to, from)| *to = *from);
    padded
}
