//! The intermediate form of a program: one control-flow graph, one shared access per instruction.
//!
//! Helpers are inlined, arrays are split into their elements (an index becomes a chain of
//! branches), and field initialisers are stores that follow the `new`.
//!
//! A front end asks its [`Request`] which functions are operations, writes plain code into a
//! [`Builder`], and leaves the tidying to it.

mod builder;
mod instruction;
mod interface;
#[cfg(test)]
mod listing;
mod liveness;
mod program;
mod tidy;

pub(crate) use builder::*;
pub(crate) use instruction::*;
pub(crate) use interface::*;
pub(crate) use liveness::*;
pub(crate) use program::*;
