//! The report as HTML: headings, notes, tables and figures.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::output::chart::Svg;
use crate::output::store::ownership::MARKUP_MARK;

const STYLE: &str = "\
body{font:15px/1.45 system-ui,sans-serif;color:#222;background:#fff;max-width:1320px;margin:24px auto;padding:0 20px}\
h1{margin-bottom:4px}h1,h3,p,td{overflow-wrap:anywhere}h2{border-bottom:1px solid #ccc;margin-top:34px}h3{margin-bottom:6px}\
h2,h3{break-after:avoid}svg,tr{break-inside:avoid}summary{cursor:pointer;color:#555}\
.figures{display:flex;flex-wrap:wrap;gap:14px 8px;align-items:flex-start}svg{max-width:100%;height:auto}\
table{border-collapse:collapse;margin:10px 24px 16px 0}th,td{padding:3px 14px 3px 0;text-align:left;border-bottom:1px solid #eee}\
.numbers td+td,.numbers th+th{text-align:right}.note{color:#555}\
.warning{background:#fff4d6;border-left:4px solid #9a6700;padding:6px 12px}\
.status{color:#fff;background:#9a6700;padding:2px 9px;border-radius:4px}.finished{background:#1a7f37}.failed{background:#c62828}";

/// A table of numbers, whose first column has names.
pub fn table(headings: &[String], rows: impl IntoIterator<Item = Vec<String>>) -> Markup {
    html! {
        table.numbers {
            tr { @for heading in headings { th { (heading) } } }
            @for row in rows { tr { @for entry in row { td { (entry) } } } }
        }
    }
}

/// The parts of the page's body, from the top.
#[derive(Default)]
pub struct Page(Vec<Markup>);

impl Page {
    pub fn add(&mut self, part: Markup) {
        self.0.push(part);
    }

    pub fn append(&mut self, rest: Page) {
        self.0.extend(rest.0);
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|part| part.0.len()).sum()
    }

    pub fn section(&mut self, heading: &str) {
        self.add(html! { h2 { (heading) } });
    }

    pub fn subsection(&mut self, heading: &str) {
        self.add(html! { h3 { (heading) } });
    }

    pub fn note(&mut self, text: &str) {
        self.add(html! { p.note { (text) } });
    }

    pub fn figures(&mut self, figures: impl IntoIterator<Item = Svg>) {
        self.add(html! { div.figures { @for figure in figures { (PreEscaped(figure.inline())) } } });
    }

    /// A figure, with a table beside it.
    pub fn figure_and(&mut self, figure: Svg, table: Markup) {
        self.add(html! { div.figures { (PreEscaped(figure.inline())) (table) } });
    }

    /// The whole file, with the `warnings` above all else.
    pub fn document<'a>(&self, title: &str, warnings: impl Iterator<Item = &'a String>) -> String {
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
