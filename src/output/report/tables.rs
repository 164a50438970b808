//! The report's tables: the run in figures, and its named items at the end.

use super::{Page, Unit, is_steady};
use crate::output::chart::{escape, number};
use crate::output::store::history::Table;
use crate::output::{Status, Summary};

const MOST_ROWS: usize = 500;

fn row(tag: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells: String = cells.into_iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell.as_ref()))).collect();
    format!("<tr>{cells}</tr>\n")
}

pub fn overview(page: &mut Page, summary: &Summary, history: &Table) {
    let (status, remark) = match summary.status {
        Status::Running => ("running", "The run is still going on, or was killed. These are its results so far."),
        Status::Finished => ("finished", ""),
        Status::Stopped => ("stopped", "Go on with --restart."),
        Status::Failed => ("failed", "These are the results up to the failure."),
    };
    let message = summary.message.trim_end_matches('.');
    let text = escape(&if message.is_empty() { remark.into() } else { format!("{message}. {remark}") });
    page.0 += &format!("<p><span class=\"status {status}\">{status}</span> {text}</p>\n");

    // After a kill the history is further on than the summary.
    let is_stale = summary.status == Status::Running;
    let column = |name: &str| history.column(name).filter(|values| is_stale && !values.is_empty());
    let last = |name: &str, known: f64| column(name).map_or(known, |values| values[values.len() - 1]);
    let total = |name: &str, known: u64| column(name).map_or(known as f64, |values| values.iter().sum()).to_string();
    let model = vec![
        ("Cells", format!("{}, in {}D", summary.cells, summary.dimension)),
        ("Volume", format!("{} m³", number(summary.volume, 5))),
        ("Quadrature", summary.quadrature.clone()),
        ("Steps", last("step", summary.steps as f64).to_string()),
        (
            "Time reached",
            if is_steady(summary) { "steady state".into() } else { Unit::time_text(last("time", summary.time)) },
        ),
    ];
    let mut solver = vec![
        ("Newton iterations", total("newton_iterations", summary.newton_iterations)),
        ("Linear iterations", total("linear_iterations", summary.linear_iterations)),
        ("Mass balance error", number(last("mass_balance_error", summary.mass_balance_error), 2)),
    ];
    if let Some(errors) = summary.errors {
        let pair = |first, second| format!("{}; {}", number(first, 5), number(second, 5));
        solver.push(("Pressure error: L²; at centres", pair(errors.pressure, errors.pressure_centre)));
        solver.push(("Velocity error: L²; on faces", pair(errors.velocity, errors.velocity_face)));
    }
    let job = vec![
        ("Ranks × threads", format!("{} × {}", summary.ranks, summary.threads)),
        ("Wall time", Unit::time_text(summary.seconds.total)),
        ("Peak memory of a rank", format!("{} MiB", summary.peak_memory_bytes.max >> 20)),
        ("Program", format!("mfmfe-par {}", summary.version)),
    ];
    let tables = [model, solver, job].map(|facts| {
        let rows: String = facts.iter().map(|(name, value)| row("td", [*name, value])).collect();
        format!("<table>\n{rows}</table>\n")
    });
    page.0 += &format!("<div class=\"figures\">\n{}</div>\n", tables.concat());
}

/// The last row of the history, for each of the `names`.
pub fn last_values(page: &mut Page, summary: &Summary, history: &Table, names: &[&str]) {
    let columns = [
        ("Rate at the end (kg/s)", "rate"),
        ("Total (kg)", "cumulative"),
        ("Pressure at the end (Pa)", "pressure"),
        ("Head at the end (m)", "head"),
        ("Misfit", "misfit"),
    ];
    let value = |name: &str, quantity: &str| match quantity {
        "misfit" => summary.misfit_text(name),
        "cumulative" if history.rows() == 1 => None,
        _ => history.of_item(name, quantity)?.last().map(|&value| number(value, 6)),
    };
    let shown = &names[..names.len().min(MOST_ROWS)];
    let is_used = |(_, quantity): &(&str, &str)| shown.iter().any(|name| value(name, quantity).is_some());
    let columns: Vec<_> = columns.into_iter().filter(is_used).collect();
    if columns.is_empty() {
        return;
    }
    let mut rows = row("th", ["Name"].into_iter().chain(columns.iter().map(|(heading, _)| *heading)));
    for &name in shown {
        let values = columns.iter().map(|(_, quantity)| value(name, quantity).unwrap_or_default());
        rows += &row("td", [name.to_owned()].into_iter().chain(values));
    }
    page.0 += &format!("<table class=\"numbers\">\n{rows}</table>\n");
    if names.len() > shown.len() {
        page.note(&format!("The other {} are in history.csv.", names.len() - shown.len()));
    }
}
