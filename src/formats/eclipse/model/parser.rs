//! One pass over a deck. Each keyword is applied, known not to bear on the grid and the rock, or refused.
//!
//! The PROPS, REGIONS and SOLUTION sections are about fluids. They are searched for region arrays, for edits and for
//! what is refused, and their other keywords are passed. The deck is not read beyond them.

use super::binary::{self, BinaryFile};
use super::keywords::{self, Data, SIZES};
use super::links::Pinch;
use super::record::{Item, Record};
use super::script::{Block, GridSize, Script};
use super::{edits, settings};
use crate::error::{Error, Result};
use crate::formats::eclipse::tokens::{Token, Tokens};
use crate::formats::stream::deal::Streams;
use crate::formats::stream::scanner::shown;
use crate::formats::stream::source::Source;

/// Every rank gets the records, so their number is bounded.
const MOST_RECORDS: usize = 5_000_000;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Section {
    Runspec,
    /// Also all of a file without sections.
    Grid,
    Edit,
    Props,
    Regions,
    Solution,
}

impl Section {
    fn named(keyword: &str) -> Option<Self> {
        Some(match keyword {
            "RUNSPEC" => Self::Runspec,
            "GRID" => Self::Grid,
            "EDIT" => Self::Edit,
            "PROPS" => Self::Props,
            "REGIONS" => Self::Regions,
            "SOLUTION" => Self::Solution,
            _ => return None,
        })
    }

    /// Whether a keyword that we do not know is refused.
    pub fn is_strict(self) -> bool {
        self <= Self::Edit
    }
}

pub struct Parser<'a, 'b> {
    pub(super) tokens: Tokens,
    pub(super) streams: &'a mut Streams<'b>,
    /// How many values the stream has.
    pub(super) streamed: u64,
    pub(super) memory: f64,
    pub(super) script: Script,
    pub(super) section: Section,
    /// The present BOX.
    pub(super) block: Option<Block>,
    /// The array that EQUALREG and its like mean if they name none.
    pub(super) default_regions: &'static str,
    /// GRIDUNIT says that the coordinates are the map's already.
    pub(super) is_on_map: bool,
    /// Region arrays that the deck must give, and where each is first used.
    pub(super) needed: Vec<(String, String)>,
    fault_multipliers: Vec<(Record, Section)>,
    has_runspec: bool,
    records: usize,
    /// The included files that do not exist, and could hold nothing that we use.
    missing: Vec<String>,
}

fn refusal(keyword: &str) -> String {
    match keywords::not_built(keyword) {
        Some(what) => format!("{keyword} is not applied, as {what} are not supported. To run without it, remove it"),
        None => format!(
            "the keyword {} is not applied, and may bear on the grid or the rock. Check its spelling; to run without \
             it, remove it or put it between SKIP and ENDSKIP",
            shown(keyword.as_bytes())
        ),
    }
}

impl<'a, 'b> Parser<'a, 'b> {
    pub fn new(source: &Source, memory: f64, streams: &'a mut Streams<'b>) -> Result<Self> {
        Ok(Self {
            tokens: Tokens::new(source)?,
            streams,
            streamed: 0,
            memory,
            script: Script::new(settings::METRIC),
            section: Section::Grid,
            block: None,
            default_regions: "FLUXNUM",
            is_on_map: false,
            needed: Vec::new(),
            fault_multipliers: Vec::new(),
            has_runspec: false,
            records: 0,
            missing: Vec::new(),
        })
    }

    pub fn run(mut self, source: &Source) -> Result<Script> {
        if binary::is_binary(source)? {
            self.binary_file(source)?;
        } else {
            while let Some(keyword) = self.next_keyword()? {
                self.keyword(&keyword)?;
            }
        }
        self.finish()
    }

    /// The grid's size, which what stands at `place` needs.
    pub(super) fn size(&self, place: &str) -> Result<GridSize> {
        match self.script.size {
            size if size.cells() > 0 => Ok(size),
            _ => Err(Error::input(format!("{place} needs the size of the grid; put DIMENS or SPECGRID above it"))),
        }
    }

    pub(super) fn next_record(&mut self, keyword: &str, most_items: usize) -> Result<Option<Record>> {
        self.records += 1;
        if self.records > MOST_RECORDS {
            return Err(self.tokens.error(format!("the deck has more than {MOST_RECORDS} records")));
        }
        Record::read_next(&mut self.tokens, keyword, most_items)
    }

    fn next_keyword(&mut self) -> Result<Option<String>> {
        loop {
            match self.tokens.next()? {
                Token::End => return Ok(None),
                Token::Opening(word) if ["END", "SUMMARY", "SCHEDULE"].contains(&word.as_str()) => {
                    if self.section.is_strict() || self.tokens.is_alone()? {
                        return Ok(None);
                    }
                }
                Token::Opening(word) => {
                    // From here on, no line is a title.
                    self.tokens.has_values = true;
                    return Ok(Some(word));
                }
                Token::Slash => {}
                // A rule, such as a line of equals signs.
                Token::Word(word) if !word.contains(char::is_alphanumeric) => self.tokens.skip_rest_of_line()?,
                _ if self.section.is_strict() => {
                    let message = "these data belong to no keyword: one is missing, or a slash above comes too soon";
                    return Err(self.tokens.error(message));
                }
                _ => self.tokens.skip_rest_of_line()?,
            }
        }
    }

    fn keyword(&mut self, keyword: &str) -> Result<()> {
        if let Some(section) = Section::named(keyword) {
            return self.enter(section);
        } else if keywords::not_built(keyword).is_some() {
            return Err(self.tokens.error(refusal(keyword)));
        } else if edits::has_values(keyword) {
            return self.text_values(keyword);
        } else if edits::is_edit(keyword) {
            return self.edits(keyword);
        } else if let Some(items) = settings::items(keyword) {
            let record = Record::read(&mut self.tokens, keyword, items)?;
            return self.setting(keyword, &record);
        }
        match keyword {
            "METRIC" | "PVT-M" => self.script.units = settings::METRIC,
            "FIELD" => self.script.units = settings::FIELD,
            "LAB" => self.script.units = settings::LAB,
            "NONNC" => self.script.links.neighbours_only = true,
            "PINCHOUT" => self.script.links.pinch = Some(Pinch::default()),
            "ENDBOX" => self.block = None,
            "TITLE" => return self.tokens.skip_title(),
            "IMPORT" | "GDFILE" => return self.import(keyword),
            "FAULTS" => return self.list(keyword, 8, Self::fault),
            "MULTREGT" => return self.list(keyword, 6, Self::between_regions),
            "MULTREGP" => return self.list(keyword, 3, Self::pore_multiplier),
            "EDITNNC" => return self.list(keyword, 14, Self::pair_multiplier),
            "MULTFLT" => {
                while let Some(record) = self.next_record(keyword, 3)? {
                    self.fault_multipliers.push((record, self.section));
                }
            }
            _ => return self.pass(keyword),
        }
        self.tokens.skip_rest_of_line()
    }

    fn enter(&mut self, section: Section) -> Result<()> {
        let is_first = self.script.steps.is_empty() && self.section == Section::Grid;
        if self.section <= Section::Edit && section < self.section && !is_first
            || self.section > Section::Edit && section <= Section::Edit
        {
            return Err(self.tokens.error("the sections must come in the order RUNSPEC, GRID, EDIT, PROPS"));
        }
        if self.section == Section::Grid {
            self.script.grid_steps = self.script.steps.len();
        }
        self.missing.extend(self.tokens.missing.take().into_iter().flatten());
        self.tokens.missing = matches!(section, Section::Props | Section::Solution).then(Vec::new);
        self.has_runspec |= section == Section::Runspec;
        (self.section, self.block) = (section, None);
        self.tokens.skip_rest_of_line()
    }

    fn list(&mut self, keyword: &str, items: usize, apply: fn(&mut Self, &Record) -> Result<()>) -> Result<()> {
        self.size(&format!("{}: {keyword}", self.tokens.place()))?;
        while let Some(record) = self.next_record(keyword, items)? {
            apply(self, &record)?;
        }
        Ok(())
    }

    /// Passes a keyword that does not bear on the grid and the rock, and refuses one that may.
    fn pass(&mut self, keyword: &str) -> Result<()> {
        match keywords::harmless(keyword) {
            None if self.section.is_strict() => return Err(self.tokens.error(refusal(keyword))),
            None if keyword == "TRACER" => while self.tokens.skip_record()? {},
            None | Some(Data::None) => self.tokens.skip_rest_of_line()?,
            Some(Data::Report) => _ = self.tokens.skip_record()?,
            Some(Data::List) => while self.tokens.skip_record()? {},
            Some(Data::OneRecord) => loop {
                match self.tokens.next()? {
                    Token::Slash | Token::End => break,
                    Token::Opening(word) if changes_the_model(&word) && self.tokens.is_alone()? => {
                        return Err(self.tokens.error(format!("{keyword}, above {word}, lacks its closing slash")));
                    }
                    _ => {}
                }
            },
            Some(Data::Numbers) => loop {
                match self.tokens.next()? {
                    token @ (Token::Opening(_) | Token::End) => break self.tokens.put_back(token),
                    _ => self.tokens.skip_digits()?,
                }
            },
        }
        Ok(())
    }

    /// IMPORT or GDFILE.
    fn import(&mut self, keyword: &str) -> Result<()> {
        let name = self.tokens.file_name()?;
        let mut record = Record::read(&mut self.tokens, keyword, 1)?;
        record.place += &format!(" \"{}\"", shown(name.as_bytes()));
        if matches!(record.item(1), Item::Word(word) if word.starts_with(['F', 'f'])) {
            return Err(record.error("formatted files are not read; export it unformatted, or as GRDECL for INCLUDE"));
        } else if matches!(self.section, Section::Props | Section::Solution) {
            return Ok(());
        }
        // GDFILE may leave out the extension.
        let path = self.tokens.find(&name).or_else(|error| self.tokens.find(&format!("{name}.EGRID")).or(Err(error)));
        path.and_then(|path| self.binary_file(&Source::file(&path)?)).map_err(|error| error.within(&record.place))
    }

    fn binary_file(&mut self, source: &Source) -> Result<()> {
        let (mut file, mut is_egrid, mut has_ended) = (BinaryFile::new(source)?, false, false);
        while let Some(header) = file.header()? {
            let keyword = header.name.as_str();
            if edits::has_values(keyword) {
                let (mut values, mut are_numbers) = (self.begin_values(keyword, keyword.into())?, true);
                file.values(&header, |item| match item {
                    Item::Number(value) if value.is_finite() => self.push_values(&mut values, 1, value),
                    _ => are_numbers = false,
                })?;
                if !are_numbers {
                    return Err(Error::input(format!("{keyword} has a value that is not a finite number")));
                }
                self.end_values(keyword, values, "")?;
                continue;
            }
            let record = file.record(&header)?;
            match keyword {
                "FILEHEAD" if record.number(6, Some(0.0))? != 0.0 => return Err(Error::input(refusal("DUALPORO"))),
                "FILEHEAD" => is_egrid = true,
                "GRIDHEAD" => self.grid_head(&record)?,
                "ENDGRID" => has_ended = true,
                "LGR" => return Err(Error::input("the file has local grids, which are not supported")),
                "INTEHEAD" | "SEQNUM" | "COORDS" => {
                    return Err(Error::input(
                        "this is a simulator's output of another kind; name the deck or the EGRID",
                    ));
                }
                // A binary SPECGRID has a number in the place of T or F.
                "SPECGRID" | "DIMENS" => self.set_size(&record, 1)?,
                // The connections that a simulator found. We find them from the corners.
                "NNCHEAD" | "NNC1" | "NNC2" => {}
                _ if settings::items(keyword).is_some() => self.setting(keyword, &record)?,
                _ if keywords::harmless(keyword).is_some() || !self.section.is_strict() => {}
                _ => return Err(Error::input(refusal(keyword))),
            }
        }
        if is_egrid && !has_ended { Err(binary::cut_short("its grid, which lacks ENDGRID")) } else { Ok(()) }
    }

    /// Its items are the kind of grid, the size, and as the 25th and 27th the reservoirs and whether it is radial.
    fn grid_head(&mut self, record: &Record) -> Result<()> {
        if record.number(1, None)? != 1.0 || record.number(25, Some(1.0))? > 1.0 || record.number(27, Some(0.0))? != 0.0
        {
            return Err(record.error("only corner-point grids of one reservoir are read, and no radial ones"));
        }
        self.set_size(record, 2)
    }

    fn finish(mut self) -> Result<Script> {
        for (record, section) in std::mem::take(&mut self.fault_multipliers) {
            self.fault_multiplier(&record, section)?;
        }
        self.check_grid()?;
        let mut script = self.script;
        if self.section == Section::Grid {
            script.grid_steps = script.steps.len();
        }
        let is_given = |name: &str| script.steps.iter().any(|step| script.arrays[step.array] == name);
        if let Some((name, place)) = self.needed.iter().find(|(name, _)| !is_given(name)) {
            return Err(Error::input(format!("{place} uses the regions of {name}, which the deck does not give")));
        }
        if let Some(pinch) = &mut script.links.pinch {
            pinch.thickness *= script.units.length;
            pinch.widest_gap *= script.units.length;
        } else if !self.has_runspec {
            let thickness = Pinch::default().thickness * script.grid_unit.unwrap_or(script.units.length);
            script.links.pinch = Some(Pinch { thickness, ..Pinch::default() });
        }
        script.map_axes = script.map_axes.filter(|_| !self.is_on_map);
        script.links.pairs.sort_by_key(|pair| pair.cells);
        if self.has_runspec {
            script.note(
                "the grid, the rock and the regions are the deck's. The fluid, the rock's compressibility, the initial \
                 state, the wells and the schedule come from the case"
                    .into(),
            );
        }
        for name in self.missing.into_iter().chain(self.tokens.missing.into_iter().flatten()) {
            script.note(format!("passed over \"{name}\", which is included after the grid and does not exist"));
        }
        Ok(script)
    }

    /// The grid must be given whole, and in one way.
    fn check_grid(&self) -> Result<()> {
        let script = &self.script;
        let lacking: Vec<&str> = match (script.coord, script.zcorn) {
            (Some(_), Some(_)) if SIZES.iter().any(|name| script.find(name).is_some()) => {
                return Err(Error::input("the grid is given by COORD and ZCORN, and by DX, DY, DZ or TOPS; keep one"));
            }
            (Some(_), Some(_)) => Vec::new(),
            (Some(_), None) => vec!["ZCORN"],
            (None, Some(_)) => vec!["COORD"],
            (None, None) => SIZES.into_iter().filter(|name| script.find(name).is_none()).collect(),
        };
        match lacking.len() {
            0 => Ok(()),
            4 => Err(Error::input(
                "this Eclipse file has no grid: neither COORD and ZCORN, nor DX, DY, DZ and TOPS. Name the whole deck \
                 as the mesh, or give a box and take the rock from this file",
            )),
            _ => Err(Error::input(format!("the grid lacks {}", lacking.join(" and ")))),
        }
    }
}

/// Whether a word is a keyword that must not be lost among the data of another.
fn changes_the_model(word: &str) -> bool {
    const OTHERS: [&str; 8] = ["NONNC", "PINCHOUT", "ENDBOX", "IMPORT", "FAULTS", "MULTFLT", "MULTREGT", "EDITNNC"];
    edits::has_values(word)
        || edits::is_edit(word)
        || settings::items(word).is_some()
        || keywords::not_built(word).is_some()
        || Section::named(word).is_some()
        || OTHERS.contains(&word)
}
