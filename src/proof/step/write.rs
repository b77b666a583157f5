//! Writes a field.

use smallvec::SmallVec;

use super::access::Location;
use super::{Flow, Run, Sink, Stepper};
use crate::proof::domain::{
    Flags, GLOBALS, Id, Kind, Label, Lengths, Target, Value, signs, update_aliases,
};
use crate::proof::model::{Atom, Bits, Field, FieldId, FieldSet, Filter, Sort};
use crate::proof::strategy::{Details, Lesson};

impl<S: Sink> Stepper<'_, S> {
    /// The link that a store to `at` overwrites or displaces.
    ///
    /// Of several links, the one that was written last forms the edge, and the others are plain
    /// pointers. A constant in a private node displaces nothing.
    fn displaced_link(&self, run: &Run, at: Location, value: Value) -> Option<FieldId> {
        let node = &run.view.heap[at.node];
        let link = self
            .plan
            .links(&node.label)
            .iter()
            .next()
            .filter(|_| self.plan.strategy.links.has(at.field))?;
        (link == at.field || value.node().is_some() || node.kind != Kind::Private).then_some(link)
    }

    /// Splits the run so that [`Self::write`] need not.
    pub(super) fn focus_for_write(&mut self, run: &mut Run, at: Location, value: Value) -> Flow {
        if self.plan.keeps(Details::PAIRS) {
            self.learn_from_pairs(run, at)?;
        }
        match self.displaced_link(run, at, value) {
            Some(link) if link != at.field || run.view.heap[at.node].kind != Kind::Private => {
                self.shorten(run, at.node, link, false)
            }
            _ => Ok(()),
        }
    }

    /// The atoms and the slot that stand for a value in a field.
    fn encode(&self, run: &mut Run, field: &Field, value: Value) -> Flow<(Bits, u8)> {
        let heap = &mut run.view.heap;
        let (bits, slot) = match (value, field.sort) {
            (Value::Undefined, _) => (field.bit(Atom::Undefined), 0),
            (Value::Int(_), Sort::Number) if field.is_tag => {
                (signs(field, (-1, 1)), heap.bounds.add_any())
            }
            (Value::Int(number), Sort::Number) => (
                signs(field, (number, number)),
                heap.bounds.add(0, number, number),
            ),
            (Value::Int(number), _) => (field.bit(Atom::Int(number)), 0),
            (Value::Number(symbol), Sort::Number) => {
                (signs(field, heap.bounds.range(symbol)), symbol)
            }
            (Value::Node(target, offset), _) if heap[target].label.family == field.target => {
                (field.bit(Atom::Node(offset)), target)
            }
            (Value::Key(class, extension), _) if field.extension == Some(extension) => {
                (field.bit(Atom::Key(class)), 0)
            }
            (
                Value::Data {
                    colour, extension, ..
                },
                _,
            ) if field.extension == Some(extension) => (field.bit(Atom::Data), colour),
            _ => (Bits::NONE, 0),
        };
        if !bits.is_empty() {
            return Ok((bits, slot));
        }
        // Nothing may use such a value, so no thread gets at a node through it.
        match field.bit(Atom::Unknown) {
            Bits::NONE => {
                Err(self.unsupported(run, "the proof cannot follow the value that this stores"))
            }
            unknown => Ok((unknown, 0)),
        }
    }

    /// `is_seen` makes an effect even of a write that changes nothing. Says whether it changed anything.
    pub(super) fn write(
        &mut self,
        run: &mut Run,
        at: Location,
        value: Value,
        is_seen: bool,
    ) -> Flow<bool> {
        let (plan, model) = (self.plan, self.plan.model());
        self.follow_residue(run, at, value)?;
        let (field, node) = (&model.fields[at.field], run.view.heap[at.node]);
        let is_shared = run.log.was_published(&run.view.heap, at.node);
        if field.sort == Sort::Ignored && !is_seen {
            return Ok(false);
        }
        if is_shared && !plan.strategy.mutable.has(at.field) {
            return Err(self.refute(run, Lesson::Mutable(at.field)));
        }
        if let Some(mark) = plan
            .masks(field.family)
            .record_mark
            .filter(|_| is_shared)
            .map(|mark| &model.fields[mark])
        {
            match plan.strategy.links.has(at.field) {
                true if !plan.strategy.relinks_records
                    && node.label.may(mark.group - mark.bit(Atom::Int(0))) =>
                {
                    return Err(self.refute(run, Lesson::RelinksRecords));
                }
                false if !plan.strategy.shares_records && !node.label.is_claimed() => {
                    return Err(self.refute(run, Lesson::SharesRecords));
                }
                _ => {}
            }
        }
        let (atoms, slot) = match field.sort {
            Sort::Ignored => (Bits::NONE, 0),
            _ => self.encode(run, field, value)?,
        };
        if is_shared
            && field.stays_defined
            && value == Value::Undefined
            && plan.masks(field.family).blurred.meets(field.group)
        {
            return Err(self.unsupported(run, "this may make a field of a record undefined"));
        }
        let unforeseen = field
            .pristine
            .when(plan.strategy.memory.finds_races() && !field.is_ghost)
            | plan
                .masks(field.family)
                .never_written
                .when(node.label.bits & field.group != atoms);
        if is_shared && at.node != GLOBALS && atoms.meets(unforeseen) {
            return Err(self.unsupported(
                run,
                "the proof has not foreseen that this value is written here",
            ));
        }
        if value
            .node()
            .is_some_and(|it| plan.heads(&run.view.heap).has(it))
            && model.operation_at(run.pc).is_some()
        {
            return Err(self.unsupported(run, "the proof has not foreseen a pointer to this node"));
        }
        let link = self.displaced_link(run, at, value);
        let old_slot = match link {
            Some(link) if link == at.field => node
                .to
                .node()
                .filter(|_| !node.lengths.is_long())
                .unwrap_or(GLOBALS),
            _ if field.has_slot() => node.slots[field.slot],
            _ => 0,
        };
        let is_named =
            slot != 0 || !atoms.meets(field.pointers | field.clients() | field.bit(Atom::Unknown));
        let is_same = node.label.bits & field.group == atoms
            && old_slot == slot
            && is_named
            && link.is_none_or(|it| it == at.field);
        let takes_record = plan.masks(node.label.family).record_mark == Some(at.field);
        if is_same && !takes_record {
            if is_seen {
                run.log.save(
                    (&run.view.heap, model),
                    at.node,
                    (FieldSet::from_iter([at.field]), Bits::NONE),
                    run.pc,
                );
            }
            return Ok(false);
        }
        if field.sort == Sort::Data && node.label.may(field.clients()) && is_shared {
            self.colour_of(run, at);
        }
        if node.kind != Kind::Private && field.sort == Sort::Pointer && slot != GLOBALS {
            self.publish(run, slot)?;
        }

        let family = model.family(field.family);
        let switches = link.filter(|&link| link != at.field);
        let fields: FieldSet = switches.into_iter().chain([at.field]).collect();
        let mask = field.written_bits()
            | family.active.when(switches.is_some())
            | Bits::CLAIM.when(takes_record);
        let heap = &mut run.view.heap;
        if let Some(entry) = run.log.save((heap, model), at.node, (fields, mask), run.pc)
            && link.is_some()
        {
            entry.save_link(heap);
        }
        // A lock is taken only from rest. Any other write to it is no reason to keep the node in sight.
        let was_own = !node.label.bits.surely(field.owner).is_empty();
        let is_owned = field.owning.covers(atoms)
            && (!field.is_lock || was_own || !node.label.may(field.owning));
        if field.is_lock && atoms.meets(field.owning) && !is_owned {
            plan.notes.keep_locks(FieldSet::from_iter([at.field]));
        }
        let bits = atoms
            | field.owner
            | field.owner.partners().when(!is_owned)
            | family.active_bit(at.field).when(switches.is_some())
            | Bits::CLAIMED.when(takes_record);
        let is_witnessed = matches!(
            value,
            Value::Data {
                witnessed: true,
                ..
            }
        );
        let write = |label: &mut Label| {
            label.bits.set(mask, bits);
            if plan.is_content_value(at.field) {
                label.flags.set(Flags::UNWITNESSED, !is_witnessed);
            }
        };
        if let Some(old) = switches {
            if heap[at.node].to == Target::Lost {
                return Err(
                    self.unsupported(run, "the proof has lost sight of this node's other link")
                );
            }
            heap[at.node].slots[model.fields[old].slot] =
                heap[at.node].to.node().unwrap_or(GLOBALS);
            heap[at.node].slots[field.slot] = GLOBALS;
        }
        if link.is_some() {
            let to = match field.atom(atoms) {
                Atom::Node(_) => Target::Node(slot),
                Atom::Unknown => Target::Lost,
                atom => Target::End(model.end_of(atom)),
            };
            heap.relink(at.node, to);
            heap.narrow(at.node, Lengths::ONE);
            heap[at.node].label.successor = Filter::NONE;
        } else if field.has_slot() {
            heap[at.node].slots[field.slot] = slot;
        }
        write(&mut heap[at.node].label);
        if node.kind != Kind::Private && at.node != GLOBALS {
            let slots = fields
                .iter()
                .map(|it| &model.fields[it])
                .filter(|it| it.has_slot());
            let slots: SmallVec<[usize; 2]> = slots.map(|it| it.slot).collect();
            update_aliases(
                heap,
                model,
                (at.node, &node.label),
                slots.iter().copied(),
                write,
            );
        }
        Ok(true)
    }

    /// Makes a private node, and all private ones that it leads to, visible to other threads.
    pub(super) fn publish(&self, run: &mut Run, first: Id) -> Flow {
        let mut pending: SmallVec<[Id; 8]> = smallvec::smallvec![first];
        while let Some(id) = pending.pop() {
            let node = &mut run.view.heap[id];
            if node.kind == Kind::Private {
                if node.label.may_be_freed() && !self.plan.strategy.deletes {
                    return Err(self.refute(run, Lesson::Deletes));
                }
                node.kind = Kind::Published;
                run.log.fresh.insert(id);
                run.log.at.get_or_insert(run.pc);
                pending.extend(node.to.node());
                let slots = &self.plan.model().family(node.label.family).pointer_slots;
                pending.extend(slots.iter().map(|&slot| node.slots[usize::from(slot)]));
            }
        }
        Ok(())
    }
}
