//! Speedup reports, and work and span.

mod speedup;
#[cfg(unix)]
mod work_span;
