//! The POSIX calls that `greenfork/pthread.h` redirects.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicI32, AtomicU32};

use libc::{clockid_t, pthread_attr_t, timespec};

use super::convention::{Parameter, returning_error, serve, setting_errno};
use super::dispatch::Way::{Directly, WithoutWorker};
use super::dispatch::{dispatch, standard};
use super::native::*;
use crate::base::{Errno, Out};
use crate::boundary::{Entry, enter};
use crate::state::keys::Destructor;
use crate::state::{Handle, local};
use crate::sync::attr::{self as lock_attr, Attribute};
use crate::sync::barrier::Barrier;
use crate::sync::cond::Cond;
use crate::sync::mutex::Mutex;
use crate::sync::once::gf_once;
use crate::sync::rwlock::RwLock;
use crate::sync::semaphore::{self, Semaphore};
use crate::sync::shared::{self, is_shared};
use crate::sync::spin;
use crate::thread::cleanup::{self, STATE, TYPE};
use crate::thread::create::{Routine, gf_self};
use crate::thread::end::{self, Joined};
use crate::thread::interrupt::{interruptibly, sleeps_in_kernel, usleep_in_kernel};
use crate::thread::name::{self, Text};
use crate::thread::pin::{self, Stream};
use crate::thread::sleep::can_sleep_by;
use crate::thread::system_attr::{self, SystemAttributes};

/// As `dispatch`, for calls that are those of `greenfork.h` under other names.
macro_rules! rename {
    ($($name:ident($($parameter:ident: $type:ty),*) = $native:ident $(, unless $in_system:expr)?;)*) => {
        dispatch! {$(
            $name($($parameter: $type),*) -> c_int $(, unless $in_system)? => $native($($parameter),*);
        )*}
    };
}

rename! {
    pthread_join(handle: Handle, result: Joined) = gf_join;
    pthread_detach(handle: Handle) = gf_detach;
    pthread_once(control: &AtomicU32, routine: Option<unsafe extern "C-unwind" fn()>) = gf_once;
    pthread_key_create(key: Out<c_uint>, destructor: Option<Destructor>) = gf_key_create;
    pthread_key_delete(key: c_uint) = gf_key_delete;
    pthread_setspecific(key: c_uint, value: *mut c_void) = gf_setspecific;

    pthread_mutex_init(mutex: Out<Mutex>, attribute: Option<&Attribute>) = gf_mutex_init;
    pthread_mutex_destroy(mutex: &Mutex) = gf_mutex_destroy;
    pthread_mutex_lock(mutex: &Mutex) = gf_mutex_lock;
    pthread_mutex_trylock(mutex: &Mutex) = gf_mutex_trylock;
    pthread_mutex_timedlock(mutex: &Mutex, time: &timespec) = gf_mutex_timedlock;
    pthread_mutex_clocklock(mutex: &Mutex, clock: clockid_t, time: &timespec) = gf_mutex_clocklock;
    pthread_mutex_unlock(mutex: &Mutex) = gf_mutex_unlock;
    pthread_mutexattr_init(attribute: Out<Attribute>) = gf_mutexattr_init;
    pthread_mutexattr_destroy(attribute: &mut Attribute) = gf_mutexattr_destroy;
    pthread_mutexattr_settype(attribute: &mut Attribute, kind: c_int) = gf_mutexattr_settype;
    pthread_mutexattr_gettype(attribute: &Attribute, kind: Out<c_int>) = gf_mutexattr_gettype;

    pthread_cond_init(cond: Out<Cond>, attribute: Option<&Attribute>) = gf_cond_init;
    pthread_cond_destroy(cond: &Cond) = gf_cond_destroy;
    pthread_cond_wait(cond: &Cond, mutex: &Mutex) = gf_cond_wait;
    pthread_cond_timedwait(cond: &Cond, mutex: &Mutex, time: &timespec) = gf_cond_timedwait;
    pthread_cond_clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: &timespec) = gf_cond_clockwait;
    pthread_cond_signal(cond: &Cond) = gf_cond_signal;
    pthread_cond_broadcast(cond: &Cond) = gf_cond_broadcast;
    pthread_condattr_init(attribute: Out<Attribute>) = gf_condattr_init;
    pthread_condattr_destroy(attribute: &mut Attribute) = gf_condattr_destroy;
    pthread_condattr_setclock(attribute: &mut Attribute, clock: clockid_t) = gf_condattr_setclock;
    pthread_condattr_getclock(attribute: &Attribute, clock: Out<clockid_t>) = gf_condattr_getclock;

    pthread_rwlock_init(lock: Out<RwLock>, attribute: Option<&Attribute>) = gf_rwlock_init;
    pthread_rwlock_destroy(lock: &RwLock) = gf_rwlock_destroy;
    pthread_rwlock_rdlock(lock: &RwLock) = gf_rwlock_rdlock;
    pthread_rwlock_wrlock(lock: &RwLock) = gf_rwlock_wrlock;
    pthread_rwlock_tryrdlock(lock: &RwLock) = gf_rwlock_tryrdlock;
    pthread_rwlock_trywrlock(lock: &RwLock) = gf_rwlock_trywrlock;
    pthread_rwlock_timedrdlock(lock: &RwLock, time: &timespec) = gf_rwlock_timedrdlock;
    pthread_rwlock_timedwrlock(lock: &RwLock, time: &timespec) = gf_rwlock_timedwrlock;
    pthread_rwlock_clockrdlock(lock: &RwLock, clock: clockid_t, time: &timespec) = gf_rwlock_clockrdlock;
    pthread_rwlock_clockwrlock(lock: &RwLock, clock: clockid_t, time: &timespec) = gf_rwlock_clockwrlock;
    pthread_rwlock_unlock(lock: &RwLock) = gf_rwlock_unlock;
    pthread_rwlockattr_init(attribute: Out<Attribute>) = gf_mutexattr_init;
    pthread_rwlockattr_destroy(attribute: &mut Attribute) = gf_mutexattr_destroy;

    pthread_barrier_init(barrier: Out<Barrier>, attribute: Option<&Attribute>, parties: c_uint) = gf_barrier_init;
    pthread_barrier_destroy(barrier: &Barrier) = gf_barrier_destroy;
    pthread_barrier_wait(barrier: &Barrier) = gf_barrier_wait;
    pthread_barrierattr_init(attribute: Out<Attribute>) = gf_mutexattr_init;
    pthread_barrierattr_destroy(attribute: &mut Attribute) = gf_mutexattr_destroy;

    sem_post(semaphore: &Semaphore) = posix_sem_post, unless Directly.when(is_shared(semaphore));

    sched_yield() = gf_yield;
    sleep(seconds: c_uint) = gf_sleep, unless WithoutWorker.when(sleeps_in_kernel());
    nanosleep(time: &timespec, left: *mut c_void) = posix_nanosleep, unless WithoutWorker.when(sleeps_in_kernel());
    clock_nanosleep(clock: clockid_t, flags: c_int, time: &timespec, left: *mut c_void) = posix_clock_nanosleep,
        unless WithoutWorker.when(!can_sleep_by(clock) || sleeps_in_kernel());
}

/// As `dispatch`, for the system's accessors of a `pthread_attr_t`. A null or destroyed argument is `EINVAL`.
macro_rules! forward {
    ($($name:ident($($parameter:ident: $type:ty),*);)*) => {
        dispatch! {$(
            $name(attributes: SystemAttributes, $($parameter: $type),*) -> c_int, unless Directly.when(
                attributes.is_some_and(system_attr::is_live) $(&& <$type>::check($parameter).is_some())*
            ) => Errno::INVALID.0;
        )*}
    };
}

forward! {
    pthread_attr_setdetachstate(state: c_int);
    pthread_attr_getdetachstate(state: NonNull<c_int>);
    pthread_attr_setstacksize(bytes: usize);
    pthread_attr_getstacksize(bytes: NonNull<usize>);
    pthread_attr_setguardsize(bytes: usize);
    pthread_attr_getguardsize(bytes: NonNull<usize>);
    pthread_attr_getstack(address: NonNull<*mut c_void>, bytes: NonNull<usize>);
    pthread_attr_setscope(scope: c_int);
    pthread_attr_getscope(scope: NonNull<c_int>);
}

dispatch! {
    usleep(micros: c_uint) -> c_int => match sleeps_in_kernel() {
        true => usleep_in_kernel(micros),
        false => posix_usleep(micros),
    };
    pthread_self() -> Handle => gf_self();
    pthread_getspecific(key: c_uint) -> *mut c_void => gf_getspecific(key);
    pthread_exit(result: *mut c_void) -> () => cleanup::exit(result, false);
    __pthread_unwind_next(buffer: *mut c_void) -> () => cleanup::go_on();
}

/// `pthread_exit`, in a file that is built with exceptions.
#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C-unwind" fn gf_std_pthread_exit_unwinding(result: *mut c_void) {
    match super::dispatch::is_systems() {
        true => pthread_exit(result),
        false => cleanup::exit(result, true),
    }
}

standard! { returning_error, Checkpoint:
    pthread_create(
        handle: Out<Handle>, attributes: Option<SystemAttributes>, routine: Option<Routine>, argument: *mut c_void
    ) = system_attr::create_thread;
    pthread_tryjoin_np(handle: Handle, result: Joined) = end::try_join;
    pthread_setname_np(handle: Handle, name: Text) = name::set;
    pthread_getname_np(handle: Handle, name: Text, room: usize) = name::get;
    pthread_getattr_np(handle: Handle, attributes: Out<pthread_attr_t>) = system_attr::describe_thread;
    pthread_testcancel() = |_| Ok(());
    pthread_spin_lock(lock: &AtomicI32) = spin::lock;
}

standard! { returning_error, Wait:
    pthread_timedjoin_np(handle: Handle, result: Joined, time: Option<&timespec>) = end::timed_join;
    pthread_clockjoin_np(handle: Handle, result: Joined, clock: clockid_t, time: Option<&timespec>) = end::clock_join;
}

standard! { returning_error, Direct:
    pthread_attr_init(attributes: Out<pthread_attr_t>) = system_attr::init;
    pthread_attr_destroy(attributes: SystemAttributes) = system_attr::destroy;
    pthread_mutexattr_getpshared(attribute: &Attribute, sharing: Out<c_int>) = lock_attr::sharing;
    pthread_condattr_getpshared(attribute: &Attribute, sharing: Out<c_int>) = lock_attr::sharing;
    pthread_rwlockattr_getpshared(attribute: &Attribute, sharing: Out<c_int>) = lock_attr::sharing;
    pthread_barrierattr_getpshared(attribute: &Attribute, sharing: Out<c_int>) = lock_attr::sharing;
    pthread_setcancelstate(state: c_int, old: Option<Out<c_int>>) = cleanup::set_cancellation::<STATE>;
    pthread_setcanceltype(kind: c_int, old: Option<Out<c_int>>) = cleanup::set_cancellation::<TYPE>;
    __pthread_register_cancel(buffer: *mut c_void) = cleanup::push;
    __pthread_unregister_cancel(buffer: *mut c_void) = cleanup::pop;
}

/// Every header redirects these, so a thread of `greenfork.h` is served whoever serves the standard calls.
macro_rules! stream_locks {
    ($($name:ident = $body:path;)*) => {$(
        #[unsafe(export_name = concat!("gf_std_", stringify!($name)))]
        #[unsafe(link_section = "greenfork_text")]
        extern "C" fn $name(stream: Option<Stream>) -> c_int {
            unsafe extern "C" {
                #[link_name = stringify!($name)]
                fn system(stream: Option<Stream>) -> c_int;
            }
            // With `greenfork.h`, `main` may become a green thread while it holds the lock.
            if local().worker.get().is_none()
                && super::dispatch::is_systems()
                && !crate::mode::needs().has_native_handles
            {
                // SAFETY: `stream` is the program's argument for this function.
                return unsafe { system(stream) };
            }
            serve!(returning_error, Yield, $body, stream: Stream)
        }
    )*};
}

stream_locks! {
    flockfile = pin::lock_stream;
    ftrylockfile = pin::try_lock_stream;
    funlockfile = pin::unlock_stream;
}

standard! { setting_errno, Direct:
    sem_init(semaphore: Out<Semaphore>, is_shared: c_int, permits: c_uint) = shared::init;
    sem_destroy(semaphore: &Semaphore) = semaphore::destroy, unless Directly.when(is_shared(semaphore));
}

standard! { setting_errno, Wait:
    sem_trywait(semaphore: &Semaphore) = semaphore::try_wait, unless Directly.when(is_shared(semaphore));
    sem_getvalue(semaphore: &Semaphore, value: Out<c_int>) = semaphore::value,
        unless Directly.when(is_shared(semaphore));
    sem_wait(semaphore: &Semaphore) = |caller, semaphore| {
        interruptibly(caller, |caller| semaphore::wait(caller, semaphore))
    }, unless WithoutWorker.when(is_shared(semaphore));
    sem_timedwait(semaphore: &Semaphore, time: &timespec) = |caller, semaphore, time| {
        interruptibly(caller, |caller| semaphore::timed_wait(caller, semaphore, time))
    }, unless WithoutWorker.when(is_shared(semaphore));
    sem_clockwait(semaphore: &Semaphore, clock: clockid_t, time: &timespec) = |caller, semaphore, clock, time| {
        interruptibly(caller, |caller| semaphore::clock_wait(caller, semaphore, clock, time))
    }, unless WithoutWorker.when(is_shared(semaphore));
}
