//! From the plain data of a mesh file to checked cells.

use std::mem::take;

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use crate::error::{Error, Result};
use crate::formats::{Facet, MeshSlab};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{max_norm, scale};
use crate::mesh::topology::numbering::{make_dense, mix};
use crate::mesh::topology::piece::{FaceGroup, Piece, TASK};
use crate::parallel::{Comm, Route};

impl Piece {
    /// Collective. The cells of a file's slab, in its order, checked, with coordinates times `length_scale`.
    /// Cells that are inside out are mended. It takes the slab's arrays, and leaves its groups and notes.
    ///
    /// A tagged facet inside the mesh tags the faces of both its cells; one that is no face of a cell is ignored.
    pub fn from_slab(comm: &Comm, slab: &mut MeshSlab, length_scale: f64) -> Result<Piece> {
        let shape = |code| Shape::from_vtk(code).expect("the readers give only the five shapes");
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
        let cells = (0..piece.count()).into_par_iter().with_min_len(TASK);
        let is_inverted: Vec<bool> = cells.map(|cell| piece.cell(cell).volume() < 0.0).collect();
        (0..is_inverted.len()).filter(|&cell| is_inverted[cell]).for_each(|cell| piece.mirror(cell));
        piece.check_cells(comm)?;
        piece.tag_faces(comm, take(&mut slab.facets));
        piece.total_points = make_dense(comm, &mut piece.point_ids);
        Ok(piece)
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

    /// Collective. Facets and faces meet at the rank that their lowest node names.
    fn tag_faces(&mut self, comm: &Comm, mut facets: Vec<Facet>) {
        if comm.all(facets.is_empty()) {
            return;
        }
        let keeper = |node: u64| (mix(node) % comm.size() as u64) as usize;
        facets.iter_mut().for_each(|facet| facet.nodes.sort_unstable());
        let mut kept = Route::new(comm, facets.iter().map(|facet| keeper(facet.nodes[0]))).send(|facet| facets[facet]);
        kept.sort_unstable_by_key(|facet| (facet.nodes, facet.tag));
        kept.dedup();

        // Only the faces whose nodes are all in facets need to travel.
        let nodes: FxHashSet<u64> = facets.into_iter().flat_map(|facet| facet.nodes).collect();
        let nodes: Vec<u64> = nodes.into_iter().filter(|&node| node != u64::MAX).collect();
        let nodes = Route::new(comm, nodes.iter().map(|&node| keeper(node))).send(|node| nodes[node]);
        let nodes: FxHashSet<u64> = nodes.into_iter().collect();
        let route = Route::new(comm, self.point_ids.iter().map(|&id| keeper(id)));
        let asked = route.send(|point| self.point_ids[point]);
        let in_facet = route.answer(|arrival| u8::from(nodes.contains(&asked[arrival])));
        let mut letters = vec![Vec::new(); comm.size()];
        for cell in 0..self.count() {
            for face in 0..self.shape(cell).faces().len() {
                if self.face_vertices(cell, face).all(|point| in_facet[point as usize] == 1) {
                    let mut nodes = [u64::MAX; 4];
                    for (node, point) in nodes.iter_mut().zip(self.face_vertices(cell, face)) {
                        *node = self.point_ids[point as usize];
                    }
                    nodes.sort_unstable();
                    letters[keeper(nodes[0])].push(Facet { nodes, tag: (8 * cell + face) as u64 });
                }
            }
        }
        let tags_of = |face: Facet| {
            let (cell, index) = ((face.tag / 8) as u32, (face.tag % 8) as u32);
            let same = kept[kept.partition_point(|facet| facet.nodes < face.nodes)..].iter();
            same.take_while(move |facet| facet.nodes == face.nodes).map(move |facet| FaceGroup {
                cell,
                face: index,
                tag: facet.tag as u32,
            })
        };
        let faces = comm.exchange(letters.into_iter().enumerate());
        let replies = faces.into_iter().map(|(rank, faces)| (rank, faces.into_iter().flat_map(tags_of).collect()));
        self.face_groups = comm.exchange(replies).into_iter().flat_map(|(_, groups)| groups).collect();
        self.face_groups.sort_unstable();
    }
}
