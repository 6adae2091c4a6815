//! Whether an `nn::Optimizer` steps our variables. It ignores the list that it is given, and steps
//! whatever has a gradient in the store that it was built on.

use std::collections::HashSet;

use nltgcr_core::InputError;
use tch::{Tensor, nn};

use crate::memory::start;

/// A shape that no real variable has, and that takes no memory.
const MARK: [i64; 3] = [0, 7919, 0];

pub fn check_coverage(
    optimizer: &nn::Optimizer,
    parameters: &[(&str, &Tensor)],
) -> Result<(), InputError> {
    let variables = optimizer.trainable_variables();
    // The usual case: the same variables, in the same order.
    if variables.iter().map(start).eq(parameters.iter().map(|(_, own)| start(own))) {
        return Ok(());
    }
    let theirs: HashSet<_> = variables.iter().map(start).collect();
    let ours: HashSet<_> = parameters.iter().map(|(_, parameter)| start(parameter)).collect();

    if let Some((name, _)) = parameters.iter().find(|(_, own)| !theirs.contains(&start(own))) {
        let problem = if ours.is_disjoint(&theirs) {
            "would not be trained: the inner optimizer has none of these variables; build it on their store"
        } else {
            "would not be trained: the inner optimizer does not have it; put it in that optimizer's store, or freeze it"
        };
        return Err(InputError::parameter(*name, problem));
    }
    let is_stray = |variable: &Tensor| {
        variable.numel() > 0 && !ours.contains(&start(variable)) && variable.grad().defined()
    };
    let Some(index) = variables.iter().position(is_stray) else { return Ok(()) };
    let name = name_in_store(optimizer, &variables[index])
        .unwrap_or_else(|| format!("trainable_variables()[{index}]"));
    let problem = "would be trained by the inner optimizer, but was not given to `wrap`; give `wrap` the whole store, or build the inner optimizer on a store of its own";
    Err(InputError::parameter(name, problem))
}

/// An `nn::Optimizer` shows its store's names only through `Debug`. For a moment the variable takes
/// a shape by which to find it there.
fn name_in_store(optimizer: &nn::Optimizer, variable: &Tensor) -> Option<String> {
    let (mut variable, values) = (variable.shallow_clone(), variable.f_detach().ok()?);
    let mark = Tensor::f_zeros(MARK, (variable.f_kind().ok()?, variable.device())).ok()?;
    variable.f_set_data(&mark).ok()?;
    let listing = format!("{optimizer:?}");
    variable.set_data(&values);
    let (before, _) = listing.split_once(&format!("\": {mark:?}"))?;
    Some(before.rsplit('"').next()?.to_owned())
}
