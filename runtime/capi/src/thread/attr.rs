//! The attributes of a new thread of `greenfork.h`.

use std::ffi::c_int;

use runtime::internals::c::Stack;

use crate::base::{Errno, Out, Status, require};
use crate::boundary::Caller;
use crate::library::library;

const JOINABLE: c_int = 0;
const DETACHED: c_int = 1;
const DESTROYED: c_int = -1;

/// `gf_attr_t`. All-zero bytes are the defaults.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Attributes {
    pub(super) detach_state: c_int,
    pub(super) stack_size: usize,
}

const _: () = assert!(size_of::<Attributes>() <= 56);

impl Attributes {
    fn check(&self) -> Status {
        let is_live = matches!(self.detach_state, JOINABLE | DETACHED);
        require(is_live, Errno::INVALID)
    }

    /// Whether the thread is detached, and its stack if that is not the default.
    pub(super) fn read(&self) -> Result<(bool, Option<Stack>), Errno> {
        self.check()?;
        let stack = (self.stack_size != 0).then(|| Stack::new(self.stack_size));
        let stack = stack.transpose().map_err(|_| Errno::INVALID)?;
        Ok((self.detach_state == DETACHED, stack))
    }
}

pub(crate) fn init(_: &mut Caller, attributes: Out<Attributes>) -> Status {
    attributes.write(Attributes::default());
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, attributes: &mut Attributes) -> Status {
    attributes.check()?;
    attributes.detach_state = DESTROYED;
    Ok(())
}

pub(crate) fn set_detach_state(
    _: &mut Caller,
    attributes: &mut Attributes,
    state: c_int,
) -> Status {
    attributes.check()?;
    require(matches!(state, JOINABLE | DETACHED), Errno::INVALID)?;
    attributes.detach_state = state;
    Ok(())
}

pub(crate) fn detach_state(_: &mut Caller, attributes: &Attributes, state: Out<c_int>) -> Status {
    attributes.check()?;
    state.write(attributes.detach_state);
    Ok(())
}

pub(crate) fn set_stack_size(_: &mut Caller, attributes: &mut Attributes, bytes: usize) -> Status {
    attributes.check()?;
    let is_valid = bytes >= libc::PTHREAD_STACK_MIN && Stack::new(bytes).is_ok();
    require(is_valid, Errno::INVALID)?;
    attributes.stack_size = bytes;
    Ok(())
}

pub(crate) fn stack_size(_: &mut Caller, attributes: &Attributes, bytes: Out<usize>) -> Status {
    attributes.check()?;
    bytes.write(match attributes.stack_size {
        0 => library().stack.bytes(),
        given => given,
    });
    Ok(())
}
