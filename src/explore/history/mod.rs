//! Linearizability, judged from calls and returns alone.

mod content;
mod partial;
mod real_time;

pub(crate) use content::{Answer, Call};
pub(crate) use partial::Calls;
pub(crate) use real_time::{Histories, HistoryId};

/// A history can be linearized in more ways than the search follows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TooManyOrders;
