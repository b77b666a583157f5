//! Critical sections of one global lock, run as single steps.
//!
//! That hides a list which is broken for a moment. It is sound if nothing that other threads do
//! meanwhile touches what the section does, and the checks here show that at every access.

use super::{Run, Runs};
use crate::ir::{Op, Operand, Place};
use crate::proof::shape::heap::{Heap, Kind as NodeKind};
use crate::proof::shape::label::{FREED, UNCLAIMED};
use crate::proof::shape::layout::Field;
use crate::proof::shape::plan::{Checked, Plan, Tactic};
use crate::proof::value::{Id, Refusal, Value};
use crate::verdict::Kind;

pub(in crate::proof::shape) const UNGUARDED: Refusal = (
    Kind::Unsupported,
    "this is not kept apart from the critical sections of the lock",
);

impl Plan<'_> {
    pub(in crate::proof::shape) fn is_in_section(&self, heap: &Heap) -> bool {
        matches!(self.tactic, Tactic::Sections(lock) if heap.held >> lock & 1 != 0)
    }

    /// Checks the next instruction. Others may be inside a section whenever it looks at the lock,
    /// so this adds the run that finds the lock taken.
    pub(super) fn guard(&self, lock: usize, run: &mut Run, runs: &mut Runs) -> Checked<()> {
        let inside = self.is_in_section(&run.view.heap);
        let op = &self.facts.program.code[run.pc].op;
        let (places, operands): (Vec<Place>, Vec<Operand>) = match op {
            Op::Load { from: place, .. } | Op::Store { to: place, .. } => {
                (vec![*place], Vec::new())
            }
            Op::Cas { words, .. } => words.iter().map(|word| (word.place, word.expected)).unzip(),
            Op::Branch {
                left: left @ Operand::Local(_),
                right: right @ Operand::Local(_),
                ..
            } => (Vec::new(), vec![*left, *right]),
            Op::Delete { pointer, .. } => (Vec::new(), vec![*pointer]),
            Op::Invoke {
                call, arguments, ..
            } if *call == crate::observer::RETIRE => (Vec::new(), arguments.clone()),
            Op::Invoke { .. } => return Err(self.refusal(run.pc, UNGUARDED)),
            Op::Return { .. } if inside => return Err(self.refusal(run.pc, UNGUARDED)),
            _ => return Ok(()),
        };
        let slots: Vec<usize> = places
            .iter()
            .filter_map(|&place| self.slot_of(place))
            .collect();
        if slots.contains(&lock) && !inside && !std::mem::replace(&mut run.has_seen_lock, true) {
            let mut contended = run.fork();
            contended.view.heap.shared[lock] = Value::Int(1);
            contended.is_resumed = true;
            runs.push(contended);
        }
        let pointers = places
            .iter()
            .filter_map(|place| place.base().map(Operand::Local))
            .chain(operands);
        let mut nodes = pointers.filter_map(|pointer| run.view.locals.eval(pointer).node());
        let is_safe = (inside
            || slots
                .iter()
                .all(|&slot| slot == lock || !self.layout.slots[slot].written.at_all))
            && nodes.all(|id| is_exclusive(run, id, inside));
        if is_safe {
            Ok(())
        } else {
            Err(self.refusal(run.pc, UNGUARDED))
        }
    }

    /// No effect tells of the lock: between steps it is always free.
    pub(super) fn write_lock(&self, lock: usize, run: &mut Run, value: Value) -> Checked<()> {
        let inside = self.is_in_section(&run.view.heap);
        let heap = &mut run.view.heap;
        match (heap.shared[lock], value) {
            (old, Value::Int(_)) if old == value => return Ok(()),
            (Value::Int(0), Value::Int(1)) => heap.held |= 1 << lock,
            (Value::Int(1), Value::Int(0)) if inside => {
                heap.held &= !(1 << lock);
                run.has_seen_lock = false;
            }
            // It also comes here from `init`, which may leave the lock free or undefined.
            (Value::Undefined, Value::Int(0)) if self.facts.flow.operation[run.pc].is_none() => {}
            _ => return Err(self.refusal(run.pc, UNGUARDED)),
        }
        heap.shared[lock] = value;
        Ok(())
    }

    fn slot_of(&self, place: Place) -> Option<usize> {
        match place {
            Place::Shared(shared) => self.layout.shared[shared],
            Place::Field(_, field) => match self.layout.fields[field] {
                Field::Slot(slot) => slot,
                _ => None,
            },
        }
    }
}

/// A section has to itself the nodes that were linked before it, and each thread its private and
/// its claimed ones. Outside a section they must not be linked now.
fn is_exclusive(run: &Run, id: Id, inside: bool) -> bool {
    let heap = &run.view.heap;
    let was_linked = || run.log.fresh.has(id) || run.log.undo(heap).linked().has(id);
    let is_ours = || !heap[id].label.may(UNCLAIMED) || was_linked();
    !heap[id].label.may(FREED)
        && (heap[id].kind == NodeKind::Private || (inside || !heap.linked().has(id)) && is_ours())
}
