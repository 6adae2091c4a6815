//! Finds a module's trainable parameters, and moves values in and out of them.

use std::collections::HashMap;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::{DType, Device, Tensor};
use nltgcr_core::InputError;
use nltgcr_core::vector::{Layout, Parameter};

use crate::device;
use crate::flat::Flat;

/// The parameters that require a gradient, each once, in the order of their first visit.
/// BatchNorm's statistics and frozen parameters are not among them.
pub(crate) struct Parameters {
    pub ids: Vec<ParamId>,
    pub layout: Layout,
    /// The device without autodiff.
    pub device: Device,
    pub dtype: DType,
    /// Whether the model has other floats as well.
    pub has_untrained: bool,
    index: HashMap<ParamId, usize>,
    twins: Vec<Twin>,
}

/// A later visit of a tied parameter.
struct Twin {
    name: String,
    /// The first visit's place in the layout.
    index: usize,
    value: Tensor<1>,
}

fn flatten<const D: usize>(tensor: Tensor<D>) -> Tensor<1> {
    let size = tensor.shape().num_elements();
    tensor.without_autodiff().reshape([size])
}

/// Visits every float parameter. A closure cannot be generic over the rank, so this is a macro.
macro_rules! visitor {
    ($name:ident { $($field:ident: $type:ty),* }, |$this:ident, $param:ident| $body:block) => {
        struct $name<'a> { $($field: $type),* }

        impl ModuleVisitor for $name<'_> {
            fn visit_float<const D: usize>(&mut $this, $param: &Param<Tensor<D>>) $body
        }
    };
}

impl Parameters {
    /// The parameters and their values.
    pub fn of<M: Module>(model: &M) -> Result<(Self, Flat), InputError> {
        let mut finder = Finder::default();
        model.visit(&mut finder);
        let Finder { ids, index, found, values, untrained, mismatched, twins, .. } = finder;
        let frozen_twin =
            || untrained.iter().find_map(|id| Some(found[*index.get(id)?].name().to_owned()));
        if let Some(name) = mismatched.or_else(frozen_twin) {
            let problem = "is tied to one of another shape, or to a frozen one; keep one parameter, and transform it in `forward`";
            return Err(InputError::parameter(name, problem));
        }
        let first = values.first().ok_or(InputError::NoParameters)?;
        let (device, dtype) = (first.device(), first.dtype());
        for (parameter, value) in found.iter().zip(&values) {
            let problem = if !matches!(value.dtype(), DType::F32 | DType::F64) {
                format!(
                    "is {:?}, too coarse for differences of gradients; keep it in f32, or freeze it",
                    value.dtype()
                )
            } else if value.dtype() != dtype {
                format!(
                    "is {:?}, but `{}` is {dtype:?}; use one float type",
                    value.dtype(),
                    found[0].name()
                )
            } else if value.device() != device {
                format!(
                    "is on {:?}, but `{}` is on {device:?}; use one device",
                    value.device(),
                    found[0].name()
                )
            } else {
                continue;
            };
            return Err(InputError::parameter(parameter.name(), problem));
        }
        Ok((
            Self {
                ids,
                layout: found.into_iter().collect(),
                device,
                dtype,
                has_untrained: !untrained.is_empty(),
                index,
                twins,
            },
            Flat::join(values),
        ))
    }

    /// The place of a parameter, if it is trained.
    pub fn place(&self, id: ParamId) -> Option<usize> {
        self.index.get(&id).copied()
    }

    pub fn has_ties(&self) -> bool {
        !self.twins.is_empty()
    }

    /// A step writes one value to all the parameters with an id, so they must start alike.
    pub fn check_ties(&self, x: &Flat) -> Result<(), InputError> {
        let bits = |tensor: &Tensor<1>| device::read(tensor.clone()).into_iter().map(f64::to_bits);
        let pieces = x.split(&self.layout);
        let Some(twin) =
            self.twins.iter().find(|twin| bits(&twin.value).ne(bits(&pieces[twin.index])))
        else {
            return Ok(());
        };
        let first = self.layout.parameters()[twin.index].name();
        let problem = format!(
            "is a clone of `{first}`, and so tied to it, but has other values; clone it again, or build each with its own `init`"
        );
        Err(InputError::parameter(&twin.name, problem))
    }

    /// The values in another copy of the model. Of a tied parameter, the first visit counts.
    pub fn values<M: Module>(&self, model: &M) -> Flat {
        visitor!(Values { parameters: &'a Parameters, values: Vec<Tensor<1>> }, |self, param| {
            if self.parameters.index.get(&param.id) == Some(&self.values.len()) {
                self.values.push(flatten(param.val()));
            }
        });
        let mut visitor = Values { parameters: self, values: Vec::with_capacity(self.ids.len()) };
        model.visit(&mut visitor);
        Flat::join(visitor.values)
    }

    /// The gradient of each parameter that has one.
    pub fn unpack_gradients<M: Module>(
        &self,
        model: &M,
        gradients: GradientsParams,
    ) -> Vec<Option<Tensor<1>>> {
        visitor!(
            Unpack { parameters: &'a Parameters, gradients: GradientsParams, pieces: Vec<Option<Tensor<1>>> },
            |self, param| {
                if let Some(&index) = self.parameters.index.get(&param.id)
                    && let Some(gradient) = self.gradients.remove::<D>(param.id)
                {
                    self.pieces[index] = Some(flatten(gradient));
                }
            }
        );
        let mut visitor =
            Unpack { parameters: self, gradients, pieces: vec![None; self.ids.len()] };
        model.visit(&mut visitor);
        visitor.pieces
    }

    /// The pieces of a gradient as one vector, with zeros for those that are missing.
    pub fn join_gradients(&self, pieces: Vec<Option<Tensor<1>>>) -> Flat {
        let pieces = pieces.into_iter().zip(self.layout.parameters()).map(|(piece, parameter)| {
            piece.unwrap_or_else(|| Tensor::zeros([parameter.size()], (&self.device, self.dtype)))
        });
        Flat::join(pieces.collect())
    }

    /// A gradient as burn's optimizers take it.
    pub fn pack_gradients<M: Module>(
        &self,
        model: &M,
        gradient: &Flat,
        used: &[bool],
    ) -> GradientsParams {
        visitor!(
            Pack { parameters: &'a Parameters, pieces: Vec<Option<Tensor<1>>>, gradients: GradientsParams },
            |self, param| {
                let index = self.parameters.index.get(&param.id);
                if let Some(piece) = index.and_then(|&index| self.pieces[index].take()) {
                    self.gradients.register::<D>(param.id, piece.reshape(param.lazy_shape()));
                }
            }
        );
        let pieces = self.chosen(gradient, Some(used));
        let mut visitor = Pack { parameters: self, pieces, gradients: GradientsParams::new() };
        model.visit(&mut visitor);
        visitor.gradients
    }

    /// Gives the model these values, in all parameters or only in the `used` ones.
    pub fn write<M: Module>(&self, model: M, values: &Flat, used: Option<&[bool]>) -> M {
        let (pieces, written) = (self.chosen(values, used), self.has_ties().then(HashMap::new));
        model.map(&mut Writer { index: &self.index, pieces, written })
    }

    fn chosen(&self, values: &Flat, used: Option<&[bool]>) -> Vec<Option<Tensor<1>>> {
        let pieces = values.split(&self.layout).into_iter().enumerate();
        pieces.map(|(index, piece)| used.is_none_or(|used| used[index]).then_some(piece)).collect()
    }
}

#[derive(Default)]
struct Finder {
    path: String,
    /// For each open module, the length of the path before it and whether its owner stores
    /// weights as inputs by outputs.
    parents: Vec<(usize, bool)>,
    ids: Vec<ParamId>,
    index: HashMap<ParamId, usize>,
    found: Vec<Parameter>,
    values: Vec<Tensor<1>>,
    untrained: Vec<ParamId>,
    /// A parameter that has the id of an earlier one, and another shape.
    mismatched: Option<String>,
    twins: Vec<Twin>,
}

impl ModuleVisitor for Finder {
    fn enter_module(&mut self, name: &str, container_type: &str) {
        let inputs_first = matches!(container_type, "Struct:Linear" | "Struct:LoraAdapter")
            || container_type.starts_with("Struct:ConvTranspose");
        self.parents.push((self.path.len(), inputs_first));
        if !self.path.is_empty() {
            self.path.push('.');
        }
        self.path.push_str(name);
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.truncate(self.parents.pop().map_or(0, |(length, _)| length));
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let tensor = param.val();
        if !tensor.is_require_grad() || tensor.shape().num_elements() == 0 {
            return self.untrained.push(param.id);
        }
        if let Some(&index) = self.index.get(&param.id) {
            if self.found[index].shape() != tensor.dims() {
                self.mismatched = Some(self.path.clone());
            }
            return self.twins.push(Twin {
                name: self.path.clone(),
                index,
                value: flatten(tensor),
            });
        }
        let inputs_first = self.parents.last().is_some_and(|&(_, inputs_first)| inputs_first);
        self.index.insert(param.id, self.ids.len());
        self.ids.push(param.id);
        self.found.push(Parameter::new(
            &self.path,
            tensor.dims(),
            usize::from(inputs_first && D >= 2),
        ));
        self.values.push(flatten(tensor));
    }
}

struct Writer<'a> {
    index: &'a HashMap<ParamId, usize>,
    pieces: Vec<Option<Tensor<1>>>,
    /// Tied parameters must share one autodiff node, or each would get a part of the gradient.
    /// It is `None` in a model without ties.
    written: Option<HashMap<ParamId, Box<dyn std::any::Any>>>,
}

impl ModuleMapper for Writer<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(&index) = self.index.get(&param.id) else { return param };
        let (id, old, mapper) = param.consume();
        let new = match (self.pieces[index].take(), &mut self.written) {
            (Some(piece), written) => {
                let new = leaf_like(&old, id, piece);
                if let Some(written) = written {
                    written.insert(id, Box::new(new.clone()));
                }
                new
            }
            (None, written) => {
                let twin = written.as_ref().and_then(|written| written.get(&id)?.downcast_ref());
                twin.cloned().unwrap_or(old)
            }
        };
        Param::from_mapped_value(id, new, mapper)
    }
}

/// The piece as a tensor that autodiff treats as it did `old`.
fn leaf_like<const D: usize>(old: &Tensor<D>, id: ParamId, piece: Tensor<1>) -> Tensor<D> {
    let mut new: Tensor<D> = piece.reshape(old.shape()).autodiff();
    if let Some(strategy) = old.gradient_checkpointing_strategy()
        && Some(strategy) != new.gradient_checkpointing_strategy()
    {
        new = new.with_gradient_checkpointing_strategy(strategy);
    }
    new = new.require_grad();
    // Without the mark, burn would stop summing this gradient over its devices.
    if old.is_distributed() { new.set_distributed(id) } else { new }
}
