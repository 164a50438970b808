//! The mimetic matrix of a general cell. With a row of `N` and of `R` for each of its faces, the outward fluxes are
//!
//! ```text
//! q = (ρ/μ) W (p_cell − λ + ρ R g)
//!
//! G = (Nᵀ R)⁻¹ Nᵀ          the gradient, which is exact for a linear pressure
//! P = I − R G              what a linear pressure does not explain
//! W = N K G + Pᵀ D P
//! ```
//!
//! A row of `N` is the face's outward area vector, and a row of `R` is its point less the cell's centre. `D` is diagonal,
//! with the faces' two-point conductances, which [`Slant`] lowers on slanting faces.
//! `W R = N K`, so a linear pressure is exact, and on a brick with a diagonal
//! tensor `W = D`.

use crate::mesh::Point;
use crate::mesh::vector::{add_scaled, determinant, dot, scale};
use crate::mfmfe::half_conductance::Slant;
use crate::mfmfe::tensor::{self, ENTRY, Tensor, solve_3x3};

/// Where faces are plane, `Rᵀ N` is the volume times the identity. `N K G` is used if it keeps this share of that in
/// every direction, and so of its energy.
const LEAST_ENERGY: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct Facet {
    pub area: Point,
    /// From the cell's centre.
    pub offset: Point,
}

/// The affine map `q = W d + b` from the drops in pressure towards a cell's faces to their fluxes.
#[derive(Clone)]
pub struct Conductance {
    size: usize,
    /// By rows, each with its `b` last.
    entries: Vec<f64>,
}

impl Conductance {
    /// Also tells whether it is exact for a linear pressure. In a cell too twisted for that to be stable,
    /// `N K Nᵀ / V` takes the place of `N K G`.
    pub fn new(facets: &[Facet], k: &Tensor, volume: f64, dimension: usize) -> (Self, bool) {
        // `Nᵀ R / V`.
        let mut moments = [[0.0; 3]; 3];
        moments[2][2] = f64::from(dimension == 2);
        for facet in facets {
            (0..dimension).for_each(|i| moments[i] = add_scaled(moments[i], facet.offset, facet.area[i] / volume));
        }
        let energy = |i: usize, j: usize| (0..3).map(|n| k[ENTRY[i][n]] * moments[n][j]).sum::<f64>();
        let spare = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
            .map(|(i, j)| 0.5 * (energy(i, j) + energy(j, i)) - LEAST_ENERGY * k[ENTRY[i][j]]);
        let is_exact = tensor::is_positive_definite(&spare, dimension);
        let has_gradient = is_exact || determinant(moments) > LEAST_ENERGY;

        let means: Vec<Point> = facets.iter().map(|facet| scale(facet.area, 1.0 / volume)).collect();
        let gradient: Vec<Point> =
            means.iter().map(|&mean| if has_gradient { solve_3x3(&moments, mean) } else { mean }).collect();
        let (size, inverse) = (facets.len(), tensor::inverse(k, dimension));
        let mut conductance = Self { size, entries: vec![0.0; size * (size + 1)] };
        let mut unexplained = vec![0.0; size];
        for (n, facet) in facets.iter().enumerate() {
            let (flow, weight) =
                (tensor::apply(k, facet.area), Slant::new(k, &inverse, facet.area, facet.offset).stabilisation());
            for j in 0..size {
                *conductance.at(n, j) += dot(flow, if is_exact { gradient[j] } else { means[j] });
                unexplained[j] = f64::from(n == j) - dot(facet.offset, gradient[j]);
            }
            for (row, &left) in conductance.entries.chunks_exact_mut(size + 1).zip(&unexplained) {
                row.iter_mut().zip(&unexplained).for_each(|(entry, right)| *entry += left * weight * right);
            }
        }
        (conductance, is_exact)
    }

    #[inline]
    fn at(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.entries[row * (self.size + 1) + column]
    }

    /// A row of `W`.
    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.entries[row * (self.size + 1)..][..self.size]
    }

    #[inline]
    pub fn flux(&self, row: usize, drops: &[f64]) -> f64 {
        let given = self.entries[row * (self.size + 1) + self.size];
        self.row(row).iter().zip(drops).fold(given, |sum, (entry, drop)| sum + entry * drop)
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.entries.iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    /// Takes `share · W[i][from]` times row `from` from each other row `i`, in all columns but `from`.
    fn eliminate(&mut self, from: usize, share: f64) {
        for row in (0..self.size).filter(|&row| row != from) {
            let factor = share * *self.at(row, from);
            for column in (0..=self.size).filter(|&column| column != from) {
                let above = *self.at(from, column);
                *self.at(row, column) -= factor * above;
            }
        }
    }

    /// Puts a resistance in series with one face: `W⁻¹` gains it on its diagonal.
    pub fn add_resistance(&mut self, face: usize, resistance: f64) {
        let left = 1.0 / (1.0 + resistance * *self.at(face, face));
        self.eliminate(face, resistance * left);
        (0..=self.size).for_each(|column| *self.at(face, column) *= left);
        (0..self.size).filter(|&row| row != face).for_each(|row| *self.at(row, face) *= left);
    }

    /// Gives one face this flux, whatever the drops.
    pub fn prescribe(&mut self, face: usize, flux: f64) {
        let (size, pivot) = (self.size, *self.at(face, face));
        *self.at(face, size) -= flux;
        self.eliminate(face, 1.0 / pivot);
        for other in 0..size {
            *self.at(face, other) = 0.0;
            *self.at(other, face) = 0.0;
        }
        *self.at(face, size) = flux;
    }

    /// Scales one face's row and column of `W⁻¹`.
    pub fn scale_resistance(&mut self, face: usize, factor: f64) {
        for other in 0..self.size {
            *self.at(face, other) /= factor;
            *self.at(other, face) /= factor;
        }
    }

    /// Closes the faces from `size` on, and drops them.
    pub fn close_from(mut self, size: usize) -> Self {
        (size..self.size).for_each(|face| self.prescribe(face, 0.0));
        Self { size, entries: (0..size).flat_map(|row| self.row(row)[..size].iter().copied().chain([0.0])).collect() }
    }
}
