//! Which of an atom's fields are its symbol and its position.

use crate::error::{Result, quoted};
use crate::formats::text::{Row, looks_like_a_number, parse_number, starts_a_comment};

/// What a header may call the symbols, in order of preference.
const SYMBOL_NAMES: [&str; 11] = [
    "element", "elements", "elem", "el", "symbol", "symbols", "species", "type", "atom", "name",
    "label",
];

pub struct Columns {
    pub symbol: usize,
    pub position: [usize; 3],
    /// What lists the columns, and how many it lists.
    pub listed: Option<(&'static str, usize)>,
    /// The other columns, as a note names them.
    pub unread: Vec<String>,
}

impl Columns {
    /// A symbol and three coordinates, for a file that names no columns.
    pub fn plain(atoms: &[Row]) -> Self {
        let mut more = atoms.iter().flat_map(|atom| data_fields(atom).iter().skip(4)).peekable();
        let unread = match (more.peek().is_some(), more.any(|field| looks_like_a_number(field))) {
            (false, _) => Vec::new(),
            (true, false) => vec!["the words after them".to_owned()],
            (true, true) => vec!["the numbers after the first three".to_owned()],
        };
        Self { symbol: 0, position: [1, 2, 3], listed: None, unread }
    }

    /// The columns of a header such as `element mass x y z`, or `None` if the row is other text.
    pub fn of_header(header: &Row, first_atom: &Row, is_comment: bool) -> Option<Self> {
        let is_unit = |field: &str| field.starts_with(['(', '[', '/']);
        let fields: Vec<_> = header.fields.iter().filter(|field| !is_unit(field)).collect();
        let names: Vec<_> = fields.iter().map(|field| column_name(field)).collect();
        let position = [axis(&names, "x")?, axis(&names, "y")?, axis(&names, "z")?];
        let others = || (0..names.len()).filter(|column| !position.contains(column));
        let is_word = |&column: &usize| {
            let field = first_atom.fields.get(column);
            field.is_some_and(|field| !field.is_empty() && parse_number(field).is_none())
        };
        let named = |name: &&str| others().find(|&column| names[column] == *name);
        let mut candidates = SYMBOL_NAMES.iter().filter_map(named);
        // In `atom element x y z` or `type name x y z`, one of the two is a number.
        let symbol = candidates.clone().find(is_word).or_else(|| candidates.next());

        // A sentence may name the axes too. It does not fit the rows, or does not name the symbols.
        let fits = names.len() == data_fields(first_atom).len();
        // Rows that lack a column of `element mass x y z` must not pass for plain ones.
        let is_surely_header =
            !is_comment || ["element", "symbol", "species"].contains(&&*names[0]);
        let moves_the_position =
            !position.is_sorted() || (is_surely_header && position != [1, 2, 3]);
        let symbol = match symbol {
            _ if !fits && !moves_the_position => return None,
            Some(symbol) => symbol,
            None if fits && !is_comment => others().find(is_word).or_else(|| others().next())?,
            None => return None,
        };
        let unread = others().filter(|&column| column != symbol);
        Some(Self {
            symbol,
            position,
            listed: Some(("the header", names.len())),
            unread: unread.map(|column| quoted(fields[column])).collect(),
        })
    }

    /// An atom's symbol and position.
    pub fn read(&self, row: &Row) -> Result<(String, [f64; 3])> {
        let fields = data_fields(row);
        let found = fields.len();
        if let Some((list, count)) = self.listed.filter(|&(_, count)| count != found) {
            return Err(
                row.error(format!("{list} lists {count} columns, but this row has {found}"))
            );
        }
        if found < 4 {
            return Err(
                row.error(format!("expected a symbol and 3 coordinates, found {found} fields"))
            );
        }
        let [x, y, z] = self.position.map(|column| row.number(column));
        let position = [x?, y?, z?];
        // Without decimal points, the numbers may be halves of ones with decimal commas, or start with an index.
        let has_points = fields[1..4].iter().all(|field| field.contains('.'));
        if self.listed.is_none()
            && !has_points
            && fields[4..].iter().any(|field| looks_like_a_number(field))
        {
            return Err(row.error(
                "it has more numbers than a position needs; name the columns in the comment \
                 line, as in `element x y z charge`, and write numbers with a decimal point",
            ));
        }
        let name = row.name(self.symbol..self.symbol + 1)?;
        if parse_number(&name).is_some_and(|number| number.fract() != 0.0) {
            return Err(row.error(format!("expected a symbol, found {}", quoted(&name))));
        }
        let mut letters = name.chars();
        let capital = letters.next().into_iter().flat_map(char::to_uppercase);
        Ok((capital.chain(letters).collect(), position))
    }
}

/// The fields before a comment at the row's end.
fn data_fields<'a>(row: &'a Row) -> &'a [&'a str] {
    row.fields
        .split(|field| starts_a_comment(field) || field.starts_with('!'))
        .next()
        .unwrap_or_default()
}

/// `X(Å)`, `x/nm`, `pos_x` and `x_coord` are all `x`.
fn column_name(field: &str) -> String {
    let field = field.to_lowercase();
    let name = field.split(['(', '[', '/']).next().unwrap_or_default();
    let is_filler = |word: &str| ["pos", "position", "coord", "coordinate"].contains(&word);
    name.split(['_', '-', '.']).filter(|word| !is_filler(word)).collect()
}

/// The one column of this name.
fn axis(names: &[String], name: &str) -> Option<usize> {
    let columns: Vec<_> = (0..names.len()).filter(|&column| names[column] == name).collect();
    match (name, &columns[..]) {
        // A leading Z is the atomic number.
        (_, &[column]) | ("z", &[0, column]) => Some(column),
        _ => None,
    }
}
