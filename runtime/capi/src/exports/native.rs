//! The functions of `greenfork.h`, which always use green threads.

use std::ffi::{c_int, c_uint, c_void};
use std::time::Duration;

use libc::{CLOCK_MONOTONIC, clockid_t, timespec};

use super::convention::{Parameter, returning_error, serve, setting_errno};
use crate::base::{Errno, Out};
use crate::boundary::{Entry, enter, try_fast_path};
use crate::library::started;
use crate::mode;
use crate::preempt::is_entered_by_program;
use crate::state::keys::Destructor;
use crate::state::{Handle, local, set_inside};
use crate::sync::attr::{self as lock_attr, Attribute};
use crate::sync::barrier::{self, Barrier};
use crate::sync::cond::{self, Cond};
use crate::sync::deferred_post;
use crate::sync::mutex::{self, Mutex};
use crate::sync::rwlock::{self, READ, RwLock, WRITE};
use crate::sync::semaphore::{self, Semaphore};
use crate::thread::attr::{self, Attributes};
use crate::thread::create::{self, Routine};
use crate::thread::pin::{self, Stream};
use crate::thread::signal::{self, Handler};
use crate::thread::{end, key, number, sleep};

/// Defines C functions with `$attribute`. After `or` is the result for a signal handler that interrupted the runtime.
macro_rules! define {
    (#[$attribute:meta] $convention:ident, $entry:ident: $($name:ident($($parameter:ident: $type:ty),*) = $body:expr $(, or $instead:expr)? $(, unless $is_needless:ident)?;)*) => {$(
        #[$attribute]
        #[unsafe(link_section = "greenfork_text")]
        pub(super) extern "C" fn $name($($parameter: <$type as Parameter>::Raw),*) -> c_int {
            $(
                if set_inside(true) {
                    return $instead;
                }
                set_inside(false);
            )?
            $(if $is_needless() {
                return 0;
            })?
            serve!($convention, $entry, $body, $($parameter: $type),*)
        }
    )*};
}

/// As `define`, for exported functions.
macro_rules! export {
    ($($definitions:tt)*) => { define! { #[unsafe(no_mangle)] $($definitions)* } };
}

/// As `export`, for a mutex call that has a fast path.
macro_rules! export_with_fast_path {
    ($($name:ident: $entry:ident = $fast:path, $slowly:ident = $body:path;)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(link_section = "greenfork_text")]
        pub(super) extern "C" fn $name(mutex: Option<&Mutex>) -> c_int {
            #[inline(never)]
            #[unsafe(link_section = "greenfork_text")]
            extern "C" fn slow_path(mutex: Option<&Mutex>) -> c_int {
                enter(Entry::$slowly, |caller| {
                    let status = mutex.map_or(Err(Errno::INVALID), |mutex| $body(caller, mutex));
                    returning_error(caller, status)
                })
            }
            let is_done = try_fast_path(Entry::$entry, |slot| mutex.is_some_and(|mutex| $fast(slot, mutex)));
            if is_done { 0 } else { slow_path(mutex) }
        }
    )*};
}

export_with_fast_path! {
    gf_mutex_lock: Checkpoint = mutex::lock_if_free, Wait = mutex::lock;
    gf_mutex_unlock: Direct = mutex::unlock_if_uncontended, Direct = mutex::unlock;
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
pub(super) extern "C" fn gf_getspecific(key: c_uint) -> *mut c_void {
    enter(Entry::Checkpoint, |caller| key::get(caller, key))
}

/// Whether the program runs on the system's threads alone. A call that only spares workers then has
/// nothing to do, and must not start them.
#[inline(always)]
fn has_no_workers() -> bool {
    mode::has_gone_to_system() && started().is_none()
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "greenfork_text")]
extern "C-unwind" fn gf_blocking(routine: Option<Routine>, argument: *mut c_void) -> *mut c_void {
    #[inline(never)]
    #[unsafe(link_section = "greenfork_text")]
    extern "C" fn off_worker(routine: Option<Routine>, argument: *mut c_void) -> *mut c_void {
        enter(Entry::Wait, |caller| {
            sleep::blocking(caller, routine, argument)
        })
    }
    match routine.filter(|_| has_no_workers()) {
        // SAFETY: the program gave the two together.
        Some(routine) => unsafe { routine(argument) },
        None => off_worker(routine, argument),
    }
}

export! { returning_error, Yield:
    gf_sigwait(mask: c_uint, number: Option<Out<c_int>>) = signal::wait;
    gf_yield() = sleep::yield_now;
    gf_sleep(seconds: c_uint) = sleep::sleep, or sleep::block(Duration::from_secs(seconds.into()));
    gf_nanosleep(time: &timespec) = sleep::nanosleep, or sleep::block_by(CLOCK_MONOTONIC, 0, time);
}

export! { returning_error, Checkpoint:
    gf_create(
        handle: Out<Handle>, attributes: Option<&Attributes>, routine: Option<Routine>, argument: *mut c_void
    ) = create::create;
    gf_detach(handle: Handle) = end::detach;
    gf_number(handle: Handle, number: Out<c_uint>) = number::number;
    gf_find(number: c_uint, handle: Out<Handle>) = number::find;
    gf_dump(stream: Stream) = number::dump;

    gf_key_create(key: Out<c_uint>, destructor: Option<Destructor>) = key::create;
    gf_key_delete(key: c_uint) = key::delete;
    gf_setspecific(key: c_uint, value: *mut c_void) = key::set;

    gf_kill(handle: Handle, number: c_int) = signal::kill;
    gf_signal(number: c_int, handler: Option<Handler>) = signal::set_handler;

    gf_mutex_trylock(mutex: &Mutex) = mutex::try_lock;
    gf_rwlock_tryrdlock(lock: &RwLock) = rwlock::try_lock::<READ>;
    gf_rwlock_trywrlock(lock: &RwLock) = rwlock::try_lock::<WRITE>;

    gf_sem_trywait(semaphore: &Semaphore) = semaphore::try_wait;
    gf_sem_getvalue(semaphore: &Semaphore, value: Out<c_int>) = semaphore::value;
}

export! { returning_error, Wait:
    gf_join(handle: Handle, result: Option<Out<*mut c_void>>) = end::join;
    gf_wait(handle: Handle) = end::wait;

    gf_mutex_timedlock(mutex: &Mutex, time: &timespec) = mutex::timed_lock;
    gf_mutex_clocklock(mutex: &Mutex, clock: clockid_t, time: &timespec) = mutex::clock_lock;

    gf_cond_wait(cond: &Cond, mutex: &Mutex) = cond::wait;
    gf_cond_timedwait(cond: &Cond, mutex: &Mutex, time: &timespec) = cond::timed_wait;
    gf_cond_clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: &timespec) = cond::clock_wait;

    gf_rwlock_rdlock(lock: &RwLock) = rwlock::lock::<READ>;
    gf_rwlock_wrlock(lock: &RwLock) = rwlock::lock::<WRITE>;
    gf_rwlock_timedrdlock(lock: &RwLock, time: &timespec) = rwlock::timed_lock::<READ>;
    gf_rwlock_timedwrlock(lock: &RwLock, time: &timespec) = rwlock::timed_lock::<WRITE>;
    gf_rwlock_clockrdlock(lock: &RwLock, clock: clockid_t, time: &timespec) = rwlock::clock_lock::<READ>;
    gf_rwlock_clockwrlock(lock: &RwLock, clock: clockid_t, time: &timespec) = rwlock::clock_lock::<WRITE>;

    gf_barrier_wait(barrier: &Barrier) = barrier::wait;

    gf_sem_wait(semaphore: &Semaphore) = semaphore::wait;
    gf_sem_timedwait(semaphore: &Semaphore, time: &timespec) = semaphore::timed_wait;
}

// A thread that is releasing others, or setting something up, is not made to give way first.
export! { returning_error, Direct:
    gf_attr_init(attributes: Out<Attributes>) = attr::init;
    gf_attr_destroy(attributes: &mut Attributes) = attr::destroy;
    gf_attr_setdetachstate(attributes: &mut Attributes, state: c_int) = attr::set_detach_state;
    gf_attr_getdetachstate(attributes: &Attributes, state: Out<c_int>) = attr::detach_state;
    gf_attr_setstacksize(attributes: &mut Attributes, bytes: usize) = attr::set_stack_size;
    gf_attr_getstacksize(attributes: &Attributes, bytes: Out<usize>) = attr::stack_size;

    gf_mutexattr_init(attribute: Out<Attribute>) = lock_attr::init;
    gf_mutexattr_destroy(attribute: &mut Attribute) = lock_attr::destroy;
    gf_mutexattr_settype(attribute: &mut Attribute, kind: c_int) = lock_attr::set_type;
    gf_mutexattr_gettype(attribute: &Attribute, kind: Out<c_int>) = lock_attr::get;
    gf_mutex_init(mutex: Out<Mutex>, attribute: Option<&Attribute>) = mutex::init;
    gf_mutex_destroy(mutex: &Mutex) = mutex::destroy;

    gf_condattr_init(attribute: Out<Attribute>) = lock_attr::init;
    gf_condattr_destroy(attribute: &mut Attribute) = lock_attr::destroy;
    gf_condattr_setclock(attribute: &mut Attribute, clock: clockid_t) = lock_attr::set_clock;
    gf_condattr_getclock(attribute: &Attribute, clock: Out<clockid_t>) = lock_attr::get;
    gf_cond_init(cond: Out<Cond>, attribute: Option<&Attribute>) = cond::init;
    gf_cond_destroy(cond: &Cond) = cond::destroy;
    gf_cond_signal(cond: &Cond) = cond::signal;
    gf_cond_broadcast(cond: &Cond) = cond::broadcast;

    gf_rwlock_init(lock: Out<RwLock>, attribute: Option<&Attribute>) = rwlock::init;
    gf_rwlock_destroy(lock: &RwLock) = rwlock::destroy;
    gf_rwlock_unlock(lock: &RwLock) = rwlock::unlock;

    gf_barrier_init(barrier: Out<Barrier>, attribute: Option<&Attribute>, parties: c_uint) = barrier::init;
    gf_barrier_destroy(barrier: &Barrier) = barrier::destroy;

    gf_sem_init(semaphore: Out<Semaphore>, permits: c_uint) = semaphore::init;
    gf_sem_destroy(semaphore: &Semaphore) = semaphore::destroy;
    gf_sem_post(semaphore: &Semaphore) = semaphore::post;
}

export! { returning_error, Yield:
    gf_preempt_disable() = pin::exclude, unless has_no_workers;
    gf_preempt_enable() = pin::admit, unless has_no_workers;
}

// The rest implement standard calls, and are not exported.
define! { #[inline(never)] returning_error, Yield:
    posix_clock_nanosleep(
        clock: clockid_t, flags: c_int, time: &timespec, left: *mut c_void
    ) = sleep::clock_nanosleep, or sleep::block_by(clock, flags, time);
}

define! { #[inline(never)] setting_errno, Yield:
    posix_usleep(micros: c_uint) = sleep::usleep, or sleep::block(Duration::from_micros(micros.into()));
    posix_nanosleep(time: &timespec, left: *mut c_void) = sleep::posix_nanosleep, or sleep::posix_block(time);
}

define! { #[inline(never)] setting_errno, Direct:
    posix_sem_post_now(semaphore: &Semaphore) = semaphore::post;
}

/// A signal handler that has interrupted the runtime cannot enter it again, so its post is deferred.
/// So is that of one whose thread has lost its worker, which may need a lock that the handler interrupted.
#[inline(never)]
#[unsafe(link_section = "greenfork_text")]
pub(super) extern "C" fn posix_sem_post(semaphore: Option<&Semaphore>) -> c_int {
    let was_inside = set_inside(true);
    let is_lost = || local().carrier.lease.is_in_doubt() && !is_entered_by_program();
    let deferred = (semaphore.filter(|_| was_inside || is_lost())).map(deferred_post::defer);
    set_inside(was_inside);
    match deferred {
        Some(true) => return 0,
        Some(false) => {
            Errno::OVERFLOW.set();
            return -1;
        }
        None => {}
    }
    posix_sem_post_now(semaphore)
}
