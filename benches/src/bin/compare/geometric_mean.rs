//! The geometric means of a group of benchmarks, as one more contest.

use greenfork_benches::benchmark::{Benchmark, Group};
use greenfork_benches::rounds::Rounds;
use greenfork_benches::sample::Sample;
use greenfork_benches::statistic::Statistic;

use crate::contest::{Contest, Record, Round};

fn select_members<'a>(contests: &'a [Contest<'a>]) -> Vec<&'a Contest<'a>> {
    contests
        .iter()
        .filter(|contest: &&Contest<'_>| contest.benchmark.group.is_some())
        .collect()
}

/// The rows and targets of the means, if `contests` includes a complete group.
pub fn create_benchmark(contests: &[Contest<'_>]) -> Option<Benchmark> {
    let members: Vec<&Contest<'_>> = select_members(contests);
    let first: &Benchmark = members.first()?.benchmark;
    let group: &Group = first.group.as_ref()?;
    let mut summary: Benchmark = Benchmark::new("", 0);
    for row in &first.rows {
        let name: &str = row.statistic.map_or("figure", Statistic::get_name);
        summary = summary.row(format!("Geometric mean of each {name}"), row.unit, 1);
        if !row.targets.is_empty() {
            summary = summary.target(group.target.clone());
        }
    }
    (members.len() == group.member_count).then_some(summary)
}

/// Combines the rounds of equal index. A contender is absent from a round if it is in any member.
pub fn combine_contests<'a>(summary: &'a Benchmark, contests: &'a [Contest<'a>]) -> Contest<'a> {
    let members: Vec<&Contest<'_>> = select_members(contests);
    let compute_mean = |round_index: usize, row: usize, column: &str| -> Option<f64> {
        let logarithms = members.iter().map(|member: &&Contest<'_>| {
            member
                .figure_in(&member.rounds.kept[round_index], row, column)
                .map(f64::ln)
        });
        Some((logarithms.sum::<Option<f64>>()? / members.len() as f64).exp())
    };
    let first: &Contest<'_> = members[0];
    let combine_round = |round_index: usize| -> Round {
        let create_samples = |record: &Record<'_>| -> Vec<Sample> {
            let figures: Option<Vec<f64>> = (0..summary.rows.len())
                .map(|row: usize| compute_mean(round_index, row, record.entry.column))
                .collect();
            Vec::from_iter(figures.map(|figures: Vec<f64>| Sample { answer: 0, figures }))
        };
        first.records.iter().map(create_samples).collect()
    };
    Contest {
        benchmark: summary,
        workers: first.workers,
        records: first.records.clone(),
        rounds: Rounds {
            kept: (0..first.rounds.kept.len()).map(combine_round).collect(),
            dropped: 0,
            settled: members
                .iter()
                .all(|member: &&Contest<'_>| member.rounds.settled),
        },
    }
}
