//! Parts of the mesh whose pressure nothing holds: no pressure boundary, no well at its limit, and no storage.
//!
//! Such a part has a solution only if what enters it balances, and then only up to a constant. Its mean is kept.
//! A well on rate control joins the parts that it passes into one group.

use crate::case::{BoundaryKind, Case, Time};
use crate::error::{Error, Result};
use crate::flow::model::sources::Sources;
use crate::flow::model::storage::Storage;
use crate::flow::wells::controls::{Mode, Well, Wells};
use crate::mesh::Mesh;
use crate::mfmfe::{Condition, SubFace};
use crate::parallel::Comm;

/// The share by which rates may miss a balance, and that for formulas, which are integrated by a rule.
const IMBALANCE: f64 = 1e-9;
const IMBALANCE_OF_FORMULAS: f64 = 1e-4;

/// What enters the cells.
pub struct Supplies<'a> {
    pub sub_faces: &'a [SubFace],
    pub conditions: &'a [Condition],
    pub sources: &'a Sources,
    pub wells: &'a Wells<'a>,
    pub storage: &'a Storage,
}

/// The floating groups of one state.
pub struct Found {
    /// For each owned cell its group, or `u32::MAX` if it is held.
    pub group_of: Vec<u32>,
    /// For each group, its pore mass, and the rate for each kilogram of that which removes its tiny imbalance.
    groups: Vec<[f64; 2]>,
    /// Why the state is one of many, unless a well comes to its limit before it converges.
    pub ambiguity: Option<String>,
}

/// The connected parts of the mesh.
struct Parts {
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
    pub found: Option<Found>,
}

impl Found {
    pub fn count(&self) -> usize {
        self.groups.len()
    }

    #[inline]
    pub fn correction(&self, cell: usize) -> f64 {
        self.groups.get(self.group_of[cell] as usize).map_or(0.0, |[_, correction]| *correction)
    }

    /// The rate that the corrections add to the whole mesh.
    pub fn total_correction(&self) -> f64 {
        self.groups.iter().map(|[mass, correction]| mass * correction).sum()
    }

    /// Collective. Takes each group's mean out of an update.
    pub fn keep_means(&self, comm: &Comm, pore_mass: &[f64], update: &mut [f64]) {
        let mut means = vec![0.0; self.count()];
        for ((&group, mass), value) in self.group_of.iter().zip(pore_mass).zip(&*update) {
            means.get_mut(group as usize).into_iter().for_each(|mean| *mean += mass * value);
        }
        comm.sum_each(&mut means);
        for (&group, value) in self.group_of.iter().zip(update) {
            *value -= means.get(group as usize).map_or(0.0, |sum| sum / self.groups[group as usize][0]);
        }
    }
}

/// What [`Floating::survey`] makes of a state.
pub enum Survey {
    Solvable(Option<Found>),
    /// Something is out of balance, and the pressure will move until these wells are at their limits.
    Engages(Vec<usize>),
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
    pub fn new(comm: &Comm, case: &Case, mesh: &Mesh, storage: &Storage, wells: &Wells) -> Self {
        let stores = |cell: usize| storage.capacity(cell, 0.0) > 0.0;
        let steady = matches!(case.time, Time::Steady) || case.initial.steady;
        let parts = (steady || !comm.all((0..mesh.owned).all(stores))).then(|| {
            let (count, of_cell) = mesh.components(comm);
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
    pub fn survey(&self, comm: &Comm, mesh: &Mesh, steady: bool, supplies: &Supplies) -> Result<Survey> {
        let Some(parts) = &self.parts else { return Ok(Survey::Solvable(None)) };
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
                    let first = mesh.refuse_first(comm, mesh.owned, inside, |cell| mesh.describe_cell(cell));
                    format!(
                        "the cut-off part of the mesh that holds {}",
                        first.err().map_or(String::new(), |cell| cell.to_string())
                    )
                }
            };
            if tally.inflow < -slack || (tally.inflow > slack && tally.leaks == 0.0) {
                let yields = |well: &Well| {
                    let with_the_tide = well.target.is_some_and(|target| target * tally.inflow > 0.0);
                    well.limit.is_some()
                        && well.target != Some(0.0)
                        && well.mode == if with_the_tide { Mode::Rate } else { Mode::Stalled }
                };
                let engaged: Vec<_> = members().filter(|(_, well)| yields(well)).map(|(index, _)| index).collect();
                return if engaged.is_empty() {
                    Err(self.unbalanced(&place(), tally, steady))
                } else {
                    Ok(Survey::Engages(engaged))
                };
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
            groups.push([tally.pore_mass, -tally.inflow / tally.pore_mass]);
        }
        let group_of = || parts.of_cell.iter().map(|&part| numbers[leader[part as usize]]).collect();
        Ok(Survey::Solvable((!groups.is_empty()).then(|| Found { group_of: group_of(), groups, ambiguity })))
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
                "{path}: {why}: {place} loses {:.4e} kg/s more than its leaky boundaries can give once the head is \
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
        for (sub_face, condition) in supplies.sub_faces.iter().zip(supplies.conditions) {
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
        for cell in 0..self.of_cell.len() {
            let tally = &mut tallies[group(cell)];
            tally.enter(supplies.sources.rates[cell]);
            tally.pore_mass += supplies.storage.pore_mass[cell];
        }
        comm.sum_each(bytemuck::cast_slice_mut::<Tally, f64>(&mut tallies));
        for part in (0..leader.len()).filter(|&part| self.stores[part]) {
            let tally = &mut tallies[leader[part]];
            *(if steady { &mut tally.stores } else { &mut tally.held }) = 1.0;
        }
        for (well, parts) in supplies.wells.list.iter().zip(&self.of_well) {
            match well.mode {
                Mode::Pressure => parts.iter().for_each(|&part| tallies[leader[part as usize]].held = 1.0),
                _ => tallies[leader[parts[0] as usize]].enter(well.rate),
            }
        }
        (leader, tallies)
    }
}
