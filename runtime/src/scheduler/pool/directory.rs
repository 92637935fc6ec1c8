//! Every pool of the process, for those who look at it from outside.

use std::fmt::Write;
use std::io;
use std::sync::{Arc, Weak};

use once_cell::race::OnceBox;

use super::{Pool, Remote};
use crate::scheduler::inspect::{Published, describe_pool, listen_if_asked};
use crate::sys::{self, lock::Mutex, process_fork::PerProcess};
use crate::task::Registry;

/// The pool that free functions use on plain OS threads.
pub(crate) static GLOBAL: OnceBox<Arc<Pool>> = OnceBox::new();

static DIRECTORY: PerProcess<Mutex<Directory>> = PerProcess::new(Mutex::default);

#[derive(Default)]
struct Directory {
    /// The oldest first, each with its description for debuggers.
    pools: Vec<(Weak<Pool>, String)>,
    published: Published,
}

impl Directory {
    fn edit(&mut self, change: impl FnOnce(&mut Vec<(Weak<Pool>, String)>)) {
        change(&mut self.pools);
        (self.published).update(self.pools.iter().map(|(_, description)| &**description));
    }

    fn live_pools(&self) -> Vec<Arc<Pool>> {
        self.pools
            .iter()
            .filter_map(|(pool, _)| pool.upgrade())
            .collect()
    }
}

impl Pool {
    /// Lists the pool until it is dropped.
    pub(crate) fn enrol(self: &Arc<Self>) -> io::Result<()> {
        listen_if_asked(print_dumps)?;
        let registries: Vec<usize> = self.registries().map(Registry::address_of_first).collect();
        let workers: Vec<[usize; 2]> = self.remotes.iter().map(Remote::addresses).collect();
        let entry = (Arc::downgrade(self), describe_pool(&registries, &workers));
        DIRECTORY.lock().edit(|pools| pools.push(entry));
        Ok(())
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if let Some(directory) = DIRECTORY.existing() {
            directory
                .lock()
                .edit(|pools| pools.retain(|(pool, _)| !std::ptr::eq(pool.as_ptr(), self)));
        }
    }
}

fn print_dumps() {
    // A pool that is dropped takes the lock, so none is dropped under it.
    let mut pools = DIRECTORY.lock().live_pools();
    pools.retain(|pool| !pool.is_over());
    let (mut text, count) = (String::new(), pools.len());
    for (pool, number) in pools.into_iter().zip(1..) {
        let (workers, dump) = (pool.config.workers, pool.dump().with_backtraces());
        let plural = if workers == 1 { "" } else { "s" };
        let _ = writeln!(
            text,
            "\ngreenfork: runtime {number} of {count} has {workers} worker{plural} and {dump}"
        );
    }
    sys::stderr::write(if count == 0 {
        "\ngreenfork: no runtime is running\n"
    } else {
        &text
    });
    sys::backtrace::forget_symbols();
}
