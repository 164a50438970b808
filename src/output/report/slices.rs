//! Plane cuts through a mesh, as grids of pixels that each know their cell.

use crate::error::{Error, Result};
use crate::mesh::Point;
use crate::output::store::stored::{Cells, Stored, centre};

/// Of all slices together. Three pictures of each, a byte a pixel at worst, keep the page small.
const PIXELS: f64 = 650_000.0;
/// A slice's height over its width stays within these, by stretching.
const ASPECTS: (f64, f64) = (0.4, 1.9);
/// A pixel that no cell covers.
pub const OUTSIDE: u64 = u64::MAX;

pub struct Slice {
    /// Those that point right, up and out of the picture.
    pub axes: [usize; 3],
    /// Where the plane crosses the last of them.
    pub level: f64,
    /// The picture's ends along the first two.
    pub window: [(f64, f64); 2],
    /// Whether the window is only the finest part of a graded mesh.
    pub is_detail: bool,
    pub width: usize,
    pub height: usize,
    /// For each pixel, row by row from the top.
    pub cells: Vec<u64>,
}

/// Cuts a mesh: a 2D one in its plane, a 3D one across each axis, through the cell nearest to `focus`. Coordinates
/// that `focus` lacks are those of the middle.
pub fn cut(run: &Stored, focus: &[f64]) -> Result<Vec<Slice>> {
    let (mut bounds, mut samples) = ([(f64::MAX, f64::MIN); 3], Vec::new());
    for block in run.blocks() {
        for (cell, (_, corners)) in block.clone().zip(run.geometry(block)?.iter()) {
            for corner in corners {
                bounds = [0, 1, 2].map(|axis| (bounds[axis].0.min(corner[axis]), bounds[axis].1.max(corner[axis])));
            }
            // Steps of the golden ratio fall in with no row length.
            if (cell as f64 * 0.618_033_988_749_895).fract() * (run.cells as f64) < 20_000.0 {
                samples.push(centre(corners));
            }
        }
    }
    if !bounds[..run.dimension].iter().all(|(low, high)| low < high && (high - low).is_finite()) {
        return Err(Error::input("the mesh's points are damaged"));
    }
    let through = if run.dimension == 2 { [0.0; 3] } else { nearest_centre(run, focus, &bounds)? };

    let whole = |axes: [usize; 3]| (axes, [bounds[axes[0]], bounds[axes[1]]], false);
    let mut views = vec![whole([0, 1, 2])];
    views.extend(fine_part(&samples, &bounds).map(|window| ([0, 1, 2], window, true)));
    if run.dimension == 3 {
        views.extend([[0, 2, 1], [1, 2, 0]].map(whole));
    }
    let pixels = PIXELS / views.len() as f64;
    let blank = |(axes, window, is_detail): ([usize; 3], [(f64, f64); 2], bool)| {
        let aspect = ((window[1].1 - window[1].0) / (window[0].1 - window[0].0)).clamp(ASPECTS.0, ASPECTS.1);
        let (width, height) = ((pixels / aspect).sqrt() as usize, (pixels * aspect).sqrt() as usize);
        Slice { axes, level: through[axes[2]], window, is_detail, width, height, cells: vec![OUTSIDE; width * height] }
    };
    let mut slices: Vec<Slice> = views.into_iter().map(blank).collect();
    let mut outline = Vec::new();
    for block in run.blocks() {
        let cells = run.geometry(block.clone())?;
        for (place, (shape, corners)) in cells.iter().enumerate() {
            for slice in &mut slices {
                outline.clear();
                if shape.dimension() == 2 {
                    outline.extend(corners.iter().map(|&corner| slice.pixel(corner)));
                } else {
                    slice.section(&cells, place, corners, &mut outline);
                }
                slice.fill(&outline, block.start + place as u64);
            }
        }
    }
    Ok(slices)
}

fn nearest_centre(run: &Stored, focus: &[f64], bounds: &[(f64, f64); 3]) -> Result<[f64; 3]> {
    let mut nearest = (f64::INFINITY, [0.0; 3]);
    for block in run.blocks() {
        for (_, corners) in run.geometry(block)?.iter() {
            let point = centre(corners);
            let along = |(axis, &(low, high)): (usize, &(f64, f64))| {
                ((point[axis] - focus.get(axis).unwrap_or(&((low + high) / 2.0))) / (high - low)).powi(2)
            };
            let distance = bounds.iter().enumerate().map(along).sum();
            if distance < nearest.0 {
                nearest = (distance, point);
            }
        }
    }
    Ok(nearest.1)
}

/// The square of the map that holds the middle half of the cells along x and y, if it is a small part of it.
fn fine_part(centres: &[[f64; 3]], bounds: &[(f64, f64); 3]) -> Option<[(f64, f64); 2]> {
    let middles = [0, 1].map(|axis| {
        let mut values: Vec<f64> = centres.iter().map(|centre| centre[axis]).collect();
        values.sort_by(f64::total_cmp);
        (values[values.len() / 4], values[values.len() * 3 / 4])
    });
    let side = middles.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
    let is_small =
        centres.len() >= 100 && side > 0.0 && bounds[..2].iter().all(|(low, high)| side < 0.15 * (high - low));
    is_small.then(|| middles.map(|(low, high)| ((low + high - side) / 2.0, (low + high + side) / 2.0)))
}

fn is_convex(outline: &[[f64; 2]]) -> bool {
    let turn = |k: usize| {
        let [a, b, c] = [k, k + 1, k + 2].map(|k| outline[k % outline.len()]);
        (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0])
    };
    // A turn of less than this many square pixels does not show.
    [1.0, -1.0].iter().any(|sense| (0..outline.len()).all(|k| sense * turn(k) > -1e-3))
}

/// Whether an odd number of a polygon's edges lie to the right of a point.
fn encloses(outline: &[[f64; 2]], [x, y]: [f64; 2]) -> bool {
    let edges = outline.iter().zip(outline.iter().cycle().skip(1));
    let level = edges.filter(|(a, b)| (a[1] <= y) != (b[1] <= y));
    level.filter(|(a, b)| a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]) > x).count() % 2 == 1
}

impl Slice {
    /// Where a point is, in pixels from the top left corner.
    pub fn pixel(&self, point: [f64; 3]) -> [f64; 2] {
        let [(left, right), (bottom, top)] = self.window;
        let shares = [(point[self.axes[0]] - left) / (right - left), (top - point[self.axes[1]]) / (top - bottom)];
        [shares[0] * self.width as f64, shares[1] * self.height as f64]
    }

    /// How much larger the vertical scale is than the horizontal one.
    pub fn stretch(&self) -> f64 {
        let [(left, right), (bottom, top)] = self.window;
        self.height as f64 / (top - bottom) * (right - left) / self.width as f64
    }

    /// Adds the polygon, if any, that a 3D cell shows in the plane. It is taken to be a star about its middle.
    fn section(&self, cells: &Cells, cell: usize, corners: &[Point], outline: &mut Vec<[f64; 2]>) {
        let height = |point: &Point| point[self.axes[2]] - self.level;
        if corners.iter().all(|corner| (height(corner) < 0.0) == (height(&corners[0]) < 0.0)) {
            return;
        }
        cells.edges(cell, |from, to| {
            if height(&from) < 0.0 && height(&to) >= 0.0 {
                let share = height(&from) / (height(&from) - height(&to));
                outline.push(self.pixel([0, 1, 2].map(|axis| from[axis] + share * (to[axis] - from[axis]))));
            }
        });
        let middle = [0, 1].map(|axis| outline.iter().map(|point| point[axis]).sum::<f64>() / outline.len() as f64);
        let angle = |point: &[f64; 2]| (point[1] - middle[1]).atan2(point[0] - middle[0]);
        outline.sort_by(|a, b| angle(a).total_cmp(&angle(b)));
    }

    /// Gives `cell` the pixels whose centres lie in a polygon.
    fn fill(&mut self, outline: &[[f64; 2]], cell: u64) {
        // The slack closes the seams that round-off would leave between neighbours.
        let covered = |(low, high): (f64, f64), count: usize| {
            ((low - 0.5 - 1e-6).ceil() as usize).min(count)..((high + 0.5 + 1e-6).floor() as usize).min(count)
        };
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let is_convex = is_convex(outline);
        for row in covered(outline.iter().map(|point| point[1]).fold((f64::MAX, f64::MIN), widen), self.height) {
            let y = row as f64 + 0.5;
            let edges = outline.iter().zip(outline.iter().cycle().skip(1));
            let crossing =
                edges.filter(|(a, b)| a[1] != b[1] && a[1].min(b[1]) - 1e-6 <= y && y <= a[1].max(b[1]) + 1e-6);
            let crossings = crossing.map(|(a, b)| a[0] + ((y - a[1]) / (b[1] - a[1])).clamp(0.0, 1.0) * (b[0] - a[0]));
            for column in covered(crossings.fold((f64::MAX, f64::MIN), widen), self.width) {
                if is_convex || encloses(outline, [column as f64 + 0.5, y]) {
                    self.cells[row * self.width + column] = cell;
                }
            }
        }
    }
}
