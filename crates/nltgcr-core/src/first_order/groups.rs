//! Settings that differ for some of a model's tensors.

use crate::base::error::InputError;
use crate::base::settings::{self, Checked};
use crate::base::stored::stored;

stored! {
    #[derive(PartialEq)]
    enum Selection {
        All as "all",
        Name(String) as "name",
        Prefix(String) as "prefix",
        Part(String) as "part",
        Rank(usize) as "rank",
        Number(usize) as "number",
    }

    /// Some of a model's tensors, with a rate, a weight decay or a block of their own.
    ///
    /// Groups may overlap. A tensor then has the settings of all its groups, and where two give
    /// the same setting, the later one holds. A group that matches nothing is an error.
    ///
    /// ```
    /// use nltgcr_core::Group;
    ///
    /// let head = Group::starting_with("fc.").with_rate_factor(10.0);
    /// let convolutions = Group::of_rank(4).with_block(64).with_weight_decay(0.05);
    /// ```
    #[derive(PartialEq)]
    pub struct Group {
        selection: Selection,
        rate_factor: Option<f64>,
        /// In place of the step's rate, and of any factor.
        rate: Option<f64>,
        pub(super) weight_decay: Option<f64>,
        pub(super) block: Option<usize>,
    }

    /// A model's groups, in order.
    #[derive(Default, PartialEq)]
    pub struct Groups {
        list: Vec<Group>,
    }
}

/// What a [`Group`] selects a tensor by.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    /// Its path in the model.
    pub name: &'a str,
    /// Its shape.
    pub shape: &'a [usize],
    /// The number of its group, in a framework that numbers them.
    pub group: Option<usize>,
}

impl Group {
    fn of(selection: Selection) -> Self {
        Self { selection, rate_factor: None, rate: None, weight_decay: None, block: None }
    }

    /// The one tensor of this name.
    pub fn named(name: impl Into<String>) -> Self {
        Self::of(Selection::Name(name.into()))
    }

    /// The tensors whose names start with this.
    pub fn starting_with(prefix: impl Into<String>) -> Self {
        Self::of(Selection::Prefix(prefix.into()))
    }

    /// The tensors whose names have this in them.
    pub fn containing(part: impl Into<String>) -> Self {
        Self::of(Selection::Part(part.into()))
    }

    /// The tensors with this many axes.
    pub fn of_rank(rank: usize) -> Self {
        Self::of(Selection::Rank(rank))
    }

    /// The variables that were made under tch's `Path::set_group` with this number.
    pub fn numbered(number: usize) -> Self {
        Self::of(Selection::Number(number))
    }

    /// Their rate is this times the step's, so it follows a schedule.
    #[must_use]
    pub fn with_rate_factor(self, factor: f64) -> Self {
        Self { rate_factor: Some(factor), ..self }
    }

    /// Their decoupled weight decay.
    #[must_use]
    pub fn with_weight_decay(self, weight_decay: f64) -> Self {
        Self { weight_decay: Some(weight_decay), ..self }
    }

    /// Their [`block`](crate::SoapConfig::block).
    #[must_use]
    pub fn with_block(self, block: usize) -> Self {
        Self { block: Some(block), ..self }
    }

    pub(super) fn check(&self) -> Checked {
        settings::non_negative("rate_factor", self.rate_factor.unwrap_or(0.0))
    }

    fn has(&self, member: Member) -> bool {
        match &self.selection {
            Selection::All => true,
            Selection::Name(name) => member.name == name,
            Selection::Prefix(prefix) => member.name.starts_with(prefix),
            Selection::Part(part) => member.name.contains(part),
            Selection::Rank(rank) => member.shape.len() == *rank,
            Selection::Number(number) => member.group == Some(*number),
        }
    }

    /// Fails unless one of these tensors belongs to it.
    pub fn check_matches<'a>(
        &self,
        members: impl IntoIterator<Item = Member<'a>>,
    ) -> Result<(), InputError> {
        if members.into_iter().any(|member| self.has(member)) {
            return Ok(());
        }
        Err(InputError::empty_group(match &self.selection {
            Selection::All => "of all parameters".to_owned(),
            Selection::Name(name) => format!("of the name {name:?}"),
            Selection::Prefix(prefix) => format!("of names that start with {prefix:?}"),
            Selection::Part(part) => format!("of names that contain {part:?}"),
            Selection::Rank(rank) => format!("of rank {rank}"),
            Selection::Number(number) => format!("numbered {number}"),
        }))
    }
}

impl Groups {
    pub(super) fn push(&mut self, group: Group) {
        self.list.push(group);
    }

    /// Each of them.
    pub fn iter(&self) -> impl Iterator<Item = &Group> {
        self.list.iter()
    }

    /// Those that a tensor belongs to.
    pub(super) fn of(&self, member: Member) -> impl Iterator<Item = &Group> {
        self.list.iter().filter(move |group| group.has(member))
    }

    /// A tensor's rate, in a step of this one.
    pub(super) fn rate_of(&self, member: Member, rate: f64) -> f64 {
        let factor = self.of(member).filter_map(|group| group.rate_factor).last().unwrap_or(1.0);
        self.of(member).filter_map(|group| group.rate).last().unwrap_or(factor * rate)
    }

    /// Gives the group of this number a rate, until [`clear_rates`](Self::clear_rates).
    pub fn set_rate(&mut self, number: usize, rate: f64) {
        self.replace(Selection::Number(number), |group| &mut group.rate, rate);
    }

    /// Every group follows the step's rate again, with its factor.
    pub fn clear_rates(&mut self) {
        self.list.iter_mut().for_each(|group| group.rate = None);
        self.drop_idle();
    }

    /// Gives the group of this number a weight decay, or with `None` every tensor.
    pub fn set_weight_decay(&mut self, number: Option<usize>, weight_decay: f64) {
        let selection = number.map_or(Selection::All, Selection::Number);
        self.replace(selection, |group| &mut group.weight_decay, weight_decay);
    }

    /// Makes this the last word on one setting of a selection. The list does not grow when a
    /// schedule does so at every step.
    fn replace(
        &mut self,
        selection: Selection,
        setting: fn(&mut Group) -> &mut Option<f64>,
        value: f64,
    ) {
        for group in self.list.iter_mut().filter(|group| group.selection == selection) {
            *setting(group) = None;
        }
        self.drop_idle();
        let mut group = Group::of(selection);
        *setting(&mut group) = Some(value);
        self.list.push(group);
    }

    fn drop_idle(&mut self) {
        self.list.retain(|group| {
            let numbers = [group.rate_factor, group.rate, group.weight_decay];
            numbers.iter().any(Option::is_some) || group.block.is_some()
        });
    }
}
