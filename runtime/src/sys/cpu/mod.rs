//! How many cores there are to use, and pinning a kernel thread to one.

use std::cell::OnceCell;
use std::num::NonZeroUsize;

#[cfg_attr(any(target_os = "linux", target_os = "android"), path = "linux.rs")]
#[cfg_attr(
    not(any(target_os = "linux", target_os = "android")),
    path = "portable.rs"
)]
mod platform;

/// What the system lets a kernel thread use.
#[derive(Clone)]
struct Allowance {
    available: usize,
    /// The cores in its affinity mask. Empty if unknown.
    allowed: Vec<usize>,
}

thread_local! {
    /// Affinity belongs to the kernel thread, so without this a runtime built from a pinned worker
    /// would see a machine with one core.
    static BEFORE_PINNING: OnceCell<Allowance> = const { OnceCell::new() };
}

fn before_pinning() -> Option<Allowance> {
    BEFORE_PINNING.try_with(|saved| saved.get().cloned()).ok()?
}

/// How many kernel threads can run at once: at least one.
///
/// On Linux this is the smaller of the affinity mask and the cgroup (v1 or v2) quota. It reads
/// files, so it is not for hot paths.
pub(crate) fn available() -> usize {
    allowance().available
}

/// The caller's allowance, as it was before any [`pin`].
fn allowance() -> Allowance {
    before_pinning().unwrap_or_else(|| {
        let allowed = platform::allowed();
        let mut available = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        // The standard library does without the mask on a machine with over 1,024 cores.
        if cfg!(target_os = "linux") && !allowed.is_empty() {
            available = available.min(allowed.len());
        }
        Allowance { available, allowed }
    })
}

/// The cores to [`pin`] workers to, in order. Empty if unknown.
pub(crate) fn to_pin() -> Vec<usize> {
    allowance().in_order_from(platform::current())
}

impl Allowance {
    /// Processes under a quota share their cores, and must not all take the first ones. So each starts
    /// from the `current` one, where the kernel found room for it.
    fn in_order_from(mut self, current: Option<usize>) -> Vec<usize> {
        if self.available < self.allowed.len() {
            let position = self.allowed.iter().position(|&core| Some(core) == current);
            self.allowed.rotate_left(position.unwrap_or(0));
        }
        self.allowed
    }
}

/// Pins the calling kernel thread to `core`, and returns whether the system agreed.
///
/// On Linux, kernel threads that the caller starts afterwards inherit the pin, unless they are
/// [`unpinned`].
pub(crate) fn pin(core: usize) -> bool {
    let allowance = allowance();
    let is_allowed = allowance.allowed.contains(&core);
    BEFORE_PINNING.with(|saved| {
        saved.get_or_init(|| allowance);
    });
    is_allowed && platform::pin(core)
}

/// Wraps the body of a new kernel thread, so that it does not keep the caller's [`pin`].
pub(crate) fn unpinned(body: impl FnOnce() + Send) -> impl FnOnce() + Send {
    let allowance = before_pinning();
    move || {
        if let Some(allowance) = allowance {
            platform::unpin(&allowance.allowed);
        }
        body();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    fn allowed() -> Vec<usize> {
        allowance().allowed
    }

    #[test]
    fn only_under_a_quota_does_pinning_start_from_the_current_core() {
        let order = |available: usize, current: Option<usize>| {
            let allowed = vec![2, 3, 6, 7];
            Allowance { available, allowed }.in_order_from(current)
        };
        assert_eq!(order(2, Some(7)), [7, 2, 3, 6]);
        assert_eq!(order(2, None), [2, 3, 6, 7]);
        assert_eq!(order(4, Some(7)), [2, 3, 6, 7]);
    }

    #[test]
    fn pinning_narrows_the_mask_but_not_the_answers() {
        let before = (available(), allowed());
        let core = before.1[0];
        assert!(pin(core));
        assert_eq!((available(), allowed()), before);

        let inherited = std::thread::spawn(|| (available(), allowed()));
        assert_eq!(inherited.join().unwrap(), (1, vec![core]));
    }

    #[test]
    fn pinning_to_an_absurd_core_is_refused() {
        assert!(!pin(usize::MAX));
    }
}
