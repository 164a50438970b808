//! A smoother for any matrix: incomplete LU factors of this rank's rows, with no fill.
//!
//! Thin cells couple strongly along their columns, which point smoothers do not resolve and these factors all but
//! solve. Fill and couplings to other ranks are left out.

use crate::kernels::lanes::Real;
use crate::linear::matrix::operator::Operator;

/// A pivot keeps at least this share of its row's diagonal. The matrix is no M-matrix, so it could otherwise vanish.
const LEAST_PIVOT: f64 = 0.05;
/// This share of the size of what is left out goes to the pivot. With none the smoother amplifies some errors, and
/// with all it damps too little: either doubles the iterations on thin, random hexahedra.
const COMPENSATION: f64 = 0.25;

pub struct LocalFactors {
    /// Where each row starts, and where its upper part does.
    starts: Vec<usize>,
    uppers: Vec<usize>,
    columns: Vec<u32>,
    /// The unit lower factor and the upper one, without the diagonal.
    values: Vec<f32>,
    inverse_pivots: Vec<f32>,
}

impl LocalFactors {
    pub fn new<T: Real>(operator: &Operator<T>) -> Self {
        let rows = operator.rows();
        let mut factors = Self {
            starts: vec![0],
            uppers: Vec::new(),
            columns: Vec::new(),
            values: Vec::new(),
            inverse_pivots: Vec::new(),
        };
        let (mut entries, mut places) = (Vec::<(u32, f64)>::new(), vec![usize::MAX; rows]);
        for row in 0..rows {
            let mut diagonal = operator.row_sums.flat()[row];
            entries.clear();
            operator.couplings.slices.visit(row, |column, value| {
                diagonal -= value.wide();
                if (column as usize) < rows {
                    entries.extend((value.wide() != 0.0).then_some((column, value.wide())));
                } else {
                    diagonal += COMPENSATION * value.wide().abs();
                }
            });
            entries.sort_unstable_by_key(|(column, _)| *column);
            entries.iter().enumerate().for_each(|(at, (column, _))| places[*column as usize] = at);
            let (lower, mut pivot) = (entries.partition_point(|(column, _)| (*column as usize) < row), diagonal);
            for at in 0..lower {
                let above = entries[at].0 as usize;
                let factor = entries[at].1 * f64::from(factors.inverse_pivots[above]);
                entries[at].1 = factor;
                for entry in factors.uppers[above]..factors.starts[above + 1] {
                    let (column, taken) = (factors.columns[entry] as usize, factor * f64::from(factors.values[entry]));
                    match entries.get_mut(places[column]) {
                        Some((_, value)) => *value -= taken,
                        None if column == row => pivot -= taken,
                        None => pivot += COMPENSATION * taken.abs(),
                    }
                }
            }
            entries.iter().for_each(|(column, _)| places[*column as usize] = usize::MAX);
            let pivot = pivot.abs().max(LEAST_PIVOT * diagonal.abs());
            factors.inverse_pivots.push(if pivot > 0.0 { (1.0 / pivot) as f32 } else { 0.0 });
            factors.uppers.push(factors.columns.len() + lower);
            factors.columns.extend(entries.iter().map(|(column, _)| column));
            factors.values.extend(entries.iter().map(|(_, value)| *value as f32));
            factors.starts.push(factors.columns.len());
        }
        factors
    }

    /// Overwrites a right side with the solution.
    pub fn solve<T: Real>(&self, x: &mut [T]) {
        let less = |x: &[T], row: usize, entries: std::ops::Range<usize>| {
            let terms = self.columns[entries.clone()].iter().zip(&self.values[entries]);
            terms.fold(x[row], |sum, (&column, &value)| sum - T::of(value.into()) * x[column as usize])
        };
        for row in 0..self.uppers.len() {
            x[row] = less(x, row, self.starts[row]..self.uppers[row]);
        }
        for row in (0..self.uppers.len()).rev() {
            x[row] = less(x, row, self.uppers[row]..self.starts[row + 1]) * T::of(self.inverse_pivots[row].into());
        }
    }
}
