//! The one place where bytes become lines and fields, whatever saved them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::UnicodeNormalization;

use super::fields::{fields, has_empty_tab_cell};
use crate::error::{DataError, Result, bad_file, quoted};
use crate::source::Loaded;

/// A decoded text file.
pub struct Text<'a> {
    pub file: String,
    content: Cow<'a, str>,
}

/// A line that is not blank or a comment.
pub struct Row<'a> {
    file: &'a str,
    pub line: usize,
    /// An empty cell between two others is an empty field, so that later ones keep their places.
    pub fields: Vec<&'a str>,
}

impl<'a> Text<'a> {
    /// Takes UTF-8, and UTF-16 with or without a byte-order mark. Other bytes are an error only
    /// in a field that is used.
    pub fn new(Loaded { path, bytes }: &'a Loaded) -> Result<Self> {
        let zeros = |offset: usize| {
            bytes.iter().take(512).skip(offset).step_by(2).filter(|&&byte| byte == 0).count()
        };
        let half = bytes.len().min(512) / 4;
        let unmarked = match (zeros(0) > half, zeros(1) > half) {
            (false, true) => UTF_16LE,
            (true, false) => UTF_16BE,
            _ => UTF_8,
        };
        let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
        let (content, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
        if content.trim_end_matches('\0').contains('\0') {
            return Err(bad_file(path, "it is not text in UTF-8 or UTF-16"));
        }
        Ok(Self { file: path.display().to_string(), content })
    }

    /// Without the padding that some programs leave at a file's end.
    pub fn content(&self) -> &str {
        self.content.trim_end_matches(['\0', '\x1a'])
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let lines =
            self.content().split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'));
        let lines = (1..).zip(lines).filter(|(_, text)| !text.trim().is_empty());
        let (mut lines, mut previous) = (lines.peekable(), None);
        let rows = std::iter::from_fn(move || {
            let (line, text) = lines.next()?;
            let neighbours = [previous.replace(text), lines.peek().map(|&(_, next)| next)];
            let tabs_part_cells =
                neighbours.into_iter().flatten().any(|other| has_empty_tab_cell(text, other));
            Some(Row { file: &self.file, line, fields: fields(text, tabs_part_cells) })
        });
        rows.filter(|row| {
            row.fields
                .first()
                .is_some_and(|first| !starts_a_comment(first) && !first.starts_with("sep="))
        })
    }

    pub fn error(&self, cause: impl ToString) -> DataError {
        bad_file(&self.file, cause)
    }
}

/// What a spreadsheet writes where a formula failed.
fn is_failed_cell(field: &str) -> bool {
    let failures = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"];
    failures.iter().any(|failure| field.eq_ignore_ascii_case(failure))
}

pub fn starts_a_comment(field: &str) -> bool {
    field.starts_with('#') && !is_failed_cell(field)
}

pub fn parse_number(field: &str) -> Option<f64> {
    // Fortran writes its exponent with a D and Mathematica with *^, and word processors have a minus of their own.
    let respelled = || field.replace(['D', 'd'], "e").replace("*^", "e").replace('\u{2212}', "-");
    field.parse().or_else(|_| respelled().parse()).ok()
}

/// Also true of one with commas, which is a number to refuse and not a word to skip.
pub fn looks_like_a_number(field: &str) -> bool {
    parse_number(&field.replace(',', "")).is_some()
}

impl Row<'_> {
    pub fn error(&self, cause: impl ToString) -> DataError {
        DataError::Line { file: self.file.to_owned(), line: self.line, cause: cause.to_string() }
    }

    /// Whether no field is a number, as in a title or a header.
    pub fn is_words(&self) -> bool {
        self.fields.iter().all(|field| !looks_like_a_number(field))
    }

    pub fn skipped_as_header(&self) -> String {
        format!("{}, line {}: skipped as a header.", self.file, self.line)
    }

    fn filled(&self, index: usize) -> Result<&str> {
        match self.fields[index] {
            "" => Err(self.error(format!("field {} is empty", index + 1))),
            field if is_failed_cell(field) => {
                Err(self.error(format!("field {} is {field}, a spreadsheet's error", index + 1)))
            }
            field => Ok(field),
        }
    }

    pub fn number(&self, index: usize) -> Result<f64> {
        let field = self.filled(index)?;
        let hint = if field.contains(',') {
            "; use a decimal point, and no thousands separator"
        } else {
            ""
        };
        let cause =
            || format!("field {} is {}, not a finite number{hint}", index + 1, quoted(field));
        parse_number(field).filter(|number| number.is_finite()).ok_or_else(|| self.error(cause()))
    }

    /// A whole number below `limit`.
    pub fn index(&self, index: usize, limit: usize) -> Result<usize> {
        match self.number(index)? {
            number if number.fract() == 0.0 && (0.0..limit as f64).contains(&number) => {
                Ok(number as usize)
            }
            _ => Err(self.error(format!(
                "{} is not a whole number from 0 to {}",
                quoted(self.fields[index]),
                limit - 1
            ))),
        }
    }

    /// A name made of these fields, in lower case. Letters that Unicode can spell in several ways
    /// get one spelling.
    pub fn name(&self, fields: std::ops::Range<usize>) -> Result<String> {
        let words: Vec<_> = fields.map(|index| self.filled(index)).collect::<Result<_>>()?;
        let name = words.join(" ").nfkc().collect::<String>().to_lowercase();
        if name.contains('\u{fffd}') {
            return Err(self.error(format!(
                "{} is not in UTF-8 or UTF-16; save the file as UTF-8",
                quoted(&name)
            )));
        }
        Ok(name)
    }
}
