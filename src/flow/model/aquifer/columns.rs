//! Columns: the cells that tops and bottoms join. Water passes between them even when they are dry, so a column has a
//! head that means something as long as any of it is wet.

use super::faces::Faces;
use crate::kernels::sums::tabulate;
use crate::mesh::Mesh;
use crate::parallel::Halo;

/// The parts of the columns that this rank has.
pub struct Columns {
    /// Of each owned and ghost cell.
    of_cell: Vec<u32>,
    count: usize,
}

impl Columns {
    pub fn new(mesh: &Mesh, faces: &Faces) -> Self {
        // Each cell leads to an earlier one of its column, and the first to itself.
        let mut leads_to: Vec<u32> = (0..mesh.count() as u32).collect();
        let first = |leads_to: &mut [u32], mut cell: usize| {
            while leads_to[cell] as usize != cell {
                leads_to[cell] = leads_to[leads_to[cell] as usize];
                cell = leads_to[cell] as usize;
            }
            cell
        };
        for cell in 0..mesh.owned {
            for (.., other) in faces.inner(cell).filter(|(_, slot, _)| !slot.is_side && slot.conductance > 0.0) {
                let (one, other) = (first(&mut leads_to, cell), first(&mut leads_to, other));
                leads_to[one.max(other)] = one.min(other) as u32;
            }
        }
        let mut columns = Self { of_cell: Vec::with_capacity(mesh.count()), count: 0 };
        for (cell, &earlier) in leads_to.iter().enumerate() {
            let is_first = earlier as usize == cell;
            columns.of_cell.push(if is_first { columns.count as u32 } else { columns.of_cell[earlier as usize] });
            columns.count += usize::from(is_first);
        }
        columns
    }

    #[inline]
    pub fn of(&self, cell: usize) -> usize {
        self.of_cell[cell] as usize
    }

    /// Collective. For each column, the least of some values, each of which belongs to an owned cell.
    pub fn least(&self, halo: &Halo, values: impl Iterator<Item = (usize, f64)>) -> Vec<f64> {
        let mut least = vec![f64::INFINITY; self.count];
        values.for_each(|(cell, value)| least[self.of(cell)] = least[self.of(cell)].min(value));
        loop {
            let (mut of_cells, mut has_fallen) = (tabulate(self.of_cell.len(), |cell| least[self.of(cell)]), false);
            halo.update(&mut of_cells);
            for (cell, &value) in of_cells.iter().enumerate().skip(halo.owned()) {
                if value < least[self.of(cell)] {
                    (least[self.of(cell)], has_fallen) = (value, true);
                }
            }
            if !halo.comm().any(has_fallen) {
                return least;
            }
        }
    }
}
