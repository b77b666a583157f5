//! Calls: inlined, through pointers, and of functions that have no body here.

use super::Lowering;
use super::scope::Frame;
use super::value::{Scalar, Value};
use crate::front::c::entities::EntityId;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::{Extent, Home};
use crate::front::c::tree::{BlockId, Expr, ExprKind, Relation};
use crate::front::c::types::{Prototype, Ty};
use crate::front::interface::{self, Callback};
use crate::front::naming::{self, Meaning, Naming};
use crate::ir::{Comparison, Operand, Pc};
use crate::source::MAX_NESTING;

/// The made-up addresses of functions start here. They are aligned, so that they may carry tags.
const FIRST_ADDRESS: i64 = 0x10000;
const ADDRESS_STEP: i64 = 16;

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
    pub(super) fn address_of(&mut self, target: Target) -> Operand {
        let known = self.targets.iter().position(|it| *it == target);
        let position = known.unwrap_or(self.targets.len());
        self.targets.extend(known.is_none().then_some(target));
        (FIRST_ADDRESS + ADDRESS_STEP * position as i64).into()
    }

    pub(super) fn target_at(&self, address: i64) -> Option<Target> {
        let distance = address
            .checked_sub(FIRST_ADDRESS)
            .filter(|it| it % ADDRESS_STEP == 0)?;
        self.targets
            .get(usize::try_from(distance / ADDRESS_STEP).ok()?)
            .copied()
    }

    fn is_deferred(&self, argument: &Expr) -> bool {
        let code = &self.source.code;
        match &*argument.unconverted().kind {
            ExprKind::Address(place) => matches!(*place.kind, ExprKind::Text(_)),
            ExprKind::Read(place) => {
                matches!(*place.kind, ExprKind::Entity(id) if code.entities[code.resolve(id)].definition.is_none())
            }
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

    /// The functions that a call with these arguments may reach through a pointer.
    pub(super) fn candidates(&self, arguments: &[Ty], result: Ty) -> Vec<Target> {
        let types = self.types();
        let kind = |ty: Ty| (ty.is_void(), types.pointee(ty).is_some(), types.size(ty));
        let fits = |it: &Prototype| {
            let counts_agree = it.parameters.len() == arguments.len()
                || it.takes_more && it.parameters.len() < arguments.len();
            counts_agree
                && (result.is_void() || kind(result) == kind(it.result))
                && std::iter::zip(&it.parameters, arguments).all(|(a, b)| kind(*a) == kind(*b))
        };
        let is_candidate = |target: &Target| {
            let ty = match *target {
                Target::Entity(id) => self.source.code.entities[id].ty,
                Target::Client(_, ty) => ty,
            };
            types.prototype(ty).is_some_and(|it| fits(&it))
        };
        self.targets.iter().copied().filter(is_candidate).collect()
    }

    /// Runs `lower` for the function that the pointer leads to, among those that fit.
    pub(super) fn dispatch(
        &mut self,
        pointer: Operand,
        candidates: Vec<Target>,
        ty: Ty,
        at: Extent,
        mut lower: impl FnMut(&mut Self, Target) -> Result<Value>,
    ) -> Result<Value> {
        if let Some(target) = pointer.number().and_then(|it| self.target_at(it)) {
            return lower(self, target);
        }
        let mut ways = Vec::new();
        for target in candidates {
            let (address, other) = (self.address_of(target), self.builder.label());
            self.require(at, Comparison::Equal, pointer, address, other);
            let value = lower(self, target)
                .or_else(|fault| self.refuse(fault, false).map(|()| self.unknown(ty)))?;
            ways.push(self.way(value, at));
            self.place(at, other);
        }
        let other = self.builder.label();
        self.require(at, Comparison::Equal, pointer, Operand::NULL, other);
        self.fail(at, "the pointer to the function is NULL");
        self.place(at, other);
        self.refuse(
            Fault::unsupported(
                at,
                "a call through a pointer to no function of a fitting type",
            ),
            ways.is_empty(),
        )?;
        let value = self.unknown(ty);
        ways.push(self.way(value, at));
        self.merge(ways, ty, at)
    }

    pub(super) fn call_through(&mut self, pointer: Operand, call: &Call) -> Result<Value> {
        let types: Vec<Ty> = call.arguments.iter().map(|it| it.ty).collect();
        let (candidates, ty) = (
            self.candidates(&types, call.result),
            if call.is_used { call.result } else { Ty::VOID },
        );
        self.indivisible(call.at, |this| {
            this.dispatch(pointer, candidates, ty, call.at, |this, target| {
                if let Target::Entity(id) = target {
                    this.notes
                        .indirect_callees
                        .extend(this.source.functions.position(|it| *it == id));
                }
                this.invoke(target, call)
            })
        })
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
            let exits = self.inline(id, call.arguments, call.at)?;
            let own = self.result_type(id);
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

    pub(super) fn result_type(&self, function: EntityId) -> Ty {
        self.types()
            .prototype(self.source.code.entities[function].ty)
            .map_or(Ty::VOID, |it| it.result)
    }

    fn ignored_call(&mut self, call: &Call) -> Result<Value> {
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

    fn invoke_callback(&mut self, callback: Callback, call: &Call) -> Result<Value> {
        let implied = |meaning| Naming::implied("the client's function", meaning);
        let naming = match callback {
            Callback::Malloc => implied(Meaning::Malloc),
            Callback::Calloc => implied(Meaning::Calloc),
            Callback::Free => implied(Meaning::Free),
            Callback::Retire | Callback::Defer => implied(Meaning::Defer),
            Callback::Nothing => {
                return self.ignored_call(&Call {
                    name: "the client's function",
                    ..*call
                });
            }
            Callback::Function(function) => {
                return self.invoke(Target::Entity(self.source.functions[function]), call);
            }
            Callback::Compare => return self.three_way(call),
        };
        self.named_call(
            &naming,
            &Call {
                name: &naming.function,
                ..*call
            },
            false,
        )
    }

    fn three_way(&mut self, call: &Call) -> Result<Value> {
        let (at, [less, other, equal, greater]) = (call.at, self.labels());
        let (left, right) = (
            Value::Scalar(self.scalar_argument(call, 0)?),
            Value::Scalar(self.scalar_argument(call, 1)?),
        );
        self.compare(
            Relation::Less,
            &left,
            &right,
            call.arguments[0].ty,
            at,
            (less, other),
        )?;
        self.place(at, other);
        self.compare(
            Relation::Equal,
            &left,
            &right,
            call.arguments[0].ty,
            at,
            (equal, greater),
        )?;
        self.merge(
            vec![
                (less, Value::of(-1)),
                (equal, Value::of(0)),
                (greater, Value::of(1)),
            ],
            call.result,
            at,
        )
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
