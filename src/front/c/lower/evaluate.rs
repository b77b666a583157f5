//! Runs a small function on symbols, to see whether it is a plain comparator or only frees.

use super::Lowering;
use super::call::{Argument, Call, Target};
use super::value::Value;
use crate::collections::Map;
use crate::front::c::fault::Result;
use crate::front::c::tokens::Extent;
use crate::front::c::types::Ty;
use crate::ir::{
    self, Arithmetic, Comparison, Local, Op, Operand, Program, Role, Subject, Type, Word,
};
use crate::spec::{Adt, Codes, OTHER};

const MAX_STEPS: usize = 200;
const MAX_PROBES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Symbol {
    Number(i64),
    /// That far from where a parameter points.
    Pointer(usize, i64),
    /// The word that a parameter points to.
    Content(usize),
}

/// One run of a function. It gives up at anything but arithmetic, tests, and what it is to look
/// for.
struct Run<'a> {
    program: &'a Program,
    locals: Map<Local, Symbol>,
    /// How the first content compares with the second.
    order: std::cmp::Ordering,
    /// The word of each load, and each kind of order that the contents were tested for.
    words: Vec<Word>,
    tests: Vec<Comparison>,
    freed: Vec<Symbol>,
}

impl Lowering<'_, '_> {
    /// The function alone, as an operation that takes pointers.
    fn alone(
        &mut self,
        target: Target,
        count: usize,
        result: Ty,
        at: Extent,
    ) -> Result<Option<Program>> {
        if self.probes >= MAX_PROBES {
            return Ok(None);
        }
        let mut probe = Lowering::new(self.source, Subject::Structure(Adt::None));
        (probe.depth, probe.probes) = (self.depth, self.probes + 1);
        let span = probe.span(at);
        probe
            .builder
            .begin_operation("", Role::Method(&OTHER), Vec::new(), Codes::Silent, span);
        let parameter = |_| {
            probe
                .builder
                .add_parameter("", Type::Pointer, ir::Argument::Address, Word::ADDRESS)
        };
        let arguments: Vec<_> = (0..count)
            .map(parameter)
            .map(|it| Argument::new(Value::of(it), Ty::ADDRESS))
            .collect();
        let call = Call {
            name: "",
            arguments: &arguments,
            result,
            is_used: !result.is_void(),
            at,
        };
        let code = probe.invoke(target, &call).and_then(|it| {
            call.is_used
                .then(|| probe.operand(&it, result, at))
                .transpose()
        });
        let code = code.or_else(|fault| probe.refuse(fault, true).map(|()| None))?;
        probe.builder.ret(span, code, None);
        let work = probe.builder.position();
        let program = probe.builder.finish();
        self.count(at, 0, work)?;
        Ok(Some(program))
    }

    /// If all that the function does is to free one object: how far that starts from its argument.
    pub(super) fn only_frees(&mut self, target: Target, at: Extent) -> Result<Option<i64>> {
        Ok(self.alone(target, 1, Ty::VOID, at)?.and_then(|program| {
            let mut run = Run::new(&program, std::cmp::Ordering::Equal);
            run.result()?;
            match (&run.freed[..], run.words.is_empty()) {
                (&[Symbol::Pointer(0, offset)], true) => Some(offset),
                _ => None,
            }
        }))
    }

    /// If the function is a total order on the words that its arguments point to, that word.
    pub(super) fn orders_words(&mut self, target: Target, at: Extent) -> Result<Option<Word>> {
        use std::cmp::Ordering::{Equal, Greater, Less};
        Ok(self.alone(target, 2, Ty::INT, at)?.and_then(|program| {
            let (mut signs, mut words, mut tests) = (Vec::new(), Vec::new(), Vec::new());
            for order in [Less, Equal, Greater] {
                let mut run = Run::new(&program, order);
                signs.push(run.result()?.filter(|_| run.freed.is_empty())?.signum());
                words.extend(run.words);
                tests.extend(run.tests);
            }
            let is_uniform = words.windows(2).all(|it| it[0] == it[1])
                && tests.windows(2).all(|it| it[0] == it[1]);
            words
                .first()
                .copied()
                .filter(|_| is_uniform && matches!(signs[..], [-1, 0, 1] | [1, 0, -1]))
        }))
    }
}

impl<'a> Run<'a> {
    fn new(program: &'a Program, order: std::cmp::Ordering) -> Self {
        let parameters = program.operations[0].parameters.iter().enumerate();
        Self {
            program,
            locals: parameters
                .map(|(at, it)| (it.local, Symbol::Pointer(at, 0)))
                .collect(),
            order,
            words: Vec::new(),
            tests: Vec::new(),
            freed: Vec::new(),
        }
    }

    fn get(&self, operand: Operand) -> Option<Symbol> {
        operand
            .number()
            .map(Symbol::Number)
            .or_else(|| self.locals.get(&operand.local()?).copied())
    }

    /// `None` if it gives up, and otherwise the number that the function returns, if any.
    fn result(&mut self) -> Option<Option<i64>> {
        let mut pc = self.program.operations[0].entry;
        for _ in 0..MAX_STEPS {
            let op = &self.program.code[pc].op;
            let way = match *op {
                Op::Return { code: None, .. } => return Some(None),
                Op::Return {
                    code: Some(code), ..
                } => match self.get(code)? {
                    Symbol::Number(number) => return Some(Some(number)),
                    _ => return None,
                },
                Op::Branch {
                    test, left, right, ..
                } => usize::from(!self.holds(test, self.get(left)?, self.get(right)?)?),
                _ => self.step(op).map(|()| 0)?,
            };
            pc = op.successors().nth(way)?;
        }
        None
    }

    fn holds(&mut self, test: Comparison, left: Symbol, right: Symbol) -> Option<bool> {
        let order = match (left, right) {
            (Symbol::Number(left), Symbol::Number(right)) => return Some(test.holds(left, right)),
            (Symbol::Pointer(..), Symbol::Number(0)) if test == Comparison::Equal => {
                return Some(false);
            }
            (Symbol::Content(0), Symbol::Content(1)) => self.order,
            (Symbol::Content(1), Symbol::Content(0)) => self.order.reverse(),
            _ => return None,
        };
        self.tests
            .extend(Some(test).filter(|it| *it != Comparison::Equal));
        Some(if test == Comparison::Equal {
            order.is_eq()
        } else {
            order.is_lt()
        })
    }

    fn step(&mut self, op: &Op) -> Option<()> {
        let (to, symbol) = match *op {
            // Loads whose order is open commute here, since nothing writes.
            Op::Goto { .. } | Op::Choose { .. } if self.is_pure_choice(op) => return Some(()),
            Op::Assign { to, value, .. } => (to, self.get(value)?),
            Op::Convert {
                to, word, value, ..
            } => match self.get(value)? {
                Symbol::Number(number) => (to, Symbol::Number(word.wrap(number))),
                _ => return None,
            },
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                ..
            } => match (op, self.get(left)?, self.get(right)?) {
                (_, Symbol::Number(left), Symbol::Number(right)) => {
                    (to, Symbol::Number(op.apply(word, left, right)?))
                }
                (Arithmetic::Add, Symbol::Pointer(it, at), Symbol::Number(by)) => {
                    (to, Symbol::Pointer(it, at.checked_add(by)?))
                }
                (Arithmetic::Subtract, Symbol::Pointer(it, at), Symbol::Number(by)) => {
                    (to, Symbol::Pointer(it, at.checked_sub(by)?))
                }
                _ => return None,
            },
            Op::Load { ref words, .. } => match (&words[..], self.get(words[0].1.base)?) {
                (&[(to, place)], Symbol::Pointer(it, 0)) if place.offset == 0 => {
                    self.words.push(place.word);
                    (to, Symbol::Content(it))
                }
                _ => return None,
            },
            Op::Delete { pointer, .. } => {
                self.freed.push(self.get(pointer)?);
                return Some(());
            }
            _ => return None,
        };
        self.locals.insert(to, symbol);
        Some(())
    }

    /// Whether both ways of a choice surely do the same: the function only reads and computes, so
    /// that the choice is one of the order of its loads.
    fn is_pure_choice(&self, op: &Op) -> bool {
        let is_pure = |op: &Op| {
            matches!(
                op,
                Op::Goto { .. }
                    | Op::Choose { .. }
                    | Op::Assign { .. }
                    | Op::Convert { .. }
                    | Op::Compute { .. }
                    | Op::Load { .. }
                    | Op::Branch { .. }
                    | Op::Return { .. }
            )
        };
        matches!(op, Op::Goto { .. }) || self.program.code.iter().all(|it| is_pure(&it.op))
    }
}
