//! The possible values of all fields of a node, in one word.
//!
//! Each field has a *group* of adjacent bits, one for each value that it may hold. More bits say
//! less, so a join is a union. A word with an empty group stands for no node at all.

use std::ops::{BitAnd, BitAndAssign, BitOr, BitOrAssign, Not, Sub, SubAssign};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(in crate::proof) struct Bits(u128);

/// What a loose link keeps of its target: the lowest groups, which no other thread changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Filter(u16);

/// A multiplier that mixes the bits of a digest.
pub(in crate::proof) const ODD: u64 = 0x9E37_79B9_7F4A_7C15;

/// Hands out groups.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::proof) struct Groups {
    pub(in crate::proof) all: Bits,
    /// The highest bit of each.
    tops: Bits,
}

impl Bits {
    pub(in crate::proof) const NONE: Self = Self(0);

    /// It has been linked since the viewer last emptied its pool.
    pub(in crate::proof) const RECENT: Self = Self(1);
    pub(in crate::proof) const OLD: Self = Self(1 << 1);
    pub(in crate::proof) const AGE: Self = Self(3);

    /// In a set with no order: when it was first seen, it lay before the viewer's key, or held it.
    pub(in crate::proof) const AHEAD: Self = Self(1 << 2);
    pub(in crate::proof) const BEHIND: Self = Self(1 << 3);
    pub(in crate::proof) const SIDE: Self = Self(3 << 2);

    /// The room for the group of a key, or else of a value, within the [`Filter`].
    pub(in crate::proof) const KEY_ROOM: std::ops::Range<u32> = 4..16;
    /// A flag may have the rest of that room.
    pub(in crate::proof) const KEYS_BESIDE_FLAG: usize = 9;

    pub(in crate::proof) const LIVE: Self = Self(1 << 16);
    /// Retired or deleted.
    pub(in crate::proof) const RETIRED: Self = Self(1 << 17);
    pub(in crate::proof) const LIFE: Self = Self(3 << 16);

    /// The viewer has the claim on it. At most one thread does.
    pub(in crate::proof) const CLAIMED: Self = Self(1 << 18);
    pub(in crate::proof) const UNCLAIMED: Self = Self(1 << 19);
    pub(in crate::proof) const CLAIM: Self = Self(3 << 18);

    pub(in crate::proof) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(in crate::proof) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(in crate::proof) fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    pub(in crate::proof) fn is_single(self) -> bool {
        self.0.is_power_of_two()
    }

    pub(in crate::proof) fn lowest(self) -> Self {
        Self(self.0 & self.0.wrapping_neg())
    }

    /// The bit of a group's value with that number.
    pub(in crate::proof) fn nth(self, index: usize) -> Self {
        Self(self.lowest().0 << index)
    }

    /// Moves the values of a group down by that many, and the lowest round to the top.
    pub(in crate::proof) fn rotate(&mut self, group: Self, by: u32) {
        let (values, size) = (self.0 & group.0, group.0.count_ones());
        self.set(
            group,
            Self((values >> by | values << (size - by)) & group.0),
        );
    }

    /// The number, within `group`, of the lowest bit.
    pub(in crate::proof) fn index_in(self, group: Self) -> usize {
        (self.0.trailing_zeros() - group.0.trailing_zeros()) as usize
    }

    pub(in crate::proof) fn each(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let lowest = self.lowest();
            self -= lowest;
            (!lowest.is_empty()).then_some(lowest)
        })
    }

    /// Replaces what it has of `mask`.
    pub(in crate::proof) fn set(&mut self, mask: Self, bits: Self) {
        *self = (*self - mask) | bits;
    }

    pub(in crate::proof) fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// Of pairs of bits that say "the viewer's" and "not the viewer's", given the first bit of each:
    /// the second bits.
    pub(in crate::proof) fn partners(self) -> Self {
        Self(self.0 << 1)
    }

    /// Of such pairs, the first bits of those that surely are the viewer's.
    pub(in crate::proof) fn surely(self, firsts: Self) -> Self {
        Self(self.0 & firsts.0 & !(self.0 >> 1))
    }

    pub(in crate::proof) fn digest(self) -> u64 {
        let high = ((self.0 >> 64) as u64).wrapping_mul(ODD).rotate_left(29);
        let mixed = (self.0 as u64 ^ high).wrapping_mul(ODD);
        (mixed ^ mixed >> 32).wrapping_mul(ODD)
    }

    pub(in crate::proof) fn filter(self) -> Filter {
        Filter(self.0 as u16)
    }
}

impl Filter {
    pub(in crate::proof) const NONE: Self = Self(0);
    pub(in crate::proof) const ANY: Self = Self(u16::MAX);

    /// All that it allows.
    pub(in crate::proof) fn bits(self) -> Bits {
        Bits(u128::from(self.0) | !u128::from(u16::MAX))
    }

    pub(in crate::proof) fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }
}

impl Groups {
    /// Those that every node has.
    pub(in crate::proof) fn common() -> Self {
        let mut groups = Self::default();
        for group in [Bits::AGE, Bits::SIDE, Bits::LIFE, Bits::CLAIM] {
            groups.insert(group);
        }
        groups
    }

    fn insert(&mut self, group: Bits) {
        self.all |= group;
        self.tops |= Bits(1 << (127 - group.0.leading_zeros()));
    }

    fn add_at(&mut self, start: u32, end: u32, size: usize) -> Option<Bits> {
        let size = u32::try_from(size)
            .ok()
            .filter(|&it| it > 0 && it <= end - start)?;
        let group = Bits((u128::MAX >> (128 - size)) << start);
        self.insert(group);
        Some(group)
    }

    /// `None` if there is no room.
    pub(in crate::proof) fn add(&mut self, size: usize) -> Option<Bits> {
        self.add_at(128 - self.all.0.leading_zeros(), 128, size)
    }

    pub(in crate::proof) fn add_key(&mut self, size: usize) -> Option<Bits> {
        self.add_at(Bits::KEY_ROOM.start, Bits::KEY_ROOM.end, size)
    }

    /// `None` if there is one already, or no room.
    pub(in crate::proof) fn add_flag(&mut self, size: usize) -> Option<Bits> {
        let start = Bits::KEY_ROOM.start + Bits::KEYS_BESIDE_FLAG as u32;
        (self.all.0 >> start & 1 == 0).then(|| self.add_at(start, Bits::KEY_ROOM.end, size))?
    }

    pub(in crate::proof) fn has_room_for_key(&self) -> bool {
        self.all.0 >> Bits::KEY_ROOM.start & 1 == 0
    }

    /// Whether no group is empty. Adding a group's lower bits to themselves carries into its top
    /// bit unless they are all clear.
    pub(in crate::proof) fn are_filled(self, bits: Bits) -> bool {
        let lower = (self.all - self.tops).0;
        (((bits.0 & lower) + lower) | bits.0) & self.tops.0 == self.tops.0
    }
}

macro_rules! operators {
    ($type:ty: $($trait:ident $method:ident $assign_trait:ident $assign:ident |$left:ident, $right:ident| $result:expr;)*) => {$(
        impl $trait for $type {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                let ($left, $right) = (self.0, other.0);
                Self($result)
            }
        }

        impl $assign_trait for $type {
            fn $assign(&mut self, other: Self) {
                *self = $trait::$method(*self, other);
            }
        }
    )*};
}

/// Gives a set that is held as bits its union, intersection and difference.
macro_rules! set_operators {
    ($type:ty) => {
        operators! { $type:
            BitOr bitor BitOrAssign bitor_assign |left, right| left | right;
            BitAnd bitand BitAndAssign bitand_assign |left, right| left & right;
            Sub sub SubAssign sub_assign |left, right| left & !right;
        }
    };
}

/// A set of the nodes of one heap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::proof) struct NodeSet(u64);

/// A set of the fields of one model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::proof) struct FieldSet(u128);

impl FieldSet {
    pub(in crate::proof) const ALL: Self = Self(u128::MAX);
}

set_operators!(Bits);
set_operators!(Filter);
set_operators!(NodeSet);
set_operators!(FieldSet);

impl Not for Bits {
    type Output = Self;

    fn not(self) -> Self {
        Self(!self.0)
    }
}

/// Gives such a set its members.
macro_rules! members {
    ($type:ty, $member:ty, $number:expr, $from_number:expr) => {
        impl $type {
            pub(in crate::proof) fn has(self, member: $member) -> bool {
                self.0 >> $number(member) & 1 != 0
            }

            /// Says whether it is new.
            pub(in crate::proof) fn insert(&mut self, member: $member) -> bool {
                let is_new = !self.has(member);
                self.0 |= 1 << $number(member);
                is_new
            }

            pub(in crate::proof) fn is_empty(self) -> bool {
                self.0 == 0
            }

            pub(in crate::proof) fn iter(mut self) -> impl Iterator<Item = $member> + Clone {
                std::iter::from_fn(move || {
                    let lowest = (self.0 != 0).then(|| self.0.trailing_zeros())?;
                    self.0 &= self.0 - 1;
                    Some($from_number(lowest))
                })
            }
        }

        impl FromIterator<$member> for $type {
            fn from_iter<I: IntoIterator<Item = $member>>(members: I) -> Self {
                Self(
                    members
                        .into_iter()
                        .fold(0, |set, member| set | 1 << $number(member)),
                )
            }
        }
    };
}

members!(NodeSet, u8, u32::from, |number| number as u8);
members!(FieldSet, super::FieldId, super::FieldId::index, |number| {
    super::FieldId::new(number as usize)
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_test_by_carries_finds_just_the_empty_groups() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let mut groups = Groups::common();
            let mut all = vec![Bits::AGE, Bits::SIDE, Bits::LIFE, Bits::CLAIM];
            all.extend(groups.add_key(random.usize(1..13)));
            all.extend(std::iter::from_fn(|| groups.add(random.usize(1..20))));
            let mut bits = Bits(random.u128(..) | random.u128(..) | random.u128(..));
            if random.bool() {
                bits -= all[random.usize(..all.len())];
            }
            let expected = all.iter().all(|&group| bits.meets(group));
            assert_eq!(groups.are_filled(bits), expected);
        }
    }
}
