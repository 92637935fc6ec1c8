//! A solver's main loop: Jacobi sweeps over a square grid. `openmp/` does the same.
//!
//! Cell (i, j) starts at i² + j², one less than the mean of its neighbours, and the edges rise by
//! one with each sweep. So every cell rises by exactly one, and a row that is skipped or read too
//! early shows without a second grid to compare with.

use std::hint::black_box;
use std::mem;
use std::time::{Duration, Instant};

use crate::contenders::Loops;
use crate::sample::{Sample, Sampler, nanoseconds};

/// How a sweep is shared out.
#[derive(Clone, Copy)]
pub enum Split {
    /// A parallel loop over the rows.
    Loop,
    /// One `join` of the two halves.
    Join,
}

/// What a sample consists of.
#[derive(Clone, Copy)]
pub struct Plan {
    /// How each sweep is shared out.
    pub split: Split,
    /// The steps of serial work before each sweep, which are not timed.
    pub gap: u64,
    /// How many sweeps are timed.
    pub sweeps: u64,
}

struct Row {
    index: usize,
    cells: Vec<f64>,
}

impl Row {
    /// Not inlined, so that all contenders run the same machine code at the same alignment.
    #[inline(never)]
    fn relax(&mut self, old: &[Row]) {
        let (i, side) = (self.index, old.len());
        let (cells, here) = (&mut self.cells[..side], &old[i].cells[..side]);
        if i == 0 || i == side - 1 {
            for (cell, old) in cells.iter_mut().zip(here) {
                *cell = old + 1.0;
            }
            return;
        }
        average(cells, &old[i - 1].cells, here, &old[i + 1].cells);
    }
}

/// As a parameter, `cells` is known to overlap no other slice, like C's `restrict`.
#[inline]
fn average(cells: &mut [f64], up: &[f64], here: &[f64], down: &[f64]) {
    // A coefficient that is known only at run time, as in a general solver. The division then sets
    // the pace, and not the compiler's unrolling or the core's other hardware thread.
    let divisor = black_box(4.0);
    let last = cells.len() - 1;
    cells[0] = here[0] + 1.0;
    let vertical = up[1..last].iter().zip(&down[1..last]);
    let horizontal = here[..last - 1].iter().zip(&here[2..=last]);
    let neighbours = vertical.zip(horizontal);
    for (cell, ((up, down), (left, right))) in cells[1..last].iter_mut().zip(neighbours) {
        *cell = (up + down + left + right) / divisor;
    }
    cells[last] = here[last] + 1.0;
}

pub(super) struct Grid {
    old: Vec<Row>,
    new: Vec<Row>,
    age: usize,
}

impl Grid {
    pub(super) fn new(side: usize) -> Self {
        let row = |index| Row {
            index,
            cells: (0..side).map(|j| (index * index + j * j) as f64).collect(),
        };
        Self {
            old: (0..side).map(row).collect(),
            new: (0..side).map(row).collect(),
            age: 0,
        }
    }

    pub(super) fn sweep<P: Loops>(&mut self, scope: &mut P::Scope<'_>, split: Split) {
        let old = &self.old[..];
        match split {
            Split::Loop => P::for_each_mut(&mut self.new, |row| row.relax(old)),
            Split::Join => {
                let (top, bottom) = self.new.split_at_mut(old.len() / 2);
                let leaf = |rows: &mut [Row]| rows.iter_mut().for_each(|row| row.relax(old));
                P::join(scope, |_| leaf(top), |_| leaf(bottom));
            }
        }
        mem::swap(&mut self.old, &mut self.new);
        self.age += 1;
    }

    /// Reads only the diagonal, to leave the rows in their workers' caches.
    pub(super) fn right_rows(&self) -> u64 {
        let is_right = |&i: &usize| self.old[i].cells[i] == (2 * i * i + self.age) as f64;
        (0..self.old.len()).filter(is_right).count() as u64
    }
}

/// About how many steps of serial work take a microsecond.
pub const STEPS_PER_MICROSECOND: u64 = 700;

/// Each step needs the one before, and takes five cycles.
pub(super) fn work_serially(steps: u64) {
    let step = |value: u64, _| (value ^ value >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    black_box((0..steps).fold(black_box(1), step));
}

/// Sweeps a grid of `side` rows. The answer is how many of them are right afterwards.
pub fn sweeps<P: Loops>(pool: P, side: u64, plan: Plan) -> Sampler {
    let Plan { split, gap, sweeps } = plan;
    let mut grid = Grid::new(side as usize);
    // Without gaps the clock is read only twice, as it would weigh on the shortest sweeps.
    let bursts = if gap == 0 { 1 } else { sweeps };
    Box::new(move || {
        pool.enter(|scope| {
            // Wakes the workers that fell asleep between samples.
            grid.sweep::<P>(scope, split);
            let burst = |_| {
                work_serially(gap);
                let start = Instant::now();
                (0..sweeps / bursts).for_each(|_| grid.sweep::<P>(scope, split));
                start.elapsed()
            };
            let time: Duration = (0..bursts).map(burst).sum();
            Sample::new(grid.right_rows(), nanoseconds(time))
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contenders::Serial;

    #[test]
    fn a_row_that_misses_a_sweep_spoils_the_answer() {
        let mut grid = Grid::new(9);
        grid.sweep::<Serial>(&mut (), Split::Loop);
        assert_eq!(grid.right_rows(), 9);
        mem::swap(&mut grid.old[4], &mut grid.new[4]);
        (0..10).for_each(|_| grid.sweep::<Serial>(&mut (), Split::Join));
        assert!(grid.right_rows() < 9);
    }
}
