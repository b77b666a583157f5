//! What a view knows of one node, or of all nodes in a summary.

use std::ops::{BitAnd, BitOr};

use bitflags::bitflags;

use crate::proof::model::{Bits, FamilyId, Filter, Model};
use crate::proof::watch::Protection;

bitflags! {
    /// What may be wrong with a node, for the viewer.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(in crate::proof) struct Flags: u16 {
        /// Pointers to it may be invalid. It never stands without `Bits::RETIRED`.
        const FREED = 1;
        /// It may have been allocated after a node of the view was freed, and so have its address.
        const REBORN = 1 << 1;
        /// It may have been freed so long ago that any node may have its address.
        const ANCIENT = 1 << 2;
        /// Its value may not be one that the call has seen at the front or under its key.
        const UNWITNESSED = 1 << 3;
        /// The viewer may not have waited out a grace period for it.
        const UNGRACED = 1 << 4;
        /// Its initialisation may not happen before the viewer.
        const UNSEEN = 1 << 5;
        /// A later write to it may not.
        const UNSEEN_WRITE = 1 << 6;
        /// Those who can access it may not have synchronised with all that the viewer has read.
        const UNCOVERED = 1 << 7;
        /// A load that is out of order has yielded it, so it may not even have been allocated yet.
        const WILD = 1 << 8;
        /// The viewer may not even have read its latest write.
        const UNREAD = 1 << 9;
    }
}

impl Flags {
    pub(in crate::proof) const UNSYNCHRONISED: Self =
        Self::UNSEEN.union(Self::UNSEEN_WRITE).union(Self::UNREAD);

    /// Those of a node that the viewer has had nothing to do with, and that is not freed.
    pub(in crate::proof) const UNKNOWN: Self =
        Self::all().difference(Self::FREED.union(Self::ANCIENT).union(Self::WILD));
}

/// Everything in it says what may hold, so a join is a union.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Label {
    pub(in crate::proof) bits: Bits,
    pub(in crate::proof) protection: Protection,
    pub(in crate::proof) flags: Flags,
    /// What its link may lead to, if that is loose and the node is recent.
    pub(in crate::proof) successor: Filter,
    /// A digest of the bits that a join must not blur. Labels that differ in it are kept apart.
    pub(in crate::proof) signature: u16,
    pub(in crate::proof) family: FamilyId,
    /// For a summary: the node whose edge it lies in, or [`POOL`].
    pub(in crate::proof) place: u8,
}

/// The place of the recent unlinked nodes that a view has no name for.
pub(in crate::proof) const POOL: u8 = u8::MAX;

impl Label {
    pub(in crate::proof) fn may(&self, bits: Bits) -> bool {
        self.bits.meets(bits)
    }

    /// Whether all that it may have of `group` is among `bits`.
    pub(in crate::proof) fn must(&self, group: Bits, bits: Bits) -> bool {
        bits.covers(self.bits & group)
    }

    pub(in crate::proof) fn is_claimed(&self) -> bool {
        !self.may(Bits::UNCLAIMED)
    }

    /// Whether the viewer must see to it that the node is retired, unless it is linked.
    pub(in crate::proof) fn is_duty(&self) -> bool {
        // Once it has waited for a node, it is to delete it.
        self.is_claimed() && (self.may(Bits::LIVE) || !self.flags.contains(Flags::UNGRACED))
    }

    pub(in crate::proof) fn may_be_freed(&self) -> bool {
        self.flags.contains(Flags::FREED)
    }

    /// What its loose link may lead to.
    pub(in crate::proof) fn leads_to(&self) -> Filter {
        if self.may(Bits::OLD) {
            Filter::ANY
        } else {
            self.successor
        }
    }

    /// Any node may become recent at any time, as long as the view goes on to describe it.
    pub(in crate::proof) fn make_recent(&mut self) {
        self.successor = self.leads_to();
        self.bits.set(Bits::AGE, Bits::RECENT);
    }

    pub(in crate::proof) fn covers(&self, other: &Self) -> bool {
        self.bits.covers(other.bits)
            && other.protection.in_use & !self.protection.in_use == 0
            && other.protection.retired & !self.protection.retired == 0
            && self.flags.contains(other.flags)
            && self.successor.covers(other.successor)
    }

    pub(in crate::proof) fn join(&mut self, other: &Self) {
        self.bits |= other.bits;
        self.protection.in_use |= other.protection.in_use;
        self.protection.retired |= other.protection.retired;
        self.flags |= other.flags;
        self.successor |= other.successor;
    }

    /// What holds of a node that both describe. `None` if there is no such node.
    pub(in crate::proof) fn meet(&self, other: &Self, model: &Model) -> Option<Self> {
        let mut met = *self;
        met.bits &= other.bits;
        if self.family != other.family || !model.family(self.family).groups.are_filled(met.bits) {
            return None;
        }
        met.protection.in_use &= other.protection.in_use;
        met.protection.retired &= other.protection.retired;
        met.flags &= other.flags;
        if !met.may(Bits::RETIRED) {
            met.flags -= Flags::FREED | Flags::ANCIENT;
            met.protection.retired = 0;
        } else if !met.may(Bits::LIVE) && !met.may_be_freed() {
            met.protection.in_use = 0;
        }
        Some(met)
    }

    pub(in crate::proof) fn fits(&self, other: &Self, model: &Model) -> bool {
        self.family == other.family
            && model
                .family(self.family)
                .groups
                .are_filled(self.bits & other.bits)
    }

    /// Whether this node may be freed, and the other one have its address now.
    pub(in crate::proof) fn may_be_reused_by(&self, other: &Self) -> bool {
        self.may_be_freed()
            && (other.flags.contains(Flags::REBORN) || self.flags.contains(Flags::ANCIENT))
    }

    pub(in crate::proof) fn sign(&mut self, mask: Bits, extra: u64) {
        let digest = (self.bits & mask).digest() ^ extra.wrapping_mul(0x2545_F491_4F6C_DD1D);
        // A join must never cost a claim that it is told to keep.
        let is_claimed = mask.meets(Bits::CLAIM) && self.is_claimed();
        self.signature = (digest >> 48) as u16 & !1 | u16::from(is_claimed);
    }

    /// What orders the summaries of a heap, and tells which of them are joined.
    pub(in crate::proof) fn rank(&self) -> u32 {
        u32::from(self.place) << 24 | u32::from(self.family) << 16 | u32::from(self.signature)
    }
}

/// How many links an edge may stand for: one, two, or more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) struct Lengths(u8);

impl Lengths {
    pub(in crate::proof) const NONE: Self = Self(0);
    pub(in crate::proof) const ONE: Self = Self(1);
    const TWO: Self = Self(2);
    const MORE: Self = Self(4);
    pub(in crate::proof) const LONG: Self = Self(6);
    pub(in crate::proof) const ANY: Self = Self(7);

    pub(in crate::proof) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(in crate::proof) fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// Whether the edge may have nodes inside.
    pub(in crate::proof) fn is_long(self) -> bool {
        self.meets(Self::LONG)
    }

    /// Whether one node inside the edge may follow another.
    pub(in crate::proof) fn is_very_long(self) -> bool {
        self.meets(Self::MORE)
    }

    /// The lengths of this edge followed by `other`.
    pub(in crate::proof) fn plus(self, other: Self) -> Self {
        let two = self.meets(Self::ONE) && other.meets(Self::ONE);
        Self::TWO.when(two) | Self::MORE.when(self.is_long() || other.is_long())
    }

    /// The lengths of a proper prefix.
    pub(in crate::proof) fn shorter(self) -> Self {
        Self::ONE.when(self.is_long()) | Self::ANY.when(self.is_very_long())
    }

    /// The lengths of what follows a proper prefix.
    pub(in crate::proof) fn minus(self, prefix: Self) -> Self {
        let one = prefix.meets(Self::ONE);
        Self::ONE.when(one && self.meets(Self::TWO))
            | Self::LONG.when(one && self.is_very_long())
            | Self::ANY.when(prefix.is_long() && self.is_very_long())
    }

    /// Stops telling two from more.
    pub(in crate::proof) fn coarse(self) -> Self {
        self | Self::LONG.when(self.is_long())
    }

    #[cfg(test)]
    pub(in crate::proof) fn of(length: usize) -> Self {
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
