//! `par::pipeline`.

mod order;
mod stopping;
mod waiting;

/// Enough cheap items for a pipeline to start batching them, even in a debug build.
const WARM_UP: usize = 20_000;
