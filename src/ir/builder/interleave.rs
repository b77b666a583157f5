//! Operands whose order of evaluation C leaves open.
//!
//! They are written one after the other. Where two of them conflict, that code is replaced by the
//! product of their graphs, which chooses at each point whose action comes next. An action is one
//! instruction or one whole call. One that conflicts with no other operand runs at once, since it
//! commutes with all that could come before it.

use std::ops::Range;

use super::Builder;
use crate::collections::{Map, Set};
use crate::ir::{GlobalId, Instruction, Local, Op, Part, Pc};
use crate::source::Span;

/// The most instructions of one product, and the most visits for all of them.
const MAX_PRODUCT: usize = 20_000;
const MAX_VISITS: usize = 5_000_000;

/// The code of one operand.
#[derive(Clone, Debug)]
pub(crate) struct Strand {
    entry: Pc,
    exit: Pc,
    positions: Range<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Unsequenced {
    span: Span,
    /// The jump that leads to the first operand.
    opening: Pc,
    strands: Vec<Strand>,
    depth: u32,
    /// No other thread runs, so that two loads commute.
    is_alone: bool,
}

/// What is private to a thread, and yet may be reached from two operands.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Private {
    Local(Local),
    Frame(GlobalId),
}

#[derive(Clone, Default)]
struct Footprint {
    is_shared: bool,
    writes_shared: bool,
    reads: Set<Private>,
    writes: Set<Private>,
}

impl Footprint {
    fn conflicts(&self, other: &Self, is_alone: bool) -> bool {
        let overwrites = |ours: &Self, theirs: &Self| {
            (ours.writes.iter()).any(|it| theirs.reads.contains(it) || theirs.writes.contains(it))
        };
        self.is_shared
            && other.is_shared
            && (!is_alone || self.writes_shared || other.writes_shared)
            || overwrites(self, other)
            || overwrites(other, self)
    }
}

impl Builder {
    /// Starts one of several operands, and gives what [`Self::end_operand`] needs.
    pub(crate) fn begin_operand(&mut self, span: Span) -> Strand {
        self.emit(span, |next| Op::Goto { next });
        Strand {
            entry: self.here,
            exit: self.here,
            positions: self.position()..self.position(),
        }
    }

    pub(crate) fn end_operand(&mut self, span: Span, strand: &mut Strand) {
        self.emit(span, |next| Op::Goto { next });
        (strand.exit, strand.positions.end) = (self.here, self.position());
    }

    /// Says that operands which were written in a row, from `opening` on, may run in any order.
    pub(crate) fn unsequence(&mut self, span: Span, opening: Pc, strands: Vec<Strand>) {
        if strands.len() > 1 && self.is_reached(opening) {
            self.unsequenced.push(Unsequenced {
                span,
                opening,
                strands,
                depth: self.history.depth,
                is_alone: self.is_in_init(),
            });
        }
    }

    /// Inner groups were finished first, so an outer one finds their products in its operands.
    pub(super) fn interleave(&mut self) {
        let groups = std::mem::take(&mut self.unsequenced);
        if groups.is_empty() {
            return;
        }
        let private = self.frames.unexposed(&self.program);
        let mut visits = 0;
        for group in &groups {
            let mut product = Product {
                builder: self,
                group,
                private: &private,
                visits: &mut visits,
                states: Map::default(),
                pending: Vec::new(),
            };
            if product.build().is_none() {
                *self.op_mut(group.opening) = Op::Unsupported {
                    message: "these operands can be evaluated in too many orders".to_owned(),
                    help: Some("evaluate some of them into variables first".to_owned()),
                };
            }
        }
    }
}

struct Product<'a> {
    builder: &'a mut Builder,
    group: &'a Unsequenced,
    private: &'a Set<GlobalId>,
    visits: &'a mut usize,
    /// The instruction for each combination of places in the operands.
    states: Map<Vec<Pc>, Pc>,
    pending: Vec<(Vec<Pc>, Pc)>,
}

impl Product<'_> {
    /// `None` if it grows too large.
    fn build(&mut self) -> Option<()> {
        let (group, first) = (self.group, self.builder.program.code.len());
        let whole = |strand: &Strand| self.footprint(strand, strand.entry, group.depth);
        let wholes: Vec<Footprint> = group.strands.iter().map(whole).collect::<Option<_>>()?;
        *self.visits += wholes.len() * wholes.len();
        let conflicts = |(at, ours): (usize, &Footprint)| {
            wholes[..at]
                .iter()
                .any(|theirs| ours.conflicts(theirs, group.is_alone))
        };
        if *self.visits <= MAX_VISITS && !wholes.iter().enumerate().any(conflicts) {
            return Some(());
        }
        let next = self.state(group.strands.iter().map(|strand| strand.entry).collect());
        while let Some((state, slot)) = self.pending.pop() {
            let movers = self.movers(&state, &wholes)?;
            self.choose(&state, &movers, slot);
            *self.visits += state.len();
            if self.builder.program.code.len() - first > MAX_PRODUCT || *self.visits > MAX_VISITS {
                return None;
            }
        }
        *self.builder.op_mut(group.opening) = Op::Goto { next };
        Some(())
    }

    fn holds(&self, strand: &Strand, pc: Pc) -> bool {
        let position = self.builder.history.slots[pc].position;
        position.is_some_and(|it| strand.positions.contains(&it))
    }

    fn is_in_call(&self, pc: Pc) -> bool {
        self.builder.history.slots[pc].depth > self.group.depth
    }

    /// Of `start` and of all that follows it in the operand at that depth or deeper.
    fn footprint(&mut self, strand: &Strand, start: Pc, depth: u32) -> Option<Footprint> {
        let (program, mut footprint) = (&self.builder.program, Footprint::default());
        let (mut pending, mut seen) = (vec![start], Set::default());
        while let Some(pc) = pending.pop() {
            *self.visits += 1;
            let op = &program.code[pc].op;
            let outlives_calls = |local: &Local| program.locals[*local].initial.is_some();
            footprint.reads.extend(
                op.reads()
                    .into_iter()
                    .filter(outlives_calls)
                    .map(Private::Local),
            );
            op.parts(|part| match part {
                Part::Result(local) | Part::ResultOnFailure(local) if outlives_calls(local) => {
                    footprint.writes.insert(Private::Local(*local));
                }
                Part::Place(place) => match place.fixed().filter(|it| self.private.contains(&it.0))
                {
                    Some((frame, _)) if op.writes_memory() => {
                        _ = footprint.writes.insert(Private::Frame(frame))
                    }
                    Some((frame, _)) => _ = footprint.reads.insert(Private::Frame(frame)),
                    None => {
                        footprint.is_shared = true;
                        footprint.writes_shared |= op.writes_memory();
                    }
                },
                _ => {}
            });
            let is_event = matches!(op, Op::Delete { .. } | Op::Invoke { .. } | Op::Fence { .. });
            if is_event && super::frames::marker(op).is_none() {
                (footprint.is_shared, footprint.writes_shared) = (true, true);
            }
            // When a node is allocated decides which addresses it may reuse.
            footprint.is_shared |= matches!(op, Op::New { .. });
            let goes_on = |next: &Pc| {
                self.holds(strand, *next) && self.builder.history.slots[*next].depth >= depth
            };
            pending.extend(
                op.successors()
                    .filter(goes_on)
                    .filter(|next| seen.insert(*next)),
            );
        }
        (*self.visits <= MAX_VISITS).then_some(footprint)
    }

    /// The operands whose action may come next.
    fn movers(&mut self, state: &[Pc], wholes: &[Footprint]) -> Option<Vec<usize>> {
        let group = self.group;
        let open: Vec<usize> = (0..state.len())
            .filter(|&at| state[at] != group.strands[at].exit)
            .collect();
        if let Some(&inside) = open.iter().find(|&&at| self.is_in_call(state[at])) {
            return Some(vec![inside]);
        }
        for &at in &open {
            let action = self.footprint(&group.strands[at], state[at], group.depth + 1)?;
            if open
                .iter()
                .all(|&other| other == at || !action.conflicts(&wholes[other], group.is_alone))
            {
                return Some(vec![at]);
            }
        }
        Some(open)
    }

    fn state(&mut self, state: Vec<Pc>) -> Pc {
        let strands = &self.group.strands;
        if std::iter::zip(&state, strands).all(|(pc, strand)| *pc == strand.exit) {
            return state[state.len() - 1];
        }
        if let Some(&slot) = self.states.get(&state) {
            return slot;
        }
        let slot = self.builder.label();
        self.states.insert(state.clone(), slot);
        self.pending.push((state, slot));
        slot
    }

    fn choose(&mut self, state: &[Pc], movers: &[usize], mut slot: Pc) {
        let (&last, others) = movers.split_last().expect("an operand is unfinished");
        for &mover in others {
            let (yes, no) = (self.builder.label(), self.builder.label());
            self.copy(self.group.opening, slot, Op::Choose { yes, no });
            self.builder.program.code[slot].span = self.group.span;
            self.builder.program.open_orders.push(self.group.span);
            self.step(state, mover, yes);
            slot = no;
        }
        self.step(state, last, slot);
    }

    /// A jump out of the operand, such as a `return`, abandons the others.
    fn step(&mut self, state: &[Pc], mover: usize, slot: Pc) {
        let strand = &self.group.strands[mover];
        let mut op = self.builder.program.code[state[mover]].op.clone();
        for next in op.successors_mut() {
            if *next == strand.exit || self.holds(strand, *next) {
                let mut after = state.to_vec();
                after[mover] = *next;
                *next = self.state(after);
            }
        }
        self.copy(state[mover], slot, op);
    }

    fn copy(&mut self, original: Pc, slot: Pc, op: Op) {
        let Builder {
            program, history, ..
        } = &mut *self.builder;
        program.code[slot] = Instruction {
            op,
            ..program.code[original]
        };
        history.slots[slot] = history.slots[original];
    }
}
