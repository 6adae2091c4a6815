//! The rules of differentiation, each once. `plan` has their formulas.

use std::ops::Range;
use std::sync::Arc;

use crate::array::Array;
use crate::derivative::Derivative;
use crate::error::JetError;
use crate::plan::{Plan, Product};

/// A value with its derivatives.
#[derive(Debug)]
pub struct Parts<T> {
    pub value: T,
    /// `None` for a constant, which can be combined with any jet.
    pub plan: Option<Arc<Plan>>,
    /// One for each that the plan carries. `None` is zero. One that is the same at every point, as
    /// in a first layer, has a single row.
    pub derivatives: Vec<Option<T>>,
}

/// A function's derivatives at z, up to the plan's order.
pub struct Expansion<T> {
    pub value: T,
    /// f', f'' and f''', each as a number times a tensor. The number joins the plan's factors, which
    /// saves a pass over the tensor.
    pub derivatives: Vec<(f64, T)>,
    /// Whether f'' and f''' are given divided by f', which then multiplies only once.
    pub is_relative: bool,
}

impl<T: Array> Clone for Parts<T> {
    fn clone(&self) -> Self {
        self.linear(|own| own.share())
    }
}

fn scaled<T: Array>(tensor: T, factor: f64) -> T {
    if factor == 1.0 { tensor } else { tensor * factor }
}

fn sum<T: Array>(terms: impl IntoIterator<Item = Option<T>>) -> Option<T> {
    terms.into_iter().flatten().reduce(T::add)
}

/// The sum of these terms times their factors. Terms in a row that have one factor share its pass.
fn weighted_sum<T: Array>(terms: impl Iterator<Item = Option<(f64, T)>>) -> Option<T> {
    let mut groups: Vec<(f64, T)> = Vec::new();
    for (factor, term) in terms.flatten() {
        let same = groups.pop_if(|group| group.0 == factor);
        groups.push((factor, if let Some((_, sum)) = same { sum + term } else { term }));
    }
    sum(groups.into_iter().map(|(factor, group)| Some(scaled(group, factor))))
}

impl<T: Array> Parts<T> {
    pub fn constant(value: T) -> Result<Self, JetError> {
        match &value.lengths()[..] {
            [_, _] => Ok(Self { value, plan: None, derivatives: Vec::new() }),
            other => {
                Err(JetError::shape("Jet", other, "two axes, with a row for each point".into()))
            }
        }
    }

    /// The inputs themselves, whose slope along a direction is that direction.
    pub fn inputs(
        points: T,
        asked: impl IntoIterator<Item = Derivative>,
    ) -> Result<Self, JetError> {
        let (points, plan) = (Self::constant(points)?, Plan::new(asked)?);
        let shape @ [_, width] = points.shape();
        let last = plan.carried.iter().filter_map(|own| own.derivative.last_input()).max();
        if let Some(last) = last.filter(|&last| last >= width) {
            return Err(JetError::shape("Jet::new", &shape, format!("a column for `d({last})`")));
        }
        let derivatives = plan.carried.iter().map(|own| {
            let slope = &own.derivative.slope;
            let row: Vec<f64> =
                (0..width).map(|input| *slope.get(&input).unwrap_or(&0.0)).collect();
            (!slope.is_empty()).then(|| points.value.row_like(&row))
        });
        let derivatives = derivatives.collect();
        Ok(Self { value: points.value, plan: Some(Arc::new(plan)), derivatives })
    }

    pub fn shape(&self) -> [usize; 2] {
        let lengths = self.value.lengths();
        [lengths[0], lengths[1]]
    }

    pub fn order(&self) -> usize {
        self.plan.as_ref().map_or(0, |plan| plan.order)
    }

    fn derivative(&self, place: usize) -> Option<T> {
        self.derivatives.get(place)?.as_ref().map(T::share)
    }

    /// With the value's shape, whatever it is stored as.
    pub fn whole_derivative(&self, place: usize) -> T {
        let own = self.derivative(place).unwrap_or_else(|| self.value.row_like(&[0.0]));
        if own.lengths() == self.shape() { own } else { own.broadcast(self.shape()) }
    }

    /// A linear map acts on each derivative as it does on the value.
    pub fn linear(&self, map: impl Fn(&T) -> T) -> Self {
        self.affine(map(&self.value), map)
    }

    /// An affine map's derivatives are those of its linear part.
    pub fn affine(&self, value: T, linear_part: impl Fn(&T) -> T) -> Self {
        let derivatives = self.derivatives.iter().map(|own| own.as_ref().map(&linear_part));
        Self { value, plan: self.plan.clone(), derivatives: derivatives.collect() }
    }

    /// A constant may have given the value more columns than a derivative has.
    pub fn with_all_columns(&self, own: &T) -> T {
        let ([_, width], lengths) = (self.shape(), own.lengths());
        if lengths[1] == width { own.share() } else { own.share().broadcast([lengths[0], width]) }
    }

    /// `value` is the product with this matrix, plus any constant.
    pub fn times_matrix(&self, matrix: &T, value: impl FnOnce(T) -> T) -> Result<Self, JetError> {
        let (shape, other) = (self.shape(), matrix.lengths());
        if other.len() != 2 || other[0] != shape[1] {
            let needs = format!("a column for each input of a matrix of shape {other:?}");
            return Err(JetError::shape("linear", &shape, needs));
        }
        self.check_float_type("linear", matrix)?;
        let value = value(self.value.share());
        Ok(self.affine(value, |own| self.with_all_columns(own).times_matrix(matrix)))
    }

    pub fn columns(&self, range: Range<usize>) -> Result<Self, JetError> {
        if range.is_empty() || range.end > self.shape()[1] {
            let needs = format!("at least one column, and all of {range:?}");
            return Err(JetError::shape("columns", &self.shape(), needs));
        }
        Ok(self.linear(|own| self.with_all_columns(own).columns(range.start, range.len())))
    }

    pub fn join(all: &[Self]) -> Result<Self, JetError> {
        let first = all.first().ok_or(JetError::NothingToJoin)?;
        let (mut plan, [rows, _]) = (None, first.shape());
        for own in all {
            if own.shape()[0] != rows {
                let needs = format!("the rows of the first, whose shape is {:?}", first.shape());
                return Err(JetError::shape("join", &own.shape(), needs));
            }
            own.check_float_type("join", &first.value)?;
            plan = common_plan("join", [&plan, &own.plan])?;
        }
        let derivative = |place| {
            let is_zero = all.iter().all(|own| own.derivative(place).is_none());
            (!is_zero).then(|| {
                T::side_by_side(all.iter().map(|own| own.whole_derivative(place)).collect())
            })
        };
        let derivatives =
            (0..plan.as_ref().map_or(0, |plan| plan.carried.len())).map(derivative).collect();
        let value = T::side_by_side(all.iter().map(|own| own.value.share()).collect());
        Ok(Self { value, plan, derivatives })
    }

    /// The chain rule.
    pub fn compose(&self, Expansion { value, derivatives: f, is_relative }: Expansion<T>) -> Self {
        let carried = self.plan.iter().flat_map(|plan| &plan.carried).enumerate();
        let derivatives = carried.map(|(place, carried)| {
            let own = self.derivative(place);
            let higher =
                sum([self.times(f.get(1), &carried.pairs), self.times(f.get(2), &carried.triples)]);
            let times_slope = |own: T| scaled(own, f[0].0) * f[0].1.share();
            match is_relative {
                true => sum([own, higher]).map(times_slope),
                false => sum([own.map(times_slope), higher]),
            }
        });
        Self { value, plan: self.plan.clone(), derivatives: derivatives.collect() }
    }

    /// One of a function's derivatives, times the sum of these products.
    fn times<const N: usize>(&self, f: Option<&(f64, T)>, products: &[Product<N>]) -> Option<T> {
        let (number, tensor) = f?;
        let terms = products.iter().map(|product| {
            let factors: Option<Vec<T>> =
                product.places.map(|place| self.derivative(place)).into_iter().collect();
            Some((number * product.factor, factors?.into_iter().reduce(T::mul)?))
        });
        Some(weighted_sum(terms)? * tensor.share())
    }

    /// `self + other`, or `self - other`.
    pub fn add(&self, other: &Self, subtracts: bool) -> Result<Self, JetError> {
        let plan = self.check_pair(if subtracts { "-" } else { "+" }, other)?;
        let combine = |u: T, v: T| if subtracts { u - v } else { u + v };
        let places = 0..self.derivatives.len().max(other.derivatives.len());
        let derivatives =
            places.map(|place| match (self.derivative(place), other.derivative(place)) {
                (Some(u), Some(v)) => Some(combine(u, v)),
                (u, v) => u.or(v.map(|v| if subtracts { v * -1.0 } else { v })),
            });
        let value = combine(self.value.share(), other.value.share());
        Ok(Self { value, plan, derivatives: derivatives.collect() })
    }

    /// The product rule.
    pub fn multiply(&self, other: &Self) -> Result<Self, JetError> {
        let plan = self.check_pair("*", other)?;
        let carried = plan.iter().flat_map(|plan| &plan.carried).enumerate();
        let derivatives = carried.map(|(place, carried)| {
            let mixed = carried.pairs.iter().flat_map(|&Product { factor, places: [a, b] }| {
                let term =
                    |factor, a, b| Some((factor, self.derivative(a)? * other.derivative(b)?));
                if a == b {
                    [term(2.0 * factor, a, a), None]
                } else {
                    [term(factor, a, b), term(factor, b, a)]
                }
            });
            sum([
                self.derivative(place).map(|own| own * other.value.share()),
                other.derivative(place).map(|own| own * self.value.share()),
                weighted_sum(mixed),
            ])
        });
        let derivatives = derivatives.collect();
        Ok(Self { value: self.value.share() * other.value.share(), plan, derivatives })
    }

    fn check_pair(
        &self,
        operation: &'static str,
        other: &Self,
    ) -> Result<Option<Arc<Plan>>, JetError> {
        let fits = |(a, b): (usize, usize)| a == b || a == 1 || b == 1;
        if !self.shape().into_iter().zip(other.shape()).all(fits) {
            let needs = format!("one that broadcasts with the other's {:?}", other.shape());
            return Err(JetError::shape(operation, &self.shape(), needs));
        }
        self.check_float_type(operation, &other.value)?;
        common_plan(operation, [&self.plan, &other.plan])
    }

    fn check_float_type(&self, operation: &'static str, other: &T) -> Result<(), JetError> {
        let [own, other] = [&self.value, other].map(T::float_type);
        if own == other { Ok(()) } else { Err(JetError::FloatType { operation, own, other }) }
    }
}

fn common_plan(
    operation: &'static str,
    plans: [&Option<Arc<Plan>>; 2],
) -> Result<Option<Arc<Plan>>, JetError> {
    match plans {
        [Some(own), Some(other)] if !Arc::ptr_eq(own, other) && own != other => {
            Err(JetError::OtherDerivatives(operation))
        }
        [own, other] => Ok(own.clone().or(other.clone())),
    }
}
