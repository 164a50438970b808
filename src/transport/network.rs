//! The fluxes of one state, as a directed graph of cells with sources and sinks.

use rustc_hash::FxHashMap;

use crate::parallel::Comm;

/// A rate in kg/s between a cell and another cell, or a term such as a well or storage.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Link {
    pub cell: u32,
    pub other: u32,
    /// Positive into `cell`.
    pub rate: f64,
}

impl Link {
    /// As the other cell sees it.
    fn turned(self) -> Self {
        Self { cell: self.other, other: self.cell, rate: -self.rate }
    }
}

/// For each cell, some others and a positive rate for each.
pub struct Lists {
    starts: Vec<u32>,
    others: Vec<u32>,
    rates: Vec<f64>,
}

impl Lists {
    /// Of the `links` whose rate has this `sign`.
    fn new(cells: usize, links: impl Iterator<Item = Link> + Clone, sign: f64) -> Self {
        let links = links.filter(|link| sign * link.rate > 0.0);
        // Counted two places on, so that filling leaves each start in its place.
        let mut starts = vec![0_u32; cells + 2];
        links.clone().for_each(|link| starts[link.cell as usize + 2] += 1);
        (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
        let total = starts[cells + 1] as usize;
        let (mut others, mut rates) = (vec![0; total], vec![0.0; total]);
        links.for_each(|link| {
            let next = &mut starts[link.cell as usize + 1];
            (others[*next as usize], rates[*next as usize]) = (link.other, link.rate.abs());
            *next += 1;
        });
        Self { starts, others, rates }
    }

    #[inline]
    fn span(&self, cell: usize) -> std::ops::Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    #[inline]
    pub fn others(&self, cell: usize) -> &[u32] {
        &self.others[self.span(cell)]
    }

    /// Each other with its rate.
    #[inline]
    pub fn of(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.others(cell).iter().zip(&self.rates[self.span(cell)]).map(|(&other, &rate)| (other as usize, rate))
    }

    #[inline]
    pub fn total(&self, cell: usize) -> f64 {
        self.rates[self.span(cell)].iter().sum()
    }
}

/// With the flow, or against it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// The network as something sees it that moves in one [`Direction`].
#[derive(Clone, Copy)]
pub struct Way<'a> {
    pub network: &'a Network,
    pub direction: Direction,
    /// The cells from which it enters each cell, and those to which it leaves.
    pub upstream: &'a Lists,
    pub downstream: &'a Lists,
    /// The terms through which it enters and leaves each owned cell.
    pub sources: &'a Lists,
    pub sinks: &'a Lists,
}

impl Way<'_> {
    #[inline]
    pub fn inflow(&self, cell: usize) -> f64 {
        self.upstream.total(cell) + self.sources.total(cell)
    }

    #[inline]
    pub fn outflow(&self, cell: usize) -> f64 {
        self.downstream.total(cell) + self.sinks.total(cell)
    }
}

/// This rank's cells are numbered first, and then its ghosts. A ghost has its links to owned cells only.
pub struct Network {
    pub(super) comm: Comm,
    pub(super) owned: usize,
    /// Each ghost's owner, and its index there.
    pub(super) ghosts: Vec<(u32, u32)>,
    /// The inverse: each ghost's number here.
    pub(super) ghost_at: FxHashMap<(u32, u32), u32>,
    inflows: Lists,
    outflows: Lists,
    sources: Lists,
    sinks: Lists,
}

impl Network {
    /// Collective. Each face is among the `fluxes` of one rank, as seen from an owned cell. The two cells of a face
    /// are ghosts of each other's rank. The `supplies` link owned cells to terms.
    pub fn new(
        comm: &Comm,
        owned: usize,
        ghosts: &[(u32, u32)],
        fluxes: impl Iterator<Item = Link> + Clone,
        supplies: impl Iterator<Item = Link> + Clone,
    ) -> Self {
        let ghost_at: FxHashMap<(u32, u32), u32> = ghosts.iter().copied().zip(owned as u32..).collect();
        let mut letters = vec![Vec::new(); comm.size()];
        for link in fluxes.clone().filter(|link| link.other as usize >= owned) {
            let (owner, index) = ghosts[link.other as usize - owned];
            letters[owner as usize].push(Link { cell: index, ..link.turned() });
        }
        let mut arrived = Vec::new();
        for (sender, letter) in comm.exchange(letters.into_iter().enumerate()) {
            arrived
                .extend(letter.into_iter().map(|link| Link { other: ghost_at[&(sender as u32, link.other)], ..link }));
        }
        let links = fluxes.chain(arrived.iter().copied());
        // Each link is listed once under the cell that it enters, and once under the one that it leaves.
        let entering = links.map(|link| if link.rate > 0.0 { link } else { link.turned() });
        let cells = owned + ghosts.len();
        Self {
            comm: comm.clone(),
            owned,
            ghosts: ghosts.into(),
            ghost_at,
            inflows: Lists::new(cells, entering.clone(), 1.0),
            outflows: Lists::new(cells, entering.map(Link::turned), -1.0),
            sources: Lists::new(owned, supplies.clone(), 1.0),
            sinks: Lists::new(owned, supplies, -1.0),
        }
    }

    pub(super) fn way(&self, direction: Direction) -> Way<'_> {
        let Self { inflows, outflows, sources, sinks, .. } = self;
        match direction {
            Direction::Forward => {
                Way { network: self, direction, upstream: inflows, downstream: outflows, sources, sinks }
            }
            Direction::Backward => Way {
                network: self,
                direction,
                upstream: outflows,
                downstream: inflows,
                sources: sinks,
                sinks: sources,
            },
        }
    }
}
