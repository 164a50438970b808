//! Peaceman's radius where there is no formula: for any well but one along the edges of equal parallelepipeds.
//!
//! It is found as he found it. The method solves steady radial flow on the cells around a straight leg of a well, in
//! uniform rock, with the exact solution `p = −ln r / 2π` on their boundary. Each cell's pressure is then that at `r₀`.

use std::f64::consts::TAU;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::peaceman::{Stretch, across, covariance};
use crate::error::Result;
use crate::kernels::sums::{sum, tabulate};
use crate::linear::{Precision, Preconditioner, Settings, Solver, Target};
use crate::mesh::vector::{add, add_scaled, cross, determinant, dot, norm, scale, sub};
use crate::mesh::{Face, FaceIndex, Mesh, Point};
use crate::mfmfe::tensor::{self, Tensor};
use crate::mfmfe::{
    Barriers, CellKinds, Condition, FluxScheme, Linearisation, Links, Matrix, Medium, Method, OpenFaces, State,
};
use crate::parallel::Comm;

/// How far a patch may reach from its leg, in half-widths of the perforated cells.
const REACHES: [f64; 16] = [1.5, 2.5, 4.0, 6.0, 9.0, 14.0, 20.0, 30.0, 45.0, 70.0, 1e2, 2e2, 4e2, 1e3, 3e3, 1e4];
/// The reach that serves among equal cells. Where cells grow, a patch reaches on until it has enough of them.
const USUAL_REACH: usize = 3;
const ENOUGH_CELLS: u64 = 500;
const ENOUGH_CELLS_A_STRETCH: u64 = 40;
const MOST_CELLS: u64 = 50_000;
/// The pressure is given on faces beyond this share of a patch's radius, and the flux on the others.
const RIM: f64 = 0.7;
/// A point stands for its face no nearer to the leg than this many half-widths.
const NEAREST: f64 = 0.5;

/// A straight part of a well, with coordinates in which its rock is isotropic and the leg runs along the third axis.
pub struct Leg {
    /// A point of the leg, and its direction.
    start: Point,
    direction: Point,
    permeability: Tensor,
    /// The mean of the perforated cells' centres. From afar, the flow seems to come from the line through it.
    origin: Point,
    axes: [Point; 3],
    /// The least and the greatest third coordinate of the perforated cells, and their largest half-width.
    ends: [f64; 2],
    width: f64,
    stretches: u64,
}

/// A cell that a leg perforates.
pub struct Perforated {
    pub centre: Point,
    pub vertices: Vec<Point>,
    pub permeability: Tensor,
    /// Of the leg within it.
    pub length: f64,
}

/// What multiplies the formula's radius in a cell.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Factor {
    leg: u64,
    serial: u64,
    value: f64,
}

impl Leg {
    pub fn new(dimension: usize, start: Point, direction: Point, cells: &[Perforated]) -> Self {
        let length: f64 = cells.iter().map(|cell| cell.length).sum();
        let mut permeability: Tensor =
            std::array::from_fn(|k| cells.iter().map(|cell| cell.permeability[k] * cell.length).sum());
        let size = permeability[0] + permeability[1];
        permeability = permeability.map(|entry| entry / size);
        let offset = cells.iter().fold([0.0; 3], |sum, cell| add_scaled(sum, sub(cell.centre, start), cell.length));

        // Gram and Schmidt, in the product `a·K b`.
        let product = |a: Point, b: Point| dot(a, tensor::apply(&permeability, b));
        let unit = |a: Point| scale(a, product(a, a).sqrt().recip());
        let [first, second] = across(direction);
        let first = unit(first);
        let second = unit(add_scaled(second, first, -product(first, second)));
        let third =
            if dimension == 2 { direction } else { unit(tensor::apply(&tensor::inverse(&permeability, 3), direction)) };
        let (origin, axes) = (add_scaled(start, offset, 1.0 / length), [first, second, third]);
        let mut leg = Self {
            start,
            direction,
            permeability,
            origin,
            axes,
            ends: [0.0; 2],
            width: 0.0,
            stretches: cells.len() as u64,
        };
        for cell in cells {
            let centre = leg.place(cell.centre);
            for &vertex in &cell.vertices {
                let [x, y, z] = leg.place(vertex);
                leg.width = leg.width.max((x - centre[0]).hypot(y - centre[1]));
                leg.ends = [leg.ends[0].min(z), leg.ends[1].max(z)];
            }
        }
        leg
    }

    #[inline]
    fn place(&self, point: Point) -> Point {
        self.axes.map(|axis| dot(axis, sub(point, self.origin)))
    }

    fn radius(&self, point: Point) -> f64 {
        let [x, y, _] = self.place(point);
        x.hypot(y)
    }

    /// How many half-widths a point is from the leg: across it or along it, whichever is more.
    #[inline]
    fn distance(&self, point: Point) -> f64 {
        let [x, y, z] = self.place(point);
        (x * x + y * y).sqrt().max(self.ends[0] - z).max(z - self.ends[1]) / self.width
    }

    /// How many of some points are within each of the [`REACHES`].
    fn count_within(&self, points: &[Point]) -> [f64; REACHES.len()] {
        sum(points.len(), |at| {
            let distance = self.distance(points[at]);
            REACHES.map(|reach| f64::from(distance <= reach))
        })
    }

    /// The reach of its patch, given how many cells each would take. `None` if all take too many.
    fn reach(&self, counts: &[f64]) -> Option<f64> {
        let enough = ENOUGH_CELLS.max(ENOUGH_CELLS_A_STRETCH * self.stretches);
        let wanted = counts.partition_point(|&count| (count as u64) < enough).clamp(USUAL_REACH, REACHES.len() - 1);
        counts[..=wanted].iter().rposition(|&count| count as u64 <= MOST_CELLS).map(|at| REACHES[at])
    }

    /// The exact flux out of a face, for a unit rate a unit of the third coordinate: `−∮ z dθ / 2π`.
    fn outflow(&self, patch: &Mesh, face: FaceIndex) -> f64 {
        let Face { area, point } = patch.face(face);
        let centre = self.place(point);
        if !patch.listed_faces(face.cell()).is_empty() {
            // Such a face has no ring, so the flux is taken at its point.
            let [first, second, third] = self.axes;
            let passing = centre[0] * dot(cross(second, third), area) + centre[1] * dot(cross(third, first), area);
            return passing / (TAU * self.radius(point).max(NEAREST * self.width).powi(2));
        }
        let ring: Vec<_> = patch.face_corners(face.cell(), face.face()).map(|corner| self.place(corner)).collect();
        if let [a, b] = ring[..] {
            return angle(a, b) / TAU;
        }
        let triangles = (0..ring.len()).map(|k| [centre, ring[k], ring[(k + 1) % ring.len()]]);
        let circuit = |[a, b, c]: [Point; 3]| {
            // Where the line pierces the triangle, z must count from there.
            let normal = cross(sub(b, a), sub(c, a));
            let level = (dot(normal, a) / normal[2]).max(a[2].min(b[2]).min(c[2])).min(a[2].max(b[2]).max(c[2]));
            let [a, b, c] = [a, b, c].map(|[x, y, z]| [x, y, z - level]);
            height_by_angle(a, b) + height_by_angle(b, c) + height_by_angle(c, a)
        };
        -triangles.map(circuit).sum::<f64>() / TAU
    }

    /// The rate into each cell of a patch, from the leg carried on through it.
    fn sources(&self, alone: &Comm, patch: &Mesh) -> Vec<f64> {
        let mut rates = vec![0.0; patch.owned];
        if patch.dimension == 2 {
            patch.locate(alone, &[self.start]).into_iter().flatten().for_each(|found| rates[found.cell] = 1.0);
            return rates;
        }
        let bounds = patch.bounds();
        let far = norm(bounds.size()) + norm(sub(bounds.low, self.start));
        for part in patch.trace(&[-far, far].map(|by| add_scaled(self.start, self.direction, by))) {
            rates[part.cell] += dot(self.axes[2], sub(part.to, part.from));
        }
        rates
    }

    fn conditions(&self, alone: &Comm, patch: &Mesh, open: &OpenFaces) -> Vec<Condition> {
        let (count, part_of) = patch.components(alone);
        let (faces, mut radii) = (patch.boundary_faces(), vec![0.0_f64; count]);
        let radius = |cell: u32, face: u32| self.radius(patch.face(FaceIndex { cell, face }).point);
        for &FaceIndex { cell, face } in faces {
            let largest = &mut radii[part_of[cell as usize] as usize];
            *largest = largest.max(radius(cell, face));
        }
        let mut conditions = Vec::new();
        for (sub_faces, &FaceIndex { cell, face }) in open.sub_faces().chunk_by(|a, b| a.face == b.face).zip(faces) {
            if radius(cell, face) >= RIM * radii[part_of[cell as usize] as usize] {
                let pressure = |point| -(self.radius(point) / self.width).ln() / TAU;
                conditions.extend(sub_faces.iter().map(|sub_face| Condition::pressure(pressure(sub_face.point))));
            } else {
                let area: f64 = sub_faces.iter().map(|sub_face| norm(sub_face.area)).sum();
                let flux = self.outflow(patch, FaceIndex { cell, face }) / area;
                conditions.extend(sub_faces.iter().map(|sub_face| Condition::Outflow(flux * norm(sub_face.area))));
            }
        }
        conditions
    }

    /// Each perforated cell and its factor. None if the solve fails, as on cells where the method has no coercivity.
    fn solve(&self, alone: &Comm, patch: &Mesh, scheme: FluxScheme) -> Result<Vec<(usize, f64)>> {
        // This viscosity makes the conductivity 1 in the leg's coordinates.
        let (count, viscosity) = (patch.owned, determinant(self.axes).recip());
        let (permeability, barriers) = (&vec![self.permeability; count], &Barriers::default());
        let medium =
            Medium { scheme, permeability, at_corner: None, barriers, viscosity, thickness: 1.0, gravity: [0.0; 3] };
        let kinds = CellKinds::new(alone, patch, &medium);
        let open = OpenFaces::new(patch, &kinds, 1.0, patch.boundary_faces().iter().copied());
        let conditions = &self.conditions(alone, patch, &open);
        let method = Method::new(alone, patch, &medium, kinds, open)?;

        let (mut pressure, mut outflow) = (vec![0.0; method.unknowns()], method.new_outflow());
        let (density, face_pressure) = (&vec![1.0; count], &pressure[count..]);
        method.outflow(
            State { pressure: &pressure, density, face_pressure, compressibility: 0.0, conditions },
            &mut outflow,
        );
        let sources = self.sources(alone, patch);
        let deficit = tabulate(pressure.len(), |row| sources.get(row).unwrap_or(&0.0) - outflow.net[row]);
        let (at, mut sums) = (Linearisation { density: 1.0, conditions, leaks_at: None, at_rest: None }, Vec::new());
        let Matrix { couplings, guide } =
            method.matrix(alone, patch, at, &Links::default(), Precision::Double, |row| sums.push(row.sum));
        let settings = Settings {
            symmetric: method.is_symmetric(),
            precision: Precision::Double,
            preconditioner: Preconditioner::Amg,
        };
        let norm = 1e-9 * deficit.iter().map(|rate| rate * rate).sum::<f64>().sqrt();
        let target = Target { norm, sum: f64::INFINITY, max_iterations: 300, project: false };
        let solved = Solver::new(couplings, guide, &sums, settings)?.solve(&deficit, &mut pressure, target);

        // The same radius by the formula, in the leg's coordinates.
        let by_formula = |cell: usize| {
            let covariance = covariance(patch, cell);
            let entry = |(i, j): (usize, usize)| dot(self.axes[i], tensor::apply(&covariance, self.axes[j]));
            let moved = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)].map(entry);
            Stretch::new(&moved, &[1.0, 1.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0]).radius
        };
        let perforated = (0..count).filter(|&cell| sources[cell] > 0.0 && solved.norm <= 1e3 * norm);
        let factor = |cell: usize| self.width * (-TAU * pressure[cell]).exp() / by_formula(cell);
        Ok(perforated.map(|cell| (cell, factor(cell))).filter(|(_, factor)| factor.is_normal()).collect())
    }
}

/// The angle from `a` to `b` about the third axis.
fn angle(a: Point, b: Point) -> f64 {
    cross(a, b)[2].atan2(a[0] * b[0] + a[1] * b[1])
}

/// `∫ z dθ` along the segment from `a` to `b`.
fn height_by_angle(a: Point, b: Point) -> f64 {
    let ([x, y, rise], [from, to]) = (sub(b, a), [a, b].map(|point| point[0].hypot(point[1])));
    let squared = x * x + y * y;
    if squared <= 1e-12 * from * to || from * to == 0.0 {
        return 0.5 * add(a, b)[2] * angle(a, b);
    }
    let nearest = -(a[0] * x + a[1] * y) / squared;
    (a[2] + nearest * rise) * angle(a, b) + rise * cross(a, b)[2] / squared * (to / from).ln()
}

/// Collective. By the index of a leg and the serial of a cell on it, what multiplies the formula's radius.
/// The ranks take the legs in turn, so a factor does not depend on their number.
pub fn factors(comm: &Comm, mesh: &Mesh, scheme: FluxScheme, legs: &[Leg]) -> Result<FxHashMap<(usize, u64), f64>> {
    let mut factors = Vec::new();
    if legs.is_empty() {
        return Ok(FxHashMap::default());
    }
    let (alone, centres) = (comm.alone(), tabulate(mesh.owned, |cell| mesh.centre(cell)));
    for first in (0..legs.len()).step_by(comm.size()) {
        let round = &legs[first..legs.len().min(first + comm.size())];
        let mut counts: Vec<_> = round.iter().map(|leg| leg.count_within(&centres)).collect();
        comm.sum_each(counts.as_flattened_mut());
        let outgoing = round.iter().zip(&counts).enumerate().filter_map(|(rank, (leg, counts))| {
            let reach = leg.reach(counts)?;
            let is_near = |&cell: &u32| leg.distance(centres[cell as usize]) <= reach;
            Some((rank, (0..mesh.owned as u32).into_par_iter().filter(is_near).collect()))
        });
        let leg = first + comm.rank();
        let solved = mesh.gather(comm, outgoing).map_or(Ok(()), |patch| {
            let patch = patch.into_mesh(&alone)?;
            let factor = |(cell, value): (usize, f64)| Factor { leg: leg as u64, serial: patch.serials[cell], value };
            factors.extend(legs[leg].solve(&alone, &patch, scheme)?.into_iter().map(factor));
            Ok(())
        });
        comm.agree(solved)?;
    }
    let all = comm.all_concatenate(&factors).into_iter();
    Ok(all.map(|factor| ((factor.leg as usize, factor.serial), factor.value)).collect())
}
