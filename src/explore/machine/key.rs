//! A state as a short string of bytes. States with equal keys have the same violations ahead.
//!
//! Objects and symbols are named in the order in which they are met.

use crate::explore::value::{FIRST_ORDERED, List, ObjectId, Token, Value};

const UNNAMED: u16 = u16::MAX;

/// In place of a thread, for what the globals reach.
pub(super) const SHARED: u8 = u8::MAX;

/// A key, and the buffers in which it is made.
#[derive(Default)]
pub(crate) struct Key {
    bytes: Vec<u8>,
    /// By slot: an object's name, and the thread from which it was first met.
    names: Vec<(u16, u8)>,
    /// The named objects, in the order of their names, and how many have been written out.
    pub(super) objects: Vec<ObjectId>,
    pub(super) written: usize,
    /// The thread from which the walk comes.
    pub(super) root: u8,
    /// The objects that have been met from a second root.
    pub(super) met_twice: Vec<ObjectId>,
    pub(super) symbols: Vec<Token>,
    pub(super) symbol_use: SymbolUse,
    /// The threads, in the order in which they are written.
    pub(super) order: smallvec::SmallVec<[u8; 16]>,
}

/// How a key writes the client's values.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum SymbolUse {
    #[default]
    Renamed,
    /// Nothing can tell those apart that are only copied.
    OrderedOnly,
    AsTheyAre,
}

/// Seven bits to a byte; the eighth says that more follow.
#[inline]
pub(crate) fn write_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub(crate) fn read_number(bytes: &mut &[u8]) -> u64 {
    let length = 1 + bytes.iter().take_while(|&&byte| byte >= 0x80).count();
    let (digits, rest) = bytes.split_at(length);
    *bytes = rest;
    (digits.iter().rev()).fold(0, |number, &digit| number << 7 | u64::from(digit & 0x7f))
}

impl Key {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn clear(&mut self, slots: usize) {
        self.bytes.clear();
        self.names.clear();
        self.names.resize(slots, (UNNAMED, SHARED));
        self.objects.clear();
        self.written = 0;
        self.root = SHARED;
        self.met_twice.clear();
        self.symbols.clear();
    }

    #[inline]
    pub(crate) fn number(&mut self, number: u64) {
        write_number(&mut self.bytes, number);
    }

    /// Bytes whose number is known from what has been written.
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Small numbers of either sign are short.
    #[inline]
    pub(crate) fn signed(&mut self, number: i64) {
        self.number((number << 1 ^ number >> 63) as u64);
    }

    pub(crate) fn option(&mut self, number: Option<u32>) {
        self.number(number.map_or(0, |number| u64::from(number) + 1));
    }

    /// A global is its own name.
    pub(crate) fn known_name(&self, id: ObjectId) -> Option<u16> {
        let name = self.names.get(id.index()).map_or(id.0, |entry| entry.0);
        (name != UNNAMED).then_some(name)
    }

    /// Whether a thread, and not the globals, led to the object first.
    pub(super) fn is_met_from_thread(&self, id: ObjectId) -> bool {
        self.names[id.index()].1 != SHARED
    }

    #[inline]
    pub(crate) fn name(&mut self, id: ObjectId) -> u16 {
        let Some((name, root)) = self.names.get_mut(id.index()) else {
            return id.0;
        };
        if *name == UNNAMED {
            (*name, *root) = (self.objects.len() as u16, self.root);
            self.objects.push(id);
        } else if *root != self.root && *root != SHARED {
            self.met_twice.push(id);
        }
        *name
    }

    pub(super) fn symbol(&mut self, token: Token) -> usize {
        let known = self.symbols.iter().position(|&known| known == token);
        known.unwrap_or_else(|| {
            self.symbols.push(token);
            self.symbols.len() - 1
        })
    }

    /// The two lowest bits of the first number say what sort of value it is.
    #[inline]
    pub(crate) fn value(&mut self, value: Value) {
        match value {
            Value::Pointer(id, 0) if id.slot().is_some() => {
                let name = self.name(id);
                self.number(u64::from(name) << 2 | 1);
            }
            Value::Int(number @ 0..0x1000_0000) => self.number((number as u64) << 2 | 2),
            Value::Undefined => self.number(0),
            _ => self.rare_value(value),
        }
    }

    fn rare_value(&mut self, value: Value) {
        match value {
            Value::Data(token) => {
                let name = match self.symbol_use {
                    SymbolUse::OrderedOnly if token < 0 => 0,
                    SymbolUse::AsTheyAre => {
                        self.symbol(token);
                        token.cast_unsigned().into()
                    }
                    _ => (self.symbol(token) as u64) << 1 | u64::from(token >= FIRST_ORDERED),
                };
                self.number(name << 2 | 3);
            }
            Value::Pointer(id, displacement) => {
                let name = self.name(id);
                self.number(4);
                self.number(name.rotate_left(1).into());
                self.signed(displacement.rotate_left(16));
            }
            Value::Shifted(id, shift, displacement) => {
                self.number(16 + 4 * u64::from(shift));
                self.rare_value(Value::Pointer(id, displacement));
            }
            Value::List(list) => {
                let names = self.list(list);
                self.number(8);
                self.number(names.len() as u64);
                names.into_iter().for_each(|name| self.number(name.into()));
            }
            _ => {
                self.number(12);
                self.signed(value.number().unwrap_or(0));
            }
        }
    }

    fn list(&mut self, list: List) -> smallvec::SmallVec<[u16; 12]> {
        let name = |element: Value| element.object().map_or(0, |id| self.name(id) + 1);
        let mut names: smallvec::SmallVec<_> = list.iter().map(name).collect();
        names.sort_unstable();
        names
    }

    /// A digest of the value, as far as the names given so far describe it.
    pub(super) fn sketch(&self, value: Value) -> u64 {
        let name = |id| u64::from(self.known_name(id).unwrap_or(UNNAMED));
        match value {
            Value::Undefined => 0,
            Value::Int(number) => (number as u64) << 2 | 1,
            Value::Pointer(id, displacement) | Value::Shifted(id, _, displacement) => {
                (name(id) << 2 | 2) ^ (displacement as u64) << 20
            }
            Value::Data(token) => {
                let known = self.symbols.iter().position(|&known| known == token);
                known.map_or(3, |name| (name as u64 + 1) << 2 | 3)
            }
            Value::List(list) => list.iter().map(|it| self.sketch(it).wrapping_pow(3)).sum(),
        }
    }
}
