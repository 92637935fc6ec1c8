//! Checking a sort from a few numbers for each rank.

use std::hash::{DefaultHasher, Hasher};

use greenfork::par;

use crate::job::Job;
use crate::messages;

/// What the check needs to know of one rank's keys.
#[derive(Clone, Copy)]
pub struct Summary {
    pub len: u64,
    /// The sum of their hashes, which no order or division changes.
    fingerprint: u64,
    /// How many are smaller than the one before.
    descents: u64,
    first: u64,
    last: u64,
}

impl Summary {
    /// That of every rank, in order.
    pub fn gather(job: &Job, keys: &[u64]) -> Vec<Self> {
        let rows: Vec<[u64; 5]> = messages::gather(job, Self::row(keys));
        rows.into_iter().map(Self::from_row).collect()
    }

    fn row(keys: &[u64]) -> [u64; 5] {
        let measure = |index: usize| {
            let mut hasher: DefaultHasher = DefaultHasher::new();
            hasher.write_u64(keys[index]);
            let descends: bool = index > 0 && keys[index] < keys[index - 1];
            (hasher.finish(), u64::from(descends))
        };
        let add = |a: (u64, u64), b: (u64, u64)| (a.0.wrapping_add(b.0), a.1 + b.1);
        let (fingerprint, descents): (u64, u64) =
            par::map_reduce(0..keys.len(), || (0, 0), measure, add);
        let [first, last]: [u64; 2] =
            [keys.first(), keys.last()].map(|key: Option<&u64>| key.copied().unwrap_or(0));
        [keys.len() as u64, fingerprint, descents, first, last]
    }

    fn from_row([len, fingerprint, descents, first, last]: [u64; 5]) -> Self {
        Self {
            len,
            fingerprint,
            descents,
            first,
            last,
        }
    }
}

/// Says what is wrong, unless the keys `after` are those `before`, in order.
pub fn verify(before: &[Summary], after: &[Summary]) -> Result<(), String> {
    let len = |all: &[Summary]| all.iter().map(|rank: &Summary| rank.len).sum::<u64>();
    if len(before) != len(after) {
        return Err(format!("{} keys have become {}", len(before), len(after)));
    }
    let fingerprint = |all: &[Summary]| {
        all.iter()
            .map(|rank: &Summary| rank.fingerprint)
            .fold(0, u64::wrapping_add)
    };
    if fingerprint(before) != fingerprint(after) {
        return Err("some keys have been replaced by others".to_owned());
    }
    let mut largest: u64 = 0;
    for (rank, keys) in after
        .iter()
        .enumerate()
        .filter(|(_, keys): &(usize, &Summary)| keys.len > 0)
    {
        if keys.descents > 0 {
            return Err(format!("the keys of rank {rank} are out of order"));
        }
        if keys.first < largest {
            return Err(format!(
                "rank {rank} has a key that belongs to an earlier one"
            ));
        }
        largest = keys.last;
    }
    Ok(())
}

#[cfg(test)]
#[test]
fn only_a_true_sort_passes() {
    let verdict = |after: [&[u64]; 3]| {
        let summary = |keys: &[u64]| Summary::from_row(Summary::row(keys));
        let check = || verify(&[summary(&[3, 2, 4, 2, 1])], &after.map(summary));
        greenfork_tests::watchdog(check).err().unwrap_or_default()
    };
    assert_eq!(verdict([&[1, 2], &[], &[2, 3, 4]]), "");
    assert_eq!(verdict([&[1, 2], &[], &[3, 4]]), "5 keys have become 4");
    // The plain sum is the same.
    assert!(verdict([&[1, 1], &[], &[3, 3, 4]]).contains("replaced"));
    assert!(verdict([&[1, 2], &[], &[2, 4, 3]]).contains("rank 2 are out of order"));
    assert!(verdict([&[1, 3], &[], &[2, 2, 4]]).starts_with("rank 2 has a key"));
}
