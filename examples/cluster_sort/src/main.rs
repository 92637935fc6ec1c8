//! A sample sort over the ranks of an MPI job, with greenfork in each. `docs/cluster.md` describes it.

mod binding;
mod check;
mod input;
mod job;
mod merge;
mod messages;
mod report;
mod sort;
mod splitters;
mod wait;

use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::Parser;

use check::Summary;
use input::Distribution;
use job::Job;

/// Sorts keys that are spread over the ranks of an MPI job, checks the result, and times each phase.
#[derive(Parser)]
struct Options {
    /// How many keys the whole job has
    #[arg(short, long, default_value_t = 20_000_000)]
    keys: u64,

    /// What the keys are like
    #[arg(short, long, value_enum, default_value_t = Distribution::Uniform)]
    distribution: Distribution,

    /// How many ranks start with keys [default: all]
    #[arg(long)]
    holders: Option<NonZeroUsize>,

    /// The most keys in one message
    #[arg(long, default_value_t = 1 << 20, value_parser = clap::value_parser!(i32).range(1..))]
    message_len: i32,

    /// Makes this rank panic in mid-sort, to show that the job ends
    #[arg(long, value_name = "RANK")]
    panic_in: Option<usize>,
}

/// Every rank comes to the same verdict.
fn run(job: &Job, options: &Options) -> Result<String, String> {
    let (ranks, holders): (usize, usize) =
        (job.ranks, options.holders.map_or(job.ranks, usize::from));
    if holders > ranks {
        return Err(format!(
            "--holders is {holders}, but the job has {ranks} ranks"
        ));
    }
    if let Some(rank) = options.panic_in.filter(|&rank: &usize| rank >= ranks) {
        return Err(format!(
            "--panic-in is {rank}, but the last rank is {}",
            ranks - 1
        ));
    }
    let keys: Option<Vec<u64>> =
        options
            .distribution
            .keys(input::places(options.keys, holders, job.rank));
    // A rank that left alone would leave the others waiting.
    let failures: u64 = messages::sum(job, &[u64::from(keys.is_none())])[0];
    let keys: Vec<u64> = keys.filter(|_| failures == 0).ok_or_else(|| {
        format!(
            "not enough memory for {} keys: choose a smaller --keys",
            options.keys
        )
    })?;
    // This also starts the ranks together.
    let before: Vec<Summary> = Summary::gather(job, &keys);
    let (keys, phases): (Vec<u64>, sort::Phases) =
        sort::sort(job, keys, options.message_len as usize, || {
            assert!(options.panic_in != Some(job.rank), "asked to panic");
        });
    let after: Vec<Summary> = Summary::gather(job, &keys);
    check::verify(&before, &after)?;
    Ok(report::report(job, &phases, &after))
}

fn main() -> ExitCode {
    let options: Options = Options::parse();
    let succeeded: std::io::Result<bool> = Job::run(|job: &Job| {
        let outcome: Result<String, String> = run(job, &options);
        // Before MPI ends, as `mpirun` stops this rank once another has left with an error.
        match &outcome {
            _ if job.rank != 0 => {}
            Ok(report) => print!("{report}"),
            Err(problem) => eprintln!("error: {problem}"),
        }
        outcome.is_ok()
    });
    match succeeded.inspect_err(|error: &std::io::Error| eprintln!("error: {error}")) {
        Ok(true) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}
