//! Makes a [`Program`] from a seed.

use std::time::Duration;

use fastrand::Rng;
use greenfork::Priority;
use greenfork_tests::POLICIES;

use crate::program::*;

const DEEPEST: usize = 5;

pub fn generate(seed: u64) -> Program {
    let mut rng = Rng::with_seed(seed);
    let mut generator = Generator {
        budget: rng.usize(10..400),
        has_guests: rng.usize(..3) == 0,
        longest_micros: [5, 60, 400][rng.usize(..3)],
        rng,
    };
    generator.program()
}

struct Generator {
    rng: Rng,
    /// How many more steps may have blocks of their own.
    budget: usize,
    has_guests: bool,
    longest_micros: u64,
}

/// What the steps around a block allow in it.
#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    /// The lowest rank of lock that it may take.
    floor: usize,
    /// Whether a thread inside `exclusive` waits for it.
    is_exclusive: bool,
}

impl Place {
    fn exclusive(self) -> Self {
        Self {
            is_exclusive: true,
            ..self
        }
    }
}

impl Generator {
    fn program(&mut self) -> Program {
        let scheduler = if self.one_in(10) {
            Scheduler::Sequential
        } else {
            let most_workers = self.pick([2, 4, 16]);
            Scheduler::Pool {
                workers: self.rng.usize(1..=most_workers),
                policy: self.pick(POLICIES),
                time_slice: Duration::from_micros(self.pick([100, 100, 500, 5000])),
                migrates: self.one_in(3),
            }
        };
        let count = self.rng.usize(1..12);
        Program {
            scheduler,
            has_guests: self.has_guests,
            is_observed: self.one_in(5),
            ending: self.pick([
                Ending::Shutdown,
                Ending::Drop,
                Ending::FromInside,
                Ending::Stalled(count),
                Ending::Raced(count * 8),
            ]),
            roots: self.several(1, 4, |this| this.block(Place::default())),
        }
    }

    fn block(&mut self, place: Place) -> Block {
        self.block_ending_in(None, place)
    }

    fn block_ending_in(&mut self, doom: Option<Doom>, outer: Place) -> Block {
        let place = Place {
            depth: outer.depth + 1,
            ..outer
        };
        let mut steps = self.several(0, 3, |this| this.step(place));
        if let Some(doom) = doom {
            if self.spend(place) {
                steps.push(self.enclosure(Some(doom), place));
            }
            steps.push(Step::Raise(doom));
        }
        steps.into()
    }

    fn step(&mut self, place: Place) -> Step {
        if self.one_in(4) || !self.spend(place) {
            return Step::Pause(self.pause());
        }
        match self.rng.usize(..36) {
            // These wait for threads that may need the worker.
            0..6 | 8 | 11 | 12 | 32..35 if place.is_exclusive => self.enclosure(None, place),
            0..6 => Step::Meeting(self.meeting(place)),
            6..8 => Step::Caught(self.block_ending_in(Some(Doom::Panic), place)),
            8 => Step::Ring(self.several(1, 5, |this| this.pick([Link::End, Link::Mutex]))),
            9 => Step::SignalSelf,
            10 if self.one_in(3) => Step::Sort {
                length: self.rng.usize(..6000),
                is_stable: self.rng.bool(),
            },
            10 => Step::Dump,
            11 if self.has_guests => Step::OnOsThread(self.block(place)),
            12 if self.has_guests => Step::OnSecondRuntime(self.block(place)),
            32 | 33 => Step::Retire(self.pause()),
            34 => Step::CancelledInside {
                body: self.block(place.exclusive()),
                delay: self.duration(),
            },
            35 => Step::Turnstile(self.pause()),
            _ => self.enclosure(None, place),
        }
    }

    /// A step that an unwind can pass through.
    fn enclosure(&mut self, doom: Option<Doom>, place: Place) -> Step {
        match self.rng.usize(..19) {
            0..5 if place.floor < RANKS && !place.is_exclusive => {
                let rank = self.rng.usize(place.floor..RANKS.min(place.floor + 4));
                let floor = rank + 1;
                Step::Locked {
                    rank,
                    access: self.pick([Access::Read, Access::Write, Access::Downgrade]),
                    patience: self.patience(),
                    body: self.block_ending_in(doom, Place { floor, ..place }),
                }
            }
            0..8 => {
                let (first, second) = self.pick([(doom, None), (None, doom), (doom, doom)]);
                Step::Join(
                    self.block_ending_in(first, place),
                    self.block_ending_in(second, place),
                )
            }
            8..12 => Step::Family(self.family(doom, place)),
            12 | 16 => self.parallel_loop(doom, place),
            13 => Step::Local {
                body: self.block_ending_in(doom, place),
                farewell: self.pause(),
            },
            14 | 15 => Step::Exclusive(self.block_ending_in(doom, place.exclusive())),
            _ => Step::Deferred {
                body: self.block_ending_in(doom, place),
                cleanup: self.block(place),
            },
        }
    }

    fn parallel_loop(&mut self, doom: Option<Doom>, place: Place) -> Step {
        let most_items = self.pick([4, 40, 2000]);
        let items = self.rng.usize(1..=most_items);
        let (chunk_len, stop) = (self.rng.usize(1..10), self.rng.usize(..items * 2));
        Step::Loop {
            kind: self.pick([
                LoopKind::ForEach,
                LoopKind::ForEachMut,
                LoopKind::ForEachChunkMut(chunk_len),
                LoopKind::MapReduce,
                LoopKind::MapReduceRepeatable,
                LoopKind::Map,
                LoopKind::Scan,
                LoopKind::Pipeline(chunk_len),
                LoopKind::Pipeline(stop + 1),
                LoopKind::TryForEach(stop),
                LoopKind::TryMap(stop),
                LoopKind::FindMap(stop),
            ]),
            items,
            busy: self.several(0, 4, |this| {
                (this.rng.usize(..items), this.block_ending_in(doom, place))
            }),
        }
    }

    fn family(&mut self, doom: Option<Doom>, place: Place) -> Family {
        let is_scoped = self.rng.bool() && !place.is_exclusive;
        let most = self.pick([2, 4, 4, 24]);
        Family {
            is_scoped,
            children: self.several(1, most, |this| this.child(is_scoped, place)),
            meanwhile: self.block_ending_in(doom, place),
        }
    }

    fn child(&mut self, is_scoped: bool, place: Place) -> Child {
        let is_cancelled = self.one_in(4);
        let fate = match self.rng.usize(..8) {
            0 => Fate::Unwinds(Doom::Panic),
            // A thread that may borrow cannot exit with a ticket.
            1 if !is_scoped => Fate::Unwinds(Doom::Exit),
            2..5 if is_cancelled => Fate::Lingers,
            _ => Fate::Returns,
        };
        let claim = match self.rng.usize(..8) {
            _ if place.is_exclusive => Claim::Detach,
            0 => Claim::Waiters(self.rng.usize(1..4)),
            // The scope would raise the panic again.
            _ if is_scoped && matches!(fate, Fate::Unwinds(_)) => Claim::Join,
            1 | 2 => Claim::Detach,
            3 | 4 if is_scoped => Claim::Forget,
            3 | 4 => Claim::Await,
            _ => Claim::Join,
        };
        let is_awaited = is_scoped || claim != Claim::Detach;
        let place = Place {
            floor: if is_awaited { place.floor } else { 0 },
            is_exclusive: false,
            ..place
        };
        let doom = match fate {
            Fate::Unwinds(doom) => Some(doom),
            Fate::Returns | Fate::Lingers => None,
        };
        Child {
            name: self.rarely(|this| format!("child-{}", this.rng.u16(..))),
            stack_size: self.rarely(|this| this.pick([256 << 10, 300_001, 8 << 20])),
            priority: self
                .rarely(|this| this.pick([Priority::High, Priority::Normal, Priority::Low])),
            body: self.block_ending_in(doom, place),
            fate,
            is_cancelled,
            claim,
        }
    }

    fn meeting(&mut self, place: Place) -> Meeting {
        let parties = self.several(2, 6, |this| Party {
            patience: this.patience(),
            pause: this.rarely(Self::pause).unwrap_or(Pause::None),
            aside: this.rarely(|this| this.block(place)).unwrap_or_default(),
        });
        let protocol = match self.rng.usize(..9) {
            0 => Protocol::Barrier,
            1..5 => Protocol::Relay(self.pick([
                Baton::Condvar,
                Baton::Semaphore,
                Baton::Park,
                Baton::Signal,
            ])),
            _ => Protocol::Channels {
                producers: self.rng.usize(1..parties.len()),
                capacities: self.several(1, 2, |this| this.pick([Some(0), Some(1), Some(5), None])),
                are_work_queues: self.rng.bool(),
            },
        };
        let venue = if self.has_guests && self.one_in(3) {
            Venue::Scattered
        } else {
            self.pick([Venue::Branches, Venue::Scope, Venue::Threads])
        };
        // Nothing releases those who wait at a barrier, so they are cancelled together or not at all.
        let can_lose_one = venue != Venue::Branches && !matches!(protocol, Protocol::Barrier);
        Meeting {
            victim: (can_lose_one && self.one_in(3))
                .then(|| (self.rng.usize(..parties.len()), self.pause())),
            rounds: self.rng.usize(1..16),
            protocol,
            venue,
            parties,
        }
    }

    fn pause(&mut self) -> Pause {
        let duration = self.duration();
        self.pick([
            Pause::None,
            Pause::Yield,
            Pause::Yield,
            Pause::Yield,
            Pause::Checkpoint,
            Pause::Sleep(duration),
            Pause::Sleep(duration),
            Pause::Park(duration),
            Pause::Compute(duration),
            Pause::Preemptible(duration),
            Pause::Blocking(duration),
            Pause::Timeout(duration),
        ])
    }

    fn patience(&mut self) -> Patience {
        let duration = self.duration();
        self.pick([
            Patience::Wait,
            Patience::Wait,
            Patience::Try,
            Patience::For(duration),
            Patience::Until(duration),
        ])
    }

    fn duration(&mut self) -> Duration {
        Duration::from_micros(self.rng.u64(..=self.longest_micros))
    }

    /// Tells whether there is room for a step with blocks of its own, and takes it.
    fn spend(&mut self, place: Place) -> bool {
        let has_room = self.budget > 0 && place.depth <= DEEPEST;
        self.budget -= usize::from(has_room);
        has_room
    }

    fn several<T>(
        &mut self,
        least: usize,
        most: usize,
        mut make: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        let count = self.rng.usize(least..=most);
        (0..count).map(|_| make(self)).collect()
    }

    fn rarely<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.one_in(3).then(|| make(self))
    }

    fn pick<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.rng.usize(..N)]
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.rng.usize(..odds) == 0
    }
}
