//! One axis of a raster.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Axis {
    /// 0, 1 or 2 for x, y or z.
    pub direction: usize,
    /// Of the pixels, ascending.
    pub edges: Vec<f64>,
    /// The file has the pixel at the greatest coordinate first.
    pub descends: bool,
    /// How far apart two neighbours lie among the file's values.
    pub stride: u64,
    /// Of the edges, if the file states it.
    pub unit: Option<String>,
}

impl Axis {
    /// From the centres of two or more pixels. `None` unless they ascend or descend.
    pub fn through(mut centres: Vec<f64>, direction: usize, stride: u64, unit: Option<String>) -> Option<Self> {
        let descends = centres.first()? > centres.get(1)?;
        if descends {
            centres.reverse();
        }
        let mut edges: Vec<f64> = centres.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
        edges.insert(0, 2.0 * centres[0] - edges[0]);
        edges.push(2.0 * centres[centres.len() - 1] - edges[edges.len() - 1]);
        let is_valid = centres.is_sorted_by(|a, b| a < b) && edges.iter().all(|edge| edge.is_finite());
        is_valid.then_some(Self { direction, edges, descends, stride, unit })
    }

    /// This axis's part of the place of the value at `coordinate`. `None` outside the raster. A point on an edge
    /// belongs to the pixel beyond it, whatever its round-off.
    pub fn place(&self, coordinate: f64) -> Option<u64> {
        let pixels = self.edges.len() - 1;
        let slack = 1e-6 * (self.edges[1] - self.edges[0]);
        let pixel = self.edges.partition_point(|&edge| edge <= coordinate + slack).checked_sub(1)?.min(pixels - 1);
        let stored = if self.descends { pixels - 1 - pixel } else { pixel };
        (coordinate <= self.edges[pixels] + slack).then_some(stored as u64 * self.stride)
    }
}
