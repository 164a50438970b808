//! The rows whose couplings may differ from those with which the matrix was made. The others lie among full cells, where
//! the couplings are the same at any head.

use super::aquifer;
use crate::flow::solve::equations::Equations;
use crate::kernels::sums::tabulate;

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Constant,
    Changes,
    /// It has been less than full, and its neighbours are marked.
    Drains,
}

pub struct ChangingRows(Vec<Mark>);

impl ChangingRows {
    pub fn new(equations: &Equations) -> Self {
        let (owned, faces) = (equations.model.mesh.owned, &aquifer(&equations.model).faces);
        // Nothing tells this rank when a ghost drains.
        let has_ghost = |cell| faces.inner(cell).any(|(.., other)| other >= owned);
        let mut marks = tabulate(owned, |cell| if has_ghost(cell) { Mark::Changes } else { Mark::Constant });
        // A coupling to a fixed cell goes into the row sum, which is made again in every row.
        let exchanges = &equations.conditions.exchanges;
        let around = |(cell, _)| faces.inner(cell).map(|(.., other)| other).chain([cell]);
        let leaking = exchanges.list.iter().filter_map(|one| exchanges.bed_of(one)).map(|bed| bed.face.cell());
        exchanges
            .fixed()
            .flat_map(around)
            .chain(leaking)
            .filter(|&cell| cell < owned)
            .for_each(|cell| marks[cell] = Mark::Changes);
        let mut rows = Self(marks);
        rows.add_draining(equations);
        rows
    }

    /// Adds the cells that are not full now, and those beside them.
    pub fn add_draining(&mut self, equations: &Equations) {
        let (aquifer, marks) = (aquifer(&equations.model), &mut self.0);
        for (cell, (span, &pressure)) in aquifer.spans[..marks.len()].iter().zip(equations.state().pressure).enumerate()
        {
            if pressure <= span.top() && std::mem::replace(&mut marks[cell], Mark::Drains) != Mark::Drains {
                for (.., other) in aquifer.faces.inner(cell).filter(|(_, slot, _)| slot.is_side) {
                    marks
                        .get_mut(other)
                        .into_iter()
                        .filter(|mark| **mark == Mark::Constant)
                        .for_each(|mark| *mark = Mark::Changes);
                }
            }
        }
    }

    #[inline]
    pub fn has(&self, cell: usize) -> bool {
        self.0[cell] != Mark::Constant
    }

    pub fn cells(&self) -> Vec<usize> {
        (0..self.0.len()).filter(|&cell| self.has(cell)).collect()
    }
}
