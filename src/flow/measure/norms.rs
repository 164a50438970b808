//! The paper's four error norms, at one time.
//!
//! - `E^p`: the L² norm of `p − p_h`, by 3 Gauss points a direction.
//! - `Ê^p`: the same at the mean of each cell's vertices.
//! - `E^u`: the trapezoidal rule on the squares of the normal components of `Π_h u − u_h` at the corners.
//! - `Ê^u`: `Σ_cells Σ_faces |E|/|e| ‖(u − u_h)·n‖²_e`.
//!
//! A cell with one flux for each face has no corners. Its `E^u` takes the faces' mean normal components instead, which
//! share the cell's volume by their areas.

use std::cell::RefCell;

use crate::case::Formula;
use crate::error::Result;
use crate::flow::model::exact::Exact;
use crate::flow::solve::equations::Equations;
use crate::kernels::sums::sum;
use crate::mesh::vector::{add_scaled, dot, norm, sub};
use crate::mesh::{Cell, Mesh, Point};
use crate::mfmfe::tensor::{self, Tensor};
use crate::mfmfe::{CellFluxes, Fluxes, corner_volume, sub_face_area};

/// The exact flux is taken this far inside a cell: where the rock jumps at a face, the gradient must be this side's.
const INSIDE: f64 = 1e-8;

/// `E^p`, `Ê^p`, `E^u` and `Ê^u`. Checkpoints store them in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct ErrorNorms {
    pub pressure: f64,
    pub pressure_centre: f64,
    pub velocity: f64,
    pub velocity_face: f64,
}

impl ErrorNorms {
    /// The larger of each.
    pub fn max(self, other: Self) -> Self {
        Self {
            pressure: self.pressure.max(other.pressure),
            pressure_centre: self.pressure_centre.max(other.pressure_centre),
            velocity: self.velocity.max(other.velocity),
            velocity_face: self.velocity_face.max(other.velocity_face),
        }
    }
}

#[derive(Default)]
struct Work {
    points: Vec<Point>,
    weights: Vec<f64>,
    /// At each point of a face: the face, the weighted area vector, and its vertices' shape functions.
    on_faces: Vec<(usize, Point, [f64; 4])>,
    values: [Vec<f64>; 3],
}

thread_local! {
    static WORK: RefCell<Work> = RefCell::default();
}

/// The squares of `E^p` and `Ê^p` in one cell.
fn pressure_errors(mesh: &Mesh, cell: usize, exact: &Formula, t: f64, computed: f64, work: &mut Work) -> [f64; 2] {
    let Work { points, weights, values: [values, ..], .. } = work;
    points.clear();
    weights.clear();
    mesh.quadrature(cell, 3, |point, weight| {
        points.push(point);
        weights.push(weight);
    });
    points.push(mesh.centre(cell));
    values.resize(points.len(), 0.0);
    exact.eval_many(points, t, values);
    let integral = weights.iter().zip(&*values).map(|(weight, value)| weight * (value - computed).powi(2)).sum();
    [integral, mesh.volume(cell) * (values[weights.len()] - computed).powi(2)]
}

/// The sub-face fluxes of `Π_h u`, which has the same moments `b` against the face's shape functions as `u`.
fn interpolant(b: &[f64], k: usize) -> f64 {
    match b.len() {
        2 => 2.0 * b[k] - b[1 - k],
        3 => 4.0 * b[k] - b.iter().sum::<f64>(),
        _ => 4.0 * b[k] - 2.0 * (b[(k + 1) % 4] + b[(k + 3) % 4]) + b[(k + 2) % 4],
    }
}

/// The squares of `E^u` and `Ê^u` in one cell, whose `fluxes` are for unit thickness.
fn flux_errors(
    cell: &Cell,
    (exact, permeability): (&[Formula], Option<&Tensor>),
    t: f64,
    fluxes: &CellFluxes,
    work: &mut Work,
) -> [f64; 2] {
    let Work { points, on_faces, values, .. } = work;
    points.clear();
    on_faces.clear();
    let centre = cell.centre();
    for face in 0..cell.shape.faces().len() {
        cell.face_quadrature(face, |point, area, shares| {
            points.push(add_scaled(point, sub(centre, point), INSIDE));
            on_faces.push((face, area, shares));
        });
    }
    values.iter_mut().for_each(Vec::clear);
    values.iter_mut().for_each(|values| values.resize(points.len(), 0.0));
    exact.iter().zip(&mut *values).for_each(|(component, values)| component.eval_many(points, t, values));

    let (mut errors, mut at) = ([0.0; 2], 0);
    for samples in on_faces.chunk_by(|a, b| a.0 == b.0) {
        let (face, ring) = (samples[0].0, cell.shape.faces()[samples[0].0]);
        let (mut q, mut areas) = ([0.0; 4], [[0.0; 3]; 4]);
        for (k, corner) in ring.iter().map(|&corner| corner as usize).enumerate() {
            let edge = cell.shape.corners()[corner].edge_leaving(face);
            (q[k], areas[k]) = (fluxes[corner][edge], sub_face_area(cell, corner, edge));
        }
        let (mut moments, mut squares, mut size) = ([0.0; 4], 0.0, 0.0);
        for (_, area, shares) in samples {
            let flux = [values[0][at], values[1][at], values[2][at]];
            let passing = dot(permeability.map_or(flux, |k| tensor::apply(k, flux)), *area);
            let (mut computed, mut local_area) = (0.0, [0.0; 3]);
            for k in 0..ring.len() {
                moments[k] += shares[k] * passing;
                computed += shares[k] * q[k];
                local_area = add_scaled(local_area, areas[k], shares[k]);
            }
            squares += norm(*area) * (passing / norm(*area) - computed / norm(local_area)).powi(2);
            size += norm(*area);
            at += 1;
        }
        for (k, &corner) in ring.iter().enumerate() {
            let normal = (interpolant(&moments[..ring.len()], k) - q[k]) / norm(areas[k]);
            errors[0] += corner_volume(cell, corner as usize) * normal * normal;
        }
        errors[1] += squares / size;
    }
    [errors[0], errors[1] * cell.volume()]
}

/// The same in a cell with one flux for each face, which is `thickness` thick.
fn face_flux_errors(
    mesh: &Mesh,
    cell: usize,
    (exact, permeability): (&[Formula], Option<&Tensor>),
    t: f64,
    fluxes: &[f64],
    thickness: f64,
) -> [f64; 2] {
    let (centre, mut of_means, mut of_values, mut surface) = (mesh.centre(cell), 0.0, 0.0, 0.0);
    for (face, flux) in mesh.faces(cell).zip(fluxes) {
        let mut samples = Vec::new();
        mesh.face_quadrature(face, |point, area| {
            let inside = add_scaled(point, sub(centre, point), INSIDE);
            let vector = std::array::from_fn(|axis| exact.get(axis).map_or(0.0, |formula| formula.eval(inside, t)));
            samples.extend(
                (area != [0.0; 3])
                    .then(|| (norm(area), dot(permeability.map_or(vector, |k| tensor::apply(k, vector)), area))),
            );
        });
        let size: f64 = samples.iter().map(|(area, _)| area).sum();
        if size > 0.0 {
            let computed = flux / thickness / size;
            of_means += size * (samples.iter().map(|(_, passing)| passing).sum::<f64>() / size - computed).powi(2);
            of_values +=
                samples.iter().map(|(area, passing)| area * (passing / area - computed).powi(2)).sum::<f64>() / size;
            surface += size;
        }
    }
    [mesh.dimension as f64 * of_means / surface, of_values].map(|square| square * mesh.volume(cell))
}

/// Collective. The errors of the present state.
pub fn errors(equations: &Equations, exact: &Exact, t: f64) -> Result<ErrorNorms> {
    let (mesh, state, datum, thickness) =
        (equations.model.mesh, equations.state(), equations.model.fluid.datum, equations.model.thickness);
    let squares = equations.model.method.map_fluxes(mesh, state, |cell, fluxes| {
        WORK.with_borrow_mut(|work| {
            let [a, b] = pressure_errors(mesh, cell, &exact.given.pressure, t, datum + state.pressure[cell], work);
            let [c, d] = match fluxes {
                Fluxes::AtCorners(fluxes) => {
                    let fluxes = fluxes.map(|corner| corner.map(|flux| flux / thickness));
                    flux_errors(&mesh.cell(cell), exact.flux(cell), t, &fluxes, work)
                }
                Fluxes::ThroughFaces(fluxes) => face_flux_errors(mesh, cell, exact.flux(cell), t, fluxes, thickness),
            };
            [a, b, c, d]
        })
    });
    let mut sums = sum(squares.len(), |cell| squares[cell]);
    equations.model.comm.sum_each(&mut sums);
    if sums.iter().any(|sum| !sum.is_finite()) {
        let message = |cell| {
            format!(
                "{}: the pressure or its gradient is not finite in {} at time {t} s",
                exact.given.origin,
                mesh.describe_cell(cell)
            )
        };
        mesh.refuse_first(
            &equations.model.comm,
            mesh.owned,
            |cell| !squares[cell].iter().sum::<f64>().is_finite(),
            message,
        )?;
    }
    let [pressure, pressure_centre, velocity, velocity_face] = sums.map(f64::sqrt);
    Ok(ErrorNorms { pressure, pressure_centre, velocity, velocity_face })
}
