//! The rounds of one benchmark on one worker count.

use std::time::{Duration, Instant};

use greenfork_benches::benchmark::{Benchmark, Entry};
use greenfork_benches::rounds::{Decision, Estimate, Rounds, median};
use greenfork_benches::sample::Sample;
use greenfork_benches::target::Target;

use crate::child::Launcher;

const ROUNDS: usize = 7;

/// By default, a contender that has used `TIME_ALLOWED` stops after this many unspoiled rounds,
/// the fewest that have a spread.
const ROUNDS_WHEN_SLOW: usize = 4;
const TIME_ALLOWED: Duration = Duration::from_millis(1500);

/// What the contenders of a benchmark measured.
pub struct Contest<'a> {
    pub benchmark: &'a Benchmark,
    pub workers: usize,
    pub records: Vec<Record<'a>>,
    pub rounds: Rounds<Round>,
}

/// The samples of each record's contender: none, if it sat the round out.
pub type Round = Vec<Vec<Sample>>;

/// How one contender fared.
#[derive(Clone)]
pub struct Record<'a> {
    pub entry: &'a Entry,
    pub failure: Option<String>,
    time_used: Duration,
}

impl<'a> Contest<'a> {
    /// The contenders take turns, so that a drift in the machine's speed falls on all alike.
    pub fn run(
        launcher: &Launcher,
        benchmark: &'a Benchmark,
        workers: usize,
        rounds: Option<usize>,
    ) -> Self {
        let new_record = |entry| Record {
            entry,
            failure: None,
            time_used: Duration::ZERO,
        };
        let mut records: Vec<Record> = benchmark.entries.iter().map(new_record).collect();
        let mut order: Vec<usize> = (0..records.len()).collect();
        let rounds = Rounds::run(rounds.unwrap_or(ROUNDS), |unspoiled| {
            let mut round = vec![Vec::new(); records.len()];
            for &index in &order {
                let record = &mut records[index];
                let had_enough = rounds.is_none()
                    && unspoiled >= ROUNDS_WHEN_SLOW
                    && record.time_used > TIME_ALLOWED;
                if had_enough || record.failure.is_some() {
                    continue;
                }
                let start = Instant::now();
                match launcher.run(benchmark, record.entry, workers) {
                    Ok(samples) => round[index] = samples,
                    Err(failure) => record.failure = Some(failure),
                }
                record.time_used += start.elapsed();
            }
            order.rotate_left(1);
            round
        });
        Self {
            benchmark,
            workers,
            records,
            rounds,
        }
    }

    /// The figure for one operation: the median of the rounds' figures.
    pub fn figure(&self, row: usize, column: &str) -> Option<Estimate> {
        let rounds = self.rounds.kept.iter();
        Estimate::of(rounds.filter_map(|round| self.figure_in(round, row, column)))
    }

    /// How many times as fast `column` is as `baseline`, by the figures that a table shows.
    pub fn speedup(&self, row: usize, column: &str, baseline: &str) -> Option<Estimate> {
        let base: f64 = self.figure(row, baseline)?.median;
        let time: Estimate = self.figure(row, column)?;
        Some(Estimate {
            median: base / time.median,
            spread: time.spread.map(|(low, high)| (base / high, base / low)),
        })
    }

    /// The target's ratio, if it has one, and the decision, unless a missing figure could change it.
    ///
    /// Ratios are taken within each round, where the contenders met much the same machine.
    pub fn judge(&self, row: usize, target: &Target) -> (Option<Estimate>, Option<Decision>) {
        let has_every_column = |round: &&Round| {
            target.columns().all(|column| {
                self.figure_in(round, row, column).is_some() || self.figure(row, column).is_none()
            })
        };
        let rounds = self.rounds.kept.iter().filter(has_every_column);
        let verdicts: Vec<_> = rounds
            .map(|round| target.judge(|column| self.figure_in(round, row, column)))
            .collect();
        let ratio = Estimate::of(verdicts.iter().filter_map(|verdict| verdict.ratio));
        let decision = Decision::of(verdicts.iter().map(|verdict| verdict.met != Some(false)));
        let is_known = verdicts.iter().all(|verdict| verdict.met.is_some());
        (
            ratio,
            (is_known || decision == Decision::Missed).then_some(decision),
        )
    }

    pub fn figure_in(&self, round: &Round, row: usize, column: &str) -> Option<f64> {
        let (_, samples) = (self.records.iter().zip(round))
            .find(|(record, _)| record.entry.column == column && record.failure.is_none())?;
        let figure: f64 = match self.benchmark.rows[row].statistic {
            Some(statistic) => {
                let times = samples.iter().flat_map(|sample: &Sample| &sample.figures);
                statistic.summarize_values(times.copied().collect())?
            }
            None => median(samples.iter().map(|sample| sample.figures[row]))?,
        };
        Some(figure / self.benchmark.rows[row].operations as f64)
    }

    pub fn record(&self, column: &str) -> Option<&Record<'a>> {
        self.records
            .iter()
            .find(|record| record.entry.column == column)
    }
}
