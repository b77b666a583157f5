//! What each instruction does to a run.

use super::{Run, Runs};
use crate::ir::{Arithmetic, CasWord, Comparison, Op, Pc, StructId};
use crate::proof::notes::Note;
use crate::proof::structure::fate::is_counting;
use crate::proof::structure::heap::{Kind as NodeKind, Link, Node, Target};
use crate::proof::structure::label::Label;
use crate::proof::structure::plan::{Checked, Plan};
use crate::proof::structure::value::Value;
use crate::verdict::Kind;

/// A remainder by at most this is split into its cases.
const MAX_MODULUS: i16 = 8;

fn go(mut run: Box<Run>, next: Pc, runs: &mut Runs) {
    run.pc = next;
    runs.push(run);
}

impl Plan<'_> {
    /// Adds the runs after the next instruction. A return or a failed `assume` has none.
    pub(in crate::proof::structure) fn execute(&self, mut run: Box<Run>, runs: &mut Runs) -> Checked<()> {
        let pc = run.pc;
        self.notes.add(pc, Note::Reached);
        let op = &self.facts.program.code[pc].op;
        let locals = &mut run.view.locals;
        match *op {
            Op::Goto { next } => go(run, next, runs),
            Op::Assign { to, value, next } => {
                locals.set(to, locals.eval(value));
                go(run, next, runs);
            }
            Op::Compute { to, next, .. } if self.facts.usage.is_idle_count(op) => {
                self.notes.add(pc, Note::CountsBlindly);
                locals.set(to, Value::Unknown);
                go(run, next, runs);
            }
            Op::Compute { to, op, left, right, next } => {
                let counts = is_counting(op, left, right);
                for result in self.compute(op, locals.eval(left), locals.eval(right), counts, pc)? {
                    let mut run = run.fork();
                    run.view.locals.set(to, result);
                    go(run, next, runs);
                }
            }
            Op::Load { to, from, next } => {
                self.check_access(&run, from)?;
                for (mut run, value) in self.load(run, from) {
                    if value == Value::Null && !run.view.call.seen_out && !self.is_set() && self.is_empty(&run.view.heap) {
                        self.notes.add(pc, Note::FindsEmpty);
                    }
                    run.view.locals.set(to, value);
                    go(run, next, runs);
                }
            }
            Op::Store { to, value, next } => {
                self.check_access(&run, to)?;
                for (run, ()) in self.store(run, to, value)? {
                    go(run, next, runs);
                }
            }
            Op::Cas { ref words, success, failure } => self.cas(run, words, success, failure, runs)?,
            Op::New { to, of, next } => {
                let pointer = self.allocate(&mut run, of)?;
                run.view.locals.set(to, pointer);
                go(run, next, runs);
            }
            Op::Delete { pointer, next } => {
                for (mut run, node) in self.to_dispose_of(run, pointer)? {
                    if let Some(node) = node {
                        self.delete_own(&mut run, node)?;
                    }
                    go(run, next, runs);
                }
            }
            Op::Branch { test, left, right, yes, no } => {
                let (left, right) = (locals.eval(left), locals.eval(right));
                for (run, holds) in self.compare(run, test, left, right)? {
                    go(run, if holds { yes } else { no }, runs);
                }
            }
            Op::Choose { yes, no } => {
                go(run.fork(), no, runs);
                go(run, yes, runs);
            }
            Op::Invoke { call, ref arguments, next } => {
                for (run, is_event) in self.invoke(run, call, arguments)? {
                    let after_exit = self.facts.program.code[next].op.successors().next();
                    go(run, after_exit.filter(|_| !is_event).unwrap_or(next), runs);
                }
            }
            Op::Exit { next } => {
                self.exit(&mut run.view);
                go(run, next, runs);
            }
            Op::Return { .. } | Op::Block => {}
            Op::Fail { ref message } => return Err(self.obstacle(Kind::Assertion, pc, format!("the proof cannot rule this out: {message}"))),
            Op::Unsupported { ref message } => return Err(self.obstacle(Kind::Unsupported, pc, message)),
            Op::ListAdd { .. } | Op::ListRemove { .. } | Op::ListClear { .. } | Op::ListContains { .. } | Op::ListTake { .. } => {
                return Err(self.obstacle(Kind::Unsupported, pc, "the proof of a data structure does not follow a `List`"));
            }
        }
        Ok(())
    }

    fn cas(&self, run: Box<Run>, words: &[CasWord], success: Pc, failure: Pc, runs: &mut Runs) -> Checked<()> {
        words.iter().try_for_each(|word| self.check_access(&run, word.place))?;
        let mut cases = vec![(run, true)];
        for word in words {
            for (run, equal_so_far) in std::mem::take(&mut cases) {
                self.check_size(&run, 0)?;
                // Every word is tested, so each must be defined even if an earlier one differs.
                if !equal_so_far {
                    for (run, found) in self.load(run.fork(), word.place) {
                        self.check_defined(&run, found)?;
                    }
                    self.check_defined(&run, run.view.locals.eval(word.expected))?;
                    cases.push((run, false));
                    continue;
                }
                for (run, found) in self.load(run, word.place) {
                    let expected = run.view.locals.eval(word.expected);
                    cases.extend(self.compare(run, Comparison::Equal, found, expected)?);
                }
            }
        }
        let (equal, unequal): (Vec<_>, Vec<_>) = cases.into_iter().partition(|case| case.1);
        unequal.into_iter().for_each(|(run, _)| go(run, failure, runs));
        let mut writers: Runs = equal.into_iter().map(|case| case.0).collect();
        for word in words.iter().filter(|word| word.expected != word.new) {
            for run in std::mem::take(&mut writers) {
                self.check_size(&run, 0)?;
                self.check_access(&run, word.place)?;
                writers.extend(self.store(run, word.place, word.new)?.into_iter().map(|case| case.0));
            }
        }
        writers.into_iter().for_each(|run| go(run, success, runs));
        Ok(())
    }

    fn allocate(&self, run: &mut Run, of: StructId) -> Checked<Value> {
        if self.facts.writes.singletons[of] {
            let handle = u8::try_from(of.index()).ok().filter(|&handle| handle < u64::BITS as u8 && run.handles >> handle & 1 == 0);
            let message = "this allocates several nodes of a type that only `init` allocates, which the proof does not model";
            let handle = handle.ok_or_else(|| self.obstacle(Kind::Unsupported, run.pc, message))?;
            run.handles |= 1 << handle;
            return Ok(Value::Handle(handle));
        }
        let mut label = Label {
            may: self.layout.newborn[of] | run.view.rebirth(),
            watch: run.view.anywhere,
        };
        self.facts.watcher.restrict(&mut label);
        Ok(Value::Node(run.view.heap.add(Node::new(NodeKind::Private, label, Link::direct(Target::Undefined)))))
    }

    fn compute(&self, op: Arithmetic, left: Value, right: Value, counts: bool, pc: Pc) -> Checked<Vec<Value>> {
        let may_fail = || self.obstacle(Kind::Assertion, pc, "the proof cannot rule out an overflow or a division by zero");
        Ok(match (left, op, right) {
            (Value::Undefined, ..) | (.., Value::Undefined) => vec![Value::Undefined],
            (Value::Int(left), _, Value::Int(right)) => match op.apply(left.into(), right.into()).map(Value::int) {
                Some(Value::Int(result)) if result.unsigned_abs() > 4 * self.facts.exact_numbers.unsigned_abs() => vec![Value::AnyInt],
                Some(result @ Value::Int(_)) => vec![result],
                _ => return Err(may_fail()),
            },
            (Value::AnyInt, Arithmetic::Remainder, Value::Int(modulus @ 1..=MAX_MODULUS)) => (1 - modulus..modulus).map(Value::Int).collect(),
            (Value::AnyInt, Arithmetic::Remainder | Arithmetic::Divide, Value::Int(1..)) => vec![Value::AnyInt],
            (Value::AnyInt | Value::Int(_), _, Value::AnyInt | Value::Int(_)) if counts => {
                self.notes.add(pc, Note::CountsBlindly);
                vec![Value::AnyInt]
            }
            _ => return Err(may_fail()),
        })
    }
}
