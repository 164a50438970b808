//! `[[source]]`.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::Reader;
use super::barriers::line;
use super::entry::{Entry, Section};
use super::fields::{VariesIn, Wanted};
use super::values::Range;
use crate::case::list::Terms;
use crate::case::units::Quantity;
use crate::case::{CellList, EASING, Field, ListKind, Source, SourceCells, SourceKind};
use crate::error::{Error, Result};
use crate::formats::text::{Fault, HEAD, decoder, encoding_of};

/// A source has one of these.
const KINDS: &[&str] = &["rate_per_volume", "recharge", "rate", "head", "pressure", "evaporation", "list"];

impl Reader {
    pub(super) fn source(&mut self, section: &Section) -> Result<Source> {
        let level = self.pressure_key(section)?;
        let Some((key, entry)) = section.one_of(KINDS)? else {
            return Err(section.entry.error(format!(
                "give it one of `rate_per_volume`, `recharge`, `evaporation`, `{level}`, `list`, or `rate` with `at`"
            )));
        };
        if key != level {
            section.refuse(&["conductance", "bottom", "along"], format!("it goes with `{level}`, not with `{key}`"))?;
        }
        if key != "evaporation" {
            section.refuse(&["surface", "depth"], format!("it goes with `evaporation`, not with `{key}`"))?;
        }
        if key != "rate" && key != level {
            section.refuse(&["at"], format!("a point has a `rate` or a `{level}`, not a `{key}`"))?;
        }
        let kind = match key {
            "rate" => {
                section
                    .refuse(&["on", "where"], "`rate` is that of a point `at`; over cells, give `rate_per_volume`")?;
                let at = self.point(&section.need("at", "[0.5, 0.5]")?)?;
                SourceKind::Point { at, rate: self.flow(&entry, Quantity::RATE)? }
            }
            "recharge" => {
                SourceKind::Recharge { selection: self.selection(section)?, rate: self.flow(&entry, Quantity::FLUX)? }
            }
            "rate_per_volume" => SourceKind::Volume {
                selection: self.selection(section)?,
                rate: self.flow(&entry, Quantity::RATE_PER_VOLUME)?,
            },
            "evaporation" => SourceKind::Evaporation {
                selection: self.selection(section)?,
                rate: self.varying(&entry, Quantity::FLUX, Range::NotNegative)?,
                surface: self.varying(&section.need("surface", "\"120 m\"")?, Quantity::LENGTH, Range::Any)?,
                depth: self.varying(&section.need("depth", "\"2 m\"")?, Quantity::LENGTH, Range::Positive)?,
            },
            "list" => {
                section.refuse(&["on", "where"], "a list names its own cells; remove this")?;
                SourceKind::List(Arc::new(self.cell_list(&entry)?))
            }
            _ => self.pressure_in_cells(section, &entry)?,
        };
        if key != "rate" && !matches!(&kind, SourceKind::List(list) if list.kind == ListKind::Rate) {
            section.refuse(&["easing"], "it goes with a `rate`, or with a list of rates")?;
        }
        let easing = section.read("easing", |entry| entry.number(Quantity::NUMBER, Range::Between(0.0, 1.0)))?;
        Ok(Source {
            origin: section.entry.origin(),
            name: section.read("name", |entry| self.unique_name(entry))?,
            kind,
            easing: easing.unwrap_or(EASING),
        })
    }

    fn varying(&mut self, entry: &Entry, quantity: Quantity, range: Range) -> Result<Field> {
        self.field(entry, Wanted::new(quantity, range, VariesIn::Both))
    }

    fn pressure_in_cells(&mut self, section: &Section, pressure: &Entry) -> Result<SourceKind> {
        if section.get("conductance").is_none() {
            section.refuse(&["bottom"], "it belongs to a river or a drain; add `conductance`")?;
        }
        let (cells, conductance) = match section.one_of(&["at", "along"])? {
            Some(("at", entry)) => {
                section.refuse(&["on", "where"], "`at` has chosen the cell already; remove one of them")?;
                (SourceCells::At(self.point(&entry)?), Quantity::CONDUCTANCE)
            }
            Some((_, entry)) => {
                (SourceCells::Along(line(&entry)?, self.selection(section)?), Quantity::CONDUCTANCE_PER_LENGTH)
            }
            None => {
                let example = "where = \"x < 100\", on = \"lake\", at = [50, 80] or along = [[0, 50], [400, 80]]";
                (SourceCells::Selected(self.needed_selection(section, example)?), Quantity::CONDUCTANCE)
            }
        };
        Ok(SourceKind::Pressure {
            cells,
            pressure: self.pressure(pressure, VariesIn::Both)?,
            conductance: section.read("conductance", |entry| self.varying(entry, conductance, Range::NotNegative))?,
            bottom: section.read("bottom", |entry| self.varying(entry, Quantity::LENGTH, Range::Any))?,
        })
    }

    fn cell_list(&mut self, entry: &Entry) -> Result<CellList> {
        let terms = Terms { weight: self.weight, surface_density: self.surface_density };
        self.read_list(entry, |path, text| CellList::parse(path.to_owned(), text, &terms))
    }

    /// Streams the file that `entry` names to a parser, as UTF-8.
    pub(super) fn read_list<T>(
        &mut self,
        entry: &Entry,
        parse: impl FnOnce(&Path, &mut dyn Read) -> Result<T, Fault>,
    ) -> Result<T> {
        let path = self.file(entry)?;
        let in_file = |why: String| entry.error(format!("{}: {why}", path.display()));
        let mut head = Vec::new();
        let opened = std::fs::File::open(&path)
            .and_then(|mut file| file.by_ref().take(HEAD as u64).read_to_end(&mut head).map(|_| file));
        let mut text =
            decoder(head.as_slice().chain(opened.map_err(|error| in_file(error.to_string()))?), encoding_of(&head));
        parse(&path, &mut text).map_err(|fault| in_file(Error::from(fault).to_string()))
    }
}
