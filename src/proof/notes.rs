//! What a fixpoint has seen happen at each instruction. A closed one has the same notes in any run.

use std::collections::BTreeSet;
use std::sync::RwLock;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use index_vec::IndexVec;

use super::model::FieldSet;
use crate::ir::{Pc, Program};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Note {
    Reached,
    /// The test of a branch comes out so.
    Holds,
    Fails,
    /// A step that starts its writes here changes the content.
    Changes,
    /// Such a step completes a call that is posted.
    Serves,
    /// It completes a push and a pop of the same value, of which one is posted.
    Cancels,
    /// Such a step leaves it alone, or serves.
    Preserves,
    /// A read here is the first to show the instant that the call's result needs.
    Observes,
    ReturnsUnchanged,
    Disposes,
    /// A counter of 64 bits, or one that counts nodes, is taken not to wrap here.
    WideCounter,
    NarrowCounter,
    /// A step that starts its writes here is an effect.
    Writes,
    /// Such a step does more than make a list shorter or retire a node.
    Disturbs,
    /// Such a step may make a list longer.
    Lengthens,
    /// It may leave a cycle of links.
    Tangles,
    /// A step that cannot end here may come round to here unchanged.
    Spins,
}

pub(super) struct Notes {
    by_pc: IndexVec<Pc, AtomicU32>,
    /// The numbers that every key is taken to lie above or below.
    sentinels: RwLock<BTreeSet<i64>>,
    /// The global locks that every step which changes the content holds, by the index of the field.
    common_locks: AtomicU64,
    /// The locks that a thread may hold when its call returns, or lose sight of.
    kept_locks: RwLock<FieldSet>,
}

impl Notes {
    pub(super) fn new(program: &Program) -> Self {
        Self {
            by_pc: program.code.iter().map(|_| AtomicU32::new(0)).collect(),
            sentinels: RwLock::default(),
            kept_locks: RwLock::default(),
            common_locks: AtomicU64::new(u64::MAX),
        }
    }

    pub(super) fn add_sentinel(&self, number: i64) {
        if !self
            .sentinels
            .read()
            .is_ok_and(|known| known.contains(&number))
        {
            self.sentinels
                .write()
                .expect("no worker panics with the lock")
                .insert(number);
        }
    }

    pub(super) fn sentinels(&self) -> BTreeSet<i64> {
        self.sentinels
            .read()
            .expect("no worker panics with the lock")
            .clone()
    }

    pub(super) fn hold_at_change(&self, locks: u64) {
        if self.common_locks() & !locks != 0 {
            self.common_locks.fetch_and(locks, Relaxed);
        }
    }

    pub(super) fn common_locks(&self) -> u64 {
        self.common_locks.load(Relaxed)
    }

    pub(super) fn keep_locks(&self, locks: FieldSet) {
        if !locks.is_empty() && !(locks - self.kept_locks()).is_empty() {
            *self
                .kept_locks
                .write()
                .expect("no worker panics with the lock") |= locks;
        }
    }

    pub(super) fn kept_locks(&self) -> FieldSet {
        *self
            .kept_locks
            .read()
            .expect("no worker panics with the lock")
    }

    pub(super) fn add(&self, pc: Pc, note: Note) {
        // Workers share these, and a write that changes nothing would still cost them a cache line.
        if !self.has(pc, note) {
            self.by_pc[pc].fetch_or(1 << note as u16, Relaxed);
        }
    }

    pub(super) fn has(&self, pc: Pc, note: Note) -> bool {
        self.by_pc[pc].load(Relaxed) >> note as u16 & 1 != 0
    }

    pub(super) fn all(&self, note: Note) -> impl Iterator<Item = Pc> + '_ {
        self.by_pc.indices().filter(move |&pc| self.has(pc, note))
    }
}
