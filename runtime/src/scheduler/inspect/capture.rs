//! Taking the backtrace of a thread that is not running, while its worker goes on.
//!
//! Nothing keeps the thread from resuming or ending meanwhile, so that a switch pays nothing and a stuck
//! worker need not answer. Instead its record and its stack are only [copied](crate::sys::backtrace), and the
//! result is kept if the record then still shows the same thread, stopped in the same place. One that
//! has run and come back to that place in those microseconds may show a mix of its two stacks.

use std::collections::HashSet;
use std::sync::Arc;

use crate::fiber::{Saved, stack_pointer};
use crate::sys::backtrace::{Registers, Unwinder};
use crate::task::{Layout, Record};

const WORD: usize = size_of::<usize>();

/// An address in each frame, from the innermost. Equal ones from one [`Tracer`] share their memory.
pub(super) type Backtrace = Arc<[usize]>;

/// The addresses of the records that lead to a thread's registers. They may have been freed since.
#[derive(Clone, Copy, Debug)]
pub(super) struct Whereabouts {
    pub(super) record: usize,
    /// The thread that it is running from its own stack.
    pub(super) child: Option<usize>,
}

/// The address of a thread's saved registers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    /// A switch of stacks pushed them there.
    Pushed(usize, Saved),
    /// It [left](Record::stand_still) them there, as it has not switched.
    Left(usize),
}

pub(super) struct Tracer {
    unwinder: Unwinder,
    known: HashSet<Backtrace>,
    last: Backtrace,
}

impl Tracer {
    pub(super) fn new() -> Option<Self> {
        Some(Self {
            unwinder: Unwinder::new()?,
            known: HashSet::new(),
            last: Backtrace::default(),
        })
    }

    pub(super) fn trace(&mut self, id: u64, whereabouts: Whereabouts) -> Option<Backtrace> {
        let before = self.locate(id, whereabouts)?;
        let registers = match before {
            Place::Pushed(sp, saved) => saved.registers(sp, self.unwinder.copy(sp)?),
            Place::Left(address) => {
                let [pc, sp, fp] = self.unwinder.copy(address)?;
                Registers { pc, sp, fp }
            }
        };
        let addresses = self.unwinder.walk(registers);
        if *self.last != *addresses {
            self.last = self
                .known
                .get(addresses)
                .cloned()
                .unwrap_or_else(|| addresses.into());
            self.known.insert(self.last.clone());
        }
        (self.locate(id, whereabouts)? == before).then(|| self.last.clone())
    }

    /// There is no place if thread `id` has ended or is running.
    fn locate(&self, id: u64, Whereabouts { record, child }: Whereabouts) -> Option<Place> {
        let copy = |record| self.unwinder.copy::<{ size_of::<Record>() / WORD }>(record);
        let own = copy(record).filter(|words| words[Layout::ID / WORD] as u64 == id)?;
        if let Some(child) = child {
            let child = copy(child).filter(|words| words[Layout::RUNS_UNDER / WORD] == record)?;
            let [sp] = self.unwinder.copy(child[Layout::YIELDER / WORD])?;
            return Some(Place::Pushed(sp, Saved::RESUMER));
        }
        if let address @ 1.. = own[Layout::LEFT_AT / WORD] {
            return Some(Place::Left(address));
        }
        let (top, size) = (
            own[Layout::YIELDER / WORD],
            own[Layout::STACK_SIZE / WORD].to_ne_bytes(),
        );
        let size = u32::from_ne_bytes(*size[Layout::STACK_SIZE % WORD..].first_chunk()?);
        let coroutine = &own[Layout::COROUTINE / WORD..][..Layout::COROUTINE_SIZE / WORD];
        let sp = stack_pointer(coroutine, top.checked_sub(size as usize)?..top)?;
        Some(Place::Pushed(sp, Saved::BODY))
    }
}
