//! The errors and rates of a convergence study: as the paper lays them out, as CSV and as a plot.

use super::Halving;
use crate::output::chart::{Axis, Series, Style, Svg, lines};
use crate::output::{Norms, Summary};
use crate::simulation::words::{counted, grouped};

/// Each norm's name in `summary.json` and in the paper.
const NORMS: [(&str, &str); 4] =
    [("pressure", "E^p"), ("pressure_centre", "Ê^p"), ("velocity", "E^u"), ("velocity_face", "Ê^u")];
/// Where Ê^p is in that list.
const CENTRE: usize = 1;
/// Below this rate an error has stopped falling.
const STALLED: f64 = 0.5;

pub struct Level {
    summary: Summary,
    /// The side of a square or cube of the mean cell's size.
    h: f64,
    /// `None` in a steady run, and with adapted steps.
    dt: Option<f64>,
    errors: [f64; 4],
}

impl Level {
    pub fn new(summary: Summary, thickness: f64, dt: Option<f64>) -> Self {
        let Norms { pressure, pressure_centre, velocity, velocity_face } = summary.errors.expect("a case with [exact]");
        let size = summary.volume / thickness / summary.cells as f64;
        let h = if summary.dimension == 2 { size.sqrt() } else { size.cbrt() };
        Self { summary, h, dt, errors: [pressure, pressure_centre, velocity, velocity_face] }
    }
}

pub struct Table {
    halving: Halving,
    levels: Vec<Level>,
}

/// As 2.233e-01.
fn scientific(value: f64) -> String {
    let text = format!("{value:.3e}");
    let parts = text.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?)));
    parts.map_or(text.clone(), |(digits, exponent)| format!("{digits}e{exponent:+03}"))
}

impl Table {
    pub fn new(halving: Halving) -> Self {
        Self { halving, levels: Vec::new() }
    }

    pub fn add(&mut self, level: Level) {
        self.levels.push(level);
    }

    /// The order at which a norm fell from the level before, unless either error is 0.
    fn rate(&self, level: usize, norm: usize) -> Option<f64> {
        let before = self.levels[level.checked_sub(1)?].errors[norm];
        Some((before / self.levels[level].errors[norm]).log2()).filter(|rate| rate.is_finite())
    }

    pub fn heading(&self) -> String {
        let Summary { version, title, ranks, .. } = &self.levels[0].summary;
        let halved = match self.halving {
            Halving { cells: true, step: true } => "h and dt",
            Halving { cells: true, step: false } => "h",
            Halving { cells: false, .. } => "dt",
        };
        let dt = if self.halving.step { format!("{:>11}", "dt") } else { String::new() };
        let norms = NORMS.map(|(_, symbol)| format!("{symbol:>12}{:>7}", "Rate")).concat();
        format!(
            "mfmfe-par {version}: {title}\nEach level halves {halved}; on {}.\n\n{:>11}{:>11}{dt}{norms}",
            counted(*ranks as u64, "rank"),
            "cells",
            "h"
        )
    }

    pub fn last_row(&self) -> String {
        let last = self.levels.len() - 1;
        let Level { summary, h, dt, errors } = &self.levels[last];
        let mut row = format!("{:>11}{:>11}", grouped(summary.cells), scientific(*h));
        row.extend(dt.filter(|_| self.halving.step).map(|dt| format!("{:>11}", scientific(dt))));
        for (norm, &error) in errors.iter().enumerate() {
            let rate = self.rate(last, norm).map_or("--".into(), |rate| format!("{rate:.3}"));
            row += &format!("{:>12} {rate:>6}", scientific(error));
        }
        row
    }

    /// `auto` may choose anew at each level.
    pub fn rules(&self) -> String {
        let rules: Vec<_> = self.levels.iter().map(|level| level.summary.quadrature.as_str()).collect();
        if rules.iter().all(|rule| *rule == rules[0]) {
            rules[0].into()
        } else {
            format!("by level, {}", rules.join(", "))
        }
    }

    /// What to try if the error at cell centres has stopped falling.
    pub fn advice(&self) -> Option<String> {
        let last = self.levels.len() - 1;
        self.rate(last, CENTRE).filter(|&rate| rate < STALLED)?;
        let summary = &self.levels[last].summary;
        let causes = [
            (!self.halving.cells, "the mesh's error (try more cells, or --refine both)"),
            (!self.halving.step && summary.steps > 1, "the time step's error (try a shorter step, or --refine both)"),
            (
                self.halving.cells && summary.quadrature == "symmetric",
                "the symmetric rule on rough cells (try --set solver.quadrature=auto)",
            ),
            (self.halving.cells, "a source, boundary or jump in the rock that [exact] does not fit"),
            (true, "solver.tolerance, if the error is tiny"),
        ];
        let causes: String =
            causes.iter().filter(|cause| cause.0).map(|cause| format!("\n{:15}- {}", "", cause.1)).collect();
        Some(format!("{} has stopped falling. What is left may come from{causes}", NORMS[CENTRE].1))
    }

    pub fn csv(&self) -> String {
        let norms = NORMS.map(|(name, _)| format!("{name},{name}_rate")).join(",");
        let mut text = format!("level,cells,h,dt,{norms},linear_iterations,seconds\n");
        let field = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:?}"));
        for (index, Level { summary, h, dt, errors }) in self.levels.iter().enumerate() {
            text += &format!("{},{},{h:?},{}", index + 1, summary.cells, field(*dt));
            text.extend(
                errors.iter().enumerate().map(|(norm, error)| format!(",{error:?},{}", field(self.rate(index, norm)))),
            );
            text += &format!(",{},{:.3}\n", summary.linear_iterations, summary.seconds.total);
        }
        text
    }

    /// The errors against what is halved, with slopes of first and second order below them.
    pub fn plot(&self) -> Svg {
        let size = |level: &Level| level.dt.filter(|_| !self.halving.cells).unwrap_or(level.h);
        let curve = |(norm, (_, symbol)): (usize, (&str, &str))| Series {
            name: symbol.into(),
            points: self.levels.iter().map(|level| (size(level), level.errors[norm])).collect(),
            style: Style::LineAndPoints,
            colour: norm,
        };
        let first = &self.levels[0];
        let slope = |(order, from): (i32, f64)| {
            let point = |level| (size(level), 0.5 * from * (size(level) / size(first)).powi(order));
            let points = self.levels.iter().map(point).collect();
            Series { name: format!("order {order}"), points, style: Style::Dashed, colour: 8 - order as usize }
        };
        let slopes = [(1, first.errors[2].min(first.errors[3])), (2, first.errors[CENTRE])].map(slope);
        let series: Vec<_> = NORMS.into_iter().enumerate().map(curve).chain(slopes).collect();
        let label = if self.halving.cells { "h (m)" } else { "dt (s)" };
        lines(&first.summary.title, Axis::logarithmic(label), Axis::logarithmic("error (SI)"), &series)
    }
}
