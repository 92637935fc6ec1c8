//! What a loop runs over.

use std::ops::Range;

pub(in crate::par) trait Items: Send + Sized {
    fn size(&self) -> usize;
    fn divide(self, middle: usize) -> (Self, Self);
}

impl Items for Range<usize> {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    #[inline]
    fn divide(self, middle: usize) -> (Self, Self) {
        (
            self.start..self.start + middle,
            self.start + middle..self.end,
        )
    }
}

impl<T: Send> Items for &mut [T] {
    fn size(&self) -> usize {
        self.len()
    }

    fn divide(self, middle: usize) -> (Self, Self) {
        self.split_at_mut(middle)
    }
}
