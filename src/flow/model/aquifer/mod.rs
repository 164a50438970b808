//! The cells of a case with a water table: between which levels each drains, and how they are joined.

mod columns;
pub mod faces;
pub mod saturation;

use columns::Columns;
use faces::Faces;
use saturation::{Span, Yield};

use super::fluid::Fluid;
use super::rock::{Rocks, at_centre};
use crate::case::{Case, Field};
use crate::error::Result;
use crate::kernels::sums::tabulate;
use crate::mesh::vector::dot;
use crate::mesh::{Mesh, Point, Shape};
use crate::mfmfe::{Medium, Method};
use crate::parallel::{Comm, Halo};

pub struct Aquifer {
    /// Of each owned and ghost cell, as far as its fluxes go.
    pub spans: Vec<Span>,
    pub faces: Faces,
    pub columns: Columns,
    /// Of each column: from its lowest floor to its highest top. One with a confined cell is confined.
    pub of_columns: Vec<Span>,
    /// The greatest height of any cell or column.
    pub height: f64,
}

/// A cell as a box. Elevations are in metres.
#[derive(Clone, Copy)]
struct Extent {
    bottom: f64,
    top: f64,
    map_area: f64,
}

/// The mean elevations of the faces that look down and of those that look up. A plan view has its floor at 0.
fn extent(mesh: &Mesh, thickness: f64, up: Point, cell: usize) -> Extent {
    if up == [0.0; 3] {
        return Extent { bottom: 0.0, top: thickness, map_area: mesh.volume(cell) };
    }
    // Elevations are counted from that of a corner, so that a level floor is found exactly.
    let corner = mesh.vertices(cell).iter().map(|&point| dot(up, mesh.points[point as usize])).fold(f64::MAX, f64::min);
    let (mut areas, mut moments) = ([0.0; 2], [0.0; 2]);
    mesh.with_faces(cell, |faces| {
        for face in faces {
            let (area, height) = (dot(face.area, up), dot(face.point, up) - corner);
            for (side, area) in [-area, area].into_iter().enumerate() {
                areas[side] += area.max(0.0);
                moments[side] += area.max(0.0) * height;
            }
        }
    });
    let [bottom, top] = [0, 1].map(|side| corner + moments[side] / areas[side]);
    Extent { bottom, top, map_area: areas[1] * thickness }
}

/// Collective. The owned cells' extents, where their rock has a water table.
fn extents(comm: &Comm, case: &Case, mesh: &Mesh, rocks: &Rocks, up: Point) -> Result<Vec<Option<Extent>>> {
    let given = |cell: usize| rocks.of(mesh, cell).water_table.as_ref();
    let extents = tabulate(mesh.owned, |cell| {
        let (given, own) = (given(cell)?, extent(mesh, case.mesh.thickness, up, cell));
        let at = |field: &Option<Field>| field.as_ref().map(|field| at_centre(field, mesh, cell));
        let bottom = at(&given.bottom).unwrap_or(own.bottom);
        let top = if up == [0.0; 3] { bottom + own.top } else { at(&given.top).unwrap_or(own.top) };
        Some(Extent { bottom, top, ..own })
    });
    let fault = |cell: usize| {
        let (given, Extent { bottom, top, .. }, shape) = (given(cell)?, extents[cell]?, mesh.shape(cell));
        let at = |field: &Field| at_centre(field, mesh, cell);
        let is_loose =
            matches!(shape, Shape::Tetrahedron | Shape::Pyramid) || shape == Shape::Triangle && up != [0.0; 3];
        if let Some(mask) = [&given.in_flow, &given.in_storage].into_iter().find(|mask| at(mask).is_nan()) {
            Some((mask, "has a value that is not a number".to_owned()))
        } else if at(&given.in_flow) == 0.0 && at(&given.in_storage) == 0.0 {
            None
        } else if is_loose {
            let remedy = "Use a mesh of layers, such as one made with mesh.surfaces";
            Some((
                &given.in_flow,
                format!("is a {}, which has no top and bottom for a water table. {remedy}", shape.name()),
            ))
        } else if !(0.0..=1.0).contains(&at(&given.specific_yield)) {
            Some((
                &given.specific_yield,
                format!("has a specific yield of {}, which must be from 0 to 1", at(&given.specific_yield)),
            ))
        } else if !((top - bottom).is_normal() && top > bottom) {
            let field = given.top.as_ref().or(given.bottom.as_ref()).unwrap_or(&given.in_flow);
            Some((field, format!("has its bottom at {bottom} m and its top at {top} m; the top must be the higher")))
        } else {
            None
        }
    };
    let message = |cell: usize| {
        fault(cell)
            .map(|(field, why)| format!("{}: {} {why}", field.origin, mesh.describe_cell(cell)))
            .unwrap_or_default()
    };
    mesh.refuse_first(comm, mesh.owned, |cell| fault(cell).is_some(), message)?;
    Ok(extents)
}

impl Aquifer {
    /// Collective. Also gives the storage of each owned cell that drains. `None` if the case has no water table.
    pub fn new(
        halo: &Halo,
        (case, mesh): (&Case, &Mesh),
        (rocks, fluid): (&Rocks, &Fluid),
        (medium, method): (&Medium, &Method),
    ) -> Result<Option<(Self, Vec<Option<Yield>>)>> {
        let Some(water) = case.groundwater.as_ref().filter(|_| case.has_water_table()) else { return Ok(None) };
        let (comm, up) = (halo.comm(), water.up(mesh.dimension));
        let extents = extents(comm, case, mesh, rocks, up)?;
        let span = |Extent { bottom, top, .. }| Span {
            floor: water.weight * bottom - fluid.datum,
            height: water.weight * (top - bottom),
        };
        let given = |cell: usize| rocks.of(mesh, cell).water_table.as_ref().zip(extents[cell]);
        let mut spans = tabulate(mesh.owned, |cell| {
            let drains = given(cell).filter(|(given, _)| at_centre(&given.in_flow, mesh, cell) != 0.0);
            drains.map_or(Span::CONFINED, |(_, extent)| span(extent))
        });
        spans.resize(mesh.count(), Span::CONFINED);
        halo.update(&mut spans);
        let yields = tabulate(mesh.owned, |cell| {
            let (given, extent) = given(cell).filter(|(given, _)| at_centre(&given.in_storage, mesh, cell) != 0.0)?;
            let volume = extent.map_area * (extent.top - extent.bottom) * rocks.storing_share(mesh, cell);
            let mass = fluid.density * volume * at_centre(&given.specific_yield, mesh, cell);
            Some(Yield { span: span(extent), mass, only_when_full: given.stores_only_when_full })
        });

        let faces = Faces::new(mesh, medium, method, fluid.density, up);
        let columns = Columns::new(mesh, &faces);
        let floors = columns.least(halo, (0..mesh.owned).map(|cell| (cell, spans[cell].floor)));
        let tops = columns.least(halo, (0..mesh.owned).map(|cell| (cell, -spans[cell].top())));
        let of_column = |(floor, minus_top): (f64, f64)| match floor.is_finite() {
            true => Span { floor, height: -minus_top - floor },
            false => Span::CONFINED,
        };
        let of_columns: Vec<Span> = floors.into_iter().zip(tops).map(of_column).collect();
        let heights = extents.iter().flatten().map(|&extent| span(extent)).chain(of_columns.iter().copied());
        let height = comm.max(heights.fold(0.0, |height, span| span.height.max(height)));
        Ok(Some((Self { spans, faces, columns, of_columns, height }, yields)))
    }

    #[inline]
    pub fn column_of(&self, cell: usize) -> Span {
        self.of_columns[self.columns.of(cell)]
    }

    /// Whether a cell's column is dry when it is.
    #[inline]
    pub fn is_lowest(&self, cell: usize) -> bool {
        !self.spans[cell].is_confined() && self.spans[cell].floor == self.column_of(cell).floor
    }
}
