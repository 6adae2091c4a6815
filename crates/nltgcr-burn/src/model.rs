//! A burn module as the core's [`Model`].

use burn::lr_scheduler::module_lr_scheduler::ModuleLearningRate;
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{Device, Distribution, Tensor};
use nltgcr_core::InputError;
use nltgcr_core::adapter::Model;
use nltgcr_core::checkpoint::CheckpointError;
use nltgcr_core::vector::Layout;

use crate::flat::Flat;
use crate::parameters::Parameters;
use crate::statistics::Stateful;
use crate::{buffers, device, inner_state};

pub(crate) struct ModuleModel<'a, M> {
    pub module: &'a mut M,
    /// Where it was at the last step.
    pub device: &'a mut Option<Device>,
    /// Other modules that the closure runs.
    pub others: &'a [Box<dyn Stateful + Send>],
    pub inner: Option<&'a mut ModuleOptimizer>,
    pub rates: Option<ModuleLearningRate>,
    /// Whether the rule takes a rate for each parameter, as SOAP does.
    pub has_separate_rates: bool,
    /// Whether a step leaves the running statistics of the module's earlier clones as they were.
    pub spares_clones: bool,
}

impl<'a, M: Module> ModuleModel<'a, M> {
    pub fn new(module: &'a mut M, device: &'a mut Option<Device>) -> Self {
        let (has_separate_rates, spares_clones) = (false, false);
        Self {
            module,
            device,
            others: &[],
            inner: None,
            rates: None,
            has_separate_rates,
            spares_clones,
        }
    }

    /// The modules whose running statistics an evaluation may change.
    pub fn with_statistics(&self, parameters: &Parameters) -> Vec<&dyn Stateful> {
        let own = parameters.has_untrained.then_some(&*self.module as &dyn Stateful);
        self.others.iter().map(|module| &**module as &dyn Stateful).chain(own).collect()
    }

    /// Each parameter's rate, if the rule takes those. Besides it, only an inner optimizer can
    /// honour a rate for each group.
    pub fn own_rates(&self, parameters: &Parameters) -> Result<Option<Vec<f64>>, InputError> {
        // No rates stand for the step's own, with each tensor clipped by itself as everywhere on burn.
        let (Some(rates), None) = (&self.rates, &self.inner) else { return Ok(Some(Vec::new())) };
        let pairs = parameters.ids.iter().zip(parameters.layout.parameters());
        let mut own =
            pairs.map(|(&id, own)| (own.name(), rates.lr_from_param(id, Some(own.name()))));
        if self.has_separate_rates {
            return Ok(Some(own.map(|(_, rate)| rate).collect()));
        }
        let problem = "has a rate of its own, which only SOAP and the nested method support";
        let odd = own.find(|(_, rate)| rate.total_cmp(&rates.base()).is_ne());
        odd.map_or(Ok(None), |(name, _)| Err(InputError::parameter(name, problem)))
    }

    fn device(&self) -> Option<Device> {
        self.device.clone().or_else(|| Some(Parameters::of(self.module).ok()?.0.device))
    }
}

impl<M: Module> Model for ModuleModel<'_, M> {
    type Weights = Flat;
    type View = M;

    fn view(&self) -> &M {
        self.module
    }

    fn weights(&self) -> Result<(Flat, Layout), InputError> {
        Parameters::of(self.module).map(|(parameters, x)| (x, parameters.layout))
    }

    fn buffers(&self) -> Vec<Vec<f64>> {
        let others = self.others.iter().flat_map(|other| other.buffers());
        buffers::read(self.module).into_iter().chain(others).collect()
    }

    fn restore(&mut self, weights: &Flat, buffers: &[Vec<f64>]) -> Result<(), InputError> {
        let (parameters, _) = Parameters::of(self.module)?;
        *self.module = parameters.write(self.module.clone(), weights, None);
        let buffers = &mut buffers.iter();
        buffers::unshare(self.module);
        *self.module = buffers::write(self.module.clone(), buffers);
        self.others.iter().for_each(|other| other.write_buffers(buffers));
        Ok(())
    }

    fn draw_seed(&self) -> u64 {
        let draw = |device| Tensor::random([4], Distribution::Uniform(0.0, 65536.0), &device);
        let draws = self.device().map(draw).into_iter().flat_map(device::read::<1>);
        draws.fold(0, |seed, draw| seed << 16 | draw as u64)
    }

    fn seed(&self, seed: u64) {
        self.device().inspect(|device| device.seed(seed));
    }

    fn inner_state(&self) -> Result<Vec<u8>, CheckpointError> {
        let state = |inner| inner_state::save(inner, &Parameters::of(self.module)?.0);
        self.inner.as_deref().map_or(Ok(Vec::new()), state)
    }

    /// burn keys that state by the parameters' ids, so the module takes back those that it was saved with.
    fn load_inner_state(&mut self, state: &[u8]) -> Result<(), CheckpointError> {
        CheckpointError::check_match(
            "an inner optimizer:",
            !state.is_empty(),
            self.inner.is_some(),
        )?;
        let Some(inner) = &mut self.inner else { return Ok(()) };
        let module = inner_state::with_saved_ids(self.module.clone(), state)?;
        **inner = inner_state::restore(inner, state, &Parameters::of(&module)?.0)?;
        *self.module = module;
        Ok(())
    }

    /// Which backends there are depends on the user's features, so only a device's name can tell.
    fn is_on_gpu(&self) -> bool {
        let name = self.device().map(|device| format!("{device:?}"));
        name.is_some_and(|name| !["Flex", "NdArray", "Cpu"].iter().any(|cpu| name.contains(cpu)))
    }
}
