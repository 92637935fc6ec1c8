//! A reduction whose grouping is fixed: blocks are folded from left to right, and their values are
//! combined in a balanced tree. The clock decides only which nodes of that tree are joins.

use std::ops::Range;

use super::boxed;
use super::engine::{self, Items, Shape};
use super::loops::fold_indices;
use crate::wait::Call;

/// A block cannot be shared out, so a loop with enough items has at least this many.
const FEWEST_BLOCKS: usize = 32;
/// Long enough to hide the start and end of a vectorised loop.
const MAX_BLOCK_LEN: usize = 4096;

/// As [`map_reduce`](super::map_reduce), with a grouping that depends only on the length of `range`.
///
/// So a floating-point sum has the same bits in every run and on any number of workers, though not
/// those of a serial fold.
///
/// The items are taken in blocks of about four times the square root of their number. A block is shorter
/// if that leaves fewer than 32, and has at most 4,096 items. It is folded from its own `identity`, and is
/// never divided, however slow its items are. Otherwise the [module's page](super) applies.
///
/// ```
/// use greenfork::{Runtime, par};
///
/// let sum = || par::map_reduce_repeatable(1..100_000, || 0.0, |i| 1.0 / i as f64, |a, b| a + b);
/// assert_eq!(sum(), Runtime::sequential().unwrap().run(sum));
/// ```
#[track_caller]
pub fn map_reduce_repeatable<T, I, M, C>(
    range: impl Into<Range<usize>>,
    identity: I,
    map: M,
    combine: C,
) -> T
where
    T: Send,
    I: Fn() -> T + Sync,
    M: Fn(usize) -> T + Sync,
    C: Fn(T, T) -> T + Sync,
{
    if const { boxed::is_needed::<T>() } {
        let _call: Call = Call::enter_no_switch();
        return *reduce_blocks(
            range.into(),
            || boxed::create_identity(&identity),
            |value: Box<T>, indices: Range<usize>| {
                boxed::fold_indices(value, indices, &map, &combine)
            },
            |front: Box<T>, back: Box<T>| boxed::combine_values(front, back, &combine),
        );
    }
    let fold = |value: T, indices: Range<usize>| fold_indices(value, indices, &map, &combine);
    reduce_blocks(range.into(), identity, fold, &combine)
}

/// Divides `range` into blocks, applies `fold` to each, and combines their values in a balanced tree.
#[track_caller]
fn reduce_blocks<T: Send>(
    range: Range<usize>,
    identity: impl Fn() -> T + Sync,
    fold: impl Fn(T, Range<usize>) -> T + Sync,
    combine: impl Fn(T, T) -> T + Sync,
) -> T {
    let (first, len) = (range.start, range.len());
    let block_len = block_len(len);
    let fold_block = |value, block: usize| {
        let start = first + block * block_len;
        let end = start + block_len.min(range.end - start);
        fold(value, start..end)
    };
    let batch =
        |value, blocks| Ok::<_, !>(fold_tree(value, blocks, &identity, &fold_block, &combine));
    let blocks = 0..len.div_ceil(block_len);
    let Ok(value) = engine::fold(blocks, Shape::Tree, &identity, batch, &combine);
    value
}

/// This fixes how results are rounded, so a change to it changes the output of users' programs.
#[inline]
fn block_len(len: usize) -> usize {
    ((4 * len.isqrt()).min(len / FEWEST_BLOCKS)).clamp(1, MAX_BLOCK_LEN)
}

/// Folds one or more `blocks` as [`Shape::Tree`] would, without the joins.
fn fold_tree<T>(
    value: T,
    blocks: Range<usize>,
    identity: &impl Fn() -> T,
    fold_block: &impl Fn(T, usize) -> T,
    combine: &impl Fn(T, T) -> T,
) -> T {
    let count = blocks.size();
    if count == 1 {
        return fold_block(value, blocks.start);
    }
    let (left, right) = blocks.divide(count / 2);
    let front = fold_tree(value, left, identity, fold_block, combine);
    let back = fold_tree(identity(), right, identity, fold_block, combine);
    combine(front, back)
}
