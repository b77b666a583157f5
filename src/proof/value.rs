//! What a variable holds in a view.

use crate::ir::{Comparison, Constant, Type, Variable};
use crate::verdict::Kind;

// The classes of data. In a set, a client's key is placed against the viewer's own key.
pub(super) const UNDEFINED: u64 = 1;
pub(super) const EMPTY: u64 = 1 << 1;
pub(super) const MIN: u64 = 1 << 2;
pub(super) const BELOW: u64 = 1 << 3;
pub(super) const SAME: u64 = 1 << 4;
pub(super) const ABOVE: u64 = 1 << 5;
pub(super) const MAX: u64 = 1 << 6;
pub(super) const CLIENT: u64 = BELOW | SAME | ABOVE;
pub(super) const CLASSES: u64 = (1 << 7) - 1;

/// Forgets how clients' keys relate to the viewer's.
pub(super) fn without_order(bits: u64) -> u64 {
    if bits & CLIENT == 0 {
        bits
    } else {
        bits | CLIENT
    }
}

/// A node's index in its heap, or the code of a pointer.
pub(super) type Id = u8;

/// A name for a client's value. What has the same colour is equal; zero is no colour.
pub(super) type Colour = u8;

/// An obligation that could not be shown, without its place.
pub(super) type Refusal = (Kind, &'static str);

/// Whether a test may hold, and whether it may fail.
pub(super) type Outcomes = (bool, bool);

pub(super) const EITHER: Outcomes = (true, true);

pub(super) fn exactly(holds: bool) -> Outcomes {
    (holds, !holds)
}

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
    /// In an implementation: a tracked address, or any other of the client's.
    Address(u8),
    Foreign,
    /// The tracked addresses that a list holds, and whether it may hold `NULL`.
    List(u8),
    Int(i16),
    AnyInt,
    Data {
        classes: u8,
        colour: Colour,
    },
}

impl Value {
    pub(super) fn data(classes: u64, colour: Colour) -> Self {
        Self::Data {
            classes: (classes & CLASSES) as u8,
            colour,
        }
    }

    pub(super) fn int(number: i32) -> Self {
        i16::try_from(number).map_or(Self::Unknown, Self::Int)
    }

    /// What a variable holds before it is first written.
    pub(super) fn first(variable: &Variable) -> Self {
        match variable.ty {
            Type::List => Self::List(0),
            _ => variable.initial.map_or(Self::Undefined, Self::from),
        }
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
            Self::Undefined => UNDEFINED,
            _ => CLASSES,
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
            Self::Data { .. } => self.classes() & UNDEFINED != 0,
            _ => false,
        }
    }

    pub(super) fn defined(self) -> Result<Self, Refusal> {
        match self {
            Self::Unknown => Err((
                Kind::Uninitialized,
                "the proof has lost track of this value, which may be undefined",
            )),
            _ if self.may_be_undefined() => {
                Err((Kind::Uninitialized, "this value may be undefined"))
            }
            _ => Ok(self),
        }
    }

    /// For the values that can be compared without a heap: numbers, addresses and null pointers.
    pub(super) fn compare(self, test: Comparison, other: Self) -> Result<Outcomes, Refusal> {
        use Value::{Address, AnyInt, Foreign, Handle, Int, Node, Null, Opaque};
        Ok(match (self.defined()?, other.defined()?) {
            (Int(left), Int(right)) => exactly(if test == Comparison::Less {
                left < right
            } else {
                left == right
            }),
            (Int(_) | AnyInt, Int(_) | AnyInt) => EITHER,
            _ if test == Comparison::Less => {
                return Err((Kind::Unsupported, "the proof does not order these values"));
            }
            (Foreign, Foreign)
            | (Opaque, Opaque | Node(_) | Handle(_))
            | (Node(_) | Handle(_), Opaque) => EITHER,
            (Address(_) | Foreign, Address(_) | Foreign) | (Handle(_), Handle(_)) => {
                exactly(self == other)
            }
            (Null, pointer) | (pointer, Null)
                if !matches!(pointer, Int(_) | AnyInt | Self::Data { .. }) =>
            {
                exactly(self == other)
            }
            _ => {
                return Err((
                    Kind::Unsupported,
                    "the proof does not compare values of different types",
                ));
            }
        })
    }

    /// Without what only the viewer's current call gives a meaning to.
    pub(super) fn impersonal(self) -> Self {
        match self {
            Self::Data { .. } => Self::data(without_order(self.classes()), 0),
            _ => self,
        }
    }

    /// Whether two views' values for a shared variable that holds no node may be the same. The
    /// writer decides for all threads how exact such a value is, so only data can differ.
    pub(super) fn may_equal(self, other: Self) -> bool {
        match (self, other) {
            (Self::Data { .. }, Self::Data { .. }) => self.classes() & other.classes() != 0,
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
            Constant::Empty => Self::data(EMPTY, 0),
            Constant::Min => Self::data(MIN, 0),
            Constant::Max => Self::data(MAX, 0),
        }
    }
}
