//! Another case on a domain that is built already.

use super::columns::{Columns, Place};
use super::load::{check_regions, check_rock_is_complete};
use super::{Domain, deck};
use crate::case::{Case, ColumnKind, ColumnSource};
use crate::error::Result;
use crate::flow::Rocks;

/// How far a case may differ from the one that its domain was built for.
#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    /// Only in seeds, and in numbers that are not 0 in either.
    Numbers,
    Any,
}

/// All that the cells and their faces depend on, apart from the rock.
pub(super) fn recipe(case: &Case) -> String {
    format!("{} {}", case.mesh_text(), deck::recipe(case))
}

/// Whether two columns have the same numbers, or are both sampled anew in any case.
fn needs_no_reading(one: &ColumnSource, other: &ColumnSource) -> bool {
    matches!((&one.kind, &other.kind), (ColumnKind::LogNormal(_), ColumnKind::LogNormal(_))) || one.is_same(other)
}

impl Domain {
    /// Collective. Makes this the domain of `case`, or else builds another one, if a run of that case would have other
    /// cells or would read its files otherwise. So the results and the errors are always those of a run of its own.
    pub fn adapt(&mut self, case: &Case, change: Change) -> Result<Option<Domain>> {
        // The rock of a cell that was left out is not known here, and another file may bring that cell back.
        let has_same_cells = self.recipe == recipe(case) && (change == Change::Numbers || !self.has_gaps);
        if has_same_cells && self.set_fields(case, change).unwrap_or(false) {
            return Ok(None);
        }
        Domain::new(&self.comm, case).map(Some)
    }

    /// Collective. Tells whether the domain now serves the case.
    fn set_fields(&mut self, case: &Case, change: Change) -> Result<bool> {
        let held = self.sources.take().filter(|_| change == Change::Numbers);
        let is_read = held.as_ref().is_some_and(|held| {
            held.len() == case.columns.len() && held.iter().zip(&case.columns).all(|(a, b)| needs_no_reading(a, b))
        });
        if !is_read && !self.read_columns(case)? {
            return Ok(false);
        }
        let (comm, piece) = (&self.comm, &mut self.mesh.piece);
        let is_stale =
            |column: usize| !is_read || held.iter().any(|held| held[column].kind != case.columns[column].kind);
        Columns::sample(case, piece, is_stale);
        self.sources = Some(case.columns.clone());

        let rocks = Rocks::new(case, &self.legend)?;
        if change == Change::Any {
            check_regions(case, rocks.regions_in_use(comm, piece))?;
            check_rock_is_complete(comm, case, &rocks, piece)?;
        }
        Ok(comm.all(rocks.inactive(comm, piece, None)?.iter().all(Option::is_none)))
    }

    /// Collective. Tells whether the files could be read as they are with the mesh.
    fn read_columns(&mut self, case: &Case) -> Result<bool> {
        let (comm, piece) = (&self.comm, &mut self.mesh.piece);
        let (of_deck, place) =
            (deck::take_arrays(&self.legend, piece), Place::Partition { input_cells: self.input_cells });
        let (columns, components) = match Columns::read(comm, case, piece, place, &mut Vec::new()) {
            Ok(read) => read,
            Err(error) => {
                piece.columns.extend(of_deck);
                return Err(error);
            }
        };
        self.legend.components = components;
        deck::fill(comm, case, &self.legend, piece, of_deck)?;
        columns.check_finite(comm, piece)?;
        self.of_files = columns.warnings(comm, piece);
        Ok(self.legend.deck.is_some() || !columns.need_slab())
    }
}
