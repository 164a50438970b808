//! Generalised conjugate residuals, a flexible form of GMRES, for a matrix
//! that is known only by its products, around a preconditioner that is itself
//! a solve. It takes a few dear iterations, and Newton's next iteration is its restart.

use crate::kernels::sums::{sum, tabulate, update};
use crate::parallel::Comm;

pub trait System {
    /// Collective. Roughly `A⁻¹ r`.
    fn precondition(&mut self, r: &[f64]) -> Vec<f64>;

    /// Collective. `A x`.
    fn multiply(&mut self, x: &[f64]) -> Vec<f64>;
}

/// Collective. An `x` with `|b − A x|` below the `goal`, or the best after `most` iterations, and that norm.
///
/// The products are made orthonormal, and each one's part of the residual is taken at once.
pub fn solve(comm: &Comm, system: &mut impl System, b: &[f64], goal: f64, most: usize) -> (Vec<f64>, f64) {
    let dot = |a: &[f64], b: &[f64]| comm.sum(sum(a.len(), |row| [a[row] * b[row]])[0]);
    let add = |to: &mut [f64], factor: f64, what: &[f64]| update(to, |row, to| *to += factor * what[row]);
    let (mut x, mut r, mut norm) = (vec![0.0; b.len()], b.to_vec(), dot(b, b).sqrt());
    let mut earlier: Vec<[Vec<f64>; 2]> = Vec::new();
    while norm > goal && earlier.len() < most {
        let mut direction = system.precondition(&r);
        let mut product = system.multiply(&direction);
        for [old_direction, old_product] in &earlier {
            let overlap = dot(old_product, &product);
            add(&mut direction, -overlap, old_direction);
            add(&mut product, -overlap, old_product);
        }
        let size = dot(&product, &product).sqrt();
        if !size.is_normal() {
            break;
        }
        let [direction, product] = [direction, product].map(|vector| tabulate(b.len(), |row| vector[row] / size));
        let length = dot(&product, &r);
        add(&mut x, length, &direction);
        add(&mut r, -length, &product);
        norm = dot(&r, &r).sqrt();
        earlier.push([direction, product]);
    }
    (x, norm)
}
