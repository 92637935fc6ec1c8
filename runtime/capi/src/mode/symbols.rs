//! What an imported symbol says about a program.
//!
//! `greenfork/pthread.h` renames every call that green threads serve. So one that is still imported
//! under its own name is either not served, or made by code that was built without the header.

use std::sync::LazyLock;

/// All but `Unlisted`, `Unserved`, `SignalMask` and `Misread` make up the allowlist of the standard calls.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Stateless,
    /// If the platform defines it, it may use any state of a kernel thread.
    Unlisted,
    /// It may keep the address of `errno` across a call.
    Errno,
    /// It calls the program back with a lock that belongs to the kernel thread.
    LockedCallback,
    /// It needs the system's threads, but leaves those of `greenfork.h` green.
    Unserved,
    /// As `Unserved`, and `main` may wait for signals.
    SignalMask,
    /// As `Unserved`, and it takes a thread or a lock.
    Misread,
    /// It is one of ours that takes or gives a thread, and has no counterpart in the system.
    NativeHandle,
    Handler,
    /// From a handler, it would leave the runtime in mid-operation.
    Jump,
    LandingPad,
    /// It starts a process, whose parent is the calling kernel thread.
    ChildProcess,
}

const MEANINGS: [(Meaning, &str); 12] = [
    (Meaning::Stateless, include_str!("allowlist.txt")),
    (
        Meaning::Unlisted,
        "pthread_getspecific tss_get _ZNSt6locale6globalERKS_",
    ),
    (Meaning::Errno, "errno_location"),
    (Meaning::LockedCallback, "fopencookie"),
    (
        Meaning::Unserved,
        "clock_gettime clock_nanosleep getrusage shm_open shmat std::thread \
         _ZNSt13__future_base13_State_baseV211_Make_ready*",
    ),
    (
        Meaning::SignalMask,
        "pthread_sigmask sigprocmask sigblock sigsetmask sighold sigset sigwait sigwaitinfo sigtimedwait \
         sigsuspend signalfd sigaltstack",
    ),
    (
        Meaning::Misread,
        "pthread_* sem_* thrd_* mtx_* cnd_* tss_* call_once std::condition_variable",
    ),
    (
        Meaning::NativeHandle,
        "gf_create gf_join gf_detach gf_self gf_wait gf_kill gf_number gf_find gf_dump",
    ),
    (Meaning::Handler, "signal sigaction bsd_signal sysv_signal"),
    (Meaning::Jump, "longjmp _longjmp siglongjmp"),
    (Meaning::LandingPad, "gxx_personality_v0 gcc_personality_v0"),
    (
        Meaning::ChildProcess,
        "fork vfork system popen posix_spawn posix_spawnp",
    ),
];

/// Whether `name` matches a word of `list`. A final `*` matches any suffix, and `+` matches `f`, `l` or none.
pub(super) fn is_in(list: &str, name: &str) -> bool {
    list.split(' ').any(|word| is_match(word, name))
}

fn is_match(word: &str, name: &str) -> bool {
    match word.as_bytes() {
        [stem @ .., b'*'] => name.as_bytes().starts_with(stem),
        [stem @ .., b'+'] => matches!(name.as_bytes().strip_prefix(stem), Some(b"" | b"f" | b"l")),
        _ => name == word,
    }
}

/// Looks up `name`, which has no version, and then its base name. The first match counts.
pub(super) fn get_meaning(name: &str) -> Meaning {
    static WORDS: LazyLock<Vec<(Meaning, &str)>> = LazyLock::new(|| {
        let mut words: Vec<(Meaning, &str)> = Vec::new();
        for (meaning, list) in MEANINGS {
            for line in list.lines().filter(|line| !line.starts_with('#')) {
                words.extend(line.split(' ').map(|word| (meaning, word)));
            }
        }
        words
    });
    let look_up = |name: &str| WORDS.iter().find(|(_, word)| is_match(word, name));
    (look_up(name).or_else(|| look_up(&get_base_name(name))))
        .map_or(Meaning::Unlisted, |entry| entry.0)
}

/// The function that `name` is an alias of, or for C++, the function or class of `std` that it belongs to.
pub(super) fn get_base_name(name: &str) -> String {
    if let Some(identifier) = get_std_identifier(name) {
        return format!("std::{identifier}");
    }
    let prefixes: [&str; 4] = ["__", "isoc99_", "isoc23_", "xpg_"];
    let suffixes: [&str; 5] = ["_chk", "_2", "_finite", "_unlocked", "64"];
    let name: &str = prefixes
        .iter()
        .fold(name, |name, prefix| name.trim_prefix(prefix));
    suffixes
        .iter()
        .fold(name, |name, suffix| name.trim_suffix(suffix))
        .to_owned()
}

/// The first identifier after `std::` in the mangled `name`, other than an implementation namespace.
fn get_std_identifier(name: &str) -> Option<&str> {
    let path: &str = name
        .strip_prefix("_Z")?
        .trim_start_matches(['N', 'K'])
        .strip_prefix("St")?;
    let path: &str = path
        .trim_prefix("7__cxx11")
        .trim_prefix("3_V2")
        .trim_prefix("8__detail");
    let (length, rest): (&str, &str) = path.split_at(path.find(|c: char| !c.is_ascii_digit())?);
    rest.get(..length.parse().ok()?)
}
