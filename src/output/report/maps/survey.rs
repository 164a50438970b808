//! A first look at a mesh: its extent, its shapes and where its cells are fine.

use super::raster::{EMPTY, Window, widen};
use crate::error::{Error, Result};
use crate::mesh::{Point, Shape};
use crate::output::store::stored::{Stored, centre};

const SAMPLES: f64 = 20_000.0;

pub struct Survey {
    pub bounds: [(f64, f64); 3],
    /// Whether most cells are of a shape that has no top and bottom.
    pub has_pointed_cells: bool,
    /// The width on the map of a narrow cell: a tenth of them are narrower.
    pub narrow_cell: f64,
    /// Of some of the cells.
    centres: Vec<Point>,
}

impl Survey {
    pub fn new(run: &Stored) -> Result<Self> {
        let (mut bounds, mut centres, mut widths, mut pointed) = ([EMPTY; 3], Vec::new(), Vec::new(), 0);
        for block in run.blocks() {
            for (cell, (shape, corners)) in block.clone().zip(run.geometry(block)?.iter()) {
                let own = [0, 1, 2].map(|axis| corners.iter().map(|corner| corner[axis]).fold(EMPTY, widen));
                bounds = [0, 1, 2].map(|axis| widen(widen(bounds[axis], own[axis].0), own[axis].1));
                pointed += u64::from(matches!(shape, Shape::Tetrahedron | Shape::Pyramid));
                // Steps of the golden ratio fall in with no row length.
                if (cell as f64 * 0.618_033_988_749_895).fract() * (run.cells as f64) < SAMPLES {
                    centres.push(centre(corners));
                    widths.push((own[0].1 - own[0].0).min(own[1].1 - own[1].0));
                }
            }
        }
        if !bounds[..run.dimension].iter().all(|(low, high)| low < high && (high - low).is_finite()) {
            return Err(Error::input("the mesh's points are damaged"));
        }
        widths.sort_by(f64::total_cmp);
        Ok(Self { bounds, has_pointed_cells: 2 * pointed > run.cells, narrow_cell: widths[widths.len() / 10], centres })
    }

    pub fn plan(&self) -> Window {
        [self.bounds[0], self.bounds[1]]
    }

    /// The centre of a cell near the middle of the mesh.
    pub fn middle(&self) -> Point {
        let distance = |point: &&Point| -> f64 {
            self.bounds.iter().zip(*point).map(|((low, high), at)| ((at - low) / (high - low) - 0.5).powi(2)).sum()
        };
        *self.centres.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).expect("a mesh has cells")
    }

    /// The square of the map that holds the middle half of the cells along x and y, if it is a small part of it.
    pub fn fine_part(&self) -> Option<Window> {
        let middles = [0, 1].map(|axis| {
            let mut values: Vec<f64> = self.centres.iter().map(|centre| centre[axis]).collect();
            values.sort_by(f64::total_cmp);
            (values[values.len() / 4], values[values.len() * 3 / 4])
        });
        let side = middles.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
        let is_small =
            self.centres.len() >= 100 && side > 0.0 && self.plan().iter().all(|(low, high)| side < 0.15 * (high - low));
        is_small.then(|| middles.map(|(low, high)| ((low + high - side) / 2.0, (low + high + side) / 2.0)))
    }
}
