//! Wells in the pressure matrix. One whose pressure floats is one more row, after the cells of the rank that has its
//! first perforation, and is joined to its cells by two-point links. With one perforation it drops out exactly.

use std::rc::Rc;

use super::equations::Equations;
use crate::flow::wells::controls::{Mode, Well};
use crate::linear::Rows;
use crate::parallel::Halo;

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
            mode if mode.floats() && well.bore.perforations.len() > 1 => Role::Row,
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

pub struct Links {
    pub halo: Rc<Halo>,
    cells: usize,
    /// The column of each ghost cell. Empty if they are the mesh's.
    ghost_columns: Vec<u32>,
    /// `(cell, the well's column, index)`, by cell.
    to_wells: Vec<(usize, u32, f64)>,
    /// The rows of this rank's wells.
    pub rows: Rows,
}

impl Links {
    /// Collective.
    pub fn new(equations: &Equations) -> Self {
        let (comm, mesh, rank) = (&equations.model.comm, equations.model.mesh, equations.model.comm.rank());
        let rows = Rows { starts: vec![0], ..Rows::default() };
        let mut links = Self {
            halo: equations.model.halo.clone(),
            cells: mesh.owned,
            ghost_columns: Vec::new(),
            to_wells: Vec::new(),
            rows,
        };
        let wells: Vec<_> = equations.conditions.wells.list.iter().filter(|well| Role::of(well) == Role::Row).collect();
        if wells.is_empty() {
            return links;
        }
        let mut counts = comm.all_gather(mesh.owned as u32);
        let place = |well: &&Well| {
            let owner = well.bore.perforations[0].rank;
            counts[owner] += 1;
            (owner as u32, counts[owner] - 1)
        };
        let places: Vec<_> = wells.iter().map(place).collect();
        let mut ghosts = mesh.ghosts.clone();
        for (well, &place) in wells.iter().zip(&places) {
            if place.0 as usize == rank {
                let elsewhere = well.bore.perforations.iter().filter(|link| link.rank != rank);
                ghosts.extend(elsewhere.map(|link| (link.rank as u32, link.cell as u32)));
            } else if well.bore.on_rank(rank).next().is_some() {
                ghosts.push(place);
            }
        }
        ghosts.sort_unstable();
        ghosts.dedup();
        let column = |place: (u32, u32)| match place.0 as usize == rank {
            true => place.1,
            false => counts[rank] + ghosts.binary_search(&place).expect("it was made a ghost") as u32,
        };
        links.ghost_columns = mesh.ghosts.iter().map(|&ghost| column(ghost)).collect();
        for (well, &place) in wells.iter().zip(&places) {
            links.to_wells.extend(well.bore.on_rank(rank).map(|link| (link.cell, column(place), link.index)));
            if place.0 as usize == rank {
                let mut row: Vec<_> = well
                    .bore
                    .perforations
                    .iter()
                    .map(|link| (column((link.rank as u32, link.cell as u32)), -link.index))
                    .collect();
                row.sort_unstable_by_key(|(column, _)| *column);
                push_row(&mut links.rows, row);
            }
        }
        links.to_wells.sort_by_key(|&(cell, column, _)| (cell, column));
        links.halo = Rc::new(Halo::new(comm, counts[rank] as usize, &ghosts));
        links
    }

    /// The rows of the cells from `first` on, with their links, in the matrix's columns.
    pub fn add_to(&self, first: usize, mut rows: Rows) -> Rows {
        if !self.ghost_columns.is_empty() {
            let ghosts = rows.columns.iter_mut().filter(|column| **column as usize >= self.cells);
            ghosts.for_each(|column| *column = self.ghost_columns[*column as usize - self.cells]);
        }
        let count = rows.starts.len() - 1;
        let mut links = self.to_wells[self.to_wells.partition_point(|link| link.0 < first)..].iter().peekable();
        if links.peek().is_none_or(|link| link.0 >= first + count) && self.ghost_columns.is_sorted() {
            return rows;
        }
        let (mut linked, mut row) = (Rows { starts: vec![0], ..Rows::default() }, Vec::new());
        for (cell, ends) in (first..).zip(rows.starts.windows(2)) {
            row.extend((ends[0] as usize..ends[1] as usize).map(|at| (rows.columns[at], rows.values[at])));
            row.extend(
                std::iter::from_fn(|| links.next_if(|link| link.0 == cell)).map(|&(_, column, index)| (column, -index)),
            );
            row.sort_unstable_by_key(|(column, _)| *column);
            push_row(&mut linked, row.drain(..));
        }
        linked
    }
}

fn push_row(rows: &mut Rows, entries: impl IntoIterator<Item = (u32, f64)>) {
    for (column, value) in entries {
        rows.columns.push(column);
        rows.values.push(value);
    }
    rows.starts.push(rows.columns.len() as u32);
}
