use super::domain::{Change, Domain};
use super::observer::InMemory;
use super::options::Options;
use super::run::run_on;
use crate::case::Case;
use crate::parallel::testing::on_ranks;

/// Steady flow along a bar of unit section and length 6, under a unit gradient, with two of its rows left out.
fn bar(folder: &std::path::Path, rock: &str) -> Case {
    let text = format!(
        "mesh = {{ cells = [6, 4], size = [6, 2], active = 'y < 1', refine = 1 }}\ntime.steady = true\n\
         fluid = {{ density = 1, viscosity = 1, compressibility = 0 }}\n\
         boundary = [{{ name = 'in', on = 'xmin', pressure = 6 }}, {{ on = 'xmax', pressure = 0 }}]\n[rock]\n{rock}"
    );
    Case::parse(&text, &folder.join("bar.toml"), &[]).unwrap()
}

#[test]
fn two_rocks_run_on_one_domain_and_give_their_series_resistances() {
    on_ranks(&[1, 3], |comm| {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("k.txt"), "1\n1\n1\n4\n4\n4\n".repeat(4)).unwrap();
        let uniform = bar(folder.path(), "porosity = 0.2\npermeability = 3");
        let layered = bar(folder.path(), "porosity = 0.2\npermeability = { file = 'k.txt', unit = 'm2' }");
        let mut domain = Domain::new(comm, &uniform).unwrap();
        for (case, rate, first_permeability) in [(&uniform, 3.0, 3.0), (&layered, 1.6, 1.0), (&uniform, 3.0, 3.0)] {
            let mut results = InMemory::default();
            assert!(domain.adapt(case, Change::Any).unwrap().is_none());
            run_on(&domain, case, &Options::default(), &mut results).unwrap();
            let column = results.columns.iter().position(|name| name == "in.rate").unwrap();
            assert!((results.rows[0][column] - rate).abs() < 1e-8);
            assert_eq!(results.pressures.len(), domain.mesh.owned);
            for (cell, pressure) in results.pressures.iter().enumerate() {
                let x = domain.mesh.centre(cell)[0];
                assert!(x > 3.0 || (pressure - (6.0 - x * rate / first_permeability)).abs() < 1e-8);
            }
        }
        let holed = bar(folder.path(), "porosity = '0.2 * (x > 1)'\npermeability = 3");
        let mut smaller = domain.adapt(&holed, Change::Any).unwrap().unwrap();
        let whole = smaller.adapt(&uniform, Change::Any).unwrap().unwrap();
        assert_eq!([smaller, whole].map(|own| own.mesh.total_cells), [40, 48]);
    });
}
