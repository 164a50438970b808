//! Contour lines of a picture in which each cell has one value.
//!
//! The mean over a box of the cell's own size turns those steps into slopes: on a regular grid it is the bilinear
//! interpolation between the centres. No box reaches across a fault. Marching squares then finds the lines.

use std::collections::BTreeMap;

use super::raster::Raster;
use super::sections::simplified;

/// The pixels between two nodes of the marching squares.
const PITCH: usize = 2;
/// The size of the cells is judged over at least so many pixels, since a plane may only graze one.
const AROUND: f64 = 24.0;

/// Sums over all pixels above and to the left of each corner.
struct SummedArea {
    columns: usize,
    sums: Vec<f64>,
}

impl SummedArea {
    fn new(raster: &Raster, value: impl Fn(usize) -> f64) -> Self {
        let (columns, mut sums) = (raster.width + 1, vec![0.0; (raster.width + 1) * (raster.height + 1)]);
        for row in 0..raster.height {
            let mut in_row = 0.0;
            for column in 0..raster.width {
                in_row += value(row * raster.width + column);
                sums[(row + 1) * columns + column + 1] = sums[row * columns + column + 1] + in_row;
            }
        }
        Self { columns, sums }
    }

    fn up_to(&self, x: f64, y: f64) -> f64 {
        let split = |place: f64, count: usize| {
            let place = place.clamp(0.0, count as f64 - 1.0);
            let whole = (place as usize).min(count - 2);
            (whole, place - whole as f64)
        };
        let ((column, right), (row, down)) = (split(x, self.columns), split(y, self.sums.len() / self.columns));
        let in_row = |row: usize| {
            let first = row * self.columns + column;
            self.sums[first] + right * (self.sums[first + 1] - self.sums[first])
        };
        in_row(row) + down * (in_row(row + 1) - in_row(row))
    }

    fn in_box(&self, [x, y]: [f64; 2], [width, height]: [f64; 2]) -> f64 {
        let [left, right, top, bottom] = [x - width / 2.0, x + width / 2.0, y - height / 2.0, y + height / 2.0];
        self.up_to(right, bottom) - self.up_to(left, bottom) - self.up_to(right, top) + self.up_to(left, top)
    }
}

/// For each pixel, the length of its cell's run along a row (axis 0) or a column.
fn run_lengths(raster: &Raster, cells: &[u64], axis: usize) -> Vec<f64> {
    let ([along, lines], [step, between]) = match axis {
        0 => ([raster.width, raster.height], [1, raster.width]),
        _ => ([raster.height, raster.width], [raster.width, 1]),
    };
    let mut lengths = vec![0.0; cells.len()];
    for line in 0..lines {
        let pixels: Vec<usize> = (0..along).map(|at| line * between + at * step).collect();
        for run in pixels.chunk_by(|&a, &b| cells[a] == cells[b]) {
            run.iter().for_each(|&pixel| lengths[pixel] = run.len() as f64);
        }
    }
    lengths
}

/// Whether one of some lines passes through each pixel.
fn pixels_on(raster: &Raster, lines: &[[[f64; 2]; 2]]) -> Vec<bool> {
    let mut are_on = vec![false; raster.pixels()];
    for [from, to] in lines {
        let steps = 1 + (2.0 * (to[0] - from[0]).hypot(to[1] - from[1])) as usize;
        for share in (0..=steps).map(|step| step as f64 / steps as f64) {
            let [column, row] = [0, 1].map(|axis| (from[axis] + share * (to[axis] - from[axis])) as usize);
            are_on[row.min(raster.height - 1) * raster.width + column.min(raster.width - 1)] = true;
        }
    }
    are_on
}

/// A smooth field at every [`PITCH`]-th pixel.
pub struct Surface {
    columns: usize,
    values: Vec<f64>,
}

impl Surface {
    /// `values` and `cells` are those of the pixels. Where a value is not finite, the surface has a hole, as it
    /// has along the `faults`, whose ends are places. A box is `reach` cells wide.
    pub fn new(raster: &Raster, cells: &[u64], values: &[f64], faults: &[[[f64; 2]; 2]], reach: f64) -> Self {
        let on_faults = pixels_on(raster, faults);
        let on_faults = SummedArea::new(raster, |at| on_faults[at].into());
        let datum = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
        let summed = |of: &[f64], datum: f64| {
            SummedArea::new(raster, |at| if values[at].is_finite() { of[at] - datum } else { 0.0 })
        };
        let lengths = [0, 1].map(|axis| run_lengths(raster, cells, axis));
        let area = SummedArea::new(raster, |at| values[at].is_finite().into());
        let (total, of_lengths) = (summed(values, datum), lengths.each_ref().map(|lengths| summed(lengths, 0.0)));
        let value = |column: usize, row: usize| {
            let (pixel, place) = (row * raster.width + column, [column as f64 + 0.5, row as f64 + 0.5]);
            let mean = |of: &SummedArea, size: [f64; 2]| of.in_box(place, size) / area.in_box(place, size);
            // The box's size is itself a mean, or it would jump between cells of a graded mesh.
            let own = [0, 1].map(|axis| lengths[axis][pixel].max(AROUND));
            if !values[pixel].is_finite() {
                return f64::NAN;
            }
            let whole = of_lengths.each_ref().map(|of| reach * mean(of, own));
            let shrunk =
                (0..24).map(|times| 0.8_f64.powi(times)).flat_map(|share| [[share, 1.0], [1.0, share], [share; 2]]);
            let mut sizes = shrunk.map(|shares| [0, 1].map(|axis| (shares[axis] * whole[axis]).max(PITCH as f64)));
            sizes.find(|&size| on_faults.in_box(place, size) < 1e-6).map_or(f64::NAN, |size| datum + mean(&total, size))
        };
        let nodes = (0..raster.height)
            .step_by(PITCH)
            .flat_map(|row| (0..raster.width).step_by(PITCH).map(move |column| (column, row)));
        Self { columns: raster.width.div_ceil(PITCH), values: nodes.map(|(column, row)| value(column, row)).collect() }
    }

    /// For each edge between nodes that a level crosses, the next such edge along its line.
    fn links(&self, level: f64) -> BTreeMap<[usize; 2], [usize; 2]> {
        let (mut links, values) = (BTreeMap::new(), &self.values);
        for first in (0..values.len().saturating_sub(self.columns)).filter(|first| (first + 1) % self.columns != 0) {
            let ring = [first, first + 1, first + 1 + self.columns, first + self.columns];
            let above = ring.map(|node| values[node] >= level);
            if above == [above[0]; 4] || ring.iter().any(|&node| values[node].is_nan()) {
                continue;
            }
            let edge = |k: usize| [ring[k % 4].min(ring[(k + 1) % 4]), ring[k % 4].max(ring[(k + 1) % 4])];
            for rise in (0..4).filter(|&k| !above[k] && above[(k + 1) % 4]) {
                let fall = (rise + 1..rise + 4).find(|&k| !above[(k + 1) % 4]).expect("the ring comes back down");
                links.insert(edge(rise), edge(fall));
            }
        }
        links
    }

    /// The lines of one level, as places in pixels.
    pub fn lines(&self, level: f64) -> Vec<Vec<[f64; 2]>> {
        let mut links = self.links(level);
        let place = |nodes: [usize; 2]| {
            let [a, b] =
                nodes.map(|node| [node % self.columns, node / self.columns].map(|at| (at * PITCH) as f64 + 0.5));
            let share = (level - self.values[nodes[0]]) / (self.values[nodes[1]] - self.values[nodes[0]]);
            [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]))
        };
        // Open lines are followed from their first edge, and then only loops are left.
        let reached: std::collections::BTreeSet<_> = links.values().copied().collect();
        let mut starts: Vec<_> = links.keys().copied().collect();
        starts.sort_by_key(|edge| reached.contains(edge));
        let follow =
            |start| std::iter::successors(Some(start), |edge| links.remove(edge)).map(place).collect::<Vec<_>>();
        starts.into_iter().map(follow).filter(|line| line.len() > 3).map(|line| simplified(&line, 0.3)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cells of 10 by 6 pixels, with a function's values at their centres.
    fn surface(function: impl Fn(f64, f64) -> f64, faults: &[[[f64; 2]; 2]]) -> Surface {
        let raster = Raster { window: [(0.0, 1.0); 2], width: 200, height: 180 };
        let cell = |pixel: usize| [pixel % 200 / 10, pixel / 200 / 6];
        let cells: Vec<u64> = (0..raster.pixels()).map(cell).map(|[i, j]| (i + 20 * j) as u64).collect();
        let value = |[i, j]: [usize; 2]| function(10.0 * i as f64 + 5.0, 6.0 * j as f64 + 3.0);
        Surface::new(&raster, &cells, &(0..raster.pixels()).map(cell).map(value).collect::<Vec<_>>(), faults, 1.0)
    }

    #[test]
    fn steps_of_a_plane_give_one_straight_line() {
        let lines = surface(|x, y| 3e7 + x + 2.0 * y, &[]).lines(3e7 + 251.0);
        let inner = || lines[0].iter().filter(|[x, y]| (5.0..195.0).contains(x) && (3.0..177.0).contains(y));
        assert!(lines.len() == 1 && lines[0].len() <= 6, "{lines:?}");
        assert!(inner().all(|[x, y]| (x + 2.0 * y - 251.0).abs() < 1e-6));
    }

    #[test]
    fn a_jump_at_a_fault_has_no_contours() {
        let jump = |x: f64, _| if x < 100.0 { 0.0 } else { 10.0 };
        assert_eq!(surface(jump, &[]).lines(2.0).len(), 1);
        let parted = surface(jump, &[[[100.0, 0.0], [100.0, 180.0]]]);
        assert!([0.01, 2.0, 9.99].iter().all(|&level| parted.lines(level).is_empty()));
    }

    #[test]
    fn steps_of_a_cone_give_one_closed_circle() {
        let radius = |x: f64, y: f64| (x - 97.0).hypot(y - 88.0);
        let lines = surface(radius, &[]).lines(60.0);
        assert!(lines.len() == 1 && lines[0].len() > 16 && lines[0].first() == lines[0].last());
        assert!(lines[0].iter().all(|&[x, y]| (radius(x, y) - 60.0).abs() < 0.3));
    }
}
