//! The state of one kernel thread.
//!
//! It is declared in assembly, for two reasons. The compiler cannot keep its address across a switch
//! that migrates. And it takes the initial-exec model, which in a shared library costs two loads
//! where `thread_local!` costs a call.

use std::arch::{asm, global_asm};
use std::cell::Cell;
use std::ffi::{CStr, c_int};

use runtime::internals::c::Worker;

use super::carrier::Carrier;
use super::cpu::CpuMeter;
use super::float::FloatStateCache;
use super::pacing::Pacing;
use super::slot::{Slot, Spares};
use crate::mode::needs;

/// What the C++ runtime keeps of the exceptions that are being thrown or handled.
type Exceptions = [usize; 2];

/// The two thread-locals in which `std::call_once` passes its callable through `pthread_once`.
type OnceCall = [Option<&'static Cell<usize>>; 2];

/// The variables that libc and the C++ runtime keep for each kernel thread, but that the program
/// takes for the thread's own. A thread carries them across a switch.
#[derive(Default)]
pub(crate) struct Saved {
    pub(crate) errno: c_int,
    exceptions: Exceptions,
}

/// Whether a signal handler ends the wait of a thread that keeps its kernel thread.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Interruptible {
    No = 0,
    Yes,
    Interrupted,
}

/// All-zero bytes are its state before the kernel thread has first called the library.
#[repr(C)]
pub(crate) struct Local {
    pub(crate) carrier: Carrier,
    /// For how many reasons the running thread keeps this kernel thread. It is not counted in the thread,
    /// since that cannot leave while there is any.
    pub(crate) keeps: Cell<u32>,
    /// Whether a thread that a library has called back keeps it too.
    pub(crate) keeps_in_callbacks: Cell<bool>,
    /// Whether a timer signal has found the thread where it could not be switched out.
    pub(crate) is_overdue: Cell<bool>,
    pub(crate) interruptible: Cell<Interruptible>,
    pub(crate) thread: Cell<Option<&'static Slot>>,
    /// In the child of a `fork`, the thread that forked, until it next calls the library.
    pub(crate) before_fork: Cell<Option<&'static Slot>>,
    /// It may have been taken, unless the carrier's lease is in use and not in doubt.
    pub(crate) worker: Cell<Option<&'static Worker>>,
    /// From the thread pointer. With the address, the library would leave that in registers, where it
    /// would pass for the program's.
    errno_offset: Cell<usize>,
    exceptions: Cell<Option<&'static Cell<Exceptions>>>,
    once_call: Cell<OnceCall>,
    pub(crate) float_state: FloatStateCache,
    pub(crate) pacing: Pacing,
    pub(crate) cpu: CpuMeter,
    pub(crate) spares: Spares,
}

global_asm!(
    ".pushsection .tbss,\"awT\",%nobits",
    ".globl greenfork_local",
    ".hidden greenfork_local",
    ".type greenfork_local, %tls_object",
    ".balign {align}",
    "greenfork_local:",
    ".zero {size}",
    ".size greenfork_local, {size}",
    ".popsection",
    align = const align_of::<Local>(),
    size = const size_of::<Local>(),
);

#[inline(always)]
fn address() -> *mut Local {
    let address: *mut Local;
    // SAFETY: these are the ABI's sequences for the address of an initial-exec variable.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "mov {0}, qword ptr fs:[0]",
            "add {0}, qword ptr [rip + greenfork_local@GOTTPOFF]",
            out(reg) address,
            options(nostack),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "mrs {0}, tpidr_el0",
            "adrp {1}, :gottprel:greenfork_local",
            "ldr {1}, [{1}, :gottprel_lo12:greenfork_local]",
            "add {0}, {0}, {1}",
            out(reg) address,
            out(reg) _,
            options(nostack),
        );
    }
    address
}

/// The calling kernel thread's state. Ask again after anything that may switch.
#[inline(always)]
pub(crate) fn local() -> &'static Local {
    // SAFETY: zero is valid for every field. The type is not `Sync`, and no caller uses the reference
    // after a switch that may have moved it, so it is used only here, while this kernel thread lives.
    unsafe { &*address() }
}

/// Says whether the runtime is running here, rather than the program, and returns whether it was.
#[inline(always)]
pub(crate) fn set_inside(inside: bool) -> bool {
    local().carrier.lease.set_in_use(inside)
}

#[inline(always)]
fn thread_pointer() -> usize {
    let pointer: usize;
    // SAFETY: this is the ABI's way to read it.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {0}, qword ptr fs:[0]", out(reg) pointer, options(nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {0}, tpidr_el0", out(reg) pointer, options(nostack, preserves_flags));
    }
    pointer
}

impl Local {
    /// A part of [`keeps`](Self::keeps) that lasts only for the thread's next call, and is weaker: many
    /// threads may have it, so they only stay on their workers.
    pub(crate) const KEEPS_FOR_ONE_CALL: u32 = 1 << 31;

    /// Adds a reason for the running thread to keep this kernel thread.
    #[inline(always)]
    pub(crate) fn keep(&self) {
        self.keeps.update(|reasons| reasons.wrapping_add(1));
    }

    #[inline(always)]
    pub(crate) fn stop_keeping(&self) {
        self.keeps.update(|reasons| reasons.saturating_sub(1));
    }

    /// Whether `std::call_once` has put its callable here.
    pub(crate) fn is_calling_once(&self) -> bool {
        (self.once_call.get().into_iter().flatten()).any(|word| word.get() != 0)
    }

    /// The addresses of the variables here that a green thread may be about to use.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = usize> {
        let once_call = self.once_call.get().into_iter().flatten();
        let errno = thread_pointer().wrapping_add(self.errno_offset.get());
        once_call.map(|word| word.as_ptr().addr()).chain([errno])
    }

    #[inline(always)]
    fn errno(&self) -> c_int {
        let (offset, errno): (usize, c_int);
        offset = self.errno_offset.get();
        // SAFETY: the offset is that of `errno`, or else zero, where there is libc's header.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("mov {0:e}, dword ptr fs:[{1}]", out(reg) errno, in(reg) offset, options(nostack));
            #[cfg(target_arch = "aarch64")]
            asm!("ldr {0:w}, [{1}, {2}]", out(reg) errno, in(reg) thread_pointer(), in(reg) offset, options(nostack));
        }
        errno
    }

    #[inline(always)]
    pub(crate) fn set_errno(&self, errno: c_int) {
        let offset = self.errno_offset.get();
        debug_assert!(offset != 0);
        // SAFETY: a kernel thread is prepared before it has a thread, so the offset is that of `errno`.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("mov dword ptr fs:[{1}], {0:e}", in(reg) errno, in(reg) offset, options(nostack));
            #[cfg(target_arch = "aarch64")]
            asm!("str {0:w}, [{1}, {2}]", in(reg) errno, in(reg) thread_pointer(), in(reg) offset, options(nostack));
        }
    }

    #[inline(always)]
    pub(crate) fn save(&self) -> Saved {
        Saved {
            errno: self.errno(),
            exceptions: self.exceptions.get().map(Cell::get).unwrap_or_default(),
        }
    }

    /// Makes the thread in `slot` this kernel thread's current one.
    #[inline(always)]
    pub(crate) fn restore(&self, slot: &'static Slot, saved: &Saved) {
        self.thread.set(Some(slot));
        self.set_errno(saved.errno);
        if let Some(exceptions) = self.exceptions.get() {
            exceptions.set(saved.exceptions);
        }
    }

    /// Finds the calling kernel thread's own variables in libc, and if green threads are to `share` it, in
    /// the C++ runtime.
    pub(crate) fn prepare(&self, share: bool) {
        type GetExceptions = extern "C" fn() -> Option<&'static Cell<Exceptions>>;
        self.carrier.timer.reset();
        self.float_state.refresh();
        // SAFETY: all are thread-locals that last as long as `self`, and only this kernel thread
        // uses them. The C++ ABI fixes the function's signature, and the two words at its result.
        unsafe {
            let errno = libc::__errno_location().expose_provenance();
            self.errno_offset.set(errno.wrapping_sub(thread_pointer()));
            if share {
                self.keeps_in_callbacks.set(needs().has_state_in_callbacks);
                let find = |name: &CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
                let get = find(c"__cxa_get_globals");
                let get = std::mem::transmute::<*mut libc::c_void, Option<GetExceptions>>(get);
                self.exceptions.set(get.and_then(|get| get()));
                let words = [c"_ZSt15__once_callable", c"_ZSt11__once_call"].map(find);
                self.once_call
                    .set(words.map(|word| word.cast::<Cell<usize>>().as_ref()));
            }
        }
    }
}
