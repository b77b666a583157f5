//! What is known of the locals at one point, on every path to it.

use smallvec::SmallVec;

use crate::ir::{Comparison, Constant, Local, Op, Operand, Pc, Program, Type};

/// Forgetting a fact is always sound, and the cap keeps the analysis linear.
const MAX_FACTS: usize = 24;

/// Locals that equal a constant or another local. No fact names an undefined constant, so that a
/// message about an undefined value can still name its variable.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Facts(SmallVec<[(Local, Operand); 3]>);

impl Facts {
    /// The simplest operand that is known to equal `operand`.
    pub(super) fn resolve(&self, operand: Operand) -> Operand {
        let known = |operand| self.0.iter().find(|(local, _)| operand == Operand::Local(*local));
        let first = known(operand).map_or(operand, |fact| fact.1);
        // A branch may have found the value of the original since the copy was made.
        match known(first) {
            Some(&(_, constant @ Operand::Constant(_))) => constant,
            _ => first,
        }
    }

    /// The local of which `local` is a copy, or itself.
    pub(super) fn original(&self, local: Local) -> Local {
        let fact = self.0.iter().find(|fact| fact.0 == local);
        fact.and_then(|fact| fact.1.local()).unwrap_or(local)
    }

    /// Keeps the facts that `other` has too, and tells whether any was lost.
    pub(super) fn meet(&mut self, other: &Self) -> bool {
        let before = self.0.len();
        self.0.retain(|fact| other.0.contains(fact));
        self.0.len() < before
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(Local) -> bool) {
        self.0.retain(|fact| keep(fact.0));
    }

    /// Which of its two successors an instruction takes, if that is known.
    pub(super) fn decide(&self, op: &Op) -> Option<Pc> {
        let &Op::Branch { test, left, right, yes, no } = op else {
            return None;
        };
        match (self.resolve(left), self.resolve(right)) {
            (Operand::Constant(left), Operand::Constant(right)) => {
                Some(if holds(test, left, right)? { yes } else { no })
            }
            _ => None,
        }
    }

    /// The facts after `op`, on the edge to its successor number `edge`.
    pub(super) fn after(&self, op: &Op, edge: usize, program: &Program) -> Self {
        let mut after = self.clone();
        for changed in op.overwrites().into_iter().chain(changed_list(op)) {
            after.0.retain(|&mut (local, value)| local != changed && value != changed.into());
        }
        let type_of = |local: Local| program.locals[local].ty;
        match *op {
            Op::Assign { to, value, .. } => match self.resolve(value) {
                Operand::Local(from) if from == to || type_of(from) != type_of(to) => {}
                value => after.learn(to, value),
            },
            Op::Compute { to, op, left, right, .. } => {
                if let Some(number) = op.fold(self.resolve(left), self.resolve(right)) {
                    after.learn(to, number.into());
                }
            }
            // Equality of two pointers teaches nothing: one may be stale, and that is the ABA problem.
            Op::Branch { test: Comparison::Equal, left, right, .. } => {
                if let (Operand::Local(local), Operand::Constant(constant))
                | (Operand::Constant(constant), Operand::Local(local)) =
                    (self.resolve(left), self.resolve(right))
                {
                    match (edge, constant, type_of(local)) {
                        (0, ..) => after.learn(local, constant.into()),
                        (_, Constant::Int(truth @ (0 | 1)), Type::Bool) => {
                            after.learn(local, Constant::Int(1 - truth).into());
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
        after
    }

    fn learn(&mut self, local: Local, value: Operand) {
        if value == Constant::Undefined.into() {
            return;
        }
        self.0.retain(|fact| fact.0 != local);
        if self.0.len() == MAX_FACTS {
            self.0.remove(0);
        }
        self.0.push((local, value));
    }
}

/// The list that an instruction changes in place.
fn changed_list(op: &Op) -> Option<Local> {
    match *op {
        Op::ListAdd { list, .. } | Op::ListRemove { list, .. } | Op::ListTake { list, .. } => Some(list),
        _ => None,
    }
}

/// `None` if the comparison fails, as one of an undefined value does.
fn holds(test: Comparison, left: Constant, right: Constant) -> Option<bool> {
    let rank = |constant| match constant {
        Constant::Empty => Some(0),
        Constant::Min => Some(1),
        Constant::Max => Some(2),
        _ => None,
    };
    let (left, right) = match (left, right) {
        (Constant::Null, Constant::Null) => (0, 0),
        (Constant::Int(left), Constant::Int(right)) => (left, right),
        _ => (rank(left)?, rank(right)?),
    };
    Some(match test {
        Comparison::Equal => left == right,
        Comparison::Less => left < right,
    })
}
