//! Whether one configuration allows every free of an address that another allows.

use super::automaton::{Datum, Event, EventKind};
use super::budget::Bounded;
use super::product::{Config, FORBIDDEN, Letter, Product, Queue};
use crate::collections::Set;

/// Decides, for two products over one list of events, whether some continuation is allowed on the
/// left, while the right allows all of it but the last event, a free of the target address.
pub(super) struct Inclusion<'p, 'a> {
    left: &'p Product<'a>,
    right: &'p Product<'a>,
    letters: Vec<Letter>,
    free_target: Letter,
    proved: Set<(Config, Config)>,
    refuted: Set<(Config, Config)>,
}

impl<'p, 'a> Inclusion<'p, 'a> {
    /// Continuations are made of the events that `keep` accepts.
    pub(super) fn new(
        left: &'p Product<'a>,
        right: &'p Product<'a>,
        target: Datum,
        keep: impl Fn(&Event) -> bool,
    ) -> Self {
        debug_assert_eq!(left.events, right.events);
        Self {
            left,
            right,
            letters: left.letters(keep),
            free_target: left.letter(&Event::free(target)),
            proved: Set::default(),
            refuted: Set::default(),
        }
    }

    /// The paper's `F(h, target) ⊆ F(h', target)`: continuations free nothing but `target`.
    pub(super) fn of_behaviours(product: &'p Product<'a>, target: Datum) -> Self {
        Self::new(product, product, target, |event| {
            frees_at_most(event, target)
        })
    }

    /// Whether `right` allows all that `left` allows.
    pub(super) fn holds(&mut self, left: Config, right: Config) -> Bounded<bool> {
        self.left.budget.spend(1)?;
        Ok(!self.refuted.contains(&(left, right)) && self.counterexample(left, right)?.is_none())
    }

    /// A shortest continuation that `left` allows and `right` forbids.
    pub(super) fn counterexample(
        &mut self,
        left: Config,
        right: Config,
    ) -> Bounded<Option<Vec<Event>>> {
        let start = (left, right);
        if self.is_settled(start) {
            return Ok(None);
        }
        let mut queue = Queue::new(start);
        while let Some(pair) = queue.pop() {
            self.left.budget.spend(2 * self.letters.len())?;
            let rows = (self.left.row(pair.0)?, self.right.row(pair.1)?);
            for &letter in &self.letters {
                let next = (rows.0[letter], rows.1[letter]);
                if next.0 == FORBIDDEN {
                    continue;
                }
                if next.1 == FORBIDDEN && letter == self.free_target {
                    self.refuted.insert(start);
                    let word = [queue.word_to(pair), vec![letter]].concat();
                    return Ok(Some(self.left.spell(&word)));
                }
                if next.1 != FORBIDDEN && !self.is_settled(next) {
                    queue.push(pair, letter, next);
                }
            }
        }
        // The visited pairs are closed under every letter: they form a simulation.
        self.proved.extend(queue.into_nodes());
        Ok(None)
    }

    fn is_settled(&self, pair: (Config, Config)) -> bool {
        (pair.0 == pair.1 && std::ptr::eq(self.left, self.right)) || self.proved.contains(&pair)
    }
}

/// Whether `event` frees no address other than `target`.
pub(super) fn frees_at_most(event: &Event, target: Datum) -> bool {
    event.kind != EventKind::Free || event.data[0] == target
}
