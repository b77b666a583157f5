//! Searches over the machine's states.

mod exhaustive;
mod graph;
mod random_walk;
mod sampling;
mod schedule;
mod shrink;
mod visited;

pub(super) use exhaustive::{Order, Search, Turn};
pub(super) use random_walk::Walk;
pub(super) use sampling::Sampler;
pub(super) use schedule::{Schedule, follow};
pub(super) use shrink::{minimise, tidy};
