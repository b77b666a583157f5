//! A counterexample that has been replayed, and the extent of a search that found none.

use super::Kind;
use crate::source::Span;

/// A limit on the client of a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bound {
    pub(crate) threads: usize,
    /// The calls of each thread, without `join` and `part`.
    pub(crate) calls: usize,
    /// The calls of all threads together.
    pub(crate) total: usize,
}

impl Bound {
    pub(crate) fn each(threads: usize, calls: usize) -> Self {
        Self {
            threads,
            calls,
            total: threads.saturating_mul(calls),
        }
    }
}

/// What a search that found nothing has looked at.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Searched {
    /// Every execution within each of these was covered, but for the `gaps`.
    pub(crate) bounds: Vec<Bound>,
    pub(crate) states: u64,
    /// Longer executions that were drawn at random.
    pub(crate) random_runs: u64,
    /// Why some executions were not followed to their end.
    pub(crate) gaps: Vec<Gap>,
    /// What the search has taken for granted, in words.
    pub(crate) conditions: Vec<String>,
}

/// A place at which the search gave up on an execution.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Gap {
    pub(crate) span: Option<Span>,
    pub(crate) message: String,
}

/// A concrete execution that breaks a property.
#[derive(Clone, Debug)]
pub(crate) struct Trace {
    pub(crate) kind: Kind,
    /// What goes wrong in the last step.
    pub(crate) message: String,
    pub(crate) span: Option<Span>,
    /// Threads are numbered from 1 to this. Thread 0 runs `init`.
    pub(crate) threads: usize,
    /// The client's calls, in the order of their invocations. `init` is the first.
    pub(crate) calls: Vec<ClientCall>,
    pub(crate) steps: Vec<Step>,
    /// The steps from this one on can repeat for ever.
    pub(crate) cycle: Option<usize>,
    /// The node that the bug is about, if there is one.
    pub(crate) guilty: Option<NodeLife>,
    /// What forbids a forbidden free.
    pub(crate) objector: Option<Objector>,
    /// Why it goes wrong, in one sentence.
    pub(crate) cause: String,
    /// Changes to the program or the flags that would remove this execution, a sentence each.
    pub(crate) advice: Vec<String>,
}

/// An observer, and the state from which a free leads it to a bad one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Objector {
    pub(crate) observer: String,
    pub(crate) state: String,
}

#[derive(Clone, Debug)]
pub(crate) struct ClientCall {
    pub(crate) thread: usize,
    /// As in `push(1)`.
    pub(crate) text: String,
    /// `None` if the call returns no value, or does not return.
    pub(crate) result: Option<String>,
    /// The index of its first step.
    pub(crate) invoked: usize,
    /// The index of its last step, if it returns.
    pub(crate) returned: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// `None` for the reclaimer.
    pub(crate) thread: Option<usize>,
    /// An index into [`Trace::calls`]; `None` for the reclaimer.
    pub(crate) call: Option<usize>,
    /// The reclaimer's is that of the `retire` which gave it the node.
    pub(crate) span: Span,
    /// What happens, with the values: `reads ToS: n1`.
    pub(crate) text: String,
    /// Why the step matters to the bug, if it does.
    pub(crate) remark: Option<String>,
    /// For a stale read, the step of the newest store that it misses.
    pub(crate) missed: Option<usize>,
    /// The state after the step. It is empty early in a very long execution.
    pub(crate) heap: Heap,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Heap {
    pub(crate) shared: Vec<Binding>,
    /// The named locals that have a value and are live, for each thread from 0.
    pub(crate) locals: Vec<Vec<Binding>>,
    /// A node keeps its index in later steps.
    pub(crate) nodes: Vec<HeapNode>,
}

/// A variable or a field, and what it holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Binding {
    pub(crate) name: String,
    /// As in `n1`, `NULL`, `2` or `undefined`.
    pub(crate) value: String,
    /// The indices in [`Heap::nodes`] that it points to. Only a list has several.
    pub(crate) targets: Vec<usize>,
}

/// An address, and the node that is there now.
#[derive(Clone, Debug)]
pub(crate) struct HeapNode {
    /// As in `n1`. Each reuse of the address adds a prime: `n1'`.
    pub(crate) name: String,
    pub(crate) state: NodeState,
    /// The scheme could not free it now, even if it were retired.
    pub(crate) protected: bool,
    /// Empty if it is freed, or a client's address.
    pub(crate) fields: Vec<Binding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NodeState {
    /// Allocated, and never yet reachable from a shared variable.
    Private,
    Shared,
    /// No longer reachable from a shared variable.
    Unlinked,
    Retired,
    Freed,
    /// Given back to a pool, where it keeps its fields.
    Pooled,
}

#[derive(Clone, Debug)]
pub(crate) struct NodeLife {
    pub(crate) name: String,
    /// What became of it, each with the index of its step.
    pub(crate) stages: Vec<(Stage, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Allocated,
    Linked,
    Unlinked,
    Retired,
    Freed,
    Pooled,
    Reused,
}

impl NodeState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Private => "private",
            Self::Shared => "shared",
            Self::Unlinked => "unlinked",
            Self::Retired => "retired",
            Self::Freed => "freed",
            Self::Pooled => "pooled",
        }
    }
}

impl Stage {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Allocated => "allocated",
            Self::Linked => "linked",
            Self::Unlinked => "unlinked",
            Self::Retired => "retired",
            Self::Freed => "freed",
            Self::Pooled => "pooled",
            Self::Reused => "reused",
        }
    }
}
