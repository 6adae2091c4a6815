//! What a report says of each term.

use std::fmt::{Debug, Display, Formatter};
use std::ops::Deref;

use arrayvec::ArrayString;

use crate::problem::terms::{LONGEST_NAME, MOST_TERMS, Sample, TermTable};

/// One term of a loss.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TermReport {
    name: ArrayString<LONGEST_NAME>,
    /// The mean square of its residual, without its weight. Of a scalar term, it is the value.
    pub mean_square: f64,
    /// The weight that it is trained under.
    pub weight: f64,
}

impl TermReport {
    /// The name that the loss gave it.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// The terms of a loss, as a slice of [`TermReport`]s. It is empty if the loss is not in terms.
#[derive(Clone, Copy, Default, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(from = "Vec<(String, f64, f64)>", into = "Vec<(String, f64, f64)>")
)]
pub struct TermReports {
    terms: [TermReport; MOST_TERMS],
    count: usize,
}

impl TermReports {
    /// The term of this name.
    pub fn named(&self, name: &str) -> Option<TermReport> {
        self.iter().copied().find(|term| term.name() == name)
    }

    /// From each name, mean square and weight.
    fn of<'a>(terms: impl Iterator<Item = (&'a str, f64, f64)>) -> Self {
        let mut all = Self::default();
        for (own, (name, mean_square, weight)) in all.terms.iter_mut().zip(terms) {
            *own = TermReport {
                name: ArrayString::from(name).unwrap_or_default(),
                mean_square,
                weight,
            };
            all.count += 1;
        }
        all
    }

    #[cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "only `Fit` calls it"))]
    pub(crate) fn at(sample: &Sample, table: &TermTable) -> Self {
        let terms = table.terms.iter().zip(&sample.values);
        Self::of(
            terms.filter_map(|(term, &value)| Some((term.name.as_str(), value?, term.weight()))),
        )
    }
}

impl Deref for TermReports {
    type Target = [TermReport];

    fn deref(&self) -> &[TermReport] {
        &self.terms[..self.count]
    }
}

#[cfg(feature = "serde")]
impl From<Vec<(String, f64, f64)>> for TermReports {
    fn from(stored: Vec<(String, f64, f64)>) -> Self {
        Self::of(
            stored.iter().map(|(name, mean_square, weight)| (name.as_str(), *mean_square, *weight)),
        )
    }
}

#[cfg(feature = "serde")]
impl From<TermReports> for Vec<(String, f64, f64)> {
    fn from(terms: TermReports) -> Self {
        terms.iter().map(|term| (term.name().to_owned(), term.mean_square, term.weight)).collect()
    }
}

impl Debug for TermReports {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        formatter.debug_list().entries(self.iter()).finish()
    }
}

impl Display for TermReports {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        for (index, term) in self.iter().enumerate() {
            let (separator, name) =
                (if index == 0 { "" } else { ", " }, term.name().escape_debug());
            write!(formatter, "{separator}{name} {:.1e}", term.mean_square)?;
            if term.weight != 1.0 {
                write!(formatter, " weighted {:.1e}", term.weight)?;
            }
        }
        Ok(())
    }
}
