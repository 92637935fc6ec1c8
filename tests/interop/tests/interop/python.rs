//! Inside `exclusive`, a thread's attachment to Python is its own.

use greenfork::exclusive;
use pyo3::types::{PyList, PyListMethods};
use pyo3::{Python, ffi};

use crate::{at_every_switch, in_a_crowd};

/// Asks the interpreter, since pyo3's own count is what a switch would put wrong.
fn is_attached() -> bool {
    // SAFETY: any thread may call it at any time.
    unsafe { ffi::PyGILState_Check() == 1 }
}

fn fork_while_attached(py: Python<'_>) {
    let list = PyList::empty(py);
    at_every_switch(|| {
        assert!(is_attached());
        list.append(list.len()).unwrap();
    });
    assert!(!list.is_empty());
}

fn fork_while_detached(py: Python<'_>) {
    py.detach(|| at_every_switch(|| assert!(!is_attached())));
    assert!(is_attached());
}

#[test]
fn some_threads_join_while_attached_and_others_detach() {
    Python::initialize();
    in_a_crowd(|number| {
        assert!(!is_attached());
        let visit = [fork_while_attached, fork_while_detached][number % 2];
        exclusive(|| Python::attach(visit));
    });
}
