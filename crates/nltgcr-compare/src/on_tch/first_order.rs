//! The first-order optimizers.

use nltgcr_tch::{
    AdamW, Clipped, Group, InnerOptimizer, InputError, Momentum, Muon, NestedConfig, Soap, Wrap,
};
use tch::nn::VarStore;

use crate::contender::{FirstOrder, Update, outer_layers};

pub(super) type Made = Result<nltgcr_tch::Optimizer, InputError>;

/// They are the adapter's, because tch cannot save its own.
pub(super) fn around(
    config: NestedConfig,
    FirstOrder { update, clip }: FirstOrder,
    store: &VarStore,
    embeddings: Option<&[String]>,
) -> Made {
    fn wrap(
        inner: impl InnerOptimizer + 'static,
        (config, clip, store): (NestedConfig, Option<f64>, &VarStore),
    ) -> Made {
        Ok(match clip {
            Some(norm) => config.wrap(store, Clipped::new(inner, norm)),
            None => config.wrap(store, inner),
        })
    }
    let rest = (config, clip, store);
    match update {
        Update::Adam(beta_2) => wrap(AdamW::new().with_weight_decay(0.0).with_beta_2(beta_2), rest),
        Update::AdamW(beta_2) => wrap(AdamW::new().with_beta_2(beta_2), rest),
        Update::Momentum => wrap(Momentum::new(0.9), rest),
        Update::Muon(momentum) => {
            let outer = embeddings.map(|embeddings| outer_layers(&matrices(store), embeddings));
            wrap(muon(store, momentum, outer.unwrap_or_default())?, rest)
        }
        Update::Soap(config) => wrap(Soap::new(config.with_clip(None))?, rest),
    }
}

/// Muon as its authors use it, with Adam on vectors, embeddings and the store's last matrix.
/// `embeddings` names any whose names do not contain "embed".
pub fn muon_on_hidden_layers(
    store: &VarStore,
    momentum: f64,
    embeddings: &[&str],
) -> Result<Muon, InputError> {
    let embeddings: Vec<_> = embeddings.iter().map(ToString::to_string).collect();
    muon(store, momentum, outer_layers(&matrices(store), &embeddings))
}

fn muon(store: &VarStore, momentum: f64, left_to_adam: Vec<String>) -> Result<Muon, InputError> {
    let muon = Muon::new().with_momentum(momentum).with_weight_decay(0.0);
    left_to_adam
        .into_iter()
        .try_fold(muon, |muon, name| muon.with_adamw_for(store, Group::named(name)))
}

/// The names of the trained matrices and convolutions, in the order in which they were made.
fn matrices(store: &VarStore) -> Vec<String> {
    let named = store.variables();
    let trained =
        store.trainable_variables().into_iter().filter(|own| own.dim() >= 2 && own.requires_grad());
    trained
        .filter_map(|own| Some(named.iter().find(|(_, other)| other.is_set_to(&own))?.0.clone()))
        .collect()
}
