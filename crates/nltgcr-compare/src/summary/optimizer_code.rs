//! A first-order optimizer as the Rust that makes it.

use super::config_code;
use crate::contender::{FirstOrder, Update};
use crate::race::session::Framework::{self, Burn, Tch};

/// For a loop of the framework's own kind, and whether it needs the adapter's names.
pub fn alone(
    own: FirstOrder,
    framework: Framework,
    embeddings: &[String],
) -> Option<(String, bool)> {
    Some(match framework {
        Burn => (on_burn(own, embeddings)?, matches!(own.update, Update::Soap(_))),
        Tch => (wrapped("NestedConfig::new().with_window(0)", own, framework, embeddings)?, true),
    })
}

/// Inside the nested method with this config.
pub fn wrapped(
    nested: &str,
    own: FirstOrder,
    framework: Framework,
    embeddings: &[String],
) -> Option<String> {
    Some(match framework {
        Burn => format!("{nested}.wrap({})", on_burn(own, embeddings)?),
        Tch => format!("{nested}\n    .wrap(&store, {})", on_tch(own, embeddings)?),
    })
}

fn on_burn(FirstOrder { update, clip }: FirstOrder, embeddings: &[String]) -> Option<String> {
    let optimizer = match update {
        Update::Soap(config) => return Some(format!("{}.init()?", config_code::soap(config.with_clip(clip))?)),
        Update::Muon(momentum) => return Some(format!("nltgcr_compare::on_burn::muon_on_hidden_layers(&model, {momentum:?}, {clip:?}, &{embeddings:?})")),
        Update::Adam(beta_2) => format!("AdamConfig::new().with_epsilon(1e-8).with_beta_2({beta_2:?})"),
        Update::AdamW(beta_2) => {
            format!("AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.01).with_beta_2({beta_2:?})")
        }
        Update::Momentum => {
            "SgdConfig::new().with_momentum(Some(burn::optim::momentum::MomentumConfig::new().with_dampening(0.0)))".to_owned()
        }
    };
    let clipping = |norm| {
        format!(
            "\n    .with_grad_clipping(burn::grad_clipping::GradientClippingConfig::Norm({norm:?}).init())"
        )
    };
    Some(format!("burn::optim::{optimizer}\n    .init(){}", clip.map(clipping).unwrap_or_default()))
}

fn on_tch(FirstOrder { update, clip }: FirstOrder, embeddings: &[String]) -> Option<String> {
    let optimizer = match update {
        Update::Adam(beta_2) => {
            format!("AdamW::new().with_weight_decay(0.0).with_beta_2({beta_2:?})")
        }
        Update::AdamW(beta_2) => format!("AdamW::new().with_beta_2({beta_2:?})"),
        Update::Momentum => "Momentum::new(0.9)".to_owned(),
        Update::Muon(momentum) => {
            format!(
                "nltgcr_compare::on_tch::muon_on_hidden_layers(&store, {momentum:?}, &{embeddings:?})?"
            )
        }
        Update::Soap(config) => {
            format!("Soap::new({})?", config_code::soap(config.with_clip(None))?)
        }
    };
    Some(clip.map_or(optimizer.clone(), |norm| format!("Clipped::new({optimizer}, {norm:?})")))
}
