//! What each access must show under a weak memory model, and what it synchronises with.

mod reads;
mod writes;

use itertools::Itertools;

use super::access::Location;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::{Local, Op, Order, Pc, Word};
use crate::proof::domain::{Flags, GLOBALS, Id, Kind, View};
use crate::proof::model::{Atom, CLIENT_ACCESS, FieldSet, Sort, Uses};
use crate::proof::strategy;
use crate::proof::weak::{Lesson, Mode, Policy};
use crate::spec::Adt;
use crate::verdict::Kind as Obligation;

/// The local that a word is read into, if it is used.
pub(super) type Targets = [Option<(Local, Word)>];

impl<S: Sink> Stepper<'_, S> {
    fn mode(&self, run: &Run) -> Mode {
        let is_init = self.plan.model().operation_at(run.pc).is_none();
        if is_init {
            Mode::Sc
        } else {
            self.plan.strategy.memory.mode
        }
    }

    fn is_ordering(&self, run: &Run) -> bool {
        !matches!(self.mode(run), Mode::Sc | Mode::Fenced)
    }

    fn learn(&self, run: &Run, lesson: Lesson) -> Halt {
        self.refute(run, strategy::Lesson::Memory(lesson))
    }

    fn unordered(&self, run: &Run, message: &'static str) -> Halt {
        let is_c11 = self.mode(run) != Mode::CausalTso && self.is_ordering(run);
        self.alarm(
            run,
            if is_c11 {
                Obligation::DataRace
            } else {
                Obligation::Unsupported
            },
            message,
        )
    }

    /// Whether other threads write the field, and what it holds can matter.
    fn is_contended(&self, run: &Run, at: Location) -> bool {
        let field = &self.plan.model().fields[at.field];
        run.view.heap[at.node].kind != Kind::Private
            && self.plan.strategy.mutable.has(at.field)
            && !field.is_ghost
            && (field.sort != Sort::Ignored || self.plan.is_plain(at.field))
    }

    /// Whether the field's latest write surely happens before the thread.
    fn has_seen(&self, run: &Run, at: Location) -> bool {
        match at.node {
            GLOBALS => {
                !run.view.synchronisation.unseen.has(at.field)
                    && self.plan.strategy.section_lock != Some(at.field)
            }
            node => {
                let (label, field) = (
                    &run.view.heap[node].label,
                    &self.plan.model().fields[at.field],
                );
                let is_unwritten =
                    !field.group.is_empty() && label.must(field.group, field.pristine);
                !label.flags.contains(Flags::UNSEEN)
                    && (is_unwritten || !label.flags.contains(Flags::UNSEEN_WRITE))
            }
        }
    }

    /// Notes that the thread has read the field's latest write, and whether that happens before it.
    fn mark_read(&self, run: &mut Run, at: Location, is_seen: bool) {
        let only = FieldSet::from_iter([at.field]);
        if at.node == GLOBALS {
            run.view.synchronisation.unread -= only;
            run.view.synchronisation.unseen -= if is_seen { only } else { FieldSet::default() };
            return;
        }
        // A node has one flag for all its fields.
        let mut fields = self
            .plan
            .model()
            .fields_of(run.view.heap[at.node].label.family);
        if fields.all(|(field, _)| {
            field == at.field || !self.is_contended(run, Location { field, ..at })
        }) {
            run.view.heap[at.node].label.flags -= if is_seen {
                Flags::UNREAD | Flags::UNSEEN_WRITE
            } else {
                Flags::UNREAD
            };
        }
    }

    /// Notes an event that a relaxed write would not pass on, unless it goes to the same variable.
    pub(super) fn mark_unreleased(&self, run: &mut Run, at: Option<Location>) {
        let spared = at.filter(|at| at.node == GLOBALS).map(|at| at.field);
        run.view.synchronisation.unreleased |= FieldSet::ALL - spared.into_iter().collect();
    }

    /// Any read must happen before a later plain write, and that of a private node before what the
    /// node's next owner does.
    fn mark_racing_read(&self, run: &mut Run, at: Location) {
        let is_exposed = self.plan.is_plain(at.field) && self.is_contended(run, at)
            || run.view.heap[at.node].kind == Kind::Private;
        if is_exposed && !self.plan.model().fields[at.field].is_ghost {
            self.mark_unreleased(run, None);
        }
    }

    /// Takes in the write that a read has read from.
    fn read_from(&self, run: &mut Run, at: Location, order: Order) {
        let (only, is_global) = (FieldSet::from_iter([at.field]), at.node == GLOBALS);
        if order.acquires() {
            run.view.synchronisation.sources -= if is_global { only } else { FieldSet::default() };
        } else {
            run.view.synchronisation.sources |= only;
            run.view
                .heap
                .labels_mut()
                .for_each(|label| label.flags |= Flags::UNCOVERED);
        }
        self.mark_read(run, at, order.acquires());
        self.mark_unreleased(run, Some(at));
    }

    /// A clean thread has synchronised with the initialisation of each node that it has a pointer to.
    pub(super) fn see_named_nodes(&self, run: &mut Run) {
        if self.is_ordering(run) && run.view.synchronisation.is_clean() {
            for node in run.view.locals.nodes() {
                let flags = &mut run.view.heap[node].label.flags;
                flags.set(Flags::UNSEEN, flags.contains(Flags::UNSEEN | Flags::WILD));
            }
        }
    }

    /// Checks any access to a node: it comes after the node's initialisation, and before its free.
    fn order_access(&self, run: &mut Run, node: Id) -> Flow {
        let (plan, it) = (self.plan, run.view.heap[node]);
        if node == GLOBALS || it.kind == Kind::Private {
            return Ok(());
        }
        if it.label.flags.contains(Flags::UNSEEN) && !run.view.synchronisation.is_clean() {
            return Err(self.stale(
                run,
                "the thread may not have acquired this node's initialisation",
            ));
        }
        if plan.goal.frees && !plan.is_guarded(&it.label) {
            if !plan.strategy.memory.has_bare_accesses {
                return Err(self.learn(run, Lesson::BareAccess));
            }
            self.mark_unreleased(run, None);
        }
        Ok(())
    }

    fn stale(&self, run: &Run, message: &'static str) -> Halt {
        match self.blame(run) {
            Some(lesson) => self.learn(run, lesson),
            None => self.unordered(run, message),
        }
    }

    /// The thread is not clean, which may be the fault of reads whose values need not be real.
    fn blame(&self, run: &Run) -> Option<Lesson> {
        let (model, memory) = (self.plan.model(), &self.plan.strategy.memory);
        let is_culprit = |&pc: &Pc| {
            let op = &model.program.code[pc].op;
            let (order, next, is_load) = match *op {
                Op::Load { order, next, .. } => (order, next, true),
                Op::Cas {
                    failure_order,
                    failure,
                    ..
                } => (failure_order, failure, false),
                _ => return false,
            };
            let is_accessed = |local: &Local| {
                model
                    .future
                    .at(Some(next))
                    .of(*local)
                    .contains(Uses::ACCESSED)
            };
            let is_fenced =
                matches!(model.program.code[next].op, Op::Fence { order, .. } if order.acquires());
            !is_fenced
                && !(model.accessed[pc] & run.view.synchronisation.sources).is_empty()
                && !memory.effective(order).acquires()
                && memory.policy(pc, order, is_load) == Policy::Fresh
                && !op.overwrites(1).iter().any(is_accessed)
        };
        let culprits: Vec<Pc> = model.program.code.indices().filter(is_culprit).collect();
        let in_this_call = |pc: &Pc| {
            model.operation_at(*pc).map(|it| it.entry)
                == model.operation_at(run.pc).map(|it| it.entry)
        };
        let nearest: Vec<Pc> = culprits.iter().copied().filter(in_this_call).collect();
        let chosen = [nearest, culprits].into_iter().find(|it| !it.is_empty())?;
        Some(Lesson::Policy(chosen, Policy::Arbitrary))
    }

    /// An attempt to take a lock accesses its node, even if it fails.
    pub(super) fn order_attempt(&self, run: &mut Run, at: Location) -> Flow {
        match self.is_ordering(run) {
            true => self.order_access(run, at.node),
            false => Ok(()),
        }
    }

    /// A reader of a lock acquires it, and releases it to the next writer.
    pub(super) fn order_lock(&mut self, run: &mut Run, at: Location) -> Flow {
        run.view.synchronisation.is_buffered = false;
        if !self.is_ordering(run) {
            return Ok(());
        }
        self.order_access(run, at.node)?;
        let field = &self.plan.model().fields[at.field];
        if !run.view.synchronisation.is_clean()
            || self
                .plan
                .strategy
                .memory
                .incomplete(at.field)
                .meets(field.bit(Atom::Int(0)))
        {
            return Err(self.stale(run, "this lock may not pass on all that precedes it"));
        }
        self.mark_unreleased(run, None);
        Ok(())
    }

    pub(super) fn fence(&self, run: &mut Run, order: Order) {
        run.view.synchronisation.is_buffered &= order != Order::SeqCst;
        if !self.is_ordering(run) {
            return;
        }
        if order == CLIENT_ACCESS {
            run.view.synchronisation.unreleased = FieldSet::ALL;
        }
        if order.acquires() {
            let synchronisation = &mut run.view.synchronisation;
            synchronisation.sources = FieldSet::default();
            synchronisation.unseen &= synchronisation.unread;
            for label in run
                .view
                .heap
                .labels_mut()
                .filter(|label| !label.flags.contains(Flags::UNREAD))
            {
                label.flags -= Flags::UNSEEN_WRITE;
            }
            self.see_named_nodes(run);
        }
        let synchronisation = &mut run.view.synchronisation;
        if order.releases() && synchronisation.is_clean() {
            synchronisation.unreleased = FieldSet::default();
        }
    }

    /// The end of each protection that the thread has heard of must happen before its free.
    pub(super) fn order_foreign_free(&self, run: &Run) -> Flow {
        match self.is_ordering(run) && !run.view.synchronisation.is_clean() {
            true => Err(self.stale(
                run,
                "the end of a protection may not happen before this free",
            )),
            false => Ok(()),
        }
    }

    /// Whether threads write only one shared variable, so that coherence orders all writes.
    fn is_coherent(&self) -> bool {
        let written = self
            .plan
            .strategy
            .mutable
            .iter()
            .map(|it| &self.plan.model().fields[it]);
        let written = written.filter(|it| !it.is_ghost && it.sort != Sort::Ignored);
        written.exactly_one().is_ok_and(|it| it.family == 0)
    }

    /// The client may order another thread's call after this one, which must then see all that this one has.
    pub(super) fn order_return(&self, run: &Run) -> Flow {
        let is_at_risk = self.mode(run) == Mode::Causal && self.plan.goal.adt != Adt::None;
        match is_at_risk && !run.view.synchronisation.is_clean() && !self.is_coherent() {
            true => Err(self.stale(
                run,
                "the result may rest on a write that the thread has not acquired",
            )),
            false => Ok(()),
        }
    }

    /// The client may have ordered other calls before this one, which no earlier fence has released.
    pub(super) fn order_invocation(&self, view: &mut View) {
        let is_causal = self.plan.strategy.memory.mode == Mode::Causal;
        if is_causal && self.plan.goal.adt != Adt::None && !self.is_coherent() {
            view.synchronisation.unreleased = FieldSet::ALL;
        }
    }

    /// A free is a write. The unlinking, and each access that the scheme does not guard, must happen
    /// before it.
    pub(super) fn order_disposal(&self, run: &mut Run, node: Id) -> Flow {
        let (it, plan) = (&run.view.heap[node], self.plan);
        // With one variable to write, coherence alone shows each thread the unlinking.
        let is_at_risk = !self.is_coherent()
            || it.label.flags.contains(Flags::UNSEEN)
            || plan.strategy.memory.has_bare_accesses;
        let is_freed = self.plan.goal.frees || self.plan.goal.scheme.recycles;
        if self.is_ordering(run)
            && is_freed
            && it.kind != Kind::Private
            && is_at_risk
            && !run.view.synchronisation.is_clean()
        {
            return Err(self.stale(
                run,
                "an earlier access to this node may not happen before its free",
            ));
        }
        Ok(())
    }
}
