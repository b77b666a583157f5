//! The values of the search, each one machine word.

use crate::ir::Constant;
#[cfg(test)]
use crate::snapshot;

pub(crate) type Address = u8;

/// How many addresses one execution may use. The next bit of a set stands for `NULL`.
pub(crate) const MAX_ADDRESSES: Address = 55;

/// Client values are ordered as the variants are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Value {
    Undefined,
    Null,
    Address(Address),
    Int(i32),
    Empty,
    Min,
    Data(i32),
    Max,
    List(List),
}

/// A set of addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Addresses(pub(crate) u64);

/// A set of addresses that may hold `NULL` too, in the seven bytes that a [`Value`] has to spare.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct List([u8; 7]);

impl Value {
    pub(crate) fn int(self) -> Option<i32> {
        match self {
            Self::Int(number) => Some(number),
            _ => None,
        }
    }
}

impl Addresses {
    pub(crate) fn below(count: Address) -> Self {
        Self((1 << count) - 1)
    }

    pub(crate) fn contains(self, address: Address) -> bool {
        self.0 >> address & 1 == 1
    }

    pub(crate) fn insert(&mut self, address: Address) {
        self.0 |= 1 << address;
    }

    pub(crate) fn remove(&mut self, address: Address) {
        self.0 &= !(1 << address);
    }

    pub(crate) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn iter(mut self) -> impl Iterator<Item = Address> {
        std::iter::from_fn(move || {
            let lowest = (!self.is_empty()).then(|| self.0.trailing_zeros() as Address)?;
            self.remove(lowest);
            Some(lowest)
        })
    }
}

impl List {
    fn bit(element: Value) -> Address {
        match element {
            Value::Address(address) => address,
            _ => MAX_ADDRESSES,
        }
    }

    fn bits(self) -> Addresses {
        let mut bytes = [0; 8];
        bytes[..7].copy_from_slice(&self.0);
        Addresses(u64::from_le_bytes(bytes))
    }

    pub(crate) fn contains(self, element: Value) -> bool {
        self.bits().contains(Self::bit(element))
    }

    pub(crate) fn with(mut self, element: Value) -> Self {
        let bit = Self::bit(element);
        self.0[usize::from(bit / 8)] |= 1 << (bit % 8);
        self
    }

    pub(crate) fn without(mut self, element: Value) -> Self {
        let bit = Self::bit(element);
        self.0[usize::from(bit / 8)] &= !(1 << (bit % 8));
        self
    }

    pub(crate) fn len(self) -> usize {
        self.bits().len()
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Value> {
        self.bits().iter().map(|bit| match bit {
            MAX_ADDRESSES => Value::Null,
            address => Value::Address(address),
        })
    }
}

impl From<Constant> for Value {
    fn from(constant: Constant) -> Self {
        match constant {
            Constant::Undefined => Self::Undefined,
            Constant::Null => Self::Null,
            Constant::Int(number) => Self::Int(number),
            Constant::Empty => Self::Empty,
            Constant::Min => Self::Min,
            Constant::Max => Self::Max,
        }
    }
}

#[cfg(test)]
impl From<Value> for snapshot::Value {
    fn from(value: Value) -> Self {
        match value {
            Value::Undefined => Self::Undefined,
            Value::Null => Self::Null,
            Value::Address(address) => Self::Address(address.into()),
            Value::Int(number) => Self::Int(number),
            Value::Empty => Self::Empty,
            Value::Min => Self::Min,
            Value::Data(value) => Self::Data(value),
            Value::Max => Self::Max,
            Value::List(list) => Self::List(list.iter().map(Self::from).collect()),
        }
    }
}
