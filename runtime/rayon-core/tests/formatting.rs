//! Formatting is no checkpoint. One that was would run the handler of a pending signal.

use greenfork::signal::{self, Signal};
use greenfork_tests::{Flag, watchdog};
use rayon_core::{ThreadPoolBuilder, Yield};

#[track_caller]
fn assert_no_checkpoint(format: impl FnOnce() -> String) {
    const SIGNAL: Signal = Signal::new(1).unwrap();
    let handled = Flag::new();
    let handler = handled.clone();
    signal::set_handler(SIGNAL, move |_| handler.set());
    greenfork::thread::current().signal(SIGNAL);
    let text = format();
    assert!(!handled.is_set(), "{text}");
    greenfork::checkpoint();
    assert!(handled.is_set());
}

#[test]
fn formatting_is_no_checkpoint() {
    watchdog(|| {
        let mut unstarted = None;
        let refuse = |thread| {
            unstarted = Some(thread);
            Err(std::io::Error::other("refused"))
        };
        let error = ThreadPoolBuilder::new()
            .num_threads(1)
            .spawn_handler(refuse);
        let error = error.build().unwrap_err();
        let pool = ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let shown = &pool;
        pool.install(move || {
            #[allow(deprecated)]
            let configuration = rayon_core::Configuration::new();
            let builder = ThreadPoolBuilder::new();
            assert_no_checkpoint(|| format!("{shown:?} {builder:?} {configuration:?}"));
            assert_no_checkpoint(|| format!("{error} {error:?} {unstarted:?} {:?}", Yield::Idle));
            rayon_core::scope(|scope| assert_no_checkpoint(|| format!("{scope:?}")));
            rayon_core::scope_fifo(|scope| assert_no_checkpoint(|| format!("{scope:?}")));
            rayon_core::broadcast(|context| assert_no_checkpoint(|| format!("{context:?}")));
            rayon_core::join_context(
                |context| assert_no_checkpoint(|| format!("{context:?}")),
                |_| (),
            );
        });
    });
}
