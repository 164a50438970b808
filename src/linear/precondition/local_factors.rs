//! A smoother for any matrix: incomplete LU factors with no fill, of this rank's rows and those of its ghosts.
//!
//! Thin cells couple strongly along their columns, which point smoothers do not resolve and these factors all but
//! solve. The ghosts' rows give the ranks an overlap, and their results are dropped (restricted additive Schwarz).

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use crate::kernels::lanes::{LANES, Real, Vector};
use crate::linear::matrix::operator::Operator;

/// A pivot keeps at least this share of its row's diagonal. The matrix is no M-matrix, so it could otherwise vanish.
const LEAST_PIVOT: f64 = 0.05;
/// This share of the size of what is left out goes to the pivot. With none the smoother amplifies some errors, and
/// with all it damps too little: either doubles the iterations on thin, random hexahedra.
const COMPENSATION: f64 = 0.25;

/// An entry of a row that another rank has as a ghost. Unknowns are named by their owner and their row there.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Shared {
    row: [u32; 2],
    column: [u32; 2],
    value: f64,
}

/// A row, with its columns as a [`Vector`] lays them out.
#[derive(Clone, Default)]
struct Row {
    diagonal: f64,
    /// The size of its couplings that are negligible, or to unknowns that this rank does not have.
    left_out: f64,
    entries: Vec<(u32, f64)>,
}

impl Row {
    fn thinned(&mut self, negligible: f64) -> &mut Self {
        let least = negligible * self.diagonal.abs();
        self.entries.retain(|(_, value)| {
            self.left_out += if value.abs() > least { 0.0 } else { value.abs() };
            value.abs() > least
        });
        self
    }
}

/// Calls `visit(column, value)` for each coupling of an owned row, and returns its diagonal.
fn visit_row<T: Real>(operator: &Operator<T>, row: usize, mut visit: impl FnMut(usize, f64)) -> f64 {
    let mut diagonal = operator.row_sums.flat()[row];
    operator.couplings.slices.visit(row, |column, value| {
        if value.wide() != 0.0 {
            diagonal -= value.wide();
            visit(column as usize, value.wide());
        }
    });
    diagonal
}

/// Collective. A [`Vector`] has its ghosts from `padded` on.
fn ghost_rows<T: Real>(operator: &Operator<T>, padded: usize) -> Vec<Row> {
    let (halo, rank) = (&operator.couplings.halo, operator.comm().rank() as u32);
    let mut names: Vec<[u32; 2]> = (0..(padded + halo.ghosts()) as u32).map(|row| [rank, row]).collect();
    let (own, of_ghosts) = names.split_at_mut(padded);
    halo.update_during(own, of_ghosts, |_| ());
    let outgoing = halo.sends().iter().map(|(reader, list)| {
        let mut entries = Vec::new();
        for &index in list {
            let row = names[index as usize];
            let value = visit_row(operator, index as usize, |column, value| {
                entries.push(Shared { row, column: names[column], value })
            });
            entries.push(Shared { row, column: row, value });
        }
        (*reader, entries)
    });
    let ghosts: FxHashMap<[u32; 2], usize> = names[padded..].iter().copied().zip(padded..).collect();
    let mut ghost_rows = vec![Row::default(); halo.ghosts()];
    for Shared { row, column, value } in operator.comm().exchange(outgoing).into_iter().flat_map(|(_, entries)| entries)
    {
        let into = &mut ghost_rows[ghosts[&row] - padded];
        match if column[0] == rank { Some(column[1] as usize) } else { ghosts.get(&column).copied() } {
            _ if column == row => into.diagonal = value,
            Some(local) => into.entries.push((local as u32, value)),
            None => into.left_out += value.abs(),
        }
    }
    ghost_rows
}

/// The factors while they are made.
#[derive(Default)]
struct Elimination {
    /// Where each row starts, and where its upper part does.
    starts: Vec<usize>,
    uppers: Vec<usize>,
    columns: Vec<u32>,
    /// The unit lower factor and the upper one, without the diagonal.
    values: Vec<f32>,
    inverse_pivots: Vec<f32>,
}

/// `x[row] −= value × x[column]`.
#[derive(Clone, Copy)]
struct Step {
    row: u32,
    column: u32,
    value: f32,
}

/// The two triangular solves are plain lists of steps. Rows are short and of any length, and the processor would
/// guess the end of each wrong.
pub struct LocalFactors {
    forwards: Vec<Step>,
    inverse_pivots: Vec<f32>,
    backwards: Vec<Step>,
}

impl Elimination {
    /// Adds the next row. `places` is work space, which holds where each column is in that row.
    fn eliminate(&mut self, Row { diagonal, left_out, entries }: &mut Row, places: &mut [usize]) {
        let (row, mut pivot) = (self.uppers.len(), *diagonal + COMPENSATION * *left_out);
        entries.sort_unstable_by_key(|(column, _)| *column);
        entries.iter().enumerate().for_each(|(at, (column, _))| places[*column as usize] = at);
        let lower = entries.partition_point(|(column, _)| (*column as usize) < row);
        for at in 0..lower {
            let above = entries[at].0 as usize;
            let factor = entries[at].1 * f64::from(self.inverse_pivots[above]);
            entries[at].1 = factor;
            for entry in self.uppers[above]..self.starts[above + 1] {
                let (column, taken) = (self.columns[entry] as usize, factor * f64::from(self.values[entry]));
                match entries.get_mut(places[column]) {
                    Some((_, value)) => *value -= taken,
                    None if column == row => pivot -= taken,
                    None => pivot += COMPENSATION * taken.abs(),
                }
            }
        }
        entries.iter().for_each(|(column, _)| places[*column as usize] = usize::MAX);
        let pivot = pivot.abs().max(LEAST_PIVOT * diagonal.abs());
        self.inverse_pivots.push(if pivot > 0.0 { (1.0 / pivot) as f32 } else { 0.0 });
        self.uppers.push(self.columns.len() + lower);
        self.columns.extend(entries.iter().map(|(column, _)| column));
        self.values.extend(entries.iter().map(|(_, value)| *value as f32));
        self.starts.push(self.columns.len());
    }
}

impl LocalFactors {
    /// Collective. A coupling below the share `negligible` of its row's diagonal is left out.
    pub fn new<T: Real>(operator: &Operator<T>, negligible: f64) -> Self {
        let (rows, padded) = (operator.rows(), operator.rows().next_multiple_of(LANES));
        let (ghost_rows, mut row) = (ghost_rows(operator, padded), Row::default());
        let mut places = vec![usize::MAX; padded + ghost_rows.len()];
        let mut factors = Elimination { starts: vec![0], ..Elimination::default() };
        for index in 0..rows {
            row.entries.clear();
            row.left_out = 0.0;
            row.diagonal = visit_row(operator, index, |column, value| row.entries.push((column as u32, value)));
            factors.eliminate(row.thinned(negligible), &mut places);
        }
        let padding = std::iter::repeat_n(Row::default(), padded - rows);
        padding.chain(ghost_rows).for_each(|mut row| factors.eliminate(row.thinned(negligible), &mut places));

        let Elimination { starts, uppers, columns, values, inverse_pivots } = factors;
        let step = |row: usize, at: usize, factor: f32| Step {
            row: row as u32,
            column: columns[at],
            value: factor * values[at],
        };
        let (mut forwards, mut backwards) = (Vec::new(), Vec::new());
        for (row, back) in (0..uppers.len()).zip((0..uppers.len()).rev()) {
            forwards.extend((starts[row]..uppers[row]).map(|at| step(row, at, 1.0)));
            backwards.extend((uppers[back]..starts[back + 1]).rev().map(|at| step(back, at, inverse_pivots[back])));
        }
        Self { forwards, inverse_pivots, backwards }
    }

    /// Collective among neighbours. Overwrites a right side with the solution.
    pub fn solve<T: Real>(&self, operator: &Operator<T>, x: &mut Vector<T>) {
        x.update_ghosts(&operator.couplings.halo);
        let x = x.flat_mut();
        let take = |steps: &[Step], x: &mut [T]| {
            for &Step { row, column, value } in steps {
                x[row as usize] = x[row as usize] - T::of(value.into()) * x[column as usize];
            }
        };
        take(&self.forwards, x);
        x.iter_mut().zip(&self.inverse_pivots).for_each(|(x, &inverse)| *x = *x * T::of(inverse.into()));
        take(&self.backwards, x);
    }
}
