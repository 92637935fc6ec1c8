//! Every rayon pool of the process.

use std::sync::{Arc, Weak};

use crate::scheduler::Pool;
use crate::sys::{lock::Mutex, process_fork::PerProcess};

static POOLS: PerProcess<Mutex<Vec<Weak<Pool>>>> = PerProcess::new(Mutex::default);

pub(super) fn register(pool: &Arc<Pool>) {
    let mut pools = POOLS.lock();
    pools.retain(|pool| pool.strong_count() > 0);
    pools.push(Arc::downgrade(pool));
}

/// Whether any pool has a *resident*: a thread that is suspended other than in a join.
pub(super) fn any_pool_has_residents() -> bool {
    let pools = POOLS.lock();
    let mut live = pools.iter().filter_map(Weak::upgrade);
    live.any(|pool| pool.remotes.iter().any(|remote| remote.residents() > 0))
}
