//! Warns of an anisotropy that is given along the mesh's axes, in layers that dip.
//!
//! Its user most likely means along and across the layers. With `n` the layer's normal and `e` a direction in it, the
//! flow across a layer follows `nᵀK n`, and that along it `1 / eᵀK⁻¹e`, since its neighbours let nothing out.

use super::rock::Rocks;
use crate::case::{Axes, Case, MeshSource};
use crate::kernels::sums::sum;
use crate::mesh::vector::dot;
use crate::mesh::{Distortion, Mesh};
use crate::mfmfe::tensor::{self, Tensor};
use crate::parallel::Comm;

/// A change by more than this share, in the mean over the cells, is worth a warning.
const NOTICEABLE: f64 = 0.1;

/// By what factor, of at least 1, the dip changes the flow along a cell's layer, and across it. `None` without layers.
fn changes(mesh: &Mesh, cell: usize, k: &Tensor) -> Option<[f64; 2]> {
    let (up, [xx, yy, _, xy, yz, xz]) = (mesh.dimension - 1, *k);
    let is_tilted = if up == 1 { xy != 0.0 } else { yz != 0.0 || xz != 0.0 };
    if is_tilted || (k[up] == xx && k[up] == yy) {
        return Some([1.0; 2]);
    }
    let (axes, inverse) = (mesh.layer_axes(cell)?, tensor::inverse(k, mesh.dimension));
    let factor = |tensor: &Tensor, axis: usize| {
        let ratio = dot(axes[axis], tensor::apply(tensor, axes[axis])) / tensor[axis];
        ratio.max(1.0 / ratio)
    };
    Some([(0..up).map(|axis| factor(&inverse, axis)).fold(1.0, f64::max), factor(k, up)])
}

/// Collective.
pub fn warning(comm: &Comm, case: &Case, mesh: &Mesh, rocks: &Rocks, permeability: &[Tensor]) -> Option<String> {
    // A 2D mesh is more likely a map, unless the case shows otherwise.
    let may_dip = match &case.mesh.source {
        MeshSource::Box { spec, map } => {
            map.is_some() || (spec.distortion != Distortion::None && (mesh.dimension == 3 || rocks.is_section(2)))
        }
        _ => mesh.dimension == 3 || rocks.is_section(2),
    };
    if !may_dip || matches!(case.axes, Axes::Layers(_)) {
        return None;
    }
    let mut sums = sum(mesh.owned, |cell| changes(mesh, cell, &permeability[cell]).unwrap_or([f64::NAN; 2]));
    comm.sum_each(&mut sums);
    let [along, across] = sums.map(|sum| sum / mesh.total_cells as f64);
    (along > 1.0 + NOTICEABLE || across > 1.0 + NOTICEABLE).then(|| {
        format!(
            "the layers dip, and the anisotropy does not follow them. That changes the flow along them by a factor of \
             about {along:.2}, and across them by {across:.2}. If it is meant along and across the layers, add \
             rock.axes = \"layers\""
        )
    })
}
