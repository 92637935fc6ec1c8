//! The cancellation regions of one thread, through which a canceller finds all its descendants.
//!
//! A *region* is a dynamic extent of a thread: the first closure of a `join` whose branch has become a
//! thread, a scope, the wait for a delegate, or `uncancellable`. The list holds the open regions in
//! nesting order, the outermost first. Cancelling the thread or one region cancels every region nested in
//! it, with the threads that they own, down to the next [shield](RegionKind::Shield).
//!
//! All fields of a listed region are accessed under the list's lock. A region that opens inside a cancelled
//! one starts out cancelled, so a child is either found by the canceller or cancelled by its creator.
//!
//! A `join` opens no region until its branch becomes a thread, by which time regions may have opened inside
//! it. So each region records its `base_fork`, the newest fork at its opening. Forks become threads oldest
//! first, so a branch belongs before the first region whose base fork has no thread yet.

use std::cell::Cell;
use std::mem::DropGuard;
use std::ptr::{self, NonNull};

use super::{Alerts, Kind, Marks, Record, ScopeChildren, Task};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RegionKind {
    /// It owns no thread, and exists to be cancelled by itself.
    Plain,
    /// No cancellation enters it from outside.
    Shield,
    /// It owns a branch or a delegate.
    Thread(NonNull<Record>),
    Scope(NonNull<ScopeChildren>),
}

pub(crate) struct Region {
    kind: Cell<RegionKind>,
    /// Null if there was no fork. This layer does not know its type.
    base_fork: *const (),
    outer: Cell<*const Region>,
    inner: Cell<*const Region>,
    is_listed: Cell<bool>,
    is_cancelled: Cell<bool>,
}

impl Region {
    pub(crate) const fn new(kind: RegionKind, base_fork: *const ()) -> Self {
        Self {
            kind: Cell::new(kind),
            base_fork,
            outer: Cell::new(ptr::null()),
            inner: Cell::new(ptr::null()),
            is_listed: Cell::new(false),
            is_cancelled: Cell::new(false),
        }
    }

    /// Marks the region as cancelled, and adds the threads that it owns to `targets`.
    ///
    /// # Safety
    /// The region is listed and the list is locked, so what it owns is alive.
    unsafe fn cancel(&self, targets: &mut Vec<Task>) {
        if self.is_cancelled.replace(true) {
            return;
        }
        match self.kind.get() {
            // SAFETY: whoever listed the region keeps a reference to the thread until it is removed.
            RegionKind::Thread(thread) => targets.push(unsafe { Task::retain(thread.as_ref()) }),
            // SAFETY: the scope outlives its region.
            RegionKind::Scope(scope) => targets.extend(unsafe { scope.as_ref() }.cancel()),
            RegionKind::Plain | RegionKind::Shield => {}
        }
    }
}

/// It is empty in a spare record.
pub(super) struct RegionList {
    outermost: *const Region,
    innermost: *const Region,
    /// The first region whose base fork may have no thread yet, or null.
    first_pending: *const Region,
}

// SAFETY: the regions stay in place while they are listed, and are accessed only under the list's lock.
unsafe impl Send for RegionList {}

impl RegionList {
    pub(super) const EMPTY: Self = Self {
        outermost: ptr::null(),
        innermost: ptr::null(),
        first_pending: ptr::null(),
    };

    fn get(&self, link: *const Region) -> Option<&Region> {
        // SAFETY: only links of this list are passed, and `&self` keeps their regions listed.
        unsafe { link.as_ref() }
    }

    fn connect(&mut self, outer: *const Region, inner: *const Region) {
        match self.get(outer) {
            Some(outer) => outer.inner.set(inner),
            None => self.outermost = inner,
        }
        match self.get(inner) {
            Some(inner) => inner.outer.set(outer),
            None => self.innermost = outer,
        }
    }

    fn remove(&mut self, region: &Region) {
        if region.is_listed.replace(false) {
            if ptr::eq(self.first_pending, region) {
                self.first_pending = region.inner.get();
            }
            self.connect(region.outer.get(), region.inner.get());
        }
    }

    fn is_cancelled_inside(&self, link: *const Region) -> Option<bool> {
        let region: &Region = self.get(link)?;
        Some(region.is_cancelled.get() && region.kind.get() != RegionKind::Shield)
    }
}

impl Record {
    /// Whether the thread is cancelled as a whole, and is of a kind that unwinds for that.
    fn is_root_cancelled(&self) -> bool {
        self.parker.has(Alerts::CANCEL) && !self.status.is(Kind::ExternalWaiter)
    }

    /// Whether the thread would unwind at its next cancellation point. Only its runner calls this.
    pub(crate) fn has_cancellation_due(&self) -> bool {
        self.parker.has(Alerts::CANCEL_REGION)
            || self.parker.has(Alerts::CANCEL) && !self.marks.has(Marks::NO_CANCEL)
    }

    /// Lists `region` just outside `inner`, and returns whether it starts out cancelled.
    fn insert_region(&self, list: &mut RegionList, region: &Region, inner: *const Region) -> bool {
        let outer: *const Region =
            (list.get(inner)).map_or(list.innermost, |next| next.outer.get());
        let is_cancelled: bool =
            (list.is_cancelled_inside(outer)).unwrap_or_else(|| self.is_root_cancelled());
        region.is_cancelled.set(is_cancelled);
        region.is_listed.set(true);
        list.connect(outer, region);
        list.connect(region, inner);
        is_cancelled
    }

    /// Makes `CANCEL_REGION` pending exactly if the innermost region is cancelled. The thread is running.
    fn update_region_alert(&self, list: &RegionList) {
        if list.is_cancelled_inside(list.innermost) == Some(true) {
            let was_parked: bool = self.parker.alert(Alerts::CANCEL_REGION);
            debug_assert!(!was_parked);
        } else if self.parker.has(Alerts::CANCEL_REGION) {
            self.parker.take(Alerts::CANCEL_REGION);
        }
    }

    /// Makes `region` the innermost, and returns whether it starts out cancelled. The caller then cancels
    /// what it owns.
    ///
    /// # Safety
    /// The caller is this thread. `region`, its base fork and what it owns stay in place until it is closed.
    pub(crate) unsafe fn open_region(&self, region: &Region) -> bool {
        let list: &mut RegionList = &mut self.regions.lock();
        let is_cancelled: bool = self.insert_region(list, region, ptr::null());
        if list.first_pending.is_null() {
            list.first_pending = region;
        }
        self.update_region_alert(list);
        is_cancelled
    }

    /// Removes `region` if it is listed, and returns whether it was cancelled. Only the thread calls this.
    pub(crate) fn close_region(&self, region: &Region) -> bool {
        let list: &mut RegionList = &mut self.regions.lock();
        list.remove(region);
        self.update_region_alert(list);
        region.is_cancelled.get()
    }

    /// Calls `f` in a shield whose base fork is `base_fork`.
    ///
    /// # Safety
    /// The caller is this thread or its runner, and `base_fork` is its newest fork.
    #[inline(never)]
    pub(crate) unsafe fn run_shielded<T>(&self, base_fork: *const (), f: impl FnOnce() -> T) -> T {
        let shield: Region = Region::new(RegionKind::Shield, base_fork);
        // SAFETY: the guard closes the region before this frame ends.
        let was_shielded: bool = unsafe { self.open_shield(&shield) };
        let _close = DropGuard::new((), |()| self.close_shield(&shield, was_shielded));
        f()
    }

    /// As [`open_region`](Self::open_region), and returns the value for [`close_shield`](Self::close_shield).
    ///
    /// # Safety
    /// As `open_region`.
    pub(crate) unsafe fn open_shield(&self, shield: &Region) -> bool {
        // SAFETY: the caller meets the same precondition.
        unsafe { self.open_region(shield) };
        let was_shielded: bool = self.marks.has(Marks::NO_CANCEL);
        self.marks.set(Marks::NO_CANCEL);
        was_shielded
    }

    pub(crate) fn close_shield(&self, shield: &Region, was_shielded: bool) {
        if !was_shielded {
            self.marks.clear(Marks::NO_CANCEL);
        }
        self.close_region(shield);
    }

    /// Lists `branch`, which was just made of the oldest fork that had no thread. In a cancelled region, it
    /// starts out cancelled.
    ///
    /// # Safety
    /// `branch` has not run, and is kept alive until its region is removed. `has_thread` is given base forks.
    pub(crate) unsafe fn add_branch(
        &self,
        branch: &Record,
        has_thread: impl Fn(*const ()) -> bool,
    ) {
        branch.forked_by.set(self);
        branch
            .branch_region
            .kind
            .set(RegionKind::Thread(branch.into()));
        let list: &mut RegionList = &mut self.regions.lock();
        while let Some(region) = list.get(list.first_pending)
            && (region.base_fork.is_null() || has_thread(region.base_fork))
        {
            list.first_pending = region.inner.get();
        }
        if self.insert_region(list, &branch.branch_region, list.first_pending) {
            let was_parked: bool = branch.parker.alert(Alerts::CANCEL);
            debug_assert!(!was_parked);
        }
    }

    /// Removes the region of a `branch` that has returned, from any kernel thread.
    pub(crate) fn remove_branch(&self, branch: &Record) {
        self.regions.lock().remove(&branch.branch_region);
    }

    /// Whether any open region is cancelled, even one outside a shield.
    pub(crate) fn has_cancelled_region(&self) -> bool {
        let list: &RegionList = &self.regions.lock();
        std::iter::successors(list.get(list.innermost), |region| {
            list.get(region.outer.get())
        })
        .any(|region| region.is_cancelled.get())
    }

    /// Passes on a cancellation of the whole thread, which is pending already. Adds its children to `targets`.
    pub(crate) fn cancel_children(&self, targets: &mut Vec<Task>) {
        if self.is_root_cancelled() {
            let list: &RegionList = &self.regions.lock();
            cancel_inwards(list, list.outermost, targets);
        }
    }

    /// Cancels `region`, and adds the threads that this reaches to `targets`. If it alerts this thread too,
    /// it returns whether that was parked, in which case the caller schedules it.
    ///
    /// # Safety
    /// `region` is one of this thread's, and is listed.
    pub(crate) unsafe fn cancel_region(
        &self,
        region: &Region,
        targets: &mut Vec<Task>,
    ) -> Option<bool> {
        let list: &RegionList = &self.regions.lock();
        // The alert is set under the lock, or it could come after the region has closed.
        (!region.is_cancelled.get() && cancel_inwards(list, region, targets))
            .then(|| self.parker.alert(Alerts::CANCEL_REGION))
    }
}

/// Cancels the regions from `link` to the first shield. Returns whether there was no shield.
fn cancel_inwards(list: &RegionList, mut link: *const Region, targets: &mut Vec<Task>) -> bool {
    while let Some(region) = list.get(link) {
        // SAFETY: it is a member of `list`, which is locked.
        unsafe { region.cancel(targets) };
        if region.kind.get() == RegionKind::Shield {
            return false;
        }
        link = region.inner.get();
    }
    true
}
