//! A small decoder-only transformer, with its norms before each branch.

use burn::module::{Module, Param};
use burn::nn::{LayerNorm, LayerNormConfig, Linear};
use burn::tensor::activation::{relu, softmax};
use burn::tensor::{Device, Int, Tensor, TensorData};
use rand::Rng;

use crate::tasks::network::{Layer, uniform};

/// The bytes that it sees at once.
pub const CONTEXT: usize = 32;
const WIDTH: usize = 64;
const HEADS: usize = 4;
const BLOCKS: usize = 2;
const HEAD_WIDTH: usize = WIDTH / HEADS;
/// The bound of the embeddings' first entries, which makes them about as large as a branch's output.
const EMBEDDING_SIZE: f32 = 0.3;

#[derive(Module, Debug)]
struct Block {
    norms: [LayerNorm; 2],
    /// The queries, the keys, the values, and their mixture.
    attention: [Linear; 4],
    perceptron: [Linear; 2],
}

impl Block {
    /// Takes and returns one row for each place of each sequence.
    fn forward(&self, x: Tensor<2>, mask: &Tensor<4>) -> Tensor<2> {
        let ([query, key, value, mixture], [widen, narrow]) = (&self.attention, &self.perceptron);
        let (normed, shape @ [rows, _]) = (self.norms[0].forward(x.clone()), x.dims());
        let [query, key, value] = [query, key, value].map(|layer| {
            let heads = [rows / CONTEXT, CONTEXT, HEADS, HEAD_WIDTH];
            layer.forward(normed.clone()).reshape(heads).swap_dims(1, 2)
        });
        let scores = (query / (HEAD_WIDTH as f64).sqrt()).matmul(key.transpose()) + mask.clone();
        let attended = softmax(scores, 3).matmul(value).swap_dims(1, 2).reshape(shape);
        let x = x + mixture.forward(attended);
        x.clone() + narrow.forward(relu(widen.forward(self.norms[1].forward(x))))
    }
}

#[derive(Module, Debug)]
pub struct Transformer {
    symbols: Param<Tensor<2>>,
    places: Param<Tensor<2>>,
    blocks: Vec<Block>,
    norm: LayerNorm,
    head: Linear,
}

impl Transformer {
    pub fn new(alphabet: usize, random: &mut impl Rng, device: &Device) -> Self {
        let device = &device.clone().autodiff();
        let [symbols, places] = [alphabet, CONTEXT].map(|rows| {
            let entries = uniform(rows * WIDTH, EMBEDDING_SIZE, random);
            Param::from_data(TensorData::new(entries, [rows, WIDTH]), device)
        });
        let mut linear = |(inputs, outputs)| Layer::new(inputs, outputs, random).on_burn(device);
        let norm = || LayerNormConfig::new(WIDTH).init(device);
        let blocks = (0..BLOCKS).map(|_| Block {
            norms: [norm(), norm()],
            attention: [(WIDTH, WIDTH); 4].map(&mut linear),
            perceptron: [(WIDTH, 4 * WIDTH), (4 * WIDTH, WIDTH)].map(&mut linear),
        });
        let blocks = blocks.collect();
        Self { symbols, places, blocks, norm: norm(), head: linear((WIDTH, alphabet)) }
    }

    /// The logits of the next symbol, for each of whole contexts laid end to end.
    pub fn forward(&self, symbols: Tensor<1, Int>) -> Tensor<2> {
        let [rows] = symbols.dims();
        let embedded = self.symbols.val().select(0, symbols);
        let placed =
            embedded.reshape([rows / CONTEXT, CONTEXT, WIDTH]) + self.places.val().unsqueeze();
        let mask = causal_mask(&placed.device());
        let blocks = self.blocks.iter();
        let x = blocks.fold(placed.reshape([rows, WIDTH]), |x, block| block.forward(x, &mask));
        self.head.forward(self.norm.forward(x))
    }
}

/// Added to the scores, it hides each place's future.
fn causal_mask(device: &Device) -> Tensor<4> {
    let hidden = |index: usize| if index % CONTEXT > index / CONTEXT { -1e9f32 } else { 0.0 };
    let entries: Vec<f32> = (0..CONTEXT * CONTEXT).map(hidden).collect();
    Tensor::from_data(TensorData::new(entries, [1, 1, CONTEXT, CONTEXT]), device)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tasks::network::entries;
    use crate::training::{Stream, random};

    #[test]
    fn a_prediction_sees_the_past_and_not_the_future() {
        let device = Device::flex();
        let model = Transformer::new(3, &mut random(0, Stream::Weights), &device).valid();
        let [plain, changed] = [0, 2].map(|tenth| {
            let mut symbols = [1; CONTEXT];
            symbols[10] = tenth;
            entries(model.forward(Tensor::from_data(symbols, &device)))
        });
        assert_eq!(plain[..30], changed[..30]);
        assert!(plain[30..].iter().zip(&changed[30..]).all(|(plain, changed)| plain != changed));
    }
}
