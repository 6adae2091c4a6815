//! The one shape that every config has.

use super::error::InputError;

/// Whether a setting was given. Configs with the same values are equal, however they came by them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given(pub bool);

impl PartialEq for Given {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Declares a config: public fields with defaults, `new`, and a `with_` setter for each field.
///
/// A setter written `with_name(into)` converts its argument, so that callers need no `Some`. One
/// written `with_name sets flag` also raises a private flag, to tell a given value from the default.
macro_rules! settings {
    (@argument $type:ty) => { $type };
    (@argument $type:ty, into) => { impl Into<$type> };
    (
        $(#[$doc:meta])*
        $name:ident {
            $($(#[$field_doc:meta])* $field:ident, $setter:ident$(($into:ident))?$( sets $flag:ident)?: $type:ty = $default:expr;)*
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default, deny_unknown_fields))]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type, $(#[cfg_attr(feature = "serde", serde(skip))] $flag: crate::base::settings::Given,)?)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default, $($flag: crate::base::settings::Given(false),)?)* }
            }
        }

        impl $name {
            /// The defaults.
            pub fn new() -> Self {
                Self::default()
            }

            $(
                #[doc = concat!(
                    "Sets [`", stringify!($field), "`](Self::", stringify!($field),
                    "). The default is `", stringify!($default), "`."
                )]
                #[must_use]
                pub fn $setter(mut self, $field: settings!(@argument $type $(, $into)?)) -> Self {
                    self.$field = $field$(.$into())?;
                    $(self.$flag.0 = true;)?
                    self
                }
            )*
        }
    };
}

/// Declares public data that is serialisable under the `serde` feature. Its names are the API's,
/// and cannot change. A type with private names is declared with `stored!`.
macro_rules! data {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        $item
    )*};
}

pub(crate) use {data, settings};

/// The longest window. It keeps a mistyped size from asking for all of memory.
pub(crate) const MAX_WINDOW: usize = 1024;

pub(crate) type Checked = Result<(), InputError>;

pub(crate) fn require(holds: bool, name: &'static str, value: f64, rule: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(InputError::Setting { name, value, rule }) }
}

pub(crate) fn window(value: usize) -> Checked {
    require((1..=MAX_WINDOW).contains(&value), "window", value as f64, "from 1 to 1024")
}

pub(crate) fn at_least_one(name: &'static str, value: usize) -> Checked {
    require(value >= 1, name, value as f64, "at least 1")
}

pub(crate) fn fraction(name: &'static str, value: f64) -> Checked {
    require(value > 0.0 && value < 1.0, name, value, "strictly between 0 and 1")
}

pub(crate) fn positive(name: &'static str, value: f64) -> Checked {
    require(value > 0.0 && value.is_finite(), name, value, "finite and positive")
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Checked {
    require(value >= 0.0 && value.is_finite(), name, value, "finite and not negative")
}
