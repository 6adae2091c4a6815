//! Which residuals depend on which of the points that pass a network's layers.
//!
//! A backward pass gives each point's share of the gradient. To part those shares into rows of a
//! Jacobian, it must be known whose they are, and a user may have cut, joined or reordered the tensors.
//! So it is measured. Each residual is multiplied by a power of 2 that stands for a digit of its
//! number. That rounds nothing, so the gradient at a point grows by exactly the power of the residual
//! that depends on it. Residuals that share a point are then in one *group*, and stay in one row.

use std::collections::BTreeMap;

use crate::base::noise;
use crate::base::stored::stored;
use crate::problem::flow::Flow;
use crate::problem::reading::{LayerUse, Reading};

/// The bits of a digit. Its powers of 2 lie around 1, and stay far inside the range of f32.
const DIGIT_BITS: u32 = 5;
const BASE: usize = 1 << DIGIT_BITS;

/// Evaluates with these factors for the residuals.
pub type Differentiate<'a, E> = &'a mut dyn FnMut(Vec<Vec<f64>>) -> Flow<Reading, E>;

stored! {
    pub struct Grouping {
        /// Of the residual tensors.
        shapes: Vec<Vec<usize>>,
        /// For each of those, each entry's group.
        pub of_entries: Vec<Vec<usize>>,
        /// For each use of a layer, by its number, the group of each point that any residual depends on.
        pub of_points: Vec<Vec<Option<usize>>>,
        /// For each group, the term of its first residual.
        pub terms: Vec<usize>,
    }
}

/// A guess at which entries of a tensor are of one point: entry i is of point `(i / stride) % points`.
#[derive(Clone, Copy, PartialEq)]
struct Numbering {
    stride: usize,
    points: usize,
}

impl Numbering {
    fn point(self, entry: usize) -> usize {
        entry / self.stride % self.points
    }

    /// First a point for each row. Then any axis that has the points of a layer once or several times,
    /// as the steps of a Neural ODE have, and last a tensor that was flattened.
    fn guesses(shape: &[usize], layers_points: &[usize]) -> Vec<Self> {
        let length: usize = shape.iter().product();
        let strides: Vec<usize> =
            (1..=shape.len().max(1)).map(|axis| shape.iter().skip(axis).product()).collect();
        let mut guesses = vec![Self { stride: strides[0], points: length / strides[0] }];
        for &points in layers_points {
            for stride in strides.iter().copied().chain([(length / points).max(1)]) {
                let guess = Self { stride, points };
                guesses.extend(
                    (length.is_multiple_of(stride * points) && !guesses.contains(&guess))
                        .then_some(guess),
                );
            }
        }
        guesses
    }
}

/// By a layer's number and a point of it.
type ByPoint<T> = BTreeMap<[usize; 2], T>;

/// The size of the gradient, at each point that has any.
fn sizes(layers: &[LayerUse]) -> ByPoint<f64> {
    let size = |layer: &LayerUse, point| {
        layer.at(point).flat_map(|(_, [_, slopes])| slopes).map(|slope| slope.abs()).sum::<f64>()
    };
    let all = layers.iter().flat_map(|layer| {
        (0..layer.points).map(move |point| ([layer.number, point], size(layer, point)))
    });
    // Below this, a power of 2 could round it.
    all.filter(|&(_, size)| size > 1e-30).collect()
}

impl Grouping {
    /// Each residual by itself, for a Jacobian that takes nothing from layers.
    pub fn apart(reading: &Reading) -> Self {
        let numberings =
            reading.residuals.iter().map(|own| Numbering { stride: 1, points: own.entries.len() });
        Self::join(reading, numberings.map(|numbering| (numbering, ByPoint::new())).collect())
    }

    /// It is `None` if a tensor's residuals mix the points, as BatchNorm makes them do.
    pub fn measure<E>(reading: &Reading, differentiate: Differentiate<E>) -> Flow<Option<Self>, E> {
        let mut found = Vec::new();
        for (place, tensor) in reading.residuals.iter().enumerate() {
            // With equal factors, the shares of two residuals could cancel.
            let factors: Vec<f64> = noise::uniform(0)
                .take(tensor.entries.len())
                .map(|draw| draw + 1f64.copysign(draw))
                .collect();
            let mut times = |power: &dyn Fn(usize) -> f64| {
                let mut all = vec![Vec::new(); place];
                all.push(
                    factors
                        .iter()
                        .enumerate()
                        .map(|(entry, factor)| factor * power(entry))
                        .collect(),
                );
                differentiate(all).map(|reading| reading.layers)
            };
            let layers = times(&|_| 1.0)?;
            let (plain, layers_points) =
                (sizes(&layers), layers.iter().map(|layer| layer.points).collect::<Vec<_>>());
            for numbering in Numbering::guesses(&tensor.shape, &layers_points) {
                if let Some(owners) = owners(numbering, &plain, &mut times)? {
                    found.push((numbering, owners));
                    break;
                }
            }
            if found.len() == place {
                return Ok(None);
            }
        }
        Ok(Some(Self::join(reading, found)))
    }

    /// From each tensor's numbering, and which of its points each layer's point serves.
    fn join(reading: &Reading, found: Vec<(Numbering, ByPoint<usize>)>) -> Self {
        // A forest over the points of all tensors, with a tree for each group.
        let (mut parents, mut firsts, mut served) = (Vec::new(), Vec::new(), ByPoint::new());
        for (numbering, owners) in &found {
            let first = parents.len();
            firsts.push(first);
            parents.extend(first..first + numbering.points);
            for (&place, owner) in owners {
                let earlier = *served.entry(place).or_insert(first + owner);
                let roots = [earlier, first + owner].map(|point| root(&parents, point));
                parents[roots[0].max(roots[1])] = roots[0].min(roots[1]);
            }
        }
        let (mut groups, mut terms, mut of_entries) =
            (vec![None; parents.len()], Vec::new(), Vec::new());
        for ((tensor, (numbering, _)), first) in reading.residuals.iter().zip(&found).zip(firsts) {
            let group = |entry| {
                *groups[root(&parents, first + numbering.point(entry))].get_or_insert_with(|| {
                    terms.push(tensor.term);
                    terms.len() - 1
                })
            };
            of_entries.push((0..tensor.entries.len()).map(group).collect());
        }
        let mut of_points: Vec<Vec<Option<usize>>> = Vec::new();
        for ([layer, point], owner) in served {
            of_points.resize(layer + 1, Vec::new());
            of_points[layer].resize(point, None);
            of_points[layer].push(groups[root(&parents, owner)]);
        }
        let shapes = reading.residuals.iter().map(|tensor| tensor.shape.clone()).collect();
        Self { shapes, of_entries, of_points, terms }
    }

    pub fn fits(&self, reading: &Reading) -> bool {
        self.shapes.iter().eq(reading.residuals.iter().map(|tensor| &tensor.shape))
    }
}

fn root(parents: &[usize], mut point: usize) -> usize {
    while parents[point] != point {
        point = parents[point];
    }
    point
}

/// For each layer's point in `plain`, the one point of the tensor that depends on it. It is `None` if
/// several do. `times` differentiates with each entry's factor times a power.
fn owners<E>(
    numbering: Numbering,
    plain: &ByPoint<f64>,
    times: &mut impl FnMut(&dyn Fn(usize) -> f64) -> Flow<Vec<LayerUse>, E>,
) -> Flow<Option<ByPoint<usize>>, E> {
    let mut owners: ByPoint<usize> = plain.keys().map(|&place| (place, 0)).collect();
    let middle = (BASE / 2) as f64;
    for unit in (0..)
        .map(|digit| BASE.pow(digit))
        .take_while(|&unit| unit < numbering.points && !plain.is_empty())
    {
        let scaled = sizes(&times(&|entry| {
            ((numbering.point(entry) / unit % BASE) as f64 - middle).exp2()
        })?);
        for ((place, size), owner) in plain.iter().zip(owners.values_mut()) {
            // A point that has sunk below the floor of `sizes` has no share worth placing.
            let digit = scaled.get(place).map_or(0.0, |scaled| (scaled / size).log2() + middle);
            *owner += unit * digit.round() as usize;
            let is_whole = (digit - digit.round()).abs() < 1e-3;
            if !is_whole || *owner >= numbering.points {
                return Ok(None);
            }
        }
    }
    Ok(Some(owners))
}
