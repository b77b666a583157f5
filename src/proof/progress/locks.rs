//! Shows that not all threads can wait at once: each holder of a lock gives it back, and threads wait
//! for locks in one order.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::{Gap, Stall};
use crate::graph::cycles;
use crate::ir::{Op, Pc};
use crate::proof::content::Order;
use crate::proof::domain::{Effect, GLOBALS, Heap, Id, Invariant, Kind as NodeKind, Label, View};
use crate::proof::model::{Atom, FieldId, FieldSet};
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper};
use crate::verdict::Kind;

impl Stall<'_> {
    /// The locks that the run's next instruction looks at, and that another thread may hold.
    fn awaited(&self, run: &Run) -> Vec<(Id, FieldId)> {
        let op = &self.plan.model().program.code[run.pc].op;
        let places = op.places().into_iter().filter(|_| {
            !self.locks.is_empty() && !matches!(op, Op::Store { .. } | Op::Unlock { .. })
        });
        let is_foreign = |&(node, field): &(Id, FieldId)| {
            let node = &run.view.heap[node];
            self.locks.has(field)
                && node.kind != NodeKind::Private
                && !self.plan.held_locks(&node.label).has(field)
                && !(self.revocable.has(field) && self.plan.is_own_record(&node.label))
        };
        places
            .filter_map(|place| self.plan.find(&run.view, place))
            .filter(is_foreign)
            .collect()
    }

    /// The locks that the thread may hold in a node with this label.
    fn held(&self, label: &Label) -> FieldSet {
        let is_set = |flag: &FieldId| {
            let field = &self.plan.model().fields[*flag];
            field.family == label.family
                && label.may(field.owning)
                && self.plan.is_own_record(label)
        };
        self.plan.held_locks(label) | self.revocable.iter().filter(is_set).collect()
    }

    /// The scheduler runs the thread only once those locks are free.
    pub(super) fn let_holders_finish(&self, run: &mut Run) -> Flow {
        for (node, field) in self.awaited(run) {
            let (field, bits) = (
                &self.plan.model().fields[field],
                &mut run.view.heap[node].label.bits,
            );
            *bits -= field.owning;
            bits.meets(field.group).then_some(()).ok_or(Halt::Over)?;
        }
        Ok(())
    }

    /// Whether the first node comes before the second, in the order of keys or else along the list.
    fn precedes(&self, heap: &Heap, first: Id, second: Id) -> bool {
        let is_on_the_way = heap.chain(Some(first)).skip(1).any(|id| id == second);
        // A head comes first, whatever its key is.
        let heads = self.plan.heads(heap);
        if heads.has(first) || heads.has(second) {
            return !heads.has(second);
        }
        let Some(reading) = self
            .plan
            .strategy
            .reading
            .filter(|it| self.plan.goal.adt.is_keyed() && it.order != Order::Unsorted)
        else {
            return is_on_the_way;
        };
        let field = &self.plan.model().fields[reading.item];
        let keys = |id: Id| {
            (heap[id].label.bits & field.group)
                .each()
                .map(|bit| field.atom(bit))
                .collect::<Vec<_>>()
        };
        let wanted = if reading.order == Order::Ascending {
            Ordering::Less
        } else {
            Ordering::Greater
        };
        let items = reading.items(&self.plan, heap);
        let is_sorted = |id: Id| items.iter().any(|it| it.node == id && !it.is_segment);
        let is_in_order = |pair| match pair {
            (Atom::Key(low), Atom::Key(high)) => {
                // Only on the sorted list do the two orders agree.
                low.cmp(&high) == wanted || is_on_the_way && is_sorted(first) && is_sorted(second)
            }
            (Atom::Key(_), Atom::Int(high)) => self.plan.against_sentinel(high) == Some(wanted),
            (Atom::Int(low), Atom::Key(_)) => {
                self.plan.against_sentinel(low) == Some(wanted.reverse())
            }
            (Atom::Int(low), Atom::Int(high)) => {
                [low, high].map(|it| self.plan.against_sentinel(it))
                    == [Some(wanted.reverse()), Some(wanted)]
            }
            _ => false,
        };
        heap[first].label.family == field.family
            && itertools::iproduct!(keys(first), keys(second)).all(is_in_order)
    }
}

struct Survey<'a> {
    stall: &'a Stall<'a>,
    recurring: &'a [Pc],
    is_acyclic: bool,
    effects: Vec<Effect>,
    /// Which lock a thread holds while it waits for which, and where.
    order: BTreeMap<(usize, usize), Pc>,
    gap: Option<Gap>,
}

impl Sink for Survey<'_> {
    fn view(&mut self, _: &View) {}

    fn wants_views(&self) -> bool {
        false
    }

    fn invariant(&mut self) -> &Invariant {
        self.stall.invariant
    }

    fn effect(&mut self, effect: &Effect) {
        self.effects
            .extend(self.recurring.contains(&effect.pc).then(|| effect.clone()));
    }

    fn inspect(&mut self, run: &mut Run) -> Flow {
        let (stall, heap) = (self.stall, &run.view.heap);
        for (node, wanted) in stall.awaited(run) {
            let field = &stall.plan.model().fields[wanted];
            let may_be_taken = heap[node].label.may(field.owning)
                || !field.reader.is_empty()
                || stall.plan.strategy.section_lock == Some(wanted);
            for holder in heap
                .ids()
                .chain([GLOBALS])
                .filter(|&id| may_be_taken && heap[id].kind != NodeKind::Private)
            {
                for held in stall.held(&heap[holder].label).iter() {
                    if held != wanted
                        || stall.revocable.has(held)
                        || !self.is_acyclic
                        || !stall.precedes(heap, holder, node)
                    {
                        self.order
                            .entry((held.index(), wanted.index()))
                            .or_insert(run.pc);
                    }
                }
            }
        }
        let model = stall.plan.model();
        let ends = matches!(model.program.code[run.pc].op, Op::Return { .. })
            && model.is_last_call(run.pc);
        if ends && !stall.revocable.is_empty() && self.holds_lock(run) {
            self.gap
                .get_or_insert(Gap::at(stall, run.pc, "a thread may end with its flag set"));
        }
        stall.let_holders_finish(run)
    }

    fn wait(&mut self, run: &Run) {
        let instruction = &self.stall.plan.model().program.code[run.pc];
        let is_harmless = match instruction.op {
            // A call that stops at an `assume` outside an atomic block does not wait.
            Op::Block => instruction.ghost || !instruction.atomic && !self.holds_lock(run),
            _ => {
                instruction.ghost && self.stall.kind == Kind::NotLockFree
                    || !self.stall.awaited(run).is_empty()
            }
        };
        if !is_harmless {
            self.gap.get_or_insert(Gap::at(
                self.stall,
                run.pc,
                "a thread may wait here for ever",
            ));
        }
    }
}

impl Survey<'_> {
    fn holds_lock(&self, run: &Run) -> bool {
        run.view
            .heap
            .nodes
            .iter()
            .any(|node| !self.stall.held(&node.label).is_empty())
    }
}

/// Checks each place where a thread may wait, and gives the effects of the `recurring` writes.
pub(super) fn survey(
    stall: &Stall,
    recurring: &[Pc],
    is_acyclic: bool,
) -> Result<Vec<Effect>, Gap> {
    let program = &stall.plan.model().program;
    if stall.kind == Kind::NotLockFree && stall.plan.strategy.section_lock.is_some() {
        return Err(Gap::at(stall, program.init, "a thread may wait at a lock"));
    }
    let mut survey = Survey {
        stall,
        recurring,
        is_acyclic,
        effects: Vec::new(),
        order: BTreeMap::new(),
        gap: None,
    };
    for view in stall.views {
        stall.limits.check(0).map_err(Gap::Stopped)?;
        Stepper::new(&stall.plan, &mut survey)
            .transactions(view)
            .map_err(Gap::Obstacle)?;
    }
    if let Some((operation, starts)) = stall.first_calls {
        for view in starts {
            Stepper::new(&stall.plan, &mut survey)
                .call(view, operation)
                .map_err(Gap::Obstacle)?;
        }
    }
    let locks: Vec<usize> = stall.locks.iter().map(FieldId::index).collect();
    let later = |lock: usize| {
        survey
            .order
            .keys()
            .filter(move |it| it.0 == lock)
            .map(|it| it.1)
    };
    let cycle = cycles(&locks, later).into_iter().next().unwrap_or_default();
    if let Some((_, &pc)) = survey
        .order
        .iter()
        .find(|((held, wanted), _)| cycle.contains(held) && cycle.contains(wanted))
    {
        return Err(Gap::at(
            stall,
            pc,
            "the proof finds no order in which threads take these locks",
        ));
    }
    survey.gap.map_or(Ok(survey.effects), Err)
}
