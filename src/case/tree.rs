//! The case file's keys as a tree that remembers where each came from.

use std::path::{Path, PathBuf};

use toml_edit::{Datetime, Document, Item, TableLike};

use super::{limits, text};
use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub enum Place {
    /// The file as a whole.
    File,
    Line(usize),
    /// A `--set`.
    Override,
    /// A parameter's value, while the reader is asked what it makes of it.
    Watched,
}

#[derive(Clone, Debug)]
pub enum Value {
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    Date(Datetime),
    List(Vec<Node>),
    /// In the file's order. Keys are in lower case, and each is there once.
    Table(Vec<(String, Node)>),
}

impl Node {
    pub fn parse(source: &str, file: &str) -> Result<Node> {
        let starts: Vec<usize> = std::iter::once(0).chain(source.match_indices('\n').map(|(i, _)| i + 1)).collect();
        let line = |offset: usize| starts.partition_point(|&start| start <= offset);
        let document = Document::parse(source);
        // Text that was copied from a web page has spaces that TOML does not take.
        if document.is_err() && source.contains('\u{a0}') {
            return Self::parse(&source.replace('\u{a0}', " "), file);
        }
        let document = document.map_err(|error| {
            let number = line(error.span().map_or(0, |span| span.start));
            let content = source[starts[number - 1]..].lines().next().unwrap_or("").trim();
            let remedy = syntax_remedy(content).map_or(String::new(), |remedy| format!("; {remedy}"));
            let message = error.message().trim().replace('\n', ", ");
            Error::input(format!("{file}:{number}: not valid TOML in {}: {message}{remedy}", text::quoted(content)))
        })?;
        let converter = Converter { place: &|offset| Some(Place::Line(line(offset))) };
        converter.table(document.as_table(), Place::File, 0).map_err(|(place, message)| match place {
            Place::Line(number) => Error::input(format!("{file}:{number}: {message}")),
            _ => Error::input(format!("{file}: {message}")),
        })
    }

    /// A value whose parts all have one place.
    pub fn from_value(value: &toml_edit::Value, place: Place) -> Result<Node, String> {
        Converter { place: &|_| None }.value(value, place, 0).map_err(|(_, message)| message)
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find(|(own, _)| own == key).map(|(_, node)| node)
    }

    /// Whether this, as the value of `key`, names a file.
    pub fn is_path(&self, key: &str) -> bool {
        matches!((key, &self.value), ("file" | "table" | "list" | "observations", Value::Text(_)))
    }

    pub fn whole(&self) -> Option<u64> {
        match &self.value {
            Value::Integer(value) => u64::try_from(*value).ok(),
            Value::Float(value) if value.fract() == 0.0 && (0.0..1e15).contains(value) => Some(*value as u64),
            Value::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    /// The `name` of an entry such as a well.
    pub fn name(&self) -> Option<String> {
        match &self.get("name")?.value {
            Value::Text(name) if !name.trim().is_empty() => Some(name.trim().to_owned()),
            Value::Integer(number) => Some(number.to_string()),
            _ => None,
        }
    }
}

/// Such as `.2`, `5.` and `007`.
fn is_number_unlike_toml(word: &str) -> bool {
    word.parse::<f64>().is_ok_and(f64::is_finite) && word.parse::<toml_edit::Value>().is_err()
}

/// The likely cause of a syntax error on this line.
fn syntax_remedy(line: &str) -> Option<String> {
    let value = line.split_once('=')?.1.split('#').next()?.trim();
    let unquoted = value.split('"').step_by(2).flat_map(|part| part.split([',', ' ', '=', '[', ']', '{', '}']));
    let misspelt =
        unquoted.filter(|word| is_number_unlike_toml(word)).find_map(|word| Some((word, word.parse::<f64>().ok()?)));
    let remedy = if value.contains(['“', '”', '‘', '’']) {
        Some("use straight quotes")
    } else if value.contains('\\') {
        Some("write paths with / or in single quotes")
    } else if text::has_comma_in_number(value) && !value.contains(['[', '"']) {
        Some(text::DECIMAL_COMMA)
    } else if value.eq_ignore_ascii_case("true") || value.eq_ignore_ascii_case("false") {
        value.contains(char::is_uppercase).then_some("write true and false in lower case")
    } else if value.parse::<toml_edit::Value>().is_ok() || value.is_empty() {
        None
    } else if let Some((word, number)) = misspelt {
        return Some(format!(
            "write {word} as {number:?}, with a digit on each side of the point and no leading zeros"
        ));
    } else {
        (!value.contains(['"', '\''])).then_some("words, formulas and numbers with a unit go in quotes, as \"100 mD\"")
    };
    remedy.map(String::from)
}

struct Converter<'a> {
    /// The place of a byte of the text.
    place: &'a dyn Fn(usize) -> Option<Place>,
}

type Converted = Result<Node, (Place, String)>;

impl Converter<'_> {
    fn locate(&self, span: Option<std::ops::Range<usize>>, otherwise: &Place) -> Place {
        span.and_then(|span| (self.place)(span.start)).unwrap_or_else(|| otherwise.clone())
    }

    fn check_depth(place: &Place, depth: usize) -> Result<(), (Place, String)> {
        if depth > limits::NESTING {
            return Err((place.clone(), format!("keys are nested deeper than the limit of {}", limits::NESTING)));
        }
        Ok(())
    }

    fn table(&self, table: &dyn TableLike, place: Place, depth: usize) -> Converted {
        Self::check_depth(&place, depth)?;
        let (mut entries, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        for (key, item) in table.iter() {
            let own = self.locate(table.key(key).and_then(|key| key.span()), &place);
            if !seen.insert(key.to_lowercase()) {
                return Err((own, format!("{} is given twice, in different letter case", text::quoted(key))));
            }
            let node = match item {
                Item::None => continue,
                Item::Value(value) => self.value(value, own, depth + 1)?,
                Item::Table(table) => self.table(table, own, depth + 1)?,
                Item::ArrayOfTables(tables) => {
                    let entry =
                        |table: &toml_edit::Table| self.table(table, self.locate(table.span(), &own), depth + 2);
                    Node { value: Value::List(tables.iter().map(entry).collect::<Result<_, _>>()?), place: own }
                }
            };
            entries.push((key.to_lowercase(), node));
        }
        Ok(Node { value: Value::Table(entries), place })
    }

    fn value(&self, value: &toml_edit::Value, place: Place, depth: usize) -> Converted {
        use toml_edit::Value as Toml;
        Self::check_depth(&place, depth)?;
        let value = match value {
            Toml::Boolean(value) => Value::Bool(*value.value()),
            Toml::Integer(value) => Value::Integer(*value.value()),
            Toml::Float(value) => Value::Float(*value.value()),
            Toml::String(value) => Value::Text(value.value().clone()),
            Toml::Datetime(value) => Value::Date(*value.value()),
            Toml::InlineTable(table) => return self.table(table, place, depth),
            Toml::Array(values) => {
                let entry = |value: &Toml| self.value(value, self.locate(value.span(), &place), depth + 1);
                Value::List(values.iter().map(entry).collect::<Result<_, _>>()?)
            }
        };
        Ok(Node { value, place })
    }
}

/// The file that a case means by `written`. Windows' backslashes are read as slashes.
pub fn resolve(case: &Path, written: &str) -> PathBuf {
    case.parent().unwrap_or(Path::new("")).join(written.trim().replace('\\', "/"))
}
