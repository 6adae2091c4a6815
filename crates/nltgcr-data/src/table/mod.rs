//! Tables in CSV files, as spreadsheets save them.

mod cells;
mod decimal_mark;
mod numbers;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;

use cells::{Cells, Column};
use numbers::{Format, has_unit, is_number};
use unicode_normalization::UnicodeNormalization;

use crate::error::{Result, quoted};
use crate::formats::text::Text;
use crate::source;

/// A column with more kinds of words is likely one of names or dates.
const MOST_CATEGORIES: usize = 100;

/// A table of numbers. A column of words has become a column of 0 and 1 for each of its categories.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// Each column's name. A category's is as in `colour=red`.
    pub names: Vec<String>,
    /// The rows, in the file's order.
    pub rows: Vec<Vec<f64>>,
    /// What the reader encoded, assumed or found unusual. Show them to the user.
    pub notes: Vec<String>,
    /// Each name in the file, with the columns that it has become.
    sources: Vec<(String, Range<usize>)>,
}

impl Table {
    /// Reads a file with a row of names, whose cells are parted by commas, semicolons, tabs or bars. It
    /// leaves out the columns of these names, which may hold anything.
    ///
    /// The cells of the other columns decide whether decimals follow a point or a comma. If they
    /// cannot, as with `900` and `1.000` between semicolons, the file is refused. So is an empty cell.
    pub fn read(path: impl AsRef<Path>, left_out: &[&str]) -> Result<Self> {
        let file = source::load_file(path.as_ref())?;
        let text = Text::new(&file)?;
        let Cells { mut columns, delimiter } = Cells::of(&text)?;
        let names: Vec<String> = columns.iter().map(|column| column.name.clone()).collect();
        for name in left_out {
            let missing =
                || text.error(format!("no column is called {}; there are {names:?}", quoted(name)));
            let found = &names[find(&names, name).ok_or_else(missing)?];
            columns.retain(|column| column.name != *found);
        }
        let first = columns.first().ok_or_else(|| text.error("every column is left out"))?;

        let rows = vec![Vec::new(); first.cells.len()];
        let mut table = Self { names: Vec::new(), rows, notes: Vec::new(), sources: Vec::new() };
        let numeric: Vec<&Column> = columns.iter().filter(|column| is_numeric(column)).collect();
        let format = Format::of(&numeric, delimiter, &mut table.notes)?;
        for column in &columns {
            if let Some((line, _)) = column.cells.iter().find(|(_, cell)| cell.is_empty()) {
                return Err(column.error(
                    *line,
                    "",
                    "is empty; fill it, or leave out the row or the column",
                ));
            }
            let first = table.names.len();
            if is_numeric(column) {
                table.add_numbers(column, format)
            } else {
                table.add_categories(column)
            }?;
            table.sources.push((column.name.clone(), first..table.names.len()));
        }
        Ok(table)
    }

    /// The columns that the file's column of this name has become: one, or one for each category. A name
    /// in another case will do.
    pub fn columns_of(&self, name: &str) -> Option<Range<usize>> {
        Some(self.sources[find(&self.file_names(), name)?].1.clone())
    }

    /// The names as the file has them, less those that were left out.
    pub fn file_names(&self) -> Vec<String> {
        self.sources.iter().map(|(name, _)| name.clone()).collect()
    }

    fn add_numbers(&mut self, column: &Column, format: Format) -> Result<()> {
        let parse = |(line, cell): &(usize, String)| {
            format.parse(cell).ok_or_else(|| column.error(*line, cell, "is not a plain number"))
        };
        let values: Vec<f64> = column.cells.iter().map(parse).collect::<Result<_>>()?;
        if is_id(&column.name, &values) {
            self.notes.push(format!(
                "{} looks like an id, and is read as numbers. Leave it out if it is one.",
                quoted(&column.name)
            ));
        }
        self.names.push(column.name.clone());
        self.rows.iter_mut().zip(values).for_each(|(row, value)| row.push(value));
        Ok(())
    }

    fn add_categories(&mut self, column: &Column) -> Result<()> {
        let mut categories = BTreeMap::new();
        for (line, cell) in &column.cells {
            let category = spelling(cell);
            if has_unit(cell) {
                return Err(column.error(
                    *line,
                    cell,
                    "is not a plain number; remove its unit or spaces, or leave out the column",
                ));
            } else if cell.contains('\u{fffd}') {
                return Err(column.error(
                    *line,
                    cell,
                    "is not in UTF-8 or UTF-16; save the file as UTF-8",
                ));
            }
            categories.entry(category).or_insert(cell);
            if categories.len() > MOST_CATEGORIES.min(column.cells.len() / 2).max(2) {
                let problem =
                    "is one of too many different words to be categories; leave out the column";
                return Err(column.error(*line, cell, problem));
            }
        }
        self.notes.push(format!(
            "{} has {} categories, which get a column of 0 and 1 each.",
            quoted(&column.name),
            categories.len()
        ));
        self.names
            .extend(categories.values().map(|category| format!("{}={category}", column.name)));
        for (row, (_, cell)) in self.rows.iter_mut().zip(&column.cells) {
            let own = spelling(cell);
            row.extend(categories.keys().map(|category| f64::from(*category == own)));
        }
        Ok(())
    }
}

/// A column with any number is one of numbers, so that a mark for a missing value is refused.
fn is_numeric(column: &Column) -> bool {
    column.cells.iter().any(|(_, cell)| is_number(cell))
}

/// Whole numbers that all differ, and that count up or have an id's name.
fn is_id(name: &str, values: &[f64]) -> bool {
    let distinct: BTreeSet<i64> =
        values.iter().filter(|value| value.fract() == 0.0).map(|&value| value as i64).collect();
    let is_named = name.ends_with("Id")
        || spelling(name)
            .split([' ', '_', '-', '.'])
            .any(|word| ["id", "index", "no", "nr"].contains(&word));
    let span = distinct.last().zip(distinct.first()).map(|(last, first)| last.abs_diff(*first));
    distinct.len() == values.len()
        && values.len() > 2
        && (is_named || span == Some(values.len() as u64 - 1))
}

/// One for all the cases and forms that Unicode has for a word.
fn spelling(word: &str) -> String {
    word.trim().nfkc().collect::<String>().to_lowercase()
}

fn find(names: &[String], name: &str) -> Option<usize> {
    let exact = names.iter().position(|own| own == name);
    exact.or_else(|| names.iter().position(|own| spelling(own) == spelling(name)))
}
