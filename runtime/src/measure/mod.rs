//! How much faster a job runs than in sequential mode, and why it is not faster still.
//!
//! - [`speedup`] times the job on each number of workers that this machine has.
//! - [`work_span`] finds how much parallelism the job has, which predicts its speedup on any machine.
//!
//! Both run the job on runtimes of their own, so it should use free functions such as
//! [`join`](crate::join). Other runtimes pay nothing for them.

mod ledger;
mod report;
mod speedup;
mod stopwatch;
mod work_span;

pub use report::{Mode, SpeedupReport, Timing};
pub use speedup::{Speedup, speedup};
pub(crate) use work_span::Meter;
pub use work_span::{WorkSpan, work_span};
