use std::fmt::{Debug, Formatter};
use std::sync::{Arc, Mutex, PoisonError};

use super::erased::{Erased, Held};
use super::full_batch::FullBatch;
use super::peers::{Averaged, FACTS, agree};
use super::replicas::reconcile;
use super::rule::{Rule, RuleState};
use super::step::{Curvature, Step};
use super::step_context::StepContext;
use crate::base::error::{Error, InputError};
use crate::base::outcome::Outcome;
use crate::base::peers::Peers;
use crate::base::stored::stored;
use crate::base::{noise, settings};
use crate::first_order::optimizer::FirstOrderOptimizer;
use crate::first_order::soap::config::SoapConfig;
use crate::first_order::soap::on_vectors::{Arrays, ByCopying, SoapOn};
use crate::problem::context::Context;
use crate::problem::evaluator::{Evaluator, OfBatch};
use crate::problem::flow::{Flow, Halt};
use crate::problem::gradient_check::{GradientCheck, check_along, room_for_check};
use crate::problem::progress::Progress;
use crate::problem::slots::X;
use crate::problem::terms::TermTable;
use crate::problem::traits::{Batch, Kind};
use crate::vector::blocks::matrix::Matrix;
use crate::vector::{Layout, Weights, Workspace};

stored! {
    /// Everything about a trainer but its vectors.
    pub struct TrainerState {
        /// The rule, sized for these weights.
        pub config: Rule,
        pub layout: Layout,
        pub state: RuleState,
        progress: Progress,
        pub steps: u64,
        seed: Option<u64>,
    }
}

type CheckAlong<V> = fn(&mut Context<V, Held>, u64) -> Result<GradientCheck, Error<Held>>;

/// A training [`Rule`] with its state, on any kind of weights.
///
/// ```
/// use nltgcr_core::vector::{Layout, Parameter};
/// use nltgcr_core::{Function, NlTgcrConfig, Trainer};
///
/// let layout = Layout::from_iter([Parameter::new("weight", [2], 0)]);
/// let mut weights = vec![3.0f32, 4.0];
/// let mut trainer = Trainer::new(NlTgcrConfig::new());
/// for _ in 0..45 {
///     let mut batch = Function::objective(|x: &[f32], gradient| {
///         gradient.copy_from_slice(x);
///         f64::from(x[0] * x[0] + x[1] * x[1]) / 2.0
///     });
///     trainer.step(0.1, &mut weights, &layout, &mut batch)?;
/// }
/// assert!(weights[0].hypot(weights[1]) < 1.0);
/// # Ok::<(), nltgcr_core::Error>(())
/// ```
pub struct Trainer<V> {
    rule: Rule,
    /// Through a pointer, all the rules are compiled in the crate that calls `new`: an adapter, and
    /// not its user's program.
    step_rule: fn(&mut RuleState, &mut StepContext<V, Held>) -> Flow<Step, Held>,
    check_along: CheckAlong<V>,
    /// `None` until a step or a checkpoint has shown that the rule is valid.
    pub(crate) memory: Option<TrainerState>,
    pub(crate) space: Option<Workspace<V>>,
    /// The state of [`Rule::Soap`]. The lock is only there so that a trainer is `Sync`.
    pub(crate) soap: Mutex<Box<dyn SoapOn<V>>>,
    pub(crate) peers: Option<Arc<dyn Peers>>,
    /// Whether the ranks are known to hold the same weights.
    pub(crate) is_compared: bool,
    /// Whether a loss that breaks its promise to be fixed is followed, and not refused.
    pub(crate) follows_changes: bool,
    /// Those of the loss, if it is in terms.
    pub(crate) terms: TermTable,
    drawn_seed: Option<u64>,
    /// Failed steps since the last good one.
    failures: u64,
    /// The evaluations of all steps since it was made, failed ones included.
    pub(crate) evaluations: usize,
}

/// Its rule and its count of steps. The vectors would fill pages.
impl<V> Debug for Trainer<V> {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Trainer");
        let steps = self.memory.as_ref().map_or(0, |memory| memory.steps);
        fields.field("rule", &self.rule).field("steps", &steps).finish_non_exhaustive()
    }
}

impl<V: Weights> Trainer<V> {
    /// The settings are checked, and the vectors allocated, at the first step.
    pub fn new(rule: impl Into<Rule>) -> Self {
        let rule = rule.into();
        let config = if let Rule::Soap(config) = rule { config } else { SoapConfig::new() };
        Self {
            rule,
            soap: Mutex::new(Box::new(ByCopying(FirstOrderOptimizer::new(config)))),
            follows_changes: false,
            step_rule: RuleState::step,
            check_along,
            memory: None,
            space: None,
            peers: None,
            is_compared: false,
            terms: TermTable::default(),
            drawn_seed: None,
            failures: 0,
            evaluations: 0,
        }
    }

    /// Trains data-parallel: each evaluation is averaged over the peers, by sample count. All of
    /// them must start from the same weights, and make the same calls.
    #[must_use]
    pub fn with_peers(mut self, peers: Arc<dyn Peers>) -> Self {
        self.peers = Some(peers);
        self
    }

    /// Lets [`Rule::Soap`] go on from this optimizer, and work in place on the weights' own device.
    /// Without it, each step copies them to the host.
    #[must_use]
    pub fn with_soap<M: Matrix>(self, soap: FirstOrderOptimizer<SoapConfig, M>) -> Self
    where
        V: Arrays<M>,
    {
        Self { soap: Mutex::new(Box::new(soap)), ..self }
    }

    /// The other ranks, if it trains data-parallel.
    pub fn peers(&self) -> Option<Arc<dyn Peers>> {
        self.peers.clone()
    }

    /// Whether it trains data-parallel.
    pub fn has_peers(&self) -> bool {
        self.peers.is_some()
    }

    /// The rule that it follows.
    pub fn rule(&self) -> Rule {
        self.rule
    }

    /// How many steps have succeeded.
    pub fn steps(&self) -> u64 {
        self.memory.as_ref().map_or(0, |memory| memory.steps)
    }

    /// Seeds for a framework's random generator: the first for every evaluation of the coming
    /// step, and the second for the user's own draws before that step.
    ///
    /// They derive from one call of `draw`, which a checkpoint remembers, and differ by rank.
    pub fn seeds(&mut self, draw: impl FnOnce() -> u64) -> [u64; 2] {
        let stored = self.memory.as_ref().and_then(|memory| memory.seed);
        let base = stored.unwrap_or_else(|| *self.drawn_seed.get_or_insert_with(draw));
        let base = noise::mix(base, self.peers.as_ref().map_or(0, |peers| peers.rank() as u64));
        // After a failure the user must draw another batch, and not the same one for ever.
        [0, 1 + self.failures].map(|purpose| noise::mix(noise::mix(base, purpose), self.steps()))
    }

    /// Takes one step on a batch. After an error, `x` and the trainer are as they were.
    ///
    /// If the layout or float type has changed since the last step, the rule starts afresh.
    pub fn step<B: Batch<V>>(
        &mut self,
        rate: f64,
        x: &mut V,
        layout: &Layout,
        batch: &mut B,
    ) -> Result<Step, Error<B::Error>> {
        self.step_within(usize::MAX, rate, x, layout, &mut OfBatch(batch))
    }

    /// Says that a loss which was promised to be fixed is now another, as when its points have been
    /// drawn anew. The next step evaluates it afresh, and keeps what it knows of the curvature.
    pub fn loss_changed(&mut self) {
        self.full_batch().into_iter().for_each(FullBatch::loss_changed);
    }

    /// Lets `edit` change SOAP's settings or state.
    #[cfg(feature = "checkpoint")]
    pub(crate) fn edit_soap<T>(
        &mut self,
        edit: impl FnOnce(&mut crate::first_order::soap::on_vectors::OnHost) -> T,
    ) -> T {
        let soap = self.soap.get_mut().unwrap_or_else(PoisonError::into_inner);
        let mut copy = soap.on_host();
        let result = edit(&mut copy);
        soap.replace(copy);
        result
    }

    pub(crate) fn full_batch(&mut self) -> Option<&mut FullBatch> {
        match &mut self.memory.as_mut()?.state {
            RuleState::FullBatch(rule) => Some(rule),
            _ => None,
        }
    }

    /// Lets `work` evaluate a batch, averaged over any peers.
    pub(super) fn outside_a_step<E, T>(
        &self,
        batch: &mut dyn Evaluator<V, E>,
        work: impl FnOnce(&mut dyn Evaluator<V, E>) -> Result<T, Error<E>>,
    ) -> Result<T, Error<E>> {
        let Some(peers) = self.peers.as_deref() else { return work(batch) };
        agree(peers, Ok(()), [0.0; FACTS])?;
        work(&mut Averaged { batch, peers })
    }

    /// Checks the batch's gradient at `x` along so many directions, within the `allowance`.
    pub(crate) fn check_gradient<E>(
        &mut self,
        allowance: usize,
        directions: u64,
        x: &V,
        batch: &mut dyn Evaluator<V, E>,
    ) -> Result<GradientCheck, Error<E>> {
        let (mut space, mut progress) = (room_for_check(x), Progress::default());
        space.set_replicas(self.peers.clone().filter(|peers| peers.size() > 1));
        let check = self.outside_a_step(batch, |batch| {
            let mut batch = Erased::new(batch);
            let mut context = Context::new(&mut space, &mut batch, &mut progress);
            context.budget = allowance;
            (self.check_along)(&mut context, directions).map_err(|error| batch.restore(error))
        });
        self.evaluations += progress.evaluations;
        check
    }

    /// [`step`](Self::step), in no more evaluations than the `allowance`. A rule that needs more
    /// changes nothing, and its step has no loss.
    pub(crate) fn step_within<E>(
        &mut self,
        allowance: usize,
        rate: f64,
        x: &mut V,
        layout: &Layout,
        batch: &mut dyn Evaluator<V, E>,
    ) -> Result<Step, Error<E>> {
        let unsuited = InputError::Unsuited { method: "training", needs: "an objective" };
        let checked = self.check(x, layout).and(settings::non_negative("rate", rate));
        let checked = checked
            .and(if batch.facts().kind == Kind::Objective { Ok(()) } else { Err(unsuited) })
            .map_err(Error::from);
        let result = match self.peers.clone() {
            None => checked.and_then(|()| self.step_checked(allowance, rate, x, layout, batch)),
            Some(peers) => agree(&*peers, checked, self.facts(rate, x, layout)).and_then(|()| {
                self.step_checked(
                    allowance,
                    rate,
                    x,
                    layout,
                    &mut Averaged { batch, peers: &*peers },
                )
            }),
        };
        self.is_compared |= result.is_ok();
        self.failures = if result.is_ok() { 0 } else { self.failures + 1 };
        result
    }

    /// What must be the same on every rank. Comparing the weights and settings once is enough,
    /// since every step leaves them equal.
    fn facts(&self, rate: f64, x: &V, layout: &Layout) -> [f64; FACTS] {
        let fingerprint = if self.is_compared && self.fits(x, layout) {
            0.0
        } else {
            let settings = format!("{:?} {layout:?} {:?}", self.rule, x.precision());
            let numbers = settings.bytes().map(f64::from).chain(x.entries());
            numbers.zip(noise::uniform(0)).map(|(number, weight)| number * weight).sum()
        };
        [fingerprint, x.dimension() as f64, self.steps() as f64, rate]
    }

    /// Fails a step that could not even begin, so that the other ranks do not wait for it.
    pub fn refuse<E>(&self, error: Error<E>) -> Error<E> {
        match &self.peers {
            Some(peers) => {
                agree(&**peers, Err(error), [0.0; FACTS]).expect_err("this rank has failed")
            }
            None => error,
        }
    }

    /// Forgets the rule's vectors and what it has learned, as when the model has moved to
    /// another device. The step count and the seeds go on.
    pub fn restart(&mut self) {
        self.space = None;
    }

    pub(crate) fn check(&self, x: &V, layout: &Layout) -> Result<(), InputError> {
        self.rule.check()?;
        self.rule.method().map_or(Ok(()), |method| method.check_suits(x))?;
        InputError::check_length("the weights", layout.size(), x.dimension())?;
        match x.dimension() {
            0 => Err(InputError::NoParameters),
            _ if self.fits(x, layout) => Ok(()),
            _ => self.rule.sized_for(x).check_memory(x, layout),
        }
    }

    pub(crate) fn fresh(&self, x: &V, layout: &Layout) -> (TrainerState, Workspace<V>) {
        let rule = self.rule.sized_for(x);
        let memory = TrainerState {
            config: rule,
            layout: layout.clone(),
            state: rule.state(),
            progress: Progress::default(),
            steps: self.steps(),
            seed: self.memory.as_ref().and_then(|memory| memory.seed).or(self.drawn_seed),
        };
        let mut space = Workspace::new(x, rule.slots().1, X);
        if let Some(method) = rule.method() {
            space.matrices = method.matrices(x, layout);
        }
        (memory, space)
    }

    /// Whether the stored state belongs to weights like these.
    pub(crate) fn fits(&self, x: &V, layout: &Layout) -> bool {
        self.space.as_ref().is_some_and(|space| space.precision == x.precision())
            && self.memory.as_ref().is_some_and(|memory| memory.layout == *layout)
    }

    fn step_checked<E>(
        &mut self,
        allowance: usize,
        rate: f64,
        x: &mut V,
        layout: &Layout,
        batch: &mut dyn Evaluator<V, E>,
    ) -> Result<Step, Error<E>> {
        // A fresh state replaces the old one only if its first step succeeds.
        let mut fresh = (!self.fits(x, layout)).then(|| self.fresh(x, layout));
        let (memory, space) = match (&mut fresh, &mut self.memory, &mut self.space) {
            (Some((memory, space)), ..) | (None, Some(memory), Some(space)) => (memory, space),
            _ => unreachable!("a state that fits exists"),
        };
        space.set_replicas(self.peers.clone().filter(|peers| peers.size() > 1));
        let (mut progress, reductions) = (memory.progress, space.reductions);
        let (stored, slots) = memory.config.slots();
        let mut batch = Erased::new(batch);
        let result = space.lend(X, x, |space| {
            (self.step_rule)(
                &mut memory.state,
                &mut StepContext {
                    space,
                    batch: &mut batch,
                    soap: &mut **self.soap.get_mut().unwrap_or_else(PoisonError::into_inner),
                    follows_changes: self.follows_changes,
                    progress: &mut progress,
                    layout,
                    rate,
                    steps: memory.steps,
                    slots,
                    budget: memory.progress.evaluations.saturating_add(allowance),
                },
            )
        });
        self.evaluations += progress.evaluations - memory.progress.evaluations;
        let mut step = match result {
            Ok(step) => step,
            Err(Halt::End(outcome @ Outcome::BudgetSpent)) => {
                return Ok(Step {
                    outcome: Some(outcome),
                    ..Step::new(f64::NAN, Curvature::NotTried)
                });
            }
            Err(halt) => return Err(batch.restore(halt.into_error())),
        };
        reconcile(x, space, stored);

        step.evaluations = progress.evaluations - memory.progress.evaluations;
        step.metric_resets = progress.metric_resets - memory.progress.metric_resets;
        step.reductions = space.reductions - reductions;
        memory.progress = progress;
        memory.steps += 1;
        memory.seed = memory.seed.or(self.drawn_seed);
        if let Some((memory, space)) = fresh {
            (self.memory, self.space) = (Some(memory), Some(space));
        }
        Ok(step)
    }
}
