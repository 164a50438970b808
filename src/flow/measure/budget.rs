//! The mass budget. Totals follow the time scheme's own recursion, so they balance storage to the solver's tolerance:
//!
//! ```text
//! Δ_new = carried Δ_old + span × rate
//! ```

use crate::case::Case;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::residual::Residual;

/// Something through which mass enters.
pub struct Item {
    pub name: Option<String>,
    /// Such as "boundary 2", for when it has no name.
    label: String,
}

pub struct Budget {
    /// The boundaries, sources and wells.
    pub items: Vec<Item>,
    /// In kg/s: each item's, and then what storage gives.
    pub rates: Vec<f64>,
    /// In the same order: the totals, and the last step's share of them. In kg, but kg/s in a steady run.
    pub totals: Vec<f64>,
    pub last: Vec<f64>,
    pub measures: Measures,
}

/// Totals against which the budget is judged. Checkpoints store them in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Measures {
    pub moved: f64,
    round_off: f64,
    /// What was added to balance floating parts.
    corrected: f64,
}

/// How the time scheme weighs a step's rates. A steady state counts as one second.
#[derive(Clone, Copy)]
pub struct Weights {
    pub dt: f64,
    pub span: f64,
    pub carried: f64,
}

impl Weights {
    pub const STEADY: Self = Self { dt: 1.0, span: 1.0, carried: 0.0 };
}

impl Budget {
    pub fn new(case: &Case, equations: &Equations) -> Self {
        let item = |word: &str, index: usize, name: &Option<String>| Item {
            name: name.clone(),
            label: format!("{word} {}", index + 1),
        };
        let implied = |word: &str| Item { name: None, label: format!("exact {word}") };
        let mut items = Vec::new();
        items.extend(
            (equations.conditions.boundaries.entries.len() > case.boundaries.len()).then(|| implied("boundary")),
        );
        items.extend(case.boundaries.iter().enumerate().map(|(index, entry)| item("boundary", index, &entry.name)));
        items.extend(case.sources.iter().enumerate().map(|(index, entry)| item("source", index, &entry.name)));
        items.extend((equations.conditions.sources.totals.len() > case.sources.len()).then(|| implied("source")));
        items.extend(case.wells.iter().map(|well| item("well", 0, &Some(well.name.clone()))));
        let zeros = vec![0.0; items.len() + 1];
        Self { items, rates: zeros.clone(), totals: zeros.clone(), last: zeros, measures: Measures::default() }
    }

    /// What to call each item, and then storage. No two are the same.
    pub fn labels(&self) -> impl Iterator<Item = String> {
        let is_taken = |label: &str| self.items.iter().any(|item| item.name.as_deref() == Some(label));
        let free = move |label: &str| {
            std::iter::successors(Some(label.to_owned()), |label| Some(format!("({label})")))
                .find(|label| !is_taken(label))
        };
        let items = self.items.iter().map(move |item| item.name.clone().or_else(|| free(&item.label)));
        items.chain([free("storage")]).flatten()
    }

    /// Collective. Takes the rates of a converged state. `released` is this rank's loss of stored mass in the step.
    pub fn read_rates(&mut self, equations: &Equations, released: f64) -> f64 {
        let (boundaries, sources) =
            (equations.conditions.boundaries.entries.len(), &equations.conditions.sources.totals);
        self.rates.fill(0.0);
        for (sub_face, flux) in equations.owned_sub_faces().iter().zip(equations.boundary_outflows()) {
            self.rates[equations.conditions.boundaries.entry_of(sub_face)] -= flux;
        }
        self.rates[boundaries..][..sources.len()].copy_from_slice(sources);
        equations.conditions.exchanges.list.iter().for_each(|one| self.rates[one.item as usize] += one.rate);
        self.rates[self.items.len()] = released;
        equations.model.comm.sum_each(&mut self.rates);
        self.rates[boundaries + sources.len()..]
            .iter_mut()
            .zip(&equations.conditions.wells.list)
            .for_each(|(rate, well)| *rate = well.rate);
        std::mem::take(&mut self.rates[self.items.len()])
    }

    /// Adds a step at the rates just read. `released` is the whole mesh's.
    pub fn add(&mut self, equations: &Equations, residual: &Residual, released: f64, weights: Weights) {
        let Weights { dt, span, carried } = weights;
        let storage = self.items.len();
        self.rates[storage] = (released - carried * self.last[storage]) / span;
        for ((total, last), rate) in self.totals.iter_mut().zip(&mut self.last).zip(&self.rates) {
            *last = carried * *last + span * rate;
            *total += *last;
        }
        let correction = equations.floating.found.as_ref().map_or(0.0, |found| found.total_correction());
        self.measures.moved += dt * residual.moved;
        self.measures.round_off += dt * residual.sum_round_off;
        self.measures.corrected += dt * correction;
    }

    /// What the totals miss a balance by, over the mass moved. Round-off counts as 0.
    pub fn error(&self) -> f64 {
        let Measures { moved, round_off, corrected } = self.measures;
        let missing = (self.totals.iter().sum::<f64>() + corrected).abs();
        if missing <= round_off { 0.0 } else { missing / moved }
    }
}
