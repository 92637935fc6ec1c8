//! Published crates that use rayon, called as their users call them.
//!
//! Making the input and taking the checksum are not timed.

use std::hint::black_box;
use std::mem;
use std::time::Duration;

use ark_ff::{Fp256, MontBackend, MontConfig, PrimeField};
use ark_poly::{EvaluationDomain, Radix2EvaluationDomain};
use hashbrown::HashMap;
use indexmap::IndexMap;
use ndarray::{Array2, Zip, s};
use rayon::prelude::*;
use rdst::RadixSort;

use crate::programs::mix;
use crate::{Run, Workload, timed};

pub fn workloads() -> impl Iterator<Item = Workload> {
    let workload = |name, prepare: fn() -> Run| Workload {
        name,
        target: 1.03,
        prepare: Box::new(prepare),
    };
    [
        workload("crate/ndarray/192/main", || Box::new(stencil(192, 100))),
        workload("crate/ndarray/192/pool", || in_pool(stencil(192, 100))),
        workload("crate/ndarray/512/main", || Box::new(stencil(512, 20))),
        workload("crate/ndarray/512/pool", || in_pool(stencil(512, 20))),
        workload("crate/blake3/256KiB", || hash(256 << 10, 32)),
        workload("crate/blake3/32MiB", || hash(32 << 20, 1)),
        workload("crate/ark-poly/fft", || fft(1 << 12, 4)),
        workload("crate/hashbrown/collect", || collect_map(100_000)),
        workload("crate/hashbrown/iterate", || iterate_map(100_000, 10)),
        workload("crate/indexmap/sort", || sort_map(50_000)),
        workload("crate/rdst/sort", || radix_sort(500_000)),
    ]
    .into_iter()
}

/// A checksum that depends on the order.
fn digest(values: impl IntoIterator<Item = u64>) -> u64 {
    let step = |digest: u64, value| digest.wrapping_mul(31).wrapping_add(value);
    values.into_iter().fold(0, step)
}

fn in_pool(mut run: impl FnMut() -> (Duration, u64) + Send + 'static) -> Run {
    Box::new(move || rayon::scope(|_| run()))
}

/// Jacobi sweeps over a square grid.
fn stencil(side: usize, sweeps: usize) -> impl FnMut() -> (Duration, u64) + Send {
    let start = Array2::from_shape_fn((side, side), |(i, j)| mix((i * side + j) as u64) as f64);
    let (mut old, mut new) = (start.clone(), start.clone());
    move || {
        old.assign(&start);
        let (time, ()) = timed(|| {
            for _ in 0..sweeps {
                Zip::from(new.slice_mut(s![1..-1, 1..-1]))
                    .and(old.slice(s![..-2, 1..-1]))
                    .and(old.slice(s![2.., 1..-1]))
                    .and(old.slice(s![1..-1, ..-2]))
                    .and(old.slice(s![1..-1, 2..]))
                    .par_for_each(|cell, &up, &down, &left, &right| {
                        *cell = 0.25 * (up + down + left + right);
                    });
                mem::swap(&mut old, &mut new);
            }
        });
        (time, digest(old.iter().map(|cell| cell.to_bits())))
    }
}

fn hash(bytes: usize, times: usize) -> Run {
    // A prime period, so that neighbouring chunks differ.
    let mut input = Vec::from_iter(0..251_u8).repeat(bytes.div_ceil(251));
    input.truncate(bytes);
    Box::new(move || {
        timed(|| {
            digest((0..times).flat_map(|_| {
                let hash = blake3::Hasher::new().update_rayon(&input).finalize();
                hash.as_bytes().map(u64::from)
            }))
        })
    })
}

/// The scalar field of the curve BLS12-381.
#[derive(MontConfig)]
#[modulus = "52435875175126190479447740508185965837690552500527637822603658699938581184513"]
#[generator = "7"]
struct ScalarConfig;
type Scalar = Fp256<MontBackend<ScalarConfig, 4>>;

fn fft(length: usize, times: usize) -> Run {
    let domain = Radix2EvaluationDomain::<Scalar>::new(length).expect("the field has the roots");
    let input: Vec<Scalar> = (0..length as u64).map(mix).map(Scalar::from).collect();
    Box::new(move || {
        let mut values = input.clone();
        let (time, ()) = timed(|| (0..times).for_each(|_| domain.fft_in_place(&mut values)));
        (
            time,
            digest(values.iter().map(|value| value.into_bigint().0[0])),
        )
    })
}

fn entry(key: u64) -> (u64, u64) {
    (key, mix(key))
}

fn collect_map(length: u64) -> Run {
    Box::new(move || {
        let (time, map): (_, HashMap<_, _>) =
            timed(|| (0..length).into_par_iter().map(entry).collect());
        (time, map.iter().map(|(key, value)| key ^ value).sum())
    })
}

fn iterate_map(length: u64, times: usize) -> Run {
    let map: HashMap<_, _> = (0..length).map(entry).collect();
    Box::new(move || {
        let sum = |_| {
            let entries = black_box(&map).par_iter();
            entries.map(|(key, value)| mix(key ^ value)).sum::<u64>()
        };
        timed(|| (0..times).map(sum).sum())
    })
}

fn sort_map(length: u64) -> Run {
    let input: IndexMap<_, _> = (0..length).map(entry).collect();
    Box::new(move || {
        let mut map = input.clone();
        let (time, ()) = timed(|| map.par_sort_by(|_, a, _, b| a.cmp(b)));
        assert!(map.values().is_sorted());
        (time, digest(map.into_keys()))
    })
}

fn radix_sort(length: u64) -> Run {
    let input: Vec<u32> = (0..length).map(|index| mix(index) as u32).collect();
    Box::new(move || {
        let mut values = input.clone();
        let (time, ()) = timed(|| values.radix_sort_unstable());
        assert!(values.is_sorted());
        (time, digest(values.into_iter().map(u64::from)))
    })
}
