//! The mesh as it is seen from above: where recharge falls, and which cells lie under a line on the map.

use crate::mesh::vector::{Bounds, add_scaled, norm, sub};
use crate::mesh::{FaceIndex, Mesh, Point};
use crate::parallel::Comm;

/// A face whose normal has a smaller vertical part is a wall.
const WALL: f64 = 1e-6;
/// A line moves by this share of its distance towards a point in the mesh. Then it runs along no edge, where
/// round-off would choose the cell, and a line along the mesh's rim lies inside.
const NUDGE: f64 = 1e-9;
const INSIDE: Point = [0.513_257_1, 0.473_618_9, 0.0];
/// A stretch shorter than this share of the mesh only passes a corner.
const SLIVER: f64 = 1e-7;
/// So many straight parts of a line are tested against a tile at once.
const RUN: usize = 32;

/// A part of a cell that is open to the sky: a face, or in 2D the whole cell.
#[derive(Clone, Copy)]
pub struct Tile {
    pub cell: usize,
    face: Option<FaceIndex>,
}

/// A straight part of a line over one cell.
pub struct Stretch {
    pub cell: usize,
    pub middle: [f64; 2],
    pub length: f64,
}

/// The tiles of the owned cells, in their order.
#[derive(Default)]
pub struct Ground {
    pub tiles: Vec<Tile>,
}

/// The area that a cell covers on the map.
pub fn map_area(mesh: &Mesh, cell: usize) -> f64 {
    if mesh.dimension == 2 { mesh.volume(cell) } else { mesh.shadow(cell, [0.0, 0.0, 1.0]) }
}

impl Tile {
    /// Its centre, and its area on the map.
    pub fn extent(&self, mesh: &Mesh) -> (Point, f64) {
        match self.face.map(|face| mesh.face(face)) {
            Some(face) => (face.point, face.area[2]),
            None => (mesh.centre(self.cell), mesh.volume(self.cell)),
        }
    }

    /// Visits the points of a rule with 3 Gauss points a direction, each with its area on the map.
    pub fn quadrature(&self, mesh: &Mesh, mut visit: impl FnMut(Point, f64)) {
        match self.face {
            Some(face) => mesh.face_quadrature(face, |point, area| visit(point, area[2])),
            None => mesh.quadrature(self.cell, 3, visit),
        }
    }

    fn edges(&self, mesh: &Mesh) -> Vec<[Point; 2]> {
        let ring = |face: FaceIndex| mesh.face_corners(face.cell(), face.face()).collect::<Vec<_>>();
        match self.face.map(ring) {
            Some(ring) => (0..ring.len()).map(|at| [ring[at], ring[(at + 1) % ring.len()]]).collect(),
            None => mesh.faces(self.cell).map(ring).map(|ends| [ends[0], ends[ends.len() - 1]]).collect(),
        }
    }
}

/// The parts of the way from `a` to `b` that lie within a polygon on the map, as shares of that way.
fn clip(edges: &[[Point; 2]], a: Point, b: Point) -> Vec<[f64; 2]> {
    let way = sub(b, a);
    let across = |point: Point| way[0] * (point[1] - a[1]) - way[1] * (point[0] - a[0]);
    let along = |point: Point| (way[0] * (point[0] - a[0]) + way[1] * (point[1] - a[1])) / norm(way).powi(2);
    let crossing = |&[from, to]: &[Point; 2]| {
        let (first, second) = (across(from), across(to));
        ((first > 0.0) != (second > 0.0)).then(|| (second * along(from) - first * along(to)) / (second - first))
    };
    let mut crossings: Vec<f64> = edges.iter().filter_map(crossing).collect();
    crossings.sort_by(f64::total_cmp);
    crossings.as_chunks::<2>().0.iter().map(|ends| ends.map(|share| share.clamp(0.0, 1.0))).collect()
}

impl Ground {
    /// Collective.
    pub fn new(comm: &Comm, mesh: &Mesh) -> Self {
        if mesh.dimension == 2 {
            return Self { tiles: (0..mesh.owned).map(|cell| Tile { cell, face: None }).collect() };
        }
        let looks_up = |face: FaceIndex| Some(mesh.face(face).area).is_some_and(|area| area[2] > WALL * norm(area));
        let faces = mesh.boundary_faces().iter().zip(mesh.hidden_faces(comm, 1.0));
        let open = faces.filter(|&(&face, is_hidden)| face.cell() < mesh.owned && !is_hidden && looks_up(face));
        Self { tiles: open.map(|(&face, _)| Tile { cell: face.cell(), face: Some(face) }).collect() }
    }

    /// The stretches of a line over this rank's tiles. Those over one tile are in the line's order.
    pub fn under(&self, mesh: &Mesh, line: &[[f64; 2]]) -> Vec<Stretch> {
        let on_map = |[x, y, _]: Point| [x, y, 0.0];
        let (low, size) = (on_map(mesh.bounds().low), on_map(mesh.bounds().size()));
        let inside = std::array::from_fn(|axis| low[axis] + INSIDE[axis] * size[axis]);
        let nudged = |&[x, y]: &[f64; 2]| add_scaled([x, y, 0.0], sub(inside, [x, y, 0.0]), NUDGE);
        let line: Vec<Point> = line.iter().map(nudged).collect();
        let runs = (0..line.len() - 1).step_by(RUN).map(|first| &line[first..line.len().min(first + RUN + 1)]);
        let runs: Vec<_> = runs.map(|points| (Bounds::of(points.iter().copied()), points)).collect();
        let mut stretches = Vec::new();
        for tile in &self.tiles {
            let reach = mesh.cell_bounds(tile.cell);
            let reach = Bounds { low: on_map(reach.low), high: on_map(reach.high) };
            let near =
                runs.iter().filter(|(bounds, _)| bounds.overlaps(&reach)).flat_map(|(_, points)| points.windows(2));
            for ends in near.filter(|ends| ends[0] != ends[1] && Bounds::of(ends.iter().copied()).overlaps(&reach)) {
                let way = sub(ends[1], ends[0]);
                for [from, to] in clip(&tile.edges(mesh), ends[0], ends[1]) {
                    let ([x, y, _], length) = (add_scaled(ends[0], way, 0.5 * (from + to)), (to - from) * norm(way));
                    stretches.extend((length > SLIVER * norm(size)).then_some(Stretch {
                        cell: tile.cell,
                        middle: [x, y],
                        length,
                    }));
                }
            }
        }
        stretches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_clipped_to_both_arms_of_a_polygon() {
        let ring =
            [[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]].map(|[x, y]| [x.into(), y.into(), 7.0]);
        let edges: Vec<[Point; 2]> = (0..8).map(|at| [ring[at], ring[(at + 1) % 8]]).collect();
        assert_eq!(clip(&edges, [-1.0, 1.5, 0.0], [3.0, 1.5, 0.0]), [[0.25, 0.5], [0.75, 1.0]]);
        assert_eq!(clip(&edges, [1.0, 0.5, 0.0], [5.0, 0.5, 0.0]), [[0.0, 0.5]]);
    }
}
