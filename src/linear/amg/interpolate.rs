//! Interpolation `P` from the coarse points, with `W` weights a row that sum to one.
//!
//! First each point is *anchored*, in passes that spread from the coarse points: it takes the anchor of the neighbour
//! through which most flows to the coarse set. Then one Jacobi sweep gives each anchor the share of that flow
//!
//! ```text
//! P_i = sum_k g_ik e_anchor(k) / sum_k g_ik,    g_ik = 1 / (1 / |a_ik| + r_k)
//! ```
//!
//! where `r_k` is the resistance from `k` to the coarse set. This is exact along a chain of conductances.

use super::csr::{Accumulator, Columns, Entry, Id, Matrix};
use crate::kernels::lanes::{Half, LANES};
use crate::kernels::sweeps::{CHUNK, fill_chunks, fill_chunks_with, map_chunks};
use crate::linear::matrix::sliced::Sliced;
use crate::parallel::Halo;

/// A row of `P`, by decreasing weight. Unused weights are zero, and name the first one's column.
pub type Stencil<const W: usize> = [Entry; W];

/// A point's coarse column, and its resistance.
type Anchor = [Entry; 1];

/// No path to a coarse point is known.
const ADRIFT: Anchor = [Entry { column: 0, value: f32::MAX }];
/// A weight below this share of the row's largest is dropped.
const NEGLIGIBLE: f32 = 0.2;

/// `g_ik`, or zero if the coupling is not negative or the neighbour is adrift.
#[inline(always)]
fn conductance(coupling: f32, [anchor]: Anchor) -> f32 {
    let series = coupling / (coupling * anchor.value - 1.0);
    f32::from_bits(series.to_bits() & u32::from((coupling < 0.0) & (anchor.value < f32::MAX)).wrapping_neg())
}

/// Collective. Brings the ghosts' rows up to date. Those whose first value is `void` name no column.
fn share<const W: usize>(rows: &mut [[Entry; W]], void: f32, halo: &Halo, columns: &mut Columns) {
    let pack = |&point: &u32| {
        let row = rows[point as usize];
        row.map(|entry| {
            let id = if row[0].value == void { Id { rank: 0, index: 0 } } else { columns.id(entry.column) };
            [id.rank, id.index, entry.value.to_bits()]
        })
    };
    let outgoing: Vec<_> =
        halo.sends().iter().map(|(reader, points)| (*reader, points.iter().map(pack).collect())).collect();
    let incoming = halo.comm().exchange(outgoing).into_iter().flat_map(|(_, sent)| sent);
    for (ghost, sent) in halo.receives().iter().flat_map(|(_, run)| run.clone()).zip(incoming) {
        if sent[0][2] != void.to_bits() {
            rows[halo.owned().next_multiple_of(LANES) + ghost] = sent.map(|[rank, index, bits]| Entry {
                column: columns.local(Id { rank, index }),
                value: f32::from_bits(bits),
            });
        }
    }
}

/// Collective.
fn anchors(strong: &Sliced<Half>, coarse: &[bool], columns: &mut Columns) -> Vec<Anchor> {
    let (a, halo) = (&strong.slices, &strong.halo);
    let mut anchors = vec![ADRIFT; a.rows.next_multiple_of(LANES) + halo.ghosts()];
    let mut waiting =
        map_chunks(a.rows, || (), |(), points| points.map(|point| (point as u32, ADRIFT)).collect::<Vec<_>>());
    let mut next = 0;
    for (anchor, &coarse) in anchors.iter_mut().zip(coarse) {
        *anchor = [ADRIFT, [Entry { column: next, value: 0.0 }]][usize::from(coarse)];
        next += u32::from(coarse);
    }
    loop {
        share(&mut anchors, f32::MAX, halo, columns);
        waiting = map_chunks(
            a.rows,
            || (),
            |(), points| {
                let before = &waiting[points.start / CHUNK];
                let (mut still, mut count) = (vec![(0, ADRIFT); before.len()], 0);
                for &(point, _) in before {
                    still[count].0 = point;
                    count += usize::from(anchors[point as usize][0].value == f32::MAX);
                }
                still.truncate(count);
                for (point, anchor) in &mut still {
                    // Positive floats order as their bits do.
                    let (mut total, mut best) = (0.0, 0_u64);
                    Matrix::visit(
                        &a,
                        *point as usize,
                        #[inline(always)]
                        |column, value| {
                            let theirs = anchors[column as usize];
                            let share = conductance(value, theirs);
                            total += share;
                            best = best.max((u64::from(share.to_bits()) << 32) | u64::from(theirs[0].column));
                        },
                    );
                    *anchor = [Entry { column: best as u32, value: (1.0 / total).min(f32::MAX) }];
                }
                still
            },
        );
        if !halo.comm().any(waiting.iter().flatten().any(|(_, [anchor])| anchor.value < f32::MAX)) {
            return anchors;
        }
        fill_chunks(&mut anchors[..a.rows], |first, anchors| {
            waiting[first / CHUNK].iter().for_each(|&(point, anchor)| anchors[point as usize - first] = anchor);
        });
    }
}

/// Collective. The rows of `P`, with the ghosts of `halo`. `strong` has the couplings that a row depends on, and `kept` all that
/// matter. A row with no path to a coarse point is zero.
pub fn stencils<const W: usize>(
    strong: &Sliced<Half>,
    kept: &Sliced<Half>,
    halo: &Halo,
    coarse: &[bool],
    columns: &mut Columns,
) -> Vec<Stencil<W>> {
    let mut anchors = anchors(strong, coarse, columns);
    share(&mut anchors, f32::MAX, &kept.halo, columns);
    let (a, count, mut stencils) = (&kept.slices, columns.count(), bytemuck::zeroed_vec::<Stencil<W>>(anchors.len()));
    fill_chunks_with(
        &mut stencils[..a.rows],
        || Accumulator::new(count),
        |sums, first, stencils| {
            for (point, stencil) in (first..).zip(stencils) {
                if coarse[point] {
                    *stencil = [anchors[point][0]; W];
                    stencil[0].value = 1.0;
                    continue;
                }
                sums.add_row(
                    &a,
                    point,
                    #[inline(always)]
                    |column, value| {
                        let theirs = anchors[column as usize];
                        [Entry { value: conductance(value, theirs), ..theirs[0] }]
                    },
                );
                let mut largest = [0_u64; W];
                for entry in sums.take() {
                    let mut key = (u64::from(entry.value.to_bits()) << 32) | u64::from(entry.column);
                    for held in &mut largest {
                        (*held, key) = (key.max(*held), key.min(*held));
                    }
                }
                let (top, least) = (f32::from_bits((largest[0] >> 32) as u32), largest[0] & u64::from(u32::MAX));
                let floor = u64::from((NEGLIGIBLE * top).to_bits()) << 32;
                let kept = largest.map(|key| std::hint::select_unpredictable(key > floor, key, least));
                let entries = kept.map(|key| Entry { column: key as u32, value: f32::from_bits((key >> 32) as u32) });
                if top > 1e-36 {
                    let scale = 1.0 / entries.iter().map(|entry| entry.value).sum::<f32>();
                    *stencil = entries.map(|entry| Entry { value: scale * entry.value, ..entry });
                }
            }
        },
    );
    share(&mut stencils, 0.0, halo, columns);
    stencils
}
