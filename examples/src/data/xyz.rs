//! XYZ files: a count, a comment line, and then a symbol and three coordinates for each atom.

use std::collections::HashMap;
use std::path::Path;

use super::text::{Row, Text, parse_number};
use super::{Result, source};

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
    row.fields.iter().filter(|field| parse_number(&field.replace(',', ".")).is_some()).count() >= 3
}

impl Cluster {
    /// Reads a file of one frame. Columns after the coordinates are ignored.
    pub fn read(path: &Path) -> Result<Self> {
        let file = source::load_file(path)?;
        let text = Text::new(&file)?;
        let mut rows = text.rows().skip_while(Row::is_words);
        let first = rows.next().ok_or_else(|| text.error("it has no count of atoms"))?;
        if first.fields.len() > 1 && looks_like_an_atom(&first) {
            return Err(first.error("the count of atoms must come first"));
        }
        let count = first.index(0, MOST_ATOMS + 1)?;
        let mut rows: Vec<Row> = rows.take(count + 4).collect();

        // The comment can be anything, even blank, and a header may follow it.
        let has_spare_row = rows.iter().filter(|row| looks_like_an_atom(row)).count() > count;
        let second_line = rows.get(1).map_or(0, |row| row.line);
        let is_on_the_comments_line = |row: &Row| 2 * row.line == first.line + second_line;
        let is_comment =
            |row: &Row| !looks_like_an_atom(row) || (has_spare_row && is_on_the_comments_line(row));
        if rows.first().is_some_and(is_comment) {
            rows.remove(0);
        }
        if rows.first().is_some_and(Row::is_words) {
            rows.remove(0);
        }
        let mut cluster = Self { symbols: Vec::new(), positions: Vec::new() };
        let mut lines = HashMap::new();
        for row in rows.iter().take(count) {
            let position = cluster.push(row)?;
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

    fn push(&mut self, row: &Row) -> Result<[f64; 3]> {
        if row.fields.len() < 4 {
            return Err(row.error(format!(
                "expected a symbol and 3 coordinates, found {} fields",
                row.fields.len()
            )));
        }
        let position = [row.number(1)?, row.number(2)?, row.number(3)?];
        let name = row.name(0..1)?;
        let mut letters = name.chars();
        self.symbols
            .push(letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect());
        self.positions.extend(position);
        Ok(position)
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
