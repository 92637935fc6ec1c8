//! Compresses a file or standard input to gzip, in parallel blocks. [`stream`] has the pipeline.

mod output;
mod stream;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use flate2::Compression;
use greenfork_examples::{Result, Workers, check};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use output::Output;
use stream::Failure;

/// Compresses to gzip on every core. The input is kept.
#[derive(clap::Parser)]
struct Options {
    /// The file to compress, or - for standard input
    #[arg(default_value = "-")]
    input: PathBuf,

    /// Where to write, or - for standard output [default: INPUT.gz, or - if that is the input]
    #[arg(short, long)]
    output: Option<PathBuf>,

    /// Replace the output file if there is one
    #[arg(short, long)]
    force: bool,

    /// From 1, the fastest, to 9, the smallest
    #[arg(short, long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..=9))]
    level: u32,

    #[command(flatten)]
    workers: Workers,
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}

fn run(options: Options) -> Result {
    let from = file_named(&options.input);
    let beside_input = from.map(|path| path.with_added_extension("gz"));
    let to = (options.output.as_deref()).map_or(beside_input.as_deref(), file_named);
    let cannot = |verb: &str, path: Option<&Path>, stream: &str, error: io::Error| {
        let name = path.map_or(stream.into(), Path::to_string_lossy);
        format!("cannot {verb} {name}: {error}")
    };
    let cannot_read = |error: io::Error| cannot("read", from, "standard input", error);
    let cannot_write = |error: io::Error| cannot("write", to, "standard output", error);
    check(
        to.is_some() || !io::stdout().is_terminal(),
        "compressed data is not for a terminal: name a file, or give --output",
    )?;

    let file = from.map(File::open).transpose().map_err(cannot_read)?;
    let metadata = file
        .as_ref()
        .map(File::metadata)
        .transpose()
        .map_err(cannot_read)?;
    let metadata = metadata.filter(|metadata| metadata.is_file());
    let progress = progress_bar(metadata.as_ref().map(|metadata| metadata.len()))?;
    let input: Box<dyn Read + Send> = match file {
        Some(file) => Box::new(file),
        None => Box::new(io::stdin()),
    };
    let permissions = metadata.map(|metadata| metadata.permissions());
    let mut output = Output::create(to, permissions, options.force).map_err(cannot_write)?;

    let level = Compression::new(options.level);
    let compress = || stream::compress(progress.wrap_read(input), output.writer(), level);
    match options.workers.runtime()?.run(compress) {
        Ok(()) => Ok(output.finish().map_err(cannot_write)?),
        Err(Failure::Read(error)) => Err(cannot_read(error).into()),
        Err(Failure::Write(error)) => Err(cannot_write(error).into()),
    }
}

fn file_named(path: &Path) -> Option<&Path> {
    (path != "-").then_some(path)
}

/// It is drawn only if standard error is a terminal.
fn progress_bar(length: Option<u64>) -> Result<ProgressBar> {
    let (bar, template) = match length {
        Some(length) => (
            ProgressBar::new(length),
            "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
        ),
        None => (
            ProgressBar::no_length(),
            "{spinner} {bytes}, {bytes_per_sec}",
        ),
    };
    let style = ProgressStyle::with_template(template)?;
    Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}
