//! The mass in each cell, `V φ ρ`, as its mass at the datum and the change from there.

use super::aquifer::saturation::Yield;
use super::fluid::{Fluid, SERIES_RANGE};
use super::rock::{Rocks, at_centre};
use crate::error::Result;
use crate::kernels::simd;
use crate::kernels::sums::{sum, tabulate};
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// What stores fluid, besides its own compression.
enum Pores {
    Rigid,
    /// Porosity grows as `exp(c_r p)`, with these `c_r`.
    Exponential(Vec<f64>),
    /// Groundwater terms: these masses a pascal.
    Linear(Vec<f64>),
    /// The same, but some cells drain.
    Draining(Vec<f64>, Vec<Option<Yield>>),
}

/// `exp(x) − 1`, by its series where that is exact.
#[inline(always)]
fn exp_m1(x: f64) -> f64 {
    if x.abs() > SERIES_RANGE { x.exp_m1() } else { series(x) }
}

#[inline(always)]
fn series(x: f64) -> f64 {
    let (pair, square) = (|first: f64, next: f64| 1.0 / first + x * (1.0 / next), x * x);
    x + square * ((pair(2.0, 6.0) + square * pair(24.0, 120.0)) + square * square * pair(720.0, 5040.0))
}

#[inline(always)]
fn exp(x: f64) -> f64 {
    if x.abs() > SERIES_RANGE { x.exp() } else { 1.0 + exp_m1(x) }
}

pub struct Storage {
    fluid: Fluid,
    /// `V φ ρ₀` of each owned cell, with `φ` at the datum.
    pub pore_mass: Vec<f64>,
    pores: Pores,
    /// Of all ranks' cells.
    pub volume: f64,
    pub pore_volume: f64,
}

impl Storage {
    /// Collective.
    pub fn new(
        comm: &Comm,
        mesh: &Mesh,
        rocks: &Rocks,
        porosity: &[f64],
        fluid: Fluid,
        thickness: f64,
    ) -> Result<Self> {
        let mut pore_mass = tabulate(mesh.owned, |cell| mesh.volume(cell) * thickness);
        let [volume, pore_volume] =
            sum(mesh.owned, |cell| [pore_mass[cell], pore_mass[cell] * porosity[cell]]).map(|mine| comm.sum(mine));
        let pores = if rocks.all().any(|rock| rock.storage.is_some()) {
            let field = |cell| rocks.of(mesh, cell).storage.as_ref();
            let storage =
                |cell| field(cell).map_or(0.0, |field| at_centre(field, mesh, cell) * rocks.storing_share(mesh, cell));
            let capacity = tabulate(mesh.owned, |cell| pore_mass[cell] * fluid.density * storage(cell));
            let message = |cell| {
                let origin = field(cell).map(|field| field.origin.to_string()).unwrap_or_default();
                format!("{origin}: the specific storage of {} is negative or not finite", mesh.describe_cell(cell))
            };
            mesh.refuse_first(comm, mesh.owned, |cell| !(0.0..f64::INFINITY).contains(&capacity[cell]), message)?;
            Pores::Linear(capacity)
        } else if rocks.all().any(|rock| rock.compressibility > 0.0) {
            Pores::Exponential(tabulate(mesh.owned, |cell| rocks.of(mesh, cell).compressibility))
        } else {
            Pores::Rigid
        };
        let growth = |cell: usize| match pores {
            Pores::Exponential(_) => {
                let rock = rocks.of(mesh, cell);
                (rock.compressibility * (fluid.datum - rock.reference_pressure)).exp()
            }
            _ => 1.0,
        };
        crate::kernels::sums::update(&mut pore_mass, |cell, mass| {
            *mass *= porosity[cell] * growth(cell) * fluid.density
        });
        if matches!(pores, Pores::Exponential(_)) {
            let message = |cell| {
                format!(
                    "{}: rock compressibility takes the porosity of {} out of all range at {} Pa. Check the units of \
                     its `compressibility` and `reference_pressure`",
                    rocks.of(mesh, cell).porosity.origin,
                    mesh.describe_cell(cell),
                    fluid.datum
                )
            };
            mesh.refuse_first(comm, mesh.owned, |cell| !(1e-20..1e20).contains(&growth(cell)), message)?;
        }
        Ok(Self { fluid, pore_mass, pores, volume, pore_volume })
    }

    /// Lets some cells drain.
    pub fn add_yields(&mut self, yields: Vec<Option<Yield>>) {
        if let Pores::Linear(capacity) = &mut self.pores {
            self.pores = Pores::Draining(std::mem::take(capacity), yields);
        }
    }

    /// How a cell drains, if it does.
    #[inline]
    pub fn yield_of(&self, cell: usize) -> Option<&Yield> {
        if let Pores::Draining(_, yields) = &self.pores { yields[cell].as_ref() } else { None }
    }

    /// At least the [`Self::capacity`] at the datum, and for a cell that drains at least that at any head.
    pub fn greatest_capacity(&self, cell: usize) -> f64 {
        match &self.pores {
            Pores::Draining(elastic, yields) => {
                elastic[cell] + yields[cell].map_or(0.0, |own| own.mass / own.span.height)
            }
            _ => self.capacity(cell, 0.0),
        }
    }

    /// A cell's mass less that at the datum, or if it drains less that when it is dry.
    #[inline(always)]
    pub fn stored(&self, cell: usize, pseudo: f64) -> f64 {
        let compressed = self.fluid.compressibility * pseudo;
        match &self.pores {
            Pores::Rigid => self.pore_mass[cell] * compressed,
            Pores::Linear(capacity) => self.pore_mass[cell] * compressed + capacity[cell] * pseudo,
            Pores::Draining(elastic, yields) => {
                yields[cell].as_ref().map_or(elastic[cell] * pseudo, |own| own.stored(elastic[cell], pseudo))
            }
            Pores::Exponential(rock) => {
                let opened = exp_m1(rock[cell] * self.fluid.pressure(pseudo));
                self.pore_mass[cell] * (compressed + (1.0 + compressed) * opened)
            }
        }
    }

    /// The same, for the cells from `first` on.
    pub fn fill(&self, first: usize, pseudo: &[f64], stored: &mut [f64]) {
        if let Pores::Rigid = self.pores {
            let (compressibility, cells) = (self.fluid.compressibility, pseudo.iter().zip(&self.pore_mass[first..]));
            cells.zip(stored).for_each(|((pseudo, mass), stored)| *stored = mass * (compressibility * pseudo));
        } else if !self.fill_by_series(first, pseudo, stored) {
            (first..).zip(pseudo).zip(stored).for_each(|((cell, &pseudo), stored)| *stored = self.stored(cell, pseudo));
        }
    }

    /// The same without a branch, for compressible rock. Tells whether the series served every cell.
    fn fill_by_series(&self, first: usize, pseudo: &[f64], stored: &mut [f64]) -> bool {
        let Pores::Exponential(rock) = &self.pores else { return false };
        simd::dispatch(
            #[inline(always)]
            || {
                let (fluid, cells, mut is_far) =
                    (self.fluid, self.pore_mass[first..].iter().zip(&rock[first..]), false);
                for ((stored, &pseudo), (mass, rock)) in stored.iter_mut().zip(pseudo).zip(cells) {
                    let (compressed, opening) = (fluid.compressibility * pseudo, rock * fluid.series(pseudo));
                    *stored = mass * (compressed + (1.0 + compressed) * series(opening));
                    is_far |= (compressed.abs() > SERIES_RANGE) | (opening.abs() > SERIES_RANGE);
                }
                !is_far
            },
        )
    }

    /// The derivative of [`Self::stored`].
    #[inline(always)]
    pub fn capacity(&self, cell: usize, pseudo: f64) -> f64 {
        match &self.pores {
            Pores::Rigid => self.pore_mass[cell] * self.fluid.compressibility,
            Pores::Linear(capacity) => self.pore_mass[cell] * self.fluid.compressibility + capacity[cell],
            Pores::Draining(elastic, yields) => {
                yields[cell].as_ref().map_or(elastic[cell], |own| own.capacity(elastic[cell], pseudo))
            }
            Pores::Exponential(rock) => self.pore_weight(cell, pseudo) * (self.fluid.compressibility + rock[cell]),
        }
    }

    /// The rock's compressibility in a cell.
    #[inline]
    pub fn softness(&self, cell: usize) -> f64 {
        if let Pores::Exponential(rock) = &self.pores { rock.get(cell).copied().unwrap_or(0.0) } else { 0.0 }
    }

    /// A cell's pore volume, times `ρ₀`.
    #[inline(always)]
    pub fn pore_weight(&self, cell: usize, pseudo: f64) -> f64 {
        match &self.pores {
            Pores::Exponential(rock) => self.pore_mass[cell] * exp(rock[cell] * self.fluid.pressure(pseudo)),
            _ => self.pore_mass[cell],
        }
    }

    /// A cell's mass less its pore mass. In groundwater terms, porosity is that at a head of zero.
    #[inline(always)]
    pub fn mass_beyond_pores(&self, cell: usize, pseudo: f64) -> f64 {
        let at_datum = match (&self.pores, self.yield_of(cell)) {
            (_, Some(own)) => -own.mass,
            (Pores::Linear(capacity) | Pores::Draining(capacity, _), None) => capacity[cell] * self.fluid.datum,
            _ => 0.0,
        };
        at_datum + self.stored(cell, pseudo)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_of_the_exponential_is_exact_to_round_off() {
        for x in (-400..=400).filter(|&step| step != 0).map(|step| f64::from(step) * 1e-4) {
            assert!((exp_m1(x) / x.exp_m1() - 1.0).abs() < 1e-15 && (exp(x) / x.exp() - 1.0).abs() < 1e-15, "{x}");
        }
    }
}
