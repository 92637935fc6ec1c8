//! Running a handler on the stack that the signal interrupted, from one on the alternate stack.
//!
//! Once the stack pointer has left the alternate stack, the kernel takes all of it to be free, and
//! puts the next signal's frame on top of ours. So the part in use is copied along, and copied back
//! before the return, with signals blocked both times. The handler is given the copy of its details
//! and context. If it leaves by `longjmp`, there is nothing to undo.

use std::arch::global_asm;
use std::ops::Range;
use std::ptr;

use libc::{c_void, siginfo_t, ucontext_t};

use super::earlier::Handler;

/// What the interrupted function may be using below its stack pointer.
const RED_ZONE: usize = 128;
/// The alignment of the saved vector registers, which the copy keeps.
const ALIGNMENT: usize = 64;
const ALL_SIGNALS: u64 = u64::MAX;

/// Calls `handler` with `info` and `context`, on the stack where the kernel would have run a handler
/// without `SA_ONSTACK`. If that stack is full, the process dies of `SIGSEGV`, as it would have.
///
/// # Safety
///
/// The two are what the kernel passed to a handler that is still running on this thread.
pub(super) unsafe fn on_interrupted_stack(
    info: *mut siginfo_t,
    context: *mut c_void,
    handler: Handler,
) {
    // SAFETY: the caller's promise.
    let in_place = || unsafe { handler.call(info, context) };
    // A later handler that passes a fault on may leave the context out.
    if context.is_null() {
        return in_place();
    }
    // SAFETY: the caller's promise. The kernel's context is shorter than libc's, but has both fields.
    let (stack, registers) = unsafe {
        let context = context.cast::<ucontext_t>();
        ((*context).uc_stack, &(*context).uc_mcontext)
    };
    let alternate = stack.ss_sp.addr()..stack.ss_sp.addr() + stack.ss_size;
    let stack_pointer = stack_pointer(registers);
    let is_on_alternate = |address: usize| alternate.contains(&address);
    let has_switched = is_on_alternate(context.addr()) && !is_on_alternate(stack_pointer);
    // Or a later handler has made this same trip already, and calls from the interrupted stack.
    if !has_switched || !is_on_alternate(ptr::from_ref(&alternate).addr()) {
        return in_place();
    }
    let trip = Trip {
        info,
        context,
        handler,
        top: alternate.end,
        mask: swap_mask(ALL_SIGNALS),
    };
    let below = stack_pointer.wrapping_sub(RED_ZONE + ALIGNMENT);
    let shift = below.wrapping_sub(alternate.end) & !(ALIGNMENT - 1);
    // SAFETY: nothing uses the interrupted stack below its red zone, and signals are blocked.
    unsafe { call_shifted(&raw const trip, shift, arrive) };
    swap_mask(trip.mask);
}

#[derive(Clone, Copy)]
struct Trip {
    info: *mut siginfo_t,
    context: *mut c_void,
    handler: Handler,
    /// The end of the alternate stack.
    top: usize,
    /// The signal mask that the handler is due.
    mask: u64,
}

/// # Safety
///
/// Signals are blocked. The alternate stack is in use from `bottom` up, and as much is free `shift`
/// bytes from there.
unsafe extern "C-unwind" fn arrive(trip: *const Trip, shift: usize, bottom: usize) {
    // SAFETY: it is in the frame that is waiting for this call.
    let own = unsafe { trip.read() };
    let used = bottom..own.top;
    let copy = bottom.wrapping_add(shift)..own.top.wrapping_add(shift);
    let (info, context) = (
        moved(own.info, &used, &copy),
        moved(own.context, &used, &copy),
    );
    // SAFETY: the caller's promise, and the context is within what is in use.
    unsafe { move_frames(&used, &copy, own.context) };
    swap_mask(own.mask);
    // SAFETY: they are copies of what the kernel passed.
    unsafe { own.handler.call(info, context) };
    swap_mask(ALL_SIGNALS);
    // SAFETY: any signal that has used the alternate stack meanwhile is over.
    unsafe { move_frames(&copy, &used, context) };
}

/// Where `pointer` leads once `from` has been moved to `to`.
fn moved<T>(pointer: *mut T, from: &Range<usize>, to: &Range<usize>) -> *mut T {
    if from.contains(&pointer.addr()) {
        ptr::with_exposed_provenance_mut(pointer.addr() - from.start + to.start)
    } else {
        pointer
    }
}

/// # Safety
///
/// `from` holds `context`, and `to` is as long, apart from it, and free.
#[cfg_attr(target_arch = "aarch64", allow(unused_variables))]
unsafe fn move_frames(from: &Range<usize>, to: &Range<usize>, context: *mut c_void) {
    let [source, target] = [from.start, to.start].map(ptr::with_exposed_provenance_mut::<u8>);
    // SAFETY: the caller's promise.
    unsafe { target.copy_from_nonoverlapping(source, from.len()) };
    // SAFETY: the context has just been copied there. It points to its own vector registers.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        let context = moved(context, from, to).cast::<ucontext_t>();
        let vectors = &mut (*context).uc_mcontext.fpregs;
        *vectors = moved(*vectors, from, to);
    }
}

/// Sets the signal mask, and returns the old one. It covers libc's own signals, which use the
/// alternate stack too.
fn swap_mask(mask: u64) -> u64 {
    crate::sys::mask::change(libc::SIG_SETMASK, mask)
}

type Arrive = unsafe extern "C-unwind" fn(*const Trip, usize, usize);

unsafe extern "C-unwind" {
    /// Moves the stack pointer by `shift`, and calls `arrive` with where it was. The unwind table leads
    /// back to the alternate stack, and so on to the code that faulted.
    ///
    /// # Safety
    ///
    /// `shift` is a multiple of 16, and leads to a stack that is free. `arrive`'s terms are met.
    #[allow(improper_ctypes, reason = "the assembly only passes `trip` on")]
    #[link_name = "greenfork_call_shifted"]
    fn call_shifted(trip: *const Trip, shift: usize, arrive: Arrive);
}

/// A naked function would have a local label, as would a `.size`. LLVM inlines no assembly out of a
/// codegen unit that has one, and the stack switch may share this unit. Copies of this crate share
/// the symbol, so other behaviour needs another name.
macro_rules! define_call_shifted {
    ($($line:literal,)*) => {
        global_asm!(
            ".ifndef greenfork_call_shifted",
            ".pushsection .text.greenfork_call_shifted, \"ax\", %progbits",
            ".weak greenfork_call_shifted",
            ".hidden greenfork_call_shifted",
            ".type greenfork_call_shifted, %function",
            ".balign 4",
            "greenfork_call_shifted:",
            ".cfi_startproc",
            $($line,)*
            ".cfi_endproc",
            ".popsection",
            ".endif",
        );
    };
}

#[cfg(target_arch = "x86_64")]
define_call_shifted!(
    "push rbp",
    ".cfi_def_cfa_offset 16",
    ".cfi_offset rbp, -16",
    "mov rbp, rsp",
    ".cfi_def_cfa_register rbp",
    "mov rax, rdx",
    "mov rdx, rsp",
    "add rsp, rsi",
    "call rax",
    "leave",
    ".cfi_def_cfa rsp, 8",
    "ret",
);
#[cfg(target_arch = "aarch64")]
define_call_shifted!(
    "stp x29, x30, [sp, #-16]!",
    ".cfi_def_cfa_offset 16",
    ".cfi_offset x29, -16",
    ".cfi_offset x30, -8",
    "mov x29, sp",
    ".cfi_def_cfa_register x29",
    "mov x3, x2",
    "mov x2, sp",
    "add sp, sp, x1",
    "blr x3",
    "mov sp, x29",
    "ldp x29, x30, [sp], #16",
    ".cfi_def_cfa sp, 0",
    "ret",
);

fn stack_pointer(registers: &libc::mcontext_t) -> usize {
    std::cfg_select! {
        target_arch = "x86_64" => { registers.gregs[libc::REG_RSP as usize] as usize }
        target_arch = "aarch64" => { registers.sp as usize }
    }
}
