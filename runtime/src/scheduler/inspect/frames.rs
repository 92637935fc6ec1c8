//! Printing a backtrace, with the program's own frames picked out.

use std::fmt;

use crate::sys::backtrace::{Symbol, resolve};

/// How many frames are shown from each end of a long backtrace.
const ENDS: usize = 12;

/// Whether `file` is a source of this crate.
pub(super) fn is_runtime_source(file: &str) -> bool {
    let sources = &file!()[..file!().len() - "scheduler/inspect/frames.rs".len()];
    // A site has the path that the compiler was given. Debug information puts a directory before it.
    let mut places = file.match_indices(sources);
    places.any(|(at, _)| at == 0 || file[..at].ends_with('/'))
}

/// Whether a frame is the runtime's or the standard library's.
fn is_plumbing(symbol: &Symbol) -> bool {
    const PREFIXES: [&str; 8] = [
        "greenfork::",
        "corosensei",
        "stack_init_trampoline",
        "std::",
        "core::",
        "alloc::",
        "__rust_",
        "__restore_rt",
    ];
    let by_name = |name: &str| {
        let name = name.trim_start_matches(['<', '&']);
        PREFIXES.iter().any(|prefix| name.starts_with(prefix))
    };
    // With only line tables, an inlined function's name has no path.
    let by_file = |file: &str| {
        is_runtime_source(file) || file.starts_with("/rustc/") || file.contains("/corosensei-")
    };
    symbol.function.as_deref().is_some_and(by_name)
        || symbol.line.as_ref().is_some_and(|(file, _)| by_file(file))
}

/// Writes a line for each frame, after a line break. With the flag `#`, none is left out.
pub(super) fn write_frames(
    f: &mut fmt::Formatter<'_>,
    backtrace: &[usize],
    unloads: u64,
) -> fmt::Result {
    static UNKNOWN: Symbol = Symbol {
        function: None,
        line: None,
    };
    let resolved: Vec<_> = backtrace
        .iter()
        .map(|&address| resolve(address, unloads))
        .collect();
    let mut frames: Vec<(usize, &Symbol)> = Vec::new();
    for (&address, symbols) in backtrace.iter().zip(&resolved) {
        let unknown = symbols.is_empty().then_some(&UNKNOWN);
        frames.extend(
            symbols
                .iter()
                .chain(unknown)
                .map(|symbol| (address, symbol)),
        );
    }
    // With no debug information, the program's frames may all be inlined into others.
    if !f.alternate() && !frames.iter().all(|(_, symbol)| is_plumbing(symbol)) {
        frames.retain(|(_, symbol)| !is_plumbing(symbol));
    }
    let is_cut = !f.alternate() && frames.len() > 2 * ENDS + 1;
    let middle = if is_cut {
        ENDS..frames.len() - ENDS
    } else {
        0..0
    };
    for (index, (address, symbol)) in frames.into_iter().enumerate() {
        if middle.contains(&index) {
            if index == middle.start {
                write!(f, "\n      ({} more frames)", middle.len())?;
            }
            continue;
        }
        match &symbol.function {
            Some(function) => write!(f, "\n      {function}")?,
            None => write!(f, "\n      {address:#x}")?,
        }
        if let Some((file, line)) = &symbol.line {
            write!(f, " at {file}:{line}")?;
        }
    }
    Ok(())
}
