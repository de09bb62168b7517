//! How CSV files are read, and which are refused.

use super::*;

const LAYOUT: SheetLayout<char> = SheetLayout {
    column_for_heading: |heading| heading.parse().ok().filter(|name| "abc".contains(*name)),
    key_column: 'a',
    headerless_orders: &[&['a', 'b', 'c']],
    mismatch_message: "expected",
    max_rows: 3,
};

#[track_caller]
fn assert_only_row_has_number(text: &str, number: usize) {
    let sheet = LAYOUT.parse(text.as_bytes(), "").unwrap();
    assert_eq!(sheet.rows.len(), 1);
    assert_eq!(sheet.rows[0].number, number);
    let cells: Vec<_> = sheet.cells(&sheet.rows[0]).collect();
    assert_eq!(cells, [('a', "1;2"), ('b', "x"), ('c', "y")]);
}

#[track_caller]
fn assert_refused(text: &str, expected: &str) {
    let message = LAYOUT.parse(text.as_bytes(), "").err().unwrap().to_string();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn rows_are_numbered_as_a_spreadsheet_does() {
    assert_only_row_has_number("1;2,x,y", 1);
    assert_only_row_has_number("sep=,\n1;2,x,y\n", 1);
    assert_only_row_has_number(
        "Title\r\n\r\n A ;b;C;note\r\n;;\r\n\r\n\"1;2\";x;y;\"two\nlines\"\r\n\r\n",
        6,
    );
    assert_only_row_has_number("a\tb\tc\n\n1;2\tx\ty\t\n", 3);
}

#[test]
fn a_malformed_file_is_refused_with_the_reason() {
    assert_refused("\n\n", "empty");
    assert_refused("1,2\n", "expected");
    assert_refused("a,b,a\n", "comes twice");
    assert_refused("a,b\n1,\"2\n3,4\n", "Row 2: a quote");
    assert_refused("1,2,3\n4,5\n", "Row 2 has 2 cells");
    assert_refused("1,2,3\na,b,c\n", "above the header");
}

#[track_caller]
fn assert_accepted(text: &str) {
    if let Err(error) = LAYOUT.parse(text.as_bytes(), "") {
        panic!("{error}");
    }
}

#[test]
fn the_limit_on_columns_is_exact_with_every_separator() {
    for separator in [",", ";", "\t", "|"] {
        let file = |columns: usize| format!("a{separator}b\n1{}\n", separator.repeat(columns - 1));
        assert_accepted(&file(MAX_COLUMNS));
        assert_refused(&file(MAX_COLUMNS + 1), "Row 2 is too wide");
        assert_refused(&separator.repeat(MAX_COLUMNS), "Row 1 is too wide");
    }
}

#[test]
fn the_limit_on_a_rows_length_is_exact() {
    assert_accepted(&format!("a,b\n{}", "x".repeat(MAX_ROW_BYTES)));
    assert_refused(&format!("a,b\n{}", "x".repeat(MAX_ROW_BYTES + 1)), "Row 2 is too long");
}

#[test]
fn rows_are_limited_with_and_without_content() {
    assert_accepted("Title\na,b\n1\n2\n\n3\n");
    assert_refused("a,b\n1\n2\n3\n4\n", "at most 3 rows");
    assert_refused(&"\n".repeat(MAX_ROW_NUMBER), "counting the empty ones");
}
