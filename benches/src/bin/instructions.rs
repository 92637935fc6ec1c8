//! Guards the hot paths with instruction counts, which do not depend on the machine's load.
//!
//! Each operation runs under callgrind at two sizes. Start-up and shutdown cancel out of the
//! difference, which leaves the cost of one operation, with the loop or recursion around it.

use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitCode};
use std::time::Duration;
use std::{env, fs};

use greenfork::Policy;
use greenfork_benches::contenders::Greenfork;
use greenfork_benches::sample::Sampler;
use greenfork_benches::workloads::{blocking, fork_join, scheduling, threads};
use lexopt::prelude::*;

const USAGE: &str = "\
Counts the instructions on greenfork's hot paths with valgrind, and fails if one is over budget.

Usage: instructions [OPTION]

  --update             Make the present counts the budgets
  --run NAME SIZE      Run one operation's workload in this process, as for a profiler
  -h, --help           Print this";

/// By how much a count may exceed its budget.
const TOLERANCE: f64 = 0.03;

/// Long enough that no slice ends during a run, however slow valgrind is.
const TIME_SLICE: Duration = Duration::from_secs(10);

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

struct Operation {
    name: &'static str,
    workload: fn(Greenfork, u64) -> Sampler,
    sizes: [u64; 2],
    /// How many operations the workload does at a size.
    count: fn(u64) -> u64,
    answer: fn(u64) -> u64,
}

impl Operation {
    /// An operation whose workload does it `size` times and answers `size`. Cheap ones need more
    /// repetitions to drown the few thousand instructions by which start-up varies.
    const fn repeated(
        name: &'static str,
        workload: fn(Greenfork, u64) -> Sampler,
        size: u64,
    ) -> Self {
        Self {
            name,
            workload,
            sizes: [size, 3 * size],
            count: |size| size,
            answer: |size| size,
        }
    }
}

const OPERATIONS: [Operation; 6] = [
    Operation {
        name: "join",
        workload: fork_join::fib,
        sizes: [24, 28],
        count: fork_join::forks_in_fib,
        answer: fork_join::fibonacci,
    },
    Operation::repeated("spawn-and-join", threads::one_at_a_time, 30_000),
    Operation::repeated("yield", threads::yielding, 30_000),
    Operation::repeated("channel-round-trip", blocking::round_trip, 10_000),
    Operation::repeated("uncontended-lock", blocking::uncontended_mutex, 500_000),
    Operation::repeated("checkpoint", scheduling::checkpoints, 1_000_000),
];

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("instructions: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Outcome {
    let mut action: fn(&Path) -> Outcome = check;
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("update") => action = update,
            Long("run") => {
                return run_workload(&parser.value()?.string()?, parser.value()?.parse()?);
            }
            Short('h') | Long("help") => {
                println!("{USAGE}");
                return Ok(());
            }
            _ => return Err(argument.unexpected().into()),
        }
    }
    if cfg!(debug_assertions) {
        return Err("the budgets are for release builds; use --release".into());
    }
    let budgets = format!(
        "{}/budgets/{}.txt",
        env!("CARGO_MANIFEST_DIR"),
        env::consts::ARCH
    );
    action(&PathBuf::from(budgets))
}

fn run_workload(name: &str, size: u64) -> Outcome {
    let operation = OPERATIONS.iter().find(|operation| operation.name == name);
    let operation = operation.ok_or_else(|| format!("there is no operation {name:?}"))?;
    // A lone worker has nobody to steal from or race with, so timing decides nothing.
    let pool = Greenfork::scheduled(1, Policy::WorkStealing, TIME_SLICE);
    let (answer, expected) = (
        (operation.workload)(pool, size)().answer,
        (operation.answer)(size),
    );
    if answer != expected {
        return Err(format!("{name}: the answer is {expected}, not {answer}").into());
    }
    Ok(())
}

/// The instructions of a whole process that runs the workload once.
fn count_process(operation: &Operation, size: u64) -> Outcome<f64> {
    let this_program = env::current_exe()?;
    let profile = this_program.with_file_name(format!("callgrind.out.{}", process::id()));
    let output = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--quiet",
            &format!("--callgrind-out-file={}", profile.display()),
        ])
        .arg(this_program)
        .args(["--run", operation.name, &size.to_string()])
        .output()
        .map_err(|error| format!("cannot run valgrind: {error}"))?;
    let report =
        fs::read_to_string(&profile).and_then(|report| fs::remove_file(&profile).map(|()| report));
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{} ended with {}:\n{errors}", operation.name, output.status).into());
    }
    let report = report?;
    let total = report.lines().find_map(|line| line.strip_prefix("totals:"));
    Ok(total
        .ok_or("callgrind's profile has no total")?
        .trim()
        .parse()?)
}

fn count_each(operation: &Operation) -> Outcome<f64> {
    let [small, large] = operation.sizes;
    let instructions = count_process(operation, large)? - count_process(operation, small)?;
    Ok(instructions / ((operation.count)(large) - (operation.count)(small)) as f64)
}

fn update(path: &Path) -> Outcome {
    let mut text =
        "# Instructions per operation. `instructions --update` writes this file.\n".to_owned();
    for operation in &OPERATIONS {
        text += &format!("{:20}{:7.1}\n", operation.name, count_each(operation)?);
    }
    print!("{text}");
    Ok(fs::write(path, text)?)
}

fn read_budgets(path: &Path) -> Outcome<HashMap<String, f64>> {
    let text = fs::read_to_string(path).map_err(|error| {
        format!(
            "cannot read {}: {error}; --update writes it",
            path.display()
        )
    })?;
    let parse = |line: &str| {
        let (name, budget) = line.split_once(' ')?;
        Some((
            name.to_owned(),
            budget
                .trim()
                .parse()
                .ok()
                .filter(|budget: &f64| budget.is_normal())?,
        ))
    };
    text.lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(|line| {
            parse(line).ok_or_else(|| format!("{}: not a budget: {line:?}", path.display()).into())
        })
        .collect()
}

fn check(path: &Path) -> Outcome {
    let budgets = read_budgets(path)?;
    let mut over = Vec::new();
    println!(
        "{:20}{:>8}{:>8}{:>9}",
        "operation", "count", "budget", "change"
    );
    for operation in &OPERATIONS {
        let name = operation.name;
        let budget = budgets
            .get(name)
            .ok_or_else(|| format!("{name} has no budget; --update writes one"))?;
        let count = count_each(operation)?;
        let change = count / budget - 1.0;
        println!("{name:20}{count:8.1}{budget:8.1}{:+8.1}%", change * 100.0);
        if change > TOLERANCE {
            over.push(name);
        }
    }
    if over.is_empty() {
        return Ok(());
    }
    let (names, percent) = (over.join(", "), TOLERANCE * 100.0);
    Err(
        format!("more than {percent}% over budget: {names}. If that is meant, run with --update")
            .into(),
    )
}
