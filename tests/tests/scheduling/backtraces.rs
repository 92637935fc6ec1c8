//! The stacks that a dump shows.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(greenfork_portable)
))]

use std::hint::black_box;
use std::time::Duration;

use greenfork::sync::Semaphore;
use greenfork::{Dump, JoinHandle, Runtime, ThreadState};
use greenfork::{join, scope, sleep, spawn, thread, yield_now};
use greenfork_tests::*;

/// Defines functions that call their argument, and have a frame in any build.
macro_rules! landmarks {
    ($($name:ident),*) => {$(
        #[inline(never)]
        fn $name(call: &mut dyn FnMut()) {
            black_box(call)();
            black_box(stringify!($name));
        }
    )*};
}
landmarks!(in_attic, in_cellar, in_garden);

/// The lines that `text` has under the thread called `name`.
fn stack_of(text: &str, name: &str) -> String {
    let lines = text
        .lines()
        .skip_while(|line| !line.contains(&format!("{name:?}:")));
    let frames = lines.skip(1).take_while(|line| line.starts_with("      "));
    frames.collect::<Vec<_>>().join("\n")
}

fn spawn_named(rt: &Runtime, name: &str, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    rt.handle()
        .spawn_with(small_thread().name(name), body)
        .unwrap()
}

fn dump_when_suspended(rt: &Runtime, count: usize) -> Dump {
    let is_settled = |dump: &Dump| {
        let states = dump.threads().iter().map(|thread| thread.state());
        let waiting =
            states.filter(|state| matches!(state, ThreadState::Waiting | ThreadState::Sleeping));
        waiting.count() == count
    };
    spin_until(|| is_settled(&rt.dump()));
    rt.dump()
}

#[test]
fn each_waiting_thread_shows_its_own_calls_innermost_first() {
    on_each_runtime(|rt| {
        let nap = || sleep(Duration::from_secs(3_600));
        let threads = [
            spawn_named(rt, "parker", || {
                in_attic(&mut || in_cellar(&mut park_forever))
            }),
            spawn_named(rt, "sleeper", move || in_garden(&mut || nap())),
        ];
        let dump = dump_when_suspended(rt, 2);
        threads.iter().for_each(JoinHandle::cancel);

        let text = dump.to_string();
        let (parker, sleeper) = (stack_of(&text, "parker"), stack_of(&text, "sleeper"));
        let place = |name| {
            parker
                .find(name)
                .unwrap_or_else(|| panic!("no {name} in {text}"))
        };
        assert!(place("in_cellar") < place("in_attic"), "{text}");
        assert!(
            sleeper.contains("in_garden") && !parker.contains("in_garden"),
            "{text}"
        );
        assert!(
            !cfg!(debug_assertions) || sleeper.contains(file!()) || is_emulated(),
            "{text}"
        );

        // Only the long form has the runtime's own frames.
        assert!(
            ["corosensei", "greenfork::", "trampoline"]
                .iter()
                .all(|part| !parker.contains(part)),
            "{text}"
        );
        assert!(
            stack_of(&format!("{dump:#}"), "parker").contains("corosensei"),
            "{dump:#}"
        );
    });
}

#[test]
fn a_thread_that_is_ready_or_under_its_child_shows_its_calls() {
    on_sequential(|rt| {
        let (handle, has_started, is_done) = (rt.handle(), Flag::new(), Flag::new());
        let parent = spawn_named(rt, "parent", move || {
            scope(|s| {
                let poll = || in_attic(&mut || (has_started.set(), is_done.yield_until_set()).1);
                thread::Builder::new()
                    .name("poller")
                    .spawn_scoped(s, poll)
                    .unwrap();
                has_started.yield_until_set();
                let mut text = String::new();
                in_cellar(&mut || {
                    let handle = handle.clone();
                    // The smallest stack has room to name the frames.
                    let child = small_thread().spawn(move || handle.dump().to_string());
                    text = child.unwrap().join().unwrap();
                });
                is_done.set();
                assert!(stack_of(&text, "poller").contains("in_attic"), "{text}");
                assert!(stack_of(&text, "parent").contains("in_cellar"), "{text}");
            });
        });
        parent.join().unwrap();
    });
}

#[test]
fn a_thread_that_waits_inside_exclusive_shows_its_calls() {
    on_workers(1, |rt| {
        let thread = spawn_named(rt, "keeper", || {
            greenfork::exclusive(|| in_attic(&mut park_forever))
        });
        spin_until(|| stack_of(&rt.dump().to_string(), "keeper").contains("in_attic"));
        thread.cancel();
    });
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_preempted_thread_shows_the_calls_under_the_signal() {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    static IS_INSIDE: AtomicBool = AtomicBool::new(false);
    crate::on_one_worker(greenfork::Policy::WorkStealing, |rt| {
        let mut spin = || {
            IS_INSIDE.store(true, SeqCst);
            while IS_INSIDE.load(SeqCst) {
                std::hint::spin_loop()
            }
        };
        // SAFETY: the loop does not allocate, lock or use a thread-local.
        spawn_named(rt, "hog", move || unsafe {
            greenfork::preemptible(|| in_attic(&mut spin))
        });
        spin_until(|| IS_INSIDE.load(SeqCst));
        let dump = rt.run(|| rt.dump());
        IS_INSIDE.store(false, SeqCst);
        // The signal's frame is libc's, whose debug information may be compressed. That takes most stack.
        let format = move || {
            let _used = black_box(&[black_box(0_u8); 24 << 10]);
            dump.to_string()
        };
        let text = rt
            .handle()
            .spawn_with(small_thread(), format)
            .unwrap()
            .join()
            .unwrap();
        assert!(stack_of(&text, "hog").contains("in_attic"), "{text}");
    });
}

#[test]
fn threads_with_the_same_stack_are_grouped() {
    const EACH: usize = 2_000;
    on_workers(2, |rt| {
        let bodies: [fn(); 2] = [
            || in_attic(&mut park_forever),
            || in_cellar(&mut park_forever),
        ];
        let threads: Vec<_> = (0..2 * EACH)
            .map(|n| spawn_named(rt, "one of many", bodies[n % 2]))
            .collect();
        let dump = dump_when_suspended(rt, 2 * EACH);
        threads.iter().for_each(JoinHandle::cancel);

        let (brief, full) = (dump.to_string(), format!("{dump:#}"));
        assert!(brief.lines().count() < 50, "{brief}");
        assert_eq!(full.matches("one of many").count(), 2 * EACH);
        for text in [brief, full] {
            assert_eq!(
                text.matches(&format!("these {EACH} have the same stack"))
                    .count(),
                2
            );
            assert_eq!(
                ["in_attic", "in_cellar"].map(|name| text.matches(name).count()),
                [1, 1]
            );
        }
    });
}

#[test]
fn a_dump_of_many_unstarted_threads_is_short() {
    on_sequential(|rt| {
        let text = rt.run(|| {
            (0..1_000).for_each(|_| _ = spawn(|| ()));
            rt.dump().to_string()
        });
        assert!(text.len() < 2_000 && text.contains("995 more"), "{text}");
    });
}

#[test]
fn a_deep_recursion_is_cut_in_the_middle() {
    fn descend(depth: usize) {
        match depth {
            0 => in_cellar(&mut park_forever),
            _ => in_garden(&mut || descend(depth - 1)),
        }
    }
    on_sequential(|rt| {
        let thread = rt.spawn(|| in_attic(&mut || descend(50)));
        let text = dump_when_suspended(rt, 1).to_string();
        thread.cancel();
        assert!(text.lines().count() < 30, "{text}");
        assert!(
            ["in_cellar", "more frames", "in_attic"]
                .iter()
                .all(|part| text.contains(part)),
            "{text}"
        );
    });
}

#[test]
fn no_thread_shows_another_ones_stack_while_records_and_stacks_are_reused() {
    const SIGHTINGS: usize = 30;
    let test = |rt: &Runtime| {
        let is_done = Flag::new();
        let churn = |name: &'static str, landmark: fn(&mut dyn FnMut())| {
            let is_done = is_done.clone();
            rt.spawn(move || {
                while !is_done.is_set() {
                    // Threads with no name pass their records on, and odd sizes have their stacks unmapped.
                    for_each(0..8, &|n| {
                        let body = move || {
                            landmark(&mut || {
                                _ = join(yield_now, || sleep(Duration::from_micros(200)))
                            })
                        };
                        let builder = thread::Builder::new().stack_size((128 + 4 * n) << 10);
                        let builder = if n % 2 == 0 {
                            builder.name(name)
                        } else {
                            builder
                        };
                        builder.spawn(body).unwrap().join().unwrap();
                    });
                }
            })
        };
        let _threads = [churn("upstairs", in_attic), churn("downstairs", in_cellar)];
        let _ending = OnDrop::new(|| is_done.set());
        let mut sightings = 0;
        while sightings < SIGHTINGS {
            let text = rt.dump().to_string();
            for (name, own, other) in [
                ("upstairs", "in_attic", "in_cellar"),
                ("downstairs", "in_cellar", "in_attic"),
            ] {
                let stack = stack_of(&text, name);
                assert!(!stack.contains(other), "{text}");
                sightings += usize::from(stack.contains(own));
            }
        }
    };
    on_workers(2, test);
    // SAFETY: the threads use nothing that belongs to a kernel thread.
    let migrating = unsafe { Runtime::builder().workers(4).migrate_threads() };
    on_runtime("migration", migrating.build(), test);
}

#[test]
fn a_stalled_shutdown_and_a_simulated_deadlock_show_the_stacks_from_before_the_unwinding() {
    watchdog(|| {
        let wait = || in_attic(&mut || Semaphore::new(0).acquire());
        let rt = Runtime::builder().workers(2).build().unwrap();
        rt.spawn(wait);
        let stalled = rt.shutdown().unwrap_err().to_string();
        let deadlock = greenfork::sim::explore(1, wait).unwrap_err().to_string();
        for text in [stalled, deadlock] {
            assert!(text.contains("in_attic"), "{text}");
        }
    });
}

#[test]
fn the_debug_form_has_no_addresses() {
    let rt = Runtime::sequential().unwrap();
    spawn_named(&rt, "parker", park_forever);
    let text = format!("{:?}", rt.shutdown().unwrap_err());
    let mut numbers = text.split(|character: char| !character.is_ascii_digit());
    assert!(
        text.contains("parker") && numbers.all(|number| number.len() < 10),
        "{text}"
    );
}
