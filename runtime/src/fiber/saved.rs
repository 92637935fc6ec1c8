//! Where a switch leaves the registers of the side that stops, for those who look from outside.
//!
//! corosensei documents these layouts, but has no interface to them. They are only ever applied to a
//! copy, so a change in them would spoil backtraces, which the tests would show, and nothing else.

use std::ops::Range;

use crate::sys::backtrace::Registers;

/// The words that a switch pushes, and the places of the two registers among them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Saved {
    pub(crate) words: usize,
    pub(crate) pc: usize,
    pub(crate) fp: usize,
}

const IS_AARCH64: bool = cfg!(target_arch = "aarch64");

impl Saved {
    /// At the stack pointer of a suspended body.
    pub(crate) const BODY: Self = match IS_AARCH64 {
        true => Self {
            words: 4,
            pc: 2,
            fp: 1,
        },
        false => Self {
            words: 3,
            pc: 0,
            fp: 2,
        },
    };
    /// At the stack pointer of a running body's resumer. The body's yielder holds that pointer.
    pub(crate) const RESUMER: Self = match IS_AARCH64 {
        true => Self {
            words: 4,
            pc: 1,
            fp: 0,
        },
        false => Self {
            words: 3,
            pc: 1,
            fp: 0,
        },
    };

    /// The registers from before the switch, given the `words` at the stack pointer `sp` after it.
    pub(crate) fn registers(self, sp: usize, words: [usize; 3]) -> Registers {
        Registers {
            pc: words[self.pc],
            sp: sp.wrapping_add(self.words * size_of::<usize>()),
            fp: words[self.fp],
        }
    }
}

/// A suspended body's stack pointer, from the words of its `coroutine`, whose fields are private.
///
/// Two of them can point into the `stack`: where the body began, and below that, where it has stopped.
/// The second is empty while it runs.
pub(crate) fn stack_pointer(coroutine: &[usize], stack: Range<usize>) -> Option<usize> {
    let inside = || {
        coroutine
            .iter()
            .copied()
            .filter(|word| stack.contains(word))
    };
    inside()
        .min()
        .filter(|&lowest| Some(lowest) < inside().max())
}
