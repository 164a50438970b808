//! Vertex blocks that are diagonal, as in a box with a diagonal tensor. Their elimination is one division a face,
//!
//! ```text
//! q = (p_a + rise_a − p_b − rise_b) / (M_a/ρ_a + M_b/ρ_b),
//! ```
//!
//! the same for all its sub-faces, so such cells cost what a two-point code pays. The sub-faces at a cell's other
//! vertices, if it has any, are left to the vertex blocks.

use std::ops::Range;

use rayon::prelude::*;

use super::across::{Across, CLOSED, OPEN, Octet, Regular};
use super::corner::{CornerTerms, rise};
use super::fluxes::CellFluxes;
use super::rule::Geometry;
use super::sides::{Beyond, Sides};
use super::state::{Linearisation, OutflowPart, ReducedRows, State};
use crate::kernels::f64x8::{F64x8, WIDTH, by_number};
use crate::kernels::simd::{self, unrolled};
use crate::linear::Rows;
use crate::mesh::{FaceIndex, Shape};

/// An entry of `M` this small beside its diagonal comes from round-off in the vertices.
const ROUND_OFF: f64 = 1e-10;

pub struct TwoPoint {
    shape: Shape,
    /// A bit for each corner of each face.
    face_corners: [u8; 6],
    /// The diagonal of `M`, by axis and then by owned or ghost cell.
    resistance: Vec<Vec<f64>>,
    /// `(s − c)·g` of the faces on the low side of each axis. Empty without gravity.
    fall: Vec<Vec<f64>>,
    octets: Vec<Octet>,
}

/// The diagonal of `M`, if a cell is a parallelepiped in which that is all there is at any corner.
fn diagonal(sides: &Sides, cell: usize) -> Option<[f64; 3]> {
    let (mesh, medium) = (sides.mesh, sides.medium);
    let is_parallelepiped =
        || medium.scheme.geometry == Geometry::Parallelepipeds || mesh.cell(cell).is_parallelepiped();
    if medium.at_corner.is_some() || sides.is_special(cell) || !is_parallelepiped() {
        return None;
    }
    let m = CornerTerms::new(mesh, medium, cell, 0).resistance;
    let is_round_off = |(i, j): (usize, usize)| m[i][j].powi(2) <= ROUND_OFF.powi(2) * m[i][i] * m[j][j];
    [(1, 0), (2, 0), (2, 1)].into_iter().all(is_round_off).then_some([m[0][0], m[1][1], m[2][2]])
}

impl TwoPoint {
    /// This part, unless it has no vertex, and for each vertex of an owned cell whether it is left to the blocks.
    pub fn new(sides: &Sides) -> (Option<Self>, Vec<bool>) {
        let (mesh, medium) = (sides.mesh, sides.medium);
        let may_have_some = medium.scheme.geometry != Geometry::Simplices;
        if !may_have_some || (0..mesh.count()).into_par_iter().all(|cell| diagonal(sides, cell).is_none()) {
            return (None, vec![true; mesh.owned_points]);
        }
        let resistance =
            by_number(3, mesh.count(), |cell| diagonal(sides, cell).map(|diagonal| move |axis: usize| diagonal[axis]));
        let mut is_left = vec![false; mesh.points.len()];
        for cell in (0..mesh.count()).filter(|&cell| resistance[0][cell] == 0.0) {
            mesh.vertices(cell).iter().for_each(|&vertex| is_left[vertex as usize] = true);
        }
        is_left.truncate(mesh.owned_points);

        let shape = if mesh.dimension == 2 { Shape::Quadrilateral } else { Shape::Hexahedron };
        let mut face_corners = [0; 6];
        for (bits, ring) in face_corners.iter_mut().zip(shape.faces()) {
            *bits = ring.iter().map(|corner| 1 << corner).sum();
        }
        let fall = by_number(if medium.has_gravity() { 3 } else { 0 }, mesh.count(), |cell| {
            let fall = (resistance[0][cell] != 0.0).then(|| CornerTerms::new(mesh, medium, cell, 0).fall)?;
            Some(move |axis: usize| fall[axis])
        });
        let across = |cell: usize| {
            let diagonal = mesh.vertices(cell).iter().enumerate().filter(|(_, vertex)| !is_left[**vertex as usize]);
            let mut across =
                Across { index: [0; 6], face: [CLOSED; 6], corners: diagonal.map(|(corner, _)| 1 << corner).sum() };
            for face in (0..6).filter(|&face| across.corners & face_corners[face] != 0) {
                match sides.beyond(FaceIndex::new(cell, face)) {
                    Beyond::Cell(other) => {
                        let leads_back = |back: &usize| mesh.neighbour(other as usize, *back) == Some(cell as u32);
                        let back = std::iter::once(face ^ 1).chain(0..2 * mesh.dimension).find(leads_back);
                        (across.index[face], across.face[face]) = (other, back.expect("neighbours are mutual") as u8);
                    }
                    Beyond::Outside(sub_faces) => {
                        (across.index[face], across.face[face]) = (sub_faces.start as u32, OPEN)
                    }
                    Beyond::Kept(_) | Beyond::Closed => {}
                }
            }
            across
        };
        let all_corners = face_corners[0] | face_corners[1];
        let octets = (0..mesh.owned).into_par_iter().step_by(WIDTH).map(|first| {
            let count = WIDTH.min(mesh.owned - first);
            let cells: [Across; WIDTH] = std::array::from_fn(|lane| across(first + lane.min(count - 1)));
            Octet::new(first, &cells[..count], all_corners, mesh.count())
        });
        let octets = octets.collect();
        (Some(Self { shape, face_corners, resistance, fall, octets }), is_left)
    }

    #[inline(always)]
    fn across(&self, cell: usize) -> Across {
        self.octets[cell / WIDTH].get(cell % WIDTH)
    }

    /// How many of a face's sub-faces are in this part.
    #[inline(always)]
    fn parts(&self, across: &Across, face: usize) -> f64 {
        const BITS: [u8; 256] = {
            let (mut bits, mut byte) = ([0; 256], 0);
            while byte < 256 {
                bits[byte] = byte.count_ones() as u8;
                byte += 1;
            }
            bits
        };
        BITS[usize::from(across.corners & self.face_corners[face])].into()
    }

    /// Those sub-faces: each one's corner, and its place among the face's.
    fn sub_faces(&self, across: &Across, face: usize) -> impl Iterator<Item = (usize, usize)> {
        let corners = self.shape.faces()[face].iter().map(|&corner| corner as usize).zip(0..);
        corners.filter(|(corner, _)| across.corners >> corner & 1 == 1)
    }

    #[inline(always)]
    fn rise(&self, state: &State, cell: usize, face: usize) -> f64 {
        let Some(fall) = self.fall.get(face / 2) else { return 0.0 };
        let fall = if face.is_multiple_of(2) { fall[cell] } else { -fall[cell] };
        rise(state.density[cell] * fall, state.compressibility)
    }

    /// The flux of each sub-face of an inner face. Seen from the other side, it is exactly the opposite.
    #[inline(always)]
    fn inner_flux(&self, state: &State, cell: usize, face: usize, across: &Across) -> f64 {
        let (other, back) = (across.index[face] as usize, across.face[face] as usize);
        let drop = (state.pressure[cell] - state.pressure[other])
            + (self.rise(state, cell, face) - self.rise(state, other, back));
        let (here, there) = (state.density[cell], state.density[other]);
        drop * (here * there) / (self.resistance[face / 2][cell] * there + self.resistance[back / 2][other] * here)
    }

    /// The flux of an open sub-face, and whether it is a leak at its floor.
    fn outer_flux(&self, state: &State, cell: usize, face: usize, sub_face: usize) -> (f64, bool) {
        let drop = |outside: f64| (state.pressure[cell] - outside) + self.rise(state, cell, face);
        state.conditions[sub_face].two_point_outflow(drop, self.resistance[face / 2][cell] / state.density[cell])
    }

    /// As [`Self::rise`], for the cells from `first` on.
    #[inline(always)]
    fn rises(&self, state: &State, first: u32, face: usize) -> F64x8 {
        let Some(fall) = self.fall.get(face / 2) else { return F64x8::ZERO };
        let fall = if face.is_multiple_of(2) { F64x8::at(fall, first) } else { -F64x8::at(fall, first) };
        rise(F64x8::at(state.density, first) * fall, state.compressibility)
    }

    /// The net and the gross outflow of the cells from `first` on. It has the bits of [`Self::inner_flux`].
    #[inline(always)]
    fn regular_outflow(&self, state: &State, first: u32, regular: &Regular) -> [F64x8; 2] {
        let (pressure, here) = (F64x8::at(state.pressure, first), F64x8::at(state.density, first));
        let (parts, mut net, mut gross) = (self.shape.faces()[0].len() as f64, F64x8::ZERO, F64x8::ZERO);
        unrolled!(face in [0 1 2 3 4 5] {
            let (other, resistance) = (regular.firsts[face], &self.resistance[face / 2]);
            if regular.inner[face] != 0 {
                let there = F64x8::at(state.density, other);
                let drop = (pressure - F64x8::at(state.pressure, other))
                    + (self.rises(state, first, face) - self.rises(state, other, face ^ 1));
                let resistance = F64x8::at(resistance, first) * there + F64x8::at(resistance, other) * here;
                let flux = (F64x8::splat(parts) * (drop * (here * there) / resistance)).masked(regular.inner[face]);
                (net, gross) = (net + flux, gross + flux.abs());
            }
        });
        [net, gross]
    }

    /// It overwrites the sums, so it comes before the other parts. `part` starts with an [`Octet`].
    pub fn outflow(&self, state: State, part: &mut OutflowPart) {
        let cells = part.cells.clone();
        simd::dispatch(
            #[inline(always)]
            || {
                for first in cells.clone().step_by(WIDTH) {
                    let Octet::Regular(regular) = &self.octets[first / WIDTH] else {
                        self.listed_outflow(state, first..cells.end.min(first + WIDTH), part);
                        continue;
                    };
                    let [net, gross] = self.regular_outflow(&state, first as u32, regular);
                    net.store(&mut part.net[first - cells.start..]);
                    gross.store(&mut part.gross[first - cells.start..]);
                }
            },
        );
    }

    fn listed_outflow(&self, state: State, cells: Range<usize>, part: &mut OutflowPart) {
        for (at, cell) in (cells.start - part.cells.start..).zip(cells) {
            let (across, mut net, mut gross) = (&self.across(cell), 0.0, 0.0);
            for face in 0..6 {
                if across.face[face] < OPEN {
                    let flux = self.parts(across, face) * self.inner_flux(&state, cell, face, across);
                    (net, gross) = (net + flux, gross + flux.abs());
                } else if across.face[face] == OPEN {
                    for sub_face in self.sub_faces(across, face).map(|(_, at)| across.index[face] as usize + at) {
                        let (flux, _) = self.outer_flux(&state, cell, face, sub_face);
                        part.boundary.set(sub_face, flux);
                        (net, gross) = (net + flux, gross + flux.abs());
                    }
                }
            }
            (part.net[at], part.gross[at]) = (net, gross);
        }
    }

    pub fn fluxes(&self, state: State, cells: Range<usize>, into: &mut [CellFluxes]) {
        for (cell, fluxes) in cells.zip(into) {
            let across = &self.across(cell);
            for face in 0..6 {
                if across.face[face] < OPEN {
                    let flux = self.inner_flux(&state, cell, face, across);
                    self.sub_faces(across, face).for_each(|(corner, _)| fluxes[corner][face / 2] = flux);
                } else if across.face[face] == OPEN {
                    for (corner, at) in self.sub_faces(across, face) {
                        fluxes[corner][face / 2] =
                            self.outer_flux(&state, cell, face, across.index[face] as usize + at).0;
                    }
                }
            }
        }
    }

    pub fn reduce(&self, cells: Range<usize>, at: Linearisation) -> ReducedRows {
        let most = 6 * cells.len();
        let mut rows = Rows { starts: vec![0], columns: Vec::with_capacity(most), values: Vec::with_capacity(most) };
        let mut row_sums = Vec::with_capacity(cells.len());
        for cell in cells {
            let (across, mut row, mut length, mut row_sum) = (&self.across(cell), [(0, 0.0); 6], 0, 0.0);
            // In a box, this order of the faces is that of the columns.
            for face in [4, 2, 0, 1, 3, 5] {
                let here = self.resistance[face / 2][cell];
                if across.face[face] < OPEN {
                    let there = self.resistance[across.face[face] as usize / 2][across.index[face] as usize];
                    row[length] = (
                        across.index[face],
                        -at.density * self.parts(across, face)
                            / (here / at.factor(cell) + there / at.factor(across.index[face] as usize)),
                    );
                    length += 1;
                } else if across.face[face] == OPEN {
                    for sub_face in self.sub_faces(across, face).map(|(_, at)| across.index[face] as usize + at) {
                        let is_stopped =
                            at.leaks_at.is_some_and(|state| self.outer_flux(&state, cell, face, sub_face).1);
                        row_sum += at.conditions[sub_face].two_point_slope(here / at.density, is_stopped);
                    }
                }
            }
            row[..length].sort_unstable_by_key(|(column, _)| *column);
            rows.columns.extend(row[..length].iter().map(|(column, _)| column));
            rows.values.extend(row[..length].iter().map(|(_, value)| value));
            rows.starts.push(rows.columns.len() as u32);
            row_sums.push(at.factor(cell) * row_sum);
        }
        ReducedRows { couplings: rows, row_sums }
    }
}
