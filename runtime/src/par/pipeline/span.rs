//! The critical path of a pipeline, for [`work_span`](crate::measure::work_span).
//!
//! One runner does most jobs there, but a job depends only on its item's previous stage, on the previous
//! item of a serial stage, and in the source, on the item that is one window earlier. Paths are in nanoseconds.

use super::stage::Stage;

pub(super) struct Paths {
    /// For each slot of the window, the path at the end of its item's latest job.
    by_slot: Vec<f64>,
    /// For each serial stage, the path at the end of its latest job.
    by_stage: Vec<Option<f64>>,
    /// The default window grows with the number of workers, so it does not limit the parallelism.
    is_window_explicit: bool,
    longest: f64,
}

impl Paths {
    /// `start` is the path of the pipeline's caller.
    pub(super) fn new(
        start: f64,
        stages: &[Box<dyn Stage + '_>],
        window: usize,
        is_window_explicit: bool,
    ) -> Self {
        Self {
            by_slot: vec![start; window],
            by_stage: (stages
                .iter()
                .map(Box::as_ref)
                .map(|stage: &dyn Stage| stage.is_serial().then_some(start)))
            .collect(),
            is_window_explicit,
            longest: start,
        }
    }

    /// The longest path among the dependencies of `item` in `stage`.
    pub(super) fn get_job_start(&self, stage: usize, item: u64) -> f64 {
        let by_stage: f64 = self.by_stage[stage].unwrap_or(f64::MIN);
        match stage > 0 || self.is_window_explicit {
            true => by_stage.max(self.by_slot[self.get_slot_index(item)]),
            false => by_stage,
        }
    }

    /// Records the `path` at the end of that job. Returns the longest so far, which the runner passes on
    /// to the caller that joins it.
    pub(super) fn record_job_end(&mut self, stage: usize, item: u64, path: f64) -> f64 {
        let index: usize = self.get_slot_index(item);
        self.by_slot[index] = path;
        self.by_stage[stage] = self.by_stage[stage].and(Some(path));
        self.longest = self.longest.max(path);
        self.longest
    }

    fn get_slot_index(&self, item: u64) -> usize {
        (item % self.by_slot.len() as u64) as usize
    }
}
