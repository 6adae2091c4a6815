//! What can go wrong on a jet's way through a network.

/// The first operation on a jet that failed. The later ones pass it on.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum JetError {
    /// An operation got a tensor of the wrong shape.
    #[error("`{operation}` got a jet of shape {found:?}, and needs {needs}")]
    #[non_exhaustive]
    Shape {
        /// Its name.
        operation: &'static str,
        /// The shape of the jet's value.
        found: Vec<usize>,
        /// What would fit.
        needs: String,
    },
    /// Two tensors have different float types.
    #[error(
        "`{operation}` got a jet in {own} and a tensor in {other}; make the points and the model in one float type"
    )]
    #[non_exhaustive]
    FloatType {
        /// The operation's name.
        operation: &'static str,
        /// The jet's type.
        own: String,
        /// The other's.
        other: String,
    },
    /// A derivative is of a higher order than can be had.
    #[error("a derivative of order {order} was asked for, and {origin} goes only to order {most}")]
    #[non_exhaustive]
    Order {
        /// The order that was asked for.
        order: usize,
        /// What sets the limit.
        origin: &'static str,
        /// The limit.
        most: usize,
    },
    /// Two jets were combined that carry different derivatives.
    #[error("`{0}` got jets with different derivatives; give the same ones to each `Jet::new`")]
    OtherDerivatives(&'static str),
    /// Another number of derivatives was taken out than was asked for.
    #[error("{taken} derivatives were taken from a jet that carries {carried}")]
    #[non_exhaustive]
    Count {
        /// The length of the array that was to hold them.
        taken: usize,
        /// How many `Jet::new` was given.
        carried: usize,
    },
    /// There was no jet to join.
    #[error("`join` needs at least one jet")]
    NothingToJoin,
}

impl JetError {
    pub(crate) fn shape(operation: &'static str, found: &[usize], needs: String) -> Self {
        Self::Shape { operation, found: found.to_vec(), needs }
    }
}
