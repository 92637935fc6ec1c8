//! Preemptible regions.

#![cfg(target_os = "linux")]

use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;
use std::{mem, ptr};

use greenfork::{Runtime, is_preemption_supported, preemptible, scope};
use greenfork_tests::{
    POLICIES, burn, in_child_process, on_runtime, on_sequential, panic_message_of,
};

const SHORTEST_SLICE: Duration = Duration::from_micros(100);

/// Runs `test` on one worker with the shortest slices, under each policy.
fn on_one_worker(test: impl Fn() + Sync) {
    for policy in POLICIES.into_iter().filter(|_| is_preemption_supported()) {
        let builder = Runtime::builder().workers(1).policy(policy);
        let runtime = builder.time_slice(SHORTEST_SLICE).build();
        on_runtime(&format!("{policy:?}"), runtime, |runtime| {
            runtime.run(&test)
        });
    }
}

/// Two threads hand a turn back and forth with no runtime call, so each step takes a preemption.
/// `wait` is given the thread's number, the counter and the value to wait for.
fn take_turns(wait: impl Fn(usize, &AtomicUsize, usize) + Sync) {
    let turn = AtomicUsize::new(0);
    scope(|s| {
        for player in 0..2 {
            let (turn, wait) = (&turn, &wait);
            let play = move || {
                for round in 0..20 {
                    wait(player, turn, 2 * round + player);
                    turn.fetch_add(1, SeqCst);
                }
            };
            // SAFETY: no `wait` of these tests allocates, locks or uses a thread-local.
            s.spawn(move || unsafe { preemptible(play) });
        }
    });
    assert_eq!(turn.into_inner(), 40);
}

fn spin(_player: usize, turn: &AtomicUsize, wanted: usize) {
    while turn.load(SeqCst) != wanted {
        spin_loop();
    }
}

/// Runs `body` while another thread is always ready, and gives it the count of that one's turns.
fn beside_a_rival(body: impl FnOnce(&AtomicUsize)) {
    let (turns, done) = (AtomicUsize::new(0), AtomicBool::new(false));
    scope(|s| {
        s.spawn(|| {
            while !done.load(SeqCst) {
                turns.fetch_add(1, SeqCst);
                greenfork::yield_now();
            }
        });
        body(&turns);
        done.store(true, SeqCst);
    });
}

fn set_handler(signal: i32, handler: extern "C" fn(i32), flags: i32) {
    // SAFETY: the action is plain data, and the handlers of these tests are async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = flags;
        assert_eq!(libc::sigaction(signal, &action, ptr::null_mut()), 0);
    }
}

#[test]
fn loops_with_no_call_take_turns() {
    on_one_worker(|| take_turns(spin));
}

#[test]
fn it_just_calls_the_closure_where_there_are_no_slices() {
    // SAFETY: the closure does nothing.
    let call = || unsafe { preemptible(|| 7) };
    assert_eq!(call(), 7);
    on_sequential(|runtime| assert_eq!(runtime.run(call), 7));
}

#[test]
fn errno_survives() {
    on_one_worker(|| {
        take_turns(|player, turn, wanted| {
            // SAFETY: the location is this kernel thread's, where the thread stays.
            unsafe {
                libc::__errno_location().write_volatile(wanted as i32 + 1);
                spin(player, turn, wanted);
                assert_eq!(libc::__errno_location().read_volatile(), wanted as i32 + 1);
            }
        });
    });
}

/// Waits with `seed` in registers that no call would preserve, and returns what they then hold.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx")]
fn spin_with_registers(seed: u64, turn: &AtomicUsize, wanted: usize) -> [u64; 14] {
    use std::arch::x86_64::__m256i;
    let mut words = [seed; 6];
    // SAFETY: the types are plain data of equal size, and the loop only reads `turn`.
    unsafe {
        let mut vectors: [__m256i; 2] = mem::transmute([seed; 8]);
        std::arch::asm!(
            "2:", "cmp [rdi], rsi", "jne 2b",
            in("rdi") turn.as_ptr(), in("rsi") wanted,
            inout("rax") words[0], inout("rcx") words[1], inout("rdx") words[2],
            inout("r8") words[3], inout("r10") words[4], inout("r11") words[5],
            inout("ymm0") vectors[0], inout("ymm15") vectors[1],
        );
        let lanes: [u64; 8] = mem::transmute(vectors);
        std::array::from_fn(|index| *words.get(index).unwrap_or(&lanes[index % 8]))
    }
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
fn spin_with_registers(seed: u64, turn: &AtomicUsize, wanted: usize) -> [u64; 8] {
    use std::arch::aarch64::uint64x2_t;
    let mut words = [seed; 4];
    // SAFETY: the types are plain data of equal size, and the loop only reads `turn`.
    unsafe {
        let mut vectors: [uint64x2_t; 2] = mem::transmute([seed; 4]);
        std::arch::asm!(
            "2:", "ldar x2, [x0]", "cmp x2, x1", "b.ne 2b",
            in("x0") turn.as_ptr(), in("x1") wanted, out("x2") _,
            inout("x3") words[0], inout("x9") words[1], inout("x16") words[2], inout("x17") words[3],
            inout("v0") vectors[0], inout("v31") vectors[1],
        );
        let lanes: [u64; 4] = mem::transmute(vectors);
        mem::transmute([words, lanes])
    }
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn registers_and_vector_state_survive() {
    #[cfg(target_arch = "x86_64")]
    if !is_x86_feature_detected!("avx") {
        return;
    }
    on_one_worker(|| {
        take_turns(|_, turn, wanted| {
            let seed = 0x0101_0101_0101_0101 * (wanted as u64 + 1);
            // SAFETY: the processor has the feature.
            let registers = unsafe { spin_with_registers(seed, turn, wanted) };
            assert!(registers.iter().all(|&register| register == seed));
        });
    });
}

#[test]
fn a_region_goes_on_after_runtime_calls_and_inner_regions() {
    on_one_worker(|| {
        take_turns(|player, turn, wanted| {
            assert_eq!(greenfork::spawn(|| 1).join().unwrap(), 1);
            assert_eq!(greenfork::join(|| 1, || 2), (1, 2));
            // SAFETY: it is a runtime call.
            unsafe { preemptible(greenfork::yield_now) };
            spin(player, turn, wanted);
        });
    });
}

#[test]
fn closures_that_the_runtime_runs_are_not_interrupted() {
    on_one_worker(|| {
        beside_a_rival(|turns| {
            let undisturbed = || {
                let before = turns.load(SeqCst);
                burn(Duration::from_millis(10));
                turns.load(SeqCst) == before
            };
            // SAFETY: it is a runtime call.
            let both = unsafe { preemptible(|| greenfork::join(undisturbed, undisturbed)) };
            assert_eq!(both, (true, true));
        });
    });
}

#[test]
fn a_panic_closes_the_region() {
    on_one_worker(|| {
        beside_a_rival(|turns| {
            // SAFETY: a panic is never interrupted.
            let message = panic_message_of(|| unsafe { preemptible(|| panic!("inside")) });
            let before = turns.load(SeqCst);
            burn(Duration::from_millis(10));
            assert_eq!((message.as_str(), turns.load(SeqCst)), ("inside", before));
        });
    });
}

#[test]
fn system_calls_after_a_region_are_not_interrupted() {
    on_one_worker(|| {
        beside_a_rival(|_| {
            let pause = libc::timespec {
                tv_sec: 0,
                tv_nsec: 20_000,
            };
            for round in 0..500 {
                // SAFETY: reading the clock is async-signal-safe, and `pause` is valid.
                unsafe {
                    preemptible(|| burn(Duration::from_micros(round % 150)));
                    assert_eq!(libc::nanosleep(&pause, ptr::null_mut()), 0);
                }
            }
        });
    });
}

#[test]
fn a_preempted_thread_stays_on_its_worker_where_threads_migrate() {
    let builder = Runtime::builder().workers(2).time_slice(SHORTEST_SLICE);
    // SAFETY: the threads hold nothing of a kernel thread across a runtime call.
    let runtime = unsafe { builder.migrate_threads() }.build();
    // SAFETY: `gettid` and reading the clock are async-signal-safe.
    let stays = |millis: u64| unsafe {
        preemptible(|| {
            let home = libc::gettid();
            burn(Duration::from_millis(millis));
            assert_eq!(black_box(libc::gettid()), home);
        })
    };
    on_runtime("migration", runtime, |runtime| {
        runtime.run(|| scope(|s| (1..8).for_each(|index| _ = s.spawn(move || stays(5 * index)))));
    });
}

#[test]
fn the_hosts_own_sigurg_handler_sees_only_its_own_signals() {
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn count(_signal: i32) {
        SEEN.fetch_add(1, SeqCst);
    }
    if greenfork_tests::is_emulated() {
        return println!("not run: qemu-user cannot deliver the highest real-time signals");
    }
    in_child_process(|| {
        // The handler comes after the runtime has taken the signal, which is the harder order.
        on_one_worker(|| take_turns(spin));
        set_handler(libc::SIGURG, count, libc::SA_ONSTACK);
        on_one_worker(|| take_turns(spin));
        // SAFETY: the signal has a handler.
        unsafe { libc::raise(libc::SIGURG) };
        assert_eq!(SEEN.load(SeqCst), 1);
    });
}

#[test]
fn the_hosts_handlers_are_not_switched_out() {
    static INSIDE: AtomicBool = AtomicBool::new(false);
    extern "C" fn linger(_signal: i32) {
        INSIDE.store(true, SeqCst);
        burn(Duration::from_millis(10));
        INSIDE.store(false, SeqCst);
    }
    in_child_process(|| {
        for flags in [0, libc::SA_ONSTACK | libc::SA_NODEFER] {
            set_handler(libc::SIGUSR1, linger, flags);
            on_one_worker(|| {
                scope(|s| {
                    // SAFETY: `raise` and the handler are async-signal-safe.
                    let raiser = s.spawn(|| unsafe { preemptible(|| libc::raise(libc::SIGUSR1)) });
                    while !raiser.is_finished() {
                        assert!(!INSIDE.load(SeqCst));
                        greenfork::yield_now();
                    }
                });
            });
        }
    });
}

#[test]
fn a_host_that_blocks_every_signal_is_still_preempted() {
    // SAFETY: the set is plain data. The workers inherit this test thread's mask.
    unsafe {
        let mut all: libc::sigset_t = mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, ptr::null_mut());
    }
    on_one_worker(|| take_turns(spin));
}

#[test]
fn a_thread_that_is_passed_between_busy_workers_gets_its_turn() {
    let builder = Runtime::builder().workers(2).time_slice(SHORTEST_SLICE);
    // SAFETY: the threads hold nothing of a kernel thread across a runtime call.
    let runtime = unsafe { builder.migrate_threads() }.build();
    let turn = AtomicUsize::new(0);
    let play = |player: usize| {
        for round in 0..10 {
            while turn.load(SeqCst) != 3 * round + player {
                greenfork::checkpoint();
            }
            turn.fetch_add(1, SeqCst);
        }
    };
    on_runtime("migration", runtime, |runtime| {
        runtime.run(|| scope(|s| (0..3).for_each(|player| _ = s.spawn(move || play(player)))));
    });
}
