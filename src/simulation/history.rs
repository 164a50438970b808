//! The columns of a run's history.

use crate::case::Case;
use crate::flow::{Contents, Flow};
use crate::mesh::Point;
use crate::mesh::vector::{dot, scale};

/// One state of a run, as named numbers.
#[derive(Default)]
pub struct Row {
    pub names: Vec<String>,
    pub values: Vec<f64>,
}

impl Row {
    fn add(&mut self, name: impl Into<String>, value: f64) {
        self.names.push(name.into());
        // No −0.
        self.values.push(value + 0.0);
    }

    /// The columns `<prefix>pressure` and, in groundwater terms, `<prefix>head`.
    fn add_level(&mut self, prefix: &str, level: Level) {
        self.add(format!("{prefix}pressure"), level.pressure);
        level.head.into_iter().for_each(|head| self.add(format!("{prefix}head"), head));
    }
}

#[derive(Clone, Copy, Default)]
pub struct Iterations {
    pub newton: u64,
    pub linear: u64,
}

/// The solver's unknown, as users know it.
pub struct Level {
    pub pressure: f64,
    /// In groundwater terms only.
    pub head: Option<f64>,
}

impl Level {
    /// In groundwater terms the `unknown` is the potential `ρ g h`, and the water's pressure depends on where it is.
    #[inline]
    pub fn new(case: &Case, dimension: usize, unknown: f64, at: impl FnOnce() -> Point) -> Self {
        match &case.groundwater {
            Some(water) => Self {
                pressure: unknown - water.weight * dot(water.up(dimension), at()),
                head: Some(unknown / water.weight),
            },
            None => Self { pressure: unknown, head: None },
        }
    }
}

/// Collective. The row of the present state. `before` are the iterations of the earlier rows.
pub fn row(case: &Case, dimension: usize, flow: &Flow, before: Iterations) -> Row {
    let up = case.groundwater.as_ref().map_or([0.0; 3], |water| water.up(dimension));
    let (contents, budget, mut row) = (flow.contents(up), flow.budget(), Row::default());
    row.add("step", flow.steps() as f64);
    row.add("time", flow.time());
    row.add("dt", flow.last_step());
    row.add("newton_iterations", (flow.effort().newton - before.newton) as f64);
    row.add("linear_iterations", (flow.effort().linear - before.linear) as f64);
    row.add("mass", contents.mass);
    row.add("mass_balance_error", budget.error());
    let mean = |of: &Contents| Level::new(case, dimension, of.mean_pressure, || scale(up, of.mean_height));
    row.add_level("mean_", mean(&contents));

    let cumulative = |index: usize| if flow.is_transient() { budget.totals[index] } else { 0.0 };
    let mut unnamed = Vec::new();
    for (index, item) in budget.items.iter().enumerate() {
        if let Some(name) = &item.name {
            row.add(format!("{name}.rate"), budget.rates[index]);
            row.add(format!("{name}.cumulative"), cumulative(index));
        } else {
            unnamed.push(index);
        }
    }
    for well in flow.wells() {
        row.add_level(&format!("{}.", well.name), Level::new(case, dimension, well.pressure, || well.reference));
        well.sandface_rate.into_iter().for_each(|rate| row.add(format!("{}.sandface_rate", well.name), rate));
    }
    for (probe, pressure) in case.probes.iter().zip(flow.probe_pressures()) {
        row.add_level(&format!("{}.", probe.name), Level::new(case, dimension, pressure, || probe.at));
    }
    for (name, rate) in flow.barrier_rates() {
        row.add(format!("{name}.rate"), rate);
    }
    for (zone, contents) in case.zones.iter().zip(flow.contents_of_zones(up)) {
        row.add_level(&format!("{}.mean_", zone.name), mean(&contents));
        row.add(format!("{}.mass", zone.name), contents.mass);
    }
    if !unnamed.is_empty() {
        row.add("unnamed_rate", unnamed.iter().map(|&index| budget.rates[index]).sum());
        row.add("unnamed_cumulative", unnamed.into_iter().map(cumulative).sum());
    }
    row.add("storage_rate", budget.rates[budget.items.len()]);
    row.add("storage_cumulative", budget.totals[budget.items.len()]);
    row
}
