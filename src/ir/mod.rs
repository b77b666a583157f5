//! The intermediate form of a program: one control-flow graph, one shared access per instruction.
//!
//! Helpers are inlined. Memory is objects of bytes, and a value is a number, an address or
//! undefined, so the form has room for all that C does with pointers. A front end writes plain code
//! into a [`Builder`], and leaves the tidying to it.

mod builder;
mod edit;
mod hooks;
mod instruction;
mod listing;
mod liveness;
mod number;
mod operands;
mod points_to;
mod problem;
mod program;
mod slice;
mod tidy;
mod webs;

pub(crate) use builder::*;
pub(crate) use edit::Editor;
pub(crate) use instruction::*;
pub(crate) use liveness::*;
pub(crate) use number::*;
pub(crate) use operands::*;
pub(crate) use points_to::*;
pub(crate) use problem::*;
pub(crate) use program::*;
pub(crate) use slice::Slice;
