//! The shapes and nodes of the cells, in the order of the output.

use rayon::iter::Either;

use super::slab_order::SlabOrder;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::topology::local::Mesh;
use crate::mesh::topology::ragged::Ragged;
use crate::parallel::Comm;

/// What the cells of a slab are. One of a fixed shape is shown by its corners alone, whatever hangs on it.
pub struct SlabCells {
    /// VTK's codes.
    pub types: Vec<u8>,
    /// For a polygon or a polyhedron, its number of vertices; for the latter, then each face's size and ring.
    outlines: Option<Ragged<u32>>,
}

impl SlabCells {
    pub fn shape(&self, cell: usize) -> Shape {
        Shape::from_vtk(self.types[cell]).expect("the code came from a shape")
    }

    fn outline(&self, cell: usize) -> &[u32] {
        self.outlines.as_ref().map_or(&[], |outlines| outlines.row(cell))
    }

    pub fn vertex_count(&self, cell: usize) -> usize {
        self.outline(cell).first().map_or_else(|| self.shape(cell).vertex_count(), |&count| count as usize)
    }

    /// The faces of a polyhedron, as places among its vertices. Other cells have none.
    pub fn faces(&self, cell: usize) -> impl Iterator<Item = &[u32]> + Clone {
        let mut rest = self.outline(cell).get(1..).unwrap_or_default();
        std::iter::from_fn(move || {
            let size = *rest.split_off_first()? as usize;
            rest.split_off(..size)
        })
    }
}

fn outline(mesh: &Mesh, cell: usize) -> Vec<u32> {
    let mut outline = Vec::new();
    if mesh.shape(cell).vertex_count() == 0 {
        outline.push(mesh.vertices(cell).len() as u32);
    }
    if let Some(rings) = mesh.rings_of(cell).filter(|_| mesh.shape(cell) == Shape::Polyhedron) {
        for ring in (0..rings.count()).map(|face| rings.ring(face)) {
            outline.push(ring.len() as u32);
            outline.extend(ring);
        }
    }
    outline
}

impl SlabOrder {
    /// Collective.
    pub fn cells(&self, comm: &Comm, mesh: &Mesh) -> SlabCells {
        let shapes = &mesh.shapes[..mesh.owned];
        let types = self.into_slab(comm, shapes.iter().map(|shape| shape.to_vtk()).collect(), 1);
        let has_outlines = mesh.rings.is_some() && comm.any(shapes.iter().any(|shape| shape.vertex_count() == 0));
        let outlines = has_outlines.then(|| {
            let sizes = self.into_slab(comm, (0..mesh.owned).map(|cell| outline(mesh, cell).len()).collect(), 1);
            self.rows_to_slab(comm, |cell| outline(mesh, cell), |cell| sizes[cell])
        });
        SlabCells { types, outlines }
    }

    /// Collective. The point ids of the slab's cells, one cell after another.
    pub fn connectivity<'a>(
        &self,
        comm: &Comm,
        mesh: &'a Mesh,
        cells: &SlabCells,
    ) -> impl Iterator<Item = u64> + use<'a> {
        let ids = |cell: usize| mesh.corners(cell).iter().map(|&point| mesh.point_ids[point as usize]);
        match self.is_in_order() {
            true => Either::Left((0..mesh.owned).flat_map(ids)),
            false => Either::Right(self.rows_to_slab(comm, ids, |cell| cells.vertex_count(cell)).values.into_iter()),
        }
    }
}
