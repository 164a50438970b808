//! The last resort: incomplete LU factors with a drop tolerance, for matrices on which multigrid stalls.
//!
//! A strong anisotropy that is tilted against thin cells gives such matrices. Consecutive ranks pool their rows, up
//! to a bound, on the first of them. Couplings between pools are left to the Krylov method.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytemuck::{Pod, Zeroable};

use super::Precondition;
use crate::error::Result;
use crate::kernels::lanes::{LANES, Real, Vector};
use crate::linear::matrix::operator::Operator;
use crate::parallel::Route;

/// The most rows that a rank takes on from others.
pub const POOL: u64 = 150_000;
/// The most entries that a rank keeps, of 12 bytes each. Past them, the remaining rows get no fill.
const MOST_ENTRIES: usize = 120_000_000;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Entry {
    row: u32,
    column: u32,
    value: f64,
}

/// The rows of a triangular factor, without their diagonal.
#[derive(Default)]
struct Triangle {
    ends: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Triangle {
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row];
        self.columns[entries.clone()]
            .iter()
            .zip(&self.values[entries])
            .map(|(&column, &value)| (column as usize, value))
    }

    fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }
}

pub struct Factors {
    /// An entry this small, in a row scaled to a 1-norm of one, is dropped.
    tolerance: f64,
    route: Route,
    /// The place of each pooled row in the factors.
    places: Vec<usize>,
    /// Of the rows in that order.
    scales: Vec<f64>,
    lower: Triangle,
    pivots: Vec<f64>,
    upper: Triangle,
}

/// The place of each row in METIS's nested dissection, which keeps the fill small.
fn dissect(rows: usize, entries: &[Entry]) -> Vec<usize> {
    let couplings = entries.iter().filter(|entry| entry.row != entry.column);
    let mut pairs: Vec<_> =
        couplings.flat_map(|entry| [(entry.row, entry.column), (entry.column, entry.row)]).collect();
    pairs.sort_unstable();
    pairs.dedup();
    if pairs.is_empty() || metis::Idx::try_from(pairs.len()).is_err() {
        return (0..rows).collect();
    }
    let start = |row: usize| pairs.partition_point(|pair| (pair.0 as usize) < row) as metis::Idx;
    let (mut starts, mut neighbours): (Vec<_>, Vec<_>) =
        ((0..=rows).map(start).collect(), pairs.iter().map(|pair| pair.1 as metis::Idx).collect());
    let (mut order, mut places, none) = (vec![0; rows], vec![0; rows], std::ptr::null_mut());
    // SAFETY: the graph is symmetric and has no loops, and both results have a place for each of its vertices.
    let status = unsafe {
        metis_sys::METIS_NodeND(
            &mut (rows as metis::Idx),
            starts.as_mut_ptr(),
            neighbours.as_mut_ptr(),
            none,
            none,
            order.as_mut_ptr(),
            places.as_mut_ptr(),
        )
    };
    if status == metis_sys::rstatus_et_METIS_OK {
        places.into_iter().map(|place| place as usize).collect()
    } else {
        (0..rows).collect()
    }
}

/// Collective. Sends this rank's rows to its pool, and returns the way there and the pool's matrix.
fn pool<T: Real>(operator: &Operator<T>) -> (Route, Vec<Entry>) {
    let (comm, rows) = (operator.comm(), operator.rows());
    // For each rank: the leader of its pool, and its first row there.
    let mut seats: Vec<(usize, u64)> = Vec::new();
    comm.all_gather(rows as u64).into_iter().enumerate().fold((0, 0), |(leader, filled), (rank, count)| {
        let (leader, filled) = if filled + count > POOL { (rank, 0) } else { (leader, filled) };
        seats.push((leader, filled));
        (leader, filled + count)
    });
    let (leader, first) = seats[comm.rank()];
    let mut ids: Vec<[u32; 2]> = (0..rows as u32).map(|row| [leader as u32, first as u32 + row]).collect();
    // The matrix's columns are places in a vector, whose ghosts follow its padding.
    let padded = rows.next_multiple_of(LANES);
    ids.resize(padded + operator.couplings.halo.ghosts(), [0; 2]);
    let (own, ghosts) = ids.split_at_mut(padded);
    operator.couplings.halo.update_during(own, ghosts, |_| ());
    let mut entries = Vec::new();
    for (index, diagonal) in operator.diagonal().into_iter().enumerate() {
        let row = ids[index][1];
        entries.push(Entry { row, column: row, value: diagonal });
        operator.couplings.slices.visit(index, |column, value| {
            if let Some(&[_, column]) =
                ids.get(column as usize).filter(|id| id[0] as usize == leader && value.wide() != 0.0)
            {
                entries.push(Entry { row, column, value: value.wide() });
            }
        });
    }
    let entries = comm.exchange([(leader, entries)]).into_iter().flat_map(|(_, entries)| entries).collect();
    (Route::new(comm, std::iter::repeat_n(leader, rows)), entries)
}

impl Factors {
    /// Collective.
    pub fn new<T: Real>(operator: &Operator<T>, tolerance: f64) -> Self {
        let (route, mut entries) = pool(operator);
        let rows = route.arrivals();
        let places = dissect(rows, &entries);
        entries.iter_mut().for_each(|entry| {
            (entry.row, entry.column) = (places[entry.row as usize] as u32, places[entry.column as usize] as u32)
        });
        entries.sort_unstable_by_key(|entry| entry.row);
        let (scales, pivots, lower, upper) = Default::default();
        let mut factors = Self { tolerance, route, places, scales, lower, pivots, upper };
        let (mut work, mut met) = (vec![0.0; rows], vec![usize::MAX; rows]);
        entries.chunk_by(|a, b| a.row == b.row).for_each(|row| factors.eliminate(row, &mut work, &mut met));
        factors
    }

    /// Adds the next row (Saad's ILUT). `work` has its values at the columns where `met` has its number.
    fn eliminate(&mut self, entries: &[Entry], work: &mut [f64], met: &mut [usize]) {
        let (row, size) = (self.pivots.len(), entries.iter().map(|entry| entry.value.abs()).sum::<f64>());
        let scale = if size > 0.0 { 1.0 / size } else { 1.0 };
        let tolerance =
            if self.lower.values.len() + self.upper.values.len() < MOST_ENTRIES { self.tolerance } else { 1.0 };
        let (mut left, mut right) = (BinaryHeap::new(), Vec::new());
        let mut add = |left: &mut BinaryHeap<_>, work: &mut [f64], column: usize, value: f64| {
            if std::mem::replace(&mut met[column], row) != row {
                work[column] = 0.0;
                if column < row { left.push(Reverse(column)) } else { right.push(column) }
            }
            work[column] += value;
        };
        entries.iter().for_each(|entry| add(&mut left, work, entry.column as usize, scale * entry.value));
        while let Some(Reverse(column)) = left.pop() {
            let factor = work[column] / self.pivots[column];
            if factor.abs().max(work[column].abs()) > tolerance {
                self.lower.push(column, factor);
                self.upper.row(column).for_each(|(other, value)| add(&mut left, work, other, -factor * value));
            }
        }
        // There is no pivoting, so a pivot that vanishes is replaced.
        let pivot = work[row].abs().max(1e-4 * tolerance).copysign(work[row]);
        for column in
            right.into_iter().filter(|&column| column > row && work[column].abs() > tolerance * pivot.abs().min(1.0))
        {
            self.upper.push(column, work[column]);
        }
        self.lower.ends.push(self.lower.values.len());
        self.upper.ends.push(self.upper.values.len());
        self.pivots.push(pivot);
        self.scales.push(scale);
    }
}

impl<T: Real> Precondition<T> for Factors {
    fn apply(&mut self, _: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>) {
        let mut x = vec![0.0; self.places.len()];
        for (value, &place) in self.route.send(|row| r.flat()[row].wide()).into_iter().zip(&self.places) {
            x[place] = value * self.scales[place];
        }
        for row in 0..x.len() {
            x[row] -= self.lower.row(row).map(|(column, value)| value * x[column]).sum::<f64>();
        }
        for row in (0..x.len()).rev() {
            x[row] =
                (x[row] - self.upper.row(row).map(|(column, value)| value * x[column]).sum::<f64>()) / self.pivots[row];
        }
        z.flat_mut()
            .iter_mut()
            .zip(self.route.answer(|row| x[self.places[row]]))
            .for_each(|(z, value)| *z = T::of(value));
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        (self.lower, self.upper) = Default::default();
        *self = Self::new(operator, self.tolerance);
        Ok(())
    }

    fn describe(&self) -> String {
        format!(
            "incomplete factors (drop tolerance {:e}), as the multigrid stalled: the cells are very skewed for their tensor",
            self.tolerance
        )
    }
}
