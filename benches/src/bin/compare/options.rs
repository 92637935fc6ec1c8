//! The command line.

use std::num::NonZero;
use std::path::PathBuf;

use greenfork_benches::benchmark::{Benchmark, Entry, Workers};
use lexopt::prelude::*;

pub const USAGE: &str = "\
Runs greenfork beside its peers, and prints Markdown tables.

Usage: compare [FILTER]... [OPTION]...

  FILTER            Run the benchmarks whose name contains it; with a final $, ends with it
  --workers N,...   The worker counts, where a benchmark has none of its own [default: 1,2]
  --only NAME,...   Run these libraries alone: greenfork, chili, rayon, tokio, may, go, openmp, tbb,
                    crossbeam, kanal, micropool, std, serial
  --rounds N        Take the median of N rounds [default: 7, or 4 for a slow contender]. More
                    narrow the spread, and fewer than 4 decide nothing
  --quick           The same as --rounds 1
  --report FOLDER   Also write tables.md, which has no targets, and the chart real-work.svg
  --list            List the benchmarks and their columns
  -h, --help        Print this

  --sample BENCHMARK COLUMN WORKERS MILLISECONDS
                    Run one contender in this process and print raw samples, as for a profiler
  --busy            Be the busy process, until standard input ends

Go is looked for in $GO, then on the PATH. OpenMP's side is built with $CC, or else gcc, and
oneTBB's with $CXX, or else g++. A wrong result, a crash or a hang makes the exit status 1;
a missed target does not.";

pub enum Action {
    Help,
    Busy,
    List(Options),
    Compare(Options),
    Sample {
        benchmark: String,
        column: String,
        workers: usize,
        milliseconds: u64,
    },
}

pub struct Options {
    pub filters: Vec<String>,
    pub libraries: Vec<String>,
    pub rounds: Option<usize>,
    pub report: Option<PathBuf>,
    workers: Vec<usize>,
}

impl Action {
    pub fn from_arguments() -> Result<Self, lexopt::Error> {
        let mut options = Options {
            filters: Vec::new(),
            libraries: Vec::new(),
            rounds: None,
            report: None,
            workers: vec![1, 2],
        };
        let mut list = false;
        let mut parser = lexopt::Parser::from_env();
        while let Some(argument) = parser.next()? {
            match argument {
                Value(filter) => options.filters.push(filter.string()?),
                Long("workers") => {
                    let counts = parser.value()?.string()?;
                    let counts = counts.split(',').map(|count| positive("--workers", count));
                    options.workers = counts.collect::<Result<_, _>>()?;
                }
                Long("only") => {
                    let names = parser.value()?.string()?;
                    options
                        .libraries
                        .extend(names.split(',').map(str::to_lowercase));
                }
                Long("rounds") => {
                    options.rounds = Some(positive("--rounds", &parser.value()?.string()?)?)
                }
                Long("quick") => options.rounds = Some(1),
                Long("report") => options.report = Some(parser.value()?.into()),
                Long("list") => list = true,
                Long("sample") => {
                    return Ok(Self::Sample {
                        benchmark: parser.value()?.string()?,
                        column: parser.value()?.string()?,
                        workers: positive("WORKERS", &parser.value()?.string()?)?,
                        milliseconds: parser.value()?.parse()?,
                    });
                }
                Long("busy") => return Ok(Self::Busy),
                Short('h') | Long("help") => return Ok(Self::Help),
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(if list {
            Self::List(options)
        } else {
            Self::Compare(options)
        })
    }
}

fn positive(setting: &str, text: &str) -> Result<usize, String> {
    let number = text.parse().map(NonZero::<usize>::get);
    number.map_err(|_| format!("{setting} takes whole numbers from 1, not {text:?}"))
}

pub fn matches(filter: &str, benchmark: &Benchmark) -> bool {
    match filter.strip_suffix('$') {
        Some(ending) => benchmark.name.ends_with(ending),
        None => benchmark.name.contains(filter),
    }
}

impl Options {
    pub fn selects(&self, benchmark: &Benchmark) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| matches(filter, benchmark))
    }

    pub fn admits(&self, entry: &Entry) -> bool {
        self.libraries.is_empty()
            || self
                .libraries
                .iter()
                .any(|library| library == entry.library)
    }

    pub fn worker_counts(&self, benchmark: &Benchmark) -> Vec<usize> {
        match benchmark.workers {
            Workers::Any => self.workers.clone(),
            Workers::Several => self
                .workers
                .iter()
                .copied()
                .filter(|&count| count > 1)
                .collect(),
            Workers::Exactly(count) => vec![count],
            Workers::ByColumn => vec![1],
        }
    }
}
