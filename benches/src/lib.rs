//! greenfork's benchmarks, for Linux.
//!
//! A *workload* is a piece of work, written once against the traits in [`contenders`]. A
//! *benchmark* gives a workload a size, contenders and targets; the `catalogue` lists them all.
//! Three front ends run them:
//!
//! | Command | What it does |
//! |---|---|
//! | `cargo run --release -p greenfork-benches --bin compare` | Every benchmark beside the peers, as Markdown tables |
//! | `cargo bench -p greenfork-benches` | The timed benchmarks under Criterion |
//! | `cargo run --release -p greenfork-benches --no-default-features --bin instructions` | The hot paths' instruction counts against their budgets |

pub mod benchmark;
#[cfg(feature = "peers")]
pub mod catalogue;
pub mod contenders;
pub mod process;
pub mod rounds;
pub mod sample;
pub mod statistic;
pub mod target;
pub mod workloads;
