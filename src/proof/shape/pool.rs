//! The unlinked nodes that a view has no name for, and that loose links may still lead to.

use super::label::{ABOVE, BELOW, CLASSES, CLIENT, Label, SAME};

/// Nodes are kept apart by these classes, so that the pool remembers which keys follow which.
const BUCKETS: [u64; 4] = [BELOW, SAME, ABOVE, CLASSES & !CLIENT];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Pooled {
    pub(super) label: Label,
    /// Where their links may lead.
    pub(super) successors: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Pool([Pooled; 4]);

impl Pool {
    /// Unless `ordered`, all of the clients' values share a bucket.
    pub(super) fn add(&mut self, label: Label, successors: u64, ordered: bool) {
        let buckets = if ordered { BUCKETS } else { [CLASSES, 0, 0, 0] };
        for (pooled, classes) in self.0.iter_mut().zip(buckets) {
            if label.may(classes) {
                let mut label = label;
                label.may &= classes | !CLASSES;
                pooled.label = pooled.label | label;
                pooled.successors |= successors;
            }
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Pooled> {
        self.0.iter().filter(|pooled| pooled.label.may != 0)
    }

    pub(super) fn labels_mut(&mut self) -> impl Iterator<Item = &mut Label> {
        let labels = self.0.iter_mut().map(|pooled| &mut pooled.label);
        labels.filter(|label| label.may != 0)
    }

    /// All that may hold of some node in it.
    pub(super) fn may(&self) -> u64 {
        self.0.iter().fold(0, |may, pooled| may | pooled.label.may)
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(ours, theirs)| {
            ours.label.covers(theirs.label) && theirs.successors & !ours.successors == 0
        })
    }

    pub(super) fn join(&mut self, other: &Self) {
        for (ours, theirs) in self.0.iter_mut().zip(&other.0) {
            ours.label = ours.label | theirs.label;
            ours.successors |= theirs.successors;
        }
    }
}
