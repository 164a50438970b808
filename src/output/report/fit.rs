//! The report's part on a fit: the values, their errors and correlations, and how the misfit fell.

use maud::html;

use super::page::{Page, table};
use super::results::{Results, Unit};
use crate::output::chart::{Axis, Series, Style, lines};
use crate::output::{Fit, Fitted, Status};

/// A larger table of correlations would not fit the page.
const MOST_CORRELATED: usize = 20;

pub fn add(page: &mut Page, results: &Results, fit: &Fit) {
    let unit = results.unit(if fit.misfit_unit == "m" { "head" } else { "pressure" });
    page.section("Fit");
    if fit.progress.is_empty() {
        return page.note("The fit has no result yet.");
    }
    page.note(&format!(
        "{}After {} runs, the weighted root mean square of the {} residuals is {}. The standard errors hold as far as \
         the residuals are independent, and the model is linear within them.",
        if fit.status == Status::Finished { "" } else { "The fit has not finished. " },
        fit.runs,
        fit.observations,
        unit.text(fit.misfit, 4)
    ));
    let row = |(number, (key, own)): (usize, (&String, &Fitted))| {
        let (unit, [low, high]) = (Unit::from(&own.parameter.display), own.parameter.range);
        vec![
            format!("{number}. {}", unit.label(key)),
            unit.number(own.value, 5) + if own.at_bound { ", at its bound" } else { "" },
            own.standard_error.map_or("not fixed".into(), |error| unit.number(error, 2)),
            unit.number(own.start, 5),
            format!("{} to {}", unit.number(low, 5), unit.number(high, 5)),
        ]
    };
    let headings = ["Parameter", "Value", "Standard error", "Start", "Range"].map(String::from);
    page.add(table(&headings, (1..).zip(&fit.parameters).map(row)));

    let points = fit.progress.iter().map(|&(runs, misfit)| (runs as f64, misfit / unit.size)).collect();
    let falling = [Series { name: String::new(), points, style: Style::LineAndPoints, colour: 0 }];
    let chart =
        lines("Misfit during the search", Axis::linear("runs"), Axis::logarithmic(&unit.label("misfit")), &falling);
    let correlations = (2..=MOST_CORRELATED).contains(&fit.correlations.len()).then(|| {
        let numbers = (1..=fit.correlations.len()).map(|number| format!("{number}."));
        let row = |(number, row): (String, &Vec<Option<f64>>)| {
            [number]
                .into_iter()
                .chain(row.iter().map(|own| own.map_or("–".into(), |own| format!("{own:.3}"))))
                .collect()
        };
        table(
            &Vec::from_iter(["Correlation".into()].into_iter().chain(numbers.clone())),
            numbers.zip(&fit.correlations).map(row),
        )
    });
    page.figure_and(chart, html! { @if let Some(table) = correlations { (table) } });
}
