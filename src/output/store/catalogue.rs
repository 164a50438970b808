//! Keeping the index files in step with the states that have been written.
//!
//! Rewriting them takes a few milliseconds, which is far more than a step and an output of a small mesh. So when many
//! outputs follow each other closely, they enter the indexes in batches.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::draft::replace;
use super::face_file::FaceSizes;
use super::field::FLUX;
use super::index;
use super::mesh_file::Sizes;
use super::names::{FACE_INDEX, FACES, INDEX, MESH, XDMF};
use super::solution::StateFile;
use super::xdmf::Xdmf;
use crate::error::Result;
use crate::formats::hdf5::cannot_write;

/// So many first states are each listed at once.
const LISTED_AT_ONCE: usize = 64;
/// Later ones wait until the run has worked so many times as long as the last listing took.
const WORK_PER_LISTING: u32 = 20;

/// The root's list of a solution's states.
pub struct Catalogue {
    directory: PathBuf,
    sizes: Sizes,
    /// If the states have fluxes.
    faces: Option<FaceSizes>,
    /// Those of the cells.
    fields: Vec<String>,
    times: Vec<f64>,
    xdmf: Xdmf,
    /// How many states the indexes list.
    listed: usize,
    next_listing: Instant,
}

impl Catalogue {
    /// Of the states at `times`, none of which is listed yet.
    pub fn new(directory: &Path, sizes: Sizes, faces: Option<FaceSizes>, fields: &[&str], times: Vec<f64>) -> Self {
        let fields: Vec<&str> = fields.iter().copied().filter(|&field| field != FLUX).collect();
        let xdmf = Xdmf::new(directory.join(XDMF), &sizes, &fields);
        let fields = fields.into_iter().map(String::from).collect();
        Self { directory: directory.into(), sizes, faces, fields, times, xdmf, listed: 0, next_listing: Instant::now() }
    }

    /// How many faces have a flux.
    pub fn faces(&self) -> u64 {
        self.faces.map_or(0, |sizes| sizes.faces)
    }

    pub fn last_time(&self) -> Option<f64> {
        self.times.last().copied()
    }

    /// Takes note of a state whose arrays are whole.
    pub fn add(&mut self, state: u64, time: f64) -> Result<()> {
        self.times.truncate(state as usize);
        self.times.push(time);
        if self.times.len() <= LISTED_AT_ONCE || Instant::now() >= self.next_listing { self.list() } else { Ok(()) }
    }

    /// Makes the indexes list every state.
    pub fn list(&mut self) -> Result<()> {
        let (start, fields) = (Instant::now(), Vec::from_iter(self.fields.iter().map(String::as_str)));
        replace(&self.directory.join(INDEX), &index::image(&self.sizes, &fields, &self.times)?)?;
        if let Some(faces) = &self.faces {
            replace(&self.directory.join(FACE_INDEX), &index::image_of_faces(faces, &self.times)?)?;
        }
        self.xdmf.list(&self.times)?;
        self.listed = self.times.len();
        self.next_listing = Instant::now() + WORK_PER_LISTING * start.elapsed();
        Ok(())
    }

    /// Lists the states that wait, and makes sure that no file has been removed meanwhile.
    pub fn settle(&mut self) -> Result<()> {
        let states = StateFile::covering(self.times.len() as u64).map(|(file, _)| file.name());
        let meshes = [MESH].into_iter().chain(self.faces.map(|_| FACES)).map(String::from);
        if let Some(gone) = states.chain(meshes).map(|name| self.directory.join(name)).find(|path| !path.exists()) {
            let why =
                "it was removed during the run. To go on without the earlier outputs, remove its folder and restart";
            return Err(cannot_write(&gone, why));
        }
        let mut indexes = [INDEX, XDMF].into_iter().chain(self.faces.map(|_| FACE_INDEX));
        let lacks_index = indexes.any(|name| !self.directory.join(name).exists());
        if self.listed < self.times.len() || (lacks_index && self.listed > 0) { self.list() } else { Ok(()) }
    }
}
