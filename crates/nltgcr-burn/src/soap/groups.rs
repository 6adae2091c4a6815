//! The members of one of burn's groups.

use burn::module::{Module, ModuleVisitor, Param, ParamGroup};
use burn::tensor::Tensor;

/// Their paths. Unlike their ids, those are the same after a model has been loaded.
pub fn members(group: &ParamGroup, model: &impl Module) -> Vec<String> {
    let mut search = Search { group, path: Vec::new(), found: Vec::new() };
    model.visit(&mut search);
    search.found
}

struct Search<'a> {
    group: &'a ParamGroup,
    path: Vec<String>,
    found: Vec<String>,
}

impl ModuleVisitor for Search<'_> {
    fn enter_module(&mut self, name: &str, _container: &str) {
        self.path.push(name.to_owned());
    }

    fn exit_module(&mut self, _name: &str, _container: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let path = self.path.join(".");
        self.found.extend(self.group.matches(&param.id, Some(&path)).then_some(path));
    }
}
