//! `Fit` on each framework's own batches, with dropout and running statistics.

use nltgcr_core::{FitConfig, FitReport, NestedConfig};
use nltgcr_tests::{alone, numbers, seed_tch};

const ROWS: usize = 96;

fn config() -> FitConfig {
    FitConfig::new().with_epochs(20)
}

/// The report, and the validation loss that the model then has.
type Trained = (FitReport, f64);

/// `train` takes a seed for the weights, whether to step by Adam, and the steps after which to save and
/// stop. It resumes from the bytes that it is given, if there are any.
fn check(train: impl Fn(u64, bool, usize, &mut Vec<u8>) -> Trained) {
    let _alone = alone();
    for is_adam in [false, true] {
        let (report, measured) = train(0, is_adam, usize::MAX, &mut Vec::new());
        assert_eq!((report.evaluations, report.validation_loss), (120, Some(measured)));
        let (_, untrained) = train(0, is_adam, 0, &mut Vec::new());
        assert!(measured < 0.25 * untrained, "{report}, from {untrained}");
        // In the search, and in the middle of a later epoch.
        for steps in [13, 70] {
            let mut bytes = Vec::new();
            train(0, is_adam, steps, &mut bytes);
            assert_eq!(train(1, is_adam, usize::MAX, &mut bytes), (report, measured));
        }
    }
}

#[test]
fn on_tch_a_run_on_iter2_resumes_bit_for_bit() {
    use nltgcr_tch::{AdamW, Fit, Measure, Wrap};
    use tch::{Reduction, Tensor, data::Iter2, nn};

    check(|seed, is_adam, steps, bytes| {
        seed_tch(seed as i64);
        let store = nn::VarStore::new(tch::Device::Cpu);
        let model = nn::seq_t()
            .add(nn::linear(store.root() / "hidden", 2, 16, Default::default()))
            .add(nn::batch_norm1d(store.root() / "norm", 16, Default::default()))
            .add_fn_t(|x, is_training| x.tanh().dropout(0.1, is_training))
            .add(nn::linear(store.root() / "head", 16, 1, Default::default()));
        let x = Tensor::from_slice(&numbers(0, 2 * ROWS)).view([-1, 2]).to_kind(tch::Kind::Float);
        let y = x.sum_dim_intlist(1, true, None) + 2.0;
        let validation = || x.apply_t(&model, false).mse_loss(&y, Reduction::Mean);
        let mut fit = Fit::new(config()).validate(validation).batches(|_| {
            let mut batches = Iter2::new(&x, &y, 16);
            batches.shuffle();
            batches
        });
        if is_adam {
            fit = fit.with_optimizer(
                NestedConfig::new().with_window(0).wrap(&store, AdamW::new()),
                |share| 0.05 * (1.0 - share),
            );
        }
        if !bytes.is_empty() {
            fit.load_from(bytes.as_slice(), &store).unwrap();
        }
        while fit.report().outcome.is_none() && fit.report().steps < steps {
            fit.step(&store, |(x, y)| x.apply_t(&model, true).mse_loss(y, Reduction::Mean))
                .unwrap();
        }
        fit.save_to(bytes, &store).unwrap();
        (fit.report(), validation().into_f64())
    });
}

#[test]
fn on_burn_a_run_on_a_data_loader_resumes_bit_for_bit() {
    use burn::data::dataloader::{DataLoaderBuilder, batcher::Batcher};
    use burn::data::dataset::InMemDataset;
    use burn::nn::{BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Linear, LinearConfig};
    use burn::prelude::*;
    use nltgcr_burn::{Fit, Measure, Wrap};

    #[derive(Module, Debug)]
    struct Net {
        layers: [Linear; 2],
        norm: BatchNorm,
        dropout: Dropout,
    }

    struct Rows;

    impl Batcher<Vec<f64>, Tensor<2>> for Rows {
        fn batch(&self, rows: Vec<Vec<f64>>, device: &Device) -> Tensor<2> {
            Tensor::<1>::from_data(rows.concat().as_slice(), device).reshape([-1, 2])
        }
    }

    let error = |net: &Net, x: &Tensor<2>| {
        let hidden = net.norm.forward(net.layers[0].forward(x.clone())).tanh();
        (net.layers[1].forward(net.dropout.forward(hidden)) - x.clone().sum_dim(1) - 2.0)
            .square()
            .mean()
    };
    check(|seed, is_adam, steps, bytes| {
        let device = Device::flex().autodiff();
        device.seed(seed);
        let mut net = Net {
            layers: [(2, 16), (16, 1)].map(|(from, to)| LinearConfig::new(from, to).init(&device)),
            norm: BatchNormConfig::new(16).init(&device),
            dropout: DropoutConfig::new(0.1).init(),
        };
        let rows: Vec<Vec<f64>> = numbers(0, 2 * ROWS).chunks(2).map(<[f64]>::to_vec).collect();
        let all = Rows.batch(rows.clone(), &device);
        let loader =
            DataLoaderBuilder::new(Rows).batch_size(16).shuffle(7).set_device(device.clone());
        let loader = loader.build(InMemDataset::new(rows));
        let mut fit =
            Fit::new(config()).validate(|net| error(net, &all)).batches(|_| loader.iter());
        if is_adam {
            let adam =
                NestedConfig::new().with_window(0).wrap(burn::optim::AdamConfig::new().init());
            fit = fit.with_optimizer(adam, |share| 0.05 * (1.0 - share));
        }
        if !bytes.is_empty() {
            fit.load_from(bytes.as_slice(), &mut net).unwrap();
        }
        while fit.report().outcome.is_none() && fit.report().steps < steps {
            fit.step(&mut net, |net, batch| error(net, batch.as_ref().unwrap())).unwrap();
        }
        fit.save_to(bytes, &net).unwrap();
        (fit.report(), error(&net.valid(), &all).into_f64())
    });
}
