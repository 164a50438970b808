//! The part of a solution that is written once: the mesh, the rock and the groups.

use super::groups;
use crate::case::Case;
use crate::error::Result;
use crate::flow::{Flow, Outline, Properties};
use crate::mesh::{Mesh, SlabOrder};
use crate::output::{BarrierFace, Extras, FaceGrid, Folder, Grid, MeshFile, Solution};
use crate::parallel::Comm;

/// Collective. Each state will have the `fields`.
pub fn create(
    comm: &Comm,
    case: &Case,
    (mesh, order): (&Mesh, &SlabOrder),
    folder: &Folder,
    (properties, flow): (&Properties, &Flow),
    fields: &[&str],
) -> Result<Solution> {
    let arrays = if case.output.has_groups {
        groups::arrays(comm, mesh, flow.groups(), Extras::is_reserved)
    } else {
        Vec::new()
    };
    let strata = groups::strata(comm, mesh, flow.groups()).map(|(_, array)| array);
    let row = |own: Outline| BarrierFace {
        cell: mesh.serials[own.cell] as f64,
        barrier: own.barrier as f64,
        corners: own.corners,
    };
    let barrier_faces: Vec<_> = flow.barrier_outlines().into_iter().map(row).collect();
    let extras = Extras {
        groups: arrays.iter().map(|array| array.name.clone()).collect(),
        has_strata: strata.is_some(),
        barrier_faces: comm.sum(barrier_faces.len() as u64),
    };
    let cells = order.cells(comm, mesh);
    let grid = Grid {
        dimension: mesh.dimension,
        total_points: mesh.total_points,
        has_indices: mesh.deck_size.is_some(),
        extras,
        cells: &cells,
    };
    let fill = |file: &mut MeshFile| {
        file.points(&mesh.slab_points(comm))?;
        file.connectivity(order.connectivity(comm, mesh, &cells))?;
        file.permeability(&order.to_slab(comm, &properties.permeability, 1))?;
        file.porosity(&order.to_slab(comm, &properties.porosity, 1))?;
        let input_cells = order.to_slab(comm, &mesh.input_cells, 1);
        file.input_cell(&input_cells)?;
        mesh.deck_size.map_or(Ok(()), |size| file.indices(size, &input_cells))?;
        for array in &arrays {
            file.group(&array.name, &order.into_slab(comm, array.of_owned_cells(mesh), 1))?;
        }
        if let Some(strata) = &strata {
            let places = strata.of_owned_cells(mesh).into_iter().map(|place| place as i32).collect();
            file.strata(&order.into_slab(comm, places, 1))?;
        }
        file.barrier_faces(&barrier_faces)?;
        file.rank(&order.ranks(comm))
    };
    let faces =
        || FaceGrid { dimension: mesh.dimension, points: mesh.slab_points(comm), faces: order.faces(comm, mesh) };
    Solution::create(comm, folder, grid, fields, fill, faces)
}
