//! Gives each field its atoms and its bits.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::collections::BTreeMap;

use index_vec::IndexVec;
use itertools::Itertools;
use smallvec::SmallVec;

use super::families::Placement;
use super::values::{Cell, Possible, Possibles, Values};
use super::{
    Atom, Beacon, Bits, Family, FamilyId, Field, FieldId, Groups, Hints, SLOTS, Sort, global_at,
};
use crate::ir::{Liveness, LockMode, Op, Pc, Place, Program, Word};

/// With more numbers than this, a field holds any number.
const MAX_SMALL: usize = 32;
const MAX_FIELDS: usize = 128;

pub(super) const TOO_MANY: &str =
    "too many fields or shared variables matter for the proof to follow";

/// All that the program does with one field.
#[derive(Default)]
struct Uses {
    name: String,
    bytes: u16,
    values: Vec<Possible>,
    is_used: bool,
    is_locked_shared: bool,
    is_token: bool,
    /// It is one of several words that an exchange compares.
    is_paired: bool,
    /// What operations store there outright, other than in a node that they have just made.
    plainly_stored: Vec<Possible>,
    is_exchanged: bool,
    /// An exchange whose result is not used puts zero there.
    is_cleared: bool,
    /// The numbers that some operation puts there by design, and not as one value of many.
    constants: Vec<Possible>,
    /// What an exchange may put there in place of something else.
    exchanged: Vec<Possible>,
    first: Option<Possible>,
    stored_as: Vec<Word>,
}

pub(super) struct Layout {
    pub(super) families: Vec<Family>,
    pub(super) fields: IndexVec<FieldId, Field>,
}

pub(super) fn position(placement: &Placement, cell: Cell) -> (FamilyId, i64) {
    let (family, start) = cell.site.map_or((0, 0), |site| placement[&site]);
    (family, cell.offset + i64::from(start))
}

fn name_of(program: &Program, cell: Cell, place: Place) -> String {
    let declared = cell.site.and_then(|site| match program.code[site].op {
        Op::New { allocation, .. } => {
            program.layouts[allocation.layout?].cell_at(cell.offset as i32)
        }
        _ => None,
    });
    match (
        global_at(cell.offset).filter(|_| cell.site.is_none()),
        place.member,
        declared,
    ) {
        (Some((global, offset)), ..) if !Place::is_ghost_offset(offset.into()) => {
            program.global_text(global, offset)
        }
        (_, Some(member), _) => program.members[member].name.clone(),
        (_, _, Some((declared, _))) => declared.name.clone(),
        _ => format!("the field at {}", cell.offset),
    }
}

fn only_if_one(values: Possibles) -> Possibles {
    if values.len() == 1 {
        values
    } else {
        Possibles::new()
    }
}

fn uses(
    program: &Program,
    values: &Values,
    placement: &Placement,
    is_fresh: impl Fn(Pc, Place) -> bool,
    hints: &Hints,
) -> BTreeMap<(FamilyId, i64), Uses> {
    let liveness = Liveness::new(program);
    let in_init = program.reverse_postorder(std::iter::once(program.init));
    let mut uses: BTreeMap<(FamilyId, i64), Uses> = BTreeMap::new();
    for (pc, instruction) in program.code.iter_enumerated() {
        let op = &instruction.op;
        for (index, place) in op.places().into_iter().enumerate() {
            for cell in values.cells_of(place) {
                let Some(first) = super::first_value(program, cell) else {
                    continue;
                };
                let entry = uses
                    .entry(position(placement, cell))
                    .or_insert_with(|| Uses {
                        name: name_of(program, cell, place),
                        bytes: cell.bytes,
                        first: values.of(first.into()).first().copied(),
                        ..Uses::default()
                    });
                if entry.bytes != cell.bytes {
                    continue;
                }
                entry.is_used |= place.is_ghost();
                entry.is_token |= place.member.is_some() && place.member == hints.hidden_link;
                entry.is_paired |= matches!(op, Op::Cas { words, .. } if words.len() > 1);
                entry
                    .values
                    .extend(values.cells.get(&cell).into_iter().flatten());
                entry
                    .stored_as
                    .extend(op.writes_memory().then_some(place.word));
                let written = match op {
                    _ if is_fresh(pc, place) || in_init.contains(&pc) => Possibles::new(),
                    Op::Store { words, .. } => only_if_one(values.of(words[index].1)),
                    Op::Cas { words, .. } if words[index].new != words[index].expected => {
                        only_if_one(values.of(words[index].new))
                    }
                    Op::Update {
                        op: None, operand, ..
                    } => only_if_one(values.of(*operand)),
                    Op::Update { .. } | Op::Unlock { .. } => {
                        values.cells.get(&cell).cloned().unwrap_or_default()
                    }
                    _ => Possibles::new(),
                };
                entry.constants.extend(written);
                match op {
                    Op::Load { words, next, .. } => {
                        entry.is_used |= liveness.is_live(*next, words[index].0)
                    }
                    Op::Store { words, .. } if !is_fresh(pc, place) && !in_init.contains(&pc) => {
                        entry.plainly_stored.extend(values.of(words[index].1));
                    }
                    Op::Store { .. } => {}
                    Op::Update {
                        old,
                        op: None,
                        operand,
                        next,
                        ..
                    } if !liveness.is_live(*next, *old) && operand.number() == Some(0) => {
                        entry.is_cleared = true;
                    }
                    _ => {
                        entry.exchanged.extend(match op {
                            Op::Cas { words, .. } if words[index].new == words[index].expected => {
                                Possibles::new()
                            }
                            Op::Cas { words, .. } => values.of(words[index].new),
                            Op::Update {
                                op: None, operand, ..
                            } => values.of(*operand),
                            _ => values.cells.get(&cell).cloned().unwrap_or_default(),
                        });
                        (entry.is_used, entry.is_exchanged) = (true, true);
                        entry.is_locked_shared |= matches!(
                            op,
                            Op::Lock {
                                mode: LockMode::Shared,
                                ..
                            }
                        );
                    }
                }
            }
        }
    }
    uses
}

/// Adds the shared variables that the proof itself writes.
fn add_ghosts(all: &mut BTreeMap<(FamilyId, i64), Uses>, values: &Values, hints: &Hints) {
    let ghost = |name: &str, values: Vec<Possible>| Uses {
        name: name.to_owned(),
        bytes: 8,
        values,
        is_used: true,
        ..Uses::default()
    };
    for &Beacon {
        offset,
        number,
        root: address,
    } in &hints.beacons
    {
        let marked = values
            .cells
            .iter()
            .filter(|it| it.0.offset == offset && it.1.contains(&Possible::Int(number)));
        let targets = marked
            .filter_map(|it| it.0.site)
            .map(|site| Possible::Pointer(site, 0));
        all.insert(
            (0, address),
            ghost(
                "the tracked node",
                targets.chain([Possible::Int(0)]).collect(),
            ),
        );
    }
    for address in &hints.tokens {
        all.entry((0, *address))
            .and_modify(|uses| uses.is_token = true);
    }
    if let Some(offset) = hints.request {
        let has_value = |it: &(&(FamilyId, i64), &Uses)| it.0.0 != 0 && sort_of(it.1) == Sort::Data;
        let requests: Vec<Possible> = (0..3).map(Possible::Int).collect();
        for family in all.iter().filter(has_value).map(|it| it.0.0).collect_vec() {
            let uses = Uses {
                is_token: true,
                plainly_stored: requests.clone(),
                ..ghost("its request", requests.clone())
            };
            all.insert((family, offset.into()), uses);
            if hints.has_copies {
                let flag = ghost("whether it has been inserted", requests[..2].to_vec());
                all.insert((family, i64::from(offset) + 8), flag);
            }
        }
    }
    if let Some((link, offset)) = hints.back_link {
        let has_link = |it: &(&(FamilyId, i64), &Uses)| {
            it.0.0 != 0 && it.0.1 == link && sort_of(it.1) == Sort::Pointer
        };
        for family in all.iter().filter(has_link).map(|it| it.0.0).collect_vec() {
            all.insert(
                (family, offset),
                ghost(
                    "whether its back link is right",
                    (0..2).map(Possible::Int).collect(),
                ),
            );
        }
    }
    if let Some(address) = hints.pause {
        let states: Vec<Possible> = (0..2).map(Possible::Int).collect();
        let flag = ghost("whether a section is under way", states.clone());
        all.insert(
            (0, address),
            Uses {
                is_token: true,
                plainly_stored: states,
                ..flag
            },
        );
    }
    if let Some(residue) = hints.residue {
        let remainders = (0..residue.modulus).map(Possible::Int).collect();
        all.insert(
            (0, residue.ghost),
            ghost("the remainder of the counter", remainders),
        );
    }
    if let Some(address) = hints.size {
        all.insert(
            (0, address),
            ghost("the length of the content", vec![Possible::AnyNumber]),
        );
    }
}

fn sort_of(uses: &Uses) -> Sort {
    let has = |test: fn(&Possible) -> bool| uses.values.iter().any(test);
    let numbers = uses
        .values
        .iter()
        .filter(|it| matches!(it, Possible::Int(_)));
    if has(|it| matches!(it, Possible::Key(_)))
        && (uses.is_used || !has(|it| matches!(it, Possible::Pointer(..))))
    {
        Sort::Key
    } else if has(|it| matches!(it, Possible::Data(_)))
        && !has(|it| matches!(it, Possible::Pointer(..)))
    {
        Sort::Data
    } else if !uses.is_used {
        Sort::Ignored
    } else if has(|it| matches!(it, Possible::Pointer(..))) {
        Sort::Pointer
    } else if has(|it| *it == Possible::AnyNumber) || numbers.count() > MAX_SMALL {
        Sort::Number
    } else {
        Sort::Small
    }
}

fn atoms_of(sort: Sort, values: &[Possible], placement: &Placement) -> Vec<Atom> {
    let mut atoms = Vec::new();
    for &value in values.iter().filter(|_| sort != Sort::Ignored) {
        match (sort, value) {
            (_, Possible::Undefined) => atoms.push(Atom::Undefined),
            (Sort::Number, Possible::Int(_) | Possible::AnyNumber) => {
                atoms.extend([Less, Equal, Greater].map(Atom::Number));
            }
            (_, Possible::Int(number)) => atoms.push(Atom::Int(number)),
            (Sort::Pointer, Possible::Pointer(site, offset)) => {
                atoms.push(Atom::Node(offset + placement[&site].1));
            }
            (Sort::Key, Possible::Key(_)) => atoms.extend([Less, Equal, Greater].map(Atom::Key)),
            (Sort::Data, Possible::Data(_)) => atoms.push(Atom::Data),
            _ => atoms.push(Atom::Unknown),
        }
    }
    atoms.sort_unstable();
    atoms.dedup();
    atoms
}

impl Layout {
    /// `lists` is the number of lists of nodes that a thread has.
    pub(super) fn new(
        program: &Program,
        values: &Values,
        placement: &Placement,
        is_fresh: impl Fn(Pc, Place) -> bool,
        lists: usize,
        hints: &Hints,
    ) -> Option<Self> {
        let count = 1 + placement
            .values()
            .map(|site| usize::from(site.0))
            .max()
            .unwrap_or(0);
        let family = Family {
            groups: Groups::common(),
            owners: Bits::CLAIMED,
            ..Family::default()
        };
        let mut this = Self {
            families: vec![family; count],
            fields: IndexVec::new(),
        };
        for (&site, &(family, start)) in placement {
            this.add_site(program, site, family, start);
        }
        let mut end = (0, i64::MIN);
        let mut all = uses(program, values, placement, is_fresh, hints);
        add_ghosts(&mut all, values, hints);
        let has_keys = all.values().any(|it| sort_of(it) == Sort::Key);
        let has_few_keys = all.values().all(|it| {
            !matches!(sort_of(it), Sort::Key | Sort::Data)
                || atoms_of(sort_of(it), &it.values, placement).len() <= Bits::KEYS_BESIDE_FLAG
        });
        for ((family, offset), mut uses) in all {
            // Of two fields that overlap, an access to the second is unsupported.
            if (family, offset) >= end {
                end = (family, offset + i64::from(uses.bytes));
                uses.values.sort_unstable();
                uses.values.dedup();
                this.add_field(family, offset, (&uses, has_keys, has_few_keys), placement)?;
            }
        }
        for family in &mut this.families[1..] {
            let recursive = family.recursive.iter().count();
            if recursive > 1 {
                family.active = family.groups.add(recursive)?;
            }
            if family.extents.len() > 1 {
                family.extent = family.groups.add(family.extents.len())?;
            }
            let mut list = || family.groups.add(2).map(Bits::lowest);
            family.lists = (0..lists)
                .map(|_| list())
                .collect::<Option<SmallVec<_>>>()?;
        }
        Some(this)
    }

    fn add_site(&mut self, program: &Program, site: Pc, family: FamilyId, start: i32) {
        let Op::New { allocation, .. } = program.code[site].op else {
            return;
        };
        let family = &mut self.families[usize::from(family)];
        if let Some(layout) = allocation.layout {
            family.name.clone_from(&program.layouts[layout].name);
        }
        let extent = (
            start,
            i64::from(start).saturating_add(allocation.bytes.number().unwrap_or(0)),
        );
        if !family.extents.contains(&extent) {
            family.extents.push(extent);
        }
    }

    fn add_field(
        &mut self,
        id: FamilyId,
        offset: i64,
        (uses, has_keys, has_few_keys): (&Uses, bool, bool),
        placement: &Placement,
    ) -> Option<()> {
        let family = &mut self.families[usize::from(id)];
        let sort = sort_of(uses);
        let atoms = atoms_of(sort, &uses.values, placement);
        let group = match sort {
            Sort::Ignored => Bits::NONE,
            Sort::Key if id != 0 && family.keys.is_empty() => family.groups.add_key(atoms.len())?,
            Sort::Data if id != 0 && !has_keys && family.groups.has_room_for_key() => {
                let groups = &mut family.groups;
                groups
                    .add_key(atoms.len())
                    .or_else(|| groups.add(atoms.len()))?
            }
            // A flag that is only ever set says something lasting of a loose link's target.
            Sort::Small
                if id != 0
                    && has_few_keys
                    && uses
                        .plainly_stored
                        .iter()
                        .chain(&uses.exchanged)
                        .all_equal_value()
                        .is_ok() =>
            {
                let groups = &mut family.groups;
                groups
                    .add_flag(atoms.len())
                    .or_else(|| groups.add(atoms.len()))?
            }
            _ => family.groups.add(atoms.len())?,
        };
        let target = uses.values.iter().find_map(|value| match value {
            Possible::Pointer(site, _) => Some(placement[site].0),
            _ => None,
        });
        let slot = family.pointer_slots.len() + family.data_slots.len() + family.number_slots.len();
        let local_offset = if id == 0 {
            global_at(offset)?.1.into()
        } else {
            offset
        };
        let atoms_are_open = atoms.contains(&Atom::Unknown);
        let mut field = Field {
            name: uses.name.clone(),
            family: id,
            offset,
            bytes: uses.bytes,
            sort,
            atoms,
            group,
            pointers: Bits::NONE,
            slot,
            target: target.unwrap_or(0),
            extension: uses.values.iter().find_map(|value| match (sort, value) {
                (Sort::Key, Possible::Key(it)) | (Sort::Data, Possible::Data(it)) => Some(*it),
                _ => None,
            }),
            stored_as: uses.stored_as.iter().copied().all_equal_value().ok(),
            owner: Bits::NONE,
            owning: Bits::NONE,
            reader: Bits::NONE,
            is_lock: false,
            is_tag: sort == Sort::Number && uses.is_paired,
            stays_defined: !uses
                .plainly_stored
                .iter()
                .chain(&uses.exchanged)
                .any(|it| *it == Possible::Undefined)
                && !atoms_are_open,
            pristine: Bits::NONE,
            is_ghost: Place::is_ghost_offset(local_offset),
        };
        field.pointers = field.bits_where(|atom| matches!(atom, Atom::Node(_)));
        let is_written = |number| {
            uses.plainly_stored
                .iter()
                .chain(&uses.exchanged)
                .contains(&Possible::Int(number))
        };
        field.pristine = field.bits_where(
            |atom| matches!(atom, Atom::Int(it) if !is_written(it) && !uses.is_cleared),
        );
        follow_owner(family, &mut field, uses)?;
        match sort {
            _ if field.has_slot() && slot >= SLOTS => return None,
            Sort::Pointer => family.pointer_slots.push(slot as u8),
            Sort::Data => family.data_slots.push(slot as u8),
            Sort::Number => family.number_slots.push(slot as u8),
            Sort::Key => family.keys.push(field.clients()),
            Sort::Small | Sort::Ignored => {}
        }
        let is_recursive = sort == Sort::Pointer && field.target == id;
        let id = self.fields.push(field);
        (self.fields.len() <= MAX_FIELDS).then_some(())?;
        family.fields.push(id);
        if is_recursive {
            family.recursive.insert(id);
        }
        Some(())
    }
}

/// Follows who last changed a flag, a small state or a mark in a pointer.
fn follow_owner(family: &mut Family, field: &mut Field, uses: &Uses) -> Option<()> {
    const MAX_STATES: usize = 6;
    let is_tagged = |atom| {
        matches!(atom, Atom::Node(offset) if offset & 7 != 0) || matches!(atom, Atom::Int(1..8))
    };
    let rest = match uses.first {
        Some(Possible::Int(first)) => first,
        _ => 0,
    };
    field.owning = match field.sort {
        _ if uses.plainly_stored.is_empty() && !uses.is_exchanged
            || field.is_ghost && !uses.is_token =>
        {
            Bits::NONE
        }
        Sort::Small if field.atoms.len() <= MAX_STATES => {
            field.bits_where(|atom| matches!(atom, Atom::Int(number) if number != rest))
        }
        Sort::Pointer => field.bits_where(is_tagged),
        _ => Bits::NONE,
    };
    let mut pair = |is_needed: bool| match is_needed {
        true => family.groups.add(2).map(Bits::lowest),
        false => Some(Bits::NONE),
    };
    field.owner = pair(!field.owning.is_empty())?;
    field.reader = pair(uses.is_locked_shared)?;
    family.owners |= field.owner;
    let is_released = uses.constants.contains(&Possible::Int(rest));
    field.is_lock =
        !field.owning.is_empty() && field.sort == Sort::Small && (is_released || uses.is_token);
    Some(())
}
