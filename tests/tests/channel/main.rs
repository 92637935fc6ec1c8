//! Channels and select.

mod fairness;
mod holding;
mod interruption;
mod messages;
mod select;
mod select_send;
mod work_queue;

use greenfork::sync::channel::{Receiver, Sender, bounded, unbounded};
use greenfork::{Runtime, Thread};
use greenfork_tests::yield_until;

/// A rendezvous, two bounded channels and an unbounded one.
fn each_kind<T>() -> [(Sender<T>, Receiver<T>); 4] {
    [bounded(0), bounded(1), bounded(7), unbounded()]
}

fn until_waiting(runtime: &Runtime, thread: &Thread) {
    yield_until(|| {
        let dump = runtime.dump();
        let mut threads = dump.threads().iter();
        threads.any(|info| info.id() == thread.id() && info.waits_for().is_some())
    });
}

#[track_caller]
fn assert_each_once(mut received: Vec<usize>, count: usize) {
    received.sort_unstable();
    assert!(
        received.into_iter().eq(0..count),
        "a message was lost or doubled"
    );
}
