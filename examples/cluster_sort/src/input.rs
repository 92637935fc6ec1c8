//! Making up keys. Each depends only on its place in the job, so any number of ranks sort the same ones.

use std::ops::Range;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Distribution {
    Uniform,
    /// Every order of magnitude is as likely as any other
    Skewed,
    /// Nine in ten are the same
    Common,
    Equal,
    /// The first rank starts with the largest
    Descending,
}

impl Distribution {
    /// The keys at `places`, or `None` if there is no room for them.
    pub fn keys(self, places: Range<u64>) -> Option<Vec<u64>> {
        let mut keys: Vec<u64> = Vec::new();
        keys.try_reserve_exact(usize::try_from(places.end - places.start).ok()?)
            .ok()?;
        keys.extend(places.map(|place: u64| self.key(place)));
        Some(keys)
    }

    fn key(self, place: u64) -> u64 {
        let mut random: fastrand::Rng = fastrand::Rng::with_seed(place);
        match self {
            Self::Uniform => random.u64(..),
            Self::Skewed => random.u64(..) >> random.u32(..64),
            Self::Common if random.u8(..10) == 0 => random.u64(..),
            Self::Common | Self::Equal => u64::MAX / 2,
            Self::Descending => u64::MAX - place,
        }
    }
}

/// The places of the keys that `rank` starts with, if the first `holders` share all `total`.
pub fn places(total: u64, holders: usize, rank: usize) -> Range<u64> {
    let border =
        |rank: usize| (u128::from(total) * rank.min(holders) as u128 / holders as u128) as u64;
    border(rank)..border(rank + 1)
}
