//! Parts of the mesh whose pressure nothing holds: no pressure boundary, no well at its limit, and no storage.
//!
//! Such a part has a solution only if what enters it balances, and then only up to a constant. Its mean is kept.
//! A well on rate control joins the parts that it passes into one group.

use crate::case::{BoundaryKind, Case, Time};
use crate::error::{Error, Result};
use crate::flow::model::Model;
use crate::flow::model::exchanges::Exchanges;
use crate::flow::model::law::Law;
use crate::flow::model::sources::Sources;
use crate::flow::wells::controls::{Mode, Well, Wells};
use crate::mfmfe::Condition;
use crate::parallel::Comm;

/// The share by which rates may miss a balance, and that for formulas, which are integrated by a rule.
const IMBALANCE: f64 = 1e-9;
const IMBALANCE_OF_FORMULAS: f64 = 1e-4;

/// What enters the cells.
pub struct Supplies<'a> {
    pub model: &'a Model<'a>,
    pub conditions: &'a [Condition],
    pub sources: &'a Sources,
    pub exchanges: &'a Exchanges<'a>,
    pub wells: &'a Wells<'a>,
}

/// The floating groups of one state.
pub struct FloatingGroups {
    /// For each of this rank's unknowns its group, or `u32::MAX` if it is held.
    pub group_of: Vec<u32>,
    groups: Vec<FloatingGroup>,
    /// Why the state is one of many, unless a well comes to its limit before it converges.
    pub ambiguity: Option<String>,
}

struct FloatingGroup {
    pore_mass: f64,
    /// The rate for each kilogram of that which removes its tiny imbalance.
    correction: f64,
}

/// The connected parts of the mesh.
struct Parts {
    /// Of each owned cell, and then of each kept face.
    of_cell: Vec<u32>,
    /// Whether each part can store fluid.
    stores: Vec<bool>,
    of_well: Vec<Vec<u32>>,
}

pub struct Floating {
    path: String,
    /// Whether a closed part that stores fluid may keep its mass in a steady state.
    keeps_mass: bool,
    has_formula_fluxes: bool,
    parts: Option<Parts>,
    pub found: Option<FloatingGroups>,
}

impl FloatingGroups {
    pub fn count(&self) -> usize {
        self.groups.len()
    }

    #[inline]
    pub fn correction(&self, cell: usize) -> f64 {
        self.groups.get(self.group_of[cell] as usize).map_or(0.0, |group| group.correction)
    }

    /// The rate that the corrections add to the whole mesh.
    pub fn total_correction(&self) -> f64 {
        self.groups.iter().map(|group| group.pore_mass * group.correction).sum()
    }

    /// Collective. Adds to the row sum of each group's stiffest cell. That makes the Jacobian regular, and leaves the
    /// solution of a balanced system one of its solutions.
    pub fn pin(&self, comm: &Comm, stiffness: &[f32], row_sums: &mut [f64]) {
        // The bits of a positive number order as it does.
        let key = |cell: usize| u64::from(stiffness[cell].to_bits()) << 32 | comm.rank() as u64;
        let (mut keys, mut cells) = (vec![0; self.count()], vec![None; self.count()]);
        for (cell, group) in self.group_of[..stiffness.len()].iter().map(|&group| group as usize).enumerate() {
            if keys.get(group).is_some_and(|&best| key(cell) >= best) {
                (keys[group], cells[group]) = (key(cell), Some(cell));
            }
        }
        comm.max_each(&mut keys);
        let largest = comm.max(stiffness.iter().copied().fold(0.0, f32::max));
        for cell in cells.into_iter().zip(keys).filter_map(|(cell, best)| cell.filter(|&cell| key(cell) == best)) {
            row_sums[cell] += f64::from([stiffness[cell], largest].into_iter().find(|size| *size > 0.0).unwrap_or(1.0));
        }
    }

    /// Collective. Takes each group's mean out of an update, by the change `at_rest` in each row, which moves no fluid.
    pub fn keep_means(&self, comm: &Comm, pore_mass: &[f64], at_rest: impl Fn(usize) -> f64, update: &mut [f64]) {
        let mut sums = vec![[0.0; 2]; self.count()];
        for (cell, (&group, mass)) in self.group_of.iter().zip(pore_mass).enumerate() {
            if let Some([moved, weight]) = sums.get_mut(group as usize) {
                (*moved, *weight) = (*moved + mass * update[cell], *weight + mass * at_rest(cell));
            }
        }
        comm.sum_each(sums.as_flattened_mut());
        for (row, (&group, value)) in self.group_of.iter().zip(update).enumerate() {
            *value -= sums.get(group as usize).map_or(0.0, |[moved, weight]| moved / weight * at_rest(row));
        }
    }
}

/// What [`Floating::survey`] makes of a state.
pub struct Survey {
    pub found: Option<FloatingGroups>,
    pub drifts: Vec<Drift>,
}

/// A group that nothing holds, and that is out of balance. Its pressure moves until a well is at its limit.
pub struct Drift {
    parts: Vec<usize>,
    pub well: usize,
    /// The change of `ψ` that takes it there.
    shift: f64,
}

/// The sums of a part, or of a group of them.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
struct Tally {
    /// Positive if something holds the pressure.
    held: f64,
    /// Positive if a river bed holds it, as long as it need not give more than it can.
    leaks: f64,
    stores: f64,
    /// The most that can enter, and the size of its terms.
    inflow: f64,
    size: f64,
    /// How much of what is taken out would ease off in drying cells.
    may_ease: f64,
    pore_mass: f64,
}

impl Tally {
    fn enter(&mut self, rate: f64) {
        self.inflow += rate;
        self.size += rate.abs();
    }
}

impl Floating {
    /// Collective. Looks for parts only if the case has a steady solve or a cell that stores nothing.
    pub fn new(case: &Case, model: &Model, wells: &Wells) -> Self {
        let Model { comm, mesh, storage, method, barriers, .. } = model;
        let stores = |cell: usize| storage.greatest_capacity(cell) > 0.0;
        let steady = matches!(case.time, Time::Steady) || case.initial.steady;
        let parts = (steady || !comm.all((0..mesh.owned).all(stores))).then(|| {
            let (count, mut of_cell) = match barriers.exist {
                true => mesh.components_without(comm, |face| barriers.closes(face)),
                false => mesh.components(comm),
            };
            let of_faces: Vec<_> = method.cells_of_kept_faces().iter().map(|&cell| of_cell[cell as usize]).collect();
            of_cell.extend(of_faces);
            let mut storing = vec![0_u8; count];
            (0..mesh.owned).filter(|&cell| stores(cell)).for_each(|cell| storing[of_cell[cell] as usize] = 1);
            comm.max_each(&mut storing);
            let passed = |well: &Well| {
                let mut parts = comm.all_concatenate(
                    &well.bore.on_rank(comm.rank()).map(|link| of_cell[link.cell]).collect::<Vec<_>>(),
                );
                parts.sort_unstable();
                parts.dedup();
                parts
            };
            let of_well = wells.list.iter().map(passed).collect();
            Parts { of_cell, stores: storing.into_iter().map(|flag| flag > 0).collect(), of_well }
        });
        let has_formula = |kind| matches!(kind, &BoundaryKind::Flux(ref field) | &BoundaryKind::Recharge(ref field) if field.varies_within_cell());
        Self {
            path: case.path.display().to_string(),
            keeps_mass: case.initial.steady && case.initial.state.is_some() || case.exact.is_some(),
            has_formula_fluxes: case.boundaries.iter().any(|entry| has_formula(&entry.kind)),
            parts,
            found: None,
        }
    }

    /// Collective. Finds the floating groups, and refuses one that has no solution or, in a steady state, many.
    pub fn survey(&self, steady: bool, supplies: &Supplies) -> Result<Survey> {
        let (Model { comm, mesh, fluid, .. }, mut drifts) = (supplies.model, Vec::new());
        let Some(parts) = &self.parts else { return Ok(Survey { found: None, drifts }) };
        let (leader, tallies) = parts.tally(comm, steady, supplies);
        let loose = self.has_formula_fluxes || supplies.sources.are_integrated();
        let nothing_is_held = tallies.iter().all(|tally| tally.held + tally.leaks == 0.0);
        let (mut groups, mut numbers, mut ambiguity) = (Vec::new(), vec![u32::MAX; tallies.len()], None);
        for (part, tally) in
            tallies.iter().enumerate().filter(|&(part, tally)| leader[part] == part && tally.held == 0.0)
        {
            let slack = tally.size * if loose { IMBALANCE_OF_FORMULAS } else { IMBALANCE };
            let members = || {
                supplies
                    .wells
                    .list
                    .iter()
                    .enumerate()
                    .filter(|(well, _)| leader[parts.of_well[*well][0] as usize] == part)
            };
            let place = || match tallies.len() {
                1 => "the domain".into(),
                _ => {
                    let inside = |cell: usize| leader[parts.of_cell[cell] as usize] == part;
                    let cell = mesh.name_first(comm, mesh.owned, inside).unwrap_or_default();
                    format!("the cut-off part of the mesh that holds {cell}")
                }
            };
            if tally.inflow < -slack && tally.inflow + tally.may_ease >= -slack {
                continue;
            }
            if tally.inflow < -slack || (tally.inflow > slack && tally.leaks == 0.0) {
                let shifts =
                    members().filter_map(|(index, well)| Some((index, well.shift_to_limit(fluid, tally.inflow)?)));
                let nearest = shifts.min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
                let (well, shift) = nearest.ok_or_else(|| self.unbalanced(&place(), tally, steady))?;
                drifts.push(Drift {
                    parts: (0..leader.len()).filter(|&other| leader[other] == part).collect(),
                    well,
                    shift,
                });
                continue;
            }
            if tally.leaks > 0.0 {
                continue;
            }
            let has_stalled = members().any(|(_, well)| well.mode == Mode::Stalled);
            if tally.stores > 0.0 && !self.keeps_mass && !has_stalled && (nothing_is_held || tally.size > 0.0) {
                let message = format!(
                    "{}: the steady case has many solutions, so none is unique: {} is closed, and a compressible fluid \
                     can fill it to any pressure. Add a pressure boundary or a well on pressure control, or run it in time",
                    self.path,
                    place()
                );
                if !members().any(|(_, well)| well.mode == Mode::Rate && well.limit.is_some()) {
                    return Err(Error::input(message));
                }
                ambiguity.get_or_insert(message);
            }
            numbers[part] = groups.len() as u32;
            groups.push(FloatingGroup { pore_mass: tally.pore_mass, correction: -tally.inflow / tally.pore_mass });
        }
        let group_of = || parts.of_cell.iter().map(|&part| numbers[leader[part as usize]]).collect();
        let found = (!groups.is_empty()).then(|| FloatingGroups { group_of: group_of(), groups, ambiguity });
        Ok(Survey { found, drifts })
    }

    /// How far these drifts move each of this rank's unknowns.
    pub fn shifts(&self, drifts: &[Drift]) -> Vec<f64> {
        let parts = self.parts.as_ref().expect("only a part can drift");
        let mut shifts = vec![0.0; parts.stores.len()];
        drifts.iter().for_each(|drift| drift.parts.iter().for_each(|&part| shifts[part] = drift.shift));
        parts.of_cell.iter().map(|&part| shifts[part as usize]).collect()
    }

    fn unbalanced(&self, place: &str, tally: &Tally, steady: bool) -> Error {
        let (path, net) = (&self.path, tally.inflow);
        let why = if steady {
            "the steady case has no solution"
        } else {
            "the case has no solution, as nothing in it can store fluid"
        };
        Error::input(if tally.leaks > 0.0 {
            format!(
                "{path}: {why}: {place} loses {:.4e} kg/s more than its leaky boundaries and rivers can give once the head is \
                 below their `bottom`. Take less out, or add a pressure boundary",
                -net
            )
        } else {
            format!(
                "{path}: {why}: {place} has no pressure boundary, and its sources, wells and fluxes do not balance; they \
                 add up to {net:.4e} kg/s. Make them balance, add a pressure boundary, or run a compressible fluid in time"
            )
        })
    }
}

impl Parts {
    /// Collective. For each part, the first of its group, and at that place the group's sums.
    fn tally(&self, comm: &Comm, steady: bool, supplies: &Supplies) -> (Vec<usize>, Vec<Tally>) {
        let mut leader: Vec<usize> = (0..self.stores.len()).collect();
        let find = |leader: &[usize], part: usize| {
            std::iter::successors(Some(part), |&at| (leader[at] != at).then(|| leader[at])).last()
        };
        for (_, parts) in supplies.wells.list.iter().zip(&self.of_well).filter(|(well, _)| well.mode.floats()) {
            let roots: Vec<_> = parts.iter().filter_map(|&part| find(&leader, part as usize)).collect();
            let first = roots.iter().copied().min().unwrap_or_default();
            roots.into_iter().for_each(|root| leader[root] = first);
        }
        (0..leader.len()).for_each(|part| leader[part] = leader[leader[part]]);

        let mut tallies = vec![Tally::default(); leader.len()];
        let group = |cell: usize| leader[self.of_cell[cell] as usize];
        for (sub_face, condition) in supplies.model.method.open().owned_sub_faces().iter().zip(supplies.conditions) {
            let tally = &mut tallies[group(sub_face.cell as usize)];
            match (condition, condition.least_outflow()) {
                (Condition::Outflow(flux), _) => tally.enter(-flux),
                (_, Some(least)) => {
                    tally.enter(-least);
                    tally.leaks = 1.0;
                }
                (_, None) => tally.held = 1.0,
            }
        }
        for exchange in &supplies.exchanges.list {
            let tally = &mut tallies[group(exchange.cell as usize)];
            match (exchange.law, exchange.law.span()) {
                (Law::Fixed(_), _) | (_, Some([f64::NEG_INFINITY, _])) => tally.held = 1.0,
                (Law::Eased { rate, .. }, _) => {
                    tally.enter(rate);
                    tally.may_ease -= rate;
                }
                (law, Some([low, _])) => {
                    tally.enter(law.rate(low));
                    tally.leaks = 1.0;
                }
                (law, None) => tally.enter(law.rate(0.0)),
            }
        }
        for cell in 0..supplies.model.mesh.owned {
            let tally = &mut tallies[group(cell)];
            tally.enter(supplies.sources.rates[cell]);
            tally.pore_mass += supplies.model.storage.pore_mass[cell];
        }
        comm.sum_each(bytemuck::cast_slice_mut::<Tally, f64>(&mut tallies));
        for part in (0..leader.len()).filter(|&part| self.stores[part]) {
            let tally = &mut tallies[leader[part]];
            *(if steady { &mut tally.stores } else { &mut tally.held }) = 1.0;
        }
        for (well, parts) in supplies.wells.list.iter().zip(&self.of_well) {
            match well.mode {
                Mode::Pressure => parts.iter().for_each(|&part| tallies[leader[part as usize]].held = 1.0),
                _ if well.stores() && !steady => tallies[leader[parts[0] as usize]].held = 1.0,
                Mode::Rate if supplies.model.aquifer.is_some() && well.limit.is_none() => {
                    let (tally, rate) = (&mut tallies[leader[parts[0] as usize]], well.drying.asked.unwrap_or(0.0));
                    tally.enter(rate);
                    tally.may_ease -= rate.min(0.0);
                }
                _ => tallies[leader[parts[0] as usize]].enter(well.rate),
            }
        }
        (leader, tallies)
    }
}
