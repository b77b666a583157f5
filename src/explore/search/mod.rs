//! Searches over the machine's states.

mod exhaustive;
mod sampling;
mod schedule;
mod shrink;
mod visited;

pub(super) use exhaustive::{Order, Search, Turn};
pub(super) use sampling::Sampler;
pub(super) use schedule::Schedule;
pub(super) use shrink::minimise;
