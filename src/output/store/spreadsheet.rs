//! Users' names in a CSV file, as text that a spreadsheet does not take for a formula.
//!
//! Such a name gets an apostrophe before it. So does one that already looks so treated, which keeps the two apart.

fn is_like_formula(name: &str) -> bool {
    name.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// What the file holds for a name.
pub fn as_text(name: &str) -> String {
    if is_like_formula(name) { format!("'{name}") } else { name.into() }
}

/// The name that an entry stands for. Version 0.1 wrote every name as it was.
pub fn name_in(entry: &str) -> &str {
    entry.strip_prefix('\'').filter(|name| is_like_formula(name)).unwrap_or(entry)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_returns_and_none_starts_a_formula() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let name: String =
                (0..random.usize(..4)).map(|_| random.choice(['\'', '=', '+', '-', '@', 'a']).unwrap()).collect();
            let entry = as_text(&name);
            assert!(name_in(&entry) == name && !entry.starts_with(['=', '+', '-', '@']), "{name}");
        }
        assert_eq!([as_text("=1+1"), as_text("'t Gooi"), as_text("P-1")], ["'=1+1", "'t Gooi", "P-1"]);
    }
}
