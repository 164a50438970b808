//! The parsers as functions of any bytes, for `cargo fuzz` and the property tests. Each uses what it has read, and
//! panics if that breaks a promise of the model.

use std::path::Path;

use super::read::overrides;
use super::series::{self, Request};
use super::stated::Expected;
use super::tree::{Node, Value};
use super::units::{self, Quantity};
use super::{BoundaryKind, Case, Field, FieldSource, SourceKind, TextColumn, Time, Variable, text};

/// A case file. What follows each NUL byte is an override.
pub fn case_file(bytes: &[u8]) {
    let content = String::from_utf8_lossy(bytes);
    let mut parts = content.split('\0');
    let source = text::normalise(parts.next().unwrap_or(""));
    let arguments: Vec<String> = parts.map(str::to_owned).collect();
    let Ok(mut document) = Node::parse(&source, "case.toml") else { return };
    if arguments.iter().any(|argument| overrides::apply(&mut document, argument).is_err()) || names_a_file(&document) {
        return;
    }
    let path = Path::new("case.toml");
    let Ok(case) = Case::parse(&source, path, &arguments) else { return };
    let end = if let Time::Transient(stepping) = &case.time { stepping.end } else { 0.0 };
    let of_wells = case.wells.iter().flat_map(|well| [&well.rate, &well.pressure]).flatten();
    let of_sources = case.sources.iter().filter_map(|source| match &source.kind {
        SourceKind::Point { rate, .. } => Some(rate),
        _ => None,
    });
    let of_boundaries = case.boundaries.iter().filter_map(|boundary| match &boundary.kind {
        BoundaryKind::Rate(rate) => Some(rate),
        _ => None,
    });
    of_wells.chain(of_sources).chain(of_boundaries).for_each(|field: &Field| {
        field.at_time(end);
        if let FieldSource::Table(table) = &field.source {
            assert!(table.changes(end).iter().all(|&time| 0.0 < time && time < end));
        }
    });
    case.date_at(end);
    let as_run = case.as_run(Path::new("."));
    let again = Case::parse(&as_run, path, &[]).unwrap_or_else(|error| panic!("{error} in\n{as_run}"));
    assert_eq!(again.as_run(Path::new(".")), as_run);
}

/// Random input must not open the machine's files.
fn names_a_file(node: &Node) -> bool {
    match &node.value {
        Value::List(nodes) => nodes.iter().any(names_a_file),
        Value::Table(entries) => entries.iter().any(|(key, node)| node.is_path(key) || names_a_file(node)),
        _ => false,
    }
}

/// A unit or a duration.
pub fn unit(bytes: &[u8]) {
    let source = String::from_utf8_lossy(bytes);
    if let Ok(unit) = units::parse_unit(&source, &Quantity::ALL) {
        assert!(unit.factor.is_normal() && unit.factor > 0.0);
    }
    if let Ok(seconds) = units::parse_duration(&source) {
        assert!(seconds.is_finite() && seconds >= 0.0);
    }
}

/// A formula.
pub fn formula(bytes: &[u8]) {
    let Ok(parsed) = super::formula::parse(&String::from_utf8_lossy(bytes)) else { return };
    let second = parsed.formula.derivative(Variable::X).derivative(Variable::T);
    for formula in [parsed.formula, second] {
        let points = [[0.3, -1.5, 2.0], [0.0, 1.0, 1e9]];
        let mut values = [0.0; 2];
        formula.eval_many(&points, 0.7, &mut values);
        for (point, many) in points.into_iter().zip(values) {
            let one = formula.eval(point, 0.7);
            // The sign of a NaN is not defined.
            assert!(one == many || (one.is_nan() && many.is_nan()), "{one} and {many}");
        }
    }
}

/// A file of times and values.
pub fn time_series(bytes: &[u8]) {
    let content = text::normalise(&crate::formats::text::decode(bytes));
    for column in [None, Some(TextColumn::Index(2)), Some(TextColumn::Name("W1".to_owned()))] {
        if let Ok(series) = series::parse(&content, &Request { column, ..Request::default() }) {
            for quantity in [Quantity::LENGTH, Quantity::RATE] {
                let reading = Expected::plain(&[quantity], "unit", None).read(&series.value_labels);
                assert!(reading.ok().is_none_or(|reading| !reading.factor.is_nan()));
            }
            assert!(!series.rows.is_empty() && series.rows.iter().filter_map(|row| row.value).all(f64::is_finite));
        }
    }
}
