//! Columns of text.

use std::fmt;

use hsz_shell::safe;
use unicode_width::UnicodeWidthStr;

/// Rows under a header. A column with nothing in it is not shown.
pub(crate) struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub(crate) fn new(header: &[&str]) -> Self {
        Self { rows: vec![header.iter().map(|&name| name.to_owned()).collect()] }
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().map(|cell| safe(&cell).into_owned()).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |column: usize| self.rows.iter().map(move |row| row[column].width());
        let used =
            (0..self.rows[0].len()).filter(|&column| cells(column).skip(1).any(|len| len > 0));
        let widths: Vec<_> =
            used.map(|column| (column, cells(column).max().unwrap_or(0))).collect();
        let line = |row: &Vec<String>| {
            let pad = |&(column, width): &(usize, usize)| {
                row[column].clone() + &" ".repeat(width - row[column].width())
            };
            widths.iter().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        f.write_str(&self.rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// Six significant digits, with an exponent only for the very large and the very small.
pub(crate) fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
