//! Starting the library's own kernel threads, which no signal reaches before they are ready for it.

use std::ffi::{CStr, c_int, c_void};
use std::{io, mem, ptr};

use runtime::internals::c::change_signal_mask;

use super::objects;

/// Room for a worker's loop, and for a handler of the program's on top.
pub(crate) const STACK_SIZE: usize = 2 << 20;

/// The signals that a kernel thread blocks, a bit for each.
#[derive(Clone, Copy)]
pub(crate) struct Mask(u64);

impl Mask {
    /// Blocks every signal, and returns the old mask. Kernel threads inherit their creator's mask.
    pub(crate) fn block_all() -> Self {
        /// `setuid` waits for every kernel thread to take one of these.
        const LIBCS_OWN: u64 = 0b11 << 31;
        Self(change_signal_mask(libc::SIG_BLOCK, !LIBCS_OWN))
    }

    pub(crate) fn allowing(self, signal: c_int) -> Self {
        Self(self.0 & !(1 << (signal - 1)))
    }

    /// Makes it the calling kernel thread's.
    pub(crate) fn apply(self) {
        change_signal_mask(libc::SIG_SETMASK, self.0);
    }
}

pub(crate) fn own_id() -> c_int {
    // SAFETY: it has no arguments and cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) as c_int }
}

/// Whether the caller is on the kernel thread that the process began with.
pub(crate) fn is_main() -> bool {
    own_id() as u32 == std::process::id()
}

/// The size of the stack that libc gives a thread by default.
pub(crate) fn default_stack_size() -> usize {
    // SAFETY: the attributes are plain data, and are initialised before they are read.
    unsafe {
        let (mut attributes, mut bytes) = mem::zeroed();
        libc::pthread_attr_init(&mut attributes);
        libc::pthread_attr_getstacksize(&attributes, &mut bytes);
        libc::pthread_attr_destroy(&mut attributes);
        bytes
    }
}

/// Runs `body` on a detached kernel thread that blocks every signal. Unlike those of the standard
/// library, it takes no lock that the child of a `fork` may have inherited held.
pub(crate) fn spawn(name: &'static CStr, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    spawn_joinable(name, STACK_SIZE, body).map(detach)
}

pub(crate) fn detach(thread: Joinable) {
    // SAFETY: it is joinable.
    unsafe { libc::pthread_detach(thread.0) };
}

/// Waits for a thread that is ending. libc then gives its stack to the next new one of that size.
pub(crate) fn join(thread: Joinable) {
    // SAFETY: it is joinable.
    unsafe { libc::pthread_join(thread.0, ptr::null_mut()) };
}

/// A kernel thread whose stack and thread-locals stay mapped until it is joined or detached.
pub(crate) struct Joinable(libc::pthread_t);

impl Joinable {
    /// # Safety
    /// The caller is joinable, and there is no other of these for it.
    pub(crate) unsafe fn of_caller() -> Self {
        // SAFETY: it has no preconditions.
        Self(unsafe { libc::pthread_self() })
    }
}

/// As [`spawn`], with a stack of that many `bytes`.
pub(crate) fn spawn_joinable<F>(name: &'static CStr, bytes: usize, body: F) -> io::Result<Joinable>
where
    F: FnOnce() + Send + 'static,
{
    extern "C" fn run<F: FnOnce()>(start: *mut c_void) -> *mut c_void {
        // SAFETY: `spawn` has given up the box to this thread. The name is a C string.
        let body = unsafe {
            let (name, body) = *Box::<(&CStr, F)>::from_raw(start.cast());
            libc::prctl(libc::PR_SET_NAME, name.as_ptr());
            body
        };
        body();
        ptr::null_mut()
    }
    let (start, mask) = (Box::into_raw(Box::new((name, body))), Mask::block_all());
    // SAFETY: both C types are plain data, and the attributes are used only while initialised.
    let (status, thread) = unsafe {
        let (mut thread, mut attributes) = mem::zeroed();
        libc::pthread_attr_init(&mut attributes);
        // libc takes the thread-locals out of the stack.
        libc::pthread_attr_setstacksize(&mut attributes, bytes + objects::thread_local_bytes());
        let status = libc::pthread_create(&mut thread, &attributes, run::<F>, start.cast());
        libc::pthread_attr_destroy(&mut attributes);
        (status, thread)
    };
    mask.apply();
    if status == 0 {
        return Ok(Joinable(thread));
    }
    // SAFETY: no thread has the box.
    drop(unsafe { Box::from_raw(start) });
    Err(io::Error::from_raw_os_error(status))
}
