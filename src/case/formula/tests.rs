use std::f64::consts::{FRAC_PI_2, FRAC_PI_3, FRAC_PI_4, FRAC_PI_6, LN_2, LN_10, PI};

use super::{FUNCTIONS, Formula, Variable, parse};
use crate::case::limits;

fn formula(text: &str) -> Formula {
    parse(text).unwrap().formula
}

#[track_caller]
fn assert_close(found: f64, expected: f64, what: &str) {
    assert!((found - expected).abs() <= 1e-12 * expected.abs().max(1.0), "{what}: {found}, not {expected}");
}

#[test]
fn operators_bind_as_in_mathematics() {
    // At x = 3, y = -2, z = 0.5 and t = 10.
    for (text, expected) in [
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2^-x", 0.125),
        ("2^-x*4", 0.5),
        ("x - y - z", 4.5),
        ("x / y / z", -3.0),
        ("1 + 2 * x ** 2", 19.0),
        ("y^3 + y^-2", -7.75),
        ("1e-3 * t + .5 + 2.", 2.51),
        ("x * -y", 6.0),
        ("if(x < 0.5, 16, 4)", 4.0),
        ("if(x > 1 or y > 1 and z > 1, 1, 2)", 1.0),
        ("if(not x > 1 or y < 0, 1, 2)", 1.0),
        ("(0 < z < 1) + 2 * (0 < x < 2) + 4 * (x != 3) + 8 * (x >= 3)", 9.0),
        ("min(x, y, z) + MAX(X, t)", 8.0),
        ("hypot(x, 4, 12)", 13.0),
        ("log(exp(x)) + log10(1000) + ln(1)", 6.0),
        ("mod(y, 3) + floor(-z) + ceil(z) + sign(y) + abs(y) + pow(x, 2)", 11.0),
        ("sin(pi/6) + cos(pi) + tan(pi/4)", 0.5),
        ("asin(z) + acos(z) + atan(1) + atan2(1, 0)", FRAC_PI_6 + FRAC_PI_3 + FRAC_PI_4 + FRAC_PI_2),
        ("sinh(ln(2)) + 10 * cosh(ln(2)) + 100 * tanh(ln(2))", 73.25),
        ("asinh(0.75) + acosh(1.25) + atanh(0.6)", 3.0 * LN_2),
    ] {
        assert_close(formula(text).eval([3.0, -2.0, 0.5], 10.0), expected, text);
    }
}

#[test]
fn derivatives_match_closed_forms() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let (x, y) = (0.1 + 0.8 * random.f64(), 1.0 + random.f64());
        let slopes = [
            ("x^5 - 3*x^2 + y", 5.0 * x.powi(4) - 6.0 * x),
            ("(x - 2)^17", 17.0 * (x - 2.0).powi(16)),
            ("x^y + y^x", y * x.powf(y - 1.0) + y.powf(x) * y.ln()),
            ("pow(x, x)", x.powf(x) * (x.ln() + 1.0)),
            ("y / (1 + x^2)", -2.0 * x * y / (1.0 + x * x).powi(2)),
            ("sqrt(x) * exp(-x)", (0.5 / x.sqrt() - x.sqrt()) * (-x).exp()),
            ("ln(x) + log(y*x) + log10(x)", (2.0 + 1.0 / LN_10) / x),
            ("sin(2*x) + cos(x*y) + tan(x)", 2.0 * (2.0 * x).cos() - y * (x * y).sin() + x.cos().powi(-2)),
            ("asin(x) - acos(x) + atan(x)", 2.0 / (1.0 - x * x).sqrt() + 1.0 / (1.0 + x * x)),
            ("sinh(x) + 2*cosh(x) + tanh(x)", x.cosh() + 2.0 * x.sinh() + x.cosh().powi(-2)),
            (
                "asinh(x) + acosh(x + 1) + atanh(x)",
                1.0 / x.hypot(1.0) + (x * x + 2.0 * x).powf(-0.5) + 1.0 / (1.0 - x * x),
            ),
            ("hypot(x, y) + atan2(y, x) + atan2(x, 1)", x / x.hypot(y) - y / (x * x + y * y) + 1.0 / (1.0 + x * x)),
            ("abs(x - 1) + 2*min(x, y) + 4*max(x, y) + 8*mod(x + 5, 1) + mod(y, x + 2)", 9.0),
            (
                "sign(x) + floor(x) + ceil(x) + if(x < 0.5, x^2, ln(x - 0.5))",
                if x < 0.5 { 2.0 * x } else { 1.0 / (x - 0.5) },
            ),
        ];
        for (text, expected) in slopes {
            assert_close(formula(text).derivative(Variable::X).eval([x, y, 0.0], 0.0), expected, text);
        }
        assert!(FUNCTIONS.iter().all(|(name, _)| slopes.iter().any(|(text, _)| text.contains(&format!("{name}(")))));
    }
}

#[test]
fn an_even_power_has_no_kink() {
    for (text, curvature) in [("abs(x)^2", 2.0), ("exp(-hypot(x, y, z)^2)", -2.0), ("hypot(x, y)^3", 0.0)] {
        let second = formula(text).derivative(Variable::X).derivative(Variable::X);
        assert_eq!(second.eval([0.0; 3], 0.0), curvature, "{text}");
    }
}

#[test]
fn the_heat_kernel_solves_the_heat_equation() {
    let kernel = formula("(4*pi*t)^-1.5 * exp(-(x^2 + y^2 + z^2) / (4*t))");
    let second = Variable::AXES.map(|axis| kernel.derivative(axis).derivative(axis));
    let laplacian = &second[0] + &second[1] + &second[2];
    let (point, t) = ([0.1, -0.2, 0.3], 0.05);
    let expected = (4.0 * PI * t).powf(-1.5) * (-0.14 / (4.0 * t)).exp() * (0.14 / (4.0 * t * t) - 1.5 / t);
    assert_close(laplacian.eval(point, t), expected, "the Laplacian");
    assert_close(kernel.derivative(Variable::T).eval(point, t), expected, "the rate");
}

#[test]
fn derivatives_share_their_parts() {
    // As a tree, the second derivative of this would have some 60^3 operations.
    let nested = formula(&format!("{}x{}", "sin(".repeat(60), ")".repeat(60)));
    let second = nested.derivative(Variable::X).derivative(Variable::X);
    assert!(second.ops.len() < 60 * 12, "{}", second.ops.len());
    assert_eq!(nested.derivative(Variable::X).eval([0.0; 3], 0.0), 1.0);
    assert_eq!(nested.derivative(Variable::Y).as_constant(), Some(0.0));
}

#[test]
fn many_points_give_the_values_of_one() {
    let mut random = fastrand::Rng::with_seed(2);
    for text in ["3", "t^2", "z", "if(x < 0.5, sin(t) * y, hypot(x, z)^t)"] {
        for count in [0, 1, 64, 201] {
            let points: Vec<[f64; 3]> = (0..count).map(|_| [(); 3].map(|()| random.f64())).collect();
            let (formula, mut values) = (formula(text), vec![f64::NAN; count]);
            formula.eval_many(&points, 1.5, &mut values);
            assert_eq!(values, points.iter().map(|&point| formula.eval(point, 1.5)).collect::<Vec<_>>());
        }
    }
}

#[test]
fn errors_say_where_and_why() {
    let nested = |depth: usize| format!("{}x{}", "1 + (".repeat(depth), ")".repeat(depth));
    assert_eq!(formula(&nested(limits::FORMULA_DEPTH)).eval([0.0; 3], 0.0), limits::FORMULA_DEPTH as f64);
    assert!(parse(&nested(limits::FORMULA_DEPTH).replace("+ (", "+ 2 * -x^(")).is_ok());
    for (text, expected) in [
        ("2x", "at character 2"),
        ("sqr(x)", "did you mean `sqrt`?"),
        ("0,5 * x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("x = 1", "`==`"),
        ("(x + 1", "ends where `)`"),
        ("r + 1", "unknown name \"r\""),
        ("if(x, 1, 2)", "needs a condition"),
        (&nested(limits::FORMULA_DEPTH + 1), "nested deeper"),
        (&nested(limits::FORMULA_DEPTH + 1).replace("1 + ", ""), "nested deeper"),
        (&"-".repeat(50_000), "nested deeper"),
        (&"x+".repeat(60_000), "longer than"),
    ] {
        let message = parse(text).err().unwrap();
        assert!(message.contains(expected), "{message}");
    }
}
