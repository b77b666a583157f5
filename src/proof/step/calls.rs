//! Allocation, disposal, and the calls of the scheme.

use itertools::Itertools;
use smallvec::{SmallVec, smallvec};

use super::{Flow, Run, Sink, Stepper};
use crate::ir::{Local, Operand, Pc};
use crate::observer::{CallId, RETIRE, Sort};
use crate::proof::content;
use crate::proof::domain::{
    Disposal, Flags, GLOBALS, Heap, Id, Kind, Label, Node, Spot, Target, Value, materialise, spots,
    stranger, update_aliases,
};
use crate::proof::model::{Bits, FieldSet, NodeSet, Uses};
use crate::proof::notes::Note;
use crate::proof::strategy::{Details, Lesson};
use crate::proof::watch::{Passed, Protection};
use crate::verdict::Kind as Obligation;

/// An argument of an SMR call.
#[derive(Clone, Copy)]
enum Argument {
    /// The address of this node, or perhaps of none if it is not `true`.
    Node(Id, bool),
    Plain(Passed),
}

type Choices = SmallVec<[SmallVec<[Passed; 2]>; 2]>;

impl<S: Sink> Stepper<'_, S> {
    pub(super) fn allocate(&mut self, run: &mut Run, to: Local, next: Pc) -> Flow {
        let (plan, site) = (self.plan, self.plan.model().sites[&run.pc]);
        let mut label = Label {
            bits: site.bits - Bits::AHEAD.when(plan.marks_ahead()),
            protection: Protection {
                in_use: run.view.anywhere.in_use,
                retired: 0,
            },
            flags: Flags::UNKNOWN
                - if plan.strategy.memory.is_weak() {
                    Flags::UNSYNCHRONISED
                } else {
                    Flags::empty()
                },
            family: site.family,
            ..Label::default()
        };
        plan.model()
            .cycle
            .iter()
            .for_each(|it| it.blur(site.family, &mut label.bits));
        let family = plan.model().family(site.family);
        if let Some(first) = (family.recursive & plan.strategy.links).iter().next() {
            label.bits.set(family.active, family.active_bit(first));
        }
        if plan.strategy.memory.finds_races() {
            // The allocator has written to it.
            self.mark_unreleased(run, None);
        }
        if plan.goal.scheme.recycles {
            self.reuse_pooled(run, (to, next), label)?;
        }
        let link = plan
            .links(&label)
            .iter()
            .next()
            .map(|link| plan.model().fields[link].atom(label.bits));
        let end = link.map_or(0, |atom| plan.model().end_of(atom));
        let node = run
            .view
            .heap
            .add(Node::new(Kind::Private, label, Target::End(end)));
        run.assign(to, Value::Node(node, site.start), next);
        Ok(())
    }

    /// Sets aside a run for each retired node that a pool may hand out, with its old fields.
    fn reuse_pooled(&mut self, run: &Run, (to, next): (Local, Pc), like: Label) -> Flow {
        let (plan, model) = (self.plan, self.plan.model());
        if !plan.strategy.strangers {
            return Err(self.refute(run, Lesson::Strangers));
        }
        let wanted = Label {
            bits: model.family(like.family).groups.all - Bits::LIVE,
            flags: Flags::all(),
            ..like
        };
        let mut found = spots(
            &run.view.heap,
            model,
            &wanted,
            (NodeSet::default(), NodeSet::default()),
        );
        let strangers = self
            .sink
            .invariant()
            .strangers
            .iter()
            .map(|&label| stranger(plan, &run.view, label));
        found.extend(
            strangers
                .filter_map(|label| label.meet(&wanted, model))
                .map(Spot::Outside),
        );
        for spot in found {
            self.go_on(run.fork(), |this, other| {
                let node = materialise(&mut other.view.heap, plan, spot);
                this.change_life(other, node, Disposal::Revive);
                other.assign(to, Value::Node(node, model.sites[&other.pc].start), next);
                Ok(())
            })?;
        }
        Ok(())
    }

    fn change_life(&self, run: &mut Run, node: Id, disposal: Disposal) {
        let (goal, heap) = (&*self.plan.goal, &mut run.view.heap);
        let claim = Bits::CLAIM.when(disposal == Disposal::Revive);
        if let Some(entry) = run.log.save(
            (heap, &goal.model),
            node,
            (FieldSet::default(), Bits::LIFE | claim),
            run.pc,
        ) {
            entry.disposal = Some(disposal);
        }
        let event = goal.watcher.call(RETIRE, &[Passed::This]);
        let change = |label: &mut Label| {
            label.dispose(goal, disposal, Some(event));
            label.bits.set(claim, claim & Bits::CLAIMED);
        };
        let before = heap[node].label;
        change(&mut heap[node].label);
        if heap[node].kind != Kind::Private {
            update_aliases(
                heap,
                &goal.model,
                (node, &before),
                std::iter::empty(),
                change,
            );
        }
    }

    /// The live node whose start a pointer is. `None` for `NULL`.
    fn disposable(&mut self, run: &mut Run, pointer: Operand) -> Flow<Option<Id>> {
        let (node, offset) = match self.defined(run, run.view.locals.eval(pointer))? {
            Value::NULL => return Ok(None),
            Value::Node(node, offset) => (node, offset),
            _ => {
                return Err(self.alarm(
                    run,
                    Obligation::Assertion,
                    "this may free what was never allocated",
                ));
            }
        };
        if run.view.heap[node].kind == Kind::Floating {
            self.place(run, node)?;
            return self.disposable(run, pointer);
        }
        let label = run.view.heap[node].label;
        if !self.plan.goal.mortal.contains(&label.family) {
            return Err(self.unsupported(run, "the proof has not foreseen that this frees a node"));
        }
        if self.starts_at(&label, offset) != (true, true) {
            run.view.lost.fields |= self
                .plan
                .model()
                .family(label.family)
                .fields
                .iter()
                .copied()
                .collect();
            return Err(self.alarm(
                run,
                Obligation::Assertion,
                "this may free a pointer that is not the start of its node",
            ));
        }
        if label.may(Bits::RETIRED) && label.flags.contains(Flags::UNGRACED) {
            run.view.lost.details |= Details::OWNERS | Details::PROTECTION;
            return Err(self.alarm(
                run,
                Obligation::DoubleRetire,
                "this node may have been retired or freed already",
            ));
        }
        if content::posted(&run.view) == Some(node) && run.log.is_empty() {
            self.withdraw(run)?;
        }
        self.order_disposal(run, node)?;
        self.plan.notes.add(run.pc, Note::Disposes);
        if self.plan.goal.scheme.recycles {
            self.publish(run, node)?;
        }
        Ok(Some(node))
    }

    /// Whether a node may, and whether it must, start at that offset.
    fn starts_at(&self, label: &Label, offset: i32) -> (bool, bool) {
        let family = self.plan.model().family(label.family);
        let possible = family
            .extents
            .iter()
            .enumerate()
            .filter(|it| family.extent.is_empty() || label.may(family.extent.nth(it.0)));
        possible.fold((false, true), |(may, must), (_, extent)| {
            (may || extent.0 == offset, must && extent.0 == offset)
        })
    }

    pub(super) fn delete(&mut self, run: &mut Run, pointer: Operand) -> Flow {
        if self.plan.model().hints.has_addresses {
            self.order_foreign_free(run)?;
            // Ghost code has dealt with an address of the client's.
            if matches!(run.view.locals.eval(pointer), Value::Key(..)) {
                return match self.plan.model().hints.identity {
                    Some(_) => Err(self.unsupported(run, "this frees a node through another copy of its address than the retired one")),
                    None => Ok(()),
                };
            }
        }
        let Some(node) = self.disposable(run, pointer)? else {
            return Ok(());
        };
        let label = &mut run.view.heap[node].label;
        let is_record = self.plan.masks(label.family).record_mark.is_some();
        if !self.plan.goal.scheme.recycles
            && (!self.plan.goal.frees || is_record && !self.plan.goal.frees_records)
        {
            return Err(self.unsupported(run, "the proof has not foreseen that this frees a node"));
        }
        if !label.flags.contains(Flags::UNGRACED) {
            // Other threads have taken it for retired since its grace period began.
            label.flags |= Flags::UNGRACED | Flags::FREED;
            label.protection = self.plan.goal.watcher.none();
            return Ok(());
        }
        if run.view.heap[node].kind != Kind::Private
            && !self.plan.strategy.deletes
            && !self.plan.goal.scheme.recycles
        {
            return Err(self.refute(run, Lesson::Deletes));
        }
        self.change_life(run, node, Disposal::Delete);
        Ok(())
    }

    pub(super) fn invoke_call(
        &mut self,
        run: &mut Run,
        call: CallId,
        operands: &[Operand],
        exit: Pc,
    ) -> Flow {
        let goal = &*self.plan.goal;
        if call == RETIRE {
            let Some(node) = self.disposable(run, operands[0])? else {
                // There is no event, but those who follow the thread must see it pass.
                run.go(exit);
                self.plan.notes.add(exit, Note::Reached);
                self.sink.inspect(run)?;
                run.go(goal.model.program.code[exit]
                    .op
                    .successors()
                    .next()
                    .unwrap_or(exit));
                return Ok(());
            };
            if !run.view.heap[node].label.flags.contains(Flags::UNGRACED) {
                return Err(
                    self.unsupported(run, "this retires a node for which the thread has waited")
                );
            }
            self.hear(run, call, &[Argument::Node(node, true)], Some(node));
            self.change_life(run, node, Disposal::Retire);
        } else {
            let mut arguments: SmallVec<[Argument; 2]> = SmallVec::new();
            for (&operand, sort) in std::iter::zip(operands, &goal.scheme.calls[call].parameters) {
                let value = match run.view.locals.eval(operand) {
                    Value::Undefined if goal.scheme.takes_undefined(call) => Value::NULL,
                    value => self.defined(run, value)?,
                };
                arguments.push(match (sort, value) {
                    (Sort::Ptr, Value::NULL) => Argument::Plain(Passed::Null),
                    (Sort::Ptr, Value::Int(_)) => Argument::Plain(Passed::Other),
                    (Sort::Ptr, Value::Node(node, offset)) => {
                        match self.starts_at(&run.view.heap[node].label, offset) {
                            (false, _) => Argument::Plain(Passed::Other),
                            (true, is_sure) => Argument::Node(node, is_sure),
                        }
                    }
                    (Sort::Int, _) => Argument::Plain(
                        self.exactly(run, value)?
                            .map_or(Passed::AnyNumber, Passed::Number),
                    ),
                    _ => {
                        return Err(self.unsupported(
                            run,
                            "this passes the scheme something that is no pointer",
                        ));
                    }
                });
            }
            self.hear(run, call, &arguments, None);
            if goal.scheme.waits.contains(&call) {
                self.begin_grace_period(run, exit)?;
            }
        }
        run.go(exit);
        Ok(())
    }

    /// What each argument may be to a node with this label, or to any address.
    fn choices(&self, heap: &Heap, arguments: &[Argument], node: Option<(Id, &Label)>) -> Choices {
        let choose = |argument: &Argument| match (*argument, node) {
            (Argument::Plain(passed), _) => smallvec![passed],
            (Argument::Node(passed, true), Some((id, _))) if passed == id => {
                smallvec![Passed::This]
            }
            (Argument::Node(passed, _), Some((id, label))) if passed != id => {
                let theirs = &heap[passed];
                let kind = if id == GLOBALS {
                    Kind::Published
                } else {
                    heap[id].kind
                };
                let is_alias = [kind, theirs.kind].contains(&Kind::Floating)
                    && ![kind, theirs.kind].contains(&Kind::Private)
                    && label.fits(&theirs.label, self.plan.model());
                let may_share = is_alias
                    || label.may_be_reused_by(&theirs.label)
                    || theirs.label.may_be_reused_by(label);
                if may_share {
                    smallvec![Passed::This, Passed::Other]
                } else {
                    smallvec![Passed::Other]
                }
            }
            _ => smallvec![Passed::This, Passed::Other],
        };
        arguments.iter().map(choose).collect()
    }

    /// Lets every label hear of the viewer's call, but for that of the node that it retires.
    fn hear(&self, run: &mut Run, call: CallId, arguments: &[Argument], retired: Option<Id>) {
        let (goal, view) = (&*self.plan.goal, &mut run.view);
        if goal.watcher.is_deaf() {
            return;
        }
        let heard = |label: &Label, choices: Choices| {
            let mut all: Option<Label> = None;
            let mut hear = |passed: &[Passed]| {
                let mut after = *label;
                let event = goal.watcher.call(call, passed);
                match (call, passed) {
                    // Only a freed node's address can be retired under another name.
                    (RETIRE, [Passed::This]) if label.may_be_freed() => {
                        after.protection.retired |=
                            goal.watcher
                                .retired_after(event, label.protection.in_use, false);
                        after.age(goal);
                    }
                    (RETIRE, [Passed::This]) => {}
                    _ => after.hear(goal, event),
                }
                all.get_or_insert(after).join(&after);
            };
            match choices.iter().all(|it| it.len() == 1) {
                true => hear(&choices.iter().map(|it| it[0]).collect::<SmallVec<[_; 2]>>()),
                false => choices
                    .into_iter()
                    .multi_cartesian_product()
                    .for_each(|it| hear(&it)),
            }
            all.unwrap_or(*label)
        };
        let old = view.heap.clone();
        for id in old.ids().filter(|&id| Some(id) != retired) {
            view.heap[id].label = heard(
                &old[id].label,
                self.choices(&old, arguments, Some((id, &old[id].label))),
            );
        }
        for label in &mut view.heap.summaries {
            *label = heard(label, self.choices(&old, arguments, Some((GLOBALS, label))));
        }
        view.anywhere = heard(
            &Label::of_any_address(view.anywhere),
            self.choices(&old, arguments, None),
        )
        .protection;
    }

    pub(super) fn exit_call(&self, run: &mut Run) {
        let (goal, view) = (&*self.plan.goal, &mut run.view);
        if !goal.watcher.is_deaf() {
            let mut anywhere = Label::of_any_address(view.anywhere);
            for label in view.heap.labels_mut().chain([&mut anywhere]) {
                label.hear(goal, Some(&goal.watcher.exit));
            }
            view.anywhere = anywhere.protection;
        }
    }

    /// The call returns only once a node that is retired now may be freed. So for the other threads,
    /// a node that this one deletes afterwards is as good as retired now.
    fn begin_grace_period(&self, run: &mut Run, exit: Pc) -> Flow {
        let (plan, goal) = (self.plan, &*self.plan.goal);
        let names_addresses = goal
            .scheme
            .calls
            .iter()
            .skip(1)
            .any(|call| call.parameters.contains(&Sort::Ptr));
        let live = goal.model.future.at(Some(exit));
        let doomed = run
            .view
            .locals
            .0
            .iter()
            .filter(|it| live.of(it.0).contains(Uses::DISPOSED));
        let doomed: NodeSet = doomed
            .filter_map(|it| it.1.node())
            .filter(|_| !names_addresses)
            .collect();
        for node in (doomed - run.view.heap.linked(&plan.roots)).iter() {
            let Node { label, kind, .. } = run.view.heap[node];
            if kind == Kind::Published
                && !label.may(Bits::RETIRED)
                && goal.frees
                && goal.mortal.contains(&label.family)
            {
                self.order_disposal(run, node)?;
                run.view.heap[node].label.flags -= Flags::UNGRACED;
                self.change_life(run, node, Disposal::Retire);
            }
        }
        Ok(())
    }
}
