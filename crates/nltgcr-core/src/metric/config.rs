use crate::base::settings::{self, Checked, settings};

settings! {
    /// The learned metric H: an estimate of the inverse Hessian, with one Kronecker product for
    /// each tensor. It is fitted to the steps of a line search, and costs no evaluations.
    ///
    /// A tensor is seen as a matrix, its output axis by all the others. Each of its two sides
    /// keeps a factor Z, its inverse W, and two sums M and N. A vector has one side. With S and Y
    /// a tensor's parts of a step s and its change of gradient y, scaled so that s.y = 1:
    ///
    /// ```text
    /// apply:     H(G) = Z0 (Z0' G Z1) Z1'
    /// learn:     Yw = Z0' Y Z1      M0 = b M0 + Yw Yw'      M1 = b M1 + Yw' Yw
    ///            Sw = W0 S W1'      N0 = b N0 + Sw Sw'      N1 = b N1 + Sw' Sw
    /// refresh:   Z = Z R,  where P = R R' solves P M P = N,  with M and N slightly damped
    /// ```
    ///
    /// That P minimises the mean of y.Py + s.inverse(P)s. The criterion and the Kronecker form are
    /// from PSGD (Li 2018), which fits them by gradient steps on random probes.
    ///
    /// - **Storage:** 4 `block` numbers for each row and each column of each tensor. A long side of
    ///   a thin tensor gets smaller blocks, which hold 8 numbers a parameter. On the
    ///   host, the products also need room for the largest tensor in f64.
    /// - **Cost:** twelve products with a block-diagonal matrix a step, where the weights live.
    ///   A refresh takes an eigendecomposition of each block in f64 on the host, and allocates.
    /// - **Safeguards:** a metric that is no longer finite, or along which no step can be found,
    ///   is reset to the identity. Reports count that in `metric_resets`.
    /// - **Limit:** a sharded vector is an error. Data-parallel training works.
    ///
    /// ```
    /// use nltgcr_core::{KronLbfgsConfig, MetricConfig};
    ///
    /// // Smaller blocks make a refresh cheaper.
    /// let method = KronLbfgsConfig::new().with_metric(MetricConfig::new().with_block(32));
    /// assert_eq!(method.metric.block, 32);
    /// ```
    ///
    /// | With | It |
    /// |---|---|
    /// | A side longer than 64 | Cuts it into equal blocks, which are smaller for a thin tensor. Time and memory are linear in the parameters. |
    /// | A convolution or an embedding | Takes the output axis by all the others |
    /// | A vector or a scalar | Keeps one side |
    /// | Frozen, unused or tied parameters | Treats them as every method does |
    /// | A GPU | Multiplies there. Every fifth step reads the blocks, refits them on the host in f64, and writes them back. The dense finish is on the host. |
    /// | Sharded vectors | Refuses them. Data-parallel training works. |
    /// | A metric that overflows, or along which no step can be found | Starts again from the identity, and counts that in `metric_resets` |
    MetricConfig {
        /// The largest block. A longer side is cut into equal blocks, which keeps time and memory
        /// linear in the parameters.
        block, with_block: usize = 64;
        /// b, the decay of the statistics at each step.
        decay, with_decay: f64 = 0.95;
        /// Steps from one refresh to the next.
        period, with_period: usize = 5;
    }
}

impl MetricConfig {
    pub(crate) fn check(&self) -> Checked {
        settings::require(
            (1..=1024).contains(&self.block),
            "block",
            self.block as f64,
            "from 1 to 1024",
        )?;
        settings::fraction("decay", self.decay)?;
        settings::at_least_one("period", self.period)
    }
}
