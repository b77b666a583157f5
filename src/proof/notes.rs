//! What a fixpoint has seen happen at each instruction, and the warnings that follow from it.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use index_vec::IndexVec;

use super::flow::Flow;
use crate::ir::{Op, Pc, Program};
use crate::source::{Diagnostic, Span};

const MAX_UNREACHED: usize = 5;

#[derive(Clone, Copy, Debug)]
pub(super) enum Note {
    Reached,
    /// A write that changes the content.
    Changes,
    /// A write that brings a waiting node into the content, which may be another call's.
    Helps,
    /// A read that finds the end of an empty sequence.
    FindsEmpty,
    /// A return of a call that has changed nothing.
    ReturnsUnchanged,
    /// A write that makes a node unreachable.
    Unlinks,
    /// A retire or delete of a node that other threads have seen, or a free of a client's address.
    Disposes,
    /// A step of a counter whose size is not known.
    CountsBlindly,
}

/// Notes only accumulate, so their final state does not depend on the order of the workers.
pub(super) struct Notes(IndexVec<Pc, AtomicU8>);

impl Notes {
    pub(super) fn new(program: &Program) -> Self {
        Self(program.code.iter().map(|_| AtomicU8::new(0)).collect())
    }

    pub(super) fn add(&self, pc: Pc, note: Note) {
        if !self.has(pc, note) {
            self.0[pc].fetch_or(1 << note as u8, Relaxed);
        }
    }

    pub(super) fn has(&self, pc: Pc, note: Note) -> bool {
        self.0[pc].load(Relaxed) >> note as u8 & 1 != 0
    }

    pub(super) fn all(&self, note: Note) -> impl Iterator<Item = Pc> + '_ {
        self.0.indices().filter(move |&pc| self.has(pc, note))
    }

    /// Signs that a closed fixpoint has proved less than it seems to.
    pub(super) fn warnings(&self, program: &Program, flow: &Flow) -> Vec<Diagnostic> {
        let mut warnings = Vec::new();
        let returns = |pc: &Pc| matches!(program.code[*pc].op, Op::Return { .. });
        let returning: Vec<Option<usize>> = self
            .all(Note::Reached)
            .filter(returns)
            .map(|pc| flow.operation[pc])
            .collect();
        if !returning.contains(&None) {
            let message = "`init` never returns, so no operation runs and the proof says nothing";
            return vec![Diagnostic::at(program.code[program.init].span, message)];
        }
        for (at, operation) in program.operations.iter().enumerate() {
            if !returning.contains(&Some(at)) {
                let message = format!(
                    "`{}` can never return, so the proof says little about it",
                    operation.name
                );
                warnings.push(Diagnostic::at(operation.span, message));
            }
        }
        let unreached = self.unreached(program).into_iter().take(MAX_UNREACHED);
        warnings
            .extend(unreached.map(|span| Diagnostic::at(span, "no execution reaches this code")));
        if let Some(pc) = self.all(Note::CountsBlindly).next() {
            let message =
                "the proof takes this counter to be unbounded, and does not cover its overflow";
            warnings.push(Diagnostic::at(program.code[pc].span, message));
        }
        warnings
    }

    /// The first action of each dead stretch, unless another copy of its source is reached.
    fn unreached(&self, program: &Program) -> Vec<Span> {
        let code = &program.code;
        let reached: crate::collections::Set<Span> =
            self.all(Note::Reached).map(|pc| code[pc].span).collect();
        let mut spans = Vec::new();
        let mut seen = crate::collections::Set::default();
        for first in self
            .all(Note::Reached)
            .flat_map(|pc| code[pc].op.successors())
        {
            let mut pending = vec![first];
            while let Some(pc) = pending.pop() {
                if self.has(pc, Note::Reached) || !seen.insert(pc) {
                    continue;
                }
                match &code[pc].op {
                    Op::Store { .. }
                    | Op::Cas { .. }
                    | Op::Invoke { .. }
                    | Op::Delete { .. }
                    | Op::Return { .. }
                        if !reached.contains(&code[pc].span) =>
                    {
                        spans.push(code[pc].span);
                        break;
                    }
                    op => pending.extend(op.successors()),
                }
            }
        }
        spans.sort_unstable();
        spans.dedup();
        spans
    }
}
