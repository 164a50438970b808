//! What the Krylov methods ask of a preconditioner, and the simplest one.

use super::matrix::operator::Operator;
use crate::error::Result;
use crate::kernels::lanes::{Real, Vector};
use crate::kernels::sweeps::update;

/// How slow a solve has been.
#[derive(Clone, Copy, PartialEq)]
pub enum Slowness {
    /// A few iterations have gained little.
    Lagging,
    /// A whole cycle of GMRES was not enough.
    Grinding,
}

/// An approximate inverse of an [`Operator`].
pub trait Precondition<T: Real> {
    /// Collective. `z` becomes roughly `A^-1 r`. Both come from [`Operator::vector`].
    fn apply(&mut self, operator: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>);

    /// Collective. Follows a change of the operator's row sums, cheaply.
    fn follow(&mut self, operator: &Operator<T>) -> Result<()>;

    /// Takes its guide's row sums less the operator's, if it has a guide.
    fn set_extra_sums(&mut self, _: Vec<f64>) {}

    /// Does more work in each application from now on, if it can.
    fn strengthen(&mut self, _: Slowness) {}

    fn describe(&self) -> String;
}

/// The inverse of the diagonal.
pub struct Jacobi<T>(Vector<T>);

impl<T: Real> Jacobi<T> {
    pub fn new(operator: &Operator<T>) -> Self {
        let mut weights = Vector::zeros(operator.rows(), 0);
        for (weight, diagonal) in weights.flat_mut().iter_mut().zip(operator.diagonal()) {
            *weight = T::of(if diagonal == 0.0 { 0.0 } else { 1.0 / diagonal.abs() });
        }
        Self(weights)
    }
}

impl<T: Real> Precondition<T> for Jacobi<T> {
    fn apply(&mut self, _: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>) {
        let (weights, r) = (&*self.0, &**r);
        update(
            z,
            #[inline(always)]
            |slice, _| weights[slice] * r[slice],
        );
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        *self = Self::new(operator);
        Ok(())
    }

    fn describe(&self) -> String {
        "Jacobi".into()
    }
}
pub mod factors;
pub mod guided;
#[cfg(feature = "hypre")]
pub mod hypre;
mod local_factors;
