//! Every benchmark, with its targets.

mod awkward;
mod blocking;
mod callers;
mod fork_join;
mod jobs;
mod loops;
mod scaling;
mod scheduling;
mod streams;
mod sweeps;
mod threads;
mod timeouts;

use crate::benchmark::Section;

pub use jobs::REAL_WORK;

/// The sections whose samples are plain timings of the work, as Criterion needs.
pub fn timings() -> Vec<Section> {
    vec![
        fork_join::joins(),
        fork_join::merge_sorts(),
        fork_join::slices(),
        loops::maps_and_searches(),
        loops::scans_and_sums(),
        loops::unstable_sorts(),
        threads::threads(),
        threads::yielding_leaf(),
        blocking::channels_and_locks(),
    ]
}

/// All sections.
pub fn all() -> Vec<Section> {
    let mut sections: Vec<Section> = vec![jobs::real_work()];
    sections.extend(timings());
    sections.extend([
        streams::pipelines(),
        streams::between_cores(),
        blocking::single_calls(),
        blocking::sleeps(),
        blocking::timeouts(),
        timeouts::create_section(),
        scheduling::policies(),
        scheduling::slices_and_migration(),
        awkward::awkward_shapes(),
        scaling::little_work(),
        scaling::many_threads(),
        scaling::many_workers(),
        scaling::waking(),
    ]);
    sections.extend(callers::create_sections());
    sections.extend(sweeps::with_cores_to_spare());
    sections.extend(sweeps::short_of_cores());
    sections
}

/// Writes `number` with a comma between thousands.
fn with_commas(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    #[test]
    fn names_are_unique_and_targets_name_real_columns() {
        let mut names = HashSet::new();
        for benchmark in super::all()
            .into_iter()
            .flat_map(|section| section.benchmarks)
        {
            let name = benchmark.name;
            let columns: HashSet<_> = benchmark.entries.iter().map(|entry| entry.column).collect();
            assert_eq!(
                columns.len(),
                benchmark.entries.len(),
                "{name} repeats a column"
            );
            for target in benchmark.rows.iter().flat_map(|row| &row.targets) {
                assert!(
                    target.columns().all(|column| columns.contains(column)),
                    "{name}"
                );
            }
            assert!(names.insert(name.clone()), "{name} is listed twice");
        }
    }
}
