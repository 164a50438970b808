//! Which outer faces are hidden from above or from below by another part of the mesh, as the floor of a cave is.
//!
//! The map is cut into a strip for each rank. A rank gets the faces in its strip, and the centres that are asked about.

use bytemuck::{Pod, Zeroable};

use super::spatial::PointTree;
use crate::mesh::FaceIndex;
use crate::mesh::geometry::vector::{Bounds, Point, norm};
use crate::mesh::topology::local::Mesh;
use crate::parallel::{Comm, Route};

/// A face whose normal has a smaller vertical part is a wall.
const WALL: f64 = 1e-6;

/// A point of a face, as two coordinates on the map and a height towards the viewer.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Spot {
    face: u64,
    at: Point,
}

/// A part of a face, in the same coordinates.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Triangle {
    face: u64,
    corners: [Point; 3],
}

fn on_map([x, y, _]: Point) -> Point {
    [x, y, 0.0]
}

impl Triangle {
    /// Its height over a point of the map, if it lies over that.
    fn height(&self, [x, y, _]: Point) -> Option<f64> {
        let [a, b, c] = self.corners;
        let area = |p: Point, q: Point| (p[0] - x) * (q[1] - y) - (p[1] - y) * (q[0] - x);
        let parts = [area(b, c), area(c, a), area(a, b)];
        let weights = parts.map(|part| part / parts.iter().sum::<f64>());
        weights
            .iter()
            .all(|&weight| weight >= -1e-9)
            .then(|| a[2] + weights[1] * (b[2] - a[2]) + weights[2] * (c[2] - a[2]))
    }
}

impl Mesh {
    /// Collective. Whether each of [`Self::boundary_faces`] faces the viewer and has another outer face before its
    /// centre. The viewer is above if `sign` is 1, and below if it is -1. In 2D, y is up.
    pub fn hidden_faces(&self, comm: &Comm, sign: f64) -> Vec<bool> {
        let (up, bounds) = (self.dimension - 1, self.bounds());
        let long = usize::from(up == 2 && bounds.size()[1] > bounds.size()[0]);
        let seen = |point: Point| [point[long], if up == 2 { point[1 - long] } else { 0.0 }, sign * point[up]];
        let strip = |along: f64| {
            (((along - bounds.low[long]) / bounds.size()[long] * comm.size() as f64) as usize).min(comm.size() - 1)
        };

        let (mut asked, mut spots, mut triangles) = (Vec::new(), Vec::new(), vec![Vec::new(); comm.size()]);
        for (index, &face) in self.boundary_faces().iter().enumerate() {
            let geometry = self.face(face);
            if sign * geometry.area[up] <= WALL * norm(geometry.area) {
                continue;
            }
            let spot = Spot {
                face: self.serials[face.cell()] << 20 | self.side(face.cell(), face.face()) as u64,
                at: seen(geometry.point),
            };
            asked.push(index);
            spots.push(spot);
            for corners in if face.cell() < self.owned { self.fan(face, spot.at, seen) } else { Vec::new() } {
                let reach = Bounds::of(corners);
                (strip(reach.low[0])..=strip(reach.high[0]))
                    .for_each(|rank| triangles[rank].push(Triangle { face: spot.face, corners }));
            }
        }
        let route = Route::new(comm, spots.iter().map(|spot| strip(spot.at[0])));
        let (spots, triangles) = (route.send(|at| spots[at]), comm.exchange(triangles.into_iter().enumerate()));
        let mut is_hidden = vec![0_u8; spots.len()];
        if !spots.is_empty() {
            let (tree, mut near) =
                (PointTree::new(&spots.iter().map(|spot| on_map(spot.at)).collect::<Vec<_>>()), Vec::new());
            let round_off = 1e-9 * bounds.size()[up];
            for triangle in triangles.iter().flat_map(|(_, triangles)| triangles) {
                near.clear();
                tree.collect(&Bounds::of(triangle.corners.map(on_map)).padded(), &mut near);
                for &(_, index) in &near {
                    let Spot { face, at } = spots[index as usize];
                    let covers =
                        face != triangle.face && triangle.height(at).is_some_and(|height| height > at[2] + round_off);
                    is_hidden[index as usize] |= u8::from(covers);
                }
            }
        }
        let mut hidden = vec![false; self.boundary_faces().len()];
        asked.into_iter().zip(route.answer(|at| is_hidden[at])).for_each(|(index, answer)| hidden[index] = answer != 0);
        hidden
    }

    /// A face as triangles about its `centre`. An edge in 2D becomes one triangle with the same heights.
    fn fan(&self, face: FaceIndex, centre: Point, seen: impl Fn(Point) -> Point) -> Vec<[Point; 3]> {
        let ring: Vec<Point> = self.face_corners(face.cell(), face.face()).map(seen).collect();
        match ring[..] {
            [a, b] => vec![[a, b, [a[0], b[0] - a[0], a[2]]]],
            _ => (0..ring.len()).map(|at| [centre, ring[at], ring[(at + 1) % ring.len()]]).collect(),
        }
    }
}
