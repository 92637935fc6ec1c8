//! The handler runs on the interrupted stack, where the kernel has saved every register, the vector
//! state included. So a switch from inside it needs to save no more than any other.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::{mem, ptr};

use libc::{c_int, c_void, siginfo_t, sigset_t, ucontext_t};
use once_cell::race::OnceBox;

use crate::sys::{lock::Mutex, mask, process_fork::PerProcess};

pub(crate) const SUPPORTED: bool = true;

/// The signal that is ours, or 0.
static SIGNAL: AtomicI32 = AtomicI32::new(0);
static HANDLER: OnceBox<fn(&mut Interruption)> = OnceBox::new();

/// The code that a signal has interrupted.
#[repr(transparent)]
#[allow(
    unreachable_pub,
    missing_debug_implementations,
    reason = "`internals` exports it"
)]
pub struct Interruption(pub ucontext_t);

impl Interruption {
    /// Whether it is a handler on the kernel thread's alternate stack, of which there is only one.
    #[allow(unreachable_pub, reason = "`internals` exports it")]
    pub fn is_on_alternate_stack(&self) -> bool {
        let stack = &self.0.uc_stack;
        let here = ptr::from_ref(self).addr();
        stack.ss_flags & libc::SS_DISABLE == 0
            && here.wrapping_sub(stack.ss_sp.addr()) < stack.ss_size
    }

    /// Gives the kernel thread the signal mask that it had, for the code that a switch leads to.
    pub(crate) fn unblock(&self) {
        mask::change(libc::SIG_SETMASK, bits(&self.0.uc_sigmask));
    }

    /// Keeps the return from the handler from giving the calling kernel thread the alternate stack
    /// and the signal mask of the one that was interrupted.
    #[cfg(feature = "internals")]
    pub(crate) fn adopt_kernel_thread(&mut self) {
        let blocked = mask::change(libc::SIG_BLOCK, 0);
        // SAFETY: with nothing new to set, the call only fills in what it is given. A set begins with
        // the word of the 64 signals.
        unsafe {
            libc::sigaltstack(ptr::null(), &mut self.0.uc_stack);
            (&raw mut self.0.uc_sigmask).cast::<u64>().write(blocked);
        }
    }
}

/// Sees to it that some signal calls `handler`, which is the same every time, and returns it.
///
/// It never takes a signal that has a handler, as sharing one would change that handler's stack and
/// flags, and merge its signals with ours. `SIGURG` is the first choice, since debuggers let it pass.
pub(crate) fn claim_signal(handler: fn(&mut Interruption)) -> Option<c_int> {
    static CLAIMING: PerProcess<Mutex<()>> = PerProcess::new(Mutex::default);
    let ours = on_signal as *const () as usize;
    get_claimed_signal().or_else(|| {
        let _claiming = CLAIMING.lock();
        HANDLER.get_or_init(|| Box::new(handler));
        let real_time = (libc::SIGRTMIN()..=libc::SIGRTMAX()).rev();
        let signal = get_claimed_signal().or_else(|| {
            std::iter::once(libc::SIGURG)
                .chain(real_time)
                .find(|&signal| handler_of(signal) == Some(libc::SIG_DFL) && install(signal, ours))
        });
        SIGNAL.store(signal.unwrap_or(0), Relaxed);
        signal
    })
}

/// The signal that [`claim_signal`] has returned, unless another handler has replaced ours.
pub(crate) fn get_claimed_signal() -> Option<c_int> {
    let ours: usize = on_signal as *const () as usize;
    Some(SIGNAL.load(Relaxed)).filter(|&signal| handler_of(signal) == Some(ours))
}

fn handler_of(signal: c_int) -> Option<usize> {
    // SAFETY: `sigaction` is plain data, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (libc::sigaction(signal, ptr::null(), &mut action) == 0).then_some(action.sa_sigaction)
    }
}

fn install(signal: c_int, handler: usize) -> bool {
    // SAFETY: `sigaction` is plain data, and the handler has the signature `SA_SIGINFO` calls for.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        libc::sigaction(signal, &action, ptr::null_mut()) == 0
    }
}

/// # Safety
/// The arguments are those that the kernel passed.
unsafe extern "C" fn on_signal(_signal: c_int, _info: *mut siginfo_t, context: *mut c_void) {
    let errno = errno();
    if let Some(handler) = HANDLER.get() {
        // SAFETY: the context is in this signal's frame, which nothing else refers to.
        handler(unsafe { &mut *context.cast::<Interruption>() });
    }
    set_errno(errno);
}

// These two are out of line because the handler may return on another kernel thread.
#[inline(never)]
fn errno() -> c_int {
    // SAFETY: the location is this kernel thread's own.
    unsafe { libc::__errno_location().read_volatile() }
}

#[inline(never)]
fn set_errno(value: c_int) {
    // SAFETY: the location is this kernel thread's own.
    unsafe { libc::__errno_location().write_volatile(value) }
}

/// A kernel thread to send the signal to.
#[derive(Default)]
pub(crate) struct Recipient {
    thread: AtomicI32,
    signal: AtomicI32,
    /// The signals that it blocks outside any handler.
    blocked: AtomicU64,
}

impl Recipient {
    /// Makes it the calling kernel thread, and lets the signal through to it.
    pub(crate) fn enlist(&self) {
        let signal = SIGNAL.load(Relaxed);
        let ours = 1_u64.checked_shl((signal - 1) as u32).unwrap_or(0);
        let blocked = mask::change(libc::SIG_UNBLOCK, ours) & !ours;
        // SAFETY: it has no arguments and cannot fail.
        let thread = unsafe { libc::syscall(libc::SYS_gettid) };
        self.thread.store(thread as i32, Relaxed);
        self.signal.store(signal, Relaxed);
        self.blocked.store(blocked, Relaxed);
    }

    /// Whether it has enlisted for the signal that is now in use.
    #[inline]
    pub(crate) fn is_enlisted(&self) -> bool {
        self.signal.load(Relaxed) == SIGNAL.load(Relaxed)
    }

    /// Whether the interrupted code blocks more signals than usual, as a handler does.
    pub(crate) fn is_in_other_handler(&self, interruption: &Interruption) -> bool {
        bits(&interruption.0.uc_sigmask) & !self.blocked.load(Relaxed) != 0
    }

    /// # Safety
    /// A kernel thread has enlisted, and does not end during the call.
    pub(crate) unsafe fn send(&self) {
        let (thread, signal) = (self.thread.load(Relaxed), self.signal.load(Relaxed));
        // SAFETY: by the caller's promise, the id is still that thread's. A failure costs one tick.
        unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, signal) };
    }
}

/// The part of a set that the kernel knows of.
fn bits(set: &sigset_t) -> u64 {
    // SAFETY: a set is an array of words, which begins with the 64 signals.
    unsafe { ptr::from_ref(set).cast::<u64>().read() }
}

/// Takes delivery of the signals that have been sent to the calling kernel thread.
pub(crate) fn flush() {
    // SAFETY: it has no arguments and cannot fail. Any system call delivers them as it returns.
    unsafe { libc::syscall(libc::SYS_getpid) };
}
