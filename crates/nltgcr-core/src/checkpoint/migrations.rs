//! Everything in the core that exists only for the files of earlier releases. Each keeps a stored
//! run on the settings that it had.

use crate::base::checkpoint_error::CheckpointError;
use crate::first_order::soap::config::SoapConfig;
use crate::nonlinear::newton::{FIRST_FORCING, NewtonConfig};
use crate::nonlinear::nltgcr::config::{NlTgcrFullConfig, PAPER_GROWTH};
use crate::solve::method::Method;
use crate::train::rule::Rule;
use crate::train::trainer::TrainerState;
use crate::vector::blocks::tiling::Tiling;
use crate::vector::{Matrices, Vector};

/// SOAP's defaults at 18f08e7, which also had no Nesterov momentum.
const FIRST_PERIOD: usize = 10;
const FIRST_BLOCK: usize = 256;

/// Whether a stored method can go on under this one. At 8aa2925 nlTGCR had the paper's growth limit,
/// and no forcing term of Newton's was larger than the first.
pub fn is_same_method(stored: Method, current: Method) -> bool {
    let with_first_defaults = match current {
        Method::NlTgcrFull(config) if config.growth == NlTgcrFullConfig::new().growth => {
            config.with_growth(PAPER_GROWTH).into()
        }
        Method::Newton(config) if config.forcing == NewtonConfig::new().forcing => {
            config.with_forcing(FIRST_FORCING).into()
        }
        other => other,
    };
    stored == current || stored == with_first_defaults
}

/// Brings a stored trainer to this rule, or fails if it is of another.
pub fn to_rule(
    stored: &mut TrainerState,
    rule: Rule,
    attachment: &[u8],
) -> Result<(), CheckpointError> {
    match (stored.config, rule) {
        (Rule::FullBatch(old), Rule::FullBatch(config))
            if is_same_method(old.method, config.method)
                && old.with_method(config.method) == config =>
        {
            Ok(())
        }
        // Up to cd2825c, SOAP ran inside the nested method with no window. tch attached it as
        // the rule does, and burn its own record.
        (Rule::Nested(old), Rule::Soap(_))
            if old.window == 0 && !attachment.starts_with(b"burn") && !attachment.is_empty() =>
        {
            (stored.config, stored.state) = (rule, rule.state());
            Ok(())
        }
        _ => CheckpointError::check_match("the rule", stored.config, rule),
    }
}

/// The settings for a state of SOAP's that 18f08e7 stored without them, as burn's record is.
pub fn with_first_settings(config: SoapConfig) -> SoapConfig {
    let is_default = config.period == SoapConfig::new().period;
    config.with_period(if is_default { FIRST_PERIOD } else { config.period }).with_nesterov(false)
}

/// The settings to go on with. Today's default period, block and momentum stand for those of
/// 18f08e7 too, whose files are the only ones without groups.
pub fn soap_settings(
    stored: SoapConfig,
    has_groups: bool,
    current: SoapConfig,
) -> Result<SoapConfig, CheckpointError> {
    let stored = stored.with_nesterov(stored.nesterov && has_groups);
    let (defaults, mut accepted) = (SoapConfig::new(), current);
    if (current.period, stored.period) == (defaults.period, FIRST_PERIOD) {
        accepted.period = FIRST_PERIOD;
    }
    if (current.block, stored.block) == (defaults.block, FIRST_BLOCK) {
        accepted.block = FIRST_BLOCK;
    }
    accepted.nesterov &= stored.nesterov;
    CheckpointError::check_match("the settings", stored, accepted).map(|()| stored)
}

/// The metric's tiling under which these matrices hold `count` numbers, if it is not their present
/// one. At 18f08e7 a thin tensor had blocks as large as any other's.
pub fn other_tiling<V: Vector>(matrices: &Matrices<V>, count: usize) -> Option<Tiling> {
    let present = matrices.tiling().filter(|_| matrices.count() != count)?;
    let tilings = [present.recut(Tiling::thin_order), present.recut(|limit, _, _| limit)];
    tilings.into_iter().find(|tiling| matrices.count_with(tiling) == count)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::{Layout, Parameter};

    #[test]
    fn a_thin_tensor_takes_back_the_large_blocks_of_a_stored_state() {
        let (x, layout) = (vec![0.0; 8192], Layout::from_iter([Parameter::new("", [8192], 0)]));
        let mut matrices = Matrices::of_blocks(&x, &layout, 64);
        let stored: Vec<f64> = (0..4 * 64 * 8192).map(f64::from).collect();
        assert_eq!(matrices.count(), stored.len() / 2);
        assert!(other_tiling(&matrices, stored.len() + 4).is_none());

        matrices.retile(&x, other_tiling(&matrices, stored.len()).unwrap());
        matrices.assign(&stored);
        assert!(
            matrices.entries() == stored && other_tiling(&matrices, stored.len() / 2).is_some()
        );
    }
}
