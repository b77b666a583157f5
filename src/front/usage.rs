//! What a function does with its parameters, and where its result comes from.
//!
//! The client goes by this, and not by names, to tell a value from a node or a thread's id.

use super::flow::{Flow, Origin, Origins};
use super::signature::FunctionId;
use crate::ir::{Builder, Local, Op, Operand, Part, Place, Word};

#[derive(Clone, Debug, Default)]
pub(super) struct Usage {
    pub(super) parameters: Vec<Use>,
    pub(super) result: Origins,
    /// Whether it accesses a shared variable.
    pub(super) touches_variables: bool,
    pub(super) allocates: bool,
    pub(super) calls_scheme: bool,
    /// The functions that it may call through a pointer.
    pub(super) indirect_callees: Vec<FunctionId>,
}

/// An index with more origins than this is one that a loop advances.
const MAX_INDICES: usize = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct Use {
    pub(super) is_used: bool,
    /// The accesses through it, at constant offsets.
    pub(super) reads: Vec<(i32, Word)>,
    pub(super) writes: Vec<(i32, Word)>,
    /// It is accessed at an offset that varies.
    pub(super) is_array: bool,
    /// What is written through it.
    pub(super) written: Origins,
    /// The offsets, from any pointer, at which it is stored in memory.
    pub(super) kept_at: Vec<i32>,
    /// The offsets through it from which a value is compared with one that is not constant.
    pub(super) compared_fields: Vec<i32>,
    /// It is an index, with the least bound that an array sets, if any does.
    pub(super) index_limit: Option<Option<u32>>,
    pub(super) is_size: bool,
    pub(super) is_freed: bool,
    pub(super) is_compared_with_zero: bool,
    /// It is itself compared with a value that is not constant, as a key is.
    pub(super) is_compared: bool,
    /// It goes to a call of the scheme, as what tells the calling thread.
    pub(super) names_thread: bool,
}

/// What a front end has seen while it lowered one function alone.
#[derive(Debug, Default)]
pub(super) struct Notes {
    pub(super) parameters: Vec<Local>,
    pub(super) results: Vec<Operand>,
    /// The arguments that `--name` has dropped from calls of the scheme.
    pub(super) dropped: Vec<Operand>,
    pub(super) sizes: Vec<Operand>,
    pub(super) indirect_callees: Vec<FunctionId>,
}

impl Use {
    pub(super) fn is_accessed(&self) -> bool {
        self.is_array || !self.reads.is_empty() || !self.writes.is_empty()
    }

    pub(super) fn is_kept(&self) -> bool {
        !self.kept_at.is_empty()
    }

    /// It is only written through.
    pub(super) fn is_out(&self) -> bool {
        !self.writes.is_empty() && !self.is_array && !self.is_kept()
    }
}

fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    const MOST: usize = 256;
    if list.len() < MOST && !list.contains(&item) {
        list.push(item);
    }
}

impl Usage {
    /// Of the code that has been written from the position `start` on.
    pub(super) fn of(builder: &Builder, start: usize, notes: Notes) -> Self {
        let sources = notes.parameters.iter().enumerate();
        let sources: Vec<_> = sources
            .map(|(at, local)| (*local, Origin::Parameter(at, 0)))
            .collect();
        let flow = Flow::new(builder, start, &sources);
        let mut usage = Self {
            parameters: vec![Use::default(); sources.len()],
            result: notes.results.iter().flat_map(|it| flow.of(*it)).collect(),
            indirect_callees: notes.indirect_callees,
            ..Self::default()
        };
        for pc in builder.written(start) {
            usage.visit(&builder.program().code[pc].op, &flow);
        }
        for operand in notes.dropped {
            usage.each(&flow, operand, |it, _| it.names_thread = true);
        }
        for operand in notes.sizes {
            usage.each(&flow, operand, |it, _| it.is_size = true);
        }
        usage
    }

    /// Visits the parameters that an operand may be computed from.
    fn each(&mut self, flow: &Flow, operand: Operand, mut visit: impl FnMut(&mut Use, Origin)) {
        for origin in flow.of(operand) {
            if let Some(parameter) = origin.parameter() {
                self.parameters[parameter].is_used = true;
                visit(&mut self.parameters[parameter], origin);
            }
        }
    }

    fn visit(&mut self, op: &Op, flow: &Flow) {
        op.parts(|part| match part {
            Part::Place(place) => self.access(op, place, flow),
            Part::Value(operand) if !matches!(op, Op::Assign { .. } | Op::Convert { .. }) => {
                self.each(flow, *operand, |_, _| {})
            }
            _ => {}
        });
        match op {
            Op::Store { words, .. } => words
                .iter()
                .for_each(|(place, value)| self.store(place, *value, flow)),
            Op::Cas { words, .. } => words
                .iter()
                .for_each(|word| self.store(&word.place, word.new, flow)),
            Op::Update {
                place,
                operand,
                op: None,
                ..
            } => self.store(place, *operand, flow),
            Op::New { allocation, .. } => {
                self.allocates = true;
                self.each(flow, allocation.bytes, |it, _| it.is_size = true);
            }
            Op::Invoke { .. } => self.calls_scheme = true,
            Op::Delete { pointer, .. } => self.each(flow, *pointer, |it, origin| {
                it.is_freed |= matches!(origin, Origin::Parameter(_, 0))
            }),
            &Op::Element { index, length, .. } => self.each(flow, index, |it, origin| {
                let limit = match origin {
                    Origin::Parameter(_, added) => {
                        length.map(|it| it.saturating_sub(added.max(0) as u32))
                    }
                    Origin::Scaled(_, factor) => length.map(|it| it / factor),
                    _ => return,
                };
                // A loop that starts at the parameter has a test of its own, and no threads is no bound.
                let limit = limit.filter(|&it| it > 0 && flow.of(index).len() <= MAX_INDICES);
                it.index_limit = Some(it.index_limit.flatten().into_iter().chain(limit).min());
            }),
            Op::Branch { left, right, .. }
                if left.number().is_none() && right.number().is_none() =>
            {
                for origin in flow.of(*left).into_iter().chain(flow.of(*right)) {
                    match origin {
                        Origin::Field(parameter, offset) => {
                            add(&mut self.parameters[parameter].compared_fields, offset)
                        }
                        Origin::Parameter(parameter, 0) => {
                            self.parameters[parameter].is_compared = true
                        }
                        _ => {}
                    }
                }
            }
            &Op::Branch { left, right, .. } if [left, right].contains(&Operand::NULL) => {
                for operand in [left, right] {
                    self.each(flow, operand, |it, origin| {
                        it.is_compared_with_zero |= matches!(origin, Origin::Parameter(_, 0))
                    });
                }
            }
            _ => {}
        }
    }

    fn access(&mut self, op: &Op, place: &Place, flow: &Flow) {
        self.touches_variables |= place.fixed().is_some() && !flow.is_private(place);
        self.each(flow, place.base, |it, origin| {
            let Origin::Parameter(_, offset) = origin else {
                return it.is_array = true;
            };
            let access = (offset.wrapping_add(place.offset), place.word);
            if op.writes_memory() {
                add(&mut it.writes, access);
            }
            if !matches!(op, Op::Store { .. }) {
                add(&mut it.reads, access);
            }
        });
    }

    fn store(&mut self, place: &Place, value: Operand, flow: &Flow) {
        if !flow.is_private(place) {
            self.each(flow, value, |it, _| add(&mut it.kept_at, place.offset));
            self.each(flow, place.base, |it, _| it.written.extend(flow.of(value)));
        }
    }
}
