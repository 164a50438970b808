//! Wells in the pressure matrix. One whose pressure floats is one more row, on the rank that has its first perforation,
//! and is joined to its cells by two-point links. With one perforation and no storage it drops out exactly.

use super::equations::Equations;
use crate::flow::wells::controls::{Mode, Well};
use crate::mfmfe::{Link, Links, Place};

/// What a well adds to the matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Absent,
    /// Its pressure is given.
    Anchor,
    Row,
}

impl Role {
    pub fn of(well: &Well) -> Self {
        match well.mode {
            Mode::Pressure => Role::Anchor,
            mode if mode.floats() && (well.bore.perforations.len() > 1 || well.stores()) => Role::Row,
            _ => Role::Absent,
        }
    }
}

/// The wells whose rows are on this rank, in the order of those rows.
pub fn wells_with_rows<'a>(equations: &'a Equations) -> impl Iterator<Item = &'a Well<'a>> {
    let rank = equations.model.comm.rank();
    let is_here = move |well: &&Well| Role::of(well) == Role::Row && well.bore.perforations[0].rank == rank;
    equations.conditions.wells.list.iter().filter(is_here)
}

/// Collective. This rank's wells have their rows from `first_row` on.
pub fn well_links(equations: &Equations, first_row: usize) -> Links {
    let (comm, mut links) = (&equations.model.comm, Vec::new());
    let wells: Vec<_> = equations.conditions.wells.list.iter().filter(|well| Role::of(well) == Role::Row).collect();
    let mut next_rows = if wells.is_empty() { Vec::new() } else { comm.all_gather(first_row as u32) };
    for well in wells {
        let owner = well.bore.perforations[0].rank;
        let to = Place { rank: owner as u32, row: next_rows[owner] };
        next_rows[owner] += 1;
        let mut drying = well.drying_slopes(comm.rank(), equations.pseudo());
        links.extend(well.bore.on_rank(comm.rank()).map(|link| {
            let gain = drying.next().map_or(0.0, |(_, slopes)| slopes.of_perforation - slopes.of_rate);
            Link { cell: link.cell, to, conductance: link.index, gain }
        }));
    }
    let exchanges = &equations.conditions.exchanges;
    let held = exchanges.may_fix.then(|| exchanges.fixed().map(|(cell, _)| cell).collect());
    Links { rows: wells_with_rows(equations).count(), links, held }
}
