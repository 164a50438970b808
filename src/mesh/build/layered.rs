//! Layers between surfaces, over a 2D plan. Each cell of the plan becomes a column of upright prisms.
//!
//! Cells and points are numbered by level from the top, and within a level as in the plan. A prism lists its bottom
//! corners first. Where two surfaces are equal their nodes are welded, so the cells around a missing layer meet.

use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::mesh::geometry::ring::around;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::topology::grid::Grid;
use crate::mesh::topology::layers::Layering;
use crate::mesh::topology::numbering::make_dense;
use crate::mesh::topology::piece::{FaceGroup, Piece};
use crate::mesh::topology::rings::Ring;
use crate::parallel::{Comm, Slabs};

/// A cell of the plan, as the base of a prism.
struct Base {
    shape: Shape,
    /// Anticlockwise.
    corners: Vec<u32>,
    /// For each face of the plan's cell, the prism's face that stands on it.
    walls: Vec<u32>,
}

impl Base {
    fn of(plan: &Piece, cell: usize) -> Self {
        let corners = plan.vertices(cell).to_vec();
        match plan.shape(cell) {
            Shape::Quadrilateral if plan.is_plain(cell) => {
                Self { shape: Shape::Hexahedron, corners, walls: vec![0, 1, 2, 3] }
            }
            Shape::Triangle if plan.is_plain(cell) => Self { shape: Shape::Wedge, corners, walls: vec![2, 3, 4] },
            _ => Self::of_polygon(&plan.outline(cell)),
        }
    }

    /// Follows the edges round, as they may come in any order.
    fn of_polygon(edges: &[Ring]) -> Self {
        let (mut corners, mut walls) = (Vec::new(), vec![0; edges.len()]);
        let mut next = Some(0);
        while let Some(edge) = next {
            walls[edge] = 2 + corners.len() as u32;
            corners.push(edges[edge].points[0]);
            next = (0..edges.len()).find(|&other| walls[other] == 0 && edges[other].points[0] == edges[edge].points[1]);
        }
        Self { shape: Shape::Polyhedron, corners, walls }
    }
}

/// The bottom, the top and the walls of a prism with these vertices.
fn prism_faces(vertices: &[u32]) -> Vec<Ring> {
    let (bottom, top) = vertices.split_at(vertices.len() / 2);
    let walls = around(bottom).zip(around(top)).map(|([a, b], [above_a, above_b])| vec![a, b, above_b, above_a]);
    let faces = [bottom.iter().rev().copied().collect(), top.to_vec()].into_iter().chain(walls);
    faces.zip(0..).map(|(points, face)| Ring { side: face, face, points }).collect()
}

/// For each level of cells from the top, the layer that it lies in.
fn layer_of_levels(divisions: &[u32]) -> impl Iterator<Item = u32> {
    divisions.iter().zip(0..).flat_map(|(&count, layer)| std::iter::repeat_n(layer, count as usize))
}

/// The tags of layered cells. Each stands for a tag of the plan and a layer, and they follow those of the plan's faces.
struct Tags {
    of_plan: u32,
    layers: u32,
}

impl Tags {
    fn new(groups: &[MeshGroup], layers: usize) -> Option<Self> {
        let of_plan = 1 + groups.iter().flat_map(|group| &group.tags).max().unwrap_or(&0);
        of_plan.checked_mul(layers as u32 + 1).map(|_| Self { of_plan, layers: layers as u32 })
    }

    fn of(&self, layer: u32, in_plan: u32) -> u32 {
        (layer + 1) * self.of_plan + in_plan
    }

    /// Extends the plan's groups of cells through all layers, and adds a group for each layer.
    fn extend(&self, groups: &mut Vec<MeshGroup>) {
        let of_layer = |layer: u32| MeshGroup {
            name: Some(format!("layer={}", layer + 1)),
            number: None,
            of_facets: false,
            tags: (0..self.of_plan).map(|tag| self.of(layer, tag)).collect(),
        };
        groups.retain(|group| group.of_facets || !group.name.as_ref().is_some_and(|name| name.starts_with("layer=")));
        for group in groups.iter_mut().filter(|group| !group.of_facets) {
            let in_layer = |layer| group.tags.iter().map(move |&tag| self.of(layer, tag));
            group.tags = (0..self.layers).flat_map(in_layer).collect();
        }
        groups.extend((0..self.layers).map(of_layer));
    }
}

impl Piece {
    /// Collective. This rank's slab of the layers over a plan. `surfaces` has an elevation for each point of the plan,
    /// the top first, and `divisions` the number of cells across each layer. The plan's `groups` become the mesh's.
    ///
    /// The caller leaves out the flat cells, and any others, before it calls [`Self::check_cells`].
    pub fn from_plan(
        comm: &Comm,
        plan: &Piece,
        surfaces: &[Vec<f64>],
        divisions: &[u32],
        groups: &mut Vec<MeshGroup>,
    ) -> Result<Piece> {
        plan.check_cells(comm)?;
        let no_area = |cell| format!("{} of the plan has no area. Remesh there", plan.describe_cell(cell));
        plan.refuse_first(comm, plan.count(), |cell| plan.is_flat(cell), no_area)?;
        let tags = Tags::new(groups, divisions.len())
            .ok_or_else(|| Error::input("the plan has too many groups for so many layers; use fewer of either"))?;
        tags.extend(groups);

        let mut piece = plan.stacked_points(surfaces, divisions);
        piece.add_prisms(plan, divisions, &tags);
        if comm.any(piece.shapes.contains(&Shape::Polyhedron)) {
            let face_groups = std::mem::take(&mut piece.face_groups);
            piece.reshape(|piece, cell| {
                (piece.shape(cell) == Shape::Polyhedron).then(|| prism_faces(piece.vertices(cell)))
            });
            piece.face_groups = face_groups;
        }
        piece.settle_general_cells(comm, &mut []);
        if piece.rings.is_some() {
            piece.split_twisted_faces(comm);
            piece.order_points();
            piece.total_points = make_dense(comm, &mut piece.point_ids);
        }
        if comm.size() == 1 {
            return Ok(piece);
        }
        let slabs = Slabs::new(comm, piece.total_cells);
        let owners: Vec<u32> = piece.serials.iter().map(|&serial| slabs.owner(serial) as u32).collect();
        Ok(piece.migrate(comm, &owners).in_serial_order())
    }

    /// The plan's points at each level, without any cells.
    fn stacked_points(&self, surfaces: &[Vec<f64>], divisions: &[u32]) -> Piece {
        let levels = layer_of_levels(divisions).count() as u64;
        let mut piece = Piece {
            dimension: 3,
            offsets: vec![0],
            total_cells: levels * self.total_cells,
            total_points: (levels + 1) * self.total_points,
            layering: Layering::Surfaces,
            // It is a box that is upside down.
            grid: self.grid.filter(|grid| grid.is_of_bricks() || !grid.is_mirrored).map(|grid| Grid {
                counts: [grid.counts[0], grid.counts[1], levels],
                shape: if grid.is_of_bricks() { Shape::Hexahedron } else { Shape::Wedge },
                is_mirrored: true,
                refinements: 0,
            }),
            ..Piece::default()
        };
        let within_layers = surfaces.windows(2).zip(divisions).flat_map(|(pair, &count)| {
            (0..count).map(move |step| (&pair[0], &pair[1], f64::from(step) / f64::from(count)))
        });
        let base = surfaces.last().map(|base| (base, base, 0.0));
        for ((top, bottom, share), level) in within_layers.chain(base).zip(0..) {
            let elevations = top.iter().zip(bottom).map(|(top, bottom)| top + share * (bottom - top));
            piece.points.extend(self.points.iter().zip(elevations).map(|(&[x, y, _], z)| [x, y, z]));
            piece.point_ids.extend(self.point_ids.iter().map(|id| level * self.total_points + id));
        }
        piece
    }

    fn add_prisms(&mut self, plan: &Piece, divisions: &[u32], tags: &Tags) {
        let bases: Vec<Base> = (0..plan.count()).map(|cell| Base::of(plan, cell)).collect();
        let points = plan.points.len() as u32;
        for (layer, level) in layer_of_levels(divisions).zip(0..) {
            for (in_plan, base) in bases.iter().enumerate() {
                let cell = self.count() as u32;
                let on_wall =
                    |group: &FaceGroup| FaceGroup { cell, face: base.walls[group.face as usize], tag: group.tag };
                self.face_groups.extend(plan.face_groups_of(in_plan).iter().map(on_wall));
                self.shapes.push(base.shape);
                for ring in [level + 1, level] {
                    self.vertices.extend(base.corners.iter().map(|corner| ring * points + corner));
                }
                self.offsets.push(self.vertices.len() as u32);
                self.serials.push(u64::from(level) * plan.total_cells + plan.serials[in_plan]);
                self.groups.push(tags.of(layer, plan.groups.get(in_plan).copied().unwrap_or(0)));
            }
        }
        self.input_cells = self.serials.clone();
        self.face_groups.sort_unstable();
    }
}
