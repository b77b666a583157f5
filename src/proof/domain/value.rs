//! What a local holds in a view.

use std::cmp::Ordering;

use super::heap::with_room;
use super::{Id, Symbol};
use crate::ir::{Constant, Local, Operand, Word};
use crate::proof::model::{Extension, address_of};

/// A name for a client's value. What has the same colour is equal; zero is no colour.
pub(in crate::proof) type Colour = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) enum Value {
    Undefined,
    /// Anything, defined or not. Every use but a copy is an alarm, so forgetting is always sound.
    Unknown,
    Int(i64),
    /// A pointer that many bytes into a node, its tag included.
    Node(Id, i32),
    /// A number that the view's bounds are about.
    Number(Symbol),
    /// A client's key, placed against the key that the view is about.
    Key(Ordering, Extension),
    Data {
        colour: Colour,
        extension: Extension,
        /// The call has seen it at the front, or under its key.
        witnessed: bool,
    },
    /// One of the viewer's lists of nodes, and whether it may hold `NULL`. Labels say what else.
    List(bool),
}

/// A local that is not listed holds [`Value::Unknown`].
#[derive(Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Locals(pub(in crate::proof) Vec<(Local, Value)>);

impl Value {
    pub(in crate::proof) const NULL: Self = Self::Int(0);

    /// Where addresses have no order, none lies below the tracked one, so that class is free for this.
    pub(in crate::proof) fn untracked_or_null() -> Self {
        Self::Key(Ordering::Less, Extension::of(Word::ADDRESS))
    }

    pub(in crate::proof) fn node(self) -> Option<Id> {
        match self {
            Self::Node(id, _) => Some(id),
            _ => None,
        }
    }

    pub(in crate::proof) fn int(self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(number),
            _ => None,
        }
    }

    pub(in crate::proof) fn colour(self) -> Colour {
        match self {
            Self::Data { colour, .. } => colour,
            _ => 0,
        }
    }
}

impl From<Constant> for Value {
    fn from(constant: Constant) -> Self {
        match constant {
            Constant::Undefined => Self::Undefined,
            Constant::Int(number) => Self::Int(number),
            Constant::Address(global, offset) => Self::Int(address_of(global, offset)),
        }
    }
}

impl Clone for Locals {
    fn clone(&self) -> Self {
        Self(with_room(&self.0))
    }
}

impl Locals {
    pub(in crate::proof) fn get(&self, local: Local) -> Value {
        let entry = self.0.iter().find(|entry| entry.0 == local);
        entry.map_or(Value::Unknown, |entry| entry.1)
    }

    pub(in crate::proof) fn eval(&self, operand: Operand) -> Value {
        match operand {
            Operand::Local(local) => self.get(local),
            Operand::Constant(constant) => constant.into(),
        }
    }

    pub(in crate::proof) fn set(&mut self, local: Local, value: Value) {
        match self.0.binary_search_by_key(&local, |entry| entry.0) {
            Ok(at) => self.0[at].1 = value,
            Err(at) => self.0.insert(at, (local, value)),
        }
    }

    pub(in crate::proof) fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<(Local, Value)>()
    }

    pub(in crate::proof) fn values(&self) -> impl Iterator<Item = Value> + '_ {
        self.0.iter().map(|entry| entry.1)
    }

    pub(in crate::proof) fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0.iter_mut().map(|entry| &mut entry.1)
    }

    pub(in crate::proof) fn nodes(&self) -> impl Iterator<Item = Id> + '_ {
        self.values().filter_map(Value::node)
    }
}
