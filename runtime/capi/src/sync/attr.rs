//! The attributes of a lock. No kind of lock has more than one, so they are all one `int`.

use std::ffi::c_int;

use crate::base::{Errno, Out, Status, check_clock, require};
use crate::boundary::Caller;

const DESTROYED: c_int = -1;
const PROCESS_PRIVATE: c_int = 0;

/// A mutex's type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Normal = 1,
    Recursive,
    ErrorCheck,
}

impl Kind {
    pub(super) fn from_type(number: c_int) -> Result<Self, Errno> {
        match number {
            // The fourth is glibc's adaptive type, which differs only in spinning.
            0 | 3 => Ok(Self::Normal),
            1 => Ok(Self::Recursive),
            2 => Ok(Self::ErrorCheck),
            _ => Err(Errno::INVALID),
        }
    }
}

/// A mutex's type, or a condition variable's clock. Zero is the default of both.
#[repr(transparent)]
pub(crate) struct Attribute(c_int);

impl Attribute {
    pub(crate) const RECURSIVE: Self = Self(1);

    fn value(&self) -> Result<c_int, Errno> {
        require(self.0 >= 0, Errno::INVALID).map(|()| self.0)
    }

    pub(super) fn or_default(attribute: Option<&Self>) -> Result<c_int, Errno> {
        attribute.map_or(Ok(0), Self::value)
    }

    fn replace(&mut self, value: c_int) -> Status {
        self.value().map(|_| self.0 = value)
    }
}

pub(crate) fn init(_: &mut Caller, attribute: Out<Attribute>) -> Status {
    attribute.write(Attribute(0));
    Ok(())
}

pub(crate) fn destroy(_: &mut Caller, attribute: &mut Attribute) -> Status {
    attribute.replace(DESTROYED)
}

pub(crate) fn get(_: &mut Caller, attribute: &Attribute, value: Out<c_int>) -> Status {
    value.write(attribute.value()?);
    Ok(())
}

pub(crate) fn set_type(_: &mut Caller, attribute: &mut Attribute, kind: c_int) -> Status {
    Kind::from_type(kind)?;
    attribute.replace(kind)
}

pub(crate) fn set_clock(_: &mut Caller, attribute: &mut Attribute, clock: c_int) -> Status {
    check_clock(clock)?;
    attribute.replace(clock)
}

pub(crate) fn sharing(_: &mut Caller, attribute: &Attribute, sharing: Out<c_int>) -> Status {
    attribute.value()?;
    sharing.write(PROCESS_PRIVATE);
    Ok(())
}
