//! The names in a dump, while libraries come and go.

#![cfg(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_env = "gnu",
    not(greenfork_portable)
))]

use std::ffi::CString;
use std::process::Command;
use std::{fs, mem};

use greenfork::{Dump, Runtime, ThreadState, thread};
use greenfork_tests::*;

/// Builds and loads a library with the function `name`, has a thread wait in that for `inspect`, and
/// unloads it.
fn with_thread_in(name: &str, rt: &Runtime, inspect: impl FnOnce(Dump)) {
    extern "C" fn wait() {
        thread::park();
    }
    let stem = format!(
        "{}/{name}-{}",
        env!("CARGO_TARGET_TMPDIR"),
        std::process::id()
    );
    let (source, path) = (format!("{stem}.c"), format!("{stem}.so"));
    fs::write(
        &source,
        format!("void {name}(void (*call)(void)) {{ call(); }}"),
    )
    .unwrap();
    let arguments = ["-shared", "-fPIC", "-o", &path, &source];
    assert!(
        Command::new("cc")
            .args(arguments)
            .status()
            .unwrap()
            .success()
    );
    let [c_path, c_name] = [&*path, name].map(|text| CString::new(text).unwrap());
    // SAFETY: both are C strings, and the function has this signature.
    let (library, function) = unsafe {
        let library = libc::dlopen(c_path.as_ptr(), libc::RTLD_NOW);
        let function: Option<extern "C" fn(extern "C" fn())> =
            mem::transmute(libc::dlsym(library, c_name.as_ptr()));
        (library, function.unwrap())
    };
    let waiter = rt.spawn(move || function(wait));
    spin_until(|| rt.dump().threads()[0].state() == ThreadState::Waiting);
    spin_until(process::other_threads_are_asleep);
    inspect(rt.dump());
    waiter.thread().unpark();
    waiter.join().unwrap();
    // SAFETY: no thread is in the library.
    unsafe { libc::dlclose(library) };
    [source, path].iter().try_for_each(fs::remove_file).unwrap();
}

#[test]
fn a_library_is_never_taken_for_another_that_had_its_place() {
    // The C compiler is the host's.
    if is_emulated() {
        return;
    }
    in_child_process(|| {
        let (rt, mut earlier) = (Runtime::sequential().unwrap(), None);
        with_thread_in("in_alpha", &rt, |dump| {
            assert!(dump.to_string().contains("in_alpha"), "{dump}");
            earlier = Some(dump);
        });
        with_thread_in("in_omega", &rt, |dump| {
            let (text, earlier) = (dump.to_string(), earlier.unwrap().to_string());
            assert!(
                text.contains("in_omega") && !text.contains("in_alpha"),
                "{text}"
            );
            assert!(!earlier.contains("in_omega"), "{earlier}");
        });
    });
}
