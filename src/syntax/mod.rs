//! Tokens, trees and parsers of the program and observer languages.

pub(crate) mod obs;
pub(crate) mod prog;
