//! SOAP on a simulated device, whose products may round their operands as TF32 does.

use nltgcr_core::SoapConfig;
use nltgcr_core::adapter::{
    Arithmetic, ArrayMut, ArrayRef, Matrix, ParameterState, Place, Stepper, Variable,
};
use nltgcr_core::vector::Precision;

use crate::support::Random;

/// f32 entries, of which a product drops so many low bits.
#[derive(Clone, Debug)]
struct Simulated<const DROPPED: u32>(Vec<f32>, [usize; 3]);

impl<const DROPPED: u32> Simulated<DROPPED> {
    fn from_fn(
        shape @ [count, rows, columns]: [usize; 3],
        entry: impl Fn([usize; 3]) -> f32,
    ) -> Self {
        let place = |index| [index / (rows * columns), index / columns % rows, index % columns];
        Self((0..count * rows * columns).map(place).map(entry).collect(), shape)
    }

    fn at(&self, [matrix, row, column]: [usize; 3]) -> f32 {
        self.0[(matrix * self.1[1] + row) * self.1[2] + column]
    }

    fn map(&self, change: impl Fn(f32) -> f32) -> Self {
        Self(self.0.iter().copied().map(change).collect(), self.1)
    }

    /// A matrix of one entry stands for that entry everywhere.
    fn zip(&self, other: &Self, change: fn(f32, f32) -> f32) -> Self {
        let longer = if self.0.len() < other.0.len() { other } else { self };
        let pairs = self.0.iter().cycle().zip(other.0.iter().cycle()).take(longer.0.len());
        Self(pairs.map(|(&own, &other)| change(own, other)).collect(), longer.1)
    }
}

impl<const DROPPED: u32> Arithmetic for Simulated<DROPPED> {
    fn scaled(&self, factor: f64) -> Self {
        self.map(|x| x * factor as f32)
    }

    fn shifted(&self, term: f64) -> Self {
        self.map(|x| x + term as f32)
    }

    fn plus(&self, other: &Self) -> Self {
        self.zip(other, |x, y| x + y)
    }

    fn times(&self, other: &Self) -> Self {
        self.zip(other, |x, y| x * y)
    }

    fn over(&self, other: &Self) -> Self {
        self.zip(other, |x, y| x / y)
    }

    fn root(&self) -> Self {
        self.map(f32::sqrt)
    }

    fn clamped(&self, low: f64, high: f64) -> Self {
        self.map(|x| x.clamp(low as f32, high as f32))
    }
}

impl<const DROPPED: u32> Matrix for Simulated<DROPPED> {
    fn shape(&self) -> [usize; 3] {
        self.1
    }

    fn precision(&self) -> Precision {
        Precision::F32
    }

    fn sum_precision(&self) -> Precision {
        Precision::F32
    }

    fn is_beside(&self, _: &Self) -> bool {
        true
    }

    fn beside(&self, entries: &[f64], shape: [usize; 3], _: Precision) -> Self {
        Self(entries.iter().map(|&x| x as f32).collect(), shape)
    }

    fn entries(&self) -> Vec<f64> {
        self.0.iter().map(|&x| x.into()).collect()
    }

    fn cast(&self, _: Precision) -> Self {
        self.clone()
    }

    fn transposed(&self) -> Self {
        Self::from_fn([self.1[0], self.1[2], self.1[1]], |[matrix, row, column]| {
            self.at([matrix, column, row])
        })
    }

    fn matmul(&self, other: &Self) -> Self {
        let round =
            |x: f32| f32::from_bits((x.to_bits() + (1 << DROPPED) / 2) >> DROPPED << DROPPED);
        let (left, right) = (self.map(round), other.map(round));
        Self::from_fn([self.1[0], self.1[1], other.1[2]], |[matrix, row, column]| {
            (0..self.1[2]).map(|k| left.at([matrix, row, k]) * right.at([matrix, k, column])).sum()
        })
    }

    fn regrouped(&self, count: usize, rows: usize) -> Self {
        let mut entries = self.0.clone();
        entries.resize(count * rows * self.1[2], 0.0);
        Self(entries, [count, rows, self.1[2]])
    }

    fn sum(&self) -> Self {
        Self(vec![self.entries().iter().sum::<f64>() as f32], [1; 3])
    }
}

struct Weight<M> {
    shape: [usize; 2],
    x: M,
    gradient: M,
}

impl<M: Matrix> Variable<M> for Weight<M> {
    fn name(&self) -> &str {
        "weight"
    }

    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn gradient(&self) -> ArrayRef<'_, M> {
        Place::Device(&self.gradient)
    }

    fn update(&mut self, change: impl FnOnce(ArrayMut<M>)) {
        change(Place::Device(&mut self.x));
    }
}

/// The weights and the state after 20 steps from 0, on a constant gradient.
fn stepped<const DROPPED: u32>(
    gradient: &Simulated<DROPPED>,
) -> (Vec<f64>, ParameterState<Simulated<DROPPED>>) {
    let [_, rows, columns] = gradient.1;
    let mut weight =
        Weight { shape: [rows, columns], x: gradient.scaled(0.0), gradient: gradient.clone() };
    let (mut stepper, mut state) = (Stepper::default(), None);
    for _ in 0..20 {
        stepper.step_alone(&SoapConfig::new(), 0.01, &mut state, &mut weight).unwrap();
    }
    (weight.x.entries(), state.unwrap())
}

/// How far it moves at right angles to a gradient of rank one, over how far it moves along it.
fn sideways<const DROPPED: u32>() -> f64 {
    let [left, right] = [1, 2].map(|seed| Random::new(seed).vector(128));
    let gradient = Simulated::<DROPPED>::from_fn([1, 128, 128], |[_, row, column]| {
        (left[row] * right[column]) as f32
    });
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (x, gradient) = (stepped(&gradient).0, gradient.entries());
    let along = -dot(&x, &gradient) / dot(&gradient, &gradient).sqrt();
    assert!(along > 0.15, "{along}");
    (dot(&x, &x) - along * along).max(0.0).sqrt() / along
}

#[test]
fn a_gradient_of_rank_one_is_followed_in_f32_and_in_tf32() {
    let ratios = [sideways::<0>(), sideways::<13>()];
    assert!(ratios.iter().all(|&ratio| ratio < 0.5), "{ratios:?}");
}

#[test]
fn a_table_is_not_rotated_if_most_of_its_rows_have_no_gradient() {
    let rotated = |read_rows: usize| {
        let entry = |[_, row, column]: [usize; 3]| {
            if row < read_rows { (row + column) as f32 } else { 0.0 }
        };
        stepped(&Simulated::<0>::from_fn([1, 300, 4], entry)).1.rotated_sides()
    };
    assert_eq!([60, 300, 0].map(rotated), [[false; 2], [true; 2], [true; 2]]);
}
