//! What a run says about itself, in words.

use std::path::Path;

use super::log::Log;
use super::record::Record;
use super::warnings;
use super::words::{amount, bytes, counted, duration, grouped, moment};
use crate::case::{self, Case, DisplayUnit, Parameter, Quadrature, Time};
use crate::flow::{BARRIER, Flow, Properties};
use crate::mfmfe::FluxScheme;
use crate::output::chart::number;
use crate::output::{Status, Summary};

fn time(case: &Case, t: f64) -> String {
    let since_start = moment(t, &case.units);
    case.date_at(t).map_or(since_start.clone(), |date| format!("{since_start} ({date})"))
}

/// From so many cells at a vertex, its block takes longer than the rest of a small run.
const CROWDED: usize = 200;

/// Collective. What was changed or assumed on the user's behalf.
pub fn notes(case: &Case, properties: &Properties, flow: &Flow) -> Vec<String> {
    let mut notes = Vec::new();
    if properties.barriers > 0 {
        let cells = counted(properties.barriers, "cell");
        notes.push(format!("in {cells} the permeability is zero in one direction: raised to {BARRIER:e} of the cell's largest, as a barrier"));
    }
    if let inexact @ 1.. = flow.inexact_cells() {
        let cells = counted(inexact, "general cell");
        notes.push(format!(
            "in {cells} the faces are too twisted for a uniform flow to be exact: a stable form is used instead"
        ));
    }
    if let Some((cells, one)) = flow.crowded_vertex(CROWDED) {
        notes.push(format!(
            "{cells} cells meet at a vertex of {one}. Its cost grows with the cube of that number, so the run may be slow: \
             remesh around that point"
        ));
    }
    let given = flow.boundaries().skip(flow.boundaries().len() - case.boundaries.len());
    for (entry, _) in given.filter(|(_, extent)| extent.faces == 0.0) {
        notes.push(format!("{}: later boundaries take all its faces, so it has no effect. To have both in one place, write them as [[source]]s, which add up: one with `recharge`, and one with a `conductance`", entry.origin));
    }
    if flow.floating_parts() > 0 {
        let what = if case.groundwater.is_some() { "head" } else { "pressure" };
        notes.push(format!(
            "no pressure boundary reaches {} of the mesh, so its {what} is known only up to a constant: the mean is kept at its initial value",
            counted(flow.floating_parts() as u64, "connected part")
        ));
    }
    for well in flow.wells().filter(|well| well.is_wide) {
        notes.push(format!(
            "the bore of well \"{}\" is wide for its cells: its pressure is that of radial flow at its radius",
            well.name
        ));
    }
    for well in flow.wells().filter(|well| well.excess_skin > 0.05) {
        notes.push(format!(
            "the bore of well \"{}\" is wide for its cells: it acts as if its skin were larger by {}. Use larger cells \
             there, or hexahedra",
            well.name,
            number(well.excess_skin, 2)
        ));
    }
    notes
}

/// Says what a long set-up is for, before it begins.
pub fn before_set_up(log: &mut Log, case: &Case) {
    const MANY_WELLS: usize = 100;
    if case.wells.len() >= MANY_WELLS {
        let wells = counted(case.wells.len() as u64, "well");
        log.line(format_args!(
            "Setting up {wells}. Each that does not follow the edges of equal bricks takes a small solve for its \
             equivalent radii; the ranks share these."
        ));
    }
}

pub fn opening(log: &mut Log, case: &Case, summary: &Summary, scheme: FluxScheme, notes: &[String]) {
    log.line(format_args!("mfmfe-par {}: {}", summary.version, summary.title));
    let (ranks, threads) = (counted(summary.ranks as u64, "rank"), counted(summary.threads as u64, "thread"));
    log.item(
        "mesh",
        format_args!(
            "{} in {}D, volume {}",
            counted(summary.cells, "cell"),
            summary.dimension,
            amount(summary.volume, &case.units.volume, 7)
        ),
    );
    match summary.ranks {
        1 => log.item("parallel", format_args!("{ranks} with {threads}")),
        _ => log.item(
            "parallel",
            format_args!("{ranks} with {threads} each; the largest part is {:.3} times the mean", summary.imbalance),
        ),
    }
    if summary.oversubscribed && summary.threads > 1 {
        let threads = summary.threads;
        log.item(
            "",
            format_args!(
                "a rank has fewer cores than threads; give mpirun --map-by slot:PE={threads} or --bind-to none"
            ),
        );
    }
    if scheme.is_two_point {
        log.item("flux", format_args!("two-point, as the case asks"));
    } else {
        let auto = if case.solver.quadrature == Quadrature::Auto { ", chosen by auto because" } else { "," };
        log.item("quadrature", format_args!("{}{auto} {}", scheme.rule.name(), scheme.reason));
    }
    if summary.general_cells > 0 {
        let share = number(100.0 * summary.general_cells as f64 / summary.cells as f64, 2);
        log.item("general", format_args!("{}, {share} % of the mesh", counted(summary.general_cells, "general cell")));
    }
    match &case.time {
        Time::Steady => log.item("time", format_args!("steady")),
        Time::Transient(stepping) => {
            let scheme = if stepping.scheme == case::Scheme::Bdf2 { "BDF2" } else { "backward Euler" };
            let steps = match (stepping.tolerance, stepping.step) {
                (None, Some(step)) => format!("steps of {}", duration(step)),
                (None, None) => "the steps of its periods".into(),
                (tolerance, _) => format!("steps adapted to an error of {:e}", tolerance.unwrap_or_default()),
            };
            log.item("time", format_args!("to {}, by {scheme} in {steps}", time(case, stepping.end)));
        }
    }
    notes.iter().for_each(|note| log.item("note", format_args!("{note}")));
}

pub fn parameters(log: &mut Log, parameters: &[Parameter]) {
    for parameter in parameters {
        let [low, high] = parameter.range.map(|end| amount(end, &parameter.display_unit(), 6));
        let how = if parameter.is_logarithmic { ", in its logarithm" } else { "" };
        log.item("parameter", format_args!("{}: from {low} to {high}{how}", parameter.key));
    }
}

pub fn resuming(log: &mut Log, case: &Case, record: &Record, flow: &Flow, lacks_earlier: bool) {
    log.line(format_args!("Going on from step {}, at {}.", flow.steps(), time(case, flow.time())));
    if flow.is_finished() {
        log.line(format_args!("No step is left to take. To run a changed case from its start, leave out --restart."));
    }
    if let Some(jump) = record.mass_jump {
        log.line(format_args!(
            "The changed case alters the mass in place by {} kg, which no budget counts.",
            number(jump, 4)
        ));
    }
    if lacks_earlier {
        log.line(format_args!("The folder lacks the earlier history or outputs, so they begin here."));
    }
}

pub fn progress(log: &mut Log, case: &Case, flow: &Flow) {
    let Time::Transient(stepping) = &case.time else { return };
    log.progress(flow.time() / stepping.end, || {
        let (now, dt) = (moment(flow.time(), &case.units), duration(flow.last_step()));
        format!("step {}, time {now}, dt {dt}", flow.steps())
    });
}

/// A limit that acts is no reason to doubt the result, so these are not warnings.
fn missed_rates(case: &Case, flow: &Flow) -> Vec<String> {
    const DRY: &str = "it eased off as its cells ran dry";
    let when = |seconds: f64| match flow.is_transient() {
        true => format!("for {} of {}", moment(seconds, &case.units), moment(flow.time(), &case.units)),
        false => "in the steady state".into(),
    };
    let wells = flow.wells().zip(&case.wells).filter(|(well, _)| well.missed > 0.0).map(|(well, given)| {
        let limit = given.pressure.as_ref().map(|_| "its limit throttled or stopped it");
        let causes: Vec<_> = limit.into_iter().chain(case.has_water_table().then_some(DRY)).collect();
        format!("well \"{}\" missed its rate {}: {}", well.name, when(well.missed), causes.join(", or "))
    });
    let sources = case.sources.iter().zip(flow.eased_sources()).zip(1..).filter(|((_, eased), _)| **eased > 0.0);
    let sources = sources.map(|((source, &eased), number): (_, usize)| {
        let name = source.name.as_ref().map_or(number.to_string(), |name| format!("\"{name}\""));
        format!("source {name} missed its rate {}: {DRY}", when(eased))
    });
    wells.chain(sources).collect()
}

/// What has entered and left the whole model and its first zones, by the largest terms.
fn budgets(log: &mut Log, summary: &Summary, unit: &DisplayUnit) {
    const TERMS: usize = 12;
    const ZONES: usize = 8;
    let zones: Vec<_> = summary.exchanges.chunk_by(|a, b| a.zone == b.zone).collect();
    for (index, accounts) in zones.iter().enumerate().take(1 + ZONES) {
        let mut terms: Vec<_> = accounts.iter().map(|own| (own.term.clone(), own.inflow, own.outflow)).collect();
        terms.retain(|(_, inflow, outflow)| inflow + outflow > 0.0);
        terms.sort_by(|a, b| (b.1 + b.2).total_cmp(&(a.1 + a.2)));
        if terms.len() > TERMS + 1 {
            let rest = terms.split_off(TERMS);
            let (inflow, outflow) = (rest.iter().map(|term| term.1).sum(), rest.iter().map(|term| term.2).sum());
            terms.push((format!("{} more", rest.len()), inflow, outflow));
        }
        if index > 0 {
            log.item("zone", format_args!("{}", accounts[0].zone));
        }
        for (row, (term, inflow, outflow)) in terms.into_iter().enumerate() {
            let [inflow, outflow] = [inflow, outflow].map(|mass| number(mass / unit.size, 7));
            let (heading, unit) = (if index + row == 0 { "budget" } else { "" }, &unit.name);
            log.item(heading, format_args!("{inflow:>12} {unit} in {outflow:>12} {unit} out   {term}"));
        }
    }
    if zones.len() > 1 + ZONES {
        log.item("zone", format_args!("{} more in summary.json and budget.csv", zones.len() - 1 - ZONES));
    }
}

pub fn closing(log: &mut Log, case: &Case, record: &Record, flow: &Flow, folder: Option<&Path>) {
    let (summary, reached) =
        (&record.summary, format!("{}, after {}", time(case, flow.time()), counted(flow.steps(), "step")));
    match summary.status {
        Status::Stopped => log.line(format_args!("Stopped at {reached}: {}. Go on with --restart.", summary.message)),
        _ if !flow.is_transient() => log.line(format_args!("Found the steady state.")),
        _ if flow.has_become_steady() => log.line(format_args!("Reached a steady state at {reached}.")),
        _ => log.line(format_args!("Finished at {reached}.")),
    }
    log.item(
        "iterations",
        format_args!("{} Newton, {} linear", grouped(summary.newton_iterations), grouped(summary.linear_iterations)),
    );
    record.solver.iter().for_each(|solver| log.item("solver", format_args!("{solver}")));
    let (failed, inexact) = (flow.retries().not_converged, flow.retries().too_inexact);
    if failed + inexact > 0 {
        log.item(
            "retried",
            format_args!("{} that did not converge, {inexact} with too large an error", counted(failed, "step")),
        );
    }

    budgets(log, summary, if flow.is_transient() { &case.units.total } else { &case.units.rate });
    log.item("mass balance", format_args!("error {} of the mass moved", number(summary.mass_balance_error, 2)));
    if let Some(errors) = summary.errors {
        let [a, b, c, d] = [errors.pressure, errors.pressure_centre, errors.velocity, errors.velocity_face];
        log.item("errors", format_args!("pressure {a:.4e}, at centres {b:.4e}; velocity {c:.4e}, on faces {d:.4e}"));
    }
    for (name, _) in case.gauges().filter(|(_, observations)| observations.is_some()) {
        match summary.misfit_text(name, &case.units) {
            Some(misfit) => log.item("misfit", format_args!("{misfit} at {name}")),
            None => log.item("misfit", format_args!("none at {name}: no observation lies in the time covered")),
        }
    }
    let phases = summary.seconds.phases().map(|(name, seconds)| format!("{name} {seconds:.2}"));
    log.item("wall time", format_args!("{:.2} s: {}", summary.seconds.total, phases.join(", ")));
    log.item("memory", format_args!("{} on the largest rank", bytes(summary.peak_memory_bytes.max as f64)));
    folder.iter().for_each(|folder| log.item("results", format_args!("{}", folder.display())));
    missed_rates(case, flow).iter().for_each(|text| log.item("limit", format_args!("{text}")));
    warnings::print(log, &summary.warnings);
}
