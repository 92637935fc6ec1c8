//! Making one system call behave as it would on another machine.

use std::mem;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, seccomp_data};

/// Has the kernel take a seccomp `action` for `call`, if the argument at `index` has that `value`. It
/// binds the calling thread, and those that it starts.
pub fn intercept(call: libc::c_long, (index, value): (usize, u32), action: u32) {
    let step = |code: u32, k: u32, skip_if_not: u8| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_not,
        k,
    };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
    install(&mut [
        load(mem::offset_of!(seccomp_data, nr)),
        step(BPF_JMP | BPF_JEQ, call as u32, 3),
        load(mem::offset_of!(seccomp_data, args) + 8 * index),
        step(BPF_JMP | BPF_JEQ, value, 1),
        step(BPF_RET, action, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ]);
}

/// Installs `steps` as a seccomp filter of the calling thread, and of those that it starts.
pub fn install(steps: &mut [libc::sock_filter]) {
    let filter = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    // SAFETY: `filter` and its steps are valid for the call.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        let mode = libc::SECCOMP_MODE_FILTER;
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, mode, &filter), 0);
    }
}
