//! Where a view keeps each variable and field.

use index_vec::IndexVec;

use super::facts::Facts;
use super::label::{
    CLASSES, EXPOSED, FIRST_ATTRIBUTE, LIFE, REBORN, UNCLAIMED, UNDEFINED, each_bit,
};
use crate::ir::{FieldId, Local, Program, Shared, StructId, Type};
use crate::proof::client::Client;
use crate::proof::fate::Usage;
use crate::proof::value::Value;
use crate::proof::writes::{Word, Writes, Written};

/// Shared variables past this many are not tracked.
const MAX_SLOTS: usize = 64;

/// Other threads are shown this many thread-local pointers of a tracked thread.
const MAX_RECORDS: usize = 4;

/// Numbers in fields are told apart up to here.
const MAX_FIELD_NUMBER: i32 = 5;

/// Which fields get the node's one link and its one colour.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    /// The link is the one of these that last got a pointer to a node.
    pub(super) links: Vec<FieldId>,
    pub(super) data: Option<FieldId>,
}

/// A few bits of a label, one for each value that a field may have.
#[derive(Clone, Debug)]
pub(super) struct Attribute {
    shift: u32,
    values: Vec<Value>,
    /// The values by whose writing a thread becomes the owner.
    owning: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Field {
    Untracked,
    Data,
    /// With several links, the attribute holds the value while another field is the link.
    Link(Option<Attribute>),
    Small(Attribute),
    /// A field of a singleton.
    Slot(Option<usize>),
}

/// A shared variable, or a field of a singleton.
#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub(super) name: String,
    pub(super) ty: Type,
    pub(super) initial: Value,
    pub(super) written: Written,
}

/// The slots that an implementation's proof adds. Each number is the first of a run of slots.
#[derive(Clone, Debug, Default)]
pub(super) struct Ghosts {
    /// The state of the observer.
    pub(super) state: usize,
    /// Whether each tracked address is retired. The thread that retired it holds the slot.
    pub(super) retired: usize,
    /// Each tracked thread holds its own of these from the start.
    pub(super) identity: usize,
    /// For each tracked thread, a copy of each of `records` while that is linked.
    pub(super) mirrors: usize,
    /// The thread-local pointers.
    pub(super) records: Vec<Local>,
}

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) ghosts: Ghosts,
    /// The bits that say that a field holds a tracked address.
    pub(super) tracked_addresses: u64,
    pub(super) fields: IndexVec<FieldId, Field>,
    pub(super) shared: IndexVec<Shared, Option<usize>>,
    pub(super) slots: Vec<Slot>,
    /// With several links: which of them is the node's link. Its values are their numbers.
    pub(super) active_link: Option<Attribute>,
    /// Whether the node holds the value of an insertion that has not taken effect.
    pub(super) offer: Option<Attribute>,
    /// The label of a new node of each struct.
    pub(super) newborn: IndexVec<StructId, u64>,
    /// The bits of the classes, the life and all attributes. A flag follows each group of them.
    pub(super) groups: u64,
    /// The flags that say that the viewer may not be the owner.
    pub(super) unowned: u64,
    next_bit: u32,
}

impl Attribute {
    pub(super) fn mask(&self) -> u64 {
        ((1 << self.values.len()) - 1) << self.shift
    }

    /// Set unless the viewer owns the field.
    pub(super) fn unowned(&self) -> u64 {
        1 << (self.shift + self.values.len() as u32)
    }

    pub(super) fn is_owning(&self, bits: u64) -> bool {
        bits & !self.owning == 0
    }

    /// The values that a label allows, each with its bit.
    pub(super) fn cases(&self, may: u64) -> impl Iterator<Item = (u64, Value)> + '_ {
        each_bit(may & self.mask()).map(|bit| {
            (
                bit,
                self.values[(bit.trailing_zeros() - self.shift) as usize],
            )
        })
    }

    /// The bits that cover `value`. The last value of an attribute stands for all the others.
    pub(super) fn bits(&self, value: Value) -> u64 {
        let last = 1 << (self.shift + self.values.len() as u32 - 1);
        match self.values.iter().position(|&listed| listed == value) {
            _ if value == Value::AnyInt => self.mask() & !(1 << self.shift),
            Some(at) => 1 << (self.shift + at as u32),
            None if value.may_be_undefined() || self.values.last() == Some(&Value::Foreign) => {
                self.mask()
            }
            None => last,
        }
    }
}

impl Shape {
    /// The likelier ones first.
    pub(super) fn candidates(program: &Program, usage: &Usage, writes: &Writes) -> Vec<Self> {
        const MAX_CHOICES: usize = 3;
        let of_type = |ty: Type| -> Vec<FieldId> {
            let fields = program.fields.iter_enumerated();
            fields
                .filter(|&(id, field)| {
                    field.ty == ty && usage.read_fields[id] && !writes.singletons[field.owner]
                })
                .map(|(id, _)| id)
                .collect()
        };
        let pointers = of_type(Type::Pointer);
        let mut links: Vec<Vec<FieldId>> = pointers
            .iter()
            .take(MAX_CHOICES)
            .map(|&id| vec![id])
            .collect();
        if pointers.len() != 1 {
            links.push(pointers);
        }
        let mut data: Vec<_> = of_type(Type::Data)
            .into_iter()
            .take(MAX_CHOICES)
            .map(Some)
            .collect();
        if data.is_empty() {
            data.push(None);
        }
        let with_each_data = |links: Vec<FieldId>| {
            data.iter().map(move |&data| Self {
                links: links.clone(),
                data,
            })
        };
        links.into_iter().flat_map(with_each_data).collect()
    }
}

impl Layout {
    /// With `own_marks`, a thread owns a flag that it has set even if nothing ever resets it.
    pub(super) fn new(
        facts: &Facts<'_>,
        shape: &Shape,
        client: Option<&Client<'_>>,
        own_marks: bool,
    ) -> Self {
        let Facts {
            program,
            usage,
            writes,
            ..
        } = facts;
        let addresses = (0..client.map_or(0, |client| client.addresses as u8)).map(Value::Address);
        let mut layout = Self {
            ghosts: Ghosts::default(),
            tracked_addresses: 0,
            fields: IndexVec::new(),
            shared: IndexVec::new(),
            slots: Vec::new(),
            active_link: None,
            offer: None,
            newborn: IndexVec::new(),
            groups: CLASSES | LIFE,
            unowned: UNCLAIMED,
            next_bit: FIRST_ATTRIBUTE,
        };
        if let Some(client) = client {
            layout.add_ghosts(facts, client);
        }
        for (id, variable) in program.shared.iter_enumerated() {
            let slot = Slot {
                name: variable.name.clone(),
                ty: variable.ty,
                initial: Value::first(variable),
                written: writes.of(Word::Shared(id)),
            };
            let slot = layout.add_slot(slot, usage.read_shared[id]);
            layout.shared.push(slot);
        }
        layout.offer = layout.add_attribute(vec![Value::Int(0), Value::Int(1)], 0);
        if shape.links.len() > 1 {
            let numbers = shape.links.iter().map(|link| Value::int(link.raw() as i32));
            layout.active_link = layout.add_attribute(numbers.collect(), 0);
        }
        let largest = crate::proof::largest_number(program).clamp(1, MAX_FIELD_NUMBER);
        for (id, field) in program.fields.iter_enumerated() {
            let written = writes.of(Word::Field(id));
            let owning = if own_marks || written.is_reset() {
                written.owning()
            } else {
                0
            };
            let mut values = vec![Value::Undefined];
            match field.ty {
                Type::Bool => values.extend([Value::Int(0), Value::Int(1)]),
                Type::Int => values.extend((0..=largest).map(Value::int).chain([Value::AnyInt])),
                Type::Data => values.push(Value::data(CLASSES & !UNDEFINED, 0)),
                Type::Address => values.extend(
                    [Value::Null]
                        .into_iter()
                        .chain(addresses.clone())
                        .chain([Value::Foreign]),
                ),
                Type::Pointer | Type::List => values.extend([Value::Null, Value::Opaque]),
            }
            let kept = if writes.singletons[field.owner] {
                let slot = Slot {
                    name: field.name.clone(),
                    ty: field.ty,
                    initial: Value::Undefined,
                    written,
                };
                Field::Slot(layout.add_slot(slot, usage.read_fields[id]))
            } else if !usage.read_fields[id] {
                Field::Untracked
            } else if shape.data == Some(id) {
                Field::Data
            } else if shape.links == [id] {
                Field::Link(None)
            } else {
                match layout.add_attribute(values, owning) {
                    None => Field::Untracked,
                    Some(attribute)
                        if layout.active_link.is_some() && shape.links.contains(&id) =>
                    {
                        Field::Link(Some(attribute))
                    }
                    Some(attribute) => Field::Small(attribute),
                }
            };
            if let (Field::Small(attribute), Type::Address) = (&kept, field.ty) {
                layout.tracked_addresses |= addresses
                    .clone()
                    .map(|address| attribute.bits(address))
                    .sum::<u64>();
            }
            layout.fields.push(kept);
        }
        layout.newborn = program
            .structs
            .indices()
            .map(|of| layout.label_of_new(program, shape, of))
            .collect();
        layout
    }

    /// Every bit that says nothing about a node's fields or life.
    pub(super) fn flags(&self) -> u64 {
        self.unowned | REBORN | EXPOSED
    }

    /// Whether each attribute has some value. A group that is not empty carries into its flag.
    pub(super) fn is_possible(&self, may: u64) -> bool {
        let carries = self.groups << 1 & !self.groups;
        (may & self.groups).wrapping_add(self.groups) & carries == carries
    }

    fn add_ghosts(&mut self, facts: &Facts<'_>, client: &Client<'_>) {
        let is_record = |&local: &Local| facts.program.locals[local].ty == Type::Pointer;
        let records: Vec<Local> = facts
            .usage
            .at(None)
            .locals()
            .filter(is_record)
            .take(MAX_RECORDS)
            .collect();
        let mut add = |count: usize, initial: Value| {
            let slot = Slot {
                name: String::new(),
                ty: Type::Int,
                initial,
                written: Written::default(),
            };
            self.slots.extend(std::iter::repeat_n(slot, count));
            self.slots.len() - count
        };
        self.ghosts = Ghosts {
            state: add(1, Value::Int(client.observer.initial.raw() as i16)),
            retired: add(client.addresses, Value::Int(0)),
            identity: add(client.threads, Value::Null),
            mirrors: add(client.threads * records.len(), Value::Null),
            records,
        };
    }

    fn add_slot(&mut self, slot: Slot, is_read: bool) -> Option<usize> {
        (is_read && self.slots.len() < MAX_SLOTS).then(|| {
            self.slots.push(slot);
            self.slots.len() - 1
        })
    }

    /// `owning` has a bit for each number. `None` if the label is full.
    fn add_attribute(&mut self, values: Vec<Value>, owning: u32) -> Option<Attribute> {
        let shift = self.next_bit;
        let end = shift as usize + values.len() + 1;
        self.next_bit = u32::try_from(end).ok().filter(|&end| end <= u64::BITS)?;
        let mut attribute = Attribute {
            shift,
            values,
            owning: 0,
        };
        let owns =
            |value: Value| matches!(value, Value::Int(number @ 0..32) if owning >> number & 1 != 0);
        attribute.owning = attribute
            .cases(u64::MAX)
            .filter(|case| owns(case.1))
            .map(|case| case.0)
            .sum();
        self.groups |= attribute.mask();
        self.unowned |= attribute.unowned();
        Some(attribute)
    }

    fn label_of_new(&self, program: &Program, shape: &Shape, of: StructId) -> u64 {
        let mut may = UNDEFINED | super::label::LIVE | self.unowned;
        for field in &self.fields {
            if let Field::Small(attribute) | Field::Link(Some(attribute)) = field {
                may |= attribute.bits(Value::Undefined);
            }
        }
        if let Some(active) = &self.active_link {
            let own = shape
                .links
                .iter()
                .find(|&&link| program.fields[link].owner == of);
            may |= active.bits(Value::int(own.unwrap_or(&shape.links[0]).raw() as i32));
        }
        may | self
            .offer
            .as_ref()
            .map_or(0, |offer| offer.bits(Value::Int(0)))
    }
}
