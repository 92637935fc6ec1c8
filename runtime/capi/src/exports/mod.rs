//! The tables of exported functions.

mod c11;
mod convention;
mod dispatch;
mod native;
mod posix;
