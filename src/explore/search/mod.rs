//! Searches over the machine's states.

mod exhaustive;
mod graph;
mod sampling;
mod schedule;
mod shrink;
mod visited;

pub(super) use exhaustive::{Order, Search, Turn};
pub(super) use sampling::{Sampler, Walk};
pub(super) use schedule::{Schedule, follow};
pub(super) use shrink::{minimise, tidy};
