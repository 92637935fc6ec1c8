//! The sample sort.
//!
//! ```text
//!            ┌ sort batch 1 ┬ sort batch 2 ┬ sort batch 3 ┬ sort batch 4 ┐
//!   sample ──┤              └ exchange 1 ──┴ exchange 2 ──┴ exchange 3 ──┴ exchange 4 ── merge
//! ```
//!
//! The splitters come from unsorted keys, so a batch can leave as soon as it is sorted.

use std::time::{Duration, Instant};

use greenfork::par;
use greenfork::sync::channel::{self, Receiver, Sender};

use crate::job::Job;
use crate::merge::merge_runs;
use crate::messages;
use crate::splitters::Splitters;

/// All but the last are exchanged while another is sorted. More would mean more and smaller messages.
const BATCHES: usize = 4;
/// A rank's share is then off by about one part in 64.
const SAMPLES_PER_RANK: usize = 4096;

/// How long one rank spent in each phase. They follow each other.
#[derive(Default)]
pub struct Phases {
    pub sample: Duration,
    /// With the exchanges that it hides.
    pub sort: Duration,
    /// What is left of them after that.
    pub exchange: Duration,
    pub merge: Duration,
}

/// Returns this rank's share of all the ranks' keys, in order. Those of earlier ranks are no greater.
///
/// `after_batch` is called whenever a batch has been sorted.
pub fn sort(
    job: &Job,
    mut keys: Vec<u64>,
    message_len: usize,
    after_batch: impl Fn() + Sync,
) -> (Vec<u64>, Phases) {
    let mut phases: Phases = Phases::default();
    let mut last: Instant = Instant::now();
    let mut lap = || std::mem::replace(&mut last, Instant::now()).elapsed();

    if job.ranks == 1 {
        par::sort(&mut keys);
        after_batch();
        phases.sort = lap();
        return (keys, phases);
    }

    let lengths: Vec<u64> = messages::gather(job, [keys.len() as u64]).into_flattened();
    let total: u64 = lengths.iter().sum();
    if total == 0 {
        return (keys, phases);
    }
    let splitters: Splitters =
        choose_splitters(job, &keys, lengths[..job.rank].iter().sum(), total);
    phases.sample = lap();

    let (sorted, to_exchange): (Sender<&[u64]>, Receiver<&[u64]>) = channel::unbounded();
    let mut inbox: Inbox = Inbox::expecting((total / job.ranks as u64) as usize);
    greenfork::scope(|s| {
        s.spawn(|| {
            for batch in to_exchange {
                let pieces: Vec<&[u64]> = splitters.split(batch);
                let places: Vec<&mut [u64]> = inbox.places(&messages::announce(job, &pieces));
                messages::exchange(job, &pieces, places, message_len);
            }
        });
        // A rank with few keys still takes part in every exchange.
        let mut rest: &mut [u64] = &mut keys[..];
        for left in (1..=BATCHES).rev() {
            let batch: &mut [u64];
            (batch, rest) = rest.split_at_mut(rest.len() / left);
            par::sort(batch);
            sorted
                .send(batch)
                .expect("the exchanges end only after this");
            after_batch();
        }
        drop(sorted);
        phases.sort = lap();
    });
    phases.exchange = lap();

    let keys: Vec<u64> = inbox.merge(keys);
    phases.merge = lap();
    (keys, phases)
}

/// This rank has `keys`, which begin at `first` of the job's `total`.
fn choose_splitters(job: &Job, keys: &[u64], first: u64, total: u64) -> Splitters {
    // All draw the same places, and each fills in its own. So a rank counts for as many keys as it has.
    let mut random: fastrand::Rng = fastrand::Rng::with_seed(total);
    let own_key = |place: u64| keys.get(usize::try_from(place.checked_sub(first)?).ok()?);
    let own: Vec<u64> = (0..SAMPLES_PER_RANK * job.ranks)
        .map(|_| own_key(random.u64(..total)).copied().unwrap_or(0))
        .collect();
    let mut sample: Vec<u64> = messages::sum(job, &own);
    par::sort(&mut sample);
    Splitters::new(&sample, job.ranks)
}

/// The sorted runs that have come to this rank, end to end.
struct Inbox {
    keys: Vec<u64>,
    ends: Vec<usize>,
}

impl Inbox {
    fn expecting(len: usize) -> Self {
        Self {
            // Zeroed pages cost nothing until they are written.
            keys: vec![0; len + len / 8],
            ends: Vec::new(),
        }
    }

    fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Makes room for more runs.
    fn places(&mut self, lengths: &[usize]) -> Vec<&mut [u64]> {
        let start: usize = self.len();
        for &len in lengths.iter().filter(|&&len: &&usize| len > 0) {
            self.ends.push(self.len() + len);
        }
        self.keys.resize(self.keys.len().max(self.len()), 0);
        let mut rest: &mut [u64] = &mut self.keys[start..];
        let take = |&len: &usize| rest.split_off_mut(..len).expect("room has been made");
        lengths.iter().map(take).collect()
    }

    fn merge(mut self, spare: Vec<u64>) -> Vec<u64> {
        self.keys.truncate(self.len());
        merge_runs(self.keys, &self.ends, spare)
    }
}

#[cfg(test)]
#[test]
fn an_inbox_takes_more_than_it_expected() {
    let mut inbox = Inbox::expecting(1);
    for batch in [[&[5, 6][..], &[]], [&[1, 9], &[7]]] {
        let places = inbox.places(&batch.map(<[u64]>::len));
        std::iter::zip(places, batch).for_each(|(place, run)| place.copy_from_slice(run));
    }
    let merged = greenfork_tests::watchdog(|| inbox.merge(Vec::new()));
    assert_eq!(merged, [1, 5, 6, 7, 9]);
}
