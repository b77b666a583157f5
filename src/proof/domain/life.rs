//! What retires and frees do to a label.
//!
//! A retired node that the viewer does not guard counts as freed at once, since it may be from then
//! on. That only adds alarms and reuse.

use super::{Flags, Label};
use crate::proof::model::{Atom, Bits, Model};
use crate::proof::plan::{Goal, Plan};
use crate::proof::watch::{Protection, Transfer};

/// A change to a node's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) enum Disposal {
    Retire,
    Delete,
    /// A pool hands it out again.
    Revive,
}

impl Label {
    /// Stands for every address, whatever is there.
    pub(in crate::proof) fn of_any_address(protection: Protection) -> Self {
        Self {
            bits: Bits::LIFE,
            flags: Flags::all(),
            protection,
            ..Self::default()
        }
    }

    /// No access to a freed node is proved, so its fields may hold anything. That spares the `kept` bits.
    pub(super) fn forget_fields(&mut self, model: &Model, mut kept: Bits) {
        let family = model.family(self.family);
        kept |= Bits::AGE | Bits::LIFE;
        for list in &family.lists {
            kept |= *list | list.partners();
        }
        // Ghost code may yet learn that it is live.
        for (_, field) in model
            .fields_of(self.family)
            .filter(|_| model.hints.any_node.is_some())
        {
            kept |= field.bit(Atom::Undefined);
        }
        self.bits |= family.groups.all - kept;
    }

    /// Marks it as freed if it may be, and closes its protection under what may happen then.
    pub(in crate::proof) fn age(&mut self, goal: &Goal) {
        let watcher = &goal.watcher;
        let is_exposed =
            self.flags.contains(Flags::UNGRACED) && !watcher.is_guarded(self.protection);
        if self.may(Bits::RETIRED) && goal.frees && is_exposed {
            self.flags |= Flags::FREED;
            self.protection.in_use |= watcher.freed(self.protection.retired).in_use;
        }
        if self.may_be_freed() {
            self.protection = watcher.unattended(self.protection);
        }
    }

    /// One of the viewer's own events, other than a retire of this node.
    pub(in crate::proof) fn hear(&mut self, goal: &Goal, event: Option<&Transfer>) {
        let (watcher, freed) = (&goal.watcher, self.may_be_freed());
        if freed || self.may(Bits::LIVE) {
            self.protection.in_use = watcher.in_use_after(event, self.protection.in_use);
        }
        if self.may(Bits::RETIRED) {
            self.protection.retired = watcher.retired_after(event, self.protection.retired, true);
            self.age(goal);
        }
    }

    /// `event` is the viewer's own retire, and `None` for another thread's.
    pub(in crate::proof) fn dispose(
        &mut self,
        goal: &Goal,
        disposal: Disposal,
        event: Option<Option<&Transfer>>,
    ) {
        let (watcher, in_use) = (&goal.watcher, self.protection.in_use);
        match disposal {
            Disposal::Revive => self.bits.set(Bits::LIFE, Bits::LIVE),
            _ if goal.scheme.recycles => self.bits.set(Bits::LIFE, Bits::RETIRED),
            Disposal::Retire => {
                self.bits.set(Bits::LIFE, Bits::RETIRED);
                let retired = event.map_or_else(
                    || watcher.after_foreign_retire(in_use),
                    |it| watcher.retired_after(it, in_use, false),
                );
                self.protection = Protection { in_use: 0, retired };
            }
            Disposal::Delete => {
                self.bits.set(Bits::LIFE, Bits::RETIRED);
                self.flags |= Flags::FREED;
            }
        }
        self.age(goal);
    }

    /// Makes it the label of a node that has not been in the viewer's sight, given what holds of
    /// every address.
    pub(in crate::proof) fn enter_sight(&mut self, plan: &Plan, anywhere: Protection) {
        let is_retired = self.may(Bits::RETIRED);
        let is_deleted = is_retired && plan.strategy.deletes;
        self.protection = Protection {
            in_use: if self.may(Bits::LIVE) || is_deleted {
                anywhere.in_use
            } else {
                0
            },
            retired: if is_retired { anywhere.retired } else { 0 },
        };
        self.flags = Flags::UNKNOWN;
        self.flags.set(Flags::FREED, is_deleted);
        self.age(&plan.goal);
        self.flags.set(Flags::ANCIENT, self.may_be_freed());
    }
}
