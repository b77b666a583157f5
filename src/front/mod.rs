//! The front ends: from source text to the IR, with the client that calls the program.

mod interface;
pub(crate) mod prog;
mod request;

pub(crate) use request::*;
