//! The thread-modular fixpoint, for any domain of views and effects.
//!
//! A *view* is what one thread sees, and an *effect* is what one step does to the others. The
//! result is closed: it covers the initial views, the steps of each view, and each effect applied
//! to each view. So it covers every thread in every reachable state, however many threads run.
//!
//! A fact is *pending* when it is new or has grown. A round takes the oldest pending views, applies all
//! effects to them and steps them, so that a view has mostly stopped growing before its successors are
//! made. Now and then it also applies the pending effects to the other views. Workers only read the
//! tables, and their results are merged in a fixed order, so nothing depends on the number of jobs.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;
use rayon::prelude::*;

use super::strategy::{Lesson, Precision};
use crate::collections::{Hasher, Map};
use crate::limits::{Limits, Stop};
use crate::source::Span;
use crate::verdict::{AbstractStep, Alarm, Effort, Kind};

/// Tasks between two merges. Later tasks of a round see what earlier batches have found.
const BATCH: usize = 1024;

/// Tasks that one worker takes at a time.
const CHUNK: usize = 4;

/// A round takes at least this many pending views, and at least this share of them.
const ROUND: usize = 24;
const ROUND_SHARE: usize = 16;

/// Pending effects wait for this much work for each view, since they often grow again.
const EFFECT_DELAY: usize = 4;

/// A unit of work is to hand over one fact. Most effects miss a view, at a fraction of that.
const MATCHES_PER_UNIT: usize = 8;

/// Work that a proof does alone before it starts threads, which cost more than a small proof.
const SERIAL_WORK: u64 = 5_000;

/// A view or an effect. Those with equal keys are joined into one.
pub(super) trait Fact: Clone + Send + Sync {
    /// Law: equal keys give equal hashes.
    fn hash_key(&self, hasher: &mut impl std::hash::Hasher);

    fn same_key(&self, other: &Self) -> bool;

    /// Whether this stands for all that `other`, which has the same key, stands for.
    fn covers(&self, other: &Self) -> bool;

    /// Law: afterwards this covers `other` and its former self. No chain of joins is endless.
    fn join(&mut self, other: &Self);

    /// An estimate of the memory that it takes.
    fn bytes(&self) -> usize;
}

/// What holds of all states, and that no view says. A view that has consulted it is visited again
/// whenever it has grown.
pub(super) trait Invariant: Default + Send + Sync {
    /// Law: afterwards this covers `other` and its former self. Says whether it has grown.
    fn join(&mut self, other: &Self) -> bool;
}

/// An abstraction of a program's threads.
pub(super) trait Domain: Sync {
    type View: Fact;
    type Effect: Fact;
    type Invariant: Invariant;

    /// Law: the views cover a thread that has done nothing yet, right after `init`.
    fn start(&self, out: &mut Output<Self>) -> Result<(), Obstacle>;

    /// Law: the views cover the thread after any step of its own, and the effects cover what that
    /// step does to every other thread.
    fn step(&self, view: &Self::View, out: &mut Output<Self>) -> Result<(), Obstacle>;

    /// Law: the views cover the thread after another one has taken any step that `effect` covers.
    fn interfere(
        &self,
        view: &Self::View,
        effect: &Self::Effect,
        out: &mut Output<Self>,
    ) -> Result<(), Obstacle>;

    /// Law: a view and an effect that fit one state have equal skeletons. It depends only on the key.
    fn view_skeleton(&self, view: &Self::View) -> u64;

    fn effect_skeleton(&self, effect: &Self::Effect) -> u64;

    /// Where the view's next step is in the source, for abstract paths.
    fn view_span(&self, view: &Self::View) -> Option<Span>;

    /// Where one of the steps behind the effect is.
    fn effect_span(&self, effect: &Self::Effect) -> Option<Span>;
}

/// An obligation that a domain could not show.
#[derive(Clone, Debug)]
pub(super) struct Obstacle {
    pub(super) kind: Kind,
    pub(super) span: Option<Span>,
    pub(super) message: Cow<'static, str>,
    /// A guess that it refutes.
    pub(super) lesson: Option<Lesson>,
    /// What was forgotten on the way to it.
    pub(super) lost: Precision,
}

/// How a turn of the fixpoint ended.
#[derive(Debug)]
pub(super) enum Status {
    Closed,
    Paused,
    Failed(Box<Failure>),
    Stopped(Stop),
}

#[derive(Debug)]
pub(super) struct Failure {
    pub(super) alarm: Alarm,
    pub(super) lesson: Option<Lesson>,
    pub(super) lost: Precision,
    /// The index of the view at which it arose.
    pub(super) view: Option<usize>,
}

/// The view, and the effect if any, from which a view first came.
#[derive(Clone, Copy, Default)]
struct Origin {
    view: Option<u32>,
    effect: Option<u32>,
}

/// Facts by key, in the order of their discovery.
struct Table<F> {
    facts: Vec<F>,
    by_key: HashTable<(u64, u32)>,
    skeletons: Vec<u64>,
    by_skeleton: Map<u64, Vec<u32>>,
    pending: Vec<u32>,
    is_pending: Vec<bool>,
    bytes: usize,
}

pub(super) fn key_hash(fact: &impl Fact) -> u64 {
    let mut hasher = Hasher.build_hasher();
    fact.hash_key(&mut hasher);
    std::hash::Hasher::finish(&hasher)
}

impl<F: Fact> Table<F> {
    /// What the indices take for each fact, with room to grow.
    const OVERHEAD: usize = 96;

    fn new() -> Self {
        Self {
            facts: Vec::new(),
            by_key: HashTable::new(),
            skeletons: Vec::new(),
            by_skeleton: Map::default(),
            pending: Vec::new(),
            is_pending: Vec::new(),
            bytes: 0,
        }
    }

    fn find(&self, hash: u64, fact: &F) -> Option<usize> {
        let same =
            |&(other, id): &(u64, u32)| other == hash && self.facts[id as usize].same_key(fact);
        self.by_key.find(hash, same).map(|&(_, id)| id as usize)
    }

    fn covers(&self, hash: u64, fact: &F) -> bool {
        self.find(hash, fact)
            .is_some_and(|id| self.facts[id].covers(fact))
    }

    /// Joins the fact in, and says whether its key is new.
    fn add(&mut self, hash: u64, fact: F, skeleton: impl FnOnce(&F) -> u64) -> bool {
        if let Some(id) = self.find(hash, &fact) {
            if !self.facts[id].covers(&fact) {
                self.facts[id].join(&fact);
                self.mark_pending(id as u32);
            }
            return false;
        }
        let id = self.facts.len() as u32;
        let skeleton = skeleton(&fact);
        self.by_key.insert_unique(hash, (hash, id), |entry| entry.0);
        self.skeletons.push(skeleton);
        self.by_skeleton.entry(skeleton).or_default().push(id);
        self.pending.push(id);
        self.is_pending.push(true);
        self.bytes += fact.bytes() + Self::OVERHEAD;
        self.facts.push(fact);
        true
    }

    fn mark_pending(&mut self, id: u32) {
        if !std::mem::replace(&mut self.is_pending[id as usize], true) {
            self.pending.push(id);
        }
    }

    fn with_skeleton(&self, skeleton: u64) -> &[u32] {
        self.by_skeleton.get(&skeleton).map_or(&[], Vec::as_slice)
    }
}

/// What a worker has found that the tables do not cover.
struct Found<D: Domain + ?Sized> {
    views: Vec<(u64, D::View, Origin)>,
    effects: Vec<(u64, D::Effect)>,
    invariant: D::Invariant,
    /// The views that have consulted the invariant.
    dependents: Vec<u32>,
    work: u64,
    obstacle: Option<(Obstacle, Origin)>,
    stop: Option<Stop>,
}

/// Where a domain puts its results.
pub(super) struct Output<'a, D: Domain + ?Sized> {
    views: &'a Table<D::View>,
    effects: &'a Table<D::Effect>,
    invariant: &'a D::Invariant,
    origin: Origin,
    found: Found<D>,
}

impl<'a, D: Domain + ?Sized> Output<'a, D> {
    pub(super) fn consult(&mut self) -> &'a D::Invariant {
        if self.found.dependents.last() != self.origin.view.as_ref() {
            self.found.dependents.extend(self.origin.view);
        }
        self.invariant
    }

    /// Where to put what the invariant must cover.
    pub(super) fn contribution(&mut self) -> &mut D::Invariant {
        &mut self.found.invariant
    }

    pub(super) fn view(&mut self, view: &D::View) {
        self.found.work += 1;
        let hash = key_hash(view);
        if !self.views.covers(hash, view) {
            self.found.views.push((hash, view.clone(), self.origin));
        }
    }

    pub(super) fn effect(&mut self, effect: &D::Effect) {
        self.found.work += 1;
        let hash = key_hash(effect);
        if !self.effects.covers(hash, effect) {
            self.found.effects.push((hash, effect.clone()));
        }
    }
}

/// The fixpoint of one domain, under way or closed.
pub(super) struct Fixpoint<D: Domain> {
    domain: D,
    views: Table<D::View>,
    effects: Table<D::Effect>,
    origins: Vec<Origin>,
    invariant: D::Invariant,
    dependents: Vec<u32>,
    invariant_has_grown: bool,
    /// The views that this round has still to visit, last first, each with whether it is pending.
    round: Vec<(u32, bool)>,
    /// The work after which pending effects are due.
    effects_due: u64,
    /// The effects that were pending when this round began, by skeleton.
    round_effects: Map<u64, Vec<u32>>,
    started: bool,
    work: u64,
}

impl<D: Domain> Fixpoint<D> {
    pub(super) fn new(domain: D) -> Self {
        Self {
            domain,
            views: Table::new(),
            effects: Table::new(),
            origins: Vec::new(),
            invariant: D::Invariant::default(),
            dependents: Vec::new(),
            invariant_has_grown: false,
            round: Vec::new(),
            effects_due: 0,
            round_effects: Map::default(),
            started: false,
            work: 0,
        }
    }

    pub(super) fn domain(&self) -> &D {
        &self.domain
    }

    pub(super) fn views(&self) -> &[D::View] {
        &self.views.facts
    }

    pub(super) fn effects(&self) -> &[D::Effect] {
        &self.effects.facts
    }

    pub(super) fn invariant(&self) -> &D::Invariant {
        &self.invariant
    }

    /// The units of work done so far.
    pub(super) fn work(&self) -> u64 {
        self.work
    }

    pub(super) fn effort(&self) -> Effort {
        Effort {
            views: self.views().len(),
            effects: self.effects().len(),
            ..Effort::default()
        }
    }

    /// Goes on for about `work` units.
    pub(super) fn advance(&mut self, work: u64, limits: &Limits) -> Status {
        let end = self.work.saturating_add(work);
        if !std::mem::replace(&mut self.started, true) {
            let mut out = self.output();
            let obstacle = self.domain.start(&mut out).err();
            out.found.obstacle = obstacle.map(|obstacle| (obstacle, Origin::default()));
            if let Some(status) = self.merge(out.found) {
                return status;
            }
        }
        loop {
            if self.round.is_empty() && !self.begin_round() {
                return Status::Closed;
            }
            if self.work >= end {
                return Status::Paused;
            }
            for found in self.run_batch(limits) {
                if let Some(status) = self.merge(found) {
                    return status;
                }
            }
            limits.views.store(self.views().len() as u64, Relaxed);
        }
    }

    /// Whether a visit to each view finds nothing new, whatever order has led here.
    #[cfg(test)]
    pub(super) fn is_closed(&self) -> bool {
        let mut out = self.output();
        let mut ids = 0..self.views().len() as u32;
        ids.all(|id| self.visit(id, true, &mut out).is_ok())
            && out.found.views.is_empty()
            && out.found.effects.is_empty()
    }

    /// The alarm for an obstacle that a later pass has met at a view.
    pub(super) fn alarm_at(&self, view: usize, obstacle: Obstacle) -> Box<Failure> {
        self.alarm(
            obstacle,
            Origin {
                view: Some(view as u32),
                effect: None,
            },
        )
    }

    /// Lists the next pending views, and those that a due effect may hit. False if there are none left.
    fn begin_round(&mut self) -> bool {
        self.round_effects.clear();
        let is_quiet = self.views.pending.is_empty() && self.effects.pending.is_empty();
        if is_quiet && std::mem::take(&mut self.invariant_has_grown) {
            for id in std::mem::take(&mut self.dependents) {
                self.views.mark_pending(id);
            }
        }
        let pending = &mut self.views.pending;
        pending.sort_unstable_by_key(|&id| Reverse(id));
        let rest = pending
            .len()
            .saturating_sub(ROUND.max(pending.len() / ROUND_SHARE));
        self.round
            .extend(pending.drain(rest..).map(|id| (id, true)));
        if self.round.is_empty() || self.work >= self.effects_due {
            self.release_effects();
        }
        self.round.sort_unstable_by_key(|&task| Reverse(task));
        !self.round.is_empty() || self.invariant_has_grown && self.begin_round()
    }

    /// A pending view meets all effects anyway.
    fn release_effects(&mut self) {
        for id in std::mem::take(&mut self.effects.pending) {
            self.effects_due = self.work + (EFFECT_DELAY * self.views.facts.len()) as u64;
            self.effects.is_pending[id as usize] = false;
            let skeleton = self.effects.skeletons[id as usize];
            let effects = self.round_effects.entry(skeleton).or_default();
            if effects.is_empty() {
                let views = self.views.with_skeleton(skeleton).iter();
                let settled = views.filter(|&&id| !self.views.is_pending[id as usize]);
                self.round.extend(settled.map(|&id| (id, false)));
            }
            effects.push(id);
        }
    }

    fn run_batch(&mut self, limits: &Limits) -> Vec<Found<D>> {
        let rest = self.round.len().saturating_sub(BATCH);
        let tasks: Vec<(u32, bool)> = self.round.drain(rest..).rev().collect();
        for &(id, is_pending) in &tasks {
            self.views.is_pending[id as usize] &= !is_pending;
        }
        let run = |chunk: &[(u32, bool)]| self.run_chunk(chunk, limits);
        if self.work < SERIAL_WORK || tasks.len() <= CHUNK {
            tasks.chunks(CHUNK).map(run).collect()
        } else {
            tasks.par_chunks(CHUNK).with_max_len(1).map(run).collect()
        }
    }

    fn run_chunk(&self, tasks: &[(u32, bool)], limits: &Limits) -> Found<D> {
        let mut out = self.output();
        out.found.stop = limits.check(self.views.bytes + self.effects.bytes).err();
        for &(id, pending) in if out.found.stop.is_none() { tasks } else { &[] } {
            if let Err(obstacle) = self.visit(id, pending, &mut out) {
                out.found.obstacle = Some((obstacle, out.origin));
                break;
            }
        }
        out.found
    }

    fn visit(&self, id: u32, pending: bool, out: &mut Output<D>) -> Result<(), Obstacle> {
        let view = &self.views.facts[id as usize];
        let skeleton = self.views.skeletons[id as usize];
        out.origin = Origin {
            view: Some(id),
            effect: None,
        };
        let effects = if pending {
            self.effects.with_skeleton(skeleton)
        } else {
            self.round_effects
                .get(&skeleton)
                .map_or(&[][..], Vec::as_slice)
        };
        let first = out.found.views.len();
        out.found.work += effects.len().div_ceil(MATCHES_PER_UNIT) as u64;
        for &effect in effects {
            out.origin.effect = Some(effect);
            self.domain
                .interfere(view, &self.effects.facts[effect as usize], out)?;
        }
        // A view that has just grown is pending again, and takes its steps then.
        let has_grown = out.found.views[first..]
            .iter()
            .any(|it| it.1.same_key(view));
        if pending && !has_grown {
            out.found.work += 1;
            out.origin.effect = None;
            self.domain.step(view, out)?;
        }
        Ok(())
    }

    fn output(&self) -> Output<'_, D> {
        let found = Found {
            views: Vec::new(),
            effects: Vec::new(),
            invariant: D::Invariant::default(),
            dependents: Vec::new(),
            work: 0,
            obstacle: None,
            stop: None,
        };
        Output {
            views: &self.views,
            effects: &self.effects,
            invariant: &self.invariant,
            origin: Origin::default(),
            found,
        }
    }

    fn merge(&mut self, found: Found<D>) -> Option<Status> {
        self.work += found.work;
        if let Some((obstacle, origin)) = found.obstacle {
            return Some(Status::Failed(self.alarm(obstacle, origin)));
        }
        self.invariant_has_grown |= self.invariant.join(&found.invariant);
        self.dependents.extend(found.dependents);
        for (hash, view, origin) in found.views {
            if self
                .views
                .add(hash, view, |view| self.domain.view_skeleton(view))
            {
                self.origins.push(origin);
            }
        }
        for (hash, effect) in found.effects {
            self.effects
                .add(hash, effect, |effect| self.domain.effect_skeleton(effect));
        }
        found.stop.map(Status::Stopped)
    }

    fn alarm(&self, obstacle: Obstacle, mut origin: Origin) -> Box<Failure> {
        let view = origin.view.map(|view| view as usize);
        let mut path = Vec::new();
        while let Some(view) = origin.view {
            let span = match origin.effect {
                Some(effect) => self
                    .domain
                    .effect_span(&self.effects.facts[effect as usize]),
                None => self.domain.view_span(&self.views.facts[view as usize]),
            };
            let interference = origin.effect.is_some();
            path.extend(span.map(|span| AbstractStep { span, interference }));
            origin = self.origins[view as usize];
        }
        path.reverse();
        let alarm = Alarm {
            span: obstacle.span,
            path,
            effort: self.effort(),
            ..Alarm::new(obstacle.kind, obstacle.message)
        };
        Box::new(Failure {
            alarm,
            lesson: obstacle.lesson,
            lost: obstacle.lost,
            view,
        })
    }
}
