//! What holds in every state and is in no view: what strangers and neighbours are like, and who may
//! move an epoch.

use super::Label;
use crate::proof::fixpoint;
use crate::proof::model::{Bits, FamilyId};

/// A change of the shared variables: their bits before it, and after it.
pub(in crate::proof) type Move = (Bits, Bits);

/// The flags of a linked node, and those of its successor.
pub(in crate::proof) type Pair = (FamilyId, Bits, Bits);

#[derive(Clone, Debug, Default)]
pub(in crate::proof) struct Invariant {
    /// Every published node that is not linked fits one of these.
    pub(in crate::proof) strangers: Vec<Label>,
    /// Each move that another thread can make while a tracked thread's record has these bits.
    pub(in crate::proof) permits: Vec<(Move, Bits)>,
    pub(in crate::proof) pairs: Vec<Pair>,
}

impl Invariant {
    /// Says whether it has grown.
    pub(in crate::proof) fn add_stranger(&mut self, label: &Label) -> bool {
        match self
            .strangers
            .binary_search_by_key(&label.rank(), Label::rank)
        {
            Ok(at) if self.strangers[at].covers(label) => return false,
            Ok(at) => self.strangers[at].join(label),
            Err(at) => self.strangers.insert(at, *label),
        }
        true
    }

    pub(in crate::proof) fn add_pair(&mut self, pair: Pair) -> bool {
        let is_new = !self.pairs.contains(&pair);
        self.pairs.extend(is_new.then_some(pair));
        is_new
    }

    pub(in crate::proof) fn add_permit(&mut self, (change, record): (Move, Bits)) -> bool {
        let is_new = !self
            .permits
            .iter()
            .any(|known| known.0 == change && known.1.covers(record));
        self.permits.extend(is_new.then_some((change, record)));
        is_new
    }
}

impl fixpoint::Invariant for Invariant {
    fn join(&mut self, other: &Self) -> bool {
        let strangers = other
            .strangers
            .iter()
            .fold(false, |grew, it| self.add_stranger(it) | grew);
        let pairs = other
            .pairs
            .iter()
            .fold(strangers, |grew, it| self.add_pair(*it) | grew);
        other
            .permits
            .iter()
            .fold(pairs, |grew, it| self.add_permit(*it) | grew)
    }
}
