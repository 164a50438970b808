//! The case's zones: the zone of each cell, and the faces between zones.

use rayon::prelude::*;

use super::select::CellSelector;
use super::shortlist::Shortlist;
use crate::case::Case;
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::kernels::sums::tabulate;
use crate::mesh::{FaceIndex, Mesh};
use crate::parallel::Comm;

/// The zones are numbered as in the case. The cells that are in none of them make one more, the *rest*.
#[derive(Default)]
pub struct Zones {
    /// Of the owned cells and the ghosts. Empty if the case has no zones.
    of_cell: Vec<u32>,
    /// How many cells each zone has on all ranks. The rest is listed only if it has any.
    pub sizes: Vec<u64>,
    /// The owned cells' faces that lead into a later zone, so each face between two zones once. Sorted.
    pub borders: Vec<FaceIndex>,
}

impl Zones {
    /// Collective. Refuses a zone without cells.
    pub fn new(comm: &Comm, case: &Case, mesh: &Mesh, groups: &[MeshGroup]) -> Result<Self> {
        if case.zones.is_empty() {
            return Ok(Self::default());
        }
        let selectors = case.zones.iter().map(|zone| CellSelector::new(&zone.selection, groups, &zone.origin));
        let selectors = selectors.collect::<Result<Vec<_>>>()?;
        let shortlist = Shortlist::new(&selectors.iter().map(CellSelector::reach).collect::<Vec<_>>(), &mesh.bounds());
        let rest = selectors.len();
        let mut of_cell = tabulate(mesh.owned, |cell| {
            let candidates = shortlist.of(mesh.groups.get(cell).copied(), || mesh.centre(cell));
            Shortlist::last(candidates, |zone| selectors[zone].selects(mesh, cell)).unwrap_or(rest) as u32
        });
        let mut sizes = vec![0_u64; rest + 1];
        of_cell.iter().for_each(|&zone| sizes[zone as usize] += 1);
        comm.sum_each(&mut sizes);
        if let Some(empty) = sizes[..rest].iter().position(|&size| size == 0) {
            let is_overruled = comm.any((0..mesh.owned).any(|cell| selectors[empty].selects(mesh, cell)));
            return Err(case.zones[empty].origin.error(match is_overruled {
                true => "later zones take all the cells of this one; put it after them, or remove it",
                false => "this zone selects no active cell; `where` is tested at cell centres, in metres",
            }));
        }
        sizes.retain(|&size| size > 0);

        of_cell.resize(mesh.count(), 0);
        mesh.halo(comm).update(&mut of_cell);
        let leads_to_later = |face: &FaceIndex| {
            mesh.neighbour(face.cell(), face.face()).is_some_and(|other| of_cell[face.cell()] < of_cell[other as usize])
        };
        let borders = (0..mesh.owned).into_par_iter().flat_map_iter(|cell| mesh.faces(cell).filter(&leads_to_later));
        Ok(Self { borders: borders.collect(), of_cell, sizes })
    }

    /// `None` if the case has no zones.
    #[inline]
    pub fn of(&self, cell: usize) -> Option<usize> {
        self.of_cell.get(cell).map(|&zone| zone as usize)
    }

    /// The zones on the two sides of one of the [`Self::borders`].
    pub fn sides(&self, mesh: &Mesh, face: FaceIndex) -> [usize; 2] {
        let other = mesh.neighbour(face.cell(), face.face()).expect("a border is an inner face");
        [face.cell, other].map(|cell| self.of_cell[cell as usize] as usize)
    }
}
