//! Observers as data, and their transition function.

use std::fmt;
use std::sync::Arc;

use index_vec::IndexVec;

use crate::source::Span;

index_vec::define_index_type! {
    /// A call that a scheme declares.
    pub(crate) struct CallId = u32;
}

index_vec::define_index_type! {
    /// A state of one observer.
    pub(crate) struct StateId = u32;
}

/// `retire(ptr)`, which every scheme declares first.
pub(crate) const RETIRE: CallId = CallId::from_raw_unchecked(0);

/// A thread, an address or an integer. Guards only compare those of one sort, for equality.
pub(crate) type Datum = i64;

/// The null address in an event. No tracked address has this value.
pub(crate) const NULL: Datum = -1;

/// The type of an argument or a tracked variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Sort {
    Thread,
    Ptr,
    Int,
}

/// A reclamation scheme: it forbids what any of its observers forbids.
#[derive(Clone, Debug)]
pub(crate) struct Scheme {
    pub(crate) name: String,
    pub(crate) calls: IndexVec<CallId, Call>,
    /// The base observer (free only what is retired), then those of the scheme's file.
    pub(crate) observers: Vec<Observer>,
    /// Pairs of calls that open and close a section, and nest. Only the outermost are events.
    pub(crate) nests: Vec<(CallId, CallId)>,
    /// Calls that return only once a node that was retired at their invocation may be freed.
    pub(crate) waits: Vec<CallId>,
    /// The names of calls `(pointer, function)` that run `function(pointer)` after such a wait.
    pub(crate) defers: Vec<String>,
    /// Memory is type-stable: nothing is freed, and `retire` and `delete` put a node in a pool.
    pub(crate) recycles: bool,
    /// A structure's load from a freed node is no error, and yields an undefined value.
    pub(crate) is_optimistic: bool,
    /// The call that takes a place for its first pointer, and returns what it has loaded there.
    pub(crate) reads: Option<CallId>,
    pub(crate) hooks: Hooks,
}

/// What the threads of a structure do although its code does not say so.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hooks {
    /// The call before a thread's first operation.
    pub(crate) starts: Option<CallId>,
    /// The call with each new node.
    pub(crate) allocates: Option<CallId>,
    /// Between any two steps: a call with each pointer that the thread holds, and one at the end.
    pub(crate) scans: Option<(CallId, CallId)>,
    /// The name of the program's function that may run between any two steps.
    pub(crate) interrupts: Option<String>,
}

/// A function of the scheme's interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) name: String,
    /// Without the calling thread.
    pub(crate) parameters: Vec<Sort>,
}

/// One automaton. It forbids the histories that reach a bad state for some valuation.
#[derive(Clone, Debug)]
pub(crate) struct Observer {
    pub(crate) name: String,
    /// Of its name. The base observer's spans point into no file.
    pub(crate) span: Span,
    pub(crate) tracked: Vec<Tracked>,
    pub(crate) states: IndexVec<StateId, State>,
    pub(crate) initial: StateId,
    pub(crate) transitions: Vec<Transition>,
}

#[derive(Clone, Debug)]
pub(crate) struct Tracked {
    pub(crate) name: String,
    pub(crate) sort: Sort,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    pub(crate) name: String,
    pub(crate) bad: bool,
    /// Where it is first named.
    pub(crate) span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Transition {
    pub(crate) from: StateId,
    pub(crate) to: StateId,
    pub(crate) on: EventKind,
    /// The names that the source gives to the event's data.
    pub(crate) bound: Arc<[String]>,
    pub(crate) guard: Guard,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum EventKind {
    /// Its data are the calling thread, then the call's arguments.
    Call(CallId),
    /// Its one datum is the thread whose call returns.
    Exit,
    /// Its one datum is the address.
    Free,
}

/// One entry of a history.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Event {
    pub(crate) kind: EventKind,
    pub(crate) data: Vec<Datum>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    Equal(Term, Term),
    Not(Box<Guard>),
    /// True if empty.
    All(Vec<Guard>),
    Any(Vec<Guard>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Term {
    /// An index into the event's data.
    Bound(usize),
    /// An index into the valuation.
    Tracked(usize),
    Literal(Datum),
}

impl Sort {
    pub(crate) const ALL: [Self; 3] = [Self::Thread, Self::Ptr, Self::Int];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Thread => "thread",
            Self::Ptr => "ptr",
            Self::Int => "int",
        }
    }
}

impl fmt::Display for Call {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sorts: Vec<&str> = self.parameters.iter().map(|sort| sort.name()).collect();
        write!(out, "{}({})", self.name, sorts.join(", "))
    }
}

impl EventKind {
    pub(super) fn sorts(self, calls: &IndexVec<CallId, Call>) -> Vec<Sort> {
        match self {
            Self::Call(call) => [&[Sort::Thread], &calls[call].parameters[..]].concat(),
            Self::Exit => vec![Sort::Thread],
            Self::Free => vec![Sort::Ptr],
        }
    }
}

impl Guard {
    pub(crate) fn holds(&self, data: &[Datum], valuation: &[Datum]) -> bool {
        let value = |term: &Term| match *term {
            Term::Bound(index) => data[index],
            Term::Tracked(index) => valuation[index],
            Term::Literal(datum) => datum,
        };
        match self {
            Self::Equal(left, right) => value(left) == value(right),
            Self::Not(guard) => !guard.holds(data, valuation),
            Self::All(guards) => guards.iter().all(|guard| guard.holds(data, valuation)),
            Self::Any(guards) => guards.iter().any(|guard| guard.holds(data, valuation)),
        }
    }

    /// How many comparisons and connectives it has.
    pub(super) fn size(&self) -> usize {
        1 + match self {
            Self::Equal(..) => 0,
            Self::Not(guard) => guard.size(),
            Self::All(guards) | Self::Any(guards) => guards.iter().map(Self::size).sum(),
        }
    }

    /// Whether a comparison of the event's thread with the variable counts towards `outcome`.
    fn compares_caller(&self, variable: usize, outcome: bool) -> bool {
        match self {
            Self::Equal(left, right) => {
                let terms = [Term::Bound(0), Term::Tracked(variable)];
                outcome && terms.contains(left) && terms.contains(right) && left != right
            }
            Self::Not(guard) => guard.compares_caller(variable, !outcome),
            Self::All(guards) | Self::Any(guards) => guards
                .iter()
                .any(|guard| guard.compares_caller(variable, outcome)),
        }
    }

    fn collect_literals(&self, into: &mut Vec<Datum>) {
        match self {
            Self::Equal(left, right) => {
                for term in [left, right] {
                    if let Term::Literal(datum) = term {
                        into.push(*datum);
                    }
                }
            }
            Self::Not(guard) => guard.collect_literals(into),
            Self::All(guards) | Self::Any(guards) => {
                guards.iter().for_each(|guard| guard.collect_literals(into));
            }
        }
    }
}

impl Observer {
    /// Visits each state that follows `state` on an event: `state` itself if no transition matches.
    pub(crate) fn successors(
        &self,
        state: StateId,
        kind: EventKind,
        data: &[Datum],
        valuation: &[Datum],
        mut visit: impl FnMut(StateId),
    ) {
        let mut moved = false;
        for transition in &self.transitions {
            if transition.from == state
                && transition.on == kind
                && transition.guard.holds(data, valuation)
            {
                moved = true;
                visit(transition.to);
            }
        }
        if !moved {
            visit(state);
        }
    }

    /// The positions of the tracked threads that protect: those whose own calls, other than `retire`,
    /// some transition waits for. A valuation forbids nothing once one of them has invoked `part`.
    pub(crate) fn protectors(&self) -> impl Iterator<Item = usize> {
        (0..self.tracked.len()).filter(|&variable| {
            self.tracked[variable].sort == Sort::Thread
                && self.transitions.iter().any(|transition| {
                    matches!(transition.on, EventKind::Call(call) if call != RETIRE)
                        && transition.guard.compares_caller(variable, true)
                })
        })
    }

    /// The sorts of a valuation.
    pub(crate) fn sorts(&self) -> Vec<Sort> {
        self.tracked.iter().map(|variable| variable.sort).collect()
    }

    /// A measure of the work that one event takes.
    pub(super) fn size(&self) -> usize {
        let guards = self
            .transitions
            .iter()
            .map(|transition| transition.guard.size());
        self.states.len() + guards.sum::<usize>()
    }

    /// The integers that the guards name, in order.
    pub(crate) fn literals(&self) -> Vec<Datum> {
        let mut literals = Vec::new();
        for transition in &self.transitions {
            transition.guard.collect_literals(&mut literals);
        }
        literals.sort_unstable();
        literals.dedup();
        literals
    }
}

impl Scheme {
    pub(crate) fn call_named(&self, name: &str) -> Option<CallId> {
        self.calls.position(|call| call.name == name)
    }

    /// The sorts of an event's data.
    pub(crate) fn sorts(&self, kind: EventKind) -> Vec<Sort> {
        kind.sorts(&self.calls)
    }

    pub(crate) fn event_name(&self, kind: EventKind) -> &str {
        match kind {
            EventKind::Call(call) => &self.calls[call].name,
            EventKind::Exit => "exit",
            EventKind::Free => "free",
        }
    }

    pub(crate) fn event_kinds(&self) -> impl Iterator<Item = EventKind> {
        let calls = self.calls.indices().map(EventKind::Call);
        calls.chain([EventKind::Exit, EventKind::Free])
    }
}
