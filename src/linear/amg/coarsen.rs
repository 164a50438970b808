//! The choice of coarse points: PMIS (De Sterck, Yang and Heys, 2006), and on the finest level a second, aggressive
//! round among its coarse points that looks two steps far.
//!
//! Row `i` *depends* on `j` if `-a_ij` is a large share of its largest negative coupling. A point decides from the
//! points that it depends on alone, so it needs no message beyond its neighbours.

use crate::kernels::lanes::{Half, LANES, Lanes, Value, Vector};
use crate::kernels::sweeps::{SLICES, fill_chunks, sweep, update};
use crate::linear::matrix::sliced::Sliced;

/// A point is fine, coarse, or has yet to decide: then its state is its priority, between these two.
const FINE: u32 = 0;
const COARSE: u32 = u32::MAX;
/// The low bits of a priority, which break ties at random.
const RANDOM_BITS: u32 = 20;
/// A row that depends on more points than this is a well's, or stems from one. No few weights could stand for it.
const HUB: f32 = 32.0;

#[inline(always)]
fn is_open(states: &Lanes<u32>) -> bool {
    states.0.iter().fold(0, |highest, state| state.wrapping_add(1).max(highest)) > 1
}

fn scramble(seed: u64) -> u32 {
    let mixed = (seed ^ (seed >> 31)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ (mixed >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> (64 - RANDOM_BITS)) as u32
}

/// Collective. For each owned point, how many depend on it.
fn influence(strong: &Sliced<Half>) -> Vector<u32> {
    let (halo, mut vector) = (&strong.halo, strong.vector::<u32>());
    let counts = vector.flat_mut();
    for chunk in &strong.slices.chunks {
        for slice in 0..chunk.slices.len() {
            let (run_values, firsts, gather_values, indices, _) = chunk.parts(slice);
            for (values, &first) in run_values.iter().zip(firsts) {
                let counts = &mut counts[first as usize..][..LANES];
                (0..LANES).for_each(|lane| counts[lane] += u32::from(values.0[lane].wide() != 0.0));
            }
            for (at, values) in gather_values.iter().enumerate() {
                (0..LANES).for_each(|lane| {
                    counts[indices.column(at, lane) as usize] += u32::from(values.0[lane].wide() != 0.0)
                });
            }
        }
        chunk.loose.iter().for_each(|entry| counts[entry.index as usize] += 1);
    }
    let ghosts = &counts[halo.owned().next_multiple_of(LANES)..];
    let incoming =
        halo.comm().exchange(halo.receives().iter().map(|(owner, run)| (*owner, ghosts[run.clone()].to_vec())));
    for ((_, points), (_, theirs)) in halo.sends().iter().zip(incoming) {
        points.iter().zip(theirs).for_each(|(&point, count)| counts[point as usize] += count);
    }
    vector
}

/// Collective among neighbours. For each slice of `to` with an open state, `to = step(to, highest)`, where `highest`
/// is the highest of `from` at a point and at those that it depends on. Returns whether states are still open here.
fn advance(
    strong: &Sliced<Half>,
    from: &mut Vector<u32>,
    to: &mut [Lanes<u32>],
    step: impl Fn(u32, u32) -> u32 + Sync,
) -> bool {
    from.update_ghosts(&strong.halo);
    let (chunks, own, from) = (&strong.slices.chunks, &**from, from.flat());
    let [open] = sweep(
        to.len(),
        to,
        #[inline(always)]
        |slices, to, [open]| {
            let chunk = &chunks[slices.start / SLICES];
            for (at, slice) in slices.enumerate() {
                if !is_open(&to[at]) {
                    continue;
                }
                let ((run_values, firsts, gather_values, indices, loose), mut highest) = (chunk.parts(at), own[slice]);
                for entry in loose {
                    let highest = &mut highest.0[entry.row as usize % LANES];
                    *highest = from[entry.index as usize].max(*highest);
                }
                for (values, &first) in run_values.iter().zip(firsts) {
                    let theirs = &from[first as usize..][..LANES];
                    for lane in 0..LANES {
                        highest.0[lane] = highest.0[lane].max(theirs[lane] & values.0[lane].sign_mask());
                    }
                }
                for (gather, values) in gather_values.iter().enumerate() {
                    for lane in 0..LANES {
                        let theirs = from[indices.column(gather, lane) as usize];
                        highest.0[lane] = highest.0[lane].max(theirs & values.0[lane].sign_mask());
                    }
                }
                to[at] = to[at].zip(highest, &step);
                open.0[0] += f64::from(u8::from(is_open(&to[at])));
            }
        },
    );
    open > 0.0
}

/// Collective. Decides the open points. None of those that turn coarse is within one step, or two, of an earlier one.
fn decide(strong: &Sliced<Half>, states: &mut Vector<u32>, two_steps: bool) {
    let mut near = strong.vector::<u32>();
    near.flat_mut().fill(1);
    loop {
        if two_steps {
            advance(
                strong,
                states,
                &mut near,
                #[inline(always)]
                |_, highest| highest,
            );
        } else {
            near.copy_from_slice(states);
        }
        let open = advance(
            strong,
            &mut near,
            states,
            #[inline(always)]
            |own, highest| {
                let outcome = if highest == COARSE {
                    FINE
                } else if highest == own {
                    COARSE
                } else {
                    own
                };
                if own.wrapping_add(1) > 1 { outcome } else { own }
            },
        );
        if !strong.halo.comm().any(open) {
            return;
        }
    }
}

/// Collective. Which points of the level at `depth` are coarse, given those that each depends on.
pub fn select(strong: &Sliced<Half>, depth: usize) -> Vec<bool> {
    let (owned, rank) = (strong.slices.rows, strong.halo.comm().rank());
    let degrees = strong.slices.fold_rows(
        #[inline(always)]
        |count, value| if value < 0.0 { count + 1.0 } else { count },
    );
    // Deep down even hubs compete, so that coarsening always ends.
    let hub = if depth < 12 { HUB } else { f32::MAX };
    let (degrees, mut states) = (degrees.flat(), influence(strong));
    fill_chunks(&mut states.flat_mut()[..owned], |first, states| {
        for (point, state) in (first..).zip(states) {
            let priority = ((*state).min(4000) << RANDOM_BITS)
                | scramble(((depth as u64) << 56) + ((rank as u64) << 32) + point as u64);
            *state = if degrees[point] > hub {
                COARSE
            } else if *state == 0 {
                FINE
            } else {
                priority
            };
        }
    });
    let priorities = (depth == 0).then(|| states.to_vec());
    decide(strong, &mut states, false);
    if let Some(priorities) = priorities {
        update(
            &mut states,
            #[inline(always)]
            |slice, states| {
                states.zip(
                    priorities[slice],
                    #[inline(always)]
                    |state, priority| if state == COARSE { priority } else { FINE },
                )
            },
        );
        decide(strong, &mut states, true);
    }
    states.flat()[..owned].iter().map(|&state| state == COARSE).collect()
}
