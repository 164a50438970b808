//! How large a residual is: beside the terms that it is made of, and beside their round-off.

use super::balance::Balance;
use crate::flow::model::exchanges::Exchange;
use crate::kernels::f64x8::F64x8;
use crate::kernels::sums::range;
use crate::parallel::Comm;

/// The relative error of a term that has been through a few operations.
pub const ROUND_OFF: f64 = 4.0 * f64::EPSILON;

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

/// How large the terms of eight cells are before they cancel.
pub struct Magnitudes {
    /// The sums of the magnitudes of the wells' rates, and of the fluxes.
    pub wells: F64x8,
    pub fluxes: F64x8,
    /// What the rounding of the pressures alone does to the fluxes.
    pub flux_round_off: F64x8,
}

/// The sums over cells from which a [`Residual`] follows. `T` is a number, or eight of them side by side.
#[derive(Clone, Copy, Default)]
pub struct Sums<T> {
    deficit_squared: T,
    excess_squared: T,
    round_off_squared: T,
    terms_squared: T,
    deficit: T,
    pub sum_round_off: T,
    pub exchanged: T,
}

impl Sums<F64x8> {
    #[inline(always)]
    pub fn add(&mut self, balance: &Balance, magnitudes: &Magnitudes) {
        let deficit = balance.deficit();
        let exchanged = balance.gain().abs() + balance.sources.abs() + magnitudes.wells;
        let terms = exchanged + magnitudes.fluxes;
        let masses = (balance.stored.abs() + balance.base.abs()) * balance.per_span;
        // An error in a flux cancels between its two cells, so it does not count in the sum's round-off.
        let sum_round_off = F64x8::splat(ROUND_OFF) * (terms + masses);
        let round_off = sum_round_off + magnitudes.flux_round_off;
        let above = deficit.abs() - round_off;
        let excess = F64x8::from_fn(
            #[inline(always)]
            |lane| if above.0[lane] > 0.0 { above.0[lane] } else { 0.0 },
        );
        self.deficit_squared += deficit * deficit;
        self.excess_squared += excess * excess;
        self.round_off_squared += round_off * round_off;
        self.terms_squared += terms * terms;
        self.deficit += deficit;
        self.sum_round_off += sum_round_off;
        self.exchanged += exchanged;
    }

    pub fn total(self) -> Sums<f64> {
        Sums::from_array(self.into_array().map(F64x8::total))
    }
}

impl<T> Sums<T> {
    /// For reductions, which add arrays.
    pub fn into_array(self) -> [T; 7] {
        let Self {
            deficit_squared,
            excess_squared,
            round_off_squared,
            terms_squared,
            deficit,
            sum_round_off,
            exchanged,
        } = self;
        [deficit_squared, excess_squared, round_off_squared, terms_squared, deficit, sum_round_off, exchanged]
    }

    pub fn from_array(sums: [T; 7]) -> Self {
        let [deficit_squared, excess_squared, round_off_squared, terms_squared, deficit, sum_round_off, exchanged] =
            sums;
        Self { deficit_squared, excess_squared, round_off_squared, terms_squared, deficit, sum_round_off, exchanged }
    }
}

impl Sums<f64> {
    /// Collective.
    pub fn over_ranks(self, comm: &Comm) -> Residual {
        let mut sums = self.into_array();
        comm.sum_each(&mut sums);
        let sums = Self::from_array(sums);
        Residual {
            norm: sums.deficit_squared.sqrt(),
            excess: sums.excess_squared.sqrt(),
            round_off: sums.round_off_squared.sqrt(),
            terms: sums.terms_squared.sqrt(),
            sum: sums.deficit,
            sum_round_off: sums.sum_round_off,
            moved: sums.exchanged / 2.0,
        }
    }
}

/// How much the rows of the flux Jacobian magnify a rounded pressure.
#[derive(Default)]
pub struct Stiffness {
    /// For each of this rank's unknowns, the sum of the magnitudes in its row.
    pub rows: Vec<f32>,
    /// The rows that a given pressure holds, and so have a sum.
    pub anchors: Vec<Anchor>,
}

impl Stiffness {
    /// The slope that the Jacobian gives a condition in a cell whose rate has stopped changing, to stay regular.
    pub fn least_slope(&self, exchange: &Exchange) -> f64 {
        const SHARE: f64 = 1e-9;
        let (size, steepest) = (f64::from(self.rows[exchange.cell as usize]), exchange.law.steepest());
        SHARE * if size > 0.0 { steepest.min(size) } else { steepest }
    }

    /// Collective. The stiffest of the first `cells` rows over the softest.
    pub fn contrast(&self, comm: &Comm, cells: usize) -> f64 {
        let sizes = self.rows[..cells].iter().filter(|&&size| size > 0.0).map(|&size| size.into());
        range(comm, sizes).map_or(1.0, |[softest, stiffest]| stiffest / softest)
    }
}

#[derive(Clone, Copy)]
pub struct Anchor {
    pub row: usize,
    pub sum: f64,
}
