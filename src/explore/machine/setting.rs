//! All that decides what a move does, beside the program: the client, the reductions, and what is
//! assumed about the program until an execution shows otherwise.

use super::Code;
use crate::observer::Datum;

pub(crate) const MAX_THREADS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Setting {
    pub(crate) scope: Scope,
    pub(crate) reductions: Reductions,
    pub(crate) assumptions: Assumptions,
}

/// The executions that a search looks at. `None` is no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) threads: usize,
    pub(crate) calls_each: Option<u32>,
    pub(crate) calls_in_all: Option<u32>,
    /// How many keys, or addresses of the client's, may be in use at a time.
    pub(crate) variety: Option<usize>,
    /// How often a thread may be stopped inside a call (Musuvathi and Qadeer, 2007). A spurious
    /// failure counts too.
    pub(crate) preemptions: Option<u8>,
    /// A move may run a call to its end. It does so once no preemption is left, and if those are not
    /// counted, it chooses whether to.
    pub(crate) has_long_moves: bool,
    /// The first thread makes no long move, and the others make no other.
    pub(crate) has_straggler: bool,
    /// A thread is stopped only just before a CAS, which is where an ABA needs it. No CAS fails
    /// spuriously.
    pub(crate) stops_at_cas: bool,
    /// Each thread has one turn, in which it changes the content and then asks one question. That is
    /// the shape in which two threads miss each other's stores. A store stays in its buffer for as long as it can.
    pub(crate) takes_turns: bool,
    /// The keys are always the same so many, so that a move's key does not depend on earlier moves.
    pub(crate) fixed_keys: Option<u8>,
    /// Whether results must be linearizable.
    pub(crate) checks_results: bool,
    /// Under a weak memory, how often an access may pass over the latest store.
    pub(crate) stale: Option<u8>,
    /// Under a weak memory, whether the client may let a call happen after another thread's return.
    pub(crate) client_orders_calls: bool,
}

/// The ways to look at fewer states. `docs/explorer.md` argues that none loses a violation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reductions {
    /// A step is a run of instructions that needs no interleaving.
    pub(crate) fusion: bool,
    /// A node is freed as soon as it may be, if the observers do not mind when that is.
    pub(crate) eager_frees: bool,
    /// Keys leave out addresses that are no better than fresh ones.
    pub(crate) forgetting: bool,
    /// Keys rename threads and values.
    pub(crate) symmetry: bool,
}

/// How the client chooses its keys or values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DataUse {
    /// The program only copies them, so distinct ones show all that it can do wrong.
    Copied,
    /// It compares them with each other, so only their order matters.
    Ordered,
    /// It computes with them, so they are plain numbers, of which the search tries a few.
    Computed,
}

/// What no execution has contradicted so far. A move that would is not made: it yields a
/// [`Lesson`], and the search starts again with less assumed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Assumptions {
    /// For each class of objects, a bit for each offset that is written while the object is shared.
    mutable: Vec<u128>,
    pub(super) keys: DataUse,
    pub(super) values: DataUse,
    /// The small constants that values are compared with.
    pub(super) special_values: Vec<i64>,
    /// The integers that SMR calls take.
    pub(super) integers: Vec<Datum>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lesson {
    /// The class of an object, and an offset in it.
    Mutable(u32, i32),
    ValuesAreOrdered,
    KeysAreComputed,
    /// Perhaps by a comparison with this constant.
    ValuesAreComputed(Option<i64>),
    Integer(Datum),
}

impl Scope {
    pub(crate) fn endless(threads: usize) -> Self {
        Self {
            threads,
            calls_each: None,
            calls_in_all: None,
            variety: None,
            preemptions: None,
            has_long_moves: false,
            has_straggler: false,
            stops_at_cas: false,
            takes_turns: false,
            fixed_keys: None,
            checks_results: true,
            stale: None,
            client_orders_calls: true,
        }
    }

    pub(crate) fn with_calls(self, calls: u32) -> Self {
        Self {
            calls_in_all: Some(calls),
            ..self
        }
    }

    pub(crate) fn with_variety(self, variety: usize) -> Self {
        Self {
            variety: Some(variety),
            ..self
        }
    }

    /// For a weak memory: few stale accesses, and a client whose threads never synchronise.
    pub(crate) fn with_stale(self, stale: u8) -> Self {
        Self {
            stale: Some(stale),
            client_orders_calls: false,
            ..self
        }
    }

    pub(crate) fn ignoring_results(self) -> Self {
        Self {
            checks_results: false,
            ..self
        }
    }

    pub(crate) fn with_preemptions(self, preemptions: u8) -> Self {
        Self {
            preemptions: Some(preemptions),
            ..self.with_long_moves()
        }
    }

    pub(crate) fn stopping_at_cas(self) -> Self {
        Self {
            stops_at_cas: true,
            ..self
        }
    }

    /// With the same client, but any number of calls and every interleaving.
    pub(crate) fn unrestricted(self) -> Self {
        Self {
            variety: self.variety,
            checks_results: self.checks_results,
            stale: self.stale,
            client_orders_calls: self.client_orders_calls,
            ..Self::endless(self.threads)
        }
    }

    pub(crate) fn taking_turns(self) -> Self {
        Self {
            takes_turns: true,
            ..self.with_preemptions(0)
        }
    }

    pub(crate) fn with_straggler(self) -> Self {
        Self {
            has_straggler: true,
            ..self.with_long_moves()
        }
    }

    pub(crate) fn with_long_moves(self) -> Self {
        Self {
            has_long_moves: true,
            ..self
        }
    }
}

impl Reductions {
    pub(crate) const ALL: Self = Self {
        fusion: true,
        eager_frees: true,
        forgetting: true,
        symmetry: true,
    };

    #[cfg(test)]
    pub(crate) const NONE: Self = Self {
        fusion: false,
        eager_frees: false,
        forgetting: false,
        symmetry: false,
    };
}

impl Setting {
    pub(crate) fn new(scope: Scope, assumptions: &Assumptions) -> Self {
        Self {
            scope,
            reductions: Reductions::ALL,
            assumptions: assumptions.clone(),
        }
    }
}

/// Large offsets share the last bit.
fn bit(offset: i32) -> u128 {
    1 << offset.clamp(0, 127)
}

impl Assumptions {
    pub(crate) fn new(code: &Code<'_>) -> Self {
        Self {
            mutable: vec![0; code.classes()],
            keys: DataUse::Ordered,
            values: DataUse::Copied,
            special_values: Vec::new(),
            integers: (0..).take(code.problem.options.slots).collect(),
        }
    }

    pub(super) fn is_mutable(&self, class: u32, offset: i32) -> bool {
        self.mutable[class as usize] & bit(offset) != 0
    }

    /// Whether the client's choice of numbers is only a sample.
    pub(crate) fn samples_data(&self) -> bool {
        self.keys.max(self.values) == DataUse::Computed
    }

    pub(crate) fn learn(&mut self, lesson: Lesson) {
        match lesson {
            Lesson::Mutable(class, offset) => self.mutable[class as usize] |= bit(offset),
            Lesson::ValuesAreOrdered => self.values = self.values.max(DataUse::Ordered),
            Lesson::KeysAreComputed => self.keys = DataUse::Computed,
            Lesson::ValuesAreComputed(constant) => {
                self.values = DataUse::Computed;
                include(&mut self.special_values, constant);
            }
            Lesson::Integer(integer) => include(&mut self.integers, [integer]),
        }
        self.settle_data_uses();
    }

    /// Takes over all that another search has learnt.
    pub(crate) fn merge(&mut self, other: &Self) {
        for (own, other) in self.mutable.iter_mut().zip(&other.mutable) {
            *own |= other;
        }
        self.keys = self.keys.max(other.keys);
        self.values = self.values.max(other.values);
        include(&mut self.special_values, other.special_values.clone());
        include(&mut self.integers, other.integers.clone());
        self.settle_data_uses();
    }

    /// Ordered values are drawn from the same symbols as keys, so they share their fate.
    fn settle_data_uses(&mut self) {
        if self.values != DataUse::Copied {
            let both = self.keys.max(self.values);
            (self.keys, self.values) = (both, both);
        }
    }
}

fn include(sorted: &mut Vec<i64>, more: impl IntoIterator<Item = i64>) {
    sorted.extend(more);
    sorted.sort_unstable();
    sorted.dedup();
}
