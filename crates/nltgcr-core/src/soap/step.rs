//! Algorithm 3 of Vyas et al. (2024), for one tensor.

use super::basis::{Basis, Side, blocks_of};
use super::config::{SoapConfig, SoapVariant};
use super::stack::Stack;

/// The covariances change fast at first, so each of this many steps renews the bases.
const EARLY_STEPS: u64 = 5;
/// The root mean square of the KL variant's direction, which is about that of Adam's.
const DIRECTION_SIZE: f64 = 0.2;
/// It is stretched by no more than this, so that a gradient lost under epsilon moves nothing.
const MOST_STRETCH: f64 = 100.0;

/// What SOAP keeps for one tensor, which it sees as a stack of one [matrix](super::matrix_shape).
#[derive(Clone, Debug)]
pub struct TensorState<S> {
    steps: u64,
    /// M, in the tensor's own coordinates.
    mean: S,
    /// V, in the rotated ones.
    squares: S,
    /// The left one first, if there are two.
    bases: Vec<Basis<S>>,
}

impl<S: Stack> TensorState<S> {
    /// The state before the first step on `x`. The settings have passed their check.
    pub fn new(config: &SoapConfig, x: &S) -> Self {
        let shape = x.shape();
        let zeros = || x.like(&vec![0.0; shape.iter().product()], shape);
        let bases = blocks_of(shape, config).map(|side| Basis::new(x, side, config));
        Self { steps: 0, mean: zeros(), squares: zeros(), bases: bases.collect() }
    }

    /// Returns the new weights. The gradient is finite, and has been clipped.
    pub fn step(&mut self, config: &SoapConfig, rate: f64, x: &S, gradient: &S) -> S {
        let next = match self.steps {
            0 => x.mix(1.0, 0.0, gradient),
            _ => self.descend(config, rate, x, gradient),
        };
        self.gather(gradient, config.decay);
        if self.steps < EARLY_STEPS || self.steps.is_multiple_of(config.period as u64) {
            self.renew_bases();
        }
        self.steps += 1;
        next
    }

    /// Adam's step, in the rotated coordinates.
    fn descend(&mut self, config: &SoapConfig, rate: f64, x: &S, gradient: &S) -> S {
        let SoapConfig { beta_1, beta_2, epsilon, weight_decay, .. } = *config;
        let [bias_1, bias_2] = [beta_1, beta_2].map(|beta| 1.0 - beta.powf(self.steps as f64));
        let kept = 1.0 - rate * weight_decay;

        self.mean = self.mean.mix(beta_1, 1.0 - beta_1, gradient);
        self.squares = self.squares.mix(beta_2, 1.0 - beta_2, &self.rotate(gradient).squared());
        let direction = |mean: &S| {
            self.rotate_back(&self.rotate(mean).over_root(&self.squares, epsilon * bias_2.sqrt()))
        };
        match config.variant {
            SoapVariant::Plain => {
                x.mix(kept, -rate * bias_2.sqrt() / bias_1, &direction(&self.mean))
            }
            SoapVariant::Kl => {
                let ahead = self.mean.mix(beta_1, 1.0 - beta_1, gradient);
                let length = DIRECTION_SIZE * (x.shape().iter().product::<usize>() as f64).sqrt();
                x.mix(kept, -rate * MOST_STRETCH, &direction(&ahead).clipped(length / MOST_STRETCH))
            }
        }
    }

    /// Ql' X Qr.
    fn rotate(&self, x: &S) -> S {
        transform(x, self.bases.iter().map(|basis| &basis.rotation))
    }

    /// Ql X Qr'.
    fn rotate_back(&self, x: &S) -> S {
        let inverses: Vec<S> = self.bases.iter().map(|basis| basis.rotation.transposed()).collect();
        transform(x, inverses.iter())
    }

    /// Updates L and R. In the KL variant, each sees the gradient whitened on the other side.
    fn gather(&mut self, gradient: &S, decay: f64) {
        let whitened = |side: Side, other: &Basis<S>| {
            other.whitening.as_ref().map(|whitening| side.apply(whitening, gradient))
        };
        match self.bases.as_mut_slice() {
            [left, right] => {
                let seen = [whitened(Side::Right, right), whitened(Side::Left, left)];
                let [by_left, by_right] =
                    seen.each_ref().map(|seen| seen.as_ref().unwrap_or(gradient));
                left.gather(Side::Left, by_left, decay);
                right.gather(Side::Right, by_right, decay);
            }
            bases => bases.iter_mut().for_each(|only| only.gather(Side::Right, gradient, decay)),
        }
    }

    /// Finds new eigenvectors, and carries V over to them.
    fn renew_bases(&mut self) {
        let sides = self.bases.iter_mut().zip(Side::all_of(self.mean.shape()));
        let shares = sides.map(|(basis, (_, length))| {
            let old = basis.renew(length);
            basis.rotation.times(&old.transposed()).squared()
        });
        let shares: Vec<S> = shares.collect();
        self.squares = transform(&self.squares, shares.iter());
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The shape of the tensor that it belongs to.
    pub fn shape(&self) -> [usize; 3] {
        self.mean.shape()
    }

    /// Its stacks, in the order in which they are stored: M, V, and then for each side the
    /// covariance, the rotation, and any whitening.
    pub fn parts(&self) -> impl Iterator<Item = &S> {
        let bases = self.bases.iter().flat_map(|Basis { covariance, rotation, whitening }| {
            [covariance, rotation].into_iter().chain(whitening)
        });
        [&self.mean, &self.squares].into_iter().chain(bases)
    }

    /// The state that had these [`parts`](Self::parts), if they fit each other.
    pub fn from_parts(steps: u64, parts: Vec<S>) -> Option<Self> {
        let mut parts = parts.into_iter();
        let (mean, squares) = (parts.next()?, parts.next()?);
        let shape = mean.shape();
        let has_whitening = parts.len() == 3 * Side::all_of(shape).count();
        let mut basis = |length: usize| {
            let mut next = || parts.next().filter(|blocks| covers(blocks.shape(), length));
            let (covariance, rotation) = (next()?, next()?);
            let whitening = if has_whitening { Some(next()?) } else { None };
            let is_alike = |blocks: &S| blocks.shape() == covariance.shape();
            let are_alike = is_alike(&rotation) && whitening.iter().all(is_alike);
            are_alike.then_some(Basis { covariance, rotation, whitening })
        };
        let bases = Side::all_of(shape).map(|(_, length)| basis(length)).collect::<Option<_>>()?;
        let is_whole = shape[0] == 1 && squares.shape() == shape && parts.next().is_none();
        (is_whole && steps < u64::MAX / 2).then_some(Self { steps, mean, squares, bases })
    }

    /// Whether these settings would have given it its blocks.
    pub fn suits(&self, config: &SoapConfig) -> bool {
        self.bases.iter().zip(blocks_of(self.shape(), config)).all(|(basis, (_, blocks))| {
            basis.covariance.shape() == blocks
                && basis.whitening.is_some() == (config.variant == SoapVariant::Kl)
        })
    }

    /// Replaces each stack by one of the same shape, as on another device.
    pub fn convert(&mut self, mut convert: impl FnMut(&S) -> S) {
        let bases = self.bases.iter_mut().flat_map(|Basis { covariance, rotation, whitening }| {
            [covariance, rotation].into_iter().chain(whitening)
        });
        for part in [&mut self.mean, &mut self.squares].into_iter().chain(bases) {
            *part = convert(part);
        }
    }
}

/// A X B' for the matrices A and B of two sides, or X B' for one.
fn transform<'a, S: Stack + 'a>(x: &S, mut sides: impl DoubleEndedIterator<Item = &'a S>) -> S {
    let half = Side::Right.apply(sides.next_back().expect("every tensor has a right side"), x);
    sides.fold(half, |half, left| Side::Left.apply(left, &half))
}

/// Whether square blocks of this shape cover a side, with none to spare.
fn covers([count, rows, columns]: [usize; 3], length: usize) -> bool {
    rows == columns && rows > 0 && length.div_ceil(rows) == count && (count > 1 || rows == length)
}
