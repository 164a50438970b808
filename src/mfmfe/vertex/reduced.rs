//! The reduced pressure matrix `B A⁻¹ Bᵀ`: how each cell's outflow grows with the pressures around its vertices.

use std::ops::Range;

use super::blocks::{Blocks, WORK, Work};
use super::brick;
use super::layout::{Batch, Outlet, Slot, VertexRun};
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::kernels::simd;
use crate::linear::Rows;
use crate::mfmfe::boundary::{Condition, linearised};
use crate::mfmfe::state::{Linearisation, ReducedRows};

/// A coupling this small beside its two cells' diagonals is round-off, and is not stored.
const ROUND_OFF: f64 = 1e-14;

/// Where one corner's row of its vertex's matrix lies.
#[derive(Clone, Copy, Default)]
struct CornerRow {
    run: u32,
    /// In the cells of that run if the vertex is a brick's, and else in [`Scratch::cells`].
    first_slot: u32,
    /// Likewise in [`Scratch::of_bricks`] or [`Scratch::values`]. The row has one entry a slot, and then its sum.
    start: u32,
    /// 0 for a corner that the cell does not have, or that has no flux.
    slots: u16,
    lane: u8,
    brick: bool,
}

/// What a thread keeps from one run of cells to the next.
#[derive(Default)]
pub struct Scratch {
    /// The matrix of each batch of bricks' vertices, whose lanes are wanted one after another.
    of_bricks: Vec<F64x8>,
    /// That of one other batch. Its lanes lie far apart, so each one's cells and rows are copied out of it.
    local: Vec<F64x8>,
    cells: Vec<u32>,
    values: Vec<f64>,
    corners: Vec<[CornerRow; 8]>,
    /// Where each column is in the row being summed.
    place: Vec<u16>,
}

impl Blocks {
    pub fn reduce(&self, cells: Range<usize>, at: Linearisation, scratch: &mut Scratch) -> ReducedRows {
        let Linearisation { density, conditions, .. } = at;
        let size = |batch: &Batch| batch.slots.len() * (batch.slots.len() + 1);
        let batches = || {
            self.runs.iter().enumerate().flat_map(|(index, run)| run.touching(cells.clone()).map(move |b| (index, b)))
        };
        let Scratch { of_bricks, local, cells: of_lanes, values, corners, .. } = scratch;
        of_bricks.clear();
        of_bricks.reserve(batches().filter(|(_, batch)| batch.brick).map(|(_, batch)| size(batch)).sum());
        of_lanes.clear();
        values.clear();
        corners.clear();
        corners.resize(cells.len(), [CornerRow::default(); 8]);
        WORK.with_borrow_mut(|work| {
            for (index, batch) in batches() {
                let (run, slots, start, first) =
                    (&self.runs[index], batch.slots.len(), of_bricks.len(), of_lanes.len());
                if batch.brick {
                    of_bricks.resize(start + size(batch), F64x8::ZERO);
                    let matrix = &mut of_bricks[start..];
                    match (batch.terms.are_formed(), self.symmetric) {
                        (true, _) => self.brick_matrix::<false, true>(index, batch, at, matrix),
                        (false, true) => self.brick_matrix::<true, false>(index, batch, at, matrix),
                        (false, false) => self.brick_matrix::<false, false>(index, batch, at, matrix),
                    }
                } else {
                    local.clear();
                    local.resize(size(batch), F64x8::ZERO);
                    self.factor_at_unit_density(index, batch, at, work);
                    simd::dispatch(
                        #[inline(always)]
                        || local_matrix(run, batch, conditions, work, local),
                    );
                    for lane in 0..batch.lanes {
                        of_lanes.extend(run.cells[batch.slots.clone()].iter().map(|cells| cells[lane]));
                    }
                }
                run.each_corner(batch, &cells, |lane, k, cell, slot| {
                    let (first_slot, start) = if batch.brick {
                        (batch.slots.start, start + k * (slots + 1))
                    } else {
                        values.extend(local[k * (slots + 1)..][..=slots].iter().map(|entry| entry.0[lane]));
                        (first + lane * slots, values.len() - (slots + 1))
                    };
                    corners[cell - cells.start][slot.corner as usize] = CornerRow {
                        run: index as u32,
                        first_slot: first_slot as u32,
                        start: start as u32,
                        slots: slots as u16,
                        lane: lane as u8,
                        brick: batch.brick,
                    };
                });
            }
        });
        self.sum_rows(scratch, density)
    }

    /// As [`local_matrix`], for a batch of bricks' vertices.
    fn brick_matrix<const SYMMETRIC: bool, const BENT: bool>(
        &self,
        index: usize,
        batch: &Batch,
        at: Linearisation,
        local: &mut [F64x8],
    ) {
        simd::dispatch(
            #[inline(always)]
            || {
                let brick = self.factor_brick::<SYMMETRIC, BENT>(
                    index,
                    batch,
                    at.of_factors().as_ref(),
                    &mut [F64x8::ZERO; 12],
                );
                for column in 0..8 {
                    let outflows = brick.response(column);
                    for row in 0..8 {
                        local[9 * row + column] = outflows[row];
                    }
                }
                tidy(local, 8, SYMMETRIC);
            },
        );
    }

    pub fn factor_at_unit_density(&self, index: usize, batch: &Batch, linearisation: Linearisation, work: &mut Work) {
        let Linearisation { density, conditions, leaks_at, .. } = linearisation;
        let openings = &self.runs[index].openings[batch.openings.clone()];
        work.stopped.clear();
        if let Some(state) = leaks_at.filter(|_| !openings.is_empty()) {
            self.eliminate(index, batch, state, work);
        }
        self.assemble(index, batch, linearisation.of_factors(), work);
        for (at, opening) in openings.iter().enumerate() {
            let (lane, unknown) = (opening.lane as usize, opening.unknown as usize);
            let Outlet::SubFace(sub_face) = opening.outlet else { continue };
            match conditions[sub_face as usize] {
                Condition::Outflow(_) => work.matrix.prescribe(lane, unknown, 0.0, &mut work.flux),
                Condition::Pressure { resistance, .. } => {
                    let is_stopped = work.stopped.get(at) == Some(&true);
                    let factor = linearisation.factor(self.runs[index].cells[batch.slots.start][lane] as usize);
                    work.matrix.at(unknown, unknown).0[lane] += density / factor * linearised(resistance, is_stopped);
                }
            }
        }
        work.matrix.factor();
    }

    /// Adds the row of a cell inside a box, whose 26 neighbours have fixed places, unless two of those are one cell.
    #[inline]
    fn add_brick_row(&self, corners: &[CornerRow; 8], local: &[F64x8], density: f64, rows: &mut Rows) -> bool {
        const OFFSETS: [usize; 8] = [0, 1, 3, 4, 9, 10, 12, 13];
        let (mut columns, mut values) = ([0; 27], [0.0; 27]);
        for k in 0..8 {
            let corner = &corners[brick::CORNERS[k]];
            let cells = &self.runs[corner.run as usize].cells[corner.first_slot as usize..][..8];
            let (entries, lane) = (&local[corner.start as usize..][..8], corner.lane as usize % WIDTH);
            for j in 0..8 {
                columns[13 + OFFSETS[j] - OFFSETS[k]] = cells[j][lane];
                values[13 + OFFSETS[j] - OFFSETS[k]] += entries[j].0[lane];
            }
        }
        if !columns.is_sorted() && (1..27).any(|at| columns[..at].contains(&columns[at])) {
            return false;
        }
        let mut count = 0;
        for at in 0..27 {
            let value = values[at];
            (columns[count], values[count]) = (columns[at], density * value);
            count += usize::from(value != 0.0);
        }
        rows.columns.extend_from_slice(&columns[..count]);
        rows.values.extend_from_slice(&values[..count]);
        rows.starts.push(rows.columns.len() as u32);
        true
    }

    /// Adds up each cell's corners.
    fn sum_rows(&self, scratch: &mut Scratch, density: f64) -> ReducedRows {
        const ABSENT: u16 = u16::MAX;
        let (Scratch { of_bricks, cells, values, corners, place, .. }, mut rows) = (scratch, Rows::empty());
        let guess = (corners.len() * if self.dimension == 2 { 12 } else { 26 }).max(3 * values.len() / 4);
        rows.columns.reserve(guess);
        rows.values.reserve(guess);
        let mut row_sums = Vec::with_capacity(corners.len());
        place.resize(self.cells, ABSENT);
        let mut row = Vec::<(u32, f64)>::new();
        for corners in &*corners {
            if corners.iter().all(|corner| corner.brick) && self.add_brick_row(corners, of_bricks, density, &mut rows) {
                row_sums.push(0.0);
                continue;
            }
            row.clear();
            row.resize(corners.iter().map(|corner| usize::from(corner.slots)).sum(), (0, 0.0));
            let (mut row_sum, mut count) = (0.0, 0);
            // Whether a column is new is as good as random, so nothing branches on it.
            let mut add = |column: u32, value: f64| {
                let place = &mut place[column as usize];
                (*place, count) = ((*place).min(count), count + u16::from(*place == ABSENT));
                row[*place as usize] = (column, row[*place as usize].1 + value);
            };
            for corner in corners.iter().filter(|corner| corner.slots > 0) {
                let (slots, first, start) = (corner.slots as usize, corner.first_slot as usize, corner.start as usize);
                if corner.brick {
                    let (cells, lane) = (&self.runs[corner.run as usize].cells[first..][..slots], corner.lane as usize);
                    cells.iter().zip(&of_bricks[start..]).for_each(|(cells, values)| add(cells[lane], values.0[lane]));
                } else {
                    cells[first..][..slots].iter().zip(&values[start..]).for_each(|(&cell, &value)| add(cell, value));
                    row_sum += values[start + slots];
                }
            }
            for &(column, value) in &row[..count as usize] {
                place[column as usize] = ABSENT;
                if value != 0.0 {
                    rows.columns.push(column);
                    rows.values.push(density * value);
                }
            }
            rows.starts.push(rows.columns.len() as u32);
            row_sums.push(density * row_sum);
        }
        ReducedRows { couplings: rows, row_sums }
    }
}

/// Sets the right-hand side of a unit pressure in the cell of one `slot`, or else in all cells and kept faces.
#[inline(always)]
pub fn drive_by_unit_pressure(
    run: &VertexRun,
    batch: &Batch,
    conditions: &[Condition],
    slot: Option<usize>,
    flux: &mut [F64x8],
) {
    let unknown = |slot: &Slot, i: usize| (slot.unknowns[i] as usize).min(batch.unknowns);
    flux.fill(F64x8::ZERO);
    match slot {
        Some(slot) if batch.alike => {
            let slot = &run.pattern(batch, 0)[slot];
            (0..3).for_each(|i| flux[unknown(slot, i)] = F64x8::splat(slot.outward[i].into()));
        }
        Some(slot) => {
            for lane in 0..batch.lanes {
                let slot = &run.pattern(batch, lane)[slot];
                (0..3).for_each(|i| flux[unknown(slot, i)].0[lane] = slot.outward[i].into());
            }
        }
        None => {}
    }
    for opening in &run.openings[batch.openings.clone()] {
        let Outlet::SubFace(sub_face) = opening.outlet else { continue };
        let drive = &mut flux[opening.unknown as usize].0[opening.lane as usize];
        match conditions[sub_face as usize] {
            Condition::Outflow(_) => *drive = 0.0,
            Condition::Pressure { .. } if slot.is_none() => *drive = 1.0,
            Condition::Pressure { .. } => {}
        }
    }
}

/// Fills a batch's matrices, less their diagonals, a column at a time: the outflows at a unit pressure in one cell.
/// The row sums are those at a unit pressure in all cells, so they are exactly zero away from pressure boundaries.
#[inline(always)]
fn local_matrix(run: &VertexRun, batch: &Batch, conditions: &[Condition], work: &mut Work, local: &mut [F64x8]) {
    let (slots, size, openings) = (batch.slots.len(), batch.unknowns, &run.openings[batch.openings.clone()]);
    let unknown = |slot: &Slot, i: usize| (slot.unknowns[i] as usize).min(size);
    let flux = &mut work.flux[..];
    for column in 0..slots + usize::from(!openings.is_empty()) {
        drive_by_unit_pressure(run, batch, conditions, (column < slots).then_some(column), flux);
        work.matrix.solve(flux);
        // A symmetric matrix is mirrored, which makes it so to the last bit.
        let first = if work.matrix.symmetric && column < slots { column } else { 0 };
        for row in first..slots {
            let entry = &mut local[row * (slots + 1) + column];
            if batch.alike {
                let slot = &run.pattern(batch, 0)[row];
                (0..3).for_each(|i| *entry += flux[unknown(slot, i)] * F64x8::splat(slot.outward[i].into()));
            } else {
                for lane in 0..batch.lanes {
                    entry.0[lane] =
                        super::blocks::corner_fluxes(&run.pattern(batch, lane)[row], flux, lane).iter().sum();
                }
            }
        }
    }
    tidy(local, slots, work.matrix.symmetric);
}

/// Drops round-off and the diagonal, and mirrors the lower triangle of a symmetric matrix.
#[inline(always)]
fn tidy(local: &mut [F64x8], slots: usize, symmetric: bool) {
    let at = |row: usize, column: usize| row * (slots + 1) + column;
    for row in 0..slots {
        for column in 0..row {
            let least = local[at(row, row)] * local[at(column, column)] * F64x8::splat(ROUND_OFF * ROUND_OFF);
            let above = local[if symmetric { at(row, column) } else { at(column, row) }];
            for (place, mut entry) in [(at(row, column), local[at(row, column)]), (at(column, row), above)] {
                for lane in 0..WIDTH {
                    entry.0[lane] = if entry.0[lane] * entry.0[lane] <= least.0[lane] { 0.0 } else { entry.0[lane] };
                }
                local[place] = entry;
            }
        }
    }
    (0..slots).for_each(|row| local[at(row, row)] = F64x8::ZERO);
}
