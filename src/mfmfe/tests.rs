//! The kernels against closed forms and against each other, on seeded meshes, tensors and states.

use fastrand::Rng;

use super::tensor::{self, Tensor};
use super::*;
use crate::kernels::simd::{Level, with_level};
use crate::linear::{Precision, Preconditioner, Settings, Solver, Target};
use crate::mesh::vector::{cross, dot, norm, scale, sub};
use crate::mesh::{BoxSpec, Distortion, Mesh, Piece, Point, Shape};
use crate::parallel::Comm;
use crate::parallel::testing::on_ranks;

const SHAPES: [Shape; 5] = [Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron, Shape::Wedge];
const VISCOSITY: f64 = 0.7;

fn sized_box(comm: &Comm, shape: Shape, distortion: Distortion, cells: [u64; 3], size: Point) -> Mesh {
    let (dimension, spacing) = (shape.dimension(), Default::default());
    let spec = BoxSpec { dimension, cells, size, origin: [0.0; 3], spacing, shape, distortion };
    Mesh::new(comm, Piece::from_box(comm, &spec, None).unwrap().partition(comm)).unwrap()
}

fn box_mesh(comm: &Comm, shape: Shape, distortion: Distortion) -> Mesh {
    sized_box(comm, shape, distortion, [11, 4, 3], [3.0, 1.0, 0.5])
}

/// Diagonally dominant, and so positive definite.
fn random_tensor(random: &mut Rng, dimension: usize, coupling: f64) -> Tensor {
    let size = (4.0 * random.f64()).exp();
    let k: Tensor =
        std::array::from_fn(|n| size * if n < 3 { 1.0 + random.f64() } else { coupling * (random.f64() - 0.5) });
    if dimension == 2 { [k[0], k[1], 0.0, k[3], 0.0, 0.0] } else { k }
}

/// With principal values from 1 down to `1 / contrast`, along random axes.
fn tilted_tensor(random: &mut Rng, dimension: usize, contrast: f64) -> Tensor {
    let mut direction = || std::array::from_fn(|axis| if axis < dimension { random.f64() - 0.5 } else { 0.0 });
    let unit = |vector: Point| scale(vector, 1.0 / norm(vector));
    let first = unit(direction());
    let third = if dimension == 2 { [0.0, 0.0, 1.0] } else { unit(cross(first, direction())) };
    let last = if dimension == 2 { 0.0 } else { contrast.powf(-random.f64()) };
    tensor::along_axes(&[1.0, 1.0 / contrast, last, 0.0, 0.0, 0.0], &[first, cross(third, first), third])
}

/// The method with every outer face open. `adjust` may change the scheme that `auto` chooses.
fn method_with(
    comm: &Comm,
    mesh: &Mesh,
    permeability: &[Tensor],
    gravity: Point,
    adjust: impl Fn(&mut FluxScheme),
) -> Method {
    let (mut scheme, barriers) = (FluxScheme::choose(comm, mesh, None).unwrap(), &Barriers::default());
    adjust(&mut scheme);
    let medium =
        Medium { scheme, permeability, at_corner: None, barriers, viscosity: VISCOSITY, thickness: 1.0, gravity };
    let kinds = CellKinds::new(comm, mesh, &medium);
    let open = OpenFaces::new(mesh, &kinds, 1.0, mesh.boundary_faces().iter().copied());
    Method::new(comm, mesh, &medium, kinds, open).unwrap()
}

fn method(comm: &Comm, mesh: &Mesh, permeability: &[Tensor], gravity: Point) -> Method {
    method_with(comm, mesh, permeability, gravity, |_| ())
}

/// Collective. The outflow of an incompressible fluid of density 1.5, given this rank's unknowns.
fn outflow_at(comm: &Comm, mesh: &Mesh, method: &Method, unknowns: &[f64], conditions: &[Condition]) -> Outflow {
    let (mut pressure, mut face_pressure) = (unknowns[..mesh.owned].to_vec(), Vec::new());
    pressure.resize(mesh.count(), 0.0);
    mesh.halo(comm).update(&mut pressure);
    method.face_pressures(unknowns[mesh.owned..].iter().copied(), &mut face_pressure);
    let (density, mut outflow) = (&vec![1.5; mesh.count()], method.new_outflow());
    let state = State { pressure: &pressure, density, face_pressure: &face_pressure, compressibility: 0.0, conditions };
    method.outflow(state, &mut outflow);
    outflow
}

/// Rock, pressures and densities that are functions of the serial number, and boundaries of all kinds.
struct Setting {
    permeability: Vec<Tensor>,
    pressure: Vec<f64>,
    density: Vec<f64>,
}

impl Setting {
    fn new(mesh: &Mesh, coupling: impl Fn(usize) -> f64) -> Self {
        let randoms = || mesh.serials.iter().map(|&serial| Rng::with_seed(serial));
        let tensor = |(cell, mut random)| random_tensor(&mut random, mesh.dimension, coupling(cell));
        let pressure: Vec<f64> = randoms().map(|mut random| random.fork().f64()).collect();
        let density = pressure.iter().map(|pressure| (0.3 * pressure).exp()).collect();
        Self { permeability: randoms().enumerate().map(tensor).collect(), density, pressure }
    }

    /// The same, with a strong, tilted anisotropy in the middle third, which makes distorted cells there general.
    fn with_general_cells(mesh: &Mesh) -> Self {
        let mut setting = Self::new(mesh, |_| 0.9);
        for cell in (0..mesh.count()).filter(|&cell| (1.0..2.0).contains(&mesh.centre(cell)[0])) {
            setting.permeability[cell] = tilted_tensor(&mut Rng::with_seed(mesh.serials[cell]), mesh.dimension, 300.0);
        }
        setting
    }

    fn conditions(method: &Method, floor: f64) -> Vec<Condition> {
        let condition = |SubFace { point, area, .. }: &SubFace| match point[0] {
            ..0.7 => Condition::pressure(point[1]),
            ..1.4 => Condition::Outflow(point[1] * norm(*area)),
            _ => Condition::Pressure { outside: 0.8, resistance: 0.1 / norm(*area), floor },
        };
        method.open().sub_faces().iter().map(condition).collect()
    }

    fn outflow(&self, method: &Method) -> Outflow {
        let (conditions, mut outflow) = (&Self::conditions(method, 0.5), method.new_outflow());
        let (Self { pressure, density, .. }, face_pressure) = (self, &vec![0.4; method.kept.places.len()]);
        method.outflow(State { pressure, density, face_pressure, compressibility: 0.3, conditions }, &mut outflow);
        outflow
    }
}

#[test]
fn a_linear_pressure_has_its_exact_flux_on_every_shape_and_on_general_cells() {
    on_ranks(&[1, 3], |comm| {
        let (mut random, mut general_cells) = (Rng::with_seed(5), 0);
        let kinds = [
            (Distortion::None, 3.0),
            (Distortion::Random { seed: 3 }, 3.0),
            (Distortion::Random { seed: 3 }, 100.0),
            (Distortion::Random { seed: 4 }, 300.0),
            (Distortion::Random { seed: 5 }, 300.0),
        ];
        for (shape, (distortion, contrast)) in SHAPES.into_iter().flat_map(|shape| kinds.map(|kind| (shape, kind))) {
            let (mesh, d) = (box_mesh(comm, shape, distortion), shape.dimension());
            let k = tilted_tensor(&mut random, d, contrast);
            let [gradient, gravity] =
                [(); 2].map(|()| std::array::from_fn(|axis| if axis < d { random.f64() - 0.5 } else { 0.0 }));
            let method = method(comm, &mesh, &vec![k; mesh.count()], gravity);
            // Cells that are too twisted give up exactness for stability, and the log says so.
            if contrast > 100.0 && comm.any(method.inexact_cells() > 0) {
                continue;
            }
            general_cells += method.kinds().general_cells;
            let pressure: Vec<_> = (0..mesh.count()).map(|cell| dot(gradient, mesh.centre(cell))).collect();
            let conditions: Vec<_> =
                method.open().sub_faces().iter().map(|at| Condition::pressure(dot(gradient, at.point))).collect();
            let mut face_pressure = vec![0.0; method.kept.places.len()];
            for (port, &face) in method.kept.ports.sub_faces().iter().zip(&method.kept.of_port) {
                face_pressure[face as usize] = dot(gradient, port.point);
            }
            let (density, face_pressure) = (&vec![2.0; mesh.count()], &face_pressure);
            let state =
                State { pressure: &pressure, density, face_pressure, compressibility: 0.0, conditions: &conditions };
            let exact = scale(tensor::apply(&k, sub(gradient, scale(gravity, 2.0))), -2.0 / VISCOSITY);
            for mean in method.flux_densities(&mesh, state, |_| 1.0) {
                assert!(
                    norm(sub(mean, exact)) < 1e-12 * norm(exact),
                    "{shape:?} {distortion:?}: {mean:?} for {exact:?}"
                );
            }
            let mut outflow = method.new_outflow();
            method.outflow(state, &mut outflow);
            assert!(outflow.net.iter().all(|net| net.abs() < 1e-12 * norm(exact)), "{shape:?} {distortion:?}");
        }
        assert!(general_cells > 100, "only {general_cells} cells were general");
    });
}

#[test]
fn fluxes_are_conservative_and_the_same_bits_on_every_instruction_set() {
    on_ranks(&[1, 3], |comm| {
        for shape in SHAPES {
            let mesh = box_mesh(comm, shape, Distortion::Random { seed: 1 });
            let setting = Setting::with_general_cells(&mesh);
            let method = method(comm, &mesh, &setting.permeability, [0.1, -1.0, 0.0]);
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
fn the_short_cuts_for_boxes_give_the_fluxes_of_the_vertex_blocks() {
    on_ranks(&[2], |comm| {
        for shape in [Shape::Quadrilateral, Shape::Hexahedron] {
            // No cell has a full tensor, a few do, or all.
            for full_from in [4.0, 2.5, 0.0] {
                let mesh = box_mesh(comm, shape, Distortion::None);
                let setting = Setting::new(&mesh, |cell| if mesh.centre(cell)[0] > full_from { 0.9 } else { 0.0 });
                let short = method(comm, &mesh, &setting.permeability, [0.1, -1.0, 0.0]);
                // Among simplices no vertex is left to two-point fluxes, and each corner has its own numbers.
                let long = method_with(comm, &mesh, &setting.permeability, [0.1, -1.0, 0.0], |scheme| {
                    scheme.geometry = Geometry::Simplices
                });
                assert_eq!(comm.any(short.two_point.is_some()), full_from > 0.0);
                assert_eq!(comm.any(short.blocks.is_some()), full_from < 3.0);
                assert!(long.two_point.is_none());
                let (short, long) = (setting.outflow(&short), setting.outflow(&long));
                for cell in 0..mesh.owned {
                    assert!(
                        (short.net[cell] - long.net[cell]).abs() < 1e-12 * long.gross[cell],
                        "{shape:?} {full_from}"
                    );
                }
            }
        }
    });
}

#[test]
fn the_matrix_is_the_derivative_of_the_outflow() {
    on_ranks(&[1, 3], |comm| {
        for (shape, kind) in SHAPES.into_iter().flat_map(|shape| [0, 1, 2, 3].map(|kind| (shape, kind))) {
            let mesh = box_mesh(comm, shape, if kind < 2 { Distortion::None } else { Distortion::Random { seed: 2 } });
            let setting = match kind {
                0 => Setting::new(&mesh, |_| 0.0),
                1 => Setting::new(&mesh, |cell| if mesh.centre(cell)[0] > 1.5 { 0.9 } else { 0.0 }),
                _ => Setting::with_general_cells(&mesh),
            };
            let method =
                method_with(comm, &mesh, &setting.permeability, [0.0; 3], |scheme| scheme.is_two_point = kind == 3);
            let conditions = &Setting::conditions(&method, f64::NEG_INFINITY);
            let (at, mut sums) =
                (Linearisation { density: 1.5, conditions, leaks_at: None, at_rest: None }, Vec::new());
            let Matrix { couplings, guide } =
                method.matrix(comm, &mesh, at, &Links::default(), Precision::Double, |row| sums.push(row.sum));
            let settings = Settings {
                symmetric: method.is_symmetric(),
                precision: Precision::Double,
                preconditioner: Preconditioner::Amg,
            };

            // One Newton step from zero then leaves no outflow.
            let mut unknowns = vec![0.0; method.unknowns()];
            let deficit: Vec<f64> =
                outflow_at(comm, &mesh, &method, &unknowns, conditions).net.iter().map(|net| -net).collect();
            let target = Target { norm: 1e-11, sum: f64::INFINITY, max_iterations: 500, project: false };
            assert!(
                Solver::new(couplings, guide, &sums, settings)
                    .unwrap()
                    .solve(&deficit, &mut unknowns, target)
                    .converged
            );
            let left = outflow_at(comm, &mesh, &method, &unknowns, conditions).net;
            assert!(left.iter().all(|net| net.abs() < 1e-10), "{shape:?}, kind {kind}");
        }
    });
}

/// Whether the symmetric part of the matrix of all unknowns is positive definite. Then no eigenvalue of that matrix,
/// or of the one that is left for the cells when the kept faces are eliminated, has a negative real part.
fn is_definite(comm: &Comm, mesh: &Mesh, method: &Method) -> bool {
    let side = |at: &SubFace| if at.point[0] < 1e-9 { Condition::pressure(0.0) } else { Condition::Outflow(0.0) };
    let (size, conditions) = (method.unknowns(), method.open().sub_faces().iter().map(side).collect::<Vec<_>>());
    let unit = |column: usize| (0..size).map(|row| f64::from(row == column)).collect::<Vec<_>>();
    let columns: Vec<_> =
        (0..size).map(|column| outflow_at(comm, mesh, method, &unit(column), &conditions).net).collect();
    let mut rows: Vec<Vec<f64>> =
        (0..size).map(|i| (0..size).map(|j| columns[i][j] + columns[j][i]).collect()).collect();
    (0..size).all(|k| {
        let (done, rest) = rows.split_at_mut(k + 1);
        for row in rest.iter_mut().filter(|row| row[k] != 0.0) {
            let factor = row[k] / done[k][k];
            row[k..].iter_mut().zip(&done[k][k..]).for_each(|(entry, above)| *entry -= factor * above);
        }
        done[k][k] > 0.0
    })
}

#[test]
fn no_mode_can_grow_on_any_shape_distortion_aspect_ratio_or_tensor() {
    on_ranks(&[1], |comm| {
        let (mut random, mut unstable_without) = (Rng::with_seed(12), 0);
        for trial in 0..150 {
            let (shape, seed) = (SHAPES[trial % 5], random.u64(..));
            let distortion =
                [Distortion::None, Distortion::Smooth, Distortion::Kershaw, Distortion::Random { seed }][trial % 4];
            let mut size = [1.0; 3];
            size[random.usize(..shape.dimension())] = 100_f64.powf(-random.f64().sqrt());
            let mesh =
                sized_box(comm, shape, distortion, if shape.dimension() == 2 { [8, 6, 1] } else { [4, 4, 2] }, size);
            let (contrast, is_uniform) = (1000_f64.powf(random.f64().sqrt()), random.bool());
            let tensor = |cell: usize| {
                tilted_tensor(
                    &mut Rng::with_seed(seed ^ if is_uniform { 0 } else { cell as u64 }),
                    mesh.dimension,
                    contrast,
                )
            };
            let permeability: Vec<_> = (0..mesh.count()).map(tensor).collect();
            assert!(
                is_definite(comm, &mesh, &method(comm, &mesh, &permeability, [0.0; 3])),
                "trial {trial}: {shape:?} {distortion:?}"
            );
            let pure = method_with(comm, &mesh, &permeability, [0.0; 3], |scheme| scheme.is_stabilised = false);
            if !is_definite(comm, &mesh, &pure) {
                assert!(pure.kinds().unstable.is_some(), "trial {trial} has no warning");
                unstable_without += 1;
            }
        }
        assert!(unstable_without > 20, "the paper's rule alone fails this test");
    });
}

#[test]
fn coupled_leaks_settle_where_each_meets_its_own_condition() {
    // Two leaks with `flux = M⁻¹ drive`, at least 0. To stop the first one raises the flux of the second.
    let (m, drive): ([[f64; 2]; 2], [f64; 2]) = ([[1.0, -0.9], [-0.9, 1.0]], [-2.0, 1.0]);
    let mut stopped = [false; 2];
    boundary::settle_leaks(&mut stopped, |stopped, wrong| {
        let free =
            |i: usize| if stopped[1 - i] { drive[i] } else { (drive[i] - m[i][1 - i] * drive[1 - i]) / (1.0 - 0.81) };
        wrong.extend((0..2).filter(|&i| (free(i) < 0.0) != stopped[i]));
    });
    assert_eq!(stopped, [true, false]);
}
