//! The residual networks of He, Zhang, Ren and Sun (2016), with their first weights, for both
//! frameworks to build from.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::cli::Network;
use crate::tasks::Layer;
use crate::training::{Stream, random};

/// A convolution without bias, followed by BatchNorm.
pub(super) struct Convolution {
    /// Outputs, inputs, and the kernel's height and width.
    pub shape: [usize; 4],
    pub stride: usize,
    pub weight: Vec<f32>,
}

/// Two convolutions, and a third on the shortcut where the shape changes.
pub(super) struct Block {
    pub path: [Convolution; 2],
    pub shortcut: Option<Convolution>,
}

/// A network and its first weights.
pub struct Architecture {
    pub(super) stem: Convolution,
    pub(super) blocks: Vec<Block>,
    pub(super) head: Layer,
}

impl Convolution {
    fn new(
        inputs: usize,
        outputs: usize,
        kernel: usize,
        stride: usize,
        random: &mut impl Rng,
    ) -> Self {
        let deviation = (2.0 / (outputs * kernel * kernel) as f32).sqrt();
        let weight = (0..outputs * inputs * kernel * kernel)
            .map(|_| deviation * random.sample::<f32, _>(StandardNormal));
        Self { shape: [outputs, inputs, kernel, kernel], stride, weight: weight.collect() }
    }
}

impl Architecture {
    /// Draws the weights by the seed.
    pub fn new(network: Network, classes: usize, seed: u64) -> Self {
        let (widths, depth): (&[usize], _) = match network {
            Network::Resnet8 => (&[16, 32, 64], 1),
            Network::Resnet20 => (&[16, 32, 64], 3),
            Network::Resnet18 => (&[64, 128, 256, 512], 2),
        };
        let random = &mut random(seed, Stream::Weights);
        let stem = Convolution::new(3, widths[0], 3, 1, random);
        let (mut blocks, mut inputs) = (Vec::new(), widths[0]);
        for width in widths.iter().flat_map(|&width| std::iter::repeat_n(width, depth)) {
            let stride = if width == inputs { 1 } else { 2 };
            let path = [
                Convolution::new(inputs, width, 3, stride, random),
                Convolution::new(width, width, 3, 1, random),
            ];
            blocks.push(Block {
                path,
                shortcut: (stride > 1).then(|| Convolution::new(inputs, width, 1, stride, random)),
            });
            inputs = width;
        }
        Self { stem, blocks, head: Layer::new(inputs, classes, random) }
    }

    /// The shapes of the trainable tensors.
    pub fn shapes(&self) -> Vec<Vec<usize>> {
        let convolutions = [&self.stem]
            .into_iter()
            .chain(self.blocks.iter().flat_map(|block| block.path.iter().chain(&block.shortcut)));
        let with_norm = convolutions
            .flat_map(|Convolution { shape, .. }| [shape.to_vec(), vec![shape[0]], vec![shape[0]]]);
        with_norm
            .chain([vec![self.head.outputs, self.head.inputs], vec![self.head.outputs]])
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_networks_have_their_published_sizes() {
        let size = |network| {
            Architecture::new(network, 10, 0)
                .shapes()
                .iter()
                .map(|shape| shape.iter().product::<usize>())
                .sum::<usize>()
        };
        assert_eq!(
            [Network::Resnet8, Network::Resnet20, Network::Resnet18].map(size),
            [78_042, 272_474, 11_173_962]
        );
    }
}
