//! The rows of the Jacobian under a water table. A side face's flux `S F` has the derivative
//!
//! ```text
//! S dF  +  F S' dp_upstream,
//! ```
//!
//! here with the two-point `dF`. The second term carries changes downstream and makes row sums of both signs, which would
//! mislead the multigrid. So that is built on a guide, which has the term only where it is large.

use std::ops::Range;

use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::model::aquifer::faces::Slot;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::links::Role;
use crate::flow::solve::residual::Stiffness;
use crate::flow::solve::wet_fluxes::{Passage, WetFluxes};
use crate::kernels::sums::tabulate;
use crate::linear::Rows;
use crate::mfmfe::ReducedRows;

/// In the matrix a dry face conducts this share of a wet one, so that every cell has a row.
const DRY: f64 = 1e-8;
/// The guide has the second term where it is above this share of the first.
const LARGE: f64 = 0.2;

#[derive(Clone, Copy, PartialEq)]
pub enum Of {
    Matrix,
    Guide,
}

/// The cells' rows at the last residual.
pub struct CellRows<'a> {
    aquifer: &'a Aquifer,
    wet: &'a WetFluxes,
    pressure: &'a [f64],
    /// What each row has beside its inner faces.
    own: Vec<f64>,
    /// The slots of the inner leaks, ascending, each with the conductance that the leak takes back.
    leaks: Vec<(usize, f64)>,
}

/// The derivative of a face's flux.
struct Derivative {
    /// `S dF`
    conductance: f64,
    /// `F S'`, and whether the guide has it.
    carried: f64,
    is_large: bool,
    is_outward: bool,
}

/// What the multigrid's upkeep needs to know of a cell's side faces.
#[derive(Clone, Copy, Default)]
pub struct Sides {
    /// The sum of `S dF`.
    pub conductance: f64,
    /// What the guide's row sum lacks of the matrix's.
    left_out: f64,
}

/// Collective. What each owned cell's row has beside its inner faces.
fn own_terms(equations: &Equations, wet: &WetFluxes, span: Option<f64>, stiffness: &Stiffness) -> Vec<f64> {
    let (Model { comm, mesh, storage, .. }, pseudo) = (&equations.model, equations.pseudo());
    let (aquifer, per_span) = (super::aquifer(&equations.model), span.map(f64::recip));
    let mut sums = tabulate(mesh.owned, |cell| {
        let capacity = || match storage.capacity(cell, pseudo[cell]) {
            0.0 => DRY * DRY * storage.greatest_capacity(cell),
            capacity => capacity,
        };
        per_span.map_or(0.0, |per_span| per_span * capacity())
    });
    for (open, outlet) in aquifer.faces.openings.iter().zip(&wet.outlets) {
        let slope = if outlet.follows_cell { aquifer.spans[open.cell].slope(pseudo[open.cell]) } else { 0.0 };
        sums[open.cell] += outlet.weight.max(DRY) * outlet.conductance + outlet.full * slope;
    }
    for exchange in &equations.conditions.exchanges.list {
        sums[exchange.cell as usize] +=
            if exchange.slope == 0.0 { stiffness.least_slope(exchange) } else { exchange.slope };
    }
    equations.floating.found.iter().for_each(|groups| groups.pin(comm, &stiffness.rows[..mesh.owned], &mut sums));
    of_wells(equations).for_each(|(cell, [own, _])| sums[cell] += own);
    sums
}

/// What each perforation adds to its cell's row sum: in the matrix, and in the guide.
fn of_wells<'a>(equations: &'a Equations) -> impl Iterator<Item = (usize, [f64; 2])> + 'a {
    equations.conditions.wells.list.iter().flat_map(|well| {
        well.drying_slopes(equations.model.comm.rank(), equations.pseudo()).map(|(link, slopes)| {
            let sums = match Role::of(well) {
                Role::Anchor => [link.index + slopes.of_perforation; 2],
                Role::Row => [slopes.of_perforation, slopes.of_rate],
                Role::Absent => [slopes.of_rate; 2],
            };
            (link.cell, sums)
        })
    })
}

/// The guide's row sums less the matrix's `sums`, in which the wells' rows have no storage yet. The cells
/// that have no `sides` here must lie among full ones.
pub fn extra_sums(equations: &Equations, sides: impl Iterator<Item = (usize, Sides)>, sums: &[f64]) -> Vec<f64> {
    let owned = equations.model.mesh.owned;
    let mut extra = tabulate(sums.len(), |row| if row < owned { 0.0 } else { -sums[row] });
    sides.for_each(|(cell, sides)| extra[cell] = -sides.left_out);
    of_wells(equations).for_each(|(cell, [own, of_guide])| extra[cell] += of_guide - own);
    equations.conditions.exchanges.fixed().for_each(|(cell, _)| extra[cell] = 0.0);
    extra
}

impl<'a> CellRows<'a> {
    /// Collective. `span` is that of the step, if there is one.
    pub fn new(equations: &'a Equations, wet: &'a WetFluxes, span: Option<f64>, stiffness: &Stiffness) -> Self {
        let (aquifer, pressure) = (super::aquifer(&equations.model), equations.state().pressure);
        let exchanges = &equations.conditions.exchanges;
        let beds = exchanges.list.iter().filter_map(|one| Some((exchanges.bed_of(one)?, one.law)));
        let mut leaks: Vec<_> = beds
            .map(|(bed, law)| (aquifer.faces.slot_of(bed.face), bed.wet_leak(law, aquifer, pressure).taken_back))
            .collect();
        leaks.sort_by_key(|(at, _)| *at);
        Self { aquifer, wet, pressure, own: own_terms(equations, wet, span, stiffness), leaks }
    }

    /// What holds a cell beside its inner faces: its storage and its conditions.
    pub fn holds(&self, cell: usize) -> f64 {
        self.own[cell].max(0.0)
    }

    #[inline(always)]
    fn derivative(&self, cell: usize, face @ (at, slot, other): (usize, &Slot, usize)) -> Derivative {
        let Passage { mut full, weight, is_outward } = self.wet.passage(cell, face);
        let mut conductance = slot.conductance;
        if let Ok(leak) = self.leaks.binary_search_by_key(&at, |(at, _)| *at) {
            let taken_back = self.leaks[leak].1.min((1.0 - DRY) * conductance);
            conductance -= taken_back;
            full -= taken_back * (self.pressure[cell] - self.pressure[other]);
        }
        let upstream = if is_outward { cell } else { other };
        let (conductance, pressure) = (conductance * weight.max(DRY), self.pressure[upstream]);
        let carried = if slot.is_side { full * self.aquifer.spans[upstream].slope(pressure) } else { 0.0 };
        let is_large = carried.abs() > LARGE * conductance;
        Derivative { conductance, carried, is_large, is_outward }
    }

    pub fn sides(&self, cell: usize) -> Sides {
        let (mut conductance, mut left_out) = (0.0, 0.0);
        for face in self.aquifer.faces.inner(cell).filter(|(_, slot, _)| slot.is_side) {
            let derivative = self.derivative(cell, face);
            conductance += derivative.conductance;
            left_out += if derivative.is_large { 0.0 } else { derivative.carried };
        }
        Sides { conductance, left_out }
    }

    /// The rows of some cells. Those that are not `wanted` must lie among full cells, and get only their sums.
    pub fn run(&self, of: Of, cells: Range<usize>, wanted: impl Fn(usize) -> bool) -> ReducedRows {
        let (mut couplings, mut row_sums, mut entries) = (Rows::empty(), self.own[cells.clone()].to_vec(), Vec::new());
        for (cell, sum) in cells.zip(&mut row_sums) {
            if !wanted(cell) {
                couplings.starts.push(couplings.columns.len() as u32);
                continue;
            }
            for face @ (.., other) in self.aquifer.faces.inner(cell) {
                let Derivative { conductance, carried, is_large, is_outward } = self.derivative(cell, face);
                let carried = if of == Of::Matrix || is_large { carried } else { 0.0 };
                *sum += carried;
                entries.push((other as u32, if is_outward { -conductance } else { carried - conductance }));
            }
            couplings.push_summed(&mut entries);
        }
        ReducedRows { couplings, row_sums }
    }
}
