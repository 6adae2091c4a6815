use crate::base::error::InputError;
use crate::base::settings::{self, data, settings};
use crate::first_order::adamw::check_decay;

/// No step of a larger rate is useful, and one of this rate cannot overflow.
const LARGEST_RATE: f64 = 1e6;

data! {
    /// Which form of SOAP to run.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum SoapVariant {
        /// Algorithm 3 of Vyas et al. (2024), with the departures that [`SoapConfig`] names.
        Plain,
        /// Each side's statistic is weighted by the other side's inverse (Lin et al. 2025). Each
        /// tensor's step has a root mean square of 0.2 times
        /// the rate, as Muon's has.
        Kl,
    }
}

settings! {
    /// SOAP: Adam in the eigenbasis of each tensor's two gradient covariances. Choose it for noisy
    /// mini-batches. It needs no closure, and takes every shape of parameter.
    ///
    /// ```text
    /// Gr = Ql' G Qr
    /// M = beta_1 M + (1 - beta_1) Gr            V = beta_2 V + (1 - beta_2) Gr²
    /// X = (1 - rate weight_decay) X - rate Ql (M / (sqrt(V) + epsilon)) Qr'
    /// L = decay L + (1 - decay) G G'            R = decay R + (1 - decay) G' G
    /// ```
    ///
    /// M and V have Adam's bias corrections. Ql and Qr are the eigenvectors of L and R, renewed
    /// from time to time. The first step only gathers L and R.
    ///
    /// - **Storage:** M and V, and two blocks' rows for each row and each column of a tensor, or
    ///   three in the KL variant. With the default [`block`](Self::block) that is at most 10 numbers
    ///   a parameter, or 14, small tensors aside. A step also needs room for the largest tensor.
    /// - **Cost:** one evaluation, and six products with block-diagonal matrices a step.
    /// - **Departures** from the authors' algorithm are all listed in `docs/methods.md`. The chief
    ///   ones are the blocks, exact eigenvectors, renewals that slow down, Nesterov momentum, and a bound on each move.
    ///
    /// ```
    /// use nltgcr_core::vector::{Layout, Parameter};
    /// use nltgcr_core::{Soap, SoapConfig};
    ///
    /// let layout = Layout::from_iter([Parameter::new("weight", [2, 2], 0)]);
    /// let (mut soap, mut weights) = (Soap::new(SoapConfig::new())?, [1.0f32, 2.0, 3.0, 4.0]);
    /// for _ in 0..300 {
    ///     let gradient = weights;
    ///     soap.step(0.1, &mut weights, &layout, &gradient)?;
    /// }
    /// assert!(weights.iter().all(|weight| weight.abs() < 0.5));
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Vyas et al. (2024).
    ///
    /// # Choosing the block
    ///
    /// A tensor is a matrix of its first axis by all the others, and a long side is cut into equal blocks. Blocks of order b cost 12 b
    /// operations for each parameter and step. A forward and backward pass costs 6 for each use of a weight in the batch: one use for
    /// each token, or for each pixel of a convolution's output. **Keep 2 b well below those uses.** By default the block follows the tensor:
    ///
    /// | Tensor | Largest block |
    /// |---|---|
    /// | A matrix | 128 |
    /// | A convolution of up to 65,536 entries | 256 |
    /// | A larger convolution, or a vector | 32 |
    /// | The long side of a thin tensor | Twice the short side, or 262,144 over its own length if that is more |
    /// | A side above 10,000, such as a vocabulary | No rotation |
    /// | A table of 256 rows or more, whose first gradient touches under half of them | No rotation, so it costs what it does under Adam |
    ///
    /// That keeps at most 10 numbers a parameter, or 14 in the KL variant, small tensors aside. `with_block(b)` gives every side blocks of at
    /// most b, and a vector's of at most 64. SOAP then stores Adam's two numbers for each parameter, and 2 b for each row and each column.
    ///
    /// # What to know
    ///
    /// - A whole row or column that has never had a gradient, such as a padding token's, keeps its bits unless it decays.
    /// - On a GPU the products stay on the device, and a renewal of the rotations reads the statistics to the host.
    /// - On burn, a rate that is negative, NaN, or above 1e6 or 1 / `weight_decay` moves nothing. A parameter in half
    ///   precision has its state in f32, and what rounding takes from one step is added to the next.
    /// - Clones of one `Param` do not stay tied in a loop of burn's own kind, which gives their gradient to the
    ///   first alone. Hold the parameter once and use it twice, or step through `wrap`.
    SoapConfig {
        /// The form of the method. On our tasks the plain one is as good, and cheaper.
        variant, with_variant: SoapVariant = SoapVariant::Plain;
        /// The decay of the gradient's mean.
        beta_1, with_beta_1: f64 = 0.9;
        /// Whether a step takes the mean one step ahead, `beta_1 M + (1 - beta_1) Gr`, in place of M.
        /// The KL variant always does.
        nesterov, with_nesterov: bool = true;
        /// The decay of the rotated gradient's mean square.
        beta_2, with_beta_2: f64 = 0.95;
        /// The decay of L and R.
        decay, with_decay: f64 = 0.95;
        /// Added to the divisor.
        epsilon, with_epsilon: f64 = 1e-8;
        /// The decoupled weight decay.
        weight_decay, with_weight_decay: f64 = 0.0;
        /// Whether tensors with fewer than two axes, such as biases and norms, have weight decay
        /// too. If not, no group gives them any.
        vector_decay, with_vector_decay: bool = true;
        /// A longer gradient is scaled down to this norm. burn shows its optimizers one tensor at
        /// a time, so there it is each tensor's norm. It comes after burn's own
        /// `with_grad_clipping`, so turn it off to let that one decide.
        clip, with_clip(into): Option<f64> = Some(1.0);
        /// Steps from one renewal of the bases to the next, once the run is long. The first 5 steps
        /// each renew them, and the wait then doubles as the steps do.
        period, with_period: usize = 40;
        /// A longer side is cut into equal blocks of at most this order. A vector's are at most 64.
        block, with_block: usize = Self::AUTOMATIC_BLOCK;
    }
}

impl SoapConfig {
    /// The rate to start from. Decay it to 0 over the run.
    pub const RATE: f64 = 0.01;

    /// No step moves a weight by more than this many times the rate, besides its weight decay.
    pub const LARGEST_MOVE: f64 = 10.0;

    /// The [`block`](Self::block) that follows each tensor: 128 for a matrix, 256 for a convolution
    /// of up to 65,536 entries and 32 for a larger one or a vector, less on the long side of a thin tensor, and
    /// no rotation for a side above 10,000. A table of 256 rows or more is not rotated at all if
    /// most rows of its first gradient are zero, as an embedding's are.
    pub const AUTOMATIC_BLOCK: usize = u32::MAX as usize;

    /// Checks the settings.
    pub fn check(&self) -> Result<(), InputError> {
        check_decay("beta_1", self.beta_1)?;
        check_decay("beta_2", self.beta_2)?;
        check_decay("decay", self.decay)?;
        // In f32 a smaller gradient's square is 0, and epsilon alone divides it.
        settings::require(self.epsilon >= 1e-18, "epsilon", self.epsilon, "at least 1e-18")?;
        settings::positive("epsilon", self.epsilon)?;
        settings::non_negative("weight_decay", self.weight_decay)?;
        settings::positive("clip", self.clip.unwrap_or(1.0))?;
        settings::at_least_one("period", self.period)?;
        let is_order = (1..=4096).contains(&self.block) || self.block == Self::AUTOMATIC_BLOCK;
        settings::require(is_order, "block", self.block as f64, "from 1 to 4096")
    }

    /// Checks a step's rate.
    pub fn check_rate(&self, rate: f64) -> Result<(), InputError> {
        settings::require((0.0..=LARGEST_RATE).contains(&rate), "rate", rate, "from 0 to 1e6")?;
        let is_stable = rate * self.weight_decay <= 1.0;
        settings::require(is_stable, "rate", rate, "at most 1 / `weight_decay`")
    }

    /// What to multiply a gradient of this norm by.
    pub fn clipping_factor(&self, norm: f64) -> f64 {
        (self.longest_gradient() / norm).min(1.0)
    }

    /// The norm that gradients are held to. Even without clipping, their squares must fit in f32.
    pub fn longest_gradient(&self) -> f64 {
        self.clip.unwrap_or(f64::INFINITY).min(1e15)
    }
}
