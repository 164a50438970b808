//! What programs can call. All of it keeps working in later releases.

use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::hdf5;
use crate::output::{Stored, Summary};
use crate::simulation::{self, History, Options};
use crate::{case, parallel};

/// MPI, running. Dropping it ends MPI, which cannot start again in this process.
pub struct Mpi(parallel::Mpi);

impl Mpi {
    /// Starts MPI. Call it before any other thread starts. From here on, a panic on any rank ends the job.
    pub fn start() -> Result<Self> {
        hdf5::start();
        parallel::Mpi::start().map(Self)
    }

    /// Collective. All ranks of the job.
    pub fn world(&self) -> Communicator<'_> {
        Communicator(self.0.world(), std::marker::PhantomData)
    }
}

/// A group of ranks that run a case together.
pub struct Communicator<'mpi>(parallel::Comm, std::marker::PhantomData<&'mpi Mpi>);

impl Communicator<'_> {
    /// Collective. A private copy of a communicator of a program that has started MPI itself.
    ///
    /// # Safety
    /// `handle` is what `MPI_Comm_c2f` gave for a live intra-communicator, and MPI runs for as long as the copy lives.
    pub unsafe fn from_fortran_handle(handle: i32) -> Self {
        // SAFETY: the caller vouches for the handle.
        Self(unsafe { parallel::Comm::from_fortran_handle(handle) }, std::marker::PhantomData)
    }

    /// This rank's number in the group, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank()
    }

    /// How many ranks the group has.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    /// Collective. The ranks that give the same `colour`, as for one member of an ensemble.
    pub fn split(&self, colour: u16) -> Self {
        Self(self.0.split(colour), self.1)
    }
}

/// A valid case file.
#[derive(Clone, Debug)]
pub struct Case(case::Case);

impl Case {
    /// Reads a case file. Each override is `KEY=VALUE`, as for `--set`.
    pub fn load(path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        case::Case::load(path.as_ref(), &owned(overrides)).map(Self)
    }

    /// Reads the text of a case as if it were the file at `path`: the files that it names are relative to that.
    pub fn parse(text: &str, path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        case::Case::parse(text, path.as_ref(), &owned(overrides)).map(Self)
    }

    /// The same case with more overrides.
    pub fn with(&self, overrides: &[&str]) -> Result<Self> {
        self.0.with(&owned(overrides)).map(Self)
    }

    /// Collective. Runs the case. Every rank gets the same summary, or the same error.
    pub fn run(&self, ranks: &Communicator, options: &Options) -> Result<Summary> {
        simulation::run(&ranks.0, &self.0, options)
    }
}

/// A mesh that has been built and divided among a group of ranks, for any number of runs.
pub struct Model<'mpi>(simulation::Model, std::marker::PhantomData<&'mpi Mpi>);

impl<'mpi> Model<'mpi> {
    /// Collective. Builds the mesh of a case.
    pub fn new(ranks: &Communicator<'mpi>, case: &Case) -> Result<Self> {
        simulation::Model::new(&ranks.0, &case.0).map(|model| Self(model, ranks.1))
    }

    /// Collective. Runs a case with any rock, fluid and conditions, and writes nothing. Every rank gets the same history.
    ///
    /// The files that `[mesh]` names are not read again. If that section has changed, or if the rock leaves cells out,
    /// the mesh is built anew.
    pub fn run(&mut self, case: &Case) -> Result<History> {
        self.0.run(&case.0)
    }
}

fn owned(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|&text| text.into()).collect()
}

/// The fields in a result folder. Reading them needs no MPI, and works after [`Mpi`] is dropped. A program that starts
/// MPI itself must read them before it ends MPI, which then ends HDF5 too.
pub struct Solution(Stored);

impl Solution {
    /// Opens the solution that a run wrote to `directory`.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        let directory = directory.as_ref();
        Stored::open(directory)?
            .map(Self)
            .ok_or_else(|| Error::input(format!("{} holds no solution.vtkhdf", directory.display())))
    }

    /// The time of each state.
    pub fn times(&self) -> &[f64] {
        &self.0.times
    }

    /// How many cells it has.
    pub fn cells(&self) -> u64 {
        self.0.cells
    }

    /// The names of its cell arrays.
    pub fn names(&self) -> Vec<String> {
        self.0.names()
    }

    /// An array's values in a run of cells, with each cell's components together. `state` indexes [`Self::times`].
    pub fn read(&self, name: &str, state: usize, cells: std::ops::Range<u64>) -> Result<Vec<f64>> {
        let (states, total) = (self.0.times.len(), self.0.cells);
        if state >= states || cells.start > cells.end || cells.end > total {
            return Err(Error::input(format!(
                "there is no state {state} of cells {cells:?}: there are {states} states of {total} cells"
            )));
        }
        self.0.array(name)?.read(state, cells)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::{before_mpi, on_ranks};

    #[test]
    fn a_solution_is_read_after_mpi_has_ended() {
        before_mpi(2, || {
            let text = "mesh.cells = [4, 1]\nfluid = { density = 1, viscosity = 1 }\ntime.steady = true\n\
                        rock = { porosity = 0.2, permeability = 1 }\nboundary = [{ on = 'all', pressure = 'x' }]";
            let (scratch, mpi) = (tempfile::tempdir().unwrap(), Mpi::start().unwrap());
            let folder = mpi.world().0.broadcast_text(0, scratch.path().to_str().unwrap());
            let options = Options { output: Some(folder.clone().into()), ..Options::default() };
            Case::parse(text, "case.toml", &[]).unwrap().run(&mpi.world(), &options).unwrap();
            let (earlier, is_root) = (Solution::open(&folder).unwrap(), mpi.world().rank() == 0);
            drop(mpi);
            if is_root {
                for solution in [earlier, Solution::open(&folder).unwrap()] {
                    assert!((solution.read("pressure", 0, 3..4).unwrap()[0] - 0.875).abs() < 1e-6);
                }
            }
        });
    }

    #[test]
    fn a_panic_on_one_thread_of_one_rank_ends_the_job() {
        let failure = std::panic::catch_unwind(|| {
            on_ranks(&[3], |comm| {
                if comm.rank() == 1 {
                    std::thread::spawn(|| panic!("a fault on one rank")).join().ok();
                }
                comm.barrier();
            })
        });
        // Had the panic only ended its thread, the job would have passed.
        assert!(failure.unwrap_err().downcast::<String>().unwrap().contains("a fault on one rank"));
    }
}
