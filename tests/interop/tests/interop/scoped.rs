//! Inside `exclusive`, a thread sees its own scoped thread-locals, and no other thread does.

use greenfork::exclusive;
use tracing::{Dispatch, Span, dispatcher, info_span};

use crate::{at_every_switch, in_a_crowd};

#[test]
fn a_scoped_tls_value_stays_with_its_thread() {
    scoped_tls::scoped_thread_local!(static OWNER: usize);
    in_a_crowd(|number| {
        assert!(!OWNER.is_set());
        let check = || OWNER.with(|&owner| assert_eq!(owner, number));
        exclusive(|| OWNER.set(&number, || at_every_switch(check)));
    });
}

#[test]
fn a_scope_may_be_opened_just_outside() {
    scoped_tls::scoped_thread_local!(static OWNER: usize);
    in_a_crowd(|number| {
        assert!(!OWNER.is_set());
        let check = || OWNER.with(|&owner| assert_eq!(owner, number));
        OWNER.set(&number, || exclusive(|| at_every_switch(check)));
    });
}

#[test]
fn a_tracing_span_stays_current_for_its_thread() {
    let subscriber = Dispatch::new(tracing_subscriber::registry());
    in_a_crowd(|number| {
        let visit = || {
            assert!(Span::current().is_none());
            let span = info_span!("visit", number).entered();
            let id = span.id().expect("the subscriber wants every span");
            at_every_switch(|| assert_eq!(Span::current().id().as_ref(), Some(&id)));
        };
        exclusive(|| dispatcher::with_default(&subscriber, visit));
    });
}

#[test]
fn a_tokio_runtime_stays_entered_for_its_thread() {
    use tokio::runtime::{Builder, Handle};

    in_a_crowd(|_| {
        assert!(Handle::try_current().is_err());
        let tokio = Builder::new_current_thread().build().unwrap();
        exclusive(|| {
            let _entered = tokio.enter();
            at_every_switch(|| assert_eq!(Handle::current().id(), tokio.handle().id()));
        });
    });
}

/// A second `block_on` on the same kernel thread would panic.
#[test]
fn a_future_that_tokio_blocks_on_may_call_greenfork() {
    use tokio::runtime::{Builder, Handle};

    in_a_crowd(|_| {
        let tokio = Builder::new_current_thread().build().unwrap();
        let check = || assert_eq!(Handle::current().id(), tokio.handle().id());
        exclusive(|| tokio.block_on(async { at_every_switch(check) }));
    });
}
