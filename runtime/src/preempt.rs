//! Switching out code that makes no runtime call.

use crate::scheduler::{Point, Suspension, Worker, context};
use crate::sys::preempt::{self, Interruption};
use crate::task::Marks;
use crate::wait::Call;

/// Whether [`preemptible`] can interrupt anything on this platform, which is so on Linux for x86-64
/// and AArch64.
pub const fn is_preemption_supported() -> bool {
    preempt::SUPPORTED
}

/// Runs `f`, and lets a timer signal switch it out at any instruction when its time slice is over.
///
/// This is for a loop that cannot call [`checkpoint`](crate::checkpoint). All registers and `errno`
/// survive, and the thread resumes on the same worker, even where threads migrate. It takes a
/// runtime call to notice a cancellation or a green signal.
///
/// `f` may make runtime calls. The scheduler is never interrupted in them, and nor is a panic. The
/// closures of [`join`](crate::join), [`scope`](crate::scope) and [`par`](crate::par) are outside the
/// region, unless they call `preemptible` themselves. Any other closure counts as part of `f`.
///
/// It just calls `f` on a plain OS thread, on a runtime with no time slices, and where
/// [preemption is not supported](is_preemption_supported). Otherwise it costs two system calls.
///
/// The signal is `SIGURG`, or the highest free real-time signal if `SIGURG` has a handler. It is
/// sent only while `f` runs and other threads wait for its worker. A system call in `f` is
/// restarted if the kernel can do that, and otherwise fails with `EINTR`. Those outside `f` are
/// never disturbed.
///
/// ```
/// use std::sync::atomic::{AtomicBool, Ordering};
///
/// let runtime = greenfork::Runtime::builder().workers(1).build()?;
/// let stop = AtomicBool::new(!greenfork::is_preemption_supported());
/// runtime.run(|| {
///     greenfork::join(
///         // SAFETY: the loop only reads an atomic.
///         || unsafe { greenfork::preemptible(|| while !stop.load(Ordering::Relaxed) {}) },
///         || stop.store(true, Ordering::Relaxed),
///     )
/// });
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Safety
///
/// Between any two instructions of `f`, the scheduler and other green threads may run on the same
/// kernel thread. So, outside the runtime calls that it makes, `f` and all that it calls must not:
///
/// - allocate or free memory. That includes making or dropping a value that owns some, such as a
///   builder, a channel, a `Select`, an error, a dump or the last [`Handle`](crate::Handle) of this
///   crate;
/// - use a `thread_local!`, or data that is shared with other threads of the worker through one,
///   such as an `Rc`;
/// - take a lock that blocks or belongs to the kernel thread: those of `std`, of standard output,
///   of the C library. The locks of this crate are fine;
/// - call a foreign function that is not async-signal-safe, or change the signal mask.
///
/// The handlers of other signals are not switched out, unless they are installed with `SA_NODEFER`,
/// an empty mask and no alternate stack. Such a handler counts as part of `f`.
///
/// The stack needs room for a signal frame, which takes up to 12 KiB.
pub unsafe fn preemptible<T>(f: impl FnOnce() -> T) -> T {
    let call = Call::enter();
    let _region = Region::open(&call);
    f()
}

struct Region;

impl Region {
    fn open(call: &Call) -> Option<Self> {
        let worker = call.worker()?;
        worker.pool().config.time_slice?;
        preempt::claim_signal(on_signal)?;
        worker.remote().interrupter.recipient.enlist();
        context::set_preemptible(true);
        Some(Self)
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        context::set_preemptible(false);
    }
}

fn on_signal(interruption: &mut Interruption) {
    if !context::set_preemptible(false) {
        return;
    }
    // A panic allocates, which the scheduler does too.
    if let Some(worker) = Worker::of_caller()
        && !std::thread::panicking()
        && !interruption.is_on_alternate_stack()
        && !worker
            .remote()
            .interrupter
            .recipient
            .is_in_other_handler(interruption)
        && let Some(cause) = worker.checkpoint(Point::Other)
    {
        let thread = worker.current();
        thread.marks.set(Marks::HELD);
        interruption.unblock();
        // SAFETY: this is that thread. It was in a region, so it holds no spin lock, and whoever
        // opened the region vouches for the rest.
        unsafe { Suspension::GiveWay(cause).apply(thread) };
    }
    context::set_preemptible(true);
}
