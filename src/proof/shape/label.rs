//! What a view knows of one node, or of all nodes in a segment.

use std::ops::{BitAnd, BitOr};

pub(super) use crate::proof::value::{
    ABOVE, BELOW, CLASSES, CLIENT, EMPTY, MAX, MIN, SAME, UNDEFINED, without_order,
};

/// It may have been allocated after a node of the view was freed, and so may have its address.
pub(super) const REBORN: u64 = 1 << 7;

pub(super) const LIVE: u64 = 1 << 8;
pub(super) const RETIRED: u64 = 1 << 9;
/// Pointers to it may be invalid. It never stands without [`RETIRED`].
pub(super) const FREED: u64 = 1 << 10;
pub(super) const LIFE: u64 = LIVE | RETIRED | FREED;

/// A loose link may lead to it.
pub(super) const EXPOSED: u64 = 1 << 11;

/// The viewer may lack the claim on it. Ownership is stored negated, so that a join is a union.
pub(super) const UNCLAIMED: u64 = 1 << 12;

/// The first bit that a program's own fields may use.
pub(super) const FIRST_ATTRIBUTE: u32 = 13;

// Besides classes, these say where a loose link may lead.
pub(super) const TO_NULL: u64 = 1 << 13;
pub(super) const TO_UNDEFINED: u64 = 1 << 14;
pub(super) const TO_LOST: u64 = 1 << 15;

/// The possible states of the viewer's observers for an address.
pub(super) type Watch = u64;

/// Each bit is something that may hold, so more bits say less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Label {
    pub(super) may: u64,
    pub(super) watch: Watch,
}

impl Label {
    pub(super) const NONE: Self = Self { may: 0, watch: 0 };

    pub(super) fn may(self, bits: u64) -> bool {
        self.may & bits != 0
    }

    pub(super) fn classes(self) -> u64 {
        self.may & CLASSES
    }

    pub(super) fn set(&mut self, mask: u64, bits: u64) {
        self.may = self.may & !mask | bits;
    }

    pub(super) fn covers(self, other: Self) -> bool {
        other.may & !self.may | other.watch & !self.watch == 0
    }

    /// Whether this node and another one may have the same address.
    pub(super) fn may_share_address(self, other: Self) -> bool {
        self.may(FREED) && other.may(REBORN) || other.may(FREED) && self.may(REBORN)
    }
}

impl BitOr for Label {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            may: self.may | other.may,
            watch: self.watch | other.watch,
        }
    }
}

/// Each set bit on its own.
pub(super) fn each_bit(mut bits: u64) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let lowest = bits & bits.wrapping_neg();
        bits ^= lowest;
        (lowest != 0).then_some(lowest)
    })
}

/// How many links an edge may stand for: one, two, or more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lengths(u8);

impl Lengths {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ONE: Self = Self(1);
    const TWO: Self = Self(2);
    const MORE: Self = Self(4);
    pub(super) const LONG: Self = Self(6);
    pub(super) const ANY: Self = Self(7);

    pub(super) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// Whether the edge may have nodes inside.
    pub(super) fn is_long(self) -> bool {
        self.meets(Self::LONG)
    }

    /// Whether one node inside the edge may follow another.
    pub(super) fn is_very_long(self) -> bool {
        self.meets(Self::MORE)
    }

    /// The lengths of this edge followed by `other`.
    pub(super) fn plus(self, other: Self) -> Self {
        let two = self.meets(Self::ONE) && other.meets(Self::ONE);
        Self::TWO.when(two) | Self::MORE.when(self.is_long() || other.is_long())
    }

    /// The lengths of a proper prefix.
    pub(super) fn shorter(self) -> Self {
        Self::ONE.when(self.is_long()) | Self::ANY.when(self.is_very_long())
    }

    /// The lengths of what follows a proper prefix.
    pub(super) fn minus(self, prefix: Self) -> Self {
        let one = prefix.meets(Self::ONE);
        Self::ONE.when(one && self.meets(Self::TWO))
            | Self::LONG.when(one && self.is_very_long())
            | Self::ANY.when(prefix.is_long() && self.is_very_long())
    }

    /// Stops telling two from more.
    pub(super) fn coarse(self) -> Self {
        self | Self::LONG.when(self.is_long())
    }

    #[cfg(test)]
    pub(super) fn of(length: usize) -> Self {
        [Self::NONE, Self::ONE, Self::TWO, Self::MORE][length.min(3)]
    }

    fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }
}

impl BitOr for Lengths {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Lengths {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::Lengths;

    #[test]
    fn the_arithmetic_of_lengths_covers_that_of_numbers() {
        for first in 1..8 {
            for rest in 1..8 {
                let [first, rest, whole] = [first, rest, first + rest].map(Lengths::of);
                assert!(first.plus(rest).covers(whole));
                assert!(whole.shorter().covers(first));
                assert!(whole.minus(first).covers(rest));
            }
        }
    }
}
