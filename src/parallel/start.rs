//! Starting and ending MPI.

use std::sync::atomic::{AtomicBool, Ordering};

use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, FromRaw};

use super::launcher::{self, Launch};
use super::node::Node;
use super::{Comm, deferring_sigterm, open_mpi};
use crate::error::{Error, Result};

/// Whether MPI is running, on more than this process.
static HAS_OTHER_RANKS: AtomicBool = AtomicBool::new(false);

/// Ends all ranks at once, with exit status 1.
pub(super) fn end_job() -> ! {
    if HAS_OTHER_RANKS.load(Ordering::Relaxed) {
        SimpleCommunicator::world().abort(1);
    }
    // SAFETY: the call takes no memory, and runs no handler that could need some.
    unsafe { libc::_exit(1) }
}

/// MPI, running. Dropping it ends MPI, which cannot start again in this process.
pub struct Mpi {
    universe: Universe,
}

impl Mpi {
    /// Starts MPI. Call it before any other thread starts. From here on, a panic on any rank ends the job.
    pub fn start() -> Result<Self> {
        // SAFETY: no other thread runs yet.
        unsafe {
            launcher::forget_inherited();
            open_mpi::set_defaults();
        }
        let launch = launcher::launch();
        let (universe, _) = deferring_sigterm(|| mpi::initialize_with_threading(mpi::Threading::Funneled))
            .ok_or_else(|| Error::run("MPI was started before in this process, and can start only once"))?;
        let size = universe.world().size();
        if let Some(Launch { size: expected, variable }) = launch.filter(|launch| size == 1 && launch.size > 1) {
            return Err(Error::input(format!(
                "the launcher started {expected} processes ({variable}), but each one is alone in its own MPI job. The \
                 launcher belongs to another MPI than this program's, {}. Use the mpirun of that MPI (with Slurm: \
                 srun --mpi=pmix), or rebuild the program against the launcher's MPI. If this process is meant to \
                 run alone, unset {variable}",
                library_version()
            )));
        }
        if size > 1 {
            HAS_OTHER_RANKS.store(true, Ordering::Relaxed);
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                report(panic);
                // Unwinding would finalise MPI, and wait for the other ranks for ever.
                if HAS_OTHER_RANKS.load(Ordering::Relaxed) {
                    end_job();
                }
            }));
        }
        let mpi = Self { universe };
        Node::survey_job(&mpi.world());
        Ok(mpi)
    }

    /// Collective. All ranks of the job.
    pub fn world(&self) -> Comm {
        Comm::new(self.universe.world().duplicate(), Default::default())
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        HAS_OTHER_RANKS.store(false, Ordering::Relaxed);
    }
}

impl Comm {
    /// Collective. A private copy of a communicator of the calling program, given by its Fortran handle.
    ///
    /// # Safety
    /// MPI is running, and `handle` names a live intra-communicator.
    pub unsafe fn from_fortran_handle(handle: i32) -> Self {
        // SAFETY: the caller vouches for the handle. Only our duplicate is ever freed.
        let theirs = unsafe {
            let raw = mpi::ffi::RSMPI_Comm_f2c(handle);
            let mut copy = mpi::ffi::RSMPI_COMM_NULL;
            mpi::ffi::MPI_Comm_dup(raw, &mut copy);
            SimpleCommunicator::from_raw(copy)
        };
        Self::new(theirs, Default::default())
    }
}

/// The name and version of the MPI library in use. It needs no running MPI.
pub fn library_version() -> String {
    let text = mpi::environment::library_version().unwrap_or_default();
    let name = text.split([',', '\n', '\0']).next().unwrap_or_default();
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}
