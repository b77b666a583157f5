//! Calls: inlined, through pointers, and of functions that have no body here.

use super::Lowering;
use super::scope::Frame;
use super::value::{Scalar, Value};
use crate::front::c::entities::EntityId;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, Home};
use crate::front::c::tree::{BlockId, Expr, ExprKind};
use crate::front::c::types::Ty;
use crate::front::interface::{self, Callback};
use crate::front::naming::{self, Meaning, Naming};
use crate::ir::{Operand, Pc};
use crate::source::MAX_NESTING;

const OTHER_PROTOTYPE: &str = "a call whose prototype differs from the function's definition";

/// What a pointer to a function may lead to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Entity(EntityId),
    /// With the type of the function.
    Client(Callback, Ty),
}

#[derive(Clone, Debug)]
pub(super) struct Argument {
    value: Value,
    /// What is only evaluated if the callee needs it: a string, or a variable of the library's.
    deferred: Option<Expr>,
    pub(super) ty: Ty,
    /// Before it was converted to the parameter's type.
    pub(super) written_as: Ty,
}

pub(super) struct Call<'c> {
    pub(super) name: &'c str,
    pub(super) arguments: &'c [Argument],
    pub(super) result: Ty,
    pub(super) is_used: bool,
    pub(super) at: Extent,
}

impl Argument {
    pub(super) fn new(value: Value, ty: Ty) -> Self {
        Self {
            value,
            deferred: None,
            ty,
            written_as: ty,
        }
    }

    /// `None` if it has not been evaluated.
    pub(super) fn known(&self) -> Option<&Value> {
        self.deferred.is_none().then_some(&self.value)
    }

    pub(super) fn text(&self) -> Option<&[u8]> {
        match &*self.deferred.as_ref()?.unconverted().kind {
            ExprKind::Address(place) => match &*place.kind {
                ExprKind::Text(bytes) => Some(bytes),
                _ => None,
            },
            _ => None,
        }
    }
}

impl Lowering<'_, '_> {
    fn is_deferred(&self, argument: &Expr) -> bool {
        let code = &self.source.code;
        match &*argument.unconverted().kind {
            ExprKind::Address(place) => matches!(*place.kind, ExprKind::Text(_)),
            ExprKind::Read(place) => match *place.kind {
                ExprKind::Entity(id) => code.entities[code.resolve(id)].definition.is_none(),
                _ => false,
            },
            _ => false,
        }
    }

    pub(super) fn force(&mut self, argument: &Argument) -> Result<Value> {
        argument
            .deferred
            .as_ref()
            .map_or_else(|| Ok(argument.value.clone()), |expr| self.value(expr))
    }

    pub(super) fn scalar_argument(&mut self, call: &Call, position: usize) -> Result<Scalar> {
        let too_few = || Fault::invalid(call.at, format!("`{}` takes more arguments", call.name));
        let argument = call.arguments.get(position).ok_or_else(too_few)?;
        let value = self.force(argument)?;
        self.scalar(&value, argument.ty, call.at)
    }

    pub(super) fn argument(&mut self, call: &Call, position: usize) -> Result<Operand> {
        let scalar = self.scalar_argument(call, position)?;
        Ok(self.sum(scalar, call.at))
    }

    pub(super) fn call(
        &mut self,
        callee: &Expr,
        arguments: &[Expr],
        result: Ty,
        at: Extent,
        is_used: bool,
    ) -> Result<Value> {
        let direct = match &*callee.unconverted().kind {
            ExprKind::Address(place) => match *place.kind {
                ExprKind::Entity(id) => Some(Target::Entity(self.source.code.resolve(id))),
                _ => None,
            },
            _ => None,
        };
        let evaluated: Vec<&Expr> = arguments
            .iter()
            .filter(|it| !self.is_deferred(it))
            .chain(direct.is_none().then_some(callee))
            .collect();
        let mut values = self.values(evaluated, at)?.into_iter();
        let passed = arguments.iter().map(|expr| {
            let deferred = self.is_deferred(expr).then(|| expr.clone());
            let value = deferred
                .is_none()
                .then(|| values.next())
                .flatten()
                .unwrap_or(Value::VOID);
            Argument {
                value,
                deferred,
                ty: expr.ty,
                written_as: expr.unconverted().ty,
            }
        });
        let arguments: Vec<Argument> = passed.collect();
        let call = Call {
            name: "",
            arguments: &arguments,
            result,
            is_used,
            at,
        };
        match (direct, values.next()) {
            _ if !self.builder.is_reachable() => Ok(self.unknown(result)),
            (Some(target), _) => self.invoke(target, &call),
            (None, pointer) => {
                let pointer = self.operand(&pointer.unwrap_or(Value::VOID), callee.ty, at)?;
                self.call_through(pointer, &call)
            }
        }
    }

    pub(super) fn invoke(&mut self, target: Target, call: &Call) -> Result<Value> {
        self.indivisible(call.at, |this| match target {
            Target::Entity(id) => {
                let name = this.source.code.entities[id].name.clone();
                this.invoke_entity(
                    id,
                    &Call {
                        name: &name,
                        ..*call
                    },
                )
            }
            Target::Client(callback, _) => this.invoke_callback(callback, call),
        })
    }

    fn invoke_entity(&mut self, id: EntityId, call: &Call) -> Result<Value> {
        let (code, request, name) = (&self.source.code, self.source.request, call.name);
        let (has_body, is_system) = (code.has_body(id), code.home(id) == Home::System);
        match self.source.namings.of(name) {
            Some(naming) if naming.replaces_body(request) => {
                return self.named_call(naming, call, true);
            }
            Some(naming)
                if naming.meaning == Meaning::Ignore
                    && (!has_body || interface::is_silenced(name)) =>
            {
                return self.ignored_call(call);
            }
            _ => {}
        }
        // The system's headers may define a library function as a wrapper around a builtin.
        if (!has_body || is_system)
            && let Some(value) = self.library_call(call)?
        {
            return Ok(value);
        }
        if has_body {
            let own = self.result_type(id);
            if call.is_used
                && !call.result.is_void()
                && !own.is_void()
                && self.passing(own) != self.passing(call.result)
            {
                return Err(Fault::unsupported(call.at, OTHER_PROTOTYPE));
            }
            let exits = self.inline(id, call.arguments, call.at)?;
            let ways = exits.into_iter().map(|exit| (exit.0, exit.1)).collect();
            let value = self.merge(ways, if call.is_used { own } else { Ty::VOID }, call.at)?;
            return if call.is_used && !own.is_void() {
                self.cast(value, own, call.result, call.at)
            } else {
                Ok(Value::VOID)
            };
        }
        if let Some(meaning) = naming::scheme_meaning(request.scheme, name) {
            return self.named_call(&Naming::implied(name, meaning), call, false);
        }
        Err(
            match self.source.code.broken_with(name).filter(|_| !is_system) {
                Some(cause) => cause,
                None if is_system
                    || self
                        .source
                        .code
                        .tokens
                        .text(self.source.code.entities[id].at.first)
                        .starts_with("__builtin") =>
                {
                    Fault::unsupported(call.at, &format!("the library function `{name}`"))
                }
                None => Fault::refused(call.at, format!("`{name}` has no body")).with_help(
                    "add the file that defines it with `--with`, or say what it does with `--name`",
                ),
            },
        )
    }

    /// What a caller and a function must agree on, for a value to arrive as it was sent.
    fn passing(&self, ty: Ty) -> (Option<u32>, bool, bool) {
        (
            self.types().size(ty),
            ty.is_bool(),
            self.types().is_float(ty),
        )
    }

    pub(super) fn result_type(&self, function: EntityId) -> Ty {
        self.types()
            .prototype(self.source.code.entities[function].ty)
            .map_or(Ty::VOID, |it| it.result)
    }

    pub(super) fn ignored_call(&mut self, call: &Call) -> Result<Value> {
        if call.is_used && !call.result.is_void() {
            return Err(Fault::refused(
                call.at,
                format!("--name ignores `{}`, but its result is used", call.name),
            ));
        }
        self.builder
            .add_condition(format!("a call of `{}` does nothing", call.name));
        Ok(Value::VOID)
    }

    /// Gives each `return`: the label that it jumps to, its value, and where it stands.
    pub(super) fn inline(
        &mut self,
        id: EntityId,
        arguments: &[Argument],
        at: Extent,
    ) -> Result<Vec<(Pc, Value, Extent)>> {
        if let Some(start) = self.frames.iter().position(|frame| frame.function == id) {
            let cycle = self.frames[start..]
                .iter()
                .map(|frame| frame.function)
                .chain([id]);
            let names: Vec<&str> = cycle
                .map(|it| self.source.code.entities[it].name.as_str())
                .collect();
            let fault = Fault::refused(
                at,
                format!("recursion is not supported: `{}`", names.join("` calls `")),
            );
            return Err(fault.with_help("write it as a loop"));
        }
        if self.frames.len() > MAX_NESTING {
            return Err(Fault::too_deep(at));
        }
        let body = self.source.code.body(id)?;
        self.count(at, 0, body.variables.len() + body.labels.len())?;
        if arguments.len() < body.parameters.len() {
            return Err(Fault::unsupported(at, "a call with too few arguments"));
        }
        let mut values = Vec::new();
        for (&parameter, argument) in std::iter::zip(&body.parameters, arguments) {
            let value = self.force(argument)?;
            // A caller that saw another prototype leaves the upper half of the register as it likes.
            let sizes = [argument.ty, body.variables[parameter].ty]
                .map(|ty| self.types().word(ty).map(|it| it.bytes));
            let is_widened =
                matches!(sizes, [Some(..8), Some(8)]) && value.number().is_none_or(|it| it < 0);
            let is_no_bool = body.variables[parameter].ty.is_bool()
                && !argument.ty.is_bool()
                && !matches!(value.number(), Some(0 | 1));
            if (is_widened || is_no_bool) && !self.frames.is_empty() {
                return Err(Fault::unsupported(at, OTHER_PROTOTYPE));
            }
            values.push(self.cast(
                value,
                argument.ty,
                body.variables[parameter].ty.unqualified(),
                at,
            )?);
        }
        self.frames.push(Frame::new(id, body.clone()));
        let lowered = self.function_body(values, at);
        let frame = self.frames.pop().expect("it was pushed above");
        lowered.map(|()| {
            frame
                .exits
                .into_iter()
                .filter(|exit| self.builder.is_reached(exit.0))
                .collect()
        })
    }

    fn function_body(&mut self, arguments: Vec<Value>, at: Extent) -> Result<()> {
        let (body, outermost) = (self.frame().body.clone(), Some(BlockId::new(0)));
        self.cross(outermost, at)?;
        self.frame_mut().block = outermost;
        for (&parameter, value) in std::iter::zip(&body.parameters, arguments) {
            self.initialize(parameter, value, at)
                .or_else(|fault| self.refuse(fault, true))?;
        }
        self.statements(&body.statements)?;
        // A function that ends with no `return` has an undefined result.
        self.leave(
            Value::VOID,
            body.statements.last().map_or(at, |last| last.at),
        )
    }
}
