//! The columns of cells that a rank knows: a slab of its own, and those that share a pillar with them.

use std::ops::Range;

use super::script::{Block, GridSize};

/// Columns are numbered `i + nx j`. Those that a rank knows also have a local number, in the same order, and an array
/// has the value of layer `k` of local column `c` at `c nz + k`.
#[derive(Clone, Debug)]
pub struct Share {
    pub size: GridSize,
    pub own: Range<u64>,
    /// Ascending and apart.
    known: Vec<Range<u64>>,
}

/// Known columns that follow each other in one row.
pub struct Run {
    pub i: Range<u64>,
    pub j: u64,
    /// The local number of the first.
    pub first: usize,
}

impl Run {
    pub fn locals(&self) -> Range<usize> {
        self.first..self.first + (self.i.end - self.i.start) as usize
    }
}

impl Share {
    pub(super) fn new(size: GridSize, own: Range<u64>) -> Self {
        let mut known: Vec<Range<u64>> = Vec::new();
        for shift in [-(size.nx as i64), 0, size.nx as i64].into_iter().filter(|_| !own.is_empty()) {
            let clamp = |column: i64| (column + shift).clamp(0, size.columns() as i64) as u64;
            let columns = clamp(own.start as i64 - 1)..clamp(own.end as i64 + 1);
            match known.last_mut() {
                Some(last) if last.end >= columns.start => last.end = columns.end,
                _ if columns.is_empty() => {}
                _ => known.push(columns),
            }
        }
        Self { size, own, known }
    }

    pub fn layers(&self) -> usize {
        self.size.nz as usize
    }

    /// The known columns, in the order of their local numbers.
    pub fn columns(&self) -> impl Iterator<Item = u64> + '_ {
        self.known.iter().flat_map(Range::clone)
    }

    /// How many cells the known columns have.
    pub fn cells(&self) -> usize {
        self.known.iter().map(|columns| (columns.end - columns.start) as usize).sum::<usize>() * self.layers()
    }

    /// The local number of a column, if it is in the grid and known.
    pub fn local(&self, i: u64, j: u64) -> Option<usize> {
        if i >= self.size.nx || j >= self.size.ny {
            return None;
        }
        let (column, mut before) = (i + self.size.nx * j, 0);
        for columns in &self.known {
            if columns.contains(&column) {
                return Some((before + column - columns.start) as usize);
            }
            before += columns.end - columns.start;
        }
        None
    }

    /// The places of this rank's own cells in an array.
    pub fn own_cells(&self) -> Range<usize> {
        let first = self.local(self.own.start % self.size.nx, self.own.start / self.size.nx).unwrap_or(0);
        first * self.layers()..(first + (self.own.end - self.own.start) as usize) * self.layers()
    }

    /// The index in the grid of the own cell at a place.
    pub fn index_of_own(&self, place: usize) -> u64 {
        let offset = (place - self.own_cells().start) as u64;
        self.own.start + offset / self.size.nz + self.size.columns() * (offset % self.size.nz)
    }

    /// The known columns that pass through a box.
    pub fn runs(&self, block: &Block) -> Vec<Run> {
        let ([along_i, along_j, _], nx) = (&block.0, self.size.nx);
        let (mut runs, mut before) = (Vec::new(), 0);
        for columns in &self.known {
            for j in along_j.start.max(columns.start / nx)..along_j.end.min(columns.end.div_ceil(nx)) {
                let start = columns.start.max(j * nx + along_i.start);
                let end = columns.end.min(j * nx + along_i.end);
                if start < end {
                    let first = (before + start - columns.start) as usize;
                    runs.push(Run { i: start - j * nx..end - j * nx, j, first });
                }
            }
            before += columns.end - columns.start;
        }
        runs
    }

    /// The places of the known cells of a box, with i fastest and k slowest as in a deck.
    pub fn cells_in(&self, block: &Block) -> impl Iterator<Item = usize> + use<> {
        let columns: Vec<usize> = self.runs(block).iter().flat_map(Run::locals).collect();
        let (layers, first, count) = (self.layers(), block.0[2].start as usize, block.size().nz as usize);
        let (mut next, mut layer) = (0, first);
        (0..count * columns.len()).map(move |_| {
            let cell = columns[next] * layers + layer;
            (next, layer) = if next + 1 < columns.len() { (next + 1, layer) } else { (0, layer + 1) };
            cell
        })
    }
}
