//! Where a condition cannot hold, by interval arithmetic.
//!
//! Rounding is monotonic, so the same operations on the ends of intervals enclose the values that `eval` computes.

use super::Formula;
use super::graph::{Binary, Op, Unary};

/// `None` stands for any value, NaN included.
type Interval = Option<[f64; 2]>;

fn enclosing<const N: usize>(values: [f64; N]) -> Interval {
    let [least, greatest] = [f64::min, f64::max].map(|pick| values.into_iter().fold(values[0], pick));
    values.iter().all(|value| value.is_finite()).then_some([least, greatest])
}

/// The values of a condition.
fn truth(is_sure: bool, is_possible: bool) -> Interval {
    Some([f64::from(is_sure), f64::from(is_possible)])
}

fn is_true(a: Interval) -> bool {
    a.is_some_and(|[low, high]| low > 0.0 || high < 0.0)
}

fn is_false(a: Interval) -> bool {
    a == Some([0.0; 2])
}

fn magnitude([low, high]: [f64; 2]) -> [f64; 2] {
    [low.max(-high).max(0.0), high.max(-low)]
}

/// Room for the error of a function of the C library, which need not be monotonic in the last digit.
fn widened([low, high]: [f64; 2]) -> [f64; 2] {
    [low - 1e-14 * low.abs(), high + 1e-14 * high.abs()]
}

fn unary(f: Unary, a: Interval) -> Interval {
    use Unary::*;
    match f {
        Not => truth(is_false(a), !is_true(a)),
        Abs => a.map(magnitude),
        Negate | Sign | Floor | Ceil | Sqrt => enclosing(a?.map(|end| f.apply(end))),
        Exp | Ln | Log10 | Asin | Acos | Atan | Sinh | Tanh | Asinh | Acosh | Atanh => {
            enclosing(a?.map(|end| f.apply(end))).map(widened)
        }
        Sin | Cos => a.map(|_| [-1.0, 1.0]),
        Tan | Cosh => None,
    }
}

fn binary(f: Binary, a: Interval, b: Interval) -> Interval {
    use Binary::*;
    let at_corners = |[a0, a1]: [f64; 2], [b0, b1]: [f64; 2]| {
        enclosing([f.apply(a0, b0), f.apply(a0, b1), f.apply(a1, b0), f.apply(a1, b1)])
    };
    match (f, a.zip(b)) {
        (And, _) => truth(is_true(a) && is_true(b), !is_false(a) && !is_false(b)),
        (Or, _) => truth(is_true(a) || is_true(b), !is_false(a) || !is_false(b)),
        (Less | LessOrEqual | Equal, None) => truth(false, true),
        (Equal, Some((a, b))) => truth(false, a[0] <= b[1] && b[0] <= a[1]),
        (Less | LessOrEqual | Add | Subtract | Multiply | Min | Max, Some((a, b))) => at_corners(a, b),
        (Divide, Some((a, divisor))) if is_true(b) => at_corners(a, divisor),
        (Hypot, Some((a, b))) => at_corners(magnitude(a), magnitude(b)).map(widened),
        _ => None,
    }
}

impl Formula {
    /// False only if a condition holds nowhere in the box from `low` to `high`.
    pub fn may_hold_within(&self, low: [f64; 3], high: [f64; 3]) -> bool {
        let mut values: Vec<Interval> = Vec::with_capacity(self.ops.len());
        for &op in &*self.ops {
            let of = |operand: u32| values[operand as usize];
            values.push(match op {
                Op::Constant(bits) => enclosing([f64::from_bits(bits)]),
                Op::Variable(variable) => {
                    low.get(variable as usize).zip(high.get(variable as usize)).map(|(a, b)| [*a, *b])
                }
                Op::Unary(f, a) => unary(f, of(a)),
                Op::Binary(Binary::Multiply, a, b) if a == b => {
                    of(a).and_then(|a| enclosing(magnitude(a).map(|end| end * end)))
                }
                Op::Binary(f, a, b) => binary(f, of(a), of(b)),
                Op::If(condition, a, _) if is_true(of(condition)) => of(a),
                Op::If(condition, _, b) if is_false(of(condition)) => of(b),
                Op::If(_, a, b) => of(a).zip(of(b)).map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]),
            });
        }
        !is_false(values[values.len() - 1])
    }
}

#[cfg(test)]
mod tests {
    use crate::case::formula::parse;

    #[test]
    fn a_box_is_ruled_out_only_where_the_condition_fails() {
        let mut random = fastrand::Rng::with_seed(1);
        for text in [
            "1 <= x < 2 and not y > 0.5",
            "(x - 1)^2 + (y + 1)^2 < 2 or hypot(x + 2, z) < 1",
            "abs(2*x - y) < 1 / z",
            "z > 1 + 0.5*sin(3*x) and floor(y) == 1",
            "if(x > 0, sqrt(y), ln(z)) > 0.5",
            "not (max(x, exp(y)) > min(z, 2) * y)",
        ] {
            let (condition, mut ruled_out) = (parse(text).unwrap().formula, 0);
            for _ in 0..2000 {
                let low = [0; 3].map(|_| f64::from(random.i32(-8..8)) / 2.0);
                let high = low.map(|low| low + f64::from(random.i32(0..3)) / 2.0);
                if !condition.may_hold_within(low, high) {
                    let mut point =
                        || [0, 1, 2].map(|i| low[i] + (high[i] - low[i]) * f64::from(random.i32(0..=4)) / 4.0);
                    assert!((0..30).all(|_| !condition.holds(point())), "{text} in {low:?} to {high:?}");
                    ruled_out += 1;
                }
            }
            assert!(ruled_out > 100, "{text}: {ruled_out}");
        }
    }
}
