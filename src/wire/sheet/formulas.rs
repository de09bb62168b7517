//! Protects exported CSV files against formula injection.
//!
//! A spreadsheet runs a cell that starts with `=` or a similar sign. A leading apostrophe makes it
//! show the cell as text instead.

use std::borrow::Cow;

/// Characters at which a spreadsheet may start a new cell, where the comma is not the usual
/// separator. The text after each one needs its own protection.
const CELL_BOUNDARIES: [char; 3] = [';', '\t', '\n'];
const FORMULA_SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// Puts an apostrophe before each part of `text` that a spreadsheet could run as a formula.
pub fn escape_formulas(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for part in text.split_inclusive(CELL_BOUNDARIES) {
        if could_be_formula(part) {
            escaped.push('\'');
        }
        escaped.push_str(part);
    }
    escaped
}

/// Removes the apostrophes that [`escape_formulas`] added.
pub fn unescape_formulas(cell: &str) -> Cow<'_, str> {
    if !cell.contains('\'') {
        return cell.into();
    }
    cell.split_inclusive(CELL_BOUNDARIES).map(unescape_part).collect()
}

fn unescape_part(part: &str) -> &str {
    match part.strip_prefix('\'') {
        Some(unescaped) if could_be_formula(unescaped) => unescaped,
        _ => part,
    }
}

fn could_be_formula(text: &str) -> bool {
    // Looking past existing apostrophes is what makes escaping reversible.
    let text = text.trim_start_matches('\'');
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(FORMULA_SIGNS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaping_stops_any_formula_and_is_reversible() {
        let mut rng = fastrand::Rng::with_seed(4180);
        for _ in 0..1000 {
            let text: String = (0..rng.usize(..5))
                .map(|_| rng.choice(['\'', '=', ' ', 'a', '\t', '-']).unwrap())
                .collect();
            let escaped = escape_formulas(&text);
            assert!(!escaped.trim_start().starts_with(['=', '-']));
            assert_eq!(unescape_formulas(&escaped), text);
        }
    }
}
