//! The choices under which one fixpoint runs. Each strategy is sound, so any that closes is a proof.

use bitflags::bitflags;

use super::content::Reading;
use super::model::{FieldId, FieldSet};
use super::weak::Argument;

bitflags! {
    /// Kinds of facts that a view drops unless it is told to keep them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(super) struct Details: u16 {
        /// Which node holds a value that the thread has read.
        const VALUES = 1;
        /// Whether two nodes are neighbours.
        const LENGTHS = 1 << 1;
        /// Where the pointers of nodes lead that are not in the list, or that are not links.
        const LINKS = 1 << 2;
        /// Which slot protects which node, and whether that is retired.
        const PROTECTION = 1 << 3;
        /// Who set a mark, and which locks a writer holds.
        const OWNERS = 1 << 4;
        /// The node after one that the thread has locked.
        const NEIGHBOURS = 1 << 5;
        /// That a node is not a sentinel with which it was compared.
        const SENTINELS = 1 << 6;
        /// Which flags a linked node and its successor can have together.
        const PAIRS = 1 << 7;
    }
}

/// What views keep apart beyond the least. Also what a view has lost for want of that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Precision {
    /// Nodes that differ in one of these fields are not joined.
    pub(super) fields: FieldSet,
    pub(super) details: Details,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Strategy {
    /// The fields that form lists, and the shared variables that those hang from. All other
    /// pointers may be loose.
    pub(super) links: FieldSet,
    pub(super) roots: FieldSet,
    /// A root that may stay behind on a node which a thread has already undertaken to retire.
    pub(super) lagging_root: Option<FieldId>,
    /// How the content is read off the heap. `None` if only safety is proved.
    pub(super) reading: Option<Reading>,
    /// The global lock whose critical sections run as single steps.
    pub(super) section_lock: Option<FieldId>,
    /// The counter that hands each of its numbers to one thread only.
    pub(super) tickets: Option<FieldId>,
    /// All views are about one key, and not each about its own call's.
    pub(super) shared_key: bool,
    pub(super) precision: Precision,
    /// The fields that may be written once other threads can see them.
    pub(super) mutable: FieldSet,
    /// Whether a thread may write to a record that is not its own, or take one over.
    pub(super) shares_records: bool,
    /// Whether the link of a record may change once other threads can see it.
    pub(super) relinks_records: bool,
    /// Whether the fixpoint keeps an invariant of the nodes that are in no view.
    pub(super) strangers: bool,
    /// Whether a node that other threads have seen may be deleted.
    pub(super) deletes: bool,
    /// A narrow counter that may wrap becomes any number, and is not taken to stay in its range.
    pub(super) wraps: bool,
    pub(super) memory: Argument,
}

/// A guess of a strategy that a step has refuted. The proof starts again without it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Lesson {
    Mutable(FieldId),
    SharesRecords,
    RelinksRecords,
    Strangers,
    Deletes,
    Memory(super::weak::Lesson),
    /// Each of these would do, the likeliest first.
    OneOf(Vec<Lesson>),
}

impl Precision {
    pub(super) fn join(&mut self, other: Self) {
        self.fields |= other.fields;
        self.details |= other.details;
    }

    pub(super) fn has(&self, details: Details) -> bool {
        self.details.contains(details)
    }
}

impl Strategy {
    /// The strategies that have learnt it. None if this one has already.
    pub(super) fn after(&self, lesson: Lesson) -> Vec<Self> {
        let mut this = self.clone();
        let is_new = match lesson {
            Lesson::Mutable(field) => this.mutable.insert(field),
            Lesson::SharesRecords => !std::mem::replace(&mut this.shares_records, true),
            Lesson::RelinksRecords => !std::mem::replace(&mut this.relinks_records, true),
            Lesson::Strangers => !std::mem::replace(&mut this.strangers, true),
            Lesson::Deletes => !std::mem::replace(&mut this.deletes, true),
            Lesson::Memory(lesson) => this.memory.learn(lesson),
            Lesson::OneOf(lessons) => {
                return lessons.into_iter().flat_map(|it| self.after(it)).collect();
            }
        };
        is_new.then_some(this).into_iter().collect()
    }
}
