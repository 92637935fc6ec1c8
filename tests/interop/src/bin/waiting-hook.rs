//! Panics on a lone worker, with a hook that waits in the way that the argument names.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{env, panic};

use greenfork::sync::Semaphore;
use greenfork::{Runtime, checkpoint, exclusive, sleep, spawn, yield_now};

static ASKED: Semaphore = Semaphore::new(0);
static ANSWERED: Semaphore = Semaphore::new(0);
static IS_COMPUTING: AtomicBool = AtomicBool::new(false);

fn main() {
    let wait: fn() = match env::args().nth(1).as_deref() {
        Some("sleep") => nap,
        Some("exclusive") => || exclusive(nap),
        Some("neighbour") => ask_the_neighbour,
        _ => return eprintln!("usage: waiting-hook sleep|exclusive|neighbour"),
    };
    println!("aborts: {}", cfg!(panic = "abort"));
    panic::set_hook(Box::new(move |panic| {
        wait();
        println!("reported: {}", panic.payload_as_str().unwrap_or_default());
    }));
    Runtime::builder().workers(1).build().unwrap().run(|| {
        spawn(neighbour);
        while !IS_COMPUTING.load(SeqCst) {
            yield_now();
        }
        panic!("on purpose")
    })
}

fn nap() {
    sleep(Duration::from_millis(20));
}

fn ask_the_neighbour() {
    ASKED.release();
    ANSWERED.acquire();
}

/// Never waits or yields, so only the end of a time slice gives the worker back to the hook.
fn neighbour() {
    IS_COMPUTING.store(true, SeqCst);
    loop {
        if ASKED.try_acquire() {
            ANSWERED.release();
        }
        checkpoint();
    }
}
