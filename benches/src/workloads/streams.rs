//! Pipelines, pools of consumers and channels between cores.

use std::hint::black_box;

use greenfork::par;

use super::threads::timed;
use crate::contenders::{Channels, ForkJoin, Greenfork, Serial};
use crate::sample::{Sample, Sampler};

/// The steps of work in each of four stages. `go/` and `tbb/` do the same work.
pub type Stages = [u64; 4];

/// An index, and a value that each stage works on.
pub type Item = (u64, u64);

/// The capacity of the channels between stages.
const BUFFER: usize = 16;

/// Each step needs the one before, and takes five cycles.
fn work(value: u64, steps: u64) -> u64 {
    (0..steps).fold(value, |value, _| {
        (value ^ value >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
    })
}

/// A serial stage: each item depends on the one before.
fn stage(steps: u64) -> impl FnMut(Item) -> Item + Send + 'static {
    let (steps, mut state) = (black_box(steps), 1);
    move |(index, value)| {
        state = work(state ^ value, steps);
        (index, state)
    }
}

fn items(count: u64) -> impl Iterator<Item = Item> + Send {
    (0..count).map(|index| (index, index))
}

/// Counts the items that come in order.
fn tally(in_order: u64, (index, value): Item) -> u64 {
    black_box(value);
    in_order + u64::from(index == in_order)
}

/// Takes `count` items through the stages, one after another.
pub fn plain_loop(_: Serial, count: u64, stages: Stages) -> Sampler {
    Box::new(move || {
        let [a, b, c, d] = stages.map(stage);
        Sample::time(|| items(count).map(a).map(b).map(c).map(d).fold(0, tally))
    })
}

/// The same with `par::pipeline`.
pub fn pipeline(pool: Greenfork, count: u64, stages: Stages, window: Option<usize>) -> Sampler {
    let run = move || {
        let ([a, b, c, d], mut in_order) = (stages.map(stage), 0);
        let source = window
            .into_iter()
            .fold(par::pipeline(items(count)), par::Pipeline::window);
        let staged = source
            .map_serial(a)
            .map_serial(b)
            .map_serial(c)
            .map_serial(d);
        staged.for_each(|item| in_order = tally(in_order, item));
        in_order
    };
    Box::new(move || pool.enter(|()| Sample::time(run)))
}

/// The same with a thread for each stage, on the given workers if the pool has any.
pub fn threads<P: Channels>(pool: P, count: u64, stages: Stages, homes: [usize; 4]) -> Sampler {
    let run = move || {
        let [(a_out, b_in), (b_out, c_in), (c_out, d_in)] = [(); 3].map(|()| P::bounded(BUFFER));
        let [a, b, c, d] = stages.map(stage);
        let input = |from: P::Receiver| std::iter::from_fn(move || P::receive(&from));
        let output = |to: P::Sender| move |sent: u64, item: Item| (P::send(&to, item), sent).1;
        let threads = [
            P::spawn_on(homes[0], move || items(count).map(a).fold(0, output(a_out))),
            P::spawn_on(homes[1], move || input(b_in).map(b).fold(0, output(b_out))),
            P::spawn_on(homes[2], move || input(c_in).map(c).fold(0, output(c_out))),
            P::spawn_on(homes[3], move || input(d_in).map(d).fold(0, tally)),
        ];
        threads.into_iter().map(P::wait).sum()
    };
    Box::new(move || pool.run(move || Sample::time(run)))
}

/// Eight consumers do `count` jobs of `steps` each, of which `at_once` are given out at a time.
pub fn consumers<P: Channels>(pool: P, count: u64, steps: u64, at_once: u64) -> Sampler {
    let run = move || {
        let ((jobs, queue), (report, results)) = (P::work_queue(BUFFER), P::bounded(BUFFER));
        let consumer = |_| {
            let (queue, report) = (queue.clone(), report.clone());
            P::spawn(move || {
                while let Some((index, value)) = P::receive(&queue) {
                    P::send(&report, (index, work(value, steps)));
                }
                0
            })
        };
        let consumers: Vec<P::Handle> = (0..8).map(consumer).collect();
        let mut done = 0;
        while done < count {
            items(at_once).for_each(|job| P::send(&jobs, job));
            done += (0..at_once).filter_map(|_| P::receive(&results)).count() as u64;
        }
        drop(jobs);
        done + consumers.into_iter().map(P::wait).sum::<u64>()
    };
    Box::new(move || pool.run(move || Sample::time(run)))
}

/// Sends `count` messages through a channel of 1,024, with `PAIRS` threads at each end.
pub fn stream<P: Channels, const PAIRS: u64>(pool: P, count: u64) -> Sampler {
    timed(pool, count, |count| {
        let (sender, receiver) = P::bounded(1024);
        let mut threads = Vec::new();
        for _ in 0..PAIRS {
            let (sender, receiver) = (sender.clone(), receiver.clone());
            threads.push(P::spawn(move || {
                items(count / PAIRS).for_each(|item| P::send(&sender, item));
                0
            }));
            threads.push(P::spawn(move || {
                std::iter::from_fn(|| P::receive(&receiver)).count() as u64
            }));
        }
        drop(sender);
        threads.into_iter().map(P::wait).sum()
    })
}

/// Sends a count from one worker to another, which adds one and sends it back, `trips` times.
pub fn across<P: Channels, const CAPACITY: usize>(pool: P, trips: u64) -> Sampler {
    timed(pool, trips, |trips| {
        let [(ask, questions), (reply, replies)] = [(); 2].map(|()| P::bounded(CAPACITY));
        let echo = P::spawn_on(1, move || {
            while let Some((count, value)) = P::receive(&questions) {
                P::send(&reply, (count + 1, value));
            }
            0
        });
        let asker = P::spawn_on(0, move || {
            let trip = |item: Item, _| {
                P::send(&ask, item);
                P::receive(&replies).expect("the echo replies")
            };
            (0..trips).fold((0, 0), trip).0
        });
        P::wait(asker) + P::wait(echo)
    })
}
