//! A fit, as a list of steps: the values of the parameters with the least weighted sum of squared residuals.

mod estimate;
mod linear;
mod point;
mod runs;
mod search;

use std::time::Instant;

use crate::case::{Case, DisplayUnit, Parameter};
use crate::error::{Error, Result};
use crate::output::chart::number;
use crate::output::{Fit, Fitted, Folder, Job, Status, Summary};
use crate::parallel::{Comm, Groups, start_threads};
use crate::simulation::domain::{Change, Domain};
use crate::simulation::log::Log;
use crate::simulation::observer::InFolder;
use crate::simulation::options::Options;
use crate::simulation::run::run_on;
use crate::simulation::setup::SetUp;
use crate::simulation::words::{amount, counted};
use crate::simulation::{describe, fields, warnings};
use estimate::estimate;
use point::{Goal, Point};
use runs::{Halt, Runner, Weights, case_at};

/// The search starts this share of the range inside it at least, where a bound of 0 leaves no cell out.
const INSIDE: f64 = 1e-9;

/// Refuses a case that has nothing to fit, or nothing to fit it to.
fn check(case: &Case, parameters: &[Parameter], weights: &Weights) -> Result<()> {
    let message = match (parameters, weights.count()) {
        (_, 0) if weights.outside > 0 => {
            "all observations lie before time 0 or after time.end. Check their unit of time"
        }
        (_, 0) => {
            "a fit needs observations, and the case has none with a weight above 0. Give a [[probe]] or a [[well]] `observations`"
        }
        ([], _) => {
            "a fit needs something to vary. Add it, as in\n\n    [[parameter]]\n    key = \"rock.conductivity\"\n    \
             range = [\"1 m/day\", \"300 m/day\"]\n    log = true"
        }
        _ => return Ok(()),
    };
    Err(Error::input(message).within(case.path.display()))
}

/// The value at which the search for a parameter starts: that of an `earlier` job, the case's, or the middle of its range.
fn start(parameter: &Parameter, earlier: Option<&Fit>) -> Result<f64> {
    let [low, high] = parameter.range;
    match (earlier.and_then(|fit| fit.parameters.get(&parameter.key)), parameter.in_case) {
        (Some(fitted), _) => Ok(fitted.value.clamp(low, high)),
        (None, None) => Ok(parameter.value_at(0.5)),
        (None, Some(value)) if (-INSIDE..=1.0 + INSIDE).contains(&parameter.share_of(value)) => Ok(value),
        (None, Some(value)) => {
            let [value, low, high] = [value, low, high].map(|value| amount(value, &parameter.display_unit(), 6));
            Err(parameter.origin.error(format!(
                "the fit starts from {} = {value}, which is outside its range, {low} to {high}. Change the value or the range",
                parameter.key
            )))
        }
    }
}

fn misfit_unit(case: &Case, fit: &Fit) -> DisplayUnit {
    if fit.misfit_unit == "m" { case.units.head.clone() } else { case.units.pressure.clone() }
}

fn closing(log: &mut Log, case: &Case, fit: &Fit, summary: &Summary, options: &Options) {
    let runs = counted(fit.runs, "run");
    match fit.status {
        Status::Finished => {
            log.line(format_args!("Fitted {} in {runs}.", counted(fit.observations as u64, "observation")))
        }
        _ => log.line(format_args!("Stopped after {runs}: {}. Go on with --restart.", summary.message)),
    }
    for (index, (key, Fitted { value, standard_error, parameter, .. })) in fit.parameters.iter().enumerate() {
        let error = standard_error.map_or("no standard error".into(), |own| {
            format!("a standard error of {}", amount(own, &parameter.display, 2))
        });
        log.item(
            if index == 0 { "values" } else { "" },
            format_args!("{key} = {}, with {error}", amount(*value, &parameter.display, 6)),
        );
    }
    let pairs =
        fit.correlations.iter().enumerate().flat_map(|(i, row)| (0..i).filter_map(move |j| Some((row[j]?, [j, i]))));
    if let Some((strongest, pair)) = pairs.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())) {
        let [one, other] = pair.map(|at| fit.parameters.keys()[at].clone());
        log.item("correlation", format_args!("strongest between {one} and {other}: {}", number(strongest, 3)));
    }
    if !fit.progress.is_empty() {
        log.item("misfit", format_args!("{}", amount(fit.misfit, &misfit_unit(case, fit), 4)));
    }
    log.item("wall time", format_args!("{:.2} s", options.began.map_or(0.0, |began| began.elapsed().as_secs_f64())));
    options.output.iter().for_each(|folder| log.item("results", format_args!("{}", folder.display())));
    warnings::print(log, &summary.warnings);
}

/// Collective. `options` has the folder. Without `ranks_per_run`, the ranks are shared among the parameters.
pub fn fit(world: &Comm, case: &Case, ranks_per_run: Option<usize>, iterations: u32, options: &Options) -> Result<()> {
    let (directory, mut log) =
        (options.output.as_deref().expect("a fit has a folder"), Log::new(options.verbose && world.is_root()));
    start_threads(world, options.threads)?;

    // 1. Check the parameters and the observations, and claim the folder, which the first group writes.
    let (parameters, weights) = (&world.agree(case.parameters())?, &Weights::new(case));
    check(case, parameters, weights)?;
    let groups = &Groups::new(world, ranks_per_run.map_or(parameters.len(), |ranks| world.size() / ranks));
    let open = || {
        let folder = Folder::open_for(
            Job::Fit,
            &groups.own,
            directory,
            options.restart,
            options.overwrite,
            &case.input_files(),
        )?;
        folder.check_room_for(&fields::names(case)).map(|()| folder)
    };
    let folder = world.agree((groups.index == 0).then(open).transpose())?;
    let starts = world.on_root(|| {
        let earlier = if options.restart { Fit::read(directory)? } else { None };
        parameters.iter().map(|parameter| start(parameter, earlier.as_ref())).collect::<Result<Vec<_>>>()
    })?;
    let starts = world.broadcast(0, &starts.unwrap_or_default());
    let shares: Vec<f64> =
        parameters.iter().zip(&starts).map(|(own, &value)| own.share_of(value).clamp(INSIDE, 1.0 - INSIDE)).collect();

    // 2. Build each group's domain, and make every check that needs no solve.
    let first = world.agree(case_at(case, parameters, &shares))?;
    let domain = world.agree(Domain::new(&groups.own, &first))?;
    let SetUp { scheme, record, notes, .. } = world.agree(SetUp::new(&domain, &first, Instant::now()))?;
    let mut summary = Summary { ranks: world.size(), ..record.summary };
    describe::opening(&mut log, &first, &summary, scheme, &notes);
    let side_by_side = counted(groups.count.min(parameters.len()) as u64, "run");
    log.item(
        "fit",
        format_args!("to {}, with {side_by_side} at a time", counted(weights.count() as u64, "observation")),
    );
    describe::parameters(&mut log, parameters);
    for parameter in parameters.iter().filter(|parameter| parameter.in_case.is_none() && !options.restart) {
        log.item(
            "note",
            format_args!("the case leaves {} out, so it starts in the middle of its range", parameter.key),
        );
    }

    // 3. Search. The folder has the best values so far, from which a restart goes on.
    let fitted = |(own, &value): (&Parameter, &f64)| {
        (own.key.clone(), Fitted { value, standard_error: None, start: value, at_bound: false, parameter: own.into() })
    };
    let mut fit = Fit {
        parameters: parameters.iter().zip(&starts).map(fitted).collect(),
        misfit_unit: weights.unit.into(),
        observations: weights.count(),
        ..Fit::default()
    };
    let record = |fit: &Fit| world.on_root(|| fit.write(directory)).map(drop);
    world.agree(folder.iter().try_for_each(|folder| {
        folder.clear()?;
        summary.write(folder).and_then(|()| folder.write_case(&first.as_run(directory), false))
    }))?;
    record(&fit)?;
    let (mut runner, mut farthest) = (Runner { groups, case, parameters, weights, options, domain, runs: 0 }, 2.0_f64);
    let mut watch = |point: &Point, runs: u64| {
        estimate(&mut fit, point, parameters, weights);
        fit.runs = runs;
        fit.progress.push((runs, fit.misfit));
        let distance = point.distance_to(Goal::ON_SAME_STEPS).max(1.0);
        farthest = farthest.max(distance);
        let values: Vec<_> =
            fit.parameters.values().take(4).map(|own| amount(own.value, &own.parameter.display, 5)).collect();
        let misfit = amount(fit.misfit, &misfit_unit(case, &fit), 5);
        log.stage(1.0 - distance.ln() / farthest.ln(), format!("run {runs}: misfit {misfit} at {}", values.join(", ")));
        record(&fit)
    };
    let found = runner.run_one(&shares, None).and_then(|run| search::search(&mut runner, run?, iterations, &mut watch));
    log.end_progress();
    let Runner { mut domain, runs, .. } = runner;
    fit.runs = runs;
    let (point, has_converged) = match found {
        Ok(found) => found,
        Err(halt) => {
            let outcome = if let Halt::Failed(error) = &halt { Err(error.clone()) } else { Ok(()) };
            (summary.status, summary.message) = match halt {
                Halt::Stopped(why) => (Status::Stopped, why),
                Halt::Failed(error) => (Status::Failed, error.to_string()),
            };
            fit.status = summary.status;
            let written = world.agree(folder.iter().try_for_each(|folder| summary.write(folder)));
            return outcome.and(written.and(record(&fit))).map(|()| closing(&mut log, case, &fit, &summary, options));
        }
    };

    // 4. Run the fitted case into the folder.
    estimate(&mut fit, &point, parameters, weights);
    let failure = (!has_converged).then(|| {
        format!(
            "the fit has not converged after {}, and the folder has the best values so far. Go on with --restart, start \
             nearer, or lower solver.tolerance",
            counted(runs, "run")
        )
    });
    fit.warnings.splice(..0, failure.clone());
    let best = world.agree(case_at(case, parameters, &point.run.shares))?;
    let last_run = folder.map(|folder| {
        let mut domain = domain.adapt(&best, Change::Numbers)?.unwrap_or(domain);
        domain.warnings.extend(fit.warnings.iter().cloned());
        let quiet = Options { verbose: false, restart: false, ..options.clone() };
        let mut observer = InFolder::new(&groups.own, &best, &domain.mesh, folder);
        summary = run_on(&domain, &best, &quiet, &mut observer)?;
        (fit.runs, fit.status) = (runs + 1, if has_converged { summary.status } else { Status::Failed });
        groups.own.on_root(|| fit.write(directory))
    });
    groups.wait_for_all();
    world.agree(last_run.transpose())?;
    if has_converged {
        closing(&mut log, case, &fit, &summary, options);
    }
    failure.map_or(Ok(()), |why| Err(Error::run(why).within(case.path.display())))
}
