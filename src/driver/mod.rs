//! From one file to one verdict.

pub(crate) mod search;
