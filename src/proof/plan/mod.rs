//! A strategy, turned into the masks and tables that steps use. It holds no state of a proof.

mod goal;
mod masks;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

use itertools::Itertools;

pub(super) use self::goal::Goal;
use self::goal::has_builtin_data;
pub(super) use self::masks::Masks;
use self::masks::masks_of;
use super::content::Order;
use super::domain::{GLOBALS, Heap, Id, Label, Symbol, Target, Value, View};
use super::fixpoint::Obstacle;
use super::model::{
    Atom, Bits, Cell, Extension, FamilyId, Field, FieldId, FieldSet, Filter, Model, NodeSet,
    Possible, Possibles, Sort, UNTRACKED_MARK, global_at,
};
use super::notes::Notes;
use super::strategy::{Details, Strategy};
use crate::ir::{Comparison, Constant, Local, Pc, Place, Word};
use crate::spec::Change;
use crate::verdict::Kind;

const MAX_PAIRED: usize = 3;

pub(super) struct Plan<'a> {
    pub(super) goal: Arc<Goal<'a>>,
    pub(super) strategy: Strategy,
    pub(super) roots: Vec<u8>,
    /// Those that relieve all threads of the duty to retire what they reach.
    pub(super) keepers: Vec<u8>,
    /// Those that never change, and to whose nodes nothing else points.
    heads: Vec<u8>,
    /// The thread-locals in which `NULL` is not told from an address other than the tracked one.
    pub(super) kept_addresses: Vec<Local>,
    masks: Vec<Masks>,
    /// The bits of the shared variables that all views of a state agree on.
    pub(super) skeleton: Bits,
    /// For each field, the atoms with which it ends a list at each constant.
    ends: Vec<Vec<Bits>>,
    pub(super) notes: Notes,
}

impl<'a> Plan<'a> {
    pub(super) fn new(goal: Arc<Goal<'a>>, strategy: Strategy) -> Self {
        let model = &goal.model;
        let in_skeleton = |(id, field): (FieldId, &Field)| {
            field.group.when(
                field.sort == Sort::Small
                    && model.hints.coarse.iter().all(|it| it.0 != field.offset)
                    || strategy.roots.has(id),
            )
        };
        let ends = |field: &Field| {
            let ends_at = |end| {
                field.bits_where(|atom| !matches!(atom, Atom::Node(_)) && model.end_of(atom) == end)
            };
            (0..model.ends.len() as u8).map(ends_at).collect()
        };
        let is_head = |root: &FieldId| {
            let is_it =
                |cell: &Cell| cell.site.is_none() && cell.offset == model.fields[*root].offset;
            let (own, others): (Vec<_>, Vec<_>) =
                model.values.cells.iter().partition(|it| is_it(it.0));
            let sites = |cells: Vec<(_, &Possibles)>| {
                let values = cells.into_iter().flat_map(|it| it.1);
                values
                    .filter_map(|it| {
                        if let Possible::Pointer(site, _) = *it {
                            Some(site)
                        } else {
                            None
                        }
                    })
                    .collect_vec()
            };
            let (own, others) = (sites(own), sites(others));
            own.iter().all(|site| !others.contains(site))
        };
        let heads = (strategy.roots - strategy.mutable).iter().filter(is_head);
        let blurs = model.hints.is_only_safety
            && goal.key_order.is_none()
            && !strategy.precision.has(Details::VALUES);
        let is_kept_address = |local: &Local| {
            let address = [
                Possible::Int(0),
                Possible::Key(Extension::of(Word::ADDRESS)),
            ];
            blurs
                && model.program.locals[*local].initial.is_some()
                && model.values.locals[*local][..] == address
        };
        let slots = |roots: FieldSet| {
            let fields = roots.iter().map(|root| &model.fields[root]);
            fields.map(|it| it.slot as u8).collect()
        };
        Self {
            kept_addresses: model
                .program
                .locals
                .indices()
                .filter(is_kept_address)
                .collect(),
            heads: heads.map(|root| model.fields[root].slot as u8).collect(),
            roots: slots(strategy.roots),
            keepers: slots(strategy.roots - strategy.lagging_root.into_iter().collect()),
            masks: (0..model.families.len())
                .map(|id| masks_of(model, &strategy, id as FamilyId))
                .collect(),
            skeleton: model
                .fields_of(0)
                .map(in_skeleton)
                .fold(Bits::NONE, |all, bits| all | bits),
            ends: model.fields.iter().map(ends).collect(),
            notes: Notes::new(&model.program),
            strategy,
            goal,
        }
    }

    pub(super) fn model(&self) -> &Model {
        &self.goal.model
    }

    pub(super) fn masks(&self, family: FamilyId) -> &Masks {
        &self.masks[usize::from(family)]
    }

    /// The nodes that only the lagging root reaches. Each is retired, or some thread's duty.
    pub(super) fn adrift(&self, heap: &Heap) -> NodeSet {
        match self.strategy.lagging_root {
            Some(_) => heap.linked(&self.roots) - heap.linked(&self.keepers),
            None => NodeSet::default(),
        }
    }

    /// The nodes that no floating node stands for. Each write is checked for that.
    pub(super) fn heads(&self, heap: &Heap) -> NodeSet {
        heap.root_nodes(&self.heads).collect()
    }

    /// Whether only its own root points to each of those.
    pub(super) fn are_heads_apart(&self, heap: &Heap) -> bool {
        let targets = heap.nodes.iter().flat_map(|node| {
            let slots = &self.model().family(node.label.family).pointer_slots;
            slots
                .iter()
                .map(|&slot| node.slots[usize::from(slot)])
                .chain(node.to.node())
        });
        let heads = self.heads(heap);
        targets.filter(|&id| heads.has(id)).count() == heads.iter().count()
    }

    pub(super) fn keeps(&self, details: Details) -> bool {
        self.strategy.precision.has(details)
    }

    pub(super) fn obstacle(
        &self,
        kind: Kind,
        pc: Pc,
        message: impl Into<Cow<'static, str>>,
    ) -> Obstacle {
        Obstacle {
            kind,
            span: Some(self.model().program.code[pc].span),
            message: message.into(),
            lesson: None,
            lost: Default::default(),
        }
    }

    /// The node and the field that an access means.
    pub(super) fn find(&self, view: &View, place: Place) -> Option<(Id, FieldId)> {
        let (node, base) = match view.locals.eval(place.base) {
            Value::Node(node, offset) => (node, offset.into()),
            Value::Int(address) => (GLOBALS, global_at(address).map(|_| address)?),
            _ => return None,
        };
        let field = self
            .model()
            .field_at(view.heap[node].label.family, base + i64::from(place.offset))?;
        let it = &self.model().fields[field];
        (it.bytes == place.word.bytes && it.is_ghost == place.is_ghost()).then_some((node, field))
    }

    /// Whether the viewer is inside a critical section that runs as one step.
    pub(super) fn is_in_section(&self, heap: &Heap) -> bool {
        let lock = self
            .strategy
            .section_lock
            .map(|lock| &self.model().fields[lock]);
        lock.is_some_and(|lock| !heap[GLOBALS].label.bits.surely(lock.owner).is_empty())
    }

    /// False inside an atomic block or such a section, where no other thread runs.
    pub(super) fn is_between_steps(&self, view: &View) -> bool {
        view.pc
            .is_none_or(|pc| !self.model().program.code[pc].atomic)
            && !self.is_in_section(&view.heap)
    }

    /// The program's locks that the viewer holds in a node with this label.
    pub(super) fn held_locks(&self, label: &Label) -> FieldSet {
        let is_held = |field: &Field| {
            !field.is_ghost
                && !label
                    .bits
                    .surely(field.owner.when(field.is_lock) | field.reader)
                    .is_empty()
        };
        self.model()
            .fields_of(label.family)
            .filter(|it| is_held(it.1))
            .map(|it| it.0)
            .collect()
    }

    /// Whether some thread has surely marked it as its record.
    pub(super) fn is_marked_record(&self, label: &Label) -> bool {
        self.masks(label.family)
            .record_mark
            .is_some_and(|mark| !label.may(self.model().fields[mark].bit(Atom::Int(0))))
    }

    /// Whether it is the record of the viewer, and that is not tracked.
    pub(super) fn is_own_record(&self, label: &Label) -> bool {
        let mark = self
            .masks(label.family)
            .record_mark
            .map(|mark| &self.model().fields[mark]);
        label.is_claimed()
            && mark.is_some_and(|mark| label.must(mark.group, mark.bit(Atom::Int(UNTRACKED_MARK))))
    }

    /// The labels of the tracked threads' records.
    pub(super) fn tracked_records<'h>(&'h self, heap: &'h Heap) -> impl Iterator<Item = &'h Label> {
        heap.root_nodes(&self.roots)
            .map(|id| &heap[id].label)
            .filter(|label| {
                let masks = self.masks(label.family);
                masks.record_mark.is_some()
                    && masks
                        .beacons
                        .iter()
                        .any(|beacon| label.must(beacon.1, beacon.0))
            })
    }

    /// Whether the scheme keeps the node until the viewer's next call, whoever retires it.
    pub(super) fn is_guarded(&self, label: &Label) -> bool {
        let (watcher, mut protection) = (&self.goal.watcher, label.protection);
        if label.may(Bits::LIVE) {
            protection.retired |= watcher.after_foreign_retire(protection.in_use);
        }
        !self.strategy.deletes && !label.may_be_freed() && watcher.is_guarded(protection)
    }

    /// Whether the label allows all that the field can hold from now on, so that it makes no
    /// difference when it is read.
    pub(super) fn is_blurred(&self, label: &Label, field: FieldId) -> bool {
        let atoms = self.masks(label.family).blurred & self.model().fields[field].group;
        // What a thread finds there may last, though others write to it too.
        let is_own_flag = label.is_claimed()
            && self.strategy.shares_records
            && self.model().fields[field].is_lock;
        self.is_blurrable(field)
            && label.bits.covers(atoms)
            && !is_own_flag
            && !self.strategy.memory.finds_races()
    }

    pub(super) fn is_blurrable(&self, field: FieldId) -> bool {
        let field = &self.model().fields[field];
        self.masks(field.family).blurred.meets(field.group) && field.stays_defined
    }

    /// Whether some access to the field is not atomic, under the model.
    pub(super) fn is_plain(&self, field: FieldId) -> bool {
        self.model().plain.has(field)
            && self.strategy.memory.effective(crate::ir::Order::Plain) == crate::ir::Order::Plain
    }

    /// Whether a write to the field may be part of a race.
    pub(super) fn is_raced(&self, field: FieldId) -> bool {
        let memory = &self.strategy.memory;
        memory.is_causal() || memory.finds_races() && self.model().weakly_accessed.has(field)
    }

    /// Whether the call at `pc` may report that it found nothing once it overlaps another.
    pub(super) fn may_miss(&self, pc: Option<Pc>) -> bool {
        let method = pc
            .and_then(|pc| self.model().operation_at(pc))
            .map(|it| it.role.method());
        self.goal.options.spurious_empty
            && method.is_some_and(|it| it.cases.iter().any(|case| case.may_be_spurious(it)))
    }

    /// Whether the call at `pc` is an insertion.
    pub(super) fn inserts_at(&self, pc: Option<Pc>) -> bool {
        let operation = pc.and_then(|pc| self.model().operation_at(pc));
        operation.is_some_and(|it| it.role.method().may(Change::Insert))
    }

    pub(super) fn is_content_value(&self, field: FieldId) -> bool {
        self.strategy.reading.is_some_and(|it| {
            it.value == Some(field) || it.front.is_some_and(|it| it.value == field)
        })
    }

    /// Whether it surely holds the key that all views of a set are about.
    pub(super) fn holds_shared_key(&self, label: &Label) -> bool {
        let reading = self
            .strategy
            .reading
            .filter(|_| self.strategy.shared_key && self.goal.adt.is_keyed());
        reading
            .map(|it| &self.model().fields[it.item])
            .is_some_and(|key| {
                key.family == label.family
                    && label.must(key.group, key.bit(Atom::Key(Ordering::Equal)))
            })
    }

    pub(super) fn marks_ahead(&self) -> bool {
        self.goal.adt.is_keyed()
            && self
                .strategy
                .reading
                .is_some_and(|it| it.order == Order::Unsorted)
    }

    /// The ghost flag that is set between the steps of one critical section.
    pub(super) fn pause_field(&self) -> Option<FieldId> {
        self.strategy.section_lock?;
        self.model().field_at(0, self.model().hints.pause?)
    }

    /// Whether some thread stands between two such steps.
    pub(super) fn is_paused(&self, heap: &Heap) -> bool {
        let flag = self.pause_field().map(|it| &self.model().fields[it]);
        flag.is_some_and(|it| !heap[GLOBALS].label.may(it.bit(Atom::Int(0))))
    }

    /// The ghost counter for the length of the content.
    pub(super) fn size_field(&self) -> Option<FieldId> {
        self.model()
            .field_at(0, self.model().hints.size?)
            // With one key for all views, no step is judged for the other keys.
            .filter(|_| self.strategy.reading.is_some() && !self.strategy.shared_key)
    }

    pub(super) fn size_symbol(&self, heap: &Heap) -> Option<Symbol> {
        Some(heap[GLOBALS].slots[self.model().fields[self.size_field()?].slot])
            .filter(|&it| it != 0)
    }

    /// The root that is the link of a global at which a list of that family ends.
    pub(super) fn link_at_end(&self, end: u8, family: FamilyId) -> Option<FieldId> {
        let model = self.model();
        let address = model.ends[usize::from(end)].filter(|&it| global_at(it).is_some())?;
        let link = &model.fields[*self.masks(family).links.first()?];
        let Atom::Node(offset) = link.atom(link.pointers) else {
            return None;
        };
        model
            .field_at(0, address + link.offset - i64::from(offset & !7))
            .filter(|&it| self.strategy.roots.has(it))
    }

    /// How every client's key compares with a number, if that is a sentinel. The range that this
    /// leaves to the keys is a condition of the verdict.
    pub(super) fn against_sentinel(&self, number: i64) -> Option<Ordering> {
        const LEAST_HIGH: i64 = 1 << 14;
        let is_unsigned = matches!(self.goal.key_order, Some((Comparison::Below, _)));
        let order = match number {
            ..0 if is_unsigned => Ordering::Less,
            ..=0 => Ordering::Greater,
            LEAST_HIGH.. => Ordering::Less,
            _ => return None,
        };
        let special = [Constant::EMPTY, Constant::MIN_VAL, Constant::MAX_VAL];
        if special.contains(&Constant::Int(number)) && has_builtin_data(&self.model().program) {
            return Some(order);
        }
        self.model().hints.sentinels.contains(&number).then(|| {
            self.notes.add_sentinel(number);
            order
        })
    }

    /// The fields that may be the link of a node with this label.
    pub(super) fn links(&self, label: &Label) -> FieldSet {
        let (links, family) = (
            &self.masks(label.family).links,
            self.model().family(label.family),
        );
        let may_be_active =
            |link: &FieldId| links.len() == 1 || label.may(family.active_bit(*link));
        links.iter().copied().filter(may_be_active).collect()
    }

    pub(super) fn has_several_links(&self, family: FamilyId) -> bool {
        self.masks(family).links.len() > 1
    }

    /// The atoms of a link that agree with where it leads in one step.
    pub(super) fn atoms_for(&self, link: FieldId, to: Target) -> Bits {
        let field = &self.model().fields[link];
        match to {
            Target::Node(_) => field.pointers,
            Target::End(end) => self.ends[link.index()][usize::from(end)],
            Target::Loose | Target::Lost => field.group,
        }
    }

    /// Whether the link of a node with this label may be a pointer to a node.
    pub(super) fn may_lead_on(&self, label: &Label) -> bool {
        self.links(label)
            .iter()
            .any(|link| label.may(self.model().fields[link].pointers))
    }

    /// What a loose link keeps of a target with this label.
    pub(super) fn filter_for(&self, target: &Label) -> Filter {
        (target.bits | Bits::RECENT | Bits::AHEAD).filter() | self.masks(target.family).unstable
    }
}
