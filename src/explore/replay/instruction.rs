//! What each instruction does in a replay, and how the trace words it.

use index_vec::index_vec;

use super::world::{Location, Word};
use super::{End, Replay, require};
use crate::explore::value::{List, Value};
use crate::ir::{CasWord, Comparison, Local, Op, Operand, Pc, Place, StructId, Subject, Type};
use crate::observer::RETIRE;
use crate::verdict::{Kind, NodeState, Stage};

impl Replay<'_> {
    /// Returns the next instruction, or `None` at the end of the call.
    pub(super) fn execute(&mut self, pc: Pc, pick: Option<Value>) -> Result<Option<Pc>, End> {
        let program = self.problem.program;
        let either = |condition, yes, no| if condition { yes } else { no };
        Ok(Some(match program.code[pc].op {
            Op::Goto { next } => next,
            Op::Assign { to, value, next } => {
                self.set(to, self.word(value));
                next
            }
            Op::Compute {
                to,
                op,
                left,
                right,
                next,
            } => {
                let result = match (self.word(left).value, self.word(right).value) {
                    (Value::Int(left), Value::Int(right)) => op.apply(left, right).map(Value::Int),
                    (_, right) if op.may_divide_by_zero(right.int()) => None,
                    _ => Some(Value::Undefined),
                };
                let Some(result) = result else {
                    return self.fail(
                        Kind::Assertion,
                        "overflows, or divides by zero".to_owned(),
                        None,
                    );
                };
                self.set(to, result.into());
                next
            }
            Op::Load { to, from, next } => {
                let location = self.locate(from, "reads")?;
                let word = Word {
                    origin: Some(self.steps.len()),
                    ..*self.world.word(location)
                };
                self.set(to, word);
                self.note.read = Some(location);
                self.tell(format!(
                    "reads {}: {}",
                    self.world.location_name(location),
                    self.show_at(location, word)
                ));
                next
            }
            Op::Store { to, value, next } => {
                let location = self.locate(to, "writes")?;
                let text = self.write(location, self.word(value));
                self.tell(format!("writes {text}"));
                next
            }
            Op::Cas {
                ref words,
                success,
                failure,
            } => either(self.cas(words)?, success, failure),
            Op::New { to, of, next } => {
                self.allocate(to, of, pick)?;
                next
            }
            Op::Delete { pointer, next } => {
                let pointer = self.defined(pointer, "deletes")?;
                self.delete(pointer)?;
                next
            }
            Op::Branch {
                test,
                left,
                right,
                yes,
                no,
            } => {
                let (left, right) = (self.defined(left, "tests")?, self.defined(right, "tests")?);
                if test == Comparison::Less {
                    return Ok(Some(either(left.value < right.value, yes, no)));
                }
                if let Some(text) = self.fooled(left, right) {
                    self.tell(text);
                }
                either(left.value == right.value, yes, no)
            }
            Op::Choose { yes, no } => {
                let holds = pick == Some(Value::Int(1));
                self.tell(format!("chooses {holds}"));
                either(holds, yes, no)
            }
            Op::Invoke {
                call,
                ref arguments,
                next,
            } => {
                let arguments = arguments
                    .iter()
                    .map(|&argument| self.defined(argument, "passes"));
                let arguments = arguments.collect::<Result<Vec<_>, _>>()?;
                if call == RETIRE && arguments[0].value == Value::Null {
                    return Ok(program.code[next].op.successors().next());
                }
                self.invoke(call, &arguments)?;
                let shown: Vec<_> = arguments
                    .iter()
                    .map(|&it| self.world.show(it, Type::Int))
                    .collect();
                self.tell(format!(
                    "{}({})",
                    self.problem.scheme.calls[call].name,
                    shown.join(", ")
                ));
                next
            }
            Op::Exit { next } => {
                self.return_from_smr_call();
                next
            }
            Op::ListAdd {
                list,
                element,
                next,
            } => {
                let mut element = self.word(element).value;
                if element == Value::Undefined {
                    element = pick.unwrap_or(Value::Null);
                    self.meet(element);
                }
                self.set_list(list, self.list(list).with(element));
                next
            }
            Op::ListRemove {
                list,
                element,
                next,
            } => {
                let element = self.defined(element, "looks for")?.value;
                self.set_list(list, self.list(list).without(element));
                next
            }
            Op::ListClear { list, next } => {
                self.set_list(list, List::default());
                next
            }
            Op::ListContains {
                list,
                element,
                yes,
                no,
            } => {
                let element = self.defined(element, "looks for")?.value;
                either(self.list(list).contains(element), yes, no)
            }
            Op::ListTake {
                list,
                to,
                some,
                none,
            } => {
                let elements = self.list(list);
                require(
                    pick.map_or(elements.len() == 0, |it| elements.contains(it)),
                    "it takes what a list lacks",
                )?;
                self.set_list(list, pick.map_or(elements, |it| elements.without(it)));
                let generation = pick
                    .and_then(|it| self.world.cell_of(it))
                    .map_or(0, |it| self.world.cells[it].generation);
                self.set(
                    to,
                    Word {
                        generation,
                        ..pick.unwrap_or(Value::Undefined).into()
                    },
                );
                either(pick.is_some(), some, none)
            }
            Op::Return { value } => {
                let ty = value
                    .and_then(Operand::local)
                    .map_or(Type::Int, |local| program.locals[local].ty);
                let result = value
                    .map(|value| self.defined(value, "returns"))
                    .transpose()?;
                self.finish_call(result.map(|word| (word, ty)))?;
                return Ok(None);
            }
            Op::Fail { ref message } => {
                return self.fail(Kind::Assertion, format!("fails: {message}"), None);
            }
            Op::Block | Op::Unsupported { .. } => {
                return Err(End::Impossible("it goes on where a thread cannot"));
            }
        }))
    }

    fn word(&self, operand: Operand) -> Word {
        match operand {
            Operand::Local(local) => self.world.threads[self.thread].locals[local],
            Operand::Constant(constant) => Value::from(constant).into(),
        }
    }

    fn defined(&mut self, operand: Operand, verb: &str) -> Result<Word, End> {
        let word = self.word(operand);
        if word.value != Value::Undefined {
            return Ok(word);
        }
        let text = match operand
            .local()
            .map(|local| &self.problem.program.locals[local].name)
        {
            Some(name) if !name.is_empty() => format!("{verb} {name}, which is undefined"),
            _ => format!("{verb} an undefined value"),
        };
        self.fail(Kind::Uninitialized, text, Some(word))
    }

    fn set(&mut self, local: Local, word: Word) {
        self.world.threads[self.thread].locals[local] = word;
    }

    fn list(&self, local: Local) -> List {
        match self.word(local.into()).value {
            Value::List(list) => list,
            _ => List::default(),
        }
    }

    fn set_list(&mut self, local: Local, list: List) {
        self.set(local, Value::List(list).into());
    }

    /// Gives a cell to an address that an undefined value has turned out to be.
    fn meet(&mut self, value: Value) {
        if let (Value::Address(address), None) = (value, self.world.cell_of(value)) {
            match self.problem.program.subject {
                Subject::Implementation => self.add_cell(address, None, NodeState::Shared),
                Subject::Structure(_) => {
                    self.add_cell(address, Some(StructId::new(0)), NodeState::Freed)
                }
            };
        }
    }

    fn show_at(&self, location: Location, word: Word) -> String {
        self.world.show(word, self.world.location_type(location))
    }

    fn locate(&mut self, place: Place, verb: &str) -> Result<Location, End> {
        let (base, field) = match place {
            Place::Shared(shared) => return Ok(Location::Shared(shared)),
            Place::Field(base, field) => (self.defined(base.into(), "follows")?, field),
        };
        let Some(cell) = self.world.cell_of(base.value) else {
            let text = format!("{verb} NULL->{}", self.problem.program.fields[field].name);
            return self.fail(Kind::NullDereference, text, Some(base));
        };
        require(
            self.world.cells[cell].of.is_some(),
            "it follows a client's address",
        )?;
        let location = Location::Field(cell, field);
        if self.world.cells[cell].state == NodeState::Freed {
            let (place, node) = (
                self.world.location_name(location),
                self.world.current_name(cell),
            );
            return self.fail(
                Kind::UseAfterFree,
                format!("{verb} {place}, but {node} is freed"),
                Some(base),
            );
        }
        Ok(location)
    }

    fn write(&mut self, location: Location, word: Word) -> String {
        let word = Word {
            origin: Some(self.steps.len()),
            ..word
        };
        let old = std::mem::replace(self.world.word(location), word);
        self.note.wrote.push((location, old.origin));
        format!(
            "{} = {}",
            self.world.location_name(location),
            self.show_at(location, word)
        )
    }

    /// The words for a comparison of pointers to two nodes that have had the same address.
    fn fooled(&mut self, left: Word, right: Word) -> Option<String> {
        if left.value != right.value || left.generation == right.generation {
            return None;
        }
        self.note.fooled = self.world.cell_of(left.value);
        let [left, right] = [left, right].map(|word| self.world.show(word, Type::Pointer));
        Some(format!("finds {left} equal to {right}"))
    }

    fn cas(&mut self, words: &[CasWord]) -> Result<bool, End> {
        let locations = words.iter().map(|word| self.locate(word.place, "compares"));
        let locations = locations.collect::<Result<Vec<_>, _>>()?;
        let (mut mismatch, mut parts) = (None, Vec::new());
        for (word, &location) in words.iter().zip(&locations) {
            let (found, name) = (
                *self.world.word(location),
                self.world.location_name(location),
            );
            if found.value == Value::Undefined {
                return self.fail(
                    Kind::Uninitialized,
                    format!("compares {name}, which is undefined"),
                    None,
                );
            }
            let expected = self.defined(word.expected, "compares")?;
            parts.extend(self.fooled(expected, found));
            if found.value != expected.value {
                let [found, expected] = [found, expected].map(|it| self.show_at(location, it));
                mismatch.get_or_insert(format!("CAS fails: {name} is {found}, not {expected}"));
            }
        }
        if let Some(text) = mismatch {
            self.note.fooled = None;
            self.tell(text);
            return Ok(false);
        }
        let writes: Vec<_> = words
            .iter()
            .zip(locations)
            .map(|(word, at)| self.write(at, self.word(word.new)))
            .collect();
        parts.push(format!("sets {}", writes.join(", ")));
        self.tell(format!("CAS {}", parts.join(" and ")));
        Ok(true)
    }

    fn allocate(&mut self, to: Local, of: StructId, pick: Option<Value>) -> Result<(), End> {
        let Some(value @ Value::Address(address)) = pick else {
            return Err(End::Impossible("a `new` has no address"));
        };
        let (cell, stage) = match self.world.cell_of(value) {
            None => (
                self.add_cell(address, Some(of), NodeState::Freed),
                Stage::Allocated,
            ),
            Some(cell) => (cell, Stage::Reused),
        };
        require(
            self.world.cells[cell].state == NodeState::Freed,
            "it allocates an address that is in use",
        )?;
        let mut text = String::new();
        if stage == Stage::Reused {
            text = format!(", at the address of {}", self.world.current_name(cell));
            self.world.cells[cell].generation += 1;
        }
        self.enter_stage(cell, stage, NodeState::Private);
        let node = &mut self.world.cells[cell];
        node.of = Some(of);
        node.fields = index_vec![Value::Undefined.into(); self.problem.program.fields.len()];
        let generation = node.generation;
        self.set(
            to,
            Word {
                generation,
                ..value.into()
            },
        );
        self.tell(format!("allocates {}{text}", self.world.current_name(cell)));
        Ok(())
    }

    fn delete(&mut self, pointer: Word) -> Result<(), End> {
        let Some(cell) = self.world.cell_of(pointer.value) else {
            return Ok(());
        };
        let name = self.world.current_name(cell);
        if self.world.cells[cell].of.is_some() {
            self.require_live(cell, "deletes", pointer)?;
            self.enter_stage(cell, Stage::Freed, NodeState::Freed);
            self.tell(format!("deletes {name}"));
        } else if self.may_free(cell) {
            self.free(cell);
        } else {
            return self.fail(
                Kind::ForbiddenFree,
                format!("frees {name}, which the scheme forbids"),
                Some(pointer),
            );
        }
        Ok(())
    }

    /// The return is a step of the trace only if something has happened since the invocation.
    fn return_from_smr_call(&mut self) {
        let own = self
            .steps
            .iter()
            .rposition(|step| step.thread == Some(self.thread))
            .unwrap_or(0);
        let call = self.steps[own].text.clone();
        if own + 1 == self.steps.len() {
            let span = self.steps.pop().map_or(self.span, |step| step.span);
            (self.span, self.note) = (span, self.notes.pop().unwrap_or_default());
            self.exit();
            self.tell(call);
        } else {
            self.exit();
            self.tell(format!("{call} returns"));
        }
    }
}
