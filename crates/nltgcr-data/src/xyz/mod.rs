//! XYZ files: a count, a comment line, and then a symbol and three coordinates for each atom.
//!
//! | The file has | The columns are |
//! |---|---|
//! | `Properties=species:S:1:mass:R:1:pos:R:3` in its comment line | Those that it lists |
//! | A header such as `element mass x y z`, as its comment line or just after it | Those that it names, in any order |
//! | Neither | A symbol and three coordinates. Further numbers, such as QM9's charges, are left out if those three have decimal points, and are an error otherwise. |
//!
//! Only symbols and positions are read. A note lists the other columns, so a `move_mask` holds no atom fixed. A periodic cell
//! is ignored, also with a note.
//!
//!
//! There may be 100,000 atoms. The text is read as [a graph's](crate::graph) is.

mod columns;
mod extended;

use std::collections::HashMap;
use std::path::Path;

use columns::Columns;

use crate::error::Result;
use crate::formats::text::{Row, Text, looks_like_a_number};
use crate::source;

/// An evaluation visits every pair of atoms.
const MOST_ATOMS: usize = 100_000;

/// Atoms in space.
#[derive(Clone, Debug, PartialEq)]
pub struct Cluster {
    /// Each atom's element.
    pub symbols: Vec<String>,
    /// Three coordinates for each atom.
    pub positions: Vec<f64>,
}

fn looks_like_an_atom(row: &Row) -> bool {
    row.fields.iter().filter(|field| looks_like_a_number(field)).count() >= 3
}

/// Whether a row on the comment's line is the first atom of a file that has no comment. It must
/// then be like the rows after it.
fn is_like(row: &Row, later: &[Row]) -> bool {
    let name = row.fields[0];
    let is_symbol = name.chars().filter(|letter| letter.is_alphabetic()).count() <= 2;
    let recurs = later.iter().any(|other| other.fields[0].eq_ignore_ascii_case(name));
    later.first().is_none_or(|next| next.fields.len() == row.fields.len()) && (is_symbol || recurs)
}

/// Takes the comment from the rows after the count. It can be anything, even blank or missing.
fn take_comment<'a>(rows: &mut Vec<Row<'a>>, count_row: &Row, count: usize) -> Option<Row<'a>> {
    let (row, later) = rows.split_first()?;
    let has_spare_row = rows.iter().filter(|row| looks_like_an_atom(row)).count() > count;
    // Some programs leave a blank line after every line.
    let is_on_the_comments_line =
        later.first().is_some_and(|next| 2 * row.line == count_row.line + next.line);
    let is_comment = !looks_like_an_atom(row)
        || extended::has_pairs(row)
        || (is_on_the_comments_line && (has_spare_row || !is_like(row, later)));
    is_comment.then(|| rows.remove(0))
}

impl Cluster {
    /// Reads the symbols and positions in a file of one frame, plain or extended. If no `Properties`
    /// or header names the columns, the position is the first three numbers. More may follow those if
    /// they have decimal points.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_with_notes(path).map(|(cluster, _)| cluster)
    }

    /// [`read`](Self::read), and whatever the reader left out or found unusual.
    pub fn read_with_notes(path: &Path) -> Result<(Self, Vec<String>)> {
        let file = source::load_file(path)?;
        let text = Text::new(&file)?;
        let mut rows = text.rows().skip_while(Row::is_words);
        let first = rows.next().ok_or_else(|| text.error("it has no count of atoms"))?;
        if first.fields.len() > 1 && looks_like_an_atom(&first) {
            return Err(first.error("the count of atoms must come first"));
        }
        let count = first.index(0, MOST_ATOMS + 1)?;
        let mut rows: Vec<Row> = rows.take(count + 4).collect();

        let comment = take_comment(&mut rows, &first, count);
        // QM9 ends each file with the molecule's frequencies and names.
        let is_qm9 = comment.as_ref().is_some_and(|row| row.fields[0] == "gdb");
        rows.truncate(if is_qm9 { count } else { rows.len() });
        // A header may follow the comment, or be it.
        let header = rows.first().is_some_and(Row::is_words).then(|| rows.remove(0));
        let named_by = |row: &Option<Row>, is_comment| {
            let row = row.as_ref().filter(|row| row.is_words())?;
            Columns::of_header(row, rows.first()?, is_comment)
        };
        let columns = comment
            .as_ref()
            .map_or(Ok(None), extended::columns)?
            .or_else(|| named_by(&header, false))
            .or_else(|| named_by(&comment, true))
            .unwrap_or_else(|| Columns::plain(&rows));

        let mut notes = Vec::new();
        if !columns.unread.is_empty() {
            notes.push(format!(
                "{}: symbols and positions are read, but not {}. No atom is held fixed.",
                text.file,
                columns.unread.join(", ")
            ));
        }
        if comment.as_ref().is_some_and(extended::is_periodic) {
            notes.push(format!(
                "{} has a periodic cell, which is ignored: the atoms are a free cluster.",
                text.file
            ));
        }
        if let Some(row) = rows.first().filter(|row| row.line == first.line + 1) {
            notes.push(format!(
                "{}, line {}: read as an atom, where XYZ has a comment.",
                text.file, row.line
            ));
        }
        Ok((Self::from_rows(&rows, &columns, &first, count)?, notes))
    }

    fn from_rows(rows: &[Row], columns: &Columns, first: &Row, count: usize) -> Result<Self> {
        let mut cluster = Self { symbols: Vec::new(), positions: Vec::new() };
        let mut lines = HashMap::new();
        for row in rows.iter().take(count) {
            let (symbol, position) = columns.read(row)?;
            cluster.symbols.push(symbol);
            cluster.positions.extend(position);
            if let Some(line) =
                lines.insert(position.map(|coordinate| (coordinate + 0.0).to_bits()), row.line)
            {
                return Err(
                    row.error(format!("this atom is in the same place as the one on line {line}"))
                );
            }
        }
        match rows.get(count) {
            Some(extra) => Err(extra.error(format!(
                "the file goes on after its {count} atoms; keep one frame, and check the count"
            ))),
            None if rows.len() < count => {
                Err(first.error(format!("the count is {count}, but {} atoms follow", rows.len())))
            }
            None if count < 2 => Err(first.error("a cluster needs at least 2 atoms")),
            None => Ok(cluster),
        }
    }

    /// The file's text, with every digit of the coordinates.
    pub fn to_xyz(&self, comment: &str) -> String {
        let atoms = self
            .symbols
            .iter()
            .zip(self.positions.as_chunks().0)
            .map(|(symbol, [x, y, z])| format!("{symbol} {x} {y} {z}\n"));
        format!("{}\n{comment}\n{}", self.symbols.len(), atoms.collect::<String>())
    }
}
