//! The pillars and the depths of the corners: from COORD and ZCORN, or from DX, DY, DZ and TOPS.

use std::ops::Range;

use super::arrays::Player;
use super::keywords::SIZES;
use super::script::Script;
use super::share::Share;
use crate::error::{Error, Result};
use crate::parallel::Comm;

/// The widths of the cells of one row may differ by this share of them.
const SAME_WIDTH: f64 = 1e-6;

/// A straight line, on which corners lie at their depths.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pillar {
    /// Where it is on the map at `depth`.
    pub at: [f64; 2],
    pub depth: f64,
    /// How far it moves on the map for each metre of depth.
    pub slope: [f64; 2],
}

impl Pillar {
    /// Through two points of x, y and depth. It is upright if they are at one depth.
    fn through(ends: &[f64]) -> Self {
        let fall = ends[5] - ends[2];
        let slope = [0, 1].map(|axis| if fall == 0.0 { 0.0 } else { (ends[3 + axis] - ends[axis]) / fall });
        Self { at: [ends[0], ends[1]], depth: ends[2], slope }
    }

    /// Its point at a depth, with z upwards.
    #[inline]
    pub fn point(&self, depth: f64) -> [f64; 3] {
        let [x, y] = [0, 1].map(|axis| self.at[axis] + self.slope[axis] * (depth - self.depth));
        [x, y, -depth]
    }
}

/// The geometry of the cells of a [`Share`], on the map and in metres. The four corners of a column are numbered
/// with i fastest.
pub struct Corners {
    /// Of each column.
    pub pillars: Vec<[Pillar; 4]>,
    /// Of each cell: its four top corners, and then the bottom ones. They may be out of order.
    pub depths: Vec<[f64; 8]>,
}

/// Where in the stream the pillars and then the depths of a rank's columns lie.
pub fn places(script: &Script, share: &Share) -> Vec<Range<u64>> {
    let (Some(coord), Some(zcorn)) = (script.coord, script.zcorn) else { return Vec::new() };
    let (size, mut places) = (script.size, Vec::new());
    let runs = share.runs(&size.whole());
    let rows = || runs.iter().flat_map(|run| [(run, 0), (run, 1)]);
    for (run, side) in rows() {
        let row = coord + 6 * (size.nx + 1) * (run.j + side);
        places.push(row + 6 * run.i.start..row + 6 * (run.i.end + 1));
    }
    for surface in 0..2 * size.nz {
        for (run, side) in rows() {
            let row = zcorn + 4 * size.columns() * surface + 2 * size.nx * (2 * run.j + side);
            places.push(row + 2 * run.i.start..row + 2 * run.i.end);
        }
    }
    places
}

impl Corners {
    /// Collective. `values` are those at [`places`].
    pub(super) fn new(comm: &Comm, player: &Player, values: &[f64], notes: &mut Vec<String>) -> Result<Self> {
        let script = &player.script;
        let mut corners = match script.coord {
            Some(_) => Self::of_corner_points(&player.share, values),
            None => Self::of_blocks(comm, player, notes)?,
        };
        let unit = script.grid_unit.unwrap_or(script.units.length);
        corners.depths.as_flattened_mut().iter_mut().for_each(|depth| *depth *= unit);
        for pillar in corners.pillars.as_flattened_mut() {
            (pillar.at, pillar.depth) = (pillar.at.map(|x| x * unit), pillar.depth * unit);
            if let Some(axes) = script.map_axes {
                let turned = |[x, y]: [f64; 2]| [0, 1].map(|axis| x * axes.x[axis] + y * axes.y[axis]);
                let offset = turned(pillar.at);
                pillar.at = [0, 1].map(|axis| script.map_unit * axes.origin[axis] + offset[axis]);
                pillar.slope = turned(pillar.slope);
            }
        }
        Ok(corners)
    }

    fn of_corner_points(share: &Share, mut values: &[f64]) -> Self {
        let (runs, layers) = (share.runs(&share.size.whole()), share.layers());
        let rows = || runs.iter().flat_map(|run| [(run, 0), (run, 1)]);
        let mut take = |count: usize| values.split_off(..count).expect("the values are those of the places");
        let mut pillars = vec![[Pillar::default(); 4]; share.cells() / layers];
        for (run, side) in rows() {
            let row = take(6 * (run.locals().len() + 1));
            for (at, column) in run.locals().enumerate() {
                (0..2).for_each(|end| pillars[column][2 * side + end] = Pillar::through(&row[6 * (at + end)..]));
            }
        }
        let mut depths = vec![[0.0; 8]; share.cells()];
        for surface in 0..2 * layers {
            for (run, side) in rows() {
                for (column, pair) in run.locals().zip(take(2 * run.locals().len()).chunks_exact(2)) {
                    depths[column * layers + surface / 2][4 * (surface % 2) + 2 * side..][..2].copy_from_slice(pair);
                }
            }
        }
        Self { pillars, depths }
    }

    /// Collective. Each cell is a level brick. One with no size of its own has that of the cell above it, and one with
    /// no TOPS starts where that ends.
    fn of_blocks(comm: &Comm, player: &Player, notes: &mut Vec<String>) -> Result<Self> {
        let (share, layers) = (&player.share, player.share.layers());
        let mut arrays = SIZES.map(|name| player.array(name).expect("the parser has checked for it").to_vec());
        for cell in (0..share.cells()).filter(|cell| cell % layers > 0) {
            for sizes in arrays[..3].iter_mut().filter(|sizes| sizes[cell].is_nan()) {
                sizes[cell] = sizes[cell - 1];
            }
            arrays[3][cell] = arrays[3][cell].max(arrays[3][cell - 1] + arrays[2][cell - 1]);
        }
        for (name, values) in SIZES.into_iter().zip(&arrays) {
            let is_wrong = |&cell: &usize| !values[cell].is_finite() || values[cell] < 0.0 && name != "TOPS";
            let first = share.own_cells().filter(is_wrong).map(|cell| share.index_of_own(cell)).min();
            let message = |index| format!("{name} is missing or negative in the cell {}", share.size.describe(index));
            comm.agree_on_first(first.map_or(Ok(()), |index| Err((index, Error::input(message(index))))))?;
        }
        let [x, y] = [edges(comm, share, &arrays[0], 0)?, edges(comm, share, &arrays[1], 1)?];
        let of_column = |column: u64| {
            let [i, j, _] = share.size.position(column).map(|at| at as usize);
            [0, 1, 2, 3].map(|corner| Pillar { at: [x[i + corner % 2], y[j + corner / 2]], ..Pillar::default() })
        };
        let [.., thickness, tops] = &arrays;
        let of_cell = |cell: usize| std::array::from_fn(|corner| tops[cell] + (corner / 4) as f64 * thickness[cell]);
        let column_tops = || tops.iter().step_by(layers).copied();
        if comm.max(column_tops().fold(f64::MIN, f64::max)) > comm.min(column_tops().fold(f64::MAX, f64::min)) {
            notes.push(
                "TOPS is not level, so the cells form steps. As in OPM Flow, they are joined where their sides \
                 overlap, and not layer by layer"
                    .into(),
            );
        }
        Ok(Self {
            pillars: share.columns().map(of_column).collect(),
            depths: (0..share.cells()).map(of_cell).collect(),
        })
    }
}

/// Collective. Where the rows of cells begin and end along i or j.
fn edges(comm: &Comm, share: &Share, widths: &[f64], axis: usize) -> Result<Vec<f64>> {
    let count = share.size.whole().0[axis].end as usize;
    let (mut least, mut most) = (vec![f64::INFINITY; count], vec![0.0_f64; count]);
    for cell in share.own_cells() {
        let at = share.size.position(share.index_of_own(cell))[axis] as usize;
        (least[at], most[at]) = (least[at].min(widths[cell]), most[at].max(widths[cell]));
    }
    comm.min_each(&mut least);
    comm.max_each(&mut most);
    if let Some(at) = (0..count).find(|&at| most[at] - least[at] > SAME_WIDTH * most[at]) {
        return Err(Error::input(format!(
            "{} runs from {} to {} among the cells with {} = {}, so they do not fit together; give the grid by COORD \
             and ZCORN",
            SIZES[axis],
            least[at],
            most[at],
            ["i", "j"][axis],
            at + 1
        )));
    }
    let ends = most.into_iter().scan(0.0, |end, width| {
        *end += width;
        Some(*end)
    });
    Ok(std::iter::once(0.0).chain(ends).collect())
}
