//! Jets on both frameworks, against libtorch's own repeated backward passes.

use burn::module::Param;
use burn::tensor::{DType, Device, TensorData};
use nltgcr_jet::{Array, Derivative, Jet, JetError, d, laplacian};
use nltgcr_tests::{alone, seed_tch};
use tch::kind::DOUBLE_CPU;
use tch::{Tensor, nn};

type OnBurn = burn::tensor::Tensor<2>;

const FUNCTIONS: usize = 9;
/// Of the three layers. The first takes four Fourier features and one input.
const SIZES: [[i64; 2]; 3] = [[5, 4], [4, 4], [4, 2]];

/// The last is a function of the user's, which is sinh.
fn activate<T: Array>(z: &Jet<T>, function: usize, sinh: fn(T) -> [T; 4]) -> Jet<T> {
    let named = [
        Jet::tanh,
        Jet::sin,
        Jet::cos,
        Jet::exp,
        Jet::sigmoid,
        Jet::softplus,
        Jet::silu,
        Jet::gelu,
    ];
    named.get(function).map_or_else(|| z.map(sinh), |named| named(z))
}

/// Fourier features, a skip connection, two outputs, and conditions built in.
fn network<T: Array>(
    x: &Jet<T>,
    (frequencies, layers): (&T, &[T::Linear; 3]),
    activate: impl Fn(&Jet<T>) -> Jet<T>,
) -> Jet<T> {
    let phases = x.columns(0..2).matmul(frequencies);
    let hidden = activate(&Jet::join([phases.sin(), phases.cos(), x.column(2)]).linear(&layers[0]));
    let outputs = (activate(&hidden.linear(&layers[1])) - &hidden).linear(&layers[2]);
    let [first, last] = [0, 2].map(|input| x.column(input));
    (1.0 - &first) * &outputs / (&outputs * &outputs + last.exp()) + 2.0 / (first + 3.0)
        - -(outputs / 4.0)
}

/// The same in libtorch's own operations.
fn reference(
    x: &Tensor,
    (frequencies, layers): (&Tensor, &[nn::Linear; 3]),
    function: usize,
) -> Tensor {
    let gelu = |z: &Tensor| z.gelu("none");
    let activate = [
        Tensor::tanh,
        Tensor::sin,
        Tensor::cos,
        Tensor::exp,
        Tensor::sigmoid,
        Tensor::softplus,
        Tensor::silu,
        gelu,
        Tensor::sinh,
    ][function];
    let (phases, [first, last]) =
        (x.narrow(1, 0, 2).mm(frequencies), [0, 2].map(|input| x.narrow(1, input, 1)));
    let hidden =
        activate(&Tensor::cat(&[phases.sin(), phases.cos(), last.copy()], 1).apply(&layers[0]));
    let outputs = (activate(&hidden.apply(&layers[1])) - &hidden).apply(&layers[2]);
    (1.0 - &first) * &outputs / (outputs.square() + last.exp())
        + (first + 3.0).reciprocal() * 2.0
        + outputs / 4.0
}

fn asked() -> [Derivative; 7] {
    [
        d(0),
        d(2) - 3.0 * d(1),
        d(0) * d(2),
        d(2) - 0.5 * laplacian(0..3),
        (d(0) + 2.0 * d(1)) * (d(0) - 2.0 * d(1)),
        d(0) * d(0) * d(0),
        d(0) * d(1) * d(2),
    ]
}

/// The value, and what [`asked`] names.
fn by_backward(u: &Tensor, x: &Tensor) -> Vec<Tensor> {
    let slope = |of: Tensor, &input: &i64| {
        let of_output = |output| {
            Tensor::run_backward(&[of.select(1, output).sum(None)], &[x], true, true)[0]
                .select(1, input)
        };
        Tensor::stack(&[of_output(0), of_output(1)], 1)
    };
    let by = |inputs: &[i64]| inputs.iter().fold(u.shallow_clone(), slope);
    let (xx, yy) = (by(&[0, 0]), by(&[1, 1]));
    let heat = by(&[2]) - (&xx + &yy + by(&[2, 2])) * 0.5;
    vec![
        by(&[]),
        by(&[0]),
        by(&[2]) - by(&[1]) * 3.0,
        by(&[0, 2]),
        heat,
        xx - yy * 4.0,
        by(&[0, 0, 0]),
        by(&[0, 1, 2]),
    ]
}

fn parts<T: Array>(u: &Jet<T>) -> Vec<T> {
    [u.value()].into_iter().chain(u.derivatives::<7>()).collect()
}

fn entries(tensor: &Tensor) -> Vec<f64> {
    Vec::try_from(tensor.detach().reshape(-1)).unwrap()
}

fn to_burn<const D: usize>(tensor: &Tensor) -> burn::tensor::Tensor<D> {
    let shape: Vec<usize> = tensor.size().into_iter().map(|length| length as usize).collect();
    burn::tensor::Tensor::from_data(
        TensorData::new(entries(tensor), shape),
        (&Device::flex().autodiff(), DType::F64),
    )
}

fn assert_close(found: &[f64], expected: &[f64], what: &str) {
    let size = expected.iter().fold(0.0, |size: f64, entry| size.max(entry.abs()));
    assert!(size > 0.0 && found.len() == expected.len(), "{what}");
    assert!(
        found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-10 * size),
        "{what}: {found:?}, {expected:?}"
    );
}

#[test]
fn every_derivative_and_its_gradient_by_the_weights_match_libtorch() {
    let _alone = alone();
    for (seed, function) in
        (0..3).flat_map(|seed| (0..FUNCTIONS).map(move |function| (seed, function)))
    {
        seed_tch(seed);
        let draw = |shape: &[i64]| (Tensor::randn(shape, DOUBLE_CPU) * 0.4).set_requires_grad(true);
        let layers =
            SIZES.map(|[from, to]| nn::Linear { ws: draw(&[to, from]), bs: Some(draw(&[to])) });
        let (x, frequencies) = (draw(&[6, 3]), draw(&[2, 2]).detach());
        let weights: Vec<_> =
            layers.iter().flat_map(|layer| [&layer.ws, layer.bs.as_ref().unwrap()]).collect();
        let with_gradient = |part: &Tensor| {
            let gradients = Tensor::run_backward(&[part.square().sum(None)], &weights, true, false);
            [entries(part), gradients.iter().flat_map(entries).collect()]
        };
        let expected: Vec<_> = by_backward(&reference(&x, (&frequencies, &layers), function), &x)
            .iter()
            .map(with_gradient)
            .collect();

        let sinh = |z: Tensor| [z.sinh(), z.cosh(), z.sinh(), z.cosh()];
        let on_tch = |x| network(&x, (&frequencies, &layers), |z| activate(z, function, sinh));
        assert_close(
            &entries(&on_tch(x.detach().into()).value()),
            &expected[0][0],
            "a plain prediction",
        );
        let found_on_tch = parts(&on_tch(Jet::new(x.detach(), asked())));

        let on_burn = layers.each_ref().map(|layer| burn::nn::Linear {
            weight: Param::from_tensor(to_burn(&layer.ws.tr())),
            bias: layer.bs.as_ref().map(|bias| Param::from_tensor(to_burn(bias))),
        });
        let sinh = |z: OnBurn| [z.clone().sinh(), z.clone().cosh(), z.clone().sinh(), z.cosh()];
        for (index, expected) in expected.iter().enumerate() {
            // burn frees a graph when it differentiates it.
            let u =
                network(&Jet::new(to_burn(&x), asked()), (&to_burn(&frequencies), &on_burn), |z| {
                    activate(z, function, sinh)
                });
            let part = parts(&u).remove(index);
            let gradients = part.clone().square().sum().backward();
            let gradient = on_burn.iter().flat_map(|layer| {
                let weight = layer.weight.val().grad(&gradients).unwrap().transpose().into_data();
                let bias = layer.bias.as_ref().unwrap().val().grad(&gradients).unwrap().into_data();
                weight.iter::<f64>().chain(bias.iter::<f64>()).collect::<Vec<_>>()
            });
            let found_on_burn = [part.into_data().iter().collect(), gradient.collect()];
            for (framework, found) in
                [("tch", with_gradient(&found_on_tch[index])), ("burn", found_on_burn)]
            {
                let what = format!("{framework}, seed {seed}, function {function}, part {index}");
                found
                    .iter()
                    .zip(expected)
                    .for_each(|(found, expected)| assert_close(found, expected, &what));
            }
        }
    }
}

#[test]
fn far_from_zero_nothing_overflows() {
    let points = Tensor::from_slice2(&[[-900.0], [900.0]]);
    let slopes =
        [(0, [0.0, 0.0]), (4, [0.0, 0.0]), (5, [0.0, 1.0]), (6, [0.0, 1.0]), (7, [0.0, 1.0])];
    for (function, expected) in slopes {
        let z = to_burn::<2>(&points).require_grad();
        let u = activate(&Jet::new(z.clone(), [d(0), d(0) * d(0)]), function, |_| unreachable!());
        let [slope, second] = u.derivatives();
        let gradient = z.grad(&(u.value() + slope.clone() + second).sum().backward()).unwrap();
        for found in [slope, gradient] {
            assert_eq!(
                found.into_data().iter::<f64>().collect::<Vec<_>>(),
                expected,
                "function {function}"
            );
        }
    }
}

#[test]
fn what_does_not_fit_is_an_error_that_names_it() {
    let zeros = |shape: &[i64]| Tensor::zeros(shape, DOUBLE_CPU);
    let x = Jet::new(zeros(&[6, 3]), [d(0) * d(0)]);
    let layer = |ws| nn::Linear { ws, bs: None };
    let cases = [
        (
            x.linear(&layer(zeros(&[4, 2]))).tanh() * 2.0,
            "[6, 3], and needs a column for each input of a matrix of shape [2, 4]",
        ),
        (
            x.linear(&layer(zeros(&[4, 3]).to_kind(tch::Kind::Float))),
            "in Double and a tensor in Float",
        ),
        (&x + x.columns(0..2), "[6, 3], and needs one that broadcasts with the other's [6, 2]"),
        (x.column(3), "all of 3..4"),
        (Jet::join([x.clone(), zeros(&[5, 1]).into()]), "[5, 1], and needs the rows of the first"),
        (Jet::join([]), "at least one jet"),
        (&x * Jet::new(zeros(&[6, 3]), [d(1)]), "different derivatives"),
        (
            x.map(|z| [z.sin(), z.cos()]),
            "order 2 was asked for, and the function in `map` goes only to order 1",
        ),
        (Jet::new(zeros(&[6]), [d(0)]), "[6], and needs two axes"),
        (Jet::new(zeros(&[6, 3]), [d(3)]), "a column for `d(3)`"),
        (Jet::new(zeros(&[6, 3]), [laplacian([0]) * laplacian([0])]), "order 4"),
    ];
    for (jet, expected) in cases {
        let message = jet.try_value().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(matches!(x.try_derivatives::<2>(), Err(JetError::Count { taken: 2, carried: 1, .. })));
    // One that is zero, or the same at every point, still has the value's shape.
    assert_eq!(x.derivatives::<1>()[0].size(), [6, 3]);
}
