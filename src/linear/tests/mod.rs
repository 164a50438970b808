//! The solver as its callers see it, on several ranks.

mod problems;

use problems::{Problem, UNIT, noise, norm};

use super::{Precision, Preconditioner, Rows, Target};
use crate::kernels::simd::{Level, with_level};
use crate::parallel::Comm;
use crate::parallel::testing::on_ranks;

fn distance(a: &[f64], b: &[f64]) -> f64 {
    norm(a.iter().zip(b).map(|(a, b)| a - b)) / norm(b.iter().copied())
}

fn preconditioners() -> impl Iterator<Item = Preconditioner> {
    [Preconditioner::Amg, Preconditioner::Jacobi]
        .into_iter()
        .chain(cfg!(feature = "hypre").then_some(Preconditioner::Hypre))
}

/// Collective. The iterations that gain eight digits, which the problem's own product confirms.
fn iterations(comm: &Comm, problem: &Problem, preconditioner: Preconditioner) -> usize {
    let b = problem.times(
        &noise(problem.rows.len(), 3)
            .iter()
            .zip(0..)
            .map(|(x, i)| 0.01 * x + (1e-3 * i as f64).cos())
            .collect::<Vec<_>>(),
    );
    let (x, outcome) = problem.distribute(comm, Precision::Single, preconditioner).solve(&b, 1e-8);
    assert!(outcome.converged && distance(&problem.times(&x), &b) < 1.01e-8, "{outcome:?}");
    outcome.iterations
}

#[test]
fn solutions_match_dense_elimination() {
    on_ranks(&[1, 2, 3, 7], |comm| {
        let small = || Problem::two_point([7, 6, 5], 3.0, [1.0, 2.0, 9.0]);
        let mut indefinite = Problem::oblique([6, 6, 5], 1.0).held(0..36).skewed(0.3);
        [40, 99, 140].into_iter().for_each(|row| indefinite.link(row, row + 1, -8.0 * UNIT));
        let mut upturned = small().held(0..42).skewed(0.1);
        upturned.rows[100].values_mut().for_each(|value| *value = -*value);
        let problems = [
            ("one row", Problem::unconnected(1).with_storage(1.0)),
            ("fewer rows than ranks", Problem::two_point([2, 1, 1], 0.0, [1.0; 3]).held([0])),
            ("no couplings", Problem::unconnected(150).with_storage(1e-3)),
            ("two-point", small().held(0..42)),
            ("wells", small().with_storage(1e-3).with_well((0..210).step_by(2)).with_well([5, 47])),
            (
                "components",
                small().held([17]).beside(Problem::unconnected(3).with_storage(1.0)).beside(small().held(0..7)),
            ),
            ("positive couplings", Problem::oblique([6, 6, 6], 2.0).with_storage(1e-2).shuffled()),
            ("non-symmetric", Problem::oblique([6, 6, 6], 2.0).held(0..36).skewed(0.2)),
            ("indefinite", indefinite),
            ("a row with no negative coupling", upturned),
        ];
        for (name, problem) in problems {
            let b = noise(problem.rows.len(), 2);
            let exact = problem.solve_densely(&b);
            for preconditioner in preconditioners().filter(|&kind| kind != Preconditioner::Jacobi || comm.size() < 3) {
                for precision in [Precision::Single, Precision::Double] {
                    let (x, outcome) = problem.distribute(comm, precision, preconditioner).solve(&b, 1e-10);
                    let error = distance(&x, &exact);
                    assert!(
                        outcome.converged && error < 1e-7,
                        "{name}, {preconditioner:?}, {precision:?}: {error:e}, {outcome:?}"
                    );
                }
            }
        }
    });
}

#[test]
fn a_chain_of_resistors_obeys_ohms_law_at_any_magnitude() {
    on_ranks(&[1, 4], |comm| {
        for magnitude in [1e-12, 1.0, 1e9] {
            let mut chain = Problem::unconnected(3000);
            noise(2999, 4).iter().zip(0..).for_each(|(x, i)| chain.link(i, i + 1, magnitude * UNIT * 1e3_f64.powf(*x)));
            let (chain, mut b) = (chain.held([0]), vec![0.0; 3000]);
            b[2999] = 1.0;
            let mut exact = vec![1.0 / chain.sums[0]];
            (1..3000).for_each(|i| exact.push(exact[i - 1] - 1.0 / chain.rows[i][&(i - 1)]));
            let (x, outcome) = chain.distribute(comm, Precision::Single, Preconditioner::Amg).solve(&b, 1e-6);
            assert!(outcome.converged && distance(&x, &exact) < 1e-6, "{outcome:?}");
        }
    });
}

#[test]
fn iterations_are_few_on_any_rank_count() {
    on_ranks(&[1, 6], |comm| {
        let rough = || Problem::two_point([24, 24, 24], 4.0, [1.0, 4.0, 10.0]);
        let problems = [
            ("plane", Problem::two_point([150, 150, 1], 0.0, [1.0; 3]).held(0..150), 17),
            ("cube", Problem::two_point([28, 28, 28], 0.0, [1.0; 3]).held(0..784), 17),
            ("thin layers", Problem::two_point([24, 24, 24], 0.0, [1.0, 1.0, 1e4]).held((0..13824).step_by(24)), 17),
            ("eight decades", Problem::two_point([24, 24, 24], 8.0, [1.0; 3]).held(0..576), 15),
            ("closed", rough().with_storage(1e-5), 14),
            ("pinned", rough().held([77]), 14),
            (
                "wells",
                rough().with_storage(1e-5).with_well((5..13824).step_by(576)).with_well((0..13824).step_by(7)),
                15,
            ),
            ("any order", rough().with_storage(1e-5).shuffled(), 13),
            ("positive couplings", Problem::oblique([20, 20, 20], 3.0).with_storage(1e-4), 14),
            ("non-symmetric", Problem::oblique([20, 20, 20], 3.0).held(0..400).skewed(0.1), 14),
        ];
        for (name, problem, bound) in problems {
            let count = iterations(comm, &problem, Preconditioner::Amg);
            assert!(count <= bound, "{name}: {count} iterations on {} ranks", comm.size());
        }
    });
}

#[cfg(feature = "hypre")]
#[test]
fn hypre_needs_few_iterations() {
    on_ranks(&[1, 3], |comm| {
        let problem = Problem::two_point([24, 24, 24], 4.0, [1.0, 4.0, 10.0]).with_storage(1e-5);
        let count = iterations(comm, &problem, Preconditioner::Hypre);
        assert!(count <= 19, "{count} iterations");
    });
}

#[test]
fn the_preconditioner_follows_the_step_size() {
    on_ranks(&[1, 3], |comm| {
        let with_storage =
            |storage| Problem::two_point([20, 20, 20], 3.0, [1.0, 1.0, 5.0]).held(0..20).with_storage(storage);
        let b = noise(8000, 6);
        for preconditioner in preconditioners().filter(|&kind| kind != Preconditioner::Jacobi) {
            let mut kept = with_storage(1e3).distribute(comm, Precision::Single, preconditioner);
            for storage in [0.0, 1e-6, 1e4, 1e-2, 1.0] {
                let problem = with_storage(storage);
                kept.solver.set_row_sums(&problem.sums[kept.mine.clone()]).unwrap();
                let (x, outcome) = kept.solve(&b, 1e-7);
                let (_, fresh) = problem.distribute(comm, Precision::Single, preconditioner).solve(&b, 1e-7);
                assert!(distance(&problem.times(&x), &b) < 1.01e-7);
                assert!(2 * outcome.iterations <= 3 * fresh.iterations + 2, "{storage}: {outcome:?}, afresh {fresh:?}");
                let diagonal: Vec<f64> =
                    (0..8000).map(|i| problem.sums[i] - problem.rows[i].values().sum::<f64>()).collect();
                assert!(distance(&comm.all_concatenate(&kept.solver.diagonal()), &diagonal) < 1e-12);
            }
        }
    });
}

#[test]
fn refilled_couplings_give_the_new_product_and_need_a_place() {
    on_ranks(&[1], |comm| {
        // Runs, gathers and a well's loose entries.
        let regular = Problem::two_point([20, 12, 9], 2.0, [1.0; 3]).with_storage(1e-3).with_well((0..2000).step_by(9));
        for mut problem in [regular.clone(), regular.shuffled()] {
            let (mut system, count) =
                (problem.distribute(comm, Precision::Double, Preconditioner::Amg), problem.rows.len());
            let (mut rows, factors) = (Rows::empty(), noise(count, 5));
            for (row, factor) in problem.rows.iter_mut().zip(factors).skip(700) {
                row.values_mut().for_each(|value| *value *= 2.0 + factor);
                rows.push_summed(&mut row.iter().map(|(&column, &value)| (column as u32, value)).collect());
            }
            assert!(system.solver.set_couplings(700, &rows));
            system.solver.set_row_sums(&problem.sums).unwrap();
            let (x, mut product) = (noise(count, 6), vec![0.0; count]);
            system.solver.multiply(&x, &mut product);
            assert!(distance(&product, &problem.times(&x)) < 1e-13);

            let stranger = (1000..count).find(|column| !problem.rows[0].contains_key(column)).unwrap() as u32;
            assert!(
                !system
                    .solver
                    .set_couplings(0, &Rows { starts: vec![0, 1], columns: vec![stranger], values: vec![-UNIT] })
            );
        }
    });
}

#[test]
fn remembered_solutions_start_the_next_solve() {
    on_ranks(&[1, 3], |comm| {
        let symmetric = Problem::oblique([10, 10, 10], 2.0).with_storage(1e-2);
        for problem in [symmetric.clone(), symmetric.skewed(0.1)] {
            let mut system = problem.distribute(comm, Precision::Single, Preconditioner::Amg);
            // More than are kept, and one of them twice.
            for seed in (0..20).chain([19]) {
                system.solver.remember(&noise(1000, seed)[system.mine.clone()]);
                system.solve(&noise(1000, 50), 0.5);
            }
            let mixed: Vec<f64> = noise(1000, 19).iter().zip(noise(1000, 17)).map(|(a, b)| 3.0 * a - b).collect();
            for problem in [problem.clone(), problem.with_storage(5.0)] {
                system.solver.set_row_sums(&problem.sums[system.mine.clone()]).unwrap();
                let (x, outcome) = system.solve(&problem.times(&mixed), 1e-6);
                assert!(outcome.iterations == 0 && distance(&x, &mixed) < 1e-6, "{outcome:?}");
            }
        }
    });
}

#[test]
fn the_residuals_sum_meets_its_own_target() {
    on_ranks(&[1, 3], |comm| {
        let problem = Problem::two_point([16, 16, 8], 3.0, [1.0; 3]).with_storage(1e-4);
        let b: Vec<f64> = noise(2048, 7).iter().map(|b| b + 0.5).collect();
        let target = Target { norm: 0.1, sum: 1e-8, max_iterations: 100, project: false };
        let (x, outcome) = problem.distribute(comm, Precision::Single, Preconditioner::Amg).solve_to(&b, target);
        let residual: Vec<f64> = b.iter().zip(problem.times(&x)).map(|(b, ax)| b - ax).collect();
        assert!(outcome.converged && residual.iter().sum::<f64>().abs() <= 1e-8 && norm(residual) <= 0.1);
    });
}

#[test]
fn hopeless_systems_end_cleanly() {
    on_ranks(&[1, 3], |comm| {
        let singular = Problem::two_point([10, 10, 10], 2.0, [1.0; 3]);
        for problem in [singular.clone(), singular.skewed(0.1)] {
            let mut system = problem.distribute(comm, Precision::Single, Preconditioner::Amg);
            let target = Target { norm: 1e-6, sum: f64::INFINITY, max_iterations: 60, project: false };
            for b in [1.0, f64::NAN] {
                let (x, outcome) = system.solve_to(&[b; 1000], target);
                assert!(!outcome.converged && outcome.iterations <= 60 && x.iter().all(|x| x.is_finite()));
            }
            // Only the last rank sees the fault.
            let sums: Vec<f64> = system.mine.clone().map(|row| if row == 999 { f64::NAN } else { UNIT }).collect();
            assert!(system.solver.set_row_sums(&sums).unwrap_err().to_string().contains("not finite"));
            system.solver.set_row_sums(&vec![UNIT; sums.len()]).unwrap();
            assert!(distance(&system.solve(&[UNIT; 1000], 1e-9).0, &[1.0; 1000]) < 1e-8);
        }
    });
}

#[test]
fn every_instruction_set_and_thread_count_gives_the_same_bits() {
    on_ranks(&[1, 2], |comm| {
        let structured = Problem::oblique([30, 24, 24], 3.0).with_storage(1e-3).with_well((0..17000).step_by(90));
        let scattered = Problem::two_point([24, 24, 24], 3.0, [1.0; 3]).held(0..24).skewed(0.1).shuffled();
        let solve = |problem: &Problem| {
            problem
                .distribute(comm, Precision::Single, Preconditioner::Amg)
                .solve(&noise(problem.rows.len(), 8), 1e-6)
                .0
        };
        for problem in [structured, scattered] {
            let scalar = with_level(Level::Scalar, || crate::kernels::sweeps::serially(|| solve(&problem)));
            assert!(distance(&problem.times(&scalar), &noise(scalar.len(), 8)) < 1.01e-6);
            for level in [Level::Avx2, Level::Avx512] {
                assert!(with_level(level, || solve(&problem)) == scalar, "{level:?}");
            }
        }
    });
}
