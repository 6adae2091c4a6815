//! The gradients at the linear layers that jets have passed, from which the core builds a Jacobian.

use burn::tensor::{Gradients, Tensor};
use nltgcr_core::adapter::{LayerTensor, LayerUse};
use nltgcr_jet::recording::{Passage, Recording};

use crate::device::read;
use crate::parameters::Parameters;

/// Takes the passages that this backward pass has reached.
pub fn take(
    recording: &Recording<Tensor<2>>,
    gradients: &mut Gradients,
    parameters: &Parameters,
) -> Vec<LayerUse> {
    let mut layer_use = |(number, slot): (usize, &mut Option<Passage<Tensor<2>>>)| {
        let handles =
            slot.as_ref()?.tensors.iter().map(|[_, handle]| handle.grad_remove(gradients));
        let slopes: Vec<_> = handles.collect();
        let points = slopes.iter().flatten().next()?.dims()[0];
        let Passage { layer, tensors } = slot.take()?;
        let tensors = tensors.into_iter().zip(slopes).enumerate().filter_map(
            |(place, ([inputs, _], slopes))| {
                Some(LayerTensor {
                    is_value: place == 0,
                    slopes: read(slopes?),
                    inputs: read(inputs),
                })
            },
        );
        Some(LayerUse {
            number,
            weight: parameters.place(layer.weight.id),
            bias: layer.bias.and_then(|bias| parameters.place(bias.id)),
            is_inputs_first: true,
            points,
            widths: layer.weight.val().dims(),
            tensors: tensors.collect(),
        })
    };
    recording.edit(|passages| passages.iter_mut().enumerate().filter_map(&mut layer_use).collect())
}
