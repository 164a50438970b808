//! The pressure matrix: how the outflow of each unknown grows with the others.

use std::ops::Range;

use rayon::prelude::*;

use super::method::Method;
use super::state::{Entry, Linearisation, ReducedRows};
use super::unknowns::{Columns, Links, Unknowns};
use super::vertex::reduced::Scratch;
use crate::linear::{Couplings, Guide, Likeness, Precision};
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// So many rows past the cells are put together at once.
pub(super) const RUN: usize = 1 << 14;

pub struct Matrix {
    pub couplings: Couplings,
    pub guide: Option<Guide>,
}

/// What is told of each row as it is made.
pub struct RowSize {
    pub row: usize,
    pub sum: f64,
    /// The sum of the magnitudes of that and of its couplings.
    pub magnitude: f64,
}

/// Takes the runs of the cells' rows, in their order.
pub(super) type Take<'a> = &'a mut dyn FnMut(ReducedRows);

/// Shows `take` all rows in runs, each with its first row. `cell_rows` makes the couplings between cells.
pub(super) fn each_run(
    columns: &Columns,
    mut entries: Vec<Entry>,
    cell_rows: impl FnOnce(Take),
    mut take: impl FnMut(usize, ReducedRows),
) {
    columns.arrange(&mut entries);
    let mut first = 0;
    cell_rows(&mut |reduced| {
        let count = reduced.row_sums.len();
        take(first, columns.complete(first, reduced, &entries));
        first += count;
    });
    for first in (first..columns.halo.owned()).step_by(RUN) {
        take(first, columns.complete(first, ReducedRows::zero(RUN.min(columns.halo.owned() - first)), &entries));
    }
}

impl Method {
    /// The couplings between cells and their row sums, a run at a time, so that they never all exist.
    fn cell_rows(&self, at: Linearisation, take: Take) {
        let Self { two_point, blocks, connections, .. } = self;
        let reduce = |cells: &Range<usize>, scratch: &mut Scratch| {
            let parts = [
                two_point.as_ref().map(|part| part.reduce(cells.clone(), at)),
                blocks.as_ref().map(|part| part.reduce(cells.clone(), at, scratch)),
                connections.as_ref().map(|part| part.reduce(cells.clone(), at)),
            ];
            parts.into_iter().flatten().reduce(ReducedRows::plus).unwrap_or_else(|| ReducedRows::zero(cells.len()))
        };
        let mut scratch: Vec<Scratch> = (0..rayon::current_num_threads()).map(|_| Scratch::default()).collect();
        for wave in self.runs(self.run_length()).chunks(scratch.len()) {
            let rows: Vec<_> =
                wave.par_iter().zip(&mut scratch).map(|(cells, scratch)| reduce(cells, scratch)).collect();
            rows.into_iter().for_each(&mut *take);
        }
    }

    /// The terms that general cells and kept faces have a part in.
    fn face_entries(&self, at: Linearisation) -> Vec<Entry> {
        let mut entries = self.general.entries(at);
        entries.extend(self.blocks.iter().flat_map(|blocks| blocks.face_entries(at)));
        entries
    }

    /// Collective. The matrix of the cells, the kept faces and the caller's `links`. Each row is shown to `measure`.
    pub fn matrix(
        &self,
        comm: &Comm,
        mesh: &Mesh,
        at: Linearisation,
        links: &Links,
        precision: Precision,
        mut measure: impl FnMut(RowSize),
    ) -> Matrix {
        let mut unknowns = Unknowns::new(comm, mesh, &self.kept.places);
        let linked = unknowns.entries_of(links);
        let mut deliver = |mut entries: Vec<Entry>| {
            entries.extend(&linked);
            unknowns.deliver(&mut entries);
            entries
        };
        let entries = deliver(self.face_entries(at));
        let guide = self.guide.as_ref().map(|guide| (guide, deliver(guide.face_entries(at.density))));
        let mut columns = unknowns.into_columns(self.unknowns() + links.rows);
        links.held.iter().for_each(|cells| columns.hold(cells));

        let (mut couplings, mut sums) = (Couplings::new(columns.halo.clone(), precision), Vec::new());
        each_run(
            &columns,
            entries,
            |take| self.cell_rows(at, take),
            |first, rows| {
                for (index, &sum) in rows.row_sums.iter().enumerate() {
                    let magnitude = rows.couplings.row(index).fold(sum.abs(), |size, (_, value)| size + value.abs());
                    measure(RowSize { row: first + index, sum, magnitude });
                }
                sums.extend(guide.iter().flat_map(|_| &rows.row_sums));
                couplings.push(rows.couplings);
            },
        );
        let guide = guide.map(|(guide, entries)| {
            let mut couplings = Couplings::new(columns.halo.clone(), precision);
            let cell_rows = |take: Take| self.runs(RUN).into_iter().for_each(|cells| take(guide.reduce(cells, at)));
            each_run(&columns, entries, cell_rows, |first, rows| {
                sums[first..].iter_mut().zip(rows.row_sums).for_each(|(sum, own): (&mut f64, _)| *sum = own - *sum);
                couplings.push(rows.couplings);
            });
            // Without general cells, there is a guide only because a solve was slow.
            let are_few = (1..mesh.total_cells / 2).contains(&self.kinds().general_cells);
            Guide { couplings, extra_sums: sums, likeness: if are_few { Likeness::Mostly } else { Likeness::Loose } }
        });
        Matrix { couplings, guide }
    }
}
