//! Thread-specific values.

use std::ffi::{c_uint, c_void};
use std::ptr;

use crate::base::{Out, Status};
use crate::boundary::Caller;
use crate::state::keys::{self, Destructor, Value, version_of};

pub(crate) fn create(_: &mut Caller, key: Out<c_uint>, destructor: Option<Destructor>) -> Status {
    key.write(keys::create(destructor)?);
    Ok(())
}

pub(crate) fn delete(_: &mut Caller, key: c_uint) -> Status {
    keys::delete(key)
}

pub(crate) fn set(caller: &mut Caller, key: c_uint, pointer: *mut c_void) -> Status {
    let key = key as usize;
    let version = version_of(key)?;
    let mut values = caller.slot.own.values.borrow_mut();
    if values.len() <= key {
        values.resize(key + 1, Value::default());
    }
    values[key] = Value { version, pointer };
    Ok(())
}

#[inline]
pub(crate) fn get(caller: &mut Caller, key: c_uint) -> *mut c_void {
    let values = caller.slot.own.values.borrow();
    let value = values.get(key as usize);
    value
        .filter(|value| version_of(key as usize) == Ok(value.version))
        .map_or(ptr::null_mut(), |value| value.pointer)
}
