use super::*;
use crate::parallel::Comm;
use crate::parallel::testing::on_ranks;

/// A network that every rank knows whole. Its cell `i` belongs to the rank `i % ranks`, which makes cycles cross ranks.
#[derive(Default)]
struct Whole {
    cells: usize,
    fluxes: Vec<Link>,
    supplies: Vec<Link>,
}

impl Whole {
    /// A flow along some cells. With `terms` it enters and leaves through those; without, it returns to its start.
    fn add_path(&mut self, cells: &[u32], rate: f64, terms: Option<[u32; 2]>) {
        let (first, last) = (cells[0], cells[cells.len() - 1]);
        self.fluxes.extend(cells.windows(2).map(|pair| Link { cell: pair[0], other: pair[1], rate: -rate }));
        match terms {
            Some([from, to]) => self
                .supplies
                .extend([Link { cell: first, other: from, rate }, Link { cell: last, other: to, rate: -rate }]),
            None => self.fluxes.push(Link { cell: first, other: last, rate }),
        }
    }

    /// Also returns this rank's cells.
    fn tracing(&self, comm: &Comm) -> (Tracing, Vec<usize>) {
        let ranks = comm.size();
        let (mine, others): (Vec<usize>, Vec<usize>) = (0..self.cells).partition(|cell| cell % ranks == comm.rank());
        let ghosts: Vec<_> = others.iter().map(|cell| ((cell % ranks) as u32, (cell / ranks) as u32)).collect();
        let local = |cell: u32| mine.iter().chain(&others).position(|&other| other == cell as usize).unwrap() as u32;
        let is_mine = |link: &&Link| mine.contains(&(link.cell as usize));
        let fluxes = self.fluxes.iter().filter(is_mine);
        let fluxes = fluxes.map(|link| Link { cell: local(link.cell), other: local(link.other), ..*link });
        let supplies = self.supplies.iter().filter(is_mine).map(|link| Link { cell: local(link.cell), ..*link });
        (Tracing::new(Network::new(comm, mine.len(), &ghosts, fluxes, supplies)), mine.clone())
    }

    /// The upwind equations with these right sides, by Gaussian elimination. `sign` is −1 for the reversed flow.
    fn solve(&self, sign: f64, mut values: Vec<f64>) -> Vec<f64> {
        let mut matrix = vec![vec![0.0; self.cells]; self.cells];
        for &Link { cell, other, rate } in &self.fluxes {
            let [from, to] = if sign * rate > 0.0 { [other, cell] } else { [cell, other] }.map(|cell| cell as usize);
            matrix[from][from] += rate.abs();
            matrix[to][from] -= rate.abs();
        }
        self.supplies
            .iter()
            .for_each(|link| matrix[link.cell as usize][link.cell as usize] += (-sign * link.rate).max(0.0));
        for pivot in 0..self.cells {
            for row in (0..self.cells).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / matrix[pivot][pivot];
                (0..self.cells).for_each(|column| matrix[row][column] -= factor * matrix[pivot][column]);
                values[row] -= factor * values[pivot];
            }
        }
        (0..self.cells).map(|cell| values[cell] / matrix[cell][cell]).collect()
    }
}

#[test]
fn random_flows_with_and_without_cycles_agree_with_elimination() {
    on_ranks(&[1, 3], |comm| {
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..30 {
            let mut whole = Whole { cells: random.usize(2..25), ..Whole::default() };
            let mut order: Vec<u32> = (0..whole.cells as u32).collect();
            random.shuffle(&mut order);
            whole.add_path(&order, 1.0, Some([0, 3]));
            for _ in 0..4 {
                let path: Vec<u32> = order.iter().copied().filter(|_| random.bool()).collect();
                let terms = (random.u8(..4) > 0).then(|| [random.u32(0..3), random.u32(2..5)]);
                if path.len() > 1 {
                    whole.add_path(&path, 3.0 * random.f64(), terms);
                }
            }
            let masses: Vec<f64> = (0..whole.cells).map(|_| random.f64()).collect();
            let (mut tracing, mine) = whole.tracing(comm);
            for (direction, sign) in [(Direction::Forward, 1.0), (Direction::Backward, -1.0)] {
                let times = tracing.travel_times(direction, &Vec::from_iter(mine.iter().map(|&cell| masses[cell])));
                let expected = whole.solve(sign, masses.clone());
                assert!(mine.iter().zip(times).all(|(&cell, time)| (time / expected[cell] - 1.0).abs() < 1e-9));

                let of_term = |term: u32, sign: f64| {
                    let mut rates = vec![0.0; whole.cells];
                    let links = whole.supplies.iter().filter(|link| link.other == term);
                    links.for_each(|link| rates[link.cell as usize] += (sign * link.rate).max(0.0));
                    rates
                };
                let shares = [0, 1, 2, 3, 4].map(|term| whole.solve(sign, of_term(term, sign)));
                let Shares { main_terms, allocations } = tracing.shares(direction);
                for (&cell, main) in mine.iter().zip(main_terms) {
                    assert!(shares.iter().all(|other| other[cell] <= shares[main.unwrap() as usize][cell] + 1e-5));
                }
                for (from, to) in (0..25).map(|pair| (pair / 5, pair % 5)).filter(|_| comm.is_root()) {
                    let fed = whole.solve(1.0, of_term(from, 1.0));
                    let expected: f64 = fed.iter().zip(of_term(to, -1.0)).map(|(share, rate)| share * rate).sum();
                    let found = allocations.iter().find(|one| (one.from, one.to) == (from, to));
                    assert!((found.map_or(0.0, |one| one.rate) - expected).abs() < 1e-8);
                }
            }
            assert!(tracing.has_converged);
        }
    });
}

#[test]
fn still_cells_closed_cycles_and_the_solvers_error_do_not_age_the_stream() {
    on_ranks(&[1, 3], |comm| {
        let mut whole = Whole { cells: 8, ..Whole::default() };
        whole.add_path(&[0, 1], 2.0, Some([0, 1]));
        whole.add_path(&[2, 3, 4], 5.0, None);
        // One dead end seems to feed the stream, and another to draw on it.
        whole.fluxes.extend([Link { cell: 0, other: 5, rate: 1e-14 }, Link { cell: 1, other: 6, rate: -1e-14 }]);
        let (mut tracing, mine) = whole.tracing(comm);
        let times = tracing.travel_times(Direction::Forward, &vec![1.0; mine.len()]);
        let terms = tracing.shares(Direction::Backward).main_terms;
        for (at, &cell) in mine.iter().enumerate() {
            match cell {
                0 | 1 => assert!((times[at] - 0.5 * (cell + 1) as f64).abs() < 1e-12 && terms[at] == Some(1)),
                _ => assert_eq!((times[at], terms[at]), (f64::INFINITY, None)),
            }
        }
        assert!(tracing.has_converged);
    });
}

#[test]
fn a_strong_eddy_converges_and_an_endless_one_is_reported() {
    on_ranks(&[1, 2], |comm| {
        for (strength, converges) in [(100.0, true), (1e9, false)].into_iter().take(comm.size()) {
            let mut whole = Whole { cells: 3, ..Whole::default() };
            whole.add_path(&[0, 1, 2], 1.0, Some([0, 1]));
            whole.add_path(&[0, 1, 2], strength, None);
            let (mut tracing, mine) = whole.tracing(comm);
            let times = tracing.travel_times(Direction::Forward, &vec![1.0; mine.len()]);
            assert_eq!(tracing.has_converged, converges);
            assert!(!converges || mine.iter().zip(times).all(|(&cell, time)| cell != 2 || (time - 3.0).abs() < 1e-8));
        }
    });
}
