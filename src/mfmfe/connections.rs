//! Two-point fluxes on any cells, as Eclipse has them. Each side of a face has a conductance `t`, and
//!
//! ```text
//! q = (p_a + rise_a − p_b − rise_b) / (1/(ρ_a t_a) + 1/(ρ_b t_b)).
//! ```
//!
//! They are not consistent on skewed cells, but never overshoot. Their matrix also guides the multigrid where that of
//! the multipoint fluxes would mislead it.

use std::ops::Range;

use rayon::prelude::*;

use super::corner::rise;
use super::medium::Medium;
use super::sides::{Beyond, Sides};
use super::state::{Entry, Linearisation, OutflowPart, ReducedRows, State};
use super::tensor::{self, Tensor};
use crate::linear::Rows;
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{FaceIndex, Mesh, Point};

/// A face counts as at least this cosine from parallel to the line from its cell's centre.
const LEAST_COSINE: f64 = 0.01;

/// A face with the area vector `n`, at `r` from its cell's centre, in coordinates in which the rock is isotropic.
pub struct Slant {
    /// `√(nᵀK n / rᵀK⁻¹r)`: its two-point conductance if `n` were along `r`.
    upright: f64,
    /// Of the angle between the two.
    cosine: f64,
}

impl Slant {
    pub fn new(k: &Tensor, inverse: &Tensor, n: Point, r: Point) -> Self {
        let (area, distance) = (dot(n, tensor::apply(k, n)).sqrt(), dot(r, tensor::apply(inverse, r)).sqrt());
        Self { upright: area / distance, cosine: (dot(n, r).abs() / (area * distance)).max(LEAST_COSINE) }
    }

    /// `nᵀK n / |n·r|`: the conductance between the centre and the face's plane.
    fn conductance(&self) -> f64 {
        self.upright / self.cosine
    }

    /// `cos^¾`. The power was measured on thin, random hexahedra. With less, general cells lock: their pressure can
    /// hardly bend, and overshoots. With more, they are less accurate and need more iterations.
    fn softening(&self) -> f64 {
        self.cosine.sqrt() * self.cosine.sqrt().sqrt()
    }

    /// With what weight a general cell resists a pressure at this face that a linear one does not explain.
    pub fn stabilisation(&self) -> f64 {
        self.upright * self.softening()
    }

    /// The two-point conductance that guides the multigrid best.
    fn guide(&self) -> f64 {
        self.upright / self.softening()
    }
}

/// `|n·K d| / |d|²`, where `d` runs from the cell's centre to that of its whole face. This is Eclipse's formula where
/// `n` or `d` is a principal direction of `K`.
fn eclipse_conductance(k: &Tensor, n: Point, d: Point) -> f64 {
    let along = |v: Point| dot(v, tensor::apply(k, v)) / dot(v, v);
    let least = LEAST_COSINE * along(n).min(along(d)) * norm(n) * norm(d);
    dot(n, tensor::apply(k, d)).abs().max(least) / dot(d, d)
}

/// The conductance between a cell and one of its faces, at unit density and without any barrier.
pub fn half_conductance(mesh: &Mesh, medium: &Medium, face: FaceIndex) -> f64 {
    conductance_by(mesh, medium, face, Slant::conductance)
}

/// The same, where `of_slant` gives it for multipoint fluxes.
fn conductance_by(mesh: &Mesh, medium: &Medium, face: FaceIndex, of_slant: fn(&Slant) -> f64) -> f64 {
    let (k, centre, geometry) = (&medium.permeability[face.cell()], mesh.centre(face.cell()), mesh.face(face));
    let conductance = if medium.scheme.is_two_point && mesh.deck_size.is_some() {
        super::eclipse::half_transmissibility(mesh, face, k)
    } else if medium.scheme.is_two_point {
        eclipse_conductance(k, geometry.area, sub(mesh.whole_face_point(face), centre))
    } else {
        of_slant(&Slant::new(k, &tensor::inverse(k, mesh.dimension), geometry.area, sub(geometry.point, centre)))
    };
    conductance * medium.thickness / medium.viscosity
}

/// One side of a face.
#[derive(Clone, Copy, Default)]
struct Half {
    /// `1/t`, with its share of any barrier.
    resistance: f64,
    /// The face's point less the cell's centre, times gravity.
    fall: f64,
}

impl Half {
    fn new(sides: &Sides, face: FaceIndex) -> Self {
        let (mesh, medium) = (sides.mesh, sides.medium);
        let of_rock = conductance_by(mesh, medium, face, Slant::guide).recip();
        let fall = || dot(sub(mesh.face(face).point, mesh.centre(face.cell())), medium.gravity);
        Self {
            resistance: medium.barriers.get(face).map_or(of_rock, |barrier| barrier.in_series(of_rock)),
            fall: if medium.has_gravity() { fall() } else { 0.0 },
        }
    }

    #[inline]
    fn rise(&self, state: &State, cell: usize) -> f64 {
        rise(state.density[cell] * self.fall, state.compressibility)
    }
}

#[derive(Clone, Copy)]
enum End {
    Cell(u32, Half),
    SubFace(u32),
    KeptFace(u32),
}

#[derive(Clone, Copy)]
struct Connection {
    face: u32,
    here: Half,
    end: End,
}

/// The two-point fluxes of the owned cells.
pub struct Connections {
    /// Where each cell's run starts, and where the last ends.
    starts: Vec<usize>,
    list: Vec<Connection>,
    /// Owned and ghost.
    cells: usize,
}

fn connect(sides: &Sides, cell: usize) -> Vec<Connection> {
    let (mesh, mut list) = (sides.mesh, Vec::new());
    for face in mesh.faces(cell) {
        // The sub-faces of a face share its conductance equally.
        let mut add_parts = |parts: Range<usize>, end: &dyn Fn(usize) -> End| {
            let whole = Half::new(sides, face);
            let here = Half { resistance: whole.resistance * parts.len() as f64, ..whole };
            list.extend(parts.map(|part| Connection { face: face.face, here, end: end(part) }));
        };
        match sides.beyond(face) {
            Beyond::Cell(other) => {
                let there = Half::new(sides, mesh.across(face).expect("neighbours are mutual"));
                add_parts(0..1, &|_| End::Cell(other, there));
            }
            Beyond::Outside(sub_faces) => add_parts(sub_faces, &|sub_face| End::SubFace(sub_face as u32)),
            Beyond::Kept(ports) => add_parts(ports, &|port| End::KeptFace(sides.face_of_port[port])),
            Beyond::Closed => {}
        }
    }
    list
}

impl Connections {
    pub fn new(sides: &Sides) -> Self {
        let mut connections = Self { starts: vec![0], list: Vec::new(), cells: sides.mesh.count() };
        // In waves, so that the cells' own lists never all exist.
        const WAVE: usize = 1 << 14;
        for first in (0..sides.mesh.owned).step_by(WAVE) {
            let cells = (first..sides.mesh.owned.min(first + WAVE)).into_par_iter();
            for list in cells.map(|cell| connect(sides, cell)).collect::<Vec<_>>() {
                connections.list.extend(list);
                connections.starts.push(connections.list.len());
            }
        }
        connections.list.shrink_to_fit();
        connections
    }

    fn of(&self, cell: usize) -> &[Connection] {
        &self.list[self.starts[cell]..self.starts[cell + 1]]
    }

    /// A connection's flux, and whether it is a leak at its floor.
    #[inline]
    fn flux(state: &State, cell: usize, &Connection { here, end, .. }: &Connection) -> (f64, bool) {
        let of_rock = here.resistance / state.density[cell];
        let drop = |beyond: f64| (state.pressure[cell] - beyond) + here.rise(state, cell);
        match end {
            End::Cell(other, there) => {
                let other = other as usize;
                let drop = (state.pressure[cell] - state.pressure[other])
                    + (here.rise(state, cell) - there.rise(state, other));
                (drop / (of_rock + there.resistance / state.density[other]), false)
            }
            End::SubFace(sub_face) => state.conditions[sub_face as usize].two_point_outflow(drop, of_rock),
            End::KeptFace(face) => (drop(state.face_pressure[face as usize]) / of_rock, false),
        }
    }

    pub fn add_outflow(&self, state: State, part: &mut OutflowPart) {
        for (at, cell) in part.cells.clone().enumerate() {
            for connection in self.of(cell) {
                let (flux, _) = Self::flux(&state, cell, connection);
                part.net[at] += flux;
                part.gross[at] += flux.abs();
                if let End::SubFace(sub_face) = connection.end {
                    part.boundary.set(sub_face as usize, flux);
                }
            }
        }
    }

    /// Adds to the flux of each of a cell's faces.
    pub fn add_face_fluxes(&self, state: State, cell: usize, fluxes: &mut [f64]) {
        for connection in self.of(cell) {
            fluxes[connection.face as usize] += Self::flux(&state, cell, connection).0;
        }
    }

    pub fn reduce(&self, cells: Range<usize>, at: Linearisation) -> ReducedRows {
        let (mut couplings, mut row_sums, mut entries) = (Rows::empty(), Vec::with_capacity(cells.len()), Vec::new());
        for cell in cells {
            let mut sum = 0.0;
            for connection @ Connection { here, end, .. } in self.of(cell) {
                match *end {
                    End::Cell(other, there) => {
                        entries.push((other, -at.density / (here.resistance + there.resistance)))
                    }
                    End::SubFace(sub_face) => {
                        let is_stopped = at.leaks_at.is_some_and(|state| Self::flux(&state, cell, connection).1);
                        sum +=
                            at.conditions[sub_face as usize].two_point_slope(here.resistance / at.density, is_stopped);
                    }
                    End::KeptFace(_) => {}
                }
            }
            couplings.push_summed(&mut entries);
            row_sums.push(sum);
        }
        ReducedRows { couplings, row_sums }
    }

    /// The couplings between cells and kept faces.
    pub fn face_entries(&self, density: f64) -> Vec<Entry> {
        let mut entries = Vec::new();
        for cell in 0..self.starts.len() - 1 {
            for connection in self.of(cell) {
                let End::KeptFace(face) = connection.end else { continue };
                let (cell, face, value) =
                    (cell as u32, self.cells as u32 + face, -density / connection.here.resistance);
                entries.extend([Entry { row: cell, column: face, value }, Entry { row: face, column: cell, value }]);
            }
        }
        entries
    }
}
