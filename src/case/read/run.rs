//! `[time]`, `[solver]` and `[output]`.

use super::entry::{Entry, Section};
use super::values::Range;
use super::{Reader, each};
use crate::case::table::ROUND_OFF;
use crate::case::tree::Value;
use crate::case::units::{self, Quantity};
use crate::case::{
    Output, OutputField, OutputSchedule, Preconditioner, Quadrature, Scheme, Solver, Stepping, Time, limits,
};
use crate::error::Result;

const CHECKPOINT_INTERVAL: f64 = 1800.0;
/// The solver's. It bounds the residual's 2-norm, which lets the worst cell of a large mesh miss its balance by more
/// than the face fluxes should show.
const TOLERANCE: f64 = 1e-8;
const TOLERANCE_FOR_FLUXES: f64 = 1e-10;

fn tolerance(entry: &Entry) -> Result<f64> {
    entry.number(Quantity::NUMBER, Range::Tolerance)
}

/// From a list of `[length, steps, growth]`, in which each step is `growth` times as long as the one before.
fn step_ends(entry: &Entry) -> Result<Vec<f64>> {
    const MOST_STEPS: u64 = 10_000_000;
    let mut ends: Vec<f64> = Vec::new();
    for period in entry.list(1..=usize::MAX, "a list of periods, as [[\"30 day\", 10, 1.2]]")? {
        let items = period.list(2..=3, "[length, steps] or [length, steps, growth]")?;
        let (start, length) = (ends.last().copied().unwrap_or(0.0), items[0].number(Quantity::TIME, Range::Positive)?);
        let steps = items[1].whole(1..=MOST_STEPS - ends.len() as u64)?;
        let rate = items.get(2).map_or(Ok(1.0), |growth| growth.number(Quantity::NUMBER, Range::Positive))?.ln();
        let reach = |step: u64| if rate == 0.0 { step as f64 } else { (rate * step as f64).exp_m1() };
        for step in 1..=steps {
            let (before, end) = (ends.last().copied().unwrap_or(0.0), start + length * (reach(step) / reach(steps)));
            if !end.is_finite() {
                return Err(period.error("its steps differ too much in length; bring the growth closer to 1"));
            }
            ends.extend((end > before).then_some(end));
        }
    }
    Ok(ends)
}

impl Reader {
    pub(super) fn time(&mut self, section: &Section) -> Result<Time> {
        self.start =
            section.read("start", |entry| entry.date()?.ok_or_else(|| entry.expected("a date, as 2020-01-01")))?;
        if section.read("steady", Entry::flag)? == Some(true) {
            let of_steps = ["end", "step", "scheme", "tolerance", "max_step", "stop_when_steady", "periods"];
            section.refuse(&of_steps, "a steady run takes no steps; remove this, or `steady`")?;
            return Ok(Time::Steady);
        }
        let step_ends = section.read("periods", step_ends)?.unwrap_or_default();
        let Some(end) = section.get("end").or(section.get("periods")) else {
            return Err(section.entry.error("give [time] an `end` and a `step`, or steady = true"));
        };
        self.end = match step_ends.last() {
            Some(&last) if section.get("end").is_none() => last,
            _ => self.moment(&end, None)?,
        };
        if step_ends.last().is_some_and(|&last| self.end > last * (1.0 + ROUND_OFF)) {
            return Err(end.error("it comes after the last of the `periods`; add a period, or remove it"));
        }
        if !self.end.is_normal() || self.end < 0.0 {
            return Err(end.error("the run must end after it starts, which is at time 0"));
        }
        let tolerance = section.read("tolerance", tolerance)?;
        if tolerance.is_none() {
            section.refuse(&["max_step"], "it bounds adaptive steps; add `tolerance`, or remove it")?;
            if step_ends.is_empty() {
                section.need("step", "\"1 day\"")?;
            }
        }
        let max_step = section.read("max_step", |entry| self.part_of_run(entry, limits::STEPS, "steps"))?;
        let most = if tolerance.is_some() { f64::INFINITY } else { limits::STEPS };
        let step = section.read("step", |entry| self.part_of_run(entry, most, "steps"))?;
        if step.zip(max_step).is_some_and(|(step, max_step)| step > max_step * (1.0 + ROUND_OFF)) {
            section.refuse(&["max_step"], "it is less than `step`, the first step; raise it or lower that")?;
        }
        let schemes = [("backward-euler", Scheme::BackwardEuler), ("bdf2", Scheme::Bdf2)];
        Ok(Time::Transient(Stepping {
            end: self.end,
            step,
            step_ends,
            scheme: section.read("scheme", |entry| entry.choice(&schemes))?.unwrap_or(Scheme::BackwardEuler),
            tolerance,
            max_step,
            stop_when_steady: section.read("stop_when_steady", self::tolerance)?,
        }))
    }

    /// A length of time that fits into the run at most `most` times.
    fn part_of_run(&self, entry: &Entry, most: f64, what: &str) -> Result<f64> {
        let length = entry.number(Quantity::TIME, Range::Positive)?;
        let count = self.end / length;
        if count > most {
            return Err(entry.error(format!(
                "that makes {count:.1e} {what}, and the limit is {most:e}; a bare number is in seconds"
            )));
        }
        Ok(length)
    }

    pub(super) fn output(&mut self, section: &Section) -> Result<Output> {
        let given = section.one_of(&["every", "interval", "times"])?;
        let schedule = match &given {
            None => OutputSchedule::Ends,
            Some(("every", entry)) => OutputSchedule::Every(entry.whole(1..=u64::MAX)?),
            Some(("interval", entry)) => {
                OutputSchedule::Interval(self.part_of_run(entry, limits::OUTPUTS, "outputs")?)
            }
            Some((_, entry)) => self.output_times(entry)?,
        };
        if let Some((_, entry)) = given.filter(|_| self.end == 0.0) {
            self.note(&entry, "a steady run has one state, and writes that");
        }
        let checkpoint_every = section.read("checkpoint_every", |entry| entry.whole(1..=u64::MAX))?;
        let checkpoint_interval = section.read("checkpoint_interval", |entry| {
            let seconds = match entry.value() {
                Value::Text(text) => units::parse_duration(text),
                Value::Date(time) => units::parse_duration(&time.to_string()),
                _ => Ok(entry.number(Quantity::TIME, Range::Any)?),
            };
            Range::NotNegative.check(seconds.map_err(|message| entry.error(message))?, entry)
        })?;
        let mut all = vec![OutputField::Pressure, OutputField::Velocity];
        all.extend(self.weight.map(|_| OutputField::Head));
        let fields = section.read("fields", |entry| output_fields(entry, &all))?.unwrap_or(all);
        let has_times = fields.iter().any(|field| matches!(field, OutputField::Age | OutputField::TimeToExit));
        if let Some((entry, porosity)) = section.get("fields").zip(self.assumed_porosity).filter(|_| has_times) {
            self.note(
                &entry,
                &format!("times of travel grow with the porosity, which is {porosity} where the case gives none"),
            );
        }
        let groups = section
            .get("fields")
            .and_then(|entry| entry.items().into_iter().find(|item| item.choice(&[("groups", ())]).is_ok()));
        if let Some(entry) = groups.as_ref().filter(|_| !self.has_mesh_file) {
            self.note(entry, "a box has no groups, so the field `groups` is -1 in every cell");
        }
        Ok(Output {
            schedule,
            fields,
            has_groups: groups.is_some(),
            checkpoint_every,
            checkpoint_interval: checkpoint_interval.or(checkpoint_every.is_none().then_some(CHECKPOINT_INTERVAL)),
        })
    }

    fn output_times(&mut self, entry: &Entry) -> Result<OutputSchedule> {
        let mut times = each(&entry.items(), |item| match self.moment(item, None)? {
            ..0.0 => Err(item.error("a time is before the start of the run; remove it")),
            time => Ok(time),
        })?;
        // A restart with a later end will reach them.
        if self.end > 0.0 && times.iter().any(|&time| time > self.end * (1.0 + ROUND_OFF)) {
            self.note(entry, "some of these times are after the end of the run");
        }
        times.retain(|&time| time > 0.0 && time < self.end * (1.0 - ROUND_OFF));
        times.sort_by(f64::total_cmp);
        times.dedup_by(|later, earlier| *later <= *earlier * (1.0 + ROUND_OFF));
        Ok(OutputSchedule::Times(times))
    }
}

/// Those that are asked for, of the `usual` ones and the others. The fields that are stored once come with any of them.
fn output_fields(entry: &Entry, usual: &[OutputField]) -> Result<Vec<OutputField>> {
    use OutputField::{Age, Destination, Flux, Origin, TimeToExit};
    let available = [usual, &[Flux, Age, TimeToExit, Origin, Destination]].concat();
    let choices = [
        ("pressure", Some(OutputField::Pressure)),
        ("velocity", Some(OutputField::Velocity)),
        ("head", Some(OutputField::Head)),
        ("flux", Some(OutputField::Flux)),
        ("age", Some(OutputField::Age)),
        ("time_to_exit", Some(OutputField::TimeToExit)),
        ("origin", Some(OutputField::Origin)),
        ("destination", Some(OutputField::Destination)),
        ("permeability", None),
        ("porosity", None),
        ("input_cell", None),
        ("rank", None),
        ("groups", None),
    ];
    let asked = each(&entry.items(), |item| item.choice(&choices))?;
    if asked.iter().flatten().any(|field| !available.contains(field)) {
        return Err(entry.error("there is a `head` only in groundwater terms, with `conductivity` in [rock]"));
    }
    let fields: Vec<OutputField> = available.iter().copied().filter(|&field| asked.contains(&Some(field))).collect();
    if fields.is_empty() && !asked.is_empty() {
        return Err(entry.error("these are stored beside the fields that change; add \"pressure\""));
    }
    Ok(fields)
}

pub fn solver(section: &Section, time: &Time, output: &Output) -> Result<Solver> {
    // A steady solve goes so far in any case.
    let shows_balance = output.fields.contains(&OutputField::Flux) || output.traces_fluid();
    let usual = if shows_balance && !matches!(time, Time::Steady) { TOLERANCE_FOR_FLUXES } else { TOLERANCE };
    let rules =
        [("auto", Quadrature::Auto), ("symmetric", Quadrature::Symmetric), ("nonsymmetric", Quadrature::Nonsymmetric)];
    let kinds = [("amg", Preconditioner::Amg), ("jacobi", Preconditioner::Jacobi), ("hypre", Preconditioner::Hypre)];
    let preconditioner = section.read("preconditioner", |entry| entry.choice(&kinds))?.unwrap_or(Preconditioner::Amg);
    if preconditioner == Preconditioner::Hypre && !cfg!(feature = "hypre") {
        section
            .refuse(&["preconditioner"], "this build has no hypre; use \"amg\", or build with `--features hypre`")?;
    }
    let count = |key, default| -> Result<usize> {
        Ok(section.read(key, |entry| entry.whole(1..=limits::ITERATIONS))?.unwrap_or(default) as usize)
    };
    let fluxes = [("multipoint", false), ("two-point", true)];
    let is_two_point = section.read("flux", |entry| entry.choice(&fluxes))?.unwrap_or(false);
    let linear = if preconditioner == Preconditioner::Jacobi { 50_000 } else { 1000 };
    Ok(Solver {
        origin: section.get("quadrature").unwrap_or(section.entry.clone()).origin(),
        quadrature: section.read("quadrature", |entry| entry.choice(&rules))?.unwrap_or(Quadrature::Auto),
        tolerance: section.read("tolerance", tolerance)?.unwrap_or(usual),
        is_two_point,
        preconditioner,
        max_newton_iterations: count("max_newton_iterations", 100)?,
        max_linear_iterations: count("max_linear_iterations", linear)?,
    })
}
