//! What a thread is and what it is doing, in atomics that a dump may read at any time.

use std::mem::offset_of;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU16, AtomicU64, fence};

use super::Record;

/// How urgent a thread is. Its children and its `join` branches inherit it.
///
/// A worker runs the most urgent thread that it can find, but gives each lower priority a turn
/// every few time slices, so that none starves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    /// Background work.
    Low,
    /// The priority of a thread that is spawned from outside the runtime.
    #[default]
    Normal,
    /// Urgent work.
    High,
}

impl Priority {
    /// Indexed by `priority as usize`.
    pub(crate) const ALL: [Self; 3] = [Self::Low, Self::Normal, Self::High];

    #[inline(always)]
    pub(crate) fn from_index(index: u8) -> Self {
        match index {
            0 => Self::Low,
            1 => Self::Normal,
            _ => Self::High,
        }
    }
}

/// It shares a byte with the thread's [`Exclusion`], so that a switch tests both at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Spawned = 1 << 0,
    /// The second closure of a `join`.
    Branch = 1 << 1,
    /// A green thread on the original stack of its worker's kernel thread.
    Adopted = 1 << 2,
    /// Not a green thread.
    ExternalWaiter = 1 << 3,
}

/// Flags that say how far a thread keeps others off its worker. Only the runner changes them.
pub(crate) struct Exclusion;

impl Exclusion {
    /// It is inside `exclusive`.
    pub(crate) const FULL: u8 = 1 << 4;
    /// It is a branch that was forked there, and has done nothing but compute and fork since.
    pub(crate) const INHERITED: u8 = 1 << 5;
    /// It is such a branch, and is about to wait for another.
    pub(crate) const FOLLOWING: u8 = 1 << 6;
    pub(crate) const ANY: u8 = Self::FULL | Self::INHERITED | Self::FOLLOWING;
}

/// In the same byte: it suspends *in place*, on a kernel thread that then runs nothing else.
const KEEPS_KERNEL_THREAD: u8 = 1 << 7;

/// What a thread waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Park,
    Thread,
    Branch,
    Sleep,
    Blocking,
    OtherRuntime,
    Mutex,
    RwLock,
    Condvar,
    Semaphore,
    Barrier,
    Once,
    Send,
    Receive,
    Signal,
    Future,
    Stack,
}

impl Reason {
    pub(crate) const ALL: [(Self, &'static str); 17] = [
        (Self::Park, "an unpark"),
        (Self::Thread, "a thread to end"),
        (Self::Branch, "a join branch"),
        (Self::Sleep, "a sleep to end"),
        (Self::Blocking, "a blocking call"),
        (Self::OtherRuntime, "another runtime"),
        (Self::Mutex, "a mutex"),
        (Self::RwLock, "a read-write lock"),
        (Self::Condvar, "a condition variable"),
        (Self::Semaphore, "a semaphore"),
        (Self::Barrier, "a barrier"),
        (Self::Once, "a one-time initialisation"),
        (Self::Send, "room in a channel"),
        (Self::Receive, "a message on a channel"),
        (Self::Signal, "a signal"),
        (Self::Future, "a future"),
        (Self::Stack, "a stack"),
    ];

    pub(crate) fn describe(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// Whether the wait ends with no help from any thread of the waiter's runtime.
    #[inline(always)]
    pub(crate) fn ends_by_itself(self) -> bool {
        matches!(self, Self::Sleep | Self::Blocking | Self::OtherRuntime)
    }

    /// Whether the wait ends by itself with no timer to show for it, so that its pool has not stalled.
    #[inline(always)]
    pub(crate) fn is_pending(self) -> bool {
        matches!(self, Self::Blocking | Self::OtherRuntime)
    }

    /// Whether the waiter is only a parent, whose work other threads are doing.
    #[inline(always)]
    pub(crate) fn is_join(self) -> bool {
        matches!(self, Self::Thread | Self::Branch)
    }
}

const NO_WORKER: u16 = u16::MAX;

#[repr(C)]
pub(crate) struct Status {
    /// While ready, the place in its worker's order. While waiting, the id of the thread waited for.
    detail: AtomicU64,
    worker: AtomicU16,
    kind: AtomicU8,
    priority: AtomicU8,
    level: AtomicU8,
    reason: AtomicU8,
    blocking_depth: AtomicU8,
    /// False in a spare record, so that a spawn need not clear it.
    has_deadline: AtomicBool,
    id: AtomicU64,
    /// The id of the thread that spawned or forked it, or zero.
    parent: AtomicU64,
    site: AtomicPtr<Location<'static>>,
    /// The joiner that is running this thread from its own stack.
    runs_under: AtomicPtr<Record>,
}

impl Status {
    pub(super) const ID_AT: usize = offset_of!(Self, id);
    pub(super) const RUNS_UNDER_AT: usize = offset_of!(Self, runs_under);
    pub(super) const OFFSETS: [(&str, usize); 8] = [
        ("id", Self::ID_AT),
        ("runs_under", Self::RUNS_UNDER_AT),
        ("parent", offset_of!(Self, parent)),
        ("site", offset_of!(Self, site)),
        ("detail", offset_of!(Self, detail)),
        ("worker", offset_of!(Self, worker)),
        ("kind", offset_of!(Self, kind)),
        ("reason", offset_of!(Self, reason)),
    ];

    pub(super) const fn new() -> Self {
        Self {
            id: AtomicU64::new(0),
            parent: AtomicU64::new(0),
            site: AtomicPtr::new(ptr::null_mut()),
            runs_under: AtomicPtr::new(ptr::null_mut()),
            detail: AtomicU64::new(0),
            worker: AtomicU16::new(NO_WORKER),
            kind: AtomicU8::new(0),
            priority: AtomicU8::new(0),
            level: AtomicU8::new(0),
            reason: AtomicU8::new(0),
            blocking_depth: AtomicU8::new(0),
            has_deadline: AtomicBool::new(false),
        }
    }

    #[inline(always)]
    pub(super) fn begin(
        &self,
        id: u64,
        parent: u64,
        kind: Kind,
        priority: Priority,
        site: Option<&'static Location<'static>>,
    ) {
        self.id.store(id, Relaxed);
        self.parent.store(parent, Relaxed);
        self.set_site(site);
        self.worker.store(NO_WORKER, Relaxed);
        self.kind.store(kind as u8, Relaxed);
        self.priority.store(priority as u8, Relaxed);
    }

    #[inline(always)]
    pub(super) fn id(&self) -> u64 {
        self.id.load(Relaxed)
    }

    pub(crate) fn parent(&self) -> Option<u64> {
        Some(self.parent.load(Relaxed)).filter(|&id| id != 0)
    }

    /// Where the thread was spawned. A branch has its parent's site.
    #[inline]
    pub(crate) fn site(&self) -> Option<&'static Location<'static>> {
        // SAFETY: only null and `'static` references are stored.
        unsafe { self.site.load(Relaxed).as_ref() }
    }

    /// A plain OS thread has the site of its outermost parallel call, while it is in one.
    #[inline(always)]
    pub(crate) fn set_site(&self, site: Option<&'static Location<'static>>) {
        self.site
            .store(site.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is(&self, kind: Kind) -> bool {
        self.kind.load(Relaxed) & kind as u8 != 0
    }

    /// Whether it was spawned, and has no [`Exclusion`].
    #[inline(always)]
    pub(crate) fn is_ordinary(&self) -> bool {
        self.kind.load(Relaxed) == Kind::Spawned as u8
    }

    /// Whether a switch of stacks is all that it takes to suspend it.
    #[inline(always)]
    pub(crate) fn always_switches(&self) -> bool {
        self.kind.load(Relaxed) & (Kind::Adopted as u8 | Exclusion::ANY | KEEPS_KERNEL_THREAD) == 0
    }

    #[inline(always)]
    pub(crate) fn keeps_kernel_thread(&self) -> bool {
        self.kind.load(Relaxed) & KEEPS_KERNEL_THREAD != 0
    }

    pub(crate) fn set_keeps_kernel_thread(&self, keeps: bool) {
        self.set_exclusion(KEEPS_KERNEL_THREAD, keeps);
    }

    /// Whether it has any of these [`Exclusion`] flags.
    #[inline]
    pub(crate) fn excludes(&self, any: u8) -> bool {
        self.kind.load(Relaxed) & any != 0
    }

    #[inline]
    pub(crate) fn set_exclusion(&self, flag: u8, is_set: bool) {
        let rest = self.kind.load(Relaxed) & !flag;
        self.kind
            .store(rest | if is_set { flag } else { 0 }, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn priority(&self) -> Priority {
        Priority::from_index(self.priority.load(Relaxed))
    }

    /// The worker that runs it, last ran it or has it ready.
    #[inline(always)]
    pub(crate) fn worker(&self) -> Option<usize> {
        let worker = self.worker.load(Relaxed);
        (worker != NO_WORKER).then_some(usize::from(worker))
    }

    #[inline(always)]
    pub(crate) fn set_worker(&self, worker: usize) {
        self.worker.store(worker as u16, Relaxed);
    }

    pub(crate) fn clear_worker(&self) {
        self.worker.store(NO_WORKER, Relaxed);
    }

    /// Changes the worker, so that whoever alerts the thread sees the change or is seen by it.
    pub(crate) fn move_to(&self, worker: usize) {
        if self.worker() != Some(worker) {
            self.set_worker(worker);
            fence(SeqCst);
        }
    }

    /// Its level under a policy that has levels, 0 being the top.
    #[inline]
    pub(crate) fn level(&self) -> u8 {
        self.level.load(Relaxed)
    }

    pub(crate) fn set_level(&self, level: u8) {
        self.level.store(level, Relaxed);
    }

    /// How many nested `blocking` closures it runs in or descends from. It saturates.
    #[inline(always)]
    pub(crate) fn get_blocking_depth(&self) -> u8 {
        self.blocking_depth.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_blocking_depth(&self, depth: u8) {
        self.blocking_depth.store(depth, Relaxed);
    }

    /// Whether it is the closure of a `timeout`, and is cancelled when that or an outer one runs out.
    #[inline]
    pub(crate) fn has_deadline(&self) -> bool {
        self.has_deadline.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_has_deadline(&self, has_deadline: bool) {
        self.has_deadline.store(has_deadline, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn runs_under(&self) -> *const Record {
        self.runs_under.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_runs_under(&self, joiner: *const Record) {
        self.runs_under.store(joiner.cast_mut(), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn ticket(&self) -> u64 {
        self.detail.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set_ticket(&self, ticket: u64) {
        self.detail.store(ticket, Relaxed);
    }

    /// What the thread last waited for.
    #[inline(always)]
    pub(crate) fn reason(&self) -> Reason {
        Reason::ALL[usize::from(self.reason.load(Relaxed)) % Reason::ALL.len()].0
    }

    /// As `self.reason().is_join()`, with no table.
    #[inline(always)]
    pub(crate) fn is_joining(&self) -> bool {
        [Reason::Thread as u8, Reason::Branch as u8].contains(&self.reason.load(Relaxed))
    }

    pub(crate) fn holder(&self) -> Option<u64> {
        Some(self.detail.load(Relaxed)).filter(|&id| id != 0)
    }

    #[inline(always)]
    pub(crate) fn set_wait(&self, reason: Reason, holder: Option<u64>) {
        self.reason.store(reason as u8, Relaxed);
        self.detail.store(holder.unwrap_or(0), Relaxed);
    }
}
