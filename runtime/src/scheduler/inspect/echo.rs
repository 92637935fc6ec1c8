//! Showing a green thread's panic in the output of the test that it fails.
//!
//! The test harness captures output by kernel thread, and a kernel thread inherits the capture of the one
//! that starts it. So what a worker prints belongs to the test that started its pool, and is lost if that
//! test passes. The latest panics are therefore kept, and a test that fails by one prints it again.

use std::cell::Cell;
use std::collections::VecDeque;
use std::thread::{self, ThreadId};

use crate::sys::{lock::Mutex, process_fork::PerProcess, test_harness};

/// Many more than there are tests running at once.
const MOST_KEPT: usize = 1024;

pub(super) struct Echo {
    pub(super) text: String,
    /// The ids of the threads that the panic ends, and of their parents, which an unjoined one fails too.
    pub(super) fails: Vec<u64>,
    /// The test that has the text already.
    pub(super) heard_by: Option<ThreadId>,
}

static KEPT: PerProcess<Mutex<VecDeque<Echo>>> = PerProcess::new(Mutex::default);

thread_local! {
    /// The id of this plain OS thread, once it is the parent of a green one.
    static SPAWNER: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Notes that the caller, a plain OS thread, spawns under `id`.
#[inline(never)]
pub(crate) fn note_spawner(id: u64) {
    SPAWNER.set(Some(id));
}

pub(super) fn keep(echo: Echo) {
    let mut kept = KEPT.lock();
    if kept.len() == MOST_KEPT {
        kept.pop_front();
    }
    kept.push_back(echo);
}

/// For a caller that is about to fail as green thread `id` has: prints why, if it is a test that
/// would not show that otherwise.
#[cold]
pub(crate) fn echo_panics_of(id: u64) {
    let Some(kept) = KEPT.existing().filter(|_| test_harness::may_be_captured()) else {
        return;
    };
    let (test, mut text): (Option<ThreadId>, String) =
        (Some(thread::current().id()), String::new());
    for echo in kept.lock().iter_mut() {
        if echo.fails.contains(&id) && echo.heard_by != test {
            echo.heard_by = test;
            text += &echo.text;
        }
    }
    if !text.is_empty() {
        test_harness::print(&text);
    }
}

/// Notes that the panics which fail green thread `id` go on to fail `heirs`.
pub(super) fn bequeath(id: u64, heirs: &[u64]) {
    let Some(kept) = KEPT.existing() else { return };
    for echo in kept.lock().iter_mut() {
        if echo.fails.contains(&id) {
            echo.fails.retain(|failed| !heirs.contains(failed));
            echo.fails.extend(heirs);
        }
    }
}

/// For a plain OS thread that panics, as it does at the end of a scope in which a child has.
pub(super) fn echo_panics_of_children() {
    if let Some(id) = SPAWNER.get() {
        echo_panics_of(id);
    }
}
