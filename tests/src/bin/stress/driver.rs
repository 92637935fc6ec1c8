//! Gives a program its runtimes, runs it, and shuts them down.

use std::sync::Arc;
use std::time::Duration;

use greenfork::sync::{Semaphore, channel};
use greenfork::{Handle, Runtime, thread};
use greenfork_tests::Flag;

use crate::interpreter::{Context, World, inspect};
use crate::ledger::{self, Ticket};
use crate::program::{Ending, Program, Scheduler};
use crate::verdict::{self, check};

/// Runs `program`, and returns how many green threads its own runtimes made.
pub fn run(program: &Program) -> u64 {
    let runtime = build(program.scheduler);
    let second = program
        .has_guests
        .then(|| Runtime::builder().workers(2).build().unwrap());
    let (handle, second_handle) = (runtime.handle(), second.as_ref().map(Runtime::handle));
    let own = || [&handle].into_iter().chain(&second_handle);
    let global = Handle::current();
    own()
        .chain([&global])
        .for_each(|runtime| verdict::dump_on_failure(runtime.clone()));

    let migrates = matches!(program.scheduler, Scheduler::Pool { migrates: true, .. });
    let world = Arc::new(World::new(migrates, second_handle.clone()));
    let is_over = Flag::new();
    std::thread::scope(|scope| {
        if program.is_observed {
            scope.spawn(|| {
                wait_until(|| {
                    inspect(&handle);
                    is_over.is_set()
                })
            });
        }
        let context = Context::new(world.clone());
        let (last, others) = program.roots.split_last().expect("there is a root");
        for root in others {
            runtime.spawn(context.job(root));
        }
        match program.has_guests && others.len() % 2 == 1 {
            // An OS thread runs the root's joins and loops itself, beside the global runtime.
            true => drop(scope.spawn(context.job(last)).join()),
            false => drop(runtime.run(context.job(last))),
        }
        // A shutdown would take a thread that waits for a guest to be stalled.
        if program.has_guests {
            wait_until(|| world.collect_garbage() && ledger::live_tickets() == 0);
        }
        end(runtime, program.ending);
        is_over.set();
    });
    second.into_iter().for_each(shut_down_cleanly);

    own().for_each(|runtime| check!(is_empty(runtime), "threads left: {:?}", runtime.stats()));
    wait_until(|| is_empty(&global));
    wait_until(|| world.collect_garbage());
    world.check_at_rest();
    ledger::close();
    own().map(|runtime| runtime.stats().spawned).sum()
}

fn build(scheduler: Scheduler) -> Runtime {
    let Scheduler::Pool {
        workers,
        policy,
        time_slice,
        migrates,
    } = scheduler
    else {
        return Runtime::sequential().unwrap();
    };
    let mut builder = Runtime::builder()
        .workers(workers)
        .policy(policy)
        .time_slice(time_slice);
    if migrates {
        // SAFETY: the interpreter holds no `std` lock across a runtime call, and reaches
        // thread-locals only in functions that are never inlined, and make no such call outside
        // `exclusive`.
        builder = unsafe { builder.migrate_threads() };
    }
    builder.build().unwrap()
}

fn end(runtime: Runtime, ending: Ending) {
    let handle = runtime.handle();
    match ending {
        Ending::Shutdown => shut_down_cleanly(runtime),
        Ending::Drop => drop(runtime),
        Ending::FromInside => {
            handle.spawn(|| shut_down_cleanly(runtime)).join().unwrap();
            wait_until(|| is_empty(&handle));
        }
        Ending::Stalled(count) => shut_down_stalled(runtime, count),
        Ending::Raced(count) => std::thread::scope(|scope| {
            let has_begun = Flag::new();
            let begun = has_begun.clone();
            scope.spawn(move || spawn_until_refused(&handle, count, &begun));
            has_begun.spin_until_set();
            shut_down_cleanly(runtime);
        }),
    }
}

fn shut_down_cleanly(runtime: Runtime) {
    let result = runtime.shutdown();
    check!(result.is_ok(), "{}", result.unwrap_err());
}

fn shut_down_stalled(runtime: Runtime, count: usize) {
    let stall = |index: usize| {
        let ticket = Ticket::issue(false);
        runtime.spawn(move || {
            ticket.punch();
            let (_sender, receiver) = channel::bounded::<()>(0);
            match index % 3 {
                0 => thread::park(),
                1 => Semaphore::new(0).acquire(),
                _ => receiver.recv().unwrap(),
            }
        })
    };
    let handles: Vec<_> = (0..count).map(stall).collect();
    let mut expected: Vec<_> = handles.iter().map(|each| each.thread().id()).collect();
    expected.sort_by_key(|id| id.as_u64());
    let result = runtime.shutdown();
    let stalled = result.as_ref().err().into_iter();
    let reported = stalled.flat_map(|stalled| stalled.threads());
    check!(
        reported.map(|thread| thread.id()).eq(expected),
        "{count} threads had stalled, and the shutdown gave {result:?}"
    );
    for handle in handles {
        let result = handle.join();
        check!(
            result.as_ref().is_err_and(|error| error.is_cancelled()),
            "a stalled thread gave {result:?}"
        );
    }
}

/// Each thread either runs to its end or is refused, and a refusal is final.
fn spawn_until_refused(runtime: &Handle, count: usize, has_begun: &Flag) {
    let mut was_refused = false;
    for _ in 0..count {
        let (ticket, started) = (Ticket::issue(true), Flag::new());
        let start = started.clone();
        let handle = runtime.spawn(move || {
            ticket.punch();
            start.set();
            greenfork::join(greenfork::yield_now, greenfork::yield_now);
            ticket
        });
        has_begun.set();
        match handle.join() {
            Ok(_) => check!(!was_refused, "a thread ran after one was refused"),
            Err(error) => {
                check!(error.is_cancelled() && !started.is_set(), "{error}");
                was_refused = true;
            }
        }
    }
}

fn is_empty(runtime: &Handle) -> bool {
    let stats = runtime.stats();
    stats.spawned == stats.finished
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        std::thread::sleep(Duration::from_micros(200));
    }
}
