//! Writes a config as the Rust that builds it. Every config has one shape, `new` and a `with_`
//! setter for each field, so its serialised form is enough.

use nltgcr_core::{FitConfig, Method, MetricConfig, NestedConfig, Rule, SoapConfig};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json, to_value};

pub fn soap(config: SoapConfig) -> Option<String> {
    of_struct("SoapConfig", config)
}

pub fn nested(config: NestedConfig) -> Option<String> {
    of_struct("NestedConfig", config)
}

pub fn fit(config: FitConfig) -> Option<String> {
    of_struct("FitConfig", config)
}

pub fn rule(rule: Rule) -> Option<String> {
    of_variant::<Rule>(&to_value(rule).ok()?)
}

fn of_struct<T: Default + Serialize>(name: &str, config: T) -> Option<String> {
    builder(name, &to_value(config).ok()?, &to_value(T::default()).ok()?)
}

/// A variant `Name` of these enums holds a `NameConfig`, whose missing fields get their defaults.
fn of_variant<T: DeserializeOwned + Serialize>(value: &Value) -> Option<String> {
    let (name, fields) = value.as_object()?.iter().next()?;
    let default = to_value(serde_json::from_value::<T>(json!({ name: {} })).ok()?).ok()?;
    builder(&format!("{name}Config"), fields, &default[name])
}

/// Sets only what differs from the default.
fn builder(name: &str, config: &Value, default: &Value) -> Option<String> {
    let changed = config.as_object()?.iter().filter(|&(field, value)| *value != default[field]);
    let setters =
        changed.map(|(field, value)| Some(format!(".with_{field}({})", argument(field, value)?)));
    Some(format!("{name}::new(){}", setters.collect::<Option<String>>()?))
}

/// There is none for a field whose type is not known here, since wrong code is worse than none.
fn argument(field: &str, value: &Value) -> Option<String> {
    let enumeration = match (field, value) {
        (_, Value::Null) => return Some("None".to_owned()),
        (_, Value::Bool(_) | Value::Number(_)) => return Some(value.to_string()),
        ("method", _) => return of_variant::<Method>(value),
        ("soap", _) => return builder("SoapConfig", value, &to_value(SoapConfig::new()).ok()?),
        ("metric", _) => {
            return builder("MetricConfig", value, &to_value(MetricConfig::new()).ok()?);
        }
        ("formula", _) => "Formula",
        ("inner", _) => "InnerSolver",
        ("line_search", _) => "LineSearch",
        ("normalization", _) => "Normalization",
        ("step_rule", _) => "StepRule",
        ("update", _) => "Update",
        ("variant", _) => "SoapVariant",
        _ => return None,
    };
    if let Some(variant) = value.as_str() {
        return Some(format!("{enumeration}::{variant}"));
    }
    let (variant, number) = value.as_object()?.iter().next()?;
    Some(format!("{enumeration}::{variant}({})", number.as_number()?))
}

#[cfg(test)]
mod tests {
    use nltgcr_core::training::*;

    /// The text is compiled too, so it is right if it comes back as it went in.
    macro_rules! assert_round_trip {
        ($write:ident, $config:expr) => {
            let text: String = stringify!($config).split_whitespace().collect();
            assert_eq!(super::$write($config.into()), Some(text));
        };
    }

    #[test]
    #[allow(clippy::useless_conversion, reason = "only a rule needs it")]
    fn a_config_is_written_as_the_code_that_builds_it() {
        assert_round_trip!(soap, SoapConfig::new());
        assert_round_trip!(soap, SoapConfig::new().with_beta_2(0.5).with_block(32).with_clip(None));
        assert_round_trip!(soap, SoapConfig::new().with_variant(SoapVariant::Kl));
        assert_round_trip!(nested, NestedConfig::new().with_window(7));
        assert_round_trip!(rule, NlTgcrConfig::new().with_step_rule(StepRule::Newton));
        assert_round_trip!(fit, FitConfig::new().with_budget(9));
        assert_round_trip!(
            fit,
            FitConfig::new()
                .with_method(BealePowellConfig::new().with_line_search(LineSearch::Accurate))
        );
        assert_round_trip!(fit, FitConfig::new().with_method(SsBroydenConfig::new()));
        assert_round_trip!(
            fit,
            FitConfig::new().with_method(NewtonConfig::new().with_inner(InnerSolver::Gmres(4)))
        );
    }
}
