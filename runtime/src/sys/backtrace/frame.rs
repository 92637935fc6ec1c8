//! One frame of a stack: where it is, and what it is called.

/// The registers that it takes to find a frame's callers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Registers {
    /// The address at which the frame goes on.
    pub(crate) pc: usize,
    pub(crate) sp: usize,
    pub(crate) fp: usize,
}

impl Registers {
    /// Those of the calling function, or zeros on an architecture whose stacks are not walked.
    #[inline(always)]
    pub(crate) fn here() -> Self {
        #[allow(unused_mut, reason = "on other architectures")]
        let mut here = Self::default();
        #[cfg(target_arch = "x86_64")]
        // SAFETY: it only copies registers, and reads the frame pointer before it writes any.
        unsafe {
            std::arch::asm!(
                "mov {fp}, rbp", "mov {sp}, rsp", "lea {pc}, [rip]",
                fp = out(reg) here.fp, sp = out(reg) here.sp, pc = out(reg) here.pc,
            );
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: as above.
        unsafe {
            std::arch::asm!(
                "mov {fp}, x29", "mov {sp}, sp", "adr {pc}, .",
                fp = out(reg) here.fp, sp = out(reg) here.sp, pc = out(reg) here.pc,
            );
        }
        here
    }
}

/// A function, which may have been inlined, and the line that it has reached.
#[derive(Debug)]
pub(crate) struct Symbol {
    pub(crate) function: Option<String>,
    pub(crate) line: Option<(String, u32)>,
}
