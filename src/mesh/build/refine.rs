//! Uniform refinement: each cell into 4 or 8 of its own shape.
//!
//! A child's vertex is the mean of a set of its parent's: one, an edge's, a quadrilateral's or a hexahedron's.

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::mesh::geometry::cell::{Cell, NO_MAP};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Point, add, dot, scale, sub};
use crate::mesh::topology::grid::unravel;
use crate::mesh::topology::numbering::global_places;
use crate::mesh::topology::piece::{FaceGroup, Piece};
use crate::mesh::topology::transfer::offsets_of;
use crate::parallel::{Comm, Slabs};

/// Vertices of the parent, one a bit.
type Set = u8;

/// A tetrahedron's inner octahedron is cut along the line between the middles of these two edges.
const DIAGONALS: [[usize; 4]; 3] = [[0, 2, 1, 3], [0, 3, 1, 2], [0, 1, 2, 3]];

fn members(set: Set) -> impl Iterator<Item = usize> + Clone {
    (0..8).filter(move |vertex| set >> vertex & 1 == 1)
}

/// How one shape is split.
struct Pattern {
    /// The distinct sets, each with its members, of which a quadrilateral's or hexahedron's are in opposite pairs.
    sets: Vec<(Set, Vec<usize>)>,
    /// Each child's vertices, as indices into `sets`.
    children: Vec<Vec<usize>>,
}

/// The children of a shape. Those of quadrilaterals and hexahedra keep its axes, and are numbered with x fastest.
fn children(shape: Shape, diagonal: usize) -> Vec<Vec<Set>> {
    let count = shape.vertex_count();
    let at_corners = || (0..count).map(|corner| (0..count).map(|vertex| 1 << corner | 1 << vertex).collect());
    match shape {
        Shape::Triangle => at_corners().chain([vec![0b110, 0b101, 0b011]]).collect(),
        Shape::Tetrahedron => {
            let [a, b, c, d] = DIAGONALS[diagonal].map(|vertex| 1 << vertex);
            let ring = [a | c, a | d, b | d, b | c];
            let inner = (0..4).map(|k| {
                let mut child = vec![a | b, c | d, ring[k], ring[(k + 1) % 4]];
                let mut vertices = [[0.0; 3]; 8];
                for (vertex, &set) in vertices.iter_mut().zip(&child) {
                    *vertex = members(set).fold([0.0; 3], |sum, k| add(sum, shape.reference()[k].map(f64::from)));
                }
                if (Cell { shape, vertices }).volume() < 0.0 {
                    child.swap(2, 3);
                }
                child
            });
            at_corners().chain(inner).collect()
        }
        Shape::Wedge => {
            let layer = |[bottom, top]: [Set; 2]| {
                let lift = move |sets: Vec<Set>| {
                    [bottom, top].into_iter().flat_map(|by| sets.iter().map(move |set| set * by)).collect()
                };
                children(Shape::Triangle, 0).into_iter().map(lift)
            };
            // Times 8 moves a set of the bottom to the top, and times 9 takes both.
            layer([1, 9]).chain(layer([9, 8])).collect()
        }
        Shape::Quadrilateral | Shape::Hexahedron => {
            let reference = shape.reference();
            let between = |child: usize, vertex: usize| {
                let agrees =
                    |k: usize, i: usize| [(child >> i & 1) as i8, reference[vertex][i]].contains(&reference[k][i]);
                (0..count).filter(|&k| (0..3).all(|i| agrees(k, i))).map(|k| 1 << k).sum::<Set>()
            };
            (0..count).map(|child| (0..count).map(|vertex| between(child, vertex)).collect()).collect()
        }
        Shape::Pyramid | Shape::Polygon | Shape::Polyhedron => unreachable!("{NO_MAP}"),
    }
}

impl Pattern {
    fn new(shape: Shape, diagonal: usize) -> Self {
        let children = children(shape, diagonal);
        let mut sets = children.concat();
        sets.sort_unstable();
        sets.dedup();
        let index = |set: &Set| sets.partition_point(|other| other < set);
        let in_pairs = |&set: &Set| match set.count_ones() {
            8 => (set, vec![0, 6, 1, 7, 2, 4, 3, 5]),
            4 => {
                let face = shape.faces().iter().find(|face| set_of(face) == set).copied().unwrap_or(&[0, 1, 2, 3]);
                (set, [0, 2, 1, 3].map(|k| face[k] as usize).to_vec())
            }
            _ => (set, members(set).collect()),
        };
        Self {
            children: children.iter().map(|child| child.iter().map(index).collect()).collect(),
            sets: sets.iter().map(in_pairs).collect(),
        }
    }

    /// Each child and face of it that lies in a face of the parent.
    fn faces_in(&self, shape: Shape, face: u32) -> impl Iterator<Item = (u32, u32)> + '_ {
        let outside = !set_of(shape.faces()[face as usize]);
        self.children.iter().zip(0..).flat_map(move |(sets, child)| {
            let lies_in = move |ring: &[u8]| ring.iter().all(|&k| self.sets[sets[k as usize]].0 & outside == 0);
            shape.faces().iter().zip(0..).filter(move |(ring, _)| lies_in(ring)).map(move |(_, face)| (child, face))
        })
    }
}

fn set_of(vertices: &[u8]) -> Set {
    vertices.iter().map(|vertex| 1 << vertex).sum()
}

/// The shortest of [`DIAGONALS`], with which tetrahedra do not degenerate. Round-off does not decide a tie.
fn shortest_diagonal(cell: &Cell) -> usize {
    let lengths = DIAGONALS.map(|ends| {
        let [a, b, c, d] = ends.map(|vertex| cell.vertices[vertex]);
        let diagonal = add(sub(a, c), sub(b, d));
        dot(diagonal, diagonal)
    });
    (1..3).fold(0, |best, next| if lengths[next] < 0.9999 * lengths[best] { next } else { best })
}

/// The sum in a tree of pairs, which is the same from whichever cell an edge or a face is seen.
fn pairwise_sum(cell: &Cell, vertices: &[usize]) -> Point {
    match vertices.split_at(vertices.len() / 2) {
        ([], one) => cell.vertices[one[0]],
        (first, second) => add(pairwise_sum(cell, first), pairwise_sum(cell, second)),
    }
}

fn inherit<T: Copy>(values: &[T], children: usize) -> Vec<T> {
    let mut inherited = Vec::with_capacity(values.len() * children);
    values.iter().for_each(|&value| inherited.extend(std::iter::repeat_n(value, children)));
    inherited
}

impl Piece {
    /// Collective. Refuses a mesh with a cell that is not plain.
    pub fn check_refinable(&self, comm: &Comm) -> Result<()> {
        let message = |cell: usize| {
            let shape = self.shape(cell);
            let flaw =
                if shape.has_map() { " with a hanging or repeated node, a split face or a reflex corner" } else { "" };
            format!(
                "{} is a {}{flaw}, which cannot be refined. Set mesh.refine = 0, and make a finer mesh instead",
                self.describe_cell(cell),
                shape.name()
            )
        };
        self.refuse_first(comm, self.count(), |cell| !self.is_plain(cell), message)
    }

    /// Collective. Splits every cell, which must be plain. The children of serial `s` have the serials from `4s` or `8s` on, and inherit
    /// all that their parent carries. The caller sees to it that a rank stays within [`Self::MOST_CELLS`].
    pub fn refine(self, comm: &Comm) -> Piece {
        let children = 1 << self.dimension;
        let patterns = Shape::ALL.map(|shape| [0, 1, 2].map(|diagonal| Pattern::new(shape, diagonal)));
        let mut fine = Piece { rings: None, listed: None, ..self.empty_like() };
        fine.shapes = inherit(&self.shapes, children);
        fine.offsets = offsets_of(&fine.shapes);
        fine.vertices.reserve_exact(children * self.vertices.len());
        fine.points = self.points.clone();

        // A point is named by the lowest id of its set, the id opposite to that, and the size of the set.
        let mut names: Vec<[u64; 2]> = self.point_ids.iter().map(|&id| [id, 0]).collect();
        let mut known = FxHashMap::<[u32; 3], u32>::default();
        let mut points = Vec::new();
        for cell in 0..self.count() {
            let (geometry, vertices) = (self.cell(cell), self.vertices(cell));
            let diagonal = if geometry.shape == Shape::Tetrahedron { shortest_diagonal(&geometry) } else { 0 };
            let pattern = &patterns[geometry.shape as usize][diagonal];
            points.clear();
            points.extend(pattern.sets.iter().map(|(_, set)| {
                if let [vertex] = set[..] {
                    return vertices[vertex];
                }
                let lowest = (0..set.len()).min_by_key(|&k| self.point_ids[vertices[set[k]] as usize]).unwrap_or(0);
                let [first, opposite] = [lowest, lowest ^ 1].map(|k| vertices[set[k]]);
                *known.entry([first, opposite, set.len() as u32]).or_insert_with(|| {
                    let id = |point: u32| self.point_ids[point as usize];
                    names.push([id(first), 16 * id(opposite) + set.len() as u64]);
                    fine.points.push(scale(pairwise_sum(&geometry, set), 1.0 / set.len() as f64));
                    fine.points.len() as u32 - 1
                })
            }));
            fine.vertices.extend(pattern.children.iter().flatten().map(|&set| points[set]));
            for group in self.face_groups_of(cell) {
                let first = (cell * children) as u32;
                let faces = pattern.faces_in(geometry.shape, group.face);
                fine.face_groups.extend(faces.map(|(child, face)| FaceGroup { cell: first + child, face, ..*group }));
            }
        }
        drop(known);
        fine.face_groups.sort_unstable();
        let slabs = Slabs::new(comm, self.total_points);
        (fine.point_ids, fine.total_points) = global_places(comm, &names, |name| slabs.owner(name[0]));
        drop(names);

        fine.total_cells *= children as u64;
        fine.serials = inherit(&self.serials, children);
        fine.serials
            .iter_mut()
            .zip(0..)
            .for_each(|(serial, cell)| *serial = *serial * children as u64 + cell % children as u64);
        fine.input_cells = inherit(&self.input_cells, children);
        fine.groups = inherit(&self.groups, children);
        fine.columns = self.columns.iter().map(|column| inherit(column, children)).collect();
        drop(self);
        fine.grid.iter_mut().for_each(|grid| grid.refinements += 1);
        if let Some(order) = fine.rows_along_x() {
            fine = fine.selector().select(&order);
        }
        fine.order_points();
        fine
    }

    /// The cells of a refined box of quadrilaterals or hexahedra, with x fastest.
    fn rows_along_x(&self) -> Option<Vec<u32>> {
        let grid = self.grid.filter(|grid| grid.is_of_bricks())?;
        let place = |cell: u32| {
            let mut at = unravel(self.input_cells[cell as usize], grid.counts);
            for level in (0..grid.refinements as usize).rev() {
                let child = self.serials[cell as usize] >> (level * self.dimension);
                (0..self.dimension).for_each(|axis| at[axis] = 2 * at[axis] + (child >> axis & 1));
            }
            at[0] + (grid.counts[0] << grid.refinements) * (at[1] + (grid.counts[1] << grid.refinements) * at[2])
        };
        let mut order: Vec<u32> = (0..self.count() as u32).collect();
        order.sort_by_cached_key(|&cell| place(cell));
        Some(order)
    }
}
