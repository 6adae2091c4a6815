//! A graph convolutional network (Kipf and Welling 2017) classifies the papers of Cora.
//! Dropout makes its gradients noisy, so `Fit` takes it as batches that are all the same.

use std::f64::consts::PI;
use std::path::PathBuf;

use anyhow::{Context, Result};
use burn::module::Param;
use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Dropout, DropoutConfig, Initializer};
use burn::optim::AdamConfig;
use burn::prelude::*;
use burn::tensor::IndexingUpdateOp;
use burn::tensor::activation::relu;
use clap::{Parser, ValueEnum};
use nltgcr_burn::Rule;
use nltgcr_burn::prelude::*;
use nltgcr_data::graph::{self, Graph, Sparse};

#[derive(Clone, Copy, ValueEnum)]
enum Optimizer {
    Fit,
    Soap,
    Nltgcr,
    Adam,
}

/// Trains a graph convolutional network on Cora.
#[derive(Parser)]
struct Options {
    #[arg(long, default_value = "fit")]
    optimizer: Optimizer,
    /// The gradients to spend. A step of nlTGCR takes two.
    #[arg(long, default_value_t = 200)]
    evaluations: usize,
    /// A folder with the Planetoid files. Without it, they are downloaded.
    #[arg(long)]
    data: Option<PathBuf>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Module, Debug)]
struct Gcn {
    weights: [Param<Tensor<2>>; 2],
    dropout: Dropout,
}

impl Gcn {
    fn new(graph: &Graph, device: &Device) -> Self {
        let glorot = Initializer::XavierUniform { gain: 1.0 };
        let weights = [[graph.features.width, 16], [16, graph.classes.len()]]
            .map(|[from, to]| glorot.init_with([from, to], Some(from), Some(to), device));
        Self { weights, dropout: DropoutConfig::new(0.5).init() }
    }

    fn logits(&self, [features, links]: &[SparseTensor; 2], nodes: &Nodes) -> Tensor<2> {
        let [first, second] = self.weights.each_ref().map(Param::val);
        let hidden = self.dropout.forward(relu(links.times(features.times(first))));
        links.times(hidden.matmul(second)).select(0, nodes.indices.clone())
    }

    fn loss(&self, inputs: &[SparseTensor; 2], nodes: &Nodes) -> Tensor<1> {
        let logits = self.logits(inputs, nodes);
        let cross_entropy = CrossEntropyLossConfig::new().init(&logits.device());
        let [first, second] = self.weights.each_ref().map(|weight| weight.val().square().sum());
        cross_entropy.forward(logits, nodes.labels.clone()) + (first + second) * 2.5e-4
    }

    fn accuracy(&self, inputs: &[SparseTensor; 2], nodes: &Nodes) -> f32 {
        let predictions = self.valid().logits(inputs, nodes).argmax(1).squeeze_dim::<1>(1);
        100.0 * predictions.equal(nodes.labels.clone()).float().mean().into_scalar::<f32>()
    }
}

/// A constant sparse matrix, since burn has no sparse tensors.
struct SparseTensor {
    height: usize,
    rows: Tensor<1, Int>,
    columns: Tensor<1, Int>,
    values: Tensor<2>,
}

impl SparseTensor {
    fn new(matrix: Sparse, device: &Device) -> Self {
        let (rows, columns, values): (Vec<_>, Vec<_>, Vec<_>) =
            matrix.entries.into_iter().collect();
        let [rows, columns] = [rows, columns].map(|list| Tensor::from_data(&list[..], device));
        let values = Tensor::<1>::from_data(&values[..], device).unsqueeze_dim(1);
        Self { height: matrix.height, rows, columns, values }
    }

    fn times(&self, dense: Tensor<2>) -> Tensor<2> {
        let zeros = Tensor::zeros([self.height, dense.dims()[1]], &dense.device());
        let terms = dense.select(0, self.columns.clone()) * self.values.clone();
        zeros.select_assign(0, self.rows.clone(), terms, IndexingUpdateOp::Add)
    }
}

struct Nodes {
    indices: Tensor<1, Int>,
    labels: Tensor<1, Int>,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let device = Device::flex();
    device.seed(options.seed);
    let graph = graph::load(options.data.as_deref(), false)?;
    graph.notes.iter().for_each(|note| eprintln!("{note}"));
    let inputs = [graph.normalized_features(), graph.propagation()];
    let inputs = inputs.map(|matrix| SparseTensor::new(matrix, &device));
    let split = graph.public_split.as_ref().context("only Planetoid's files define a split")?;
    let [train, validation, test] = split.each_ref().map(|nodes| {
        let labels: Vec<_> = nodes.iter().filter_map(|&node| graph.labels[node as usize]).collect();
        let [indices, labels] = [nodes, &labels].map(|list| Tensor::from_data(&list[..], &device));
        Nodes { indices, labels }
    });

    let mut model = Gcn::new(&graph, &device.autodiff());
    let fit =
        Fit::new(FitConfig::new().with_budget(options.evaluations.max(1))).draw_batches(|_, _| ());
    let cosine = |peak: f64| move |share: f64| peak * 0.5 * (1.0 + (PI * share).cos());
    let adam = NestedConfig::new().with_window(0).wrap(AdamConfig::new().with_epsilon(1e-8).init());
    let mut fit = match options.optimizer {
        Optimizer::Fit => fit,
        Optimizer::Soap => fit.with_optimizer(Rule::Soap(SoapConfig::new()).init(), cosine(0.1)),
        // The rate is the length of the whole step, so it is far above Adam's.
        Optimizer::Nltgcr => {
            fit.with_optimizer(NlTgcrConfig::new().with_restart_period(5).init(), cosine(10.0))
        }
        Optimizer::Adam => fit.with_optimizer(adam, cosine(0.1)),
    };
    println!("{}", fit.run(&mut model, |model, ()| model.loss(&inputs, &train))?);
    println!("validation accuracy, %: {:.1}", model.accuracy(&inputs, &validation));
    println!("test accuracy, %: {:.1}", model.accuracy(&inputs, &test));
    Ok(())
}
