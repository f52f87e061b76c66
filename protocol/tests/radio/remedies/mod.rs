//! The standard's holes.

mod in_both_profiles;
mod robust_only;
