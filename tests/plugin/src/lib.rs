//! A plug-in whose functions each leave something of the runtime's behind in the host.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use greenfork::Runtime;

/// Uses no runtime.
#[unsafe(no_mangle)]
pub extern "C" fn do_nothing(_count: &'static AtomicUsize) {}

/// Leaves the handlers for faults and for `fork`.
#[unsafe(no_mangle)]
pub extern "C" fn count_once(count: &'static AtomicUsize) {
    let runtime = Runtime::new().unwrap();
    runtime.run(|| count.fetch_add(1, Ordering::Relaxed));
}

/// Leaves the handler of the preemption signal too.
#[unsafe(no_mangle)]
pub extern "C" fn count_preemptibly(count: &'static AtomicUsize) {
    let add = || count.fetch_add(1, Ordering::Relaxed);
    // SAFETY: an atomic addition can be interrupted anywhere.
    let add_preemptibly = || unsafe { greenfork::preemptible(add) };
    Runtime::new().unwrap().run(add_preemptibly);
}

/// Leaves the global runtime and the blocking pool at work.
#[unsafe(no_mangle)]
pub extern "C" fn keep_counting(count: &'static AtomicUsize) {
    greenfork::spawn(|| {
        loop {
            greenfork::blocking(|| count.fetch_add(1, Ordering::Relaxed));
            greenfork::sleep(Duration::from_millis(1));
        }
    });
}
