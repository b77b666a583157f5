//! The viewer's own SMR calls, and `delete`.

use smallvec::{SmallVec, smallvec};

use super::{Forks, Run};
use crate::ir::Operand;
use crate::observer::{CallId, RETIRE};
use crate::proof::notes::Note;
use crate::proof::shape::heap::{Kind as NodeKind, Link, Node};
use crate::proof::shape::label::{FREED, LIFE, Label, RETIRED};
use crate::proof::shape::log::Disposal;
use crate::proof::shape::plan::{Checked, Plan};
use crate::proof::shape::view::View;
use crate::proof::shape::watch::Argument;
use crate::proof::value::{Id, Value};
use crate::verdict::Kind;

/// What a label is the label of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Bearer {
    Node(Id),
    Vague(Id),
    Unnamed,
}

impl Plan<'_> {
    /// Each case says whether the call is an event.
    pub(super) fn invoke(
        &self,
        mut run: Box<Run>,
        call: CallId,
        arguments: &[Operand],
    ) -> Checked<Forks<bool>> {
        if call == RETIRE {
            let mut forks = Forks::new();
            for (mut run, node) in self.to_dispose_of(run, arguments[0])? {
                if let Some(node) = node {
                    if self.has_hint() && run.view.heap[node].kind == NodeKind::Private {
                        return Err(self.refusal(run.pc, super::commit::NEVER_LINKED));
                    }
                    self.log_disposal(&mut run, node, Disposal::Retire);
                    run.view.heap[node].label.set(LIFE, RETIRED);
                    self.announce(&mut run.view, call, &[Value::Node(node)]);
                }
                forks.push((run, node.is_some()));
            }
            return Ok(forks);
        }
        let values: SmallVec<[Value; 4]> = arguments
            .iter()
            .map(|&argument| run.view.locals.eval(argument))
            .collect();
        values
            .iter()
            .try_for_each(|&value| self.check_defined(&run, value))?;
        self.announce(&mut run.view, call, &values);
        Ok(smallvec![(run, true)])
    }

    pub(super) fn exit(&self, view: &mut View) {
        let watcher = &self.facts.watcher;
        view.anywhere = watcher.wild(watcher.exit(view.anywhere));
        self.move_watches(view, |label, _| watcher.exit(label.watch));
    }

    /// The live node that a retire or delete is of. `None` for a null pointer.
    pub(super) fn to_dispose_of(
        &self,
        run: Box<Run>,
        pointer: Operand,
    ) -> Checked<Forks<Option<Id>>> {
        let (pointer, pc) = (run.view.locals.eval(pointer), run.pc);
        self.check_defined(&run, pointer)?;
        let twice = || {
            self.obstacle(
                Kind::DoubleRetire,
                pc,
                "this node may be retired or freed already",
            )
        };
        let id = match pointer {
            Value::Null => return Ok(smallvec![(run, None)]),
            Value::Node(id) if run.view.heap[id].label.may(FREED) => return Err(twice()),
            Value::Node(id) => id,
            _ => {
                return Err(self.obstacle(
                    Kind::Unsupported,
                    pc,
                    "this disposes of a node that the proof does not follow",
                ));
            }
        };
        let check = |(run, id): (Box<Run>, Id)| {
            if run.view.heap[id].label.may(RETIRED) {
                Err(twice())
            } else {
                Ok((run, Some(id)))
            }
        };
        self.resolve(run, id).into_iter().map(check).collect()
    }

    pub(super) fn delete_own(&self, run: &mut Run, node: Id) -> Checked<()> {
        if run.view.heap[node].kind == NodeKind::Private {
            self.log_disposal(run, node, Disposal::Delete);
            self.free(&mut run.view.heap[node].label);
            return Ok(());
        }
        if run.log.was_published(&run.view.heap, node) {
            self.check_delete(run.pc)?;
        }
        self.log_disposal(run, node, Disposal::Delete);
        self.delete(&mut run.view, node);
        Ok(())
    }

    /// Frees a published node, which a vague pointer or a loose link may lead to as well.
    pub(in crate::proof::shape) fn delete(&self, view: &mut View, node: Id) {
        self.free(&mut view.heap[node].label);
        let vague = view
            .heap
            .nodes
            .iter_mut()
            .filter(|node| node.kind == NodeKind::Vague);
        for label in vague
            .map(|node| &mut node.label)
            .chain(view.pool.labels_mut())
        {
            label.may |= RETIRED | FREED;
            self.facts.watcher.age(label);
        }
    }

    fn free(&self, label: &mut Label) {
        label.set(LIFE, RETIRED | FREED);
        self.facts.watcher.age(label);
    }

    /// A private node stops being private, because the scheme or the allocator has it.
    fn log_disposal(&self, run: &mut Run, id: Id, disposal: Disposal) {
        let heap = &mut run.view.heap;
        if heap[id].kind == NodeKind::Private {
            heap[id] = Node::new(NodeKind::Published, heap[id].label, Link::LOST);
        } else if let Some(entry) = run.log.save(heap, id, LIFE, run.pc) {
            entry.disposal = Some(disposal);
            self.notes.add(run.pc, Note::Disposes);
        }
    }

    /// Runs the viewer's observers for every address on one of its invocations.
    fn announce(&self, view: &mut View, call: CallId, values: &[Value]) {
        let watcher = &self.facts.watcher;
        let passed: SmallVec<[_; 4]> = values
            .iter()
            .map(|&value| (value, value.node().map(|id| view.heap[id])))
            .collect();
        let seen_by = |label: Option<Label>, bearer: Bearer| -> SmallVec<[Argument; 4]> {
            let argument = |&(value, node): &(Value, Option<Node>)| match (value, node, label) {
                (Value::Int(number), ..) => Argument::Number(number.into()),
                (Value::Null, ..) => Argument::OtherAddress,
                (Value::Node(id), ..)
                    if bearer == Bearer::Node(id) || bearer == Bearer::Vague(id) =>
                {
                    Argument::ThisAddress
                }
                (_, Some(node), Some(label))
                    if node.kind != NodeKind::Vague
                        && !matches!(bearer, Bearer::Vague(_))
                        && !node.label.may_share_address(label) =>
                {
                    Argument::OtherAddress
                }
                _ => Argument::Any,
            };
            passed.iter().map(argument).collect()
        };
        view.anywhere =
            watcher.wild(watcher.invoke(view.anywhere, call, &seen_by(None, Bearer::Unnamed)));
        self.move_watches(view, |label, bearer| {
            watcher.invoke(label.watch, call, &seen_by(Some(label), bearer))
        });
    }

    fn move_watches(&self, view: &mut View, moved: impl Fn(Label, Bearer) -> u64) {
        let watcher = &self.facts.watcher;
        for (id, node) in (0..).zip(&mut view.heap.nodes) {
            if node.kind == NodeKind::Vague {
                node.label.watch = moved(node.label, Bearer::Vague(id));
                self.age_unattended(&mut node.label);
            } else {
                node.label.watch = moved(node.label, Bearer::Node(id));
                watcher.age(&mut node.label);
            }
            if node.link.lengths.is_long() {
                node.link.inner.watch = moved(node.link.inner, Bearer::Unnamed);
                watcher.age(&mut node.link.inner);
            }
        }
        for label in view.pool.labels_mut() {
            label.watch = moved(*label, Bearer::Unnamed);
            self.age_unattended(label);
        }
    }
}
