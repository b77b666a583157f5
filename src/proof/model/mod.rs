//! A program, with all that a proof works out about it beforehand: which kinds of nodes there are,
//! what their fields can hold, and what each local is still needed for.

mod bits;
mod cycle;
mod doom;
mod families;
mod field;
mod fresh;
mod future;
mod layout;
mod numbers;
mod values;
mod words;

use index_vec::{IndexVec, index_vec};

pub(super) use self::bits::*;
pub(super) use self::cycle::Cycle;
pub(super) use self::field::*;
pub(super) use self::fresh::Freshness;
pub(super) use self::future::{Future, Uses};
pub(super) use self::numbers::NumberFacts;
pub(super) use self::values::{Cell, Possible, Possibles, Values};
pub(super) use self::words::*;
use crate::collections::Map;
use crate::ir::{Local, MemberId, Op, Operation, Order, Pc, Place, Program, Role, Type};
use crate::observer::CallId;
use crate::verdict::Kind;

index_vec::define_index_type! {
    /// A shared variable, or a field of one family of nodes.
    pub(super) struct FieldId = u8;
}

/// What a thread that is not tracked marks its record with. The marks of the tracked ones follow it.
pub(super) const UNTRACKED_MARK: i64 = 0x7ac0_0000;

/// A loop over a list of addresses.
#[derive(Clone, Debug)]
pub(super) struct ListWalk {
    pub(super) span: crate::source::Span,
    /// No loop begins it again, but for an enclosing walk. Such a loop may share its head.
    pub(super) is_finite: bool,
    /// The other walks, one of which must move on before this one can be broken off and begun again.
    /// `None` if that may happen at any time.
    pub(super) restarts_through: Option<Vec<crate::source::Span>>,
}

/// Whenever a step publishes or writes a node with a number in a field, a ghost root is set to the node.
#[derive(Clone, Copy, Debug)]
pub(super) struct Beacon {
    pub(super) offset: i64,
    pub(super) number: i64,
    /// The address of the root.
    pub(super) root: i64,
}

/// A ghost variable that follows the remainder of a shared counter. Both are given by address.
#[derive(Clone, Copy, Debug)]
pub(super) struct Residue {
    pub(super) counter: i64,
    pub(super) modulus: i64,
    pub(super) ghost: i64,
}

/// What a reduction tells the proof about the ghost code that it has added.
#[derive(Clone, Debug, Default)]
pub(super) struct Hints {
    /// It handles the addresses of a client: see [`ANY_ADDRESS`].
    pub(super) has_addresses: bool,
    /// Progress is proved apart, so `NULL` may pass for one of those addresses, and the list of records
    /// may grow at any time.
    pub(super) is_only_safety: bool,
    /// The offset of the ghost field with the address of a node that stands for one of the client's.
    pub(super) identity: Option<i32>,
    /// The addresses of the ghost variables that belong to the thread which has set them, like a lock.
    pub(super) tokens: Vec<i64>,
    /// The addresses of the ghost variables by which views are not kept apart, but for these values.
    /// Those of a thread that has one of the tokens in `roles` are.
    pub(super) coarse: Vec<(i64, Vec<i64>)>,
    pub(super) roles: Vec<i64>,
    /// Where a ghost choice says whether a finite list has a further element.
    pub(super) list_walks: Vec<ListWalk>,
    pub(super) beacons: Vec<Beacon>,
    /// The offset of the ghost field with which a thread takes a record as its own.
    pub(super) record_mark: Option<i32>,
    /// The messages of its assertions, each with the obligation that it stands for.
    pub(super) obligations: Vec<(&'static str, Kind)>,
    /// The numbers that `init` puts where keys go.
    pub(super) sentinels: Vec<i64>,
    /// The address of a ghost counter that the proof keeps equal to the length of the content.
    pub(super) size: Option<i64>,
    pub(super) residue: Option<Residue>,
    /// The ghost flag that is set while a call has yet to store a link which the proof has in place.
    pub(super) hidden_link: Option<MemberId>,
    /// The offset of a ghost field, in each node with a value, on which a call can be posted.
    pub(super) request: Option<i32>,
    /// Ghost code compares values only to assume that one is a copy of the other.
    pub(super) has_copies: bool,
    /// The address of a ghost flag that is set between the steps of one critical section.
    pub(super) pause: Option<i64>,
    /// The offset of a pointer that may lead back along a list, and that of the ghost flag for it.
    pub(super) back_link: Option<(i64, i64)>,
    /// The stores that pass for `seq_cst` although they may lag. They must not race with a write.
    pub(super) lagging: Vec<crate::source::Span>,
    /// The address of a ghost variable from which a load yields any node.
    pub(super) any_node: Option<i64>,
    /// A protection is of an object, and does not pass to the next one at its address.
    pub(super) follows_objects: bool,
    /// What the reduction is for, if its argument needs sequential consistency.
    pub(super) only_sc: Option<&'static str>,
    /// Some ghost fields are the high bits of a pointer.
    pub(super) has_packed_tags: bool,
    /// Nodes of one size share a pool, and so a family.
    pub(super) recycles: bool,
    /// Every thread that has a record may be the tracked one, with no execution lost.
    pub(super) has_permits: bool,
    /// A thread's record also shows what it has loaded of a growing counter and not yet announced.
    pub(super) mirrors_counters: bool,
}

/// What a `new` makes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Site {
    pub(super) family: FamilyId,
    /// The offset at which it starts, among those of its family.
    pub(super) start: i32,
    pub(super) bits: Bits,
}

pub(super) struct Model {
    pub(super) program: Program,
    pub(super) hints: Hints,
    pub(super) values: Values,
    pub(super) families: Vec<Family>,
    pub(super) fields: IndexVec<FieldId, Field>,
    pub(super) sites: Map<Pc, Site>,
    /// The fields that each instruction may access.
    pub(super) accessed: IndexVec<Pc, FieldSet>,
    /// The fields that some operation seems to write once other threads can see them.
    pub(super) written: FieldSet,
    /// Those of them that are written other than by an update.
    pub(super) stored: FieldSet,
    /// Likewise those that some operation writes other than with `seq_cst`, accesses so, or accesses
    /// plainly.
    pub(super) weakly_written: FieldSet,
    pub(super) weakly_accessed: FieldSet,
    pub(super) plain: FieldSet,
    /// The constants at which a list may end, without their tags. `None` is undefined.
    pub(super) ends: Vec<Option<i64>>,
    /// The locals that are lists of nodes.
    pub(super) lists: Vec<Local>,
    pub(super) future: Future,
    pub(super) numbers: NumberFacts,
    pub(super) cycle: Option<Cycle>,
    /// The index of the operation that each instruction belongs to; `None` for `init`.
    owners: IndexVec<Pc, Option<u16>>,
    pub(super) is_loop_head: IndexVec<Pc, bool>,
    /// The heads of the loops that access memory.
    pub(super) reads_in_loop: IndexVec<Pc, bool>,
    /// The calls that each `Exit` may be the return of.
    pub(super) calls_before: Map<Pc, Vec<CallId>>,
}

impl Model {
    pub(super) fn new(mut program: Program, hints: Hints) -> Result<Self, &'static str> {
        program.split_webs();
        let values = Values::new(&program);
        let placement =
            families::place(&program, &values, hints.recycles).ok_or(layout::TOO_MANY)?;
        let freshness = Freshness::new(&program);
        let is_fresh = |pc: Pc, place: Place| freshness.is_fresh(pc, place.base);
        let lists = program
            .locals
            .iter_enumerated()
            .filter(|it| it.1.ty == Type::List);
        let lists: Vec<Local> = lists.map(|it| it.0).collect();
        let layout::Layout { families, fields } =
            layout::Layout::new(&program, &values, &placement, is_fresh, lists.len(), &hints)
                .ok_or(layout::TOO_MANY)?;
        let mut model = Self {
            owners: index_vec![None; program.code.len()],
            is_loop_head: index_vec![false; program.code.len()],
            reads_in_loop: index_vec![false; program.code.len()],
            accessed: index_vec![FieldSet::default(); program.code.len()],
            program,
            hints,
            values,
            families,
            fields,
            sites: Map::default(),
            calls_before: Map::default(),
            written: FieldSet::default(),
            stored: FieldSet::default(),
            weakly_written: FieldSet::default(),
            weakly_accessed: FieldSet::default(),
            plain: FieldSet::default(),
            ends: vec![None],
            lists,
            future: Future::default(),
            numbers: NumberFacts::default(),
            cycle: None,
        };
        model.find_flow();
        for (&site, &(family, start)) in &placement {
            let bits = model.first_bits(family, Some((site, start)));
            model.sites.insert(
                site,
                Site {
                    family,
                    start,
                    bits,
                },
            );
        }
        for (pc, instruction) in model.program.code.iter_enumerated() {
            for place in instruction.op.places() {
                let fields = model.fields_at(place);
                model.accessed[pc] |= fields;
                let (op, none) = (&instruction.op, FieldSet::default());
                let fields = if model.owners[pc].is_some() {
                    fields
                } else {
                    none
                };
                let shared = if is_fresh(pc, place) { none } else { fields };
                model.written |= if op.writes_memory() { shared } else { none };
                if matches!(op, Op::Store { .. } | Op::Unlock { .. }) {
                    model.stored |= shared;
                }
                if op.order() != Some(Order::SeqCst) {
                    model.weakly_accessed |= shared;
                    model.weakly_written |= if op.writes_memory() { shared } else { none };
                    model.plain |= if op.order() == Some(Order::Plain) {
                        shared
                    } else {
                        none
                    };
                }
            }
        }
        let pointers = model
            .fields
            .iter()
            .filter(|field| field.sort == Sort::Pointer);
        for atom in pointers.flat_map(|field| &field.atoms) {
            if let Atom::Int(number) = *atom
                && !model.ends.contains(&Some(number & !7))
            {
                model.ends.push(Some(number & !7));
            }
        }
        model.future = Future::new(&model);
        model.numbers = NumberFacts::new(&model);
        model.cycle = model
            .hints
            .has_addresses
            .then(|| Cycle::find(&model))
            .flatten();
        Ok(model)
    }

    fn find_flow(&mut self) {
        let program = &self.program;
        for (index, operation) in program.operations.iter().enumerate() {
            for pc in program.reverse_postorder(std::iter::once(operation.entry)) {
                self.owners[pc] = Some(index as u16);
            }
        }
        // Every cycle has an edge that does not lead to a later instruction.
        for (pc, instruction) in program.code.iter_enumerated() {
            for next in instruction.op.successors().filter(|&next| next <= pc) {
                self.is_loop_head[next] = true;
                let mut straight = std::iter::successors(Some(next), |&pc| {
                    program.code[pc].op.successors().last()
                })
                .take(4);
                self.reads_in_loop[next] =
                    straight.any(|pc| !program.code[pc].op.places().is_empty());
            }
            if let Op::Invoke { call, next, .. } = instruction.op {
                self.calls_before.entry(next).or_default().push(call);
            }
        }
    }

    /// The label of a new node from that site and start, or of the shared variables at first.
    pub(super) fn first_bits(&self, id: FamilyId, site: Option<(Pc, i32)>) -> Bits {
        let family = self.family(id);
        let mut bits = Bits::OLD | Bits::SIDE | Bits::LIVE | Bits::CLAIMED | family.active.lowest();
        for list in &family.lists {
            bits |= list.partners();
        }
        for field in family.fields.iter().map(|&field| &self.fields[field]) {
            let first = self.first_value(field, site).and_then(|it| match it {
                Possible::Int(number) if field.sort == Sort::Number => {
                    Some(Atom::Number(number.cmp(&0)))
                }
                Possible::Int(number) => Some(Atom::Int(number)),
                _ => None,
            });
            let first = match first {
                Some(_) if field.is_tag => field.bits_where(|it| matches!(it, Atom::Number(_))),
                _ => field.bit(first.unwrap_or(Atom::Undefined)),
            };
            // The field is one that nodes from this site lack, or never use.
            bits |= if first.is_empty() { field.group } else { first };
            bits |= (field.owner | field.reader).partners();
        }
        if let Some((site, start)) = site
            && let Op::New { allocation, .. } = self.program.code[site].op
        {
            let end = i64::from(start).saturating_add(allocation.bytes.number().unwrap_or(0));
            let index = family.extents.iter().position(|&it| it == (start, end));
            bits |= family.extent.nth(index.unwrap_or(0));
        }
        bits
    }

    pub(super) fn first_value(&self, field: &Field, site: Option<(Pc, i32)>) -> Option<Possible> {
        let cell = Cell {
            site: site.map(|site| site.0),
            offset: field.offset - site.map_or(0, |site| i64::from(site.1)),
            bytes: field.bytes,
        };
        let first = first_value(&self.program, cell)?;
        self.values.of(first.into()).first().copied()
    }

    pub(super) fn family(&self, id: FamilyId) -> &Family {
        &self.families[usize::from(id)]
    }

    pub(super) fn fields_of(
        &self,
        id: FamilyId,
    ) -> impl Iterator<Item = (FieldId, &Field)> + Clone {
        self.family(id)
            .fields
            .iter()
            .map(|&field| (field, &self.fields[field]))
    }

    pub(super) fn field_at(&self, family: FamilyId, offset: i64) -> Option<FieldId> {
        self.fields_of(family)
            .find(|it| it.1.offset == offset)
            .map(|it| it.0)
    }

    /// The fields that a place may be.
    pub(super) fn fields_at(&self, place: Place) -> FieldSet {
        let field = |cell: Cell| match cell.site.map(|site| self.sites[&site]) {
            Some(site) => self.field_at(site.family, cell.offset + i64::from(site.start)),
            None => self.field_at(0, cell.offset),
        };
        self.values
            .cells_of(place)
            .into_iter()
            .filter_map(field)
            .collect()
    }

    /// `None` in `init`.
    pub(super) fn operation_at(&self, pc: Pc) -> Option<&Operation> {
        self.owners[pc].map(|index| &self.program.operations[usize::from(index)])
    }

    /// Whether the thread makes no further call after the one that `pc` is in.
    pub(super) fn is_last_call(&self, pc: Pc) -> bool {
        self.operation_at(pc)
            .is_none_or(|operation| operation.role == Role::Part)
    }

    /// The number of the end that a list reaches with this atom.
    pub(super) fn end_of(&self, atom: Atom) -> u8 {
        let end = match atom {
            Atom::Int(number) => Some(number & !7),
            _ => None,
        };
        self.ends
            .iter()
            .position(|&other| other == end)
            .unwrap_or(0) as u8
    }
}
