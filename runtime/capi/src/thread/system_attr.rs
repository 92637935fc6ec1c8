//! `pthread_attr_t`. glibc reads one that is in a `sigevent`, so only its functions access the fields.

use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};

use libc::pthread_attr_t;

use super::attr::Attributes;
use super::create::{self, Routine};
use crate::base::{Errno, Out, Status, require};
use crate::boundary::Caller;
use crate::library::library;
use crate::state::{Handle, JoinState, Slot};

pub(crate) type SystemAttributes = NonNull<pthread_attr_t>;
type Bytes = [u8; size_of::<pthread_attr_t>()];

/// Overwrites a destroyed object, so that its use is `EINVAL`.
const DESTROYED: Bytes = [u8::MAX; _];

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: SystemAttributes, state: &mut c_int) -> c_int;
}

fn check_result(error: c_int) -> Status {
    require(error == 0, Errno(error))
}

#[inline(always)]
pub(crate) fn is_live(attributes: SystemAttributes) -> bool {
    // SAFETY: the program passes an object that `init`, `describe_thread` or `destroy` has filled.
    unsafe { attributes.cast::<Bytes>().read() != DESTROYED }
}

pub(crate) fn init(_: &mut Caller, attributes: Out<pthread_attr_t>) -> Status {
    let attributes: *mut pthread_attr_t = attributes.as_mut_ptr();
    // SAFETY: `attributes` is writable, and is initialised before its stack size is set.
    unsafe {
        attributes.write_bytes(0, 1);
        check_result(libc::pthread_attr_init(attributes))?;
        check_result(libc::pthread_attr_setstacksize(
            attributes,
            library().stack.bytes(),
        ))
    }
}

pub(crate) fn destroy(_: &mut Caller, attributes: SystemAttributes) -> Status {
    require(is_live(attributes), Errno::INVALID)?;
    // SAFETY: `attributes` is live, and after the call its bytes have no meaning to glibc.
    unsafe {
        libc::pthread_attr_destroy(attributes.as_ptr());
        attributes.cast().write(DESTROYED);
    }
    Ok(())
}

#[inline(always)]
pub(crate) fn create_thread(
    caller: &mut Caller,
    handle: Out<Handle>,
    attributes: Option<SystemAttributes>,
    routine: Option<Routine>,
    argument: *mut c_void,
) -> Status {
    let mut native: Attributes = Attributes::default();
    if let Some(attributes) = attributes {
        require(is_live(attributes), Errno::INVALID)?;
        // SAFETY: `attributes` is live, and both results are writable.
        unsafe {
            pthread_attr_getdetachstate(attributes, &mut native.detach_state);
            libc::pthread_attr_getstacksize(attributes.as_ptr(), &mut native.stack_size);
        }
    }
    create::create(caller, handle, Some(&native), routine, argument)
}

/// Describes the caller. Another thread may have no stack yet.
pub(crate) fn describe_thread(
    caller: &mut Caller,
    handle: Handle,
    attributes: Out<pthread_attr_t>,
) -> Status {
    let is_detached: bool = Slot::find(handle)?.state.join == JoinState::Detached;
    require(handle == caller.slot.own.handle.get(), Errno::NOT_SUPPORTED)?;
    let result: *mut pthread_attr_t = attributes.as_mut_ptr();
    // SAFETY: each branch initialises `result` before it sets a field. The starter never ends if it is
    // `main`'s kernel thread. glibc only records the stack's address.
    unsafe {
        match caller.worker().and_then(|worker| worker.stack()) {
            Some([guard, stack]) => {
                let bytes: usize = match caller.slot.own.stack_size.get() {
                    0 => library().stack.bytes(),
                    requested => requested as usize,
                };
                init(caller, attributes)?;
                libc::pthread_attr_setguardsize(result, guard.len());
                let address: *mut c_void = ptr::with_exposed_provenance_mut(stack.end - bytes);
                check_result(libc::pthread_attr_setstack(result, address, bytes))?;
            }
            None if caller.slot.own.is_main.get() => {
                check_result(libc::pthread_getattr_np(library().starter, result))?
            }
            None => check_result(libc::pthread_getattr_np(libc::pthread_self(), result))?,
        }
        check_result(libc::pthread_attr_setdetachstate(
            result,
            is_detached.into(),
        ))
    }
}
