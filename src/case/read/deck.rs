//! A mesh that is an Eclipse deck, the rock's keys that it stands in for, and wells by i, j and k.

use super::entry::{Entry, Section};
use super::{Reader, each};
use crate::case::{CellColumn, ColumnKind, ColumnSource, Field, MeshSource, Permeability, Trajectory};
use crate::error::Result;
use crate::formats::deck::DeckSource;

impl Reader {
    /// `entry` is the key of `[mesh]` that names the deck or holds it.
    pub(super) fn deck(&mut self, section: &Section, entry: &Entry, source: DeckSource) -> Result<MeshSource> {
        section.refuse(&["unit"], "an Eclipse grid has its own units: METRIC, FIELD or LAB, or those of GRIDUNIT")?;
        self.deck = Some(entry.origin());
        Ok(MeshSource::Deck(source))
    }

    /// An array of the deck, in SI. `default` holds if the deck lacks it.
    pub(super) fn of_deck(&mut self, name: &'static str, default: Option<f64>) -> Field {
        let (origin, kind) = (self.deck.clone().expect("the mesh is a deck"), ColumnKind::Deck { name, default });
        let column = ColumnSource {
            origin,
            kind,
            may_be_tensor: false,
            by_position: false,
            eclipse_factor: Some(1.0),
            measure: None,
        };
        self.per_cell(column, 1.0, None).field
    }

    /// An `anisotropy` multiplies PERMX, in the place of PERMY and PERMZ.
    pub(super) fn permeability_of_deck(&mut self, anisotropy: Option<Entry>) -> Result<Permeability> {
        if let Some(entry) = anisotropy {
            return Ok(Permeability::Scalar {
                field: self.of_deck("PERMX", None),
                anisotropy: self.anisotropy(&entry)?,
            });
        }
        let [xx, yy, zz] = ["PERMX", "PERMY", "PERMZ"].map(|name| Some(self.of_deck(name, None)));
        Ok(Permeability::Tensor([xx, yy, zz, None, None, None]))
    }

    /// A well's `cells`: a list of `[i, j, first k, last k]`, or one of these.
    pub(super) fn cell_columns(&self, entry: &Entry) -> Result<Trajectory> {
        if self.deck.is_none() && self.hexahedral_box.is_none() {
            return Err(entry.error(
                "only an Eclipse grid and a box of hexahedra without `refine` have i, j and k; give `at` or `path`",
            ));
        }
        let items = entry.list(1..=usize::MAX, "a list such as [[15, 36, 1, 14]]")?;
        let lists = if items[0].is_list() { items } else { vec![entry.clone()] };
        let columns = each(&lists, |list| {
            let items = list.list(4..=4, "[i, j, first k, last k], counted from 1")?;
            let index = |at: usize, least: u64| items[at].whole(least..=u64::MAX);
            let first = index(2, 1)?;
            Ok(CellColumn { i: index(0, 1)? - 1, j: index(1, 1)? - 1, layers: first - 1..index(3, first)? })
        })?;
        Ok(Trajectory::Cells { columns, in_box: self.hexahedral_box })
    }
}
