//! Each worker's latest events, in bounded memory.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use crate::scheduler::{Config, Event, Moment, Observer};
use crate::sys::lock::Mutex;
use crate::task::{Kind, Reason, Record};
use crossbeam_utils::CachePadded;

/// Longer names are cut, or they would make the bound on memory meaningless.
const NAME_BYTES: usize = 128;

/// Something that happened on a worker. It is complete in itself, so any can be dropped.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) thread: u64,
    pub(super) name: Option<Box<str>>,
    pub(super) is_branch: bool,
    pub(super) start: Moment,
    pub(super) end: Moment,
    pub(super) what: What,
}

const _: () = assert!(size_of::<Entry>() <= 64, "the docs give this size");

#[derive(Clone, Copy)]
pub(super) enum What {
    Stolen { from: usize },
    Ran(Stop),
}

/// Why a thread stopped running.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    NotYet,
    GaveWay,
    Waited(Reason),
    Ended,
}

/// One worker's entries, oldest first.
#[derive(Clone, Default)]
pub(super) struct Track {
    pub(super) entries: VecDeque<Entry>,
    pub(super) dropped: u64,
}

pub(super) struct Recorder {
    /// Only a reader contends for a worker's lock.
    tracks: Box<[CachePadded<Mutex<Track>>]>,
    capacity: usize,
    began: Moment,
    migrates: bool,
}

impl Recorder {
    pub(super) fn new(config: &Config, capacity: usize) -> Self {
        Self {
            tracks: (0..config.workers).map(|_| Default::default()).collect(),
            capacity,
            began: Moment::now(),
            migrates: config.migrate,
        }
    }

    pub(super) fn dropped(&self) -> u64 {
        self.tracks.iter().map(|track| track.lock().dropped).sum()
    }

    pub(super) fn timeline(&self) -> Timeline {
        let tracks = self.tracks.iter().map(|track| track.lock().clone());
        Timeline {
            tracks: tracks.collect(),
            began: self.began,
            now: Moment::now(),
            migrates: self.migrates,
        }
    }

    fn push(&self, worker: usize, thread: &Record, what: What) {
        let now = Moment::now();
        let cut = |name: &str| name[..name.floor_char_boundary(NAME_BYTES)].into();
        let entry = Entry {
            thread: thread.id(),
            name: thread.name().map(cut),
            is_branch: thread.status.is(Kind::Branch),
            start: now,
            end: now,
            what,
        };
        let Track { entries, dropped } = &mut *self.tracks[worker].lock();
        let len = entries.len();
        if len == self.capacity {
            entries.pop_front();
            *dropped += 1;
        } else if len == entries.capacity() {
            // Doubling would overshoot the bound.
            entries.reserve_exact(len.clamp(1, self.capacity - len));
        }
        entries.push_back(entry);
    }

    /// Completes the running thread's entry. A thread that got no stack ends without having one.
    fn stop(&self, worker: usize, reason: Stop) {
        if let Some(entry) = self.tracks[worker].lock().entries.back_mut()
            && let What::Ran(stop @ Stop::NotYet) = &mut entry.what
        {
            *stop = reason;
            entry.end = Moment::now();
        }
    }
}

impl Observer for Recorder {
    fn observe(&self, worker: usize, thread: &Record, event: Event) {
        match event {
            Event::Resumed => self.push(worker, thread, What::Ran(Stop::NotYet)),
            Event::Stolen { from } => self.push(worker, thread, What::Stolen { from }),
            Event::Suspended(reason) => {
                self.stop(worker, reason.map_or(Stop::GaveWay, Stop::Waited));
            }
            Event::Ended => self.stop(worker, Stop::Ended),
            _ => {}
        }
    }
}

/// A copy of every track.
pub(super) struct Timeline {
    pub(super) tracks: Vec<Track>,
    began: Moment,
    pub(super) now: Moment,
    migrates: bool,
}

/// From the end of `after` until its thread next ran, if it has.
pub(super) struct Wait<'a> {
    pub(super) after: &'a Entry,
    pub(super) reason: Reason,
    pub(super) until: Option<Moment>,
}

impl Timeline {
    pub(super) fn offset(&self, moment: Moment) -> Duration {
        moment.since(self.began)
    }

    pub(super) fn waits(&self) -> Vec<Wait<'_>> {
        let entries = self.tracks.iter().flat_map(|track| &track.entries);
        let mut runs: Vec<&Entry> = entries
            .filter(|entry| matches!(entry.what, What::Ran(_)))
            .collect();
        runs.sort_by_key(|run| run.start);
        // A thread that migrates may have resumed on a worker that has since dropped the entry.
        let complete_from = (self.tracks.iter())
            .filter(|track| self.migrates && track.dropped > 0)
            .filter_map(|track| Some(track.entries.front()?.start))
            .max();

        let mut next_runs: HashMap<u64, Moment> = HashMap::new();
        let mut waits = Vec::new();
        for after in runs.into_iter().rev() {
            let until = next_runs.insert(after.thread, after.start);
            if let What::Ran(Stop::Waited(reason)) = after.what
                && Some(after.end) >= complete_from
            {
                waits.push(Wait {
                    after,
                    reason,
                    until,
                });
            }
        }
        waits.reverse();
        waits
    }
}
