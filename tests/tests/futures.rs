//! `block_on`, and awaiting a join handle.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use greenfork::{Runtime, block_on, spawn, thread};
use greenfork_tests::{
    Counter, DropCounter, Flag, fail, message_of, on_each_runtime, on_sequential, on_workers,
    panic_message_of, park_forever, spin_until, watchdog, yield_until,
};

/// A future that is pending until it is opened.
#[derive(Clone, Default)]
struct Gate {
    open: Flag,
    waker: Arc<Mutex<Option<Waker>>>,
    polls: Counter,
}

impl Gate {
    fn open(&self) {
        self.open.set();
        let waker = self.waker.lock().unwrap().take();
        waker.into_iter().for_each(Waker::wake);
    }

    fn is_awaited(&self) -> bool {
        self.polls.get() > 0
    }
}

impl Future for Gate {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        *self.waker.lock().unwrap() = Some(context.waker().clone());
        let is_open = self.open.is_set();
        self.polls.increment();
        if is_open {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }
}

struct OnWake<F>(F);

impl<F: Fn()> Wake for OnWake<F> {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

fn waker(on_wake: impl Fn() + Send + Sync + 'static) -> Waker {
    Arc::new(OnWake(on_wake)).into()
}

fn counting_waker() -> (Waker, Counter) {
    let wakes = Counter::new();
    let counted = wakes.clone();
    (waker(move || _ = counted.increment()), wakes)
}

fn poll_with<F: Future + Unpin>(future: &mut F, waker: &Waker) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(waker))
}

#[test]
fn a_pending_future_leaves_the_worker_to_other_threads() {
    on_each_runtime(|runtime| {
        let gate = Gate::default();
        runtime.run(|| {
            let open = || {
                yield_until(|| gate.is_awaited());
                gate.open();
            };
            greenfork::join(|| block_on(gate.clone()), open)
        });
        assert_eq!(
            gate.polls.get(),
            2,
            "one poll before the wake, and one after"
        );
    });
}

#[test]
fn a_waker_works_from_an_os_thread_and_from_another_runtime() {
    on_each_runtime(|runtime| {
        let other = Runtime::sequential().unwrap();
        let openers: [&dyn Fn(&Gate); 2] = [&Gate::open, &|gate| other.run(|| gate.open())];
        for open in openers {
            let gate = Gate::default();
            let awaited = gate.clone();
            let waiter = runtime.spawn(move || block_on(awaited));
            spin_until(|| gate.is_awaited());
            open(&gate);
            waiter.join().unwrap();
        }
    });
}

#[test]
fn block_on_blocks_a_plain_os_thread() {
    on_workers(1, |runtime| {
        let gate = Gate::default();
        let opener = gate.clone();
        runtime.spawn(move || {
            yield_until(|| opener.is_awaited());
            opener.open();
        });
        block_on(gate.clone());
        assert_eq!(gate.polls.get(), 2);
    });
}

#[test]
fn no_wake_is_lost_in_a_race_with_the_wait() {
    on_workers(2, |runtime| {
        let gates: Vec<Gate> = (0..2_000).map(|_| Gate::default()).collect();
        let awaited = gates.clone();
        let waiter = runtime.spawn(move || awaited.into_iter().map(block_on).count());
        for gate in &gates {
            spin_until(|| gate.is_awaited());
            gate.open();
        }
        assert_eq!(waiter.join().unwrap(), gates.len());
    });
}

#[test]
fn a_future_that_wakes_itself_lets_other_threads_run() {
    on_sequential(|runtime| {
        let flag = Flag::new();
        let until_set = poll_fn(|context| {
            context.waker().wake_by_ref();
            if flag.is_set() {
                Poll::Ready(1)
            } else {
                Poll::Pending
            }
        });
        let (result, ()) = runtime.run(|| greenfork::join(|| block_on(until_set), || flag.set()));
        assert_eq!(result, 1);
    });
}

#[test]
fn block_on_nests_and_leaves_the_park_token_alone() {
    on_each_runtime(|runtime| {
        let sum = runtime.run(|| {
            thread::current().unpark();
            let inner = || block_on(spawn(|| 1)).unwrap();
            let sum = block_on(async { inner() + spawn(|| 2).await.unwrap() });
            thread::park();
            sum
        });
        assert_eq!(sum, 3);
    });
}

#[test]
fn a_waker_may_outlive_its_call_and_its_runtime() {
    watchdog(|| {
        let runtime = Runtime::sequential().unwrap();
        let own_waker = || block_on(poll_fn(|context| Poll::Ready(context.waker().clone())));
        let stale = runtime.run(own_waker);
        let gate = Gate::default();
        let awaited = gate.clone();
        let waiter = runtime.spawn(move || block_on(awaited));
        spin_until(|| gate.is_awaited());
        stale.wake_by_ref();
        gate.open();
        waiter.join().unwrap();
        runtime.shutdown().unwrap();
        stale.wake();
        assert_eq!(gate.polls.get(), 2, "the stale waker reached a later call");
    });
}

#[test]
fn cancelling_a_thread_drops_its_pending_future() {
    on_each_runtime(|runtime| {
        for wakes_itself in [false, true] {
            let (drops, polled) = (DropCounter::new(), Flag::new());
            let (value, began) = (drops.value(), polled.clone());
            let future = poll_fn(move |context| {
                let _owned = &value;
                began.set();
                if wakes_itself {
                    context.waker().wake_by_ref();
                }
                Poll::<()>::Pending
            });
            let waiter = runtime.spawn(move || block_on(future));
            polled.spin_until_set();
            waiter.cancel();
            assert!(waiter.join().unwrap_err().is_cancelled());
            drops.assert_all_dropped();
        }
    });
}

#[test]
fn a_panic_in_a_future_reaches_the_caller() {
    on_each_runtime(|runtime| {
        let run = || runtime.run(|| block_on(async { fail("in the future") }));
        assert_eq!(panic_message_of(run), "in the future");
    });
}

#[test]
fn shutdown_reports_a_thread_whose_future_never_wakes() {
    watchdog(|| {
        let runtime = Runtime::sequential().unwrap();
        let waiter = runtime.spawn(|| block_on(pending::<()>()));
        let stalled = runtime.shutdown().unwrap_err();
        assert!(stalled.to_string().contains("a future"), "{stalled}");
        assert!(waiter.join().unwrap_err().is_cancelled());
    });
}

#[test]
fn awaiting_a_thread_that_has_ended_is_ready_at_once() {
    on_each_runtime(|runtime| {
        let handle = runtime.spawn(|| 7);
        handle.thread().wait().unwrap();
        let result = poll_with(&mut handle.into_future(), Waker::noop());
        std::assert_matches!(result, Poll::Ready(Ok(7)));
    });
}

#[test]
fn the_end_of_a_thread_wakes_only_the_latest_waker() {
    on_each_runtime(|runtime| {
        let handle = runtime.spawn(thread::park);
        let parked = handle.thread().clone();
        let mut future = handle.into_future();
        let ((earlier, earlier_wakes), (latest, latest_wakes)) =
            (counting_waker(), counting_waker());
        assert!(poll_with(&mut future, &earlier).is_pending());
        assert!(poll_with(&mut future, &latest).is_pending());
        parked.unpark();
        spin_until(|| latest_wakes.get() == 1);
        assert!(matches!(
            poll_with(&mut future, &latest),
            Poll::Ready(Ok(()))
        ));
        assert_eq!((earlier_wakes.get(), latest_wakes.get()), (0, 1));
    });
}

#[test]
fn an_awaited_thread_reports_its_panic_or_its_cancellation() {
    on_each_runtime(|runtime| {
        let panicked = block_on(runtime.spawn(|| -> u8 { fail("in the thread") })).unwrap_err();
        assert_eq!(message_of(&*panicked.into_panic()), "in the thread");

        let handle = runtime.spawn(park_forever);
        let parked = handle.thread().clone();
        let mut future = handle.into_future();
        assert!(poll_with(&mut future, Waker::noop()).is_pending());
        parked.cancel();
        assert!(block_on(future).unwrap_err().is_cancelled());
    });
}

#[test]
fn dropping_a_pending_future_detaches_the_thread_and_frees_the_waker() {
    on_each_runtime(|runtime| {
        let (results, wakers, woken) = (DropCounter::new(), DropCounter::new(), Flag::new());
        let result = results.value();
        let handle = runtime.spawn(move || {
            thread::park();
            result
        });
        let parked = handle.thread().clone();
        let (held, wake) = (wakers.value(), woken.clone());
        let waker = waker(move || {
            let _owned = &held;
            wake.set();
        });
        assert!(poll_with(&mut handle.into_future(), &waker).is_pending());
        drop(waker);
        wakers.assert_all_dropped();
        assert_eq!(results.dropped(), 0);

        parked.unpark();
        parked.wait().unwrap();
        results.assert_all_dropped();
        assert!(!woken.is_set());
    });
}

#[test]
fn a_future_may_be_dropped_just_as_its_thread_ends() {
    let drops = DropCounter::new();
    on_workers(2, |runtime| {
        for round in 0..5_000 {
            let (result, held) = (drops.value(), drops.value());
            let mut future = runtime.spawn(move || result).into_future();
            let _ = poll_with(&mut future, &waker(move || _ = std::hint::black_box(&held)));
            (0..round % 200).for_each(|_| std::hint::spin_loop());
        }
    });
    drops.assert_all_dropped();
}

#[test]
fn a_waker_that_panics_does_not_harm_the_runtime() {
    on_sequential(|runtime| {
        let handle = runtime.spawn(thread::park);
        let parked = handle.thread().clone();
        let mut future = pin!(handle.into_future());
        assert!(poll_with(&mut future, &waker(|| fail("in the waker"))).is_pending());
        parked.unpark();
        parked.wait().unwrap();
        assert_eq!(runtime.run(|| 1), 1);
        assert!(block_on(future).is_ok());
    });
}

#[test]
fn a_future_can_be_polled_on_one_thread_and_finished_on_another() {
    on_each_runtime(|runtime| {
        let handle = runtime.spawn(|| {
            thread::park();
            5
        });
        let parked = handle.thread().clone();
        let mut future = handle.into_future();
        assert!(poll_with(&mut future, Waker::noop()).is_pending());
        let (result, ()) = runtime.run(|| greenfork::join(|| block_on(future), || parked.unpark()));
        assert_eq!(result.unwrap(), 5);
    });
}
