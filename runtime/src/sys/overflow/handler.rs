//! The `SIGSEGV` and `SIGBUS` handler.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, mem, ptr};

use libc::{c_int, c_void, siginfo_t};
use once_cell::race::OnceBox;

use super::Probe;
use super::earlier::Handler;
use crate::sys::{lock::Mutex, process_fork::PerProcess};

/// What to do with one of the two signals.
struct Chain {
    probe: Probe,
    previous: libc::sigaction,
    /// Whether a previous handler that asked to run only once has done so.
    is_spent: AtomicBool,
}

fn chain_for(signal: c_int) -> &'static OnceBox<Chain> {
    static CHAINS: [OnceBox<Chain>; 2] = [const { OnceBox::new() }; 2];
    &CHAINS[usize::from(signal == libc::SIGBUS)]
}

/// Shows every memory fault to `probe`. If it claims one, its report goes to standard error and the
/// process aborts; any other takes the course that it would have taken without us.
///
/// Only the first call has any effect.
pub(crate) fn install(probe: Probe) {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    static INSTALLING: PerProcess<Mutex<()>> = PerProcess::new(Mutex::default);
    let _installing = INSTALLING.lock();
    if IS_INSTALLED.load(Ordering::Relaxed) {
        return;
    }
    for signal in [libc::SIGSEGV, libc::SIGBUS] {
        // The child of a `fork` that came in mid-call keeps the chain, so ours never leads to itself.
        let chain = chain_for(signal).get_or_init(|| {
            Box::new(Chain {
                probe,
                previous: action_for(signal),
                is_spent: AtomicBool::new(false),
            })
        });
        // Keeping the mask and flags has the kernel set things up as the previous handler expects.
        let mut action = chain.previous;
        action.sa_sigaction = on_fault as *const () as usize;
        action.sa_flags |= libc::SA_SIGINFO | libc::SA_ONSTACK;
        action.sa_flags &= !libc::SA_RESETHAND;
        // SAFETY: `on_fault` is async-signal-safe and has the signature `SA_SIGINFO` calls for.
        unsafe { libc::sigaction(signal, &action, ptr::null_mut()) };
    }
    IS_INSTALLED.store(true, Ordering::Release);
}

fn action_for(signal: c_int) -> libc::sigaction {
    // SAFETY: `sigaction` is plain data, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action
    }
}

/// # Safety
///
/// The arguments must be those that the kernel passed to a handler.
unsafe extern "C-unwind" fn on_fault(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let Some(chain) = chain_for(signal).get() else {
        return restore_default(signal);
    };
    // SAFETY: `info` is valid while the handler runs.
    let details = unsafe { &*info };
    // The codes for `kill` and its kin are at most 0 on Linux, and above 0x10000 on the BSDs.
    let is_fault = (1..0x10000).contains(&details.si_code);
    if is_fault {
        // SAFETY: the details of a fault include its address.
        abort_if_claimed(chain.probe, unsafe { details.si_addr() }.addr());
    }

    let flags = chain.previous.sa_flags;
    let is_spent = flags & libc::SA_RESETHAND != 0 && chain.is_spent.swap(true, Ordering::Relaxed);
    match if is_spent {
        libc::SIG_DFL
    } else {
        chain.previous.sa_sigaction
    } {
        libc::SIG_IGN if !is_fault => {}
        libc::SIG_DFL | libc::SIG_IGN => {
            // A fault happens again on return, so the core dump shows the true culprit.
            restore_default(signal);
            if !is_fault {
                // SAFETY: `raise` is async-signal-safe.
                unsafe { libc::raise(signal) };
            }
        }
        function => {
            let handler = Handler {
                signal,
                function,
                flags,
            };
            #[cfg(all(
                target_os = "linux",
                any(target_arch = "x86_64", target_arch = "aarch64")
            ))]
            if flags & libc::SA_ONSTACK == 0 {
                // SAFETY: the arguments are the kernel's.
                return unsafe { super::detour::on_interrupted_stack(info, context, handler) };
            }
            // SAFETY: as above.
            unsafe { handler.call(info, context) }
        }
    }
}

fn restore_default(signal: c_int) {
    // SAFETY: `signal` is async-signal-safe, and the default action runs none of our code.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Out of line, so that the buffer is off the small alternate stack before another handler runs.
#[inline(never)]
fn abort_if_claimed(probe: Probe, fault_address: usize) {
    let mut report = Report {
        bytes: [0; Report::CAPACITY],
        len: 0,
    };
    if probe(fault_address, &mut report) {
        report.print();
        std::process::abort();
    }
}

/// Text gathered without allocating. What does not fit is left out.
struct Report {
    bytes: [u8; Self::CAPACITY],
    len: usize,
}

impl Report {
    const CAPACITY: usize = 512;

    /// Writes to standard error, ending the line if need be, without the lock that `std` takes.
    fn print(&self) {
        let text = &self.bytes[..self.len];
        let ending: &[u8] = if text.ends_with(b"\n") { b"" } else { b"\n" };
        for part in [text, ending] {
            // SAFETY: `part` is readable for its length, and `write` is async-signal-safe.
            unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
        }
    }
}

impl fmt::Write for Report {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = &mut self.bytes[self.len..];
        let count = text.floor_char_boundary(room.len());
        room[..count].copy_from_slice(&text.as_bytes()[..count]);
        self.len += count;
        Ok(())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Output;

    use super::*;
    use crate::sys::memory::{Mapping, page_size};
    use crate::sys::subprocess;

    type InfoHandler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);
    type PlainHandler = unsafe extern "C" fn(c_int);

    fn fault() {
        let mapping = Mapping::new(page_size()).unwrap();
        // SAFETY: nothing else uses the page, and the write is meant to end the process.
        unsafe {
            mapping.forbid(mapping.range()).unwrap();
            ptr::with_exposed_provenance_mut::<u8>(mapping.range().start).write_volatile(1);
        }
    }

    fn send() {
        // SAFETY: raising a signal touches no memory.
        unsafe { libc::raise(libc::SIGSEGV) };
    }

    /// Runs `trigger` with a probe that claims nothing installed over `handler`.
    fn unclaimed(handler: usize, flags: c_int, trigger: fn()) -> Output {
        subprocess::run(&[], || {
            // SAFETY: `sigaction` is plain data, and each test's flags suit its handler.
            unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                action.sa_sigaction = handler;
                action.sa_flags = flags;
                libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut());
            }
            install(|_, _| false);
            trigger();
        })
    }

    #[test]
    fn a_claimed_fault_aborts_with_as_much_of_the_report_as_fits() {
        let output = subprocess::run(&[], || {
            install(|_, report| write!(report, "claimed{:é<999}", "").is_ok());
            fault();
        });
        assert_eq!(output.status.signal(), Some(libc::SIGABRT));
        assert!(
            String::from_utf8(output.stderr)
                .unwrap()
                .starts_with("claimedéé")
        );
    }

    #[test]
    fn other_faults_reach_the_previous_handler() {
        extern "C" fn exit(_: c_int, info: *mut siginfo_t, _: *mut c_void) {
            // SAFETY: `info` is the kernel's, and `_exit` is async-signal-safe.
            unsafe { libc::_exit((*info).si_signo) }
        }
        let output = unclaimed(exit as InfoHandler as usize, libc::SA_SIGINFO, fault);
        assert_eq!(output.status.code(), Some(libc::SIGSEGV));
    }

    #[test]
    fn a_one_shot_handler_runs_once() {
        extern "C" fn note(_: c_int) {
            // SAFETY: the byte is readable, and `write` is async-signal-safe.
            unsafe { libc::write(libc::STDERR_FILENO, c"!".as_ptr().cast(), 1) };
        }
        let output = unclaimed(note as PlainHandler as usize, libc::SA_RESETHAND, fault);
        assert_eq!(output.status.signal(), Some(libc::SIGSEGV));
        assert_eq!(
            output.stderr.iter().filter(|&&byte| byte == b'!').count(),
            1
        );
    }

    #[test]
    fn a_sent_signal_still_kills_by_default() {
        assert_eq!(
            unclaimed(libc::SIG_DFL, 0, send).status.signal(),
            Some(libc::SIGSEGV)
        );
    }

    #[test]
    fn a_sent_signal_can_still_be_ignored() {
        assert!(unclaimed(libc::SIG_IGN, 0, send).status.success());
    }

    #[test]
    fn a_fault_cannot_be_ignored() {
        assert_eq!(
            unclaimed(libc::SIG_IGN, 0, fault).status.signal(),
            Some(libc::SIGSEGV)
        );
    }
}
