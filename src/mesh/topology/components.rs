//! The parts of a mesh that are joined by faces.

use super::faces::FaceIndex;
use super::local::Mesh;
use super::numbering::global_places;
use crate::parallel::{Comm, Slabs};

impl Mesh {
    /// Each owned cell's component among the owned cells alone, and the lowest serial of each.
    fn local_components(&self, joined: impl Fn(usize, usize) -> Option<u32>) -> (Vec<u32>, Vec<u64>) {
        // Union-find in which a cell points to an earlier one.
        let mut parent: Vec<u32> = (0..self.owned as u32).collect();
        for cell in 0..self.owned {
            let mut mine = cell as u32;
            let neighbours = (0..self.face_count(cell)).filter_map(|face| joined(cell, face));
            for mut root in neighbours.filter(|&other| (other as usize) < cell) {
                while parent[root as usize] != root {
                    parent[root as usize] = parent[parent[root as usize] as usize];
                    root = parent[root as usize];
                }
                parent[root.max(mine) as usize] = root.min(mine);
                mine = root.min(mine);
            }
        }
        let mut lowest = Vec::new();
        for cell in 0..self.owned {
            parent[cell] = if parent[cell] as usize == cell {
                lowest.push(u64::MAX);
                lowest.len() as u32 - 1
            } else {
                parent[parent[cell] as usize]
            };
            let serial = &mut lowest[parent[cell] as usize];
            *serial = self.serials[cell].min(*serial);
        }
        (parent, lowest)
    }

    /// Collective. How many components there are, and that of each owned cell. They are numbered by lowest serial.
    pub fn components(&self, comm: &Comm) -> (usize, Vec<u32>) {
        let is_whole_box = self
            .grid
            .is_some_and(|grid| self.total_cells == grid.input_cells() << (grid.refinements as usize * self.dimension));
        if is_whole_box {
            return (1, vec![0; self.owned]);
        }
        self.components_without(comm, |_| false)
    }

    /// Collective. The same, where the faces that are `closed` join nothing.
    pub fn components_without(&self, comm: &Comm, closed: impl Fn(FaceIndex) -> bool) -> (usize, Vec<u32>) {
        let joined =
            |cell: usize, face: usize| self.neighbour(cell, face).filter(|_| !closed(FaceIndex::new(cell, face)));
        let (mut components, mut lowest) = self.local_components(joined);
        let mut joints = Vec::new();
        for ghost in self.owned..self.count() {
            let neighbours = (0..self.face_count(ghost)).filter_map(|face| joined(ghost, face));
            joints.extend(neighbours.filter_map(|cell| Some((*components.get(cell as usize)? as usize, ghost))));
        }
        // The lowest serial spreads by one rank a round.
        let (halo, mut labels, mut changed) = (self.halo(comm), vec![0; self.count()], comm.size() > 1);
        while comm.any(std::mem::take(&mut changed)) {
            for &cell in halo.sends().iter().flat_map(|(_, cells)| cells) {
                labels[cell as usize] = lowest[components[cell as usize] as usize];
            }
            halo.update(&mut labels);
            for &(component, ghost) in &joints {
                changed |= labels[ghost] < lowest[component];
                lowest[component] = lowest[component].min(labels[ghost]);
            }
        }
        let slabs = Slabs::new(comm, self.total_cells);
        let (numbers, count) = global_places(comm, &lowest, |&serial| slabs.owner(serial));
        components.iter_mut().for_each(|component| *component = numbers[*component as usize] as u32);
        (count as usize, components)
    }
}
