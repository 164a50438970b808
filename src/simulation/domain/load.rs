//! From a case to each rank's part of the mesh.

use std::time::Instant;

use super::Domain;
use super::columns::{Columns, Place};
use super::{deck, layers, memory, reuse};
use crate::case::{Case, Field, MeshSource};
use crate::error::Result;
use crate::flow::{Inactive, Legend, Rocks};
use crate::formats::read_mesh;
use crate::mesh::{Mesh, Piece, describe_point};
use crate::output::Seconds;
use crate::parallel::Comm;
use crate::simulation::words::counted;

/// Collective. This rank's slab of the input's cells, or of the plan's if there are layers.
fn slab(comm: &Comm, case: &Case, legend: &mut Legend, notes: &mut Vec<String>) -> Result<Piece> {
    let origin = &case.mesh.origin;
    match case.mesh.plan() {
        MeshSource::Box { spec, map } => {
            memory::require_box(comm, case, spec)?;
            let apply = map.as_ref().map(|map| |point| map.apply(point));
            let piece = Piece::from_box(comm, spec, apply.as_ref().map(|apply| apply as _));
            piece.map_err(|error| error.within(map.as_ref().map_or(origin, |map| &map.origin)))
        }
        MeshSource::Deck(source) => deck::cells(comm, case, source, legend, notes),
        MeshSource::File { path, scale } => {
            let mut slab = read_mesh(comm, path).map_err(|error| error.within(origin))?;
            let piece = Piece::from_slab(comm, &mut slab, *scale).map_err(|error| in_mesh(case, error))?;
            if case.mesh.layers().is_none() {
                case.check_dimension(piece.dimension)?;
            }
            notes.append(&mut slab.notes);
            legend.groups = slab.groups;
            Ok(piece)
        }
        MeshSource::Layers(_) => unreachable!("a plan has no layers"),
    }
}

/// Whether the cells of the mesh or its plan may touch without sharing their faces.
fn may_not_conform(case: &Case) -> bool {
    !matches!(case.mesh.plan(), MeshSource::Box { map: None, .. } | MeshSource::Deck(_))
}

fn in_mesh(case: &Case, error: crate::Error) -> crate::Error {
    match case.mesh.plan() {
        MeshSource::File { path, .. } => error.within(path.display()),
        MeshSource::Deck(source) => error.within(source),
        MeshSource::Box { .. } | MeshSource::Layers(_) => error,
    }
    .within(&case.mesh.origin)
}

/// Collective. Leaves out the cells that are not `active`, or have no pores or no permeability. Tells whether the
/// rock has left out any.
fn drop_inactive(
    comm: &Comm,
    (case, rocks): (&Case, &Rocks),
    active: Option<&Field>,
    piece: &mut Piece,
    notes: &mut Vec<String>,
) -> Result<bool> {
    let inactive = rocks.inactive(comm, piece, active)?;
    let mut counts = [0_u64; 3];
    inactive.iter().flatten().for_each(|&reason| counts[reason as usize] += 1);
    comm.sum_each(&mut counts);
    let reasons = [
        (Inactive::ByCase, "where `active` is 0"),
        (Inactive::NoPores, "with zero porosity"),
        (Inactive::NoPermeability, "with no permeability"),
    ];
    let met = reasons.into_iter().filter(|(reason, _)| counts[*reason as usize] > 0);
    let left_out: Vec<_> =
        met.map(|(reason, which)| format!("{} {which}", counted(counts[reason as usize], "cell"))).collect();
    if counts.iter().sum::<u64>() == piece.total_cells {
        let origin = active
            .filter(|_| counts[Inactive::ByCase as usize] > 0)
            .map_or(&case.rock.porosity.origin, |active| &active.origin);
        return Err(origin.error(format!(
            "no cell is left: there are {}. Check `active`, the porosity and the permeability",
            left_out.join(", and ")
        )));
    }
    if !left_out.is_empty() {
        notes.push(format!("left out {}", left_out.join(", and ")));
        let before = piece.global_bounds(comm);
        piece.keep(comm, &inactive.iter().map(Option::is_none).collect::<Vec<_>>());
        let bounds = piece.global_bounds(comm);
        if bounds != before {
            let [low, high] = [bounds.low, bounds.high].map(|corner| describe_point(corner, piece.dimension));
            notes.push(format!("the cells that are left span {low} to {high}: xmin and the other sides are there"));
        }
    }
    Ok(counts[Inactive::NoPores as usize] + counts[Inactive::NoPermeability as usize] > 0)
}

/// Refuses a region that is not `in_use`.
pub(super) fn check_regions(case: &Case, in_use: Vec<bool>) -> Result<()> {
    match case.regions.iter().zip(in_use).find(|(_, in_use)| !in_use) {
        Some((region, _)) => Err(region
            .origin
            .error("this region selects no cell. Check `on` and `where`, which is tested at cell centres, in metres")),
        None => Ok(()),
    }
}

/// Collective. Refuses a cell in no region, if `[rock]` leaves a key to the regions.
pub(super) fn check_rock_is_complete(comm: &Comm, case: &Case, rocks: &Rocks, piece: &Piece) -> Result<()> {
    let Some(error) = &case.rock_lacks else { return Ok(()) };
    let message = |cell| format!("{error}. No region selects {}", piece.describe_cell(cell));
    piece.refuse_first(comm, piece.count(), |cell| rocks.index(piece, cell) == 0, message)
}

/// Collective. The warning for a mesh whose cells are not all joined by faces.
fn unconnected_parts(comm: &Comm, case: &Case, mesh: &Mesh) -> Option<String> {
    let (count, part_of) = Some(mesh.components(comm)).filter(|(count, _)| *count > 1)?;
    let [one, other] = [0, 1].map(|part| mesh.name_first(comm, mesh.owned, |cell| part_of[cell] == part));
    Some(format!(
        "{}: the active cells form {count} unconnected parts: no face leads from {} to {}. If they are meant to touch, \
         make them share nodes, or leave fewer cells out",
        case.mesh.origin, one?, other?
    ))
}

impl Domain {
    /// Collective.
    pub fn new(comm: &Comm, case: &Case) -> Result<Self> {
        let (start, mut seconds, mut legend, mut notes) =
            (Instant::now(), Seconds::default(), Legend::default(), Vec::new());
        let mut piece = slab(comm, case, &mut legend, &mut notes)?;
        let mut defects = Vec::new();
        if let Some(source) = case.mesh.layers() {
            let plan = piece;
            (piece, defects) = layers::cells(comm, case, source, &plan, &mut legend, &mut notes)?;
            if may_not_conform(case) {
                let conforms = Mesh::new(comm, plan.partition(comm)).and_then(|plan| plan.check_conforming(comm));
                conforms.map_err(|error| in_mesh(case, error))?;
            }
        }
        notes.extend(case.notes(piece.dimension).into_iter().map(String::from));
        let input_cells = piece.deck_size.map_or(piece.total_cells, |size| size.cells());
        let place = if legend.deck.is_some() { Place::Partition { input_cells } } else { Place::Slab };
        let of_deck = deck::take_arrays(&legend, &mut piece);
        let (mut columns, components) = Columns::read(comm, case, &mut piece, place, &mut notes)?;
        legend.components = components;
        deck::fill(comm, case, &legend, &mut piece, of_deck)?;
        legend.bounds = Some(piece.global_bounds(comm));

        let rocks = Rocks::new(case, &legend)?;
        let mut in_use = rocks.regions_in_use(comm, &piece);
        layers::check(comm, case, &rocks, &piece, &defects)?;
        let flat = piece.drop_flat_cells(comm).map_err(|error| in_mesh(case, error))?;
        notes.extend((flat > 0).then(|| format!("left out {} of no volume", counted(flat, "cell"))));
        let mut has_gaps = drop_inactive(comm, (case, &rocks), case.mesh.active.as_ref(), &mut piece, &mut notes)?;
        piece.check_cells(comm).map_err(|error| in_mesh(case, error))?;
        if case.mesh.refine > 0 {
            piece.check_refinable(comm).map_err(|error| in_mesh(case, error))?;
        }
        memory::require_refined(comm, case, &piece, case.mesh.refine)?;

        let before_partition = Instant::now();
        let mut piece = piece.partition(comm);
        seconds.partition = before_partition.elapsed().as_secs_f64();
        if case.mesh.refine > 0 {
            for refinements in 1..=case.mesh.refine {
                piece = piece.refine(comm);
                columns.after_refining(comm, &mut piece, refinements)?;
            }
            piece.mark_general_cells(comm);
            piece.check_cells(comm).map_err(|error| in_mesh(case, error.within("once refined")))?;
            in_use.iter_mut().zip(rocks.regions_in_use(comm, &piece)).for_each(|(before, now)| *before |= now);
            has_gaps |= drop_inactive(comm, (case, &rocks), None, &mut piece, &mut notes)?;
        }
        columns.check_finite(comm, &piece)?;
        let of_files = columns.warnings(comm, &piece);
        check_regions(case, in_use)?;
        check_rock_is_complete(comm, case, &rocks, &piece)?;

        let mut mesh = Mesh::new(comm, piece).map_err(|error| in_mesh(case, error))?;
        if may_not_conform(case) && case.mesh.layers().is_none() {
            mesh.check_conforming(comm).map_err(|error| in_mesh(case, error))?;
        }
        let warnings = Vec::from_iter(unconnected_parts(comm, case, &mesh));
        Columns::sample(case, &mut mesh.piece, |_| true);
        seconds.mesh = start.elapsed().as_secs_f64() - seconds.partition;
        let (recipe, sources) = (reuse::recipe(case), Some(case.columns.clone()));
        Ok(Self {
            comm: comm.clone(),
            mesh,
            legend,
            notes,
            of_files,
            warnings,
            seconds,
            input_cells,
            has_gaps,
            recipe,
            sources,
        })
    }
}
