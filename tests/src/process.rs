//! What the kernel says about this process. The figures cover every test that runs in it, so read
//! them [`in_child_process`](crate::in_child_process).

use std::fs;
use std::path::{Path, PathBuf};

/// The number of kernel threads. One that was just joined may still be counted for a moment.
pub fn kernel_threads() -> usize {
    task_directories().count()
}

/// The number of memory mappings.
pub fn mappings() -> usize {
    fs::read_to_string("/proc/self/maps")
        .unwrap()
        .lines()
        .count()
}

/// Bytes of address space.
pub fn address_space() -> usize {
    own_status("VmSize") * 1024
}

/// Bytes of memory in use, page tables included.
pub fn memory_in_use() -> usize {
    (own_status("VmRSS") + own_status("VmPTE")) * 1024
}

/// How often the live kernel threads, the caller apart, have gone to sleep.
pub fn sleeps_of_other_threads() -> usize {
    other_task_directories()
        .filter_map(|task| status(&task, "voluntary_ctxt_switches"))
        .map(|count| count.parse::<usize>().unwrap())
        .sum()
}

/// Whether every kernel thread but the caller is asleep.
pub fn other_threads_are_asleep() -> bool {
    other_task_directories().all(|task| status(&task, "State").is_some_and(|state| state == "S"))
}

fn task_directories() -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    entries.map(|entry| entry.unwrap().path())
}

fn other_task_directories() -> impl Iterator<Item = PathBuf> {
    let own = fs::read_link("/proc/thread-self").unwrap();
    task_directories().filter(move |task| task.file_name() != own.file_name())
}

fn own_status(field: &str) -> usize {
    let value = status(Path::new("/proc/self"), field);
    value.unwrap().parse().unwrap()
}

/// The first word of a field in a task's `status` file, unless the task has ended.
fn status(task: &Path, field: &str) -> Option<String> {
    let text = fs::read_to_string(task.join("status")).ok()?;
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    value.split_whitespace().next().map(str::to_owned)
}
