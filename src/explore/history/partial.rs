//! Histories whose calls are ordered by happens-before.
//!
//! A new call may take effect before calls that have returned, so nothing can be summed up. A state
//! holds all its calls, and each return searches for a legal order.

use super::TooManyOrders;
use super::content::{Answer, Call, Content};
use crate::collections::Set;
use crate::explore::value::Token;
use crate::spec::Adt;

const MAX_CALLS: usize = 32;
const MAX_PREFIXES: usize = 20_000;

/// For each thread, a number of its calls.
pub(crate) type Counts = [u8; 8];

#[derive(Clone, Copy, Debug)]
struct Entry {
    thread: u8,
    /// Its number among its thread's calls.
    index: u8,
    call: Call,
    answer: Option<Answer>,
    /// The calls whose returns happen before its invocation.
    after: Counts,
}

/// By thread, and then oldest first.
#[derive(Debug, Default)]
pub(crate) struct Calls(Vec<Entry>);

impl Entry {
    fn precedes(&self, other: &Self) -> bool {
        self.index < other.after[usize::from(self.thread)]
    }
}

impl Calls {
    pub(crate) fn copy_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }

    pub(crate) fn invoke(
        &mut self,
        thread: usize,
        call: Call,
        after: Counts,
    ) -> Result<(), TooManyOrders> {
        let end = self
            .0
            .partition_point(|it| usize::from(it.thread) <= thread);
        let entry = Entry {
            thread: thread as u8,
            index: after[thread],
            call,
            answer: None,
            after,
        };
        self.0.insert(end, entry);
        (self.0.len() <= MAX_CALLS)
            .then_some(())
            .ok_or(TooManyOrders)
    }

    pub(crate) fn finish(&mut self, thread: usize, answer: Answer) {
        if let Some(entry) = self
            .0
            .iter_mut()
            .rfind(|it| usize::from(it.thread) == thread)
        {
            entry.answer = Some(answer);
        }
    }

    /// Adds to `effort`, in fortieths of a unit of work.
    pub(crate) fn is_linearizable(
        &self,
        adt: Adt,
        spurious_empty: bool,
        effort: &mut u64,
    ) -> Result<bool, TooManyOrders> {
        let overlaps = |entry: &Entry| {
            (self.0.iter())
                .any(|it| it.thread != entry.thread && !it.precedes(entry) && !entry.precedes(it))
        };
        let mut pending = vec![(Counts::default(), Content::default())];
        let mut seen = Set::default();
        while let Some((done, content)) = pending.pop() {
            *effort += 12;
            let next = || {
                self.0
                    .iter()
                    .filter(|it| it.index == done[usize::from(it.thread)])
            };
            if next().all(|it| it.answer.is_none()) {
                return Ok(true);
            } else if seen.len() > MAX_PREFIXES {
                return Err(TooManyOrders);
            }
            for entry in
                next().filter(|it| it.after.iter().zip(done).all(|(&due, done)| due <= done))
            {
                let mut done = done;
                done[usize::from(entry.thread)] += 1;
                let may_miss = spurious_empty && overlaps(entry);
                let is_idle = entry
                    .answer
                    .is_some_and(|it| entry.call.needs_no_effect(it, may_miss));
                let fitting = (content.outcomes(adt, entry.call))
                    .filter(|(effect, _)| entry.answer.is_none_or(|it| effect.explains(it)));
                for after in fitting
                    .map(|it| it.1)
                    .chain(is_idle.then(|| content.clone()))
                {
                    if seen.insert((done, after.clone())) {
                        pending.push((done, after));
                    }
                }
            }
        }
        Ok(false)
    }

    /// Visits each call as a few bytes and its tokens.
    pub(crate) fn describe(&self, threads: usize, mut visit: impl FnMut(&[u8], &[u8], [Token; 3])) {
        for Entry {
            thread,
            call,
            answer,
            after,
            ..
        } in &self.0
        {
            let (cases, value) = answer.map_or((0, None), |it| (it.cases | 0x80, it.value));
            let head = [
                1 + (thread << 1 | u8::from(value.is_some())),
                call.method,
                cases,
            ];
            visit(
                &head,
                &after[..threads],
                [call.key, call.value, value.unwrap_or(0)],
            );
        }
    }
}
