//! An ordered, bounded, parallel stream.
//!
//! No stage has a thread. The [`board`] says which items wait for which stage, and short-lived
//! [`runners`] take jobs from it. So the work moves to whichever worker is free, although no thread does.

mod board;
mod costs;
#[cfg(all(test, greenfork_loom))]
mod model;
mod ranges;
mod runners;
mod span;
mod stage;

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use stage::{Flow, Parallel, Serial, Slots, Stage};

const DEFAULT_WINDOW_PER_WORKER: usize = 4;
/// Each stage has a slot for every item of the window, and no more than this could be put to use.
const MAX_WINDOW: usize = 1 << 16;

/// Starts a pipeline, which takes the items of `source` through a series of stages, in parallel.
///
/// The source may block, and may be endless. Nothing is read until [`for_each`](Pipeline::for_each),
/// [`try_for_each`](Pipeline::try_for_each) or [`collect`](Pipeline::collect) runs the pipeline, and
/// those get the items in the source's order.
///
/// ```
/// let mut total = 0;
/// let totals: Vec<u64> = greenfork::par::pipeline("3 1 4 1 5".split(' '))
///     .map(|word| word.parse::<u64>().unwrap()) // Many at once.
///     .map_serial(|number| {                    // One at a time, in order.
///         total += number;
///         total
///     })
///     .collect();
/// assert_eq!(totals, [3, 4, 8, 9, 14]);
/// ```
pub fn pipeline<'a, I>(source: I) -> Pipeline<'a, I::Item>
where
    I: IntoIterator,
    I::IntoIter: Send + 'a,
    I::Item: Send + 'a,
{
    let mut source = source.into_iter();
    let assemble = |window: usize| {
        let output = Slots::new(window);
        let slots = output.clone();
        let read = Serial::new(move |item| match source.next() {
            Some(value) => {
                // SAFETY: a stage has the slots of the item that it is called with.
                unsafe { slots.put(item, value) };
                Flow::Next
            }
            None => Flow::Exhausted,
        });
        (vec![Box::new(read) as Box<dyn Stage>], output)
    };
    Pipeline {
        window: None,
        assemble: Box::new(assemble),
    }
}

/// The stages so far, and the slots in which the last leaves its items.
type Assembly<'a, T> = (Vec<Box<dyn Stage + 'a>>, Arc<Slots<T>>);

/// A source and the stages after it, which yield items of type `T`. [`pipeline`] makes one.
///
/// No stage belongs to a worker: each item moves on with whichever is free, so the load evens out
/// whatever the stages cost. There is no batch size. Cheap items go in batches, but no item that is
/// ready for a stage waits for a later one.
///
/// # Stages that block
///
/// The source and the stages may wait for anything, each other included, and may use
/// [`join`](crate::join) and [`par`](super). One that waits holds up only the items that have to
/// follow it. A call that blocks in the kernel also takes a worker out of use meanwhile, unless it is
/// made through [`blocking`](crate::blocking).
///
/// A pipeline runs on green threads, which may suspend on any worker, as the branches of a `join` do.
/// So it cannot end while another thread keeps such a worker without a call into greenfork. While no
/// more stacks are available, it continues on the threads that it has, or on the caller alone.
///
/// # Stopping early
///
/// After an error, a panic or the caller's cancellation, the source is not read again. The calls under
/// way are [cancelled](crate::Thread::cancel), so a source that waits for a message does not delay the
/// end. Then every item in flight is dropped, and the first failure is passed on.
#[must_use = "a pipeline does nothing until `for_each`, `try_for_each` or `collect` runs it"]
pub struct Pipeline<'a, T> {
    window: Option<usize>,
    assemble: Box<dyn FnOnce(usize) -> Assembly<'a, T> + Send + 'a>,
}

impl<'a, T: Send + 'a> Pipeline<'a, T> {
    /// Sets the most items in flight, from the one being read to the one in the last stage.
    ///
    /// The default is four for each worker. A window of hundreds lets workers share items that take
    /// under a microsecond, and lets more wait at once in a [`map`](Self::map) that blocks. No more than
    /// 65,536 are ever in flight.
    ///
    /// # Panics
    ///
    /// If `items` is zero.
    #[track_caller]
    pub fn window(self, items: usize) -> Self {
        assert!(
            items > 0,
            "a pipeline's window must hold at least one item, but it is zero"
        );
        Self {
            window: Some(items),
            ..self
        }
    }

    /// Adds a stage that works on many items at once, in any order.
    pub fn map<U, F>(self, f: F) -> Pipeline<'a, U>
    where
        F: Fn(T) -> U + Send + Sync + 'a,
        U: Send + 'a,
    {
        self.then(|input, output| {
            Parallel(move |item| {
                // SAFETY: a stage has the slots of the item that it is called with.
                unsafe { output.put(item, f(input.take(item))) };
                Flow::Next
            })
        })
    }

    /// Adds a stage that works on one item at a time, in the source's order, on whichever worker is free.
    pub fn map_serial<U, F>(self, mut f: F) -> Pipeline<'a, U>
    where
        F: FnMut(T) -> U + Send + 'a,
        U: Send + 'a,
    {
        self.then(|input, output| {
            Serial::new(move |item| {
                // SAFETY: a stage has the slots of the item that it is called with.
                unsafe { output.put(item, f(input.take(item))) };
                Flow::Next
            })
        })
    }

    fn then<U: Send + 'a, S: Stage + 'a>(
        self,
        stage: impl FnOnce(Arc<Slots<T>>, Arc<Slots<U>>) -> S + Send + 'a,
    ) -> Pipeline<'a, U> {
        let earlier = self.assemble;
        let assemble = |window: usize| {
            let ((mut stages, input), output) = (earlier(window), Slots::new(window));
            stages.push(Box::new(stage(input, output.clone())));
            (stages, output)
        };
        Pipeline {
            window: self.window,
            assemble: Box::new(assemble),
        }
    }

    /// Runs the pipeline, and gives `f` each item in the source's order.
    #[track_caller]
    pub fn for_each<F>(self, mut f: F)
    where
        F: FnMut(T) + Send,
    {
        let Ok(()) = self.try_for_each(|item| {
            f(item);
            Ok::<(), !>(())
        });
    }

    /// As [`for_each`](Self::for_each), until `f` fails. To stop at the error of an earlier stage, pass
    /// a `Result` along.
    ///
    /// ```
    /// let mut total = 0;
    /// let outcome = greenfork::par::pipeline(["1", "2", "three"].into_iter().cycle())
    ///     .map(str::parse::<u32>)
    ///     .try_for_each(|number| number.map(|number| total += number));
    /// assert!(outcome.is_err());
    /// assert_eq!(total, 3);
    /// ```
    ///
    /// # Errors
    ///
    /// The first error of `f`.
    #[track_caller]
    pub fn try_for_each<E, F>(self, mut f: F) -> Result<(), E>
    where
        F: FnMut(T) -> Result<(), E> + Send,
        E: Send,
    {
        let (mut error, site) = (None, Location::caller());
        crate::thread::run_on_worker(|| {
            let default = || DEFAULT_WINDOW_PER_WORKER * crate::worker_count();
            let window = self.window.unwrap_or_else(default).min(MAX_WINDOW);
            let ((mut stages, input), error) = ((self.assemble)(window), &mut error);
            // SAFETY: a stage has the slots of the item that it is called with.
            let consume = Serial::new(move |item| match f(unsafe { input.take(item) }) {
                Ok(()) => Flow::Next,
                Err(first) => {
                    *error = Some(first);
                    Flow::Failed
                }
            });
            stages.push(Box::new(consume));
            runners::run(stages, window, self.window.is_some(), site);
        });
        error.map_or(Ok(()), Err)
    }

    /// Runs the pipeline, and gathers its items in the source's order.
    #[track_caller]
    pub fn collect<C>(self) -> C
    where
        C: Default + Extend<T> + Send,
    {
        let mut collection = C::default();
        self.for_each(|item| collection.extend([item]));
        collection
    }
}

impl<T> fmt::Debug for Pipeline<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pipeline")
            .field("window", &self.window)
            .finish_non_exhaustive()
    }
}
