//! The keywords that give arrays their values, and those that change them.

use super::keywords::{self, SIZES, TRANSMISSIBILITIES};
use super::link_records::REGION_ARRAYS;
use super::parser::{Parser, Section};
use super::record::Record;
use super::script::{Block, IN_EDIT, Operation, Region, Step};
use crate::error::{Error, Result};
use crate::formats::eclipse::tokens::Token;
use crate::formats::stream::deal::Stream;
use crate::formats::stream::scanner::{DECIMAL_COMMA, shown};

const MOST_ARRAYS: usize = 100;
/// The widths of the cells along i, j and k, as one list each.
const WIDTHS: [&str; 3] = ["DXV", "DYV", "DZV"];

pub fn is_edit(keyword: &str) -> bool {
    const IN_BOXES: [&str; 8] = ["EQUALS", "ADD", "MULTIPLY", "COPY", "MINVALUE", "MAXVALUE", "OPERATE", "COPYBOX"];
    IN_BOXES.contains(&keyword) || is_by_region(keyword) || keyword == "OPERATER"
}

fn is_by_region(keyword: &str) -> bool {
    ["EQUALREG", "ADDREG", "MULTIREG", "COPYREG"].contains(&keyword)
}

/// Whether a keyword is followed by values that are kept.
pub fn has_values(keyword: &str) -> bool {
    keywords::is_array(keyword) || WIDTHS.contains(&keyword) || keyword == "COORD" || keyword == "ZCORN"
}

/// The values of one keyword, on their way to the stream.
pub struct Values {
    /// The line and the keyword.
    place: String,
    start: u64,
    expected: u64,
    count: u64,
    /// Those of DXV, DYV and DZV, which are few and stay out of the stream.
    widths: Option<Vec<f64>>,
}

impl Parser<'_, '_> {
    fn present_block(&self) -> Block {
        self.block.clone().unwrap_or_else(|| self.script.size.whole())
    }

    pub(super) fn begin_values(&mut self, keyword: &str, place: String) -> Result<Values> {
        let size = self.size(&place)?;
        let axis = WIDTHS.iter().position(|name| *name == keyword);
        let expected = match (keyword, axis) {
            ("COORD", _) => 6 * (size.nx + 1) * (size.ny + 1),
            ("ZCORN", _) => 8 * size.cells(),
            (_, Some(axis)) => size.whole().0[axis].end,
            _ => self.present_block().size().cells(),
        };
        if (self.streamed + expected) as f64 * size_of::<f64>() as f64 > self.memory {
            return Err(Error::input(format!("{place}: the deck's arrays do not fit in memory; use more nodes")));
        }
        Ok(Values { place, start: self.streamed, expected, count: 0, widths: axis.map(|_| Vec::new()) })
    }

    /// NaN stands for a value that is left to its default.
    #[inline]
    pub(super) fn push_values(&mut self, values: &mut Values, repeat: u64, value: f64) {
        let kept = repeat.min(values.expected.saturating_sub(values.count));
        values.count = values.count.saturating_add(repeat);
        if let Some(widths) = &mut values.widths {
            widths.extend(std::iter::repeat_n(value, kept as usize));
        } else {
            (0..kept).for_each(|_| self.streams.push_number(Stream::Values, value));
            self.streamed += kept;
        }
    }

    /// `hint` goes after the message about a wrong count.
    pub(super) fn end_values(&mut self, keyword: &str, values: Values, hint: &str) -> Result<()> {
        let Values { place, start, expected, count, widths } = values;
        let mut block = self.present_block();
        let layer = block.size().columns();
        if SIZES.contains(&keyword) && (1..expected).contains(&count) && count.is_multiple_of(layer) {
            // The layers below follow from these.
            block.0[2].end = block.0[2].start + count / layer;
        } else if count != expected {
            let whose = match self.block.is_some() && keywords::is_array(keyword) {
                true => format!("the BOX of {} cells", block.size()),
                false => format!("the grid of {} cells", self.script.size),
            };
            return Err(Error::input(format!("{place} has {count} values, but {whose} needs {expected}{hint}")));
        }
        match (keyword, widths) {
            ("COORD", _) => self.script.coord = Some(start),
            ("ZCORN", _) => self.script.zcorn = Some(start),
            (_, None) => self.step(&place, keyword, Operation::Give(start), block, None)?,
            (_, Some(widths)) => {
                let axis = WIDTHS.iter().position(|name| *name == keyword).expect("only these have widths");
                for (at, width) in (0..).zip(widths) {
                    if width.is_nan() {
                        return Err(Error::input(format!("{place} leaves a width to a default; write it out")));
                    }
                    let mut block = self.script.size.whole();
                    block.0[axis] = at..at + 1;
                    self.step(&place, SIZES[axis], Operation::Set(width), block, None)?;
                }
            }
        }
        Ok(())
    }

    /// The values that follow a keyword in a file of text.
    pub(super) fn text_values(&mut self, keyword: &str) -> Result<()> {
        let mut values = self.begin_values(keyword, format!("{}: {keyword}", self.tokens.place()))?;
        self.tokens.commas = Default::default();
        let fault = loop {
            while let Some(value) = self.tokens.plain_number() {
                self.push_values(&mut values, 1, value);
            }
            match self.tokens.next()? {
                Token::Values(repeat, value) if value.is_finite() => self.push_values(&mut values, repeat, value),
                Token::Defaults(repeat) if keywords::is_array(keyword) => {
                    self.push_values(&mut values, repeat, f64::NAN)
                }
                Token::Slash => match self.tokens.commas.doubt() {
                    Some(line) => break format!("has numbers with commas: on line {line}, {DECIMAL_COMMA}"),
                    None => return self.end_values(keyword, values, &self.tokens.commas.hint()),
                },
                Token::Values(_, value) => break format!("has the value {value}, which is not finite"),
                Token::Defaults(repeat) => {
                    break format!("leaves values to a default, with \"{repeat}*\"; write them out");
                }
                Token::End => {
                    break format!("ends after {} values without its slash: the file is cut short", values.count);
                }
                Token::Opening(_) | Token::Word(_) => break self.tokens.not_a_number(),
            }
        };
        Err(self.tokens.error(format!("{keyword} {fault}")))
    }

    /// Notes a change to a kept array, if the present section may make it.
    fn step(
        &mut self,
        place: &str,
        array: &str,
        operation: Operation,
        block: Block,
        region: Option<Region>,
    ) -> Result<()> {
        let refuse = |why: String| Err(Error::input(format!("{place}: {why}")));
        let is_of_edit = array == "PORV" || TRANSMISSIBILITIES.contains(&array);
        let is_allowed = match self.section {
            Section::Grid => !is_of_edit,
            Section::Edit => !SIZES.contains(&array),
            _ => keywords::is_region(array),
        };
        if !is_allowed {
            return refuse(format!("{array} belongs in the {} section", if is_of_edit { "EDIT" } else { "GRID" }));
        }
        let scales = matches!(operation, Operation::Multiply(0.0..) | Operation::Set(0.0));
        if TRANSMISSIBILITIES.contains(&array) && !scales {
            return refuse(format!(
                "transmissibilities come from the grid and the rock here, so {array} can only be multiplied, by 0 or \
                 more. Use MULTIPLY, or a multiplier such as MULTX"
            ));
        }
        let has_values = self.script.find(array).is_some() || keywords::default(array).is_some() || array == "PORV";
        if !has_values && !matches!(operation, Operation::Give(_) | Operation::Copy(_) | Operation::Set(_)) {
            return refuse(format!("{array} has no values yet; give them first"));
        }
        let mut array_place = self.script.add(array);
        if self.section == Section::Edit && keywords::is_multiplier(array) {
            array_place = self.script.add(&format!("{array}{IN_EDIT}"));
        }
        if self.script.arrays.len() > MOST_ARRAYS {
            return refuse(format!("the deck has more than {MOST_ARRAYS} arrays"));
        }
        self.script.steps.push(Step { array: array_place, operation, block, region });
        Ok(())
    }

    /// The region that an item numbers, in the array that another item names.
    fn region(&mut self, record: &Record, [number, array]: [usize; 2], default: &str) -> Result<Region> {
        let name = record.choice(array, &REGION_ARRAYS)?.unwrap_or(default);
        if !self.needed.iter().any(|(needed, _)| needed == name) {
            self.needed.push((name.into(), record.place.clone()));
        }
        Ok(Region { array: self.script.add(name), number: record.number(number, None)? })
    }

    /// A record of MULTREGP. Of those for one region's number, the last holds.
    pub(super) fn pore_multiplier(&mut self, record: &Record) -> Result<()> {
        let region = self.region(record, [1, 3], "MULTNUM")?;
        self.script.pore_multipliers.retain(|(other, _)| other.number != region.number);
        self.script.pore_multipliers.push((region, record.not_negative(2, Some(1.0))?));
        Ok(())
    }

    /// The records of EQUALS, MULTIPLY and their like.
    pub(super) fn edits(&mut self, keyword: &str) -> Result<()> {
        let size = self.size(&format!("{}: {keyword}", self.tokens.place()))?;
        let most_items = match keyword {
            "OPERATE" | "OPERATER" | "COPYBOX" => 13,
            _ if is_by_region(keyword) => 4,
            _ => 8,
        };
        // A record without limits has those of the record before it.
        let mut block = self.present_block();
        while let Some(record) = self.next_record(keyword, most_items)? {
            let is_copy = keyword == "COPY" || keyword == "COPYREG";
            let array = record.name(if is_copy { 2 } else { 1 })?.to_uppercase();
            if most_items == 8 {
                block = record.block(3, size)?.unwrap_or(block);
            }
            if !keywords::is_array(&array) {
                if self.section.is_strict() && keywords::harmless(&array).is_none() {
                    let array = shown(array.as_bytes());
                    return Err(record.error(format!("changes to {array} are not applied; remove this record")));
                }
                continue;
            }
            let operation = match keyword {
                "EQUALS" | "EQUALREG" => Operation::Set(record.number(2, None)?),
                "ADD" | "ADDREG" => Operation::Add(record.number(2, None)?),
                "MULTIPLY" | "MULTIREG" => Operation::Multiply(record.number(2, None)?),
                "MINVALUE" => Operation::AtLeast(record.number(2, None)?),
                "MAXVALUE" => Operation::AtMost(record.number(2, None)?),
                _ if is_copy => Operation::Copy(self.source(&record)?),
                _ => return Err(record.error(format!("this is not applied to {array}; export the finished array"))),
            };
            if is_by_region(keyword) {
                let region = self.region(&record, [3, 4], self.default_regions)?;
                self.step(&record.place, &array, operation, size.whole(), Some(region))?;
            } else {
                self.step(&record.place, &array, operation, block.clone(), None)?;
            }
        }
        Ok(())
    }

    /// The array that a record copies.
    fn source(&mut self, record: &Record) -> Result<usize> {
        let name = record.name(1)?.to_uppercase();
        let has_default = keywords::is_array(&name) && keywords::default(&name).is_some();
        match self.script.find(&name) {
            _ if TRANSMISSIBILITIES.contains(&name.as_str()) => Err(record.error(format!("{name} cannot be copied"))),
            Some(array) => Ok(array),
            None if has_default => Ok(self.script.add(&name)),
            None => Err(record.expected(1, "an array of the grid or the rock that has its values already")),
        }
    }
}
