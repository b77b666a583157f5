//! How one thread's step reaches another.
//!
//! A view knows only how steps go with its peer. But any thread can be the peer, so a change of the
//! shared numbers can hit the viewer only if it can hit a peer that looks like the viewer. That is
//! what a *permit* says. It keeps an epoch from running away from a thread that holds it back.

use std::hash::{BuildHasher, Hash, Hasher};

use super::Pairs;
use super::state::{Effect, Growth, Known, Record, Step, Summary, Thread, View};
use crate::proof::client::Stage;
use crate::proof::fixpoint::Output;
use crate::proof::value::Value;

impl Pairs<'_> {
    pub(super) fn apply(&self, known: &Known, effect: &Effect, out: &mut Output<Self>) {
        match (known, effect) {
            (Known::View(view), Effect::Step(step, victims)) if self.hits(step, victims, view) => {
                self.suffer(&view.thread, step, out);
            }
            (Known::Permit { change, victim }, Effect::Change(step, made)) if change == made => {
                out.effect(&Effect::Step(step.clone(), vec![*victim]));
            }
            _ => {}
        }
    }

    /// Lets the other threads know of a step, and gives the permit that it earns.
    pub(super) fn broadcast(&self, step: Step, out: &mut Output<Self>) {
        if self.needs_permit(&step) {
            let mut hasher = crate::collections::Hasher.build_hasher();
            (step.before.numbers().chain(step.after.numbers()))
                .for_each(|number| number.hash(&mut hasher));
            let change = hasher.finish();
            if !step.by_peer {
                let victim = self.digest(step.before.peer);
                out.view(&Known::Permit { change, victim });
            }
            out.effect(&Effect::Change(step.clone(), change));
        }
        out.effect(&Effect::Step(step, Vec::new()));
    }

    fn hits(&self, step: &Step, victims: &[u64], view: &View) -> bool {
        let thread = &view.thread;
        if step.by_peer && thread.is_peer || step.held & thread.held != 0 {
            return false;
        }
        step.before == view.world
            && (thread.is_peer
                || !self.needs_permit(step)
                || victims.contains(&self.digest(self.summary(thread))))
    }

    fn suffer(&self, thread: &Thread, step: &Step, out: &mut Output<Self>) {
        let mut thread = thread.clone();
        thread.held &= !step.written;
        let mut emit = |thread: Thread| {
            let world = step.after.clone();
            out.view(&Known::View(View { thread, world }));
        };
        let Some(growth) = step.growth else {
            return emit(thread);
        };
        for mut thread in grown(thread, growth, step.by_peer, |thread, at| {
            thread.values_mut().nth(at)
        }) {
            self.forget(&mut thread);
            emit(thread);
        }
    }

    fn needs_permit(&self, step: &Step) -> bool {
        self.uses_permits && step.before.numbers().ne(step.after.numbers())
    }

    /// A collision of digests only permits more.
    fn digest(&self, Summary { record, stamp }: Summary) -> u64 {
        let record = record.map(|fields| fields.blurred(&self.packed));
        crate::collections::Hasher.hash_one((record, stamp))
    }

    /// The thread must have forgotten its dead locals.
    pub(super) fn summary(&self, thread: &Thread) -> Summary {
        let numbers = thread.locals.0.iter().filter(|entry| {
            self.uses_permits
                && matches!(entry.1, Value::Int(_))
                && !self.derived.contains(&entry.0)
        });
        Summary {
            record: match thread.record {
                Record::Published(fields) => Some(fields),
                _ => None,
            },
            stamp: numbers.fold(
                u32::from(self.uses_permits && matches!(thread.stage, Stage::Returning(_))),
                |stamp: u32, entry| crate::collections::Hasher.hash_one((stamp, entry)) as u32,
            ),
        }
    }
}

/// Each way in which the pointers of `holder` may stand after the list has grown.
pub(super) fn grown<T: Clone>(
    mut holder: T,
    growth: Growth,
    by_peer: bool,
    value: impl Fn(&mut T, usize) -> Option<&mut Value>,
) -> Vec<T> {
    let old: Vec<Value> = (0..)
        .map_while(|at| value(&mut holder, at).copied())
        .collect();
    let mut cases = vec![holder];
    for (at, old) in old
        .into_iter()
        .enumerate()
        .filter(|entry| entry.1.node().is_some())
    {
        for case in std::mem::take(&mut cases) {
            for image in growth.images(by_peer, old) {
                let mut case = case.clone();
                value(&mut case, at)
                    .into_iter()
                    .for_each(|value| *value = image);
                cases.push(case);
            }
        }
    }
    cases
}
