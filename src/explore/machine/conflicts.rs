//! Which accesses a weak memory has to remember, worked out from where pointers may lead.

use index_vec::IndexVec;

use super::code::Facts;
use crate::ir::{Object, Op, Order, Pc, PointsTo, Program, Regions};
use crate::observer::{EventKind, Observer, RETIRE, Scheme};

/// The orders with which an instruction may access memory, the weakest first.
pub(crate) fn orders(op: &Op) -> Option<[Order; 2]> {
    match *op {
        Op::Load { order, .. } | Op::Store { order, .. } | Op::Update { order, .. } => {
            Some([order; 2])
        }
        Op::Cas {
            order,
            failure_order,
            ..
        } => Some([order.min(failure_order), order]),
        Op::Lock { .. } => Some([Order::Acquire; 2]),
        Op::Unlock { .. } => Some([Order::Release; 2]),
        _ => None,
    }
}

/// Whether it forbids every free from the start, and nothing moves it.
fn never_frees(observer: &Observer) -> bool {
    let mut first = observer
        .transitions
        .iter()
        .filter(|it| it.from == observer.initial)
        .peekable();
    let valuation = vec![0; observer.tracked.len()];
    first.peek().is_some()
        && first.all(|it| {
            it.on == EventKind::Free
                && observer.states[it.to].bad
                && it.guard.holds(&[0], &valuation)
        })
}

pub(super) fn note(program: &Program, scheme: &Scheme, facts: &mut IndexVec<Pc, Facts>) {
    let Some(pointers) = PointsTo::new(program) else {
        facts
            .iter_mut()
            .for_each(|it| (it.may_race, it.heads_sequence) = (true, true));
        return;
    };
    let body = program.reverse_postorder(program.operations.iter().map(|it| it.entry));
    let ops = || body.iter().map(|&pc| &program.code[pc].op);
    let regions = |op: &Op| {
        op.places()
            .into_iter()
            .flat_map(|place| pointers.regions(place))
    };
    let touched_by = |test: &dyn Fn(&Op, Order) -> bool| {
        let mut touched = Regions::default();
        let chosen = ops().filter(|op| orders(op).is_some_and(|it| test(op, it[1])));
        touched.extend(chosen.flat_map(regions));
        touched
    };
    let plain = touched_by(&|_, order| !order.is_atomic());
    let written = touched_by(&|op, _| op.writes_memory());
    let stored = touched_by(&|op, order| matches!(op, Op::Store { .. }) && order.is_atomic());
    let relaxed = touched_by(&|op, order| {
        op.writes_memory()
            && !matches!(op, Op::Lock { .. })
            && order.is_atomic()
            && !order.releases()
    });
    let scheme_frees = !scheme.observers[1..].iter().any(never_frees);
    let frees = ops().any(|op| match op {
        Op::Invoke { call: RETIRE, .. } => scheme_frees,
        op => matches!(op, Op::Delete { .. }),
    });
    for &pc in &body {
        let op = &program.code[pc].op;
        let rivals = match orders(op) {
            None => continue,
            Some([Order::Plain, _]) => &written,
            Some(_) => &plain,
        };
        let may_be_freed =
            frees && regions(op).any(|it| !matches!(it.at.object, Object::Global(_)));
        facts[pc].may_race = may_be_freed || rivals.meets(regions(op));
        // If only updates write a place, each carries the release of the one before.
        facts[pc].heads_sequence = stored.meets(regions(op)) && relaxed.meets(regions(op));
    }
}
