//! What the client makes of a function's results.

use super::arguments::{Inputs, Passed};
use super::{Client, Language};
use crate::front::interface::{Call, Cargo, Operation, Yield};
use crate::front::signature::Shape;
use crate::ir::{Comparison, Constant, Op, Operand, Pc, Place, Type, Word};
use crate::observer::{CallId, RETIRE};
use crate::spec::{Change, Codes, OTHER, Reply};

/// What is known of one `return` so far.
#[derive(Clone, Copy, Default)]
struct Answer {
    code: Option<Operand>,
    value: Option<Operand>,
    /// The call that closes the client's section.
    closing: Option<CallId>,
}

impl<L: Language> Client<'_, L> {
    pub(super) fn codes(&self, operation: &Operation) -> Codes {
        let (call, function) = (
            &operation.call,
            &self.library.functions[operation.call.function],
        );
        let has_node = call.yields().any(|it| matches!(it, Yield::Node(_)));
        let mut shapes = std::iter::zip(&call.passes, &function.parameters)
            .filter(|it| matches!(it.0, crate::front::interface::Pass::Out(..)));
        let is_data = |shape: &Shape| matches!(shape, Shape::Data(_));
        let has_empty = is_data(&function.result)
            || shapes.any(|it| it.1.shape().pointee().is_some_and(is_data));
        let truth = || Codes::Code(vec![(1, Reply::Yes), (0, Reply::No)]);
        match call.result {
            _ if operation.role.method().cases.len() == 1 => Codes::Silent,
            // An empty list is learnt from runs, but `true` is always success.
            Yield::Code if function.result != Shape::Bool => Codes::Code(Vec::new()),
            Yield::Code | Yield::Presence | Yield::Node(_) => truth(),
            _ if call.yields().any(|it| it == Yield::Value) => {
                let inserts = operation.role.method().may(Change::Insert);
                let empty = Constant::EMPTY
                    .number()
                    .map(|it| (it, if inserts { Reply::Yes } else { Reply::No }));
                Codes::Value(empty.filter(|_| has_empty).into_iter().collect())
            }
            _ if has_node => truth(),
            _ => Codes::Silent,
        }
    }

    /// Keeps what a set-up or a `join` hands out.
    pub(super) fn keep_objects(&mut self, call: &Call, passed: &Passed, result: Option<Operand>) {
        let outs = passed
            .outs
            .iter()
            .map(|&(place, ty, yielded)| (self.load(place, ty), yielded));
        let mut handed: Vec<_> = outs.collect();
        handed.extend(result.map(|it| (it, call.result)));
        let span = self.span;
        for (operand, yielded) in handed {
            match yielded {
                Yield::Instance(at) => {
                    self.store(Place::global(self.instances[at], Word::ADDRESS), operand)
                }
                Yield::Record(at) => {
                    self.admit(Comparison::Equal, operand);
                    let record = self.records[at];
                    self.builder().assign(span, record, operand);
                }
                Yield::Thread => {
                    self.admit(Comparison::Less, operand);
                    let id = self.given_id.unwrap_or_else(|| {
                        self.builder()
                            .add_thread_local("id", Type::Int, Constant::Int(0))
                    });
                    self.given_id = Some(id);
                    self.language.vouch(id);
                    let name = &self.library.functions[call.function].name;
                    let condition = format!("`{name}` gives no two threads the same id");
                    self.builder().add_condition(condition);
                    self.builder().assign(span, id, operand);
                }
                _ => {}
            }
        }
    }

    /// A thread that gets no record, or a negative id, makes no calls.
    fn admit(&mut self, refused: Comparison, result: Operand) {
        let (span, builder) = (self.span, self.builder());
        let (yes, no) = (builder.label(), builder.label());
        builder.branch(span, refused, (result, Operand::NULL), yes, no);
        builder.place(span, yes);
        builder.end(span, Op::Block);
        builder.place(span, no);
        builder.add_condition("a thread that fails to register makes no calls".to_owned());
    }

    /// Writes what follows one `return` of an operation.
    pub(super) fn finish(
        &mut self,
        operation: &Operation,
        passed: &Passed,
        inputs: &Inputs,
        result: Option<Operand>,
        closing: Option<CallId>,
    ) {
        let mut answer = Answer {
            closing,
            ..Answer::default()
        };
        let mut node = None;
        for &(place, ty, yielded) in &passed.outs {
            match (yielded, self.load(place, ty)) {
                (Yield::Node(offset), pointer) => node = Some((pointer, offset)),
                (_, value) => answer.value = Some(value),
            }
        }
        self.end_frames(passed);
        match (operation.call.result, result) {
            (Yield::Code, code) => answer.code = code,
            (Yield::Value, value) => answer.value = value,
            (Yield::Node(offset), Some(pointer)) => node = Some((pointer, offset)),
            (Yield::Presence, Some(pointer)) => {
                let absent = self.unless_equal(pointer, Operand::NULL);
                self.reply(Answer {
                    code: Some(1.into()),
                    ..answer
                });
                self.place(absent);
                answer.code = Some(0.into());
            }
            _ => {}
        }
        let is_truth = self.library.functions[operation.call.function].result == Shape::Bool;
        match (node, passed.node, answer.code) {
            (Some(node), ..) => self.take_node(operation, node, inputs, answer, is_truth),
            // A node that was not inserted is still the client's.
            (None, Some(pointer), Some(code))
                if is_truth
                    && !operation.role.method().may(Change::Overwrite)
                    && *operation.role.method() != OTHER =>
            {
                let inserted = self.unless_equal(code, 1.into());
                self.emit(|next| Op::Delete { pointer, next });
                self.place(inserted);
                self.reply(answer);
            }
            _ => self.reply(answer),
        }
    }

    /// Reads the node that a call has handed back, if it has, and retires it.
    fn take_node(
        &mut self,
        operation: &Operation,
        (pointer, offset): (Operand, i32),
        inputs: &Inputs,
        answer: Answer,
        is_truth: bool,
    ) {
        let mut misses: Vec<(Pc, i64)> = Vec::new();
        if let Some(code) = answer.code {
            let (span, builder) = (self.span, self.builder());
            let (failed, other) = (builder.label(), builder.label());
            builder.branch(
                span,
                Comparison::Less,
                (code, i64::from(is_truth).into()),
                failed,
                other,
            );
            builder.place(span, other);
            misses.push((failed, 0));
        }
        let without_node = self.unless_equal(pointer, Operand::NULL);
        let is_promised = is_truth && answer.code.is_some();
        misses.extend((!is_promised).then_some((without_node, 0)));
        // Any other constant, such as `(void *)-1`, says "try again".
        for &special in operation
            .constants
            .iter()
            .filter(|it| **it != 0 && answer.code.is_none())
        {
            misses.push((self.unless_equal(pointer, special.into()), -1));
            let name = &self.library.functions[operation.call.function].name;
            let condition = format!("`{name}` returns {special} if it has done nothing");
            self.builder().add_condition(condition);
        }
        let node = self.moved(pointer, -offset);
        let mut found = Answer {
            code: answer.code.or(Some(1.into())),
            ..answer
        };
        match (self.interface.nodes.as_ref().map(|it| it.cargo), inputs.key) {
            (Some(Cargo::Value), _) => {
                found.value =
                    Some(self.load(Place::at(node, self.value_offset(), Word::LONG), Type::Data))
            }
            (Some(Cargo::Key(offset, word)), Some(key)) => {
                let held = self.load(Place::at(node, offset, word), Type::Data);
                let is_right = self.unless_equal(held, key);
                let (span, message) = (
                    self.span,
                    "the node that is handed back has another key".to_owned(),
                );
                self.builder().end(span, Op::Fail { message });
                self.place(is_right);
            }
            _ => {}
        }
        if operation.gives_node_away {
            self.smr_call(RETIRE, vec![node]);
        }
        self.reply(found);
        if is_promised {
            self.place(without_node);
            let (span, message) = (
                self.span,
                "the call reports success, and hands back no node".to_owned(),
            );
            self.builder().end(span, Op::Fail { message });
        }
        for (label, code) in misses {
            self.place(label);
            // A code that claims success with no node then returns an undefined value.
            let value = answer.value.or(found.value.map(|_| Operand::UNDEFINED));
            self.reply(Answer {
                code: answer.code.or(Some(code.into())),
                value,
                ..answer
            });
        }
    }

    fn reply(&mut self, answer: Answer) {
        if let Some(call) = answer.closing {
            self.smr_call(call, Vec::new());
        }
        let (span, builder) = (self.span, self.builder());
        builder.ghost = false;
        builder.ret(span, answer.code, answer.value);
        builder.ghost = true;
    }
}
