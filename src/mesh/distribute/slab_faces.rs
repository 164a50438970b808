//! The faces, in the order of the output: each with the first of its cells, in that cell's own order.

use bytemuck::Pod;

use super::slab_order::SlabOrder;
use crate::mesh::geometry::ring::drop_repeats;
use crate::mesh::geometry::vector::Point;
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::local::Mesh;
use crate::parallel::Comm;

/// Stands for a corner that is no point of the mesh, until such corners are numbered.
const OWN_CORNER: u64 = u64::MAX;

impl Mesh {
    /// The faces of an owned cell that are outer ones, or lead to a later cell of the output. So each face of the mesh
    /// is listed once, whatever the partition.
    pub fn leading_faces(&self, cell: usize) -> impl Iterator<Item = FaceIndex> + Clone + '_ {
        let is_later = move |other: u32| self.serials[other as usize] > self.serials[cell];
        self.faces(cell).filter(move |face| self.neighbour(cell, face.face()).is_none_or(is_later))
    }

    /// The corners of a face that is only a part of its side, as along a fault. Any other face has none.
    fn own_corners(&self, face: FaceIndex) -> impl ExactSizeIterator<Item = Point> {
        self.listed_faces(face.cell()).get(face.face()).map(|listed| listed.corners()).unwrap_or_default().into_iter()
    }

    /// The ids of the points round a face.
    fn polygon(&self, face: FaceIndex) -> Vec<u64> {
        if let count @ 1.. = self.own_corners(face).len() {
            return vec![OWN_CORNER; count];
        }
        let ids = || self.face_vertices(face.cell(), face.face()).map(|point| self.point_ids[point as usize]);
        let mut ring: Vec<u64> = ids().collect();
        drop_repeats(&mut ring);
        if ring.len() < self.dimension { ids().collect() } else { ring }
    }
}

/// The [leading faces](Mesh::leading_faces) of a slab's cells.
pub struct SlabFaces {
    /// The serials of each face's two cells, or −1 for the outside.
    pub cells: Vec<[i64; 2]>,
    /// How many corners each has.
    pub sizes: Vec<u32>,
    /// The corners' ids, anticlockwise as seen from the second cell.
    pub corners: Vec<u64>,
    /// Those that are no points of the mesh. Their ids follow the mesh's, in the order of the faces.
    pub points: Vec<Point>,
}

impl SlabOrder {
    /// Collective. From a `row` of any length for each owned cell to those of the slab, one after another.
    fn join_rows<T: Pod, R: Iterator<Item = T>>(&self, comm: &Comm, mesh: &Mesh, row: impl Fn(usize) -> R) -> Vec<T> {
        let lengths = self.into_slab(comm, (0..mesh.owned).map(|cell| row(cell).count() as u32).collect(), 1);
        self.rows_to_slab(comm, row, |cell| lengths[cell] as usize).values
    }

    /// Collective.
    pub fn faces(&self, comm: &Comm, mesh: &Mesh) -> SlabFaces {
        let cells_of = |face: FaceIndex| {
            let other = mesh.neighbour(face.cell(), face.face()).map(|other| mesh.serials[other as usize] as i64);
            [mesh.serials[face.cell()] as i64, other.unwrap_or(-1)]
        };
        let faces = |cell| mesh.leading_faces(cell);
        let mut corners = self.join_rows(comm, mesh, |cell| faces(cell).flat_map(|face| mesh.polygon(face)));
        let points = self.join_rows(comm, mesh, |cell| faces(cell).flat_map(|face| mesh.own_corners(face)));
        let ids = mesh.total_points + comm.sum_before(points.len() as u64)..;
        corners.iter_mut().filter(|corner| **corner == OWN_CORNER).zip(ids).for_each(|(corner, id)| *corner = id);
        SlabFaces {
            cells: self.join_rows(comm, mesh, |cell| faces(cell).map(cells_of)),
            sizes: self.join_rows(comm, mesh, |cell| faces(cell).map(|face| mesh.polygon(face).len() as u32)),
            corners,
            points,
        }
    }

    /// Collective. From a value for each of the owned cells' leading `faces`, which are sorted, to those of the slab.
    pub fn face_values(&self, comm: &Comm, mesh: &Mesh, faces: &[FaceIndex], values: &[f64]) -> Vec<f64> {
        let mut starts = vec![0; mesh.owned + 1];
        faces.iter().for_each(|face| starts[face.cell() + 1] += 1);
        (0..mesh.owned).for_each(|cell| starts[cell + 1] += starts[cell]);
        self.join_rows(comm, mesh, |cell| values[starts[cell]..starts[cell + 1]].iter().copied())
    }
}
