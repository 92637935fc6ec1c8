//! Hash tables for thread ids and addresses, which no adversary chooses.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, Hash, Hasher};

pub(super) type Map<K, V> = HashMap<K, V, BuildHasherDefault<WordHasher>>;
pub(super) type Set<K> = HashSet<K, BuildHasherDefault<WordHasher>>;

/// Room for this many entries is never worth giving back.
pub(super) const KEPT_CAPACITY: usize = 256;

pub(super) const fn new_map<K, V>() -> Map<K, V> {
    Map::with_hasher(BuildHasherDefault::new())
}

pub(super) fn remove_and_trim<K: Eq + Hash, V>(map: &mut Map<K, V>, key: &K) -> Option<V> {
    let value = map.remove(key);
    trim(map);
    value
}

/// Gives memory back once the map is mostly empty.
#[inline]
pub(super) fn trim<K: Eq + Hash, V>(map: &mut Map<K, V>) {
    if map.capacity() > KEPT_CAPACITY && map.len() < map.capacity() / 8 {
        map.shrink_to(map.len() * 2);
    }
}

/// Spreads `word` over the high bits, by multiplying it by 2^64 over the golden ratio.
#[inline]
pub(super) const fn mix(word: u64) -> u64 {
    word.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[derive(Default)]
pub(super) struct WordHasher(u64);

impl Hasher for WordHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 = mix(self.0 ^ word);
    }

    #[inline]
    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    /// The table picks buckets by the low bits, which an aligned address leaves at zero.
    #[inline]
    fn finish(&self) -> u64 {
        self.0 ^ (self.0 >> 32)
    }
}
