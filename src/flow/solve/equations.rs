//! The discrete mass balance of each cell, in kg/s:
//!
//! ```text
//! r = (stored(ψ) − base) / span + outflow(ψ) − sources − wells(ψ)
//! ```
//!
//! `base` and `span` come from the time scheme. A steady state has no such term.

use std::rc::Rc;

use rayon::prelude::*;

use super::floating::{Floating, Supplies, Survey};
use crate::error::Result;
use crate::flow::model::boundaries::Boundaries;
use crate::flow::model::fluid::Fluid;
use crate::flow::model::sources::Sources;
use crate::flow::model::storage::Storage;
use crate::flow::wells::controls::{Mode, Switching, Wells};
use crate::kernels::simd;
use crate::kernels::sums::{CHUNK, add_up};
use crate::mesh::{Mesh, Point};
use crate::mfmfe::{Condition, Method, Outflow, State, SubFace};
use crate::parallel::{Comm, Halo};

/// The error of a term that has been through a few operations.
pub const ROUND_OFF: f64 = 4.0 * f64::EPSILON;

/// The time scheme's part of a step.
#[derive(Clone, Copy)]
pub struct Accumulation<'a> {
    pub base: &'a [f64],
    pub span: f64,
}

/// The size of a residual, over all ranks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residual {
    pub norm: f64,
    /// The 2-norm of what is above each cell's round-off.
    pub excess: f64,
    /// The 2-norm of that round-off.
    pub round_off: f64,
    /// The 2-norm of the terms before they cancel.
    pub terms: f64,
    pub sum: f64,
    pub sum_round_off: f64,
    /// Half of all that enters or leaves the flow, from outside or from storage.
    pub moved: f64,
}

/// Cells whose terms stay in the first cache, and sums that are kept side by side for SIMD.
const BLOCK: usize = 256;
const LANES: usize = 8;

/// What a block of cells has besides its sources and its fluxes.
struct Terms {
    stored: [f64; BLOCK],
    supply: [f64; BLOCK],
    /// The magnitudes of the wells' rates.
    wells: [f64; BLOCK],
}

impl Terms {
    /// Writes `−r`, and adds to the sums of a [`Residual`].
    #[inline(always)]
    fn balance(
        &self,
        given: [&[f64]; 4],
        stiffness: &[f32],
        [per_span, flux_round_off]: [f64; 2],
        into: &mut [f64],
        sums: &mut [[f64; LANES]; 7],
    ) {
        let count = into.len().min(BLOCK);
        let (base, sources, net, gross) =
            (&given[0][..count], &given[1][..count], &given[2][..count], &given[3][..count]);
        let (stiffness, mut parts) = (&stiffness[..count], [[0.0; BLOCK]; 7]);
        for i in 0..count {
            let gain = (self.stored[i] - base[i]) * per_span;
            let exchanged = gain.abs() + sources[i].abs() + self.wells[i];
            let (deficit, size) = (sources[i] + self.supply[i] - gain - net[i], exchanged + gross[i]);
            let round_off = ROUND_OFF * (size + (self.stored[i].abs() + base[i].abs()) * per_span);
            let floor = round_off + flux_round_off * f64::from(stiffness[i]);
            let above = if deficit.abs() > floor { deficit.abs() - floor } else { 0.0 };
            into[i] = deficit;
            (parts[0][i], parts[1][i], parts[2][i]) = (deficit * deficit, above * above, size * size);
            (parts[3][i], parts[4][i], parts[5][i], parts[6][i]) = (deficit, round_off, exchanged, floor * floor);
        }
        for (sum, part) in sums.iter_mut().zip(&parts) {
            for terms in part.as_chunks::<LANES>().0 {
                for lane in 0..LANES {
                    sum[lane] += terms[lane];
                }
            }
        }
    }
}

/// The state of the owned and ghost cells.
pub struct Cells {
    pseudo: Vec<f64>,
    pressure: Vec<f64>,
    density: Vec<f64>,
    /// The largest `|ψ|` of all ranks.
    largest: f64,
    /// `|ψ|` counts as no less than this in round-off. Or else a state that comes to rest at the datum never converges.
    least: f64,
    outflow: Outflow,
    outflow_is_current: bool,
}

impl Cells {
    /// All at the datum.
    pub fn new(mesh: &Mesh, method: &Method, fluid: &Fluid) -> Self {
        let (pseudo, pressure, density) =
            (vec![0.0; mesh.count()], vec![0.0; mesh.count()], vec![fluid.density; mesh.count()]);
        Self {
            pseudo,
            pressure,
            density,
            largest: 0.0,
            least: 0.0,
            outflow: method.new_outflow(),
            outflow_is_current: false,
        }
    }
}

pub struct Equations<'a> {
    pub comm: Comm,
    pub mesh: &'a Mesh,
    pub halo: Rc<Halo>,
    pub thickness: f64,
    pub fluid: Fluid,
    pub method: Method,
    pub storage: Storage,
    pub boundaries: Boundaries<'a>,
    pub sources: Sources,
    pub wells: Wells<'a>,
    pub floating: Floating,
    pub cells: Cells,
}

impl Equations<'_> {
    /// Of the owned cells.
    pub fn pseudo(&self) -> &[f64] {
        &self.cells.pseudo[..self.mesh.owned]
    }

    pub fn state(&self) -> State<'_> {
        let Cells { pressure, density, .. } = &self.cells;
        State {
            pressure,
            density,
            compressibility: self.fluid.compressibility,
            conditions: &self.boundaries.conditions,
        }
    }

    /// Collective. Sets `ψ` of each owned cell to `new(cell, ψ, the storage)`.
    pub fn change(&mut self, new: impl Fn(usize, f64, &Storage) -> f64 + Sync) {
        let (Cells { pseudo, pressure, density, .. }, fluid, storage, owned) =
            (&mut self.cells, self.fluid, &self.storage, self.mesh.owned);
        let runs = (
            pseudo[..owned].par_chunks_mut(CHUNK),
            pressure[..owned].par_chunks_mut(CHUNK),
            density[..owned].par_chunks_mut(CHUNK),
        );
        let largest = runs.into_par_iter().enumerate().map(|(chunk, (pseudo, pressure, density))| {
            pseudo.iter_mut().enumerate().for_each(|(at, pseudo)| *pseudo = new(chunk * CHUNK + at, *pseudo, storage));
            fluid.fill(pseudo, pressure, density)
        });
        let largest = self.comm.max(largest.reduce(|| 0.0, f64::max));
        self.halo.update(pseudo);
        fluid.fill(&pseudo[owned..], &mut pressure[owned..], &mut density[owned..]);
        (self.cells.largest, self.cells.outflow_is_current) = (largest, false);
    }

    /// The largest `|ψ|` of all ranks.
    pub fn largest_pseudo(&self) -> f64 {
        self.cells.largest
    }

    /// How far the density is from that at the datum, at most, as a share of it.
    pub fn compression(&self) -> f64 {
        self.fluid.compressibility * self.cells.largest
    }

    /// Collective. Takes the boundaries, sources and well controls of the step that ends at `t`.
    pub fn set_time(&mut self, t: f64) -> Result<()> {
        self.cells.least = self.cells.least.max(1e-4 * self.cells.largest);
        self.set_boundary_time(t)?;
        self.sources.set_time(&self.comm, self.mesh, t)?;
        self.wells.set_time(&self.fluid, t)
    }

    /// Collective. The same for the boundaries alone, which with the pressures give the velocity.
    pub fn set_boundary_time(&mut self, t: f64) -> Result<()> {
        if self.boundaries.vary_in_time() {
            self.boundaries.set_time(&self.comm, self.mesh, self.method.open(), &self.fluid, t)?;
            self.cells.outflow_is_current = false;
        }
        Ok(())
    }

    /// Collective. See [`Wells::solve`].
    pub fn solve_wells(&mut self, switching: Switching) -> bool {
        self.wells.solve(&self.comm, &self.fluid, &self.cells.pseudo, switching)
    }

    /// Collective. Solves the wells' equations, and finds what no pressure holds. Tells whether the wells' modes stand.
    pub fn settle(&mut self, steady: bool, switching: Switching) -> Result<bool> {
        let mut settled = self.solve_wells(switching);
        loop {
            let (sub_faces, conditions) = (self.owned_sub_faces(), &self.boundaries.conditions);
            let supplies =
                Supplies { sub_faces, conditions, sources: &self.sources, wells: &self.wells, storage: &self.storage };
            match self.floating.survey(&self.comm, self.mesh, steady, &supplies)? {
                Survey::Engages(wells) => {
                    wells.into_iter().for_each(|well| self.wells.list[well].set_mode(&self.fluid, Mode::Pressure))
                }
                Survey::Solvable(found) => {
                    self.floating.found = found;
                    return Ok(settled);
                }
            }
            settled = false;
        }
    }

    pub fn owned_sub_faces(&self) -> &[SubFace] {
        &self.method.open().sub_faces()[..self.cells.outflow.boundary.len()]
    }

    /// The outward flux of each of [`Self::owned_sub_faces`], at the last residual.
    pub fn boundary_outflows(&self) -> &[f64] {
        &self.cells.outflow.boundary
    }

    /// Collective. Writes `−r`. `stiffness` is each cell's sum of the magnitudes in its row of the flux Jacobian, and
    /// `anchors` are the sums of those rows that have one. Call [`Self::settle`] first. `is_first` marks the
    /// state from which a solve starts.
    pub fn residual(
        &mut self,
        step: Option<Accumulation>,
        stiffness: &[f32],
        anchors: &[(usize, f64)],
        is_first: bool,
        into: &mut [f64],
    ) -> Residual {
        let is_still = !self.cells.outflow_is_current && self.is_still();
        let Cells { pseudo, pressure, density, largest, least, outflow, outflow_is_current } = &mut self.cells;
        let is_stale = !std::mem::replace(outflow_is_current, true);
        if is_still {
            [&mut outflow.net, &mut outflow.gross, &mut outflow.boundary]
                .into_iter()
                .for_each(|fluxes| fluxes.fill(0.0));
        } else if is_stale {
            let (compressibility, conditions) = (self.fluid.compressibility, &self.boundaries.conditions[..]);
            self.method.outflow(State { pressure, density, compressibility, conditions }, outflow);
        }
        let well_terms = self.wells.find_inflows(self.comm.rank(), &self.fluid, pseudo);
        let (storage, sources, inflows, floating) =
            (&self.storage, &self.sources.rates, &self.wells.inflows, &self.floating.found);
        let (base, per_span) = step.map_or((&[][..], 0.0), |step| (step.base, 1.0 / step.span));
        // Skewed blocks have more round-off. To chase it from a state at rest would seed any unstable mode.
        let skew = if is_first && !self.method.is_symmetric() { 64.0 } else { 1.0 };
        let flux_round_off = skew * ROUND_OFF * largest.max(*least);
        let tasks = into[..self.mesh.owned].par_chunks_mut(CHUNK).enumerate().map(|(chunk, into)| {
            let mut sums = [[0.0; LANES]; 7];
            for (first, into) in (chunk * CHUNK..).step_by(BLOCK).zip(into.chunks_mut(BLOCK)) {
                let (cells, count) = (first..first + into.len(), into.len());
                let mut terms = Terms { stored: [0.0; BLOCK], supply: [0.0; BLOCK], wells: [0.0; BLOCK] };
                if step.is_some() {
                    storage.fill(first, &pseudo[cells.clone()], &mut terms.stored[..count]);
                }
                let wells = inflows[inflows.partition_point(|(cell, _)| *cell < first)..].iter();
                for (cell, inflow) in wells.take_while(|(cell, _)| *cell < cells.end) {
                    terms.supply[cell - first] += inflow;
                    terms.wells[cell - first] += inflow.abs();
                }
                for (cell, found) in floating.iter().flat_map(|found| cells.clone().map(move |cell| (cell, found))) {
                    terms.supply[cell - first] += found.correction(cell) * storage.pore_mass[cell];
                }
                let base = base.get(cells.clone()).unwrap_or(&[0.0; BLOCK]);
                let given = [base, &sources[first..], &outflow.net[first..], &outflow.gross[first..]];
                simd::dispatch(
                    #[inline(always)]
                    || terms.balance(given, &stiffness[first..], [per_span, flux_round_off], into, &mut sums),
                );
            }
            sums.map(|lanes| lanes.iter().sum())
        });
        let mut sums = add_up(tasks);
        let anchor_terms = anchors.iter().map(|&(cell, sum)| sum.abs() * pseudo[cell].abs().max(*least));
        sums[4] += ROUND_OFF * (well_terms + anchor_terms.sum::<f64>());
        sums[5] += outflow.boundary.iter().map(|flux| flux.abs()).sum::<f64>();
        self.comm.sum_each(&mut sums);
        let [norm, excess, terms, sum, sum_round_off, moved, noise] = sums;
        Residual {
            norm: norm.sqrt(),
            excess: excess.sqrt(),
            round_off: noise.sqrt(),
            terms: terms.sqrt(),
            sum,
            sum_round_off,
            moved: moved / 2.0,
        }
    }

    /// Whether every flux of this rank is zero, as in the uniform state from which most runs start.
    fn is_still(&self) -> bool {
        let is_idle = |condition: &Condition| {
            matches!(condition, Condition::Outflow(0.0) | Condition::Pressure { outside: 0.0, .. })
        };
        self.cells.largest == 0.0 && self.fluid.gravity == [0.0; 3] && self.boundaries.conditions.iter().all(is_idle)
    }

    /// The mean Darcy velocity of each owned cell.
    pub fn velocities(&self) -> Vec<Point> {
        if self.is_still() {
            return vec![[0.0; 3]; self.mesh.owned];
        }
        let (state, thickness) = (self.state(), self.thickness);
        self.method.flux_densities(self.mesh, state, |cell| 1.0 / (thickness * state.density[cell]))
    }
}
