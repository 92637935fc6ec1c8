//! Parallel loops and sorts.

use std::ops::Range;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use greenfork::par;

use super::exclusive::with_stand_in;
use super::{Context, raises};
use crate::ledger::Ticket;
use crate::program::{Block, LoopKind};
use crate::verdict::check;

pub(super) fn run(context: &Context, kind: LoopKind, items: usize, busy: &[(usize, Block)]) {
    // A pipeline's first failure cancels the calls that are under way.
    let stage: Option<Context> =
        matches!(kind, LoopKind::Pipeline(_)).then(|| context.for_thread(true));
    let may_fail: bool = busy.iter().any(|(_, block)| raises(block))
        || matches!(kind, LoopKind::TryForEach(stop) | LoopKind::TryMap(stop) | LoopKind::FindMap(stop) if stop < items);
    let context: &Context = &stage.unwrap_or_else(|| context.beside_failure(may_fail));
    let visits: Vec<_> = (0..items).map(|_| AtomicU8::new(0)).collect();
    let visit = |index: usize| {
        let earlier = visits[index].fetch_add(1, Relaxed);
        check!(earlier == 0, "item {index} ran twice");
        for (_, block) in busy.iter().filter(|(item, _)| *item == index) {
            context.run(block);
        }
    };
    let make = |index: usize| {
        visit(index);
        (index, Ticket::for_value())
    };
    // From `stop` on, every third item fails.
    let attempt = |stop: usize, index: usize| match index.checked_sub(stop) {
        Some(beyond) if beyond.is_multiple_of(3) => Err(make(index)),
        _ => Ok(make(index)),
    };
    let stretch = |index: usize| Some((index..index + 1, make(index).1));
    let check_whole = |whole: Stretch| {
        let whole = whole.map(|(range, _)| range);
        check!(whole == Some(0..items), "{items} items made {whole:?}");
    };
    let check_values = |values: Vec<Value>| {
        let indices = values.iter().map(|(index, _)| *index);
        check!(indices.eq(0..items), "{items} items made {values:?}");
    };
    let check_stop = |stop: usize, found: Option<Value>| {
        let found = found.map(|(index, _)| index);
        let expected = (stop < items).then_some(stop);
        check!(
            found == expected,
            "a loop stopped at {found:?}, not {expected:?}"
        );
    };

    let mut needed = items;
    if let LoopKind::TryForEach(stop) | LoopKind::TryMap(stop) | LoopKind::FindMap(stop) = kind {
        needed = items.min(stop + 1);
    }
    match kind {
        LoopKind::ForEach => par::for_each(0..items, visit),
        LoopKind::ForEachMut => {
            par::for_each_mut(&mut Vec::from_iter(0..items), |index| visit(*index));
        }
        LoopKind::ForEachChunkMut(len) => {
            par::for_each_chunk_mut(&mut Vec::from_iter(0..items), len, |number, chunk| {
                check!(chunk[0] == number * len, "chunk {number} is {chunk:?}");
                chunk.iter().copied().for_each(visit);
            });
        }
        LoopKind::MapReduce => {
            check_whole(par::map_reduce(0..items, || None, stretch, concatenate))
        }
        LoopKind::MapReduceRepeatable => {
            check_whole(par::map_reduce_repeatable(
                0..items,
                || None,
                stretch,
                concatenate,
            ));
        }
        LoopKind::Map => check_values(par::map(0..items, make)),
        LoopKind::Pipeline(window) => with_stand_in(|stand_in| {
            let read = |index: usize| {
                (index == 0).then(stand_in);
                (index, Ticket::for_value())
            };
            let source = par::pipeline((0..items).map(read)).window(window);
            let made = source.map(|(index, _)| make(index));
            check_values(made.map_serial(|value| value).collect());
        }),
        LoopKind::Scan => scan(items, visit),
        LoopKind::TryForEach(stop) => {
            let outcome = par::try_for_each(0..items, |index| attempt(stop, index).map(drop));
            check_stop(stop, outcome.err());
        }
        LoopKind::TryMap(stop) => {
            let outcome = par::try_map(0..items, |index| attempt(stop, index));
            check_stop(stop, outcome.map(check_values).err());
        }
        LoopKind::FindMap(stop) => {
            check_stop(
                stop,
                par::find_map(0..items, |index| attempt(stop, index).err()),
            );
        }
    }
    check!(
        visits[..needed]
            .iter()
            .all(|count| count.load(Relaxed) == 1),
        "a loop returned with an item left"
    );
}

type Value = (usize, Ticket);
type Stretch = Option<(Range<usize>, Ticket)>;

fn concatenate(left: Stretch, right: Stretch) -> Stretch {
    match (left, right) {
        (Some((left, ticket)), Some((right, _))) => Some((adjoin(&left, &right), ticket)),
        (left, right) => left.or(right),
    }
}

fn adjoin(left: &Range<usize>, right: &Range<usize>) -> Range<usize> {
    check!(left.end == right.start, "{left:?} met {right:?}");
    left.start..right.end
}

/// Visits each item as it is first combined with those before it, which for item 0 is never.
fn scan(items: usize, visit: impl Fn(usize) + Sync) {
    visit(0);
    let mut prefixes = Vec::from_iter((0..items).map(|i| (i..i + 1, Ticket::for_value())));
    par::scan(&mut prefixes, |(left, _), (right, _)| {
        if right.len() == 1 {
            visit(right.start);
        }
        (adjoin(left, right), Ticket::for_value())
    });
    for (index, (prefix, _)) in prefixes.into_iter().enumerate() {
        check!(
            prefix == (0..index + 1),
            "a scan left {prefix:?} at {index}"
        );
    }
}

/// The tickets show that a sort which is cancelled half-way keeps each element once.
pub(super) fn sort(length: usize, is_stable: bool) {
    let mut rng = fastrand::Rng::with_seed(length as u64);
    let mut elements: Vec<_> = (0..length)
        .map(|_| (rng.u8(..), Ticket::for_value()))
        .collect();
    match is_stable {
        true => par::sort_by_key(&mut elements, |(key, _)| *key),
        false => par::sort_unstable_by_key(&mut elements, |(key, _)| *key),
    }
    check!(
        elements.is_sorted_by_key(|(key, ticket)| (*key, is_stable.then(|| ticket.number()))),
        "a sort of {length} elements is wrong or unstable"
    );
}
