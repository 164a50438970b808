//! What the layers above can ask of a flow.

use super::measure::budget::Budget;
use super::measure::ledger::Ledger;
use super::measure::misfit::Misfits;
use super::measure::norms::ErrorNorms;
use super::model::Model;
use super::model::boundaries::Extent;
use super::model::outlines::Outline;
use super::solve::effort::Effort;
use super::time::stepper::{Flow, Retries};
use crate::case::Boundary;
use crate::formats::MeshGroup;
use crate::kernels::sums::{sum, tabulate};
use crate::linear::Solver;
use crate::mesh::vector::dot;
use crate::mesh::{FaceIndex, Point};
use crate::mfmfe::Suspects;

/// The fluid in the whole mesh, or in a zone. The means are weighted by pore volume.
pub struct Contents {
    pub mass: f64,
    pub mean_pressure: f64,
    pub mean_height: f64,
}

pub struct FaceFluxes {
    pub faces: Vec<FaceIndex>,
    /// In kg/s.
    pub fluxes: Vec<f64>,
}

pub struct WellReading<'a> {
    pub name: &'a str,
    pub pressure: f64,
    /// Where that is taken.
    pub reference: Point,
    /// The ends of each straight part that is perforated.
    pub legs: &'a [[Point; 2]],
    /// In kg/s into the rock, if its bore has storage.
    pub sandface_rate: Option<f64>,
    pub cells: usize,
    /// Whether its bore is so wide for its cells that its pressure is taken from radial flow.
    pub is_wide: bool,
    /// The skin that such a bore acts with, beyond its own, if the well is held at a pressure.
    pub excess_skin: f64,
    /// For how long its limit or its drying cells have kept it from its rate, in seconds; in a steady run, 1 if it does.
    pub missed: f64,
}

impl<'a> Flow<'a> {
    fn model(&self) -> &Model<'a> {
        &self.equations.model
    }

    /// The pressure from which [`Self::pressures`] are counted.
    pub fn datum(&self) -> f64 {
        self.model().fluid.datum
    }

    /// The mean Darcy velocity of each owned cell.
    pub fn velocities(&self) -> Vec<Point> {
        self.equations.velocities()
    }

    /// The owned cells' [leading faces](crate::mesh::Mesh::leading_faces), and the outward flux of each.
    pub fn face_fluxes(&self) -> FaceFluxes {
        let mesh = self.model().mesh;
        let faces: Vec<FaceIndex> = (0..mesh.owned).flat_map(|cell| mesh.leading_faces(cell)).collect();
        FaceFluxes { fluxes: self.equations.fluxes_through(&faces), faces }
    }

    /// What enters the owned cells other than from each other: a cell, a place among the [ledger's terms](Ledger::terms),
    /// and a rate. Nothing does in an initial state that was given, or if the case does not trace the fluid.
    pub fn supplies(&self) -> impl Iterator<Item = (u32, usize, f64)> + Clone {
        let (ledger, storage) = (&self.ledger, self.ledger.terms().len() - 1);
        self.supplies.iter().flat_map(move |supplies| {
            let of_items = supplies.of_items(&self.equations).map(|one| (one.cell, ledger.term_of(one.item), one.rate));
            of_items.chain((0..).zip(&supplies.released).map(move |(cell, &rate)| (cell, storage, rate)))
        })
    }

    /// The mass of the fluid that fills each owned cell's pores, as far as it is wet.
    pub fn pore_masses(&self) -> Vec<f64> {
        let (Model { mesh, storage, fluid, aquifer, .. }, pseudo) = (self.model(), self.equations.pseudo());
        let density = self.equations.state().density;
        let wet = |cell: usize| aquifer.as_ref().map_or(1.0, |aquifer| aquifer.spans[cell].saturation(pseudo[cell]));
        tabulate(mesh.owned, |cell| wet(cell) * storage.pore_weight(cell, pseudo[cell]) * density[cell] / fluid.density)
    }

    /// Of the whole mesh.
    pub fn volume(&self) -> f64 {
        self.model().storage.volume
    }

    /// Of the whole mesh, at the rock's reference pressure.
    pub fn pore_volume(&self) -> f64 {
        self.model().storage.pore_volume
    }

    /// A function that gives a cell's terms in the sums for [`Self::contents_from`]. Heights are measured along `up`.
    fn terms_of_contents(&self, up: Point) -> impl Fn(usize) -> [f64; 5] + Sync {
        let (Model { mesh, storage, .. }, pseudo, pressures) =
            (self.model(), self.equations.pseudo(), self.pressures());
        move |cell| {
            let pores = storage.pore_weight(cell, pseudo[cell]);
            let height = if up == [0.0; 3] { 0.0 } else { dot(up, mesh.centre(cell)) };
            let beyond_pores = storage.mass_beyond_pores(cell, pseudo[cell]);
            [pores, pores * pressures[cell], pores * height, beyond_pores, storage.pore_mass[cell]]
        }
    }

    fn contents_from(&self, [pores, pressure, height, beyond_pores, pore_mass]: [f64; 5]) -> Contents {
        Contents {
            mass: pore_mass + beyond_pores,
            mean_pressure: self.datum() + pressure / pores,
            mean_height: height / pores,
        }
    }

    /// Collective. Heights are measured along `up`.
    pub fn contents(&self, up: Point) -> Contents {
        let mut sums = sum(self.model().mesh.owned, self.terms_of_contents(up));
        self.model().comm.sum_each(&mut sums);
        let in_bores: f64 = self.equations.conditions.wells.list.iter().map(|well| well.storage.stored.gained).sum();
        let in_rock = self.contents_from(sums);
        Contents { mass: in_rock.mass + in_bores, ..in_rock }
    }

    /// Collective. The same for each of the case's zones.
    pub fn contents_of_zones(&self, up: Point) -> Vec<Contents> {
        let (zones, terms) = (&self.ledger.zones, self.terms_of_contents(up));
        let mut sums = vec![[0.0; 5]; zones.sizes.len()];
        for (cell, zone) in (0..self.model().mesh.owned).map_while(|cell| Some((cell, zones.of(cell)?))) {
            sums[zone].iter_mut().zip(terms(cell)).for_each(|(sum, term)| *sum += term);
        }
        self.model().comm.sum_each(sums.as_flattened_mut());
        sums.into_iter().take(self.case.zones.len()).map(|sums| self.contents_from(sums)).collect()
    }

    pub fn is_transient(&self) -> bool {
        self.clock.is_some()
    }

    /// Whether the run has ended early, by `stop_when_steady`.
    pub fn has_become_steady(&self) -> bool {
        self.is_steady
    }

    /// The length of the last step, or 0.
    pub fn last_step(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.reading.last)
    }

    /// Whether the case's schedule asks for the present state.
    pub fn output_is_due(&self) -> bool {
        self.clock.as_ref().is_some_and(|clock| clock.output_is_due())
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// In the budget's order. With `[exact]`, the first may be one that the case leaves out.
    pub fn boundaries(&self) -> impl DoubleEndedIterator<Item = (&Boundary, &Extent)> + ExactSizeIterator {
        let boundaries = &self.equations.conditions.boundaries;
        boundaries.entries.iter().zip(&boundaries.extents)
    }

    /// Collective. Each source's present rate, in the budget's order.
    pub fn source_rates(&self) -> Vec<f64> {
        let mut rates = self.equations.conditions.sources.totals.clone();
        self.model().comm.sum_each(&mut rates);
        rates
    }

    /// Collective. In the same order, how many cells each source has at present, if it is a condition in cells.
    pub fn cells_with_conditions(&self) -> Vec<Option<u64>> {
        let conditions = &self.equations.conditions;
        let items = (conditions.boundaries.entries.len()..).take(conditions.sources.totals.len());
        items.map(|item| conditions.exchanges.count_cells(&self.model().comm, item)).collect()
    }

    /// For how long each source of the case has eased off in a drying cell, in seconds; in a steady run, 1 if it does.
    pub fn eased_sources(&self) -> &[f64] {
        &self.equations.conditions.exchanges.eased
    }

    pub fn wells(&self) -> impl Iterator<Item = WellReading<'_>> {
        let wells = &self.equations.conditions.wells;
        wells.list.iter().zip(&wells.missed).map(|(well, &missed)| WellReading {
            name: &well.given.name,
            pressure: self.datum() + well.pressure(&self.model().fluid),
            reference: well.bore.reference,
            legs: &well.bore.legs,
            sandface_rate: (well.given.storage > 0.0).then(|| well.sandface_rate(&self.model().fluid)),
            cells: well.bore.perforations.len(),
            is_wide: well.bore.added_resistance > 0.0,
            excess_skin: well.bore.excess_skin,
            missed,
        })
    }

    /// Collective. The mass rate across each named barrier.
    pub fn barrier_rates(&self) -> Vec<(&str, f64)> {
        let Model { comm, gauges, .. } = self.model();
        let named = gauges.iter().filter(|gauge| gauge.name.is_some());
        let mut rates: Vec<f64> = named.map(|gauge| self.equations.fluxes_through(&gauge.faces).iter().sum()).collect();
        comm.sum_each(&mut rates);
        gauges.iter().filter_map(|gauge| gauge.name.as_deref()).zip(rates).collect()
    }

    /// The names of the case's barriers, and then of a deck's faults.
    pub fn barrier_names(&self) -> Vec<String> {
        self.model().barrier_names()
    }

    /// The faces of those, and of the ones without a name, as far as this rank has them.
    pub fn barrier_outlines(&self) -> Vec<Outline> {
        self.model().barrier_outlines()
    }

    /// Those of the mesh.
    pub fn groups(&self) -> &[MeshGroup] {
        &self.model().rocks.legend.groups
    }

    pub fn probe_pressures(&self) -> impl Iterator<Item = f64> {
        self.probes.pressures.iter().map(|pressure| self.datum() + pressure)
    }

    pub fn misfits(&self) -> &Misfits<'a> {
        &self.misfits
    }

    pub fn misfits_mut(&mut self) -> &mut Misfits<'a> {
        &mut self.misfits
    }

    /// The largest so far, if the case has `[exact]`.
    pub fn errors(&self) -> Option<ErrorNorms> {
        self.exact.as_ref().map(|_| self.errors)
    }

    /// How many parts of the mesh have a pressure that is known only up to a constant.
    pub fn floating_parts(&self) -> usize {
        self.equations.floating.found.as_ref().map_or(0, |groups| groups.count())
    }

    /// How many cells of the whole mesh are general ones.
    pub fn general_cells(&self) -> u64 {
        self.model().method.kinds().general_cells
    }

    /// Collective. How many of those are too twisted to be exact for a linear pressure.
    pub fn inexact_cells(&self) -> u64 {
        self.model().comm.sum(self.model().method.inexact_cells() as u64)
    }

    /// Collective. The most cells that share a vertex block, and the name of one, if they are more than `many`.
    pub fn crowded_vertex(&self, many: usize) -> Option<(usize, String)> {
        let (Model { comm, mesh, .. }, mine) = (self.model(), self.model().method.largest_block());
        let most = Some(comm.max(mine.map_or(0, |(cells, _)| cells as i64)) as usize).filter(|&most| most > many)?;
        Some((most, mesh.name_first(comm, mesh.count(), |cell| mine == Some((most, cell)))?))
    }

    /// Why the results so far may be wrong. They are the same on all ranks.
    pub fn warnings(&self) -> Vec<String> {
        let kinds = self.model().method.kinds();
        let unstable = kinds.unstable.iter().map(|Suspects { count, first }| {
            format!(
                "the non-symmetric rule can be unstable in {count} of the cells, such as {first}: they are too thin and \
                 skewed for their tensor. Use solver.quadrature = \"auto\", which is stable on any cell"
            )
        });
        let inconsistent = kinds.inconsistent.iter().map(|Suspects { count, first }| {
            format!(
                "the symmetric rule is inconsistent in {count} of the cells, such as {first}: they are far from \
                 parallelograms or parallelepipeds, so even a uniform flow is wrong in them. Use solver.quadrature = \"auto\""
            )
        });
        let of_case = self.equations.conditions.boundaries.warnings.iter().cloned().chain(self.dip.clone());
        let of_run =
            self.newton.doubt.clone().into_iter().chain(self.bounds.warning(self.case)).chain(self.floors.warning());
        of_case.chain(unstable).chain(inconsistent).chain(of_run).collect()
    }

    pub fn effort(&self) -> Effort {
        self.newton.effort
    }

    pub fn retries(&self) -> Retries {
        self.retries
    }

    /// Ends the solving, which frees memory for the last output. Returns the linear solver, if there was a solve.
    pub fn release_solver(&mut self) -> Option<Solver> {
        self.newton.release()
    }
}
