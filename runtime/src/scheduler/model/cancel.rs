//! A canceller against a thread that starts children, opens shields, or starts.

use std::ptr;

use crate::primitive::model;
use crate::scheduler::{cancel, cancel_region};
use crate::task::model::new_thread;
use crate::task::{Alerts, Region, RegionKind, Task};

fn create_thread() -> Task {
    let [handle, _queued] = new_thread(|| ());
    handle
}

fn spawn_canceller(thread: &Task) -> loom::thread::JoinHandle<()> {
    let thread = thread.clone();
    loom::thread::spawn(move || cancel(&thread))
}

#[test]
fn a_delegate_is_found_by_the_canceller_or_starts_out_cancelled() {
    model::check_endings(4, &[true, false], || {
        let (parent, child) = (create_thread(), create_thread());
        let canceller = spawn_canceller(&parent);
        let region = Region::new(RegionKind::Thread((&*child).into()), ptr::null());
        // SAFETY: the model acts as the parent, and closes the region below.
        let starts_cancelled = unsafe { parent.open_region(&region) };
        canceller.join().unwrap();
        assert_ne!(starts_cancelled, child.parker.has(Alerts::CANCEL));
        assert!(parent.close_region(&region));
        starts_cancelled
    });
}

#[test]
fn a_branch_is_shielded_exactly_if_it_was_forked_inside_the_shield() {
    for is_forked_inside in [false, true] {
        loom::model(move || {
            let (parent, branch) = (create_thread(), create_thread());
            let canceller = spawn_canceller(&parent);
            let shield = Region::new(RegionKind::Shield, ptr::dangling());
            // SAFETY: the model acts as the parent, and closes both regions below.
            unsafe {
                parent.open_region(&shield);
                parent.add_branch(&branch, |_| is_forked_inside);
            }
            canceller.join().unwrap();
            assert_ne!(branch.parker.has(Alerts::CANCEL), is_forked_inside);
            parent.remove_branch(&branch);
            parent.close_region(&shield);
        });
    }
}

#[test]
fn a_failed_branch_alerts_its_parent_only_outside_a_shield_and_inside_the_join() {
    loom::model(|| {
        let (parent, branch) = (create_thread(), create_thread());
        // SAFETY: the model acts as the parent, and closes the region below.
        unsafe { parent.add_branch(&branch, |_| true) };
        let failing = (parent.clone(), branch.clone());
        // SAFETY: the region stays open until this thread has been joined.
        let failure = loom::thread::spawn(move || unsafe {
            cancel_region(&failing.0, &failing.1.branch_region)
        });
        let is_alerted = || parent.parker.has(Alerts::CANCEL_REGION);
        // SAFETY: the model acts as the parent, which has no fork.
        assert!(!unsafe { parent.run_shielded(ptr::null(), is_alerted) });
        failure.join().unwrap();
        assert!(is_alerted());
        parent.close_region(&branch.branch_region);
        assert!(!is_alerted());
    });
}

#[test]
fn a_thread_that_had_not_started_sees_its_cancellation_as_it_starts() {
    model::check_endings(4, &[true, false], || {
        let [handle, queued] = new_thread(|| ());
        let starter = loom::thread::spawn(move || {
            let thread = queued.claim().ok().unwrap().into_task();
            thread.parker.has(Alerts::CANCEL)
        });
        assert!(!handle.parker.alert(Alerts::CANCEL));
        let was_unstarted = handle.life.publish_unless_started();
        assert!(starter.join().unwrap() || !was_unstarted);
        was_unstarted
    });
}
