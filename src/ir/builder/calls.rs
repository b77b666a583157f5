//! The calls of the scheme, and what the client passes to an operation.

use super::Builder;
use crate::ir::{
    Argument, Arithmetic, Comparison, Constant, Liveness, Local, Op, Operand, Order, Parameter,
    Place, Program, Type, Word,
};
use crate::observer::{CallId, Scheme};
use crate::source::Span;

impl Builder {
    /// Writes both steps of an SMR call. Of sections that nest, only the outermost makes any.
    pub(crate) fn smr_call(
        &mut self,
        span: Span,
        scheme: &Scheme,
        call: CallId,
        arguments: Vec<Operand>,
    ) {
        let nest = scheme
            .nests
            .iter()
            .find(|(open, close)| [*open, *close].contains(&call));
        let Some(&(open, _)) = nest else {
            return self.event(span, call, arguments);
        };
        let depth = match self.depths.get(&open) {
            Some(&depth) => depth,
            None => self.add_thread_local("nesting", Type::Int, Constant::Int(0)),
        };
        self.depths.insert(open, depth);
        let [is_outermost, done] = [(); 2].map(|()| self.label());
        if call != open {
            let [is_closed, is_open] = [(); 2].map(|()| self.label());
            self.branch(
                span,
                Comparison::Equal,
                (depth.into(), 0.into()),
                is_closed,
                is_open,
            );
            self.place(span, is_closed);
            let message = format!(
                "`{}` is called with no section open",
                scheme.calls[call].name
            );
            self.end(span, Op::Fail { message });
            self.place(span, is_open);
        }
        let (op, outermost) = if call == open {
            (Arithmetic::Add, 1)
        } else {
            (Arithmetic::Subtract, 0)
        };
        self.emit(span, |next| Op::Compute {
            to: depth,
            op,
            word: Word::LONG,
            left: depth.into(),
            right: 1.into(),
            next,
        });
        self.branch(
            span,
            Comparison::Equal,
            (depth.into(), outermost.into()),
            is_outermost,
            done,
        );
        self.place(span, is_outermost);
        self.event(span, call, arguments);
        self.place(span, done);
    }

    /// Writes a call that loads a pointer from the place, and gives that. The observers first hear it
    /// with `NULL`, and then with the pointer, in the step of the load.
    pub(crate) fn reading_call(
        &mut self,
        span: Span,
        call: CallId,
        (place, order): (Place, Order),
        slot: Option<Operand>,
    ) -> Local {
        let with = |pointer: Operand| std::iter::once(pointer).chain(slot).collect();
        let to = self.temporary(Type::Pointer);
        self.event(span, call, with(Operand::NULL));
        self.begin_atomic(span);
        self.emit(span, |next| Op::load(to, place, order, next));
        self.emit(span, |next| Op::Invoke {
            call,
            arguments: with(to.into()),
            next,
        });
        self.atomic_depth -= 1;
        self.emit(span, |next| Op::Exit { next });
        to
    }

    fn event(&mut self, span: Span, call: CallId, arguments: Vec<Operand>) {
        self.emit(span, |next| Op::Invoke {
            call,
            arguments,
            next,
        });
        self.emit(span, |next| Op::Exit { next });
    }

    /// Whether the code that is being written is that of `init`.
    pub(crate) fn is_in_init(&self) -> bool {
        self.history.operation.is_none()
    }

    /// Has the client pass one more argument to the operation that is being written.
    pub(crate) fn add_parameter(
        &mut self,
        name: &str,
        ty: Type,
        argument: Argument,
        word: Word,
    ) -> Local {
        let local = self.add_local(name, ty);
        let operation = self.history.operation.expect("`init` has no parameters");
        self.program.operations[operation]
            .parameters
            .push(Parameter {
                local,
                argument,
                word,
            });
        local
    }

    /// The number of the thread, which `init` runs as 0. `limit` bounds the threads.
    pub(crate) fn thread_id(&mut self, limit: Option<u32>) -> Operand {
        let Some(operation) = self.history.operation else {
            return 0.into();
        };
        for parameter in &mut self.program.operations[operation].parameters {
            if let Argument::Thread { limit: known } = &mut parameter.argument {
                *known = known.iter().chain(&limit).min().copied();
                return parameter.local.into();
            }
        }
        let argument = Argument::Thread { limit };
        self.add_parameter("thread", Type::Int, argument, Word::signed(4))
            .into()
    }

    /// Sets the `--single` groups of the operation that is being written.
    pub(crate) fn set_groups(&mut self, groups: u32) {
        let operation = self.history.operation.expect("`init` is in no group");
        self.program.operations[operation].groups = groups;
    }
}

/// An id that nothing reads would only tell threads apart that behave alike.
pub(super) fn drop_unused_thread_ids(program: &mut Program) {
    let is_id = |parameter: &Parameter| parameter.argument == Argument::Thread { limit: None };
    if program
        .operations
        .iter()
        .any(|it| it.parameters.iter().any(is_id))
    {
        let liveness = Liveness::new(program);
        for operation in &mut program.operations {
            let entry = operation.entry;
            (operation.parameters).retain(|it| !is_id(it) || liveness.is_live(entry, it.local));
        }
        program.drop_unused_locals();
    }
}
