//! Deciding which keys go to which rank.

/// The borders between the ranks' shares.
pub struct Splitters(Vec<Splitter>);

/// Smaller keys go to earlier ranks, and so do `before` in every `equal` of those that equal it. Without
/// that, a key that is very common would put all its copies on one rank.
struct Splitter {
    key: u64,
    before: usize,
    equal: usize,
}

impl Splitters {
    /// Cuts a sorted sample, which is not empty, into equal parts.
    pub fn new(sample: &[u64], ranks: usize) -> Self {
        let splitter = |rank: usize| {
            let position: usize = sample.len() * rank / ranks;
            let key: u64 = sample[position];
            let (start, equal): (usize, usize) = find(sample, key);
            Splitter {
                key,
                before: position - start,
                equal,
            }
        };
        Self((1..ranks).map(splitter).collect())
    }

    /// Cuts sorted `keys` into one piece for each rank.
    pub fn split<'a>(&self, keys: &'a [u64]) -> Vec<&'a [u64]> {
        let border = |splitter: &Splitter| {
            let (start, equal): (usize, usize) = find(keys, splitter.key);
            start + (equal as u128 * splitter.before as u128 / splitter.equal as u128) as usize
        };
        let mut start: usize = 0;
        let ends = self.0.iter().map(border).chain([keys.len()]);
        ends.map(|end: usize| &keys[std::mem::replace(&mut start, end)..end])
            .collect()
    }
}

/// Where the copies of `key` start in `sorted`, and how many there are.
fn find(sorted: &[u64], key: u64) -> (usize, usize) {
    let start: usize = sorted.partition_point(|&other: &u64| other < key);
    (
        start,
        sorted[start..].partition_point(|&other: &u64| other == key),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(sample: &[u64], ranks: usize, keys: &[u64]) -> Vec<usize> {
        let pieces = Splitters::new(sample, ranks).split(keys);
        assert_eq!(pieces.concat(), keys);
        pieces.iter().map(|piece| piece.len()).collect()
    }

    #[test]
    fn keys_go_where_the_sample_says() {
        assert_eq!(
            lengths(&[10, 20, 30], 3, &[0, 19, 20, 21, 29, u64::MAX]),
            [2, 3, 1]
        );
        assert_eq!(lengths(&[10, 20, 30], 3, &[]), [0, 0, 0]);
        assert_eq!(lengths(&[10], 1, &[1, 99]), [2]);
    }

    #[test]
    fn equal_keys_are_shared_out() {
        assert_eq!(lengths(&[7; 8], 4, &[7; 100]), [25; 4]);
        let mostly_equal = [1, 7, 7, 7, 7, 7, 7, 9];
        assert_eq!(lengths(&mostly_equal, 4, &mostly_equal), [2; 4]);
    }
}
