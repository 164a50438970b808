//! The layers of a 3D mesh. They are the first of these that it has:
//!
//! 1. the layers of an Eclipse grid or of a box;
//! 2. the mesh file's groups of cells, if they lie on each other;
//! 3. the sheets in which its cells lie;
//! 4. the thirds of its thickness.

use std::collections::BTreeMap;
use std::ops::Range;

use super::raster::{EMPTY, Raster, Span, widen};
use super::sheets;
use super::survey::Survey;
use crate::error::Result;
use crate::output::Display;
use crate::output::store::stored::{CellArray, Stored, centre};

const MOST_SHOWN: usize = 24;
/// Groups lie on each other if together they cover the map so many times.
const STACKED_COVER: f64 = 1.3;

/// An array from which each cell's layer follows, as its value over a divisor.
pub struct Index(CellArray, f64);

impl Index {
    fn read(&self, cells: Range<u64>) -> Result<Vec<i64>> {
        Ok(self.0.read(0, cells)?.into_iter().map(|value| (value / self.1).floor() as i64).collect())
    }
}

enum Rule {
    Indexed(Index),
    /// For each cell.
    Listed(Vec<u32>),
    /// For each pixel, the bottom and the top of the mesh.
    Thirds(Vec<(f64, f64)>),
}

pub struct Layers {
    rule: Rule,
    /// The number and the name of each layer that has a map, from the top.
    pub shown: Vec<(i64, String)>,
    pub count: usize,
}

/// The numbers that cells have, each with the mean height of those cells.
fn heights(run: &Stored, index: &Index) -> Result<Vec<(i64, f64)>> {
    let mut sums = BTreeMap::<i64, (f64, f64)>::new();
    for block in run.blocks() {
        for (number, (_, corners)) in index.read(block.clone())?.into_iter().zip(run.geometry(block)?.iter()) {
            let (count, sum) = sums.entry(number).or_default();
            (*count, *sum) = (*count + 1.0, *sum + centre(corners)[2]);
        }
    }
    Ok(sums.into_iter().map(|(number, (count, sum))| (number, sum / count)).collect())
}

/// Shows `visit` the spans of each cell, with its number if there is an `index`.
fn pierce_all(run: &Stored, raster: &Raster, index: Option<&Index>, mut visit: impl FnMut(i64, &Span)) -> Result<()> {
    let mut spans = Vec::new();
    for block in run.blocks() {
        let (cells, numbers) =
            (run.geometry(block.clone())?, index.map(|index| index.read(block.clone())).transpose()?);
        for cell in 0..block.count() {
            raster.pierce(&cells, cell, &mut spans);
            spans.iter().for_each(|span| visit(numbers.as_ref().map_or(-1, |numbers| numbers[cell]), span));
        }
    }
    Ok(())
}

/// The groups from the top, if they lie on each other. Their order is that of their mean heights.
fn stacked_groups(
    run: &Stored,
    survey: &Survey,
    index: &Index,
    names: &[String],
) -> Result<Option<Vec<(i64, String)>>> {
    let raster = Raster { window: survey.plan(), width: 48, height: 48 };
    let mut over = vec![Vec::new(); raster.pixels()];
    pierce_all(run, &raster, Some(index), |group, span| {
        if !over[span.pixel].contains(&group) {
            over[span.pixel].push(group);
        }
    })?;
    let (covered, cover) =
        (over.iter().filter(|groups| !groups.is_empty()).count(), over.iter().map(Vec::len).sum::<usize>());
    if (cover as f64) < STACKED_COVER * covered as f64 {
        return Ok(None);
    }
    let mut groups = heights(run, index)?;
    groups.sort_by(|a, b| b.1.total_cmp(&a.1));
    let name = |group: i64| {
        usize::try_from(group).ok().and_then(|group| names.get(group)).map_or("In no group", String::as_str)
    };
    Ok(Some(groups.into_iter().map(|(group, _)| (group, name(group).into())).collect()))
}

fn find(run: &Stored, display: &Display, survey: &Survey, raster: &Raster) -> Result<(Rule, Vec<(i64, String)>)> {
    if run.is_of_deck() {
        let index = Index(run.array("k")?, 1.0);
        let names = heights(run, &index)?.into_iter().map(|(k, _)| (k, format!("Layer {k}"))).collect();
        return Ok((Rule::Indexed(index), names));
    }
    if let Some([count, cells]) = display.box_layers.filter(|[_, cells]| *cells > 0) {
        let index = Index(run.array("input_cell")?, cells as f64);
        let mut layers = heights(run, &index)?;
        // A box counts from the bottom, unless its map has turned it over.
        let is_upright = layers[0].1 <= layers[layers.len() - 1].1;
        let from_top = |layer: i64| if is_upright { count as i64 - layer } else { layer + 1 };
        layers.sort_by_key(|&(layer, _)| from_top(layer));
        let names = layers.into_iter().map(|(layer, _)| (layer, format!("Layer {}", from_top(layer))));
        return Ok((Rule::Indexed(index), names.collect()));
    }
    if let Some(index) = run.strata()?.map(|array| Index(array, 1.0))
        && let Some(names) = stacked_groups(run, survey, &index, &display.strata)?
    {
        return Ok((Rule::Indexed(index), names));
    }
    if !survey.has_pointed_cells
        && let Some(layers) = sheets::layers(run)?
    {
        let names = (0..=layers.iter().copied().max().map_or(0, i64::from))
            .map(|layer| (layer, format!("Layer {}", layer + 1)));
        return Ok((Rule::Listed(layers), names.collect()));
    }
    let mut ends = vec![EMPTY; raster.pixels()];
    pierce_all(run, raster, None, |_, span| ends[span.pixel] = widen(widen(ends[span.pixel], span.bottom), span.top))?;
    Ok((Rule::Thirds(ends), (0..).zip(["Upper third", "Middle third", "Lower third"].map(String::from)).collect()))
}

impl Layers {
    /// Their maps will have this `raster`.
    pub fn new(run: &Stored, display: &Display, survey: &Survey, raster: &Raster) -> Result<Self> {
        let (rule, all) = find(run, display, survey, raster)?;
        // One layer is the whole column.
        let maps = if all.len() == 1 { 0 } else { all.len().min(MOST_SHOWN) };
        let shown = (0..maps).map(|map| all[map * (all.len() - 1) / (maps - 1)].clone()).collect();
        Ok(Self { rule, shown, count: all.len() })
    }

    pub fn are_thirds(&self) -> bool {
        matches!(self.rule, Rule::Thirds(_))
    }

    /// The layer of each of some cells, if that is the same all through a cell.
    pub fn of_cells(&self, cells: Range<u64>) -> Result<Option<Vec<i64>>> {
        match &self.rule {
            Rule::Indexed(index) => index.read(cells).map(Some),
            Rule::Listed(layers) => Ok(Some(cells.map(|cell| layers[cell as usize].into()).collect())),
            Rule::Thirds(_) => Ok(None),
        }
    }

    /// The place of a layer among the [`Self::shown`].
    pub fn map_of(&self, layer: i64) -> Option<usize> {
        self.shown.iter().position(|(own, _)| *own == layer)
    }

    /// Where cells have no layer of their own, shows `visit` each map that has some of a span, and how much.
    pub fn share(&self, span: &Span, mut visit: impl FnMut(usize, f64)) {
        let Rule::Thirds(ends) = &self.rule else { return };
        let (bottom, top) = ends[span.pixel];
        let below = |thirds: usize| top - (top - bottom) * thirds as f64 / 3.0;
        let inside = (0..3).map(|third| (third, span.top.min(below(third)) - span.bottom.max(below(third + 1))));
        inside.filter(|&(_, length)| length > 0.0).for_each(|(third, length)| visit(third, length));
    }
}
