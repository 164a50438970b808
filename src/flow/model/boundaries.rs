//! The case's boundaries, as a condition on each open sub-face.

use super::fluid::Fluid;
use super::outer_faces::{self, Assignment};
use crate::case::{Boundary, BoundaryKind, BoundaryPressure, Case, Field, InitialState, Selection};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::kernels::sums::CHUNK;
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{FaceIndex, Mesh, describe_point};
use crate::mfmfe::{CellKinds, Condition, OpenFaces, SubFace};
use crate::parallel::Comm;
use rayon::prelude::*;

pub struct Boundaries<'a> {
    case: &'a Case,
    /// With `[exact]`, the first may be one that the case leaves out.
    pub entries: Vec<Boundary>,
    /// The entry of each open face, and the face.
    faces: Vec<(u32, FaceIndex)>,
    /// One for each entry.
    pub extents: Vec<Extent>,
    /// One for each open sub-face.
    pub conditions: Vec<Condition>,
    /// About the faces that were selected.
    pub warnings: Vec<String>,
}

/// How much of the boundary an entry has, on all ranks.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Extent {
    pub faces: f64,
    pub area: f64,
    /// The map area of the faces that face up.
    upward: f64,
}

/// The fields of an entry.
pub fn fields(kind: &BoundaryKind) -> Vec<&Field> {
    fn given(pressure: &BoundaryPressure) -> Option<&Field> {
        if let BoundaryPressure::Field(field) = pressure { Some(field) } else { None }
    }
    match kind {
        BoundaryKind::Pressure(pressure) => given(pressure).into_iter().collect(),
        BoundaryKind::Leaky { pressure, leakance, bottom } => {
            given(pressure).into_iter().chain([leakance]).chain(bottom).collect()
        }
        BoundaryKind::Flux(field) | BoundaryKind::Recharge(field) | BoundaryKind::Rate(field) => vec![field],
    }
}

fn is_exact(entry: &Boundary) -> bool {
    matches!(
        entry.kind,
        BoundaryKind::Pressure(BoundaryPressure::Exact) | BoundaryKind::Leaky { pressure: BoundaryPressure::Exact, .. }
    )
}

impl<'a> Boundaries<'a> {
    /// Collective. Finds the open faces. Call [`Self::set_time`] next.
    pub fn new(
        comm: &Comm,
        case: &'a Case,
        mesh: &Mesh,
        kinds: &CellKinds,
        groups: &[MeshGroup],
    ) -> Result<(Self, OpenFaces)> {
        let implied = case.exact.as_ref().filter(|_| !case.boundaries.iter().any(is_exact)).map(|exact| Boundary {
            origin: exact.origin.clone(),
            name: None,
            selection: Selection { groups: Vec::new(), condition: None },
            kind: BoundaryKind::Pressure(BoundaryPressure::Exact),
        });
        let entries: Vec<_> = implied.into_iter().chain(case.boundaries.iter().cloned()).collect();
        let (faces, Assignment { entries: winners, warnings }) =
            (mesh.boundary_faces(), outer_faces::assign(comm, mesh, &entries, groups)?);
        let open = faces.iter().zip(&winners).filter_map(|(face, winner)| winner.map(|_| *face));
        let open = OpenFaces::new(mesh, kinds, case.mesh.thickness, open);
        let faces: Vec<_> = faces.iter().zip(winners).filter_map(|(face, winner)| Some((winner?, *face))).collect();

        let (mut extents, mut last_face) = (vec![Extent::default(); entries.len()], None);
        for sub_face in open.owned_sub_faces() {
            let Extent { faces: count, area, upward } = &mut extents[faces[sub_face.face as usize].0 as usize];
            *count += f64::from(last_face.replace(sub_face.face) != Some(sub_face.face));
            *area += norm(sub_face.area);
            *upward += sub_face.area[2].max(0.0);
        }
        comm.sum_each(bytemuck::cast_slice_mut::<Extent, f64>(&mut extents));
        for (entry, &Extent { area, upward, .. }) in entries.iter().zip(&extents) {
            match entry.kind {
                BoundaryKind::Rate(_) if area == 0.0 => {
                    return Err(entry
                        .origin
                        .error("later boundaries take all its faces, so its rate has nowhere to enter"));
                }
                BoundaryKind::Recharge(_) if area > 0.0 && upward <= 1e-9 * area => {
                    return Err(entry
                        .origin
                        .error("recharge enters through faces that face up, and it has none; use `flux`"));
                }
                _ => {}
            }
        }
        let conditions = vec![Condition::Outflow(0.0); open.sub_faces().len()];
        Ok((Self { case, entries, faces, extents, conditions, warnings }, open))
    }

    pub fn entry_of(&self, sub_face: &SubFace) -> usize {
        self.faces[sub_face.face as usize].0 as usize
    }

    pub fn have_leaks(&self) -> bool {
        self.entries.iter().any(|entry| matches!(entry.kind, BoundaryKind::Leaky { .. }))
    }

    pub fn have_floors(&self) -> bool {
        self.entries.iter().any(|entry| matches!(entry.kind, BoundaryKind::Leaky { bottom: Some(_), .. }))
    }

    pub fn vary_in_time(&self) -> bool {
        let exact_varies = self.case.exact.as_ref().is_some_and(|exact| exact.pressure.depends_on_time());
        let varies = |entry: &Boundary| {
            (exact_varies && is_exact(entry)) || fields(&entry.kind).iter().any(|field| field.varies_in_time())
        };
        self.entries.iter().any(varies)
    }

    /// A flux's mean over the whole face of a sub-face, by 3 Gauss points a direction.
    fn mean(&self, mesh: &Mesh, flux: &Field, sub_face: &SubFace, t: f64) -> f64 {
        let (cell, face) = (sub_face.cell as usize, self.faces[sub_face.face as usize].1);
        let at = |point| flux.at(point, t, cell, &mesh.columns);
        if !flux.varies_within_cell() {
            return at(sub_face.point);
        }
        let (mut total, mut size) = (0.0, 0.0);
        mesh.face_quadrature(face, |point, area| {
            total += norm(area) * at(point);
            size += norm(area);
        });
        total / size
    }

    /// `None` if a value is not finite, or a leakance is negative.
    fn condition(&self, mesh: &Mesh, fluid: &Fluid, sub_face: &SubFace, t: f64) -> Option<Condition> {
        let (case, entry, point, area) = (self.case, self.entry_of(sub_face), sub_face.point, norm(sub_face.area));
        let finite = |value: f64| value.is_finite().then_some(value);
        let at = |field: &Field| finite(field.at(point, t, sub_face.cell as usize, &mesh.columns));
        let mean = |flux: &Field| finite(self.mean(mesh, flux, sub_face, t));
        let outside = |pressure: &BoundaryPressure| match (pressure, &case.initial.state) {
            (BoundaryPressure::Field(field), _) => Some(at(field)? - fluid.datum),
            (BoundaryPressure::Exact, _) => finite(case.exact.as_ref()?.pressure.eval(point, t) - fluid.datum),
            (_, Some(InitialState::Hydrostatic { pressure, at })) => {
                finite(fluid.hydrostatic(*pressure, sub(point, *at)))
            }
            _ => None,
        };
        Some(match &self.entries[entry].kind {
            BoundaryKind::Pressure(pressure) => Condition::pressure(outside(pressure)?),
            BoundaryKind::Flux(flux) => Condition::Outflow(-mean(flux)? * area),
            BoundaryKind::Recharge(flux) => Condition::Outflow(-mean(flux)? * sub_face.area[2].max(0.0)),
            BoundaryKind::Rate(rate) => Condition::Outflow(-at(rate)? * area / self.extents[entry].area),
            BoundaryKind::Leaky { pressure, leakance, bottom } => {
                let (leakance, weight) =
                    (at(leakance).filter(|value| *value >= 0.0)?, case.fluid.density * case.fluid.head_gravity);
                // The head is p / (ρ g) plus the elevation against the gravity that the solver sees.
                let floor = match bottom {
                    Some(bottom) => weight * at(bottom)? + case.fluid.density * dot(fluid.gravity, point) - fluid.datum,
                    None => f64::NEG_INFINITY,
                };
                let (outside, resistance) =
                    (outside(pressure)?.max(floor), weight / (case.fluid.surface_density * leakance * area));
                if resistance.is_finite() {
                    Condition::Pressure { outside, resistance, floor }
                } else {
                    Condition::Outflow(0.0)
                }
            }
        })
    }

    /// Collective. Takes the conditions of the step that ends at `t`.
    pub fn set_time(&mut self, comm: &Comm, mesh: &Mesh, open: &OpenFaces, fluid: &Fluid, t: f64) -> Result<()> {
        let mut conditions = std::mem::take(&mut self.conditions);
        let each = conditions.par_iter_mut().zip(open.sub_faces()).with_min_len(CHUNK / 4);
        let faulty = each.filter_map(|(condition, sub_face)| match self.condition(mesh, fluid, sub_face, t) {
            Some(value) => {
                *condition = value;
                None
            }
            None => Some((mesh.serials[sub_face.cell as usize], sub_face)),
        });
        let first = faulty.min_by_key(|(serial, _)| *serial);
        self.conditions = conditions;
        comm.agree_on_first(first.map_or(Ok(()), |(serial, sub_face)| {
            let entry = &self.entries[self.entry_of(sub_face)];
            let (point, cell) =
                (describe_point(sub_face.point, mesh.dimension), mesh.describe_cell(sub_face.cell as usize));
            let or_negative =
                if matches!(entry.kind, BoundaryKind::Leaky { .. }) { ", or the leakance is negative," } else { "" };
            let message =
                format!("a value is not finite{or_negative} at {point}, on {cell}, at time {t} s; check its formula");
            Err((serial, entry.origin.error(message)))
        }))
    }

    /// Collective. The least and the greatest pressure outside, if there is any.
    pub fn pressure_range(&self, comm: &Comm) -> Option<[f64; 2]> {
        let outside = self.conditions.iter().filter_map(|condition| match condition {
            Condition::Pressure { outside, .. } => Some(*outside),
            Condition::Outflow(_) => None,
        });
        crate::kernels::sums::range(comm, outside)
    }
}
