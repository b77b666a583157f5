//! Splits a structure that carries its own reclamation into the paper's two programs.
//!
//! Both halves cover all executions of the whole, and have the same events at the same places. In the
//! structure a built-in scheme does the frees, and the implementation must obey that scheme. So where
//! the cut and the events go is only a guess, and a wrong one costs a proof.

mod events;
mod halves;
mod sides;

use self::events::Events;
use self::sides::Sides;
use super::Reduced;
use crate::ir::{Op, Order, Pc, Program};
use crate::observer::Scheme;

pub(in crate::proof) struct Split {
    pub(in crate::proof) scheme: Scheme,
    pub(in crate::proof) slots: usize,
    pub(in crate::proof) structure: Reduced,
    /// It makes the calls of the scheme itself, in place of a client.
    pub(in crate::proof) implementation: Reduced,
    /// The structure's atomic accesses are `seq_cst`, and no fence is.
    pub(in crate::proof) relies_on_seq_cst: bool,
}

impl Reduced {
    /// `None` unless threads announce something, and free nodes according to what others announce.
    pub(in crate::proof) fn split(&self) -> Option<Split> {
        let program = &self.program;
        let has = |test: fn(&Op) -> bool| program.code.iter().any(|it| test(&it.op));
        if !has(|op| matches!(op, Op::Delete { .. }))
            || has(|op| matches!(op, Op::Invoke { .. }))
            || self.hints.has_packed_tags
            || self.hints.recycles
        {
            return None;
        }
        let sides = Sides::new(program)?;
        let events = Events::new(&sides)?;
        let half = |program: Program| Reduced {
            program,
            hints: self.hints.clone(),
            conditions: self.conditions.clone(),
        };
        let is_weak = |order: Order| order.is_atomic() && order != Order::SeqCst;
        let needs_fence = |pc: Pc| match program.code[pc].op {
            Op::Fence { order, .. } => order == Order::SeqCst,
            _ if sides.is_scheme(pc) => false,
            Op::Cas { failure_order, .. } if is_weak(failure_order) => true,
            ref op => op.order().is_some_and(is_weak),
        };
        Some(Split {
            structure: half(halves::structure(&sides, &events)),
            implementation: half(halves::implementation(&sides, &events)?),
            relies_on_seq_cst: !sides.calls.iter().copied().any(needs_fence),
            slots: events.slots,
            scheme: events.scheme,
        })
    }
}
