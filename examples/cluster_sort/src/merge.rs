//! Merging sorted runs, in parallel.

use greenfork::join;

/// Up to this many keys are merged without forking.
const SERIAL_LEN: usize = if cfg!(test) { 16 } else { 8192 };

/// Merges the runs of `keys`, which end at `ends`. `spare` gives its memory as working space.
pub fn merge_runs(mut keys: Vec<u64>, ends: &[usize], mut spare: Vec<u64>) -> Vec<u64> {
    spare.reserve_exact(keys.len().saturating_sub(spare.len()));
    spare.resize(keys.len(), 0);
    spare.shrink_to_fit();
    let levels: u32 = ends.len().next_power_of_two().ilog2();
    merge_tree(&mut keys, &mut spare, 0, ends, levels);
    if levels.is_multiple_of(2) {
        keys
    } else {
        spare
    }
}

/// Each level moves the keys from one slice to the other. Both begin at `start` of the whole.
fn merge_tree(keys: &mut [u64], spare: &mut [u64], start: usize, ends: &[usize], levels: u32) {
    if levels == 0 || keys.is_empty() {
        return;
    }
    let (low_ends, high_ends): (&[usize], &[usize]) = ends.split_at(ends.len().div_ceil(2));
    let middle: usize = low_ends[low_ends.len() - 1] - start;
    let (low, high): (&mut [u64], &mut [u64]) = keys.split_at_mut(middle);
    let (low_spare, high_spare): (&mut [u64], &mut [u64]) = spare.split_at_mut(middle);
    join(
        || merge_tree(low, low_spare, start, low_ends, levels - 1),
        || merge_tree(high, high_spare, start + middle, high_ends, levels - 1),
    );
    match levels.is_multiple_of(2) {
        true => merge(low_spare, high_spare, keys),
        false => merge(low, high, spare),
    }
}

fn merge(left: &[u64], right: &[u64], target: &mut [u64]) {
    if target.len() <= SERIAL_LEN {
        return merge_serially(left, right, target);
    }
    let (long, short): (&[u64], &[u64]) = if left.len() >= right.len() {
        (left, right)
    } else {
        (right, left)
    };
    let (long_low, long_high): (&[u64], &[u64]) = long.split_at(long.len() / 2);
    let (short_low, short_high): (&[u64], &[u64]) =
        short.split_at(short.partition_point(|&key: &u64| key < long_high[0]));
    let (low, high): (&mut [u64], &mut [u64]) =
        target.split_at_mut(long_low.len() + short_low.len());
    join(
        || merge(long_low, short_low, low),
        || merge(long_high, short_high, high),
    );
}

/// Works from both ends with no branch on a key, as two chains of loads keep a core busier than one.
fn merge_serially(mut left: &[u64], mut right: &[u64], mut target: &mut [u64]) {
    while let ([left_first, .., left_last], [right_first, .., right_last]) = (left, right) {
        let [first, middle @ .., last] = target else {
            unreachable!("the target is as long as both runs")
        };
        (*first, *last) = (*left_first.min(right_first), *left_last.max(right_last));
        let front: usize = usize::from(left_first <= right_first);
        let back: usize = usize::from(left_last > right_last);
        left = &left[front..left.len() - back];
        right = &right[1 - front..right.len() - (1 - back)];
        target = middle;
    }
    // One run has at most one key left, which goes somewhere inside the other.
    let (short, long): (&[u64], &[u64]) = if left.len() < 2 {
        (left, right)
    } else {
        (right, left)
    };
    let place: usize = short.first().map_or(0, |key: &u64| {
        long.partition_point(|other: &u64| other < key)
    });
    target[..place].copy_from_slice(&long[..place]);
    target[place..][..short.len()].copy_from_slice(short);
    target[place + short.len()..].copy_from_slice(&long[place..]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_runs_merge_as_they_would_sort() {
        greenfork_tests::on_each_runtime(|runtime| {
            for seed in 0..500 {
                let mut random = fastrand::Rng::with_seed(seed);
                let (mut keys, mut ends) = (Vec::new(), Vec::new());
                let largest = [0, 3, u64::MAX][random.usize(..3)];
                for _ in 0..random.usize(..12) {
                    let (start, longest) = (keys.len(), [0, 2, 100][random.usize(..3)]);
                    keys.extend((0..random.usize(..=longest)).map(|_| random.u64(..=largest)));
                    keys[start..].sort_unstable();
                    ends.push(keys.len());
                }
                let (mut expected, spare) = (keys.clone(), vec![1; random.usize(..400)]);
                expected.sort_unstable();
                assert_eq!(
                    runtime.run(|| merge_runs(keys, &ends, spare)),
                    expected,
                    "{seed}"
                );
            }
        });
    }
}
