//! The forks of the thread that a worker is running.
//!
//! A `join` pushes a [`Fork`] that lives on its stack, runs its first closure and pops the fork, with
//! plain loads and stores. Such a fork is *private*. The other states are entered under a lock, which
//! the pop of a fork in any of them takes too:
//!
//! ```text
//! private ──offer──▶ offered ──steal──▶ stolen ──finish──▶ finished
//!                       │                  │
//!                       └───── publish ────┴──▶ published: a thread, whose handle the fork keeps
//! ```
//!
//! To *offer* a fork is only to link it where thieves look. The thief makes the thread, and says in the
//! fork when that has finished, so a steal moves few cache lines. The owner needs the handle only to
//! cancel the branch or to park for it, and one atomic word settles whether it asks before the end.
//! Forks are offered and stolen oldest first. All are published when their thread suspends.
//!
//! The owner offers when it is asked to. But an owner that is deep in a long leaf hears no request, so
//! an idle worker may also *raid* the list, and offer for it:
//!
//! ```text
//! owner, popping                      raider
//!   newest = fork.older                 raided = true, or return if it was
//!   light barrier                       heavy barrier, if a fork is private
//!   if raided: take the lock            under the lock: walk from newest, and offer
//!   is the fork private?                raided = false
//! ```
//!
//! The two barriers together act as full fences, though only the raider pays. So either the raider
//! sees the pop and never touches that fork, or the owner sees `raided` and takes the lock, which orders
//! its pop before or after the walk, or the raid is over and the owner sees what it did. In no case
//! does a frame return while a raider reads it.
//!
//! The heavy barrier can block in the kernel, so the raider does not hold the lock across it. The flag
//! admits one raider at a time, and the next one finds no private fork, so they share one barrier.

use std::mem::{self, MaybeUninit};
use std::ptr;

use crossbeam_utils::CachePadded;

use crate::primitive::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::primitive::atomic::{AtomicPtr, AtomicUsize};
use crate::primitive::{SpinGuard, SpinLock, UnsafeCell};
use crate::sys::barrier;
use crate::task::Task;

/// Runs the branch whose record starts with the given fork.
pub(crate) type RunBranch = unsafe fn(*const Fork);

// The values of `Shared::thread`, besides the address of a handle.
const OFFERED: usize = 0;
const FINISHED: usize = 2;
/// Added once the owner has asked for the handle. From then on the thief leaves the fork alone.
const KEPT: usize = 1;

pub(crate) struct Fork {
    older: *mut Fork,
    /// A [`RunBranch`] while the fork is private, and then null.
    run: AtomicPtr<()>,
    /// Written when it stops being private.
    shared: UnsafeCell<MaybeUninit<Shared>>,
}

struct Shared {
    run: RunBranch,
    /// The next fork on offer. It is used under the lock.
    newer: AtomicPtr<Fork>,
    thread: AtomicUsize,
}

/// What has become of a fork that is popped.
pub(crate) enum Popped {
    Private,
    /// It was on offer, and nobody took it. That was the last offer, if `is_last`.
    Withdrawn {
        is_last: bool,
    },
    Stolen,
    Published(Task),
}

impl Fork {
    #[inline(always)]
    pub(crate) fn new(list: &ForkList, run: RunBranch) -> Self {
        Self {
            older: list.newest.load(Relaxed),
            run: AtomicPtr::new(run as *mut ()),
            shared: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    #[inline(always)]
    fn is_private(&self) -> bool {
        !self.run.load(Relaxed).is_null()
    }

    /// # Safety
    /// The fork is not private, and the lock under which it stopped being so is held, or was released
    /// before this call.
    #[inline]
    unsafe fn shared(&self) -> &Shared {
        // SAFETY: it was written under that lock, and is not written again.
        self.shared
            .with(|shared| unsafe { (*shared).assume_init_ref() })
    }

    /// Ends the fork's privacy, if it has any left, and links it to the next.
    ///
    /// # Safety
    /// The lock is held, and no pop of the fork can complete.
    unsafe fn share(&self, newer: *mut Fork) {
        let run = self.run.load(Relaxed);
        // SAFETY: a private fork's `run` is a `RunBranch`, and nobody reads its `shared`.
        unsafe {
            if run.is_null() {
                return self.shared().newer.store(newer, Relaxed);
            }
            self.run.store(ptr::null_mut(), Relaxed);
            let shared = Shared {
                run: mem::transmute::<*mut (), RunBranch>(run),
                newer: AtomicPtr::new(newer),
                thread: AtomicUsize::new(OFFERED),
            };
            self.shared
                .with_mut(|slot| slot.write(MaybeUninit::new(shared)));
        }
    }

    /// The body of the thread that runs `fork`.
    ///
    /// # Safety
    /// `run` is the fork's own, and the result is called only by the thread that was made for the fork.
    pub(crate) unsafe fn bind(fork: *const Self, run: RunBranch) -> impl FnOnce() + Send + 'static {
        struct SendFork(*const Fork);
        // SAFETY: `ForkList::push` requires that the branch may run on any thread.
        unsafe impl Send for SendFork {}

        let fork: SendFork = SendFork(fork);
        move || {
            let fork: SendFork = fork;
            // SAFETY: `run` is the fork's own, and a thread runs once.
            unsafe { run(fork.0) }
        }
    }

    /// Whether the branch has been stolen or published.
    ///
    /// # Safety
    /// `fork` points to a `Fork` that has not been popped. The caller is inside `steal` or `publish` of its list.
    pub(crate) unsafe fn has_thread(fork: *const ()) -> bool {
        // SAFETY: the fork is in place, and those functions hold the lock.
        unsafe {
            let fork: &Self = &*fork.cast::<Self>();
            !fork.is_private() && fork.shared().thread.load(Relaxed) & !KEPT != OFFERED
        }
    }

    /// Whether the branch has run to its end, and its result may be read.
    ///
    /// # Safety
    /// The caller has had [`Popped::Stolen`] for this fork.
    #[inline]
    pub(crate) unsafe fn is_finished(&self) -> bool {
        // SAFETY: the pop took the lock.
        unsafe { self.shared() }.thread.load(Acquire) & !KEPT == FINISHED
    }

    /// The handle of the branch's thread, unless it [is finished](Self::is_finished).
    ///
    /// # Safety
    /// As for that. It is called once.
    pub(crate) unsafe fn take_handle(&self) -> Option<Task> {
        // SAFETY: the pop took the lock. A handle that the thief has not taken back is the owner's.
        unsafe {
            let thread = self.shared().thread.fetch_or(KEPT, Acquire) & !KEPT;
            (thread != FINISHED).then(|| Task::from_address(thread))
        }
    }

    /// Says that a stolen branch has run, and returns its handle, unless the owner has that.
    ///
    /// # Safety
    /// The caller runs the thread that was made for `fork` at the steal, whose handle is at `address`,
    /// and has not yet ended it. The fork may be gone as soon as this has succeeded.
    pub(crate) unsafe fn finish(fork: *const Self, address: usize) -> Option<Task> {
        // SAFETY: the owner leaves its frame only after this exchange, or after the thread has ended.
        unsafe {
            let thread = &raw const (*fork).shared().thread;
            let finished = (*thread).compare_exchange(address, FINISHED, Release, Relaxed);
            finished.is_ok().then(|| Task::from_address(address))
        }
    }
}

/// It is empty between threads.
#[repr(C)]
pub(crate) struct ForkList {
    newest: AtomicPtr<Fork>,
    /// All ones, or zero during a raid. As a mask, it is tested in one step with a fork's `run`.
    unraided: AtomicUsize,
    /// Thieves poll this, so it has a cache line of its own.
    offers: CachePadded<Offers>,
}

#[derive(Default)]
struct Offers {
    lock: SpinLock<()>,
    /// The oldest fork on offer, or null. It changes under the lock.
    oldest: AtomicPtr<Fork>,
    /// The newest fork that is not private, or null. It changes under the lock.
    newest_shared: AtomicPtr<Fork>,
}

impl ForkList {
    pub(crate) fn new() -> Self {
        Self {
            newest: AtomicPtr::new(ptr::null_mut()),
            unraided: AtomicUsize::new(usize::MAX),
            offers: CachePadded::default(),
        }
    }

    /// Whether every fork is published. Only the owner can be sure.
    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.newest.load(Relaxed).is_null()
    }

    /// The address of the newest fork that is not published, or null. Only the owner calls this.
    pub(crate) fn get_newest(&self) -> *const () {
        self.newest.load(Relaxed).cast()
    }

    #[inline]
    pub(crate) fn has_offer(&self) -> bool {
        !self.offers.oldest.load(Relaxed).is_null()
    }

    /// Whether there seems to be a private fork.
    pub(crate) fn has_private(&self) -> bool {
        !self.is_empty() && self.newest.load(Relaxed) != self.offers.newest_shared.load(Relaxed)
    }

    /// # Safety
    /// The caller is the running thread, and has just made `fork` for this list. The pointer is good
    /// for the fork's `run` on any thread, until the fork is popped and its branch has ended.
    #[inline(always)]
    pub(crate) unsafe fn push(&self, fork: *const Fork) {
        self.newest.store(fork.cast_mut(), Release);
    }

    /// Pops `fork` and tells whether it was surely private. If not, `finish_pop` is due.
    ///
    /// # Safety
    /// The caller is the running thread, and `fork` is the newest that it has not popped.
    #[inline(always)]
    #[must_use]
    pub(crate) unsafe fn pop(&self, fork: &Fork) -> bool {
        self.newest.store(fork.older, Release);
        barrier::light();
        self.unraided.load(Acquire) & fork.run.load(Relaxed).addr() != 0
    }

    /// # Safety
    /// The caller has just had `false` from [`pop`](Self::pop) for `fork`.
    #[inline]
    pub(crate) unsafe fn finish_pop(&self, fork: &Fork) -> Popped {
        let _locked = self.offers.lock.lock();
        if fork.is_private() {
            return Popped::Private;
        }
        // SAFETY: it is not private, and the lock is held.
        let thread = unsafe { fork.shared() }.thread.load(Relaxed);
        if thread & KEPT != 0 {
            // The older forks are published too.
            self.newest.store(ptr::null_mut(), Relaxed);
            return match thread & !KEPT {
                FINISHED => Popped::Stolen,
                // SAFETY: the fork has kept the handle, and is popped once.
                handle => Popped::Published(unsafe { Task::from_address(handle) }),
            };
        }
        self.offers.newest_shared.store(fork.older, Relaxed);
        if thread != OFFERED {
            return Popped::Stolen;
        }
        let is_last = ptr::eq(self.offers.oldest.load(Relaxed), fork);
        match is_last {
            true => self.offers.oldest.store(ptr::null_mut(), Relaxed),
            // SAFETY: the one before it is on offer, and its frame is further down this stack.
            false => unsafe { (*fork.older).share(ptr::null_mut()) },
        }
        Popped::Withdrawn { is_last }
    }

    /// Offers every private fork, and tells whether there was no offer before.
    ///
    /// # Safety
    /// The caller is the running thread.
    pub(crate) unsafe fn offer(&self) -> bool {
        let _locked = self.offers.lock.lock();
        let was_empty = !self.has_offer();
        // SAFETY: the owner is not popping, as it is here.
        unsafe { self.offer_locked() };
        was_empty
    }

    /// Takes the oldest fork on offer. `start` makes its thread and gives the handle first, or declines. The
    /// fork's own thread stays the running one during that call.
    pub(crate) fn steal<T>(
        &self,
        start: impl FnOnce(*const Fork, RunBranch) -> Option<(Task, T)>,
    ) -> Option<T> {
        let _locked = self.offers.lock.lock();
        let fork = self.offers.oldest.load(Relaxed);
        // SAFETY: a fork that is on offer is not private, and its pop waits for the lock.
        let shared = unsafe { fork.as_ref()?.shared() };
        let (handle, started) = start(fork, shared.run)?;
        (self.offers.oldest).store(shared.newer.load(Relaxed), Relaxed);
        shared.thread.store(handle.into_address(), Relaxed);
        Some(started)
    }

    /// Offers every private fork of another worker, unless another raider is already doing so.
    pub(crate) fn raid(&self) {
        // It must see the previous raid's offers, so that the store below publishes them to the owner.
        if (self
            .unraided
            .compare_exchange(usize::MAX, 0, Acquire, Relaxed))
        .is_err()
        {
            return;
        }
        if self.has_private() && barrier::heavy() {
            let _locked: SpinGuard<'_, ()> = self.offers.lock.lock();
            // SAFETY: the lock is held, and since the barrier every pop needs it to complete.
            unsafe { self.offer_locked() };
        }
        self.unraided.store(usize::MAX, Release);
    }

    /// # Safety
    /// The lock is held, and no pop of a fork that is in the list can complete.
    unsafe fn offer_locked(&self) {
        let newest = self.newest.load(Acquire);
        // SAFETY: the caller's promise.
        let (oldest, older) = unsafe { link_forward(newest, Fork::is_private) };
        if oldest.is_null() {
            return;
        }
        self.offers.newest_shared.store(newest, Relaxed);
        match self.has_offer() {
            false => self.offers.oldest.store(oldest, Relaxed),
            // SAFETY: as above. Stolen forks are older than offered ones, so this is the last on offer.
            true => unsafe { (*older).share(oldest) },
        }
    }

    /// Publishes every fork, oldest first, and empties the list. `wrap` makes the thread of one that
    /// has none, and `keep` is shown each handle.
    ///
    /// # Safety
    /// The caller is the running thread, or its worker while it stands still.
    pub(crate) unsafe fn publish(
        &self,
        mut wrap: impl FnMut(*const Fork, RunBranch) -> Task,
        mut keep: impl FnMut(&Task),
    ) {
        let _locked = self.offers.lock.lock();
        // SAFETY: the owner is not popping, as it is here.
        let (mut link, _) = unsafe { link_forward(self.newest.load(Relaxed), |_| true) };
        for end in [
            &self.newest,
            &self.offers.oldest,
            &self.offers.newest_shared,
        ] {
            end.store(ptr::null_mut(), Relaxed);
        }
        // SAFETY: the frames are the owner's, and none of their forks is private now.
        while let Some(shared) = unsafe { link.as_ref().map(|fork| fork.shared()) } {
            let handle = match shared.thread.fetch_or(KEPT, Relaxed) {
                FINISHED => None,
                OFFERED => Some(wrap(link, shared.run)),
                // SAFETY: the thief has not taken the handle back, and now cannot.
                stolen => Some(unsafe { Task::from_address(stolen) }),
            };
            if let Some(handle) = handle {
                keep(&handle);
                shared.thread.store(handle.into_address() | KEPT, Relaxed);
            }
            link = shared.newer.load(Relaxed);
        }
    }
}

/// Shares the forks from `newest` back while they are `wanted`, each linked to the next newer. Returns
/// the oldest of them, and the fork before that. Either may be null.
///
/// # Safety
/// As [`Fork::share`], for every fork in the list.
unsafe fn link_forward(
    newest: *mut Fork,
    wanted: impl Fn(&Fork) -> bool,
) -> (*mut Fork, *mut Fork) {
    let (mut newer, mut link) = (ptr::null_mut(), newest);
    // SAFETY: the frames of the listed forks cannot return.
    while let Some(fork) = unsafe { link.as_ref() }.filter(|&fork| wanted(fork)) {
        // SAFETY: the caller's promise.
        unsafe { fork.share(newer) };
        (newer, link) = (link, fork.older);
    }
    (newer, link)
}
