//! Chooses the views of a mesh, and paints its cells into all of them in one pass.

use std::ops::Range;

use super::faults::Faults;
use super::fields::{BlockCell, Canvas, Field, Kind};
use super::layers::Layers;
use super::raster::{EMPTY, Raster, Span, Window, cut, sort_around, widen};
use super::sections::{self, Section};
use super::sites::{Role, Site};
use super::survey::Survey;
use crate::error::Result;
use crate::mesh::vector::{norm, sub};
use crate::output::report::results::Results;
use crate::output::store::stored::{Cells, Stored};

/// The room for a picture, in pixels, and the limits of its height over its width.
const MAP: ([f64; 2], [f64; 2]) = ([540.0, 500.0], [0.3, 2.5]);
const MAP_OF_LAYER: ([f64; 2], [f64; 2]) = ([304.0, 304.0], [0.3, 2.5]);
const SECTION: ([f64; 2], [f64; 2]) = ([540.0, 400.0], [0.45, 1.9]);

fn raster(window: Window, (room, aspects): ([f64; 2], [f64; 2])) -> Raster {
    Raster::fitting(window, room, aspects)
}

/// All the pictures of a run.
#[derive(Default)]
pub struct Canvases {
    /// The whole map, and perhaps a close-up. In 3D they have the mean over each column.
    pub plans: Vec<Canvas>,
    /// One for each layer that is shown.
    pub layers: Vec<Canvas>,
    pub sections: Vec<(Section, Canvas)>,
    /// A level plane, and its z.
    pub level: Option<(f64, Canvas)>,
}

/// The height of a level plane through a site: that of its longest leg if that lies flat, and else just below its head.
fn height_of(site: &Site) -> f64 {
    let length = |[from, to]: &&[_; 2]| norm(sub(*to, *from));
    let longest = site.legs.iter().max_by(|a, b| length(a).total_cmp(&length(b))).expect("a site has a leg");
    match (longest[0][2] - longest[1][2]).abs() <= 0.3 * length(&longest) {
        true => 0.5 * (longest[0][2] + longest[1][2]),
        false => site.head()[2] - 0.1 * (site.legs[0][0][2] - site.legs[0][1][2]).abs(),
    }
}

/// The window of each section, which just holds the cells that it cuts.
fn windows(run: &Stored, sections: &[Section]) -> Result<Vec<Window>> {
    let mut windows = vec![[EMPTY; 2]; sections.len()];
    for block in run.blocks() {
        let cells = run.geometry(block.clone())?;
        for (section, window) in sections.iter().zip(&mut windows) {
            for panel in &section.panels {
                for [along, z] in (0..block.clone().count()).flat_map(|cell| panel.cut(&cells, cell)) {
                    *window = [widen(window[0], along.clamp(panel.reach.0, panel.reach.1)), widen(window[1], z)];
                }
            }
        }
    }
    Ok(windows)
}

impl Canvases {
    /// Blank ones, and the layers if the mesh is 3D.
    pub fn choose(
        run: &Stored,
        results: &Results,
        survey: &Survey,
        sites: &[Site],
        fields: &[Field],
    ) -> Result<(Self, Option<Layers>)> {
        let blank = |raster: Raster| Canvas::new(raster, fields, |_| true);
        let plans =
            [survey.plan()].into_iter().chain(survey.fine_part()).map(|window| blank(raster(window, MAP))).collect();
        if run.dimension == 2 {
            return Ok((Self { plans, ..Self::default() }, None));
        }
        let close = survey.fine_part().unwrap_or(survey.plan());
        let layers = Layers::new(run, &results.display, survey, &raster(close, MAP_OF_LAYER))?;
        // A layer shows one change. Its pressure mostly shows its depth, so that is only for a run without a change.
        let change = fields.iter().map(|field| field.kind).find(|kind| matches!(kind, Kind::Change(_)));
        let is_by_layer = |kind: Kind| match kind {
            Kind::Level => change.is_none() || results.summary.groundwater,
            Kind::Change(_) => change == Some(kind),
            _ => kind != Kind::Speed,
        };
        let of_layers =
            layers.shown.iter().map(|_| Canvas::new(raster(close, MAP_OF_LAYER), fields, is_by_layer)).collect();

        let sections = sections::choose(survey, sites);
        let with_windows = windows(run, &sections)?.into_iter().zip(sections);
        let cutting = with_windows.filter(|(window, _)| window.iter().all(|(low, high)| low < high));
        let sections = cutting.map(|(window, section)| (section, blank(raster(window, SECTION)))).collect();

        // A level plane cuts across layers, so it is only for what has a height of its own, or has no layers.
        let focus = sites.first().filter(|site| site.role != Role::Probe && site.has_height && !run.is_of_deck());
        let (low, high) = survey.bounds[2];
        let z = focus
            .map(|site| height_of(site).max(low + 1e-7 * (high - low)))
            .or(layers.are_thirds().then(|| survey.middle()[2]));
        let level = z.map(|z| (z, blank(raster(close, MAP))));
        Ok((Self { plans, layers: of_layers, sections, level }, Some(layers)))
    }

    /// Paints a cell's polygon, whose corners are in the coordinates of the window.
    fn paint_polygon(
        canvas: &mut Canvas,
        mut corners: Vec<[f64; 2]>,
        columns: Option<Range<usize>>,
        is_ordered: bool,
        cell: BlockCell,
        values: &[Vec<f64>],
    ) {
        let raster = canvas.raster;
        corners.iter_mut().for_each(|corner| *corner = raster.place(corner[0], corner[1]));
        if !is_ordered {
            sort_around(&mut corners);
        }
        raster.fill(&corners, columns.unwrap_or(0..raster.width), |pixel| canvas.add(pixel, (1.0, 0.0), cell, values));
    }

    fn paint_cuts(&mut self, cells: &Cells, cell: BlockCell, values: &[Vec<f64>]) {
        for (section, canvas) in &mut self.sections {
            for panel in &section.panels {
                let Some(corners) = Some(panel.cut(cells, cell.place)).filter(|corners| !corners.is_empty()) else {
                    continue;
                };
                let [from, to] = [panel.reach.0, panel.reach.1].map(|along| canvas.raster.place(along, 0.0)[0]);
                Self::paint_polygon(canvas, corners, Some(canvas.raster.covered(0, (from, to))), false, cell, values);
            }
        }
        if let Some((z, canvas)) = &mut self.level {
            let corners =
                cut(cells, cell.place, |point| point[2] - *z).iter().map(|point| [point[0], point[1]]).collect();
            Self::paint_polygon(canvas, corners, None, false, cell, values);
        }
    }

    /// Paints every cell, and gives the `faults` their layers.
    pub fn paint(
        &mut self,
        run: &Stored,
        fields: &[Field],
        layers: Option<&Layers>,
        faults: &mut Faults,
    ) -> Result<()> {
        let mut spans: Vec<Span> = Vec::new();
        for block in run.blocks() {
            let cells = run.geometry(block.clone())?;
            let values = &fields.iter().map(|field| field.read(block.clone())).collect::<Result<Vec<_>>>()?;
            let numbers = layers.map(|layers| layers.of_cells(block.clone())).transpose()?.flatten();
            for (face, layer) in faults.0.iter_mut().filter(|(face, _)| block.contains(&(face.cell as u64))) {
                *layer = numbers.as_ref().map(|numbers| numbers[(face.cell as u64 - block.start) as usize]);
            }
            for cell in block.enumerate().map(|(place, serial)| BlockCell { serial, place }) {
                let Some(layers) = layers else {
                    for canvas in &mut self.plans {
                        let corners = cells.corners(cell.place).iter().map(|point| [point[0], point[1]]).collect();
                        Self::paint_polygon(canvas, corners, None, true, cell, values);
                    }
                    continue;
                };
                for canvas in &mut self.plans {
                    canvas.raster.pierce(&cells, cell.place, &mut spans);
                    spans
                        .iter()
                        .for_each(|span| canvas.add(span.pixel, (span.top - span.bottom, span.top), cell, values));
                }
                let own_map = numbers.as_ref().map(|numbers| layers.map_of(numbers[cell.place]));
                if let Some(raster) = self.layers.first().map(|canvas| canvas.raster).filter(|_| own_map != Some(None))
                {
                    raster.pierce(&cells, cell.place, &mut spans);
                    for span in &spans {
                        let mut add = |map: usize, length: f64| {
                            self.layers[map].add(span.pixel, (length, span.top), cell, values)
                        };
                        match own_map.flatten() {
                            Some(map) => add(map, span.top - span.bottom),
                            None => layers.share(span, add),
                        }
                    }
                }
                self.paint_cuts(&cells, cell, values);
            }
        }
        Ok(())
    }
}
