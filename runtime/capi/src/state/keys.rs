//! The table of keys for thread-specific values.
//!
//! A key's version is odd while it exists, and a value counts only if it was stored under the current
//! version. So deleting a key need not visit any thread.

use std::ffi::{c_uint, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::base::{Errno, Status, lock};

const MOST_KEYS: usize = 1024;

pub(crate) type Destructor = unsafe extern "C" fn(*mut c_void);

struct Keys {
    /// One for each key that has ever existed.
    destructors: Vec<Option<Destructor>>,
    deleted: Vec<usize>,
}

/// They change only under the lock of [`KEYS`].
static VERSIONS: [AtomicU64; MOST_KEYS] = [const { AtomicU64::new(0) }; _];
static KEYS: Mutex<Keys> = Mutex::new(Keys {
    destructors: Vec::new(),
    deleted: Vec::new(),
});

/// One thread's values, by key.
pub(super) type Values = Vec<Value>;

#[derive(Clone, Copy, Default)]
pub(crate) struct Value {
    pub(crate) version: u64,
    pub(crate) pointer: *mut c_void,
}

#[inline]
pub(crate) fn version_of(key: usize) -> Result<u64, Errno> {
    let version = VERSIONS
        .get(key)
        .map(|version| version.load(Ordering::Relaxed));
    version
        .filter(|version| version % 2 == 1)
        .ok_or(Errno::INVALID)
}

pub(crate) fn create(destructor: Option<Destructor>) -> Result<c_uint, Errno> {
    let mut keys = lock(&KEYS);
    let index = keys.deleted.pop().unwrap_or(keys.destructors.len());
    let version = VERSIONS.get(index).ok_or(Errno::AGAIN)?;
    match keys.destructors.get_mut(index) {
        Some(reused) => *reused = destructor,
        None => keys.destructors.push(destructor),
    }
    version.fetch_add(1, Ordering::Relaxed);
    Ok(index as c_uint)
}

pub(crate) fn delete(key: c_uint) -> Status {
    let (mut keys, key) = (lock(&KEYS), key as usize);
    version_of(key)?;
    VERSIONS[key].fetch_add(1, Ordering::Relaxed);
    keys.deleted.push(key);
    Ok(())
}

/// Takes the value of `key` out of `values`, if it is not null and has a destructor.
pub(crate) fn take_to_destroy(
    values: &mut Values,
    key: usize,
) -> Option<(Destructor, *mut c_void)> {
    let Value { version, pointer } = Some(values[key]).filter(|value| !value.pointer.is_null())?;
    let keys = lock(&KEYS);
    let destructor = keys.destructors[key].filter(|_| version_of(key) == Ok(version))?;
    values[key] = Value::default();
    Some((destructor, pointer))
}
