//! Gathers the terms of each cell's [`Balance`], a block of cells at a time.

use rayon::prelude::*;

use super::balance::Balance;
use super::floating::FloatingGroups;
use super::residual::{Magnitudes, Sums};
use crate::flow::model::exchanges::Exchange;
use crate::flow::model::storage::Storage;
use crate::flow::wells::controls::Inflow;
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::kernels::simd;
use crate::kernels::sums::{CHUNK, add_up};
use crate::mfmfe::Outflow;

/// So many cells' terms stay in the first cache.
const BLOCK: usize = 256;

/// The time scheme's part of a step.
#[derive(Clone, Copy)]
pub struct Accumulation<'a> {
    pub base: &'a [f64],
    pub span: f64,
}

/// Where the terms of this rank's rows come from. The rows past the cells have only an outflow.
pub struct Terms<'a> {
    pub pseudo: &'a [f64],
    /// `None` in a steady state.
    pub step: Option<Accumulation<'a>>,
    pub storage: &'a Storage,
    pub sources: &'a [f64],
    /// These two are sorted by cell.
    pub inflows: &'a [Inflow],
    pub exchanges: &'a [Exchange],
    pub floating: Option<&'a FloatingGroups>,
    pub outflow: &'a Outflow,
    /// A row's stiffness, times the `rounding` of the pressures, is the round-off of its fluxes.
    pub stiffness: &'a [f32],
    pub rounding: f64,
}

/// The terms of a block that no array holds.
struct Block {
    first: usize,
    stored: [f64; BLOCK],
    wells: [f64; BLOCK],
    well_magnitudes: [f64; BLOCK],
    flux_round_off: [f64; BLOCK],
}

impl Terms<'_> {
    /// Writes each row's deficit, and returns this rank's sums.
    pub fn balance(&self, deficits: &mut [f64]) -> Sums<f64> {
        let tasks = deficits[..self.pseudo.len()].par_chunks_mut(CHUNK).enumerate().map(|(chunk, deficits)| {
            let mut sums = Sums::default();
            for (first, deficits) in (chunk * CHUNK..).step_by(BLOCK).zip(deficits.chunks_mut(BLOCK)) {
                simd::dispatch(
                    #[inline(always)]
                    || self.balance_block(&self.block(first), deficits, &mut sums),
                );
            }
            sums.total().into_array()
        });
        Sums::from_array(add_up(tasks))
    }

    #[inline(always)]
    fn block(&self, first: usize) -> Block {
        let (zeros, cells) = ([0.0; BLOCK], first..(first + BLOCK).min(self.sources.len()));
        let mut block = Block { first, stored: zeros, wells: zeros, well_magnitudes: zeros, flux_round_off: zeros };
        if self.step.is_some() && !cells.is_empty() {
            self.storage.fill(first, &self.pseudo[cells.clone()], &mut block.stored);
        }
        let inflows = self.inflows[self.inflows.partition_point(|inflow| inflow.cell < first)..].iter();
        for inflow in inflows.take_while(|inflow| inflow.cell < cells.end) {
            block.wells[inflow.cell - first] += inflow.rate;
            block.well_magnitudes[inflow.cell - first] += inflow.rate.abs();
        }
        let exchanges = self.exchanges[self.exchanges.partition_point(|one| (one.cell as usize) < first)..].iter();
        for exchange in exchanges.take_while(|one| (one.cell as usize) < cells.end) {
            let at = exchange.cell as usize - first;
            block.wells[at] += exchange.rate;
            block.well_magnitudes[at] += exchange.rate.abs();
            block.flux_round_off[at] += self.rounding * exchange.slope.abs();
        }
        if let Some(floating) = self.floating {
            cells
                .for_each(|cell| block.wells[cell - first] += floating.correction(cell) * self.storage.pore_mass[cell]);
        }
        for (round_off, &stiffness) in block.flux_round_off.iter_mut().zip(&self.stiffness[first..]) {
            *round_off += self.rounding * f64::from(stiffness);
        }
        block
    }

    #[inline(always)]
    fn balance_block(&self, block: &Block, deficits: &mut [f64], sums: &mut Sums<F64x8>) {
        let (base, per_span) = self.step.map_or((&[][..], 0.0), |step| (step.base, 1.0 / step.span));
        for (at, deficits) in (0..).step_by(WIDTH).zip(deficits.chunks_mut(WIDTH)) {
            let balance = Balance {
                sources: F64x8::load(self.sources, block.first + at),
                wells: F64x8::load(&block.wells, at),
                stored: F64x8::load(&block.stored, at),
                base: F64x8::load(base, block.first + at),
                per_span: F64x8::splat(per_span),
                outflow: F64x8::load(&self.outflow.net, block.first + at),
            };
            let magnitudes = Magnitudes {
                wells: F64x8::load(&block.well_magnitudes, at),
                fluxes: F64x8::load(&self.outflow.gross, block.first + at),
                flux_round_off: F64x8::load(&block.flux_round_off, at),
            };
            sums.add(&balance, &magnitudes);
            balance.deficit().store(deficits);
        }
    }
}
