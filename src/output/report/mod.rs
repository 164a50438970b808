//! `report.html`: a run on one page, which needs no other file and no script.

mod curves;
mod maps;
mod picture;
mod slices;
mod tables;

use std::path::{Path, PathBuf};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::Svg;
use super::store::draft::replace;
use super::store::history::Table;
use super::store::ownership::{MARKUP_MARK, is_foreign};
use super::store::stored::Stored;
use super::{Status, Summary};
use crate::error::{Error, Result};
use crate::output::store::names::{INDEX, REPORT};

const STYLE: &str = "\
body{font:15px/1.45 system-ui,sans-serif;color:#222;background:#fff;max-width:1320px;margin:24px auto;padding:0 20px}\
h1{margin-bottom:4px}h1,p,td{overflow-wrap:anywhere}h2{border-bottom:1px solid #ccc;margin-top:34px}h3{margin-bottom:6px}\
.figures{display:flex;flex-wrap:wrap;gap:14px 8px;align-items:flex-start}svg{max-width:100%;height:auto}\
table{border-collapse:collapse;margin:10px 24px 16px 0}th,td{padding:3px 14px 3px 0;text-align:left;border-bottom:1px solid #eee}\
.numbers td+td,.numbers th+th{text-align:right}.note{color:#555}\
.warning{background:#fff4d6;border-left:4px solid #9a6700;padding:6px 12px}\
.status{color:#fff;background:#9a6700;padding:2px 9px;border-radius:4px}.finished{background:#1a7f37}.failed{background:#c62828}";

/// The parts of the page's body, from the top.
#[derive(Default)]
struct Page(Vec<Markup>);

impl Page {
    fn add(&mut self, part: Markup) {
        self.0.push(part);
    }

    fn section(&mut self, heading: &str) {
        self.add(html! { h2 { (heading) } });
    }

    fn subsection(&mut self, heading: &str) {
        self.add(html! { h3 { (heading) } });
    }

    fn note(&mut self, text: &str) {
        self.add(html! { p.note { (text) } });
    }

    fn figures(&mut self, figures: impl IntoIterator<Item = Svg>) {
        self.add(html! { div.figures { @for figure in figures { (PreEscaped(figure.inline())) } } });
    }

    /// The whole file, with the `warnings` above all else.
    fn document<'a>(&self, title: &str, warnings: impl Iterator<Item = &'a String>) -> String {
        let document = html! {
            (DOCTYPE)
            (PreEscaped(MARKUP_MARK))
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width";
                    title { (title) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { (title) }
                    @for warning in warnings { p.warning { "Warning: " (warning.trim_end_matches('.')) "." } }
                    @for part in &self.0 { (part) "\n" }
                }
            }
        };
        document.into_string()
    }
}

/// Writes the report of a result folder. Returns its path, and why any part is missing.
pub fn write_report(directory: &Path) -> Result<(PathBuf, Vec<String>)> {
    let (summary, path) = (Summary::read(directory)?, directory.join(REPORT));
    if is_foreign(directory, REPORT) {
        return Err(Error::input(format!(
            "{} was not written by mfmfe-par, and would be replaced. Move it",
            path.display()
        )));
    }
    let mut warnings = Vec::new();
    let history = Table::read(directory).unwrap_or_else(|error| {
        warnings.push(format!("the report has no curves: {error}"));
        Table::default()
    });
    let mut maps = Page::default();
    // A run that ended before its first state has a mesh and no index.
    let has_begun = history.rows() > 0 || directory.join(INDEX).exists();
    let run = if has_begun { Stored::open(directory) } else { Ok(None) };
    match run.and_then(|run| run.map(|run| maps::add(&mut maps, &run, &summary)).transpose()) {
        Ok(Some(())) => {}
        Ok(None) => maps.note("There are no maps, since the run wrote no fields."),
        Err(error) => warnings.push(format!("the report has no maps: {error}")),
    }

    let folder_name = || directory.canonicalize().ok()?.file_name().map(|name| name.display().to_string());
    let title = if summary.title.is_empty() { folder_name().unwrap_or_default() } else { summary.title.clone() };
    let mut page = Page::default();
    tables::overview(&mut page, &summary, &history);
    page.0.extend(maps.0);
    curves::items(&mut page, &summary, &history);
    curves::budget(&mut page, &summary, &history);
    curves::effort(&mut page, &summary, &history);

    let text = page.document(&title, summary.warnings.iter().chain(&warnings));
    replace(&path, text.as_bytes()).map(|()| (path, warnings))
}

fn is_steady(summary: &Summary) -> bool {
    summary.status == Status::Finished && summary.steps == 0
}

/// A unit that gives numbers of a readable size.
#[derive(Clone, Copy)]
struct Unit {
    name: &'static str,
    /// In SI.
    size: f64,
}

impl Unit {
    fn si(name: &'static str) -> Self {
        Self { name, size: 1.0 }
    }

    /// The largest of the `units`, which rise, that goes three times into `value`.
    fn fitting(value: f64, units: &[(&'static str, f64)]) -> Self {
        let &(name, size) = units.iter().rfind(|(_, size)| value.abs() >= 3.0 * size).unwrap_or(&units[0]);
        Self { name, size }
    }

    fn of_time(longest: f64) -> Self {
        Self::fitting(longest, &[("s", 1.0), ("min", 60.0), ("h", 3600.0), ("day", 86_400.0), ("year", 31_557_600.0)])
    }

    fn of_pressure<'a>(pressures: impl IntoIterator<Item = &'a f64>) -> Self {
        let highest = pressures.into_iter().fold(0.0, |highest, pressure| pressure.abs().max(highest));
        Self::fitting(highest, &[("Pa", 1.0), ("kPa", 1e3), ("MPa", 1e6)])
    }

    /// `seconds` as a number and a unit.
    fn time_text(seconds: f64) -> String {
        let unit = Self::of_time(seconds);
        format!("{} {}", super::chart::number(seconds / unit.size, 4), unit.name)
    }
}
