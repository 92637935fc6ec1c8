//! A platform on which no signal is ever sent.

pub(crate) const SUPPORTED: bool = false;

pub(crate) enum Interruption {}

impl Interruption {
    pub(crate) fn is_on_alternate_stack(&self) -> bool {
        match *self {}
    }

    pub(crate) fn unblock(&self) {
        match *self {}
    }
}

pub(crate) fn claim_signal(_handler: fn(&mut Interruption)) -> Option<i32> {
    None
}

#[derive(Default)]
pub(crate) struct Recipient(());

impl Recipient {
    pub(crate) fn enlist(&self) {}

    pub(crate) fn is_enlisted(&self) -> bool {
        true
    }

    pub(crate) fn is_in_other_handler(&self, interruption: &Interruption) -> bool {
        match *interruption {}
    }

    /// # Safety
    /// None here.
    pub(crate) unsafe fn send(&self) {}
}

pub(crate) fn flush() {}

pub(crate) fn get_claimed_signal() -> Option<i32> {
    None
}
