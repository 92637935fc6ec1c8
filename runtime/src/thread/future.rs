//! Threads that wait for futures, and futures that wait for threads.

use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::{JoinError, JoinHandle};
use crate::primitive::SpinLock;
use crate::task::{Reason, WaitList};
use crate::wait::{Call, EndListener, Wait, schedule};

/// Runs a future to completion, and suspends only the calling thread while it is pending.
///
/// greenfork has no reactor. A future that needs one, such as a tokio socket, is driven by the
/// runtime that made it. If the thread is cancelled, the future is dropped.
///
/// ```
/// let answer = greenfork::block_on(async { greenfork::spawn(|| 6 * 7).await });
/// assert_eq!(answer.unwrap(), 42);
/// ```
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    let call = Call::enter_cancellable();
    let notifier = Arc::new(Notifier::default());
    let waker = Waker::from(notifier.clone());
    let mut future = pin!(future.into_future());
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        notifier.wait(&call);
    }
}

/// The waker of one `block_on`.
#[derive(Default)]
struct Notifier(SpinLock<Notification>);

#[derive(Default)]
struct Notification {
    notified: bool,
    listener: WaitList<()>,
}

impl Notifier {
    fn wait(&self, call: &Call) {
        let state = self.0.lock();
        if state.notified {
            drop(state);
            // A future that wakes itself means to let others run.
            call.yield_now();
        } else {
            call.wait_in(
                state,
                |state| &mut state.listener,
                (),
                Wait::new(Reason::Future),
            );
            call.take_interrupts(true);
        }
        self.0.lock().notified = false;
    }
}

impl Wake for Notifier {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let _call = Call::enter_no_switch();
        let mut state = self.0.lock();
        state.notified = true;
        let woken = state.listener.wake_all();
        drop(state);
        schedule(woken);
    }
}

/// The future of an awaited [`JoinHandle`]. Dropping it detaches the thread.
///
/// Its waker is called on a green thread of its own, so it may wait.
#[must_use = "a future does nothing unless it is awaited"]
pub struct JoinFuture<T> {
    listener: Option<EndListener>,
    handle: Option<JoinHandle<T>>,
}

impl<T> IntoFuture for JoinHandle<T> {
    type Output = Result<T, JoinError>;
    type IntoFuture = JoinFuture<T>;

    fn into_future(self) -> JoinFuture<T> {
        JoinFuture {
            listener: None,
            handle: Some(self),
        }
    }
}

impl<T> Future for JoinFuture<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let call = Call::enter_no_switch();
        let Self { listener, handle } = self.get_mut();
        let thread = handle
            .as_ref()
            .expect("a JoinFuture was polled after it completed")
            .thread();
        if !thread.task().life.is_done() {
            let listener =
                listener.get_or_insert_with(|| EndListener::new(thread.task().clone(), &call));
            listener.set_waker(context.waker().clone(), &call);
        }
        match handle.take_if(|handle| handle.thread().task().life.is_done()) {
            Some(handle) => {
                call.note_joined(handle.thread().task());
                // SAFETY: the thread has ended.
                Poll::Ready(unsafe { handle.into_result(|thread| call.release(thread)) })
            }
            None => Poll::Pending,
        }
    }
}

impl<T> fmt::Debug for JoinFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JoinFuture").field(&self.handle).finish()
    }
}
