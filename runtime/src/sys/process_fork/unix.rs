//! The `pthread_atfork` handler.

use std::sync::atomic::{AtomicBool, Ordering};

/// Callers that race each register the handler, which does no harm if it runs twice.
pub(super) fn register_handler() {
    static IS_REGISTERED: AtomicBool = AtomicBool::new(false);
    if !IS_REGISTERED.load(Ordering::Acquire) {
        // SAFETY: the handler is async-signal-safe, and the C library forgets it if it is unloaded.
        let status = unsafe { libc::pthread_atfork(None, None, Some(after_fork)) };
        assert_eq!(status, 0, "out of memory for a `fork` handler");
        IS_REGISTERED.store(true, Ordering::Release);
    }
}

extern "C" fn after_fork() {
    super::GENERATION.fetch_add(1, Ordering::Relaxed);
    if let Some(in_child) = super::IN_CHILD.get() {
        in_child();
    }
}

#[cfg(test)]
mod tests {
    use crate::sys::process_fork::{generation, watch};
    use crate::sys::subprocess;

    #[test]
    fn only_the_child_of_a_fork_moves_on_a_generation() {
        subprocess::expect_success(&[], || {
            // SAFETY: `_exit` is async-signal-safe.
            watch(|| unsafe { libc::_exit(40 + generation() as i32) });
            watch(|| unreachable!());
            let mut status = 0;
            // SAFETY: the child only exits, and `status` is live.
            unsafe {
                match libc::fork() {
                    0 => libc::_exit(0),
                    child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
                }
            }
            assert_eq!(libc::WEXITSTATUS(status), 41);
            assert_eq!(generation(), 0);
        });
    }
}
