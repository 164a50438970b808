//! Which cells the paper's scheme serves.
//!
//! A cell is *sound* if it is plain (see [`Mesh::is_plain`]) and the symmetric part of `M` is positive definite at each
//! of its corners. Any other is *general*. A sound cell's corners and a general cell's matrix both add a positive
//! energy, so no mode can grow.

use super::bent::{BentCell, is_bent};
use super::corner::{CornerTerms, edges, pressure_point};
use super::medium::Medium;
use super::rule::{Geometry, Rule};
use super::tensor::{self, solve_3x3};
use crate::kernels::sums::tabulate;
use crate::mesh::Mesh;
use crate::mesh::vector::{add_scaled, sub};
use crate::parallel::Comm;

/// Two entries of `M` that differ by this share of its diagonal differ only by round-off in the vertices.
const SAME_ENTRY: f64 = 1e-10;
/// The symmetric rule is far off in a cell whose opposite edges differ by this share of the cell.
const ROUGH: f64 = 0.25;

/// From the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Corners {
    Symmetric,
    Definite,
    /// Under the symmetric rule, in a cell that is far from a parallelepiped.
    Inconsistent,
    Indefinite,
    NotPlain,
}

/// Cells in which a rule that the case asked for is not to be trusted.
pub struct Suspects {
    pub count: u64,
    pub first: String,
}

pub struct CellKinds {
    /// For each owned and ghost cell. It is empty if the whole mesh has no general cell.
    is_general: Vec<u8>,
    is_two_point: bool,
    /// Of the whole mesh, as are the following.
    pub general_cells: u64,
    /// Whether `M` is symmetric at every corner of the sound cells.
    pub are_symmetric: bool,
    pub unstable: Option<Suspects>,
    pub inconsistent: Option<Suspects>,
}

fn judge_corner(m: &[[f64; 3]; 3], dimension: usize) -> Corners {
    let mean = |i: usize, j: usize| 0.5 * (m[i][j] + m[j][i]);
    let is_mirrored = |(i, j): (usize, usize)| (m[i][j] - m[j][i]).powi(2) <= SAME_ENTRY.powi(2) * m[i][i] * m[j][j];
    if !tensor::is_positive_definite(&[m[0][0], m[1][1], m[2][2], mean(0, 1), mean(1, 2), mean(0, 2)], dimension) {
        Corners::Indefinite
    } else if [(0, 1), (1, 2), (0, 2)].into_iter().all(is_mirrored) {
        Corners::Symmetric
    } else {
        Corners::Definite
    }
}

/// Whether `s − c` is far from the symmetric rule's `−T/2` at any corner. In the corner's own edges, their difference
/// is a quarter of that between the cell's opposite edges.
fn is_rough(mesh: &Mesh, cell: usize) -> bool {
    let geometry = mesh.cell(cell);
    (0..geometry.shape.vertex_count()).any(|corner| {
        let (t, _) = edges(geometry.shape, corner, |vertex| geometry.vertices[vertex]);
        let (rows, centre) =
            ([0, 1, 2].map(|i| t.map(|edge| edge[i])), sub(geometry.centre(), geometry.vertices[corner]));
        (0..mesh.dimension).any(|edge| {
            let miss =
                add_scaled(sub(pressure_point(mesh, (geometry.shape, cell), corner, edge), centre), t[edge], 0.5);
            solve_3x3(&rows, miss).iter().any(|share| 4.0 * share.abs() > ROUGH)
        })
    })
}

fn judge(mesh: &Mesh, medium: &Medium, cell: usize) -> Corners {
    if !mesh.is_plain(cell) {
        Corners::NotPlain
    } else if medium.scheme.geometry != Geometry::Distorted {
        Corners::Symmetric
    } else if medium.scheme.rule == Rule::Symmetric {
        if is_rough(mesh, cell) { Corners::Inconsistent } else { Corners::Symmetric }
    } else if is_bent(mesh, medium, cell) {
        let bent = BentCell::new(mesh, medium, cell);
        (0..8).fold(Corners::Symmetric, |worst, corner| {
            worst.max(judge_corner(&bent.terms(mesh, cell, corner).resistance, 3))
        })
    } else {
        let corner = |corner| judge_corner(&CornerTerms::new(mesh, medium, cell, corner).resistance, mesh.dimension);
        (0..mesh.shape(cell).vertex_count()).map(corner).max().unwrap_or(Corners::Symmetric)
    }
}

impl CellKinds {
    /// Collective. A cell's kind depends only on its own rock and shape, and on its neighbours' shapes.
    pub fn new(comm: &Comm, mesh: &Mesh, medium: &Medium) -> Self {
        let scheme = medium.scheme;
        let judged = tabulate(if scheme.is_two_point { 0 } else { mesh.owned }, |cell| judge(mesh, medium, cell));
        let least_general = if scheme.is_stabilised { Corners::Indefinite } else { Corners::NotPlain };
        let general_cells = comm.sum(judged.iter().filter(|&&corners| corners >= least_general).count() as u64);
        let mut is_general = Vec::new();
        if general_cells > 0 {
            is_general.extend(judged.iter().map(|&corners| u8::from(corners >= least_general)));
            is_general.resize(mesh.count(), 0);
            mesh.halo(comm).update(&mut is_general);
        }
        let suspects = |kind: Corners| {
            let count =
                comm.sum(judged.iter().filter(|&&corners| corners == kind && kind < least_general).count() as u64);
            let first = (count > 0).then(|| mesh.name_first(comm, judged.len(), |cell| judged[cell] == kind))??;
            Some(Suspects { count, first })
        };
        let is_skew =
            |&corners: &Corners| matches!(corners, Corners::Definite | Corners::Indefinite) && corners < least_general;
        Self {
            is_general,
            is_two_point: scheme.is_two_point,
            general_cells,
            are_symmetric: !comm.any(judged.iter().any(is_skew)),
            unstable: suspects(Corners::Indefinite),
            inconsistent: suspects(Corners::Inconsistent),
        }
    }

    #[inline]
    pub fn is_general(&self, cell: usize) -> bool {
        self.is_general.get(cell) == Some(&1)
    }

    /// Whether a cell has a flux for each sub-face, and not one for each whole face.
    #[inline]
    pub fn has_sub_faces(&self, cell: usize) -> bool {
        !self.is_two_point && !self.is_general(cell)
    }
}
