use super::subspace::Subspace;
use crate::algebra::dense::dot;
use crate::base::error::InputError;
use crate::vector::{Slot, Vector, Workspace};

const GUEST: Slot = 0;
const BASIS: Slot = 1;

/// The constraints `row . x = value`, with their projector applied implicitly.
///
/// The m rows become an orthonormal basis Q, in O(nm²) once. A projection is then d - QQ'd, done
/// twice for accuracy, in O(nm). **Storage:** the m rows. A row that repeats the others is dropped.
///
/// ```
/// use nltgcr_core::{CgConfig, Equalities, LinearSystem, Stop, Subspace};
///
/// // The point of x + y = 1 nearest to the origin.
/// let mut line = Equalities::new([(vec![1.0, 1.0], 1.0)])?;
/// let mut quadratic = LinearSystem::new(&vec![0.0; 2], |x: &[f64], out: &mut [f64]| out.copy_from_slice(x));
/// let mut x = vec![7.0, 0.0];
/// line.minimize(CgConfig::new(), &mut quadratic, &mut x, Stop::new())?;
/// assert!((x[0] - 0.5).abs() < 1e-12);
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
///
/// Shariff (1995), section 2. His dense projector (33) is the same matrix, in n² numbers.
#[derive(Debug)]
pub struct Equalities<V> {
    /// `None` when there are no constraints.
    space: Option<Workspace<V>>,
    /// Q'x of every feasible x.
    offsets: Vec<f64>,
    coefficients: Vec<f64>,
}

impl<V: Vector> Equalities<V> {
    /// Takes each constraint as its row and its value.
    pub fn new(constraints: impl IntoIterator<Item = (V, f64)>) -> Result<Self, InputError> {
        let mut this = Self { space: None, offsets: Vec::new(), coefficients: Vec::new() };
        for (index, (row, value)) in constraints.into_iter().enumerate() {
            this.add(index, row, value)?;
        }
        Ok(this)
    }

    /// The number of independent constraints.
    pub fn rank(&self) -> usize {
        self.offsets.len()
    }

    fn add(&mut self, index: usize, mut row: V, value: f64) -> Result<(), InputError> {
        let space = self.space.get_or_insert_with(|| Workspace::new(&row, 1, GUEST));
        space.check_fits("a constraint", &row)?;
        space.exchange(GUEST, &mut row);
        let length = space.norm(GUEST);
        if !(length.is_finite() && value.is_finite()) {
            return Err(InputError::NonFinite { what: "a constraint" });
        }
        let mut rest = value;
        for _ in 0..2 {
            remove_span(space, &mut self.coefficients, |_| 0.0);
            rest -= dot(&self.coefficients, &self.offsets);
        }
        let remaining = space.norm(GUEST);
        let rounding = 16.0 * space.precision.epsilon();
        let is_independent = remaining > rounding * length;
        if is_independent {
            space.set(GUEST, [(remaining.recip(), GUEST)]);
        }
        space.exchange(GUEST, &mut row);
        if is_independent {
            space.push(row);
            self.offsets.push(rest / remaining);
        } else if rest.abs()
            > 4.0 * rounding * (value.abs() + length * dot(&self.offsets, &self.offsets).sqrt())
        {
            return Err(InputError::Infeasible { row: index });
        }
        Ok(())
    }

    /// Brings Q'v to `weight` times the offsets.
    fn correct(&mut self, vector: &mut V, weight: f64) {
        let Some(space) = &mut self.space else { return };
        space.exchange(GUEST, vector);
        for _ in 0..2 {
            remove_span(space, &mut self.coefficients, |index| weight * self.offsets[index]);
        }
        space.exchange(GUEST, vector);
    }
}

/// Moves the guest along the basis until its coordinate on each vector is `wanted`.
fn remove_span<V: Vector>(
    space: &mut Workspace<V>,
    coefficients: &mut Vec<f64>,
    wanted: impl Fn(usize) -> f64,
) {
    let question = space.ask((BASIS..space.slots()).map(|slot| (slot, GUEST)));
    space.answers_into(question, coefficients);
    let corrections = coefficients
        .iter()
        .enumerate()
        .map(|(index, found)| (wanted(index) - found, BASIS + index));
    space.set(GUEST, corrections.chain([(1.0, GUEST)]));
}

impl<V: Vector> Subspace<V> for Equalities<V> {
    /// # Panics
    ///
    /// If `direction` is not as long as the rows.
    fn project(&mut self, direction: &mut V) {
        self.correct(direction, 0.0);
    }

    fn make_feasible(&mut self, x: &mut V) -> Result<(), InputError> {
        if let Some(space) = &self.space {
            space.check_fits("x", x)?;
        }
        self.correct(x, 1.0);
        Ok(())
    }
}
