//! Writes the client's code around the program's: the instance, the arguments, and the results.

mod arguments;
mod places;
mod results;

use super::interface::{Call, Callback, Interface, Operation, Source};
use super::signature::{FunctionId, Library, RecordId, Shape};
use super::{Failure, Request};
use crate::ir::{
    self, Allocation, Builder, Cell, Comparison, Constant, Global, GlobalId, LayoutId, Local, Op,
    Operand, Order, Pc, Place, Role, Type, Word,
};
use crate::observer::{CallId, RETIRE, Scheme};
use crate::source::{Diagnostic, Span};
use crate::spec::Codes;

type Result<T> = std::result::Result<T, Failure>;

/// What the client needs from a front end.
pub(super) trait Language {
    /// The order of an access that names none.
    const PLAIN: Order;

    fn builder(&mut self) -> &mut Builder;

    fn span(&mut self, function: FunctionId) -> Span;

    /// Writes what runs before `init`.
    fn start(&mut self) -> Result<()>;

    /// Inlines a function. A struct that is passed or returned is one word.
    fn call(&mut self, function: FunctionId, arguments: &[Operand]) -> Result<Vec<Exit>>;

    fn layout(&mut self, record: RecordId) -> LayoutId;

    /// The address of a function that the client passes for that parameter.
    fn callback(&mut self, callback: Callback, function: FunctionId, parameter: usize) -> Operand;

    /// Says that a local holds what is the calling thread's own.
    fn vouch(&mut self, local: Local);
}

/// One `return` of an inlined function.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exit {
    /// The caller places it.
    pub(super) label: Pc,
    pub(super) result: Option<Operand>,
    pub(super) span: Span,
}

/// The calls that open and close a section, if the scheme has such.
pub(super) fn section_calls(scheme: &Scheme) -> Option<(CallId, CallId)> {
    let epochs = || scheme.call_named("leaveQ").zip(scheme.call_named("enterQ"));
    let takes_nothing = |it: &(CallId, CallId)| {
        [it.0, it.1]
            .iter()
            .all(|call| scheme.calls[*call].parameters.is_empty())
    };
    scheme
        .nests
        .first()
        .copied()
        .or_else(epochs)
        .filter(takes_nothing)
}

struct Client<'a, L> {
    language: &'a mut L,
    library: &'a Library,
    interface: &'a Interface,
    scheme: &'a Scheme,
    /// Each is the instance, or holds the pointer to it.
    instances: Vec<GlobalId>,
    records: Vec<Local>,
    /// Whether the thread has made its first call.
    has_joined: Option<Local>,
    /// The id that a `join` has given the thread.
    given_id: Option<Local>,
    node_layout: Option<LayoutId>,
    /// Of the function that is being called.
    span: Span,
}

pub(super) fn write<L: Language>(
    language: &mut L,
    library: &Library,
    interface: &Interface,
    request: &Request,
    origin: Span,
) -> Result<()> {
    if request.scheme.recycles {
        language.builder().note_recycling();
    }
    for condition in &interface.conditions {
        language.builder().add_condition(condition.clone());
    }
    for (id, function) in library
        .functions
        .iter_enumerated()
        .filter(|_| !request.is_implementation())
    {
        let is_renamed = request.client.names.iter().any(|it| it.0 == function.name);
        if request
            .scheme
            .call_named(&function.name)
            .is_some_and(|call| call != RETIRE)
            && !is_renamed
        {
            let (name, scheme) = (&function.name, &request.scheme.name);
            let warning = Diagnostic::at(
                language.span(id),
                format!("this `{name}` runs, and not that of the scheme `{scheme}`"),
            );
            language.builder().warn(warning.with_help(format!(
                "`--name {name}={name}` puts the scheme's in its place"
            )));
        }
    }
    let mut client = Client {
        language,
        library,
        interface,
        scheme: request.scheme,
        instances: Vec::new(),
        records: Vec::new(),
        has_joined: None,
        given_id: None,
        node_layout: None,
        span: origin,
    };
    client.declare_objects();
    if !request.is_implementation() {
        client.builder().hooks = request.scheme.hooks.clone();
    } else if request.scheme.hooks.allocates.is_some() {
        client.declare_place();
    }
    client.init()?;
    let has_join = interface.operations.iter().any(|it| it.role == Role::Join);
    let needs_join = !interface.joins.is_empty() || !interface.records.is_empty();
    if request.is_implementation() && !interface.joins.is_empty() && !has_join {
        client.join()?;
    } else if needs_join {
        client.has_joined = Some(client.builder().add_thread_local(
            "joined",
            Type::Bool,
            Constant::Int(0),
        ));
    }
    interface
        .operations
        .iter()
        .try_for_each(|it| client.operation(it))
}

impl<L: Language> Client<'_, L> {
    fn builder(&mut self) -> &mut Builder {
        self.language.builder()
    }

    fn emit(&mut self, op: impl FnOnce(Pc) -> Op) {
        let span = self.span;
        self.builder().emit(span, op);
    }

    fn load(&mut self, place: Place, ty: Type) -> Operand {
        let to = self.builder().temporary(ty);
        self.emit(|next| Op::load(to, place, L::PLAIN, next));
        to.into()
    }

    fn store(&mut self, place: Place, value: Operand) {
        self.emit(|next| Op::store(place, value, L::PLAIN, next));
    }

    /// Goes on if the two differ, and gives the label for where they are equal.
    fn unless_equal(&mut self, left: Operand, right: Operand) -> Pc {
        let (span, builder) = (self.span, self.builder());
        let (equal, other) = (builder.label(), builder.label());
        builder.branch(span, Comparison::Equal, (left, right), equal, other);
        builder.place(span, other);
        equal
    }

    fn place(&mut self, label: Pc) {
        let span = self.span;
        self.builder().place(span, label);
    }

    fn word_layout(&mut self, ty: Type, bytes: u32) -> LayoutId {
        let (name, offset, member) = (String::new(), 0, None);
        self.builder().add_layout(
            "",
            bytes,
            vec![Cell {
                name,
                offset,
                ty,
                member,
            }],
        )
    }

    /// The size and the layout of what a pointer points to.
    fn pointee(&mut self, pointer: &Shape) -> (u32, LayoutId) {
        match pointer.record() {
            Some(record) => (
                self.library.records[record].bytes.unwrap_or(8).max(1),
                self.language.layout(record),
            ),
            None => (8, self.word_layout(Type::Pointer, 8)),
        }
    }

    fn allocate(&mut self, name: &str, allocation: Allocation) -> Local {
        let to = self.builder().add_local(name, Type::Pointer);
        self.emit(|next| Op::New {
            to,
            allocation,
            next,
        });
        to
    }

    fn declare_objects(&mut self) {
        for it in &self.interface.instances {
            let is_pointer = it.source == Source::HandedOut;
            let (bytes, layout) = self.pointee(if is_pointer { &Shape::Void } else { &it.shape });
            let global = self.builder().add_global(Global {
                name: it.name.clone(),
                bytes,
                layout,
                initial: Vec::new(),
                zeroed: it.source == Source::Zeroed,
            });
            self.instances.push(global);
        }
        for it in &self.interface.records {
            let first = Constant::Int((it.source == Source::Token).into());
            let local = self
                .builder()
                .add_thread_local(&it.name, Type::Pointer, first);
            self.language.vouch(local);
            self.records.push(local);
        }
    }

    fn init(&mut self) -> Result<()> {
        self.builder().begin_init();
        self.language.start()?;
        for call in &self.interface.set_up {
            self.call_for_effect(call)?;
        }
        let span = self.span;
        self.builder().ret(span, None, None);
        Ok(())
    }

    /// Calls a function that sets something up, and goes on after it.
    fn call_for_effect(&mut self, call: &Call) -> Result<()> {
        let mut inputs = arguments::Inputs::default();
        self.call_with(call, &mut inputs)
    }

    fn call_with(&mut self, call: &Call, inputs: &mut arguments::Inputs) -> Result<()> {
        let was_ghost = std::mem::replace(&mut self.builder().ghost, true);
        self.span = self.language.span(call.function);
        let (passed, after) = (self.arguments(call, inputs)?, self.builder().label());
        for exit in self.run(call, &passed.operands)? {
            self.resume(exit);
            self.keep_objects(call, &passed, exit.result);
            self.end_frames(&passed);
            self.builder().goto(exit.span, after);
        }
        self.place(after);
        self.builder().ghost = was_ghost;
        Ok(())
    }

    fn run(&mut self, call: &Call, arguments: &[Operand]) -> Result<Vec<Exit>> {
        self.builder().ghost = false;
        let exits = self.language.call(call.function, arguments)?;
        self.builder().ghost = true;
        Ok(exits)
    }

    fn resume(&mut self, exit: Exit) {
        self.span = exit.span;
        self.place(exit.label);
    }

    /// An implementation's `join`.
    fn join(&mut self) -> Result<()> {
        let first = self.interface.joins[0].function;
        let (span, name) = (
            self.language.span(first),
            &self.library.functions[first].name,
        );
        self.span = span;
        self.builder()
            .begin_operation(name, Role::Join, Vec::new(), Codes::Silent, span);
        self.first_calls()?;
        let span = self.span;
        self.builder().ret(span, None, None);
        Ok(())
    }

    fn first_calls(&mut self) -> Result<()> {
        let was_ghost = std::mem::replace(&mut self.builder().ghost, true);
        for (it, to) in std::iter::zip(&self.interface.records, self.records.clone()) {
            if it.source == Source::Zeroed {
                let condition = format!("each thread's `{}` starts as zero", it.name);
                self.builder().add_condition(condition);
                let (bytes, layout) = self.pointee(&it.shape);
                let allocation = Allocation {
                    bytes: i64::from(bytes).into(),
                    zeroed: true,
                    automatic: true,
                    layout: Some(layout),
                };
                self.emit(|next| Op::New {
                    to,
                    allocation,
                    next,
                });
            }
        }
        self.interface
            .joins
            .iter()
            .try_for_each(|call| self.call_for_effect(call))?;
        self.builder().ghost = was_ghost;
        Ok(())
    }

    fn operation(&mut self, operation: &Operation) -> Result<()> {
        let (call, function) = (
            &operation.call,
            &self.library.functions[operation.call.function],
        );
        let (span, codes) = (self.language.span(call.function), self.codes(operation));
        self.builder()
            .begin_operation(&function.name, operation.role, Vec::new(), codes, span);
        self.builder().set_groups(operation.groups);
        self.builder().ghost = true;
        self.span = span;
        let mut inputs = self.inputs(operation);
        if let Some(flag) = self.has_joined {
            let joined = self.unless_equal(flag.into(), 1.into());
            self.first_calls()?;
            self.builder().assign(span, flag, 1.into());
            self.place(joined);
            self.span = span;
        }
        self.before_declared(operation.role, &mut inputs.declared);
        let passed = self.arguments(call, &mut inputs)?;
        let section = section_calls(self.scheme).filter(|_| operation.is_in_section);
        if let Some((open, _)) = section {
            self.smr_call(open, Vec::new());
        }
        for exit in self.run(call, &passed.operands)? {
            self.resume(exit);
            self.after_declared(operation.role, &inputs.declared, exit.result);
            self.finish(
                operation,
                &passed,
                &inputs,
                exit.result,
                section.map(|it| it.1),
            );
        }
        self.builder().ghost = false;
        Ok(())
    }

    fn smr_call(&mut self, call: CallId, arguments: Vec<Operand>) {
        let (span, scheme) = (self.span, self.scheme);
        self.builder().smr_call(span, scheme, call, arguments);
    }

    fn moved(&mut self, pointer: Operand, bytes: i32) -> Operand {
        let to = self.builder().temporary(Type::Pointer);
        let (op, word, right) = (ir::Arithmetic::Add, Word::ADDRESS, i64::from(bytes).into());
        self.emit(|next| Op::Compute {
            to,
            op,
            word,
            left: pointer,
            right,
            next,
        });
        to.into()
    }
}
