//! The cheapest clock there is, for estimates of short times.
//!
//! The system's clock waits for every earlier instruction to finish, and some virtual machines make it a
//! system call. The processor's counter does neither. But its rate is known only roughly, and it may jump
//! when a kernel thread changes cores, so nothing but speed may depend on it.

/// Roughly the nanoseconds since some fixed time. Subtract with wrapping: the result is then very long if
/// the counter went back.
#[inline]
pub(crate) fn read_nanos() -> u64 {
    cfg_select! {
        all(target_arch = "x86_64", not(greenfork_portable), not(miri)) => {
            /// The counter runs at the processor's nominal rate, whatever its speed of the moment.
            const CYCLES_PER_NANOSECOND: u64 = 3;
            // SAFETY: every x86-64 has the instruction, and it touches no memory.
            (unsafe { std::arch::x86_64::_rdtsc() }) / CYCLES_PER_NANOSECOND
        }
        _ => {
            use std::time::Instant;
            static EPOCH: once_cell::race::OnceBox<Instant> = once_cell::race::OnceBox::new();
            EPOCH.get_or_init(|| Box::new(Instant::now())).elapsed().as_nanos() as u64
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sleep_is_timed_and_a_step_back_is_long() {
        let before = read_nanos();
        std::thread::sleep(std::time::Duration::from_millis(8));
        let after = read_nanos();
        assert!((2_000_000..60_000_000_000).contains(&after.wrapping_sub(before)));
        assert!(before.wrapping_sub(after) > 3_600_000_000_000);
    }
}
