//! Gmsh's MSH files: formats 2, 4.0 and 4.1, as text or binary. Here are the sections that they share.

mod fields;
mod kinds;
mod version2;
mod version4;

use std::collections::BTreeSet;

use fields::{Binary, Fields};
use rustc_hash::FxHashMap;

use super::mesh::Wanted;
use super::mesh::sink::{Kind, Label, NONE, Sink, within_limit};
use super::stream::deal::Stream;
use super::stream::names::{choose, same};
use super::stream::source::Source;
use crate::error::{Error, Result};

const SAVE_AGAIN: &str = "save it again with `gmsh FILE -save -format msh41 -o new.msh`";

#[derive(Clone, Copy, PartialEq)]
enum Version {
    Two,
    FourZero,
    FourOne,
}

struct Parser<'a, 'b, 'c> {
    fields: Fields,
    sink: &'a mut Sink<'b, 'c>,
    version: Version,
    /// The index of each physical group, by its dimension and number.
    groups: FxHashMap<(usize, i64), u32>,
    entities: FxHashMap<(usize, i64), version4::Entity>,
    /// How many partitions the file says that the mesh has.
    partitions: u64,
    /// For each dimension, up to two of the partitions that its elements are in.
    partitions_seen: [BTreeSet<i64>; 4],
    /// The names of the `$ElementData`.
    arrays: Vec<String>,
}

pub fn parse(source: &Source, wanted: Wanted, sink: &mut Sink) -> Result<()> {
    let mut parser = Parser {
        fields: Fields::new(source)?,
        sink,
        version: Version::Two,
        groups: Default::default(),
        entities: Default::default(),
        partitions: 0,
        partitions_seen: Default::default(),
        arrays: Vec::new(),
    };
    let mut seen = BTreeSet::new();
    while parser.fields.open_section()? {
        let section = parser.fields.section.to_lowercase();
        let is_old = parser.version == Version::Two;
        match (section.as_str(), wanted) {
            ("nod" | "noe" | "elm", _) => return Err(Error::input(format!("Gmsh format 1 is not read; {SAVE_AGAIN}"))),
            ("meshformat", _) => parser.format()?,
            ("nodes" | "elements", _) if !seen.contains("meshformat") => {
                return Err(parser.fields.error("$MeshFormat must come first"));
            }
            ("physicalnames", _) => parser.names()?,
            ("entities" | "partitionedentities", _) if !is_old => {
                if seen.contains("elements") {
                    return Err(parser.fields.error(format!("the entities must come before $Elements; {SAVE_AGAIN}")));
                }
                parser.entities(section != "entities")?
            }
            ("nodes" | "parametricnodes", _) if is_old => parser.listed_nodes(section != "nodes")?,
            ("nodes", _) => parser.blocks_of_nodes()?,
            ("elements", _) if is_old => parser.listed_elements()?,
            ("elements", _) => parser.blocks_of_elements()?,
            ("elementdata", Wanted::Array(name)) => {
                if !parser.array(name)? {
                    parser.fields.skip_section()?;
                    continue;
                }
            }
            _ if section.starts_with("end") => {
                return Err(parser.fields.error(format!("${} closes no section", parser.fields.section)));
            }
            _ => {
                parser.fields.skip_section()?;
                continue;
            }
        }
        parser.fields.close_section()?;
        seen.insert(section);
    }
    if !seen.contains("elements") {
        return Err(Error::input("the file has no $Elements: it is cut short, or was saved before meshing"));
    }
    if let Wanted::Array(name) = wanted {
        choose(&parser.arrays, name, "$ElementData array")?;
    }
    parser.finish(source)
}

impl Parser<'_, '_, '_> {
    fn format(&mut self) -> Result<()> {
        self.fields.binary = None;
        let read = |fields: &mut Fields| Ok((fields.number()?, fields.integer()?, fields.integer()?));
        let (version, is_binary, size) = self.fields.as_text(read)?;
        self.version = match version {
            2.0..3.0 => Version::Two,
            4.0 => Version::FourZero,
            4.1 => Version::FourOne,
            _ => return Err(Error::input(format!("Gmsh format {version} is not read; {SAVE_AGAIN}"))),
        };
        if is_binary != 0 {
            let big_endian = match (self.fields.scanner.bytes()?, size) {
                (Some([1, 0, 0, 0]), 4 | 8) => false,
                (Some([0, 0, 0, 1]), 4 | 8) => true,
                _ => {
                    return Err(self
                        .fields
                        .error("$MeshFormat says that the file is binary, but it is not, or is damaged"));
                }
            };
            self.fields.binary = Some(Binary { big_endian, wide: size == 8 });
        }
        Ok(())
    }

    /// The index of a physical group. A sign on its number only turns its elements over.
    fn group(&mut self, dimension: usize, number: i64) -> Result<u32> {
        let number = number.saturating_abs();
        if let Some(&group) = self.groups.get(&(dimension, number)) {
            return Ok(group);
        }
        let group = self.sink.label(Label { dimension, name: None, number: Some(number) })?;
        self.groups.insert((dimension, number), group);
        Ok(group)
    }

    fn names(&mut self) -> Result<()> {
        for _ in 0..self.fields.as_text(|fields| fields.count("names"))? {
            let (first, second, name) = self.fields.as_text(|fields| {
                fields.begin_line()?;
                // Format 2.0 leaves the dimension out.
                Ok((fields.integer()?, fields.integer().ok(), fields.name()?))
            })?;
            let (dimensions, number) = second.map_or((1..=3, first), |number| (first..=first, number));
            for dimension in dimensions.filter(|dimension| (0..=3).contains(dimension)) {
                let group = self.group(dimension as usize, number)?;
                self.sink.found.labels[group as usize].name = Some(name.clone()).filter(|name| !name.is_empty());
            }
        }
        Ok(())
    }

    fn kind(&self, code: i64) -> Result<(Kind, usize)> {
        kinds::of_type(code).map_err(|why| self.fields.error(why))
    }

    /// The number of a node or an element.
    #[inline]
    fn identifier(&mut self) -> Result<u64> {
        if self.version == Version::FourOne { self.fields.size() } else { self.fields.index() }
    }

    /// The rest of an element's record: its `count` nodes.
    #[inline]
    fn element(&mut self, (kind, count): (Kind, usize), number: u64, tag: u32) -> Result<()> {
        let mut nodes = [NONE; 8];
        for node in &mut nodes[..kind.corners()] {
            *node = self.identifier()?;
        }
        (kind.corners()..count).try_for_each(|_| self.identifier().map(drop))?;
        self.sink.element(kind, count, nodes, number, tag);
        self.fields.end_line()
    }

    #[inline]
    fn see_partition(&mut self, dimension: usize, partition: i64) {
        if self.partitions_seen[dimension].len() < 2 {
            self.partitions_seen[dimension].insert(partition);
        }
    }

    /// Reads an `$ElementData` if it is the one `wanted`, or with no name the first.
    fn array(&mut self, wanted: Option<&str>) -> Result<bool> {
        let (name, integers) = self.fields.as_text(|fields| {
            let strings = fields.count("strings")?;
            let name = if strings > 0 { fields.name()? } else { String::new() };
            (1..strings).try_for_each(|_| fields.name().map(drop))?;
            let reals = fields.count("numbers")?;
            fields.skip_numbers(reals)?;
            let integers = (0..fields.count("numbers")?).map(|_| fields.index());
            Ok((name, integers.collect::<Result<Vec<_>>>()?))
        })?;
        // Arrays whose names differ only in letter case are refused as one name, further up.
        let is_wanted = same(&name, wanted.or(self.arrays.first().map(String::as_str)).unwrap_or(&name));
        if self.arrays.last() != Some(&name) && !self.arrays.iter().take(1000).any(|known| *known == name) {
            self.arrays.push(name.clone());
            within_limit(self.arrays.len(), "arrays")?;
        }
        if !is_wanted {
            return Ok(false);
        } else if self.arrays.iter().take(1000).any(|other| same(other, &name) && *other != name) {
            return Err(self
                .fields
                .error(format!("two arrays are called \"{name}\", but for letter case; rename one")));
        }
        let known = self.sink.found.components;
        let (components, count) = match integers[..] {
            [_, components @ 1..=9, count @ (1..), ..] if known == 0 || known == components => (components, count),
            _ => return Err(self.fields.error(format!("\"{name}\" needs 1 to 9 components, and some elements"))),
        };
        (self.sink.found.components, self.sink.found.order) = (components, (0..components).collect());
        // A value with its number takes no more than a node.
        self.sink.expect(self.fields.plausible(count, "values")?, 0)?;
        for _ in 0..count {
            self.fields.begin_line()?;
            self.sink.streams.push(Stream::ValueNumbers, self.fields.index()?);
            for _ in 0..components {
                self.sink.streams.push_number(Stream::Values, self.fields.number()?);
            }
            self.fields.end_line()?;
        }
        Ok(true)
    }

    fn finish(self, source: &Source) -> Result<()> {
        let found = &mut self.sink.found;
        let seen = &self.partitions_seen[found.dimension];
        let is_named_so = |partition| source.name().ends_with(&format!("_{partition}.msh"));
        if seen.len() == 1 && (self.partitions > 1 || self.version == Version::Two && seen.iter().all(is_named_so)) {
            return Err(Error::input(
                "the file holds one partition of a mesh that Gmsh split into several files; \
                 save the mesh as one file, without -part_split (Mesh.PartitionSplitMeshFiles)",
            ));
        }
        let of_cells =
            |groups: &&Vec<u32>| groups.iter().any(|&at| found.labels[at as usize].dimension == found.dimension);
        found.repeats_cells = self.version == Version::Two && found.tags.iter().filter(of_cells).count() > 1;
        if found.tags.len() == 1 && !found.labels.is_empty() {
            found.notes.push(
                "the file names groups, but no element is in any; with Mesh.SaveAll only format 4.1 keeps them".into(),
            );
        }
        let own = self.entities.iter().filter(|((dimension, _), _)| *dimension == found.dimension);
        let empty = own.filter(|(_, entity)| !entity.has_elements).count();
        if empty > 0 && self.partitions == 0 && found.tags.len() > 1 {
            let things = if found.dimension == 2 { "surfaces" } else { "volumes" };
            found
                .notes
                .push(format!("{empty} of the geometry's {things} have no cells; Gmsh saves only those in groups"));
        }
        Ok(())
    }
}
