//! How well shaped the cells of the whole mesh are.

use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{cross, dot, max_norm, norm, sub};
use crate::mesh::topology::local::Mesh;
use crate::parallel::Comm;

/// How well shaped the cells are.
#[derive(Clone, Debug, PartialEq)]
pub struct Quality {
    /// The shapes that occur, and how many cells have each.
    pub shapes: Vec<(Shape, u64)>,
    /// In 2D, volumes are areas.
    pub total_volume: f64,
    pub least_volume: f64,
    pub greatest_volume: f64,
    /// The least [`Cell::worst_corner`](crate::mesh::Cell::worst_corner): 1 at best, 0 if flat.
    pub worst_corner: f64,
    /// The number and position of the cell that has it.
    pub worst_cell: String,
    /// The greatest ratio of a cell's longest edge to its shortest.
    pub aspect_ratio: f64,
    /// The greatest angle between an inner face's normal and the line through its cells' centres, in degrees.
    pub non_orthogonality: f64,
    /// The mean of that angle over the inner faces.
    pub mean_non_orthogonality: f64,
}

impl Mesh {
    /// A cell that is not plain has no corners in the method's sense. It is judged by the worst of the cones from its
    /// centre to its sides, as the cosine between a cone's axis and the side's normal, and by its size over its height.
    fn corner_and_aspect_ratio(&self, cell: usize) -> (f64, f64) {
        if self.is_plain(cell) {
            let (shortest, longest) = self.cell(cell).edge_lengths();
            return (self.cell(cell).worst_corner(), longest / shortest);
        }
        let (centre, size) = (self.centre(cell), max_norm(self.cell_bounds(cell).size()));
        let cosine = |face| {
            let (area, axis) = (self.face(face).area, sub(self.whole_face_point(face), centre));
            dot(area, axis) / (norm(area) * norm(axis))
        };
        (self.faces(cell).map(cosine).fold(1.0, f64::min), size / self.thickness(cell))
    }

    /// Collective.
    pub fn quality(&self, comm: &Comm) -> Quality {
        let centres: Vec<_> = (0..self.count()).map(|cell| self.centre(cell)).collect();
        let (mut counts, mut faces) = ([0_u64; Shape::EVERY.len()], 0_u64);
        let (mut total_volume, mut least_volume, mut greatest_volume) = (0.0, f64::INFINITY, 0.0_f64);
        let (mut aspect_ratio, mut greatest_angle, mut angles) = (1.0_f64, 0.0_f64, 0.0);
        let mut worst = (f64::INFINITY, i64::MAX, 0);
        for cell in 0..self.owned {
            let (volume, (own_corner, own_ratio)) = (self.volume(cell), self.corner_and_aspect_ratio(cell));
            counts[self.shape(cell) as usize] += 1;
            total_volume += volume;
            (least_volume, greatest_volume) = (least_volume.min(volume), greatest_volume.max(volume));
            aspect_ratio = aspect_ratio.max(own_ratio);
            let corner = (own_corner, self.serials[cell] as i64, cell);
            worst = if corner < worst { corner } else { worst };
            for (face, normal) in self.face_areas(cell).enumerate() {
                let later =
                    self.neighbour(cell, face).filter(|&other| self.serials[other as usize] > self.serials[cell]);
                if let Some(other) = later {
                    let line = sub(centres[other as usize], centres[cell]);
                    let angle = norm(cross(normal, line)).atan2(dot(normal, line)).to_degrees();
                    (greatest_angle, angles, faces) = (greatest_angle.max(angle), angles + angle, faces + 1);
                }
            }
        }
        comm.sum_each(&mut counts);
        let worst_corner = comm.min(worst.0);
        let worst_serial = comm.min(if worst.0 == worst_corner { worst.1 } else { i64::MAX });
        let name = if self.owned > 0 && worst.1 == worst_serial { self.describe_cell(worst.2) } else { String::new() };
        Quality {
            shapes: Shape::EVERY.into_iter().zip(counts).filter(|&(_, count)| count > 0).collect(),
            total_volume: comm.sum(total_volume),
            least_volume: comm.min(least_volume),
            greatest_volume: comm.max(greatest_volume),
            worst_corner,
            worst_cell: String::from_utf8_lossy(&comm.all_concatenate(name.as_bytes())).into_owned(),
            aspect_ratio: comm.max(aspect_ratio),
            non_orthogonality: comm.max(greatest_angle),
            mean_non_orthogonality: comm.sum(angles) / comm.sum(faces).max(1) as f64,
        }
    }
}
