//! A game's frame: many small loops of mixed sizes, with serial work between them. `openmp/` does the same.

use std::thread;
use std::time::{Duration, Instant};

use super::sweeps::{STEPS_PER_MICROSECOND, work_serially};
use crate::contenders::Loops;
use crate::sample::{Sample, Sampler, nanoseconds};

/// The sleep before each frame, which is not timed.
const SLEEP_MICROS: u64 = 3_000;

/// The serial work before each loop.
const GAP_STEPS: u64 = 5 * STEPS_PER_MICROSECOND;

/// The work for each item.
const ITEM_STEPS: u64 = STEPS_PER_MICROSECOND / 4;

/// The number of items in each of the 50 loops, which take 1 to 100 µs serially.
pub fn list_loop_lengths() -> Vec<u64> {
    [4, 80, 8, 20, 400, 4, 40, 200, 8, 20].repeat(5)
}

/// The arguments with which the OpenMP program runs the same frame.
pub fn list_openmp_arguments() -> Vec<String> {
    let numbers: Vec<u64> = [
        vec![SLEEP_MICROS, GAP_STEPS, ITEM_STEPS],
        list_loop_lengths(),
    ]
    .concat();
    ["frame".to_owned()]
        .into_iter()
        .chain(numbers.iter().map(u64::to_string))
        .collect()
}

/// Each sample is one frame. The answer is the number of items that every frame has updated once.
pub fn time_frames<P: Loops>(pool: P, _item_count: u64) -> Sampler {
    let mut loops: Vec<Vec<u64>> = list_loop_lengths()
        .into_iter()
        .map(|length: u64| vec![0; length as usize])
        .collect();
    let mut frame_count: u64 = 0;
    Box::new(move || {
        thread::sleep(Duration::from_micros(SLEEP_MICROS));
        let start: Instant = Instant::now();
        pool.enter(|_| run_frame::<P>(&mut loops));
        let time: f64 = nanoseconds(start.elapsed());
        frame_count += 1;
        let is_correct = |update_count: &&u64| **update_count == frame_count;
        Sample::new(
            loops.iter().flatten().filter(is_correct).count() as u64,
            time,
        )
    })
}

fn run_frame<P: Loops>(loops: &mut [Vec<u64>]) {
    for items in loops {
        work_serially(GAP_STEPS);
        P::for_each_mut(items, |update_count: &mut u64| {
            work_serially(ITEM_STEPS);
            *update_count += 1;
        });
    }
}
