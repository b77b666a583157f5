//! What each instruction does to a run.

use super::{Run, Runs};
use crate::ir::{CasWord, Comparison, Op, Pc, StructId};
use crate::proof::notes::Note;
use crate::proof::shape::heap::{Kind as NodeKind, Link, Node, Target};
use crate::proof::shape::label::{Label, UNCLAIMED};
use crate::proof::shape::plan::{Checked, Plan};
use crate::proof::value::Value;
use crate::proof::{arithmetic, lists};
use crate::verdict::Kind;

fn go(mut run: Box<Run>, next: Pc, runs: &mut Runs) {
    run.pc = next;
    runs.push(run);
}

impl Plan<'_> {
    /// Adds the runs after the next instruction. A return or a failed `assume` has none.
    pub(in crate::proof::shape) fn execute(
        &self,
        mut run: Box<Run>,
        runs: &mut Runs,
    ) -> Checked<()> {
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
            Op::Compute { to, next, .. } => {
                let results = arithmetic::compute(
                    op,
                    pc,
                    locals,
                    self.facts.exact_numbers,
                    &self.facts.usage,
                    &self.notes,
                );
                for result in results.map_err(|refusal| self.refusal(pc, refusal))? {
                    let mut run = run.fork();
                    run.view.locals.set(to, result);
                    go(run, next, runs);
                }
            }
            Op::Load { to, from, next } => {
                self.check_access(&run, from)?;
                for (mut run, value) in self.load(run, from) {
                    if value == Value::Null
                        && !run.view.call.seen_out
                        && !self.is_set()
                        && self.is_empty(&run.view.heap)
                    {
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
            Op::Cas {
                ref words,
                success,
                failure,
            } => self.cas(run, words, success, failure, runs)?,
            Op::New { to, of, next } => {
                let pointer = self.allocate(&mut run, of)?;
                run.view.locals.set(to, pointer);
                go(run, next, runs);
            }
            Op::Delete { pointer, next } => {
                if let (Some(client), address @ (Value::Address(_) | Value::Foreign)) =
                    (&self.client, locals.eval(pointer))
                {
                    self.free_address(client, run, address)?
                        .into_iter()
                        .for_each(|run| go(run, next, runs));
                    return Ok(());
                }
                for (mut run, node) in self.to_dispose_of(run, pointer)? {
                    if let Some(node) = node {
                        self.delete_own(&mut run, node)?;
                    }
                    go(run, next, runs);
                }
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                let (left, right) = (locals.eval(left), locals.eval(right));
                for (run, holds) in self.compare(run, test, left, right)? {
                    go(run, if holds { yes } else { no }, runs);
                }
            }
            Op::Choose { yes, no } => {
                go(run.fork(), no, runs);
                go(run, yes, runs);
            }
            Op::Invoke {
                call,
                ref arguments,
                next,
            } => {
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
            Op::Fail { ref message } => {
                return Err(self.obstacle(
                    Kind::Assertion,
                    pc,
                    format!("the proof cannot rule this out: {message}"),
                ));
            }
            Op::Unsupported { ref message } => {
                return Err(self.obstacle(Kind::Unsupported, pc, message));
            }
            Op::ListAdd { .. }
            | Op::ListRemove { .. }
            | Op::ListClear { .. }
            | Op::ListContains { .. }
            | Op::ListTake { .. } => {
                let Some(client) = &self.client else {
                    return Err(self.obstacle(
                        Kind::Unsupported,
                        pc,
                        "the proof of a data structure does not follow a `List`",
                    ));
                };
                let outcomes = lists::execute(op, locals, client.addresses, &self.facts.usage);
                for outcome in outcomes.map_err(|refusal| self.refusal(pc, refusal))? {
                    let mut run = run.fork();
                    outcome.write(&mut run.view.locals);
                    go(run, outcome.next, runs);
                }
            }
        }
        Ok(())
    }

    fn cas(
        &self,
        run: Box<Run>,
        words: &[CasWord],
        success: Pc,
        failure: Pc,
        runs: &mut Runs,
    ) -> Checked<()> {
        words
            .iter()
            .try_for_each(|word| self.check_access(&run, word.place))?;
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
        unequal
            .into_iter()
            .for_each(|(run, _)| go(run, failure, runs));
        let mut writers: Runs = equal.into_iter().map(|case| case.0).collect();
        for word in words.iter().filter(|word| word.expected != word.new) {
            for run in std::mem::take(&mut writers) {
                self.check_size(&run, 0)?;
                self.check_access(&run, word.place)?;
                writers.extend(
                    self.store(run, word.place, word.new)?
                        .into_iter()
                        .map(|case| case.0),
                );
            }
        }
        writers.into_iter().for_each(|run| go(run, success, runs));
        Ok(())
    }

    fn allocate(&self, run: &mut Run, of: StructId) -> Checked<Value> {
        if self.facts.writes.singletons[of] {
            let handle = u8::try_from(of.index())
                .ok()
                .filter(|&handle| handle < u64::BITS as u8 && run.handles >> handle & 1 == 0);
            let message = "this allocates several nodes of a type that only `init` allocates, which the proof does not model";
            let handle = handle.ok_or_else(|| self.obstacle(Kind::Unsupported, run.pc, message))?;
            run.handles |= 1 << handle;
            return Ok(Value::Handle(handle));
        }
        let mut label = Label {
            may: self.layout.newborn[of] | run.view.rebirth(),
            watch: run.view.anywhere,
        };
        #[cfg(test)]
        if self.tampering.no_reuse {
            label.may &= !crate::proof::shape::label::REBORN;
        }
        self.facts.watcher.restrict(&mut label);
        if self.client.is_some() {
            label.may &= !UNCLAIMED;
        }
        Ok(Value::Node(run.view.heap.add(Node::new(
            NodeKind::Private,
            label,
            Link::direct(Target::Undefined),
        ))))
    }
}
