//! The few kinds of exchange that the sort needs. Each suspends only its caller.

use greenfork::sync::{Permit, Semaphore};
use mpi::Rank;
use mpi::collective::SystemOperation;
use mpi::topology::{Process, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use crate::job::Job;

/// How many ranks one is sending to at a time, and receiving from.
const WINDOW: usize = 8;

/// Every rank's `row`, in the order of the ranks.
pub fn gather<const N: usize>(job: &Job, row: [u64; N]) -> Vec<[u64; N]> {
    let mut rows: Vec<[u64; N]> = vec![[0; N]; job.ranks];
    let all: &mut [u64] = rows.as_flattened_mut();
    job.waiter.wait(|world: &SimpleCommunicator, scope| {
        world.immediate_all_gather_into(scope, &row, all)
    });
    rows
}

/// The sums over all ranks of each of the `values`.
pub fn sum(job: &Job, values: &[u64]) -> Vec<u64> {
    let mut sums: Vec<u64> = vec![0; values.len()];
    job.waiter.wait(|world: &SimpleCommunicator, scope| {
        world.immediate_all_reduce_into(scope, values, &mut sums, SystemOperation::sum())
    });
    sums
}

/// Tells each rank the length of its piece, and returns the lengths of those that they have for this one.
pub fn announce(job: &Job, pieces: &[&[u64]]) -> Vec<usize> {
    let outgoing: Vec<usize> = pieces.iter().map(|piece: &&[u64]| piece.len()).collect();
    let mut incoming: Vec<usize> = vec![0; job.ranks];
    job.waiter.wait(|world: &SimpleCommunicator, scope| {
        world.immediate_all_to_all_into(scope, &outgoing, &mut incoming)
    });
    incoming
}

/// Sends each rank its piece, and fills each of `places` from its rank.
///
/// MPI counts in a C `int`, so a piece goes in messages of at most `message_len` keys. Those between two
/// ranks arrive in order.
pub fn exchange(job: &Job, pieces: &[&[u64]], mut places: Vec<&mut [u64]>, message_len: usize) {
    let send = |to: usize| {
        for message in pieces[to].chunks(message_len) {
            job.waiter.wait(|world: &SimpleCommunicator, scope| {
                world
                    .process_at_rank(to as Rank)
                    .immediate_send(scope, message)
            });
        }
    };
    let receive = |from: usize, place: &mut [u64]| {
        for message in place.chunks_mut(message_len) {
            job.waiter.wait(|world: &SimpleCommunicator, scope| {
                let sender: Process<'_> = world.process_at_rank(from as Rank);
                sender.immediate_receive_into(scope, message)
            });
        }
    };

    places[job.rank].copy_from_slice(pieces[job.rank]);
    let window: Semaphore = Semaphore::new(WINDOW);
    greenfork::scope(|s| {
        // No two ranks send to the same one in a step. All begin their steps in order, so the earliest
        // that is unfinished anywhere is in every window, and can finish.
        for step in 1..job.ranks {
            let permit: Permit<'_> = window.permit();
            let to: usize = (job.rank + step) % job.ranks;
            let from: usize = (job.rank + job.ranks - step) % job.ranks;
            let place: &mut [u64] = std::mem::take(&mut places[from]);
            s.spawn(move || {
                let _permit: Permit<'_> = permit;
                greenfork::join(|| send(to), || receive(from, place));
            });
        }
    });
}
