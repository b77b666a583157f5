//! Integers as the machine has them.

/// The type of an integer, and the size of an access.
///
/// A number of under eight bytes is held as its true value. One of eight bytes is held as its bits,
/// so that an unsigned one may look negative. Addresses are unsigned numbers of eight bytes. A wider
/// access copies a client's bytes, and nothing computes with those.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Word {
    pub(crate) bytes: u16,
    pub(crate) signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    Equal,
    Less,
    /// Less, for unsigned numbers of eight bytes and for addresses.
    Below,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl Word {
    /// Every variable of a `.prog` file, and C's `int64_t`.
    pub(crate) const LONG: Self = Self::signed(8);
    pub(crate) const ADDRESS: Self = Self::unsigned(8);

    pub(crate) const fn signed(bytes: u16) -> Self {
        Self {
            bytes,
            signed: true,
        }
    }

    pub(crate) const fn unsigned(bytes: u16) -> Self {
        Self {
            bytes,
            signed: false,
        }
    }

    pub(crate) fn bits(self) -> u32 {
        u32::from(self.bytes) * 8
    }

    /// The number of this type that has the same low bits.
    pub(crate) fn wrap(self, number: i64) -> i64 {
        let spare = 64_u32.saturating_sub(self.bits());
        if self.signed {
            number << spare >> spare
        } else {
            ((number as u64) << spare >> spare) as i64
        }
    }

    /// The least and the greatest number, as they are held.
    pub(crate) fn range(self) -> (i64, i64) {
        match self.bits() {
            64.. => (i64::MIN, i64::MAX),
            bits if self.signed => (-1 << (bits - 1), (1 << (bits - 1)) - 1),
            bits => (0, (1 << bits) - 1),
        }
    }

    fn true_value(self, number: i64) -> i128 {
        if self.signed {
            number.into()
        } else {
            (number as u64).into()
        }
    }
}

impl Comparison {
    pub(crate) fn holds(self, left: i64, right: i64) -> bool {
        match self {
            Self::Equal => left == right,
            Self::Less => left < right,
            Self::Below => (left as u64) < right as u64,
        }
    }
}

impl Arithmetic {
    /// `None` if it fails, which is an `assertion`: a division by zero, a shift by more than the
    /// type has bits, or a signed overflow other than by a shift. Unsigned numbers wrap.
    pub(crate) fn apply(self, word: Word, left: i64, right: i64) -> Option<i64> {
        let shift = u32::try_from(right).ok().filter(|&by| by < word.bits());
        let [left, right] = [left, right].map(|number| word.true_value(number));
        let exact = match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left.wrapping_mul(right),
            Self::Divide => left.checked_div(right)?,
            Self::Remainder => left.checked_rem(right)?,
            Self::And => left & right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
            Self::ShiftLeft => return Some(word.wrap((left as i64) << shift?)),
            Self::ShiftRight => left >> shift?,
        };
        let result = word.wrap(exact as i64);
        (!word.signed || i128::from(result) == exact).then_some(result)
    }

    /// As a read-modify-write computes it, for which C makes signed numbers wrap too.
    pub(crate) fn apply_wrapping(self, word: Word, left: i64, right: i64) -> Option<i64> {
        let unsigned = Word::unsigned(word.bytes);
        let result = self.apply(unsigned, unsigned.wrap(left), unsigned.wrap(right))?;
        Some(word.wrap(result))
    }

    /// Whether it may fail whatever its left operand is, given the right one if that is known.
    /// That holds even if the result is undefined or unused, unlike an overflow.
    pub(crate) fn may_trap(self, right: Option<i64>) -> bool {
        matches!(self, Self::Divide | Self::Remainder) && right.is_none_or(|right| right == 0)
    }

    pub(crate) fn sign(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::And => "&",
            Self::Or => "|",
            Self::Xor => "^",
            Self::ShiftLeft => "<<",
            Self::ShiftRight => ">>",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unsigned_numbers_wrap_and_signed_ones_fail() {
        let (int, unsigned) = (Word::signed(4), Word::unsigned(4));
        assert_eq!(
            Arithmetic::Subtract.apply(unsigned, 0, 1),
            Some(0xffff_ffff)
        );
        assert_eq!(Arithmetic::Add.apply(int, i32::MAX.into(), 1), None);
        let wrapped = Arithmetic::Add.apply_wrapping(int, i32::MAX.into(), 1);
        assert_eq!(wrapped, Some(i32::MIN.into()));
    }

    #[test]
    fn the_largest_unsigned_number_divides_as_a_positive_one() {
        assert_eq!(
            Arithmetic::Divide.apply(Word::ADDRESS, -1, 2),
            Some(i64::MAX)
        );
        assert_eq!(Arithmetic::Divide.apply(Word::LONG, -1, 2), Some(0));
        assert_eq!(Arithmetic::Multiply.apply(Word::ADDRESS, -1, -1), Some(1));
    }
}
