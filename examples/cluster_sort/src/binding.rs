//! Sizing a rank's pool from the CPUs that `mpirun` binds it to.

use core_affinity::CoreId;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};

/// How many workers this rank can have without taking another's CPU.
///
/// Its affinity mask alone does not say: `mpirun` may bind several ranks to one socket, or none at all.
pub fn share_of_machine(world: &SimpleCommunicator) -> usize {
    let machine: SimpleCommunicator = world.split_shared(0);
    let own: Vec<CoreId> = core_affinity::get_core_ids().unwrap_or_default();
    let (own_end, mut end): (usize, usize) = (
        own.iter().map(|cpu: &CoreId| cpu.id + 1).max().unwrap_or(1),
        0,
    );
    machine.all_reduce_into(&own_end, &mut end, SystemOperation::max());
    let (mut mask, mut users): (Vec<u32>, Vec<u32>) = (vec![0_u32; end], vec![0_u32; end]);
    own.iter().for_each(|cpu: &CoreId| mask[cpu.id] = 1);
    machine.all_reduce_into(&mask[..], &mut users[..], SystemOperation::sum());

    let users: Vec<u32> = own.iter().map(|cpu: &CoreId| users[cpu.id]).collect();
    let available: usize = std::thread::available_parallelism().map_or(1, usize::from);
    share(&users, available, machine.size() as usize)
}

/// `users` says, for each CPU of a rank, how many ranks may run there. If fewer CPUs are `available`, that
/// is a quota for all the `ranks` of the machine. If none is listed, nothing is known of bindings.
fn share(users: &[u32], available: usize, ranks: usize) -> usize {
    let cpus: f64 = users
        .iter()
        .map(|&users: &u32| 1.0 / f64::from(users))
        .sum();
    // Three thirds must not round down.
    let cpus: usize = (cpus + 1e-6) as usize;
    let workers: usize = match users.len() {
        0 => available / ranks,
        bound if available < bound => cpus.min(available / ranks),
        _ => cpus,
    };
    workers.max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_divide_the_cpus_that_they_share() {
        assert_eq!(share(&[1; 8], 8, 4), 8, "bound to its own");
        assert_eq!(share(&[6; 12], 12, 12), 2, "six to a socket");
        assert_eq!(share(&[1, 1, 2, 2], 4, 2), 3, "overlapping");
        assert_eq!(share(&[4; 2], 2, 4), 1, "oversubscribed");
        assert_eq!(share(&[2; 64], 8, 2), 4, "under a quota");
        assert_eq!(share(&[], 8, 2), 4, "no masks");
    }
}
