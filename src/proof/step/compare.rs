//! Comparisons, which are the only way to notice that an address has been reused.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};

use super::compute::as_symbol;
use super::{Flow, Halt, Run, Sink, Stepper};
use crate::ir::Comparison;
use crate::proof::domain::{Id, Kind, Symbol, Value, View, merge};
use crate::proof::model::{Atom, Extension, Model};
use crate::spec::Adt;

/// A comparison that comes out equal only because an address was reused.
#[derive(Clone, Debug)]
pub(in crate::proof) struct Fooled {
    /// As the thread would stand at the comparison if it were not fooled.
    pub(in crate::proof) honest: View,
    pub(in crate::proof) stale: Id,
    pub(in crate::proof) valid: Id,
}

/// One way in which a comparison may come out, by what that says about the view.
#[derive(Clone, Copy)]
enum Way {
    Plainly(bool),
    /// The first symbol exceeds the second by that much.
    Numbers(Symbol, Symbol, (i64, i64), bool),
    /// Likewise, where each of them is negative or not.
    Signs([(Symbol, bool); 2], Option<(i64, i64)>, bool),
    /// The floating node is the other one.
    Same(Id, Id),
    /// The first node has been freed, and the second has its address.
    Reused(Id, Id),
}

/// Runs, each with whether the comparison holds in it.
type Outcomes = SmallVec<[(Box<Run>, bool); 2]>;

type Ways = SmallVec<[Way; 4]>;

const EITHER: [Way; 2] = [Way::Plainly(false), Way::Plainly(true)];
const ANY: i64 = crate::proof::domain::UNBOUNDED;

fn by_order(test: Comparison, order: Ordering) -> Ways {
    smallvec![Way::Plainly(if test == Comparison::Equal {
        order.is_eq()
    } else {
        order.is_lt()
    })]
}

fn number_ways(test: Comparison, (left, a): (Symbol, i64), (right, b): (Symbol, i64)) -> Ways {
    // `left + a` against `right + b`, of which one distance is zero unless its symbol is.
    let gap = b.saturating_sub(a).clamp(1 - ANY, ANY - 1);
    if gap.abs() == ANY - 1 {
        return SmallVec::from_slice(&EITHER);
    }
    let (less, at_least) = ((-ANY, gap - 1), (gap, ANY));
    match test {
        Comparison::Equal => [(less, false), ((gap + 1, ANY), false), ((gap, gap), true)]
            .into_iter()
            .map(|(range, holds)| Way::Numbers(left, right, range, holds))
            .collect(),
        Comparison::Less => smallvec![
            Way::Numbers(left, right, at_least, false),
            Way::Numbers(left, right, less, true)
        ],
        // As unsigned numbers, the negative ones come last.
        Comparison::Below => {
            let signs = |symbol, distance: i64| {
                [false, true]
                    .into_iter()
                    .filter(move |&it| symbol != 0 || it == (distance < 0))
            };
            let cases = itertools::iproduct!(signs(left, a), signs(right, b)).flat_map(
                |(first, second)| {
                    let signs = [(left, first), (right, second)];
                    let same = [
                        Way::Signs(signs, Some(at_least), false),
                        Way::Signs(signs, Some(less), true),
                    ];
                    if first == second {
                        same.to_vec()
                    } else {
                        vec![Way::Signs(signs, None, second)]
                    }
                },
            );
            cases.collect()
        }
    }
}

/// Learns that one value is a copy of the other, and says whether that can be. `None` if neither is
/// surely a client's.
pub(super) fn take_for_copy(
    model: &Model,
    view: &mut View,
    operands: (Value, Value),
) -> Option<bool> {
    match operands {
        (Value::Data { colour: kept, .. }, Value::Data { colour: other, .. }) => {
            if kept != 0 && other != 0 {
                view.colours_mut(model, |colour, _| {
                    *colour = if *colour == other { kept } else { *colour }
                });
            }
            Some(true)
        }
        (Value::Data { .. }, Value::Int(_)) | (Value::Int(_), Value::Data { .. }) => Some(false),
        _ => None,
    }
}

impl<S: Sink> Stepper<'_, S> {
    /// Goes on with one outcome, and sets the others aside once `send` has sent them on their way.
    pub(super) fn decide(
        &mut self,
        run: &mut Run,
        test: Comparison,
        operands: (Value, Value),
        send: impl Fn(&mut Run, bool),
    ) -> Flow<bool> {
        if let (Value::Int(left), Value::Int(right)) = operands {
            return Ok(test.holds(left, right));
        }
        let mut ways = self.ways(run, test, operands)?;
        let last = ways.pop().ok_or(Halt::Over)?;
        for way in ways {
            let mut other = run.fork();
            if let Some(holds) = self.take(&mut other, way) {
                send(&mut other, holds);
                self.pending.push(other);
            }
        }
        self.take(run, last).ok_or(Halt::Over)
    }

    pub(super) fn outcomes(
        &mut self,
        run: Box<Run>,
        test: Comparison,
        operands: (Value, Value),
    ) -> Flow<Outcomes> {
        let ways = self.ways(&run, test, operands)?;
        let runs = std::iter::repeat_n(run, ways.len());
        let take =
            |(mut run, way): (Box<Run>, Way)| self.take(&mut run, way).map(|holds| (run, holds));
        Ok(runs.zip(ways).filter_map(take).collect())
    }

    fn ways(&self, run: &Run, test: Comparison, (left, right): (Value, Value)) -> Flow<Ways> {
        use Value::{Data, Int, Key, Node};
        let either = || SmallVec::from_slice(&EITHER);
        let is_equality = test == Comparison::Equal;
        let has_addresses = self.plan.model().hints.has_addresses;
        Ok(
            match (self.defined(run, left)?, self.defined(run, right)?) {
                (blurred, Int(0) | Key(Ordering::Greater, _))
                | (Int(0) | Key(Ordering::Greater, _), blurred)
                    if blurred == Value::untracked_or_null()
                        && !self.plan.kept_addresses.is_empty() =>
                {
                    either()
                }
                (Node(node, 0), Key(..)) | (Key(..), Node(node, 0)) if has_addresses => {
                    match self.address_of(run, node) {
                        Some(Some(address)) if left.node().is_some() => {
                            self.ways(run, test, (address, right))?
                        }
                        Some(Some(address)) => self.ways(run, test, (left, address))?,
                        None if is_equality => smallvec![Way::Plainly(false)],
                        _ => either(),
                    }
                }
                (Key(..), Int(_)) | (Int(_), Key(..)) if has_addresses && is_equality => {
                    smallvec![Way::Plainly(false)]
                }
                (Int(left), Int(right)) => smallvec![Way::Plainly(test.holds(left, right))],
                (Node(left, at), Node(right, other)) if left == right => {
                    by_order(test, at.cmp(&other))
                }
                (Node(left, at), Node(right, other)) if is_equality => {
                    self.node_ways(run, (left, at), (right, other))
                }
                // No node lies at a constant address.
                (Node(..), Int(_)) | (Int(_), Node(..)) if is_equality => {
                    smallvec![Way::Plainly(false)]
                }
                (Node(..), Node(..) | Int(_)) | (Int(_), Node(..)) => either(),
                (Key(left, extension), Key(right, other)) if extension == other => {
                    self.check_key_order(run, test, extension)?;
                    if left == right && left.is_ne() {
                        either()
                    } else {
                        by_order(test, left.cmp(&right))
                    }
                }
                (Key(_, extension), Int(number)) | (Int(number), Key(_, extension)) => {
                    self.check_key_order(run, test, extension)?;
                    let order = self.plan.against_sentinel(number);
                    let order = order.map(|it| {
                        if matches!(left, Key(..)) {
                            it
                        } else {
                            it.reverse()
                        }
                    });
                    order.map_or_else(either, |order| by_order(test, order))
                }
                (Data { .. }, Int(number)) | (Int(number), Data { .. })
                    if is_equality && self.plan.goal.reserved.contains(&number) =>
                {
                    smallvec![Way::Plainly(false)]
                }
                (Data { .. }, _) | (_, Data { .. }) if self.plan.goal.adt.is_sequence() => {
                    return Err(self.unsupported(
                        run,
                        "a stack or queue may only copy its values, and this compares them",
                    ));
                }
                (
                    Data {
                        colour, extension, ..
                    },
                    Data {
                        colour: other,
                        extension: others,
                        ..
                    },
                ) if colour != 0 && (colour, extension) == (other, others) => {
                    by_order(test, Ordering::Equal)
                }
                (Data { .. } | Key(..), _) | (_, Data { .. } | Key(..)) => either(),
                _ => match as_symbol(left).zip(as_symbol(right)) {
                    Some((left, right)) => number_ways(test, left, right),
                    None => either(),
                },
            },
        )
    }

    /// The client's address that a node stands for, if the view says which. `None` if it is the
    /// program's own.
    fn address_of(&self, run: &Run, node: Id) -> Option<Option<Value>> {
        let (model, label) = (self.plan.model(), &run.view.heap[node].label);
        let field = &model.fields[model.field_at(label.family, model.hints.identity?.into())?];
        Some(match (field.atom(label.bits), field.extension) {
            (Atom::Key(class), Some(extension)) if (label.bits & field.group).is_single() => {
                Some(Value::Key(class, extension))
            }
            _ => None,
        })
    }

    /// Keys may be in any one order, but all comparisons must agree on it.
    fn check_key_order(&self, run: &Run, test: Comparison, extension: Extension) -> Flow {
        let is_agreed = self.plan.goal.key_order == Some((test, extension));
        if test == Comparison::Equal || is_agreed || self.plan.goal.adt == Adt::None {
            return Ok(());
        }
        Err(self.unsupported(
            run,
            "this orders keys as another type than other comparisons do",
        ))
    }

    fn node_ways(&self, run: &Run, (left, at): (Id, i32), (right, other): (Id, i32)) -> Ways {
        let (model, heap) = (self.plan.model(), &run.view.heap);
        let mut ways: Ways = smallvec![Way::Plainly(false)];
        let (first, second) = (&heap[left], &heap[right]);
        let (floating, placed) = if first.kind == Kind::Floating {
            (left, right)
        } else {
            (right, left)
        };
        if at == other
            && heap[floating].kind == Kind::Floating
            && heap[placed].kind != Kind::Private
            && first.label.fits(&second.label, model)
        {
            ways.push(Way::Same(floating, placed));
        }
        let is_alike = first.label.family == second.label.family
            && model.family(first.label.family).extent.is_empty();
        for (stale, valid) in [(left, right), (right, left)] {
            if heap[stale].label.may_be_reused_by(&heap[valid].label) && (at - other) % 8 == 0 {
                match is_alike {
                    true => ways.extend((at == other).then_some(Way::Reused(stale, valid))),
                    false => ways.push(Way::Plainly(true)),
                }
            }
        }
        ways
    }

    /// Learns what the way says, and gives its outcome. `None` if it cannot be.
    fn take(&self, run: &mut Run, way: Way) -> Option<bool> {
        let (model, view) = (self.plan.model(), &mut run.view);
        match way {
            Way::Plainly(holds) => Some(holds),
            Way::Numbers(left, right, (low, high), holds) => view
                .heap
                .bounds
                .require_between(left, right, low, high)
                .then_some(holds),
            Way::Signs(signs, range, holds) => {
                let bounds = &mut view.heap.bounds;
                let has_signs =
                    signs
                        .iter()
                        .filter(|it| it.0 != 0)
                        .all(|&(symbol, is_negative)| match is_negative {
                            true => bounds.require(symbol, 0, -1),
                            false => bounds.require(0, symbol, 0),
                        });
                let is_in_range = has_signs
                    && range.is_none_or(|(low, high)| {
                        bounds.require_between(signs[0].0, signs[1].0, low, high)
                    });
                is_in_range.then_some(holds)
            }
            // A write to the floating node is in the log under its own name, which must stay.
            Way::Same(floating, _) if run.log.of(floating).is_some() => Some(true),
            Way::Same(floating, other) => {
                view.heap[other].label = view.heap[other]
                    .label
                    .meet(&view.heap[floating].label, model)?;
                merge(view, model, floating, other).then_some(true)
            }
            Way::Reused(stale, valid) => {
                if let Some(fooled) = &mut run.fooled {
                    fooled.push(Fooled {
                        honest: view.clone(),
                        stale,
                        valid,
                    });
                }
                view.inherit(model, stale, valid);
                Some(true)
            }
        }
    }
}
