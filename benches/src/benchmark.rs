//! A workload with its size, its contenders and its targets.

use std::time::Duration;

use crate::contenders::Contender;
use crate::sample::{Sample, Sampler};
use crate::statistic::Statistic;
use crate::target::{Target, Unit};

/// Benchmarks that share a table.
pub struct Section {
    /// The table's heading.
    pub title: &'static str,
    /// The benchmarks, in the table's order.
    pub benchmarks: Vec<Benchmark>,
}

/// One piece of work, done by several contenders.
pub struct Benchmark {
    /// The name that filters match.
    pub name: String,
    /// The size that each workload is given.
    pub size: u64,
    /// What every sample must have computed.
    pub answer: u64,
    /// The worker counts that it runs on.
    pub workers: Workers,
    /// What it has of the machine.
    pub machine: Machine,
    /// How long each process goes on taking samples after its first.
    pub sampling: Duration,
    /// One row for each of a sample's figures, or for each statistic of all of them.
    pub rows: Vec<Row>,
    /// One entry for each column.
    pub entries: Vec<Entry>,
    /// The group whose geometric mean it is part of. A section has at most one.
    pub group: Option<Group>,
}

/// Benchmarks with corresponding rows, whose geometric means are reported if all of them run.
#[derive(Clone)]
pub struct Group {
    /// The number of benchmarks in it.
    pub member_count: usize,
    /// The target of the geometric mean of each row that has a target itself.
    pub target: Target,
}

/// The worker counts that a benchmark runs on.
#[derive(Clone, Copy, PartialEq)]
pub enum Workers {
    /// Each that is asked for.
    Any,
    /// Each that is asked for, except one.
    Several,
    /// This many, whatever is asked for.
    Exactly(usize),
    /// Each column has a count of its own.
    ByColumn,
}

/// What a benchmark has of the machine.
#[derive(Clone, Copy, PartialEq)]
pub enum Machine {
    /// All of it.
    Whole,
    /// Two CPUs, however many there are. Only for Rust's contenders.
    TwoCpus,
    /// The same, shared with this many processes that never sleep.
    TwoCpusAndBusyProcesses(usize),
}

/// A line of a table.
pub struct Row {
    /// What the figures are.
    pub title: String,
    /// What they are measured in.
    pub unit: Unit,
    /// What a sample's figure is divided by: the number of operations in it.
    pub operations: u64,
    /// If set, every figure of a sample is one call's time, and the row has this statistic of all
    /// the calls in a round.
    pub statistic: Option<Statistic>,
    /// What they should come to.
    pub targets: Vec<Target>,
}

/// One contender's part in a benchmark.
pub struct Entry {
    /// The library that it uses.
    pub library: &'static str,
    /// The column that it fills.
    pub column: &'static str,
    /// What it runs.
    pub program: Program,
}

/// The code behind an entry.
pub enum Program {
    /// Starts a pool with the given number of workers and sets up the workload.
    Rust(Box<dyn Fn(usize) -> Sampler>),
    /// The name of a workload of the Go program.
    Go(String),
    /// The arguments that choose the OpenMP program's work.
    OpenMp(Vec<String>),
    /// The steps of the stages of oneTBB's pipeline.
    Tbb(String),
}

/// The column that Go fills.
pub const GO: &str = "Go";

/// The column that OpenMP fills.
pub const OPENMP: &str = "OpenMP";

/// The column that oneTBB fills.
pub const TBB: &str = "oneTBB";

impl Benchmark {
    /// A benchmark, as yet without rows or entries, whose answer is its size.
    pub fn new(name: impl Into<String>, size: u64) -> Self {
        Self {
            name: name.into(),
            size,
            answer: size,
            workers: Workers::Any,
            machine: Machine::Whole,
            sampling: Duration::from_millis(50),
            rows: Vec::new(),
            entries: Vec::new(),
            group: None,
        }
    }

    /// Sets the answer.
    pub fn answer(self, answer: u64) -> Self {
        Self { answer, ..self }
    }

    /// Sets the worker counts.
    pub fn workers(self, workers: Workers) -> Self {
        Self { workers, ..self }
    }

    /// Sets what it has of the machine.
    pub fn on(self, machine: Machine) -> Self {
        Self { machine, ..self }
    }

    /// Sets how long each process takes samples.
    pub fn sampled_for(self, sampling: Duration) -> Self {
        Self { sampling, ..self }
    }

    /// Takes a single sample from each process.
    pub fn in_fresh_process(self) -> Self {
        self.sampled_for(Duration::ZERO)
    }

    /// Adds a row for the samples' next figure, divided by `operations`.
    pub fn row(mut self, title: impl Into<String>, unit: Unit, operations: u64) -> Self {
        self.rows.push(Row {
            title: title.into(),
            unit,
            operations,
            statistic: None,
            targets: Vec::new(),
        });
        self
    }

    /// Adds a row of times, where the size is the number of operations.
    pub fn time_each(self, title: impl Into<String>) -> Self {
        let operations = self.size;
        self.row(title, Unit::Time, operations)
    }

    /// Adds rows for the median, the mean and the p99 of the individual calls' times. Those in
    /// `bounded_statistics` get `target`. The benchmark can have no other rows.
    pub fn add_call_rows(
        mut self,
        title: &str,
        target: &Target,
        bounded_statistics: &[Statistic],
    ) -> Self {
        for statistic in [Statistic::Median, Statistic::Mean, Statistic::P99] {
            let is_bounded: bool = bounded_statistics.contains(&statistic);
            self.rows.push(Row {
                title: format!("{title}: {}", statistic.get_name()),
                unit: Unit::Time,
                operations: 1,
                statistic: Some(statistic),
                targets: Vec::from_iter(is_bounded.then(|| target.clone())),
            });
        }
        self
    }

    /// Adds a target to the latest row.
    pub fn target(mut self, target: Target) -> Self {
        self.rows
            .last_mut()
            .expect("a target follows its row")
            .targets
            .push(target);
        self
    }

    /// Adds a column in which `contender` runs `workload`.
    pub fn with<P: 'static>(
        mut self,
        contender: Contender<P>,
        workload: impl Fn(P, u64) -> Sampler + 'static,
    ) -> Self {
        let Contender {
            library,
            column,
            start,
        } = contender;
        let size = self.size;
        let program = Program::Rust(Box::new(move |workers| workload(start(workers), size)));
        self.entries.push(Entry {
            library,
            column,
            program,
        });
        self
    }

    /// Adds a column in which Go runs the named workload.
    pub fn with_go(mut self, workload: impl Into<String>) -> Self {
        self.entries.push(Entry {
            library: "go",
            column: GO,
            program: Program::Go(workload.into()),
        });
        self
    }

    /// Adds a column in which the OpenMP program runs with `arguments`.
    pub fn with_openmp(mut self, arguments: Vec<String>) -> Self {
        self.entries.push(Entry {
            library: "openmp",
            column: OPENMP,
            program: Program::OpenMp(arguments),
        });
        self
    }

    /// Adds a column in which oneTBB runs a pipeline whose stages take `steps`.
    pub fn with_tbb(mut self, steps: String) -> Self {
        self.entries.push(Entry {
            library: "tbb",
            column: TBB,
            program: Program::Tbb(steps),
        });
        self
    }

    /// Checks that `sample` has the right answer and a figure for every row.
    pub fn check(&self, sample: &Sample) -> Result<(), String> {
        if sample.answer != self.answer {
            return Err(format!(
                "the answer is {}, not {}",
                self.answer, sample.answer
            ));
        }
        let is_per_call: bool = self.rows.iter().all(|row: &Row| row.statistic.is_some());
        if sample.figures.is_empty() || (!is_per_call && sample.figures.len() != self.rows.len()) {
            return Err(format!(
                "{} figures for {} rows",
                sample.figures.len(),
                self.rows.len()
            ));
        }
        Ok(())
    }
}
