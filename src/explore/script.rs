//! An execution spelled out instruction by instruction: what the search hands to the replay.

use smallvec::SmallVec;

use super::value::{Address, Value};
use crate::observer::{Datum, EventKind};

#[derive(Clone, Debug)]
pub(crate) struct Script {
    /// The client's threads. The next number is that of the thread which runs `init`.
    pub(crate) threads: usize,
    pub(crate) actions: Vec<Action>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Call {
        thread: usize,
        operation: usize,
        arguments: SmallVec<[Value; 2]>,
    },
    /// The thread runs one instruction. `pick` is its choice, if it has one: the address of a
    /// `new`, the element of a list, or the truth value of a `*`.
    Step { thread: usize, pick: Option<Value> },
    /// The scheme frees a retired address.
    Free(Address),
}

/// How a state came about.
#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    pub(crate) actions: Vec<Action>,
    pub(crate) events: Vec<(EventKind, SmallVec<[Datum; 3]>)>,
}

impl Action {
    pub(crate) fn thread(&self) -> Option<usize> {
        match *self {
            Self::Call { thread, .. } | Self::Step { thread, .. } => Some(thread),
            Self::Free(_) => None,
        }
    }
}

impl Script {
    /// Renames the client's values to 1, 2, 3 and so on, in their order.
    pub(crate) fn with_small_values(mut self) -> Self {
        let mut values: Vec<&mut i32> = (self.actions.iter_mut())
            .flat_map(|action| match action {
                Action::Call { arguments, .. } => &mut arguments[..],
                _ => &mut [],
            })
            .filter_map(|argument| match argument {
                Value::Data(value) => Some(value),
                _ => None,
            })
            .collect();
        values.sort_unstable();
        let (mut previous, mut rank) = (None, 0);
        for value in values {
            rank += i32::from(previous.replace(*value) != Some(*value));
            *value = rank;
        }
        self
    }
}
