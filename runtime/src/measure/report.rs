//! The result of a speedup measurement, as data, as a table and as CSV.

use std::fmt;
use std::time::Duration;

/// How a job was run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// As a plain function, with no runtime.
    Serial,
    /// On [`Runtime::sequential`](crate::Runtime::sequential), which is the baseline.
    Sequential,
    /// On a runtime with this many workers.
    Workers(usize),
}

impl Mode {
    /// How many cores it can use.
    pub fn workers(self) -> usize {
        match self {
            Self::Serial | Self::Sequential => 1,
            Self::Workers(count) => count,
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial => f.pad("serial"),
            Self::Sequential => f.pad("sequential"),
            Self::Workers(1) => f.pad("1 worker"),
            Self::Workers(count) => f.pad(&format!("{count} workers")),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) time: Duration,
    pub(super) steals: u64,
}

/// The runs of one mode: a row of a [`SpeedupReport`].
#[derive(Clone, Debug)]
pub struct Timing {
    mode: Mode,
    /// Sorted, and not empty.
    times: Vec<Duration>,
    steals: u64,
    baseline: Duration,
}

impl Timing {
    fn new(mode: Mode, runs: &[Run]) -> Self {
        // A coarse clock may report no time at all, and every ratio has to be a number.
        let time = |run: &Run| run.time.max(Duration::from_nanos(1));
        let mut times: Vec<Duration> = runs.iter().map(time).collect();
        let mut steals: Vec<u64> = runs.iter().map(|run| run.steals).collect();
        times.sort();
        steals.sort();
        Self {
            mode,
            times,
            steals: steals[steals.len() / 2],
            baseline: Duration::ZERO,
        }
    }

    /// The mode.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The time of each run that counted, shortest first.
    pub fn times(&self) -> &[Duration] {
        &self.times
    }

    /// The median time.
    pub fn median(&self) -> Duration {
        let (lower, upper) = self.in_from_each_end(2);
        (lower + upper) / 2
    }

    /// The interquartile range of the times, as a fraction of the median.
    pub fn spread(&self) -> f64 {
        let (lower, upper) = self.in_from_each_end(4);
        (upper - lower).div_duration_f64(self.median())
    }

    /// The median time in sequential mode, over this one.
    pub fn speedup(&self) -> f64 {
        self.baseline.div_duration_f64(self.median())
    }

    /// The speedup for each worker. The ideal is 1.
    pub fn efficiency(&self) -> f64 {
        self.speedup() / self.mode.workers() as f64
    }

    /// The median number of [steals](crate::Stats::steals) in a run.
    pub fn steals(&self) -> u64 {
        self.steals
    }

    /// The times that lie one part in `parts` from the shortest and from the longest.
    fn in_from_each_end(&self, parts: usize) -> (Duration, Duration) {
        let last = self.times.len() - 1;
        (self.times[last / parts], self.times[last - last / parts])
    }
}

/// What [`speedup`](super::speedup()) found. `Display` prints it as a table.
#[derive(Clone, Debug)]
pub struct SpeedupReport {
    name: String,
    timings: Vec<Timing>,
}

impl SpeedupReport {
    /// `results` includes sequential mode, and has at least one run of each mode.
    pub(super) fn new(name: String, results: Vec<(Mode, Vec<Run>)>) -> Self {
        let timings = results.iter().map(|(mode, runs)| Timing::new(*mode, runs));
        let mut report = Self {
            name,
            timings: timings.collect(),
        };
        let sequential = report.timing(Mode::Sequential);
        let baseline = sequential.expect("the baseline is measured").median();
        for timing in &mut report.timings {
            timing.baseline = baseline;
        }
        report
    }

    /// The job's name, which is empty unless it was [given one](super::Speedup::name).
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A row for each mode: serial if it was measured, sequential, and then by number of workers.
    pub fn timings(&self) -> &[Timing] {
        &self.timings
    }

    /// The row of `mode`, if it was measured.
    pub fn timing(&self, mode: Mode) -> Option<&Timing> {
        self.timings.iter().find(|timing| timing.mode == mode)
    }

    /// The table as CSV, with a header line. A name that a spreadsheet would take for a formula
    /// gets an apostrophe before it.
    pub fn to_csv(&self) -> String {
        let name = csv_text(&self.name);
        let row = |timing: &Timing| {
            format!(
                "{name},{},{},{},{:.9},{:.4},{:.4},{:.4},{}\n",
                timing.mode,
                timing.mode.workers(),
                timing.times.len(),
                timing.median().as_secs_f64(),
                timing.spread(),
                timing.speedup(),
                timing.efficiency(),
                timing.steals,
            )
        };
        let header = "job,mode,workers,runs,median_seconds,spread,speedup,efficiency,steals\n";
        header.to_owned() + &self.timings.iter().map(row).collect::<String>()
    }
}

impl fmt::Display for SpeedupReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.name.is_empty() {
            writeln!(f, "{}", printable(&self.name))?;
        }
        write!(
            f,
            "{:<12} {:>10} {:>8} {:>8} {:>11} {:>8}",
            "mode", "median", "spread", "speedup", "efficiency", "steals"
        )?;
        self.timings.iter().try_for_each(|timing| {
            write!(
                f,
                "\n{:<12} {:>10.2?} {:>7.1}% {:>7.2}x {:>10.0}% {:>8}",
                timing.mode,
                timing.median(),
                timing.spread() * 100.0,
                timing.speedup(),
                timing.efficiency() * 100.0,
                timing.steals,
            )
        })
    }
}

/// `text`, with an escape for each character that a terminal would obey rather than show.
fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}

fn csv_text(text: &str) -> String {
    let text = printable(text).replace('"', "\"\"");
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("\"{}{text}\"", if is_formula { "'" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(milliseconds: &[u64]) -> Vec<Run> {
        let run = |&steals: &u64| Run {
            time: Duration::from_millis(steals),
            steals,
        };
        milliseconds.iter().map(run).collect()
    }

    #[test]
    fn the_figures_follow_from_the_runs_and_ignore_an_outlier() {
        let results = vec![
            (Mode::Sequential, runs(&[70, 50])),
            (Mode::Workers(4), runs(&[900, 19, 20, 24, 18])),
        ];
        let report = SpeedupReport::new("sum".to_owned(), results);
        assert_eq!(
            report.to_string(),
            "sum\n\
             mode             median   spread  speedup  efficiency   steals\n\
             sequential      60.00ms    33.3%    1.00x        100%       70\n\
             4 workers       20.00ms    25.0%    3.00x         75%       20"
        );
        assert_eq!(
            report.to_csv().lines().last(),
            Some("\"sum\",4 workers,4,5,0.020000000,0.2500,3.0000,0.7500,20")
        );
    }
}
