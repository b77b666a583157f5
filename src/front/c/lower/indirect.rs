//! The addresses of functions, and calls through pointers.

use super::Lowering;
use super::call::{Call, Target};
use super::value::Value;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::Relation;
use crate::front::c::types::{Prototype, Ty};
use crate::front::interface::Callback;
use crate::front::naming::{Meaning, Naming};
use crate::ir::{Comparison, Operand};

/// The made-up addresses of functions start here. They are aligned, so that they may carry tags.
const FIRST_ADDRESS: i64 = 0x10000;

const ADDRESS_STEP: i64 = 16;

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

    pub(super) fn invoke_callback(&mut self, callback: Callback, call: &Call) -> Result<Value> {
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
}
