//! Platforms on which no kernel thread is ever seen to be blocked.

use std::time::Duration;

#[derive(Default)]
pub(crate) struct Activity(());

impl Activity {
    pub(crate) const IS_SUPPORTED: bool = false;

    pub(crate) fn enlist(&self) {}

    pub(crate) fn address_of_id(&self) -> usize {
        0
    }

    pub(crate) fn cpu_time(&self) -> Option<Duration> {
        None
    }

    pub(crate) fn read_sleep_count(&self) -> Option<u64> {
        None
    }

    pub(crate) fn is_asleep(&self) -> bool {
        false
    }
}

pub(crate) fn are_other_threads_blocked(_ignored_signals: &[Option<i32>]) -> bool {
    false
}
