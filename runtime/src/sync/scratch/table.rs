//! An array that grows on demand, with no lock, and never moves an element.

use once_cell::race::OnceBox;

/// Row `r` has `2^r` elements, and is made when one of them is first asked for.
pub(super) struct Table<T> {
    rows: [OnceBox<Box<[T]>>; u32::BITS as usize],
}

impl<T> Table<T> {
    pub(super) const fn new() -> Self {
        Self {
            rows: [const { OnceBox::new() }; _],
        }
    }
}

impl<T: Default> Table<T> {
    /// `index` is less than `u32::MAX`.
    #[inline]
    pub(super) fn get(&self, index: u32) -> &T {
        let row = (index + 1).ilog2();
        let len = 1 << row;
        let elements = self.rows[row as usize]
            .get_or_init(|| Box::new((0..len).map(|_| T::default()).collect()));
        &elements[(index + 1 - len) as usize]
    }
}

#[cfg(all(test, not(greenfork_loom)))]
#[test]
fn every_index_has_an_element_of_its_own() {
    let table = Table::<std::cell::Cell<u32>>::new();
    (0..100).rev().for_each(|index| table.get(index).set(index));
    assert!((0..100).all(|index| table.get(index).get() == index));
}
