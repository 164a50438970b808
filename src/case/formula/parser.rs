//! From text to a formula, by precedence climbing. From loosest to tightest: `or`, `and`, `not`, comparisons, `+ -`,
//! `* /`, a sign, and `^`, which groups from the right.

use super::graph::{Binary, Graph, Id, Unary};
use super::{Formula, Variable};
use crate::case::{limits, text};

pub struct Parsed {
    pub formula: Formula,
    pub is_condition: bool,
}

#[derive(Clone, Copy)]
pub enum Function {
    One(Unary),
    Two(Binary),
    /// Of two or more arguments.
    Many(Binary),
    If,
}

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("if", Function::If),
    ("abs", Function::One(Unary::Abs)),
    ("sign", Function::One(Unary::Sign)),
    ("floor", Function::One(Unary::Floor)),
    ("ceil", Function::One(Unary::Ceil)),
    ("sqrt", Function::One(Unary::Sqrt)),
    ("exp", Function::One(Unary::Exp)),
    ("ln", Function::One(Unary::Ln)),
    ("log", Function::One(Unary::Ln)),
    ("log10", Function::One(Unary::Log10)),
    ("sin", Function::One(Unary::Sin)),
    ("cos", Function::One(Unary::Cos)),
    ("tan", Function::One(Unary::Tan)),
    ("asin", Function::One(Unary::Asin)),
    ("acos", Function::One(Unary::Acos)),
    ("atan", Function::One(Unary::Atan)),
    ("sinh", Function::One(Unary::Sinh)),
    ("cosh", Function::One(Unary::Cosh)),
    ("tanh", Function::One(Unary::Tanh)),
    ("asinh", Function::One(Unary::Asinh)),
    ("acosh", Function::One(Unary::Acosh)),
    ("atanh", Function::One(Unary::Atanh)),
    ("atan2", Function::Two(Binary::Atan2)),
    ("pow", Function::Two(Binary::Power)),
    ("mod", Function::Two(Binary::Modulo)),
    ("min", Function::Many(Binary::Min)),
    ("max", Function::Many(Binary::Max)),
    ("hypot", Function::Many(Binary::Hypot)),
];

const VARIABLES: [(&str, Variable); 4] =
    [("x", Variable::X), ("y", Variable::Y), ("z", Variable::Z), ("t", Variable::T)];

// How tightly the operators bind.
const OR: u8 = 1;
const AND: u8 = 2;
const COMPARE: u8 = 3;
const SUM: u8 = 4;
const PRODUCT: u8 = 5;
const POWER: u8 = 6;

/// Longer spellings come first. `>` and `>=` swap their operands, and `!=` negates.
const OPERATORS: [(&str, u8, Binary); 17] = [
    ("or", OR, Binary::Or),
    ("||", OR, Binary::Or),
    ("and", AND, Binary::And),
    ("&&", AND, Binary::And),
    ("<=", COMPARE, Binary::LessOrEqual),
    (">=", COMPARE, Binary::LessOrEqual),
    ("==", COMPARE, Binary::Equal),
    ("!=", COMPARE, Binary::Equal),
    ("<", COMPARE, Binary::Less),
    (">", COMPARE, Binary::Less),
    ("+", SUM, Binary::Add),
    ("-", SUM, Binary::Subtract),
    ("−", SUM, Binary::Subtract),
    ("**", POWER, Binary::Power),
    ("^", POWER, Binary::Power),
    ("*", PRODUCT, Binary::Multiply),
    ("/", PRODUCT, Binary::Divide),
];

pub fn parse(text: &str) -> Result<Parsed, String> {
    if text.chars().count() > limits::FORMULA_LENGTH {
        return Err(format!("the formula is longer than the limit of {} characters", limits::FORMULA_LENGTH));
    }
    let mut depths = text.bytes().scan(0, |depth: &mut usize, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
        Some(*depth)
    });
    if depths.any(|depth| depth > limits::FORMULA_DEPTH) {
        return Err(format!("the formula's parentheses are nested deeper than the limit of {}", limits::FORMULA_DEPTH));
    }
    let mut parser = Parser { text, rest: text.trim_start(), graph: Graph::default(), depth: 0 };
    let term = parser.expression(OR)?;
    if !parser.rest.is_empty() {
        return Err(parser.unexpected("an operator"));
    }
    Ok(Parsed { formula: Formula::new(parser.graph.finish(term.id)), is_condition: term.is_condition })
}

#[derive(Clone, Copy)]
struct Term {
    id: Id,
    is_condition: bool,
}

fn number(id: Id) -> Term {
    Term { id, is_condition: false }
}

fn condition(id: Id) -> Term {
    Term { id, is_condition: true }
}

struct Parser<'a> {
    text: &'a str,
    /// Starts at the next token.
    rest: &'a str,
    graph: Graph,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn error(&self, message: impl std::fmt::Display) -> String {
        let position = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        format!("at character {position} of {}: {message}", text::quoted(self.text))
    }

    fn unexpected(&self, wanted: &str) -> String {
        let from_previous = &self.text.as_bytes()[(self.text.len() - self.rest.len()).saturating_sub(1)..];
        self.error(match (from_previous, self.rest.chars().next()) {
            ([b'0'..=b'9', b',', b'0'..=b'9', ..], _) => text::DECIMAL_COMMA.to_owned(),
            (_, None) => format!("the formula ends where {wanted} should be"),
            (_, Some('=')) => "compare with `==`".to_owned(),
            (_, Some(c)) if c.is_alphanumeric() || c == '(' => {
                format!("expected {wanted}; multiply with `*`, and note that numbers in a formula have no unit")
            }
            (_, Some(c)) => format!("expected {wanted}, not `{}`", c.escape_debug()),
        })
    }

    fn word(&self) -> &'a str {
        &self.rest[..self.rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(self.rest.len())]
    }

    fn is_next(&self, token: &str) -> bool {
        if token.starts_with(char::is_alphabetic) {
            self.word().eq_ignore_ascii_case(token)
        } else {
            self.rest.starts_with(token)
        }
    }

    fn take(&mut self, token: &str) -> bool {
        let found = self.is_next(token);
        if found {
            self.rest = self.rest[token.len()..].trim_start();
        }
        found
    }

    fn expect_condition(&self, term: Term, user: &str) -> Result<Id, String> {
        if term.is_condition {
            Ok(term.id)
        } else {
            Err(self.error(format!("`{user}` needs a condition, such as x < 1")))
        }
    }

    /// Reads operators that bind at least as tightly as `loosest`.
    fn expression(&mut self, loosest: u8) -> Result<Term, String> {
        self.depth += 1;
        if self.depth > limits::OPERATOR_DEPTH {
            return Err(self.error(format!("operators are nested deeper than the limit of {}", limits::OPERATOR_DEPTH)));
        }
        let mut left = self.operand()?;
        // The right side of the comparison just read: `a < b < c` is `a < b and b < c`.
        let mut middle: Option<Id> = None;
        while let Some(&(token, binding, f)) = OPERATORS.iter().find(|(token, ..)| self.is_next(token)) {
            if binding < loosest {
                break;
            }
            self.take(token);
            let right = self.expression(if binding == POWER { POWER } else { binding + 1 })?;
            left = match binding {
                OR | AND => {
                    let (a, b) = (self.expect_condition(left, token)?, self.expect_condition(right, token)?);
                    condition(self.graph.binary(f, a, b))
                }
                COMPARE => {
                    let holds = self.compare(token, f, middle.unwrap_or(left.id), right.id);
                    condition(if middle.is_some() { self.graph.binary(Binary::And, left.id, holds) } else { holds })
                }
                _ => number(self.graph.binary(f, left.id, right.id)),
            };
            middle = (binding == COMPARE).then_some(right.id);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn compare(&mut self, token: &str, f: Binary, a: Id, b: Id) -> Id {
        let holds = if token.starts_with('>') { self.graph.binary(f, b, a) } else { self.graph.binary(f, a, b) };
        if token == "!=" { self.graph.unary(Unary::Not, holds) } else { holds }
    }

    fn operand(&mut self) -> Result<Term, String> {
        if self.take("-") || self.take("−") {
            let term = self.expression(POWER)?;
            return Ok(number(self.graph.unary(Unary::Negate, term.id)));
        }
        if self.take("+") {
            return Ok(number(self.expression(POWER)?.id));
        }
        if self.take("not") {
            let term = self.expression(COMPARE)?;
            let holds = self.expect_condition(term, "not")?;
            return Ok(condition(self.graph.unary(Unary::Not, holds)));
        }
        if self.take("(") {
            let term = self.expression(OR)?;
            return if self.take(")") { Ok(term) } else { Err(self.unexpected("`)`")) };
        }
        if let Some((value, rest)) = text::leading_number(self.rest) {
            if !value.is_finite() {
                return Err(self.error("the number is too large"));
            }
            self.rest = rest.trim_start();
            return Ok(number(self.graph.constant(value)));
        }
        self.name()
    }

    fn name(&mut self) -> Result<Term, String> {
        if self.take("pi") || self.take("π") {
            return Ok(number(self.graph.constant(std::f64::consts::PI)));
        }
        if let Some(&(_, variable)) = VARIABLES.iter().find(|(name, _)| self.take(name)) {
            return Ok(number(self.graph.variable(variable)));
        }
        if let Some(&(name, function)) = FUNCTIONS.iter().find(|(name, _)| self.take(name)) {
            return self.call(name, function);
        }
        let word = self.word();
        if word.is_empty() {
            return Err(self.unexpected("a number, a variable or `(`"));
        }
        let functions: Vec<&str> = FUNCTIONS.iter().map(|(name, _)| *name).collect();
        Err(self.error(if self.rest[word.len()..].trim_start().starts_with('(') {
            format!("unknown function {}; {}", text::quoted(word), text::suggestion(word, &functions))
        } else {
            format!("unknown name {}; a formula knows x, y, z, t and pi", text::quoted(word))
        }))
    }

    fn call(&mut self, name: &str, function: Function) -> Result<Term, String> {
        if !self.take("(") {
            return Err(self.error(format!("`{name}` needs its arguments in parentheses")));
        }
        let start = self.rest;
        let mut arguments = vec![self.expression(OR)?];
        while self.take(",") {
            arguments.push(self.expression(OR)?);
        }
        let inside = &start[..start.len() - self.rest.len()];
        if !self.take(")") {
            return Err(self.unexpected("`,` or `)`"));
        }
        let wanted = match (function, &arguments[..]) {
            (Function::One(f), &[a]) => return Ok(number(self.graph.unary(f, a.id))),
            (Function::Two(f), &[a, b]) => return Ok(number(self.graph.binary(f, a.id, b.id))),
            (Function::Many(f), &[first, _, ..]) => {
                return Ok(number(arguments[1..].iter().fold(first.id, |a, b| self.graph.binary(f, a, b.id))));
            }
            (Function::If, &[test, a, b]) => {
                let test = self.expect_condition(test, "if")?;
                let id = self.graph.choose(test, a.id, b.id);
                return Ok(Term { id, is_condition: a.is_condition && b.is_condition });
            }
            (Function::One(_), _) => "one argument",
            (Function::Two(_), _) => "two arguments",
            (Function::Many(_), _) => "two or more arguments",
            (Function::If, _) => "a condition and two values",
        };
        let cause =
            if text::has_comma_in_number(inside) { format!("; {}", text::DECIMAL_COMMA) } else { String::new() };
        Err(self.error(format!("`{name}` takes {wanted}{cause}")))
    }
}
