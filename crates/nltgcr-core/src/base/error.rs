//! What can go wrong before or outside the numerics. A solver that merely falls short ends with
//! an [`Outcome`](crate::Outcome) instead.

use std::convert::Infallible;
use std::fmt::{Debug, Display, Formatter};

/// Why a call failed. `E` is the error type of your own closure.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error<E = Infallible> {
    /// Your closure returned this error.
    #[error("the closure failed: {0}")]
    Closure(E),
    /// The arguments cannot be used.
    #[error(transparent)]
    Input(#[from] InputError),
    /// A training step met a NaN or an infinity, and changed nothing.
    #[error(
        "the {0} is not finite, so the step changed nothing; check the data, or lower any rate"
    )]
    NonFinite(Quantity),
    /// The step failed in some process of a distributed run. Every process gets this error.
    #[error("the step failed on rank {rank}, and changed nothing{}", own_cause(cause))]
    #[non_exhaustive]
    Rank {
        /// The lowest rank that failed.
        rank: usize,
        /// This process's own error, if it had one.
        cause: Option<Box<Error<E>>>,
    },
}

/// It gives the advice too, since this is what `unwrap` and a failing `main` print.
impl<E: Debug> Debug for Error<E> {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Closure(error) => formatter.debug_tuple("Closure").field(error).finish(),
            Self::Input(error) => Display::fmt(error, formatter),
            Self::NonFinite(quantity) => {
                Display::fmt(&Error::<Infallible>::NonFinite(*quantity), formatter)
            }
            Self::Rank { rank, cause } => {
                formatter.debug_struct("Rank").field("rank", rank).field("cause", cause).finish()
            }
        }
    }
}

fn own_cause(cause: &Option<impl Display>) -> String {
    cause.as_ref().map(|cause| format!("; on this rank, {cause}")).unwrap_or_default()
}

impl<E> Error<E> {
    /// Turns the closure's error into another error, and keeps the rest.
    pub fn flat_map<F>(self, convert: impl FnOnce(E) -> Error<F>) -> Error<F> {
        match self {
            Self::Rank { rank, cause } => {
                Error::Rank { rank, cause: cause.map(|cause| Box::new(cause.flat_map(convert))) }
            }
            Self::Closure(error) => convert(error),
            Self::Input(error) => Error::Input(error),
            Self::NonFinite(quantity) => Error::NonFinite(quantity),
        }
    }
}

/// What turned out not to be finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quantity {
    /// The closure's value.
    Loss,
    /// The closure's gradient.
    Gradient,
    /// The loss or gradient at every probe that was tried.
    Probe,
    /// The weights that the step would have written.
    Update,
}

impl Display for Quantity {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Loss => "loss",
            Self::Gradient => "gradient",
            Self::Probe => "curvature probe",
            Self::Update => "update",
        })
    }
}

/// An argument that cannot be used.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// A setting is out of range.
    #[error("`{name}` is {value}, but must be {rule}")]
    #[non_exhaustive]
    Setting {
        /// The field or argument.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The values that it may take.
        rule: &'static str,
    },
    /// Two sizes that must agree do not.
    #[error("{what} has {found} entries, but {expected} are needed")]
    #[non_exhaustive]
    Length {
        /// What has the wrong size.
        what: &'static str,
        /// The size that fits.
        expected: usize,
        /// The size that was given.
        found: usize,
    },
    /// Input data holds a NaN or an infinity.
    #[error("{what} holds a NaN or an infinity")]
    #[non_exhaustive]
    NonFinite {
        /// Which input.
        what: &'static str,
    },
    /// The method and the problem do not go together.
    #[error("{method} needs {needs}")]
    #[non_exhaustive]
    Unsuited {
        /// The method's name.
        method: &'static str,
        /// What the problem lacks.
        needs: &'static str,
    },
    /// A dense method was given more variables than its settings allow.
    #[error(
        "{method} stores a dense matrix, and {variables} variables are more than its \
         `max_variables` of {limit}; use `KronLbfgsConfig`, or raise the limit"
    )]
    #[non_exhaustive]
    TooLarge {
        /// The method's name.
        method: &'static str,
        /// How many variables there are.
        variables: usize,
        /// How many it accepts.
        limit: usize,
    },
    /// A method's vectors and matrices need more main memory than the process can get.
    #[error("the method needs {bytes} bytes, which cannot be had; {}", smaller_setting(*window))]
    #[non_exhaustive]
    OutOfMemory {
        /// What it needs.
        bytes: usize,
        /// Its `window`, if most of the bytes are for that.
        window: Option<usize>,
    },
    /// A Jacobian needs more main memory than the process can get.
    #[error(
        "the Jacobian needs {bytes} bytes, which cannot be had; lower a `Fit`'s `gauss_newton_memory`, \
         or in place of `least_squares` use `minimize`"
    )]
    #[non_exhaustive]
    JacobianTooLarge {
        /// What it needs, with its Gram matrix and the factor of that.
        bytes: usize,
    },
    /// No point satisfies all the constraints.
    #[error("constraint {row} contradicts the ones before it")]
    #[non_exhaustive]
    Infeasible {
        /// The first contradictory row, counted from 0.
        row: usize,
    },
    /// A matrix has no inverse at this precision.
    #[error("the matrix is singular to working precision: row {row} depends on the ones before it")]
    #[non_exhaustive]
    Singular {
        /// The first dependent row, counted from 0.
        row: usize,
    },
    /// A model has a parameter that cannot be trained.
    #[error("parameter `{name}` {problem}")]
    #[non_exhaustive]
    Parameter {
        /// The parameter's path in the model.
        name: String,
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// A group of parameters has no members.
    #[error("the group {group} matches no parameter that is trained")]
    #[non_exhaustive]
    EmptyGroup {
        /// What it selects.
        group: String,
    },
    /// A model has nothing to train.
    #[error("no parameter requires a gradient; is the model frozen, or without autodiff?")]
    NoParameters,
    /// The closure's result is not a loss that can be differentiated.
    #[error("the closure's loss {problem}")]
    #[non_exhaustive]
    Loss {
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// The ML framework refused an operation.
    #[error("the framework failed: {message}")]
    #[non_exhaustive]
    Framework {
        /// The framework's own words.
        message: String,
    },
}

fn smaller_setting(window: Option<usize>) -> String {
    match window {
        Some(window) => format!("lower its `window` of {window}"),
        None => {
            "lower the metric's `block`, or use a method without matrices, such as `LbfgsConfig`"
                .to_owned()
        }
    }
}

/// The message, since this is what `unwrap` and a failing `main` print.
impl Debug for InputError {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        Display::fmt(self, formatter)
    }
}

/// For adapters, which cannot name the variants' fields: those may grow.
impl InputError {
    /// An [`Unsuited`](Self::Unsuited).
    pub fn unsuited(method: &'static str, needs: &'static str) -> Self {
        Self::Unsuited { method, needs }
    }

    /// A [`Parameter`](Self::Parameter).
    pub fn parameter(name: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Parameter { name: name.into(), problem: problem.into() }
    }

    /// An [`EmptyGroup`](Self::EmptyGroup).
    pub fn empty_group(group: impl Into<String>) -> Self {
        Self::EmptyGroup { group: group.into() }
    }

    /// A [`Loss`](Self::Loss).
    pub fn loss(problem: impl Into<String>) -> Self {
        Self::Loss { problem: problem.into() }
    }

    /// A [`Framework`](Self::Framework).
    pub fn framework(message: impl Into<String>) -> Self {
        Self::Framework { message: message.into() }
    }

    /// Fails with [`Length`](Self::Length) unless the two are equal.
    pub fn check_length(what: &'static str, expected: usize, found: usize) -> Result<(), Self> {
        if expected == found { Ok(()) } else { Err(Self::Length { what, expected, found }) }
    }
}
