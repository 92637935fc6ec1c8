//! What all lock guards have in common.
//!
//! Each wraps one of `lock_api`'s. The locks are not plain aliases, because `lock_api` relocks with
//! the same call that locks, and aborts if it unwinds, as ours do for a cancellation or a deadlock.

use std::fmt;

/// Formats a lock, with its data if a guard could be had.
pub(super) fn describe<T: ?Sized + fmt::Debug>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    data: Option<&T>,
) -> fmt::Result {
    let mut lock = f.debug_struct(name);
    match data {
        Some(data) => lock.field("data", &data),
        None => lock.field("data", &format_args!("<locked>")),
    }
    .finish()
}

/// Defines a guard around `$inner`, whose `map` gives a `$mapped`. With `mut`, it is exclusive.
macro_rules! guard {
    ($(#[$attribute:meta])* $name:ident($($inner:ident)::+, $raw:ty) -> $mapped:ident $(, $mut:tt)?) => {
        $(#[$attribute])*
        #[must_use = "the lock is released when the guard is dropped"]
        #[clippy::has_significant_drop]
        pub struct $name<'a, T: ?Sized>($($inner)::+<'a, $raw, T>);

        impl<'a, T: ?Sized> $name<'a, T> {
            /// Narrows the guard to a part of the data.
            #[inline]
            pub fn map<U: ?Sized, F>(guard: Self, part: F) -> $mapped<'a, U>
            where
                F: FnOnce(&$($mut)? T) -> &$($mut)? U,
            {
                $mapped($($inner)::+::map(guard.0, part))
            }

            /// Narrows the guard to a part of the data that may be missing.
            ///
            /// # Errors
            ///
            /// Gives the guard back if `part` returns `None`.
            #[inline]
            pub fn try_map<U: ?Sized, F>(guard: Self, part: F) -> Result<$mapped<'a, U>, Self>
            where
                F: FnOnce(&$($mut)? T) -> Option<&$($mut)? U>,
            {
                $($inner)::+::try_map(guard.0, part).map($mapped).map_err(Self)
            }

            /// As [`try_map`](Self::try_map), for a `part` that says why it failed.
            ///
            /// # Errors
            ///
            /// Gives the guard back with the error of `part`.
            #[inline]
            pub fn try_map_or_err<U: ?Sized, F, E>(
                guard: Self,
                part: F,
            ) -> Result<$mapped<'a, U>, (Self, E)>
            where
                F: FnOnce(&$($mut)? T) -> Result<&$($mut)? U, E>,
            {
                $($inner)::+::try_map_or_err(guard.0, part)
                    .map($mapped)
                    .map_err(|(inner, error)| (Self(inner), error))
            }

            /// Unlocks, and hands the lock straight to the next waiter, if there is one.
            #[inline]
            pub fn unlock_fair(guard: Self) {
                $($inner)::+::unlock_fair(guard.0);
            }
        }

        impl<T: ?Sized> std::ops::Deref for $name<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                &self.0
            }
        }

        $(impl<T: ?Sized> std::ops::DerefMut for $name<'_, T> {
            #[inline]
            fn deref_mut(&mut self) -> &$mut T {
                &mut self.0
            }
        })?

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $name<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $name<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }
    };
}
pub(super) use guard;

/// Lets a guard that covers all the data give up its lock for a while.
macro_rules! relocking {
    ($name:ident($($inner:ident)::+)) => {
        impl<T: ?Sized> $name<'_, T> {
            /// Unlocks, calls `f`, and locks again, even if `f` panics.
            ///
            /// A cancellation does not interrupt the wait to lock again.
            pub fn unlocked<F: FnOnce() -> U, U>(guard: &mut Self, f: F) -> U {
                crate::thread::checkpoint();
                $($inner)::+::unlocked(&mut guard.0, f)
            }

            /// As [`unlocked`](Self::unlocked), but hands the lock straight to the next waiter.
            pub fn unlocked_fair<F: FnOnce() -> U, U>(guard: &mut Self, f: F) -> U {
                crate::thread::checkpoint();
                $($inner)::+::unlocked_fair(&mut guard.0, f)
            }

            /// Lets the next waiter, if there is one, have the lock, and then takes it back.
            pub fn bump(guard: &mut Self) {
                Self::unlocked_fair(guard, || ());
            }
        }
    };
}
pub(super) use relocking;
