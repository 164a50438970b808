//! Formulas in `x, y, z, t`: evaluation, arithmetic and exact derivatives. Only the parser recurses.

mod derivative;
mod graph;
mod interval;
mod parser;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::sync::Arc;

use graph::{Binary, Graph, Id, Op, Unary};
#[cfg(test)]
pub(super) use parser::FUNCTIONS;
pub(super) use parser::{Parsed, parse};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    X,
    Y,
    Z,
    T,
}

impl Variable {
    pub const AXES: [Variable; 3] = [Variable::X, Variable::Y, Variable::Z];
}

/// Cheap to clone. `+ - * /` work on formulas, references to them and `f64`, and share equal subexpressions.
#[derive(Clone, Debug)]
pub struct Formula {
    /// The last is the result.
    ops: Arc<[Op]>,
    /// For each operation, one bit for each variable that it depends on.
    variables: Arc<[u8]>,
}

const SPACE: u8 = 0b111;

thread_local! {
    /// The operations' values. It grows to the longest formula, and is then reused.
    static VALUES: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

fn with_values<T>(count: usize, work: impl FnOnce(&mut [f64]) -> T) -> T {
    VALUES.with_borrow_mut(|values| {
        if values.len() < count {
            values.resize(count, 0.0);
        }
        work(&mut values[..count])
    })
}

impl Formula {
    fn new(ops: Vec<Op>) -> Self {
        let mut variables: Vec<u8> = Vec::with_capacity(ops.len());
        for &op in &ops {
            let mut bits = if let Op::Variable(variable) = op { 1 << variable as u8 } else { 0 };
            op.for_each_operand(|operand| bits |= variables[operand]);
            variables.push(bits);
        }
        Self { ops: ops.into(), variables: variables.into() }
    }

    fn build(work: impl FnOnce(&mut Graph) -> Id) -> Self {
        let mut graph = Graph::default();
        let result = work(&mut graph);
        Self::new(graph.finish(result))
    }

    pub fn constant(value: f64) -> Self {
        Self::build(|graph| graph.constant(value))
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let [Op::Constant(bits)] = *self.ops { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn depends_on(&self, variable: Variable) -> bool {
        self.variables[self.ops.len() - 1] & (1 << variable as u8) != 0
    }

    pub fn depends_on_time(&self) -> bool {
        self.depends_on(Variable::T)
    }

    pub fn depends_on_space(&self) -> bool {
        self.variables[self.ops.len() - 1] & SPACE != 0
    }

    /// Outside a function's domain the value is not finite, which the caller must check.
    pub fn eval(&self, point: [f64; 3], t: f64) -> f64 {
        let variables = [point[0], point[1], point[2], t];
        with_values(self.ops.len(), |values| {
            for (id, &op) in self.ops.iter().enumerate() {
                values[id] = apply(op, &variables, |operand| values[operand as usize]);
            }
            values[self.ops.len() - 1]
        })
    }

    /// Whether a condition holds at a point.
    pub fn holds(&self, point: [f64; 3]) -> bool {
        self.eval(point, 0.0) != 0.0
    }

    /// The same values as [`Self::eval`], several times faster. Best with a hundred points or more.
    pub fn eval_many(&self, points: &[[f64; 3]], t: f64, out: &mut [f64]) {
        assert_eq!(points.len(), out.len());
        let count = self.ops.len();
        let lanes = ((1 << 15) / count).min(64).min(points.len()).max(1);
        with_values(count * lanes, |values| {
            for id in (0..count).filter(|&id| self.variables[id] & SPACE == 0) {
                let value = apply(self.ops[id], &[0.0, 0.0, 0.0, t], |operand| values[operand as usize * lanes]);
                values[id * lanes..][..lanes].fill(value);
            }
            for (points, out) in points.chunks(lanes).zip(out.chunks_mut(lanes)) {
                for id in (0..count).filter(|&id| self.variables[id] & SPACE != 0) {
                    let (earlier, rest) = values.split_at_mut(id * lanes);
                    let row = |operand: Id| earlier[operand as usize * lanes..][..points.len()].iter().copied();
                    let own = &mut rest[..points.len()];
                    match self.ops[id] {
                        Op::Constant(_) => {}
                        Op::Variable(axis) => own.iter_mut().zip(points).for_each(|(v, p)| *v = p[axis as usize]),
                        Op::Unary(f, a) => f.apply_each(row(a), own),
                        Op::Binary(f, a, b) => f.apply_each(row(a).zip(row(b)), own),
                        Op::If(condition, a, b) => {
                            for ((value, condition), (a, b)) in
                                own.iter_mut().zip(row(condition)).zip(row(a).zip(row(b)))
                            {
                                *value = if condition != 0.0 { a } else { b };
                            }
                        }
                    }
                }
                out.copy_from_slice(&values[(count - 1) * lanes..][..points.len()]);
            }
        });
    }

    pub fn derivative(&self, variable: Variable) -> Formula {
        Self::new(derivative::differentiate(&self.ops, variable))
    }

    pub fn exp(&self) -> Formula {
        Self::build(|graph| {
            let a = graph.import(&self.ops);
            graph.unary(Unary::Exp, a)
        })
    }

    fn combine(&self, f: Binary, other: &Formula) -> Formula {
        Self::build(|graph| {
            let (a, b) = (graph.import(&self.ops), graph.import(&other.ops));
            graph.binary(f, a, b)
        })
    }
}

#[inline]
fn apply(op: Op, variables: &[f64; 4], value: impl Fn(Id) -> f64) -> f64 {
    match op {
        Op::Constant(bits) => f64::from_bits(bits),
        Op::Variable(variable) => variables[variable as usize],
        Op::Unary(f, a) => f.apply(value(a)),
        Op::Binary(f, a, b) => f.apply(value(a), value(b)),
        Op::If(condition, a, b) => value(if value(condition) != 0.0 { a } else { b }),
    }
}

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        Self::constant(value)
    }
}

impl From<&Formula> for Formula {
    fn from(formula: &Formula) -> Self {
        formula.clone()
    }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident $f:ident),+) => {$(
        impl<T: Into<Formula>> std::ops::$trait<T> for &Formula {
            type Output = Formula;
            fn $method(self, other: T) -> Formula {
                self.combine(Binary::$f, &other.into())
            }
        }

        impl<T: Into<Formula>> std::ops::$trait<T> for Formula {
            type Output = Formula;
            fn $method(self, other: T) -> Formula {
                self.combine(Binary::$f, &other.into())
            }
        }
    )+};
}

arithmetic!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);
