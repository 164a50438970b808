//! From the tree of keys to a [`Case`]. A key that is unknown, or does not apply where it stands, is refused.

mod barriers;
mod conditions;
mod deck;
mod display;
mod entry;
mod fields;
pub(super) mod keys;
mod mesh;
mod observations;
pub mod overrides;
mod parameters;
mod rock;
mod run;
mod series;
mod sources;
mod tables;
mod used_units;
mod values;
mod water_table;
mod wells;
mod zones;

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::calendar::Date;
use super::tree::{self, Node};
use super::{Axes, Case, ColumnSource, DimensionNeed, MeshSource, Note, Origin, text};
use crate::error::{Error, Result};
use crate::formats::deck::GridSize;
use entry::{Entry, Section};
pub use parameters::{Given, parameters};
use used_units::UsedUnits;
pub use used_units::Watched;

impl Case {
    /// Reads a case file. Each override is the argument of a `--set`.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Case> {
        case(document(path, overrides)?, path)
    }

    /// Reads the text of a case. `path` names it, and the files that it names are relative to it.
    pub fn parse(text: &str, path: &Path, overrides: &[String]) -> Result<Case> {
        case(document_in(text, path, overrides)?, path)
    }

    /// The same case with more overrides.
    pub fn with(&self, overrides: &[String]) -> Result<Case> {
        case(overridden(self.document.clone(), overrides)?, &self.path)
    }
}

/// The keys of a case file, with the overrides.
pub fn document(path: &Path, overrides: &[String]) -> Result<Node> {
    text::check_file(path).map_err(Error::input)?;
    document_in(&text::read_small_file(path).map_err(Error::input)?, path, overrides)
}

fn document_in(text: &str, path: &Path, overrides: &[String]) -> Result<Node> {
    overridden(Node::parse(&text::normalise(text), &path.display().to_string())?, overrides)
}

fn overridden(mut document: Node, overrides: &[String]) -> Result<Node> {
    overrides.iter().try_for_each(|argument| overrides::apply(&mut document, argument)).map(|()| document)
}

pub fn case(document: Node, path: &Path) -> Result<Case> {
    read(document, path, &UsedUnits::default())
}

/// Reads a case for the sake of its one value whose place is [`tree::Place::Watched`].
pub fn watched(document: Node, path: &Path) -> Result<Option<Watched>> {
    let used = UsedUnits::default();
    read(document, path, &used).map(|_| used.watched.get())
}

/// What earlier sections tell later ones, and what all of them add to.
#[derive(Default)]
struct Reader {
    path: PathBuf,
    has_mesh_file: bool,
    /// Of the key that makes an Eclipse deck the mesh.
    deck: Option<Origin>,
    /// The size of the mesh, if it is a box whose cells have an i, j and k.
    hexahedral_box: Option<GridSize>,
    /// `rho g`, in groundwater terms.
    weight: Option<f64>,
    surface_density: f64,
    rock_lacks: Option<Error>,
    /// Of a rock that is given none.
    assumed_porosity: Option<f64>,
    start: Option<Date>,
    /// 0 in a steady run.
    end: f64,
    /// The first time at which the field that is being read is needed: 0, or when its well opens.
    first_needed: f64,
    /// Of boundaries, sources, wells and probes.
    names: FxHashMap<String, Origin>,
    columns: Vec<ColumnSource>,
    dimension_needs: Vec<DimensionNeed>,
    notes: Vec<Note>,
    warnings: Vec<String>,
    files: Vec<PathBuf>,
}

fn read(document: Node, path: &Path, used: &UsedUnits) -> Result<Case> {
    let file = path.display().to_string();
    let top = Entry::root(&document, &file, used).section(keys::TOP)?;
    // A misspelt key is the likely cause of a missing one, so all sections are checked for that first.
    let mesh = top.section("mesh", keys::MESH)?;
    let fluid = top.section("fluid", keys::FLUID)?;
    let rock = top.section("rock", keys::ROCK)?;
    let regions = top.sections("region", keys::REGION)?;
    let barriers = top.sections("barrier", keys::BARRIER)?;
    let initial = top.section("initial", keys::INITIAL)?;
    let boundaries = top.sections("boundary", keys::BOUNDARY)?;
    let sources = top.sections("source", keys::SOURCE)?;
    let wells = top.sections("well", keys::WELL)?;
    let probes = top.sections("probe", keys::PROBE)?;
    let zones = top.sections("zone", keys::ZONE)?;
    top.sections("parameter", keys::PARAMETER)?;
    let time = top.section("time", keys::TIME)?;
    let solver = top.section("solver", keys::SOLVER)?;
    let output = top.section("output", keys::OUTPUT)?;
    let exact = top.read("exact", |entry| entry.section(keys::EXACT))?;

    let mut reader = Reader { path: path.to_owned(), ..Reader::default() };
    let mesh = reader.mesh(&mesh)?;
    let time = reader.time(&time)?;
    let has_gravity = fluid.get("gravity").is_some();
    let (fluid, groundwater) = reader.fluid(&fluid, rock::is_groundwater(&rock, &regions, reader.deck.is_some())?)?;
    let has_layers = reader.deck.clone().or(mesh.layers().map(|layers| layers.origin.clone()));
    let axes = rock::axes(&rock, has_layers.map_or(Axes::Global, Axes::Layers))?;
    let (rock, regions) = reader.rocks(&rock, &regions, &fluid)?;
    let exact = exact.map(|section| reader.exact(&section)).transpose()?;
    let has_water_table =
        regions.iter().map(|region| &region.rock).chain([&rock]).any(|rock| rock.water_table.is_some());
    if let Some(exact) = exact.as_ref().filter(|_| has_water_table) {
        return Err(exact.origin.error("an exact solution is for confined flow; remove it, or `water_table`"));
    }
    let initial = reader.initial(&initial, has_gravity, exact.is_some())?;
    let written = reader.output(&output)?;
    let case = Case {
        path: path.to_owned(),
        name: path.file_stem().map_or("case".into(), |stem| stem.to_string_lossy().into_owned()),
        title: top.read("title", title)?.filter(|title| !title.is_empty()),
        boundaries: each(&boundaries, |section| reader.boundary(section, &initial, exact.is_some()))?,
        sources: each(&sources, |section| reader.source(section))?,
        wells: each(&wells, |section| reader.well(section))?,
        probes: each(&probes, |section| reader.probe(section))?,
        barriers: each(&barriers, |section| reader.barrier(section))?,
        zones: each(&zones, |section| reader.zone(section))?,
        solver: run::solver(&solver, &time, &written)?,
        output: written,
        units: reader.display_units(&output, used, &fluid)?,
        mesh,
        fluid,
        groundwater,
        rock,
        rock_lacks: reader.rock_lacks,
        regions,
        axes,
        initial,
        time,
        exact,
        start: reader.start,
        columns: reader.columns,
        dimension_needs: reader.dimension_needs,
        notes: reader.notes,
        warnings: reader.warnings,
        files: {
            let mut seen = FxHashSet::default();
            reader.files.into_iter().filter(|file| seen.insert(file.clone())).collect()
        },
        document,
    };
    if let MeshSource::Box { spec, .. } = &case.mesh.source {
        case.check_dimension(spec.dimension)?;
    }
    Ok(case)
}

fn each<I, T>(items: &[I], read: impl FnMut(&I) -> Result<T>) -> Result<Vec<T>> {
    items.iter().map(read).collect()
}

fn title(entry: &Entry) -> Result<String> {
    match entry.value() {
        tree::Value::Text(text) => Ok(text.split_whitespace().collect::<Vec<_>>().join(" ")),
        _ => entry.name(),
    }
}

impl Reader {
    /// Records that `entry` makes sense only on a mesh of this dimension.
    fn needs_dimension(&mut self, dimension: usize, entry: &Entry, message: &str) {
        // Only the first of each dimension can be reported.
        if self.dimension_needs.iter().all(|need| need.dimension != dimension) {
            self.dimension_needs.push(DimensionNeed { dimension, origin: entry.origin(), message: message.to_owned() });
        }
    }

    fn note(&mut self, entry: &Entry, message: &str) {
        self.notes.push(Note { dimension: None, text: format!("{}: {message}", entry.origin()) });
    }

    fn warn(&mut self, entry: &Entry, message: &str) {
        self.warnings.push(format!("{}: {message}", entry.origin()));
    }

    /// A file that the case names, which must exist.
    fn file(&mut self, entry: &Entry) -> Result<PathBuf> {
        let path = tree::resolve(&self.path, entry.text()?);
        let hint = match entry.text()?.contains("{member") {
            true => "{member} is for `ensemble`, or for a run with --member N",
            false => "paths start at the case file",
        };
        text::check_file(&path).map_err(|message| entry.error(format!("{message} ({hint})")))?;
        self.files.push(path.clone());
        Ok(path)
    }

    /// A name that no other boundary, source, well or probe has.
    fn unique_name(&mut self, entry: &Entry) -> Result<String> {
        let name = entry.name()?;
        match self.names.insert(name.clone(), entry.origin()) {
            Some(first) => {
                Err(entry.error(format!("{} is a name already, at {first}; choose another", text::quoted(&name))))
            }
            None => Ok(name),
        }
    }

    /// `head` in groundwater terms and `pressure` otherwise. Refuses the other one.
    fn pressure_key(&self, section: &Section) -> Result<&'static str> {
        if self.weight.is_some() {
            section.refuse(&["pressure"], "the case is in groundwater terms, so give `head` instead")?;
            Ok("head")
        } else {
            section.refuse(&["head"], "a head needs `conductivity` in [rock]; with `permeability`, give `pressure`")?;
            Ok("pressure")
        }
    }
}
