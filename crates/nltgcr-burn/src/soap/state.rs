//! One tensor's state, as burn's records hold it.

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};
use nltgcr_core::soap::TensorState;

use super::stack::Matrices;

/// What [`Soap`](crate::Soap) keeps for one parameter.
#[derive(Clone, Debug)]
pub struct SoapState(pub(super) TensorState<Matrices>);

/// The names in users' files, which never change. The parts are numbered from 0.
const STEPS: &str = "steps";
const PART: &str = "part";

impl RecordState for SoapState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, STEPS, self.0.steps().into());
        for (index, part) in self.0.parts().enumerate() {
            out.push_tensor(prefix, &format!("{PART}{index}"), part.0.to_data());
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let steps = source.take_scalar(prefix, STEPS)?.try_into().ok()?;
        let stored = (0..).map_while(|index| source.take_tensor(prefix, &format!("{PART}{index}")));
        let parts = stored.map(|data| {
            let dtype = data.dtype();
            (data.rank() == 3).then(|| Matrices(Tensor::from_data(data, (device, dtype))))
        });
        TensorState::from_parts(steps, parts.collect::<Option<_>>()?).map(Self)
    }
}
