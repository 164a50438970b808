//! Small model problems that every rank builds whole, and their share on a rank.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use crate::linear::{Couplings, Outcome, Precision, Preconditioner, Rows, Settings, Solver, Target};
use crate::parallel::{Comm, Halo};

#[derive(Clone)]
pub struct Problem {
    pub rows: Vec<BTreeMap<usize, f64>>,
    pub sums: Vec<f64>,
    pub symmetric: bool,
}

/// A typical transmissibility, in SI.
pub const UNIT: f64 = 1e-9;

/// Uniform in `[-1, 1]`.
pub fn noise(count: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| 2.0 * random.f64() - 1.0).collect()
}

pub fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(|value| value * value).sum::<f64>().sqrt()
}

impl Problem {
    pub fn unconnected(count: usize) -> Self {
        Self { rows: vec![BTreeMap::new(); count], sums: vec![0.0; count], symmetric: true }
    }

    /// Values are those of `f32`, so the stored matrix is this one in either precision.
    pub fn link(&mut self, i: usize, j: usize, conductance: f64) {
        for (row, column) in [(i, j), (j, i)] {
            let entry = self.rows[row].entry(column).or_default();
            *entry = f64::from((*entry - conductance) as f32);
        }
    }

    /// A closed box whose permeability spans `decades`, in blocks of two cells a side. Each cell is linked to those at
    /// the offsets of `stencil`, by its weight times their harmonic mean.
    pub fn grid(cells: [usize; 3], decades: f64, stencil: &[([isize; 3], f64)]) -> Self {
        let count = cells.iter().product();
        let (mut problem, random) = (Self::unconnected(count), noise(count, 1));
        let index = |[x, y, z]: [usize; 3]| x + cells[0] * (y + cells[1] * z);
        let resistance = |at: [usize; 3]| 10_f64.powf(0.5 * decades * random[index(at.map(|i| i / 2))]) / UNIT;
        for cell in 0..count {
            let at = [cell % cells[0], cell / cells[0] % cells[1], cell / cells[0] / cells[1]];
            for (offset, weight) in stencil {
                let to: [usize; 3] = std::array::from_fn(|d| at[d].wrapping_add_signed(offset[d]));
                if (0..3).all(|d| to[d] < cells[d]) {
                    problem.link(cell, index(to), 2.0 * weight / (resistance(at) + resistance(to)));
                }
            }
        }
        problem
    }

    pub fn two_point(cells: [usize; 3], decades: f64, [x, y, z]: [f64; 3]) -> Self {
        Self::grid(cells, decades, &[([1, 0, 0], x), ([0, 1, 0], y), ([0, 0, 1], z)])
    }

    /// A 27-point matrix with positive couplings: a sum of squares of oblique differences, so it is semidefinite.
    pub fn oblique(cells: [usize; 3], decades: f64) -> Self {
        let count = cells.iter().product();
        let (mut problem, random) = (Self::two_point(cells, decades, [0.3, 0.3, 0.3]), noise(count, 1));
        let index = |[x, y, z]: [usize; 3]| x + cells[0] * (y + cells[1] * z);
        let resistance = |at: [usize; 3]| 10_f64.powf(0.5 * decades * random[index(at.map(|i| i / 2))]) / UNIT;
        for cell in 0..count {
            let at = [cell % cells[0], cell / cells[0] % cells[1], cell / cells[0] / cells[1]];
            if (0..3).all(|d| at[d] + 1 < cells[d]) {
                let corner = |k: usize| std::array::from_fn(|d| at[d] + ((k >> d) & 1));
                let slope = |k: usize| (0..3).map(|d| [0.4, 0.2, 0.5][d] * (((k >> d) & 1) as f64 - 0.5)).sum::<f64>();
                let mean = 8.0 / (0..8).map(|k| resistance(corner(k))).sum::<f64>();
                for (k, l) in (0..8).flat_map(|k| (0..k).map(move |l| (k, l))) {
                    problem.link(index(corner(k)), index(corner(l)), -mean * slope(k) * slope(l));
                }
            }
        }
        problem
    }

    /// Holds the pressure beyond the given rows.
    pub fn held(mut self, rows: impl IntoIterator<Item = usize>) -> Self {
        for row in rows {
            self.sums[row] += self.rows[row].values().fold(0.0, |largest, value| (-2.0 * value).max(largest));
        }
        self
    }

    pub fn with_storage(mut self, storage: f64) -> Self {
        self.sums.iter_mut().for_each(|sum| *sum += storage * UNIT);
        self
    }

    /// Adds a row that is linked to `cells`, and has no storage.
    pub fn with_well(mut self, cells: impl IntoIterator<Item = usize>) -> Self {
        self.rows.push(BTreeMap::new());
        self.sums.push(0.0);
        for cell in cells {
            let largest = self.rows[cell].values().fold(0.0, |largest, value| (-value).max(largest));
            self.link(self.rows.len() - 1, cell, largest);
        }
        self
    }

    /// Changes each coupling at random, by up to `share` of itself.
    pub fn skewed(mut self, share: f64) -> Self {
        let mut random = fastrand::Rng::with_seed(5);
        for value in self.rows.iter_mut().flat_map(BTreeMap::values_mut) {
            *value = f64::from((*value * (1.0 + share * (2.0 * random.f64() - 1.0))) as f32);
        }
        Self { symmetric: false, ..self }
    }

    /// The same system, with its rows in a random order.
    pub fn shuffled(self) -> Self {
        let mut order: Vec<usize> = (0..self.rows.len()).collect();
        fastrand::Rng::with_seed(9).shuffle(&mut order);
        let mut shuffled = self.clone();
        for (old, &new) in order.iter().enumerate() {
            shuffled.rows[new] = self.rows[old].iter().map(|(&column, &value)| (order[column], value)).collect();
            shuffled.sums[new] = self.sums[old];
        }
        shuffled
    }

    /// Both systems, with nothing between them.
    pub fn beside(mut self, other: Self) -> Self {
        let shift = self.rows.len();
        self.rows
            .extend(other.rows.iter().map(|row| row.iter().map(|(column, &value)| (column + shift, value)).collect()));
        self.sums.extend(other.sums);
        self
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let flow = |i: usize| self.rows[i].iter().map(|(&j, value)| value * (x[j] - x[i])).sum::<f64>();
        (0..x.len()).map(|i| self.sums[i] * x[i] + flow(i)).collect()
    }

    /// Gaussian elimination with partial pivoting.
    pub fn solve_densely(&self, b: &[f64]) -> Vec<f64> {
        let n = b.len();
        let mut a = vec![vec![0.0; n + 1]; n];
        for (i, row) in self.rows.iter().enumerate() {
            row.iter().for_each(|(&j, &value)| a[i][j] = value);
            (a[i][i], a[i][n]) = (self.sums[i] - row.values().sum::<f64>(), b[i]);
        }
        for k in 0..n {
            let best = (k..n).max_by(|&i, &j| a[i][k].abs().total_cmp(&a[j][k].abs())).unwrap();
            a.swap(k, best);
            let pivot = a[k].clone();
            for (_, row) in a.iter_mut().enumerate().filter(|(i, row)| *i != k && row[k] != 0.0) {
                let factor = row[k] / pivot[k];
                row.iter_mut().zip(&pivot).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
        (0..n).map(|i| a[i][n] / a[i][i]).collect()
    }

    /// Collective. Deals the rows in runs. From three ranks on, the second gets none.
    pub fn distribute(&self, comm: &Comm, precision: Precision, preconditioner: Preconditioner) -> Distributed {
        let idle = usize::from(comm.size() > 2);
        let start = |rank: usize| self.rows.len() * (rank - idle * usize::from(rank > 1)) / (comm.size() - idle);
        let mine = start(comm.rank())..start(comm.rank() + 1);
        let mut ghosts: Vec<usize> = self.rows[mine.clone()].iter().flat_map(BTreeMap::keys).copied().collect();
        ghosts.retain(|column| !mine.contains(column));
        ghosts.sort_unstable();
        ghosts.dedup();
        let owner = |row: usize| (0..comm.size()).find(|&rank| row < start(rank + 1)).unwrap();
        let ids: Vec<_> = ghosts.iter().map(|&row| (owner(row) as u32, (row - start(owner(row))) as u32)).collect();
        let local =
            |column: &usize| ghosts.binary_search(column).map_or_else(|_| column - mine.start, |at| mine.len() + at);
        let mut couplings = Couplings::new(Rc::new(Halo::new(comm, mine.len(), &ids)), precision);
        for block in self.rows[mine.clone()].chunks(700) {
            let mut rows = Rows { starts: vec![0], ..Rows::default() };
            for row in block {
                let sorted: BTreeMap<u32, f64> =
                    row.iter().map(|(column, &value)| (local(column) as u32, value)).collect();
                rows.columns.extend(sorted.keys());
                rows.values.extend(sorted.values());
                rows.starts.push(rows.columns.len() as u32);
            }
            couplings.push(rows);
        }
        let settings = Settings { symmetric: self.symmetric, precision, preconditioner };
        let solver = Solver::new(couplings, None, &self.sums[mine.clone()], settings).unwrap();
        Distributed { solver, mine, comm: comm.clone() }
    }
}

pub struct Distributed {
    pub solver: Solver,
    pub mine: Range<usize>,
    comm: Comm,
}

impl Distributed {
    /// Collective. The whole solution.
    pub fn solve_to(&mut self, b: &[f64], target: Target) -> (Vec<f64>, Outcome) {
        let mut x = vec![f64::NAN; self.mine.len()];
        let outcome = self.solver.solve(&b[self.mine.clone()], &mut x, target);
        (self.comm.all_concatenate(&x), outcome)
    }

    /// Collective. Solves to this share of the right side's norm.
    pub fn solve(&mut self, b: &[f64], reduction: f64) -> (Vec<f64>, Outcome) {
        let norm = reduction * norm(b.iter().copied());
        self.solve_to(b, Target { norm, sum: f64::INFINITY, max_iterations: 3000, project: true })
    }
}
