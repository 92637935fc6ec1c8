//! Runs random programs over the whole API, and checks what must hold under any schedule.
//!
//! A seed fixes a program and its runtime's settings, but not the schedule, so a replay repeats it.

mod driver;
mod generator;
mod interpreter;
mod leaks;
mod ledger;
mod program;
mod verdict;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use greenfork::{Handle, Runtime};
use lexopt::{Arg, ValueExt};

use leaks::Holdings;
use program::Scheduler;

const USAGE: &str = "\
usage: stress [options]
  --seed N      the first seed; each program takes the next (0)
  --programs N  stop after so many seeds
  --seconds N   stop after so long (10, unless --programs is given)
  --repeat N    run each program so many times (1)
  --timeout N   the seconds after which a program has hung (60)
  --announce    print each seed before it runs, so that a crash can be traced
  --show        print each program before it runs";

const RUNS_PER_AUDIT: u64 = 100;

struct Options {
    seed: u64,
    programs: Option<u64>,
    seconds: Option<u64>,
    repeat: usize,
    timeout: u64,
    announce: bool,
    show: bool,
}

#[derive(Default)]
struct Counts {
    programs: u64,
    threads: u64,
    operations: u64,
}

fn main() -> ExitCode {
    match parse_options() {
        Ok(options) => {
            stress(&options);
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{error}\n{USAGE}");
            ExitCode::from(2)
        }
    }
}

fn parse_options() -> Result<Options, lexopt::Error> {
    let mut options = Options {
        seed: 0,
        programs: None,
        seconds: None,
        repeat: 1,
        timeout: 60,
        announce: false,
        show: false,
    };
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Arg::Long("seed") => options.seed = parser.value()?.parse()?,
            Arg::Long("programs") => options.programs = Some(parser.value()?.parse()?),
            Arg::Long("seconds") => options.seconds = Some(parser.value()?.parse()?),
            Arg::Long("repeat") => options.repeat = parser.value()?.parse()?,
            Arg::Long("timeout") => options.timeout = parser.value()?.parse()?,
            Arg::Long("announce") => options.announce = true,
            Arg::Long("show") => options.show = true,
            Arg::Long("help") => {
                println!("{USAGE}");
                std::process::exit(0);
            }
            _ => return Err(argument.unexpected()),
        }
    }
    if options.programs.is_none() {
        options.seconds.get_or_insert(10);
    }
    Ok(options)
}

fn stress(options: &Options) {
    let timeout = Duration::from_secs(options.timeout);
    verdict::install(timeout);
    // Plain OS threads in the programs spawn and fork on the global runtime.
    Runtime::builder().workers(2).build_global().unwrap();
    let global = Handle::current();
    // The first timeout of a runtime without slices starts a kernel thread, which lasts.
    let nothing = || greenfork::timeout(timeout, || ());
    Runtime::sequential().unwrap().run(nothing).unwrap();
    let (baseline, start) = (Holdings::now(), Instant::now());
    let limit = options.seconds.map_or(Duration::MAX, Duration::from_secs);
    let seeds = (0..options.programs.unwrap_or(u64::MAX))
        .map(|index| options.seed.wrapping_add(index))
        .flat_map(|seed| std::iter::repeat_n(seed, options.repeat))
        .take_while(|_| start.elapsed() < limit);

    let mut table = BTreeMap::<String, Counts>::new();
    for (run, seed) in (1_u64..).zip(seeds) {
        let program = generator::generate(seed);
        if options.announce {
            println!("seed {seed}");
        }
        if options.show {
            println!("{program:#?}");
        }
        let (operations, global_threads) = (ledger::operations(), global.stats().spawned);
        let threads = verdict::watch(seed, || driver::run(&program));
        let counts = table.entry(label(program.scheduler)).or_default();
        counts.programs += 1;
        counts.threads += threads + global.stats().spawned - global_threads;
        counts.operations += ledger::operations() - operations;
        if run.is_multiple_of(RUNS_PER_AUDIT) {
            verdict::watch(seed, || baseline.audit(timeout / 2));
        }
    }
    baseline.audit(timeout / 2);
    print_table(&table);
    println!("before: {baseline:?}\nafter:  {:?}", Holdings::now());
}

fn label(scheduler: Scheduler) -> String {
    match scheduler {
        Scheduler::Sequential => "Sequential".to_owned(),
        Scheduler::Pool {
            policy, migrates, ..
        } => format!("{policy:?}{}", if migrates { ", migration" } else { "" }),
    }
}

fn print_table(table: &BTreeMap<String, Counts>) {
    let total = Counts {
        programs: table.values().map(|counts| counts.programs).sum(),
        threads: table.values().map(|counts| counts.threads).sum(),
        operations: table.values().map(|counts| counts.operations).sum(),
    };
    println!(
        "{:<24}{:>12}{:>14}{:>14}",
        "scheduler", "programs", "threads", "operations"
    );
    let rows = table.iter().map(|(label, counts)| (label.as_str(), counts));
    for (label, counts) in rows.chain([("total", &total)]) {
        println!(
            "{label:<24}{:>12}{:>14}{:>14}",
            counts.programs, counts.threads, counts.operations
        );
    }
}
