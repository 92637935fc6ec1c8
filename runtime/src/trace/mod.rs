//! A timeline of which thread ran on which worker, with steals and waits. It needs the cargo
//! feature `trace`.
//!
//! ```
//! let (runtime, trace) = greenfork::Runtime::builder().workers(2).build_traced(100_000)?;
//! runtime.run(|| greenfork::par::for_each(0..1000, |_| greenfork::yield_now()));
//!
//! let mut json = Vec::new(); // Or a file, to open in Perfetto.
//! trace.write_json(&mut json)?;
//! # Ok::<(), std::io::Error>(())
//! ```

mod chrome;
mod recorder;

use std::sync::Arc;
use std::{fmt, io};

use crate::scheduler::Config;
use crate::wait::Call;
use crate::{Builder, Runtime};
use recorder::Recorder;

impl Builder {
    /// Starts the runtime, with a [`Trace`] that keeps each worker's latest `capacity` events.
    ///
    /// An event is a steal, or one stretch for which a thread ran. It takes 64 bytes, and up to 128
    /// more for the thread's name. The runtime takes its slow paths, so forks cost more than usual.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build), and if `capacity` is zero.
    pub fn build_traced(self, capacity: usize) -> io::Result<(Runtime, Trace)> {
        if capacity == 0 {
            let message = "the trace's capacity must be at least 1, not 0";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let config = self.into_config()?;
        let recorder = Arc::new(Recorder::new(&config, capacity));
        let runtime = Runtime::launch(Config {
            observer: Some(recorder.clone()),
            ..config
        })?;
        Ok((runtime, Trace { recorder }))
    }
}

/// What a runtime from [`Builder::build_traced`] has done lately. It can be read while the runtime
/// is busy or stuck, and after it has shut down.
#[derive(Clone)]
pub struct Trace {
    recorder: Arc<Recorder>,
}

impl Trace {
    /// Writes the timeline in the Chrome trace format, which Perfetto opens.
    ///
    /// # Errors
    ///
    /// If `writer` fails.
    pub fn write_json(&self, writer: impl io::Write) -> io::Result<()> {
        let timeline = {
            let _call = Call::enter_no_switch();
            self.recorder.timeline()
        };
        chrome::write(&timeline, writer)
    }

    /// How many events have been dropped to make room for newer ones.
    pub fn dropped(&self) -> u64 {
        let _call = Call::enter_no_switch();
        self.recorder.dropped()
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace")
            .field("dropped", &self.dropped())
            .finish_non_exhaustive()
    }
}
