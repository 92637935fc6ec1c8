//! The tables of `<ctype.h>`, which libc reaches through thread-locals.

use std::ffi::c_void;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

unsafe extern "C" {
    fn __ctype_b_loc() -> *mut c_void;
    fn __ctype_tolower_loc() -> *mut c_void;
    fn __ctype_toupper_loc() -> *mut c_void;
}

/// Where the first kernel thread has the tables of `<ctype.h>`, once green threads share kernel threads.
/// Compilers keep these addresses, which must outlast any carrier.
static TABLES: [AtomicPtr<c_void>; 3] = [const { AtomicPtr::new(std::ptr::null_mut()) }; _];

macro_rules! tables {
    ($($index:literal: $ours:ident = $system:ident;)*) => {
        $(
            #[unsafe(no_mangle)]
            #[unsafe(link_section = "greenfork_text")]
            extern "C" fn $ours() -> *mut c_void {
                let shared = TABLES[$index].load(Relaxed);
                // SAFETY: it has no preconditions.
                if shared.is_null() { unsafe { $system() } } else { shared }
            }
        )*

        /// Called by `main` on the first kernel thread.
        pub(crate) fn share_tables() {
            // SAFETY: they have no preconditions.
            $(TABLES[$index].store(unsafe { $system() }, Relaxed);)*
        }
    };
}

tables! {
    0: gf_ctype_classes = __ctype_b_loc;
    1: gf_ctype_lower = __ctype_tolower_loc;
    2: gf_ctype_upper = __ctype_toupper_loc;
}
