//! What `greenfork-gdb.py` reads: a description, in JSON, of records and of where each pool keeps them.
//!
//! A pointer to it has a section to itself. So the script needs no symbols or debug information, knows no
//! offsets, and finds every copy of this crate in the process.

use std::ffi::{CString, c_char};
use std::hint::black_box;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use crate::fiber::Saved;
use crate::task::{Layout, Reason};

/// It changes with anything that would mislead an older script.
const VERSION: u32 = 1;

// Not `#[used]`, which keeps LLVM from inlining a stack switch that shares its codegen unit.
#[cfg_attr(target_os = "linux", unsafe(link_section = "greenfork_debug"))]
static DESCRIPTION: AtomicPtr<c_char> = AtomicPtr::new(ptr::null_mut());

/// Owns the text that debuggers see.
#[derive(Default)]
pub(crate) struct Published(CString);

impl Published {
    /// Each of `pools` is from [`describe_pool`].
    pub(crate) fn update<'a>(&mut self, pools: impl Iterator<Item = &'a str>) {
        let layout: Vec<String> = Layout::by_name()
            .map(|(name, value)| format!("{name:?}:{value}"))
            .collect();
        let (layout, pools) = (layout.join(","), pools.collect::<Vec<_>>().join(","));
        let reasons = Reason::ALL.map(|(_, words)| words);
        let [body, resumer] =
            [Saved::BODY, Saved::RESUMER].map(|saved| [saved.words, saved.pc, saved.fp]);
        let text = format!(
            r#"{{"version":{VERSION},"layout":{{{layout}}},"reasons":{reasons:?},"body":{body:?},"resumer":{resumer:?},"pools":[{pools}]}}"#
        );
        // The process may be stopped at any point, so the old text outlasts the pointer to it.
        let _old = std::mem::replace(&mut self.0, CString::new(text).expect("JSON has no NUL"));
        // The compiler must not find that nothing reads it.
        black_box(&DESCRIPTION).store(self.0.as_ptr().cast_mut(), Ordering::SeqCst);
    }
}

/// Both lists are of addresses: of each registry's first link, and of each worker's running thread and
/// kernel thread id.
pub(crate) fn describe_pool(registries: &[usize], workers: &[[usize; 2]]) -> String {
    format!(r#"{{"registries":{registries:?},"workers":{workers:?}}}"#)
}
