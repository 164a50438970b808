//! Grids of pixels, and which of them a cell covers: in a plane that cuts it, or seen from above.

use std::ops::Range;

use crate::mesh::Point;
use crate::output::store::stored::{Cells, centre};

/// Where in a pixel it is sampled. No line of a regular mesh passes through these points, so one cell has each.
const SAMPLE: [f64; 2] = [0.500_161_8, 0.500_141_4];

/// The ends of a picture, to the right and upwards.
pub type Window = [(f64, f64); 2];

pub const EMPTY: (f64, f64) = (f64::MAX, f64::MIN);

/// The least interval that holds another and a value.
pub fn widen((low, high): (f64, f64), value: f64) -> (f64, f64) {
    (low.min(value), high.max(value))
}

/// Its pixels are numbered row by row from the top.
#[derive(Clone, Copy)]
pub struct Raster {
    pub window: Window,
    pub width: usize,
    pub height: usize,
}

/// The part of the vertical line through a pixel that lies in a cell.
#[derive(Clone, Copy)]
pub struct Span {
    pub pixel: usize,
    pub bottom: f64,
    pub top: f64,
}

/// Visits the points where a closed ring rises through a plane, and those where it falls if `both_ways`.
pub fn crossings(ring: &[Point], height: impl Fn(&Point) -> f64, both_ways: bool, mut visit: impl FnMut(Point)) {
    for (from, to) in ring.iter().zip(ring.iter().cycle().skip(1)) {
        let (first, second) = (height(from), height(to));
        if (first < 0.0) != (second < 0.0) && (both_ways || first < 0.0) {
            visit([0, 1, 2].map(|axis| from[axis] + first / (first - second) * (to[axis] - from[axis])));
        }
    }
}

/// The corners of the polygon, if any, that a 3D cell shows in the plane where `height` is 0. They have no order.
pub fn cut(cells: &Cells, cell: usize, height: impl Fn(&Point) -> f64) -> Vec<Point> {
    let (corners, mut points) = (cells.corners(cell), Vec::new());
    if corners.iter().any(|corner| (height(corner) < 0.0) != (height(&corners[0]) < 0.0)) {
        cells.faces(cell, |ring| crossings(ring, &height, false, |point| points.push(point)));
    }
    points
}

/// Orders the corners of a polygon that is a star about its middle.
pub fn sort_around(outline: &mut [[f64; 2]]) {
    let middle = [0, 1].map(|axis| outline.iter().map(|point| point[axis]).sum::<f64>() / outline.len() as f64);
    let angle = |point: &[f64; 2]| (point[1] - middle[1]).atan2(point[0] - middle[0]);
    outline.sort_by(|a, b| angle(a).total_cmp(&angle(b)));
}

impl Raster {
    /// The largest that fits a `room`, whose height over its width is stretched to lie within the `aspects`.
    pub fn fitting(window: Window, room: [f64; 2], aspects: [f64; 2]) -> Self {
        let aspect = ((window[1].1 - window[1].0) / (window[0].1 - window[0].0)).clamp(aspects[0], aspects[1]);
        let width = room[0].min(room[1] / aspect);
        Self { window, width: width.round() as usize, height: (width * aspect).round() as usize }
    }

    pub fn pixels(&self) -> usize {
        self.width * self.height
    }

    /// Where a point of the window is, in pixels from the top left corner.
    pub fn place(&self, right: f64, up: f64) -> [f64; 2] {
        let [(left, last), (bottom, top)] = self.window;
        [(right - left) / (last - left) * self.width as f64, (top - up) / (top - bottom) * self.height as f64]
    }

    /// How much larger the vertical scale is than the horizontal one.
    pub fn stretch(&self) -> f64 {
        let [(left, right), (bottom, top)] = self.window;
        self.height as f64 / (top - bottom) * (right - left) / self.width as f64
    }

    /// The columns (axis 0) or rows that are sampled within an interval of places.
    pub fn covered(&self, axis: usize, (low, high): (f64, f64)) -> Range<usize> {
        let first_from = |place: f64| ((place - SAMPLE[axis]).ceil() as usize).min([self.width, self.height][axis]);
        first_from(low)..first_from(high)
    }

    fn covered_by(&self, places: impl Iterator<Item = [f64; 2]> + Clone) -> [Range<usize>; 2] {
        [0, 1].map(|axis| self.covered(axis, places.clone().map(|place| place[axis]).fold(EMPTY, widen)))
    }

    /// Visits the pixels in a polygon of places, as far as they are among the `columns`.
    pub fn fill(&self, outline: &[[f64; 2]], columns: Range<usize>, mut visit: impl FnMut(usize)) {
        let mut ends = Vec::new();
        for row in self.covered(1, outline.iter().map(|point| point[1]).fold(EMPTY, widen)) {
            let y = row as f64 + SAMPLE[1];
            let edges = outline.iter().zip(outline.iter().cycle().skip(1)).filter(|(a, b)| (a[1] <= y) != (b[1] <= y));
            ends.clear();
            ends.extend(edges.map(|(a, b)| a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])));
            ends.sort_by(f64::total_cmp);
            for inside in ends.chunks_exact(2).map(|pair| self.covered(0, (pair[0], pair[1]))) {
                (inside.start.max(columns.start)..inside.end.min(columns.end))
                    .for_each(|column| visit(row * self.width + column));
            }
        }
    }

    /// Finds the `spans` of a 3D cell in a map. Each reaches from the lowest face over its pixel to the highest.
    pub fn pierce(&self, cells: &Cells, cell: usize, spans: &mut Vec<Span>) {
        spans.clear();
        let [columns, rows] = self.covered_by(cells.corners(cell).iter().map(|point| self.place(point[0], point[1])));
        if columns.is_empty() || rows.is_empty() {
            return;
        }
        let pixels = rows.clone().flat_map(|row| columns.clone().map(move |column| row * self.width + column));
        spans.extend(pixels.map(|pixel| Span { pixel, bottom: f64::MAX, top: f64::MIN }));
        let mut triangle = |corners: [Point; 3]| {
            let [a, b, c] = corners.map(|corner| self.place(corner[0], corner[1]));
            let twice_area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
            if twice_area.abs() < 1e-12 {
                return;
            }
            let [own_columns, own_rows] = self.covered_by([a, b, c].into_iter());
            for row in own_rows.start.max(rows.start)..own_rows.end.min(rows.end) {
                for column in own_columns.start.max(columns.start)..own_columns.end.min(columns.end) {
                    let (x, y) = (column as f64 + SAMPLE[0] - a[0], row as f64 + SAMPLE[1] - a[1]);
                    let of_b = (x * (c[1] - a[1]) - y * (c[0] - a[0])) / twice_area;
                    let of_c = (y * (b[0] - a[0]) - x * (b[1] - a[1])) / twice_area;
                    if of_b >= -1e-9 && of_c >= -1e-9 && of_b + of_c <= 1.0 + 1e-9 {
                        let z = corners[0][2]
                            + of_b * (corners[1][2] - corners[0][2])
                            + of_c * (corners[2][2] - corners[0][2]);
                        let span = &mut spans[(row - rows.start) * columns.len() + column - columns.start];
                        (span.bottom, span.top) = widen((span.bottom, span.top), z);
                    }
                }
            }
        };
        // A fan about its middle makes a warped face the same surface for both its cells.
        cells.faces(cell, |ring| match *ring {
            [a, b, c] => triangle([a, b, c]),
            _ => {
                let middle = centre(ring);
                ring.iter().zip(ring.iter().cycle().skip(1)).for_each(|(&a, &b)| triangle([middle, a, b]));
            }
        });
        spans.retain(|span| span.top > span.bottom);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notched_polygon_and_its_notch_cover_each_pixel_once() {
        let (mut random, raster) =
            (fastrand::Rng::with_seed(1), Raster { window: [(0.0, 1.0); 2], width: 12, height: 9 });
        for _ in 0..200 {
            // Halves fall on the middles of pixels.
            let tip = [f64::from(random.u32(1..24)) / 2.0, f64::from(random.u32(1..18)) / 2.0];
            let mut counts = vec![0; raster.pixels()];
            raster.fill(&[[0.0, 0.0], tip, [12.0, 0.0], [12.0, 9.0], [0.0, 9.0]], 0..12, |pixel| counts[pixel] += 1);
            raster.fill(&[[0.0, 0.0], [12.0, 0.0], tip], 0..12, |pixel| counts[pixel] += 1);
            assert!(counts.iter().all(|&count| count == 1), "{tip:?}");
        }
    }
}
