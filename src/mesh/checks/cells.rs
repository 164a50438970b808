//! Refuses cells that enclose no proper volume.

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::mesh::geometry::polytope::Flaw;
use crate::mesh::topology::piece::{Piece, TASK};
use crate::parallel::Comm;

/// How many cells a message names.
const NAMED: usize = 3;

impl Piece {
    /// A cell that lists its faces is its builder's to judge.
    fn flaw(&self, cell: usize) -> Option<Flaw> {
        self.rings_of(cell)?.flaw()
    }

    /// Whether a cell has no volume, without being tangled. Such a cell is to be left out.
    pub(in crate::mesh) fn is_flat(&self, cell: usize) -> bool {
        self.flaw(cell) == Some(Flaw::Flat)
    }

    /// Collective. Leaves out the flat cells, unless all are, and returns their number. Their neighbours have been joined.
    pub fn drop_flat_cells(&mut self, comm: &Comm) -> Result<u64> {
        if self.rings.is_none() {
            return Ok(0);
        }
        let kept: Vec<bool> = (0..self.count()).into_par_iter().map(|cell| !self.is_flat(cell)).collect();
        let count = comm.sum(kept.iter().filter(|&&kept| !kept).count() as u64);
        if count == self.total_cells {
            return Err(Error::input("no cell has any volume. Check the positions and the order of the nodes"));
        }
        // A pinched cell has each face twice, so its neighbours have all its tags.
        let loses_tag = |cell: usize| {
            let key = |face: usize| self.face_key(cell, face);
            let is_single =
                |face: usize| (0..self.face_count(cell)).all(|other| other == face || key(other) != key(face));
            !kept[cell] && self.face_groups_of(cell).iter().any(|group| is_single(group.face as usize))
        };
        self.refuse_first(comm, self.count(), loses_tag, |cell| {
            let name = self.describe_cell(cell);
            format!("{name} has no volume, and a group of faces would lose a face with it. Remesh there")
        })?;
        self.keep(comm, &kept);
        Ok(count)
    }

    /// Collective. How many of the cells pass a test, and the names of the first few.
    fn name_some(&self, comm: &Comm, test: impl Fn(usize) -> bool + Sync) -> Option<(u64, String)> {
        let mut cells: Vec<usize> =
            (0..self.count()).into_par_iter().with_min_len(TASK).filter(|&cell| test(cell)).collect();
        let count = comm.sum(cells.len() as u64);
        cells.sort_unstable_by_key(|&cell| std::cmp::Reverse(self.serials[cell]));
        let mut names = Vec::new();
        for _ in 0..count.min(NAMED as u64) {
            let teller = comm.rank_of_least(cells.last().map(|&cell| self.serials[cell]))?;
            let name = |cell| format!("{}, a {}", self.describe_cell(cell), self.shape(cell).name());
            names.push(
                comm.broadcast_text(teller, &cells.pop_if(|_| teller == comm.rank()).map(name).unwrap_or_default()),
            );
        }
        names.extend((count > NAMED as u64).then(|| format!("and {} more", count - NAMED as u64)));
        (count > 0).then(|| (count, names.join("; ")))
    }

    /// Collective. Refuses the cells that are tangled or do not close, after [`Self::mark_general_cells`].
    pub fn check_cells(&self, comm: &Comm) -> Result<()> {
        if self.rings.is_none() {
            return Ok(());
        }
        let refusals = [
            (
                Flaw::Tangled,
                "tangled",
                "Such a cell is inside out, or its edges cross, as where a layer's top lies below its bottom. Check \
                 the order of its nodes, remesh or distort less there, or leave it out by `active`",
            ),
            (Flaw::Open, "open", "The faces of such a cell do not enclose it. List all its faces, each once"),
        ];
        for (flaw, word, remedy) in refusals {
            if let Some((count, names)) = self.name_some(comm, |cell| self.flaw(cell) == Some(flaw)) {
                let cells = if count == 1 { "cell is" } else { "cells are" };
                return Err(Error::input(format!("{count} {cells} {word}: {names}. {remedy}")));
            }
        }
        Ok(())
    }
}
