//! The values of the search. Addresses and the client's values are symbols, so that states which
//! differ only in their choice can be merged.

use crate::ir::{Arithmetic, Comparison, Constant, GlobalId, Word};

/// A global, or a slot in a state's table of allocated objects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ObjectId(pub(crate) u16);

/// A client's value. One that is only copied is negative, one that is ordered is at least
/// [`FIRST_ORDERED`], and those between are the plain numbers that the client passes to a program
/// which computes with its values.
pub(crate) type Token = i32;

pub(crate) const FIRST_ORDERED: Token = 1 << 10;

/// A symbol stands for a positive number below this, which fits every integer type.
pub(crate) const CLIENT_LIMIT: i64 = 128;

/// Where an object is taken to start, when the outcome does not depend on that.
const BASE: i64 = 1 << 40;

/// The bits of an address that are no tag.
const ADDRESS_BITS: i64 = 0x0000_ffff_ffff_fff8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Value {
    #[default]
    Undefined,
    Int(i64),
    /// The address of an object, plus a displacement that holds both the offset and the tags.
    Pointer(ObjectId, i64),
    /// An address that is shifted left by so many bits, plus a displacement.
    Shifted(ObjectId, u8, i64),
    Data(Token),
    List(List),
}

/// A set of the first 63 allocated objects and `NULL`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct List(u64);

/// Why symbols alone do not give the result of a computation or a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undecided {
    /// It fails, as a division by zero does.
    Traps,
    /// It depends on where an object lies.
    Address,
    /// It depends on whether the first object lies below the second.
    AddressOrder(ObjectId, ObjectId),
    /// It depends on the order of values that were taken to be only copied.
    DataOrder,
    /// It depends on which number the value is, perhaps by a comparison with this constant.
    DataNumber(Token, Option<i64>),
}

impl ObjectId {
    const GLOBAL: u16 = 1 << 15;
    pub(crate) const MAX_GLOBALS: usize = Self::GLOBAL as usize;

    pub(crate) fn of_global(global: GlobalId) -> Self {
        Self(Self::GLOBAL | global.raw() as u16)
    }

    pub(crate) fn global(self) -> Option<GlobalId> {
        (self.0 >= Self::GLOBAL).then(|| GlobalId::from_raw((self.0 - Self::GLOBAL).into()))
    }

    /// Its place among the allocated objects, unless it is a global.
    pub(crate) fn slot(self) -> Option<usize> {
        (self.0 < Self::GLOBAL).then_some(self.0.into())
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl From<Constant> for Value {
    fn from(constant: Constant) -> Self {
        match constant {
            Constant::Undefined => Self::Undefined,
            Constant::Int(number) => Self::Int(number),
            Constant::Address(global, at) => Self::Pointer(ObjectId::of_global(global), at.into()),
        }
    }
}

/// A displacement without its high tag.
pub(crate) fn offset_of(displacement: i64) -> i64 {
    displacement << 16 >> 16
}

impl Value {
    pub(crate) const NULL: Self = Self::Int(0);

    pub(crate) fn number(self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(number),
            _ => None,
        }
    }

    /// The client's value that it is, or else a token that the client never passes.
    pub(crate) fn token(self) -> Token {
        match self {
            Self::Data(token) => token,
            Self::Int(number @ 1..CLIENT_LIMIT) => number as Token,
            _ => 0,
        }
    }

    pub(crate) fn convert(self, word: Word) -> Result<Self, Undecided> {
        match self {
            Self::Int(number) => Ok(Self::Int(word.wrap(number))),
            Self::Pointer(..) | Self::Shifted(..) if word.bytes < 8 => Err(Undecided::Address),
            _ => Ok(self),
        }
    }

    /// `apply` is how the operation works on numbers.
    pub(crate) fn compute(
        self,
        op: Arithmetic,
        right: Self,
        apply: impl Fn(i64, i64) -> Option<i64>,
    ) -> Result<Self, Undecided> {
        match (self, right) {
            (Self::Int(left), Self::Int(right)) => {
                apply(left, right).map(Self::Int).ok_or(Undecided::Traps)
            }
            (Self::Undefined, _) | (_, Self::Undefined) if op.may_trap(right.number()) => {
                Err(Undecided::Traps)
            }
            (Self::Undefined, _) | (_, Self::Undefined) => Ok(Self::Undefined),
            (Self::Data(token), _) | (_, Self::Data(token)) => {
                Err(Undecided::DataNumber(token, None))
            }
            (Self::Pointer(first, left), Self::Pointer(second, right)) if first == second => {
                match op {
                    Arithmetic::Subtract => Ok(Self::Int(left.wrapping_sub(right))),
                    Arithmetic::Xor if (left ^ right) & ADDRESS_BITS == 0 => {
                        Ok(Self::Int(left ^ right))
                    }
                    _ => Err(Undecided::Address),
                }
            }
            (address, Self::Int(number)) => address.adjust(op, number, apply),
            (Self::Int(number), address) if commutes(op) => address.adjust(op, number, apply),
            _ => Err(Undecided::Address),
        }
    }

    /// Both values must be defined.
    pub(crate) fn compare(self, test: Comparison, right: Self) -> Result<bool, Undecided> {
        let is_equality = test == Comparison::Equal;
        let (left, right) = match (self, right) {
            (Self::Int(left), Self::Int(right)) => (left, right),
            _ if is_equality && self.object().or(right.object()).is_some() => {
                return Ok(self == right);
            }
            (Self::Shifted(..), _) | (_, Self::Shifted(..)) => return Err(Undecided::Address),
            (Self::Pointer(first, left), Self::Pointer(second, right))
                if first != second && (left + BASE) >> 48 == (right + BASE) >> 48 =>
            {
                return Err(Undecided::AddressOrder(first, second));
            }
            (Self::Data(left), Self::Data(right)) if left < 0 || right < 0 => {
                return Err(Undecided::DataOrder);
            }
            (Self::Data(left), Self::Data(right)) => (left.into(), right.into()),
            (Self::Data(token), Self::Int(number)) | (Self::Int(number), Self::Data(token))
                if (1..CLIENT_LIMIT).contains(&number) =>
            {
                return Err(Undecided::DataNumber(token, Some(number)));
            }
            (Self::Pointer(..), Self::Int(number)) | (Self::Int(number), Self::Pointer(..))
                if offset_of(number).unsigned_abs() >= 1 << 31 =>
            {
                return Err(Undecided::Address);
            }
            _ => (self.stand_in(), right.stand_in()),
        };
        Ok(test.holds(left, right))
    }

    /// A number that compares with values of other sorts as this one does.
    fn stand_in(self) -> i64 {
        match self {
            Self::Int(number) => number,
            Self::Pointer(_, displacement) => BASE.wrapping_add(displacement),
            _ => 1,
        }
    }

    /// The object whose address it holds.
    pub(crate) fn object(self) -> Option<ObjectId> {
        match self {
            Self::Pointer(object, _) | Self::Shifted(object, ..) => Some(object),
            _ => None,
        }
    }

    /// Moves an address, shifts it to make room for a tag, or sets, clears or reads its tags.
    fn adjust(
        self,
        op: Arithmetic,
        number: i64,
        apply: impl Fn(i64, i64) -> Option<i64>,
    ) -> Result<Self, Undecided> {
        let (object, shift, displacement) = match self {
            Self::Pointer(object, displacement) => (object, 0, displacement),
            Self::Shifted(object, shift, displacement) => (object, i64::from(shift), displacement),
            _ => return Err(Undecided::Address),
        };
        let address_bits = ADDRESS_BITS << shift;
        // By how much the address in the result is shifted, if there is one.
        let new_shift = match (op, number & address_bits) {
            (Arithmetic::Add | Arithmetic::Subtract, _) | (Arithmetic::Or | Arithmetic::Xor, 0) => {
                Some(shift)
            }
            (Arithmetic::And, kept) if kept == address_bits => Some(shift),
            (Arithmetic::And, 0) => None,
            (Arithmetic::ShiftLeft, _) if (0..=16 - shift).contains(&number) => {
                Some(shift + number)
            }
            (Arithmetic::ShiftRight, _) if (0..=shift).contains(&number) => Some(shift - number),
            (Arithmetic::ShiftRight, _) if number >= 48 + shift => None,
            (Arithmetic::Remainder, _) if matches!(number, 2 | 4 | 8) => None,
            _ => return Err(Undecided::Address),
        };
        let bits =
            apply((BASE << shift).wrapping_add(displacement), number).ok_or(Undecided::Traps)?;
        match new_shift.map(|shift| (shift, bits.wrapping_sub(BASE << shift))) {
            None => Ok(Self::Int(bits)),
            Some((shift, moved)) if offset_of(moved >> shift).unsigned_abs() >= 1 << 30 => {
                Err(Undecided::Address)
            }
            Some((0, moved)) => Ok(Self::Pointer(object, moved)),
            Some((shift, moved)) => Ok(Self::Shifted(object, shift as u8, moved)),
        }
    }
}

fn commutes(op: Arithmetic) -> bool {
    use Arithmetic::{Add, And, Or, Xor};
    matches!(op, Add | And | Or | Xor)
}

impl List {
    const NULL_BIT: u16 = 63;

    /// The set of just this element, if a list can hold it.
    pub(crate) fn of(element: Value) -> Option<Self> {
        match element {
            Value::NULL => Some(Self(1 << Self::NULL_BIT)),
            Value::Pointer(ObjectId(slot), 0) if slot < Self::NULL_BIT => Some(Self(1 << slot)),
            _ => None,
        }
    }

    pub(crate) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(crate) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub(crate) fn iter(mut self) -> impl Iterator<Item = Value> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| self.0.trailing_zeros() as u16)?;
            self.0 &= self.0 - 1;
            Some(match lowest {
                Self::NULL_BIT => Value::NULL,
                slot => Value::Pointer(ObjectId(slot), 0),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_on_a_symbolic_address_agrees_with_that_on_any_real_one() {
        use Arithmetic::{Add, And, Multiply, Or, Remainder, ShiftLeft, ShiftRight, Subtract, Xor};
        let numbers = [
            0,
            1,
            3,
            4,
            16,
            48,
            -2,
            -8,
            -16,
            0xffff,
            1 << 48,
            (1 << 48) - 1,
        ];
        let ops = [
            Add, Subtract, Multiply, And, Or, Xor, ShiftLeft, ShiftRight, Remainder,
        ];
        let (mut random, mut shifted) = (fastrand::Rng::with_seed(1), 0);
        for base in [0x5555_0000_1008, 0x7fff_1234_5670_i64].repeat(3_000) {
            let (mut value, mut real) = (Value::Pointer(ObjectId(0), 0), base);
            for _ in 0..5 {
                let (op, number) = (random.choice(ops).unwrap(), random.choice(numbers).unwrap());
                let apply = |left, right| op.apply(Word::ADDRESS, left, right);
                let Ok(result) = value.compute(op, Value::Int(number), apply) else {
                    continue;
                };
                (value, real) = (result, apply(real, number).unwrap());
                let claimed = match value {
                    Value::Pointer(_, moved) => base.wrapping_add(moved),
                    Value::Shifted(_, shift, moved) => (base << shift).wrapping_add(moved),
                    _ => value.number().unwrap(),
                };
                assert_eq!(claimed, real, "{op:?} {number} gives {value:?}");
                shifted += usize::from(matches!(value, Value::Shifted(..)));
            }
        }
        assert!(shifted > 1_000);
    }
}
