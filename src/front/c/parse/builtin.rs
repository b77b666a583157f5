//! `_Generic`, and the compilers' builtins that no prototype could describe.

use super::Parser;
use crate::front::c::atomics::{Action, Builtin, Slot, Yields};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind};
use crate::front::c::types::Ty;
use crate::ir::Arithmetic;

impl Parser<'_, '_> {
    /// Its name has been read, and a `(` follows. `None` if it is called as any function is.
    pub(super) fn builtin(&mut self, name: &str, first: u32) -> Result<Option<Expr>> {
        let open = self.at;
        self.at += 1;
        if let Some(atomic) = Builtin::named(name) {
            let arguments = self.arguments()?;
            return self.atomic(atomic, arguments, self.since(first)).map(Some);
        }
        let expr = match name.strip_prefix("__builtin_").unwrap_or(name) {
            "_Generic" => self.generic()?,
            "offsetof" => self.offset_of(first)?,
            "types_compatible_p" => {
                let left = self.type_name()?;
                self.expect(",")?;
                let right = self.type_name()?;
                self.expect(")")?;
                let are_compatible = self.code.types.are_compatible(left, right);
                self.number(are_compatible.into(), Ty::INT, self.since(first))
            }
            "va_arg" => {
                self.skip_to(&[","])?;
                self.at += 1;
                let ty = self.type_name()?;
                self.expect(")")?;
                self.unsupported("a variable number of arguments", ty, self.since(first))?
            }
            name @ ("choose_expr"
            | "constant_p"
            | "expect"
            | "expect_with_probability"
            | "object_size"
            | "dynamic_object_size"
            | "__atomic_always_lock_free"
            | "__atomic_is_lock_free"
            | "__c11_atomic_is_lock_free"
            | "clz"
            | "clzl"
            | "clzll"
            | "ctz"
            | "ctzl"
            | "ctzll"
            | "popcount"
            | "popcountl"
            | "popcountll") => {
                let arguments = self.arguments()?;
                self.evaluated(name, arguments, self.since(first))?
            }
            _ => {
                self.at = open;
                return Ok(None);
            }
        };
        Ok(Some(expr))
    }

    /// A builtin that the compiler evaluates.
    fn evaluated(&mut self, name: &str, arguments: Vec<Expr>, at: Extent) -> Result<Expr> {
        let known = arguments.first().and_then(Expr::number);
        let bits = if name.ends_with('l') { 64 } else { 32 };
        let low_bits = known.map(|it| it as u64 & u64::MAX >> (64 - bits));
        let number = match (name, &arguments[..], low_bits) {
            ("choose_expr", [test, yes, no], _) => {
                return Ok(if self.as_constant(test)? != 0 {
                    yes
                } else {
                    no
                }
                .clone());
            }
            ("expect" | "expect_with_probability", [value, expected, ..], _)
                if expected.number().is_some() =>
            {
                return self.converted(value.clone(), Ty::LONG);
            }
            ("object_size" | "dynamic_object_size", [_, kind], _) => {
                let unknown = if self.as_constant(kind)? < 2 {
                    u64::MAX
                } else {
                    0
                };
                return Ok(self.number(unknown.into(), Ty::SIZE, at));
            }
            // As without optimisation. Both answers must be right, since the compiler may give
            // either.
            ("constant_p", [_], _) => known.is_some().into(),
            (_, _, Some(1 | 2 | 4 | 8)) if name.ends_with("lock_free") => 1,
            (_, [_], Some(value @ 1..)) if name.starts_with("clz") => {
                value.leading_zeros() + bits - 64
            }
            (_, [_], Some(value @ 1..)) if name.starts_with("ctz") => value.trailing_zeros(),
            (_, [_], Some(value)) if name.starts_with("popcount") => value.count_ones(),
            _ => {
                return self.unsupported(&format!("this use of the builtin `{name}`"), Ty::INT, at);
            }
        };
        Ok(self.number(number.into(), Ty::INT, at))
    }

    fn generic(&mut self) -> Result<Expr> {
        let control = self.assignment().and_then(|it| self.value(it))?;
        let (mut chosen, mut default) = (None, None);
        while self.eat(",") {
            let ty = (!self.eat("default"))
                .then(|| self.type_name())
                .transpose()?;
            self.expect(":")?;
            let expr = Some(self.assignment()?);
            let fits =
                |ty: Ty| ty.qualifiers.is_empty() && self.code.types.are_compatible(ty, control.ty);
            match ty {
                None => default = expr,
                Some(ty) if fits(ty) && chosen.is_some() => {
                    return Err(Fault::unsupported(
                        control.at,
                        "a `_Generic` that tells enums apart",
                    ));
                }
                Some(ty) if fits(ty) => chosen = expr,
                Some(_) => {}
            }
        }
        self.expect(")")?;
        (chosen.or(default)).ok_or_else(|| Fault::invalid(control.at, "no choice has this type"))
    }

    fn offset_of(&mut self, first: u32) -> Result<Expr> {
        let ty = self.type_name()?;
        self.expect(",")?;
        let pointer = self.types().pointer(ty);
        let null = self.number(0, pointer, self.since(first));
        let mut place = self.node(ExprKind::Dereference(null), ty, self.since(first))?;
        place = self.field(place, first)?;
        while !self.eat(")") {
            place = if self.eat("[") {
                let index = self.expression()?;
                self.expect("]")?;
                self.subscript(place, index, self.since(first))?
            } else {
                self.expect(".")?;
                self.field(place, first)?
            };
        }
        let address = self.address(place, self.since(first))?;
        self.cast(address, Ty::SIZE, self.since(first))
    }

    fn atomic(&mut self, builtin: Builtin, arguments: Vec<Expr>, at: Extent) -> Result<Expr> {
        if arguments.len() < builtin.parameters.len() {
            let message = format!("the builtin takes {} arguments", builtin.parameters.len());
            return Err(Fault::invalid(at, message));
        }
        let (mut object, mut passed) = (Ty::VOID, Vec::new());
        for (slot, argument) in std::iter::zip(builtin.parameters, arguments) {
            let value = self.value(argument)?;
            let pointee = self.code.types.pointee(value.ty);
            let element = self
                .code
                .types
                .pointee(object)
                .and_then(|it| self.code.types.size(it));
            passed.push(match slot {
                Slot::Object => {
                    object =
                        pointee.ok_or_else(|| Fault::invalid(value.at, "expected a pointer"))?;
                    value
                }
                Slot::Value
                    if element.is_some() && matches!(builtin.action, Action::Update(Some(_))) =>
                {
                    let scale = element.filter(|_| builtin.scales).unwrap_or(1);
                    let (count, scale) = (
                        self.converted(value, Ty::SIZE)?,
                        self.number(scale.into(), Ty::SIZE, at),
                    );
                    if scale.number() == Some(1) {
                        count
                    } else {
                        self.arithmetic(Arithmetic::Multiply, count, scale, at)?
                    }
                }
                Slot::Value | Slot::Expected => self.converted(value, object)?,
                Slot::ValueAt | Slot::ExpectedAt | Slot::ResultAt => {
                    self.converted(value, Ty::ADDRESS)?
                }
                Slot::Weak => self.converted(value, Ty::BOOL)?,
                Slot::Order | Slot::FailureOrder => self.converted(value, Ty::INT)?,
            });
        }
        let ty = match builtin.yields {
            Yields::Nothing => Ty::VOID,
            Yields::Old | Yields::New => object.unqualified(),
            Yields::Truth => Ty::BOOL,
        };
        self.node(ExprKind::Atomic(builtin, passed), ty, at)
    }
}
