//! The intermediate form of a program: one control-flow graph, one shared access per instruction.
//!
//! Helpers are inlined, arrays are split into their elements (an index becomes a chain of
//! branches), and field initialisers are stores that follow the `new`.

mod instruction;
mod program;

pub(crate) use instruction::*;
pub(crate) use program::*;
