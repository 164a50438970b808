//! What enters each cell other than from its neighbours, item by item. Rates are in kg/s, and positive into the cell.

use crate::flow::solve::equations::Equations;
use crate::flow::solve::terms::Accumulation;
use crate::kernels::sums::tabulate;

/// What one outer face, source or perforation gives to an owned cell.
#[derive(Clone, Copy)]
pub struct Supply {
    pub cell: u32,
    /// Its place among the [budget's items](super::budget::Budget::items).
    pub item: u32,
    pub rate: f64,
    /// What a well gives to its own bore, beside this.
    pub to_bore: f64,
}

/// The supplies of a converged state. They outlast the attempts at the next step.
pub struct Supplies {
    /// Of the boundaries, the conditions in cells and the wells. The other sources keep their own.
    listed: Vec<Supply>,
    /// What each owned cell's storage gives. Empty in a steady state.
    pub released: Vec<f64>,
}

fn listed(equations: &Equations) -> Vec<Supply> {
    let (conditions, mut outflows) = (&equations.conditions, equations.boundary_outflows().iter());
    let of_faces = equations.owned_sub_faces().chunk_by(|a, b| a.face == b.face).map(|parts| Supply {
        cell: parts[0].cell,
        item: conditions.boundaries.entry_of(&parts[0]) as u32,
        rate: -outflows.by_ref().take(parts.len()).sum::<f64>(),
        to_bore: 0.0,
    });
    let first_well = conditions.boundaries.entries.len() + conditions.sources.totals.len();
    let of_wells = conditions.wells.inflows().iter().map(|inflow| Supply {
        cell: inflow.cell as u32,
        item: (first_well + inflow.well) as u32,
        rate: inflow.rate,
        to_bore: inflow.gain,
    });
    let in_cells = conditions.exchanges.list.iter().map(|one| Supply {
        cell: one.cell,
        item: one.item,
        rate: one.rate,
        to_bore: 0.0,
    });
    of_faces.chain(in_cells).chain(of_wells).collect()
}

impl Supplies {
    /// At the last residual, which was that of a `step` or else of a steady state.
    pub fn read(equations: &Equations, step: Option<Accumulation>) -> Self {
        let (storage, pseudo) = (&equations.model.storage, equations.pseudo());
        let released = step.map(|Accumulation { base, span }| {
            tabulate(base.len(), |cell| (base[cell] - storage.stored(cell, pseudo[cell])) / span)
        });
        Self { listed: listed(equations), released: released.unwrap_or_default() }
    }

    /// Collective. Of a state from a checkpoint, whose step is gone. Storage gives what the other terms leave.
    pub fn recover(equations: &mut Equations) -> Self {
        equations.update_rates(None);
        let (conditions, mut released) = (&equations.conditions, equations.net_outflows().to_vec());
        released.iter_mut().zip(&conditions.sources.rates).for_each(|(rate, source)| *rate -= source);
        conditions.wells.inflows().iter().for_each(|inflow| released[inflow.cell] -= inflow.rate);
        conditions.exchanges.list.iter().for_each(|one| released[one.cell as usize] -= one.rate);
        Self { listed: listed(equations), released }
    }

    /// All but storage.
    pub fn of_items<'a>(&'a self, equations: &'a Equations) -> impl Iterator<Item = Supply> + Clone + 'a {
        let first_source = equations.conditions.boundaries.entries.len();
        let of_source =
            move |(source, cell, rate)| Supply { cell, item: (first_source + source) as u32, rate, to_bore: 0.0 };
        self.listed.iter().copied().chain(equations.conditions.sources.by_cell().map(of_source))
    }
}
