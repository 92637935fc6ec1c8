//! From addresses to functions and lines.
//!
//! The `backtrace` crate keeps what it has parsed behind a lock for the whole process. A process that was
//! forked while that was held must do without it.
//!
//! That crate lists the loaded objects only once, perhaps for another user. So it knows no later library,
//! and takes one for whatever was unloaded from its place. For those, the loader has the exported names.

use std::collections::HashMap;
use std::ffi::CStr;
use std::sync::{Arc, mpsc};
use std::{mem, ptr};

use super::frame::Symbol;
use super::guard::{Guard, LOADER};
use super::loader;
use crate::sys::{lock::Mutex, process_fork::PerProcess, thread::KernelThread};

/// A program waits in few places, so remembering these spares most later dumps the parsing.
const MOST_REMEMBERED: usize = 1024;

static NAMES: PerProcess<Mutex<Names>> = PerProcess::new(Mutex::default);
static PARSER: Guard = Guard::new();

#[derive(Default)]
struct Names {
    known: HashMap<usize, Arc<[Symbol]>>,
    has_parsed: bool,
}

/// The functions that the instruction at `address` is in, from the innermost that was inlined. The
/// address is from when the count of [`unloads`](loader::unloads) was as given.
pub(crate) fn resolve(address: usize, unloads: u64) -> Arc<[Symbol]> {
    let mut is_program = true;
    let is_listed_rightly = loader::find_map(|object| {
        let has = |address| object.segment_around(address).is_some();
        let is_permanent = mem::take(&mut is_program) || has((&raw const PARSER).addr());
        has(address).then_some(is_permanent || object.unloads == 0)
    });
    let parsed = match is_listed_rightly {
        None => return Arc::default(),
        Some(true) => Some(look_up(address)).filter(|symbols| !symbols.is_empty()),
        Some(false) => None,
    };
    parsed.unwrap_or_else(|| exported(address, unloads).into_iter().collect())
}

/// The exported function around `address`, unless there have been more `unloads`.
fn exported(address: usize, unloads: u64) -> Option<Symbol> {
    // SAFETY: `Dl_info` is plain data, which the call fills in. The address is not read.
    let name = unsafe {
        let mut info: libc::Dl_info = mem::zeroed();
        libc::dladdr(ptr::without_provenance(address), &mut info);
        info.dli_sname
    };
    loader::find_map(|object| {
        (!name.is_null() && object.unloads == unloads).then(|| {
            // SAFETY: it is a C string in a library. None has been unloaded, nor is during this visit.
            let name = backtrace::SymbolName::new(unsafe { CStr::from_ptr(name) }.to_bytes());
            Symbol {
                function: Some(format!("{name:#}")),
                line: None,
            }
        })
    })
}

fn look_up(address: usize) -> Arc<[Symbol]> {
    let mut names = NAMES.lock();
    if let Some(symbols) = names.known.get(&address) {
        return symbols.clone();
    }
    let (found, symbols) = mpsc::channel();
    let is_first = !names.has_parsed;
    let look = move || {
        // Any first call of the crate lists the loaded objects, and this one does little else.
        if is_first {
            LOADER.enter(backtrace::clear_symbol_cache);
        }
        parse(address, &found);
    };
    let has_looked = PARSER.enter(|| {
        // Parsing takes more stack than a green thread may have.
        let parser = KernelThread::spawn("greenfork-names".to_owned(), look);
        parser.is_ok_and(|parser| parser.join().is_ok())
    });
    let symbols: Arc<[Symbol]> = symbols.try_iter().collect();
    if names.known.len() == MOST_REMEMBERED {
        names.known.clear();
    }
    if has_looked == Some(true) {
        names.has_parsed = true;
        names.known.insert(address, symbols.clone());
    }
    symbols
}

fn parse(address: usize, found: &mpsc::Sender<Symbol>) {
    // It expects a return address, and looks at the byte before.
    let after = ptr::without_provenance_mut(address.wrapping_add(1));
    backtrace::resolve(after, |symbol| {
        let file = symbol.filename().map(|file| file.display().to_string());
        let _ = found.send(Symbol {
            function: symbol.name().map(|name| format!("{name:#}")),
            line: file.zip(symbol.lineno()),
        });
    });
}

/// Frees the debug information that [`resolve`] has parsed, which may be many megabytes, unless another
/// thread is at it.
pub(crate) fn forget_symbols() {
    if let Some(mut names) = NAMES.existing().and_then(Mutex::try_lock)
        && mem::take(&mut names.has_parsed)
    {
        PARSER.enter(backtrace::clear_symbol_cache);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::subprocess;

    #[test]
    fn forgetting_does_not_wait_for_a_parse() {
        let _parsing = NAMES.lock();
        forget_symbols();
    }

    #[test]
    fn a_child_that_was_forked_in_mid_use_does_without_names() {
        subprocess::expect_success(&[], || {
            let address = (forget_symbols as *const ()).addr();
            let mut status = -1;
            PARSER.enter(|| {
                // SAFETY: the only other thread is asleep in the harness, and `status` is live.
                unsafe {
                    match libc::fork() {
                        0 => {
                            libc::alarm(60);
                            libc::_exit(resolve(address, 0).len() as i32)
                        }
                        child => libc::waitpid(child, &mut status, 0),
                    };
                }
            });
            assert_eq!(status, 0);
            assert!(!resolve(address, 0).is_empty());
        });
    }
}
