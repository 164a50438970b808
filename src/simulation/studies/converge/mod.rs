//! A convergence study: the same case at finer and finer levels, each against the exact solution.

mod table;

use std::path::Path;

use crate::case::{Case, ColumnKind, MeshSource, OutputSchedule, Time, Trajectory};
use crate::error::{Error, Result};
use crate::output::StudyFolder;
use crate::parallel::{Comm, start_threads};
use crate::simulation::domain::{Domain, memory};
use crate::simulation::log::Log;
use crate::simulation::options::Options;
use crate::simulation::run::run;
use table::{Level, Table};

/// What each level halves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Halving {
    pub cells: bool,
    pub step: bool,
}

pub struct Study<'a> {
    /// The first is the case as it is.
    pub levels: u32,
    pub halving: Halving,
    pub directory: &'a Path,
    pub threads: Option<usize>,
    pub verbose: bool,
}

/// Refuses a case that this study cannot say anything about.
fn check_fit(case: &Case, halving: Halving) -> Result<()> {
    let message = match &case.time {
        _ if case.exact.is_none() => {
            "converge measures errors against an exact solution, and the case has none. Add one, as in\n\n    \
             [exact]\n    pressure = \"t * sin(pi*x) * sin(pi*y)\"\n\n(`head` in groundwater terms). The source and the \
             boundary values that the case leaves out are derived from it"
        }
        Time::Steady if halving.step => {
            "the case is steady, so it has no time step to halve. Use --refine space, or give [time] `end` and `step`"
        }
        Time::Transient(stepping) if halving.step && stepping.tolerance.is_some() => {
            "the steps adapt to time.tolerance, so they cannot be halved. Remove that key, as with \
             --set time.tolerance=, and give time.step"
        }
        _ => return Ok(()),
    };
    Err(Error::input(message).within(case.path.display()))
}

/// Collective. Refuses the study if its last level would not fit in memory.
fn check_memory(comm: &Comm, case: &Case, levels: u32) -> Result<()> {
    let mesh = Domain::new(comm, case)?.mesh;
    (1..levels).try_for_each(|fitting| {
        memory::require_refined(comm, case, &mesh, fitting).map_err(|error| {
            Error::input(format!(
                "--levels {levels} is too many: give --levels {fitting} or fewer. At level {}, {error}",
                fitting + 1
            ))
        })
    })
}

/// A box is built anew with twice the cells, so that its distortion and its map are too. Other meshes, and boxes
/// with one value a cell from a file, have their cells split.
fn halve_cells(case: &mut Case) -> Result<()> {
    if let Some(well) = case.wells.iter().find(|well| matches!(well.trajectory, Trajectory::Cells { .. })) {
        return Err(well.origin.error("`cells` would name other cells on a finer mesh; give the well `at` or `path`"));
    }
    let reads_files = case.columns.iter().any(|column| !matches!(column.kind, ColumnKind::LogNormal(_)));
    match &mut case.mesh.source {
        MeshSource::Box { spec, .. } if !reads_files => {
            spec.cells[..spec.dimension].iter_mut().for_each(|count| *count *= 2);
            for widths in spec.spacing.iter_mut().flatten() {
                *widths = widths.iter().flat_map(|width| [0.5 * width; 2]).collect();
            }
        }
        _ => case.mesh.refine += 1,
    }
    Ok(())
}

/// The length of the case's steps, if it is fixed.
fn fixed_step(case: &Case) -> Option<f64> {
    match &case.time {
        Time::Transient(stepping) if stepping.tolerance.is_none() => stepping.step.map(|step| step.min(stepping.end)),
        _ => None,
    }
}

fn halve_step(case: &mut Case) {
    let halved = fixed_step(case).map(|step| 0.5 * step);
    if let Time::Transient(stepping) = &mut case.time {
        stepping.step = halved;
    }
}

/// Collective. The files are written after each level, so a study that fails or is killed keeps those before.
pub fn converge(comm: &Comm, mut case: Case, study: &Study) -> Result<()> {
    let Study { levels, halving, .. } = *study;
    let mut log = Log::new(study.verbose && comm.is_root());
    start_threads(comm, study.threads)?;
    check_fit(&case, halving)?;
    // A study writes no solution, and steps that landed on output times would not be halved.
    case.output.schedule = OutputSchedule::Ends;
    let folder = comm.on_root(|| StudyFolder::of_convergence(study.directory, &case.input_files()))?;
    if halving.cells {
        check_memory(comm, &case, levels)?;
    }

    let (mut table, options) = (Table::new(halving), Options { threads: study.threads, ..Options::default() });
    for level in 1..=levels {
        let outcome = run(comm, &case, &options);
        let summary =
            outcome.map_err(|error| if level > 1 { error.within(format!("level {level}")) } else { error })?;
        table.add(Level::new(summary, case.mesh.thickness, fixed_step(&case)));
        comm.agree(folder.iter().try_for_each(|folder| folder.write(&table.csv(), &table.plot())))?;
        if level == 1 {
            log.line(format_args!("{}", table.heading()));
        }
        log.line(format_args!("{}", table.last_row()));
        if halving.cells {
            halve_cells(&mut case)?;
        }
        if halving.step {
            halve_step(&mut case);
        }
    }
    log.line(format_args!(""));
    log.item("quadrature", format_args!("{}", table.rules()));
    table.advice().into_iter().for_each(|note| log.item("note", format_args!("{note}")));
    if let Some([csv, plot]) = folder.as_ref().map(|folder| &folder.paths) {
        log.item("results", format_args!("{} and {}", csv.display(), plot.display()));
    }
    Ok(())
}
