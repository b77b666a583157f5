//! The bits of a label that a strategy keeps apart, blurs or trusts.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::MAX_PAIRED;
use super::goal::key_order;
use crate::proof::model::{
    Atom, Beacon, Bits, FamilyId, FieldId, Filter, Model, Sort, UNTRACKED_MARK,
};
use crate::proof::strategy::{Details, Strategy};

/// What the normal form does with the labels of one family.
#[derive(Clone, Debug, Default)]
pub(in crate::proof) struct Masks {
    pub(super) links: SmallVec<[FieldId; 1]>,
    /// Labels that differ in these bits are kept apart.
    pub(in crate::proof) partition: Bits,
    /// So are those that differ in the second bits, if they surely have one of the first.
    pub(in crate::proof) roles: Bits,
    pub(in crate::proof) partition_of_role: Bits,
    /// The first bits of the pairs for ownership that are followed, and of those that are locks.
    pub(in crate::proof) owners: Bits,
    pub(in crate::proof) locks: Bits,
    /// A node that surely has one of these bits is never folded.
    pub(in crate::proof) pinned: SmallVec<[(Bits, Bits); 1]>,
    /// Such a bit and its group, with the root that names the latest node to have it.
    pub(in crate::proof) beacons: SmallVec<[(Bits, Bits, FieldId); 1]>,
    /// What a loose link cannot keep of its target, because it may change.
    pub(in crate::proof) unstable: Filter,
    /// The atoms that it may rule out all the same. Each write is checked for that.
    pub(in crate::proof) never_written: Bits,
    /// The groups of the flags that the invariant relates to those of a node's successor.
    pub(in crate::proof) paired: SmallVec<[Bits; 2]>,
    /// What a record may hold unless it is the viewer's or a tracked thread's.
    pub(in crate::proof) blurred: Bits,
    /// Of that, the addresses, which matter only in a tracked thread's.
    pub(in crate::proof) slots: Bits,
    /// The slots of the pointers whose targets are not worth knowing.
    pub(in crate::proof) loose_slots: SmallVec<[usize; 2]>,
    /// The field with which a thread takes a record.
    pub(in crate::proof) record_mark: Option<FieldId>,
    /// All that the record of a thread which is not tracked may hold, if it is as plain as that, and the
    /// atoms with which its link leads on.
    pub(in crate::proof) any_record: Option<(Bits, Bits)>,
}

pub(super) fn masks_of(model: &Model, strategy: &Strategy, id: FamilyId) -> Masks {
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
        masks.locks |= field.owner.when(field.is_lock) | field.reader;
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
