//! Two-point fluxes on any cells, as Eclipse has them. Each side of a face has a conductance `t`, and
//!
//! ```text
//! q = (p_a + rise_a − p_b − rise_b) / (1/(ρ_a t_a) + 1/(ρ_b t_b)).
//! ```
//!
//! They are not consistent on skewed cells, but never overshoot. Their matrix also guides the multigrid where that of
//! the multipoint fluxes would mislead it.

use std::ops::Range;

use super::corner::rise;
use super::half_conductance::{Conductances, Slant};
use super::sides::{Beyond, Sides};
use super::state::{Entry, Linearisation, OutflowPart, ReducedRows, State};
use crate::linear::Rows;
use crate::mesh::FaceTable;
use crate::mesh::vector::{dot, sub};

/// One side of a face.
#[derive(Clone, Copy, Default)]
struct Half {
    /// `1/t`, with its share of any barrier.
    resistance: f64,
    /// The face's point less the cell's centre, times gravity.
    fall: f64,
}

impl Half {
    fn of_all_faces(sides: &Sides) -> FaceTable<Self> {
        let (mesh, medium) = (sides.mesh, sides.medium);
        FaceTable::new(mesh, |cell, faces, halves| {
            let conductances = Conductances::new(mesh, medium, cell);
            for (face, geometry) in mesh.faces(cell).zip(faces) {
                let of_rock = conductances.by(face, geometry, Slant::guide).recip();
                halves.push(Self {
                    resistance: medium.barriers.get(face).map_or(of_rock, |barrier| barrier.in_series(of_rock)),
                    fall: dot(sub(geometry.point, conductances.centre), medium.gravity),
                });
            }
        })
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

fn connect(sides: &Sides, halves: &FaceTable<Half>, cell: usize, list: &mut Vec<Connection>) {
    let mesh = sides.mesh;
    for face in mesh.faces(cell) {
        let whole = halves[face];
        // The sub-faces of a face share its conductance equally.
        let mut add_parts = |parts: Range<usize>, end: &dyn Fn(usize) -> End| {
            let here = Half { resistance: whole.resistance * parts.len() as f64, ..whole };
            list.extend(parts.map(|part| Connection { face: face.face, here, end: end(part) }));
        };
        match sides.beyond(face) {
            Beyond::Cell(other) => {
                let there = halves[mesh.across(face).expect("neighbours are mutual")];
                list.push(Connection { face: face.face, here: whole, end: End::Cell(other, there) });
            }
            Beyond::Outside(sub_faces) => add_parts(sub_faces, &|sub_face| End::SubFace(sub_face as u32)),
            Beyond::Kept(ports) => add_parts(ports, &|port| End::KeptFace(sides.face_of_port[port])),
            Beyond::Closed => {}
        }
    }
}

impl Connections {
    pub fn new(sides: &Sides) -> Self {
        let mut connections = Self { starts: vec![0], list: Vec::new(), cells: sides.mesh.count() };
        let (halves, owned) = (Half::of_all_faces(sides), sides.mesh.owned);
        connections.list.reserve((0..owned).map(|cell| sides.mesh.face_count(cell)).sum());
        for cell in 0..owned {
            connect(sides, &halves, cell, &mut connections.list);
            connections.starts.push(connections.list.len());
        }
        connections.list.shrink_to_fit();
        connections
    }

    fn of(&self, cell: usize) -> &[Connection] {
        &self.list[self.starts[cell]..self.starts[cell + 1]]
    }

    /// For each connection of a cell: its face, the cell at its end if there is one, and its resistance at unit density.
    pub fn resistances(&self, cell: usize) -> impl Iterator<Item = (usize, Option<u32>, f64)> {
        self.of(cell).iter().map(|&Connection { face, here, end }| match end {
            End::Cell(other, there) => (face as usize, Some(other), here.resistance + there.resistance),
            _ => (face as usize, None, here.resistance),
        })
    }

    /// A connection's flux, and whether it is a leak at its floor.
    #[inline(always)]
    fn flux(state: &State, cell: usize, &Connection { here, end, .. }: &Connection) -> (f64, bool) {
        let of_rock = || here.resistance / state.density[cell];
        let drop = |beyond: f64| (state.pressure[cell] - beyond) + here.rise(state, cell);
        match end {
            End::Cell(other, there) => {
                let other = other as usize;
                let drop = (state.pressure[cell] - state.pressure[other])
                    + (here.rise(state, cell) - there.rise(state, other));
                let (own, theirs) = (state.density[cell], state.density[other]);
                (drop * (own * theirs) / (here.resistance * theirs + there.resistance * own), false)
            }
            End::SubFace(sub_face) => state.conditions[sub_face as usize].two_point_outflow(drop, of_rock()),
            End::KeptFace(face) => (drop(state.face_pressure[face as usize]) / of_rock(), false),
        }
    }

    pub fn add_outflow(&self, state: State, part: &mut OutflowPart) {
        for (at, cell) in part.cells.clone().enumerate() {
            let (mut net, mut gross) = (part.net[at], part.gross[at]);
            for connection in self.of(cell) {
                let (flux, _) = Self::flux(&state, cell, connection);
                (net, gross) = (net + flux, gross + flux.abs());
                if let End::SubFace(sub_face) = connection.end {
                    part.boundary.set(sub_face as usize, flux);
                }
            }
            (part.net[at], part.gross[at]) = (net, gross);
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
                        let resistance =
                            here.resistance / at.factor(cell) + there.resistance / at.factor(other as usize);
                        entries.push((other, -at.density / resistance))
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
            row_sums.push(at.factor(cell) * sum);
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
