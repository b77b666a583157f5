//! The end of a transaction: its writes are judged, and become an effect.

use super::{Run, Sink};
use crate::ir::{Operand, Pc, Role};
use crate::proof::fate::{DISPOSED, Fate, KEPT};
use crate::proof::notes::Note;
use crate::proof::shape::heap::{Heap, Kind as NodeKind, NodeSet, Target};
use crate::proof::shape::label::{RETIRED, UNCLAIMED, without_order};
use crate::proof::shape::plan::{Checked, Plan, Tactic};
use crate::proof::shape::view::{Call, View};
use crate::proof::value::{Refusal, Value};
use crate::verdict::Kind;

pub(super) const NEVER_LINKED: Refusal = (
    Kind::Unsupported,
    "this lets a hint name a node that has not been in the list",
);

impl Plan<'_> {
    /// Leaves the thread at `next`, or between calls.
    pub(super) fn commit(
        &self,
        run: &mut Run,
        next: Option<Pc>,
        sink: &mut impl Sink,
    ) -> Checked<()> {
        run.view.pc = next;
        if let Tactic::Sections(lock) = self.tactic
            && self.is_between_steps(&run.view)
        {
            run.view.heap.shared[lock] = Value::Int(0);
        }
        if let Some(client) = self
            .client
            .as_ref()
            .filter(|_| self.is_between_steps(&run.view))
        {
            self.update_ghosts(client, run);
        }
        let Some(pc) = run.log.at else { return Ok(()) };
        self.check_links(&run.view.heap, pc)?;
        let before = run.log.undo(&run.view.heap);
        self.check_publication(&run.view.heap, run.log.fresh, pc)?;
        // A section could otherwise reach a node that another thread has claimed and still uses.
        let is_foreign =
            |id| before[id].kind == NodeKind::Published && before[id].label.may(UNCLAIMED);
        if matches!(self.tactic, Tactic::Sections(_))
            && (run.view.heap.linked() - before.linked())
                .iter()
                .any(is_foreign)
        {
            return Err(self.refusal(pc, super::section::UNGUARDED));
        }
        self.linearize(run, &before, pc)?;
        let claims_unlinked = self.claim(run, &before, pc);
        sink.effect(&self.effect(before, &run.view.heap, &run.log, claims_unlinked, pc)?);
        Ok(())
    }

    pub(super) fn finish_call(
        &self,
        run: &mut Run,
        result: Option<Operand>,
        sink: &mut impl Sink,
    ) -> Checked<()> {
        self.notes.add(run.pc, Note::Reached);
        if let Some(client) = &self.client {
            if let Some(result) = result {
                self.check_defined(run, run.view.locals.eval(result))?;
            }
            return self.return_to_client(client, run, sink);
        }
        self.commit(run, None, sink)?;
        self.observe(&mut run.view.call, &run.view.heap);
        let result = result.map(|result| run.view.locals.eval(result));
        // A value that was taken out of the content is a client's, whatever the node's label says.
        let is_taken = run.view.call.value != 0
            && result.is_some_and(|value| value.colour() == run.view.call.value);
        if let Some(result) = result.filter(|_| !is_taken) {
            self.check_defined(run, result)?;
        }
        self.check_result(&run.view.call, result, run.pc)?;
        self.forget_call(&mut run.view);
        self.emit(&mut run.view, sink)
    }

    /// Every thread must know the exact shape of what the shared variables reach.
    pub(super) fn check_links(&self, heap: &Heap, pc: Pc) -> Checked<()> {
        if heap
            .linked()
            .iter()
            .all(|id| heap[id].link.to.is_exact() && heap[id].kind == NodeKind::Published)
        {
            return Ok(());
        }
        let message = "this may link a node back in whose successors the proof has lost sight of";
        Err(self.obstacle(Kind::Unsupported, pc, message))
    }

    /// A hint is read from the pool, which knows only the nodes that have been linked.
    pub(super) fn check_publication(&self, heap: &Heap, fresh: NodeSet, pc: Pc) -> Checked<()> {
        if self.has_hint() && !(fresh - heap.linked()).is_empty() {
            return Err(self.refusal(pc, NEVER_LINKED));
        }
        Ok(())
    }

    /// Takes the claim on the nodes that the thread has cut off and may dispose of. Any rule would
    /// be sound, because the effect takes each claim from all other threads. Says whether it has
    /// claimed all that the step has unlinked.
    fn claim(&self, run: &mut Run, before: &Heap, pc: Pc) -> bool {
        let fates = self.facts.usage.at(run.view.pc);
        let View { locals, heap, .. } = &mut run.view;
        let destined = |fate: Fate| -> NodeSet {
            let nodes = locals
                .0
                .iter()
                .filter(|entry| fates.of(entry.0) & fate != 0)
                .filter_map(|entry| entry.1.node());
            nodes.filter(|&id| !heap[id].label.may(RETIRED)).collect()
        };
        let (disposed, kept) = (destined(DISPOSED), destined(DISPOSED | KEPT));
        let (was_linked, linked) = (before.linked(), heap.linked());
        let unlinked = was_linked - linked;
        if !unlinked.is_empty() {
            self.notes.add(pc, Note::Unlinks);
        }
        let from_variables = run.log.shared.iter().filter_map(|entry| entry.1.node());
        let from_links = run
            .log
            .nodes
            .iter()
            .filter_map(|entry| entry.link?.to.node());
        let bypassed =
            from_variables.chain(from_links).collect::<NodeSet>() & disposed & was_linked & linked;
        for id in bypassed.iter() {
            run.log.save(heap, id, UNCLAIMED, pc);
            heap[id].label.may &= !UNCLAIMED;
        }
        let claims_unlinked = !(unlinked & kept).is_empty();
        if claims_unlinked {
            for id in unlinked.iter() {
                heap[id].label.may &= !UNCLAIMED;
                heap[id].link.inner.may &= !UNCLAIMED;
            }
        }
        claims_unlinked
    }

    /// Keys and colours mean nothing to the next call.
    fn forget_call(&self, view: &mut View) {
        view.call = Call::begin(Role::Plain);
        for value in view.locals.values_mut().chain(&mut view.heap.shared) {
            *value = value.impersonal();
        }
        for node in &mut view.heap.nodes {
            node.colour = 0;
            node.label.may = without_order(node.label.may);
            if node.link.lengths.is_long() || node.link.to == Target::Loose {
                node.link.inner.may = without_order(node.link.inner.may);
            }
        }
        for mut pooled in std::mem::take(&mut view.pool).entries().copied() {
            pooled.label.may = without_order(pooled.label.may);
            self.pool(
                &mut view.pool,
                pooled.label,
                without_order(pooled.successors),
            );
        }
    }
}
