//! Vertex elimination. Summing the corner equations around a vertex cancels the inner sub-faces' pressures:
//!
//! ```text
//! A q = Bᵀ p + gravity − boundary pressures,      A = Σ corners ± M/ρ
//! ```
//!
//! Each corner has its own cell's density, so the blocks are assembled and factored afresh for each state.

use std::cell::RefCell;
use std::ops::Range;

use rayon::prelude::*;

use super::brick::{self, Brick};
use super::dense::Dense;
use super::layout::{Batch, Slot, VertexRun};
use super::terms::{Corners, StoredCorners, consecutive, entries};
use crate::error::Result;
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::kernels::simd;
use crate::mesh::Mesh;
use crate::mfmfe::corner::rise;
use crate::mfmfe::{CellFluxes, Condition, Medium, OpenFaces, OutflowPart, State};

/// Vertices a group: enough to fill the batches, and few enough that their cells stay in the cache.
const GROUP: usize = 2048;

pub struct Blocks {
    pub groups: Vec<VertexRun>,
    terms: StoredCorners,
    pub dimension: usize,
    pub symmetric: bool,
    /// Owned and ghost.
    pub cells: usize,
}

/// One batch's system.
#[derive(Default)]
pub struct Work {
    pub matrix: Dense,
    /// The right-hand side, and then the fluxes.
    pub flux: Vec<F64x8>,
    /// For each opening of the batch, whether it is a leak at its floor.
    pub stopped: Vec<bool>,
}

thread_local! {
    pub(in crate::mfmfe) static WORK: RefCell<Work> = RefCell::default();
}

impl Blocks {
    /// `uniform` says that all cells are parallelepipeds with one permeability each.
    pub fn new(mesh: &Mesh, medium: &Medium, open: &OpenFaces, symmetric: bool, uniform: bool) -> Result<Self> {
        let points = mesh.owned_points;
        let incidence = mesh.incidence();
        let group = |start| VertexRun::new(mesh, &incidence, open, start..(start + GROUP).min(points));
        let groups = (0..points).into_par_iter().step_by(GROUP).map(group).collect::<Result<Vec<_>>>()?;
        drop(incidence);

        let terms = StoredCorners::new(mesh, medium, &groups, symmetric, uniform);
        Ok(Self { groups, terms, dimension: mesh.dimension, symmetric, cells: mesh.count() })
    }

    /// Sums the corners of a batch: those of `state`, or else at unit density and with no right-hand side.
    pub fn assemble(&self, group: usize, batch: &Batch, state: Option<State>, work: &mut Work) {
        simd::dispatch(
            #[inline(always)]
            || match (self.dimension, self.symmetric) {
                (2, true) => self.assemble_as::<2, true>(group, batch, state, work),
                (2, false) => self.assemble_as::<2, false>(group, batch, state, work),
                (_, true) => self.assemble_as::<3, true>(group, batch, state, work),
                (_, false) => self.assemble_as::<3, false>(group, batch, state, work),
            },
        );
    }

    #[inline(always)]
    fn assemble_as<const D: usize, const SYMMETRIC: bool>(
        &self,
        index: usize,
        batch: &Batch,
        state: Option<State>,
        work: &mut Work,
    ) {
        let (group, size, entries) = (&self.groups[index], batch.unknowns, entries(D, SYMMETRIC));
        work.matrix.clear(size, SYMMETRIC);
        work.flux.clear();
        work.flux.resize(size + 1, F64x8::ZERO);
        let (matrix, flux) = (&mut work.matrix.entries[..], &mut work.flux[..]);
        let place = |a: usize, b: usize| if SYMMETRIC { a.max(b) * (size + 1) + a.min(b) } else { a * (size + 1) + b };
        let (gravity, compressibility) = (self.terms.gravity, state.map_or(0.0, |state| state.compressibility));
        let unknown = |slot: &Slot, i: usize| (slot.unknowns[i] as usize).min(size);
        let mut level = F64x8::ZERO;
        for (k, cells) in group.cells[batch.slots.clone()].iter().enumerate() {
            let Corners { resistance, pressure, weights } =
                self.terms.load::<D, SYMMETRIC>((index, batch.slots.start + k), cells, state.as_ref());
            // Pressures enter as differences from the first cell's, before anything is added to them.
            level = if k == 0 { pressure } else { level };
            let excess = pressure - level;
            if batch.alike {
                let slot = &group.patterns[batch.patterns[0] as usize + k];
                let side = &self.terms.sides[slot.corner as usize];
                let mut turn = [0.0; D];
                for i in 0..D {
                    let mut drive = excess;
                    if gravity {
                        drive += rises(weights[i] * F64x8::splat(side[i]), compressibility);
                    }
                    flux[unknown(slot, i)] += drive * F64x8::splat(slot.outward[i].into());
                    turn[i] = side[i] * f64::from(slot.outward[i]);
                }
                for (n, &(i, j)) in entries.iter().enumerate() {
                    let term = resistance[n];
                    let signed = if i == j { term } else { term * F64x8::splat(turn[i] * turn[j]) };
                    matrix[place(unknown(slot, i), unknown(slot, j))] += signed;
                }
                continue;
            }
            for lane in 0..batch.lanes {
                let slot = &group.patterns[batch.patterns[lane] as usize + k];
                let Some(side) = self.terms.sides.get(slot.corner as usize) else { continue };
                let mut turn = [0.0; D];
                for i in 0..D {
                    let mut drive = excess.0[lane];
                    if gravity {
                        drive += rise(side[i] * weights[i].0[lane], compressibility);
                    }
                    flux[unknown(slot, i)].0[lane] += drive * f64::from(slot.outward[i]);
                    turn[i] = side[i] * f64::from(slot.outward[i]);
                }
                for (n, &(i, j)) in entries.iter().enumerate() {
                    matrix[place(unknown(slot, i), unknown(slot, j))].0[lane] +=
                        resistance[n].0[lane] * (turn[i] * turn[j]);
                }
            }
        }
    }

    /// Factors a batch of bricks' vertices, and adds the right-hand side of `state` to `drive`.
    #[inline(always)]
    pub fn factor_brick<const SYMMETRIC: bool>(
        &self,
        index: usize,
        batch: &Batch,
        state: Option<&State>,
        drive: &mut [F64x8; 12],
    ) -> Brick<SYMMETRIC> {
        let (cells, mut level) = (&self.groups[index].cells[batch.slots.start..][..8], F64x8::ZERO);
        Brick::factor(
            #[inline(always)]
            |k| {
                let Corners { resistance, pressure, weights } =
                    self.terms.load::<3, SYMMETRIC>((index, batch.slots.start + k), &cells[k], state);
                level = if k == 0 { pressure } else { level };
                let (side, mut turn, mut block) =
                    (self.terms.sides[brick::CORNERS[k]], [0.0; 3], [[F64x8::ZERO; 3]; 3]);
                for axis in 0..3 {
                    let (mut push, sum) = (pressure - level, &mut drive[brick::unknown(k, axis)]);
                    if let Some(state) = state.filter(|_| self.terms.gravity) {
                        push += rises(weights[axis] * F64x8::splat(side[axis]), state.compressibility);
                    }
                    (*sum, turn[axis]) =
                        if brick::leaves(k, axis) { (*sum + push, side[axis]) } else { (*sum - push, -side[axis]) };
                }
                for (n, &(i, j)) in entries(3, SYMMETRIC).iter().enumerate() {
                    block[i][j] = if i == j { resistance[n] } else { resistance[n] * F64x8::splat(turn[i] * turn[j]) };
                }
                block
            },
        )
    }

    fn eliminate_brick<const SYMMETRIC: bool>(
        &self,
        index: usize,
        batch: &Batch,
        state: &State,
        flux: &mut Vec<F64x8>,
    ) {
        flux.resize(13, F64x8::ZERO);
        simd::dispatch(
            #[inline(always)]
            || {
                let mut drive = [F64x8::ZERO; 12];
                self.factor_brick::<SYMMETRIC>(index, batch, Some(state), &mut drive).solve(&mut drive);
                flux[..12].copy_from_slice(&drive);
            },
        );
    }

    /// Leaves the fluxes of a batch in `work.flux`, and which of its leaks are at their floor in `work.stopped`.
    pub fn eliminate(&self, index: usize, batch: &Batch, state: State, work: &mut Work) {
        match (batch.brick, self.symmetric) {
            (true, true) => return self.eliminate_brick::<true>(index, batch, &state, &mut work.flux),
            (true, false) => return self.eliminate_brick::<false>(index, batch, &state, &mut work.flux),
            _ => {}
        }
        let group = &self.groups[index];
        let openings = &group.openings[batch.openings.clone()];
        work.stopped.clear();
        work.stopped.resize(openings.len(), false);
        // Stopping one leak lowers the pressure at the others, so the set of stopped ones only grows.
        loop {
            self.assemble(index, batch, Some(state), work);
            let given = |at: usize| match state.conditions[openings[at].sub_face as usize] {
                Condition::Outflow(flux) => Some(flux),
                leak => leak.least_outflow().filter(|_| work.stopped[at]),
            };
            for (at, opening) in openings.iter().enumerate() {
                let (lane, unknown) = (opening.lane as usize, opening.unknown as usize);
                if let Some(flux) = given(at) {
                    work.matrix.prescribe(lane, unknown, flux, &mut work.flux);
                } else if let Condition::Pressure { outside, resistance, .. } =
                    state.conditions[opening.sub_face as usize]
                {
                    work.matrix.at(unknown, unknown).0[lane] += resistance;
                    work.flux[unknown].0[lane] -=
                        outside - state.pressure[group.cells[batch.slots.start][lane] as usize];
                }
            }
            work.matrix.factor();
            work.matrix.solve(&mut work.flux);
            let mut settled = true;
            for (opening, stopped) in openings.iter().zip(&mut work.stopped).filter(|(_, stopped)| !**stopped) {
                let flux = work.flux[opening.unknown as usize].0[opening.lane as usize];
                *stopped =
                    state.conditions[opening.sub_face as usize].least_outflow().is_some_and(|least| flux < least);
                settled &= !*stopped;
            }
            if settled {
                return;
            }
        }
    }

    fn each_batch(&self, state: State, cells: &Range<usize>, mut visit: impl FnMut(&VertexRun, &Batch, &[F64x8])) {
        WORK.with_borrow_mut(|work| {
            for (index, group) in self.groups.iter().enumerate() {
                for batch in group.touching(cells.clone()) {
                    self.eliminate(index, batch, state, work);
                    visit(group, batch, &work.flux);
                }
            }
        });
    }

    pub fn outflow(&self, state: State, mut part: OutflowPart) {
        part.net.fill(0.0);
        part.gross.fill(0.0);
        self.each_batch(state, &part.cells.clone(), |group, batch, flux| {
            simd::dispatch(
                #[inline(always)]
                || add_to_cells(group, batch, flux, &mut part),
            );
            for opening in &group.openings[batch.openings.clone()] {
                if let Some(slot) = part.boundary.get_mut((opening.sub_face as usize).wrapping_sub(part.first_sub_face))
                {
                    *slot = flux[opening.unknown as usize].0[opening.lane as usize];
                }
            }
        });
    }

    pub fn fluxes(&self, state: State, cells: Range<usize>, into: &mut [CellFluxes]) {
        self.each_batch(state, &cells, |group, batch, flux| {
            group.each_corner(batch, &cells, |lane, _, cell, slot| {
                into[cell - cells.start][slot.corner as usize] = corner_fluxes(slot, flux, lane);
            });
        });
    }
}

#[inline(always)]
fn rises(mut weights: F64x8, compressibility: f64) -> F64x8 {
    for lane in 0..WIDTH {
        weights.0[lane] = rise(weights.0[lane], compressibility);
    }
    weights
}

/// The outward fluxes of one corner. The last of `flux` is the zero of closed sub-faces.
#[inline(always)]
pub fn corner_fluxes(slot: &Slot, flux: &[F64x8], lane: usize) -> [f64; 3] {
    let of = |i: usize| flux[(slot.unknowns[i] as usize).min(flux.len() - 1)].0[lane] * f64::from(slot.outward[i]);
    [of(0), of(1), of(2)]
}

#[inline(always)]
fn add_to_cells(group: &VertexRun, batch: &Batch, flux: &[F64x8], part: &mut OutflowPart) {
    let first = part.cells.start;
    if !batch.alike {
        return group.each_corner(batch, &part.cells, |lane, _, cell, slot| {
            let [a, b, c] = corner_fluxes(slot, flux, lane);
            part.net[cell - first] += a + b + c;
            part.gross[cell - first] += a.abs() + b.abs() + c.abs();
        });
    }
    let (all_cells, slots) = (&group.cells[batch.slots.clone()], group.pattern(batch, 0));
    for k in 0..slots.len() {
        // In a box, neighbouring slots overlap in all lanes but one, and a load must wait for such a store.
        let k = if batch.brick { (k << 1 | k >> 2) & 7 } else { k };
        let (cells, mut net, mut gross) = (&all_cells[k], F64x8::ZERO, F64x8::ZERO);
        for i in 0..3 {
            let outward =
                flux[(slots[k].unknowns[i] as usize).min(batch.unknowns)] * F64x8::splat(slots[k].outward[i].into());
            (net, gross) = (net + outward, gross + outward.abs());
        }
        let start = cells[0] as usize;
        if consecutive(cells) && first <= start && start + WIDTH <= part.cells.end {
            for (sums, terms) in [(&mut *part.net, net), (&mut *part.gross, gross)] {
                let sums = &mut sums[start - first..][..WIDTH];
                let mut total = F64x8::ZERO;
                total.0.copy_from_slice(sums);
                sums.copy_from_slice(&(total + terms).0);
            }
        } else {
            for lane in (0..WIDTH).filter(|&lane| part.cells.contains(&(cells[lane] as usize))) {
                part.net[cells[lane] as usize - first] += net.0[lane];
                part.gross[cells[lane] as usize - first] += gross.0[lane];
            }
        }
    }
}
