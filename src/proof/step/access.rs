//! Finds the field that an access means, and reads it.

use smallvec::SmallVec;

use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Operand, Place, Word};
use crate::proof::content;
use crate::proof::domain::{
    Flags, GLOBALS, Id, Kind, Label, Lengths, Node, Spot, Target, Value, View, materialise, merge,
    spots, stranger, symbol_of,
};
use crate::proof::model::{Atom, Bits, FamilyId, Field, FieldId, Filter, NodeSet, Sort, global_at};
use crate::proof::strategy::{Details, Lesson};
use crate::verdict::Kind as Obligation;

/// A field of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Location {
    pub(in crate::proof) node: Id,
    pub(in crate::proof) field: FieldId,
}

/// One way in which a link may go on.
#[derive(Clone, Copy)]
enum Way {
    Direct(Bits),
    Inside(Bits, Label),
}

/// What a load yields that finds an atom which needs no slot.
pub(super) fn plain_value(field: &Field, atom: Atom, word: Word) -> Value {
    match (
        atom,
        field
            .extension
            .map(|it| it.through(word))
            .filter(|it| it.is_whole()),
    ) {
        (Atom::Undefined, _) => Value::Undefined,
        (Atom::Int(number), _) => Value::Int(word.wrap(number)),
        (Atom::Key(class), Some(extension)) => Value::Key(class, extension),
        _ => Value::Unknown,
    }
}

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn defined(&self, run: &Run, value: Value) -> Flow<Value> {
        let message = match value {
            Value::Undefined => "this value may be undefined",
            Value::Unknown => "the proof has lost track of this value, which may be undefined",
            _ => return Ok(value),
        };
        Err(self.alarm(run, Obligation::Uninitialized, message))
    }

    pub(super) fn find(&self, run: &Run, place: Place) -> Option<(Id, FieldId)> {
        self.plan.find(&run.view, place)
    }

    /// Checks an access, and looks for its node if that is floating and where it is matters.
    pub(super) fn locate(&mut self, run: &mut Run, place: Place, writes: bool) -> Flow<Location> {
        let (plan, model) = (self.plan, self.plan.model());
        let base = self.defined(run, run.view.locals.eval(place.base))?;
        let is_foreseen = |found: &(Id, FieldId)| model.accessed[run.pc].has(found.1);
        let Some((node, field)) = self.find(run, place).filter(is_foreseen) else {
            return Err(match base {
                Value::Int(address) if global_at(address).is_none() => self.alarm(
                    run,
                    Obligation::NullDereference,
                    "this pointer may be NULL, or no node's address",
                ),
                Value::Key(..) if model.hints.has_addresses => self.unsupported(
                    run,
                    "this accesses a node of the client's that it has not retired",
                ),
                Value::Node(_, offset) if offset & 7 != 0 => {
                    self.unsupported(run, "this pointer may still have its tag")
                }
                _ => self.unsupported(
                    run,
                    "this may access memory in a way that the proof cannot follow",
                ),
            });
        };
        let (Node { label, kind, .. }, it) = (run.view.heap[node], &model.fields[field]);
        if kind == Kind::Floating && !label.flags.contains(Flags::WILD) {
            let masks = plan.masks(label.family);
            let is_own = label.is_claimed() && masks.record_mark.is_some_and(|mark| mark != field);
            // Whether the call has seen a value in the content depends on which node holds it.
            let is_witness = run.view.call.witnesses && plan.is_content_value(field);
            let is_fixed = !writes
                && !is_witness
                && !plan.strategy.mutable.has(field)
                && !label.may(Bits::OLD);
            if label.may_be_freed() || plan.strategy.links.has(field) || !(is_own || is_fixed) {
                self.place(run, node)?;
                return self.locate(run, place, writes);
            }
        }
        if label.may_be_freed() {
            run.view.lost.details |= Details::PROTECTION;
            return Err(self.alarm(
                run,
                Obligation::UseAfterFree,
                "this node may have been freed",
            ));
        }
        let family = model.family(label.family);
        let is_outside = |(at, &(start, end)): (usize, &(i32, i64))| {
            (family.extent.is_empty() || label.may(family.extent.nth(at)))
                && (it.offset < start.into() || it.offset + i64::from(it.bytes) > end)
        };
        let is_header = model
            .hints
            .identity
            .is_some_and(|offset| model.field_at(label.family, offset.into()).is_some());
        if !it.is_ghost && !is_header && family.extents.iter().enumerate().any(is_outside) {
            run.view.lost.fields |= family.fields.iter().copied().collect();
            return Err(self.unsupported(run, "this may access memory beyond its node"));
        }
        if plan.has_several_links(label.family) && plan.strategy.links.has(field) {
            self.split(run, (label.bits & family.active).each(), |view, bit| {
                view.heap[node].label.bits.set(family.active, bit);
                true
            })?;
        }
        Ok(Location { node, field })
    }

    /// Whether an optimistic load may be from a freed node. No real value is worse than an undefined one.
    pub(super) fn is_forgiven(&mut self, run: &mut Run, place: Place) -> Flow<bool> {
        let (plan, model) = (self.plan, self.plan.model());
        let may_forgive = plan.goal.scheme.is_optimistic && !model.hints.has_addresses;
        let found = self
            .find(run, place)
            .filter(|it| may_forgive && run.view.heap[it.0].label.may_be_freed());
        match found {
            Some((node, _)) if run.view.heap[node].kind == Kind::Floating => {
                self.place(run, node)?;
                self.is_forgiven(run, place)
            }
            Some(_) => {
                run.view.lost.details |= Details::PROTECTION;
                Ok(true)
            }
            None => Ok(false),
        }
    }

    /// Finds out which node a floating one is.
    pub(super) fn place(&mut self, run: &mut Run, floating: Id) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        let wanted = run.view.heap[floating].label;
        if run.log.of(floating).is_some() || wanted.flags.contains(Flags::WILD) {
            return Err(self.unsupported(run, "the proof has lost sight of this node"));
        }
        let mut found = spots(
            &run.view.heap,
            model,
            &wanted,
            (plan.heads(&run.view.heap), NodeSet::default()),
        );
        if wanted.may(Bits::OLD) {
            if !plan.strategy.strangers {
                return Err(self.refute(run, Lesson::Strangers));
            }
            run.view.lost.details |= Details::LINKS;
            let strangers = self
                .sink
                .invariant()
                .strangers
                .iter()
                .map(|&label| stranger(plan, &run.view, label));
            found.extend(
                strangers
                    .filter_map(|label| label.meet(&wanted, model))
                    .map(Spot::Outside),
            );
        }
        let is_ordered = self.is_ordered(run);
        self.split(run, found, |view, spot| {
            let node = materialise(&mut view.heap, plan, spot);
            merge(view, model, floating, node)
                && (!is_ordered || content::learn_order(plan, &mut view.heap))
        })
    }

    /// No view says that a floating node is *not* some other one. That matters if the other one is a
    /// sentinel, so this looks for the floating one before the two are compared.
    pub(super) fn place_beside_sentinel(&mut self, run: &mut Run, operands: [Operand; 2]) -> Flow {
        let (plan, heap) = (self.plan, &run.view.heap);
        let [Some(first), Some(second)] = operands.map(|it| run.view.locals.eval(it).node()) else {
            return Ok(());
        };
        let is_sentinel = |id: Id| {
            let mut fixed = (plan.strategy.roots - plan.strategy.mutable).iter();
            fixed.any(|root| heap[GLOBALS].slots[plan.model().fields[root].slot] == id)
        };
        for (floating, other) in [(first, second), (second, first)] {
            let label = &heap[floating].label;
            if heap[floating].kind == Kind::Floating
                && !label.may(Bits::OLD)
                && is_sentinel(other)
                && label.fits(&heap[other].label, plan.model())
            {
                run.view.lost.details |= Details::SENTINELS;
                return if plan.keeps(Details::SENTINELS) {
                    self.place(run, floating)
                } else {
                    Ok(())
                };
            }
        }
        Ok(())
    }

    /// The order of a set holds between steps, and so inside one until it writes.
    fn is_ordered(&self, run: &Run) -> bool {
        self.plan.goal.adt.is_keyed()
            && run.log.is_empty()
            && self.plan.model().operation_at(run.pc).is_some()
    }

    pub(super) fn is_link(&self, view: &View, Location { node, field }: Location) -> bool {
        self.plan.strategy.links.has(field) && self.plan.links(&view.heap[node].label).has(field)
    }

    /// Splits the run until the edge from the node has one link and, if `exact`, that has one atom.
    pub(super) fn shorten(&mut self, run: &mut Run, node: Id, link: FieldId, exact: bool) -> Flow {
        let (field, heap) = (&self.plan.model().fields[link], &run.view.heap);
        let atoms = heap[node].label.bits & field.group;
        let direct = atoms
            & self
                .plan
                .atoms_for(link, heap[node].to)
                .when(heap[node].lengths.meets(Lengths::ONE));
        if direct == atoms && !heap[node].lengths.is_long() && (!exact || atoms.is_single()) {
            return Ok(());
        }
        let cases = |atoms: Bits| -> SmallVec<[Bits; 4]> {
            if exact {
                atoms.each().collect()
            } else {
                Some(atoms)
                    .filter(|it| !it.is_empty())
                    .into_iter()
                    .collect()
            }
        };
        let mut ways: SmallVec<[Way; 4]> = cases(direct).into_iter().map(Way::Direct).collect();
        for (atoms, &label) in
            itertools::iproduct!(cases(atoms & field.pointers), heap.inside(node))
        {
            ways.push(Way::Inside(atoms, label));
        }
        if ways.len() > 1 {
            run.view.lost.details |= Details::LENGTHS;
            if !(atoms & field.pointers).is_single() {
                run.view.lost.fields.insert(link);
            }
        }
        self.split(run, ways, |view, way| {
            let (Way::Direct(atoms) | Way::Inside(atoms, _)) = way;
            view.heap[node].label.bits.set(field.group, atoms);
            match way {
                Way::Direct(_) => view.heap.narrow(node, Lengths::ONE),
                Way::Inside(_, label) => _ = view.heap.split(node, Lengths::ONE, label),
            }
            true
        })
    }

    /// Splits the run until the field has one atom, or is surely a number.
    pub(super) fn focus(&mut self, run: &mut Run, at: Location) -> Flow {
        let field = &self.plan.model().fields[at.field];
        if self.is_link(&run.view, at) {
            return self.shorten(run, at.node, at.field, true);
        }
        if field.sort == Sort::Pointer && self.plan.model().hints.back_link.is_some() {
            self.find_predecessor(run, at)?;
        }
        let node = &run.view.heap[at.node];
        let atoms = node.label.bits & field.group;
        if atoms.is_single() || atoms.is_empty() {
            return Ok(());
        }
        let numbers = atoms & field.bits_where(|atom| matches!(atom, Atom::Number(_)));
        if atoms == numbers {
            return Ok(());
        }
        let is_exact_pointer = field.sort == Sort::Pointer && node.slots[field.slot] != GLOBALS;
        let possible = if is_exact_pointer {
            atoms & field.pointers
        } else {
            atoms - numbers
        };
        run.view.lost.fields.insert(at.field);
        let (plan, is_ordered) = (self.plan, field.sort == Sort::Key && self.is_ordered(run));
        self.split(
            run,
            possible
                .each()
                .chain(Some(numbers).filter(|it| !it.is_empty())),
            |view, atoms| {
                view.heap[at.node].label.bits.set(field.group, atoms);
                !is_ordered || content::learn_order(plan, &mut view.heap)
            },
        )
    }

    /// What a field holds that has been focused on. It only gives names to what has none.
    pub(super) fn read(&mut self, run: &mut Run, at: Location, word: Word) -> Flow<Value> {
        let field = &self.plan.model().fields[at.field];
        if field.sort == Sort::Ignored {
            return Ok(Value::Unknown);
        }
        let node = run.view.heap[at.node];
        let extension = field
            .extension
            .map(|it| it.through(word))
            .filter(|it| it.is_whole());
        Ok(match (field.atom(node.label.bits), extension) {
            (Atom::Data, Some(extension)) => Value::Data {
                colour: self.colour_of(run, at),
                extension,
                witnessed: !node.label.flags.contains(Flags::UNWITNESSED)
                    && self.plan.is_content_value(at.field),
            },
            (Atom::Number(_), _) => {
                let symbol = symbol_of(&mut run.view.heap, at.node, field);
                return self.number_in_memory(run, symbol, field.stored_as, word);
            }
            (Atom::Node(offset), _) => return self.target(run, at, offset),
            (atom, _) => plain_value(field, atom, word),
        })
    }

    pub(super) fn colour_of(&self, run: &mut Run, at: Location) -> u8 {
        let slot = self.plan.model().fields[at.field].slot;
        if run.view.heap[at.node].slots[slot] == 0 {
            run.view.heap[at.node].slots[slot] = run.new_colour();
        }
        run.view.heap[at.node].slots[slot]
    }

    fn target(&mut self, run: &mut Run, at: Location, offset: i32) -> Flow<Value> {
        let (field, node) = (&self.plan.model().fields[at.field], run.view.heap[at.node]);
        let target = match (self.is_link(&run.view, at), node.to, node.slots[field.slot]) {
            (true, Target::Node(target), _) | (false, _, target @ 1..) => target,
            (true, Target::Loose, _) => {
                let target = self.floating(run, field.target, node.label.leads_to())?;
                run.view.heap[at.node].to = Target::Node(target);
                target
            }
            (true, ..) => return Ok(Value::Unknown),
            (false, ..) => {
                let target = self.floating(run, field.target, Filter::ANY)?;
                run.view.heap[at.node].slots[field.slot] = target;
                target
            }
        };
        Ok(Value::Node(target, offset))
    }

    /// A name for some published node that passes the filter.
    pub(super) fn floating(&self, run: &mut Run, family: FamilyId, filter: Filter) -> Flow<Id> {
        let (plan, model) = (self.plan, self.plan.model());
        let all = model.family(family).groups.all
            - Bits::RETIRED.when(!plan.goal.mortal.contains(&family));
        let mut label = Label {
            bits: all & filter.bits(),
            family,
            successor: Filter::ANY,
            ..Label::default()
        };
        label.enter_sight(plan, run.view.anywhere);
        if !label.may(Bits::OLD) {
            let found = spots(
                &run.view.heap,
                model,
                &label,
                (NodeSet::default(), NodeSet::default()),
            );
            label = *found.first().ok_or(Halt::Over)?.label();
            found.iter().for_each(|spot| label.join(spot.label()));
        }
        // What is the viewer's own to change must not be taken for known of an alias.
        let personal = model
            .family(family)
            .lists
            .iter()
            .fold(model.family(family).owners, |all, it| all | *it);
        label.bits |= personal | personal.partners() | Bits::RECENT | Bits::AHEAD;
        label.bits.set(
            Bits::AGE | Bits::SIDE,
            (label.bits & filter.bits() | Bits::RECENT | Bits::AHEAD) & (Bits::AGE | Bits::SIDE),
        );
        Ok(run
            .view
            .heap
            .add(Node::new(Kind::Floating, label, Target::Loose)))
    }
}
