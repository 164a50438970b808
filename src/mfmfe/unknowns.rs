//! The rows and columns of the pressure matrix. A rank's rows are its cells, then its kept faces, then any more that the
//! caller links to the cells, such as wells.

use std::rc::Rc;

use bytemuck::{Pod, Zeroable};

use super::state::{Entry, ReducedRows};
use crate::linear::Rows;
use crate::mesh::{FaceIndex, Mesh};
use crate::parallel::{Comm, Halo};

/// An unknown, as any rank can name it.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
pub struct Place {
    pub rank: u32,
    pub row: u32,
}

/// A flux between one of this rank's cells and a further unknown: `conductance` times their difference.
pub struct Link {
    pub cell: usize,
    pub to: Place,
    pub conductance: f64,
    /// How much more than that the further unknown gets, for a unit of the cell's pressure.
    pub gain: f64,
}

/// The unknowns that the caller adds, and those that it holds.
#[derive(Default)]
pub struct Links {
    /// How many are on this rank.
    pub rows: usize,
    pub links: Vec<Link>,
    /// The cells whose pressure does not change. `None` on all ranks or on none.
    pub held: Option<Vec<usize>>,
}

/// An [`Entry`] on its way to the rank that has its row. A row sum names the row as its column.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Posted {
    row: Place,
    column: Place,
    value: f64,
}

/// Collective. Takes values on the faces of owned cells, sorted, and returns those of the ghosts, sorted.
pub fn of_ghost_faces<T: Pod>(halo: &Halo, owned: &[(FaceIndex, T)]) -> Vec<(FaceIndex, T)> {
    let (mut faces, mut values) = (Vec::new(), Vec::new());
    for (reader, cells) in halo.sends() {
        let of_cell = |(&cell, ghost): (&u32, u32)| {
            let from = owned[owned.partition_point(|(face, _)| face.cell < cell)..].iter();
            from.take_while(move |(face, _)| face.cell == cell)
                .map(move |&(face, value)| (FaceIndex { cell: ghost, ..face }, value))
        };
        let (their_faces, their_values): (Vec<_>, Vec<_>) = cells.iter().zip(0..).flat_map(of_cell).unzip();
        faces.push((*reader, their_faces));
        values.push((*reader, their_values));
    }
    let (faces, values, mut arrived) = (halo.comm().exchange(faces), halo.comm().exchange(values), Vec::new());
    for ((owner, faces), (_, values)) in faces.into_iter().zip(values) {
        let (_, run) = halo.receives().iter().find(|(rank, _)| *rank == owner).expect("its sender owns ghosts");
        let first = (halo.owned() + run.start) as u32;
        arrived.extend(faces.into_iter().map(|face| FaceIndex { cell: first + face.cell, ..face }).zip(values));
    }
    arrived
}

/// The unknowns that this rank's entries name, by their local numbers.
pub struct Unknowns<'a> {
    comm: &'a Comm,
    mesh: &'a Mesh,
    /// Of those past the cells.
    places: Vec<Place>,
}

impl<'a> Unknowns<'a> {
    pub fn new(comm: &'a Comm, mesh: &'a Mesh, kept_faces: &[Place]) -> Self {
        Self { comm, mesh, places: kept_faces.to_vec() }
    }

    fn place(&self, number: u32) -> Place {
        let (number, mesh) = (number as usize, self.mesh);
        let (rank, row) = match number.checked_sub(mesh.owned) {
            None => (self.comm.rank() as u32, number as u32),
            Some(ghost) if number < mesh.count() => mesh.ghosts[ghost],
            Some(_) => return self.places[number - mesh.count()],
        };
        Place { rank, row }
    }

    /// A new local number. An unknown may have several.
    fn number(&mut self, place: Place) -> u32 {
        self.places.push(place);
        (self.mesh.count() + self.places.len() - 1) as u32
    }

    /// The entries of the caller's links.
    pub fn entries_of(&mut self, links: &Links) -> Vec<Entry> {
        let both_ways = |link: &Link| {
            let (cell, other, value) = (link.cell as u32, self.number(link.to), -link.conductance);
            [Entry { row: cell, column: other, value }, Entry { row: other, column: cell, value }]
        };
        links.links.iter().flat_map(both_ways).collect()
    }

    /// The further entries of their gains.
    pub fn gains_of(&mut self, links: &Links) -> Vec<Entry> {
        let entries = |link: &Link| {
            let (row, value) = (self.number(link.to), -link.gain);
            [link.cell as u32, Entry::ROW_SUM].map(|column| Entry { row, column, value })
        };
        links.links.iter().filter(|link| link.gain != 0.0).flat_map(entries).collect()
    }

    /// Collective. Moves each entry to the rank that has its row.
    pub fn deliver(&mut self, entries: &mut Vec<Entry>) {
        let mut outgoing = std::collections::BTreeMap::<usize, Vec<Posted>>::new();
        entries.retain(|entry| {
            let row = self.place(entry.row);
            let stays = row.rank as usize == self.comm.rank();
            if !stays {
                let column = if entry.column == Entry::ROW_SUM { row } else { self.place(entry.column) };
                outgoing.entry(row.rank as usize).or_default().push(Posted { row, column, value: entry.value });
            }
            stays
        });
        for Posted { row, column, value } in self.comm.exchange(outgoing).into_iter().flat_map(|(_, posted)| posted) {
            let column = if column == row { Entry::ROW_SUM } else { self.number(column) };
            entries.push(Entry { row: self.number(row), column, value });
        }
    }

    /// Collective. The columns of a matrix with so many `rows` on this rank, once all its entries are delivered.
    pub fn into_columns(self, rows: usize) -> Columns {
        let (rank, numbers) = (self.comm.rank() as u32, self.mesh.owned..self.mesh.count() + self.places.len());
        let places: Vec<_> =
            numbers.map(|number| self.place(number as u32)).map(|place| (place.rank, place.row)).collect();
        let mut ghosts: Vec<_> = places.iter().copied().filter(|(owner, _)| *owner != rank).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        let column = |place: &(u32, u32)| ghosts.binary_search(place).map_or(place.1, |ghost| (rows + ghost) as u32);
        let past_owned: Vec<u32> = places.iter().map(column).collect();
        let keeps_order = past_owned[..self.mesh.ghosts.len()].is_sorted();
        Columns {
            halo: Rc::new(Halo::new(self.comm, rows, &ghosts)),
            cells: self.mesh.owned,
            past_owned,
            keeps_order,
            is_held: Vec::new(),
        }
    }
}

/// From local numbers to the columns of the matrix.
pub struct Columns {
    pub halo: Rc<Halo>,
    cells: usize,
    /// The column of each number past the owned cells.
    past_owned: Vec<u32>,
    /// Whether the ghost cells' columns are in their order.
    keeps_order: bool,
    /// For each column, or empty.
    is_held: Vec<u8>,
}

impl Columns {
    #[inline]
    fn of(&self, number: u32) -> u32 {
        (number as usize).checked_sub(self.cells).map_or(number, |past| self.past_owned[past])
    }

    /// Collective. Makes [`Self::complete`] take some cells out of the system.
    pub fn hold(&mut self, cells: &[usize]) {
        self.is_held = vec![0; self.halo.owned() + self.halo.ghosts()];
        cells.iter().for_each(|&cell| self.is_held[cell] = 1);
        self.halo.update(&mut self.is_held);
    }

    /// Gives entries the matrix's rows and columns, and sorts them by row.
    pub fn arrange(&self, entries: &mut Vec<Entry>) {
        let mut starts = vec![0; if entries.is_empty() { 0 } else { self.halo.owned() + 1 }];
        for entry in &mut *entries {
            entry.row = self.of(entry.row);
            entry.column = if entry.column == Entry::ROW_SUM { entry.column } else { self.of(entry.column) };
            starts[entry.row as usize + 1] += 1;
        }
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let mut sorted = bytemuck::zeroed_vec(entries.len());
        for &entry in &*entries {
            let place: &mut usize = &mut starts[entry.row as usize];
            (sorted[*place], *place) = (entry, *place + 1);
        }
        *entries = sorted;
    }

    /// The rows from `first` on in the matrix's columns, with their share of the arranged `entries`.
    pub fn complete(&self, first: usize, reduced: ReducedRows, entries: &[Entry]) -> ReducedRows {
        let mut rows = self.with_entries(first, reduced, entries);
        if !self.is_held.is_empty() {
            self.take_out_held(first, &mut rows);
        }
        rows
    }

    /// A coupling to a held cell becomes a row sum. The cell's own row keeps only a small sum.
    fn take_out_held(&self, first: usize, ReducedRows { couplings, row_sums }: &mut ReducedRows) {
        /// Of the size of the row.
        const SMALL: f64 = 1e-6;
        for (at, sum) in row_sums.iter_mut().enumerate() {
            let (entries, is_held) = (couplings.starts[at]..couplings.starts[at + 1], self.is_held[first + at] == 1);
            *sum = if is_held { SMALL * sum.abs() } else { *sum };
            for entry in entries.map(|entry| entry as usize) {
                if is_held {
                    *sum += SMALL * std::mem::take(&mut couplings.values[entry]).abs();
                } else if self.is_held[couplings.columns[entry] as usize] == 1 {
                    *sum -= std::mem::take(&mut couplings.values[entry]);
                }
            }
        }
    }

    fn with_entries(&self, first: usize, mut reduced: ReducedRows, entries: &[Entry]) -> ReducedRows {
        if !self.past_owned.is_empty() {
            reduced.couplings.columns.iter_mut().for_each(|column| *column = self.of(*column));
        }
        let before = |row: usize| entries.partition_point(|entry| (entry.row as usize) < row);
        let mut entries = entries[before(first)..before(first + reduced.row_sums.len())].iter().peekable();
        if entries.peek().is_none() && self.keeps_order {
            return reduced;
        }
        let (mut couplings, mut terms) = (Rows::empty(), Vec::new());
        for (at, sum) in reduced.row_sums.iter_mut().enumerate() {
            terms.extend(reduced.couplings.row(at));
            while let Some(entry) = entries.next_if(|entry| entry.row as usize == first + at) {
                if entry.column == Entry::ROW_SUM {
                    *sum += entry.value
                } else {
                    terms.push((entry.column, entry.value))
                }
            }
            couplings.push_summed(&mut terms);
        }
        ReducedRows { couplings, ..reduced }
    }
}
