//! What a write must show under a weak memory model, and what it passes on.

use smallvec::SmallVec;

use crate::ir::{Arithmetic, Op, Order};
use crate::proof::domain::{Flags, GLOBALS, Kind, Value};
use crate::proof::model::{Atom, FieldId, FieldSet, Sort};
use crate::proof::step::access::Location;
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper};
use crate::proof::strategy;
use crate::proof::weak::{Lesson, Mode, Policy};

impl<S: Sink> Stepper<'_, S> {
    /// Whether a write is an effect even if it changes nothing, because it may race.
    pub(in crate::proof::step) fn is_seen(
        &self,
        field: FieldId,
        order: Order,
        is_update: bool,
    ) -> bool {
        let (it, memory) = (&self.plan.model().fields[field], &self.plan.strategy.memory);
        let is_raced = self.plan.is_plain(field) || memory.effective(order) == Order::Plain;
        // Even an update that changes nothing may come before a weaker store that is already made.
        let is_ordered = is_update
            && !(memory.mode == Mode::RaceFree && self.plan.model().weakly_written.has(field));
        memory.finds_races()
            && !it.is_ghost
            && (is_raced || !is_ordered && it.sort != Sort::Ignored)
    }

    pub(in crate::proof::step) fn order_before_write(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        values: &[Value],
        order: Order,
        is_update: bool,
    ) -> Flow {
        if !self.is_ordering(run) {
            return Ok(());
        }
        let memory = &self.plan.strategy.memory;
        for (&at, &value) in locations.iter().zip(values) {
            self.order_access(run, at.node)?;
            let is_shared = run.view.heap[at.node].kind != Kind::Private;
            let field = &self.plan.model().fields[at.field];
            if !is_shared
                || field.is_ghost
                || field.sort == Sort::Ignored && !self.plan.is_plain(at.field) && order.is_atomic()
            {
                continue;
            }
            let (is_seen, atoms) = (
                self.has_seen(run, at),
                run.view.heap[at.node].label.bits & field.group,
            );
            let is_idle = is_update
                && field.sort == Sort::Small
                && value
                    .int()
                    .is_some_and(|it| atoms == field.bit(Atom::Int(it)));
            // Only then does a run that orders nothing stand for it.
            let is_exchange = match *self.op(run) {
                Op::Update { op: None, .. } => true,
                Op::Update {
                    op: Some(Arithmetic::Or),
                    operand,
                    ..
                } => operand.number() == value.int(),
                _ => false,
            };
            let may_race = self.plan.is_plain(at.field);
            if is_idle && is_exchange && !may_race && self.idle_atoms(at.field, order).meets(atoms)
            {
                return Err(Halt::Over);
            }
            if is_update && !is_seen {
                self.order_update(run, at)?;
                if atoms.meets(memory.incomplete(at.field))
                    || memory.mode == Mode::RaceFree && !order.acquires()
                {
                    return Err(self.unordered(
                        run,
                        "this may continue from a write that does not release what precedes it",
                    ));
                }
                self.read_from(run, at, memory.effective(order));
            }
            let is_ordered = (is_update || is_seen)
                && !self.plan.is_plain(at.field)
                && memory.effective(order).is_atomic();
            if !is_ordered && !run.view.synchronisation.is_clean() {
                return Err(self.stale(
                    run,
                    "an earlier access to this may not happen before the write",
                ));
            }
        }
        Ok(())
    }

    /// A thread that is not clean may miss writes that come before in its order. Its update may then come
    /// before a store, and its CAS may fail on an older value.
    fn order_update(&self, run: &Run, at: Location) -> Flow {
        let own = Some(at.field).filter(|_| at.node == GLOBALS);
        if (run.view.synchronisation.sources - own.into_iter().collect()).is_empty() {
            return Ok(());
        }
        match *self.op(run) {
            _ if self.plan.model().stored.has(at.field) => Err(self.stale(
                run,
                "this may come before a store that an earlier relaxed read implies",
            )),
            Op::Cas { failure_order, .. }
                if self.policy(run, &[at], failure_order) != Policy::Arbitrary =>
            {
                Err(self.learn(run, Lesson::Policy(vec![run.pc], Policy::Arbitrary)))
            }
            _ => Ok(()),
        }
    }

    pub(in crate::proof::step) fn order_after_write(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        order: Order,
        (is_update, has_changed): (bool, bool),
    ) -> Flow {
        let (model, memory) = (self.plan.model(), &self.plan.strategy.memory);
        let shared: SmallVec<[Location; 2]> = locations
            .iter()
            .copied()
            .filter(|&at| self.is_contended(run, at))
            .collect();
        // The turn of a single caller is no instruction of the machine's.
        let instruction = &model.program.code[run.pc];
        let is_turn =
            instruction.ghost && matches!(instruction.op, Op::Lock { .. } | Op::Unlock { .. });
        if self.mode(run) == Mode::Fenced && !is_turn {
            let is_real = locations.iter().any(|at| !model.fields[at.field].is_ghost);
            let synchronisation = &mut run.view.synchronisation;
            let drains = is_real && (is_update || order == Order::SeqCst);
            synchronisation.is_buffered =
                !drains && (synchronisation.is_buffered || !shared.is_empty());
        }
        if !self.is_ordering(run) {
            return Ok(());
        }
        let order = memory.effective(order);
        // An update continues the release sequence that the thread has read, unless a store of its own
        // has ended that.
        let may_be_cut =
            |field: FieldId| model.stored.has(field) && !memory.incomplete(field).is_empty();
        let own: FieldSet = shared
            .iter()
            .filter(|at| at.node == GLOBALS && is_update && !may_be_cut(at.field))
            .map(|at| at.field)
            .collect();
        let synchronisation = run.view.synchronisation;
        for &at in &shared {
            let field = &model.fields[at.field];
            let is_covered = at.node != GLOBALS
                && !run.view.heap[at.node]
                    .label
                    .flags
                    .contains(Flags::UNCOVERED);
            let is_complete = match order {
                Order::Plain => false,
                _ if order.releases() => (synchronisation.sources - own).is_empty() || is_covered,
                // The write itself does not happen before its reader's plain access.
                _ if self.plan.is_plain(at.field) => false,
                _ if own.has(at.field) => !synchronisation.unreleased.has(at.field),
                _ => synchronisation.unreleased.is_empty(),
            };
            // Views count an epoch from the shared one, so its number says nothing of which write it is.
            let is_relative = model
                .cycle
                .as_ref()
                .is_some_and(|it| it.fields.has(at.field));
            let atoms = if field.sort == Sort::Small && !is_relative {
                run.view.heap[at.node].label.bits & field.group
            } else {
                field.group
            };
            // In one interleaving of all threads, even an update that changes nothing has its place.
            let is_read_from = has_changed || !is_update || memory.mode == Mode::RaceFree;
            if !is_complete && is_read_from && !memory.incomplete(at.field).covers(atoms) {
                let lessons = self.blame(run).filter(|_| order.releases()).into_iter();
                let lessons = lessons.chain([Lesson::Incomplete(at.field, atoms)]);
                return Err(self.refute(
                    run,
                    strategy::Lesson::OneOf(lessons.map(strategy::Lesson::Memory).collect()),
                ));
            }
            for node in run
                .log
                .fresh
                .iter()
                .filter(|_| is_complete && own.has(at.field))
            {
                run.view.heap[node].label.flags -= Flags::UNCOVERED;
            }
            if order == Order::Plain && !self.plan.is_plain(at.field)
                || order != Order::SeqCst && !model.weakly_written.has(at.field)
            {
                return Err(self.unordered(
                    run,
                    "the proof has taken this for a write to a private node",
                ));
            }
            let only = FieldSet::from_iter([at.field]);
            run.writes.weak |= if order == Order::SeqCst {
                FieldSet::default()
            } else {
                only
            };
            run.writes.plain |= if order == Order::Plain {
                only
            } else {
                FieldSet::default()
            };
            if has_changed || !is_update {
                self.mark_read(run, at, true);
            }
        }
        // The words of one access are one location.
        let spared: FieldSet = shared
            .iter()
            .filter(|at| at.node == GLOBALS)
            .map(|at| at.field)
            .collect();
        let is_statistic = locations
            .iter()
            .all(|at| model.fields[at.field].sort == Sort::Ignored && at.node == GLOBALS)
            && shared.is_empty();
        if !is_statistic {
            run.view.synchronisation.unreleased |= FieldSet::ALL - spared;
        }
        if order.releases() && (synchronisation.sources - own).is_empty() {
            run.view.synchronisation.unreleased -= spared;
        }
        self.see_named_nodes(run);
        Ok(())
    }
}
