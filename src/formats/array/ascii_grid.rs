//! The ASCII rasters of ESRI and GRASS: lines of a key and a number, and then the rows, from the north.

use rustc_hash::FxHashMap;

use super::{Axis, Remarks};
use crate::error::{Error, Result};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::scanner::{Commas, DECIMAL_COMMA, Scanner, is_line_end, is_separator, shown};
use crate::formats::text::{comment, not_a_number, parse_number, quoted};

const KEYS: &str = "ncols nrows xllcorner yllcorner xllcenter yllcenter cellsize dx dy nodata_value \
                    cols rows west east south north null multiplier";
/// Titles may stand above the header, on no more lines than this.
const MOST_LINES: usize = 100;
/// Where the header names none, by ESRI's specification.
const NO_DATA: f64 = -9999.0;

fn is_gap(byte: u8) -> bool {
    is_separator(byte) || is_line_end(byte)
}

/// The keys of the header with their values as written, and the other lines above the numbers.
#[derive(Default)]
pub struct Header {
    keys: FxHashMap<String, String>,
    titles: Vec<String>,
}

impl Header {
    /// `None` if the text is no raster. Otherwise the scanner stands at the first value.
    pub fn read(scanner: &mut Scanner) -> Result<Option<Self>> {
        let mut header = Self::default();
        for _ in 0..MOST_LINES {
            scanner.skip_while(is_gap)?;
            let line = String::from_utf8_lossy(scanner.word(is_line_end)?).into_owned();
            let (key, value) = line.split_once([' ', '\t', ':', '=', ',', ';']).unwrap_or((&line, ""));
            let key = key.to_lowercase();
            if KEYS.split(' ').any(|known| known == key) {
                let value = value.trim_matches([' ', '\t', ':', '=', ',', ';']);
                header.keys.insert(key, value.into());
            } else if line.is_empty() || key == "*" || parse_number(key.as_bytes()).is_some() {
                break;
            } else {
                header.titles.push(line);
            }
            scanner.skip_rest_of_line()?;
        }
        let has = |keys: &[&str]| keys.iter().any(|&key| header.keys.contains_key(key));
        let is_placed = has(&["xllcorner", "xllcenter", "yllcorner", "yllcenter", "cellsize", "north", "west"]);
        Ok((is_placed && has(&["ncols", "cols", "nrows", "rows"])).then_some(header))
    }

    /// The value of the first of these keys that is there.
    fn get(&self, keys: &[&str]) -> Result<Option<f64>> {
        let Some((key, text)) = keys.iter().find_map(|&key| self.keys.get_key_value(key)) else { return Ok(None) };
        let number = parse_number(text.as_bytes()).filter(|number| number.is_finite());
        number.map(Some).ok_or_else(|| Error::input(format!("{key}: {}", not_a_number(text, "a number"))))
    }

    fn need(&self, keys: &[&str]) -> Result<f64> {
        self.get(keys)?.ok_or_else(|| Error::input(format!("the raster's header lacks {}", keys[0])))
    }

    fn count(&self, keys: &[&str]) -> Result<u64> {
        let count = self.need(keys)?;
        let is_count = count.fract() == 0.0 && (1.0..1e9).contains(&count);
        is_count
            .then_some(count as u64)
            .ok_or_else(|| Error::input(format!("{} is {count}, which is no count", keys[0])))
    }

    /// The edges of `count` pixels along x or y, ascending.
    fn edges(&self, direction: usize, count: u64) -> Result<Vec<f64>> {
        let [corner, centre, step, low, high] =
            [["xllcorner", "xllcenter", "dx", "west", "east"], ["yllcorner", "yllcenter", "dy", "south", "north"]]
                [direction];
        let (start, size) = match (self.get(&[low])?, self.get(&[centre])?) {
            (Some(start), _) => (start, (self.need(&[high])? - start) / count as f64),
            (None, Some(centre)) => self.need(&["cellsize", step]).map(|size| (centre - 0.5 * size, size))?,
            (None, None) => (self.need(&[corner])?, self.need(&["cellsize", step])?),
        };
        if size <= 0.0 || !(start + size * count as f64).is_finite() {
            return Err(Error::input(format!("the raster's pixels have the size {size}; correct its header")));
        }
        Ok((0..=count).map(|edge| start + size * edge as f64).collect())
    }

    /// Reads the values that follow.
    pub fn values(self, mut scanner: Scanner, streams: &mut Streams) -> Result<(Vec<Axis>, Remarks)> {
        let (columns, rows) = (self.count(&["ncols", "cols"])?, self.count(&["nrows", "rows"])?);
        let null = self.keys.get("nodata_value").or(self.keys.get("null")).map_or("*", String::as_str);
        let (mut count, mut commas) = (0_u64, Commas::default());
        while scanner.skip_while(is_gap)?.is_some() {
            let value = match scanner.number(is_gap)? {
                Some(value) => value,
                None if comment(&String::from_utf8_lossy(scanner.word(is_line_end)?)).is_some() => {
                    scanner.skip_rest_of_line()?;
                    continue;
                }
                None if scanner.word(is_gap)? == null.as_bytes() => {
                    scanner.advance(null.len());
                    f64::NAN
                }
                None => {
                    let word = shown(scanner.word(is_gap)?);
                    return Err(scanner.error(format!("{} is not a number", quoted(&word))));
                }
            };
            commas.watch(&scanner);
            streams.push_number(Stream::Values, value);
            count += 1;
        }
        if count != columns * rows {
            let cause = commas.first.map_or(String::new(), |line| format!("; on line {line}, {DECIMAL_COMMA}"));
            return Err(Error::input(format!(
                "there are {count} values, but the header has {rows} rows of {columns}{cause}"
            )));
        }
        let axis = |direction, count, stride| {
            Ok(Axis { direction, edges: self.edges(direction, count)?, descends: direction == 1, stride, unit: None })
        };
        let axes = [axis(0, columns, 1), axis(1, rows, columns)].into_iter().collect::<Result<_>>()?;
        let mut remarks = Remarks { factor: self.get(&["multiplier"])?, ..Remarks::default() };
        if null.contains(',') {
            return Err(Error::input(not_a_number(null, "a number")));
        }
        remarks.no_values.extend(parse_number(null.as_bytes()).or(Some(NO_DATA)).filter(|mark| mark.is_finite()));
        remarks.labels.titles = self.titles;
        Ok((axes, remarks))
    }
}
