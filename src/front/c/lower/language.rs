//! What the interface and the client ask of C.

use super::call::{Argument, Call, Target};
use super::value::Value;
use super::{Lowering, Source};
use crate::front::c::entities::Traits;
use crate::front::c::fault::Result;
use crate::front::c::tokens::{Extent, Home};
use crate::front::c::types::Ty;
use crate::front::client::{self, Exit, Language};
use crate::front::interface::{Callback, Interface};
use crate::front::signature::{FunctionId, Inspector, Library, RecordId};
use crate::front::usage::Usage;
use crate::front::{Failure, Lowered};
use crate::ir::{Builder, LayoutId, Local, Operand, Order, Role, Subject, Type};
use crate::source::{Diagnostic, Span};
use crate::spec::{Adt, Codes, OTHER};

/// The most instructions of all the functions that are lowered alone.
const MAX_INSPECTED: usize = 3_000_000;

pub(crate) fn lower(
    source: &mut Source,
    library: &Library,
    interface: &Interface,
) -> Result<Lowered, Failure> {
    for &payload in &interface.payloads {
        let records = &mut source.code.types.records;
        let namesakes = records
            .iter_mut()
            .filter(|it| it.name == library.records[payload].name && !it.name.is_empty());
        namesakes.for_each(|record| record.is_payload = true);
    }
    let (request, origin, mut is_exact) = (source.request, source.origin, false);
    loop {
        let compiler = format!(
            "the code is read as {} compiles it",
            source.code.target.description
        );
        let mut lowering = Lowering::new(source, interface.subject);
        lowering.sorting.is_exact = is_exact;
        lowering.builder.add_condition(compiler);
        let promises = "what the code promises the compiler is true: strict aliasing, `restrict`, `_Noreturn`, alignments, attributes and hints";
        lowering.builder.add_condition(promises.to_owned());
        if lowering.source.code.target.optimises {
            let condition = "it makes no difference what `__builtin_constant_p` answers";
            lowering.builder.add_condition(condition.to_owned());
        }
        client::write(&mut lowering, library, interface, request, origin)?;
        is_exact = !lowering.sorts_are_unobservable();
        if !is_exact {
            lowering.settle_claims();
            lowering.drop_idle_barriers();
            lowering.source.code.limits.check(0)?;
            let obstacles = lowering.builder.obstacles();
            let constants = std::mem::take(&mut lowering.constants);
            let mut program = lowering.builder.finish();
            super::alignment::note_wide_exchanges(&mut program);
            super::objects::note_written_constants(&mut program, &constants);
            super::ends::exclude_accessed_ends(&mut program);
            super::alignment::note_tagged_variables(&mut program);
            return Ok(Lowered { program, obstacles });
        }
    }
}

impl Inspector for Source<'_> {
    fn span(&mut self, function: FunctionId) -> Span {
        self.locator
            .span(self.code.entities[self.functions[function]].at)
    }

    fn usage(&mut self, function: FunctionId) -> Result<Usage, Failure> {
        let (span, ty) = (
            self.span(function),
            self.code.entities[self.functions[function]].ty,
        );
        let count = self
            .code
            .types
            .prototype(ty)
            .map_or(0, |it| it.parameters.len());
        let mut probe = Lowering::new(self, Subject::Structure(Adt::None));
        probe
            .builder
            .begin_operation("", Role::Method(&OTHER), Vec::new(), Codes::Silent, span);
        probe.notes.parameters = (0..count)
            .map(|_| probe.builder.temporary(Type::Int))
            .collect();
        let arguments: Vec<Operand> = probe.notes.parameters.iter().map(|&it| it.into()).collect();
        let exits = Language::call(&mut probe, function, &arguments)?;
        probe.notes.results = exits.iter().filter_map(|exit| exit.result).collect();
        let (usage, work) = (
            Usage::of(&probe.builder, 0, probe.notes),
            probe.builder.position(),
        );
        self.inspected += work;
        if self.inspected > MAX_INSPECTED {
            return Err(Diagnostic::at(
                span,
                "the program has over 100,000 statements after inlining",
            )
            .into());
        }
        Ok(usage)
    }
}

impl Lowering<'_, '_> {
    fn parameter_types(&self, function: FunctionId) -> Vec<Ty> {
        let prototype = self
            .types()
            .prototype(self.source.code.entities[self.source.functions[function]].ty);
        prototype.map_or_else(Vec::new, |it| {
            it.parameters.iter().map(|ty| ty.unqualified()).collect()
        })
    }

    /// The client's word as a value of a parameter's type.
    fn passed(&mut self, operand: Operand, ty: Ty, at: Extent) -> Result<Argument> {
        let value = match (self.types().word(ty), operand.number()) {
            (Some(word), Some(number)) if word.bytes <= 8 => Value::of(word.wrap(number)),
            (Some(word), None) if word.bytes <= 8 => Value::of(operand),
            _ => Value::Parts(
                self.cells(ty, at)?
                    .into_iter()
                    .map(|cell| (cell, operand))
                    .collect(),
            ),
        };
        Ok(Argument::new(value, ty))
    }

    fn call_for_client(&mut self, function: FunctionId, operands: &[Operand]) -> Result<Vec<Exit>> {
        let id = self.source.functions[function];
        let (at, ty) = (self.source.code.entities[id].at, self.result_type(id));
        let arguments = std::iter::zip(operands, self.parameter_types(function))
            .map(|(operand, ty)| self.passed(*operand, ty, at));
        let (arguments, mut exits) = (arguments.collect::<Result<Vec<_>>>()?, Vec::new());
        for (label, value, at) in self.inline(id, &arguments, at)? {
            self.place(at, label);
            let result = match (&value, self.types().word(ty)) {
                _ if ty.is_void() => None,
                (_, Some(word)) if word.bytes <= 8 => Some(self.operand(&value, ty, at)?),
                (Value::Parts(parts), _) => {
                    Some(parts.first().map_or(Operand::UNDEFINED, |part| part.1))
                }
                (Value::Scalar(_), _) => None,
            };
            exits.push(Exit {
                label: self.way(Value::VOID, at).0,
                result,
                span: self.span(at),
            });
        }
        Ok(exits)
    }
}

impl Language for Lowering<'_, '_> {
    const PLAIN: Order = Order::Plain;

    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }

    fn span(&mut self, function: FunctionId) -> Span {
        self.source.span(function)
    }

    fn start(&mut self) -> Result<(), Failure> {
        let code = &self.source.code;
        let runs_first = |id: &_| {
            code.has_body(*id)
                && code.entities[*id].is(Traits::CONSTRUCTOR)
                && code.home(*id) != Home::System
        };
        let constructors: Vec<_> = code.entities.indices().filter(runs_first).collect();
        if constructors.len() > 1 {
            self.builder
                .add_condition("constructors run in the order of their declarations".to_owned());
        }
        for id in constructors {
            let call = Call {
                name: "",
                arguments: &[],
                result: Ty::VOID,
                is_used: false,
                at: self.source.code.entities[id].at,
            };
            self.invoke(Target::Entity(id), &call)
                .map_err(|fault| fault.locate(&mut self.source.locator))?;
        }
        Ok(())
    }

    fn call(&mut self, function: FunctionId, arguments: &[Operand]) -> Result<Vec<Exit>, Failure> {
        self.call_for_client(function, arguments)
            .map_err(|fault| fault.locate(&mut self.source.locator))
    }

    fn layout(&mut self, record: RecordId) -> LayoutId {
        Lowering::layout(self, self.source.records[record])
    }

    fn callback(&mut self, callback: Callback, function: FunctionId, parameter: usize) -> Operand {
        let ty = self
            .types()
            .pointee(self.parameter_types(function)[parameter])
            .unwrap_or(Ty::VOID);
        self.address_of(match callback {
            Callback::Function(own) => Target::Entity(self.source.functions[own]),
            _ => Target::Client(callback, ty),
        })
    }

    fn vouch(&mut self, local: Local) {
        self.scheme.own.push(local);
    }
}
