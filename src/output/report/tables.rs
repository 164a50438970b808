//! The report's tables: the run in figures, and its named items at the end.

use maud::html;

use super::page::{Page, table};
use super::results::{Results, Unit};
use crate::output::Status;
use crate::output::chart::number;

const MOST_ROWS: usize = 500;

pub fn status(page: &mut Page, status: Status, message: &str, remark: &str) {
    let (status, message) = (format!("{status:?}").to_lowercase(), message.trim_end_matches('.'));
    page.add(html! {
        p {
            span.status.(status) { (status) } " "
            @if !message.is_empty() { (message) ". " }
            (remark)
        }
    });
}

/// Small tables of names and values, side by side.
pub fn facts(page: &mut Page, tables: [Vec<(&str, String)>; 3]) {
    page.add(html! {
        div.figures {
            @for facts in tables {
                table { @for (name, value) in facts { tr { td { (name) } td { (value) } } } }
            }
        }
    });
}

pub fn overview(page: &mut Page, results: &Results) {
    let (Results { summary, history, .. }, volume) = (results, Unit::from(&results.display.units.volume));
    let remark = match summary.status {
        Status::Running => "The run is still going on, or was killed. These are its results so far.",
        Status::Finished => "",
        Status::Stopped => "Go on with --restart.",
        Status::Failed => "These are the results up to the failure.",
    };
    status(page, summary.status, &summary.message, remark);

    // After a kill the history is further on than the summary.
    let is_stale = summary.status == Status::Running;
    let column = |name: &str| history.column(name).filter(|values| is_stale && !values.is_empty());
    let last = |name: &str, known: f64| column(name).map_or(known, |values| values[values.len() - 1]);
    let total = |name: &str, known: u64| column(name).map_or(known as f64, |values| values.iter().sum()).to_string();
    let mut model = vec![
        ("Cells", format!("{}, in {}D", summary.cells, summary.dimension)),
        ("Volume", volume.text(summary.volume, 5)),
        ("Quadrature", summary.quadrature.clone()),
        ("Steps", last("step", summary.steps as f64).to_string()),
        (
            "Time reached",
            if results.is_steady() { "steady state".into() } else { results.time_text(last("time", summary.time)) },
        ),
    ];
    // The summaries of version 0.1 lack these.
    if !summary.flux.is_empty() {
        let scheme = [
            ("Pore volume", volume.text(summary.pore_volume, 5)),
            ("Flux", summary.flux.clone()),
            ("General cells", summary.general_cells.to_string()),
        ];
        model.splice(2..2, scheme);
    }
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
        ("Wall time", Unit::of_time(summary.seconds.total).text(summary.seconds.total, 4)),
        ("Peak memory of a rank", format!("{} MiB", summary.peak_memory_bytes.max >> 20)),
        ("Program", format!("mfmfe-par {}", summary.version)),
    ];
    facts(page, [model, solver, job]);
}

/// The last row of the history, for each of the `names`.
pub fn last_values(page: &mut Page, results: &Results, names: &[&str]) {
    let columns = [
        ("Rate at the end", "rate"),
        ("Total", "cumulative"),
        ("Pressure at the end", "pressure"),
        ("Head at the end", "head"),
        ("Misfit", "misfit"),
    ];
    let value = |name: &str, quantity: &str| match quantity {
        "misfit" => results.summary.misfit_text(name, &results.display.units),
        "cumulative" if results.history.rows() == 1 => None,
        "pressure" if results.summary.groundwater => None,
        _ => results.of_item(name, quantity).last().map(|&value| results.unit(quantity).number(value, 6)),
    };
    let shown = &names[..names.len().min(MOST_ROWS)];
    let is_used = |(_, quantity): &(&str, &str)| shown.iter().any(|name| value(name, quantity).is_some());
    let columns: Vec<_> = columns.into_iter().filter(is_used).collect();
    if columns.is_empty() {
        return;
    }
    let heading = |&(heading, quantity): &(&str, &str)| match quantity {
        "misfit" => heading.into(),
        _ => results.unit(quantity).label(heading),
    };
    let headings: Vec<String> = ["Name".into()].into_iter().chain(columns.iter().map(heading)).collect();
    let row = |&name: &&str| {
        let values = columns.iter().map(|(_, quantity)| value(name, quantity).unwrap_or_default());
        [name.into()].into_iter().chain(values).collect()
    };
    page.add(table(&headings, shown.iter().map(row)));
    if names.len() > shown.len() {
        page.note(&format!("The other {} are in history.csv.", names.len() - shown.len()));
    }
}
