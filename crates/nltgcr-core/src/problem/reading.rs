//! What one evaluation gives a Gauss-Newton step: every residual, and what passed each linear layer.

/// One tensor of residuals.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "only `Fit` reads it"))]
pub struct ResidualTensor {
    /// Its term's place.
    pub term: usize,
    pub shape: Vec<usize>,
    /// They are weighted, so that the loss is the sum of their squares.
    pub entries: Vec<f64>,
}

/// One passage of a jet through a linear layer.
#[derive(Clone, Debug)]
pub struct LayerUse {
    /// Its place among all the passages of an evaluation.
    pub number: usize,
    /// The place of the layer's weight among the parameters, if it is trained.
    pub weight: Option<usize>,
    /// That of its bias.
    pub bias: Option<usize>,
    /// Whether the weight is stored as inputs by outputs.
    pub is_inputs_first: bool,
    /// The jet's rows.
    pub points: usize,
    /// The layer's inputs and outputs.
    pub widths: [usize; 2],
    /// The jet's value and its derivatives, as far as the residuals depend on them.
    pub tensors: Vec<LayerTensor>,
}

/// One tensor of a jet, at a linear layer.
#[derive(Clone, Debug)]
pub struct LayerTensor {
    /// Whether it is the value, to which alone the bias is added.
    pub is_value: bool,
    /// The layer's inputs: a row for each point, or one for all.
    pub inputs: Vec<f64>,
    /// The gradient by the layer's outputs, with a row for each point.
    pub slopes: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// For each tensor in turn, a factor for each entry. The gradient is of the sum of the residuals
    /// times those, and there is none without them. A tensor with an empty list is left out.
    pub factors: Vec<Vec<f64>>,
    pub residuals: Vec<ResidualTensor>,
    pub layers: Vec<LayerUse>,
}

impl Reading {
    /// Takes in the next tensor, whose entries are still to be multiplied by `scale`. It returns the
    /// factors of those entries in the sum that is differentiated.
    pub fn add(&mut self, mut tensor: ResidualTensor, scale: f64) -> Option<Vec<f64>> {
        let given = self.factors.get(self.residuals.len()).filter(|given| !given.is_empty());
        // A tensor may have changed its size, which the step notices afterwards.
        let factors = given.map(|given| {
            given.iter().cycle().take(tensor.entries.len()).map(|own| own * scale).collect()
        });
        tensor.entries.iter_mut().for_each(|entry| *entry *= scale);
        self.residuals.push(tensor);
        factors
    }
}

#[cfg(feature = "checkpoint")]
impl LayerUse {
    /// One point's inputs and slopes, in each tensor.
    pub(crate) fn at(&self, point: usize) -> impl Iterator<Item = (&LayerTensor, [&[f64]; 2])> {
        let [inputs, outputs] = self.widths;
        self.tensors.iter().map(move |tensor| {
            let first = if tensor.inputs.len() == inputs { 0 } else { point * inputs };
            (
                tensor,
                [&tensor.inputs[first..][..inputs], &tensor.slopes[point * outputs..][..outputs]],
            )
        })
    }
}
