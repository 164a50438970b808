//! From the plain data of a mesh file to checked cells.

use std::mem::take;

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::formats::MeshSlab;
use crate::mesh::geometry::ring::around;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{max_norm, scale};
use crate::mesh::topology::numbering::make_dense;
use crate::mesh::topology::piece::{Piece, TASK};
use crate::mesh::topology::rings::Ring;
use crate::parallel::Comm;

impl Piece {
    /// Collective. The cells of a file's slab, in its order, with coordinates times `length_scale`. Cells that are
    /// inside out are mended, and hanging nodes joined. It takes the slab's arrays, and leaves its groups and notes.
    /// The caller leaves out the flat cells, and any others, before it calls [`Self::check_cells`].
    ///
    /// A tagged facet inside the mesh tags the faces of both its cells; one that is no face of a cell is ignored.
    pub fn from_slab(comm: &Comm, slab: &mut MeshSlab, length_scale: f64) -> Result<Piece> {
        let shape = |code| Shape::from_vtk(code).expect("the readers give only known shapes");
        let first = comm.sum_before(slab.types.len() as u64);
        let numbers = first..first + slab.types.len() as u64;
        let mut piece = Piece {
            dimension: slab.dimension,
            shapes: take(&mut slab.types).into_iter().map(shape).collect(),
            offsets: if numbers.is_empty() { vec![0] } else { take(&mut slab.offsets) },
            vertices: take(&mut slab.vertices),
            points: take(&mut slab.points),
            point_ids: take(&mut slab.point_ids),
            serials: numbers.clone().collect(),
            input_cells: numbers.collect(),
            groups: take(&mut slab.cell_tags),
            total_cells: slab.total_cells,
            ..Piece::default()
        };
        piece.points.iter_mut().for_each(|point| *point = scale(*point, length_scale));
        piece.check_points(comm, "Check the unit of the mesh")?;
        if piece.dimension == 2 {
            piece.flatten(comm, length_scale)?;
        }
        if comm.any(piece.shapes.iter().any(|shape| !shape.has_map())) {
            piece.take_faces(&take(&mut slab.face_sizes));
        }
        let cells = (0..piece.count()).into_par_iter().with_min_len(TASK);
        let is_inverted: Vec<bool> =
            cells.map(|cell| piece.shape(cell).vertex_count() > 0 && piece.volume(cell) < 0.0).collect();
        (0..is_inverted.len()).filter(|&cell| is_inverted[cell]).for_each(|cell| piece.mirror(cell));
        piece.settle_general_cells(comm, &mut slab.facets);
        piece.face_groups = piece.faces_among(comm, take(&mut slab.facets));
        match piece.join_hanging_nodes(comm) {
            0 => {}
            1 => slab.notes.push("joined 1 face to the smaller ones that lie on it".into()),
            count => slab.notes.push(format!("joined {count} faces to the smaller ones that lie on them")),
        }
        piece.split_twisted_faces(comm);
        if piece.rings.is_some() {
            piece.order_points();
        }
        piece.total_points = make_dense(comm, &mut piece.point_ids);
        Ok(piece)
    }

    /// Gives rings to the cells that have no map. A polyhedron's run of vertices is still its faces, of these sizes.
    fn take_faces(&mut self, mut sizes: &[u32]) {
        self.reshape(|piece, cell| {
            let (mut vertices, mut rings) = (piece.vertices(cell), Vec::new());
            match piece.shape(cell) {
                Shape::Pyramid => return Some(piece.outline(cell)),
                Shape::Polygon => rings.extend(around(vertices).map(Vec::from)),
                Shape::Polyhedron => {
                    while !vertices.is_empty() {
                        rings.push(vertices.split_off(..*sizes.split_off_first()? as usize)?.to_vec());
                    }
                }
                _ => return None,
            }
            Some(rings.into_iter().zip(0..).map(|(points, face)| Ring { side: face, face, points }).collect())
        });
    }

    /// Collective. Moves a 2D mesh from its plane of constant z to z = 0.
    fn flatten(&mut self, comm: &Comm, length_scale: f64) -> Result<()> {
        let bounds = self.global_bounds(comm);
        // Files of single precision are flat only to that.
        let is_flat = |axis: usize| {
            bounds.size()[axis]
                <= 1e-7 * max_norm(bounds.size()) + 2.0 * f64::from(f32::EPSILON) * bounds.low[axis].abs()
        };
        if !is_flat(2) {
            let [low, high] = [bounds.low[2], bounds.high[2]].map(|z| (z / length_scale) as f32);
            return Err(Error::input(match (0..2).find(|&axis| is_flat(axis)) {
                Some(axis) => format!(
                    "the mesh is a vertical section at constant {}, but a 2D mesh must lie at constant z. Draw the \
                     section in the x-y plane, with y upwards",
                    ["x", "y"][axis]
                ),
                None => format!(
                    "the mesh is a curved surface or a tilted one: it has only 2D cells, and z runs from {low} to \
                     {high}. A 2D mesh must lie at constant z. Flatten it, or mesh the volume and save its cells \
                     too (in Gmsh: mesh with -3, and put the volume in a physical group)"
                ),
            }));
        }
        self.plane_z = bounds.low[2];
        self.points.iter_mut().for_each(|point| point[2] = 0.0);
        Ok(())
    }
}
