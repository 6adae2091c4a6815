//! Whether a table's decimals follow a point or a comma. Only its cells of numbers have a say.

use super::cells::Column;
use crate::error::{Result, quoted};
use crate::formats::text::parse_number;

/// The decimal mark. The other one may group thousands.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Point,
    Comma,
}

/// In either format.
pub fn is_number(cell: &str) -> bool {
    Format::Point.parse(cell).or_else(|| Format::Comma.parse(cell)).is_some()
}

/// Whether it is a number but for a sign such as % or $, or for spaces between its digits.
pub fn has_unit(cell: &str) -> bool {
    let is_decoration = |letter: char| letter.is_whitespace() || "%$€£¥'’°".contains(letter);
    is_number(&cell.replace(is_decoration, ""))
}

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

    /// A finite number, with its thousands grouped or not.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let (decimal, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = cell.split_at(cell.find([decimal, 'e', 'E']).unwrap_or(cell.len()));
        let mut groups = whole.trim_start_matches(['-', '+', '\u{2212}']).split(grouping);
        let first = groups.next().unwrap_or_default();
        let is_grouped = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups.all(|group| group.len() == 3)
            && !fraction.contains(['e', 'E']);
        if fraction.contains(grouping) || (whole.contains(grouping) && !is_grouped) {
            return None;
        }
        // Fortran's exponent would turn a code such as 1D2 into a number.
        let plain = Some(cell.replace(grouping, "").replace(decimal, "."))
            .filter(|plain| plain.contains('.') || !plain.contains(['d', 'D']))?;
        parse_number(&plain).filter(|number| number.is_finite())
    }
}
