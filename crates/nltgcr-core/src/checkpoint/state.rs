//! Reads the scalars in a header, and checks them against their settings.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::base::checkpoint_error::{CheckpointError, corrupt};

pub fn parse<T: DeserializeOwned>(state: &Value) -> Result<T, CheckpointError> {
    T::deserialize(state).map_err(corrupt)
}

pub fn to_json(state: &impl Serialize) -> Result<Value, CheckpointError> {
    serde_json::to_value(state).map_err(corrupt)
}

/// A state's settings and the lengths of its lists are fixed by its config, and are used as
/// indices. They must be those of a fresh state.
pub fn check_state<T: Serialize>(stored: &T, fresh: &T) -> Result<(), CheckpointError> {
    fn fits(stored: &Value, fresh: &Value) -> bool {
        match (stored, fresh) {
            (Value::Array(stored), Value::Array(fresh)) => stored.len() == fresh.len(),
            (Value::Object(stored), Value::Object(fresh)) => {
                fresh.iter().all(|(key, fresh)| match (key.as_str(), stored.get(key)) {
                    ("config", stored) => stored == Some(fresh),
                    ("phase", _) => true,
                    (_, stored) => stored.is_some_and(|stored| fits(stored, fresh)),
                })
            }
            _ => true,
        }
    }
    if fits(&to_json(stored)?, &to_json(fresh)?) {
        Ok(())
    } else {
        Err(corrupt("the state does not fit its settings"))
    }
}
