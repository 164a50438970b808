//! Slightly compressible flow in porous rock, by the multipoint flux mixed finite element method, in parallel.
//!
//! Load a [`Case`], run it on a [`Communicator`], and read its [`Summary`] and [`Solution`]:
//!
//! ```no_run
//! use mfmfe_par::{Case, Mpi, Options, Solution};
//!
//! let mpi = Mpi::start()?;
//! let mut options = Options::default();
//! options.output = Some("aquifer.out".into());
//! let summary = Case::load("aquifer.toml", &["rock.porosity=0.25"])?.run(&mpi.world(), &options)?;
//! let solution = Solution::open("aquifer.out")?;
//! let pressure = solution.read("pressure", solution.times().len() - 1, 0..summary.cells)?;
//! # Ok::<(), mfmfe_par::Error>(())
//! ```
#![warn(missing_docs)]

// Each layer uses only those above it in this list.
mod error;

mod parallel;

mod kernels;

mod formats;

mod linear;

mod mesh;

mod case;

mod mfmfe;

mod flow;

mod transport;

mod output;

mod simulation;

mod cli;

/// The entry points of the targets in `fuzz/`.
#[cfg(fuzzing)]
pub mod fuzzing {
    pub use crate::case::fuzzing::*;
    pub use crate::formats::fuzzing::*;
}

/// What the program's `main.rs` installs. It is no part of the library.
#[doc(hidden)]
pub mod program {
    pub use crate::parallel::{Allocator, after_libraries, before_libraries};
}

mod api;

pub use api::{Case, Communicator, Model, Mpi, Solution};
#[doc(hidden)]
pub use cli::main;
pub use error::{Error, ErrorKind};
pub use output::{Item, ItemKind, Norms, Seconds, Spread, Status, Summary, Traffic};
pub use simulation::{History, Options};
