//! What a variable holds in a view.

use super::label::{self, without_order};
use crate::ir::Constant;

/// A node's index in its heap.
pub(super) type Id = u8;

/// A name for a client's value. What has the same colour is equal; zero is no colour.
pub(super) type Colour = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Value {
    Undefined,
    /// Anything, defined or not. Every use but a copy is an alarm, so forgetting is always sound.
    Unknown,
    Null,
    Node(Id),
    /// The only instance of a struct, whose fields count as shared variables.
    Handle(u8),
    /// Some pointer that is not null. It can be compared, but not followed.
    Opaque,
    Int(i16),
    AnyInt,
    Data { classes: u8, colour: Colour },
}

impl Value {
    pub(super) fn data(classes: u64, colour: Colour) -> Self {
        Self::Data {
            classes: (classes & label::CLASSES) as u8,
            colour,
        }
    }

    pub(super) fn int(number: i32) -> Self {
        i16::try_from(number).map_or(Self::Unknown, Self::Int)
    }

    pub(super) fn node(self) -> Option<Id> {
        match self {
            Self::Node(id) => Some(id),
            _ => None,
        }
    }

    /// The classes that it may have as data. What is not data counts as undefined.
    pub(super) fn classes(self) -> u64 {
        match self {
            Self::Data { classes, .. } => classes.into(),
            Self::Undefined => label::UNDEFINED,
            _ => label::CLASSES,
        }
    }

    pub(super) fn colour(self) -> Colour {
        match self {
            Self::Data { colour, .. } => colour,
            _ => 0,
        }
    }

    pub(super) fn may_be_undefined(self) -> bool {
        match self {
            Self::Undefined | Self::Unknown => true,
            Self::Data { .. } => self.classes() & label::UNDEFINED != 0,
            _ => false,
        }
    }

    /// Without what only the viewer's current call gives a meaning to.
    pub(super) fn impersonal(self) -> Self {
        match self {
            Self::Data { .. } => Self::data(without_order(self.classes()), 0),
            _ => self,
        }
    }

    /// Whether two views' values for a variable that holds no node may be the same.
    pub(super) fn may_equal(self, other: Self) -> bool {
        match (self, other) {
            (Self::Unknown | Self::AnyInt, _) | (_, Self::Unknown | Self::AnyInt) => true,
            (Self::Data { .. }, _) | (_, Self::Data { .. }) => self.classes() & other.classes() != 0,
            _ => self == other,
        }
    }
}

impl From<Constant> for Value {
    fn from(constant: Constant) -> Self {
        match constant {
            Constant::Undefined => Self::Undefined,
            Constant::Null => Self::Null,
            Constant::Int(number) => Self::int(number),
            Constant::Empty => Self::data(label::EMPTY, 0),
            Constant::Min => Self::data(label::MIN, 0),
            Constant::Max => Self::data(label::MAX, 0),
        }
    }
}
