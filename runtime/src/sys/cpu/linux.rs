//! Affinity masks of any length. A `cpu_set_t` ends at 1,024 cores, and a kernel with more refuses it.

use std::io;

use libc::c_ulong;

const WORD_BITS: usize = c_ulong::BITS as usize;
/// Far more than any kernel supports.
const MOST_CORES: usize = 1 << 20;

struct Mask(Vec<c_ulong>);

impl Mask {
    fn of_caller() -> Option<Self> {
        let mut cores = 1024;
        while cores <= MOST_CORES {
            let mut words: Vec<c_ulong> = vec![0; cores / WORD_BITS];
            // SAFETY: the mask is valid for a write of the given size.
            if unsafe { libc::sched_getaffinity(0, cores / 8, words.as_mut_ptr().cast()) } == 0 {
                return Some(Self(words));
            }
            if io::Error::last_os_error().raw_os_error() != Some(libc::EINVAL) {
                break;
            }
            cores *= 2;
        }
        None
    }

    fn of(cores: &[usize]) -> Self {
        let last = cores.iter().max().unwrap_or(&0);
        let mut words: Vec<c_ulong> = vec![0; last / WORD_BITS + 1];
        for core in cores {
            words[core / WORD_BITS] |= 1 << (core % WORD_BITS);
        }
        Self(words)
    }

    fn cores(&self) -> Vec<usize> {
        let is_set = |&core: &usize| self.0[core / WORD_BITS] >> (core % WORD_BITS) & 1 != 0;
        (0..self.0.len() * WORD_BITS).filter(is_set).collect()
    }

    /// Makes it the caller's, and returns whether the system agreed. The caller is then on one of its cores.
    fn apply(&self) -> bool {
        // SAFETY: the mask is valid for a read of the given size.
        unsafe { libc::sched_setaffinity(0, size_of_val(&*self.0), self.0.as_ptr().cast()) == 0 }
    }
}

pub(super) fn allowed() -> Vec<usize> {
    Mask::of_caller().map_or_else(Vec::new, |mask| mask.cores())
}

pub(super) fn current() -> Option<usize> {
    // SAFETY: `sched_getcpu` has no precondition.
    unsafe { libc::sched_getcpu() }.try_into().ok()
}

pub(super) fn pin(core: usize) -> bool {
    Mask::of(&[core]).apply()
}

/// If the system refuses, the thread runs where it is.
pub(super) fn unpin(allowed: &[usize]) {
    Mask::of(allowed).apply();
}
