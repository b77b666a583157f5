//! Reads and writes of variables and fields.

use smallvec::{SmallVec, smallvec};

use super::{Forks, Run};
use crate::ir::{FieldId, Operand, Place};
use crate::proof::shape::heap::{Kind as NodeKind, Link, Target};
use crate::proof::shape::label::{
    CLASSES, CLIENT, EMPTY, EXPOSED, FREED, MAX, MIN, UNDEFINED, each_bit,
};
use crate::proof::shape::layout::{Attribute, Field};
use crate::proof::shape::plan::{Checked, Plan, Tactic};
use crate::proof::value::{Colour, Id, Value};
use crate::verdict::Kind;

enum Location {
    Untracked,
    Slot(usize),
    Field(Id, FieldId),
}

/// A run for each case, of which the last takes the run itself.
fn split<T>(run: Box<Run>, cases: impl Iterator<Item = T>) -> Forks<T> {
    let mut cases: SmallVec<[T; 4]> = cases.collect();
    let Some(last) = cases.pop() else {
        return Forks::new();
    };
    let mut forks: Forks<T> = cases.into_iter().map(|case| (run.fork(), case)).collect();
    forks.push((run, last));
    forks
}

fn number_of(field: FieldId) -> Value {
    Value::int(field.raw() as i32)
}

impl Plan<'_> {
    pub(super) fn check_access(&self, run: &Run, place: Place) -> Checked<()> {
        let Place::Field(base, field) = place else {
            return Ok(());
        };
        let base = run.view.locals.get(base);
        self.check_defined(run, base)?;
        let owner = self.facts.program.fields[field].owner;
        let (kind, message) = match base {
            Value::Node(id) if run.view.heap[id].label.may(FREED) => {
                (Kind::UseAfterFree, "this node may have been freed")
            }
            Value::Node(_) if !self.facts.writes.singletons[owner] => return Ok(()),
            Value::Handle(handle) if usize::from(handle) == owner.index() => return Ok(()),
            Value::Null => (Kind::NullDereference, "this pointer may be NULL"),
            Value::Opaque => (
                Kind::Unsupported,
                "this follows a second link between nodes, and the proof follows only one",
            ),
            _ => (
                Kind::Unsupported,
                "this may use a node as one of another type",
            ),
        };
        Err(self.obstacle(kind, run.pc, message))
    }

    pub(super) fn check_defined(&self, run: &Run, value: Value) -> Checked<()> {
        value
            .defined()
            .map(drop)
            .map_err(|refusal| self.refusal(run.pc, refusal))
    }

    /// The access must have been checked.
    pub(super) fn load(&self, run: Box<Run>, place: Place) -> Forks<Value> {
        match self.locate(&run, place) {
            Location::Untracked => smallvec![(run, Value::Unknown)],
            Location::Slot(slot) => self.load_slot(run, slot),
            // A vague node knows the classes of its data, so it can stay vague.
            Location::Field(id, field)
                if self.fixed_data && matches!(self.layout.fields[field], Field::Data) =>
            {
                self.load_data(run, id)
            }
            Location::Field(id, field) => {
                let load = |(run, id)| self.load_field(run, id, field);
                self.resolve(run, id).into_iter().flat_map(load).collect()
            }
        }
    }

    /// The access must have been checked.
    pub(super) fn store(&self, run: Box<Run>, place: Place, value: Operand) -> Checked<Forks<()>> {
        let mut forks = Forks::new();
        match self.locate(&run, place) {
            Location::Untracked => forks.push((run, ())),
            Location::Slot(slot) if self.tactic == Tactic::Sections(slot) => {
                let (mut run, value) = (run.fork(), run.view.locals.eval(value));
                self.write_lock(slot, &mut run, value)?;
                forks.push((run, ()));
            }
            Location::Slot(slot) if self.tactic == Tactic::Hint(slot) => {
                let hint = match run.view.locals.eval(value) {
                    Value::Node(id)
                        if run.view.heap[id].kind != NodeKind::Private
                            && !run.view.heap[id].label.may(FREED) =>
                    {
                        Value::Opaque
                    }
                    value @ (Value::Null | Value::Undefined) => value,
                    _ => return Err(self.refusal(run.pc, super::commit::NEVER_LINKED)),
                };
                let mut run = run;
                run.write_slot(slot, hint, false);
                forks.push((run, ()));
            }
            Location::Slot(slot) => {
                let value = run.view.locals.eval(value);
                for (mut run, value) in self.publish(run, value)? {
                    self.store_slot(&mut run, slot, value);
                    forks.push((run, ()));
                }
            }
            Location::Field(id, field) => {
                for (run, id) in self.resolve(run, id) {
                    let value = run.view.locals.eval(value);
                    forks.extend(self.store_field(run, id, field, value)?);
                }
            }
        }
        Ok(forks)
    }

    fn locate(&self, run: &Run, place: Place) -> Location {
        let slot = |slot: Option<usize>| slot.map_or(Location::Untracked, Location::Slot);
        match place {
            Place::Shared(shared) => slot(self.layout.shared[shared]),
            Place::Field(base, field) => {
                match (&self.layout.fields[field], run.view.locals.get(base)) {
                    (Field::Slot(at), _) => slot(*at),
                    (Field::Untracked, _) => Location::Untracked,
                    (_, Value::Node(id)) => Location::Field(id, field),
                    _ => unreachable!("the access was checked"),
                }
            }
        }
    }

    /// The sets of classes that comparisons can tell apart.
    fn data_cases(&self, classes: u64) -> SmallVec<[u64; 4]> {
        if self.is_set() {
            return each_bit(classes).collect();
        }
        let groups = [UNDEFINED | CLIENT, EMPTY, MIN, MAX].into_iter();
        groups
            .map(|group| group & classes)
            .filter(|&classes| classes != 0)
            .collect()
    }

    fn colour_of_read(&self, run: &mut Run, colour: Colour, classes: u64) -> Colour {
        if colour == 0 && self.facts.is_sequence() && classes & CLIENT != 0 {
            run.new_colour()
        } else {
            colour
        }
    }

    fn load_slot(&self, run: Box<Run>, slot: usize) -> Forks<Value> {
        let value = run.view.heap.shared[slot];
        if self.tactic == Tactic::Hint(slot) && value == Value::Opaque {
            return self.read_hint(run);
        }
        let Value::Data { colour, .. } = value else {
            return smallvec![(run, value)];
        };
        let read = |(mut run, classes): (Box<Run>, u64)| {
            let value = Value::data(classes, self.colour_of_read(&mut run, colour, classes));
            run.view.heap.shared[slot] = value;
            (run, value)
        };
        split(run, self.data_cases(value.classes()).into_iter())
            .into_iter()
            .map(read)
            .collect()
    }

    fn load_data(&self, run: Box<Run>, id: Id) -> Forks<Value> {
        let node = run.view.heap[id];
        let read = |(mut run, classes): (Box<Run>, u64)| {
            if node.kind != NodeKind::Vague {
                run.view.heap[id].colour = self.colour_of_read(&mut run, node.colour, classes);
            }
            run.view.heap[id].label.set(CLASSES, classes);
            let value = Value::data(classes, run.view.heap[id].colour);
            (classes == node.label.classes() || self.learn_order(&mut run)).then_some((run, value))
        };
        split(run, self.data_cases(node.label.classes()).into_iter())
            .into_iter()
            .filter_map(read)
            .collect()
    }

    fn load_field(&self, run: Box<Run>, id: Id, field: FieldId) -> Forks<Value> {
        match (&self.layout.fields[field], &self.layout.active_link) {
            (Field::Data, _) => self.load_data(run, id),
            (Field::Small(attribute), _) => load_attribute(run, id, attribute),
            (Field::Link(Some(resting)), Some(active)) => {
                let load = |(run, link)| {
                    if link == number_of(field) {
                        self.follow(run, id)
                    } else {
                        load_attribute(run, id, resting)
                    }
                };
                load_attribute(run, id, active)
                    .into_iter()
                    .flat_map(load)
                    .collect()
            }
            _ => self.follow(run, id),
        }
    }

    fn store_slot(&self, run: &mut Run, slot: usize, mut value: Value) {
        let written = self.layout.slots[slot].written;
        let holds = written.is_owning(value) && (written.is_reset() || self.fine);
        if matches!(value, Value::Int(number) if number.unsigned_abs() > self.facts.exact_numbers.unsigned_abs())
        {
            value = Value::AnyInt;
        }
        run.write_slot(slot, value, holds);
    }

    fn store_field(
        &self,
        mut run: Box<Run>,
        id: Id,
        field: FieldId,
        value: Value,
    ) -> Checked<Forks<()>> {
        // A vague pointer may already mean a node that this step has published and exposed.
        if run.log.was_published(&run.view.heap, id) || run.view.heap[id].label.may(EXPOSED) {
            self.check_write(field, run.pc)?;
        }
        match (&self.layout.fields[field], &self.layout.active_link) {
            (Field::Data, _) => {
                let heap = &mut run.view.heap;
                if let Some(entry) = run.log.save(heap, id, CLASSES, run.pc) {
                    entry.colour.get_or_insert(heap[id].colour);
                }
                heap[id].label.set(CLASSES, value.classes());
                heap[id].colour = value.colour();
            }
            (Field::Small(attribute), _) => store_attribute(&mut run, id, attribute, value),
            (Field::Link(Some(resting)), Some(active)) => {
                let mut forks = Forks::new();
                for (mut run, link) in load_attribute(run, id, active) {
                    if link == number_of(field) {
                        forks.extend(self.store_link(run, id, value)?);
                    } else if value.node().is_none() {
                        store_attribute(&mut run, id, resting, value);
                        forks.push((run, ()));
                    } else {
                        forks.extend(self.switch_link(run, id, link, field, value)?);
                    }
                }
                return Ok(forks);
            }
            _ => return self.store_link(run, id, value),
        }
        Ok(smallvec![(run, ())])
    }

    /// Makes `field` the node's link. The field that was the link keeps only whether it is null.
    fn switch_link(
        &self,
        run: Box<Run>,
        id: Id,
        from: Value,
        field: FieldId,
        value: Value,
    ) -> Checked<Forks<()>> {
        let resting = self
            .layout
            .fields
            .iter_enumerated()
            .find(|&(other, _)| number_of(other) == from);
        let mut forks = Forks::new();
        for (mut run, old) in self.follow(run, id) {
            if let Some((_, Field::Link(Some(resting)))) = resting {
                store_attribute(&mut run, id, resting, old);
            }
            if let Some(active) = &self.layout.active_link {
                store_attribute(&mut run, id, active, number_of(field));
            }
            forks.extend(self.store_link(run, id, value)?);
        }
        Ok(forks)
    }

    fn store_link(&self, mut run: Box<Run>, id: Id, value: Value) -> Checked<Forks<()>> {
        if run.view.heap[id].kind == NodeKind::Private {
            run.view.heap[id].link = Link::direct(Target::of(value));
            return Ok(smallvec![(run, ())]);
        }
        let mut forks = Forks::new();
        for (run, value) in self.publish(run, value)? {
            for (mut run, old) in self.shorten(run, id) {
                if old != value || old == Value::Unknown {
                    let heap = &mut run.view.heap;
                    if let Some(entry) = run.log.save(heap, id, 0, run.pc) {
                        entry.link.get_or_insert(heap[id].link);
                    }
                    heap[id].link = Link::direct(Target::of(value));
                }
                forks.push((run, ()));
            }
        }
        Ok(forks)
    }
}

fn load_attribute(run: Box<Run>, id: Id, attribute: &Attribute) -> Forks<Value> {
    let may = run.view.heap[id].label.may;
    let read = |(mut run, (bit, value)): (Box<Run>, _)| {
        run.view.heap[id].label.set(attribute.mask(), bit);
        (run, value)
    };
    split(run, attribute.cases(may))
        .into_iter()
        .map(read)
        .collect()
}

fn store_attribute(run: &mut Run, id: Id, attribute: &Attribute, value: Value) {
    let (heap, bits) = (&mut run.view.heap, attribute.bits(value));
    if bits.is_power_of_two() && heap[id].label.may & attribute.mask() == bits {
        return;
    }
    let mask = attribute.mask() | attribute.unowned();
    run.log.save(heap, id, mask, run.pc);
    let unowned = if attribute.is_owning(bits) {
        0
    } else {
        attribute.unowned()
    };
    heap[id].label.set(mask, bits | unowned);
}
