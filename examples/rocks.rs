//! Three rocks on one mesh, with their histories in memory.
//!
//!     cargo build --release --example rocks
//!     mpirun -n 2 target/release/examples/rocks

use mfmfe_par::{Case, Error, Model, Mpi};

const CASE: &str = r#"
mesh.cells = [20, 20]
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = 1 }
region = [{ name = "east", where = "x > 0.5", permeability = 1 }]
boundary = [{ name = "inlet", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]
time.steady = true
"#;

fn main() -> Result<(), Error> {
    let mpi = Mpi::start()?;
    let (world, case) = (mpi.world(), Case::parse(CASE, "rocks.toml", &[])?);
    let mut model = Model::new(&world, &case)?;
    for permeability in [1, 3, 7] {
        let history = model.run(&case.with(&[&format!("region.east.permeability={permeability}")])?)?;
        if let (0, Some(rates)) = (world.rank(), history.column("inlet.rate")) {
            println!("{permeability} m2 in the east: {:.6} kg/s", rates[0]);
        }
    }
    Ok(())
}
