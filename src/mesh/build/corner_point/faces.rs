//! The faces of the cells of one column.
//!
//! Edges that cross on a fault miss each other where the pillars are skew. Both are bent to the point between them,
//! and the faces above and below follow them. So every cell closes.

use super::nodes::Nodes;
use super::overlaps::{self, Band, Edge, Vertex};
use super::pinch::{Joints, State};
use crate::formats::deck::Pillar;
use crate::mesh::geometry::cell::Cell;
use crate::mesh::geometry::ring::{Face, around, mean};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Bounds, Point, add, add_scaled, cross, dot, norm, scale, sub};
use crate::mesh::topology::listed::{Across, ListedFace};

/// A face has no area if that is less than this share of the square of its extent.
const NO_AREA: f64 = 1e-14;
/// Two area vectors are equal if they differ by less than this share.
const SAME_AREA: f64 = 1e-11;
/// For each of the sides i−, i+, j− and j+, the column's corners on its first and its second pillar.
const SIDE_CORNERS: [[usize; 2]; 4] = [[0, 2], [1, 3], [0, 1], [2, 3]];
/// Round a column from i to j: each corner, and the side that follows it.
const ROUND: [(usize, usize); 4] = [(0, 2), (1, 1), (3, 3), (2, 0)];
const TOP: usize = 4;
const BOTTOM: usize = 5;

/// An active cell of the column.
pub struct CellFaces {
    /// Its place among the known cells.
    pub cell: usize,
    /// Empty if the cell is plain.
    pub listed: Vec<ListedFace>,
    /// The multiplier to the next active cell below it, which is 0 if their face is closed.
    pub below: f64,
    /// Whether it touches that cell, and is not joined to it.
    pub is_parted: bool,
}

/// What a column meets at one of its sides.
struct Wall {
    other: Vec<Band>,
    /// The other column's `i + nx j`.
    other_column: u64,
    pillars: [Pillar; 2],
}

/// What lies above or below a cell.
#[derive(Clone, Copy, PartialEq)]
enum Joint {
    Outside,
    SameNodes,
    /// This known cell, across a gap.
    Gap(usize),
}

pub struct Column<'a> {
    joints: &'a Joints<'a>,
    nodes: &'a Nodes,
    /// `i + nx j`.
    number: u64,
    active: Vec<usize>,
    walls: [Wall; 4],
}

/// The area vector and the centroid of a polygon. The centroid stays within it, however warped it is.
fn polygon(corners: &[Point]) -> Face {
    let offsets: Vec<Point> = corners.iter().map(|&corner| sub(corner, corners[0])).collect();
    let middle = scale(offsets.iter().copied().fold([0.0; 3], add), 1.0 / corners.len() as f64);
    let (mut area, mut moment, mut weight) = ([0.0; 3], [0.0; 3], f64::MIN_POSITIVE);
    for [a, b] in around(&offsets).map(|ends| ends.map(|end| sub(end, middle))) {
        let part = scale(cross(a, b), 0.5);
        (area, moment, weight) =
            (add(area, part), add_scaled(moment, add(a, b), norm(part) / 3.0), weight + norm(part));
    }
    Face { area, point: add(corners[0], add_scaled(middle, moment, 1.0 / weight)) }
}

fn has_area(area: Point, corners: impl IntoIterator<Item = Point>) -> bool {
    let extent = Bounds::of(corners).size();
    norm(area) > NO_AREA * dot(extent, extent)
}

impl<'a> Column<'a> {
    pub fn new(joints: &'a Joints<'a>, nodes: &'a Nodes, number: u64) -> Self {
        let (stacks, share) = (joints.stacks, &joints.stacks.share);
        let [i, j, _] = share.size.position(number);
        let active_in = |column: Option<usize>| {
            let cells = column.map_or(0..0, |column| column * share.layers()..(column + 1) * share.layers());
            cells.filter(|&cell| joints.states[cell] == State::Active)
        };
        let own = share.local(i, j).expect("a rank knows its own columns");
        let walls = std::array::from_fn(|side| {
            let [i, j] = [[i.wrapping_sub(1), j], [i + 1, j], [i, j.wrapping_sub(1)], [i, j + 1]][side];
            let other = share.local(i, j);
            Wall {
                other: overlaps::bands(active_in(other).map(|cell| band(nodes, cell, side ^ 1))),
                other_column: other.map_or(0, |_| share.size.index([i, j, 0])),
                pillars: SIDE_CORNERS[side].map(|corner| stacks.pillars[own][corner]),
            }
        });
        Self { joints, nodes, number, active: active_in(Some(own)).collect(), walls }
    }

    /// The index in the grid of a known cell of a column.
    fn index(&self, column: u64, cell: usize) -> u64 {
        let share = &self.joints.stacks.share;
        column + share.size.columns() * (cell % share.layers()) as u64
    }

    fn geometry(&self, cell: usize) -> Cell {
        let point = |corner: usize| self.nodes.points[self.nodes.of_cells[cell][corner] as usize];
        Cell { shape: Shape::Hexahedron, vertices: self.joints.stacks.vertex_order().map(point) }
    }

    /// Its active cells, downwards.
    pub fn cells(&self) -> Vec<CellFaces> {
        let mut above = Joint::Outside;
        let next = self.active.iter().skip(1).map(Some).chain([None]);
        let of_cell = |(&cell, lower): (&usize, Option<&usize>)| {
            let multiplier = lower.and_then(|&lower| self.joints.multiplier(cell, lower));
            let touches = lower.is_some_and(|&lower| self.nodes.of_cells[cell][4..] == self.nodes.of_cells[lower][..4]);
            // Cells that touch keep their face even if they are not joined. It is then closed.
            let below = match lower {
                _ if touches => Joint::SameNodes,
                Some(&lower) if multiplier.is_some() => Joint::Gap(lower),
                _ => Joint::Outside,
            };
            let listed = self.faces(cell, [above, below]);
            above = if let Joint::Gap(_) = below { Joint::Gap(cell) } else { below };
            let is_parted = touches && multiplier.is_none();
            CellFaces {
                cell,
                listed,
                below: if below == Joint::Outside { 1.0 } else { multiplier.unwrap_or(0.0) },
                is_parted,
            }
        };
        self.active.iter().zip(next).map(of_cell).collect()
    }

    /// What is across a side that is one whole face, or `None` if the side is split or lies within a larger one.
    fn across_whole(&self, cell: usize, side: usize) -> Option<Across> {
        let own = band(self.nodes, cell, side);
        match overlaps::overlapping(&self.walls[side].other, &own) {
            _ if own.top == own.bottom => None,
            [Band { cell: None, .. }] => Some(Across::Outside),
            [other] if (other.top, other.bottom) == (own.top, own.bottom) => Some(Across::SameNodes),
            _ => None,
        }
    }

    /// None if the cell is plain.
    fn faces(&self, cell: usize, joints: [Joint; 2]) -> Vec<ListedFace> {
        let (geometry, whole) = (self.geometry(cell), [0, 1, 2, 3].map(|side| self.across_whole(cell, side)));
        let has_gap = joints.iter().any(|joint| matches!(joint, Joint::Gap(_)));
        let mut faces = Vec::new();
        if !has_gap && !whole.contains(&None) && geometry.is_valid() {
            return faces;
        }
        for (side, across) in whole.into_iter().enumerate() {
            let Some(across) = across else {
                self.add_overlaps(cell, side, &mut faces);
                continue;
            };
            let face = Face { area: geometry.face_area_vector(side), point: geometry.face_centre(side) };
            if has_area(face.area, Shape::Hexahedron.faces()[side].iter().map(|&at| geometry.vertices[at as usize])) {
                faces.push(ListedFace::new(side, face, across));
            }
        }
        for (side, joint) in [TOP, BOTTOM].into_iter().zip(joints) {
            let (own, face) = (self.layer_face(cell, side), self.joints.stacks.face_of_side(side));
            match joint {
                Joint::Outside => faces.push(ListedFace::new(face, own, Across::Outside)),
                Joint::SameNodes => faces.push(ListedFace::new(face, own, Across::SameNodes)),
                Joint::Gap(other) => {
                    let opposite = self.layer_face(other, side ^ 1);
                    let point = scale(add(own.point, opposite.point), 0.5);
                    let shared = Face { area: scale(sub(own.area, opposite.area), 0.5), point };
                    faces.push(ListedFace::new(face, shared, Across::InputCell(self.index(self.number, other))));
                    // Where the two differ, the rest of this one faces the gap, and closes the cell.
                    let rest = Face { area: sub(own.area, shared.area), point: own.point };
                    if norm(rest.area) > SAME_AREA * norm(own.area) {
                        faces.push(ListedFace::new(face, rest, Across::Outside));
                    }
                }
            }
        }
        faces
    }

    /// How far from the first pillar to the second two edges cross, and their points there. Their order has no effect.
    fn meeting(&self, a: Edge, b: Edge) -> (f64, [Point; 2]) {
        let [a, b] = [a.min(b), a.max(b)].map(|edge| edge.map(|node| self.nodes.points[node as usize]));
        let apart = [a[0][2] - b[0][2], b[1][2] - a[1][2]];
        let along = apart[0] / (apart[0] + apart[1]);
        (along, [a, b].map(|[start, end]| add_scaled(start, sub(end, start), along)))
    }

    fn position(&self, vertex: Vertex) -> Point {
        match vertex {
            Vertex::Node(node) => self.nodes.points[node as usize],
            Vertex::Crossing(a, b) => mean(self.meeting(a, b).1.into_iter()),
        }
    }

    /// OPM Flow puts a crossing on the surface that the pillars span. That bends the edges of thin cells too far for
    /// multipoint fluxes, so it serves two-point fluxes alone.
    fn position_between_pillars(&self, wall: &Wall, vertex: Vertex) -> Point {
        let Vertex::Crossing(a, b) = vertex else { return self.position(vertex) };
        let (along, [point, _]) = self.meeting(a, b);
        let [first, second] = wall.pillars.map(|pillar| pillar.point(-point[2]));
        add_scaled(first, sub(second, first), along)
    }

    /// The parts of a side that meet each cell and each void of the other column.
    fn add_overlaps(&self, cell: usize, side: usize, faces: &mut Vec<ListedFace>) {
        let (wall, own, geometry) = (&self.walls[side], band(self.nodes, cell, side), self.geometry(cell));
        let to_side = sub(geometry.face_centre(side), geometry.centre());
        // An overlap's corners run counter-clockwise seen from i+ or j−, if the grid is right-handed.
        let is_outward = (side == 1 || side == 2) == self.joints.stacks.is_right_handed;
        for other in overlaps::overlapping(&wall.other, &own).iter().filter(|_| own.top != own.bottom) {
            let vertices = overlaps::overlap(&own, other);
            let mut corners: Vec<Point> = vertices.iter().map(|&at| self.position(at)).collect();
            let Face { area, point } = polygon(&corners);
            if has_area(area, corners.iter().copied()) {
                let across = other.cell.map(|cell| Across::InputCell(self.index(wall.other_column, cell)));
                let face = Face { area: scale(area, if is_outward { 1.0 } else { -1.0 }), point };
                let mut listed = ListedFace::new(side, face, across.unwrap_or(Across::Outside));
                if !is_outward {
                    corners.reverse();
                }
                listed.set_corners(&corners);
                let corners: Vec<Point> = vertices.iter().map(|&at| self.position_between_pillars(wall, at)).collect();
                listed.facing_area = dot(polygon(&corners).area, to_side).abs() / norm(to_side);
                faces.push(listed);
            }
        }
    }

    /// A cell's top or bottom, with its edges bent where others cross them. Its point stays the mean of its corners.
    fn layer_face(&self, cell: usize, side: usize) -> Face {
        let mut corners = Vec::new();
        for (corner, wall) in ROUND {
            corners.push(self.nodes.points[self.nodes.of_cells[cell][corner + 4 * (side - TOP)] as usize]);
            let edge = edge(self.nodes, cell, wall, side);
            let mut crossing = overlaps::crossing(&self.walls[wall].other, edge);
            if corner != SIDE_CORNERS[wall][0] {
                crossing.reverse();
            }
            corners.extend(crossing.into_iter().map(|other| self.position(Vertex::Crossing(edge, other))));
        }
        let stacks = self.joints.stacks;
        let area = scale(polygon(&corners).area, if (side == BOTTOM) == stacks.is_right_handed { 1.0 } else { -1.0 });
        Face { area, point: self.geometry(cell).face_centre(stacks.face_of_side(side)) }
    }
}

/// The edge in which a cell's side meets its top or its bottom.
fn edge(nodes: &Nodes, cell: usize, side: usize, end: usize) -> Edge {
    SIDE_CORNERS[side].map(|corner| nodes.of_cells[cell][corner + 4 * (end - TOP)].into())
}

fn band(nodes: &Nodes, cell: usize, side: usize) -> Band {
    Band { top: edge(nodes, cell, side, TOP), bottom: edge(nodes, cell, side, BOTTOM), cell: Some(cell) }
}
