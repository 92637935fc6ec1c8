//! Speedup of four classic jobs, and green threads beside OS threads, as tables and plots.

#[expect(dead_code, reason = "only the algorithm of each example is used")]
#[path = ".."]
mod algorithms {
    pub mod array_sum;
    pub mod fibonacci;
    pub mod matrix_multiply;
    pub mod merge_sort;
}
mod jobs;
mod plot;
mod threads;

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use greenfork::measure::SpeedupReport;
use greenfork_examples::{Result, Workers};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Measures speedup on every number of workers, and the cost of threads by their number. Prints
/// tables, and writes SVG plots and CSV.
#[derive(clap::Parser)]
struct Options {
    /// Roughly how long to measure for
    #[arg(short, long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: u64,

    /// The directory for the plots and the CSV
    #[arg(short, long, default_value = "target/speedup")]
    output: PathBuf,

    #[command(flatten)]
    workers: Workers,
}

/// A progress bar for one of the measurements, which leaves the terminal to its table afterwards.
fn progress(title: &str, steps: usize) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} runs")?;
    Ok(ProgressBar::new(steps as u64)
        .with_style(style)
        .with_message(title.to_owned())
        .with_finish(ProgressFinish::AndClear))
}

fn run(options: Options) -> Result {
    if cfg!(debug_assertions) {
        eprintln!("warning: without --release this is slow, and the figures mean little");
    }
    let runtime = options.workers.runtime()?;
    let directory = options.output.display();
    fs::create_dir_all(&options.output)
        .map_err(|error| format!("cannot create {directory}: {error}"))?;
    let budget = Duration::from_secs(options.seconds) / (jobs::ALL.len() + 1) as u32;
    let workers = runtime.worker_count();
    println!(
        "Measuring on up to {workers} workers, for about {} s.\n",
        options.seconds
    );

    let mut reports = Vec::new();
    for job in jobs::ALL {
        let report = job(&jobs::Bench {
            runtime: &runtime,
            budget,
        })?;
        println!("{report}\n");
        reports.push(report);
    }
    let mut curves = Vec::new();
    for activity in threads::ALL {
        let curve = activity.measure(&runtime, budget / threads::ALL.len() as u32)?;
        println!("{curve}\n");
        curves.push(curve);
    }

    for (file, contents) in [
        ("speedup.svg", plot::speedup(&reports, workers)?),
        ("times.svg", plot::times(&reports)?),
        ("threads.svg", plot::threads(&curves, workers)?),
        ("speedup.csv", csv(&reports)),
    ] {
        let path = options.output.join(file);
        fs::write(&path, contents)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        println!("Wrote {}", path.display());
    }
    Ok(())
}

/// All the reports under one header.
fn csv(reports: &[SpeedupReport]) -> String {
    let mut all = String::new();
    for report in reports {
        let header = usize::from(!all.is_empty());
        all.extend(report.to_csv().split_inclusive('\n').skip(header));
    }
    all
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
