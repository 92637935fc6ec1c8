//! A kernel thread that the standard library knows nothing of. A panic in it aborts.

use std::ffi::c_void;
use std::{io, mem, ptr};

/// As the standard library's.
const STACK_SIZE: usize = 2 << 20;

type Body = Box<dyn FnOnce() + Send>;

/// A thread that has been neither joined nor detached.
pub(crate) struct Thread(libc::pthread_t);

// SAFETY: any thread may join or detach another.
unsafe impl Send for Thread {}
// SAFETY: a shared reference only compares the handle.
unsafe impl Sync for Thread {}

impl Thread {
    pub(super) fn spawn(name: String, body: Body) -> io::Result<Self> {
        extern "C" fn run(start: *mut c_void) -> *mut c_void {
            // SAFETY: `spawn` has given up the box to this thread.
            let (name, body) = *unsafe { Box::<(String, Body)>::from_raw(start.cast()) };
            name_caller(name);
            body();
            ptr::null_mut()
        }
        let start = Box::into_raw(Box::new((name, body)));
        // SAFETY: both C types are plain data, and the attributes are used only while initialised.
        // The box is taken back only if no thread has it.
        unsafe {
            let (mut thread, mut attributes) = mem::zeroed();
            libc::pthread_attr_init(&mut attributes);
            libc::pthread_attr_setstacksize(&mut attributes, STACK_SIZE);
            let status = libc::pthread_create(&mut thread, &attributes, run, start.cast());
            libc::pthread_attr_destroy(&mut attributes);
            if status != 0 {
                drop(Box::from_raw(start));
                return Err(io::Error::from_raw_os_error(status));
            }
            Ok(Self(thread))
        }
    }

    pub(super) fn is_caller(&self) -> bool {
        // SAFETY: `pthread_self` has no precondition.
        self.0 == unsafe { libc::pthread_self() }
    }

    pub(super) fn join(self) {
        // SAFETY: it is joinable, and is not detached afterwards.
        unsafe { libc::pthread_join(self.0, ptr::null_mut()) };
        mem::forget(self);
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        // SAFETY: it is joinable.
        unsafe { libc::pthread_detach(self.0) };
    }
}

#[cfg(target_os = "linux")]
fn name_caller(mut name: String) {
    name.push('\0');
    // SAFETY: the name is a C string, of which the kernel takes what fits.
    unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr()) };
}

#[cfg(not(target_os = "linux"))]
fn name_caller(_name: String) {}

#[cfg(target_os = "linux")]
pub(super) fn get_stack_bounds() -> Option<std::ops::Range<usize>> {
    let (mut base, mut size): (*mut c_void, usize) = (ptr::null_mut(), 0);
    // SAFETY: the attributes are plain data, and are read and destroyed only once they are initialised.
    unsafe {
        let mut attributes: libc::pthread_attr_t = mem::zeroed();
        (libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) == 0).then_some(())?;
        let status: i32 = libc::pthread_attr_getstack(&attributes, &mut base, &mut size);
        libc::pthread_attr_destroy(&mut attributes);
        (status == 0).then(|| base.addr()..base.addr() + size)
    }
}
