//! Running code as this is loaded, and keeping it loaded if it is part of a shared library.
//!
//! A runtime leaves things behind that cannot be taken back: signal handlers that later ones pass
//! signals on to, and kernel threads that nobody joins.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering};

/// Has `$call` made before `main`, or as the library is loaded, and not where this stands. On a
/// platform that is not listed, it is never made.
macro_rules! at_load {
    ($call:expr) => {{
        extern "C" fn construct() {
            $call
        }
        // SAFETY: each section is a list of C functions, which may ignore their arguments.
        // The number is the first that is open to programs, so it precedes those that start threads.
        #[cfg_attr(all(unix, not(target_vendor = "apple")), unsafe(link_section = ".init_array.00101"))]
        #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs"))]
        #[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
        static CONSTRUCTOR: extern "C" fn() = construct;
        // `#[used]` would not pull it from a C archive, and keeps assembly near it from being inlined.
        std::hint::black_box(&CONSTRUCTOR);
    }};
}
pub(crate) use at_load;

/// Whether the standard library's statics are known to come and go with this code. If not, others may
/// be using them as this is loaded, and after it is unloaded.
pub(crate) fn has_own_std() -> bool {
    is_linked_with(std::panic::take_hook as *const c_void)
}

/// Makes unloading do nothing from now on.
///
/// It takes the loader's lock, so it must be called by the thread that starts a runtime, which may
/// hold that lock already, and not by one that this thread waits for.
pub(crate) fn keep_loaded() {
    static IS_KEPT: AtomicBool = AtomicBool::new(false);
    if !IS_KEPT.load(Ordering::Acquire) {
        keep_owner_of((&raw const IS_KEPT).cast());
        IS_KEPT.store(true, Ordering::Release);
    }
}

std::cfg_select! {
    windows => {
        fn keep_owner_of(address: *const c_void) {
            const PIN: u32 = 1;
            module(PIN | FROM_ADDRESS, address);
        }

        /// An imported function may have a local address, so only the program itself is sure.
        fn is_linked_with(_function: *const c_void) -> bool {
            const UNCOUNTED: u32 = 2;
            let own = module(UNCOUNTED | FROM_ADDRESS, is_linked_with as *const c_void);
            own == module(UNCOUNTED, std::ptr::null())
        }

        const FROM_ADDRESS: u32 = 4;

        /// The module around `address`, or the program for null.
        fn module(flags: u32, address: *const c_void) -> *mut c_void {
            #[link(name = "kernel32")]
            unsafe extern "system" {
                fn GetModuleHandleExW(flags: u32, name: *const c_void, module: *mut *mut c_void) -> i32;
            }
            let mut module = std::ptr::null_mut();
            // SAFETY: the name is null or flagged as an address, and the handle is valid for the write.
            unsafe { GetModuleHandleExW(flags, address, &mut module) };
            module
        }
    }
    all(unix, not(target_feature = "crt-static")) => {
        fn keep_owner_of(address: *const c_void) {
            let Some(owner) = owner_of(address) else { return };
            // The loader does not know the program by its name, and would search the disk for it.
            #[cfg(target_os = "linux")]
            {
                // SAFETY: `getauxval` has no precondition.
                let headers = unsafe { libc::getauxval(libc::AT_PHDR) };
                let program = owner_of(std::ptr::without_provenance(headers as usize));
                if program.is_some_and(|program| program.dli_fbase == owner.dli_fbase) {
                    return;
                }
            }
            let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
            type Open = unsafe extern "C" fn(*const libc::c_char, libc::c_int) -> *mut c_void;
            // SAFETY: that is the signature of `dlopen`, which is looked up so as not to be imported. The
            // name is the loader's own, and nothing is loaded. The handle is never closed.
            unsafe {
                let open = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
                std::mem::transmute::<*mut c_void, Option<Open>>(open).map(|open| open(owner.dli_fname, flags));
            }
        }

        fn is_linked_with(function: *const c_void) -> bool {
            let base = |address| owner_of(address).map(|owner| owner.dli_fbase);
            base(function) == base(is_linked_with as *const c_void)
        }

        fn owner_of(address: *const c_void) -> Option<libc::Dl_info> {
            // SAFETY: `Dl_info` is plain data, which the call fills in. The address is not read.
            unsafe {
                let mut owner: libc::Dl_info = std::mem::zeroed();
                (libc::dladdr(address, &mut owner) != 0).then_some(owner)
            }
        }
    }
    _ => {
        /// A program that is linked statically is never unloaded.
        fn keep_owner_of(_address: *const c_void) {}

        fn is_linked_with(_function: *const c_void) -> bool {
            true
        }
    }
}
