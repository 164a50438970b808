//! Cell arrays of whole numbers as groups: the cells with one value of one array.

use rustc_hash::{FxHashMap, FxHashSet};

use super::GHOSTS;
use super::readers::Readers;
use super::values::{DataArray, Piece, Values};
use crate::error::Result;
use crate::formats::mesh::sink::{Label, Sink};
use crate::formats::stream::names::{listed, same};

/// An array with more values than this numbers or measures its cells.
const MOST_VALUES: usize = 1000;
/// Of the arrays' values together.
const MOST_COMBINATIONS: usize = 100_000;
const MOST_ARRAYS: usize = 32;
/// A larger floating-point number is whole for lack of digits.
const LARGEST_LABEL: f64 = 2e9;
/// Arrays of bookkeeping.
const IGNORED: [&str; 5] = [GHOSTS, "vtkOriginalCellIds", "input_cell", "rank", "gmsh:dim_tags"];
/// Among several arrays, the first of these is the one whose groups go by their number too.
const PREFERRED: [&str; 7] =
    ["gmsh:physical", "CellEntityIds", "MaterialIDs", "material", "attribute", "region", "group"];

#[derive(Default)]
pub struct Groups {
    arrays: Vec<String>,
    /// The array whose groups have numbers.
    numbered: Option<usize>,
    /// The index of each group, by its dimension, array and value.
    groups: FxHashMap<(usize, usize, i64), u32>,
    /// The tag of each row: a cell's values, and then its dimension.
    tags: FxHashMap<Vec<i64>, u32>,
    row: Vec<i64>,
}

impl Groups {
    /// Finds the arrays that can serve.
    pub fn survey(pieces: &[Piece], readers: Readers, notes: &mut Vec<String>) -> Result<Self> {
        let is_integer =
            |name: &String| pieces.iter().all(|piece| piece.cell_array(name).is_some_and(|a| a.is_integer));
        let fits = |piece: &Piece, name: &String| {
            piece
                .cell_array(name)
                .is_some_and(|array| array.components == 1 && (array.is_integer || is_whole(piece, array)))
        };
        let names = pieces.iter().take(1).flat_map(|piece| &piece.cell_data).map(|array| &array.name);
        let mut names: Vec<_> = names
            .filter(|name| !IGNORED.contains(&name.as_str()) && readers.all(pieces.iter().all(|p| fits(p, name))))
            .collect();
        // Arrays of integers are meant as labels, so they go first wherever there is a choice.
        names.sort_by_key(|name| !is_integer(name));
        let cells: u64 = pieces.iter().map(|piece| piece.cell_count).sum();
        let (mut kept, mut dropped) = (Vec::new(), Vec::new());
        for name in names {
            let array = std::slice::from_ref(name);
            match if kept.len() < MOST_ARRAYS { distinct_rows(pieces, readers, array, MOST_VALUES)? } else { None } {
                Some(count) if cells <= 32 || count as u64 != cells => kept.push((count, name.clone())),
                _ => dropped.push(name.clone()),
            }
        }
        kept.sort_by_key(|(count, name)| (!is_integer(name), *count, name.clone()));
        kept.dedup();
        let mut arrays: Vec<String> = kept.iter().map(|(_, name)| name.clone()).collect();
        let bound = |arrays: usize| kept[..arrays].iter().fold(1, |product, (count, _)| count.saturating_mul(product));
        while bound(arrays.len()) > MOST_COMBINATIONS
            && distinct_rows(pieces, readers, &arrays, MOST_COMBINATIONS)?.is_none()
        {
            dropped.extend(arrays.pop());
        }
        dropped.retain(is_integer);
        if !dropped.is_empty() {
            notes.push(format!("integer arrays with too many values to be groups: {}", listed(dropped)));
        }
        let among = |arrays: &[String]| {
            let preferred = PREFERRED.iter().find_map(|known| arrays.iter().position(|name| same(name, known)));
            preferred.or((arrays.len() == 1).then_some(0))
        };
        let numbered = among(&arrays[..arrays.partition_point(is_integer)]).or_else(|| among(&arrays));
        Ok(Self { numbered, arrays, ..Default::default() })
    }

    pub fn open<'a>(&self, piece: &'a Piece) -> Result<Vec<Values<'a>>> {
        open(piece, &self.arrays)
    }

    /// Reads the next cell's values.
    #[inline]
    pub fn next_tag(&mut self, columns: &mut [Values], dimension: usize, sink: &mut Sink) -> Result<u32> {
        if columns.is_empty() {
            return Ok(0);
        }
        next_row(columns, &mut self.row)?;
        self.row.push(dimension as i64);
        self.tags.get(&self.row).copied().map_or_else(|| self.new_tag(sink), Ok)
    }

    /// Starts the sink's groups again from what all readers have found, so that they are those of one reader of the
    /// whole. Returns the new tag for each old one.
    pub fn unite(&mut self, readers: Readers, sink: &mut Sink) -> Result<Vec<u32>> {
        let mut own: Vec<(Vec<i64>, u32)> = self.tags.drain().collect();
        own.sort_unstable_by_key(|(_, tag)| *tag);
        self.groups.clear();
        sink.forget_groups();
        for row in readers.distinct(own.iter().map(|(row, _)| row.clone()).collect(), self.arrays.len() + 1) {
            self.row = row;
            self.new_tag(sink)?;
        }
        Ok(std::iter::once(0).chain(own.iter().map(|(row, _)| self.tags[row])).collect())
    }

    /// For the present row.
    fn new_tag(&mut self, sink: &mut Sink) -> Result<u32> {
        let (dimension, mut groups) = (self.row[self.arrays.len()] as usize, Vec::new());
        for (array, (name, &value)) in self.arrays.iter().zip(&self.row).enumerate() {
            let group = match self.groups.get(&(dimension, array, value)) {
                Some(&group) => group,
                None => {
                    let number = Some(value).filter(|_| self.numbered == Some(array));
                    sink.label(Label { dimension, name: Some(format!("{name}={value}")), number })?
                }
            };
            self.groups.insert((dimension, array, value), group);
            groups.push(group);
        }
        let tag = sink.tag(groups)?;
        self.tags.insert(self.row.clone(), tag);
        Ok(tag)
    }
}

/// Whether an array of floating-point numbers has only whole ones. One that cannot be read matters only if it is wanted.
fn is_whole(piece: &Piece, array: &DataArray) -> bool {
    let is_label = |value: f64| value.fract() == 0.0 && value.abs() <= LARGEST_LABEL;
    array.values().is_ok_and(|mut values| {
        piece.window.cells.clone().all(|_| values.number().is_ok_and(is_label)) && values.finish().is_ok()
    })
}

fn open<'a>(piece: &'a Piece, arrays: &[String]) -> Result<Vec<Values<'a>>> {
    arrays.iter().filter_map(|name| piece.cell_array(name)).map(|array| array.values()).collect()
}

fn next_row(columns: &mut [Values], row: &mut Vec<i64>) -> Result<()> {
    row.clear();
    columns.iter_mut().try_for_each(|column| column.number().map(|value| row.push(value as i64)))
}

/// The combinations of the values of `arrays` that this rank reads, unless there are more than `most`.
fn own_rows(pieces: &[Piece], arrays: &[String], most: usize) -> Result<Option<Vec<Vec<i64>>>> {
    let (mut rows, mut row) = (FxHashSet::default(), Vec::new());
    for piece in pieces {
        let mut columns = open(piece, arrays)?;
        for _ in piece.window.cells.clone() {
            next_row(&mut columns, &mut row)?;
            if !rows.contains(&row) && rows.insert(row.clone()) && rows.len() > most {
                return Ok(None);
            }
        }
        columns.into_iter().try_for_each(Values::finish)?;
    }
    Ok(Some(rows.into_iter().collect()))
}

/// How many such combinations all readers find, unless there are more than `most`.
fn distinct_rows(pieces: &[Piece], readers: Readers, arrays: &[String], most: usize) -> Result<Option<usize>> {
    let rows = readers.agree(own_rows(pieces, arrays, most))?;
    let are_few = readers.all(rows.is_some());
    Ok(rows.filter(|_| are_few).map(|rows| readers.distinct(rows, arrays.len()).len()).filter(|&count| count <= most))
}
