//! C's integer types and their arithmetic, on an LP64 machine.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct IntType {
    pub(super) bits: u8,
    pub(super) signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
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

impl IntType {
    pub(super) const INT: Self = Self::new(32, true);
    pub(super) const LONG: Self = Self::new(64, true);
    /// Also what a pointer converts to.
    pub(super) const UNSIGNED_LONG: Self = Self::new(64, false);

    pub(super) const fn new(bits: u8, signed: bool) -> Self {
        Self { bits, signed }
    }

    pub(super) fn min(self) -> i128 {
        if self.signed { -self.max() - 1 } else { 0 }
    }

    pub(super) fn max(self) -> i128 {
        (1 << (self.bits - u8::from(self.signed))) - 1
    }

    pub(super) fn includes(self, other: Self) -> bool {
        self.min() <= other.min() && other.max() <= self.max()
    }

    pub(super) fn wrap(self, value: i128) -> i128 {
        value.wrapping_sub(self.min()).rem_euclid(1 << self.bits) + self.min()
    }

    pub(super) fn promoted(self) -> Self {
        if self.bits < 32 { Self::INT } else { self }
    }

    /// The type in which an operator works on these two (C11 6.3.1.8).
    pub(super) fn common(self, other: Self) -> Self {
        let types = [self.promoted(), other.promoted()];
        let bits = types[0].bits.max(types[1].bits);
        Self::new(bits, types.iter().all(|ty| ty.signed || ty.bits < bits))
    }

    /// The type of a literal (C11 6.4.4.1), or `None` if it is too large for any.
    pub(super) fn of_literal(
        value: i128,
        decimal: bool,
        unsigned: bool,
        long: bool,
    ) -> Option<Self> {
        let types = [(32, true), (32, false), (64, true), (64, false)];
        let mut types = types
            .into_iter()
            .map(|(bits, signed)| Self::new(bits, signed));
        types.find(|ty| {
            let allowed = if ty.signed {
                !unsigned
            } else {
                unsigned || !decimal || ty.bits == 64
            };
            allowed && (ty.bits == 64 || !long) && value <= ty.max()
        })
    }
}

impl Operator {
    /// `None` for a division by zero or a shift out of range.
    pub(super) fn apply(self, left: i128, right: i128, ty: IntType) -> Option<i128> {
        let distance = || u8::try_from(right).ok().filter(|&bits| bits < ty.bits);
        Some(ty.wrap(match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left.wrapping_mul(right),
            Self::Divide => left.checked_div(right)?,
            Self::Remainder => left.checked_rem(right)?,
            Self::And => left & right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
            Self::ShiftLeft => left << distance()?,
            Self::ShiftRight => left >> distance()?,
        }))
    }

    pub(super) fn commutes(self) -> bool {
        matches!(
            self,
            Self::Add | Self::Multiply | Self::And | Self::Or | Self::Xor
        )
    }
}

/// The value of a character constant such as `'a'`, if it is a plain one.
pub(super) fn character(text: &str) -> Option<i128> {
    match text.as_bytes() {
        [b'\'', byte, b'\''] => Some(i128::from(*byte)),
        b"'\\0'" => Some(0),
        b"'\\t'" => Some(9),
        b"'\\n'" => Some(10),
        _ => None,
    }
}
