//! What the case says of the rock, the fluid, the boundaries and the sources, evaluated on the mesh.

pub mod aquifer;
pub mod barriers;
mod beds;
pub mod boundaries;
pub mod deck;
pub mod dip;
pub mod exact;
pub mod exchanges;
pub mod fluid;
pub mod ground;
pub mod law;
mod outer_faces;
pub mod outlines;
pub mod rock;
pub mod select;
mod shortlist;
mod sites;
pub mod sources;
pub mod storage;
pub mod zones;

use aquifer::Aquifer;
use fluid::Fluid;
use rock::Rocks;
use storage::Storage;

use crate::error::Result;
use crate::mesh::Mesh;
use crate::mfmfe::{Barriers, FluxScheme, Medium, Method};
use crate::parallel::{Comm, Halo};

/// All that stays the same through a run.
pub struct Model<'a> {
    pub comm: Comm,
    pub mesh: &'a Mesh,
    pub halo: std::rc::Rc<Halo>,
    /// Of a 2D mesh; 1 in 3D.
    pub thickness: f64,
    pub fluid: Fluid,
    pub method: Method,
    pub storage: Storage,
    /// If the case has a water table.
    pub aquifer: Option<Aquifer>,
    /// The case's barriers. The rates of those with a name are in the history.
    pub gauges: Vec<barriers::Gauge>,
    /// What the method was made from. The permeabilities are large, so they are evaluated again if they are needed.
    pub rocks: Rocks<'a>,
    pub scheme: FluxScheme,
    pub barriers: Barriers,
}

impl Model<'_> {
    /// Collective. See [`Method::add_guide`].
    pub fn add_guide(&mut self) -> Result<()> {
        let permeability = &self.rocks.properties(&self.comm, self.mesh)?.permeability;
        let (Fluid { viscosity, gravity, .. }, scheme, thickness) = (self.fluid, self.scheme, self.thickness);
        let medium =
            Medium { scheme, permeability, at_corner: None, barriers: &self.barriers, viscosity, thickness, gravity };
        self.method.add_guide(self.mesh, &medium);
        Ok(())
    }

    /// Whether the case asks for the non-symmetric rule in cells where a false mode can grow.
    pub fn may_be_unstable(&self) -> bool {
        self.method.kinds().unstable.is_some()
    }
}
