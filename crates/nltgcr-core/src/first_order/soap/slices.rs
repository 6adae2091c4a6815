//! SOAP without a framework.

use super::config::SoapConfig;
use crate::base::error::{Error, InputError};
use crate::first_order::groups::Group;
use crate::first_order::optimizer::FirstOrderOptimizer;
use crate::first_order::traits::Variable;
use crate::vector::blocks::array::{ArrayMut, ArrayRef};
use crate::vector::blocks::matrix::NoDevice;
use crate::vector::{Layout, Parameter, Scalar};

/// SOAP on slices of `f32` or `f64`. Its state has the weights' type. [`SoapConfig`] has an example.
#[derive(Clone, Debug)]
pub struct Soap {
    pub(crate) optimizer: FirstOrderOptimizer<SoapConfig, NoDevice>,
    /// The last layout that it was given.
    pub(crate) layout: Option<Layout>,
    /// The model of a loaded checkpoint, until a step has shown that it is this one.
    pub(crate) loaded: Option<Layout>,
    /// What the state of each of the layout's tensors is stored under.
    pub(crate) keys: Vec<String>,
}

/// Those that have entries, each with its place in the layout.
fn filled(layout: &Layout) -> impl Iterator<Item = (usize, &Parameter)> {
    layout.parameters().iter().enumerate().filter(|(_, own)| own.size() > 0)
}

/// Names may repeat in a layout, so each is told apart by its place.
fn keys(layout: &Layout) -> Vec<String> {
    filled(layout).map(|(index, own)| format!("{index}: {}", own.name())).collect()
}

impl Soap {
    /// Checks the settings. The state is allocated at the first step.
    pub fn new(config: SoapConfig) -> Result<Self, InputError> {
        config.check()?;
        let optimizer = FirstOrderOptimizer::new(config);
        Ok(Self { optimizer, layout: None, loaded: None, keys: Vec::new() })
    }

    /// Gives some parameters settings of their own. The first step fails if it matches none.
    pub fn with_group(mut self, group: Group) -> Result<Self, InputError> {
        self.optimizer.add_group(group).map(|()| self)
    }

    /// Names the model before the first step, so that loading another model's checkpoint is a
    /// mismatch at once. Otherwise the step after the load fails.
    #[must_use]
    pub fn with_layout(self, layout: &Layout) -> Self {
        Self { layout: Some(layout.clone()), keys: keys(layout), ..self }
    }

    /// Moves `x` by one step. After an error, `x` and the optimizer are as they were.
    pub fn step<T: Scalar>(
        &mut self,
        rate: f64,
        x: &mut [T],
        layout: &Layout,
        gradient: &[T],
    ) -> Result<(), Error> {
        InputError::check_length("the weights", layout.size(), x.len())?;
        InputError::check_length("the gradient", x.len(), gradient.len())?;
        self.check_model(layout)?;
        let new_keys = (self.layout.as_ref() != Some(layout)).then(|| keys(layout));

        let (mut x, mut gradient) = (x, gradient);
        let pairs = filled(layout).zip(new_keys.as_ref().unwrap_or(&self.keys));
        let tensors = pairs.map(|((_, parameter), key)| Tensor {
            key,
            parameter,
            x: ArrayMut::of(x.split_off_mut(..parameter.size()).expect("it has the layout's size")),
            gradient: ArrayRef::of(gradient.split_off(..parameter.size()).expect("it has too")),
        });
        step(&mut self.optimizer, rate, &mut tensors.collect::<Vec<_>>())?;

        self.loaded = None;
        if let Some(keys) = new_keys {
            (self.layout, self.keys) = (Some(layout.clone()), keys);
        }
        Ok(())
    }

    fn check_model(&self, layout: &Layout) -> Result<(), InputError> {
        if self.loaded.as_ref().is_some_and(|loaded| difference(loaded, layout).is_some()) {
            let needs = "the model that it was saved with, and this layout has other parameters";
            return Err(InputError::unsuited("the loaded checkpoint", needs));
        }
        Ok(())
    }
}

type NameAndShape<'a> = (&'a str, &'a [usize]);

/// The first pair of parameters whose names or shapes differ. A layout that has ended gives none.
pub(crate) fn difference<'a>(
    first: &'a Layout,
    second: &'a Layout,
) -> Option<[Option<NameAndShape<'a>>; 2]> {
    let lists = [first, second].map(Layout::parameters);
    let at =
        |index| lists.map(|list| list.get(index).map(|own: &Parameter| (own.name(), own.shape())));
    (0..lists[0].len().max(lists[1].len())).map(at).find(|[first, second]| first != second)
}

/// Not generic, so that the loops are compiled once, at this crate's optimisation level.
#[inline(never)]
fn step(
    optimizer: &mut FirstOrderOptimizer<SoapConfig, NoDevice>,
    rate: f64,
    tensors: &mut [Tensor],
) -> Result<(), Error> {
    optimizer.check_groups(tensors)?;
    optimizer.step(rate, tensors)
}

pub(crate) struct Tensor<'a> {
    pub key: &'a str,
    pub parameter: &'a Parameter,
    pub x: ArrayMut<'a, NoDevice>,
    pub gradient: ArrayRef<'a, NoDevice>,
}

impl Variable<NoDevice> for Tensor<'_> {
    fn name(&self) -> &str {
        self.parameter.name()
    }

    fn key(&self) -> &str {
        self.key
    }

    fn shape(&self) -> &[usize] {
        self.parameter.shape()
    }

    fn gradient(&self) -> ArrayRef<'_, NoDevice> {
        self.gradient
    }

    fn update(&mut self, change: impl FnOnce(ArrayMut<NoDevice>)) {
        change(self.x.view_mut());
    }
}
