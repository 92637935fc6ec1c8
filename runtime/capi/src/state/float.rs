//! The floating-point control state: rounding, flushing to zero, precision and exception masks.
//!
//! A program can change it with no import. The library saves it at its boundary, so the runtime's
//! switch need not. For a thread that a signal preempts, the kernel restores it from the signal frame.

use std::arch::asm;
use std::cell::Cell;

/// `MXCSR` and the x87 control word on x86-64, and `FPCR` on AArch64.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FloatState(u64);

impl FloatState {
    /// The ABI's state at the start of a process.
    pub(crate) const INITIAL: Self = Self(cfg_select! {
        target_arch = "x86_64" => 0x037f << 32 | 0x1f80,
        _ => 0,
    });

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn read_current() -> Self {
        let (mut sse, mut x87): (u32, u16) = (0, 0);
        // SAFETY: each instruction stores to a local variable of its operand's size.
        unsafe {
            asm!("stmxcsr [{}]", "fnstcw [{}]", in(reg) &mut sse, in(reg) &mut x87, options(nostack, preserves_flags));
        }
        Self(u64::from(x87) << 32 | u64::from(sse))
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    pub(crate) fn read_current() -> Self {
        let control: u64;
        // SAFETY: `FPCR` is readable in user mode.
        unsafe { asm!("mrs {}, fpcr", out(reg) control, options(nomem, nostack, preserves_flags)) };
        Self(control)
    }

    /// Makes it the calling kernel thread's state.
    #[cold]
    pub(crate) fn load(self) {
        // SAFETY: the value is `INITIAL` or was read from these registers, so no reserved bit is set.
        // `fnclex` discards another thread's x87 exceptions, which the new masks could raise.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!("ldmxcsr [{0}]", "fnclex", "fldcw [{0} + 4]", in(reg) &{ self.0 }, options(nostack));
            #[cfg(target_arch = "aarch64")]
            asm!("msr fpcr, {}", in(reg) self.0, options(nomem, nostack));
        }
    }
}

/// A kernel thread's state while the runtime runs there. Reading the registers takes about 2 ns, so
/// it is done once, each time that control passes from the program to code that may switch threads.
pub(crate) struct FloatStateCache(Cell<FloatState>);

impl FloatStateCache {
    #[inline(always)]
    pub(crate) fn refresh(&self) {
        self.0.set(FloatState::read_current());
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> FloatState {
        self.0.get()
    }

    /// Loads `state`, unless the registers have it already.
    #[inline(always)]
    pub(crate) fn restore(&self, state: FloatState) {
        if self.0.replace(state) != state {
            state.load();
        }
    }
}
