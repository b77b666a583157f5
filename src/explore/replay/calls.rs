//! The client's calls and their results.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::sequential::{self, History, Outcome};
use super::world::{Sort, Word};
use super::{End, Replay, reject, require};
use crate::explore::script::{Action, Pick, Script};
use crate::explore::value::Token;
use crate::ir::{Argument, Operand, Operation, Program, Role, Type};
use crate::observer::{Datum, RETIRE};
use crate::spec::{Adt, Codes, Reply};
use crate::verdict::{ClientCall, Kind};

const TRUTH: [(i64, Reply); 2] = [(1, Reply::Yes), (0, Reply::No)];

/// Gives the client's symbols small numbers: the ordered ones in their order, and then the others
/// as they are passed. No number is used twice, or is one that an operation reserves.
pub(super) fn number_values(
    program: &Program,
    script: &Script,
    first: i64,
) -> BTreeMap<Token, i64> {
    let (mut symbols, mut taken) = (Vec::new(), Vec::new());
    for action in &script.actions {
        if let Action::Call {
            operation,
            arguments,
            ..
        } = action
        {
            for (argument, parameter) in arguments
                .iter()
                .zip(&program.operations[*operation].parameters)
            {
                match (*argument, parameter.argument) {
                    (Pick::Data(token), _) => symbols.push(token),
                    (Pick::Number(number), Argument::Key | Argument::Value) => taken.push(number),
                    _ => {}
                }
            }
        }
    }
    for operation in &program.operations {
        if let Codes::Value(list) = &operation.codes {
            taken.extend(list.iter().map(|entry| entry.0));
        }
    }
    let (ordered, copied): (Vec<Token>, Vec<Token>) = symbols.into_iter().partition(|&it| it > 0);
    let numbers = (first..).filter(|number| !taken.contains(number));
    (ordered
        .into_iter()
        .sorted()
        .chain(copied)
        .unique()
        .zip(numbers))
    .collect()
}

impl<'a> Replay<'a> {
    pub(super) fn operation_of(&self, thread: usize) -> Option<&'a Operation> {
        let index = self.world.threads[thread].operation?;
        Some(&self.problem.program.operations[index])
    }

    fn argument(&mut self, pick: Pick) -> Word {
        match pick {
            Pick::Number(number) => number.into(),
            Pick::Data(token) => self.values[&token].into(),
            Pick::Node(node) => {
                let object = self.node_or_new(node, Sort::Client);
                self.world.pointer_to(object)
            }
        }
    }

    pub(super) fn start_call(
        &mut self,
        index: usize,
        picks: &[Pick],
        after: u32,
    ) -> Result<(), End> {
        let program = self.problem.program;
        let Some(operation) = program.operations.get(index) else {
            return reject("the client has no such operation");
        };
        require(
            self.world.threads[self.thread].pc.is_none(),
            "a busy thread starts a call",
        )?;
        let mut running = (0..self.world.threads.len()).filter_map(|it| self.operation_of(it));
        let is_alone = running.all(|other| other.groups & operation.groups == 0);
        require(is_alone, "two calls of one group overlap")?;

        let mut call = sequential::Call {
            thread: self.thread,
            method: operation.role.method(),
            key: 0,
            value: 0,
            outcome: None,
            after: vec![0; self.world.threads.len()],
        };
        for earlier in self.history.iter().filter(|it| it.outcome.is_some()) {
            call.after[earlier.thread] += 1;
        }
        let (mut shown, mut event_data) = (Vec::new(), Vec::new());
        for (parameter, &pick) in operation.parameters.iter().zip(picks) {
            let word = self.argument(pick);
            self.set(parameter.local, word);
            let mut ty = Type::Int;
            match parameter.argument {
                Argument::Key => call.key = word.bits.unwrap_or(0),
                Argument::Value if program.adt() == Adt::Set && call.method.takes_key => continue,
                Argument::Value => call.value = word.bits.unwrap_or(0),
                Argument::Thread { .. } => {}
                Argument::Slot => event_data.push(word),
                Argument::Null => {
                    event_data.push(word);
                    shown.push("place".to_owned());
                    continue;
                }
                Argument::Address => {
                    ty = Type::Pointer;
                    event_data.push(word);
                }
            }
            shown.push(self.world.show(word, ty));
        }
        self.history.push(call);
        let text = format!("{}({})", operation.name, shown.join(", "));
        let thread = &mut self.world.threads[self.thread];
        (thread.pc, thread.operation) = (Some(operation.entry), Some(index));
        thread.call = self.calls.len();
        self.calls.push(ClientCall {
            thread: self.thread,
            text: text.clone(),
            result: None,
            invoked: self.steps.len(),
            returned: None,
        });
        self.span = operation.span;
        self.note_invocation(operation, after);
        let event = operation.role.event(self.problem.scheme);
        if let Some(call) = event.filter(|_| self.is_implementation()) {
            if call == RETIRE || self.problem.scheme.hooks.allocates == Some(call) {
                self.reallocate_for_client(event_data[0])?;
            }
            self.invoke(call, &event_data)?;
        }
        if operation.role == Role::Part {
            let parted = self.names[self.thread] as Datum;
            self.watchers.parted.insert(parted);
            self.note_parting();
        }
        self.show_step(format!("calls {text}"));
        self.draw();
        Ok(())
    }

    pub(super) fn history(&self) -> History<'_> {
        History {
            adt: self.problem.program.adt(),
            spurious_empty: self.problem.options.spurious_empty,
            calls: &self.history,
        }
    }

    fn type_of(&self, operand: Operand, otherwise: Type) -> Type {
        (operand.local()).map_or(otherwise, |local| self.problem.program.locals[local].ty)
    }

    /// Reads a result as the client does, and puts it in words.
    fn outcome(
        &mut self,
        operation: &Operation,
        code: Option<Operand>,
        value: Option<Operand>,
    ) -> Result<(Outcome, Option<String>), End> {
        let number = code
            .or(value)
            .map(|it| self.defined(it, "returns"))
            .transpose()?;
        let cases = (operation.role.method())
            .cases_for(&operation.codes, number)
            .collect_vec();
        let yielded = value.filter(|_| cases.iter().any(|case| case.yields));
        let outcome = Outcome {
            value: yielded.map(|it| self.defined(it, "returns")).transpose()?,
            cases,
        };
        let is_truth = matches!(&operation.codes, Codes::Code(list) if list.iter().all(|it| TRUTH.contains(it)))
            && matches!(number, Some(0 | 1));
        let code = code.map(|it| {
            (
                it,
                if is_truth {
                    Type::Bool
                } else {
                    self.type_of(it, Type::Int)
                },
            )
        });
        let value = (value.filter(|_| code.is_none()).or(yielded))
            .map(|it| (it, self.type_of(it, Type::Data)));
        let parts = code.into_iter().chain(value);
        let shown = parts
            .map(|(it, ty)| self.world.show(self.word(it), ty))
            .join(" with ");
        Ok((outcome, Some(shown).filter(|shown| !shown.is_empty())))
    }

    pub(super) fn finish_call(
        &mut self,
        code: Option<Operand>,
        value: Option<Operand>,
    ) -> Result<(), End> {
        self.exit()?;
        let call = self.world.threads[self.thread].call;
        if let Some(operation) = self.operation_of(self.thread) {
            let (outcome, shown) = self.outcome(operation, code, value)?;
            self.history[call - 1].outcome = Some(outcome);
            self.calls[call].result = shown;
            self.note_return(operation, call - 1);
        }
        self.calls[call].returned = Some(self.steps.len());
        let text = match &self.calls[call].result {
            Some(result) => format!("returns {result}"),
            None => "returns".to_owned(),
        };
        let has_specification = self.problem.program.adt() != Adt::None;
        if has_specification && self.remaining == 0 {
            self.order_history()?;
            if !self.history().is_linearizable() {
                return self.fail(Kind::NotLinearizable, text, None);
            }
        }
        let (thread, variables) = (
            &mut self.world.threads[self.thread],
            &self.problem.program.locals,
        );
        for (local, _) in
            (thread.locals.iter_mut().zip(variables)).filter(|it| it.1.initial.is_none())
        {
            local.0 = Word::default();
        }
        thread
            .lists
            .retain(|&list, _| variables[list].initial.is_some());
        thread.operation = None;
        self.show_step(text);
        Ok(())
    }

    /// What the call that has just returned would have returned with this reply and value.
    pub(super) fn result_in_words(&self, reply: Reply, value: Option<i64>) -> String {
        let codes = self.operation_of(self.thread).map(|it| &it.codes);
        let listed = |list: &[(i64, Reply)]| list.iter().find(|it| it.1 == reply).map(|it| it.0);
        let truth = (reply == Reply::Yes).to_string();
        match (value, codes) {
            (Some(value), _) => value.to_string(),
            (None, Some(Codes::Code(list))) => listed(list)
                .filter(|&it| !TRUTH.contains(&(it, reply)))
                .map_or(truth, |it| it.to_string()),
            (None, Some(Codes::Value(list))) => (listed(list)).map_or("a value".to_owned(), |it| {
                self.world.show(it.into(), Type::Data)
            }),
            _ => truth,
        }
    }
}
