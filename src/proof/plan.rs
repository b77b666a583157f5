//! A strategy, turned into the masks and tables that steps use. It holds no state of a proof.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::content::Order;
use super::domain::{GLOBALS, Heap, Id, Label, Symbol, Target, Value, View};
use super::fixpoint::Obstacle;
use super::model::{
    Atom, Beacon, Bits, Cell, Extension, FamilyId, Field, FieldId, FieldSet, Filter, Model,
    NodeSet, Possible, Possibles, Sort, UNTRACKED_MARK, global_at,
};
use super::notes::Notes;
use super::strategy::{Details, Strategy};
use super::watch::Watcher;
use super::weak;
use crate::ir::{
    Argument, Comparison, Constant, Local, Op, Operation, Options, Pc, Place, Program, Type, Word,
};
use crate::observer::{RETIRE, Scheme};
use crate::spec::{Adt, Change, Codes, When};
use crate::verdict::Kind;

const MAX_PAIRED: usize = 3;

/// One program, after its reductions, with all that the strategies for it share.
pub(super) struct Goal<'a> {
    pub(super) model: Model,
    pub(super) scheme: &'a Scheme,
    pub(super) watcher: Watcher,
    pub(super) options: Options,
    pub(super) adt: Adt,
    /// The numbers that are never a client's value.
    pub(super) reserved: Vec<i64>,
    /// The one way in which the program orders keys.
    pub(super) key_order: Option<(Comparison, Extension)>,
    /// How the client passes values. It must get them back in the same way.
    pub(super) value_extension: Option<Extension>,
    /// The entries of the operations that hand back a value.
    pub(super) yielding: Vec<Pc>,
    pub(super) memory: weak::Argument,
    /// What its reductions take for granted.
    pub(super) conditions: Vec<String>,
    /// Whether some node may be freed.
    pub(super) frees: bool,
    pub(super) frees_records: bool,
    /// The families whose nodes may be retired or deleted. Each disposal is checked for that.
    pub(super) mortal: Vec<FamilyId>,
}

/// What the normal form does with the labels of one family.
#[derive(Clone, Debug, Default)]
pub(super) struct Masks {
    links: SmallVec<[FieldId; 1]>,
    /// Labels that differ in these bits are kept apart.
    pub(super) partition: Bits,
    /// So are those that differ in the second bits, if they surely have one of the first.
    pub(super) roles: Bits,
    pub(super) partition_of_role: Bits,
    /// The first bits of the pairs for ownership that are followed, and of those that are locks.
    pub(super) owners: Bits,
    pub(super) locks: Bits,
    /// A node that surely has one of these bits is never folded.
    pub(super) pinned: SmallVec<[(Bits, Bits); 1]>,
    /// Such a bit and its group, with the root that names the latest node to have it.
    pub(super) beacons: SmallVec<[(Bits, Bits, FieldId); 1]>,
    /// What a loose link cannot keep of its target, because it may change.
    pub(super) unstable: Filter,
    /// The atoms that it may rule out all the same. Each write is checked for that.
    pub(super) never_written: Bits,
    /// The groups of the flags that the invariant relates to those of a node's successor.
    pub(super) paired: SmallVec<[Bits; 2]>,
    /// What a record may hold unless it is the viewer's or a tracked thread's.
    pub(super) blurred: Bits,
    /// Of that, the addresses, which matter only in a tracked thread's.
    pub(super) slots: Bits,
    /// The slots of the pointers whose targets are not worth knowing.
    pub(super) loose_slots: SmallVec<[usize; 2]>,
    /// The field with which a thread takes a record.
    pub(super) record_mark: Option<FieldId>,
    /// All that the record of a thread which is not tracked may hold, if it is as plain as that, and the
    /// atoms with which its link leads on.
    pub(super) any_record: Option<(Bits, Bits)>,
}

pub(super) struct Plan<'a> {
    pub(super) goal: Arc<Goal<'a>>,
    pub(super) strategy: Strategy,
    pub(super) roots: Vec<u8>,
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

impl<'a> Goal<'a> {
    pub(super) fn new(model: Model, scheme: &'a Scheme, options: Options) -> Self {
        let watcher = Watcher::new(&model, scheme);
        let has = |test: fn(&Op) -> bool| model.program.code.iter().any(|it| test(&it.op));
        let deleted = model.program.code.iter().flat_map(|it| {
            if let Op::Delete { pointer, .. } = it.op {
                model.values.of(pointer)
            } else {
                Default::default()
            }
        });
        let deleted: Vec<FamilyId> = deleted
            .filter_map(|it| {
                if let Possible::Pointer(site, _) = it {
                    Some(model.sites[&site].family)
                } else {
                    None
                }
            })
            .collect();
        // Any history is linearizable if no result depends on the content.
        let mut cases = model
            .program
            .operations
            .iter()
            .flat_map(|it| it.role.method().cases);
        let is_observed = cases.any(|case| case.when != When::Always || case.yields);
        let deletes = !deleted.is_empty();
        let retired = model.program.code.iter().flat_map(|it| match &it.op {
            Op::Invoke {
                call: RETIRE,
                arguments,
                ..
            } => model.values.of(arguments[0]),
            _ => Default::default(),
        });
        let retired = retired.filter_map(|it| {
            if let Possible::Pointer(site, _) = it {
                Some(model.sites[&site].family)
            } else {
                None
            }
        });
        let mortal = retired.chain(deleted.iter().copied()).unique().collect();
        let retires = has(|op| matches!(op, Op::Invoke { call: RETIRE, .. }));
        Self {
            frees: !scheme.recycles && (deletes || retires && !watcher.never_frees),
            frees_records: deleted.iter().any(|&family| {
                model
                    .hints
                    .record_mark
                    .is_some_and(|mark| model.field_at(family, mark.into()).is_some())
            }),
            mortal,
            memory: weak::Argument::default(),
            conditions: Vec::new(),
            reserved: reserved(&model),
            key_order: key_order(&model),
            value_extension: value_extension(&model.program),
            yielding: yielding(&model.program),
            adt: if is_observed {
                model.program.adt()
            } else {
                Adt::None
            },
            model,
            scheme,
            watcher,
            options,
        }
    }

    pub(super) fn returns_value(&self, operation: &Operation) -> bool {
        self.yielding.contains(&operation.entry)
    }
}

fn value_extension(program: &Program) -> Option<Extension> {
    let inserting = program
        .operations
        .iter()
        .filter(|it| it.role.method().takes_value);
    let values = inserting
        .flat_map(|it| &it.parameters)
        .filter(|it| it.argument == Argument::Value);
    values
        .map(|it| Extension::of(it.word))
        .all_equal_value()
        .ok()
}

fn yielding(program: &Program) -> Vec<Pc> {
    let yields = |pc: &Pc| matches!(program.code[*pc].op, Op::Return { value: Some(_), .. });
    let entries = program.operations.iter().map(|operation| operation.entry);
    entries
        .filter(|&entry| {
            program
                .reverse_postorder(std::iter::once(entry))
                .iter()
                .any(yields)
        })
        .collect()
}

/// Whether the client's keys or values are of the built-in type, which has special values.
fn has_builtin_data(program: &Program) -> bool {
    let mut parameters = program.operations.iter().flat_map(|it| &it.parameters);
    parameters.any(|it| program.locals[it.local].ty == Type::Data)
}

fn reserved(model: &Model) -> Vec<i64> {
    let special = [Constant::EMPTY, Constant::MIN_VAL, Constant::MAX_VAL].map(Constant::number);
    let mut numbers: Vec<i64> = special
        .into_iter()
        .flatten()
        .filter(|_| has_builtin_data(&model.program))
        .collect();
    for operation in &model.program.operations {
        if let Codes::Value(list) = &operation.codes {
            numbers.extend(list.iter().map(|entry| entry.0));
        }
    }
    numbers
}

fn key_order(model: &Model) -> Option<(Comparison, Extension)> {
    model
        .program
        .code
        .iter()
        .find_map(|instruction| match instruction.op {
            Op::Branch {
                test, left, right, ..
            } if test != Comparison::Equal => [left, right]
                .into_iter()
                .flat_map(|it| model.values.of(it))
                .find_map(|value| match value {
                    Possible::Key(extension) => Some((test, extension)),
                    _ => None,
                }),
            _ => None,
        })
}

fn masks_of(model: &Model, strategy: &Strategy, id: FamilyId) -> Masks {
    let family = model.family(id);
    let mut masks = Masks {
        links: (family.recursive & strategy.links).iter().collect(),
        owners: Bits::CLAIMED.when(id != 0),
        ..Masks::default()
    };
    masks.partition = family.active.when(masks.links.len() > 1) | family.extent;
    for list in &family.lists {
        masks.partition |= *list | list.partners();
    }
    let (mark, is_ordered) = (model.hints.record_mark, key_order(model).is_some());
    masks.record_mark = mark
        .and_then(|offset| model.field_at(id, offset.into()))
        .filter(|_| id != 0);
    for (field_id, field) in model.fields_of(id) {
        let is_mutable = strategy.mutable.has(field_id);
        let is_meeting_place = id == 0
            && model.hints.has_copies
            && field.sort == Sort::Pointer
            && !strategy.roots.has(field_id);
        masks
            .loose_slots
            .extend(is_meeting_place.then_some(field.slot));
        let is_exact = id == 0 && field.sort != Sort::Number && !is_meeting_place;
        let is_address = model.hints.has_addresses && field.sort == Sort::Key && id != 0;
        let kept = if is_address {
            field.bit(Atom::Key(Ordering::Equal))
        } else {
            field.group
        };
        let coarse = model.hints.coarse.iter().find(|it| {
            id == 0 && it.0 == field.offset && !strategy.precision.has(Details::PROTECTION)
        });
        let kept = coarse.map_or(kept, |it| {
            field.bits_where(|atom| matches!(atom, Atom::Int(number) if it.1.contains(&number)))
        });
        masks.roles |= field
            .owner
            .when(id == 0 && model.hints.roles.contains(&field.offset));
        masks.partition_of_role |= field.group.when(coarse.is_some());
        masks.partition |= kept.when(is_exact || strategy.precision.fields.has(field_id));
        masks.partition |= field.reader;
        masks.locks |= field.owner.when(field.is_lock);
        masks.owners |= field
            .owner
            .when(field.is_lock || strategy.precision.has(Details::OWNERS));
        let is_precise =
            strategy.precision.fields.has(field_id) && field.sort == Sort::Small && id != 0;
        masks.never_written |= field
            .pristine
            .when(is_precise && !field.is_ghost && field.group.filter() != Filter::NONE);
        masks.unstable |= (field.group - masks.never_written)
            .when(is_mutable)
            .filter();
        let is_paired = field.sort == Sort::Small
            && is_mutable
            && !field.is_ghost
            && masks.links.len() == 1
            && strategy.precision.has(Details::PAIRS);
        masks.paired.extend(
            (is_paired && masks.paired.len() < MAX_PAIRED && field.atoms.len() <= 3)
                .then_some(field.group),
        );
        let bit = |number: i64| field.bit(Atom::Int(number)).when(id != 0);
        let tracked = field.bit(Atom::Key(Ordering::Equal));
        if model.hints.has_addresses && id != 0 && !is_mutable && !tracked.is_empty() {
            masks.pinned.push((tracked, field.group));
            masks.partition |= tracked;
        }
        let beacons = model
            .hints
            .beacons
            .iter()
            .filter(|it| it.offset == field.offset);
        for &Beacon {
            number,
            root: address,
            ..
        } in beacons
        {
            let root = model
                .field_at(0, address)
                .filter(|&root| model.fields[root].target == id);
            if let Some(root) = root.filter(|_| !bit(number).is_empty()) {
                masks.beacons.push((bit(number), field.group, root));
                masks.partition |= bit(number);
            }
        }
        if masks.record_mark.is_some_and(|mark| mark != field_id)
            && is_mutable
            && matches!(field.sort, Sort::Small | Sort::Key)
        {
            masks.blurred |= field.bits_where(|atom| {
                matches!(
                    atom,
                    Atom::Int(_) | Atom::Key(Ordering::Equal | Ordering::Greater)
                ) || atom == Atom::Key(Ordering::Less) && is_ordered
            });
            masks.slots |= field.group.when(is_address) & masks.blurred;
        }
    }
    if model.hints.is_only_safety
        && !strategy.relinks_records
        && !strategy.precision.has(Details::LENGTHS)
    {
        masks.any_record = any_record(model, id, &masks);
    }
    masks
}

fn any_record(model: &Model, id: FamilyId, masks: &Masks) -> Option<(Bits, Bits)> {
    let (family, mark, &[link]) = (
        model.family(id),
        &model.fields[masks.record_mark?],
        &masks.links[..],
    ) else {
        return None;
    };
    let link = &model.fields[link];
    let fields = family
        .fields
        .iter()
        .fold(Bits::NONE, |all, &it| all | model.fields[it].group);
    let bits = (family.groups.all - fields - Bits::RETIRED - Bits::OLD)
        | masks.blurred
        | mark.bit(Atom::Int(UNTRACKED_MARK))
        | link.pointers
        | link.bit(Atom::Int(0));
    (family.groups.are_filled(bits) && family.lists.is_empty()).then_some((bits, link.pointers))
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
        Self {
            kept_addresses: model
                .program
                .locals
                .indices()
                .filter(is_kept_address)
                .collect(),
            heads: heads.map(|root| model.fields[root].slot as u8).collect(),
            roots: strategy
                .roots
                .iter()
                .map(|root| model.fields[root].slot as u8)
                .collect(),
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
