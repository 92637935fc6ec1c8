//! Running one contender in a process of its own.
//!
//! No other contender's pool exists meanwhile, so none can spin or poll. Every round also gets a
//! new heap and a new address-space layout, whose luck the median then evens out.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, hint, thread};

use greenfork_benches::benchmark::{Benchmark, Entry, Machine, Program};
use greenfork_benches::process;
use greenfork_benches::sample::{Sample, Sampler};

/// When a child counts as hung.
const PATIENCE: Duration = Duration::from_secs(60);

/// Starts children.
pub struct Launcher {
    this_program: PathBuf,
    go_program: PathBuf,
    openmp_program: PathBuf,
    tbb_program: PathBuf,
}

impl Launcher {
    pub fn new() -> io::Result<Self> {
        let this_program = env::current_exe()?;
        let go_program = this_program.with_file_name("compare-go");
        let openmp_program = this_program.with_file_name("compare-openmp");
        let tbb_program = this_program.with_file_name("compare-tbb");
        Ok(Self {
            this_program,
            go_program,
            openmp_program,
            tbb_program,
        })
    }

    /// Builds Go's side. Returns the toolchain's version, or `None` if there is no toolchain.
    pub fn build_go(&self) -> Result<Option<String>, String> {
        let chosen = env::var_os("GO");
        let go = Path::new(chosen.as_deref().unwrap_or("go".as_ref()));
        let cannot_run = |error| format!("cannot run {}: {error}", go.display());
        let version = match Command::new(go).args(["env", "GOVERSION"]).output() {
            Err(error) if error.kind() == io::ErrorKind::NotFound && chosen.is_none() => {
                return Ok(None);
            }
            outcome => outcome.map_err(cannot_run)?.stdout,
        };
        let status = Command::new(go)
            .args([
                "build",
                "-C",
                concat!(env!("CARGO_MANIFEST_DIR"), "/go"),
                "-buildvcs=false",
                "-o",
            ])
            .arg(&self.go_program)
            .status()
            .map_err(cannot_run)?;
        if !status.success() {
            return Err(format!("go build failed with {status}"));
        }
        Ok(Some(String::from_utf8_lossy(&version).trim().to_owned()))
    }

    /// Builds OpenMP's side, or says why it cannot.
    pub fn build_openmp(&self) -> Result<(), String> {
        let compiler = env::var_os("CC").unwrap_or("gcc".into());
        let sources: [&str; 4] = [
            "openmp/main.c",
            "openmp/frame.c",
            "openmp/jobs.c",
            "openmp/sweeps.c",
        ];
        compile(&compiler, &sources, "-fopenmp", &self.openmp_program)
    }

    /// Builds oneTBB's side, or says why it cannot.
    pub fn build_tbb(&self) -> Result<(), String> {
        let compiler = env::var_os("CXX").unwrap_or("g++".into());
        compile(&compiler, &["tbb/main.cpp"], "-ltbb", &self.tbb_program)
    }

    /// One round of one entry: at least one sample, each of them checked.
    pub fn run(
        &self,
        benchmark: &Benchmark,
        entry: &Entry,
        workers: usize,
    ) -> Result<Vec<Sample>, String> {
        let size = benchmark.size.to_string();
        let (program, what) = match &entry.program {
            Program::Rust(_) => (
                &self.this_program,
                vec!["--sample", &benchmark.name, entry.column],
            ),
            Program::Go(workload) => (&self.go_program, vec![workload.as_str(), &size]),
            Program::Tbb(steps) => (&self.tbb_program, vec![steps.as_str(), &size]),
            Program::OpenMp(arguments) => (
                &self.openmp_program,
                arguments.iter().map(String::as_str).collect(),
            ),
        };
        let mut command = Command::new(program);
        command.args(what).args([
            workers.to_string(),
            benchmark.sampling.as_millis().to_string(),
        ]);

        let busy_count: usize = match benchmark.machine {
            Machine::TwoCpusAndBusyProcesses(count) => count,
            Machine::Whole | Machine::TwoCpus => 0,
        };
        let _neighbours: Vec<BusyProcess> = (0..busy_count)
            .map(|_| BusyProcess::start(&self.this_program))
            .collect::<io::Result<_>>()
            .map_err(|error| format!("cannot start the busy process: {error}"))?;
        let output = output_of(command).map_err(|error| error.to_string())?;
        let mut samples: Vec<Sample> = output.lines().map(str::parse).collect::<Result<_, _>>()?;
        samples
            .iter()
            .try_for_each(|sample| benchmark.check(sample))?;
        if samples.is_empty() {
            return Err("it printed no sample".to_owned());
        }
        // The first third is the warm-up: pages fault in, and the kernel spreads the threads out.
        Ok(samples.split_off((samples.len() + 1) / 3))
    }
}

fn compile(
    compiler: &OsStr,
    sources: &[&str],
    library: &str,
    program: &Path,
) -> Result<(), String> {
    let status = Command::new(compiler)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(sources)
        .args(["-O3", library, "-o"])
        .arg(program)
        .status();
    match status {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{} failed with {status}", compiler.display())),
        Err(error) => Err(format!("cannot run {}: {error}", compiler.display())),
    }
}

/// A process that spins until this is dropped, or until this process ends in any way.
struct BusyProcess(Child);

impl BusyProcess {
    fn start(this_program: &Path) -> io::Result<Self> {
        let mut command = Command::new(this_program);
        command
            .arg("--busy")
            .stdin(Stdio::piped())
            .spawn()
            .map(Self)
    }
}

impl Drop for BusyProcess {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.0.wait();
    }
}

/// The busy process's side.
pub fn stay_busy() -> io::Result<()> {
    process::confine_to_cpus(2);
    thread::spawn(|| {
        // Not `spin_loop`, on which a hypervisor may take the CPU away.
        loop {
            hint::black_box(());
        }
    });
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}

fn output_of(mut command: Command) -> io::Result<String> {
    let mut child = command.stdout(Stdio::piped()).spawn()?;
    let stdout = child.stdout.take().expect("the output is piped");
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(io::read_to_string(stdout)));
    let Ok(output) = receiver.recv_timeout(PATIENCE) else {
        child.kill()?;
        child.wait()?;
        return Err(io::Error::other(format!(
            "it was still running after {PATIENCE:?}"
        )));
    };
    match child.wait()? {
        status if status.success() => output,
        status => Err(io::Error::other(format!("it ended with {status}"))),
    }
}

/// The child's side: a warm-up, then samples for `duration`. `go/`, `openmp/` and `tbb/` do the same.
///
/// A first run that is much longer than `duration` is its own warm-up, and the only sample.
pub fn print_samples(mut sampler: Sampler, duration: Duration) -> io::Result<()> {
    let start = Instant::now();
    let mut samples = vec![sampler()];
    if start.elapsed() < 4 * duration {
        let start = Instant::now();
        while start.elapsed() < duration {
            samples.push(sampler());
        }
    }
    // Printing wakes the parent, so it waits until the timing is over.
    let mut stdout = io::BufWriter::new(io::stdout());
    samples
        .iter()
        .try_for_each(|sample| writeln!(stdout, "{sample}"))?;
    stdout.flush()
}
