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
use super::layout::{Batch, Opening, Outlet, Slot, VertexRun};
use super::terms::{StoredCorners, consecutive, entries};
use crate::error::Result;
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::kernels::simd;
use crate::mesh::Incidence;
use crate::mfmfe::boundary::{Condition, settle_leaks};
use crate::mfmfe::fluxes::CellFluxes;
use crate::mfmfe::rule::Geometry;
use crate::mfmfe::sides::Sides;
use crate::mfmfe::state::{OutflowPart, State};
use crate::parallel::Comm;

/// Vertices a run: enough to fill the batches, and few enough that their cells stay in the cache.
const RUN: usize = 2048;

pub struct Blocks {
    pub runs: Vec<VertexRun>,
    terms: StoredCorners,
    pub dimension: usize,
    pub symmetric: bool,
    /// Owned and ghost.
    pub cells: usize,
    /// The ports of the owned cells come first, as those cells do.
    pub owned_ports: usize,
    pub owned_cells: usize,
}

/// One batch's system.
#[derive(Default)]
pub struct Work {
    pub matrix: Dense,
    /// The right-hand side, and then the fluxes.
    pub flux: Vec<F64x8>,
    /// For each opening of the batch, whether it is a leak at its floor.
    pub stopped: Vec<bool>,
    /// The rows of the stopped leaks, each with its right-hand side.
    replaced: Vec<f64>,
}

thread_local! {
    pub(in crate::mfmfe) static WORK: RefCell<Work> = RefCell::default();
}

/// Batches the `wanted` vertices, each with its sound cells.
fn vertex_runs(sides: &Sides, wanted: &[bool]) -> Result<Vec<VertexRun>> {
    let mut incidence = sides.mesh.incidence();
    if sides.kinds.general_cells > 0 || wanted.contains(&false) {
        let mut sound = Incidence { offsets: vec![0], cells: Vec::new() };
        for (vertex, &is_wanted) in wanted.iter().enumerate() {
            let cells = incidence.cells_at(vertex).iter();
            sound.cells.extend(cells.filter(|&&cell| is_wanted && !sides.kinds.is_general(cell as usize)));
            sound.offsets.push(sound.cells.len() as u32);
        }
        incidence = sound;
    }
    let run = |start| VertexRun::new(sides, &incidence, start..(start + RUN).min(wanted.len()));
    (0..wanted.len()).into_par_iter().step_by(RUN).map(run).collect()
}

impl Blocks {
    /// Collective. The blocks of the `wanted` vertices, unless there are none.
    pub fn new(comm: &Comm, sides: &Sides, wanted: &[bool]) -> Result<Option<Self>> {
        let (mesh, medium, symmetric) = (sides.mesh, sides.medium, sides.kinds.are_symmetric);
        // Numbers for each cell take an eighth of the room of those for each corner, but every cell has them.
        let count = wanted.iter().filter(|&&is_wanted| is_wanted).count();
        let are_many = comm.sum(8 * count as i64 - wanted.len() as i64) > 0;
        let are_alike = medium.scheme.geometry == Geometry::Parallelepipeds && medium.at_corner.is_none();
        let uniform = are_many && are_alike && !medium.barriers.exist;

        let mut runs = comm.agree(if count == 0 { Ok(Vec::new()) } else { vertex_runs(sides, wanted) })?;
        Ok((count > 0).then(|| Self {
            terms: StoredCorners::new(sides, &mut runs, symmetric, uniform),
            runs,
            dimension: mesh.dimension,
            symmetric,
            cells: mesh.count(),
            owned_ports: sides.ports.owned_sub_faces().len(),
            owned_cells: mesh.owned,
        }))
    }

    /// The most cells that share a block, and one of those cells.
    pub fn largest(&self) -> Option<(usize, usize)> {
        let of_run = |run: &VertexRun| {
            let batch = run.batches.iter().max_by_key(|batch| batch.slots.len())?;
            let is_full = |&lane: &usize| run.pattern(batch, lane).last().is_some_and(|slot| *slot != Slot::NONE);
            Some((batch.slots.len(), run.cells[batch.slots.start][(0..batch.lanes).find(is_full)?] as usize))
        };
        self.runs.iter().filter_map(of_run).max()
    }

    /// Sums the corners of a batch: those of `state`, or else at unit density and with no right-hand side.
    pub fn assemble(&self, run: usize, batch: &Batch, state: Option<State>, work: &mut Work) {
        simd::dispatch(
            #[inline(always)]
            || match (self.dimension, self.symmetric) {
                (2, true) => self.assemble_as::<2, true>(run, batch, state, work),
                (2, false) => self.assemble_as::<2, false>(run, batch, state, work),
                (_, true) => self.assemble_as::<3, true>(run, batch, state, work),
                (_, false) => self.assemble_as::<3, false>(run, batch, state, work),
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
        let (run, size, entries) = (&self.runs[index], batch.unknowns, entries(D, SYMMETRIC));
        work.matrix.clear(run.band(batch), SYMMETRIC);
        work.flux.clear();
        work.flux.resize(size + 1, F64x8::ZERO);
        let (matrix, flux) = (&mut work.matrix.entries[..], &mut work.flux[..]);
        let place = |a: usize, b: usize| if SYMMETRIC { a.max(b) * (size + 1) + a.min(b) } else { a * (size + 1) + b };
        let unknown = |slot: &Slot, i: usize| (slot.unknowns[i] as usize).min(size);
        let signs = |slot: &Slot| self.terms.signs.get(slot.corner as usize).unwrap_or(&[0.0; 3]);
        let mut level = F64x8::ZERO;
        for (k, cells) in run.cells[batch.slots.clone()].iter().enumerate() {
            let corners = self.terms.load::<D, SYMMETRIC>((index, batch, k), cells, state.as_ref());
            // Pressures enter as differences from the first cell's, before anything is added to them.
            level = if k == 0 { corners.pressure } else { level };
            let slot_of = |lane: usize| &run.patterns[batch.patterns[lane] as usize + k];
            if batch.alike {
                let (slot, mut turn) = (slot_of(0), [0.0; D]);
                for i in 0..D {
                    let drive = corners.drive(level, i, F64x8::splat(signs(slot)[i]));
                    flux[unknown(slot, i)] += drive * F64x8::splat(slot.outward[i].into());
                    turn[i] = signs(slot)[i] * f64::from(slot.outward[i]);
                }
                for (n, &(i, j)) in entries.iter().enumerate() {
                    let term = corners.resistance[n];
                    let signed = if i == j { term } else { term * F64x8::splat(turn[i] * turn[j]) };
                    matrix[place(unknown(slot, i), unknown(slot, j))] += signed;
                }
                continue;
            }
            // The lanes have patterns of their own, so each is added on its own.
            let mut drives = [F64x8::ZERO; D];
            for i in 0..D {
                let side =
                    if corners.has_gravity() { F64x8::from_fn(|lane| signs(slot_of(lane))[i]) } else { F64x8::ZERO };
                drives[i] = corners.drive(level, i, side);
            }
            for lane in (0..batch.lanes).filter(|&lane| slot_of(lane).corner != Slot::NONE.corner) {
                let (slot, mut turn) = (slot_of(lane), [0.0; D]);
                for i in 0..D {
                    flux[unknown(slot, i)].0[lane] += drives[i].0[lane] * f64::from(slot.outward[i]);
                    turn[i] = signs(slot)[i] * f64::from(slot.outward[i]);
                }
                for (n, &(i, j)) in entries.iter().enumerate() {
                    matrix[place(unknown(slot, i), unknown(slot, j))].0[lane] +=
                        corners.resistance[n].0[lane] * (turn[i] * turn[j]);
                }
            }
        }
    }

    /// Factors a batch of bricks' vertices, and adds the right-hand side of `state` to `drive`. `BENT` is for a
    /// batch whose terms are not stored.
    #[inline(always)]
    pub fn factor_brick<const SYMMETRIC: bool, const BENT: bool>(
        &self,
        index: usize,
        batch: &Batch,
        state: Option<&State>,
        drive: &mut [F64x8; 12],
    ) -> Brick<SYMMETRIC> {
        let (cells, mut level) = (&self.runs[index].cells[batch.slots.start..][..8], F64x8::ZERO);
        let edges = if BENT { self.terms.edges(index, batch) } else { Default::default() };
        Brick::factor(
            #[inline(always)]
            |k| {
                let corners = match BENT {
                    true => self.terms.form(&edges, k, &cells[k], state),
                    false => self.terms.load::<3, SYMMETRIC>((index, batch, k), &cells[k], state),
                };
                level = if k == 0 { corners.pressure } else { level };
                let (side, mut turn, mut block) = (
                    if BENT { [1.0; 3] } else { self.terms.signs[brick::CORNERS[k]] },
                    [0.0; 3],
                    [[F64x8::ZERO; 3]; 3],
                );
                for axis in 0..3 {
                    let (push, sum) =
                        (corners.drive(level, axis, F64x8::splat(side[axis])), &mut drive[brick::unknown(k, axis)]);
                    (*sum, turn[axis]) =
                        if brick::leaves(k, axis) { (*sum + push, side[axis]) } else { (*sum - push, -side[axis]) };
                }
                for (n, &(i, j)) in entries(3, SYMMETRIC).iter().enumerate() {
                    let term = corners.resistance[n];
                    block[i][j] = if i == j { term } else { term * F64x8::splat(turn[i] * turn[j]) };
                }
                block
            },
        )
    }

    fn eliminate_brick<const SYMMETRIC: bool, const BENT: bool>(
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
                self.factor_brick::<SYMMETRIC, BENT>(index, batch, Some(state), &mut drive).solve(&mut drive);
                flux[..12].copy_from_slice(&drive);
            },
        );
    }

    /// Leaves the fluxes of a batch in `work.flux`, and which of its leaks are at their floor in `work.stopped`.
    pub fn eliminate(&self, index: usize, batch: &Batch, state: State, work: &mut Work) {
        match (batch.brick, self.symmetric) {
            _ if batch.terms.are_formed() => {
                return self.eliminate_brick::<false, true>(index, batch, &state, &mut work.flux);
            }
            (true, true) => return self.eliminate_brick::<true, false>(index, batch, &state, &mut work.flux),
            (true, false) => return self.eliminate_brick::<false, false>(index, batch, &state, &mut work.flux),
            _ => {}
        }
        let mut stopped = std::mem::take(&mut work.stopped);
        stopped.clear();
        stopped.resize(batch.openings.len(), false);
        settle_leaks(&mut stopped, |stopped, wrong| self.try_leaks(index, batch, state, stopped, work, wrong));
        work.stopped = stopped;
    }

    /// Solves a batch with the `stopped` leaks at their floor, and lists those that are on the `wrong` side of it.
    fn try_leaks(
        &self,
        index: usize,
        batch: &Batch,
        state: State,
        stopped: &[bool],
        work: &mut Work,
        wrong: &mut Vec<usize>,
    ) {
        let run = &self.runs[index];
        let openings = &run.openings[batch.openings.clone()];
        let level = |lane: usize| state.pressure[run.cells[batch.slots.start][lane] as usize];
        let condition = |opening: &Opening| match opening.outlet {
            Outlet::SubFace(sub_face) => state.conditions[sub_face as usize],
            Outlet::Port { face, .. } => Condition::pressure(state.face_pressure[face as usize]),
        };
        self.assemble(index, batch, Some(state), work);
        // A stopped leak's own equation gives way to its flux. It is kept, since it tells the pressure there.
        work.replaced.clear();
        for (opening, _) in openings.iter().zip(stopped).filter(|(_, stopped)| **stopped) {
            let (lane, unknown) = (opening.lane as usize, opening.unknown as usize);
            work.replaced.extend((0..batch.unknowns).map(|other| work.matrix.get(lane, unknown, other)));
            work.replaced.push(work.flux[unknown].0[lane]);
        }
        for (opening, &is_stopped) in openings.iter().zip(stopped) {
            let (lane, unknown, condition) = (opening.lane as usize, opening.unknown as usize, condition(opening));
            match (condition, condition.least_outflow().filter(|_| is_stopped)) {
                (Condition::Outflow(flux), _) | (_, Some(flux)) => {
                    work.matrix.prescribe(lane, unknown, flux, &mut work.flux)
                }
                (Condition::Pressure { outside, resistance, .. }, None) => {
                    work.matrix.at(unknown, unknown).0[lane] += resistance;
                    work.flux[unknown].0[lane] -= outside - level(lane);
                }
            }
        }
        work.matrix.factor();
        work.matrix.solve(&mut work.flux);

        let mut replaced = work.replaced.chunks_exact(batch.unknowns + 1);
        for (at, opening) in openings.iter().enumerate() {
            let (lane, condition) = (opening.lane as usize, condition(opening));
            let is_wrong = match (condition, stopped[at].then(|| replaced.next()).flatten()) {
                (Condition::Pressure { floor, .. }, Some([row @ .., drive])) => {
                    let lost: f64 = row.iter().zip(&work.flux).map(|(entry, flux)| entry * flux.0[lane]).sum();
                    drive - lost > floor - level(lane)
                }
                _ => condition.least_outflow().is_some_and(|least| work.flux[opening.unknown as usize].0[lane] < least),
            };
            wrong.extend(is_wrong.then_some(at));
        }
    }

    fn each_batch(&self, state: State, cells: &Range<usize>, mut visit: impl FnMut(&VertexRun, &Batch, &[F64x8])) {
        WORK.with_borrow_mut(|work| {
            for (index, run) in self.runs.iter().enumerate() {
                for batch in run.touching(cells.clone()) {
                    self.eliminate(index, batch, state, work);
                    visit(run, batch, &work.flux);
                }
            }
        });
    }

    pub fn add_outflow(&self, state: State, part: &mut OutflowPart) {
        self.each_batch(state, &part.cells.clone(), |run, batch, flux| {
            simd::dispatch(
                #[inline(always)]
                || add_to_cells(run, batch, flux, part),
            );
            for opening in &run.openings[batch.openings.clone()] {
                let flux = flux[opening.unknown as usize].0[opening.lane as usize];
                match opening.outlet {
                    Outlet::SubFace(sub_face) => part.boundary.set(sub_face as usize, flux),
                    Outlet::Port { port, .. } => part.ports.set(port as usize, flux),
                }
            }
        });
    }

    pub fn fluxes(&self, state: State, cells: Range<usize>, into: &mut [CellFluxes]) {
        self.each_batch(state, &cells, |run, batch, flux| {
            run.each_corner(batch, &cells, |lane, _, cell, slot| {
                into[cell - cells.start][slot.corner as usize] = corner_fluxes(slot, flux, lane);
            });
        });
    }
}

/// The outward fluxes of one corner. The last of `flux` is the zero of closed sub-faces.
#[inline(always)]
pub fn corner_fluxes(slot: &Slot, flux: &[F64x8], lane: usize) -> [f64; 3] {
    let of = |i: usize| flux[(slot.unknowns[i] as usize).min(flux.len() - 1)].0[lane] * f64::from(slot.outward[i]);
    [of(0), of(1), of(2)]
}

#[inline(always)]
fn add_to_cells(run: &VertexRun, batch: &Batch, flux: &[F64x8], part: &mut OutflowPart) {
    let first = part.cells.start;
    if !batch.alike {
        return run.each_corner(batch, &part.cells, |lane, _, cell, slot| {
            let [a, b, c] = corner_fluxes(slot, flux, lane);
            part.net[cell - first] += a + b + c;
            part.gross[cell - first] += a.abs() + b.abs() + c.abs();
        });
    }
    let (all_cells, slots) = (&run.cells[batch.slots.clone()], run.pattern(batch, 0));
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
