//! A module's floats that are not trained: running statistics, and frozen parameters.

use std::any::Any;
use std::collections::VecDeque;
use std::slice::Iter;

use burn::module::{Flag, Module, ModuleMapper, Param};
use burn::tensor::{Tensor, TensorData};

/// The entries of each, in the order of a visit.
pub fn read<M: Module>(model: &M) -> Vec<Vec<f64>> {
    struct Reader(Vec<Vec<f64>>);

    impl ModuleMapper for Reader {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            if is_buffer(&param.val()) {
                self.0.push(param.val().into_data().iter().collect());
            }
            param
        }
    }

    let mut reader = Reader(Vec::new());
    apply_pending(model);
    model.clone().map(&mut reader);
    reader.0
}

/// Takes back what [`read`] gave. Running statistics change in the model's clones too.
pub fn write<M: Module>(model: M, buffers: &mut Iter<Vec<f64>>) -> M {
    struct Writer<'a, 'b>(&'a mut Iter<'b, Vec<f64>>);

    impl ModuleMapper for Writer<'_, '_> {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            let Some(entries) = is_buffer(&param.val()).then(|| self.0.next()).flatten() else {
                return param;
            };
            param.map(|old| {
                let data = TensorData::new(entries.clone(), old.shape());
                Tensor::from_data(data, (&old.device(), old.dtype()))
            })
        }
    }

    apply_pending(&model);
    model.map(&mut Writer(buffers))
}

/// A forward pass leaves its update of the statistics pending. `valid` is the only call that applies
/// those of a whole module.
pub fn apply_pending<M: Module>(model: &M) {
    model.valid();
}

/// A quantized tensor cannot be read and written exactly, and nothing changes it.
fn is_buffer<const D: usize>(tensor: &Tensor<D>) -> bool {
    !tensor.is_require_grad() && tensor.dtype().is_float()
}

/// Gives the model running statistics of its own, where its clones have shared them so far.
///
/// `train` is the one call that copies them. It also wakes any part that is held in evaluation mode,
/// so every parameter and flag is then put back as it was.
pub fn unshare<M: Module>(model: &mut M) {
    let mut originals = Originals { params: VecDeque::new(), puts_back: false };
    apply_pending(model);
    let copy = model.clone().map(&mut originals).train();
    originals.puts_back = true;
    *model = copy.map(&mut originals);
}

struct Originals {
    params: VecDeque<Box<dyn Any>>,
    puts_back: bool,
}

impl Originals {
    fn visit<T: Clone + 'static>(&mut self, param: T) -> T {
        if !self.puts_back {
            self.params.push_back(Box::new(param.clone()));
            return param;
        }
        self.params.pop_front().and_then(|own| own.downcast().ok()).map_or(param, |own| *own)
    }
}

impl ModuleMapper for Originals {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.visit(param)
    }

    fn map_flag(&mut self, flag: Param<Flag>) -> Param<Flag> {
        self.visit(flag)
    }
}
