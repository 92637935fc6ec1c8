//! Which of several ready receivers a select takes, when their channels are new.

use greenfork::sync::channel::{Receiver, Select, bounded, select};
use greenfork::{Runtime, sim};
use greenfork_tests::{on_each_runtime, watchdog};

const ROUNDS: usize = 900;

fn with_message() -> Receiver<()> {
    let (sender, receiver) = bounded(1);
    sender.send(()).unwrap();
    receiver
}

fn disconnected() -> Receiver<()> {
    bounded(0).1
}

fn choose_among([first, second, third]: &[Receiver<()>; 3]) -> usize {
    select! {
        recv(first) -> _ => 0,
        recv(second) -> _ => 1,
        recv(third) -> _ => 2,
    }
}

fn choose() -> usize {
    choose_among(&[(); 3].map(|()| with_message()))
}

fn choose_from_a_list() -> usize {
    let receivers = [(); 3].map(|()| disconnected());
    let mut select = Select::new();
    for receiver in &receivers {
        select.recv(receiver);
    }
    let operation = select.select();
    let index = operation.index();
    operation.recv(&receivers[index]).unwrap_err();
    index
}

fn repeated(choose: impl Fn() -> usize) -> Vec<usize> {
    (0..ROUNDS).map(|_| choose()).collect()
}

/// The margin is over six standard deviations.
#[track_caller]
fn assert_even(choices: &[usize]) {
    let counts = [0, 1, 2].map(|arm| choices.iter().filter(|&&chosen| chosen == arm).count());
    assert!(
        counts.iter().all(|count| count.abs_diff(ROUNDS / 3) < 90),
        "{counts:?}"
    );
}

fn assert_even_on_this_thread() {
    assert_even(&repeated(choose));
    assert_even(&repeated(choose_from_a_list));

    // Another select in between must not fall into step.
    let old = [(); 3].map(|()| disconnected());
    assert_even(&repeated(|| {
        choose_among(&old);
        choose()
    }));

    // Nor must channels that have all been used equally often.
    let sets: Vec<_> = (0..ROUNDS)
        .map(|_| [(); 3].map(|()| disconnected()))
        .collect();
    for _ in 0..3 {
        assert_even(&sets.iter().map(choose_among).collect::<Vec<_>>());
    }
}

#[test]
fn new_channels_are_chosen_evenly_by_one_thread() {
    watchdog(assert_even_on_this_thread);
    on_each_runtime(|runtime| runtime.run(assert_even_on_this_thread));
    watchdog(|| sim::run(0, assert_even_on_this_thread));
}

#[test]
fn the_first_choices_of_green_threads_are_even() {
    let on_new_threads = || assert_even(&repeated(|| greenfork::spawn(choose).join().unwrap()));
    on_each_runtime(|runtime| runtime.run(on_new_threads));
    watchdog(|| sim::run(0, on_new_threads));
}

#[test]
fn the_first_choices_of_os_threads_are_even() {
    watchdog(|| assert_even(&repeated(|| std::thread::spawn(choose).join().unwrap())));
}

#[test]
fn the_first_choices_of_runtimes_are_even() {
    let on_a_new_runtime = || Runtime::builder().workers(1).build().unwrap().run(choose);
    watchdog(|| assert_even(&repeated(on_a_new_runtime)));
}

#[test]
fn every_sequential_runtime_makes_the_same_choices() {
    let choices = || Runtime::sequential().unwrap().run(|| repeated(choose));
    let (once, again) = watchdog(|| (choices(), choices()));
    assert_even(&once);
    assert_eq!(once, again);
    // In every process too.
    assert_eq!(once[..8], [1, 2, 1, 2, 2, 0, 0, 0]);
}

#[test]
fn in_a_simulation_the_seed_decides() {
    let by_seed = || -> Vec<_> {
        let seeds = 0..ROUNDS as u64;
        seeds.map(|seed| sim::run(seed, choose)).collect()
    };
    let (once, again) = watchdog(|| (by_seed(), by_seed()));
    assert_even(&once);
    assert_eq!(once, again);
}
