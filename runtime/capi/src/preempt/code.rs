//! Telling the program's own code from everybody else's.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;

use crate::base::objects;

/// How far up the stack to look for a library that has called the program back.
const MOST_FRAMES: u32 = 64;
/// The entry point of an executable is no longer than this.
const ENTRY_LENGTH: usize = 64;

#[derive(Default)]
struct CodeMap {
    /// The code of the executable, unless libc or an allocator is part of it.
    program: Option<Range<usize>>,
    /// It counts as the program's on x86-64, where it holds no lock and no address of a thread-local.
    maths: Range<usize>,
    entry: Range<usize>,
    is_under_valgrind: bool,
}

static CODE_MAP: OnceLock<CodeMap> = OnceLock::new();

unsafe extern "C" {
    // The linker defines these two for any section whose name is an identifier.
    static __start_greenfork_text: u8;
    static __stop_greenfork_text: u8;

    #[allow(improper_ctypes, reason = "the unwinder only passes `walk` on")]
    fn _Unwind_Backtrace(
        visit: unsafe extern "C" fn(*mut c_void, &mut Walk) -> c_int,
        walk: &mut Walk,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
}

fn boundary() -> Range<usize> {
    (&raw const __start_greenfork_text).addr()..(&raw const __stop_greenfork_text).addr()
}

/// Finds where the program's code is, once, before any signal handler needs to know.
pub(crate) fn map_code() {
    CODE_MAP.get_or_init(|| {
        let mut map = CodeMap::default();
        objects::for_each(|object| {
            map.is_under_valgrind |= object.name.starts_with("vgpreload");
            if object.is_executable {
                map.program = Some(object.code());
            } else if cfg!(target_arch = "x86_64") && object.name.starts_with("libm.so") {
                map.maths = object.code();
            }
        });
        // SAFETY: it has no preconditions.
        let entry = unsafe { libc::getauxval(libc::AT_ENTRY) as usize };
        map.entry = entry..entry + ENTRY_LENGTH;
        // An executable that merely takes the address of one of these may have a stub for it.
        let allocator = [
            libc::malloc as *const (),
            libc::calloc as *const (),
            libc::realloc as *const (),
        ];
        map.program.take_if(|code| {
            allocator
                .iter()
                .all(|function| code.contains(&function.addr()))
        });
        map
    });
    // The unwinder sets itself up on first use, which must not be in a handler.
    is_called_back(Start::At(0));
}

/// Whether the program's code can be told from that of libc.
pub(super) fn is_known() -> bool {
    CODE_MAP.get().is_some_and(|map| map.program.is_some())
}

fn is_programs(address: usize) -> bool {
    CODE_MAP.get().is_some_and(|map| {
        let is_in = |code: &Range<usize>| code.contains(&address);
        map.program.as_ref().is_some_and(is_in) || is_in(&map.maths)
    })
}

/// Valgrind restores the thread pointer when a handler returns, which the kernel does not.
pub(super) fn can_move_between_kernel_threads() -> bool {
    CODE_MAP.get().is_some_and(|map| !map.is_under_valgrind)
}

/// Where a signal has found a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// In its own code, where it can be switched out.
    Program,
    /// In its own code, under a library that may hold a lock. That includes other signals' handlers,
    /// which return to libc. Or on its way into the runtime, or out.
    Guarded,
    Library,
}

pub(super) fn place_of(counter: usize) -> Place {
    match counter {
        _ if boundary().contains(&counter) => Place::Guarded,
        _ if !is_programs(counter) => Place::Library,
        _ if is_called_back(Start::At(counter)) => Place::Guarded,
        _ => Place::Program,
    }
}

/// Whether the library was called by the program's own code, and not from a handler or a callback.
pub(crate) fn is_entered_by_program() -> bool {
    !is_called_back(Start::BeforeBoundary)
}

/// The frames that a walk skips, which are the library's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    /// Those before the one at this address.
    At(usize),
    /// Those up to the end of the boundary.
    BeforeBoundary,
    InBoundary,
    Reached,
}

struct Walk {
    start: Start,
    frames: u32,
    has_met_library: bool,
    is_called_back: bool,
}

/// With no unwind tables to go by, the answer is no.
fn is_called_back(start: Start) -> bool {
    let mut walk = Walk {
        start,
        frames: 0,
        has_met_library: false,
        is_called_back: false,
    };
    // SAFETY: the unwinder passes `walk` on. It is not itself what was interrupted.
    unsafe { _Unwind_Backtrace(visit, &mut walk) };
    walk.is_called_back
}

/// # Safety
/// `frame` is from the unwinder.
unsafe extern "C" fn visit(frame: *mut c_void, walk: &mut Walk) -> c_int {
    const GO_ON: c_int = 0;
    const STOP: c_int = 4;
    // SAFETY: the caller's promise.
    let address = unsafe { _Unwind_GetIP(frame) };
    let is_boundary = boundary().contains(&address);
    walk.start = match walk.start {
        Start::At(counter) if address == counter => Start::Reached,
        Start::BeforeBoundary if is_boundary => Start::InBoundary,
        Start::InBoundary if !is_boundary => Start::Reached,
        unchanged => unchanged,
    };
    if walk.start != Start::Reached {
        return GO_ON;
    }
    walk.frames += 1;
    let is_entry = CODE_MAP
        .get()
        .is_some_and(|map| map.entry.contains(&address));
    // libc is always under `main`, but nothing of the program's is, except the entry point.
    if is_entry || walk.frames > MOST_FRAMES {
        return STOP;
    }
    if is_boundary || is_programs(address) {
        walk.is_called_back = walk.has_met_library;
    } else {
        walk.has_met_library = true;
    }
    if is_boundary || walk.is_called_back {
        STOP
    } else {
        GO_ON
    }
}
