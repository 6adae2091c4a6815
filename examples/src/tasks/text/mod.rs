//! A small transformer predicts the next byte of a file.

mod transformer;

use std::path::Path;
use std::rc::Rc;

use anyhow::Result;
use burn::tensor::activation::log_softmax;
use burn::tensor::{Device, Int, Tensor};
use nltgcr_compare::Results;
use nltgcr_compare::report::Metrics;
use rand::RngExt;
use transformer::{CONTEXT, Transformer};

use crate::cli;
use crate::cli::Choice::*;
use crate::data::corpus::{self, Corpus};
use crate::ranks::Ranks;
use crate::training::burn_session::{self, BurnTask, scalar};
use crate::training::{Setup, Stream, compare, random};

const BATCH_SIZE: usize = 32;
/// The most contexts to validate on.
const VALIDATION_SIZE: usize = 256;

/// Symbols, and the ones that follow them.
type Batch = [Tensor<1, Int>; 2];

struct Task {
    corpus: Rc<Corpus>,
    seed: u64,
    device: Device,
}

impl Task {
    /// The first nine tenths train, and the last validates.
    fn parts(&self) -> (&[u8], &[u8]) {
        self.corpus.symbols.split_at(self.corpus.symbols.len() / 10 * 9)
    }
}

fn contexts(text: &[u8], starts: &[usize], device: &Device) -> Batch {
    [0, 1].map(|shift| {
        let symbols = starts.iter().flat_map(|start| &text[start + shift..][..CONTEXT]);
        let symbols: Vec<i32> = symbols.map(|&symbol| symbol.into()).collect();
        Tensor::from_data(symbols.as_slice(), device)
    })
}

impl BurnTask for Task {
    type Model = Transformer;
    type Batch = Batch;

    fn batch(&self, number: usize) -> (Batch, usize) {
        let (text, mut random) = (self.parts().0, random(self.seed, Stream::Batch(number)));
        let starts = [(); BATCH_SIZE].map(|()| random.random_range(0..text.len() - CONTEXT));
        (contexts(text, &starts, &self.device), BATCH_SIZE)
    }

    fn loss(&self, model: &Transformer, [symbols, next]: &Batch) -> Tensor<1> {
        let likelihoods = log_softmax(model.forward(symbols.clone()), 1);
        -likelihoods.gather(1, next.clone().unsqueeze_dim(1)).mean()
    }

    fn measure(&self, model: &Transformer, _: bool) -> Metrics {
        let text = self.parts().1;
        let count = VALIDATION_SIZE.min((text.len() - 1) / CONTEXT);
        let starts: Vec<_> = (0..count).map(|index| index * ((text.len() - 1) / count)).collect();
        let loss = self.loss(model, &contexts(text, &starts, &self.device));
        Metrics::default().with("validation_loss", scalar(loss))
    }
}

pub(crate) fn run(options: &cli::Text, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let device = burn_session::device(options.training.backend)?;
    let corpus = Rc::new(corpus::load(options.data.as_deref())?);
    let mut setup = Setup::mini_batch("text", format!("text, data {}", corpus.fingerprint), 600);
    setup.optimizers = vec![Fit, Soap, Muon, Adamw, Nltgcr, Normalized];
    setup.embeddings = &["symbols", "places"];
    (setup.protocol.seeds, setup.protocol.measurements) = (0..3, 20);
    let mut results = Results::new("text", format!("A byte-level transformer on {}", corpus.name));
    results.notes.push(format!(
        "Two blocks of width 64 with 4 heads predict the next of {} bytes, which have {} values. A batch is \
         {BATCH_SIZE} contexts of {CONTEXT}. The last tenth validates, and the loss is in nats a byte.",
        corpus.symbols.len(),
        corpus.alphabet
    ));
    compare(&mut results, &setup, &options.training, (folder, ranks), &|seed| {
        let weights = &mut random(seed, Stream::Weights);
        let model = Transformer::new(corpus.alphabet, weights, &device);
        let task = Task { corpus: corpus.clone(), seed, device: device.clone() };
        Ok(burn_session::open(task, model, &device))
    })?;
    Ok(results)
}
