//! The paper's two quadrature rules, and the choice between them.

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::mesh::{Mesh, Shape};
use crate::parallel::Comm;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// Gives a symmetric matrix, and converges on simplices and on cells that tend to parallelepipeds.
    Symmetric,
    /// Exact for a linear pressure on any cells.
    NonSymmetric,
}

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Rule::Symmetric => "symmetric",
            Rule::NonSymmetric => "nonsymmetric",
        }
    }
}

/// What the plain cells of a whole mesh have in common. On simplices and on parallelepipeds the two rules agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Geometry {
    Simplices,
    Parallelepipeds,
    Distorted,
}

/// How the fluxes of a mesh are formed.
#[derive(Clone, Copy, Debug)]
pub struct FluxScheme {
    pub geometry: Geometry,
    pub rule: Rule,
    /// Why that rule, for the log.
    pub reason: &'static str,
    /// Whether a cell with a corner that is not definite becomes a general one.
    pub is_stabilised: bool,
    /// Whether all fluxes are two-point ones instead.
    pub is_two_point: bool,
}

impl FluxScheme {
    /// Collective. Multipoint fluxes, by the rule that is `wanted`, or else by the one that the mesh calls for.
    pub fn choose(comm: &Comm, mesh: &Mesh, wanted: Option<Rule>) -> Result<Self> {
        let all = |test: &(dyn Fn(usize) -> bool + Sync)| comm.all((0..mesh.owned).into_par_iter().all(test));
        let all_plain = |test: &(dyn Fn(usize) -> bool + Sync)| all(&|cell| !mesh.is_plain(cell) || test(cell));
        let simplices = all_plain(&|cell| mesh.shape(cell).is_simplex());
        let bricks =
            !simplices && all_plain(&|cell| matches!(mesh.shape(cell), Shape::Quadrilateral | Shape::Hexahedron));
        let (geometry, reason) = if simplices {
            (Geometry::Simplices, "all cells are simplices")
        } else if bricks && all_plain(&|cell| mesh.cell(cell).is_parallelepiped()) {
            let reason = ["all cells are parallelograms", "all cells are parallelepipeds"][mesh.dimension - 2];
            (Geometry::Parallelepipeds, reason)
        } else if bricks {
            let reason =
                ["some cells are not parallelograms", "some cells are not parallelepipeds"][mesh.dimension - 2];
            (Geometry::Distorted, reason)
        } else if wanted == Some(Rule::Symmetric) {
            return Err(Error::input(
                "the symmetric rule is not defined on wedges or on a mesh of mixed shapes; use \"auto\" or \"nonsymmetric\"",
            ));
        } else {
            (Geometry::Distorted, "the mesh has wedges or mixed shapes")
        };
        let (rule, reason) = match wanted {
            Some(rule) => (rule, "as the case asks"),
            None if geometry == Geometry::Distorted => (Rule::NonSymmetric, reason),
            None if all(&|cell| mesh.is_plain(cell)) => (Rule::Symmetric, reason),
            None => (Rule::NonSymmetric, "the mesh has general cells"),
        };
        Ok(Self { geometry, rule, reason, is_stabilised: wanted.is_none(), is_two_point: false })
    }
}
