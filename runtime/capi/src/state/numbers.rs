//! The table of small thread numbers.
//!
//! A thread gets one only when asked, so that creating and joining take no process-wide lock.

use std::collections::BTreeMap;
use std::ffi::c_uint;
use std::sync::Mutex;

use super::Handle;
use crate::base::{Errno, lock, require};

struct Numbers {
    last: c_uint,
    handles: BTreeMap<c_uint, Handle>,
}

/// It is taken after a slot's lock, never before.
static NUMBERS: Mutex<Numbers> = Mutex::new(Numbers {
    last: 0,
    handles: BTreeMap::new(),
});

pub(super) fn assign(handle: Handle) -> Result<c_uint, Errno> {
    let mut numbers = lock(&NUMBERS);
    let number = numbers.last.checked_add(1).ok_or(Errno::AGAIN)?;
    numbers.last = number;
    numbers.handles.insert(number, handle);
    Ok(number)
}

pub(super) fn retire(number: c_uint) {
    lock(&NUMBERS).handles.remove(&number);
}

pub(crate) fn find(number: c_uint) -> Result<Handle, Errno> {
    let numbers = lock(&NUMBERS);
    require((1..=numbers.last).contains(&number), Errno::INVALID)?;
    let handle = numbers.handles.get(&number);
    handle.copied().ok_or(Errno::NO_SUCH_THREAD)
}
