//! How one thread's step reaches another.
//!
//! A view knows only how steps go with its peer. But any thread can be the peer, so a change of the
//! shared numbers can hit the viewer only if it can hit a peer that looks like the viewer. That is
//! what a *permit* says. It keeps an epoch from running away from a thread that holds it back.

use std::hash::{BuildHasher, Hash, Hasher};

use super::Pairs;
use super::state::{Effect, Growth, Record, Step, Summary, Thread, View};
use crate::proof::client::Stage;
use crate::proof::fixpoint::Output;
use crate::proof::value::Value;

impl Pairs<'_> {
    pub(super) fn apply(&self, view: &View, effect: &Effect, out: &mut Output<Self>) {
        let thread = &view.thread;
        let step = match (effect, view.awaits) {
            (Effect::Permit(permit), Some(awaited)) if *permit == awaited => {
                return out.view(&View {
                    awaits: None,
                    ..view.clone()
                });
            }
            (Effect::Step(step), None) if step.before == view.world => step,
            _ => return,
        };
        if step.by_peer && thread.is_peer || step.held & thread.held != 0 {
            return;
        }
        let mut next = View {
            thread: Thread {
                held: thread.held & !step.written,
                ..thread.clone()
            },
            world: step.after.clone(),
            awaits: (!thread.is_peer)
                .then(|| self.permit(step, || self.summary(thread)))
                .flatten(),
        };
        let Some(growth) = step.growth else {
            return out.view(&next);
        };
        for thread in grown(next.thread.clone(), growth, step.by_peer, |thread, at| {
            thread.values_mut().nth(at)
        }) {
            next.thread = thread;
            self.forget(&mut next.thread);
            out.view(&next);
        }
    }

    /// The permit that the step needs in order to hit a thread, if it needs one.
    pub(super) fn permit(&self, step: &Step, victim: impl FnOnce() -> Summary) -> Option<u64> {
        if !self.uses_permits || step.before.numbers().eq(step.after.numbers()) {
            return None;
        }
        let mut hasher = crate::collections::Hasher.build_hasher();
        step.before
            .numbers()
            .chain(step.after.numbers())
            .for_each(|number| number.hash(&mut hasher));
        let Summary { record, stamp } = victim();
        (record.map(|fields| fields.blurred(&self.packed)), stamp).hash(&mut hasher);
        Some(hasher.finish())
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
