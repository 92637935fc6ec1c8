//! Every tuned number of the scheduler. Each, or its group, names the benchmark or test that defends it.

use std::time::Duration;

const fn micros(count: u64) -> Duration {
    Duration::from_micros(count)
}

// Fairness.

/// A time slice, unless the user gives one: long enough that switching costs under 1%. `slices/throughput`
pub(crate) const DEFAULT_SLICE: Duration = micros(5_000);
/// Picks between looks at the timers and at new threads. Each look reads shared lines. `yield/crowd`
pub(crate) const FAIRNESS_PERIOD: u32 = 64;
/// With no time slices, this many picks stand in for one, at about the same length. The tests of fairness
pub(crate) const PICKS_PER_SLICE: u32 = 16 * 1024;
/// Picks before a simulation's clock moves although threads can run. The tests of `sim::clock`
pub(crate) const PICKS_IN_NO_TIME: u32 = 64 * PICKS_PER_SLICE;
/// Slices for which a priority is passed over before it gets a turn. The tests of priorities
pub(crate) const PRIORITY_PATIENCE: u32 = 8;
/// Woken threads can keep waking each other, so after this many a thread that yielded gets a turn.
/// It is prime, so as not to keep step with a program. The tests of fairness
pub(crate) const WOKEN_STREAK: usize = 61;
/// The end of a slice starts new threads until this many take turns, and then one a round, so that
/// a long queue does not become as many stacks. The tests of slices
pub(crate) const MOST_SLICED: usize = 16;
/// A job from outside starts ahead of up to this many threads that take turns. Past that, a stream of
/// such jobs would starve them. `awkward/short-job`, and the tests of slices
pub(crate) const MOST_OVERTAKEN: usize = 64;
/// The levels of the feedback queue, and the slices between boosts to the top. A boost also leaves
/// that many slices for each ready thread, to sink again. `policy/latency`
pub(crate) const MLFQ_LEVELS: usize = 4;
pub(crate) const MLFQ_BOOST_SLICES: u32 = 100;
pub(crate) const MLFQ_BOOST_SLICES_EACH: usize = 4;
/// A slice while another worker starves, and after how many calls with no use for one they end. A stage
/// that takes less than that holds nobody up for long. `stages/`
pub(crate) const SHORT_SLICE: Duration = micros(10);
pub(crate) const CALLS_IN_VAIN: u32 = 32;

// Searching.

/// How long a worker searches before it sleeps: about what a sleep and a wake-up cost. `sweep/gap30us`, `idle/trickle`
pub(crate) const SEARCH: Duration = micros(40);
/// How long that grows to be while its sleeps are shorter than this. `sweep/gap100us`
pub(crate) const LONGEST_SEARCH: Duration = micros(250);
/// The time between looks at the other workers, each of which takes their cache lines. `spawn/chain`
pub(crate) const POLL: Duration = micros(2);
/// How long a request for a branch goes unanswered before a raid, which interrupts every running
/// worker. `awkward/long-leaf`
pub(crate) const RAID_AFTER: Duration = micros(20);
/// A pool gets up as a tree while fewer than this many are looking for work. More would only keep those
/// that have some from their cores. `wake/`
pub(crate) const MOST_WAKING: usize = 8;
/// How long a green thread spins for a stolen branch or a message, if its worker has nothing else: about
/// what it costs to park and be woken. `sweep/pool`, `channel/across`
pub(crate) const SPIN: Duration = micros(if cfg!(greenfork_loom) { 0 } else { 5 });
/// How long a plain OS thread spins for a green one, which often answers sooner than the kernel could
/// wake it. The crates of `scripts/bench-rayon`
pub(crate) const EXTERNAL_SPIN: Duration = micros(if cfg!(greenfork_loom) { 0 } else { 15 });
/// A yield counts for this much of that at most, and the spin ends this long after it began. By then
/// its core has gone to something that keeps it for whole slices. The crates of `scripts/bench-rayon`
pub(crate) const EXTERNAL_YIELD: Duration = micros(1);
pub(crate) const EXTERNAL_SPIN_DEADLINE: Duration = micros(1_000);

// Callers. `caller/`

/// Work shorter than this gains nothing from a steal.
pub(crate) const MIN_SHARED_NS: u64 = 3_000;
/// Work of this length pays for waking a worker.
pub(crate) const WAKE_THRESHOLD_NS: u64 = 30_000;
/// One slow call makes a site count as long for about a dozen more.
pub(crate) const MAX_ESTIMATE_NS: u64 = 1_000_000;
/// Short calls keep a worker searching only if the time between them is under this multiple of their work.
pub(crate) const IDLE_TIME_PER_WORK: u64 = 3;
/// How long a caller searches for work before it blocks for a stolen branch, which started about that much later.
pub(crate) const CALLER_SEARCH: Duration = micros(if cfg!(greenfork_loom) { 0 } else { 60 });
/// A call that was expected to be short is shared after at most this long. A poll costs under 1% of it.
pub(crate) const MONITOR_PERIOD: Duration = micros(2_000);
/// Slices without progress after which a caller gets help although no slot is free. The tests of callers
pub(crate) const MAX_STALLED_SLICES: u32 = 10;
/// How long a caller keeps its slot after a dense series of calls: the longest gap within one.
pub(crate) const SLOT_LEASE_NS: u64 = WAKE_THRESHOLD_NS * IDLE_TIME_PER_WORK;
/// How long a worker keeps its stacks while a caller has its slot. Loops whose items wait take three times as
/// long if it maps them again for each.
pub(crate) const LENT_TRIM_DELAY: Duration = micros(10_000);
/// How long the monitor polls after the last call. It covers a frame at 60 Hz.
pub(crate) const MONITOR_TIMEOUT_NS: u64 = 20_000_000;

// Stealing.

/// This many stale entries in a row mean that the owner joins its threads oldest first. `spawn/batch`
pub(crate) const MOST_STALE: usize = 16;
/// How long a thief then backs off, and how long a nap lasts. `spawn/batch`, `sweep/pool/join-1us`
pub(crate) const NAP: Duration = micros(100);
/// A stolen branch that ends this soon cost its owner more than it saved. The time of the `theft` shows how
/// far apart the two cores are, and so how slowly the branch's data follows it. `sweep/pool`
pub(crate) fn tiny_branch(theft: Duration) -> Duration {
    (theft * 12).clamp(micros(2), micros(8))
}
/// How many joins offer their forks after a request or a steal. It covers a coarse job whole, and is
/// nothing to a fine one. `wake/`
pub(crate) const OFFERS_PER_REQUEST: u32 = 8;
/// How many stale entries make it worth sweeping a deque of `len`, which could otherwise grow for ever. `spawn/batch`
pub(crate) fn stale_to_sweep(len: usize) -> usize {
    4096 + len / 4 * 3
}

// Placement.

/// How long a crowded worker leaves new threads to a roomier one that is busy. It covers a turn of
/// the kernel's scheduler, in case that worker only waits for a core. `awkward/wait-first`, `awkward/sleeper`
pub(crate) const STEAL_DELAY: Duration = micros(10_000);
/// How many workers are compared for one thread. `workers/threads`
pub(crate) const CANDIDATES: usize = 16;
/// How long a lender leaves new threads to workers that have yet to start. The tests of lenders
pub(crate) const LENDER_PATIENCE: Duration = micros(1_000_000);

// Throttling.

/// Past this many branches in a wait, a worker starts more only by permit. It allows fewer whose wait
/// ends by itself, as those need no other branch. `awkward/sleeping-loop`
pub(crate) const MOST_SELF_ENDING: usize = 64;
pub(crate) const MOST_OPEN_ENDED: usize = 256;
/// One permit comes in each period, and while no wait ends, one more for that many open-ended ones.
/// `awkward/meeting-loop`
pub(crate) const PERMIT_PERIOD: Duration = micros(2_000);
pub(crate) const WAITS_PER_PERMIT: usize = 4;

// Caches.

/// A worker with a pending timer releases a spare stack after one to two such periods without use.
/// Mapping thousands of stacks again takes a few percent of a period. The tests of resources
pub(crate) const CACHE_AGING_PERIOD: Duration = micros(500_000);

// Blocked workers.

/// A blocked worker looks for a deadlock after this long, then after twice as long each time, up to
/// the second figure. A look reads every thread's record. The tests of `exclusive`
pub(crate) const FIRST_DEADLOCK_LOOK: Duration = micros(10_000);
pub(crate) const RAREST_DEADLOCK_LOOK: Duration = micros(1_000_000);

// Stalls. The tests of stall reports

/// How many times a silent worker is looked at in the time that makes a stall, and how many of those
/// looks a report takes even if long slices or a stopped process have spread them out.
pub(crate) const STALL_LOOKS: u32 = 8;
pub(crate) const FEWEST_STALL_LOOKS: u32 = 3;
/// A worker that runs for less than one part in this many is blocked, even if it polls between naps.
pub(crate) const BLOCKED_CPU_SHARE: u32 = 10;
/// So is one that runs for less than this per sleep. A poll every 50 µs, as moka's, exceeds that share.
pub(crate) const MAX_POLL_CPU_TIME: Duration = micros(100);
/// The time between ticks that end no slice. A pool that has fallen idle is silent after two.
pub(crate) const WATCH_BEAT: Duration = micros(20_000);
