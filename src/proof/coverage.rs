//! For tests: sets a closed fixpoint against concrete states, and against the laws of its domain.

use std::ops::ControlFlow;

use super::clock::Clock;
use super::domain::{GLOBALS, Heap, Id, Label, Lengths, Normalised, Target, View, normalise};
use super::fixpoint::{Fact, Fixpoint};
use super::model::{Atom, Field, Sort, address_of, global_at};
use super::plan::Plan;
use super::prover;
use crate::explore::audit::{self, Life, Snapshot, Value};
use crate::ir::{Problem, Program};
use crate::limits::Limits;

/// The fixpoint of a structure under sequential consistency, with its steps fused as in any proof.
pub(crate) struct Coverage<'a>(Box<Fixpoint<Plan<'a>>>);

/// Lays one view over one state.
struct Embedding<'a> {
    plan: &'a Plan<'a>,
    heap: &'a Heap,
    state: &'a Snapshot,
}

impl<'a> Coverage<'a> {
    /// `None` if there is no proof, or one whose steps are whole critical sections.
    pub(crate) fn of(problem: Problem<'a>, work: u64) -> Option<Self> {
        let (limits, mut give_up) = (Limits::default(), |_: Option<&_>| ControlFlow::Break(()));
        let closed =
            prover::plain_fixpoint(problem, work, &mut Clock::new(&limits, work, &mut give_up))?;
        closed
            .domain()
            .strategy
            .section_lock
            .is_none()
            .then_some(Self(closed))
    }

    /// The program whose states the views stand for.
    pub(crate) fn program(&self) -> &Program {
        &self.0.domain().model().program
    }

    /// The views of a thread between calls. Another thread may be anywhere, so they cover all states.
    pub(crate) fn idle_views(&self) -> Vec<usize> {
        let views = self.0.views().iter().enumerate();
        views
            .filter(|it| it.1.pc.is_none())
            .map(|it| it.0)
            .collect()
    }

    /// Whether the view has the state's shared variables, and the lists that hang from them.
    pub(crate) fn covers(&self, view: usize, state: &Snapshot) -> bool {
        let (plan, heap) = (self.0.domain(), &self.0.views()[view].heap);
        let embedding = Embedding { plan, heap, state };
        plan.model().fields_of(0).all(|(id, field)| {
            let (global, offset) = global_at(field.offset).expect("it is a shared variable");
            let Some(value) = state.globals[global.index()].get(&offset) else {
                return true;
            };
            allows(&heap[GLOBALS].label, field, value)
                && object_of(value)
                    .filter(|_| plan.strategy.roots.has(id))
                    .is_none_or(|object| {
                        let node = heap[GLOBALS].slots[field.slot];
                        node != GLOBALS && embedding.has_list(node, object, &[])
                    })
        })
    }

    /// The laws that the fixpoint, the join and the normal form do not keep on these views.
    pub(crate) fn broken_laws(&self, random: &mut fastrand::Rng) -> Vec<&'static str> {
        let (plan, views) = (self.0.domain(), self.0.views());
        let labels: Vec<&Label> = views.iter().flat_map(|it| it.heap.labels()).collect();
        let mut pick = || random.choice(&labels).map_or(Label::default(), |it| **it);
        let triples: Vec<[Label; 3]> = (0..500).map(|_| [pick(), pick(), pick()]).collect();
        let join = |mut first: Label, second: Label| {
            first.join(&second);
            first
        };
        let is_same = |first: Label, second: Label| first.covers(&second) && second.covers(&first);
        let holds = |law: &dyn Fn([Label; 3]) -> bool| triples.iter().copied().all(law);
        let is_stable = |view: &View| {
            let mut once = view.clone();
            let is_done = matches!(normalise(plan, &mut once), Normalised::Done);
            let mut twice = once.clone();
            is_done
                && matches!(normalise(plan, &mut twice), Normalised::Done)
                && twice.same_key(&once)
                && twice.covers(&once)
        };
        let laws = [
            ("the fixpoint is closed", self.0.is_closed()),
            ("a normal form has its own key", views.iter().all(is_stable)),
            (
                "a join covers both",
                holds(&|[a, b, _]| join(a, b).covers(&a) && join(a, b).covers(&b)),
            ),
            (
                "joins commute",
                holds(&|[a, b, _]| is_same(join(a, b), join(b, a)) && is_same(join(a, a), a)),
            ),
            (
                "joins associate",
                holds(&|[a, b, c]| is_same(join(join(a, b), c), join(a, join(b, c)))),
            ),
            (
                "a join is the least",
                holds(&|[a, b, c]| !(c.covers(&a) && c.covers(&b)) || c.covers(&join(a, b))),
            ),
            (
                "a meet is covered",
                holds(&|[a, b, _]| {
                    a.meet(&b, plan.model())
                        .is_none_or(|it| a.covers(&it) && b.bits.covers(it.bits))
                }),
            ),
        ];
        laws.into_iter()
            .filter(|law| !law.1)
            .map(|law| law.0)
            .collect()
    }
}

fn object_of(value: &Value) -> Option<usize> {
    match *value {
        Value::Address {
            target: audit::Target::Object(object),
            ..
        } => Some(object),
        _ => None,
    }
}

fn allows(label: &Label, field: &Field, value: &Value) -> bool {
    let is_it = |atom: Atom| match (atom, value) {
        (Atom::Unknown, _)
        | (Atom::Undefined, Value::Undefined)
        | (Atom::Key(_) | Atom::Data, Value::Data(_)) => true,
        (Atom::Int(ours), &Value::Int(number)) => ours == number,
        (Atom::Number(sign), &Value::Int(number)) => number.cmp(&0) == sign,
        (
            Atom::Int(ours),
            &Value::Address {
                target: audit::Target::Global(global),
                offset,
                ..
            },
        ) => ours == address_of(global, offset as i32),
        (Atom::Node(_), _) => object_of(value).is_some(),
        _ => false,
    };
    field.sort == Sort::Ignored || label.may(field.bits_where(is_it))
}

impl Embedding<'_> {
    fn fits(&self, label: &Label, object: usize) -> bool {
        let cells = &self.state.objects[object].cells;
        let mut fields = self.plan.model().fields_of(label.family).map(|it| it.1);
        fields.all(|field| {
            cells
                .get(&(field.offset as i32))
                .is_none_or(|it| allows(label, field, it))
        })
    }

    /// Whether the list from the object is one that the view has from the node.
    fn has_list(&self, node: Id, object: usize, named: &[(Id, usize)]) -> bool {
        if let Some(known) = named.iter().find(|it| it.0 == node || it.1 == object) {
            return *known == (node, object);
        }
        let (from, model) = (&self.heap[node], self.plan.model());
        let links: Vec<_> = self.plan.links(&from.label).iter().collect();
        if !self.fits(&from.label, object) {
            return false;
        }
        let ([link], false) = (&links[..], self.plan.has_several_links(from.label.family)) else {
            return true;
        };
        let mut at = object;
        for length in 1..=self.state.objects.len() {
            // A free wipes the fields.
            if self.state.objects[at].life == Life::Free {
                return true;
            }
            let next = self.state.objects[at]
                .cells
                .get(&(model.fields[*link].offset as i32))
                .and_then(object_of);
            let ends_here = from.lengths.covers(Lengths::of(length))
                && match (from.to, next) {
                    (Target::Node(to), Some(next)) => {
                        self.has_list(to, next, &[named, &[(node, object)]].concat())
                    }
                    (to, next) => matches!(to, Target::End(_)) && next.is_none(),
                };
            match next.filter(|&next| self.heap.inside(node).any(|it| self.fits(it, next))) {
                Some(next) if !ends_here => at = next,
                _ => return ends_here,
            }
        }
        false
    }
}
