//! Builds that walk no stacks.

use std::sync::Arc;

use super::frame::{Registers, Symbol};

pub(crate) enum Unwinder {}

impl Unwinder {
    pub(crate) fn new() -> Option<Self> {
        None
    }

    pub(crate) fn copy<const WORDS: usize>(&self, _address: usize) -> Option<[usize; WORDS]> {
        match *self {}
    }

    pub(crate) fn walk(&mut self, _innermost: Registers) -> &[usize] {
        match *self {}
    }
}

pub(crate) fn unloads() -> Option<u64> {
    None
}

pub(crate) fn resolve(_address: usize, _unloads: u64) -> Arc<[Symbol]> {
    Arc::default()
}

pub(crate) fn forget_symbols() {}
