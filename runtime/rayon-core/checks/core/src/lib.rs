//! Gives the unit tests of the published rayon-core the paths that they expect of their own crate.

#![cfg(test)]

use rayon_core::*;

mod test;

macro_rules! test_modules {
    ($($name:ident)*) => {$(
        mod $name {
            #[allow(unused_imports)]
            use crate::{unwind, *};
            mod test;
        }
    )*};
}

test_modules!(broadcast join scope spawn thread_pool);

mod unwind {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    pub fn halt_unwinding<R>(call: impl FnOnce() -> R) -> std::thread::Result<R> {
        catch_unwind(AssertUnwindSafe(call))
    }
}

mod registry {
    pub fn in_worker(call: impl FnOnce((), ()) + Send) {
        rayon_core::scope(|_| call((), ()));
    }
}
