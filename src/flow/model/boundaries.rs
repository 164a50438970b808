//! The case's boundaries, as a condition on each open sub-face.
//!
//! A pressure on inner faces cuts the mesh there, and both sides are open. A leak on inner faces is a [`Bed`].

use super::beds::Bed;
use super::fluid::Fluid;
use super::outer_faces::{self, Assignment};
use crate::case::{Boundary, BoundaryKind, BoundaryPressure, Case, Field, InitialState, Selection};
use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::kernels::sums::CHUNK;
use crate::mesh::vector::{norm, sub};
use crate::mesh::{FaceIndex, Mesh, describe_point};
use crate::mfmfe::{CellKinds, Condition, Medium, OpenFaces, SubFace, of_ghost_faces};
use crate::parallel::Comm;
use rayon::prelude::*;

pub struct Boundaries<'a> {
    case: &'a Case,
    /// With `[exact]`, the first may be one that the case leaves out.
    pub entries: Vec<Boundary>,
    /// The entry of each open face, and the face.
    faces: Vec<(u32, FaceIndex)>,
    /// The sides of inner leaks that are in owned cells.
    pub beds: Vec<Bed>,
    /// Whether any rank has one.
    pub have_beds: bool,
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
        (medium, kinds): (&Medium, &CellKinds),
        groups: &[MeshGroup],
    ) -> Result<(Self, OpenFaces)> {
        let implied = case.exact.as_ref().filter(|_| !case.boundaries.iter().any(is_exact)).map(|exact| Boundary {
            origin: exact.origin.clone(),
            name: None,
            selection: Selection::default(),
            kind: BoundaryKind::Pressure(BoundaryPressure::Exact),
        });
        let entries: Vec<_> = implied.into_iter().chain(case.boundaries.iter().cloned()).collect();
        let Assignment { entries: winners, inner, warnings } = outer_faces::assign(comm, mesh, &entries, groups)?;
        let leaks = |&(_, entry): &(FaceIndex, u32)| matches!(entries[entry as usize].kind, BoundaryKind::Leaky { .. });
        let (beds, mut cuts): (Vec<_>, Vec<_>) = inner.into_iter().partition(leaks);
        let beds: Vec<Bed> = beds.into_iter().map(|(face, entry)| Bed::new(mesh, medium, face, entry)).collect();
        if comm.any(!cuts.is_empty()) {
            let is_near = |(face, _): &(FaceIndex, u32)| {
                mesh.face_vertices(face.cell(), face.face()).any(|point| (point as usize) < mesh.owned_points)
            };
            cuts.extend(of_ghost_faces(&mesh.halo(comm), &cuts).into_iter().filter(is_near));
        }
        let outer = mesh.boundary_faces().iter().zip(winners).filter_map(|(face, winner)| Some((winner?, *face)));
        let mut faces: Vec<_> = outer.chain(cuts.into_iter().map(|(face, entry)| (entry, face))).collect();
        faces.sort_by_key(|&(_, face)| face);
        let open = OpenFaces::new(mesh, kinds, case.mesh.thickness, faces.iter().map(|&(_, face)| face));

        let (mut extents, mut last_face) = (vec![Extent::default(); entries.len()], None);
        let open_parts = open.owned_sub_faces().iter().map(|part| (faces[part.face as usize], part));
        for ((entry, face), part) in open_parts.chain(beds.iter().map(|bed| ((bed.entry, bed.face), &bed.whole))) {
            let Extent { faces: count, area, upward } = &mut extents[entry as usize];
            let share = if mesh.neighbour(face.cell(), face.face()).is_some() { 0.5 } else { 1.0 };
            *count += share * f64::from(last_face.replace(face) != Some(face));
            *area += share * norm(part.area);
            *upward += part.area[2].max(0.0);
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
        let have_beds = comm.any(!beds.is_empty());
        Ok((Self { case, entries, faces, beds, have_beds, extents, conditions, warnings }, open))
    }

    /// The inner faces at which a pressure cuts the mesh.
    pub fn cuts(&self, mesh: &Mesh) -> impl Iterator<Item = FaceIndex> {
        self.faces.iter().map(|&(_, face)| face).filter(|face| mesh.neighbour(face.cell(), face.face()).is_some())
    }

    /// The face of an open sub-face.
    pub fn face_of(&self, sub_face: &SubFace) -> FaceIndex {
        self.faces[sub_face.face as usize].1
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
        let (cell, face) = (sub_face.cell as usize, self.face_of(sub_face));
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
    pub fn condition(&self, mesh: &Mesh, fluid: &Fluid, entry: usize, sub_face: &SubFace, t: f64) -> Option<Condition> {
        let (case, point, area) = (self.case, sub_face.point, norm(sub_face.area));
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
                let floor = match bottom {
                    Some(bottom) => case.fluid.pressure_of_head(at(bottom)?, point) - fluid.datum,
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
        let faulty = each.filter_map(|(condition, sub_face)| {
            match self.condition(mesh, fluid, self.entry_of(sub_face), sub_face, t) {
                Some(value) => {
                    *condition = value;
                    None
                }
                None => Some((mesh.serials[sub_face.cell as usize], sub_face)),
            }
        });
        let first = faulty.min_by_key(|(serial, _)| *serial);
        self.conditions = conditions;
        let fault = |(serial, sub_face)| Err((serial, self.fault(mesh, self.entry_of(sub_face), sub_face, t)));
        comm.agree_on_first(first.map_or(Ok(()), fault))
    }

    /// Why [`Self::condition`] gave none.
    pub fn fault(&self, mesh: &Mesh, entry: usize, sub_face: &SubFace, t: f64) -> Error {
        let entry = &self.entries[entry];
        let (point, cell) =
            (describe_point(sub_face.point, mesh.dimension), mesh.describe_cell(sub_face.cell as usize));
        let or_negative =
            if matches!(entry.kind, BoundaryKind::Leaky { .. }) { ", or the leakance is negative," } else { "" };
        entry.origin.error(format!(
            "a value is not finite{or_negative} at {point}, on {cell}, at time {t} s; check its formula"
        ))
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
