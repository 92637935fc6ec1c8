//! A deliberate cycle of waits, of which exactly one must be refused.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use greenfork::sync::{Barrier, Mutex, OnceLock};
use greenfork::{Thread, thread};

use crate::ledger::Ticket;
use crate::program::Link;
use crate::verdict::{RING_MEMBER, check};

struct Ring {
    members: Vec<(OnceLock<Thread>, Mutex<()>)>,
    all_locked: Barrier,
}

pub(super) fn run(links: &[Link]) {
    let ring = Arc::new(Ring {
        members: links.iter().map(|_| Default::default()).collect(),
        all_locked: Barrier::new(links.len()),
    });
    let spawn = |(index, &link): (usize, &Link)| {
        let (ring, ticket) = (ring.clone(), Ticket::issue(false));
        let builder = thread::Builder::new().name(RING_MEMBER);
        let member = builder.spawn(move || {
            ticket.punch();
            ring.is_refused(index, link)
        });
        member.unwrap()
    };
    let members: Vec<_> = links.iter().enumerate().map(spawn).collect();
    let refusals: usize = (members.into_iter())
        .map(|member| usize::from(member.join().unwrap()))
        .sum();
    check!(refusals == 1, "{refusals} waits of {links:?} were refused");
}

impl Ring {
    /// Waits for the next member, and tells whether that was reported as a deadlock.
    fn is_refused(&self, index: usize, link: Link) -> bool {
        let (own_thread, own_mutex) = &self.members[index];
        let (next_thread, next_mutex) = &self.members[(index + 1) % self.members.len()];
        let _guard = own_mutex.lock();
        self.all_locked.wait();
        own_thread.set(thread::current()).unwrap();
        match link {
            Link::End => next_thread.wait().wait().is_err_and(|deadlock| {
                check!(deadlock.cycle().len() == self.members.len(), "{deadlock}");
                true
            }),
            Link::Mutex => {
                panic::catch_unwind(AssertUnwindSafe(|| drop(next_mutex.lock()))).is_err()
            }
        }
    }
}
