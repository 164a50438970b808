//! A program written against version 0.1.0. It uses every public type, function, field, variant and trait
//! implementation of that release, and must keep building and running unchanged.
//!
//!     mpirun -n 3 release_api library     runs the checks below, in an empty folder
//!     release_api ARGUMENT...             is the program itself, through `mfmfe_par::main`

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mfmfe_par::{
    Case, Communicator, Error, ErrorKind, Item, ItemKind, Mpi, Norms, Options, Seconds, Solution, Spread, Status,
    Summary, Traffic,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// With a permeability k, the pressure is 1 − x and the rate is k.
const CHANNEL: &str = r#"
title = "Channel"
mesh.cells = [10, 6]
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.25, permeability = 1 }
boundary = [{ name = "inlet", on = "xmin", pressure = 1 }, { name = "outlet", on = "xmax", pressure = 0 }]
initial.pressure = 0
exact.pressure = "1 - x"
time.steady = true
"#;

/// A closed square with 0.25 kg of fluid, which gains 0.002 kg/s from a source and loses 0.001 kg/s to a well.
const TANK: &str = r#"
mesh.cells = [10, 6]
fluid = { density = 1, viscosity = 1, compressibility = 0.1 }
rock = { porosity = 0.25, permeability = 1 }
initial.pressure = 0
source = [{ name = "spring", at = [0.15, 0.25], rate = 0.002 }]
well = [{ name = "pump", at = [0.85, 0.75], radius = 0.001, rate = -0.001 }]
probe = [{ name = "gauge", at = [0.5, 0.5], observations = "gauge.csv" }]
time = { end = 4, step = 1 }
"#;

fn main() -> ExitCode {
    if std::env::args().nth(1).as_deref() != Some("library") {
        return mfmfe_par::main();
    }
    use_the_library().expect("the cases run");
    ExitCode::SUCCESS
}

fn use_the_library() -> Result<(), Error> {
    have_their_traits();
    let mpi: Mpi = Mpi::start()?;
    let world: Communicator<'_> = mpi.world();
    let (rank, size): (usize, usize) = (world.rank(), world.size());
    assert_eq!(size, 3);

    let summary = run_the_channel(&world)?;
    check_the_channels_summary(&summary);
    read_the_channels_solution()?;
    stop_and_restart_the_tank(&world)?;
    fail_in_both_ways(&world)?;
    run_on_other_communicators(&world)?;
    println!("rank {rank} passed");
    Ok(())
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-6 * expected.abs(), "{found} is not {expected}");
}

fn have_their_traits() {
    fn plain<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
    fn record<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync>() {}
    fn numbers<T: Copy + Default>() {}
    fn choice<T: Copy + Debug + Eq + Send + Sync>() {}
    fn error<T: std::error::Error + Eq>() {}
    fn shared<T: Clone + Debug + Send + Sync>() {}

    shared::<Case>();
    plain::<Options>();
    plain::<Error>();
    plain::<Summary>();
    error::<Error>();
    choice::<ErrorKind>();
    choice::<ItemKind>();
    choice::<Status>();
    record::<Summary>();
    record::<Item>();
    record::<ItemKind>();
    record::<Status>();
    record::<Norms>();
    record::<Seconds>();
    record::<Spread>();
    record::<Traffic>();
    numbers::<Norms>();
    numbers::<Seconds>();
    numbers::<Spread>();
    numbers::<Traffic>();
    assert_eq!((Summary::default().status, Status::default()), (Status::Running, Status::Running));
    assert_eq!(serde_json::from_str::<ItemKind>(r#""a kind of no release""#).ok(), Some(ItemKind::Other));
}

fn writing_to(folder: &str) -> Options {
    let mut options = Options::default();
    options.output = Some(PathBuf::from(folder));
    options.threads = Some(1_usize);
    options
}

fn run_the_channel(world: &Communicator) -> Result<Summary, Error> {
    let mut options = writing_to("channel.out");
    options.verbose = true;
    let summary: Summary = Case::parse(CHANNEL, "channel.toml", &["rock.permeability=2"])?.run(world, &options)?;

    // The folder's copy of the case has the override, and runs without a folder.
    let again = Case::load(Path::new("channel.out/case.toml"), &["fluid.viscosity=4"])?;
    assert_near(again.run(world, &Options::default())?.budget["inlet"], 0.5);

    let read: Summary = Summary::read("channel.out")?;
    assert_eq!((read.status, read.cells, &read.items), (summary.status, summary.cells, &summary.items));
    Ok(summary)
}

/// The annotations pin each field's type.
fn check_the_channels_summary(summary: &Summary) {
    assert_eq!(summary.status, Status::Finished);
    let texts: [&String; 3] = [&summary.message, &summary.title, &summary.quadrature];
    assert_eq!(texts, ["", "Channel", "symmetric"]);
    assert_eq!(summary.version.split('.').count(), 3);
    let sizes: [usize; 3] = [summary.dimension, summary.ranks, summary.threads];
    assert_eq!(sizes, [2, 3, 1]);
    let [groundwater, _]: [bool; 2] = [summary.groundwater, summary.oversubscribed];
    assert!(!groundwater);
    let counts: [u64; 2] = [summary.cells, summary.steps];
    assert_eq!(counts, [60, 0]);
    let iterations: [u64; 2] = [summary.newton_iterations, summary.linear_iterations];
    assert!(iterations.iter().all(|&count| count > 0));

    assert_near(summary.volume, 1.0);
    assert_near(summary.mass_moved, 2.0);
    assert_near(summary.pressure_range, 0.9);
    let [time, balance, imbalance]: [f64; 3] = [summary.time, summary.mass_balance_error, summary.imbalance];
    assert!(time == 0.0 && balance < 1e-8 && imbalance >= 1.0);
    let budget: &BTreeMap<String, f64> = &summary.budget;
    assert_near(budget["inlet"], 2.0);
    assert_near(budget["outlet"], -2.0);
    assert_eq!(summary.items["inlet"].kind, ItemKind::Boundary);

    // The method is exact for a linear pressure, but holds it constant within each cell of width 0.1.
    let Norms { pressure, pressure_centre, velocity, velocity_face, .. } = summary.errors.expect("the case is exact");
    assert_near(pressure, 0.1 / 12_f64.sqrt());
    assert!([pressure_centre, velocity, velocity_face].iter().all(|&error: &f64| error < 1e-7));

    let Seconds { total, mesh, partition, assembly, linear_setup, linear_solve, output, .. } = summary.seconds;
    let phases: [f64; 7] = [total, mesh, partition, assembly, linear_setup, linear_solve, output];
    assert!(phases.iter().all(|&seconds| seconds >= 0.0));
    for Spread { max, mean, .. } in [summary.peak_memory_bytes, summary.halo_cells] {
        let (max, mean): (u64, f64) = (max, mean);
        assert!(0.0 < mean && mean <= max as f64);
    }
    let Traffic { messages, bytes, reductions, .. } = summary.traffic;
    assert!([messages, bytes, reductions].iter().all(|&count: &u64| count > 0));
    assert_eq!(summary.product_bytes_per_second, None::<f64>);
}

fn read_the_channels_solution() -> Result<(), Error> {
    let solution: Solution = Solution::open("channel.out")?;
    let (times, cells, names): (&[f64], u64, Vec<String>) = (solution.times(), solution.cells(), solution.names());
    assert_eq!((times, cells), (&[0.0][..], 60));
    for name in ["pressure", "velocity", "permeability", "porosity", "input_cell", "rank"] {
        assert!(names.contains(&name.to_owned()), "{name} is not among {names:?}");
    }
    let pressures: Vec<f64> = solution.read("pressure", 0_usize, 1..3_u64)?;
    assert_eq!(pressures.len(), 2);
    assert_near(pressures[0], 0.85);
    assert_near(pressures[1], 0.75);
    assert_near(solution.read("velocity", 0, 0..2)?[3], 2.0);
    assert_eq!(solution.read("pressure", 1, 0..1).map_err(|error| error.kind()), Err(ErrorKind::Input));
    Ok(())
}

/// Each rank keeps the observations in a folder of its own, so that none reads them while another writes.
fn tank(world: &Communicator, overrides: &[&str]) -> Result<Case, Error> {
    let folder = PathBuf::from(format!("rank-{}", world.rank()));
    std::fs::create_dir_all(&folder).expect("the folder is writable");
    std::fs::write(folder.join("gauge.csv"), "time,pressure\n0,3\n").expect("the folder is writable");
    Case::parse(TANK, folder.join("tank.toml"), overrides)
}

fn stop_and_restart_the_tank(world: &Communicator) -> Result<(), Error> {
    static STOP: AtomicBool = AtomicBool::new(true);
    let case = tank(world, &[])?;

    let mut asked = writing_to("tank.out");
    asked.stop = Some(&STOP);
    assert_eq!(case.run(world, &asked)?.status, Status::Stopped);

    // A job with no time at all still takes one step.
    let mut hurried = writing_to("tank.out");
    hurried.overwrite = true;
    hurried.max_time = Some(Duration::ZERO);
    let stopped = case.run(world, &hurried)?;
    assert_eq!((stopped.status, stopped.steps), (Status::Stopped, 1));
    assert!(!stopped.message.is_empty());

    let mut resumed = writing_to("tank.out");
    resumed.restart = true;
    let summary = case.run(world, &resumed)?;
    assert_eq!((summary.status, summary.steps, summary.time), (Status::Finished, 4, 4.0));
    assert_near(summary.budget["storage"], -0.004);

    let items: &BTreeMap<String, Item> = &summary.items;
    assert_eq!([items["spring"].kind, items["pump"].kind], [ItemKind::Source, ItemKind::Well]);
    let Item { kind, position, misfit_unit, .. } = items["gauge"].clone();
    let gauge: (ItemKind, Vec<f64>, String) = (kind, position, misfit_unit);
    assert_eq!(gauge, (ItemKind::Probe, vec![0.5, 0.5], "Pa".to_owned()));
    let observations: &BTreeMap<String, Vec<(f64, f64)>> = &summary.observations;
    assert_eq!(observations["gauge"], [(0.0, 3.0)]);
    let misfit: &BTreeMap<String, f64> = &summary.misfit;
    assert_near(misfit["gauge"], 3.0);
    Ok(())
}

fn fail_in_both_ways(world: &Communicator) -> Result<(), Error> {
    let refusal: Error = tank(world, &["rock.porosity=2"]).expect_err("a porosity is at most 1");
    assert_eq!(refusal.kind(), ErrorKind::Input);
    assert!(refusal.to_string().contains("porosity"));

    let emptied = tank(world, &["well.pump.rate=-1"])?.run(world, &writing_to("emptied.out"));
    assert_eq!(emptied.map_err(|error| error.kind()), Err(ErrorKind::Run));
    if world.rank() == 0 {
        assert_eq!(Summary::read("emptied.out")?.status, Status::Failed);
    }
    Ok(())
}

fn run_on_other_communicators(world: &Communicator) -> Result<(), Error> {
    let member = if world.rank() < 2 { 1_u16 } else { 2 };
    let group: Communicator = world.split(member);
    let case = Case::parse(CHANNEL, "channel.toml", &[&format!("rock.permeability={member}")])?;
    let summary = case.run(&group, &Options::default())?;
    assert_eq!(summary.ranks, if member == 1 { 2 } else { 1 });
    assert_near(summary.budget["inlet"], f64::from(member));

    // SAFETY: MPI is running, the world lives as long as it does, and the copy is dropped before MPI ends.
    let copy = unsafe { Communicator::from_fortran_handle(mpi::ffi::RSMPI_Comm_c2f(mpi::ffi::RSMPI_COMM_WORLD)) };
    assert_eq!((copy.rank(), copy.size()), (world.rank(), world.size()));
    assert_near(Case::parse(CHANNEL, "channel.toml", &[])?.run(&copy, &Options::default())?.budget["inlet"], 1.0);
    Ok(())
}
