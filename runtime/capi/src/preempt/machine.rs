//! The registers of the code that a signal has interrupted.

use runtime::internals::c::Interruption;

#[cfg(target_arch = "x86_64")]
pub(super) fn program_counter(interruption: &Interruption) -> usize {
    interruption.0.uc_mcontext.gregs[libc::REG_RIP as usize] as usize
}

#[cfg(target_arch = "x86_64")]
pub(super) fn is_in_register(interruption: &Interruption, value: usize) -> bool {
    interruption.0.uc_mcontext.gregs[..libc::REG_RIP as usize].contains(&(value as i64))
}

#[cfg(target_arch = "aarch64")]
pub(super) fn program_counter(interruption: &Interruption) -> usize {
    interruption.0.uc_mcontext.pc as usize
}

#[cfg(target_arch = "aarch64")]
pub(super) fn is_in_register(interruption: &Interruption, value: usize) -> bool {
    interruption.0.uc_mcontext.regs.contains(&(value as u64))
}
