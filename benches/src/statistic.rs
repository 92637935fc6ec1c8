//! Summaries of the times of individual calls.

use crate::rounds::median;

/// How a row reduces the figures of one round to one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    /// The middle value.
    Median,
    /// The arithmetic mean.
    Mean,
    /// The 99th percentile, by nearest rank.
    P99,
}

impl Statistic {
    /// The name in a row's title.
    pub fn get_name(self) -> &'static str {
        match self {
            Self::Median => "median",
            Self::Mean => "mean",
            Self::P99 => "p99",
        }
    }

    /// The statistic of `values`, or `None` if it is empty.
    pub fn summarize_values(self, mut values: Vec<f64>) -> Option<f64> {
        let p99_index: usize = (values.len() * 99).div_ceil(100).checked_sub(1)?;
        match self {
            Self::Median => median(values),
            Self::Mean => Some(values.iter().sum::<f64>() / values.len() as f64),
            Self::P99 => Some(*values.select_nth_unstable_by(p99_index, f64::total_cmp).1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Statistic::{Mean, Median, P99};

    #[test]
    fn outliers_change_the_mean_and_the_p99_but_not_the_median() {
        let values: Vec<f64> = [vec![151.0, 51.0], vec![1.0; 98]].concat();
        assert_eq!(Median.summarize_values(values.clone()), Some(1.0));
        assert_eq!(Mean.summarize_values(values.clone()), Some(3.0));
        assert_eq!(P99.summarize_values(values), Some(51.0));
        assert_eq!(P99.summarize_values(Vec::new()), None);
    }
}
