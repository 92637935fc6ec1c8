//! Following the unwind tables up a stack.

use std::collections::HashMap;

use super::copy::Copier;
use super::frame::Registers;
use super::loader;
use super::rules::{Base, Rule, Value, rule_for};

/// It also ends a walk that a torn copy has sent round in a circle.
const MOST_FRAMES: usize = 512;
/// No page is smaller, so a copy that ends at a multiple of this is all mapped or not at all.
const CHUNK: usize = 4096;
const WORD: usize = size_of::<usize>();
/// On AArch64, the bits above these may sign a return address.
const ADDRESS_BITS: usize = if cfg!(target_arch = "aarch64") {
    (1 << 48) - 1
} else {
    usize::MAX
};

/// Walks any number of stacks. It remembers the rules that it meets, so it is not to be kept for long.
pub(crate) struct Unwinder {
    memory: Window,
    rules: HashMap<usize, Option<Rule>>,
    /// The last walk and its rules. The next is most often the same, and then needs no look-up.
    addresses: Vec<usize>,
    steps: Vec<Option<Rule>>,
}

impl Unwinder {
    /// There is none if the kernel will not copy this process's memory, or the loader cannot be asked.
    pub(crate) fn new() -> Option<Self> {
        loader::unloads()?;
        Some(Self {
            memory: Window {
                copier: Copier::new()?,
                start: 0,
                words: Vec::new(),
            },
            rules: HashMap::new(),
            addresses: Vec::new(),
            steps: Vec::new(),
        })
    }

    /// The words at any `address`, if it is mapped.
    pub(crate) fn copy<const WORDS: usize>(&self, address: usize) -> Option<[usize; WORDS]> {
        let mut words = [0; WORDS];
        self.memory.copier.copy(address, &mut words)?;
        Some(words)
    }

    /// For each frame from the `innermost` outwards, an address in the instruction that it is at.
    pub(crate) fn walk(&mut self, innermost: Registers) -> &[usize] {
        self.memory.words.clear();
        let (mut next, mut was_interrupted, mut depth) = (Some(innermost), false, 0);
        while let Some(frame) = next
            && frame.pc != 0
            && depth < MOST_FRAMES
        {
            // A return address may be in the next line or function, so go by the call before it.
            let address = frame.pc - usize::from(!was_interrupted);
            if self.addresses.get(depth) != Some(&address) {
                self.truncate(depth);
                self.addresses.push(address);
                self.steps.push(
                    *self
                        .rules
                        .entry(address)
                        .or_insert_with(|| rule_for(address)),
                );
            }
            next = match &self.steps[depth] {
                Some(rule) => {
                    was_interrupted = rule.is_signal;
                    self.memory.caller_of(frame, rule)
                }
                None => None,
            };
            depth += 1;
        }
        &self.addresses[..depth]
    }

    fn truncate(&mut self, depth: usize) {
        self.addresses.truncate(depth);
        self.steps.truncate(depth);
    }
}

/// A copy of the part of a stack that the walk has reached.
struct Window {
    copier: Copier,
    start: usize,
    words: Vec<usize>,
}

impl Window {
    fn caller_of(&mut self, frame: Registers, rule: &Rule) -> Option<Registers> {
        let sp = self.evaluate(rule.sp, frame, 0)?;
        // A frame pointer is saved below the return address, so this order needs only one copy.
        let fp = match rule.fp {
            Some(saved) => self.evaluate(saved, frame, sp)?,
            None => frame.fp,
        };
        let pc = self.evaluate(rule.pc, frame, sp)? & ADDRESS_BITS;
        Some(Registers { pc, sp, fp })
    }

    fn evaluate(&mut self, value: Value, frame: Registers, callers_sp: usize) -> Option<usize> {
        let base = match value.base {
            Base::Sp => frame.sp,
            Base::Fp => frame.fp,
            Base::CallersSp => callers_sp,
        };
        let sum = base.wrapping_add_signed(value.offset);
        if value.is_load {
            self.load(sum)
        } else {
            Some(sum)
        }
    }

    fn load(&mut self, address: usize) -> Option<usize> {
        if !address.is_multiple_of(WORD) {
            return None;
        }
        if let Some(&word) = self.words.get(address.wrapping_sub(self.start) / WORD) {
            return Some(word);
        }
        self.start = address;
        self.words = vec![0; (CHUNK - address % CHUNK) / WORD];
        self.copier.copy(address, &mut self.words)?;
        Some(self.words[0])
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::*;
    use crate::primitive::Dice;
    use crate::sys::backtrace::resolve;

    #[inline(never)]
    fn walk_from_depth(depth: usize) -> Vec<usize> {
        black_box(match depth {
            0 => Unwinder::new().unwrap().walk(Registers::here()).to_vec(),
            _ => walk_from_depth(black_box(depth - 1)),
        })
    }

    #[test]
    fn a_walk_meets_each_call_up_to_a_limit() {
        let is_ours = |address: &&usize| {
            let symbols = resolve(**address, 0);
            let function = symbols.last().and_then(|symbol| symbol.function.as_ref());
            function.is_some_and(|name| name.ends_with("walk_from_depth"))
        };
        assert_eq!(walk_from_depth(5).iter().filter(is_ours).count(), 6);
        assert_eq!(walk_from_depth(2 * MOST_FRAMES).len(), MOST_FRAMES);
    }

    #[test]
    fn a_child_that_was_forked_in_mid_walk_does_without_walks() {
        crate::sys::subprocess::expect_success(&[], || {
            let mut status = -1;
            // SAFETY: the only other thread is asleep in the harness, and `status` is live.
            loader::find_map(|_| unsafe {
                match libc::fork() {
                    0 => {
                        libc::alarm(60);
                        libc::_exit(Unwinder::new().is_some().into())
                    }
                    child => Some(libc::waitpid(child, &mut status, 0)),
                }
            });
            assert_eq!(status, 0);
            assert!(Unwinder::new().is_some());
        });
    }

    #[test]
    fn a_walk_over_nonsense_ends() {
        let (code, dice) = (walk_from_depth(3), Dice::new(1));
        let (mut unwinder, mut stack) = (Unwinder::new().unwrap(), vec![0_usize; 2048]);
        let (base, len) = (stack.as_ptr().expose_provenance(), stack.len());
        let below = |limit: usize| dice.roll() as usize % limit;
        let word = || match below(4) {
            0 => base + below(len * WORD),
            1 => below(4096).wrapping_neg(),
            _ => code[below(code.len())] + 1,
        };
        let mut longest = 0;
        for _ in 0..200 {
            stack.fill_with(word);
            let start = Registers {
                pc: code[0] + 1,
                sp: base,
                fp: base + 64,
            };
            longest = longest.max(unwinder.walk(black_box(start)).len());
        }
        assert!((3..=MOST_FRAMES).contains(&longest));
    }
}
