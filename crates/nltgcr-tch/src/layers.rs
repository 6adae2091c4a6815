//! The gradients at the linear layers that jets have passed, from which the core builds a Jacobian.

use nltgcr_core::adapter::{LayerTensor, LayerUse};
use nltgcr_jet::recording::{Passage, Recording};
use tch::Tensor;

use crate::matrix::to_host;

/// The tensors to differentiate by.
pub fn handles(recording: &Recording<Tensor>) -> Vec<Tensor> {
    recording.edit(|passages| {
        let tensors = passages.iter().flatten().flat_map(|passage| &passage.tensors);
        tensors.map(|[_, handle]| handle.shallow_clone()).collect()
    })
}

/// Takes the passages that a backward pass has reached, from its gradients by the [`handles`].
pub fn take(
    recording: &Recording<Tensor>,
    gradients: Vec<Tensor>,
    parameters: &[Tensor],
) -> Vec<LayerUse> {
    let mut gradients =
        gradients.into_iter().map(|gradient| Some(gradient).filter(Tensor::defined));
    let place = |tensor: &Tensor| parameters.iter().position(|own| own.is_set_to(tensor));
    let mut layer_use = |(number, slot): (usize, &mut Option<Passage<Tensor>>)| {
        let slopes: Vec<_> = gradients.by_ref().take(slot.as_ref()?.tensors.len()).collect();
        let points = slopes.iter().flatten().next()?.size()[0] as usize;
        let Passage { layer, tensors } = slot.take()?;
        let tensors = tensors.into_iter().zip(slopes).enumerate().filter_map(
            |(place, ([inputs, _], slopes))| {
                Some(LayerTensor {
                    is_value: place == 0,
                    slopes: to_host(&slopes?),
                    inputs: to_host(&inputs),
                })
            },
        );
        Some(LayerUse {
            number,
            weight: place(&layer.ws),
            bias: layer
                .bs
                .as_ref()
                .filter(|bias| bias.numel() == layer.ws.size()[0] as usize)
                .and_then(place),
            is_inputs_first: false,
            points,
            widths: [1, 0].map(|axis| layer.ws.size()[axis] as usize),
            tensors: tensors.collect(),
        })
    };
    recording.edit(|passages| passages.iter_mut().enumerate().filter_map(&mut layer_use).collect())
}
