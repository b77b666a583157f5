//! What a read must show under a weak memory model, and which older values it may yield.

use smallvec::{SmallVec, smallvec};

use super::Targets;
use crate::ir::{Local, Op, Order, Pc, Word};
use crate::proof::domain::{Flags, GLOBALS, Kind, Node, Value};
use crate::proof::model::{Atom, Bits, FieldId, FieldSet, Filter, Sort};
use crate::proof::step::access::{Location, plain_value};
use crate::proof::step::{Flow, Halt, Run, Sink, Stepper};
use crate::proof::weak::{Lesson, Mode, Policy};

impl<S: Sink> Stepper<'_, S> {
    /// Whether an exchange that succeeds counts as another thread's, while it fails for this one. It
    /// does if it is not acquired, its outcome is ignored, and its effect can meet its own thread.
    pub(in crate::proof::step) fn is_detached(
        &self,
        run: &Run,
        locations: &[Location],
        values: &[Value],
    ) -> Flow<bool> {
        let (plan, heap) = (self.plan, &run.view.heap);
        let (
            &Op::Cas {
                ref words,
                order,
                failure_order,
                success,
                failure,
                ..
            },
            &[at],
        ) = (self.op(run), locations)
        else {
            return Ok(false);
        };
        let is_personal = |node: &Node| {
            let owners = plan.model().family(node.label.family).owners
                - Bits::CLAIMED.when(node.label.family == 0);
            node.kind != Kind::Private && !node.label.bits.surely(owners).is_empty()
        };
        let is_ignored = success == failure && words[0].found.is_none();
        let is_detached = self.mode(run) == Mode::Causal
            && is_ignored
            && !order.acquires()
            && at.node == GLOBALS
            && !self.has_seen(run, at)
            && run.log.is_empty()
            && plan.strategy.tickets.is_none()
            && !plan.model().program.code[run.pc].atomic
            && values[0]
                .node()
                .is_none_or(|it| heap[it].kind != Kind::Private)
            && !heap.nodes.iter().any(is_personal);
        if is_detached && self.policy(run, locations, failure_order) != Policy::Arbitrary {
            return Err(self.learn(run, Lesson::Policy(vec![run.pc], Policy::Arbitrary)));
        }
        Ok(is_detached)
    }

    /// Announces the write of such an exchange. The thread itself goes on as after a failure.
    pub(in crate::proof::step) fn end_detached(&mut self, run: &mut Run, next: Pc) -> Flow {
        let done = run.view.call.done;
        self.commit(run, Some(next))?;
        if run.view.call.done == done {
            return Err(Halt::Over);
        }
        Err(self.unordered(
            run,
            "this changes the content, and does not acquire the last change",
        ))
    }

    pub(super) fn policy(&self, run: &Run, locations: &[Location], order: Order) -> Policy {
        let (memory, is_load) = (
            &self.plan.strategy.memory,
            matches!(self.op(run), Op::Load { .. }),
        );
        let is_weak = locations
            .iter()
            .any(|at| self.plan.model().weakly_written.has(at.field));
        match memory.mode {
            Mode::RaceFree if !is_load && is_weak => Policy::Arbitrary,
            _ => memory.policy(run.pc, order, is_load),
        }
    }

    /// The values that a read may yield without reading from any write that the view knows of.
    fn spurious_values(
        &self,
        run: &mut Run,
        at: Location,
        atoms: Bits,
        word: Word,
    ) -> Flow<SmallVec<[Value; 4]>> {
        let field = &self.plan.model().fields[at.field];
        let mut values = SmallVec::new();
        for atom in (atoms & field.group).each().map(|bit| field.atom(bit)) {
            values.push(match atom {
                Atom::Undefined if !run.view.heap[at.node].label.may(field.bit(atom)) => continue,
                Atom::Node(offset) => {
                    let node = self.floating(run, field.target, Filter::ANY)?;
                    let label = &mut run.view.heap[node].label;
                    label.flags = Flags::all();
                    label.protection = run.view.anywhere;
                    Value::Node(node, offset)
                }
                Atom::Number(_) if values.iter().any(|it| matches!(it, Value::Number(_))) => {
                    continue;
                }
                Atom::Number(_) => {
                    Value::Number(run.view.heap.bounds.add(0, word.range().0, word.range().1))
                }
                Atom::Undefined => Value::Unknown,
                _ => plain_value(field, atom, word),
            });
        }
        Ok(values)
    }

    /// Sets aside the runs in which a read takes no part in the order of writes, and says whether it
    /// may also read the latest write.
    pub(in crate::proof::step) fn read_spuriously(
        &mut self,
        run: &Run,
        locations: &[Location],
        targets: &Targets,
        order: Order,
        next: Pc,
    ) -> Flow<bool> {
        if !self.is_ordering(run) || !locations.iter().any(|&at| self.is_contended(run, at)) {
            return Ok(true);
        }
        let policy = self.policy(run, locations, order);
        let atoms = match (policy, locations) {
            (Policy::Arbitrary, _) => !Bits::NONE,
            // Such a write can be read before all that precedes it has come in the thread's order.
            (Policy::Fresh, &[at]) if self.plan.model().fields[at.field].sort == Sort::Small => {
                self.plan.strategy.memory.incomplete(at.field)
            }
            _ => Bits::NONE,
        };
        let mut runs: SmallVec<[Box<Run>; 4]> = if atoms.is_empty() {
            SmallVec::new()
        } else {
            smallvec![run.fork()]
        };
        for (&at, target) in locations.iter().zip(targets) {
            for mut other in std::mem::take(&mut runs) {
                self.order_access(&mut other, at.node)?;
                // Whatever it yields, it must come after each plain write that is already made.
                if self.plan.is_plain(at.field)
                    && self.is_contended(run, at)
                    && !self.has_seen(run, at)
                    && !run.view.synchronisation.is_clean()
                {
                    return Err(self.stale(
                        run,
                        "an earlier write to this may not happen before the read",
                    ));
                }
                self.mark_racing_read(&mut other, at);
                let Some((to, word)) = *target else {
                    runs.push(other);
                    continue;
                };
                for value in self.spurious_values(&mut other, at, atoms, word)? {
                    let mut with_value = other.fork();
                    with_value.view.locals.set(to, value);
                    runs.push(with_value);
                }
            }
        }
        for mut other in runs {
            other.go(next);
            other.is_spurious = true;
            self.pending.push(other);
        }
        Ok(policy != Policy::Arbitrary)
    }

    /// The atoms of a field on which a read-modify-write that changes nothing orders nothing.
    pub(super) fn idle_atoms(&self, field: FieldId, order: Order) -> Bits {
        let is_weak = order != Order::SeqCst || self.plan.model().weakly_written.has(field);
        let memory = &self.plan.strategy.memory;
        if memory.mode == Mode::RaceFree && is_weak {
            !Bits::NONE
        } else {
            memory.incomplete(field)
        }
    }

    /// An exchange that finds its own operand changes nothing, as with a lock that is taken.
    pub(in crate::proof::step) fn update_out_of_order(
        &mut self,
        run: &Run,
        at: Location,
        old: Local,
        operand: Option<Value>,
        order: Order,
        next: Pc,
    ) {
        let field = &self.plan.model().fields[at.field];
        if let Some(value @ Value::Int(number)) =
            operand.filter(|_| self.is_ordering(run) && self.is_contended(run, at))
            && field.sort == Sort::Small
            && self
                .idle_atoms(at.field, order)
                .meets(field.bit(Atom::Int(number)))
        {
            let mut other = run.fork();
            self.mark_racing_read(&mut other, at);
            if at.node != GLOBALS {
                self.mark_unreleased(&mut other, None);
            }
            other.assign(old, value, next);
            other.is_spurious = true;
            self.pending.push(other);
        }
    }

    pub(in crate::proof::step) fn order_read(
        &mut self,
        run: &mut Run,
        locations: &[Location],
        order: Order,
    ) -> Flow {
        let memory = &self.plan.strategy.memory;
        let is_contended = |at: &Location| {
            self.is_contended(run, *at) && self.plan.model().fields[at.field].sort != Sort::Ignored
        };
        let is_load = matches!(self.op(run), Op::Load { .. });
        if self.mode(run) == Mode::Fenced
            && is_load
            && run.view.synchronisation.is_buffered
            && locations.iter().any(is_contended)
        {
            return Err(self.unordered(
                run,
                "this load may pass a store that is still in the thread's buffer",
            ));
        }
        if !self.is_ordering(run) {
            run.view.synchronisation.is_buffered &= is_load;
            return Ok(());
        }
        let escalate = |run: &Run, message| match memory.next_policy(run.pc, order, is_load) {
            Some(lesson) => self.learn(run, lesson),
            None => self.stale(run, message),
        };
        let (policy, own) = (
            self.policy(run, locations, order),
            locations.iter().map(|at| at.field).collect::<FieldSet>(),
        );
        for &at in locations {
            self.order_access(run, at.node)?;
            self.mark_racing_read(run, at);
            if !self.is_contended(run, at) {
                continue;
            }
            let (field, sources) = (
                &self.plan.model().fields[at.field],
                run.view.synchronisation.sources,
            );
            let is_seen = self.has_seen(run, at);
            if policy == Policy::Unraced {
                if !is_seen && !sources.is_empty() {
                    return Err(escalate(
                        run,
                        "an earlier write to this may not happen before the read",
                    ));
                }
                self.mark_unreleased(run, None);
            } else if !is_seen {
                if !(sources
                    - if at.node == GLOBALS {
                        own
                    } else {
                        FieldSet::default()
                    })
                .is_empty()
                {
                    return Err(self.stale(
                        run,
                        "this may read an older value than an earlier relaxed read implies",
                    ));
                }
                let (atoms, incomplete) = (
                    run.view.heap[at.node].label.bits & field.group,
                    memory.incomplete(at.field),
                );
                match atoms.meets(incomplete) {
                    true if field.sort == Sort::Small
                        && locations.len() == 1
                        && incomplete.covers(atoms) =>
                    {
                        return Err(Halt::Over);
                    }
                    true if field.sort == Sort::Small && locations.len() == 1 => {
                        run.view.heap[at.node].label.bits -= incomplete
                    }
                    true => {
                        return Err(escalate(
                            run,
                            "this may read a write that does not release what precedes it",
                        ));
                    }
                    false => {}
                }
                self.read_from(run, at, memory.effective(order));
            } else if at.node == GLOBALS
                && memory.effective(order).acquires()
                && !run.view.heap[GLOBALS]
                    .label
                    .may(memory.incomplete(at.field))
            {
                // The latest write continues the release sequence of each that the thread has read.
                run.view.synchronisation.sources -= FieldSet::from_iter([at.field]);
            }
        }
        Ok(())
    }
}
