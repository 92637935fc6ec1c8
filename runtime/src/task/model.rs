//! Loom models of a thread's life cycle, and threads for the models of the layers above.

use std::sync::{Arc, Weak};

use super::{Kind, Life, Priority, Registry, RunList, Runnable, Task, ThreadInit};
use crate::fiber::StackSize;
use crate::primitive::model::{self, Plain};

/// The handle's and the queue's references to a thread that belongs to no pool.
pub(crate) fn new_thread<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> [Task; 2] {
    let init = ThreadInit {
        parent: 0,
        kind: Kind::Spawned,
        priority: Priority::Normal,
        blocking_depth: 0,
        stack_size: StackSize::DEFAULT,
        site: None,
    };
    let spare = Registry::new(Weak::<()>::new()).allocate();
    // SAFETY: neither the closure nor its result borrows.
    unsafe { spare.fill::<_, T, true>(u64::MAX, init, body) }
}

/// Runs a thread on the caller's stack and ends it. Returns the joiners to schedule.
pub(crate) fn finish(thread: Runnable) -> RunList {
    // SAFETY: the runnable is used up here.
    unsafe { thread.run(None) };
    thread.into_task().life.end()
}

/// Drops a reference, and tells whether it was the last.
pub(crate) fn is_last(thread: Task) -> bool {
    let record = thread.into_raw();
    // SAFETY: the reference keeps the record alive until it is released, and the last one frees it.
    unsafe {
        let last = record.as_ref().life.release();
        if last {
            super::registry::free(record);
        }
        last
    }
}

/// Finishes a thread that nobody waits for, if the claim on it succeeded.
fn finish_claimed(claim: Option<Runnable>) -> bool {
    claim
        .map(|thread| assert!(finish(thread).is_empty()))
        .is_some()
}

#[test]
fn the_later_of_exit_and_detach_drops_the_outcome() {
    struct Counted(Arc<Plain>);

    impl Drop for Counted {
        fn drop(&mut self) {
            self.0.increment();
        }
    }

    model::check_endings(4, &[true, false], || {
        let uses = Arc::new(Plain::default());
        let outcome = Counted(uses.clone());
        let [handle, queued] = new_thread(move || {
            outcome.0.increment();
            outcome
        });
        let runner = loom::thread::spawn(move || finish_claimed(queued.claim().ok()));
        // SAFETY: this is the handle of a thread that returns that type.
        let dropped_by_handle = unsafe { handle.detach::<Counted>() }.is_some();
        assert!(runner.join().unwrap());
        assert_eq!(uses.get(), 2, "it is made once and dropped once");
        dropped_by_handle
    });
}

#[test]
fn whoever_sees_the_end_sees_what_the_thread_wrote() {
    model::check_endings(4, &[None, Some(1)], || {
        let value = Arc::new(Plain::default());
        let written = value.clone();
        let [handle, queued] = new_thread(move || written.increment());
        let watcher = model::spawn(&value, move |value| {
            handle.life.is_done().then(|| value.get())
        });
        assert!(finish_claimed(queued.claim().ok()));
        watcher.join().unwrap()
    });
}

/// Races a claim through the queue's reference with one through a clone of the handle.
fn race_to_start(claim_from_queue: fn(Task) -> Result<Runnable, Task>) {
    model::check_endings(4, &[(true, false), (false, true)], move || {
        let [handle, queued] = new_thread(|| ());
        let shared = handle.clone();
        let joiner = loom::thread::spawn(move || finish_claimed(shared.claim_in_place()));
        let started = finish_claimed(claim_from_queue(queued).ok());
        let ending = (started, joiner.join().unwrap());
        assert!(handle.life.is_done());
        assert!(is_last(handle), "a reference has leaked");
        ending
    });
}

#[test]
fn a_thief_or_a_joiner_starts_a_thread() {
    race_to_start(Task::claim);
}

#[test]
fn the_owner_or_another_joiner_starts_a_thread() {
    // SAFETY: the handle outlives the call, and the other joiner has a reference of its own.
    race_to_start(|queued| unsafe { queued.claim_as_owner() });
}

#[test]
fn a_thread_ends_unwatched_only_after_its_watcher_has_gone() {
    model::check_endings(4, &[true, false], || {
        let [handle, queued] = new_thread(|| ());
        let thread = queued.claim().ok().unwrap();
        let record = Arc::new(Plain::default());
        let watched = handle.clone();
        let runner = model::spawn(&record, move |record| {
            // SAFETY: the handle is the other reference, and is left alone until this has ended.
            let ended = unsafe { thread.end_unwatched() };
            let unwatched = ended.is_ok();
            match ended {
                Ok(()) => record.increment(),
                Err(thread) => assert!(thread.into_task().life.end().is_empty()),
            }
            unwatched
        });
        assert_eq!(record.get(), 0);
        drop(watched);
        let unwatched = runner.join().unwrap();
        assert!(handle.life.is_done() && is_last(handle));
        unwatched
    });
}

#[test]
fn one_reference_is_the_last_and_sees_what_the_others_did() {
    fn use_and_release((life, fields): &(Life, [Plain; 3]), field: usize) -> usize {
        fields[field].increment();
        if life.release() {
            fields.iter().map(Plain::get).sum()
        } else {
            0
        }
    }

    model::check_endings(3, &[[3, 0, 0], [0, 3, 0], [0, 0, 3]], || {
        let record = Arc::new((Life::new(), <[Plain; 3]>::default()));
        record.0.begin(3, true);
        let others =
            [1, 2].map(|field| model::spawn(&record, move |record| use_and_release(record, field)));
        let first = use_and_release(&record, 0);
        let [second, third] = others.map(|other| other.join().unwrap());
        [first, second, third]
    });
}
