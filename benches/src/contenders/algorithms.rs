//! The everyday algorithms on a slice, each as its library's users would write it.

use greenfork::par;

use super::{ForkJoin, Greenfork, Serial};

/// A closure that any of the libraries accepts.
pub trait Body<A, R>: Fn(A) -> R + Send + Sync {}

impl<A, R, F: Fn(A) -> R + Send + Sync> Body<A, R> for F {}

/// A pool with these algorithms, to be called inside [`ForkJoin::enter`].
pub trait Algorithms: ForkJoin {
    /// Maps every value.
    fn map(values: &[u32], body: impl Body<u32, u32>) -> Vec<u32>;

    /// Maps every value, unless one fails.
    fn try_map(values: &[u32], body: impl Body<u32, Result<u32, u32>>) -> Result<Vec<u32>, u32>;

    /// Checks every value, until one fails.
    fn try_for_each(values: &[u32], body: impl Body<u32, Result<(), u32>>) -> Result<(), u32>;

    /// The first match.
    fn find_map(values: &[u32], body: impl Body<u32, Option<u32>>) -> Option<u32>;

    /// Calls `body` with every row and its number.
    fn for_each_row(values: &mut [u32], width: usize, body: impl Fn(usize, &mut [u32]) + Sync);

    /// Sorts in place.
    fn sort_unstable<T: Ord + Send>(values: &mut [T]);
}

impl Algorithms for Greenfork {
    fn map(values: &[u32], body: impl Body<u32, u32>) -> Vec<u32> {
        par::map(0..values.len(), |index| body(values[index]))
    }

    fn try_map(values: &[u32], body: impl Body<u32, Result<u32, u32>>) -> Result<Vec<u32>, u32> {
        par::try_map(0..values.len(), |index| body(values[index]))
    }

    fn try_for_each(values: &[u32], body: impl Body<u32, Result<(), u32>>) -> Result<(), u32> {
        par::try_for_each(0..values.len(), |index| body(values[index]))
    }

    fn find_map(values: &[u32], body: impl Body<u32, Option<u32>>) -> Option<u32> {
        par::find_map(0..values.len(), |index| body(values[index]))
    }

    fn for_each_row(values: &mut [u32], width: usize, body: impl Fn(usize, &mut [u32]) + Sync) {
        par::for_each_chunk_mut(values, width, body);
    }

    fn sort_unstable<T: Ord + Send>(values: &mut [T]) {
        par::sort_unstable(values);
    }
}

impl Algorithms for Serial {
    fn map(values: &[u32], body: impl Body<u32, u32>) -> Vec<u32> {
        values.iter().copied().map(body).collect()
    }

    fn try_map(values: &[u32], body: impl Body<u32, Result<u32, u32>>) -> Result<Vec<u32>, u32> {
        values.iter().copied().map(body).collect()
    }

    fn try_for_each(values: &[u32], body: impl Body<u32, Result<(), u32>>) -> Result<(), u32> {
        values.iter().copied().try_for_each(body)
    }

    fn find_map(values: &[u32], body: impl Body<u32, Option<u32>>) -> Option<u32> {
        values.iter().copied().find_map(body)
    }

    fn for_each_row(values: &mut [u32], width: usize, body: impl Fn(usize, &mut [u32]) + Sync) {
        (values.chunks_mut(width).enumerate()).for_each(|(number, row)| body(number, row));
    }

    fn sort_unstable<T: Ord + Send>(values: &mut [T]) {
        values.sort_unstable();
    }
}

#[cfg(feature = "peers")]
mod peer {
    use rayon::prelude::*;

    use super::{Algorithms, Body};

    impl Algorithms for rayon::ThreadPool {
        fn map(values: &[u32], body: impl Body<u32, u32>) -> Vec<u32> {
            values.par_iter().map(|&value| body(value)).collect()
        }

        fn try_map(
            values: &[u32],
            body: impl Body<u32, Result<u32, u32>>,
        ) -> Result<Vec<u32>, u32> {
            values.par_iter().map(|&value| body(value)).collect()
        }

        fn try_for_each(values: &[u32], body: impl Body<u32, Result<(), u32>>) -> Result<(), u32> {
            values.par_iter().try_for_each(|&value| body(value))
        }

        fn find_map(values: &[u32], body: impl Body<u32, Option<u32>>) -> Option<u32> {
            values.par_iter().find_map_first(|&value| body(value))
        }

        fn for_each_row(values: &mut [u32], width: usize, body: impl Fn(usize, &mut [u32]) + Sync) {
            (values.par_chunks_mut(width).enumerate()).for_each(|(number, row)| body(number, row));
        }

        fn sort_unstable<T: Ord + Send>(values: &mut [T]) {
            values.par_sort_unstable();
        }
    }
}
