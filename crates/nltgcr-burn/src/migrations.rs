//! What exists only for the files of earlier releases.

use nltgcr_core::{NestedConfig, Rule};

use crate::optimizer::{Optimizer, new_trainer};
use crate::soap::optimizer::InitSoap;

/// Data-parallel SOAP as it was up to cd2825c: burn's own optimizer, inside the nested method with no
/// window. It takes the same steps as the rule, and a run that was stored so goes on so.
pub fn as_nested_soap(optimizer: &Optimizer) -> Option<Optimizer> {
    let Rule::Soap(config) = optimizer.trainer.rule() else { return None };
    let trainer = new_trainer(NestedConfig::new().with_window(0).into());
    let trainer =
        optimizer.trainer.peers().into_iter().fold(trainer, |own, peers| own.with_peers(peers));
    Some(Optimizer { trainer, inner: config.init().ok(), others: Default::default(), device: None })
}
