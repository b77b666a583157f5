//! What the client passes.

use super::{Client, Language, Result};
use crate::front::interface::{Call, Cargo, Datum, Operation, Pass, Source, Yield};
use crate::front::signature::Shape;
use crate::ir::{
    Allocation, Argument, Cell, Constant, Global, GlobalId, LayoutId, Local, Op, Operand, Place,
    Type, Word,
};
use crate::observer::Sort;
use crate::spec::OTHER;

/// What the engines choose for one call.
#[derive(Default)]
pub(super) struct Inputs {
    pub(super) key: Option<Operand>,
    value: Option<Operand>,
    pub(super) declared: Vec<Operand>,
    /// The node that an initialiser is given.
    node: Option<Operand>,
}

#[derive(Default)]
pub(super) struct Passed {
    pub(super) operands: Vec<Operand>,
    /// The variables that get results.
    pub(super) outs: Vec<(Place, Type, Yield)>,
    pub(super) node: Option<Operand>,
    frames: Vec<GlobalId>,
    allocated: Vec<Local>,
}

impl<L: Language> Client<'_, L> {
    /// Declares the operation's parameters, in the order in which a trace shows them.
    pub(super) fn inputs(&mut self, operation: &Operation) -> Inputs {
        let (call, mut inputs) = (&operation.call, Inputs::default());
        let function = &self.library.functions[call.function];
        let name = |at: Option<usize>, otherwise| {
            at.map_or(otherwise, |at| function.parameters[at].name.as_str())
        };
        let sorts = operation
            .role
            .event(self.scheme)
            .map_or(&[][..], |it| &self.scheme.calls[it].parameters);
        for (position, sort) in sorts.iter().enumerate() {
            let at = call
                .passes
                .iter()
                .position(|it| *it == Pass::Declared(position));
            let word = at
                .and_then(|at| self.library.word(function.parameters[at].shape()))
                .unwrap_or(Word::LONG);
            let (ty, argument) = match sort {
                Sort::Ptr if operation.role.event(self.scheme) == self.scheme.reads => {
                    (Type::Pointer, Argument::Null)
                }
                Sort::Ptr => (Type::Pointer, Argument::Address),
                _ => (Type::Int, Argument::Slot),
            };
            inputs.declared.push(
                self.builder()
                    .add_parameter(name(at, ""), ty, argument, word)
                    .into(),
            );
        }
        let has_node = call.passes.iter().any(|it| matches!(it, Pass::Node(_)));
        let cargo = self
            .interface
            .nodes
            .as_ref()
            .map(|it| it.cargo)
            .filter(|_| has_node);
        for datum in [Datum::Key, Datum::Value] {
            let (at, word) = match (call.datum(datum), datum, cargo) {
                (Some((at, word)), ..) => (Some(at), word),
                (None, Datum::Key, Some(Cargo::Key(_, word))) => (None, word),
                (None, Datum::Value, Some(Cargo::Value)) => (None, Word::LONG),
                _ => continue,
            };
            let is_data =
                at.is_none_or(|at| matches!(function.parameters[at].shape(), Shape::Data(_)));
            let ty = if is_data { Type::Data } else { Type::Int };
            let is_key = datum == Datum::Key && *operation.role.method() != OTHER;
            let argument = if is_key {
                Argument::Key
            } else {
                Argument::Value
            };
            let local = self.builder().add_parameter(
                name(at, if datum == Datum::Key { "key" } else { "value" }),
                ty,
                argument,
                word,
            );
            *if datum == Datum::Key {
                &mut inputs.key
            } else {
                &mut inputs.value
            } = Some(local.into());
        }
        inputs
    }

    pub(super) fn arguments(&mut self, call: &Call, inputs: &mut Inputs) -> Result<Passed> {
        let mut passed = Passed::default();
        for (at, pass) in call.passes.iter().enumerate() {
            let parameter = &self.library.functions[call.function].parameters[at];
            let datum = |datum, inputs: &Inputs| {
                if datum == Datum::Key {
                    inputs.key
                } else {
                    inputs.value
                }
                .unwrap_or(0.into())
            };
            let operand = match *pass {
                Pass::Instance(instance) => self.instance(instance),
                Pass::Record(record) => self.records[record].into(),
                // An operation with no specification may take several values.
                Pass::Datum(it, word) if call.datum(it).is_some_and(|first| first.0 < at) => self
                    .builder()
                    .add_parameter(&parameter.name, Type::Data, Argument::Value, word)
                    .into(),
                Pass::Datum(it, _) => datum(it, inputs),
                Pass::Reference {
                    datum: it,
                    word,
                    offset,
                    lasts,
                } => {
                    let bytes = offset as u32 + u32::from(word.bytes);
                    let object = self.buffer(
                        &parameter.name,
                        (Type::Int, bytes),
                        false,
                        lasts,
                        &mut passed,
                    );
                    self.store(Place::at(object, offset, word), datum(it, inputs));
                    object
                }
                Pass::Node(offset) => {
                    let node = inputs.node.map_or_else(|| self.new_node(inputs), Ok)?;
                    passed.node = Some(node);
                    self.moved(node, offset)
                }
                Pass::Out(word, yielded) => {
                    let ty = parameter
                        .shape()
                        .pointee()
                        .map_or(Type::Int, Shape::shown_as);
                    let object = self.buffer(
                        &parameter.name,
                        (ty, word.bytes.into()),
                        false,
                        false,
                        &mut passed,
                    );
                    let place = Place::at(object, 0, word);
                    // With no code, what is left there says that there was no result.
                    if matches!(yielded, Yield::Node(_))
                        || yielded == Yield::Value && call.result == Yield::Nothing
                    {
                        self.store(
                            place,
                            if ty == Type::Data {
                                Constant::EMPTY.into()
                            } else {
                                Operand::NULL
                            },
                        );
                    }
                    passed.outs.push((place, ty, yielded));
                    object
                }
                Pass::Buffer {
                    bytes,
                    ref inputs,
                    lasts,
                } => {
                    let buffer = self.buffer(
                        &parameter.name,
                        (Type::Int, bytes),
                        true,
                        lasts,
                        &mut passed,
                    );
                    for &(offset, word) in inputs {
                        let number = self.any("", Type::Int, word.range());
                        self.store(Place::at(buffer, offset, word), number);
                    }
                    buffer
                }
                Pass::Thread(limit) => self.thread_id(limit),
                Pass::Number(number) => number.into(),
                Pass::Any(low, high) => {
                    self.any(&parameter.name, parameter.shape().shown_as(), (low, high))
                }
                Pass::Callback(callback) => self.language.callback(callback, call.function, at),
                Pass::Declared(position) => inputs.declared[position],
            };
            passed.operands.push(operand);
        }
        Ok(passed)
    }

    fn any(&mut self, name: &str, ty: Type, (low, high): (i64, i64)) -> Operand {
        let to = self.builder().add_local(name, ty);
        self.emit(|next| Op::Arbitrary {
            to,
            low,
            high,
            next,
        });
        to.into()
    }

    fn instance(&mut self, at: usize) -> Operand {
        let (global, it) = (self.instances[at], &self.interface.instances[at]);
        if it.source != Source::HandedOut {
            return Constant::Address(global, 0).into();
        }
        let to = self.builder().add_local(&it.name, Type::Pointer);
        self.emit(|next| Op::load(to, Place::global(global, Word::ADDRESS), L::PLAIN, next));
        to.into()
    }

    fn thread_id(&mut self, limit: Option<u32>) -> Operand {
        if let Some(id) = self.given_id {
            return id.into();
        }
        if let Some(limit) = limit {
            self.builder()
                .add_condition(format!("there are at most {limit} threads"));
        }
        self.builder()
            .add_condition("each thread passes an id of its own, counted from 0".to_owned());
        let id = self.builder().thread_id(limit);
        id.local().inspect(|local| self.language.vouch(*local));
        id
    }

    /// A variable of the client's. One that `lasts` outlives the call.
    fn buffer(
        &mut self,
        name: &str,
        (ty, bytes): (Type, u32),
        zeroed: bool,
        lasts: bool,
        passed: &mut Passed,
    ) -> Operand {
        let layout = self.word_layout(ty, if zeroed { 8 } else { bytes });
        if lasts || zeroed {
            let (bytes, automatic, layout) = (i64::from(bytes).into(), true, Some(layout));
            let object = self.allocate(
                name,
                Allocation {
                    bytes,
                    zeroed,
                    automatic,
                    layout,
                },
            );
            passed.allocated.extend((!lasts).then_some(object));
            return object.into();
        }
        let (name, initial) = (format!("*{name}"), Vec::new());
        let frame = self.builder().add_frame(
            Global {
                name,
                bytes,
                layout,
                initial,
                zeroed,
            },
            false,
        );
        let span = self.span;
        self.builder().begin_frame(span, frame);
        passed.frames.push(frame);
        Constant::Address(frame, 0).into()
    }

    pub(super) fn end_frames(&mut self, passed: &Passed) {
        let span = self.span;
        passed
            .frames
            .iter()
            .for_each(|frame| self.builder().end_frame(span, *frame));
        for object in &passed.allocated {
            self.emit(|next| Op::Delete {
                pointer: (*object).into(),
                next,
            });
        }
    }

    /// Where in a node the client keeps its value: past all that the library knows of.
    pub(super) fn value_offset(&self) -> i32 {
        self.interface
            .nodes
            .as_ref()
            .map_or(0, |it| it.bytes.next_multiple_of(8) as i32)
    }

    fn node_layout(&mut self, bytes: u32) -> LayoutId {
        if let Some(layout) = self.node_layout {
            return layout;
        }
        let record = self.interface.nodes.as_ref().and_then(|it| it.record);
        let known = record
            .map(|it| self.language.layout(it))
            .map(|it| self.builder().program().layouts[it].clone());
        let (name, mut cells) =
            known.map_or(("node".to_owned(), Vec::new()), |it| (it.name, it.cells));
        let (offset, ty) = (self.value_offset(), Type::Data);
        if bytes > offset as u32 {
            cells.push(Cell {
                name: "(value)".to_owned(),
                offset,
                ty,
                member: None,
            });
        }
        let layout = self.builder().add_layout(&name, bytes, cells);
        *self.node_layout.insert(layout)
    }

    fn new_node(&mut self, inputs: &Inputs) -> Result<Operand> {
        let (nodes, span) = (
            self.interface
                .nodes
                .as_ref()
                .expect("a node is only passed if the client has nodes"),
            self.span,
        );
        let bytes = if nodes.cargo == Cargo::Value {
            self.value_offset() as u32 + 8
        } else {
            nodes.bytes
        };
        let layout = Some(self.node_layout(bytes));
        let node = self
            .allocate(
                "node",
                Allocation {
                    bytes: i64::from(bytes).into(),
                    zeroed: false,
                    automatic: false,
                    layout,
                },
            )
            .into();
        if let Some(call) = &nodes.initializer {
            self.call_with(
                call,
                &mut Inputs {
                    key: inputs.key,
                    node: Some(node),
                    ..Inputs::default()
                },
            )?;
            self.span = span;
        }
        match (nodes.cargo, inputs.key, inputs.value) {
            (Cargo::Value, _, Some(value)) => {
                self.store(Place::at(node, self.value_offset(), Word::LONG), value)
            }
            (Cargo::Key(offset, word), Some(key), _) => {
                self.store(Place::at(node, offset, word), key)
            }
            _ => {}
        }
        Ok(node)
    }
}
