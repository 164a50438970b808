//! The first lines of a table: its titles, its header, and where its rows begin.
//!
//! The last of these lines are surely rows, and show the separator and the columns that hold values. The rows begin at
//! the first line that has values in those columns. The header is the line above them that names the columns.

use std::ops::Range;

use super::cell::{comment, is_formula_error, is_missing, is_value, loose_words, opens_like_row};
use super::gslib::Gslib;
use super::lines::{Fault, Line};
use super::split::{Cells, Separator, Splitter, separator_of, share};

/// The rows that show the layout.
const SAMPLE: usize = 20;
/// So many lines such as `Total 12` below the rows are not taken for rows in finding the layout.
const FOOTERS: usize = 2;
/// With one column of values, so many lines in a row that have one are no titles.
const RUN_OF_ROWS: usize = 5;
/// The header is no further above the rows than this.
const HEADER_DISTANCE: usize = 100;

/// What the reader of a table looks for.
pub struct Sought<'a> {
    /// Whether a heading is one that the user named.
    pub is_named: &'a dyn Fn(&str) -> bool,
    /// Whether it is a usual one for such a table.
    pub is_usual: &'a dyn Fn(&str) -> bool,
    pub is_unit: &'a dyn Fn(&str) -> bool,
    /// The number of rows is known, so a row that passed for a title would be missed.
    pub is_counted: bool,
}

#[derive(Default)]
pub(super) struct Header {
    /// Empty if there is no header.
    pub names: Vec<String>,
    /// The rows between the names and the data.
    pub below: Vec<Vec<String>>,
    /// Other lines with a cell for each column, which may be titles.
    pub beside: Vec<Vec<String>>,
    /// It has a heading that was sought, so it is no title.
    is_sure: bool,
    /// Which lines it takes up.
    lines: Vec<usize>,
}

pub(super) struct Head {
    pub separator: Separator,
    pub header: Header,
    pub titles: Vec<String>,
    /// The index of the first line of data.
    pub first_row: usize,
    /// This many of the first rows have a word where the others have a value, and no header shows that they are rows.
    pub doubtful: usize,
    /// No row has more cells, but for remarks that spaces part.
    pub width: usize,
    /// The number of columns up to the last one of values.
    pub values_end: usize,
    pub grid: Option<[u64; 3]>,
}

/// `,0,1,2`: pandas numbers columns that have no names, and leaves that of the row numbers blank.
pub fn is_pandas_header(line: &str) -> bool {
    line.strip_prefix(',').is_some_and(|names| names.trim().split(',').zip(0_u32..).all(|(a, b)| a == b.to_string()))
}

/// The indices of some lines that are rows, the last first: the end of the last run of lines with values.
fn last_rows(lines: &[Line]) -> Vec<usize> {
    let plain: Vec<usize> = (0..lines.len()).rev().filter(|&index| comment(&lines[index].text).is_none()).collect();
    let values = |index: usize| loose_words(&lines[index].text).filter(|word| is_value(word)).take(2).count();
    let is_no_footer = |&index: &usize| values(index) > 1 || loose_words(&lines[index].text).take(1).any(is_value);
    let with_values = || (0..plain.len()).filter(|&at| values(plain[at]) > 0);
    let last = with_values().take(FOOTERS + 1).find(|&at| is_no_footer(&plain[at])).or_else(|| with_values().next());
    plain[last.unwrap_or(plain.len())..].iter().copied().take_while(|&index| values(index) > 0).take(SAMPLE).collect()
}

/// The lines, taken apart at one separator.
struct Grid<'a> {
    lines: &'a [Line],
    sought: &'a Sought<'a>,
    splitter: Splitter,
    /// Each line that is no comment, with its index.
    plain: Vec<(usize, Cells)>,
    value_columns: Vec<usize>,
    /// The most cells that one of the last rows has.
    width: usize,
}

impl<'a> Grid<'a> {
    fn new(lines: &'a [Line], last_rows: &[usize], separator: Separator, sought: &'a Sought) -> Self {
        let mut splitter = Splitter::new(separator);
        let rows: Vec<Cells> = last_rows.iter().map(|&index| splitter.cells(&lines[index].text)).collect();
        let holds_values = |&column: &usize| {
            let filled: Vec<&str> = rows.iter().map(|row| row.get(column)).filter(|cell| !is_missing(cell)).collect();
            share(&filled, |cell| is_value(cell)) > 0.4
        };
        let value_columns = (0..rows.iter().map(Cells::count).max().unwrap_or(0)).filter(holds_values).collect();
        let width = rows
            .iter()
            .filter(|row| !row.get(0).starts_with(char::is_alphabetic))
            .map(Cells::count)
            .max()
            .unwrap_or(usize::MAX);
        let plain = lines.iter().enumerate().filter(|(_, line)| comment(&line.text).is_none());
        let plain = plain.map(|(index, line)| (index, splitter.cells(&line.text))).collect();
        Self { lines, sought, splitter, plain, value_columns, width }
    }

    fn is_sought(&self, name: &str) -> bool {
        (self.sought.is_named)(name) || (self.sought.is_usual)(name)
    }

    fn may_be_row(&self, at: usize) -> bool {
        let (index, cells) = &self.plain[at];
        let own = || self.value_columns.iter().map(|&column| cells.get(column));
        let stands_for_value =
            |cell: &str| is_value(cell) || is_formula_error(cell) || cell.len() > 1 && is_missing(cell);
        let has_word = own().any(|cell| cell.starts_with(char::is_alphabetic) && !stands_for_value(cell));
        let is_sentence = cells.get(0).starts_with(char::is_alphabetic) && cells.filled() > self.width;
        own().any(stands_for_value)
            && !(has_word && (is_sentence || own().any(|cell| self.is_sought(cell))))
            && !is_pandas_header(&self.lines[*index].text)
    }

    fn is_surely_row(&self, at: usize) -> bool {
        self.may_be_row(at)
            && match self.value_columns[..] {
                [first, second, ..] => [first, second].iter().all(|&column| is_value(self.plain[at].1.get(column))),
                _ => (at..self.plain.len()).take(RUN_OF_ROWS).all(|next| self.may_be_row(next)),
            }
    }

    /// Whether a line that may be a row reads as a title does: `Well 3`, or `2020 season`.
    fn may_be_title(&self, at: usize) -> bool {
        let is_word = |cell: &str| cell.starts_with(char::is_alphabetic) && !is_missing(cell);
        let cells = &self.plain[at].1;
        is_word(cells.get(0)) || self.splitter.separator == Separator::Spaces && is_word(cells.get(1))
    }

    /// Where in `plain` the first row is, and the first that is surely one.
    fn opening_rows(&self, last_row: usize) -> Range<usize> {
        let has_name = |(_, cells): &(usize, Cells)| cells.iter().any(self.sought.is_named);
        let named = self.plain.iter().position(has_name).filter(|_| self.sought.is_counted);
        let last = self.plain.partition_point(|(index, _)| *index < last_row);
        let from = named.map_or(0, |header| header + 1).min(last);
        let sure = (from..last).find(|&at| self.is_surely_row(at)).unwrap_or(last);
        (from..sure).rev().take_while(|&at| self.may_be_row(at)).last().unwrap_or(sure)..sure
    }

    /// The cells of a line above the rows, if it could be their header.
    fn as_header(&mut self, line: &str, widths: &Range<usize>, joined: Option<usize>) -> Option<Vec<String>> {
        let (own, is_comment) = (self.splitter.names(line), comment(line).is_some());
        let is_lone_name = matches!(&own[..], [name] if (self.sought.is_named)(name));
        let separator = self.splitter.separator;
        let is_parted = separator != Separator::Spaces && line.contains(separator as u8 as char);
        if is_lone_name || !is_comment && is_parted {
            return Some(own);
        }
        // Any prose has some number of words, so from here on the number must be that of the columns.
        let text = comment(line).unwrap_or(line);
        let trimmed = |names: Vec<&str>| {
            names.iter().map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect()
        };
        let by_layout = [trimmed(text.split("  ").collect()), trimmed(text.split_inclusive([')', ']']).collect())];
        let present = Separator::ALL.into_iter().filter(|&separator| text.contains(separator as u8 as char));
        let mut readings = present.map(|separator| Splitter::new(separator).names(line)).chain([own]).chain(by_layout);
        readings.find_map(|mut names: Vec<String>| {
            // The header may have a name for the date and one for the time of day, which the rows have joined.
            let is_one_more =
                names.len() == widths.end || !widths.contains(&names.len()) && names.len() == widths.start + 1;
            let is_clock =
                |&at: &usize| names.get(at).is_some_and(|name| is_one_more || name.eq_ignore_ascii_case("time"));
            if let Some(clock) = joined.map(|date| date + 1).filter(is_clock) {
                names.remove(clock);
            }
            (widths.contains(&names.len()) && (names.len() > 1 || widths.end == 2)).then_some(names)
        })
    }

    /// The nearest line with a heading that is sought, or else the nearest that fits.
    fn header(&mut self, first_row: usize, widths: Range<usize>, joined: Option<usize>) -> Header {
        let mut candidates: Vec<(usize, Vec<String>)> = Vec::new();
        for index in (0..first_row).rev().take(HEADER_DISTANCE) {
            let line = &self.lines[index].text;
            let is_old_row = comment(line).is_some_and(opens_like_row);
            candidates
                .extend(self.as_header(line, &widths, joined).filter(|_| !is_old_row).map(|names| (index, names)));
        }
        let is_plain = |index: usize| comment(&self.lines[index].text).is_none();
        let has = |test: &dyn Fn(&str) -> bool, names: &[String]| names.iter().any(|name| test(name));
        let is_named = |names: &[String]| has(self.sought.is_named, names);
        // Lines such as `Date,2020-01-01` are titles.
        let is_usual = |names: &[String]| has(self.sought.is_usual, names) && names.len() >= widths.start;
        let find =
            |test: &dyn Fn(usize, &[String]) -> bool| candidates.iter().position(|(index, names)| test(*index, names));
        let sure = find(&|index, names| is_plain(index) && is_named(names))
            .or_else(|| find(&|_, names| is_named(names)))
            .or_else(|| find(&|index, names| is_plain(index) && is_usual(names) && !has(&is_value, names)))
            .or_else(|| find(&|index, names| is_usual(names) && (index == candidates[0].0 || !has(&is_value, names))));
        // Spreadsheets pad a title with separators.
        let has_several = |names: &[String]| names.len() > 1 || widths.end == 2;
        let fits = |names: &[String]| has_several(names) && names.len() >= widths.start;
        let fitting = || {
            find(&|index, names| is_plain(index) && fits(names))
                .or_else(|| find(&|_, names| fits(names)))
                .or_else(|| find(&|_, names| has_several(names)))
        };
        // The names stand above a row of units.
        let is_row_of_units = |names: &[String]| {
            let filled = names.iter().filter(|name| name.contains(char::is_alphanumeric));
            2 * filled.clone().filter(|name| (self.sought.is_unit)(name.trim_matches(['(', ')', '[', ']']))).count()
                > filled.count()
        };
        let above_units = |place: usize| match &candidates[place..] {
            [(own, units), (above, names), ..]
                if is_row_of_units(units) && above + 1 == *own && fits(names) && !has(&is_value, names) =>
            {
                place + 1
            }
            _ => place,
        };
        let Some(chosen) = sure.or_else(|| fitting().map(above_units)) else { return Header::default() };
        let mut header = Header { is_sure: sure.is_some(), ..Header::default() };
        for (place, (index, names)) in candidates.into_iter().enumerate() {
            let is_close = first_row - index <= place + 1 && place <= chosen + 2 && !has(&is_value, &names);
            if place == chosen {
                header.names = names;
            } else if place < chosen && is_plain(index) {
                header.below.push(names);
            } else {
                header.beside.extend((place < chosen || sure.is_none() && is_close).then_some(names));
                continue;
            }
            header.lines.push(index);
        }
        header
    }

    fn head(mut self, last_row: usize) -> Head {
        let opening = self.opening_rows(last_row);
        let rows = || self.plain[opening.end..].iter().map(|(_, cells)| cells).take(10 * SAMPLE);
        let values_end = |row: &Cells| {
            let first = row.iter().position(is_value).unwrap_or(row.count());
            (first..row.count())
                .take_while(|&at| is_value(row.get(at)) || is_missing(row.get(at)))
                .last()
                .map_or(0, |at| at + 1)
        };
        let values_end = rows().map(|row| values_end(row).min(row.filled())).max().unwrap_or(0);
        let (width, joined) = (rows().map(Cells::filled).max().unwrap_or(0), rows().find_map(|row| row.joined));
        let has_points = rows().any(|row| row.iter().any(|cell| cell.contains('.') && is_value(cell)));
        let first_row = self.plain[opening.start].0;
        let mut header = self.header(first_row, values_end..width + 1, joined);
        // A line with too few names is a title, unless decimal commas could account for the other cells.
        let may_have_commas = self.splitter.separator == Separator::Comma && !has_points;
        let is_padded = |&index: &usize| {
            self.lines[index].text.trim_end_matches([' ', '"']).ends_with(self.splitter.separator as u8 as char)
        };
        if header.names.len() < values_end && !may_have_commas && header.lines.last().is_some_and(is_padded) {
            header.names.resize(values_end, String::new());
        }
        if header.names.len() < values_end && !header.is_sure && !may_have_commas {
            header = Header::default();
        }
        let titles = (0..first_row).filter(|index| !header.lines.contains(index));
        Head {
            separator: self.splitter.separator,
            titles: titles.map(|index| self.lines[index].text.chars().take(300).collect()).collect(),
            first_row,
            doubtful: opening.take_while(|&at| !header.is_sure && self.may_be_title(at)).count(),
            width: if header.names.is_empty() { width } else { header.names.len() },
            header,
            values_end,
            grid: None,
        }
    }
}

impl Head {
    fn of_gslib(gslib: Gslib, title: &str) -> Self {
        let width = gslib.names.len();
        Self {
            separator: Separator::Spaces,
            header: Header { names: gslib.names, is_sure: true, ..Header::default() },
            titles: vec![title.into()],
            first_row: gslib.length,
            doubtful: 0,
            width,
            values_end: width,
            grid: gslib.grid,
        }
    }

    pub fn new(lines: &[Line], sought: &Sought) -> Result<Self, Fault> {
        let texts: Vec<&str> = lines.iter().map(|line| line.text.as_str()).collect();
        if let Some(gslib) = Gslib::read(&texts) {
            return Ok(Self::of_gslib(gslib, texts[0]));
        }
        let last_rows = last_rows(lines);
        let Some(&last_row) = last_rows.first() else {
            return Err("there are no rows of numbers".to_owned().into());
        };
        let samples: Vec<&str> = last_rows.iter().map(|&index| texts[index]).collect();
        let with = |separator| Grid::new(lines, &last_rows, separator, sought).head(last_row);
        let mut head = with(separator_of(&samples));
        // Tabs may be there only to align the columns. Then no header has a name for each gap between them.
        let has_gaps = texts[head.first_row..].iter().any(|row| row.trim().contains("\t\t"));
        if head.separator == Separator::Tab && has_gaps && head.header.names.len() < head.values_end {
            head = with(Separator::Spaces);
        }
        let is_title = |index: &usize| !head.header.lines.contains(index) && comment(texts[*index]).is_none();
        match (0..head.first_row).filter(is_title).find(|&index| !sought.is_counted && opens_like_row(texts[index])) {
            Some(index) => Err(Fault::at(
                lines[index].number,
                "this line has values, but not the layout of the rows below; write it as they are, or put # before it",
            )),
            None => Ok(head),
        }
    }
}
