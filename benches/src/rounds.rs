//! Measuring in rounds on a shared host: which rounds count, and what they show.
//!
//! `scripts/bench-rayon` compiles this file too, so it uses only the standard library.

use std::{fmt, fs};

/// A round is spoiled if the host kept any one CPU for more than this share of it.
const STEAL_ALLOWED: f64 = 0.05;

/// The machine is busy if other programs used more than this share of all its CPUs. The kernel
/// counts too coarsely to tell that of one round, so it is judged over all of them.
const OTHERS_ALLOWED: f64 = 0.1;

/// The greatest chance that the true median lies outside a spread.
const DOUBT: f64 = 1.0 / 8.0;

/// The rounds that count.
pub struct Rounds<T> {
    /// What each measured.
    pub kept: Vec<T>,
    /// How many more were run and dropped.
    pub dropped: usize,
    /// Whether none of those kept is spoiled, and the machine was otherwise quiet.
    pub settled: bool,
}

impl<T> Rounds<T> {
    /// Calls `round` until `wanted` rounds are unspoiled, but at most twice that often, and keeps
    /// the least disturbed. `round` is told how many are unspoiled so far.
    pub fn run(wanted: usize, mut round: impl FnMut(usize) -> T) -> Self {
        let (before, own_before) = (cpu_ticks(), own_ticks());
        let mut rounds = Self::select(wanted, |unspoiled| {
            let before = cpu_ticks();
            let measured = round(unspoiled);
            (stolen_share(&before, &cpu_ticks()), measured)
        });
        let own = own_ticks().saturating_sub(own_before);
        rounds.settled &= share_of_others(&before, &cpu_ticks(), own) <= OTHERS_ALLOWED;
        rounds
    }

    fn select(wanted: usize, mut round: impl FnMut(usize) -> (f64, T)) -> Self {
        let mut rounds = Vec::new();
        let mut unspoiled = 0;
        while unspoiled < wanted && rounds.len() < wanted.saturating_mul(2) {
            let (stolen, measured) = round(unspoiled);
            unspoiled += usize::from(stolen <= STEAL_ALLOWED);
            rounds.push((stolen, measured));
        }
        rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self {
            dropped: rounds.drain(wanted..).count(),
            kept: rounds.into_iter().map(|(_, measured)| measured).collect(),
            settled: unspoiled == wanted,
        }
    }

    /// What a table puts after the title of these rounds' row.
    pub fn mark(&self) -> &'static str {
        if self.settled { "" } else { " †" }
    }
}

/// Says how many rounds were `dropped`, and explains the mark if any rows are `unsettled`.
pub fn footnote(dropped: usize, unsettled: usize) -> String {
    let note = format!("Rounds dropped because the host took a CPU: {dropped}.");
    match unsettled {
        0 => note,
        _ => format!(
            "{note}\n† The machine never settled for {unsettled} of the benchmarks: the host or \
             another program kept taking CPUs. Do not trust those rows."
        ),
    }
}

/// One CPU's clock ticks since boot.
struct Ticks {
    all: u64,
    busy: u64,
    stolen: u64,
}

/// Empty where there is no `/proc/stat`, so that every round counts.
fn cpu_ticks() -> Vec<Ticks> {
    parse_ticks(&fs::read_to_string("/proc/stat").unwrap_or_default())
}

fn parse_ticks(stat: &str) -> Vec<Ticks> {
    let of_cpu = |line: &str| {
        // The guests' columns, after the eighth, repeat earlier ones.
        let columns = line.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = columns.map_while(|column| column.parse().ok()).collect();
        let [user, nice, system, _idle, _waiting, _irq, _softirq, stolen] = ticks[..] else {
            return None;
        };
        Some(Ticks {
            all: ticks.iter().sum(),
            busy: user + nice + system,
            stolen,
        })
    };
    stat.lines()
        .filter(|line| line.starts_with("cpu") && !line.starts_with("cpu "))
        .filter_map(of_cpu)
        .collect()
}

/// The ticks used by this process and by the children that it has waited for.
fn own_ticks() -> u64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    // `utime`, `stime`, `cutime` and `cstime`.
    let times = after_name.split_whitespace().skip(11).take(4);
    times.filter_map(|time| time.parse::<u64>().ok()).sum()
}

fn share_of_others(before: &[Ticks], after: &[Ticks], own: u64) -> f64 {
    let growth = |field: fn(&Ticks) -> u64| {
        let total = |cpus: &[Ticks]| cpus.iter().map(field).sum::<u64>();
        total(after).saturating_sub(total(before))
    };
    growth(|cpu| cpu.busy).saturating_sub(own) as f64 / growth(|cpu| cpu.all).max(1) as f64
}

/// The share that the worst-hit CPU lost. A parallel job waits for its slowest part.
fn stolen_share(before: &[Ticks], after: &[Ticks]) -> f64 {
    let share = |(before, after): (&Ticks, &Ticks)| {
        let all = after.all.saturating_sub(before.all).max(1);
        after.stolen.saturating_sub(before.stolen) as f64 / all as f64
    };
    before.iter().zip(after).map(share).fold(0.0, f64::max)
}

/// The median, or `None` of nothing.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    Estimate::of(values).map(|estimate| estimate.median)
}

/// A median and its spread: the range that holds the true median seven times in eight, whatever
/// the distribution. More rounds narrow it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The middle value.
    pub median: f64,
    /// The spread's ends, if there are enough values to tell.
    pub spread: Option<(f64, f64)>,
}

impl Estimate {
    /// `None` of nothing.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let last = values.len().checked_sub(1)?;
        Some(Self {
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            spread: outliers(values.len()).map(|skip| (values[skip], values[last - skip])),
        })
    }

    /// The median as `format` writes it, and how far the spread's farther end is from it.
    pub fn with_margin(self, format: impl Fn(f64) -> String) -> String {
        match self.spread {
            Some((low, high)) if self.median != 0.0 => {
                let margin = (high - self.median).max(self.median - low) / self.median.abs();
                format!("{} ±{:.0}%", format(self.median), 100.0 * margin)
            }
            _ => format(self.median),
        }
    }
}

impl fmt::Display for Estimate {
    /// Writes a ratio, with both ends of its spread.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.3}", self.median)?;
        match self.spread {
            Some((low, high)) => write!(formatter, " ({low:.2}–{high:.2})"),
            None => Ok(()),
        }
    }
}

/// How many of `count` values lie beyond each end of the spread, or `None` if they are too few to
/// have one. Each value falls on either side of the true median as a coin does.
fn outliers(count: usize) -> Option<usize> {
    // A logarithm, because the chance underflows for the many samples of a round.
    let mut log_chance = count as f64 * 0.5_f64.ln();
    let mut tail = 0.0;
    let within_doubt = |&heads: &usize| {
        tail += log_chance.exp();
        log_chance += ((count - heads) as f64 / (heads + 1) as f64).ln();
        // Four and seven values meet the bound exactly, so allow for rounding.
        2.0 * tail <= DOUBT + 1e-9
    };
    (0..count).take_while(within_doubt).last()
}

/// Where a spread lies in relation to its target.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision {
    /// All of it is on the right side.
    Met,
    /// All of it is on the wrong side.
    Missed,
    /// It covers the target, or there are too few rounds to have one.
    Undecided,
}

impl Decision {
    /// Decides from whether each round met the target.
    pub fn of(rounds: impl IntoIterator<Item = bool>) -> Self {
        match Estimate::of(rounds.into_iter().map(f64::from)).and_then(|votes| votes.spread) {
            Some((1.0, _)) => Self::Met,
            Some((_, 0.0)) => Self::Missed,
            _ => Self::Undecided,
        }
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Met => "met",
            Self::Missed => "**missed**",
            Self::Undecided => "undecided",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn select(wanted: usize, stolen: &[f64]) -> (Vec<usize>, usize, bool) {
        let mut script = stolen.iter().copied().zip(0..);
        let rounds = Rounds::select(wanted, |_| script.next().expect("retries are bounded"));
        (rounds.kept, rounds.dropped, rounds.settled)
    }

    #[test]
    fn a_spoiled_round_is_repeated() {
        assert_eq!(select(2, &[0.0, 0.5, 0.01]), (vec![0, 2], 1, true));
    }

    #[test]
    fn a_host_that_never_settles_leaves_the_least_disturbed_rounds() {
        assert_eq!(select(2, &[0.9, 0.2, 0.0, 0.5]), (vec![2, 1], 2, false));
    }

    #[test]
    fn steal_is_that_of_the_worst_hit_cpu() {
        let before =
            parse_ticks("cpu  0 0 0 0 0 0 0 0\ncpu0 0 0 0 0 0 0 0 0\ncpu1 5 0 0 0 0 0 0 5");
        let after = parse_ticks("cpu0 20 0 0 0 0 0 0 0 0 0\ncpu1 15 0 0 5 0 0 0 10 7 0\nctxt 9");
        assert_eq!(stolen_share(&before, &after), 0.25);
    }

    #[test]
    fn our_own_work_does_not_make_the_machine_busy() {
        let before = parse_ticks("cpu0 0 0 0 0 0 0 0 0\ncpu1 0 0 0 0 0 0 0 0");
        let after = parse_ticks("cpu0 90 0 10 0 0 0 0 0\ncpu1 50 0 0 50 0 0 0 0");
        assert_eq!(share_of_others(&before, &after, 150), 0.0);
        assert_eq!(share_of_others(&before, &after, 100), 0.25);
    }

    #[test]
    fn more_rounds_leave_more_outliers_out_of_the_spread() {
        let expected = [None, Some(0), Some(1), Some(6)];
        assert_eq!([3, 4, 7, 21].map(outliers), expected);
        let estimate = Estimate::of([9.0, 2.0, 3.0, 4.0, 5.0, 6.0, 0.0]).unwrap();
        assert_eq!(estimate.to_string(), "4.000 (2.00–6.00)");
        assert_eq!(estimate.with_margin(|value| value.to_string()), "4 ±50%");
    }

    #[test]
    fn a_spread_that_covers_the_target_decides_nothing() {
        let decide = |met, rounds| Decision::of((0..rounds).map(|round| round < met));
        assert_eq!(decide(6, 7), Decision::Met);
        assert_eq!(decide(5, 7), Decision::Undecided);
        assert_eq!(decide(1, 7), Decision::Missed);
        assert_eq!(decide(1, 1), Decision::Undecided);
    }
}
