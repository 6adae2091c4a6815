//! One tensor's state, as burn's records hold it.

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{DType, Device, Tensor, TensorData};
use nltgcr_core::adapter::{Array, ParameterState, Place};
use nltgcr_core::vector::Precision;

use crate::matrix::Matrices;

/// What [`Soap`](crate::Soap) keeps for one parameter.
#[derive(Clone, Debug)]
pub struct SoapState {
    pub(super) state: ParameterState<Matrices>,
    /// For a parameter in half precision, what rounding took from its weights, in f32.
    pub(super) remainder: Option<Tensor<1>>,
    /// Whether it began at 18f08e7, whose defaults it keeps.
    pub(super) has_first_settings: bool,
}

/// The names in users' files, which never change. The parts are numbered from 0.
const STEPS: &str = "steps";
const PART: &str = "part";
const ROTATED: [&str; 2] = ["rotated_rows", "rotated_columns"];
const REMAINDER: &str = "remainder";
const FIRST_SETTINGS: &str = "first_settings";

impl RecordState for SoapState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, STEPS, self.state.steps().into());
        for (name, is_rotated) in ROTATED.into_iter().zip(self.state.rotated_sides()) {
            out.push_scalar(prefix, name, u64::from(is_rotated).into());
        }
        if self.has_first_settings {
            out.push_scalar(prefix, FIRST_SETTINGS, 1u64.into());
        }
        for (index, (shape, part)) in self.state.parts().enumerate() {
            let data = TensorData::new(part.entries(), shape);
            let data =
                if part.precision() == Precision::F32 { data.convert::<f32>() } else { data };
            out.push_tensor(prefix, &format!("{PART}{index}"), data);
        }
        if let Some(remainder) = &self.remainder {
            out.push_tensor(prefix, REMAINDER, remainder.to_data());
        }
    }

    /// The parts wait on the host, until a step shows where the parameter lives.
    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let mut number = |name| u64::try_from(source.take_scalar(prefix, name)?).ok();
        let (steps, [rows, columns]) = (number(STEPS)?, ROTATED.map(&mut number));
        let rotated_sides = rows.zip(columns).map(|(rows, columns)| [rows != 0, columns != 0]);
        let has_first_settings = number(FIRST_SETTINGS).is_some() || rotated_sides.is_none();
        let stored = (0..).map_while(|index| source.take_tensor(prefix, &format!("{PART}{index}")));
        let parts: Vec<_> = stored.collect();
        let dtype = parts.first()?.dtype();
        let parts = parts.iter().map(|data| on_host(data, dtype)).collect::<Option<_>>()?;
        let remainder = source.take_tensor(prefix, REMAINDER).filter(|data| data.rank() == 1);
        Some(Self {
            state: ParameterState::of_soap(steps, rotated_sides, parts)?,
            has_first_settings,
            remainder: remainder.map(|data| Tensor::from_data(data, (device, DType::F32))),
        })
    }
}

fn on_host(data: &TensorData, dtype: DType) -> Option<([usize; 3], Array<Matrices>)> {
    let shape = (data.rank() == 3).then(|| data.shape().dims())?;
    let array: Array<Matrices> = match dtype {
        DType::F64 => Place::F64(data.iter().collect()),
        _ => Place::F32(data.iter().collect()),
    };
    array.view().is_finite().then_some((shape, array))
}
