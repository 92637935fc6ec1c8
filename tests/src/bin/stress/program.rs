//! The shape of a random program.
//!
//! Every program ends, under any schedule and whatever is cancelled, by four rules:
//!
//! - Shared locks have ranks. A thread takes only locks that outrank those held by itself and by the
//!   ancestors that wait for it.
//! - Apart from locks, a thread waits only for its descendants, or for its peers in a [`Meeting`].
//!   A party that leaves a meeting early releases the others.
//! - Nothing polls, so no priority can starve the thread that it waits for.
//! - Inside `exclusive`, a thread waits only for time, for the branches that it forks there, and for
//!   the turnstile, whose holder keeps a worker of its own. A branch is held up only by a block that
//!   began after the one that forked it, so such waits make no cycle.

use std::sync::Arc;
use std::time::Duration;

use greenfork::{Policy, Priority};

/// How many locks a program's threads share.
pub const RANKS: usize = 12;

#[derive(Debug)]
pub struct Program {
    pub scheduler: Scheduler,
    /// Whether plain OS threads and other runtimes take part.
    pub has_guests: bool,
    /// Whether a plain OS thread takes dumps all along.
    pub is_observed: bool,
    pub roots: Vec<Block>,
    pub ending: Ending,
}

#[derive(Clone, Copy, Debug)]
pub enum Scheduler {
    Sequential,
    Pool {
        workers: usize,
        policy: Policy,
        time_slice: Duration,
        migrates: bool,
    },
}

/// How the runtime is shut down.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Shutdown,
    Drop,
    FromInside,
    /// With so many threads that nothing will wake.
    Stalled(usize),
    /// While a plain OS thread spawns so many.
    Raced(usize),
}

/// Steps that run in order, at most once.
pub type Block = Arc<[Step]>;

#[derive(Debug)]
pub enum Step {
    Pause(Pause),
    /// Runs `body` under the shared lock of this rank.
    Locked {
        rank: usize,
        access: Access,
        patience: Patience,
        body: Block,
    },
    Family(Family),
    Join(Block, Block),
    /// A parallel loop, of which the listed items run a block.
    Loop {
        kind: LoopKind,
        items: usize,
        busy: Vec<(usize, Block)>,
    },
    Sort {
        length: usize,
        is_stable: bool,
    },
    Meeting(Meeting),
    /// A deliberate cycle of waits.
    Ring(Vec<Link>),
    /// Runs `cleanup` in a destructor, however `body` ends.
    Deferred {
        body: Block,
        cleanup: Block,
    },
    /// Catches the panic with which the block ends.
    Caught(Block),
    Raise(Doom),
    /// Keeps a green local across `body`, and leaves another whose destructor pauses.
    Local {
        body: Block,
        farewell: Pause,
    },
    Exclusive(Block),
    /// Pauses inside `exclusive`, under a lock that is taken nowhere else.
    Turnstile(Pause),
    /// Runs `body` inside `exclusive` on a new thread, which is cancelled there after `delay`.
    CancelledInside {
        body: Block,
        delay: Duration,
    },
    /// Gives the epoch collector a destructor that pauses under a lock, and runs some earlier ones.
    Retire(Pause),
    SignalSelf,
    Dump,
    OnOsThread(Block),
    OnSecondRuntime(Block),
}

#[derive(Clone, Copy, Debug)]
pub enum Pause {
    None,
    Yield,
    Checkpoint,
    Sleep(Duration),
    Park(Duration),
    Compute(Duration),
    Preemptible(Duration),
    Blocking(Duration),
    /// A timeout around a wait that never ends.
    Timeout(Duration),
}

/// The form of a call to try first. If it fails, the form that waits follows.
#[derive(Clone, Copy, Debug)]
pub enum Patience {
    Wait,
    Try,
    For(Duration),
    Until(Duration),
}

/// How to take a lock, if it is an `RwLock`.
#[derive(Clone, Copy, Debug)]
pub enum Access {
    Read,
    Write,
    Downgrade,
}

#[derive(Clone, Copy, Debug)]
pub enum LoopKind {
    ForEach,
    ForEachMut,
    ForEachChunkMut(usize),
    MapReduce,
    MapReduceRepeatable,
    Map,
    Scan,
    /// With this window.
    Pipeline(usize),
    /// These three stop at the item given, or at a later one, if the loop is that long.
    TryForEach(usize),
    TryMap(usize),
    FindMap(usize),
}

/// A way to unwind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doom {
    Panic,
    Exit,
}

/// Spawns the children, runs `meanwhile`, cancels some, and claims the results.
#[derive(Debug)]
pub struct Family {
    pub is_scoped: bool,
    pub children: Vec<Child>,
    pub meanwhile: Block,
}

#[derive(Debug)]
pub struct Child {
    pub name: Option<String>,
    pub stack_size: Option<usize>,
    pub priority: Option<Priority>,
    pub body: Block,
    pub fate: Fate,
    pub is_cancelled: bool,
    pub claim: Claim,
}

/// How a thread ends, unless it is cancelled first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Returns,
    Unwinds(Doom),
    /// It parks until it is cancelled.
    Lingers,
}

/// What becomes of a join handle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    Join,
    Await,
    /// So many threads wait for the end, and then it is joined.
    Waiters(usize),
    Detach,
    Forget,
}

/// Threads that wait for each other.
#[derive(Debug)]
pub struct Meeting {
    pub protocol: Protocol,
    pub venue: Venue,
    pub rounds: usize,
    pub parties: Vec<Party>,
    /// The party that is cancelled, and after what pause.
    pub victim: Option<(usize, Pause)>,
}

#[derive(Clone, Debug)]
pub struct Party {
    pub patience: Patience,
    /// Taken in every round.
    pub pause: Pause,
    /// Run once, in mid-meeting.
    pub aside: Block,
}

#[derive(Clone, Debug)]
pub enum Protocol {
    /// The parties take turns.
    Relay(Baton),
    Barrier,
    /// The first parties send and the rest receive, over channels of these capacities.
    Channels {
        producers: usize,
        capacities: Vec<Option<usize>>,
        are_work_queues: bool,
    },
}

/// What a party to a relay waits on.
#[derive(Clone, Copy, Debug)]
pub enum Baton {
    Condvar,
    Semaphore,
    Park,
    Signal,
}

/// What the parties run as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Venue {
    Branches,
    Scope,
    Threads,
    /// In turn a green thread, a plain OS thread, and a thread of the second runtime.
    Scattered,
}

/// How a member of a ring waits for the next.
#[derive(Clone, Copy, Debug)]
pub enum Link {
    End,
    Mutex,
}
