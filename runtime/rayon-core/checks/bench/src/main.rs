//! Times rayon programs, and compares this build with another that has a different rayon-core.

mod crates;
mod programs;
#[path = "../../../../../benches/src/rounds.rs"]
mod rounds;

use std::env;
use std::error::Error;
use std::ffi::OsStr;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use rounds::{Decision, Estimate, Rounds, median};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// How long one process repeats its program before the times count, and then how long they do.
const WARM_UP: Duration = Duration::from_millis(12);
const SAMPLING: Duration = Duration::from_millis(30);

/// The target for the geometric mean of the real crates' ratios.
const MEAN_TARGET: f64 = 0.9;

struct Workload {
    name: &'static str,
    /// The most that it should take, as a share of its time on the published rayon-core.
    target: f64,
    prepare: Box<dyn Fn() -> Run>,
}

/// Runs a workload once. Returns its time and a checksum, which must be the same in every run and
/// on both back ends.
type Run = Box<dyn FnMut() -> (Duration, u64)>;

fn timed<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed(), result)
}

fn workloads() -> impl Iterator<Item = Workload> {
    crates::workloads().chain(programs::workloads())
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench-rayon: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["measure", name] => {
            let workload = workloads().find(|workload| workload.name == *name);
            measure((workload.ok_or("no such program")?.prepare)());
            Ok(())
        }
        ["compare", other, rounds, filters @ ..] => {
            let rounds = rounds.parse().ok().filter(|&rounds| rounds > 0);
            compare(other, rounds.ok_or("ROUNDS must be at least 1")?, filters)
        }
        _ => Err("run this through scripts/bench-rayon".into()),
    }
}

/// Prints the median milliseconds of a run, and the checksum.
fn measure(mut run: Run) {
    let mut expected = None;
    let mut repeat_for = |duration| {
        let mut times = Vec::new();
        let began = Instant::now();
        while times.is_empty() || began.elapsed() < duration {
            let (time, checksum) = run();
            assert_eq!(*expected.get_or_insert(checksum), checksum);
            times.push(time.as_secs_f64() * 1e3);
        }
        times
    };
    repeat_for(WARM_UP);
    let time = median(repeat_for(SAMPLING)).expect("it ran");
    println!("{time} {}", expected.expect("it ran"));
}

fn compare(other: &str, rounds: usize, filters: &[&str]) -> Result<()> {
    for filter in filters {
        if !workloads().any(|workload| workload.name.contains(filter)) {
            let names: Vec<_> = workloads().map(|workload| workload.name).collect();
            return Err(format!("{filter:?} matches none of:\n{}", names.join("\n")).into());
        }
    }
    let is_selected = |workload: &Workload| {
        filters.is_empty() || filters.iter().any(|filter| workload.name.contains(filter))
    };
    let own = env::current_exe()?;
    let builds = [own.as_os_str(), other.as_ref()];
    let threads = rayon::current_num_threads();
    println!("{threads} threads, medians of {rounds} interleaved rounds\n");
    println!("| Program | rayon-core (ms) | greenfork (ms) | Ratio | Target | Result |");
    println!("|---|--:|--:|--:|--:|---|");

    let (mut dropped, mut unsettled) = (0, 0);
    let mut add_row = |workload: Workload| -> Result<Vec<f64>> {
        let contest = contest(builds, workload.name, rounds)?;
        dropped += contest.dropped;
        unsettled += usize::from(!contest.settled);
        let [published, patched] = [0, 1].map(|side| {
            let times = Estimate::of(contest.kept.iter().map(|times| times[side]));
            times
                .expect("it ran")
                .with_margin(|time| format!("{time:.3}"))
        });
        let ratios: Vec<f64> = contest.kept.iter().map(|[old, new]| new / old).collect();
        let (name, mark) = (workload.name, contest.mark());
        let verdict = verdict(&ratios, workload.target);
        println!("| {name}{mark} | {published} | {patched} | {verdict} |");
        Ok(ratios)
    };

    let real = crates::workloads().filter(is_selected).map(&mut add_row);
    let real: Vec<Vec<f64>> = real.collect::<Result<_>>()?;
    if real.len() > 1 {
        let mean_of_round = |round: usize| {
            let logarithms = real.iter().map(|ratios| ratios[round].ln());
            (logarithms.sum::<f64>() / real.len() as f64).exp()
        };
        let means: Vec<f64> = (0..rounds).map(mean_of_round).collect();
        let (count, verdict) = (real.len(), verdict(&means, MEAN_TARGET));
        println!("| **Geometric mean of these {count}** | | | {verdict} |");
    }
    for workload in programs::workloads().filter(is_selected) {
        add_row(workload)?;
    }
    println!("\n{}", rounds::footnote(dropped, unsettled));
    Ok(())
}

/// The last three cells of a row.
fn verdict(ratios: &[f64], target: f64) -> String {
    let ratio = Estimate::of(ratios.iter().copied()).expect("it ran");
    let decision = Decision::of(ratios.iter().map(|&ratio| ratio <= target));
    format!("{ratio} | ≤ {target} | {decision}")
}

/// Each round's time on each build. They take turns at going first.
fn contest(builds: [&OsStr; 2], name: &str, rounds: usize) -> Result<Rounds<[f64; 2]>> {
    let mut order = [0, 1];
    let mut checksums = Vec::new();
    let mut failure = None;
    let rounds = Rounds::run(rounds, |_| {
        let mut times = [0.0; 2];
        for side in order {
            match sample(builds[side], name) {
                Ok((time, checksum)) => {
                    times[side] = time;
                    checksums.push(checksum);
                }
                Err(error) => failure = Some(error),
            }
        }
        order.reverse();
        times
    });
    checksums.dedup();
    match failure {
        Some(error) => Err(error),
        None if checksums.len() > 1 => Err(format!("the results of `{name}` differ").into()),
        None => Ok(rounds),
    }
}

fn sample(build: &OsStr, name: &str) -> Result<(f64, u64)> {
    let output = Command::new(build).args(["measure", name]).output()?;
    let text = String::from_utf8(output.stdout)?;
    let Some((time, checksum)) = text.trim().split_once(' ') else {
        let problem = String::from_utf8_lossy(&output.stderr);
        return Err(format!("`{name}` failed: {problem}").into());
    };
    Ok((time.parse()?, checksum.parse()?))
}
