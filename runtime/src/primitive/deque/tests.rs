use std::sync::atomic::AtomicBool;

use super::*;

#[test]
fn the_owner_takes_the_newest_and_a_thief_the_oldest_while_the_indices_wrap() {
    let deque = Deque::new();
    let shared = &deque.shared;
    for index in [&shared.front, &shared.claimed, &shared.back] {
        index.store(isize::MAX - 100, Relaxed);
    }
    let stealer = deque.stealer();
    (0..1000).for_each(|entry| deque.push(entry));
    for step in 0..500 {
        assert_eq!(deque.len(), 1000 - 2 * step);
        assert_eq!(stealer.steal(), Some(step));
        assert_eq!(deque.pop(), Some(999 - step));
    }
    assert_eq!((deque.pop(), stealer.steal()), (None, None));
}

#[test]
fn an_empty_deque_gives_back_a_large_buffer() {
    let deque = Deque::new();
    (0..100_000).for_each(|entry| deque.push(entry));
    while deque.stealer().steal().is_some() {}
    assert_eq!(deque.pop(), None);
    assert_eq!(deque.capacity(), KEPT_CAPACITY);
}

#[test]
fn entries_that_are_left_are_dropped_with_the_last_end() {
    let (deque, entry) = (Deque::new(), Arc::new(()));
    let stealer = deque.stealer();
    (0..100).for_each(|_| deque.push(entry.clone()));
    drop(deque);
    assert_eq!(Arc::strong_count(&entry), 101);
    drop(stealer);
    assert_eq!(Arc::strong_count(&entry), 1);
}

#[test]
fn racing_thieves_and_the_owner_take_each_entry_once() {
    let (deque, is_over) = (Deque::new(), AtomicBool::new(false));
    let stealer = deque.stealer();
    let steal = || {
        let attempts = std::iter::from_fn(|| (!is_over.load(Relaxed)).then(|| stealer.steal()));
        Vec::from_iter(attempts.flatten())
    };
    let mut pushed = 0;
    let mut taken = Vec::new();
    std::thread::scope(|scope| {
        let thieves = [scope.spawn(steal), scope.spawn(steal)];
        for batch in [1, 2, 3, 1, 2000, 1].repeat(50) {
            (pushed..pushed + batch).for_each(|entry| deque.push(Box::new(entry)));
            pushed += batch;
            taken.extend(std::iter::from_fn(|| deque.pop()));
        }
        is_over.store(true, Relaxed);
        taken.extend(thieves.into_iter().flat_map(|thief| thief.join().unwrap()));
    });
    taken.sort_unstable();
    assert!(taken.into_iter().map(|entry| *entry).eq(0..pushed));
}
