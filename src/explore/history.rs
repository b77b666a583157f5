//! Linearizability, judged from calls and returns alone.
//!
//! All that the future can ask of a history is the set of ways in which it can be linearized: for
//! each, the content that results, and the results of the pending calls that have taken effect.
//! The history is linearizable while that set is not empty. Sets are interned and their steps
//! remembered, so a state holds one number.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::value::Value;
use crate::collections::{Map, Set};
use crate::ir::{Adt, Role};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct HistoryId(u32);

/// The result of a call that returns none.
const NO_RESULT: Value = Value::Null;

/// Their number can grow exponentially with the calls, and no step may take long.
const MAX_LINEARIZATIONS: usize = 100_000;

/// A history can be linearized in more ways than the search follows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TooManyLinearizations;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Linearization {
    /// Oldest first; a set's is sorted.
    content: SmallVec<[Value; 6]>,
    /// For each thread, the result of its pending call if that has taken effect.
    results: SmallVec<[Option<Value>; 4]>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct History {
    pending: SmallVec<[Option<(Role, Value)>; 4]>,
    /// Sorted, and closed under the taking effect of pending calls.
    linearizations: Vec<Linearization>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entry {
    Call(Role, Value),
    Return(Value),
}

pub(crate) struct Histories {
    adt: Adt,
    /// Each with the client's values in it.
    all: Vec<(Rc<History>, Vec<i32>)>,
    ids: Map<Rc<History>, HistoryId>,
    steps: Map<(HistoryId, u8, Entry), Option<HistoryId>>,
    renamings: Map<(HistoryId, SmallVec<[u8; 16]>), HistoryId>,
    /// The linearizations that have been worked out, and those that are kept.
    computed: u64,
    kept: usize,
}

impl Linearization {
    fn perform(&mut self, adt: Adt, role: Role, argument: Value) -> Value {
        let content = &mut self.content;
        match role {
            Role::Put => {
                content.push(argument);
                NO_RESULT
            }
            Role::Take if content.is_empty() => Value::Empty,
            Role::Take if adt == Adt::Queue => content.remove(0),
            Role::Take => content.remove(content.len() - 1),
            _ => {
                let place = content.binary_search(&argument);
                match (role, place) {
                    (Role::Add, Err(at)) => content.insert(at, argument),
                    (Role::Remove, Ok(at)) => drop(content.remove(at)),
                    _ => {}
                }
                Value::Int((place.is_ok() != (role == Role::Add)).into())
            }
        }
    }
}

impl History {
    /// Adds the linearizations in which more of the pending calls have taken effect.
    fn close(&mut self, adt: Adt) -> Result<(), TooManyLinearizations> {
        let mut seen: Set<_> = self.linearizations.iter().cloned().collect();
        let mut done = 0;
        while done < self.linearizations.len() {
            for (thread, call) in self.pending.iter().enumerate() {
                let from = &self.linearizations[done];
                if let (Some((role, argument)), None) = (*call, from.results[thread]) {
                    let mut next = from.clone();
                    next.results[thread] = Some(next.perform(adt, role, argument));
                    if seen.insert(next.clone()) {
                        self.linearizations.push(next);
                    }
                }
            }
            if self.linearizations.len() > MAX_LINEARIZATIONS {
                return Err(TooManyLinearizations);
            }
            done += 1;
        }
        Ok(())
    }

    fn values(&self) -> Vec<i32> {
        let arguments = self.pending.iter().flatten().map(|(_, argument)| argument);
        let held = (self.linearizations.iter())
            .flat_map(|way| way.content.iter().chain(way.results.iter().flatten()));
        let mut values = Vec::new();
        for value in arguments.chain(held) {
            if let Value::Data(value) = value
                && let Err(at) = values.binary_search(value)
            {
                values.insert(at, *value);
            }
        }
        values
    }
}

impl Histories {
    /// The default [`HistoryId`] is the empty history.
    pub(crate) fn new(adt: Adt, threads: usize) -> Self {
        let mut histories = Self {
            adt,
            all: Vec::new(),
            ids: Map::default(),
            steps: Map::default(),
            renamings: Map::default(),
            computed: 0,
            kept: 0,
        };
        histories.intern(History {
            pending: smallvec![None; threads],
            linearizations: vec![Linearization {
                content: SmallVec::new(),
                results: smallvec![None; threads],
            }],
        });
        histories
    }

    pub(crate) fn call(
        &mut self,
        id: HistoryId,
        thread: usize,
        role: Role,
        argument: Option<Value>,
    ) -> Result<HistoryId, TooManyLinearizations> {
        let entry = Entry::Call(role, argument.unwrap_or(NO_RESULT));
        self.step(id, thread, entry).ok_or(TooManyLinearizations)
    }

    /// `None` if no linearization gives this result.
    pub(crate) fn finish(
        &mut self,
        id: HistoryId,
        thread: usize,
        result: Option<Value>,
    ) -> Option<HistoryId> {
        self.step(id, thread, Entry::Return(result.unwrap_or(NO_RESULT)))
    }

    /// `None` if a return leaves no linearization, or a call makes too many.
    fn step(&mut self, id: HistoryId, thread: usize, entry: Entry) -> Option<HistoryId> {
        let key = (id, thread as u8, entry);
        if let Some(&next) = self.steps.get(&key) {
            return next;
        }
        let mut history = History::clone(&self.all[id.0 as usize].0);
        let exists = match entry {
            Entry::Call(role, argument) => {
                history.pending[thread] = Some((role, argument));
                history.close(self.adt).is_ok()
            }
            Entry::Return(result) => {
                history.pending[thread] = None;
                (history.linearizations)
                    .retain_mut(|way| way.results[thread].take() == Some(result));
                !history.linearizations.is_empty()
            }
        };
        if !exists {
            self.computed += history.linearizations.len() as u64;
        }
        let next = exists.then(|| self.intern(history));
        self.steps.insert(key, next);
        next
    }

    /// The client's values that still matter, in order.
    pub(crate) fn values(&self, id: HistoryId) -> &[i32] {
        &self.all[id.0 as usize].1
    }

    /// A number for the history with its threads and values renamed. `renaming` lists the threads
    /// in their new order, and then a name for each of [`Self::values`].
    pub(crate) fn renamed(&mut self, id: HistoryId, renaming: SmallVec<[u8; 16]>) -> u32 {
        let key = (id, renaming);
        if let Some(renamed) = self.renamings.get(&key) {
            return renamed.0;
        }
        let (history, values) = &self.all[id.0 as usize];
        let (order, names) = key.1.split_at(history.pending.len());
        let threads = || order.iter().map(|&thread| usize::from(thread));
        let rename = |value| match value {
            Value::Data(old) => Value::Data(names[values.partition_point(|&v| v < old)].into()),
            other => other,
        };
        let renamed = History {
            pending: threads()
                .map(|thread| history.pending[thread].map(|(role, value)| (role, rename(value))))
                .collect(),
            linearizations: (history.linearizations.iter())
                .map(|way| Linearization {
                    content: way.content.iter().copied().map(rename).collect(),
                    results: threads().map(|t| way.results[t].map(rename)).collect(),
                })
                .collect(),
        };
        let renamed = self.intern(renamed);
        self.renamings.insert(key, renamed);
        renamed.0
    }

    fn intern(&mut self, mut history: History) -> HistoryId {
        history.linearizations.sort_unstable();
        self.computed += history.linearizations.len() as u64 + 2;
        if let Some(&id) = self.ids.get(&history) {
            return id;
        }
        let id = HistoryId(self.all.len() as u32);
        history.linearizations.shrink_to_fit();
        self.kept += history.linearizations.len() + 2;
        let values = history.values();
        let history = Rc::new(history);
        self.all.push((Rc::clone(&history), values));
        self.ids.insert(history, id);
        id
    }

    pub(crate) fn work(&self) -> u64 {
        self.computed / 3
    }

    pub(crate) fn bytes(&self) -> usize {
        self.kept * size_of::<Linearization>()
            + self.steps.allocation_size()
            + self.renamings.allocation_size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_with_too_many_orders_is_refused() {
        let mut histories = Histories::new(Adt::Queue, 16);
        let mut history = HistoryId::default();
        let mut is_refused = |&thread: &usize| {
            let value = Some(Value::Data(thread as i32));
            let next = histories.call(history, thread, Role::Put, value);
            next.map(|next| history = next).is_err()
        };
        // Seven pending calls have 13,700 orders, and eight have 109,601.
        assert_eq!((0..9).find(&mut is_refused), Some(7));
    }
}
