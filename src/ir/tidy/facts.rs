//! What is known of the locals at one point, on every path to it.

use smallvec::SmallVec;

use crate::ir::{
    Arithmetic, CasWord, Comparison, Constant, Local, Op, Operand, Part, Pc, Program, Type,
};

/// Forgetting a fact is always sound, and the cap keeps the analysis linear.
const MAX_FACTS: usize = 64;

/// No fact names the undefined constant, so a message about such a value can name its variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fact {
    CopyOf(Local),
    /// It is an address that lies this many bytes after the one in that local.
    After(Local, i32),
    Is(Constant),
    /// It is defined, and differs from this.
    IsNot(i64),
    /// It has been tested, so it is defined.
    Defined,
    /// It is what a strong exchange has found in the place of that local.
    Unlike(Local),
}

/// A copy inherits the facts of its original, so what two paths agree on is in both of their lists.
#[derive(Clone, Debug, Default)]
pub(super) struct Facts(SmallVec<[(Local, Fact); 2]>);

impl Facts {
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

    /// The pointer from which `local` was computed, and their distance.
    pub(super) fn displacement(&self, local: Local) -> Option<(Local, i32)> {
        self.about(local).find_map(|fact| match fact {
            Fact::After(base, bytes) => Some((base, bytes)),
            _ => None,
        })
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
        if let (Comparison::Equal, Some(left), Some(right)) = (test, left.local(), right.local()) {
            let is_unlike = |found, other| {
                let mut names = self.originals(other).chain([other]);
                names.any(|name| self.0.contains(&(found, Fact::Unlike(name))))
            };
            if is_unlike(left, right) || is_unlike(right, left) {
                return Some(no);
            }
            let is_copy = |copy, of| {
                self.originals(copy)
                    .any(|it| it == of || it == self.original(of))
            };
            let is_defined = |local| self.0.contains(&(local, Fact::Defined));
            if (left == right || is_copy(left, right) || is_copy(right, left))
                && (is_defined(left) || is_defined(right))
            {
                return Some(yes);
            }
        }
        let (local, number) = self.local_against_number(op)?;
        self.about(local)
            .any(|fact| fact == Fact::IsNot(number))
            .then_some(no)
    }

    /// The two sides of an equality of which just one is a known number. That two pointers are
    /// equal teaches nothing: one may be stale, which is the ABA problem.
    fn local_against_number(&self, op: &Op) -> Option<(Local, i64)> {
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
            (None, Some(Constant::Int(number))) => left.local().zip(Some(number)),
            (Some(Constant::Int(number)), None) => right.local().zip(Some(number)),
            _ => None,
        }
    }

    /// The result of a computation that cannot fail, if it is known.
    pub(super) fn result(&self, op: &Op) -> Option<Constant> {
        let moved = |global, at: i32, by: i64| {
            let offset = i32::try_from(by).ok()?.checked_add(at)?;
            Some(Constant::Address(global, offset))
        };
        match *op {
            Op::Convert { word, value, .. } => match self.constant(value)? {
                Constant::Int(number) => Some(Constant::Int(word.wrap(number))),
                address @ Constant::Address(..) if word.bytes == 8 => Some(address),
                _ => None,
            },
            Op::Compute {
                op,
                word,
                left,
                right,
                ..
            } => match (op, self.constant(left)?, self.constant(right)?) {
                (_, Constant::Int(left), Constant::Int(right)) => {
                    op.apply(word, left, right).map(Constant::Int)
                }
                _ if word.bytes != 8 => None,
                (Arithmetic::Add, Constant::Address(global, at), Constant::Int(by))
                | (Arithmetic::Add, Constant::Int(by), Constant::Address(global, at)) => {
                    moved(global, at, by)
                }
                (Arithmetic::Subtract, Constant::Address(global, at), Constant::Int(by)) => {
                    moved(global, at, by.checked_neg()?)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// The facts after `op`, on its way out with that number.
    pub(super) fn after(&self, op: &Op, way: usize, program: &Program) -> Self {
        let mut after = self.clone();
        let mut changed = op.overwrites(way);
        op.parts(|part| {
            if let Part::Changed(list) = part {
                changed.push(*list);
            }
        });
        after.0.retain(|(local, fact)| {
            !changed.contains(local)
                && !matches!(fact, Fact::CopyOf(other) | Fact::After(other, _) | Fact::Unlike(other) if changed.contains(other))
        });
        let type_of = |local: Local| program.locals[local].ty;
        match *op {
            Op::Assign {
                to,
                value: Operand::Constant(constant),
                ..
            } => after.learn(to, Fact::Is(constant)),
            Op::Assign {
                to,
                value: Operand::Local(from),
                ..
            } => {
                for fact in std::iter::once(Fact::CopyOf(from)).chain(self.about(from)) {
                    after.learn(to, fact);
                }
            }
            Op::Compute { to, .. } | Op::Convert { to, .. } => {
                if let Some(constant) = self.result(op) {
                    after.learn(to, Fact::Is(constant));
                } else if let Some((base, bytes)) = self.moved_pointer(op) {
                    after.learn(to, Fact::After(base, bytes));
                }
            }
            Op::New { to, .. } => after.learn(to, Fact::IsNot(0)),
            Op::Cas {
                ref words, weak, ..
            } if words.len() == 1 => {
                after.learn_from_exchange(&words[0], way == 0, weak, self);
            }
            _ => {}
        }
        if let Some((tested, number)) = self.local_against_number(op) {
            let fact = match (way, number, type_of(tested)) {
                // A client's value stays one, for the engines, even where it equals a number.
                (0, _, Type::Pointer | Type::Bool) => Fact::Is(Constant::Int(number)),
                (0, ..) => return after,
                (_, 0 | 1, Type::Bool) => Fact::Is(Constant::Int(1 - number)),
                _ => Fact::IsNot(number),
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

    /// This folds the test in `cas(&p, old, new) == old`, where the call yields what it has found.
    fn learn_from_exchange(&mut self, word: &CasWord, succeeded: bool, weak: bool, before: &Self) {
        let names = |local| before.originals(local).chain([local]);
        match (word.found, before.constant(word.expected), word.expected) {
            (Some(_), None, Operand::Local(expected)) if succeeded => {
                names(expected).for_each(|name| self.learn(name, Fact::Defined));
            }
            _ if succeeded || weak => {}
            (Some(found), Some(Constant::Int(number)), _) => self.learn(found, Fact::IsNot(number)),
            (Some(found), None, Operand::Local(expected)) => {
                names(expected).for_each(|name| self.learn(found, Fact::Unlike(name)));
            }
            _ => {}
        }
    }

    /// The pointer and the distance, if `op` adds a constant to an address.
    pub(super) fn moved_pointer(&self, op: &Op) -> Option<(Local, i32)> {
        let &Op::Compute {
            op,
            word: crate::ir::Word::ADDRESS,
            left: Operand::Local(base),
            right,
            ..
        } = op
        else {
            return None;
        };
        let by = i32::try_from(self.constant(right)?.number()?).ok()?;
        let by = match op {
            Arithmetic::Add => by,
            Arithmetic::Subtract => by.checked_neg()?,
            _ => return None,
        };
        match self.displacement(base) {
            Some((first, before)) => Some((first, before.checked_add(by)?)),
            None => Some((self.original(base), by)),
        }
    }

    fn learn(&mut self, local: Local, fact: Fact) {
        let is_useless = match fact {
            Fact::CopyOf(other) | Fact::After(other, _) | Fact::Unlike(other) => other == local,
            _ => fact == Fact::Is(Constant::Undefined),
        };
        if is_useless || self.0.contains(&(local, fact)) {
            return;
        }
        if self.0.len() == MAX_FACTS {
            self.0.remove(0);
        }
        self.0.push((local, fact));
    }
}

/// `None` if that is not known, or if the comparison fails, as one of an undefined value does.
fn holds(test: Comparison, left: Constant, right: Constant) -> Option<bool> {
    use Constant::{Address, Int};
    match (left, right) {
        (Int(left), Int(right)) => Some(test.holds(left, right)),
        (Address(first, left), Address(second, right)) if first == second => {
            Some(if test == Comparison::Equal {
                left == right
            } else {
                left < right
            })
        }
        // The end of one global may be the start of another.
        (Address(_, 0), Address(_, 0)) | (Address(..), Int(0)) | (Int(0), Address(..)) => {
            (test == Comparison::Equal).then_some(false)
        }
        _ => None,
    }
}
