//! What the job prints.

use std::fmt::Write;
use std::fs;
use std::time::Duration;

use crate::check::Summary;
use crate::job::Job;
use crate::messages;
use crate::sort::Phases;

/// Describes a sort that has left the ranks with `shares`. Every rank has to call it.
pub fn report(job: &Job, phases: &Phases, shares: &[Summary]) -> String {
    let Phases {
        sample,
        sort,
        exchange,
        merge,
    } = *phases;
    let times: [Duration; 5] = [
        sample,
        sort,
        exchange,
        merge,
        sample + sort + exchange + merge,
    ];
    let times: Vec<[u64; 5]> =
        messages::gather(job, times.map(|time: Duration| time.as_micros() as u64));
    let workers: Vec<u64> =
        messages::gather(job, [greenfork::worker_count() as u64]).into_flattened();
    let memory: u64 = messages::sum(job, &[peak_memory().unwrap_or(0)])[0];

    let keys: u64 = shares.iter().map(|share: &Summary| share.len).sum();
    let largest: u64 = shares
        .iter()
        .map(|share: &Summary| share.len)
        .max()
        .unwrap_or(0);
    let mut text: String = format!("sorted and checked: {keys} keys\n");
    let mut line = |name: &str, value: String| _ = writeln!(text, "{name:<14} {value}");
    line("ranks", job.ranks.to_string());
    line("workers", format!("{} in all", workers.iter().sum::<u64>()));
    for (phase, name) in ["sample", "sort", "exchange", "merge", "total"]
        .iter()
        .enumerate()
    {
        let slowest: u64 = times
            .iter()
            .map(|rank: &[u64; 5]| rank[phase])
            .max()
            .unwrap_or(0);
        line(name, format!("{:.1} ms", slowest as f64 / 1e3));
    }
    if keys > 0 {
        let imbalance: f64 = largest as f64 * job.ranks as f64 / keys as f64;
        line("largest share", format!("{imbalance:.3} times the mean"));
    }
    if keys > 0 && memory > 0 {
        let ratio: f64 = memory as f64 / (keys as f64 * size_of::<u64>() as f64);
        line(
            "peak memory",
            format!("{ratio:.2} times the keys ({} MB)", memory / 1_000_000),
        );
    }
    text
}

/// The most bytes that this process has had resident, where Linux tells.
fn peak_memory() -> Option<u64> {
    let status: String = fs::read_to_string("/proc/self/status").ok()?;
    let line: &str = status
        .lines()
        .find_map(|line: &str| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
