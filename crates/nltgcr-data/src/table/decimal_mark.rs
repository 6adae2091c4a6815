//! Whether a table's decimals follow a point or a comma. Only its cells of numbers have a say.

use super::cells::Column;
use super::numbers::Format;
use crate::error::{Result, quoted};

impl Format {
    /// The one in which every cell is a number. A note says so if it had to be assumed.
    pub(super) fn of(columns: &[&Column], delimiter: u8, notes: &mut Vec<String>) -> Result<Self> {
        let cells = || {
            columns.iter().flat_map(|&column| {
                column.cells.iter().map(move |(line, cell)| (column, *line, cell))
            })
        };
        let readings = |cell: &str| [Self::Point, Self::Comma].map(|format| format.parse(cell));
        let only_as = |place: usize| {
            cells().find(|(.., cell)| {
                readings(cell)[place].is_some() && readings(cell)[1 - place].is_none()
            })
        };
        match (only_as(0), only_as(1)) {
            (Some(_), None) => return Ok(Self::Point),
            (None, Some(_)) => return Ok(Self::Comma),
            (Some((_, other, _)), Some((column, line, cell))) => {
                return Err(column.error(
                    line,
                    cell,
                    &format!("has a decimal comma, and line {other} has a decimal point"),
                ));
            }
            (None, None) => {}
        }
        let mut doubtful =
            cells().filter(|(.., cell)| readings(cell)[0] != readings(cell)[1]).peekable();
        let Some(&(first, ..)) = doubtful.peek() else { return Ok(Self::Point) };
        // A program that writes three decimals writes them in every cell of a column.
        let is_decimal = |&(column, _, cell): &(&Column, usize, &String)| {
            let are_all_alike = || column.cells.iter().all(|(_, cell)| cell.contains('.'));
            cell.contains('.') && (delimiter == b',' || (delimiter != b';' && are_all_alike()))
        };
        if let Some((column, line, cell)) = doubtful.find(|cell| !is_decimal(cell)) {
            let problem = "could have decimals or thousands, and no other cell tells; write thousands without a mark, or decimals with another count of digits";
            return Err(column.error(line, cell, problem));
        }
        notes.extend((delimiter != b',').then(|| {
            format!("The points under {} are read as decimal points.", quoted(&first.name))
        }));
        Ok(Self::Point)
    }
}
