//! What is known of the locals at one point, on every path to it.

use smallvec::SmallVec;

use crate::ir::{Comparison, Constant, Local, Op, Operand, Pc, Program, Type};

/// Forgetting a fact is always sound, and the cap keeps the analysis linear.
const MAX_FACTS: usize = 24;

/// No fact names the undefined constant, so a message about such a value can name its variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fact {
    CopyOf(Local),
    Is(Constant),
    /// It is defined, and differs from this.
    IsNot(Constant),
}

/// A copy inherits the facts of its original, so what two paths agree on is in both of their lists.
#[derive(Clone, Debug, Default)]
pub(super) struct Facts(SmallVec<[(Local, Fact); 2]>);

impl Facts {
    /// What holds when the client has passed `parameters`.
    pub(super) fn at_entry(parameters: &[Local], program: &Program) -> Self {
        let mut facts = Self::default();
        for &parameter in parameters {
            if program.locals[parameter].ty == Type::Data {
                for special in [Constant::Empty, Constant::Min, Constant::Max] {
                    facts.learn(parameter, Fact::IsNot(special));
                }
            }
        }
        facts
    }

    fn about(&self, local: Local) -> impl Iterator<Item = Fact> + '_ {
        self.0.iter().filter(move |it| it.0 == local).map(|it| it.1)
    }

    fn originals(&self, local: Local) -> impl Iterator<Item = Local> + '_ {
        self.about(local).filter_map(|fact| match fact {
            Fact::CopyOf(original) => Some(original),
            _ => None,
        })
    }

    /// The earliest local of which `local` is a copy, or itself.
    pub(super) fn original(&self, local: Local) -> Local {
        self.originals(local).last().unwrap_or(local)
    }

    pub(super) fn constant(&self, operand: Operand) -> Option<Constant> {
        match operand {
            Operand::Constant(constant) => Some(constant),
            Operand::Local(local) => self.about(local).find_map(|fact| match fact {
                Fact::Is(constant) => Some(constant),
                _ => None,
            }),
        }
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

    /// Which of its two successors an instruction takes, if that is known and it cannot fail.
    pub(super) fn decide(&self, op: &Op) -> Option<Pc> {
        let &Op::Branch {
            test,
            left,
            right,
            yes,
            no,
        } = op
        else {
            return None;
        };
        if let (Some(left), Some(right)) = (self.constant(left), self.constant(right)) {
            return Some(if holds(test, left, right)? { yes } else { no });
        }
        let (local, constant) = self.local_against_constant(op)?;
        self.about(local)
            .any(|fact| fact == Fact::IsNot(constant))
            .then_some(no)
    }

    /// The two sides of an equality of which just one is known. That two pointers are equal teaches
    /// nothing: one may be stale, which is the ABA problem.
    fn local_against_constant(&self, op: &Op) -> Option<(Local, Constant)> {
        let &Op::Branch {
            test: Comparison::Equal,
            left,
            right,
            ..
        } = op
        else {
            return None;
        };
        match (self.constant(left), self.constant(right)) {
            (None, Some(constant)) => left.local().zip(Some(constant)),
            (Some(constant), None) => right.local().zip(Some(constant)),
            _ => None,
        }
    }

    /// The facts after `op`, on the edge to its successor number `edge`.
    pub(super) fn after(&self, op: &Op, edge: usize, program: &Program) -> Self {
        let mut after = self.clone();
        for changed in op.overwrites().into_iter().chain(changed_list(op)) {
            after
                .0
                .retain(|&mut (local, fact)| local != changed && fact != Fact::CopyOf(changed));
        }
        let type_of = |local: Local| program.locals[local].ty;
        match *op {
            Op::Assign {
                to,
                value: Operand::Constant(constant),
                ..
            } => {
                after.learn(to, Fact::Is(constant));
            }
            Op::Assign {
                to,
                value: Operand::Local(from),
                ..
            } => {
                for fact in std::iter::once(Fact::CopyOf(from)).chain(self.about(from)) {
                    if !matches!(fact, Fact::CopyOf(_)) || type_of(from) == type_of(to) {
                        after.learn(to, fact);
                    }
                }
            }
            Op::Compute {
                to,
                op,
                left,
                right,
                ..
            } => {
                if let (Some(left), Some(right)) = (self.constant(left), self.constant(right))
                    && let Some(number) = op.fold(left.into(), right.into())
                {
                    after.learn(to, Fact::Is(number));
                }
            }
            Op::New { to, .. } => after.learn(to, Fact::IsNot(Constant::Null)),
            _ => {}
        }
        if let Some((tested, constant)) = self.local_against_constant(op) {
            let fact = match (edge, constant, type_of(tested)) {
                (0, ..) => Fact::Is(constant),
                (_, Constant::Int(truth @ (0 | 1)), Type::Bool) => {
                    Fact::Is(Constant::Int(1 - truth))
                }
                _ => Fact::IsNot(constant),
            };
            for original in self.originals(tested).chain([tested]) {
                after.learn(original, fact);
                for &(copy, _) in self.0.iter().filter(|it| it.1 == Fact::CopyOf(original)) {
                    after.learn(copy, fact);
                }
            }
        }
        after
    }

    fn learn(&mut self, local: Local, fact: Fact) {
        let is_useless = [
            Fact::CopyOf(local),
            Fact::Is(Constant::Undefined),
            Fact::IsNot(Constant::Undefined),
        ];
        if is_useless.contains(&fact) || self.0.contains(&(local, fact)) {
            return;
        }
        if self.0.len() == MAX_FACTS {
            self.0.remove(0);
        }
        self.0.push((local, fact));
    }
}

/// The list that an instruction changes in place.
fn changed_list(op: &Op) -> Option<Local> {
    match *op {
        Op::ListAdd { list, .. } | Op::ListRemove { list, .. } | Op::ListTake { list, .. } => {
            Some(list)
        }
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
