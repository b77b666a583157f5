//! What the interface and the client ask of a `.prog` file.

use super::declaration::parameters;
use super::place::{Cell, Location, Shape};
use super::scope::Exit;
use super::types::Ty;
use super::{Lowering, Result};
use crate::front::Failure;
use crate::front::client::{self, Language};
use crate::front::interface::Callback;
use crate::front::signature::{FunctionId, Inspector, RecordId};
use crate::front::usage::{Notes, Usage};
use crate::ir::{Builder, LayoutId, Local, Operand, Order, Place, Role, Type, Word};
use crate::source::Span;
use crate::spec::{Codes, OTHER};

impl Inspector for Lowering<'_> {
    fn span(&mut self, function: FunctionId) -> Span {
        self.declarations.functions[function.index()].name.span
    }

    fn usage(&mut self, function: FunctionId) -> Result<Usage, Failure> {
        let (declared, start) = (
            self.declarations.functions[function.index()],
            self.builder.position(),
        );
        self.builder.begin_operation(
            "",
            Role::Method(&OTHER),
            Vec::new(),
            Codes::Silent,
            declared.name.span,
        );
        let locals: Vec<Local> = parameters(declared)
            .iter()
            .map(|_| self.builder.temporary(Type::Int))
            .collect();
        let arguments: Vec<Operand> = locals.iter().map(|&it| it.into()).collect();
        let exits = self.call_for_client(function.index(), &arguments)?;
        let notes = Notes {
            parameters: locals,
            results: exits.iter().filter_map(|exit| exit.result).collect(),
            ..Notes::default()
        };
        Ok(Usage::of(&self.builder, start, notes))
    }
}

impl Language for Lowering<'_> {
    const PLAIN: Order = Order::SeqCst;

    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }

    fn span(&mut self, function: FunctionId) -> Span {
        Inspector::span(self, function)
    }

    fn start(&mut self) -> Result<(), Failure> {
        for (location, variable) in std::mem::take(&mut self.computed) {
            self.initialize(location, variable, variable.span)?;
        }
        Ok(())
    }

    fn call(
        &mut self,
        function: FunctionId,
        arguments: &[Operand],
    ) -> Result<Vec<client::Exit>, Failure> {
        Ok(self.call_for_client(function.index(), arguments)?)
    }

    fn layout(&mut self, record: RecordId) -> LayoutId {
        self.layouts[record.index()]
    }

    /// No parameter takes a function, so whatever gets this is never called.
    fn callback(&mut self, _: Callback, _: FunctionId, _: usize) -> Operand {
        Operand::NULL
    }

    /// `--name` drops no argument here.
    fn vouch(&mut self, _: Local) {}
}

impl Lowering<'_> {
    pub(super) fn call_for_client(
        &mut self,
        index: usize,
        arguments: &[Operand],
    ) -> Result<Vec<client::Exit>> {
        let (function, mut bindings) = (self.declarations.functions[index], Vec::new());
        for (parameter, &argument) in std::iter::zip(parameters(function), arguments) {
            let (ty, span) = (self.declarations.resolve(&parameter.ty)?, parameter.span);
            let local = self.new_local(parameter.name, ty, Shape::Word)?;
            bindings.push(match ty {
                Ty::List(_) => local,
                _ if parameter.ty.reference => Location {
                    cell: Cell::Memory(Place::at(argument, 0, Word::LONG)),
                    ..local
                },
                _ => self.write(local, argument, span).map(|()| local)?,
            });
        }
        self.function_body(
            index,
            bindings,
            Exit::Client(self.declarations.result(function)?),
        )?;
        let exits = std::mem::take(&mut self.exits).into_iter();
        Ok(exits
            .filter(|exit| self.builder.is_reached(exit.label))
            .collect())
    }

    pub(super) fn return_to_client(&mut self, span: Span, result: Option<Operand>) {
        let label = self.builder.label();
        self.builder.goto(span, label);
        self.exits.push(client::Exit {
            label,
            result,
            span,
        });
    }
}
