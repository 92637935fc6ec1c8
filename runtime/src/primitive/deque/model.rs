//! Loom models of the deque. Under loom it starts with two slots, so a third entry makes it grow.

use loom::thread::JoinHandle;

use super::Deque;
use crate::primitive::model;

fn spawn_thief(deque: &Deque<u32>) -> JoinHandle<Option<u32>> {
    let stealer = deque.stealer();
    loom::thread::spawn(move || stealer.steal())
}

/// Checks that each of `1..=count` is in `taken` or still in the deque, and only once.
fn assert_each_once(deque: &Deque<u32>, taken: &[Option<u32>], count: u32) {
    let left = std::iter::from_fn(|| deque.pop());
    let mut entries: Vec<u32> = taken.iter().flatten().copied().chain(left).collect();
    entries.sort_unstable();
    assert_eq!(entries, Vec::from_iter(1..=count));
}

#[test]
fn the_last_entry_goes_to_the_owner_or_to_one_thief() {
    let endings = &[
        [Some(1), None, None],
        [None, Some(1), None],
        [None, None, Some(1)],
    ];
    model::check_endings(3, endings, || {
        let deque = Deque::new();
        deque.push(1);
        let thieves = [spawn_thief(&deque), spawn_thief(&deque)];
        let popped = deque.pop();
        let [first, second] = thieves.map(|thief| thief.join().unwrap());
        assert!(deque.is_empty());
        [popped, first, second]
    });
}

#[test]
fn a_thief_sees_entries_that_are_pushed_and_popped_meanwhile() {
    model::check_endings(4, &[None, Some(1), Some(3)], || {
        let deque = Deque::new();
        let thief = spawn_thief(&deque);
        deque.push(1);
        deque.push(2);
        let popped = [deque.pop(), deque.pop()];
        deque.push(3);
        let stolen = thief.join().unwrap();
        assert_each_once(&deque, &[popped[0], popped[1], stolen], 3);
        stolen
    });
}

#[test]
fn a_full_deque_grows_or_reuses_the_slot_of_a_stolen_entry() {
    model::check_endings(4, &[2, 4], || {
        let deque = Deque::new();
        deque.push(1);
        deque.push(2);
        let stealer = deque.stealer();
        // This way round, loom starts from the schedule in which the thief is first.
        let owner = loom::thread::spawn(move || {
            deque.push(3);
            deque
        });
        let stolen = stealer.steal();
        let deque = owner.join().unwrap();
        let capacity = deque.capacity();
        assert_each_once(&deque, &[stolen], 3);
        capacity
    });
}
