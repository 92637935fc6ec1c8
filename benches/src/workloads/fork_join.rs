//! Recursion with a `join` at every step and no cut-off.

use std::hint::black_box;

use super::scramble;
use crate::contenders::ForkJoin;
use crate::sample::{Sample, Sampler};

/// The `n`th Fibonacci number, which is the answer of every fib workload.
pub fn fibonacci(n: u64) -> u64 {
    (0..n).fold((0, 1), |(this, next), _| (next, this + next)).0
}

/// How many of the calls in a naive fib(`n`) fork.
pub fn forks_in_fib(n: u64) -> u64 {
    fibonacci(n + 1) - 1
}

pub(super) fn compute_fib<P: ForkJoin>(scope: &mut P::Scope<'_>, n: u64) -> u64 {
    if n < 2 {
        return n;
    }
    let (left, right): (u64, u64) = P::join(
        scope,
        move |scope| compute_fib::<P>(scope, n - 1),
        move |scope| compute_fib::<P>(scope, n - 2),
    );
    left + right
}

/// Naive fib(`n`).
pub fn fib<P: ForkJoin>(pool: P, n: u64) -> Sampler {
    Box::new(move || pool.enter(|scope| Sample::time(|| compute_fib::<P>(scope, black_box(n)))))
}

/// A binary tree of boxed nodes, each worth one.
pub(super) struct Tree(Option<Box<Node>>);

struct Node {
    value: u64,
    left: Tree,
    right: Tree,
}

impl Tree {
    /// `on_the_left` says how many of a node's descendants go to its left.
    fn new(nodes: u64, on_the_left: fn(u64) -> u64) -> Self {
        Self(nodes.checked_sub(1).map(|descendants| {
            let left = on_the_left(descendants);
            Box::new(Node {
                value: 1,
                left: Self::new(left, on_the_left),
                right: Self::new(descendants - left, on_the_left),
            })
        }))
    }

    pub(super) fn balanced(nodes: u64) -> Self {
        Self::new(nodes, |descendants| descendants / 2)
    }

    /// Each node gives one side, now the left and now the right, at most an eighth.
    fn unbalanced(nodes: u64) -> Self {
        Self::new(nodes, |descendants| {
            let random = scramble(descendants);
            let few = (random >> 1) % (descendants / 8 + 1);
            if random & 1 == 0 {
                few
            } else {
                descendants - few
            }
        })
    }

    #[inline]
    pub(super) fn sum<P: ForkJoin>(&self, scope: &mut P::Scope<'_>) -> u64 {
        self.0.as_deref().map_or(0, |node| node.sum::<P>(scope))
    }
}

impl Node {
    fn sum<P: ForkJoin>(&self, scope: &mut P::Scope<'_>) -> u64 {
        let (left, right) = P::join(
            scope,
            |scope| self.left.sum::<P>(scope),
            |scope| self.right.sum::<P>(scope),
        );
        self.value + left + right
    }
}

fn sum_repeatedly<P: ForkJoin>(pool: P, tree: Tree, times: u64) -> Sampler {
    Box::new(move || {
        pool.enter(|scope| {
            Sample::time(|| (0..times).map(|_| black_box(&tree).sum::<P>(scope)).sum())
        })
    })
}

/// Sums a balanced tree.
pub fn balanced_tree<P: ForkJoin>(pool: P, nodes: u64) -> Sampler {
    sum_repeatedly(pool, Tree::balanced(nodes), 1)
}

/// Sums a deep and lopsided tree.
pub fn unbalanced_tree<P: ForkJoin>(pool: P, nodes: u64) -> Sampler {
    sum_repeatedly(pool, Tree::unbalanced(nodes), 1)
}

/// The number of nodes in a tree that is hardly worth sharing out.
pub const SMALL_TREE: u64 = 1_000;

/// Sums a small tree `times` times. The answer is the total.
pub fn small_tree<P: ForkJoin>(pool: P, times: u64) -> Sampler {
    sum_repeatedly(pool, Tree::balanced(SMALL_TREE), times)
}

/// As [`small_tree`], but each sum enters the pool anew, and that is timed too.
pub fn small_tree_from_outside<P: ForkJoin>(pool: P, times: u64) -> Sampler {
    let tree = Tree::balanced(SMALL_TREE);
    Box::new(move || {
        Sample::time(|| {
            (0..times)
                .map(|_| pool.enter(|scope| black_box(&tree).sum::<P>(scope)))
                .sum()
        })
    })
}

/// The squares of the next row that queens attack, as bit sets.
#[derive(Clone, Copy)]
struct Attacks {
    columns: u32,
    rising: u32,
    falling: u32,
}

impl Attacks {
    fn after_placing(self, square: u32) -> Self {
        Self {
            columns: self.columns | square,
            rising: (self.rising | square) << 1,
            falling: (self.falling | square) >> 1,
        }
    }

    fn safe_squares(self) -> u32 {
        !(self.columns | self.rising | self.falling)
    }
}

/// Counts the ways to place `n` queens, fewer than 32, which is the answer.
pub fn queens<P: ForkJoin>(pool: P, n: u64) -> Sampler {
    /// Either the row's queen is on the first of `candidates`, or on one of the others.
    fn solve<P: ForkJoin>(scope: &mut P::Scope<'_>, attacks: Attacks, candidates: u32) -> u64 {
        if candidates == 0 {
            return u64::from(attacks.columns == u32::MAX);
        }
        let square = 1 << candidates.trailing_zeros();
        let next = attacks.after_placing(square);
        let (here, elsewhere) = P::join(
            scope,
            move |scope| solve::<P>(scope, next, next.safe_squares()),
            move |scope| solve::<P>(scope, attacks, candidates ^ square),
        );
        here + elsewhere
    }
    // Columns beyond the board count as taken.
    let empty = Attacks {
        columns: u32::MAX << n,
        rising: 0,
        falling: 0,
    };
    Box::new(move || {
        pool.enter(|scope| {
            Sample::time(|| solve::<P>(scope, black_box(empty), empty.safe_squares()))
        })
    })
}
