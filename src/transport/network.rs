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
        starts.pop();
        Self { starts, others, rates }
    }

    /// The lists of these `cells`, in their order, with `new(other)` for each other.
    fn reordered(&self, cells: impl Iterator<Item = usize>, new: impl Fn(u32) -> u32) -> Self {
        let (mut starts, mut others, mut rates) = (
            Vec::with_capacity(self.starts.len()),
            Vec::with_capacity(self.others.len()),
            Vec::with_capacity(self.rates.len()),
        );
        starts.push(0);
        for cell in cells {
            for at in self.span(cell) {
                others.push(new(self.others[at]));
                rates.push(self.rates[at]);
            }
            starts.push(others.len() as u32);
        }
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

impl Direction {
    /// The numbers of a run, rising or falling.
    #[inline]
    pub(super) fn along(self, run: std::ops::Range<usize>) -> impl Iterator<Item = usize> {
        run.clone().map(move |at| if self == Self::Forward { at } else { run.start + run.end - 1 - at })
    }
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

impl<'a> Way<'a> {
    /// The other ranks that an owned cell feeds, each once.
    #[inline]
    pub fn ranks_after(&self, cell: usize) -> impl Iterator<Item = usize> + use<'a> {
        let (network, others) = (self.network, self.downstream.others(cell));
        let owner = move |&other: &u32| Some(network.ghost_owners[(other as usize).checked_sub(network.owned)?]);
        let is_new = move |at: usize, rank: usize| !others[..at].iter().any(|before| owner(before) == Some(rank));
        others.iter().enumerate().filter_map(move |(at, other)| owner(other).filter(|&rank| is_new(at, rank)))
    }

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
    /// The number that each owned cell was given. Other ranks know it by that.
    pub(super) given: Vec<u32>,
    ghost_owners: Vec<usize>,
    /// Each ghost's number here, by its owner and its given number there.
    ghost_at: FxHashMap<(u32, u32), u32>,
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
            given: (0..owned as u32).collect(),
            ghost_owners: ghosts.iter().map(|&(owner, _)| owner as usize).collect(),
            ghost_at,
            inflows: Lists::new(cells, entering.clone(), 1.0),
            outflows: Lists::new(cells, entering.map(Link::turned), -1.0),
            sources: Lists::new(owned, supplies.clone(), 1.0),
            sinks: Lists::new(owned, supplies, -1.0),
        }
    }

    /// Owned cells and ghosts.
    pub(super) fn cells(&self) -> usize {
        self.owned + self.ghost_owners.len()
    }

    /// The ghost of another rank's cell.
    pub(super) fn ghost(&self, owner: usize, given: u32) -> usize {
        self.ghost_at[&(owner as u32, given)] as usize
    }

    /// Numbers the owned cells, which have their given numbers so far, in this order.
    pub(super) fn renumber(&mut self, order: Vec<u32>) {
        let (mut new, ghosts) = (Vec::from_iter(0..self.cells() as u32), self.owned..self.cells());
        order.iter().zip(0..).for_each(|(&cell, number)| new[cell as usize] = number);
        let owned = || order.iter().map(|&cell| cell as usize);
        for lists in [&mut self.inflows, &mut self.outflows] {
            *lists = lists.reordered(owned().chain(ghosts.clone()), |cell| new[cell as usize]);
        }
        for lists in [&mut self.sources, &mut self.sinks] {
            *lists = lists.reordered(owned(), |term| term);
        }
        self.given = order;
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
