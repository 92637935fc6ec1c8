//! A loom model of cutting a batch.

use std::sync::Arc;
use std::time::Duration;

use super::board::{Board, Cursor};
use super::costs::Costs;
use super::stage::{Flow, Serial, Slots, Stage};
use crate::primitive::SpinLock;
use crate::primitive::model::check_endings;

#[test]
fn a_cut_passes_on_exactly_the_items_that_are_done() {
    check_endings(3, &[0, 1, 2, 3], || {
        let cursors: &[Cursor] = Box::leak(Box::new([Cursor::default(), Cursor::default()]));
        let mut costs = Costs::new(2, 3, 2, false);
        (0..80).for_each(|round| costs.note(round % 2, 1, Duration::ZERO));
        let board = Board::new([true; 2].into_iter(), 3, cursors, costs);
        let (board, slots) = (Arc::new(SpinLock::new(board)), Slots::new(3));

        let mut job = board.lock().claim(0).unwrap();
        let (shared, output) = (board.clone(), slots.clone());
        let reader = loom::thread::spawn(move || {
            let source = Serial::new(move |item| {
                // SAFETY: the item is the job's.
                unsafe { output.put(item, item) };
                Flow::Next
            });
            // SAFETY: the job is new.
            unsafe { source.run(&mut job) };
            shared.lock().finish(&job, true, None);
            job.item() + 1
        });

        let mut taken = 0;
        let mut consume = || {
            let mut locked = board.lock();
            locked.cut(|_| true, None);
            let job = locked.claim(1).filter(|job| job.stage == 1);
            drop(locked);
            let Some(mut job) = job else { return taken };
            job.each_item(|item| {
                // SAFETY: the item is the job's.
                assert_eq!(unsafe { slots.take(item) }, taken);
                taken += 1;
                true
            });
            board.lock().finish(&job, true, None);
            taken
        };
        let early = consume();
        let read = reader.join().unwrap();
        assert_eq!(consume(), read);
        early
    });
}
