//! The kernels against closed forms and against each other, on seeded meshes, tensors and states.

use fastrand::Rng;

use super::tensor::{self, Tensor};
use super::*;
use crate::kernels::simd::{Level, with_level};
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{BoxSpec, Distortion, Piece, Shape};
use crate::parallel::testing::on_ranks;

const SHAPES: [Shape; 5] = [Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron, Shape::Wedge];
const VISCOSITY: f64 = 0.7;

fn box_mesh(comm: &Comm, shape: Shape, distortion: Distortion) -> Mesh {
    let (dimension, spacing) = (shape.dimension(), Default::default());
    let spec =
        BoxSpec { dimension, cells: [11, 4, 3], size: [3.0, 1.0, 0.5], origin: [0.0; 3], spacing, shape, distortion };
    Mesh::new(comm, Piece::from_box(comm, &spec, None).unwrap().partition(comm)).unwrap()
}

/// Diagonally dominant, and so positive definite.
fn random_tensor(random: &mut Rng, dimension: usize, coupling: f64) -> Tensor {
    let size = (4.0 * random.f64()).exp();
    let k: Tensor =
        std::array::from_fn(|n| size * if n < 3 { 1.0 + random.f64() } else { coupling * (random.f64() - 0.5) });
    if dimension == 2 { [k[0], k[1], 0.0, k[3], 0.0, 0.0] } else { k }
}

fn method(comm: &Comm, mesh: &Mesh, permeability: &[Tensor], gravity: Point, geometry: Option<Geometry>) -> Method {
    let (found, rule, _) = Geometry::choose_rule(comm, mesh, None).unwrap();
    let medium = Medium { rule, permeability, at_corner: None, viscosity: VISCOSITY, thickness: 1.0, gravity };
    let open = OpenFaces::new(mesh, 1.0, mesh.boundary_faces().iter().copied());
    Method::new(comm, mesh, &medium, geometry.unwrap_or(found), open).unwrap()
}

/// Rock, pressures and densities that are functions of the serial number, and boundaries of all kinds.
struct Setting {
    permeability: Vec<Tensor>,
    pressure: Vec<f64>,
    density: Vec<f64>,
}

impl Setting {
    fn new(mesh: &Mesh, coupling: f64) -> Self {
        let randoms = || mesh.serials.iter().map(|&serial| Rng::with_seed(serial));
        let permeability = randoms().map(|mut random| random_tensor(&mut random, mesh.dimension, coupling)).collect();
        let pressure: Vec<f64> = randoms().map(|mut random| random.fork().f64()).collect();
        Self { permeability, density: pressure.iter().map(|pressure| (0.3 * pressure).exp()).collect(), pressure }
    }

    fn conditions(method: &Method) -> Vec<Condition> {
        let condition = |SubFace { point, area, .. }: &SubFace| match point[0] {
            ..0.9 => Condition::pressure(point[1]),
            ..1.9 => Condition::Outflow(point[1] * norm(*area)),
            _ => Condition::Pressure { outside: 0.8, resistance: 0.1 / norm(*area), floor: f64::NEG_INFINITY },
        };
        method.open().sub_faces().iter().map(condition).collect()
    }

    fn outflow(&self, method: &Method) -> Outflow {
        let (conditions, mut outflow) = (&Self::conditions(method), method.new_outflow());
        method.outflow(
            State { pressure: &self.pressure, density: &self.density, compressibility: 0.3, conditions },
            &mut outflow,
        );
        outflow
    }
}

#[test]
fn a_linear_pressure_has_its_exact_flux_on_every_shape() {
    on_ranks(&[1, 3], |comm| {
        let mut random = Rng::with_seed(5);
        for (shape, distortion) in
            SHAPES.into_iter().flat_map(|shape| [(shape, Distortion::None), (shape, Distortion::Random { seed: 3 })])
        {
            let (mesh, d) = (box_mesh(comm, shape, distortion), shape.dimension());
            let k = random_tensor(&mut random, d, 0.9);
            let [gradient, gravity] =
                [(); 2].map(|()| std::array::from_fn(|axis| if axis < d { random.f64() - 0.5 } else { 0.0 }));
            let method = method(comm, &mesh, &vec![k; mesh.count()], gravity, None);
            let pressure: Vec<_> = (0..mesh.count()).map(|cell| dot(gradient, mesh.cell(cell).centre())).collect();
            let conditions: Vec<_> =
                method.open().sub_faces().iter().map(|at| Condition::pressure(dot(gradient, at.point))).collect();
            let state = State {
                pressure: &pressure,
                density: &vec![2.0; mesh.count()],
                compressibility: 0.0,
                conditions: &conditions,
            };
            let exact = scale(tensor::apply(&k, sub(gradient, scale(gravity, 2.0))), -2.0 / VISCOSITY);
            for mean in method.flux_densities(&mesh, state, |_| 1.0) {
                assert!(
                    norm(sub(mean, exact)) < 1e-12 * norm(exact),
                    "{shape:?} {distortion:?}: {mean:?} for {exact:?}"
                );
            }
        }
    });
}

#[test]
fn fluxes_are_conservative_and_the_same_bits_on_every_instruction_set() {
    on_ranks(&[1, 3], |comm| {
        for shape in SHAPES {
            let mesh = box_mesh(comm, shape, Distortion::Random { seed: 1 });
            let setting = Setting::new(&mesh, 0.9);
            let method = method(comm, &mesh, &setting.permeability, [0.1, -1.0, 0.0], None);
            let outflow = setting.outflow(&method);
            let [net, boundary, gross] =
                [&outflow.net, &outflow.boundary, &outflow.gross].map(|terms| comm.sum(terms.iter().sum::<f64>()));
            assert!((net - boundary).abs() < 1e-15 * gross, "{shape:?}");
            for level in [Level::Scalar, Level::Avx2] {
                assert_eq!(with_level(level, || setting.outflow(&method)).net, outflow.net, "{shape:?} {level:?}");
            }
        }
    });
}

#[test]
fn the_short_cuts_for_boxes_give_the_general_fluxes() {
    on_ranks(&[2], |comm| {
        for (shape, coupling) in
            [Shape::Quadrilateral, Shape::Hexahedron].into_iter().flat_map(|shape| [(shape, 0.0), (shape, 0.9)])
        {
            let mesh = box_mesh(comm, shape, Distortion::None);
            let setting = Setting::new(&mesh, coupling);
            let [short, general] = [None, Some(Geometry::General)]
                .map(|geometry| method(comm, &mesh, &setting.permeability, [0.1, -1.0, 0.0], geometry));
            assert_eq!(matches!(short.kernel, Kernel::TwoPoint(_)), coupling == 0.0);
            let (short, general) = (setting.outflow(&short), setting.outflow(&general));
            for cell in 0..mesh.owned {
                assert!(
                    (short.net[cell] - general.net[cell]).abs() < 1e-12 * general.gross[cell],
                    "{shape:?} {coupling}"
                );
            }
        }
    });
}

#[test]
fn the_reduced_matrix_is_the_derivative_of_the_outflow() {
    on_ranks(&[2], |comm| {
        let distortions = [(Distortion::None, 0.0), (Distortion::None, 0.9), (Distortion::Random { seed: 2 }, 0.9)];
        for (shape, (distortion, coupling)) in
            SHAPES.into_iter().flat_map(|shape| distortions.map(|distortion| (shape, distortion)))
        {
            let mesh = box_mesh(comm, shape, distortion);
            let mut setting = Setting { density: vec![1.5; mesh.count()], ..Setting::new(&mesh, coupling) };
            let method = method(comm, &mesh, &setting.permeability, [0.0; 3], None);
            let with = setting.outflow(&method);
            let pressure = std::mem::replace(&mut setting.pressure, vec![0.0; mesh.count()]);
            let (without, mut cell) = (setting.outflow(&method), 0);
            method.reduce(1.5, &Setting::conditions(&method), None, |ReducedRows { couplings, row_sums }| {
                for (ends, row_sum) in couplings.starts.windows(2).zip(row_sums) {
                    let flow = |at: u32| {
                        couplings.values[at as usize]
                            * (pressure[couplings.columns[at as usize] as usize] - pressure[cell])
                    };
                    let product = row_sum * pressure[cell] + (ends[0]..ends[1]).map(flow).sum::<f64>();
                    assert!(
                        (with.net[cell] - without.net[cell] - product).abs() < 1e-11 * with.gross[cell],
                        "{shape:?} {distortion:?}"
                    );
                    assert!(
                        coupling > 0.0
                            || shape.vertex_count() != 1 << mesh.dimension
                            || ends[1] - ends[0] <= 2 * mesh.dimension as u32
                    );
                    cell += 1;
                }
            });
            assert_eq!(cell, mesh.owned);
        }
    });
}
