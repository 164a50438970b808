//! The fields of a state that a case asks for, in the order of the output.

use super::history::Level;
use crate::case::{Case, OutputField};
use crate::flow::{FaceFluxes, Flow};
use crate::kernels::sums::tabulate;
use crate::mesh::{FaceIndex, Mesh, SlabOrder};
use crate::parallel::Comm;
use crate::transport::{Allocation, Direction, Link, Network, Shares, Tracing};

const TRACED: &str = "the fluid is traced for such a field";

/// What the files call a field.
pub fn name(field: &OutputField) -> &'static str {
    match field {
        OutputField::Pressure => "pressure",
        OutputField::Velocity => "velocity",
        OutputField::Head => "head",
        OutputField::Flux => "flux",
        OutputField::Age => "age",
        OutputField::TimeToExit => "time_to_exit",
        OutputField::Origin => "origin",
        OutputField::Destination => "destination",
    }
}

/// Those of the case's fields.
pub fn names(case: &Case) -> Vec<&'static str> {
    case.output.fields.iter().map(name).collect()
}

/// The pressure or the head of each owned cell.
pub fn levels(case: &Case, mesh: &Mesh, flow: &Flow, field: OutputField) -> Vec<f64> {
    let (datum, pressures) = (flow.datum(), flow.pressures());
    let level = |cell: usize| Level::new(case, mesh.dimension, datum + pressures[cell], || mesh.centre(cell));
    match field {
        OutputField::Head => tabulate(mesh.owned, |cell| level(cell).head.unwrap_or_default()),
        _ => tabulate(mesh.owned, |cell| level(cell).pressure),
    }
}

pub struct Fields {
    /// This rank's slab of each of the case's fields.
    pub values: Vec<Vec<f64>>,
    /// On the root, if a field has the terms' shares. Its terms are those of the flow's ledger.
    pub allocations: Vec<Allocation>,
    /// Whether the tracing of the fluid has, if there was any.
    pub has_converged: bool,
}

/// Collective.
fn network(comm: &Comm, mesh: &Mesh, flow: &Flow, FaceFluxes { faces, fluxes }: &FaceFluxes) -> Network {
    let inner = |(face, flux): (&FaceIndex, &f64)| {
        Some(Link { cell: face.cell, other: mesh.neighbour(face.cell(), face.face())?, rate: -flux })
    };
    let supplies = flow.supplies().map(|(cell, term, rate)| Link { cell, other: term as u32, rate });
    Network::new(comm, mesh.owned, &mesh.ghosts, faces.iter().zip(fluxes).filter_map(inner), supplies)
}

impl Fields {
    /// Collective. Of the flow's present state.
    pub fn new(comm: &Comm, case: &Case, mesh: &Mesh, order: &SlabOrder, flow: &Flow) -> Self {
        let (has_fluxes, traces) = (case.output.fields.contains(&OutputField::Flux), case.output.traces_fluid());
        let (mut of_faces, mut tracing) = (Vec::new(), None);
        if has_fluxes || traces {
            let fluxes = flow.face_fluxes();
            if has_fluxes {
                of_faces = order.face_values(comm, mesh, &fluxes.faces, &fluxes.fluxes);
            }
            tracing = traces.then(move || network(comm, mesh, flow, &fluxes)).map(Tracing::new);
        }

        let mut allocations = None;
        let of_field = |&field: &OutputField| {
            let is_forward = matches!(field, OutputField::Age | OutputField::Origin);
            let direction = if is_forward { Direction::Forward } else { Direction::Backward };
            let of_cells = match field {
                OutputField::Flux => return std::mem::take(&mut of_faces),
                OutputField::Velocity => return order.into_slab(comm, flow.velocities().into_flattened(), 3),
                OutputField::Pressure | OutputField::Head => levels(case, mesh, flow, field),
                OutputField::Age | OutputField::TimeToExit => {
                    tracing.as_mut().expect(TRACED).travel_times(direction, &flow.pore_masses())
                }
                OutputField::Origin | OutputField::Destination => {
                    let Shares { main_terms, allocations: found } = tracing.as_mut().expect(TRACED).shares(direction);
                    allocations.get_or_insert(found);
                    main_terms.into_iter().map(|term| term.map_or(-1.0, f64::from)).collect()
                }
            };
            order.into_slab(comm, of_cells, 1)
        };
        Self {
            values: case.output.fields.iter().map(of_field).collect(),
            allocations: allocations.unwrap_or_default(),
            has_converged: tracing.is_none_or(|tracing| tracing.has_converged),
        }
    }
}
