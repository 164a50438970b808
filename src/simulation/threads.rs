//! How many threads a rank has.

use crate::parallel::{Comm, start_threads};

/// Collective. Tells whether any rank lacks cores for its threads.
pub fn start(comm: &Comm, wanted: Option<usize>) -> bool {
    start_threads(comm, wanted).expect("the threads start")
}
