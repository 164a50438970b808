//! Cases that are accepted, and what they mean.

use super::{MILLIDARCY, *};
use crate::case::*;
use crate::mesh::{Distortion, Shape};

fn scalar(rock: &Rock) -> (&Field, Option<[f64; 6]>) {
    let Permeability::Scalar { field, anisotropy } = &rock.permeability else { panic!("a tensor") };
    (field, *anisotropy)
}

#[test]
fn a_reservoir_becomes_si() {
    let case = read(RESERVOIR, &[]).unwrap();
    let MeshSource::Box { spec, map: Some(map) } = &case.mesh.source else { panic!("no mapped box") };
    assert_eq!((spec.cells, spec.size, spec.origin), ([4, 3, 3], [30.48, 60.0, 30.0], [0.0, 0.0, -2000.0]));
    assert_eq!((spec.shape, spec.distortion), (Shape::Tetrahedron, Distortion::Random { seed: 7 }));
    assert_eq!(map.apply([10.0, 2.0, 3.0]), [10.0, 2.0, 4.0]);
    assert_close(case.fluid.density, 50.0 * 16.018_46);
    assert_close(case.fluid.viscosity, 2e-3);
    assert_close(case.fluid.compressibility, 1e-10);

    let (field, anisotropy) = scalar(&case.rock);
    assert_close(field.at([2.0, 0.0, 0.0], 0.0, 0, &[vec![0.5]]), 150.0 * MILLIDARCY);
    assert_eq!(anisotropy, Some([1.0, 1.0, 0.1, 0.0, 0.0, 0.0]));
    let expected = LogNormal { variance: 3.0, range: [9.0, 9.0, 1.0], smoothness: 0.5, seed: 1 };
    assert_eq!(case.columns.iter().map(|column| &column.kind).collect::<Vec<_>>(), [&ColumnKind::LogNormal(expected)]);
    let region = &case.regions[0].rock;
    let Permeability::Tensor(components) = &region.permeability else { panic!("a scalar") };
    for (field, expected) in components.iter().zip([32.0, 48.0, 2.0, 0.0, 0.0, 1.0]) {
        assert_close(field.as_ref().map_or(0.0, |f| f.at([0.0, 3.0, 0.0], 0.0, 0, &[])), expected * MILLIDARCY);
    }
    assert_eq!(
        (region.porosity.as_constant(), region.compressibility, region.reference_pressure),
        (Some(0.2), 1e-9, 2e7)
    );

    let Some(InitialState::Hydrostatic { pressure, .. }) = case.initial.state else { panic!("not hydrostatic") };
    assert_close(pressure, 3000.0 * PSI);
    assert_eq!(case.boundaries[0].selection.groups, [GroupName::Name("xmax".into()), GroupName::Number(3)]);
    let BoundaryKind::Recharge(recharge) = &case.boundaries[1].kind else { panic!("no recharge") };
    assert_close(recharge.at_time(0.0), 850.0 * 0.2 / (365.25 * DAY));

    let well = &case.wells[0];
    assert_close(well.rate.as_ref().unwrap().at_time(0.0), -500.0 * 0.158_987_3 * 850.0 / DAY);
    assert!(matches!(&well.trajectory, Trajectory::Paths(points) if points[0].len() == 2));
    assert_eq!(well.open, Some(vec![[30.0 * DAY, 90.0 * DAY], [730.5 * DAY, f64::INFINITY]]));
    assert_eq!([0.0, 30.0, 31.0, 90.0, 91.0].map(|day| well.is_open(day * DAY)), [false, false, true, true, false]);
    assert!(matches!(case.time, Time::Transient(Stepping { end, scheme: Scheme::Bdf2, .. }) if end == 366.0 * DAY));
    assert_eq!(case.output.schedule, OutputSchedule::Times(vec![DAY, 2.0 * DAY]));
    assert!(case.notes(3).is_empty());
}

#[test]
fn a_well_needs_no_value_before_it_opens_and_a_bare_rate_is_a_mass() {
    let case = read(RESERVOIR, &["well.P1.rate={table=[['30 day', -2], ['40 day', '-1 L/s']]}"]).unwrap();
    let rate = case.wells[0].rate.as_ref().unwrap();
    assert_close(rate.at_time(31.0 * DAY), -2.0);
    assert_close(rate.at_time(41.0 * DAY), -0.85);
    assert!(matches!(case.notes(3)[..], [note] if note.contains("those without are read in SI")));
}

#[test]
fn a_step_that_ends_at_a_change_has_the_old_value() {
    let case = read(RESERVOIR, &[]).unwrap();
    let SourceKind::Point { rate, .. } = &case.sources[0].kind else { panic!("no point") };
    let days = [0.0, 30.0, 30.001, 60.0, 60.001, 330.0, 331.0];
    assert_eq!(days.map(|day| rate.at_time(day * DAY)), [5.0, 5.0, 0.0, 0.0, 5.0, 5.0, 0.0]);
    assert_eq!(changes(rate, 120.0 * DAY), [30.0 * DAY, 60.0 * DAY, 90.0 * DAY]);
}

#[test]
fn groundwater_terms_become_a_potential() {
    let case = read(AQUIFER, &[]).unwrap();
    let weight = 9806.65;
    assert_close(scalar(&case.rock).0.as_constant().unwrap(), 1e-3 * 1e-3 / weight);
    assert_close(case.rock.storage.unwrap().as_constant().unwrap(), 2e-5 / weight);
    let BoundaryKind::Leaky { pressure: BoundaryPressure::Field(head), leakance, bottom } = &case.boundaries[0].kind
    else {
        panic!("not leaky")
    };
    assert_close(head.at_time(2.5 * DAY), 3.5 * weight);
    assert_close(head.at_time(20.0 * DAY), 5.0 * weight);
    assert_close(leakance.at_time(0.0), 0.5 / DAY);
    assert_close(bottom.as_ref().unwrap().at_time(0.0), 0.3048);
    assert_close(case.wells[0].rate.as_ref().unwrap().at_time(0.0), -10.0);
    assert_eq!(case.output.fields, [OutputField::Pressure, OutputField::Velocity, OutputField::Head]);

    let section = read(AQUIFER, &["fluid.gravity=[0,-10]"]).unwrap();
    let groundwater = section.groundwater.unwrap();
    assert_eq!((section.fluid.gravity, groundwater.weight, groundwater.up(2)), ([0.0; 3], 1e4, [0.0, 1.0, 0.0]));
}

#[test]
fn the_unit_may_be_on_the_values_or_on_their_scale() {
    for rate in [
        "{ formula = 6, unit = 'L/s' }",
        "{ formula = '3 L/s', scale = 2 }",
        "{ formula = 3, scale = '2 L/s' }",
        "{ table = [[0, 2]], scale = { formula = '300 %', scale = '1 L/s' } }",
        "{ formula = 2, scale = { table = [[0, 3]], unit = 'kg/s' } }",
    ] {
        let case = read(AQUIFER, &[&format!("well.W.rate={rate}")]).unwrap();
        assert_close(case.wells[0].rate.as_ref().unwrap().at_time(1.0), 6.0);
    }
}

#[test]
fn overrides_replace_add_and_remove() {
    let overrides = ["mesh.cells=[256,256]", "well.W.skin=2", "solver.quadrature=Non-Symmetric", "time.end=30 day"];
    let case = read(AQUIFER, &overrides)
        .unwrap()
        .with(&owned(&["boundary.1.bottom=", "probe.h30=", "mesh.cells.2=5"]))
        .unwrap();
    assert!(matches!(&case.mesh.source, MeshSource::Box { spec, .. } if spec.cells == [256, 5, 1]));
    assert_eq!((case.wells[0].skin, case.solver.quadrature, case.probes.len()), (2.0, Quadrature::Nonsymmetric, 0));
    assert!(matches!(case.time, Time::Transient(Stepping { end, .. }) if end == 30.0 * DAY));
    assert!(matches!(case.boundaries[0].kind, BoundaryKind::Leaky { bottom: None, .. }));
    assert_eq!(meaning(&read(&case.as_run(Path::new(".")), &[]).unwrap()), meaning(&case));
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("case.toml");
    let utf16 = format!("\u{feff}{RESERVOIR}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let recased = ["tet", "random", "hydrostatic", "bdf2", "[fluid]", "viscosity", "bar", "psi", "mD", "cP", "lb/ft3"]
        .iter()
        .fold(RESERVOIR.to_owned(), |text, word| text.replace(word, &word.to_uppercase()));
    let latin1 = [b"# r\xe9servoir\n", RESERVOIR.as_bytes()].concat();
    let texts = [
        format!("\u{feff}{}", RESERVOIR.replace('\n', "\r\n")),
        RESERVOIR.replace('\n', "\r"),
        RESERVOIR.replace(' ', "\t").replace('\n', " \n\n"),
        read(RESERVOIR, &[]).unwrap().as_run(folder.path()),
        RESERVOIR.replace("= ", "=\u{a0}"),
        recased,
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16, latin1]) {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(meaning(&Case::load(&path, &[]).unwrap()), meaning(&read(RESERVOIR, &[]).unwrap()));
    }
}

#[test]
fn dates_follow_the_calendar() {
    // Unix time 1e9 fell on 9 September 2001 at 01:46:40.
    let case = read(AQUIFER, &["time.start=1970-01-01", "time.end='2001-09-09 1:46:40'"]).unwrap();
    assert!(matches!(case.time, Time::Transient(Stepping { end: 1e9, .. })));
    assert_eq!(case.date_at(1e9).unwrap(), "2001-09-09T01:46:40");
    assert_eq!(case.date_at(951_782_400.0).unwrap(), "2000-02-29");
    assert_eq!(case.date_at(-1.0).unwrap(), "1969-12-31T23:59:59");
    let zoned = read(AQUIFER, &["time.start=2100-03-01T01:00:00+02:00"]).unwrap();
    assert_eq!(zoned.date_at(0.0).unwrap(), "2100-02-28T23:00:00Z");
}

#[test]
fn likely_slips_are_noted() {
    let case =
        read(AQUIFER, &["initial.head=z", "output.times=['2 year']", "mesh.distortion=smooth", "mesh.seed=1"]).unwrap();
    let keys: Vec<&str> = case.notes(2).iter().filter_map(|note| note.split(':').next()).collect();
    assert_eq!(keys, ["--set mesh.seed", "--set initial.head", "--set output.times"]);
}
