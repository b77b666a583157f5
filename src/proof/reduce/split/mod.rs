//! Splits a structure that carries its own reclamation into the paper's two programs.
//!
//! Both halves cover all executions of the whole, and have the same events at the same places. In the
//! structure a built-in scheme does the frees, and the implementation must obey that scheme. So where
//! the cut and the events go is only a guess, and a wrong one costs a proof.

mod eras;
mod events;
mod halves;
mod sides;

use self::events::Events;
use self::sides::Sides;
use super::Reduced;
use crate::ir::{Op, Order, Pc, Program};
use crate::observer::Scheme;
use crate::proof::model::Hints;

pub(in crate::proof) struct Split {
    pub(in crate::proof) slots: usize,
    pub(in crate::proof) structure: (Reduced, Scheme),
    /// It makes the calls of the scheme itself, in place of a client.
    pub(in crate::proof) implementation: (Reduced, Scheme),
    /// The structure's atomic accesses are `seq_cst`, but for stores to a new node, and no fence is.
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
        let mut hints = self.hints.clone();
        hints.follows_objects = !events.confirmed.is_empty();
        hints.only_sc = hints.follows_objects.then_some("eras");
        let half = |program: Program, hints: Hints| Reduced {
            program,
            hints,
            conditions: self.conditions.clone(),
        };
        let structure = half(halves::structure(&sides, &events), hints.clone());
        let implementation = half(halves::implementation(&sides, &events, &mut hints)?, hints);
        let promise = if events.confirmed.is_empty() {
            events.scheme.clone()
        } else {
            eras::scheme()
        };
        let is_weak = |order: Order| order.is_atomic() && order != Order::SeqCst;
        let needs_fence = |pc: Pc| match program.code[pc].op {
            Op::Fence { order, .. } => order == Order::SeqCst,
            _ if sides.is_scheme(pc) => false,
            // Like a plain one, it is ordered before all that follows the node's publication.
            Op::Store { ref words, .. }
                if words
                    .iter()
                    .all(|it| sides.freshness.is_fresh(pc, it.0.base)) =>
            {
                false
            }
            Op::Cas { failure_order, .. } if is_weak(failure_order) => true,
            ref op => op.order().is_some_and(is_weak),
        };
        Some(Split {
            implementation: (implementation, promise),
            relies_on_seq_cst: !sides.calls.iter().copied().any(needs_fence),
            slots: events.slots,
            structure: (structure, events.scheme),
        })
    }
}
