//! The front ends: from source text to the IR, with the client that calls the program.
//!
//! Each language describes its functions as signatures. From those and from what the functions do
//! with their parameters, `interface` decides what the client calls and passes, and `client` writes
//! that code around the functions' own.

pub(crate) mod c;
mod client;
mod flow;
mod interface;
mod naming;
pub(crate) mod prog;
mod request;
mod signature;
mod usage;

pub(crate) use naming::head as meaning_without_roles;
pub(crate) use request::*;
