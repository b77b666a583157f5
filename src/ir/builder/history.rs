//! The order in which code was written, and which of it a path leads to.

use index_vec::IndexVec;

use super::Builder;
use crate::ir::{Op, Pc};
use crate::source::Span;

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// The instructions, in the order of writing.
    written: Vec<Pc>,
    pub(super) slots: IndexVec<Pc, Slot>,
    /// How many [`Builder::begin_indivisible`] are open.
    pub(super) depth: u32,
    /// No jump that is yet to be written leads into the code from this position on.
    last_entry: usize,
    /// The operation that is being written. `None` for `init`.
    pub(super) operation: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slot {
    /// Its position in the order of writing.
    pub(super) position: Option<usize>,
    pub(super) depth: u32,
    /// How many edges from reachable code lead to it.
    edges: u32,
}

impl History {
    pub(super) fn add_slot(&mut self) {
        self.slots.push(Slot::default());
    }

    pub(super) fn begin(&mut self, entry: Pc, operation: Option<usize>) {
        self.slots[entry].edges += 1;
        (self.operation, self.last_entry) = (operation, self.written.len());
    }

    pub(super) fn record(&mut self, pc: Pc, op: &Op) {
        self.slots[pc].position = Some(self.written.len());
        self.slots[pc].depth = self.depth;
        self.written.push(pc);
        if self.slots[pc].edges > 0 {
            op.successors().for_each(|next| self.slots[next].edges += 1);
        }
    }
}

impl Builder {
    /// The slot that the next instruction fills.
    pub(crate) fn here(&self) -> Pc {
        self.here
    }

    /// The instructions that a path may lead to, in the order of writing, from that position on.
    pub(crate) fn written(&self, from: usize) -> impl DoubleEndedIterator<Item = Pc> + Clone + '_ {
        let written = self.history.written[from..].iter().copied();
        written.filter(|&pc| self.is_reached(pc))
    }

    /// How many instructions have been written.
    pub(crate) fn position(&self) -> usize {
        self.history.written.len()
    }

    /// Whether the code so far leads to a label.
    pub(crate) fn is_reached(&self, label: Pc) -> bool {
        self.history.slots[label].edges > 0
    }

    /// `false` means that a front end may leave out what it would write here.
    pub(crate) fn is_reachable(&self) -> bool {
        self.is_reached(self.here)
    }

    /// Says that a jump which is yet to be written may lead here.
    pub(crate) fn expect_jumps(&mut self) {
        self.history.slots[self.here].edges += 1;
        self.history.last_entry = self.position();
    }

    /// The last instruction that did more than compute, if it is the only way to get here.
    pub(crate) fn latest_effect(&self) -> Option<Pc> {
        const MAX_LOOKED_AT: usize = 400;
        let from = self
            .history
            .last_entry
            .max(self.position().saturating_sub(MAX_LOOKED_AT));
        let mut after = self.here;
        for pc in self.written(from).rev() {
            let op = &self.program.code[pc].op;
            if self.history.slots[after].edges != 1 || op.successors().ne([after]) {
                return None;
            }
            if !matches!(
                op,
                Op::Goto { .. } | Op::Assign { .. } | Op::Compute { .. } | Op::Convert { .. }
            ) {
                return Some(pc);
            }
            after = pc;
        }
        None
    }

    /// Starts code that is not interleaved with the other operands around it, as a call is not.
    pub(crate) fn begin_indivisible(&mut self, span: Span) {
        self.emit(span, |next| Op::Goto { next });
        self.history.depth += 1;
    }

    pub(crate) fn end_indivisible(&mut self, span: Span) {
        self.emit(span, |next| Op::Goto { next });
        self.history.depth -= 1;
    }
}
