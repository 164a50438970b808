//! From a case and its mesh to the equations, in their initial state.

use std::rc::Rc;

use super::model::Model;
use super::model::aquifer::Aquifer;
use super::model::barriers;
use super::model::boundaries::Boundaries;
use super::model::exact::Exact;
use super::model::exchanges::Exchanges;
use super::model::fluid::Fluid;
use super::model::ground::Ground;
use super::model::rock::{Properties, Rocks, at_centre};
use super::model::sources::{Sources, is_on_ground};
use super::model::storage::Storage;
use super::solve::equations::{Conditions, Equations};
use super::solve::floating::Floating;
use super::wells::controls::Wells;
use super::wells::perforations::bores;
use crate::case::{Case, InitialState, Quadrature, Time};
use crate::error::Result;
use crate::kernels::sums::{range, tabulate};
use crate::mesh::Mesh;
use crate::mesh::vector::sub;
use crate::mfmfe::{Barriers, CellKinds, FluxScheme, Medium, Method, OpenFaces, Rule};
use crate::parallel::Comm;

/// The largest `|c (p − p_ref)|`: densities beyond it come from a wrong unit.
const MOST_COMPRESSION: f64 = 40.0;

/// Collective. How the case asks for the fluxes to be formed, on this mesh.
pub fn choose_scheme(comm: &Comm, case: &Case, mesh: &Mesh) -> Result<FluxScheme> {
    let wanted = match case.solver.quadrature {
        Quadrature::Auto => None,
        Quadrature::Symmetric => Some(Rule::Symmetric),
        Quadrature::Nonsymmetric => Some(Rule::NonSymmetric),
    };
    // Two-point fluxes have no quadrature rule.
    let is_two_point = case.solver.is_two_point;
    let scheme = FluxScheme::choose(comm, mesh, wanted.filter(|_| !is_two_point));
    Ok(FluxScheme { is_two_point, ..scheme.map_err(|error| error.within(&case.solver.origin))? })
}

/// Collective. The owned cells' initial pressures, where the case gives them as a field.
fn initial_field(comm: &Comm, case: &Case, mesh: &Mesh, exact: Option<&Exact>) -> Result<Option<Vec<f64>>> {
    let field = match (&case.initial.state, exact) {
        (Some(InitialState::Pressure(field)), _) => field.clone(),
        (None, Some(exact)) => exact.pressure(),
        _ => return Ok(None),
    };
    let pressures = tabulate(mesh.owned, |cell| at_centre(&field, mesh, cell));
    let message = |cell| format!("{}: the initial value in {} is not finite", field.origin, mesh.describe_cell(cell));
    mesh.refuse_first(comm, mesh.owned, |cell| !pressures[cell].is_finite(), message)?;
    Ok(Some(pressures))
}

/// Collective. A pressure amid those of the solution, so that differences from it keep their digits.
fn datum(
    comm: &Comm,
    case: &Case,
    mesh: &Mesh,
    (boundaries, open): (&mut Boundaries, &OpenFaces),
    exchanges: &mut Exchanges,
    initial: Option<&[f64]>,
) -> Result<f64> {
    if let Some(InitialState::Hydrostatic { pressure, .. }) = case.initial.state {
        return Ok(pressure);
    }
    let mut ends = initial.and_then(|pressures| range(comm, pressures.iter().copied()));
    if matches!(case.time, Time::Steady) || case.initial.steady {
        boundaries.set_time(comm, mesh, open, &Fluid::new(case, 0.0), 0.0)?;
        exchanges.set_time(comm, mesh, (&Fluid::new(case, 0.0), None), boundaries, 0.0)?;
        let given = boundaries.pressure_range(comm).or_else(|| exchanges.pressure_range(comm));
        let controls = case.wells.iter().filter(|well| well.rate.is_none()).filter_map(|well| well.pressure.as_ref());
        ends = given.or(range(comm, controls.map(|field| field.at_time(0.0)))).or(ends);
    }
    Ok(ends.map_or(case.fluid.reference_pressure, |[low, high]| 0.5 * low + 0.5 * high))
}

/// Collective. Evaluates all that the case says of this mesh, and refuses what is wrong with it. The first solve is
/// for the time `t`.
pub fn equations<'a>(
    comm: &Comm,
    (case, mesh): (&'a Case, &'a Mesh),
    (rocks, properties): (&Rocks<'a>, &Properties),
    scheme: FluxScheme,
    exact: Option<&Exact>,
    t: f64,
) -> Result<Equations<'a>> {
    let (groups, thickness, permeability) = (&rocks.legend.groups, case.mesh.thickness, &properties.permeability[..]);
    let at_corners =
        scheme.rule == Rule::Symmetric && !scheme.is_two_point && rocks.differs_at_corners(comm, mesh, permeability)?;
    let at_corner = |cell, point| rocks.at_corner(mesh, cell, point);
    let medium = Medium {
        scheme,
        permeability,
        at_corner: at_corners.then_some(&at_corner as _),
        barriers: &Barriers::default(),
        viscosity: case.fluid.viscosity,
        thickness,
        gravity: case.fluid.gravity,
    };
    let kinds = CellKinds::new(comm, mesh, &medium);
    let (mut barriers, gauges) = barriers::evaluate(comm, case, mesh, rocks, &medium)?;
    let (mut boundaries, open) = Boundaries::new(comm, case, mesh, (&medium, &kinds), groups)?;
    barriers.close(comm, boundaries.cuts(mesh));
    let medium = Medium { barriers: &barriers, ..medium };
    let needs_ground = case.sources.iter().any(|source| is_on_ground(source, mesh.dimension));
    let ground = if needs_ground { Ground::new(comm, mesh) } else { Ground::default() };
    let mut exchanges = Exchanges::new(comm, (case, mesh), (groups, &ground), &boundaries)?;
    let initial = initial_field(comm, case, mesh, exact)?;
    let fluid =
        Fluid::new(case, datum(comm, case, mesh, (&mut boundaries, &open), &mut exchanges, initial.as_deref())?);
    let pressures = match (initial, &case.initial.state) {
        (Some(mut pressures), _) => {
            pressures.iter_mut().for_each(|pressure| *pressure -= fluid.datum);
            pressures
        }
        (_, Some(InitialState::Hydrostatic { pressure, at })) => {
            tabulate(mesh.owned, |cell| fluid.hydrostatic(*pressure, sub(mesh.centre(cell), *at)))
        }
        _ => vec![0.0; mesh.owned],
    };
    let is_sane = |pressure: f64| {
        let from_reference = pressure + fluid.datum - case.fluid.reference_pressure;
        fluid.compressibility * from_reference.abs().max(2.0 * pressure.abs()) <= MOST_COMPRESSION
            && pressure.is_finite()
    };
    let message = |cell: usize| {
        format!(
            "{}: the density in {} is out of all range, at a pressure of {:e} Pa. Check the units of the pressures, and \
             of fluid.compressibility and fluid.reference_pressure",
            case.initial.origin,
            mesh.describe_cell(cell),
            pressures[cell] + fluid.datum
        )
    };
    mesh.refuse_first(comm, mesh.owned, |cell| !is_sane(pressures[cell]), message)?;
    boundaries.set_time(comm, mesh, &open, &fluid, t)?;

    let sources = Sources::new(comm, case, mesh, (groups, &ground), exact.map_or(Vec::new(), Exact::sources))?;

    let wells = Wells::new(&case.wells, bores(comm, mesh, &case.wells, &medium, &fluid)?, &fluid);
    let mut storage = Storage::new(comm, mesh, rocks, &properties.porosity, fluid, thickness)?;
    let method = Method::new(comm, mesh, &medium, kinds, open)?;
    let halo = Rc::new(mesh.halo(comm));
    let (aquifer, yields) = Aquifer::new(&halo, (case, mesh), (rocks, &fluid), (&medium, &method))?.unzip();
    yields.into_iter().for_each(|yields| storage.add_yields(yields));

    let model = Model {
        comm: comm.clone(),
        mesh,
        halo,
        thickness,
        fluid,
        method,
        storage,
        aquifer,
        rocks: rocks.clone(),
        scheme,
        barriers,
        gauges,
    };
    let floating = Floating::new(case, &model, &wells);
    let mut equations = Equations::new(model, Conditions { boundaries, sources, exchanges, wells }, floating);
    equations.set_cells(|cell| fluid.pseudo_pressure(pressures[cell]));
    Ok(equations)
}
