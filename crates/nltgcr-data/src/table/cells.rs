//! Cuts a CSV file into named columns of text.

use std::collections::BTreeMap;

use super::numbers::is_number;
use crate::error::{DataError, Result, quoted};
use crate::formats::text::{Text, starts_a_comment};

/// The first of these wins a tie, since commas may be inside the numbers.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub struct Column<'a> {
    file: &'a str,
    pub name: String,
    /// Each with its line.
    pub cells: Vec<(usize, String)>,
}

impl Column<'_> {
    pub fn error(&self, line: usize, cell: &str, problem: &str) -> DataError {
        let cause = format!("{} under {} {problem}", quoted(cell), quoted(&self.name));
        DataError::Line { file: self.file.to_owned(), line, cause }
    }
}

pub struct Cells<'a> {
    pub columns: Vec<Column<'a>>,
    pub delimiter: u8,
}

/// A line's number and its cells, less the empty ones at its end.
type Record = (usize, Vec<String>);

/// Those that have any cell.
fn records(content: &str, delimiter: u8) -> Vec<Record> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true);
    let (mut line, mut counted) = (1, 0);
    let record = |record: csv::StringRecord| {
        // A record's position is before the blank lines that precede it.
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let start = content.len() - content[start..].trim_start_matches('\n').len();
        (line, counted) = (line + content[counted..start].matches('\n').count(), start);
        let bare = |cell: &str| {
            cell.trim_matches(|letter: char| {
                letter.is_whitespace() || matches!(letter, '"' | '\u{feff}')
            })
            .to_owned()
        };
        let mut cells: Vec<String> = record.iter().map(bare).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        (!cells.is_empty()).then_some((line, cells))
    };
    reader.from_reader(content.as_bytes()).records().flatten().filter_map(record).collect()
}

/// How many records have the commonest width above 1, and that width.
fn commonest_width(records: &[Record]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    records
        .iter()
        .filter(|(_, cells)| cells.len() > 1)
        .for_each(|(_, cells)| *counts.entry(cells.len()).or_insert(0) += 1);
    counts.into_iter().map(|(width, count)| (count, width)).max().unwrap_or_default()
}

impl<'a> Cells<'a> {
    pub fn of(text: &'a Text) -> Result<Self> {
        let content = text.content().replace("\r\n", "\n").replace('\r', "\n");
        let readings =
            DELIMITERS.into_iter().rev().map(|delimiter| (delimiter, records(&content, delimiter)));
        // A title may have commas, so the last records count for most.
        let agreement = |records: &[Record]| commonest_width(&records[records.len() / 2..]).0;
        let (delimiter, mut records) =
            readings.max_by_key(|(_, records)| agreement(records)).unwrap_or_default();
        let (_, width) = commonest_width(&records);
        let at = |line, cause: String| DataError::Line { file: text.file.clone(), line, cause };

        let is_comment = |cells: &[String]| starts_a_comment(&cells[0]) && cells.len() != width;
        records.retain(|(_, cells)| !is_comment(cells));
        // Shorter rows before the names are a title.
        let first_full = records.iter().position(|(_, cells)| cells.len() >= width.max(2));
        let mut records = records.split_off(first_full.unwrap_or(records.len())).into_iter();
        let (line, names) = records.next().ok_or_else(|| {
            text.error(
                "it has no rows of two or more cells, parted by commas, semicolons, tabs or bars",
            )
        })?;
        let name = |(place, name): (usize, String)| {
            if name.is_empty() { format!("column {}", place + 1) } else { name }
        };
        let column = |name| Column { file: &text.file, name, cells: Vec::new() };
        let mut columns: Vec<Column> =
            names.into_iter().enumerate().map(name).map(column).collect();

        for (line, mut cells) in records {
            if cells.len() > columns.len() {
                return Err(at(
                    line,
                    format!("it has {} cells, under {} names", cells.len(), columns.len()),
                ));
            }
            cells.resize(columns.len(), String::new());
            columns
                .iter_mut()
                .zip(cells)
                .for_each(|(column, cell)| column.cells.push((line, cell)));
        }
        let Some(_) = columns[0].cells.first() else {
            return Err(at(line, "no rows follow the names".to_owned()));
        };
        let mut above_numbers =
            columns.iter().filter(|column| is_number(&column.cells[0].1)).peekable();
        if above_numbers.peek().is_some() && above_numbers.all(|column| is_number(&column.name)) {
            return Err(at(line, "it has numbers, but must name every column".to_owned()));
        }
        if let Some(twin) = (1..columns.len())
            .find(|&place| columns[..place].iter().any(|other| other.name == columns[place].name))
        {
            return Err(at(
                line,
                format!("two columns are called {}", quoted(&columns[twin].name)),
            ));
        }
        Ok(Self { columns, delimiter })
    }
}
