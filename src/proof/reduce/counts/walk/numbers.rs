//! Accesses to a count, which give and take tokens.

use itertools::Itertools;

use super::{Walk, assume_not};
use crate::ir::{CasWord, Comparison, Local, Op, Operand, Order, Pc, Place, Question};
use crate::proof::reduce::counts::state::{Node, Stage, State, Value};
use crate::proof::reduce::edit::Editor;

impl Walk<'_> {
    /// All that the count may be now, each with the state that knows it.
    fn counts(&self, state: &State, at: usize) -> Option<Vec<(State, Value)>> {
        if let Some((_, value)) = state.current.filter(|it| it.0 == at) {
            return Some(vec![(state.clone(), value)]);
        }
        let with = |value: Value| {
            let mut state = state.clone();
            state.forget_many();
            state.current = Some((at, value));
            (state, value)
        };
        Some(
            self.counting
                .counts_of(&state.nodes[at])?
                .into_iter()
                .map(with)
                .collect(),
        )
    }

    pub(super) fn access_count(
        &mut self,
        editor: &mut Editor,
        state: State,
        at: usize,
        op: Op,
    ) -> Option<Pc> {
        let (place, mut ways) = (op.places()[0], Vec::new());
        let is_safe = self.is_safe(&state.nodes[at]);
        match op {
            Op::Load { words, next, .. } => {
                for (state, value) in self.counts(&state, at)? {
                    ways.push(self.yield_number(editor, state, (words[0].0, value), next));
                }
            }
            Op::Store { words, next, .. } => {
                let (old, new) = (
                    state.current.filter(|it| it.0 == at).map(|it| it.1),
                    state.value(words[0].1)?,
                );
                ways.push(self.write_count(editor, state, (at, place), (old, new), None, next)?);
            }
            Op::Update {
                old: to,
                op: Some(how),
                operand,
                next,
                ..
            } => {
                for (state, old) in self.counts(&state, at)? {
                    let new = self.compute(how, (old, state.value(operand)?))?;
                    ways.push(self.write_count(
                        editor,
                        state,
                        (at, place),
                        (Some(old), new),
                        Some((to, old)),
                        next,
                    )?);
                }
            }
            Op::Cas {
                words,
                success,
                failure,
                ..
            } => {
                let CasWord {
                    expected,
                    new,
                    found,
                    ..
                } = words[0];
                let (old, new) = (state.value(expected)?, state.value(new)?);
                // A larger count than those that are told apart may be any of them.
                let is_it = |count: &Value| match (*count, old) {
                    (Value::Many(many), Value::Many(other) | Value::Int(other)) => {
                        (other >= many || old != Value::Int(other))
                            && (other - many) % self.counting.unit == 0
                    }
                    (Value::Int(few), Value::Many(many)) => many <= few,
                    _ => *count == old,
                };
                old.least()?;
                if self.counting.counts_of(&state.nodes[at])?.iter().any(is_it) {
                    ways.push(self.write_count(
                        editor,
                        state.clone(),
                        (at, place),
                        (Some(old), new),
                        None,
                        success,
                    )?);
                }
                match found.filter(|&it| self.liveness.is_live(failure, it)) {
                    Some(to) => {
                        for (state, value) in self.counts(&state, at)? {
                            ways.push(self.yield_number(editor, state, (to, value), failure));
                        }
                    }
                    None => ways.push(self.go(editor, state, failure)),
                }
            }
            _ => return None,
        }
        let next = editor.choose(ways.into_iter().unique());
        Some(if is_safe {
            let (to, null) = (
                editor.local(""),
                Place {
                    base: Operand::NULL,
                    ..place
                },
            );
            let fault = editor.load(to, null, next);
            editor.add_own(Op::Branch {
                test: Comparison::Equal,
                left: place.base,
                right: Operand::NULL,
                yes: fault,
                no: next,
            })
        } else {
            let to = editor.local("");
            editor.add_own(Op::load(to, place, Order::SeqCst, next))
        })
    }

    /// `old` is what the count holds, if that is known. `result` is what the instruction yields.
    fn write_count(
        &mut self,
        editor: &mut Editor,
        mut state: State,
        (at, place): (usize, Place),
        (old, new): (Option<Value>, Value),
        result: Option<(Local, Value)>,
        next: Pc,
    ) -> Option<Pc> {
        let (before, unit) = (state.nodes[at], self.counting.unit);
        // Only in a pool can another thread count on a new node, and then only with a flag for the dead.
        let is_alone = before.is_new()
            && (!self.counting.is_pooled || before.stage == Stage::Unborn && unit == 1);
        match new {
            Value::Int(count @ 1..) if is_alone && count % unit == 0 && new.is_small() => {
                state.nodes[at] = Node {
                    stage: Stage::Private,
                    tokens: count / unit,
                    is_sure: true,
                    ..before
                };
                state.current = Some((at, new));
            }
            _ => state.count(self.counting, at, old?, new)?,
        }
        let after = state.nodes[at];
        (after.tokens >= before.tokens || !before.is_owed || !self.links_keep_tokens)
            .then_some(())?;
        let dies = after.is_dead() && !before.is_dead();
        self.has_deaths |= dies;
        let names = state
            .names(at)
            .filter(|_| dies && !before.is_sure)
            .collect_vec();
        let mut next = match result {
            Some(result) => self.yield_number(editor, state, result, next),
            None => self.go(editor, state, next),
        };
        if after.is_held() && !self.is_safe(&before) {
            next = assume_not(editor, place.base, Question::IsRetired, next);
        }
        // In a pool, the node that has died may be a later one at the same address.
        if let Some((&first, others)) = names.split_first() {
            next = others
                .iter()
                .fold(next, |next, &it| editor.assign(it, first, next));
            next = editor.load(first, self.any_node.0, next);
        }
        Some(next)
    }
}
