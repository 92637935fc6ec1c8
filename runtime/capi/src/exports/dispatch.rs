//! Sending a standard call to green threads or to the system, as the [`mode`](crate::mode) says.
//!
//! The system cancels a thread by unwinding it, so a dispatcher has nothing to drop, and is no more
//! than a jump.

use crate::mode;
use crate::state::set_inside;

/// Whether the standard calls go to the system.
#[inline(always)]
pub(super) fn is_systems() -> bool {
    /// The first such call may come from a green thread that `greenfork.h` has made.
    #[cold]
    #[inline(never)]
    #[unsafe(link_section = "greenfork_text")]
    extern "C" fn decide() -> bool {
        let was_inside = set_inside(true);
        let is_systems = mode::decide();
        set_inside(was_inside);
        is_systems
    }
    match mode::decision() {
        Some(is_systems) => is_systems,
        None => decide(),
    }
}

/// Defines `gf_std_<name>`. It goes to the system's `name` if the mode says so, or if there is a
/// [`Way`] after `unless`, and otherwise gives the value of its body.
macro_rules! dispatch {
    ($($name:ident($($parameter:ident: $type:ty),*) -> $value:ty $(, unless $in_system:expr)? => $green:expr;)*) => {$(
        #[unsafe(export_name = concat!("gf_std_", stringify!($name)))]
        #[unsafe(link_section = "greenfork_text")]
        extern "C-unwind" fn $name($($parameter: <$type as Parameter>::Raw),*) -> $value {
            #[allow(improper_ctypes, reason = "they are only passed on")]
            unsafe extern "C-unwind" {
                #[link_name = stringify!($name)]
                fn system($($parameter: <$type as Parameter>::Raw),*) -> $value;
            }
            let way: Option<$crate::exports::dispatch::Way> = match $crate::exports::dispatch::is_systems() {
                true => Some($crate::exports::dispatch::Way::Directly),
                false => None$(.or($in_system))?,
            };
            if let Some(way) = way {
                // SAFETY: the arguments are the program's, for this very function.
                return way.call(|| unsafe { system($($parameter),*) });
            }
            $green
        }
    )*};
}
pub(super) use dispatch;

/// As [`dispatch`], for calls whose green bodies are served as those of `greenfork.h` are.
macro_rules! standard {
    ($convention:ident, $entry:ident: $($name:ident($($parameter:ident: $type:ty),*) = $body:expr $(, unless $in_system:expr)?;)*) => {
        dispatch! {$(
            $name($($parameter: $type),*) -> c_int $(, unless $in_system)? => {
                #[inline(never)]
                #[unsafe(link_section = "greenfork_text")]
                extern "C" fn green($($parameter: <$type as Parameter>::Raw),*) -> c_int {
                    serve!($convention, $entry, $body, $($parameter: $type),*)
                }
                green($($parameter),*)
            };
        )*}
    };
}
pub(super) use standard;

/// How a call goes to the system.
#[derive(Clone, Copy)]
pub(super) enum Way {
    /// The caller has no worker, or the call does not block.
    Directly,
    /// The caller's worker goes on elsewhere.
    WithoutWorker,
}

impl Way {
    #[inline(always)]
    pub(super) fn when(self, condition: bool) -> Option<Self> {
        condition.then_some(self)
    }

    #[inline(always)]
    pub(super) fn call<R>(self, call: impl FnOnce() -> R) -> R {
        match self {
            Self::Directly => call(),
            Self::WithoutWorker => crate::thread::interrupt::without_worker(call),
        }
    }
}
