//! The ways in which a cell can spell a number.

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
