//! Starting a rank's threads.

use std::error::Error as _;

use super::node::Node;
use super::{Comm, deferring_sigterm};
use crate::error::{Error, Result};

/// Collective. Starts the threads, unless the process has them already. Tells whether any rank lacks cores for them.
pub fn start_threads(comm: &Comm, wanted: Option<usize>) -> Result<bool> {
    let cores = Node::of(comm).cores_of_rank;
    let count = wanted.unwrap_or(cores).max(1);
    // The calling thread is one of the pool: it alone may call MPI, and with one thread no work changes hands.
    let started =
        deferring_sigterm(|| rayon::ThreadPoolBuilder::new().num_threads(count).use_current_thread().build_global());
    // The error for a pool that exists already has no cause.
    let cause = started.as_ref().err().and_then(|error| error.source());
    comm.agree(cause.map_or(Ok(()), |cause| {
        Err(Error::run(format!(
            "cannot start {count} threads: {cause}. Ask for fewer with --threads, or raise the limits of `ulimit -u` and \
             `ulimit -v`"
        )))
    }))?;
    Ok(comm.any(rayon::current_num_threads() > cores))
}
