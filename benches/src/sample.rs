//! What one run of a workload reports.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

pub use crate::rounds::median;

/// A workload that is set up and ready. Each call runs it once.
pub type Sampler = Box<dyn FnMut() -> Sample>;

/// The outcome of one run. Between processes it is a line of numbers, the answer first.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// What the work computed, for the front end to check.
    pub answer: u64,
    /// One measurement for each row of the benchmark, or for each call if its rows have a
    /// statistic. Times are in nanoseconds.
    pub figures: Vec<f64>,
}

impl Sample {
    /// A sample with a single figure.
    pub fn new(answer: u64, figure: f64) -> Self {
        Self {
            answer,
            figures: vec![figure],
        }
    }

    /// Times `work`, which returns the answer.
    pub fn time(work: impl FnOnce() -> u64) -> Self {
        let start = Instant::now();
        let answer = work();
        Self::new(answer, nanoseconds(start.elapsed()))
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.answer)?;
        self.figures
            .iter()
            .try_for_each(|figure| write!(formatter, " {figure}"))
    }
}

impl FromStr for Sample {
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let parse = || {
            let mut words = line.split_whitespace();
            let answer = words.next()?.parse().ok()?;
            let figures = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
            Some(Self { answer, figures })
        };
        parse().ok_or_else(|| format!("not a sample: {line:?}"))
    }
}

/// A duration as a figure.
pub fn nanoseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_survives_printing() {
        let sample = Sample {
            answer: u64::MAX,
            figures: vec![0.25, -3e9],
        };
        assert_eq!(sample.to_string().parse(), Ok(sample));
        assert!("12 fast".parse::<Sample>().is_err());
    }

    #[test]
    fn the_median_is_the_middle_value_or_between_the_two() {
        assert_eq!(median([]), None);
        assert_eq!(median([9.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([9.0, 1.0, 2.0, 4.0]), Some(3.0));
    }
}
