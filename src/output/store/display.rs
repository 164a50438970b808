//! The part of a summary that says how to show the run: its units, and what a map needs beyond the solution.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::case::{Case, DisplayUnits, MeshSource};
use crate::mesh::Point;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Display {
    pub units: DisplayUnits,
    /// The ends of each well's straight parts, as far as they are perforated.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub wells: BTreeMap<String, Vec<[Point; 2]>>,
    /// The names of the barriers and faults.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub barriers: Vec<String>,
    /// The names of the groups of a mesh file that may be its layers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub strata: Vec<String>,
    /// Of a 3D box: how many layers it has, and how many cells of the input each has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub box_layers: Option<[u64; 2]>,
}

impl Display {
    /// `legs` are those of each of the case's wells.
    pub fn new(case: &Case, legs: impl Iterator<Item = Vec<[Point; 2]>>) -> Self {
        let box_layers = match &case.mesh.source {
            MeshSource::Box { spec, .. } if spec.dimension == 3 => {
                Some([spec.cells[2], spec.total_cells() / spec.cells[2]])
            }
            _ => None,
        };
        let wells = case.wells.iter().map(|well| well.name.clone()).zip(legs).collect();
        Self { units: case.units.clone(), wells, box_layers, ..Self::default() }
    }
}
