//! Builds the hierarchy, one level from the one above.
//!
//! Each level's couplings are those of `P' A P`, for the *whole* matrix above it. Only the smoother and the choice of
//! `P` see a sparser one.

use std::rc::Rc;

use super::coarsen::select;
use super::csr::{Csr, Matrix};
use super::galerkin::Restriction;
use super::holders::Holders;
use super::interpolate::stencils;
use super::{Dense, Smoother, Transfer};
use crate::kernels::lanes::Real;
use crate::linear::matrix::operator::Operator;
use crate::linear::matrix::sliced::Sliced;
use crate::parallel::Halo;

/// The coarsest level has at most this many rows.
const DENSE_ROWS: u64 = 80;
/// A row depends on the couplings above this share of its largest negative one.
const STRONG: f32 = 0.48;
/// The smoother keeps a coupling above this share of the largest negative one, in either of its rows. The shares are
/// not round, so that rounding cannot decide on the couplings of a regular grid.
const KEPT_NEGATIVE: f32 = 0.047;
const KEPT_POSITIVE: f32 = 0.13;

pub struct Hierarchy {
    pub levels: Vec<(Smoother, Transfer)>,
    pub coarsest: Dense,
    pub complexity: f64,
}

/// A level's matrix.
struct Stage<M> {
    couplings: M,
    halo: Rc<Halo>,
    holders: Holders,
}

/// Collective. Makes a level whose interpolation has `W` weights a row, and the matrix below it.
fn level<const W: usize>(stage: Stage<impl Matrix>, depth: usize) -> (Smoother, Transfer, Stage<Csr>) {
    let Stage { couplings: a, halo, mut holders } = stage;
    let (rows, comm) = (a.rows(), halo.comm());
    let mut largest = a.largest();
    largest.make_room(halo.ghosts());
    largest.update_ghosts(&halo);
    let kept = a.thinned(
        &largest,
        #[inline(always)]
        |value, own, theirs| {
            let lesser = if own < theirs { own } else { theirs };
            (value < -KEPT_NEGATIVE * lesser) | (value > KEPT_POSITIVE * lesser)
        },
    );
    let strong = kept.thinned(
        &largest,
        #[inline(always)]
        |value, own, _| value < -STRONG * own,
    );
    let kept = Sliced::within(kept, &halo);
    let strong = Sliced::within(strong, &kept.halo);

    let coarse = select(&strong, depth);
    let mut columns = holders.number(&halo, coarse.iter().filter(|&&coarse| coarse).count());
    let p = stencils::<W>(&strong, &kept, &halo, &coarse, &mut columns);
    drop((strong, largest, coarse));

    let restriction = Restriction::new(&p[..rows], &columns, comm);
    let transfer = restriction.transfer(&p[..rows], &columns);
    let mut couplings = restriction.coarse_couplings(a, p, &mut columns);
    // The first coarse level has the most gathers, and gains least from a second step.
    let smoother = Smoother::new(kept, if depth == 1 { 1 } else { 2 });
    (smoother, transfer, Stage { halo: couplings.settle(&columns), couplings, holders })
}

/// Collective.
pub fn hierarchy<T: Real>(operator: &Operator<T>) -> Hierarchy {
    let (comm, Sliced { slices, halo }) = (operator.comm(), &operator.couplings);
    let finest = Stage { couplings: slices, halo: halo.clone(), holders: Holders::all(comm) };
    let (smoother, transfer, mut stage) = level::<2>(finest, 0);
    let mut levels = vec![(smoother, transfer)];
    let mut entries = [(slices.rows + slices.entries()) as u64; 2];
    loop {
        entries[1] += (stage.couplings.rows() + stage.couplings.count()) as u64;
        // So few rows are on one rank.
        if comm.sum(stage.couplings.rows() as u64) <= DENSE_ROWS {
            break;
        }
        let (smoother, transfer, next) = level::<3>(stage, levels.len());
        levels.push((smoother, transfer));
        stage = next;
    }
    comm.sum_each(&mut entries);
    Hierarchy {
        levels,
        coarsest: Dense::new(&stage.couplings),
        complexity: entries[1] as f64 / entries[0].max(1) as f64,
    }
}
