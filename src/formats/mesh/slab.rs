//! A rank's share of a mesh file, as plain data.

use serde::{Deserialize, Serialize};

/// The cells `Slabs::new(comm, total_cells).mine()`, in the file's order.
///
/// Only elements of the file's highest dimension count as cells, and one that the file repeats for each of its groups
/// counts once. Nothing is known yet of their orientation, flatness or conformity.
#[derive(Clone, Debug, Default)]
pub struct MeshSlab {
    /// 2 or 3.
    pub dimension: usize,
    /// At least 1.
    pub total_cells: u64,
    /// VTK's codes: 5 triangle, 7 polygon, 9 quadrilateral, 10 tetrahedron, 12 hexahedron, 13 wedge, 14 pyramid,
    /// 42 polyhedron.
    pub types: Vec<u8>,
    /// Where each cell's run of `vertices` starts, and where the last ends.
    pub offsets: Vec<u32>,
    /// Corners in VTK's order or its mirror image, as indices into `points`. A polyhedron has those of one face
    /// after another, each either way round.
    pub vertices: Vec<u32>,
    /// How many corners each face of each polyhedron has.
    pub face_sizes: Vec<u32>,
    /// The nodes that these cells use, by increasing id. All are finite.
    pub points: Vec<[f64; 3]>,
    /// Each node's place in the file, from 0. Unused nodes leave gaps.
    pub point_ids: Vec<u64>,
    /// A tag for each cell. It stands for a set of groups; 0 is the empty set.
    pub cell_tags: Vec<u32>,
    /// Some of the facets that are in a group: any, not those of this rank's cells. A facet may come more than once,
    /// lie inside the mesh, or be no face of any cell.
    pub facets: Vec<Facet>,
    /// The same on all ranks.
    pub groups: Vec<MeshGroup>,
    /// For the log; the same on all ranks.
    pub notes: Vec<String>,
}

/// An element of one dimension less than the cells.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Facet {
    /// Its corners, as in `point_ids`.
    pub nodes: Vec<u64>,
    /// Fits 32 bits, and is never 0.
    pub tag: u64,
}

/// A physical group of Gmsh, or the cells with one value of an integer array. It has a name, a number or both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MeshGroup {
    /// For an integer array, `array=value`.
    pub name: Option<String>,
    pub number: Option<i64>,
    pub of_facets: bool,
    /// The tags of its members, ascending. Cells and facets never share a tag.
    pub tags: Vec<u32>,
}
