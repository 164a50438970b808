//! The keywords with one record that set up the grid: its size, units and place on the map.

use super::parser::Parser;
use super::record::{Item, Record};
use super::script::{GridSize, MapAxes, Units};
use crate::error::Result;

const FOOT: f64 = 0.3048;
pub const METRIC: Units = Units { length: 1.0, pore_volume: 1.0 };
/// Pore volumes are in barrels.
pub const FIELD: Units = Units { length: FOOT, pore_volume: 0.158_987_294_928 };
pub const LAB: Units = Units { length: 0.01, pore_volume: 1e-6 };
const LENGTHS: [(&str, f64); 4] = [("METRES", 1.0), ("METERS", 1.0), ("FEET", FOOT), ("CM", 0.01)];

const MOST_ALONG_AXIS: u64 = 1 << 20;
/// What reading takes for each cell, active or not.
pub const BYTES_A_CELL: f64 = 250.0;
/// The axes of MAPAXES may be this far from a right angle, in radians: their points are often rounded.
const MOST_SKEW: f64 = 0.02;

/// The number of items of a keyword that [`Parser::setting`] applies.
pub fn items(keyword: &str) -> Option<usize> {
    Some(match keyword {
        "MINPV" | "MINPORV" | "MAPUNITS" => 1,
        "GRIDUNIT" => 2,
        "DIMENS" | "GRIDOPTS" => 3,
        "SPECGRID" | "PINCH" => 5,
        "MAPAXES" | "BOX" => 6,
        _ => return None,
    })
}

impl Parser<'_, '_> {
    pub(super) fn setting(&mut self, keyword: &str, record: &Record) -> Result<()> {
        match keyword {
            "MINPV" | "MINPORV" => self.script.least_pore_volume = record.not_negative(1, Some(1e-6))?,
            "MAPUNITS" => self.script.map_unit = record.choice(1, &LENGTHS)?.unwrap_or(1.0),
            "GRIDUNIT" => {
                self.script.grid_unit = Some(record.choice(1, &LENGTHS)?.unwrap_or(1.0));
                self.is_on_map = matches!(record.item(2), Item::Word(word) if word.eq_ignore_ascii_case("MAP"));
            }
            "GRIDOPTS" if record.number(2, Some(0.0))? > 0.0 => self.default_regions = "MULTNUM",
            "GRIDOPTS" => {}
            "PINCH" => self.pinch(record)?,
            "MAPAXES" => self.map_axes(record)?,
            "BOX" => self.block = record.block(1, self.size(&record.place)?)?,
            _ => {
                self.set_size(record, 1)?;
                if record.number(4, Some(1.0))? > 1.0 {
                    return Err(record.error("a grid of several reservoirs, each with its own pillars, is not read"));
                } else if matches!(record.item(5), Item::Word(word) if word.starts_with(['T', 't'])) {
                    return Err(record.error("radial grids are not read"));
                }
            }
        }
        Ok(())
    }

    /// From the three items from `first` on.
    pub(super) fn set_size(&mut self, record: &Record, first: usize) -> Result<()> {
        let count = |axis: usize| record.count(first + axis, MOST_ALONG_AXIS, None);
        let (size, before) = (GridSize { nx: count(0)?, ny: count(1)?, nz: count(2)? }, self.script.size);
        if before.cells() > 0 && before != size {
            return Err(record.error(format!("this grid has {size} cells, but the deck has said {before}")));
        } else if size.cells() as f64 * BYTES_A_CELL > self.memory {
            return Err(record.error(format!("a grid of {size} cells does not fit in memory; use more nodes")));
        }
        self.script.size = size;
        Ok(())
    }

    /// Its items are a point on the y axis, the origin, and a point on the x axis.
    fn map_axes(&mut self, record: &Record) -> Result<()> {
        let point =
            |item: usize| -> Result<[f64; 2]> { Ok([record.number(item, None)?, record.number(item + 1, None)?]) };
        let origin = point(3)?;
        let [x, y] = [point(5)?, point(1)?].map(|to| [to[0] - origin[0], to[1] - origin[1]]);
        let [x_length, y_length] = [x, y].map(|axis| axis[0].hypot(axis[1]));
        if x_length == 0.0 || y_length == 0.0 {
            self.script.note(format!("{}: its points give no axes, so the grid keeps its own", record.place));
            return Ok(());
        }
        let (x, y) = (x.map(|part| part / x_length), y.map(|part| part / y_length));
        if !(-MOST_SKEW..=MOST_SKEW).contains(&(x[0] * y[0] + x[1] * y[1])) {
            return Err(
                record.error("its axes are not at right angles; give a point on y, the origin and a point on x")
            );
        }
        // The longer axis is the better known. The other is set at right angles to it, so that volumes stay.
        let turn = (x[0] * y[1] - x[1] * y[0]).signum();
        self.script.map_axes = Some(match x_length >= y_length {
            true => MapAxes { origin, x, y: [-turn * x[1], turn * x[0]] },
            false => MapAxes { origin, x: [turn * y[1], -turn * y[0]], y },
        });
        Ok(())
    }
}
