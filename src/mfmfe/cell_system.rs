//! A system of the cells and the caller's links alone, whose couplings between cells the caller makes too.

use std::ops::Range;

use rayon::prelude::*;

use super::matrix::{RUN, Take, each_run};
use super::state::{Entry, ReducedRows};
use super::unknowns::{Columns, Links, Unknowns};
use crate::linear::{Couplings, Precision, Rows};
use crate::mesh::Mesh;
use crate::parallel::Comm;

pub struct CellSystem {
    columns: Columns,
    cells: usize,
    /// The entries of the links, and the further ones of their gains.
    linked: Vec<Entry>,
    gains: Vec<Entry>,
}

impl CellSystem {
    /// Collective.
    pub fn new(comm: &Comm, mesh: &Mesh, links: &Links) -> Self {
        let mut unknowns = Unknowns::new(comm, mesh, &[]);
        let (mut linked, mut gains) = (unknowns.entries_of(links), unknowns.gains_of(links));
        [&mut linked, &mut gains].into_iter().for_each(|entries| unknowns.deliver(entries));
        let mut columns = unknowns.into_columns(mesh.owned + links.rows);
        links.held.iter().for_each(|cells| columns.hold(cells));
        Self { columns, cells: mesh.owned, linked, gains }
    }

    /// Room for the runs of [`Self::assemble`].
    pub fn couplings(&self, precision: Precision) -> Couplings {
        Couplings::new(self.columns.halo.clone(), precision)
    }

    /// Shows `take` the couplings of all rows in runs, each with its first row, and returns the row sums. `rows` gives
    /// a run of the cells' own.
    pub fn assemble(
        &self,
        with_gains: bool,
        rows: impl Fn(Range<usize>) -> ReducedRows + Sync,
        mut take: impl FnMut(usize, Rows),
    ) -> Vec<f64> {
        let runs: Vec<_> = (0..self.cells).step_by(RUN).map(|first| first..self.cells.min(first + RUN)).collect();
        let cell_rows = |take: Take| {
            for wave in runs.chunks(rayon::current_num_threads()) {
                let made: Vec<_> = wave.par_iter().map(|cells| rows(cells.clone())).collect();
                made.into_iter().for_each(&mut *take);
            }
        };
        let entries = [&self.linked[..], if with_gains { &self.gains } else { &[] }].concat();
        let mut sums = Vec::with_capacity(self.columns.halo.owned());
        each_run(&self.columns, entries, cell_rows, |first, rows| {
            sums.extend(rows.row_sums);
            take(first, rows.couplings);
        });
        sums
    }
}
