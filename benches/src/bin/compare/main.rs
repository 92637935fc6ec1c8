//! Runs greenfork beside its peers. Tables go to standard output, progress to standard error.

mod chart;
mod child;
mod contest;
mod geometric_mean;
mod options;
mod table;

use std::error::Error;
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use greenfork_benches::benchmark::{
    Benchmark, GO, Machine, OPENMP, Program, Section, TBB, Workers,
};
use greenfork_benches::rounds::{self, Decision};
use greenfork_benches::{catalogue, process};

use child::Launcher;
use contest::Contest;
use options::{Action, Options};
use table::Table;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("compare: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Outcome {
    match Action::from_arguments()? {
        Action::Help => Ok(writeln!(io::stdout(), "{}", options::USAGE)?),
        Action::Busy => Ok(child::stay_busy()?),
        Action::List(options) => list(&options),
        Action::Compare(options) => compare(&options),
        Action::Sample {
            benchmark,
            column,
            workers,
            milliseconds,
        } => sample(
            &benchmark,
            &column,
            workers,
            Duration::from_millis(milliseconds),
        ),
    }
}

fn benchmarks(sections: &[Section]) -> impl Iterator<Item = &Benchmark> {
    sections.iter().flat_map(|section| &section.benchmarks)
}

/// The part of the catalogue that `options` asks for, without the `absent` columns.
fn select(options: &Options, absent: &[&str]) -> Outcome<Vec<Section>> {
    let mut sections = catalogue::all();
    for filter in &options.filters {
        if !benchmarks(&sections).any(|benchmark| options::matches(filter, benchmark)) {
            return Err(format!("no benchmark matches {filter:?}; --list shows them").into());
        }
    }
    for library in &options.libraries {
        if !benchmarks(&sections)
            .flat_map(|benchmark| &benchmark.entries)
            .any(|entry| entry.library == library)
        {
            return Err(format!("--only knows no library {library:?}; --help lists them").into());
        }
    }
    sections.retain_mut(|section| {
        section.benchmarks.retain_mut(|benchmark| {
            benchmark
                .entries
                .retain(|entry| options.admits(entry) && !absent.contains(&entry.column));
            options.selects(benchmark)
                && !benchmark.entries.is_empty()
                && !options.worker_counts(benchmark).is_empty()
        });
        !section.benchmarks.is_empty()
    });
    if sections.is_empty() {
        return Err("none of those benchmarks runs with those libraries and worker counts".into());
    }
    Ok(sections)
}

fn list(options: &Options) -> Outcome {
    for benchmark in benchmarks(&select(options, &[])?) {
        let columns: Vec<_> = benchmark.entries.iter().map(|entry| entry.column).collect();
        writeln!(
            io::stdout(),
            "{:31} {}",
            benchmark.name,
            columns.join(" | ")
        )?;
    }
    Ok(())
}

fn sample(name: &str, column: &str, workers: usize, duration: Duration) -> Outcome {
    let sections = catalogue::all();
    let found = benchmarks(&sections)
        .find(|benchmark| benchmark.name == name)
        .and_then(|benchmark| {
            let mut entries = benchmark.entries.iter();
            let entry = entries.find(|entry| entry.column == column)?;
            Some((benchmark.machine, &entry.program))
        });
    let Some((machine, Program::Rust(prepare))) = found else {
        return Err(format!("{name:?} has no Rust column {column:?}; --list shows them").into());
    };
    if machine != Machine::Whole {
        process::confine_to_cpus(2);
    }
    Ok(child::print_samples(prepare(workers), duration)?)
}

fn compare(options: &Options) -> Outcome {
    if cfg!(debug_assertions) {
        return Err("a debug build's figures mean nothing; use --release".into());
    }
    let start = Instant::now();
    if let Some(folder) = &options.report {
        fs::create_dir_all(folder).map_err(|error| cannot_write(folder, &error))?;
    }
    let launcher = Launcher::new()?;
    let absent = build_other_languages(&launcher, &select(options, &[])?)?;
    let sections = select(options, &absent)?;

    let total: usize = benchmarks(&sections)
        .map(|benchmark| options.worker_counts(benchmark).len())
        .sum();
    let (mut started, mut failures, mut dropped, mut unsettled) = (0, 0, 0, 0);
    let mut tables = Vec::new();
    let mut real_work: Vec<Contest<'_>> = Vec::new();
    for section in &sections {
        let mut contests = Vec::new();
        for benchmark in &section.benchmarks {
            for workers in options.worker_counts(benchmark) {
                started += 1;
                let place = match benchmark.workers {
                    Workers::ByColumn => String::new(),
                    _ => format!(" on {workers}"),
                };
                eprintln!(
                    "[{started}/{total}, {} s] {}{place}",
                    start.elapsed().as_secs(),
                    benchmark.name
                );
                let contest = Contest::run(&launcher, benchmark, workers, options.rounds);
                failures += report_failures(&contest);
                dropped += contest.rounds.dropped;
                unsettled += usize::from(!contest.rounds.settled);
                contests.push(contest);
            }
        }
        let summary: Option<Benchmark> = geometric_mean::create_benchmark(&contests);
        let mean: Option<Contest<'_>> = summary
            .as_ref()
            .map(|summary: &Benchmark| geometric_mean::combine_contests(summary, &contests));
        let rows: Vec<&Contest<'_>> = contests.iter().chain(&mean).collect();
        tables.push((section.title, Table::new(&rows)));
        if section.title == catalogue::REAL_WORK {
            real_work = contests;
        }
    }

    print(&tables)?;
    writeln!(io::stdout(), "{}", rounds::footnote(dropped, unsettled))?;
    if let Some(folder) = &options.report {
        report(folder, &tables, &real_work)?;
    }
    match failures {
        0 => Ok(()),
        _ => Err(format!("{failures} of the runs failed").into()),
    }
}

/// Builds the programs that `sections` need, and returns the columns that must do without.
fn build_other_languages(launcher: &Launcher, sections: &[Section]) -> Outcome<Vec<&'static str>> {
    let needs = |column| {
        benchmarks(sections)
            .flat_map(|benchmark| &benchmark.entries)
            .any(|entry| entry.column == column)
    };
    let mut absent = Vec::new();
    if needs(GO) {
        if let Some(version) = launcher.build_go()? {
            eprintln!("Using {version}.");
        } else {
            eprintln!("Go is neither in $GO nor on the PATH, so its column is left out.");
            absent.push(GO);
        }
    }
    if needs(OPENMP)
        && let Err(reason) = launcher.build_openmp()
    {
        eprintln!("OpenMP's column is left out: {reason}.");
        absent.push(OPENMP);
    }
    if needs(TBB)
        && let Err(reason) = launcher.build_tbb()
    {
        eprintln!("oneTBB's column is left out: {reason}.");
        absent.push(TBB);
    }
    Ok(absent)
}

/// Returns how many there were.
fn report_failures(contest: &Contest<'_>) -> usize {
    let failures = contest
        .records
        .iter()
        .filter_map(|record| Some((record.entry.column, record.failure.as_ref()?)));
    failures
        .inspect(|(column, failure)| eprintln!("    {column} failed: {failure}"))
        .count()
}

fn print(tables: &[(&str, Table)]) -> io::Result<()> {
    let mut stdout = io::stdout();
    for (title, table) in tables {
        writeln!(stdout, "### {title}\n\n{table}")?;
    }
    let verdicts = tables.iter().flat_map(|(_, table)| &table.verdicts);
    let kinds = [
        Some(Decision::Met),
        Some(Decision::Missed),
        Some(Decision::Undecided),
        None,
    ];
    let [met, missed, undecided, unknown] = kinds.map(|wanted| {
        verdicts
            .clone()
            .filter(|&&verdict| verdict == wanted)
            .count()
    });
    writeln!(
        stdout,
        "Targets: {met} met, {missed} missed, {undecided} undecided, {unknown} not judged."
    )
}

/// Writes what the manual quotes.
fn report(folder: &Path, tables: &[(&str, Table)], real_work: &[Contest<'_>]) -> Outcome {
    let write = |name: &str, text: String| {
        let path = folder.join(name);
        fs::write(&path, text).map_err(|error| cannot_write(&path, &error))
    };
    let section =
        |(title, table): &(&str, Table)| format!("### {title}\n\n{}\n", table.without_targets());
    write("tables.md", tables.iter().map(section).collect())?;
    if let Some(chart) = chart::speedups(real_work)? {
        write("real-work.svg", chart)?;
    }
    Ok(())
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
