//! libtorch's errors as the core's.

use nltgcr_core::InputError;

pub fn framework(error: tch::TchError) -> InputError {
    // libtorch appends a C++ backtrace.
    InputError::framework(error.to_string().lines().next().unwrap_or_default())
}
