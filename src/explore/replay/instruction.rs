//! What each instruction does, and how a trace tells it.

use super::world::{Sort, Word};
use super::{End, Replay, reject, require};
use crate::explore::script::Pick;
use crate::ir::{Arithmetic, Comparison, Local, Op, Operand, Pc, Subject, Type};
use crate::verdict::Kind;

impl Replay<'_> {
    /// Runs one instruction, and returns the next, or `None` at the end of the call.
    pub(super) fn execute(&mut self, pc: Pc, pick: Option<Pick>) -> Result<Option<Pc>, End> {
        let op = &self.problem.program.code[pc].op;
        let mut takes_first_way = true;
        match *op {
            Op::Goto { .. } => {}
            Op::Fence { order, .. } => self.note_fence(order),
            Op::Assign { to, value, .. } => {
                let lists = &mut self.world.threads[self.thread].lists;
                match value.local().and_then(|from| lists.get(&from).cloned()) {
                    Some(list) => lists.insert(to, list),
                    None => lists.remove(&to),
                };
                self.set(to, self.word(value));
            }
            Op::Compute {
                to,
                op,
                word,
                left,
                right,
                ..
            } => {
                // The overflow of a number that is not needed is no failure.
                let is_needed = self.kept[pc];
                let apply = |left, right| op.apply(word, left, right).or((!is_needed).then_some(0));
                let result = self.compute(op, self.word(left), self.word(right), apply)?;
                self.set(to, result);
            }
            Op::Convert {
                to, word, value, ..
            } => {
                let value = self.word(value);
                let bits = value.bits.map(|bits| word.wrap(bits));
                self.set(to, Word { bits, ..value });
            }
            Op::Element {
                to,
                base,
                index,
                stride,
                length,
                may_be_end,
                ..
            } => {
                let index = self.defined(index, "indexes an array with")?;
                if let Some(length) = length
                    && !(0..i64::from(length) + i64::from(may_be_end)).contains(&index)
                {
                    let text = format!("uses the index {index} in an array of {length}");
                    return self.fail(Kind::Assertion, text, None);
                }
                let (base, distance) = (self.word(base), index.wrapping_mul(stride.into()));
                let bits = base.bits.map(|bits| bits.wrapping_add(distance));
                self.set(to, Word { bits, ..base });
            }
            Op::Arbitrary { to, low, high, .. } => {
                let number = match pick {
                    Some(Pick::Number(number)) => number,
                    _ => 0.clamp(low, high),
                };
                require(
                    (low..=high).contains(&number),
                    "a number is out of its range",
                )?;
                self.set(to, number.into());
                if pick.is_some() {
                    self.tell(format!("draws {number}"));
                }
            }
            Op::Load {
                ref words, order, ..
            } => self.load(words, order)?,
            Op::Store {
                ref words, order, ..
            } => self.store(words, order)?,
            Op::Cas {
                ref words,
                order,
                failure_order,
                weak,
                ..
            } => takes_first_way = self.cas(words, [order, failure_order], weak, pick)?,
            Op::Update {
                old,
                place,
                op,
                operand,
                order,
                ..
            } => {
                let found = self.update(place, op, operand, order)?;
                self.set(old, found);
            }
            Op::Lock {
                place,
                mode,
                weak,
                busy,
                ..
            } => {
                takes_first_way = self.lock(place, mode, busy.map(|_| weak), pick)?;
            }
            Op::Unlock { place, .. } => self.unlock(place)?,
            Op::New { to, allocation, .. } => {
                let (pointer, text) = self.allocate(allocation, pick)?;
                self.set(to, pointer);
                if !allocation.automatic || !self.is_ghost {
                    self.show_step(text);
                }
            }
            Op::Delete { pointer, .. } => self.delete(pointer)?,
            Op::Branch {
                test, left, right, ..
            } => takes_first_way = self.branch(test, left, right)?,
            Op::Choose { yes, no } => {
                takes_first_way = match pick {
                    Some(pick) => pick == Pick::Number(1),
                    // Either way leads to the same kept instruction, and the later one leaves a loop.
                    None => yes > no,
                };
                if pick.is_some() {
                    self.tell(format!("chooses {takes_first_way}"));
                }
            }
            Op::Invoke {
                call,
                ref arguments,
                ..
            } => self.invoke_scheme(call, arguments)?,
            Op::Exit { .. } => self.return_from_scheme()?,
            Op::ListAdd { .. }
            | Op::ListRemove { .. }
            | Op::ListClear { .. }
            | Op::ListContains { .. }
            | Op::ListTake { .. } => takes_first_way = self.use_list(op, pick)?,
            Op::Return { code, value } => self.finish_call(code, value)?,
            Op::Fail { ref message } => {
                return self.fail(Kind::Assertion, format!("fails: {message}"), None);
            }
            Op::Block => return reject("an assumption fails"),
            Op::Unsupported { .. } | Op::Ask { .. } => {
                return reject("an instruction has no meaning");
            }
        }
        Ok(op.successors().nth(usize::from(!takes_first_way)))
    }

    pub(super) fn word(&self, operand: Operand) -> Word {
        match operand {
            Operand::Local(local) => self.world.threads[self.thread].locals[local].0,
            Operand::Constant(constant) => self.world.constant(constant),
        }
    }

    pub(super) fn set(&mut self, local: Local, word: Word) {
        self.world.threads[self.thread].locals[local] = (word, self.time);
    }

    /// The value of an operand, to which `verb` does what needs one.
    pub(super) fn defined(&mut self, operand: Operand, verb: &str) -> Result<i64, End> {
        let word = self.word(operand);
        if let Some(bits) = word.bits {
            return Ok(bits);
        }
        let text = match operand
            .local()
            .map(|it| self.problem.program.locals[it].name.as_str())
        {
            None | Some("") => format!("{verb} an undefined value"),
            Some(name) => format!("{verb} {name}, which is undefined"),
        };
        self.fail(Kind::Uninitialized, text, Some(word))
    }

    pub(super) fn compute(
        &mut self,
        op: Arithmetic,
        left: Word,
        right: Word,
        apply: impl Fn(i64, i64) -> Option<i64>,
    ) -> Result<Word, End> {
        let bits = match left.bits.zip(right.bits) {
            Some((left, right)) => apply(left, right).map(Some),
            None => (!op.may_trap(right.bits)).then_some(None),
        };
        let Some(bits) = bits else {
            let [left, right] = [left, right].map(|word| self.world.show(word, Type::Int));
            let text = format!("computes {left} {} {right}, which has no result", op.sign());
            return self.fail(Kind::Assertion, text, None);
        };
        let follows_right = right.bits.is_none() || self.world.target(right).is_some();
        Ok(Word {
            bits,
            ..if follows_right { right } else { left }
        })
    }

    fn branch(&mut self, test: Comparison, left: Operand, right: Operand) -> Result<bool, End> {
        let holds = test.holds(self.defined(left, "tests")?, self.defined(right, "tests")?);
        let words = [left, right].map(|operand| self.word(operand));
        if holds
            && test == Comparison::Equal
            && let Some(object) = self.is_fooled(words[0], words[1])
        {
            let [left, right] = words.map(|word| self.world.show(word, Type::Pointer));
            self.note.fooled = Some(object);
            self.tell(format!("finds {left} equal to {right}"));
        }
        Ok(holds)
    }

    /// The return is a step of the trace only if something has happened since the invocation.
    fn return_from_scheme(&mut self) -> Result<(), End> {
        let is_interrupted = (self.steps.last()).is_some_and(|it| it.thread != Some(self.thread));
        match self.exit()? {
            Some(call) if is_interrupted => self.tell(format!("{call} returns")),
            _ if !is_interrupted => self.draw(),
            _ => {}
        }
        Ok(())
    }

    fn list(&mut self, local: Local) -> &mut Vec<Word> {
        self.world.threads[self.thread]
            .lists
            .entry(local)
            .or_default()
    }

    /// The element that the script has picked.
    fn element(&mut self, pick: Option<Pick>) -> Option<Word> {
        let sort = match self.problem.program.subject {
            Subject::Implementation => Sort::Client,
            Subject::Structure(_) => Sort::Node,
        };
        match pick? {
            Pick::Node(node) => {
                let object = self.node_or_new(node, sort);
                Some(self.world.pointer_to(object))
            }
            _ => Some(0.into()),
        }
    }

    /// Tells whether the instruction takes its first way out.
    fn use_list(&mut self, op: &Op, pick: Option<Pick>) -> Result<bool, End> {
        match *op {
            Op::ListAdd { list, element, .. } => {
                let word = self.element(pick).unwrap_or(self.word(element));
                require(
                    pick.is_some() == self.word(element).bits.is_none(),
                    "a list gets another element",
                )?;
                self.list(list).retain(|other| other.bits != word.bits);
                self.list(list).push(word);
                if pick.is_some() {
                    let shown = self.world.show(word, Type::Pointer);
                    self.tell(format!(
                        "adds an undefined address, which happens to be {shown}"
                    ));
                }
            }
            Op::ListRemove { list, element, .. } => {
                let bits = Some(self.defined(element, "removes")?);
                self.list(list).retain(|other| other.bits != bits);
            }
            Op::ListContains { list, element, .. } => {
                let bits = Some(self.defined(element, "looks for")?);
                return Ok(self.list(list).iter().any(|other| other.bits == bits));
            }
            Op::ListTake { list, to, .. } => {
                let bits = self.element(pick).and_then(|word| word.bits);
                let elements = self.list(list);
                let at = elements.iter().position(|other| other.bits == bits);
                require(
                    at.is_some() != elements.is_empty(),
                    "a list has no such element",
                )?;
                let taken = at.map(|at| elements.remove(at));
                self.set(to, taken.unwrap_or_default());
                return Ok(taken.is_some());
            }
            Op::ListClear { list, .. } => self.list(list).clear(),
            _ => {}
        }
        Ok(true)
    }
}
