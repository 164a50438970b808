//! What a restart needs of a flow, as named arrays. The names are part of the checkpoint's format.

use std::collections::BTreeMap;
use std::slice::from_mut;

use bytemuck::cast_slice_mut;

use super::stepper::Flow;
use crate::error::{Error, Result};
use crate::flow::measure::bounds::Record;
use crate::flow::measure::supplies::Supplies;
use crate::flow::wells::bore_storage::Stored;
use crate::kernels::sums::{tabulate, update};

pub type Arrays = BTreeMap<String, Vec<f64>>;

const STATES: [&str; 3] = ["pressure", "pressure_1_back", "pressure_2_back"];
const INITIAL: &str = "initial_pressure";

/// A well's control follows from these and the case.
pub struct Saved {
    /// The same on all ranks.
    pub numbers: Arrays,
    /// One value for each owned cell. Pressures are less the datum.
    pub fields: Arrays,
}

impl Flow<'_> {
    /// Shows each number that a restart needs, by name.
    fn each_number(&mut self, mut visit: impl FnMut(&str, &mut [f64])) {
        visit("clock", cast_slice_mut(from_mut(&mut self.clock().reading)));
        visit("budget_totals", &mut self.budget.totals);
        visit("budget_last", &mut self.budget.last);
        visit("budget_measures", cast_slice_mut(from_mut(&mut self.budget.measures)));
        visit("probe_fits", cast_slice_mut(&mut self.misfits.comparisons[..self.case.probes.len()]));
        visit("errors", cast_slice_mut(from_mut(&mut self.errors)));
        visit("largest_change", from_mut(&mut self.largest_change));
    }

    /// The end, and `stop_when_steady`. A run that stopped as steady goes on if either has changed.
    fn goal(&self) -> Vec<f64> {
        let stepping = self.clock.iter().map(|clock| clock.stepping);
        stepping.flat_map(|stepping| std::iter::once(stepping.end).chain(stepping.stop_when_steady)).collect()
    }

    /// What each well's bore holds, with its pressure in place of `ψ`.
    fn bores(&self) -> Vec<f64> {
        let mut bores: Vec<Stored> =
            self.equations.conditions.wells.list.iter().map(|well| well.storage.stored).collect();
        bores.iter_mut().for_each(|bore| bore.pseudo = self.equations.model.fluid.pressure(bore.pseudo));
        bytemuck::cast_vec(bores)
    }

    pub fn save(&mut self) -> Saved {
        let (fluid, cells) = (self.equations.model.fluid, self.pressures().len());
        let mut numbers = Arrays::from([
            ("datum".into(), vec![fluid.datum]),
            ("is_steady".into(), vec![self.is_steady.into()]),
            ("goal".into(), self.goal()),
            ("ledger".into(), self.ledger.save()),
            ("missed_rates".into(), self.equations.conditions.wells.missed.clone()),
            ("bounds".into(), bytemuck::cast_slice(&[self.bounds.record]).to_vec()),
            ("eased_rates".into(), self.equations.conditions.exchanges.eased.clone()),
            ("floors".into(), bytemuck::cast_slice(&[self.floors.record]).to_vec()),
            ("well_fits".into(), bytemuck::cast_slice(&self.misfits.comparisons[self.case.probes.len()..]).to_vec()),
            ("bores".into(), self.bores()),
        ]);
        self.each_number(|name, values| _ = numbers.insert(name.into(), values.to_vec()));
        let states = std::iter::once(self.equations.pseudo()).chain(self.earlier.iter().map(Vec::as_slice));
        let pressures = states.map(|pseudo| tabulate(cells, |cell| fluid.pressure(pseudo[cell])));
        let mut fields: Arrays = STATES.into_iter().map(String::from).zip(pressures).collect();
        fields.extend(self.initial.clone().map(|initial| (INITIAL.into(), initial)));
        Saved { numbers, fields }
    }

    /// Collective. Goes on from what [`Self::save`] gave, instead of [`Self::start`].
    pub fn restore(&mut self, numbers: &Arrays, mut fields: Arrays) -> Result<()> {
        let mut matches_case = fields.contains_key(STATES[0]);
        self.each_number(|name, values| match numbers.get(name).filter(|saved| saved.len() == values.len()) {
            Some(saved) => values.copy_from_slice(saved),
            None => matches_case = false,
        });
        let (fluid, single) = (self.equations.model.fluid, |name: &str| numbers.get(name)?.first().copied());
        let Some(datum) = single("datum").filter(|_| matches_case) else {
            return Err(Error::input("it has other boundaries, sources, wells or probes than the case"));
        };
        fields.values_mut().for_each(|pressures| update(pressures, |_, pressure| *pressure += datum - fluid.datum));
        self.earlier = STATES.into_iter().map_while(|name| fields.remove(name)).collect();
        self.earlier.iter_mut().for_each(|state| update(state, |_, value| *value = fluid.pseudo_pressure(*value)));
        let (now, earlier_states, time) = (self.earlier.remove(0), self.earlier.len(), self.time());
        self.equations.set_cells(|cell| now[cell]);
        // A checkpoint of version 0.1.0 has neither bores nor the misfits of wells.
        let saved = |name: &str| numbers.get(name).map_or(&[][..], Vec::as_slice);
        let bores: &[Stored] = bytemuck::try_cast_slice(saved("bores")).unwrap_or_default();
        for (well, &bore) in self.equations.conditions.wells.list.iter_mut().zip(bores) {
            well.storage.stored = bore;
            well.storage.stored.pseudo = fluid.pseudo_pressure(bore.pseudo + (datum - fluid.datum));
        }
        let of_wells: &mut [f64] = cast_slice_mut(&mut self.misfits.comparisons[self.case.probes.len()..]);
        of_wells.iter_mut().zip(saved("well_fits")).for_each(|(own, saved)| *own = *saved);
        self.equations.set_time(time)?;
        self.equations.solve_wells();
        if bores.is_empty() {
            self.equations.conditions.wells.fill_bores();
        }
        self.newton.balance_faces(&mut self.equations)?;
        self.initial =
            self.tracks_change().then(|| fields.remove(INITIAL).unwrap_or_else(|| self.pressures().to_vec()));
        // Earlier releases stored no bounds. The state then stands for all the data so far.
        match numbers.get("bounds").and_then(|values| bytemuck::try_cast_slice(values).ok()) {
            Some(&[mut record]) => {
                Record::shift(&mut record, fluid.pseudo_pressure(datum - fluid.datum));
                self.bounds.record = record;
            }
            _ => self.bounds.admit_state(&self.equations),
        }
        self.ledger.restore(numbers.get("ledger"), &self.budget);
        self.supplies = self.case.output.traces_fluid().then(|| Supplies::recover(&mut self.equations));
        self.bounds.name_cell(&self.equations.model);
        if let Ok(&[record]) = bytemuck::try_cast_slice(saved("floors")) {
            self.floors.record = record;
            self.floors.name_cell(&self.equations.model);
        }
        self.clock().keep_only(earlier_states);
        // A checkpoint of version 0.1.0 lacks these.
        let missed = numbers.get("missed_rates").into_iter().flatten();
        self.equations.conditions.wells.missed.iter_mut().zip(missed).for_each(|(own, saved)| *own = *saved);
        self.equations
            .conditions
            .exchanges
            .eased
            .iter_mut()
            .zip(saved("eased_rates"))
            .for_each(|(own, saved)| *own = *saved);
        let is_asked_the_same = !self.clock().has_pending_change() && numbers.get("goal") == Some(&self.goal());
        self.is_steady = is_asked_the_same && single("is_steady") == Some(1.0);
        Ok(())
    }

    /// Counts on from the iterations of an earlier job.
    pub fn restore_iterations(&mut self, newton: u64, linear: u64) {
        (self.newton.effort.newton, self.newton.effort.linear) = (newton, linear);
    }
}
