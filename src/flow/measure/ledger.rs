//! The budgets of the whole model and of each zone, with inflow and outflow apart.
//!
//! Each outer face, perforation, cell of a source or of storage, and face between zones counts by its own sign. The
//! totals follow the recursion in `budget.rs`.

use std::collections::{BTreeMap, BTreeSet};

use bytemuck::{Pod, Zeroable};

use super::budget::{Budget, Weights};
use super::supplies::{Supplies, Supply};
use crate::case::{Case, STORAGE, UNNAMED, WHOLE_MODEL};
use crate::flow::model::Model;
use crate::flow::model::zones::Zones;
use crate::flow::solve::equations::Equations;

/// What the cells in no zone are called.
const REST: &str = "rest";

/// Both are positive.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct InAndOut {
    pub inflow: f64,
    pub outflow: f64,
}

impl InAndOut {
    /// Counts a rate that is positive inwards.
    #[inline]
    fn add(&mut self, rate: f64) {
        self.inflow += rate.max(0.0);
        self.outflow += (-rate).max(0.0);
    }
}

/// What one zone exchanges with one term.
pub struct Account<'a> {
    pub zone: &'a str,
    pub term: &'a str,
    /// In kg/s.
    pub rate: InAndOut,
    /// In kg, but kg/s in a steady run.
    pub total: InAndOut,
}

/// An account's numbers, as a checkpoint has them.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
struct Saved {
    zone: f64,
    term: f64,
    total: InAndOut,
    last: InAndOut,
}

pub struct Ledger {
    /// The terms: the named items, the unnamed ones as one if there are any, and storage. Then the whole model, and
    /// then the zones.
    names: Vec<String>,
    /// The place of the whole model in `names`.
    whole: usize,
    term_of_item: Vec<usize>,
    pub zones: Zones,
    /// Each account's zone and term, as places in `names`. Sorted, so those of the whole model come first.
    keys: Vec<[usize; 2]>,
    rates: Vec<InAndOut>,
    totals: Vec<InAndOut>,
    /// The last step's share of the totals.
    last: Vec<InAndOut>,
}

impl Ledger {
    /// Collective. A zone has an account with storage, and with each item and zone that touches it.
    pub fn new(case: &Case, equations: &Equations, budget: &Budget, zones: Zones) -> Self {
        let (Model { comm, mesh, .. }, conditions) = (&equations.model, &equations.conditions);
        let mut names: Vec<String> = budget.items.iter().filter_map(|item| item.name.clone()).collect();
        let (unnamed, mut named) = (names.len(), 0..);
        let term = |name: &Option<String>| name.as_ref().and_then(|_| named.next()).unwrap_or(unnamed);
        let term_of_item: Vec<usize> = budget.items.iter().map(|item| &item.name).map(term).collect();
        let of_zones = case.zones.iter().map(|zone| zone.name.clone());
        let taken: BTreeSet<String> = names.iter().cloned().chain(of_zones.clone()).collect();
        let free = |word: &str| {
            let in_brackets = std::iter::successors(Some(word.to_owned()), |word| Some(format!("({word})")));
            in_brackets.into_iter().find(|word| !taken.contains(word))
        };
        names.extend(free(UNNAMED).filter(|_| unnamed < budget.items.len()));
        names.extend(free(STORAGE));
        let whole = names.len();
        names.extend([WHOLE_MODEL.to_owned()].into_iter().chain(of_zones));
        names.extend(free(REST).filter(|_| zones.sizes.len() > case.zones.len()));

        let mut keys = BTreeSet::new();
        if !case.zones.is_empty() {
            let first_source = conditions.boundaries.entries.len();
            let of_boundaries =
                equations.owned_sub_faces().iter().map(|part| (conditions.boundaries.entry_of(part), part.cell));
            let of_sources = conditions.sources.by_cell().map(|(source, cell, _)| (first_source + source, cell));
            let wells = conditions.wells.list.iter().zip(first_source + conditions.sources.totals.len()..);
            let of_wells =
                wells.flat_map(|(well, item)| well.bore.on_rank(comm.rank()).map(move |link| (item, link.cell as u32)));
            for (item, cell) in of_boundaries.chain(of_sources).chain(conditions.exchanges.reach()).chain(of_wells) {
                keys.extend(zones.of(cell as usize).map(|zone| [whole + 1 + zone, term_of_item[item]]));
            }
            for [from, to] in zones.borders.iter().map(|&face| zones.sides(mesh, face).map(|zone| whole + 1 + zone)) {
                keys.extend([[from, to], [to, from]]);
            }
            keys = comm.all_concatenate(&Vec::from_iter(keys)).into_iter().collect();
        }
        keys.extend((0..whole).map(|term| [whole, term]).chain((whole..names.len()).map(|zone| [zone, whole - 1])));
        let (keys, zeros) = (Vec::from_iter(keys.iter().copied()), vec![InAndOut::default(); keys.len()]);
        Self { names, whole, term_of_item, zones, keys, rates: zeros.clone(), totals: zeros.clone(), last: zeros }
    }

    /// What gives or takes fluid: the named items, the unnamed ones together, and last of all storage.
    pub fn terms(&self) -> &[String] {
        &self.names[..self.whole]
    }

    /// An item's place among the [`Self::terms`].
    #[inline]
    pub fn term_of(&self, item: u32) -> usize {
        self.term_of_item[item as usize]
    }

    /// Those of the whole model, and then those of each zone.
    pub fn accounts(&self) -> impl Iterator<Item = Account<'_>> {
        self.keys.iter().enumerate().map(|(at, &[zone, term])| Account {
            zone: &self.names[zone],
            term: &self.names[term],
            rate: self.rates[at],
            total: self.totals[at],
        })
    }

    /// Collective. Takes the rates of a converged state.
    pub fn read_rates(&mut self, equations: &Equations, supplies: &Supplies) {
        let Self { whole, term_of_item, zones, keys, rates, .. } = self;
        let (Model { comm, mesh, .. }, first_zone) = (&equations.model, *whole + 1);
        // Neighbours in a list mostly share their account.
        let mut latest = 0;
        let mut place = |key: [usize; 2]| {
            if keys[latest] != key {
                latest = keys.binary_search(&key).expect("whatever touches a zone has an account");
            }
            latest
        };
        rates.fill(InAndOut::default());
        let mut enter = |cell: usize, term: usize, rate: f64| {
            rates[term].add(rate);
            if let Some(zone) = zones.of(cell) {
                rates[place([first_zone + zone, term])].add(rate);
            }
        };
        for Supply { cell, item, rate, to_bore } in supplies.of_items(equations) {
            enter(cell as usize, term_of_item[item as usize], rate + to_bore);
            if to_bore != 0.0 {
                enter(cell as usize, *whole - 1, -to_bore);
            }
        }
        supplies.released.iter().enumerate().for_each(|(cell, &rate)| enter(cell, *whole - 1, rate));
        for (&face, flux) in zones.borders.iter().zip(equations.fluxes_through(&zones.borders)) {
            let [from, to] = zones.sides(mesh, face).map(|zone| first_zone + zone);
            rates[place([from, to])].add(-flux);
            rates[place([to, from])].add(flux);
        }
        comm.sum_each(bytemuck::cast_slice_mut::<InAndOut, f64>(rates));
    }

    /// Adds a step at the rates just read.
    pub fn add(&mut self, Weights { span, carried, .. }: Weights) {
        let [totals, last, rates] =
            [&mut self.totals, &mut self.last, &mut self.rates].map(|all| bytemuck::cast_slice_mut::<_, f64>(all));
        for ((total, last), rate) in totals.iter_mut().zip(last).zip(rates) {
            *last = carried * *last + span * *rate;
            *total += *last;
        }
    }

    /// For a checkpoint.
    pub fn save(&self) -> Vec<f64> {
        let saved = self.keys.iter().enumerate().map(|(at, &[zone, term])| Saved {
            zone: zone as f64,
            term: term as f64,
            total: self.totals[at],
            last: self.last[at],
        });
        bytemuck::cast_slice(&saved.collect::<Vec<_>>()).to_vec()
    }

    /// Goes on from what [`Self::save`] gave. The checkpoints of version 0.1 have only the `budget`'s net totals.
    pub fn restore(&mut self, saved: Option<&Vec<f64>>, budget: &Budget) {
        let Some(saved) = saved.and_then(|saved| bytemuck::try_cast_slice::<f64, Saved>(saved).ok()) else {
            for (at, term) in self.term_of_item.iter().copied().chain([self.whole - 1]).enumerate() {
                self.totals[term].add(budget.totals[at]);
                self.last[term].add(budget.last[at]);
            }
            return;
        };
        let by_key: BTreeMap<_, _> = saved.iter().map(|one| ([one.zone as usize, one.term as usize], *one)).collect();
        for (at, key) in self.keys.iter().enumerate() {
            let Saved { total, last, .. } = by_key.get(key).copied().unwrap_or_default();
            (self.totals[at], self.last[at]) = (total, last);
        }
    }
}
