use std::io::{Read, Write};
use std::path::Path;

use nltgcr_core::adapter::{Member, SoapContext};
use nltgcr_core::checkpoint::{CheckpointError, load_file, save_file};
use nltgcr_core::vector::{Layout, Parameter, Precision};
use nltgcr_core::{Error, Group, InputError, SoapConfig};
use tch::{Kind, Tensor};

use crate::error::framework;
use crate::inner::variable::{Driver, Kernels, shape_of, step};
use crate::memory::start;
use crate::variables::Variables;

/// SOAP in place of an `nn::Optimizer`. After an error, the variables and the state are as they were.
///
/// ```
/// use nltgcr_tch::prelude::*;
/// use tch::{Device, Kind, nn};
///
/// let store = nn::VarStore::new(Device::Cpu);
/// let weight = store.root().ones("weight", &[2, 2]);
/// let mut optimizer = SoapConfig::new().build(&store, SoapConfig::RATE)?;
/// for _ in 0..10 {
///     optimizer.backward_step(&weight.square().sum(Kind::Float))?;
/// }
/// assert!(weight.double_value(&[0, 0]) < 1.0);
/// # Ok::<(), nltgcr_tch::Error>(())
/// ```
#[derive(Debug)]
pub struct SoapOptimizer {
    soap: Driver<SoapConfig>,
    variables: Variables,
    rate: f64,
}

/// Makes a [`SoapOptimizer`] as `nn::Adam::default().build(&store, rate)` makes Adam.
pub trait BuildSoap {
    /// [`SoapOptimizer::new`], as a method of the config.
    fn build(self, variables: impl Into<Variables>, rate: f64)
    -> Result<SoapOptimizer, InputError>;
}

impl BuildSoap for SoapConfig {
    fn build(
        self,
        variables: impl Into<Variables>,
        rate: f64,
    ) -> Result<SoapOptimizer, InputError> {
        SoapOptimizer::new(self, variables, rate)
    }
}

impl SoapOptimizer {
    /// Checks the settings and the rate.
    pub fn new(
        config: SoapConfig,
        variables: impl Into<Variables>,
        rate: f64,
    ) -> Result<Self, InputError> {
        config.check()?;
        config.check_rate(rate)?;
        Ok(Self { soap: Driver::new(config), variables: variables.into(), rate })
    }

    /// Gives some variables settings of their own. It fails if the group has none that is trained.
    ///
    /// ```
    /// # use nltgcr_tch::prelude::*;
    /// # let store = tch::nn::VarStore::new(tch::Device::Cpu);
    /// # let _ = tch::nn::linear(store.root() / "fc", 2, 3, Default::default());
    /// use nltgcr_tch::Group;
    ///
    /// let config = SoapConfig::new().with_weight_decay(0.05).with_vector_decay(false);
    /// let head = Group::starting_with("fc.").with_rate_factor(10.0);
    /// let optimizer = config.build(&store, 1e-3)?.with_group(head)?;
    /// # Ok::<(), nltgcr_tch::InputError>(())
    /// ```
    ///
    /// A rate factor multiplies the rate of `set_lr`, so it follows your schedule. A rate from `set_lr_group` lasts
    /// until the next `set_lr`, as in tch. A variable's block cannot change once it has been stepped. One clip covers all groups.
    ///
    /// ```rust
    /// use nltgcr_tch::Group;
    /// use nltgcr_tch::prelude::*;
    /// use tch::{Device, nn};
    ///
    /// fn main() -> Result<(), Box<dyn std::error::Error>> {
    ///     let store = nn::VarStore::new(Device::Cpu);
    ///     let _body = nn::conv2d(store.root() / "body", 3, 8, 3, Default::default());
    ///     let _head = nn::linear(store.root().set_group(1) / "head", 8, 2, Default::default());
    ///
    ///     let config = SoapConfig::new().with_weight_decay(0.05).with_vector_decay(false);
    ///     let mut optimizer = config
    ///         .build(&store, 1e-3)?
    ///         .with_group(Group::starting_with("head.").with_rate_factor(10.0))?
    ///         .with_group(Group::of_rank(4).with_block(64))?;
    ///     optimizer.set_weight_decay_group(1, 0.0)?;
    ///     Ok(())
    /// }
    /// ```
    pub fn with_group(mut self, group: Group) -> Result<Self, InputError> {
        self.check_matches(&group)?;
        self.soap.add_group(group).map(|()| self)
    }

    fn check_matches(&self, group: &Group) -> Result<(), InputError> {
        let (parameters, numbers) =
            (self.variables.parameters(&[])?, self.variables.group_numbers());
        let pairs = parameters.layout.parameters().iter().zip(&parameters.tensors);
        group.check_matches(pairs.map(|(own, tensor)| Member {
            name: own.name(),
            shape: own.shape(),
            group: start(tensor).and_then(|start| numbers.get(&start).copied()),
        }))
    }

    /// Sets the rate of the steps to come, for every group as in tch. A group's
    /// [factor](Group::with_rate_factor) still multiplies it. The next step checks it.
    pub fn set_lr(&mut self, rate: f64) {
        self.rate = rate;
        self.soap.groups.clear_rates();
    }

    /// Sets the rate of the variables that were made under `Path::set_group` with this number,
    /// until the next [`set_lr`](Self::set_lr). It fails if there are none.
    pub fn set_lr_group(&mut self, group: usize, rate: f64) -> Result<(), InputError> {
        self.check_matches(&Group::numbered(group))?;
        self.soap.rule.with_weight_decay(0.0).check_rate(rate)?;
        self.soap.groups.set_rate(group, rate);
        Ok(())
    }

    /// Sets the weight decay of every group.
    pub fn set_weight_decay(&mut self, weight_decay: f64) -> Result<(), InputError> {
        self.soap.rule.with_weight_decay(weight_decay).check()?;
        self.soap.groups.set_weight_decay(None, weight_decay);
        Ok(())
    }

    /// Sets the weight decay of the variables that were made under `Path::set_group` with this
    /// number. It fails if there are none.
    pub fn set_weight_decay_group(
        &mut self,
        group: usize,
        weight_decay: f64,
    ) -> Result<(), InputError> {
        self.check_matches(&Group::numbered(group))?;
        self.soap.rule.with_weight_decay(weight_decay).check()?;
        self.soap.groups.set_weight_decay(Some(group), weight_decay);
        Ok(())
    }

    /// Drops the variables' gradients.
    pub fn zero_grad(&mut self) -> Result<(), InputError> {
        self.variables.parameters(&[])?.erase_gradients()
    }

    /// Steps each variable that has a gradient.
    pub fn step(&mut self) -> Result<(), Error> {
        let parameters = self.variables.parameters(&[])?;
        let used: Vec<_> = parameters.named().filter(|(_, own)| own.grad().defined()).collect();
        if used.is_empty() {
            let needs =
                "a gradient on some variable; call `backward` on a loss that depends on them";
            return Err(InputError::unsuited("a step of SOAP", needs).into());
        }
        let numbers = self.variables.group_numbers();
        let group_of = |tensor: &Tensor| numbers.get(&start(tensor)?).copied();
        step(&mut self.soap, self.rate, &used, Kernels::Core, group_of)
    }

    /// [`zero_grad`](Self::zero_grad), `loss.backward()`, and [`step`](Self::step).
    pub fn backward_step(&mut self, loss: &Tensor) -> Result<(), Error> {
        self.zero_grad()?;
        loss.f_backward().map_err(framework)?;
        self.step()
    }

    /// Writes the state, the rate and the groups, atomically. Save the variables themselves with `VarStore::save`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        save_file(path.as_ref(), |writer| self.save_to(writer))
    }

    /// Continues from saved state, bit for bit. The optimizer must have the settings that it was
    /// saved with, and takes the stored rate and groups. A failed load changes nothing.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<(), CheckpointError> {
        load_file(path.as_ref(), |reader| self.load_from(reader))
    }

    /// [`save`](Self::save) to any writer.
    pub fn save_to(&self, writer: impl Write) -> Result<(), CheckpointError> {
        let mut context = SoapContext::default();
        context.rate = Some(self.rate).filter(|rate| rate.is_finite());
        context.model = Some(self.model(|_| true));
        context.precision = self.precision();
        self.soap.save_to(writer, context)
    }

    /// [`load`](Self::load) from any reader.
    pub fn load_from(&mut self, reader: impl Read) -> Result<(), CheckpointError> {
        let (loaded, stored) = self.soap.loaded_from(reader)?;
        // A variable that has been frozen since keeps its state.
        loaded.check_belongs_to(&self.model(|_| true))?;
        if let Some(model) = &stored.model {
            for own in self.model(Tensor::requires_grad).parameters() {
                let twin = model.parameters().iter().find(|twin| twin.name() == own.name());
                let describe = |own: &Parameter| (own.name().to_owned(), own.shape().to_vec());
                CheckpointError::check_match(
                    "the parameter",
                    twin.map(describe),
                    Some(describe(own)),
                )?;
            }
        }
        if let Some((stored, current)) = stored.precision.zip(self.precision()) {
            CheckpointError::check_match("the float type", stored, current)?;
        }
        (self.soap, self.rate) = (loaded, stored.rate.unwrap_or(self.rate));
        Ok(())
    }

    /// The names and shapes of the variables that are `wanted`.
    fn model(&self, wanted: fn(&Tensor) -> bool) -> Layout {
        self.variables.inspect(|all| {
            let chosen = all.iter().filter(|own| own.tensor.defined() && wanted(own.tensor));
            chosen.map(|own| Parameter::new(own.name, shape_of(own.tensor), 0)).collect()
        })
    }

    /// The float type of the variables that are trained, if any is.
    fn precision(&self) -> Option<Precision> {
        let kind = self.variables.parameters(&[]).ok()?.tensors[0].kind();
        Some(if kind == Kind::Double { Precision::F64 } else { Precision::F32 })
    }
}
