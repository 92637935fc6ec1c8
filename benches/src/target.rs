//! What a row's figures should come to, and how figures are written.

/// What a figure measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    /// Nanoseconds.
    Time,
    /// Bytes.
    Memory,
    /// A fraction, written as a percentage.
    Share,
    /// A plain number.
    Number,
}

impl Unit {
    /// Writes `value` to about three digits, in a multiple that suits it.
    pub fn format(self, value: f64) -> String {
        let multiples: &[(f64, &str)] = match self {
            Self::Time => &[(1.0, " ns"), (1e3, " µs"), (1e6, " ms"), (1e9, " s")],
            Self::Memory => &[(1.0, " B"), (1024.0, " KiB"), (1024.0 * 1024.0, " MiB")],
            Self::Share => &[(0.01, "%")],
            Self::Number => &[(1.0, "")],
        };
        let fitting = multiples.iter().rfind(|(size, _)| value.abs() >= *size);
        let (size, suffix) = fitting.unwrap_or(&multiples[0]);
        let scaled = value / size;
        let decimals = match scaled.abs() {
            0.0 | 100.0.. => 0,
            10.0.. => 1,
            _ => 2,
        };
        format!("{scaled:.decimals$}{suffix}")
    }
}

#[derive(Clone, Copy)]
enum Bound {
    RatioAtMost(f64),
    SpeedupAtLeast(f64),
    AtMost(f64),
    AtLeast(f64),
}

/// A bound on one column of a row: on its figure, or on how it compares with other columns.
#[derive(Clone)]
pub struct Target {
    subject: &'static str,
    baselines: Vec<&'static str>,
    bound: Bound,
    applies: fn(usize) -> bool,
}

/// How a target fared.
#[derive(Debug, PartialEq)]
pub struct Verdict {
    /// The ratio, if the target is about one and it is known.
    pub ratio: Option<f64>,
    /// Whether the target is met. `None` if a missing figure could change that.
    pub met: Option<bool>,
}

impl Target {
    fn new(bound: Bound, baselines: &[&'static str]) -> Self {
        Self {
            subject: "greenfork",
            baselines: baselines.to_vec(),
            bound,
            applies: |_| true,
        }
    }

    /// At most `ratio` times the lowest of the `baselines` columns.
    pub fn ratio(ratio: f64, baselines: &[&'static str]) -> Self {
        Self::new(Bound::RatioAtMost(ratio), baselines)
    }

    /// At least `speedup` times as fast as the `baseline` column.
    pub fn speedup(speedup: f64, baseline: &'static str) -> Self {
        Self::new(Bound::SpeedupAtLeast(speedup), &[baseline])
    }

    /// At most `limit`, in the row's unit.
    pub fn at_most(limit: f64) -> Self {
        Self::new(Bound::AtMost(limit), &[])
    }

    /// At least `limit`, in the row's unit.
    pub fn at_least(limit: f64) -> Self {
        Self::new(Bound::AtLeast(limit), &[])
    }

    /// Bounds the column `subject` rather than greenfork's.
    pub fn of(self, subject: &'static str) -> Self {
        Self { subject, ..self }
    }

    /// Holds only for the worker counts that `applies` accepts.
    pub fn when(self, applies: fn(usize) -> bool) -> Self {
        Self { applies, ..self }
    }

    /// Whether the target holds for this many workers.
    pub fn applies_to(&self, workers: usize) -> bool {
        (self.applies)(workers)
    }

    /// The columns that the target reads.
    pub fn columns(&self) -> impl Iterator<Item = &'static str> {
        self.baselines.iter().copied().chain([self.subject])
    }

    /// The target in words.
    pub fn describe(&self, unit: Unit) -> String {
        let baseline = match self.baselines.as_slice() {
            [only] => (*only).to_owned(),
            several => format!("best of {}", several.join(", ")),
        };
        let bound = match self.bound {
            Bound::RatioAtMost(ratio) => format!("≤ {} × {baseline}", (ratio * 1e3).round() / 1e3),
            Bound::SpeedupAtLeast(speedup) => format!("≥ {speedup} × as fast as {baseline}"),
            Bound::AtMost(limit) => format!("≤ {}", unit.format(limit)),
            Bound::AtLeast(limit) => format!("≥ {}", unit.format(limit)),
        };
        match self.subject {
            "greenfork" => bound,
            subject => format!("{subject} {bound}"),
        }
    }

    /// Judges a row, given the figure in each of its columns.
    pub fn judge(&self, figure_in: impl Fn(&str) -> Option<f64>) -> Verdict {
        let subject = figure_in(self.subject);
        let baselines: Vec<f64> = self
            .baselines
            .iter()
            .filter_map(|column| figure_in(column))
            .collect();
        let pair = subject.zip(baselines.iter().copied().reduce(f64::min));
        let (ratio, met) = match self.bound {
            Bound::RatioAtMost(limit) => {
                let ratio = pair.map(|(subject, best)| subject / best);
                (ratio, ratio.map(|ratio| ratio <= limit))
            }
            Bound::SpeedupAtLeast(limit) => {
                let speedup = pair.map(|(subject, best)| best / subject);
                (speedup, speedup.map(|speedup| speedup >= limit))
            }
            Bound::AtMost(limit) => (None, subject.map(|subject| subject <= limit)),
            Bound::AtLeast(limit) => (None, subject.map(|subject| subject >= limit)),
        };
        // An absent peer might have been the best one: a miss stands, but a pass does not.
        let complete = baselines.len() == self.baselines.len();
        Verdict {
            ratio,
            met: met.filter(|&met| complete || !met),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judge(target: Target) -> (Option<f64>, Option<bool>) {
        let verdict = target.judge(|column| match column {
            "greenfork" => Some(10.0),
            "fast" => Some(20.0),
            "slow" => Some(100.0),
            _ => None,
        });
        (verdict.ratio, verdict.met)
    }

    #[test]
    fn a_ratio_is_taken_against_the_best_baseline() {
        assert_eq!(
            judge(Target::ratio(0.5, &["slow", "fast"])),
            (Some(0.5), Some(true))
        );
        assert_eq!(
            judge(Target::ratio(0.4, &["slow", "fast"])),
            (Some(0.5), Some(false))
        );
        assert_eq!(
            judge(Target::speedup(6.0, "slow").of("fast")),
            (Some(5.0), Some(false))
        );
    }

    #[test]
    fn an_absent_peer_never_makes_a_target_met() {
        assert_eq!(
            judge(Target::ratio(0.5, &["fast", "absent"])),
            (Some(0.5), None)
        );
        assert_eq!(
            judge(Target::ratio(0.4, &["fast", "absent"])),
            (Some(0.5), Some(false))
        );
        assert_eq!(judge(Target::at_most(1.0).of("absent")), (None, None));
    }

    #[test]
    fn figures_are_written_in_a_fitting_multiple() {
        assert_eq!(Unit::Time.format(0.5), "0.50 ns");
        assert_eq!(Unit::Time.format(25_800.0), "25.8 µs");
        assert_eq!(Unit::Memory.format(5120.0), "5.00 KiB");
        assert_eq!(Unit::Share.format(0.05), "5.00%");
        assert_eq!(Unit::Number.format(0.0), "0");
    }
}
