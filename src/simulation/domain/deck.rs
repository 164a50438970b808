//! An Eclipse deck as the mesh: its cells, and the columns of the case that its arrays fill.

use crate::case::{BarrierFaces, BarrierStrength, Case, ColumnKind, ColumnSource, GroupName, MILLIDARCY, MeshSource};
use crate::error::{Error, Result};
use crate::flow::{BARRIER, DeckRock, Legend, Properties};
use crate::formats::deck::{DeckSource, Fault, is_region, read_deck};
use crate::mesh::{CornerPointGrid, Mesh, PORE_MULTIPLIER, Piece};
use crate::parallel::Comm;
use crate::simulation::words::counted;

const PERMEABILITIES: [&str; 3] = ["PERMX", "PERMY", "PERMZ"];

/// Collective. This rank's columns of the grid, with the deck's arrays as the piece's only columns.
pub fn cells(
    comm: &Comm,
    case: &Case,
    source: &DeckSource,
    legend: &mut Legend,
    notes: &mut Vec<String>,
) -> Result<Piece> {
    if case.mesh.refine > 0 {
        return Err(case.mesh.origin.error("a corner-point grid cannot be refined; leave out `refine`"));
    }
    let within = |error: Error| error.within(source).within(&case.mesh.origin);
    let deck = read_deck(comm, source).map_err(within)?;
    let mut grid = CornerPointGrid::new(comm, deck, |fault: &Fault| is_replaced(case, fault)).map_err(within)?;
    case.check_dimension(3)?;

    let is_kept = |name: &str| ["PORO", "NTG", PORE_MULTIPLIER].contains(&name) || PERMEABILITIES.contains(&name);
    grid.arrays.retain(|name, _| is_kept(name) || is_region(name));
    if takes_permeability(case) {
        keep_tight_cells(comm, &mut grid);
    }
    let (names, columns) = grid.arrays.into_iter().unzip();
    let mut piece = grid.piece;
    piece.columns = columns;
    let multipliers = grid.multipliers.attach(&mut piece.columns);
    legend.deck = Some(DeckRock { names, column_count: piece.columns.len(), multipliers });
    legend.groups = grid.groups;
    notes.extend(grid.notes.into_iter().map(|note| format!("{source}: {note}")));
    Ok(piece)
}

fn takes_permeability(case: &Case) -> bool {
    case.columns.iter().any(|column| matches!(column.kind, ColumnKind::Deck { name: "PERMX", .. }))
}

/// The faults whose MULTFLT gives way to a barrier's multiplier.
fn replaced(case: &Case) -> impl Iterator<Item = &GroupName> {
    case.barriers.iter().flat_map(|barrier| match (&barrier.faces, &barrier.strength) {
        (BarrierFaces::On(names), BarrierStrength::Multiplier(_)) => &names[..],
        _ => &[],
    })
}

/// What [`cells`] takes from the case beside its `[mesh]`.
pub fn recipe(case: &Case) -> String {
    match case.mesh.source {
        MeshSource::Deck(_) => format!("{} {:?}", takes_permeability(case), Vec::from_iter(replaced(case))),
        _ => String::new(),
    }
}

fn is_replaced(case: &Case, fault: &Fault) -> bool {
    replaced(case).any(|name| match name {
        GroupName::Name(name) => name.eq_ignore_ascii_case(&fault.name),
        GroupName::Number(number) => fault.name.parse() == Ok(*number),
    })
}

/// Collective. A cell with pores and no permeability is active in a deck, so it is given just enough to stay.
fn keep_tight_cells(comm: &Comm, grid: &mut CornerPointGrid) {
    let is_tight =
        |&cell: &usize| PERMEABILITIES.iter().all(|&name| grid.arrays.get(name).is_some_and(|k| k[cell] == 0.0));
    let tight: Vec<usize> = (0..grid.piece.count()).filter(is_tight).collect();
    for (_, values) in grid.arrays.iter_mut().filter(|(name, _)| PERMEABILITIES.contains(&name.as_str())) {
        tight.iter().for_each(|&cell| values[cell] = BARRIER * MILLIDARCY);
    }
    let count = comm.sum(tight.len() as u64);
    if count > 0 {
        grid.notes.push(format!("in {} the permeability is zero: raised to {BARRIER:e} mD", counted(count, "cell")));
    }
}

/// Takes the deck's arrays out of a piece, for [`fill`] to put back once the case's columns have been read.
pub fn take_arrays(legend: &Legend, piece: &mut Piece) -> Vec<Vec<f64>> {
    piece.columns.split_off(piece.columns.len() - legend.deck.as_ref().map_or(0, |deck| deck.column_count))
}

/// Collective. Fills the case's columns that are arrays of the deck.
pub fn fill(comm: &Comm, case: &Case, legend: &Legend, piece: &mut Piece, arrays: Vec<Vec<f64>>) -> Result<()> {
    let (Some(deck), MeshSource::Deck(file)) = (&legend.deck, &case.mesh.source) else { return Ok(()) };
    piece.columns.extend(arrays);
    for (column, source) in case.columns.iter().enumerate() {
        if let Some(values) = values(comm, deck, file, piece, source)? {
            piece.columns[column] = values;
        }
    }
    Ok(())
}

/// Collective. `None` for a column that does not come from the deck.
fn values(
    comm: &Comm,
    deck: &DeckRock,
    file: &DeckSource,
    piece: &Piece,
    source: &ColumnSource,
) -> Result<Option<Vec<f64>>> {
    let (name, factor) = match &source.kind {
        ColumnKind::Deck { name, default } => match (deck.array(piece, name), default) {
            (Some(_), _) => (*name, 1.0),
            (None, Some(default)) => return Ok(Some(vec![*default; piece.count()])),
            (None, None) => {
                let key = if *name == "PORO" { "porosity = 0.2" } else { "permeability = \"100 mD\"" };
                return Err(source.origin.error(format!("{file} has no {name}; give it in [rock], as in {key}")));
            }
        },
        // As from any Eclipse file, a permeability comes in mD.
        ColumnKind::MeshArray { name, .. } => {
            let is_permeability = PERMEABILITIES.iter().any(|own| own.eq_ignore_ascii_case(name));
            (name.as_str(), source.eclipse_factor()? / if is_permeability { MILLIDARCY } else { 1.0 })
        }
        _ => return Ok(None),
    };
    let Some(values) = deck.array(piece, name) else {
        let names = if deck.names.is_empty() { "none".into() } else { deck.names.join(", ") };
        return Err(source.origin.error(format!(
            "{file} keeps no array \"{name}\"; it has {names}. Read any other with file = \"…\" beside `name`"
        )));
    };
    let message =
        |cell| format!("{}: {name} has no value in {}; give it one", source.origin, piece.describe_cell(cell));
    piece.refuse_first(comm, piece.count(), |cell| values[cell].is_nan(), message)?;
    Ok(Some(values.iter().map(|value| factor * value).collect()))
}

/// Collective. A line for `check` that a reservoir simulator's INIT file can be held against.
pub fn transmissibilities(comm: &Comm, mesh: &Mesh, deck: &DeckRock, properties: &Properties) -> String {
    /// One m³, in cP m³/day/bar.
    const METRIC: f64 = 1e3 * 86_400.0 * 1e5;
    let sums = deck.transmissibilities(comm, mesh, &properties.permeability);
    let ([x, y, z], others) = (sums.along_axes.map(|sum| METRIC * sum), METRIC * sums.others);
    format!(
        "its two-point transmissibilities add up to TRANX {x:.6e}, TRANY {y:.6e}, TRANZ {z:.6e} and TRANNNC \
         {others:.6e} cP m3/day/bar"
    )
}
