//! Records the linear layers that jets pass, for the rows of a Jacobian. Only an adapter needs it.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;

use crate::array::Array;
use crate::rules::Parts;

thread_local! {
    /// A `Vec<Option<Passage<T>>>`, while a [`Recording`] lives. A user's network has no argument to carry it in.
    static PASSAGES: RefCell<Option<Box<dyn Any>>> = const { RefCell::new(None) };
}

/// One call of [`Jet::linear`](crate::Jet::linear).
pub struct Passage<T: Array> {
    /// It shares the parameters of the layer that was passed.
    pub layer: T::Linear,
    /// For the value, and then for each derivative: the layer's inputs, and a tensor whose gradient is that
    /// by the layer's outputs. The second has a row for each point, and the first may have one for all.
    pub tensors: Vec<[T; 2]>,
}

/// While it lives, this thread's jets of `T` are recorded.
pub struct Recording<T> {
    of: PhantomData<fn() -> T>,
}

fn with_passages<T: Array, R>(work: impl FnOnce(&mut Vec<Option<Passage<T>>>) -> R) -> Option<R> {
    PASSAGES.with_borrow_mut(|passages| passages.as_mut()?.downcast_mut().map(work))
}

impl<T: Array> Recording<T> {
    /// Starts with no passages.
    pub fn start() -> Self {
        PASSAGES.set(Some(Box::new(Vec::<Option<Passage<T>>>::new())));
        Self { of: PhantomData }
    }

    /// Shows `work` the passages so far, in order. It may take those that it has finished with.
    pub fn edit<R: Default>(&self, work: impl FnOnce(&mut [Option<Passage<T>>]) -> R) -> R {
        with_passages(|passages| work(passages)).unwrap_or_default()
    }
}

impl<T> Drop for Recording<T> {
    fn drop(&mut self) {
        PASSAGES.set(None);
    }
}

/// The outputs, made ready for their gradients to be read if a recording is under way.
pub(crate) fn record<T: Array>(
    layer: &T::Linear,
    inputs: &Parts<T>,
    outputs: Parts<T>,
) -> Parts<T> {
    if with_passages::<T, ()>(|_| ()).is_none() || !outputs.value.has_gradient() {
        return outputs;
    }
    let (like, mut tensors) = (outputs.value.share(), Vec::new());
    let mut watch = |input: &T, output: T| {
        let (output, handle) = output.watched(&like);
        tensors.push([inputs.with_all_columns(input).detached(), handle]);
        output
    };
    let value = watch(&inputs.value, outputs.value);
    let pairs = inputs.derivatives.iter().zip(outputs.derivatives);
    let derivatives = pairs.map(|(input, output)| Some(watch(input.as_ref()?, output?))).collect();
    with_passages(|passages| {
        passages.push(Some(Passage { layer: T::share_layer(layer), tensors }))
    });
    Parts { value, derivatives, plan: outputs.plan }
}
