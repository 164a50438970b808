//! When a multigrid that was built for an earlier water table is built again.
//!
//! It follows the row sums, but keeps its couplings. That costs iterations, which are counted against the price of a new
//! one. It also gives the estimate of the error, which it understates by as much as it overstates a conductance.

use super::rows::{CellRows, Sides};
use crate::flow::model::aquifer::Aquifer;
use crate::linear::Outcome;

/// What joins a cell or a column to the rest may change by this factor.
const DRIFT: f64 = 10.0;
/// A new multigrid costs about so many linear iterations.
const PRICE: f64 = 15.0;
/// A solve that gains fewer digits says little about the rate.
const TELLING: f64 = 1.0;

pub struct Ageing {
    /// What each owned cell and each column conducted through its sides, when the multigrid was built.
    of_cells: Vec<f32>,
    of_columns: Vec<f64>,
    /// The iterations for a digit in its first solve, and those that later ones have taken beyond that rate.
    first_rate: Option<f64>,
    wasted: f64,
}

fn is_far(then: f64, now: f64, beside: f64) -> bool {
    then.max(now) + beside > DRIFT * (then.min(now) + beside)
}

impl Ageing {
    /// `sides` are those of all owned cells.
    pub fn new(aquifer: &Aquifer, sides: &[Sides]) -> Self {
        let of_cells: Vec<f32> = sides.iter().map(|sides| sides.conductance as f32).collect();
        let mut of_columns = vec![0.0; aquifer.of_columns.len()];
        of_cells.iter().enumerate().for_each(|(cell, &own)| of_columns[aquifer.columns.of(cell)] += f64::from(own));
        Self { of_cells, of_columns, first_rate: None, wasted: 0.0 }
    }

    /// Takes a solve whose right side had this `norm`.
    pub fn count(&mut self, norm: f64, solved: &Outcome) {
        let (digits, iterations) = ((norm / solved.norm).log10(), solved.iterations as f64);
        match self.first_rate {
            _ if !solved.converged => self.wasted = f64::INFINITY,
            Some(rate) => self.wasted = (self.wasted + iterations - 1.0 - rate * digits).max(0.0),
            None => self.first_rate = (digits >= TELLING).then_some(iterations / digits),
        }
    }

    pub fn has_cost_its_price(&self) -> bool {
        self.wasted > PRICE
    }

    /// Whether any of this rank's cells or columns conducts very differently now. Only the `changed` cells can.
    pub fn has_drifted(&self, aquifer: &Aquifer, rows: &CellRows, changed: &[(usize, Sides)]) -> bool {
        // A cell's sides matter as far as its top and its bottom do not tie it to its column.
        let tie = |cell: usize| {
            let levels = aquifer.faces.inner(cell).filter(|(_, slot, _)| !slot.is_side);
            levels.map(|(_, slot, _)| slot.conductance).reduce(f64::min).unwrap_or(0.0)
        };
        let mut columns: Vec<_> = self.of_columns.iter().map(|&then| (then, 0.0)).collect();
        for &(cell, Sides { conductance: now, .. }) in changed {
            let (then, holds) = (f64::from(self.of_cells[cell]), rows.holds(cell));
            if is_far(then, now, holds) && is_far(then, now, holds + tie(cell)) {
                return true;
            }
            let column = &mut columns[aquifer.columns.of(cell)];
            *column = (column.0 + (now - then), column.1 + holds);
        }
        self.of_columns.iter().zip(columns).any(|(&then, (now, holds))| is_far(then, now, holds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many solves of three digits a multigrid lasts, if its first takes 6 iterations and the others so many.
    fn lifetime(iterations: usize, converged: bool) -> usize {
        let mut ageing = Ageing { of_cells: Vec::new(), of_columns: Vec::new(), first_rate: None, wasted: 0.0 };
        ageing.count(1.0, &Outcome { iterations: 6, converged: true, norm: 1e-3 });
        let lasts = |_: &usize| {
            ageing.count(1.0, &Outcome { iterations, converged, norm: 1e-3 });
            !ageing.has_cost_its_price()
        };
        (0..100).take_while(lasts).count()
    }

    #[test]
    fn a_multigrid_lasts_until_it_has_wasted_its_price() {
        assert_eq!([lifetime(7, true), lifetime(11, true), lifetime(6, false)], [100, 3, 0]);
    }

    #[test]
    fn a_drift_counts_only_beside_what_else_holds_a_cell() {
        assert!(is_far(1.0, 0.05, 0.0) && is_far(0.05, 1.0, 0.0) && !is_far(1.0, 0.05, 0.1));
    }
}
