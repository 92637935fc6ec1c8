//! A host that knows nothing of greenfork, and unloads a plug-in that has used it.

#![cfg(target_os = "linux")]

use std::ffi::{CStr, CString, c_int, c_void};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use std::{mem, ptr, thread};

use greenfork_tests::{in_child_process, spin_until};

static COUNT: AtomicUsize = AtomicUsize::new(0);

/// Cargo builds no `cdylib` for a test, so this builds it and reads its path from cargo's messages.
static PLUGIN_PATH: LazyLock<CString> = LazyLock::new(|| {
    let output = Command::new(env!("CARGO"))
        .args(["build", "--message-format=json-render-diagnostics"])
        .args([
            "--target-dir",
            concat!(env!("CARGO_TARGET_TMPDIR"), "/plugin"),
        ])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success());
    let artifact = serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter::<serde_json::Value>()
        .map(Result::unwrap)
        .find(|message| message["target"]["name"] == "greenfork_plugin")
        .unwrap();
    CString::new(artifact["filenames"][0].as_str().unwrap()).unwrap()
});

/// Builds the plug-in first, so that the build does not count towards the child's timeout.
fn run_in_host_process(body: impl FnOnce()) {
    LazyLock::force(&PLUGIN_PATH);
    in_child_process(body);
}

fn open(flags: c_int) -> *mut c_void {
    // SAFETY: the path is a C string, and loading the plug-in runs none of its code.
    unsafe { libc::dlopen(PLUGIN_PATH.as_ptr(), libc::RTLD_NOW | flags) }
}

/// Loads the plug-in, calls `name`, and unloads it, on the calling thread.
fn visit_here(name: &CStr) {
    let library = open(0);
    assert!(!library.is_null());
    // SAFETY: each of the plug-in's functions has this signature, and the handle is closed once.
    unsafe {
        let function: Option<extern "C" fn(&'static AtomicUsize)> =
            mem::transmute(libc::dlsym(library, name.as_ptr()));
        function.unwrap()(&COUNT);
        assert_eq!(libc::dlclose(library), 0);
    }
}

/// As [`visit_here`], on a thread that then runs its thread-local destructors. glibc unloads no
/// library while some of those are due, so it is closed once more afterwards.
fn visit(name: &'static CStr) {
    thread::spawn(|| visit_here(name)).join().unwrap();
    visit_here(c"do_nothing");
}

/// Handles faults on a page of the host's own, as a virtual machine does.
fn guard_page() -> impl Fn() {
    static PAGE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    extern "C" fn mend(_: c_int) {
        // SAFETY: the page has no other use.
        unsafe { libc::mprotect(PAGE.load(Relaxed), 1, libc::PROT_WRITE) };
    }
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new mapping disturbs nothing, and the handler is async-signal-safe.
    unsafe {
        PAGE.store(libc::mmap(ptr::null_mut(), 1, 0, flags, -1, 0), Relaxed);
        libc::signal(libc::SIGSEGV, mend as *const () as usize);
    }
    // SAFETY: the page has no other use, and the handler makes it writable.
    || unsafe {
        assert_eq!(libc::mprotect(PAGE.load(Relaxed), 1, libc::PROT_NONE), 0);
        PAGE.load(Relaxed).cast::<u8>().write_volatile(1);
    }
}

#[test]
fn the_hosts_fault_handler_works_after_each_unload_and_reload() {
    run_in_host_process(|| {
        let fault = guard_page();
        for round in 1..=3 {
            visit(c"count_once");
            fault();
            assert_eq!(COUNT.load(Relaxed), round);
        }
    });
}

#[test]
fn the_preemption_signal_is_harmless_after_an_unload() {
    run_in_host_process(|| {
        visit(c"count_preemptibly");
        // SAFETY: raising a signal touches no memory.
        assert_eq!(unsafe { libc::raise(libc::SIGURG) }, 0);
    });
}

#[test]
fn the_host_can_fork_after_an_unload() {
    run_in_host_process(|| {
        visit(c"count_once");
        let mut status = -1;
        // SAFETY: the child only exits, and `status` is valid for the write.
        unsafe {
            match libc::fork() {
                0 => libc::_exit(0),
                child => libc::waitpid(child, &mut status, 0),
            };
        }
        assert_eq!(status, 0);
    });
}

#[test]
fn threads_that_the_plugin_left_running_go_on_after_an_unload() {
    run_in_host_process(|| {
        visit(c"keep_counting");
        let before = COUNT.load(Relaxed);
        spin_until(|| COUNT.load(Relaxed) > before + 10);
    });
}

#[test]
fn a_plugin_stays_loaded_only_once_it_has_started_a_runtime() {
    run_in_host_process(|| {
        visit(c"do_nothing");
        assert!(open(libc::RTLD_NOLOAD).is_null());
        visit(c"count_once");
        assert!(!open(libc::RTLD_NOLOAD).is_null());
    });
}
