//! The calls of `<threads.h>`, whose types are those of POSIX under other names.

use std::ffi::{c_int, c_uint, c_void};
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::AtomicU32;

use libc::timespec;

use super::convention::{Parameter, returning_outcome, serve};
use super::dispatch::Way::WithoutWorker;
use super::dispatch::{dispatch, standard};
use super::native::{gf_getspecific, gf_mutex_lock, gf_mutex_unlock, gf_nanosleep, gf_yield};
use crate::base::{Errno, Out, Status};
use crate::boundary::{Caller, Entry, enter};
use crate::state::Handle;
use crate::state::keys::Destructor;
use crate::sync::attr::Attribute;
use crate::sync::cond::{self, Cond};
use crate::sync::mutex::{self, Mutex};
use crate::sync::once::gf_once;
use crate::thread::create::{self, Routine, gf_self};
use crate::thread::interrupt::sleeps_in_kernel;
use crate::thread::{cleanup, end, key};

const THRD_ERROR: c_int = 2;
const MTX_RECURSIVE: c_int = 1;

/// The routine returns an `int`, which is the low half of the same register.
fn create(
    caller: &mut Caller,
    handle: Out<Handle>,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> Status {
    create::create(caller, handle, None, routine, argument)
}

fn join(caller: &mut Caller, handle: Handle, result: Option<Out<c_int>>) -> Status {
    let mut word = MaybeUninit::new(ptr::null_mut());
    end::join(caller, handle, Some(&mut word))?;
    if let Some(result) = result {
        // SAFETY: it was initialised above.
        result.write(unsafe { word.assume_init() }.addr() as c_int);
    }
    Ok(())
}

fn init_mutex(caller: &mut Caller, mutex: Out<Mutex>, kind: c_int) -> Status {
    mutex::init(
        caller,
        mutex,
        (kind & MTX_RECURSIVE != 0).then_some(&Attribute::RECURSIVE),
    )
}

dispatch! {
    thrd_current() -> Handle => gf_self();
    thrd_exit(result: c_int) -> () => cleanup::exit(ptr::without_provenance_mut(result as usize), false);
    thrd_yield() -> () => _ = gf_yield();
    thrd_sleep(time: &timespec, left: *mut c_void) -> c_int, unless WithoutWorker.when(sleeps_in_kernel())
        => if gf_nanosleep(time) == 0 { 0 } else { -THRD_ERROR };
    call_once(flag: &AtomicU32, routine: Option<unsafe extern "C-unwind" fn()>) -> () => _ = gf_once(flag, routine);
    tss_get(key: c_uint) -> *mut c_void => gf_getspecific(key);
    mtx_lock(mutex: &Mutex) -> c_int => if gf_mutex_lock(mutex) == 0 { 0 } else { THRD_ERROR };
    mtx_unlock(mutex: &Mutex) -> c_int => if gf_mutex_unlock(mutex) == 0 { 0 } else { THRD_ERROR };
}

standard! { returning_outcome, Checkpoint:
    thrd_create(handle: Out<Handle>, routine: Option<Routine>, argument: *mut c_void) = create;
    thrd_detach(handle: Handle) = end::detach;
    tss_create(key: Out<c_uint>, destructor: Option<Destructor>) = key::create;
    tss_delete(key: c_uint) = key::delete;
    tss_set(key: c_uint, value: *mut c_void) = key::set;
    mtx_trylock(mutex: &Mutex) = mutex::try_lock;
}

standard! { returning_outcome, Wait:
    thrd_join(handle: Handle, result: Option<Out<c_int>>) = join;
    mtx_timedlock(mutex: &Mutex, time: &timespec) = mutex::timed_lock;
    cnd_wait(cond: &Cond, mutex: &Mutex) = cond::wait;
    cnd_timedwait(cond: &Cond, mutex: &Mutex, time: &timespec) = cond::timed_wait;
}

standard! { returning_outcome, Direct:
    mtx_init(mutex: Out<Mutex>, kind: c_int) = init_mutex;
    mtx_destroy(mutex: &Mutex) = mutex::destroy;
    cnd_init(cond: Out<Cond>) = |caller, cond| cond::init(caller, cond, None);
    cnd_destroy(cond: &Cond) = cond::destroy;
    cnd_signal(cond: &Cond) = cond::signal;
    cnd_broadcast(cond: &Cond) = cond::broadcast;
}
