//! Naming the green thread that panics. The standard library knows only its worker.

use std::fmt::Write;
use std::panic::{self, Location, PanicHookInfo};
use std::sync::OnceLock;
use std::{iter, ptr, thread};

use super::echo::{self, Echo};
use super::frames::is_runtime_source;
use crate::sys;
use crate::task::Record;

/// The green thread that is panicking.
pub(crate) struct Culprit {
    description: String,
    /// The ids of the spawned thread that it is or is a branch of, and of that one's parent.
    owners: Vec<u64>,
    /// The OS thread that started its pool, if that thread's output may be captured.
    starter: Option<thread::ThreadId>,
}

impl Culprit {
    /// # Safety
    /// The caller is `thread`.
    pub(crate) unsafe fn new(thread: &Record, starter: Option<thread::ThreadId>) -> Self {
        // SAFETY: the caller is that thread.
        let lineage: Vec<&Record> = unsafe { thread.iter_lineage() }.collect();
        let (root, mut text) = (lineage[lineage.len() - 1], String::new());
        match lineage[..] {
            [_] => {}
            [_, _] => _ = write!(text, "branch {}, forked by ", thread.id()),
            _ => {
                _ = write!(
                    text,
                    "branch {}, forked by branch {} of ",
                    thread.id(),
                    lineage[1].id()
                )
            }
        }
        let _ = write!(text, "thread {}", root.id());
        if let Some(name) = root.name() {
            let _ = write!(text, " {name:?}");
        }
        if let Some(site) = root
            .status
            .site()
            .filter(|site| !is_runtime_source(site.file()))
        {
            let _ = write!(text, ", spawned at {site}");
        }
        Self {
            description: text,
            owners: iter::once(root.id()).chain(root.status.parent()).collect(),
            starter,
        }
    }

    /// Has the panics that fail green thread `id` count as its own.
    pub(crate) fn inherit_panics_of(&self, id: u64) {
        echo::bequeath(id, &self.owners);
    }

    fn announce(self, panic: &PanicHookInfo<'_>) {
        // The standard message begins with a line break.
        let line = format!("\ngreenfork: a panic in {}:", self.description);
        print_line(&line, self.starter.is_some());
        if self.starter.is_some() {
            echo::keep(Echo {
                text: format!("{line}\n{panic}\n"),
                fails: self.owners,
                heard_by: self.starter,
            });
        }
    }
}

fn print_line(line: &str, may_be_captured: bool) {
    // `print` locks standard error, which a thread that waits for this one may hold.
    if may_be_captured && sys::test_harness::is_run_by_cargo() {
        sys::test_harness::print(line);
    } else {
        sys::stderr::write(line);
    }
}

/// Has the standard message of a panic come after a line about the `culprit`, or else about the parallel
/// call that a plain OS thread is in, if there is either.
///
/// It is for the time when this code is loaded. Later, changing the hook would wait for any that is
/// running, and leave other threads without the program's own for a moment. It allocates nothing, as
/// the program's allocator may not be ready, and a library may be unloaded again.
pub(crate) fn name_panics(
    culprit: impl Fn() -> Option<Culprit> + Send + Sync + 'static,
    get_call_site: impl Fn() -> Option<&'static Location<'static>> + Send + Sync + 'static,
) {
    type Hook = Box<dyn Fn(&PanicHookInfo<'_>) + Send + Sync>;
    static STANDARD: OnceLock<Hook> = OnceLock::new();

    if !sys::library::has_own_std() {
        return;
    }
    // Taking the hook leaves the standard one. An earlier constructor's may want silence.
    let (hook, standard) = (panic::take_hook(), panic::take_hook());
    if !ptr::eq(&*hook, &*standard) {
        return panic::set_hook(hook);
    }
    let _ = STANDARD.set(standard);
    panic::set_hook(Box::new(move |panic| {
        match culprit() {
            Some(culprit) => culprit.announce(panic),
            None => {
                echo::echo_panics_of_children();
                if let Some(site) = get_call_site() {
                    let line: String =
                        format!("\ngreenfork: a panic in the parallel call at {site}:");
                    print_line(&line, sys::test_harness::may_be_captured());
                }
            }
        }
        if let Some(standard) = STANDARD.get() {
            standard(panic);
        }
    }));
}
