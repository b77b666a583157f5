//! Histories whose calls are ordered by the clock.
//!
//! All that the future can ask of such a history is the set of ways in which it can be linearized:
//! for each, the content that results, and how the pending calls have taken effect. The history is
//! linearizable while that set is not empty. Sets are interned and their steps remembered, so a
//! state holds one number.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::TooManyOrders;
use super::content::{Answer, Call, Content, Effect};
use crate::collections::{Map, Set};
use crate::explore::value::{FIRST_ORDERED, Token};
use crate::spec::Adt;

/// The default is the empty history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct HistoryId(u32);

/// Their number can grow exponentially with the calls, and no step may take long.
const MAX_LINEARIZATIONS: usize = 20_000;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Linearization {
    content: Content,
    /// For each thread, how its pending call has taken effect, if it has.
    effects: SmallVec<[Option<Effect>; 4]>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pending {
    call: Call,
    /// It may report an empty structure spuriously, since it overlaps another call.
    may_miss: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct History {
    pending: SmallVec<[Option<Pending>; 4]>,
    /// Sorted, and closed under the taking effect of pending calls.
    linearizations: Vec<Linearization>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entry {
    Call(Call),
    Return(Answer),
}

/// The threads in their new order, and then a name for each of a history's symbols.
type Renaming = SmallVec<[u16; 12]>;

pub(crate) struct Histories {
    adt: Adt,
    spurious_empty: bool,
    /// Each with the symbols in it.
    all: Vec<(Rc<History>, Vec<Token>)>,
    ids: Map<Rc<History>, HistoryId>,
    steps: Map<(HistoryId, u8, Entry), Option<HistoryId>>,
    renamings: Map<(HistoryId, Renaming), HistoryId>,
    /// The sizes of the linearizations that have been worked out, and of those that are kept.
    computed: u64,
    kept: usize,
}

fn is_symbol(token: Token) -> bool {
    !(0..FIRST_ORDERED).contains(&token)
}

impl History {
    /// Adds the linearizations in which more of the pending calls have taken effect.
    fn close(&mut self, adt: Adt) -> Result<(), TooManyOrders> {
        let mut seen: Set<_> = self.linearizations.iter().cloned().collect();
        let mut done = 0;
        while let Some(from) = self.linearizations.get(done).cloned() {
            for (thread, pending) in self.pending.iter().enumerate() {
                let Some(pending) = pending.filter(|_| from.effects[thread].is_none()) else {
                    continue;
                };
                for (effect, content) in from.content.outcomes(adt, pending.call) {
                    let mut effects = from.effects.clone();
                    effects[thread] = Some(effect);
                    let next = Linearization { content, effects };
                    if seen.insert(next.clone()) {
                        self.linearizations.push(next);
                    }
                }
            }
            if self.linearizations.len() > MAX_LINEARIZATIONS {
                return Err(TooManyOrders);
            }
            done += 1;
        }
        Ok(())
    }

    fn for_each_token(&mut self, mut visit: impl FnMut(&mut Token)) {
        for pending in self.pending.iter_mut().flatten() {
            visit(&mut pending.call.key);
            visit(&mut pending.call.value);
        }
        for way in &mut self.linearizations {
            for (key, value) in &mut way.content.0 {
                visit(key);
                visit(value);
            }
            let effects = way.effects.iter_mut().flatten();
            (effects.filter_map(|it| it.yielded.as_mut())).for_each(&mut visit);
        }
    }

    fn size(&self) -> usize {
        let size = |way: &Linearization| 1 + way.content.0.len() / 8;
        2 + self.linearizations.iter().map(size).sum::<usize>()
    }
}

impl Histories {
    pub(crate) fn new(adt: Adt, spurious_empty: bool, threads: usize) -> Self {
        let mut histories = Self {
            adt,
            spurious_empty,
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
                content: Content::default(),
                effects: smallvec![None; threads],
            }],
        });
        histories
    }

    pub(crate) fn call(
        &mut self,
        id: HistoryId,
        thread: usize,
        call: Call,
    ) -> Result<HistoryId, TooManyOrders> {
        (self.step(id, thread, Entry::Call(call))).ok_or(TooManyOrders)
    }

    /// `None` if no linearization gives this answer.
    pub(crate) fn finish(
        &mut self,
        id: HistoryId,
        thread: usize,
        answer: Answer,
    ) -> Option<HistoryId> {
        self.step(id, thread, Entry::Return(answer))
    }

    /// `None` if a return leaves no linearization, or a call makes too many.
    fn step(&mut self, id: HistoryId, thread: usize, entry: Entry) -> Option<HistoryId> {
        let key = (id, thread as u8, entry);
        if let Some(&next) = self.steps.get(&key) {
            return next;
        }
        let mut history = History::clone(&self.all[id.0 as usize].0);
        let exists = match entry {
            Entry::Call(call) => {
                let overlaps = history.pending.iter().any(Option::is_some);
                let may_miss = false;
                history.pending[thread] = Some(Pending { call, may_miss });
                for pending in history.pending.iter_mut().flatten() {
                    pending.may_miss |= overlaps && self.spurious_empty;
                }
                history.close(self.adt).is_ok()
            }
            Entry::Return(answer) => {
                let Pending { call, may_miss } = history.pending[thread].take()?;
                let needs_none = call.needs_no_effect(answer, may_miss);
                history.linearizations.retain_mut(|way| {
                    (way.effects[thread].take()).map_or(needs_none, |it| it.explains(answer))
                });
                !history.linearizations.is_empty()
            }
        };
        self.computed += history.size() as u64;
        let next = exists.then(|| self.intern(history));
        self.steps.insert(key, next);
        next
    }

    /// The symbols that still matter, in order.
    pub(crate) fn symbols(&self, id: HistoryId) -> &[Token] {
        &self.all[id.0 as usize].1
    }

    /// A number for the history with its threads and symbols renamed.
    pub(crate) fn renamed(&mut self, id: HistoryId, renaming: Renaming) -> u32 {
        let key = (id, renaming);
        if let Some(renamed) = self.renamings.get(&key) {
            return renamed.0;
        }
        let (old, symbols) = &self.all[id.0 as usize];
        let (order, names) = key.1.split_at(old.pending.len());
        let threads = || order.iter().map(|&thread| usize::from(thread));
        let reordered = |way: &Linearization| Linearization {
            content: way.content.clone(),
            effects: threads().map(|thread| way.effects[thread]).collect(),
        };
        let mut history = History {
            pending: threads().map(|thread| old.pending[thread]).collect(),
            linearizations: old.linearizations.iter().map(reordered).collect(),
        };
        history.for_each_token(|token| {
            if let Ok(at) = symbols.binary_search(token) {
                *token = FIRST_ORDERED + Token::from(names[at]);
            }
        });
        self.computed += history.size() as u64;
        let renamed = self.intern(history);
        self.renamings.insert(key, renamed);
        renamed.0
    }

    fn intern(&mut self, mut history: History) -> HistoryId {
        history.linearizations.sort_unstable();
        history.linearizations.dedup();
        if let Some(&id) = self.ids.get(&history) {
            return id;
        }
        let id = HistoryId(self.all.len() as u32);
        history.linearizations.shrink_to_fit();
        self.kept += history.size();
        let mut symbols = Vec::new();
        history.for_each_token(|&mut token| {
            if let (true, Err(at)) = (is_symbol(token), symbols.binary_search(&token)) {
                symbols.insert(at, token);
            }
        });
        let history = Rc::new(history);
        self.all.push((Rc::clone(&history), symbols));
        self.ids.insert(history, id);
        id
    }

    pub(crate) fn work(&self) -> u64 {
        self.computed / 2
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
        let mut histories = Histories::new(Adt::Queue, false, 16);
        let mut history = HistoryId::default();
        let mut is_refused = |&thread: &usize| {
            let enqueue = Call {
                method: 0,
                key: 0,
                value: -1 - thread as Token,
            };
            let next = histories.call(history, thread, enqueue);
            next.map(|next| history = next).is_err()
        };
        // Seven pending calls have 13,700 orders, and eight have 109,601.
        assert_eq!((0..9).find(&mut is_refused), Some(7));
    }
}
