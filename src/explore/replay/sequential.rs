//! Linearizability from its definition: a search for one legal order of the calls.

use std::collections::BTreeSet;

use crate::spec::{Adt, Case, Change, Method};

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) thread: usize,
    pub(super) method: &'static Method,
    pub(super) key: i64,
    pub(super) value: i64,
    /// `None` while it is pending.
    pub(super) outcome: Option<Outcome>,
    /// For each thread, how many of its calls must come before this one. None, if it is not listed.
    pub(super) after: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Outcome {
    /// Those that agree with what the call has returned.
    pub(super) cases: Vec<&'static Case>,
    pub(super) value: Option<i64>,
}

/// Keys with their values, oldest first.
type Content = Vec<(i64, i64)>;

/// The content after a call that goes as `case` says, and the value that it yields.
fn perform(
    adt: Adt,
    call: &Call,
    case: &Case,
    content: &Content,
) -> Option<(Content, Option<i64>)> {
    let concerned = match adt {
        _ if call.method.takes_key => content.iter().position(|entry| entry.0 == call.key),
        Adt::Stack => content.len().checked_sub(1),
        _ => (!content.is_empty()).then_some(0),
    };
    if !case.when.holds(concerned.is_some()) {
        return None;
    }
    let mut after = content.clone();
    match case.change {
        Change::Nothing => {}
        Change::Insert => after.push((call.key, call.value)),
        Change::Overwrite => after[concerned?].1 = call.value,
        Change::Remove => drop(after.remove(concerned?)),
        Change::Clear => after.clear(),
    }
    if adt.is_keyed() {
        after.sort_unstable();
    }
    let source = concerned.filter(|_| case.yields && adt != Adt::Set);
    Some((after, source.map(|at| content[at].1)))
}

/// The calls of a history, with the rules by which they are judged.
pub(super) struct History<'h> {
    pub(super) adt: Adt,
    pub(super) spurious_empty: bool,
    pub(super) calls: &'h [Call],
}

impl History<'_> {
    /// The calls of each thread, in order.
    fn threads(&self) -> Vec<Vec<&Call>> {
        let count = self.calls.iter().map(|call| call.thread + 1).max();
        let own = |thread| self.calls.iter().filter(|it| it.thread == thread).collect();
        (0..count.unwrap_or(0)).map(own).collect()
    }

    pub(super) fn is_linearizable(&self) -> bool {
        let threads = self.threads();
        let needs = |call: &Call, thread: usize| call.after.get(thread).copied().unwrap_or(0);
        let overlaps = |call: &Call, index: usize| {
            let others = threads
                .iter()
                .filter(|it| it.first().is_some_and(|it| it.thread != call.thread));
            others
                .flat_map(|calls| calls.iter().enumerate())
                .any(|(at, other)| {
                    at >= needs(call, other.thread) && index >= needs(other, call.thread)
                })
        };
        let mut pending = vec![(vec![0; threads.len()], Content::new())];
        let mut seen = BTreeSet::new();
        while let Some((done, content)) = pending.pop() {
            let next = || (threads.iter().zip(&done)).filter_map(|(calls, &done)| calls.get(done));
            if next().all(|call| call.outcome.is_none()) {
                return true;
            }
            for call in next().filter(|it| (0..done.len()).all(|at| done[at] >= needs(it, at))) {
                let mut done = done.clone();
                done[call.thread] += 1;
                let outcome = call.outcome.as_ref();
                let cases = call.method.cases.iter();
                for case in cases.filter(|case| outcome.is_none_or(|it| it.cases.contains(case))) {
                    let is_excused = self.spurious_empty
                        && case.may_be_spurious(call.method)
                        && overlaps(call, done[call.thread] - 1);
                    let after = match is_excused {
                        true => Some((content.clone(), None)),
                        false => perform(self.adt, call, case, &content),
                    };
                    let actual = outcome.and_then(|outcome| outcome.value);
                    if let Some((after, due)) = after
                        && actual.zip(due).is_none_or(|(actual, due)| actual == due)
                        && seen.insert((done.clone(), after.clone()))
                    {
                        pending.push((done.clone(), after));
                    }
                }
            }
        }
        false
    }

    /// The ways in which one call could have gone, the others staying as they are.
    pub(super) fn alternatives(&self, index: usize) -> Vec<(&'static Case, Option<i64>)> {
        const MAX_VALUES: usize = 16;
        let call = &self.calls[index];
        let gives_value = call.outcome.as_ref().is_some_and(|it| it.value.is_some());
        let inserted = self.calls.iter().filter(|it| it.method.may(Change::Insert));
        let values: BTreeSet<i64> = inserted.rev().take(MAX_VALUES).map(|it| it.value).collect();
        let mut found = Vec::new();
        for case in call
            .method
            .cases
            .iter()
            .filter(|it| it.reply != crate::spec::Reply::Failed)
        {
            let candidates: Vec<Option<i64>> =
                match case.yields && gives_value && self.adt != Adt::Set {
                    true => values.iter().copied().map(Some).collect(),
                    false => vec![None],
                };
            for value in candidates {
                let mut calls = self.calls.to_vec();
                let cases = vec![case];
                calls[index].outcome = Some(Outcome { cases, value });
                if (History {
                    calls: &calls,
                    ..*self
                })
                .is_linearizable()
                {
                    found.push((case, value));
                }
            }
        }
        found
    }
}
