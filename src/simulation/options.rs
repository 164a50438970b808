//! How a case is to be run.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

/// How to run a case. Start from [`Options::default`], which writes and prints nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The folder for the results.
    pub output: Option<PathBuf>,
    /// Go on from that folder's checkpoint, if it has one.
    pub restart: bool,
    /// Start afresh even if that folder has the checkpoint of an unfinished run.
    pub overwrite: bool,
    /// Checkpoint and stop before this much wall time.
    pub max_time: Option<Duration>,
    /// Checkpoint and stop once this is set on any rank, as by a signal handler.
    pub stop: Option<&'static AtomicBool>,
    /// Threads a rank, or else this rank's share of its cores. The first run of a process fixes it.
    pub threads: Option<usize>,
    /// Describe the run and its progress on standard output.
    pub verbose: bool,
    /// Time the matrix product, for benchmarks.
    pub(crate) time_product: bool,
    /// When the job began, if that was before this call.
    pub(crate) began: Option<Instant>,
}

impl Options {
    /// For one of the runs of a study, which heeds the job's stops and shows nothing itself.
    pub(crate) fn in_memory(&self) -> Self {
        Self { output: None, restart: false, verbose: false, ..self.clone() }
    }
}
