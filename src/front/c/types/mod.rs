//! C's types, with the sizes that they have on a 64-bit machine.

mod cells;
mod record;

use std::rc::Rc;

use index_vec::IndexVec;

pub(super) use self::cells::Cell;
pub(super) use self::record::{Bits, Field, Member, Packing, Record};
use crate::collections::{Map, Set};
use crate::ir::{self, Word};

index_vec::define_index_type! {
    pub(crate) struct TypeId = u32;
}

index_vec::define_index_type! {
    /// A struct or a union.
    pub(crate) struct RecordId = u32;
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub(crate) struct Qualifiers: u8 {
        const CONST = 1;
        const VOLATILE = 2;
        const ATOMIC = 4;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ty {
    pub(crate) id: TypeId,
    pub(crate) qualifiers: Qualifiers,
    /// The logarithm of the alignment that a typedef has set.
    pub(crate) alignment: Option<u8>,
    /// It is `data_t`, which is an `int` in all but how it is shown.
    pub(crate) is_data: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Void,
    Bool,
    /// Also an enum. The flag tells `char` and `long long` from the types that share their words.
    Integer(Word, bool),
    Float(u16),
    Pointer(Ty),
    Array(Ty, Length),
    Function(Rc<Prototype>),
    Record(RecordId),
    /// A type of which only the size and the alignment are known, such as a vector.
    Opaque(&'static str, u32, u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Length {
    Fixed(u32),
    Unknown,
    Variable,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Prototype {
    pub(crate) result: Ty,
    pub(crate) parameters: Vec<Ty>,
    /// It ends in `...`, or says nothing of its parameters.
    pub(crate) takes_more: bool,
}

/// The types that need no lookup, in the order of their ids.
const BASIC: [Kind; 6] = [
    Kind::Void,
    Kind::Bool,
    Kind::Integer(Word::signed(4), false),
    Kind::Integer(Word::LONG, false),
    Kind::Integer(Word::ADDRESS, false),
    Kind::Pointer(Ty::VOID),
];

/// The deepest that types may be built on each other, which bounds the walks over them.
pub(crate) const MAX_DEPTH: u32 = 200;

#[derive(Debug)]
pub(crate) struct Types {
    kinds: IndexVec<TypeId, Kind>,
    depths: IndexVec<TypeId, u32>,
    ids: Map<Kind, TypeId>,
    pub(crate) records: IndexVec<RecordId, Record>,
    /// The arrays of bytes whose elements the program uses one by one.
    pub(crate) indexed: Set<TypeId>,
}

impl Ty {
    pub(crate) const VOID: Self = Self::plain(TypeId::from_raw_unchecked(0));
    pub(crate) const BOOL: Self = Self::plain(TypeId::from_raw_unchecked(1));
    pub(crate) const INT: Self = Self::plain(TypeId::from_raw_unchecked(2));
    pub(crate) const LONG: Self = Self::plain(TypeId::from_raw_unchecked(3));
    pub(crate) const SIZE: Self = Self::plain(TypeId::from_raw_unchecked(4));
    pub(crate) const ADDRESS: Self = Self::plain(TypeId::from_raw_unchecked(5));

    const fn plain(id: TypeId) -> Self {
        Self {
            id,
            qualifiers: Qualifiers::empty(),
            alignment: None,
            is_data: false,
        }
    }

    pub(crate) fn qualified(mut self, qualifiers: Qualifiers) -> Self {
        self.qualifiers |= qualifiers;
        self
    }

    pub(crate) fn unqualified(mut self) -> Self {
        self.qualifiers = Qualifiers::empty();
        self
    }

    pub(crate) fn is(self, qualifier: Qualifiers) -> bool {
        self.qualifiers.contains(qualifier)
    }

    pub(crate) fn is_void(self) -> bool {
        self.id == Self::VOID.id
    }

    pub(crate) fn is_bool(self) -> bool {
        self.id == Self::BOOL.id
    }
}

impl Default for Types {
    fn default() -> Self {
        let mut types = Self {
            kinds: IndexVec::new(),
            depths: IndexVec::new(),
            ids: Map::default(),
            records: IndexVec::new(),
            indexed: Set::default(),
        };
        BASIC.into_iter().for_each(|kind| _ = types.add(kind));
        types
    }
}

impl Types {
    pub(crate) fn add(&mut self, kind: Kind) -> Ty {
        if let Some(&id) = self.ids.get(&kind) {
            return Ty::plain(id);
        }
        let below = match &kind {
            Kind::Pointer(inner) | Kind::Array(inner, _) => self.depth(*inner),
            Kind::Function(it) => self.deepest(it.parameters.iter().copied().chain([it.result])),
            _ => 0,
        };
        self.depths.push(below + 1);
        let id = self.kinds.push(kind.clone());
        self.ids.insert(kind, id);
        Ty::plain(id)
    }

    pub(crate) fn depth(&self, ty: Ty) -> u32 {
        self.depths[ty.id]
    }

    fn deepest(&self, types: impl Iterator<Item = Ty>) -> u32 {
        types.map(|ty| self.depth(ty)).max().unwrap_or(0)
    }

    pub(crate) fn integer(&mut self, word: Word) -> Ty {
        self.add(Kind::Integer(word, false))
    }

    pub(crate) fn pointer(&mut self, to: Ty) -> Ty {
        self.add(Kind::Pointer(to))
    }

    pub(crate) fn kind(&self, ty: Ty) -> &Kind {
        &self.kinds[ty.id]
    }

    pub(crate) fn pointee(&self, ty: Ty) -> Option<Ty> {
        match self.kind(ty) {
            Kind::Pointer(to) => Some(*to),
            _ => None,
        }
    }

    /// The elements have the array's qualifiers.
    pub(crate) fn array(&self, ty: Ty) -> Option<(Ty, Length)> {
        match self.kind(ty) {
            Kind::Array(element, length) => Some((element.qualified(ty.qualifiers), *length)),
            _ => None,
        }
    }

    pub(crate) fn record(&self, ty: Ty) -> Option<&Record> {
        match self.kind(ty) {
            Kind::Record(record) => Some(&self.records[*record]),
            _ => None,
        }
    }

    pub(crate) fn record_mut(&mut self, ty: Ty) -> Option<&mut Record> {
        match self.kinds[ty.id] {
            Kind::Record(record) => Some(&mut self.records[record]),
            _ => None,
        }
    }

    pub(crate) fn prototype(&self, ty: Ty) -> Option<Rc<Prototype>> {
        match self.kind(ty) {
            Kind::Function(prototype) => Some(prototype.clone()),
            _ => None,
        }
    }

    pub(crate) fn is_integer(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Bool | Kind::Integer(..))
    }

    pub(crate) fn is_float(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Float(_))
    }

    pub(crate) fn is_aggregate(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Array(..) | Kind::Record(_))
    }

    /// The word of a scalar. That of a floating-point number holds its bits.
    pub(crate) fn word(&self, ty: Ty) -> Option<Word> {
        match *self.kind(ty) {
            Kind::Bool => Some(Word::unsigned(1)),
            Kind::Integer(word, _) => Some(word),
            Kind::Float(bytes) => Some(Word::unsigned(bytes)),
            Kind::Pointer(_) => Some(Word::ADDRESS),
            _ => None,
        }
    }

    /// `None` for an incomplete type. As in GCC, `void` and a function have one byte.
    pub(crate) fn size(&self, ty: Ty) -> Option<u32> {
        match *self.kind(ty) {
            Kind::Void | Kind::Function(_) => Some(1),
            Kind::Array(element, Length::Fixed(length)) => self.size(element)?.checked_mul(length),
            Kind::Array(..) => None,
            Kind::Record(record) => self.records[record].bytes,
            Kind::Opaque(_, bytes, _) => Some(bytes),
            _ => self.word(ty).map(|word| word.bytes.into()),
        }
    }

    pub(crate) fn alignment(&self, ty: Ty) -> u32 {
        let size = self.size(ty).unwrap_or(1);
        let natural = match *self.kind(ty) {
            Kind::Array(element, _) => self.alignment(element.qualified(ty.qualifiers)),
            Kind::Record(record) if ty.is(Qualifiers::ATOMIC) && matches!(size, 2 | 4 | 8 | 16) => {
                self.records[record].alignment.max(size)
            }
            Kind::Record(record) => self.records[record].alignment,
            Kind::Opaque(.., alignment) => alignment,
            _ => size,
        };
        ty.alignment.map_or(natural, |logarithm| 1 << logarithm)
    }

    /// How traces show a value of this type.
    pub(crate) fn shown_as(&self, ty: Ty) -> ir::Type {
        match self.kind(ty) {
            Kind::Bool => ir::Type::Bool,
            Kind::Pointer(_) => ir::Type::Pointer,
            _ if ty.is_data => ir::Type::Data,
            _ => ir::Type::Int,
        }
    }

    /// Whether C counts the two as one type, their own qualifiers aside.
    pub(crate) fn are_compatible(&self, left: Ty, right: Ty) -> bool {
        let same = |left: Ty, right: Ty| {
            left.qualifiers == right.qualifiers && self.are_compatible(left, right)
        };
        match (self.kind(left), self.kind(right)) {
            _ if left.id == right.id => true,
            (Kind::Pointer(left), Kind::Pointer(right)) => same(*left, *right),
            (Kind::Array(left, first), Kind::Array(right, second)) => {
                let differ =
                    matches!((first, second), (Length::Fixed(a), Length::Fixed(b)) if a != b);
                !differ && self.are_compatible(*left, *right)
            }
            (Kind::Function(left), Kind::Function(right)) => {
                let is_open = |it: &Prototype| it.takes_more && it.parameters.is_empty();
                let mut pairs = std::iter::zip(&left.parameters, &right.parameters);
                let agree = left.takes_more == right.takes_more
                    && left.parameters.len() == right.parameters.len()
                    && pairs.all(|(left, right)| self.are_compatible(*left, *right));
                (agree || is_open(left) || is_open(right))
                    && self.are_compatible(left.result, right.result)
            }
            _ => false,
        }
    }

    /// The type in a few words, for a message or a layout.
    pub(crate) fn name(&self, ty: Ty) -> String {
        match self.kind(ty) {
            _ if ty.is_data => "data_t".to_owned(),
            Kind::Void => "void".to_owned(),
            Kind::Bool => "bool".to_owned(),
            Kind::Integer(Word { bytes: 1, .. }, true) => "char".to_owned(),
            Kind::Integer(..) if ty.id == Ty::INT.id => "int".to_owned(),
            Kind::Integer(word, _) if word.signed => format!("int{}_t", word.bits()),
            Kind::Integer(word, _) => format!("uint{}_t", word.bits()),
            Kind::Float(4) => "float".to_owned(),
            Kind::Float(_) => "double".to_owned(),
            Kind::Pointer(to) => format!("{}*", self.name(*to)),
            Kind::Array(element, _) => format!("{}[]", self.name(*element)),
            Kind::Function(_) => "function".to_owned(),
            Kind::Record(record) => match self.records[*record].name.as_str() {
                "" => "struct".to_owned(),
                name => name.to_owned(),
            },
            Kind::Opaque(name, ..) => (*name).to_owned(),
        }
    }
}
