//! The mesh and its partition, which outlive a run.

mod columns;
pub mod deck;
mod layers;
mod load;
pub mod memory;
mod reuse;

pub use reuse::Change;

use crate::case::ColumnSource;
use crate::flow::Legend;
use crate::mesh::Mesh;
use crate::output::Seconds;
use crate::parallel::Comm;

/// This rank's part of a mesh, built once by [`Domain::new`]. Any number of cases can then run on it, each after
/// [`Domain::adapt`].
pub struct Domain {
    pub comm: Comm,
    /// Its columns are the arrays of the case in hand.
    pub mesh: Mesh,
    pub legend: Legend,
    /// For the log.
    pub notes: Vec<String>,
    /// Warnings about the case in hand and its files, and then those about the mesh or from a study.
    pub of_files: Vec<String>,
    pub warnings: Vec<String>,
    /// What building it took.
    pub seconds: Seconds,
    /// How many cells the input had, before any was left out or refined.
    input_cells: u64,
    /// Whether the rock has left out any of them.
    has_gaps: bool,
    /// See [`reuse::recipe`].
    recipe: String,
    /// What the mesh's columns hold, unless reading them has failed.
    sources: Option<Vec<ColumnSource>>,
}
