//! Spin locks. They are the system's, but the holder may be waiting for the spinner's worker.

use std::sync::atomic::AtomicI32;

use crate::base::Status;
use crate::boundary::Caller;
use crate::thread::sleep::yield_now;

/// About as long as a holder that is running needs.
const SPINS: u32 = 32;

fn try_lock(lock: &AtomicI32) -> bool {
    // SAFETY: the program has initialised it.
    unsafe { libc::pthread_spin_trylock(lock.as_ptr()) == 0 }
}

pub(crate) fn lock(caller: &mut Caller, lock: &AtomicI32) -> Status {
    loop {
        for _ in 0..SPINS {
            if try_lock(lock) {
                return Ok(());
            }
            std::hint::spin_loop();
        }
        yield_now(caller)?;
    }
}
