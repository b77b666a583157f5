//! Expressions, as values and as places.

use super::Lowering;
use super::access::{Location, Storage};
use super::arithmetic::Bounds;
use super::call::Target;
use super::value::{Scalar, Value};
use crate::front::c::entities::{EntityId, Traits};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Modification};
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Arithmetic, Operand, Word};

/// How far [`Lowering::is_idle`] looks into an expression.
const MAX_IDLE_DEPTH: u32 = 8;

impl Lowering<'_, '_> {
    pub(super) fn value(&mut self, expr: &Expr) -> Result<Value> {
        self.evaluate(expr, true)
    }

    /// Where the value is not used, a call need not have one.
    pub(super) fn evaluate(&mut self, expr: &Expr, is_used: bool) -> Result<Value> {
        self.nested(expr.at, |this| this.compute_value(expr, is_used))
            .or_else(|fault| {
                self.refuse(fault, true)?;
                Ok(self.unknown(expr.ty))
            })
    }

    pub(super) fn scalar_value(&mut self, expr: &Expr) -> Result<Scalar> {
        let value = self.value(expr)?;
        self.scalar(&value, expr.ty, expr.at)
    }

    /// Evaluates operands whose order is open.
    pub(super) fn values<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        at: Extent,
    ) -> Result<Vec<Value>> {
        let exprs: Vec<&Expr> = exprs.into_iter().collect();
        let idle: Vec<bool> = exprs.iter().map(|expr| self.is_idle(expr)).collect();
        self.unsequenced(at, &idle, |this, position| this.value(exprs[position]))
    }

    /// Whether it surely touches nothing that a call or another thread could. For a place, that is
    /// about finding it.
    pub(super) fn is_idle(&self, expr: &Expr) -> bool {
        use ExprKind::*;
        match &*expr.kind {
            _ if expr.depth > MAX_IDLE_DEPTH => false,
            Number(..) | Float(_) | Held | Variable(_) | Entity(_) | Text(_) => true,
            Read(place) => {
                matches!(*place.kind, Variable(id) if !self.frame().body.variables[id].is_addressed)
            }
            Dereference(it) | Field(it, ..) | Address(it) | Convert(it) | Not(it) => {
                self.is_idle(it)
            }
            Compute(_, left, right) | Offset(left, right, _) | Compare(_, left, right) => {
                self.is_idle(left) && self.is_idle(right)
            }
            _ => false,
        }
    }

    fn compute_value(&mut self, expr: &Expr, is_used: bool) -> Result<Value> {
        let (ty, at) = (expr.ty, expr.at);
        match &*expr.kind {
            &ExprKind::Number(number, size_of) => Ok(match self.types().size(ty) {
                Some(16) => Value::wide((number as i64).into(), ((number >> 64) as i64).into()),
                _ => Value::Scalar(Scalar {
                    size_of,
                    ..(number as i64).into()
                }),
            }),
            &ExprKind::Float(number) => Ok(Value::of(match self.word(ty, at)?.bytes {
                4 => i64::from((number as f32).to_bits()),
                _ => number.to_bits() as i64,
            })),
            ExprKind::Read(place) => self
                .location(place)
                .and_then(|location| self.read(&location)),
            ExprKind::Address(place) => self.address(place).map(Value::Scalar),
            ExprKind::Convert(inner) => {
                let value = self.evaluate(inner, !ty.is_void() && is_used)?;
                if is_used {
                    self.cast(value, inner.ty, ty, at)
                } else {
                    Ok(Value::VOID)
                }
            }
            ExprKind::Aggregate(pieces) => self.initial_value(ty, pieces, at),
            ExprKind::Compute(op, left, right) => {
                let values = self.values([left, right], at)?;
                self.arithmetic(*op, (&values[0], left.ty), (&values[1], right.ty), at)
            }
            ExprKind::Offset(..) => self.offset(expr, true).map(Value::Scalar),
            ExprKind::Compare(..) | ExprKind::Not(_) | ExprKind::And(..) | ExprKind::Or(..) => {
                self.truth(at, |this, yes, no| this.condition(expr, yes, no))
            }
            ExprKind::Choice(test, yes, no) => {
                let (labels, mut ways) = (self.labels::<2>(), Vec::new());
                self.condition(test, labels[0], labels[1])?;
                for (label, arm) in std::iter::zip(labels, [yes, no]) {
                    if self.builder.is_reached(label) {
                        self.place(arm.at, label);
                        let value = self.evaluate(arm, is_used)?;
                        ways.push(self.way(value, arm.at));
                    }
                }
                self.merge(ways, if is_used { ty } else { Ty::VOID }, at)
            }
            ExprKind::Let(first, rest) => {
                let value = self.value(first)?;
                self.held.push(value);
                let result = self.value(rest);
                self.held.pop();
                result
            }
            ExprKind::Held => Ok(self.held.last().cloned().expect("it stands in a `Let`")),
            ExprKind::Sequence(first, second) => self
                .evaluate(first, false)
                .and_then(|_| self.evaluate(second, is_used)),
            ExprKind::Assign(target, value) => self.assignment(target, value, at),
            ExprKind::Modify(modification) => self.modify(modification, at),
            ExprKind::Call(callee, arguments) => self.call(callee, arguments, ty, at, is_used),
            ExprKind::Atomic(builtin, arguments) => self.atomic(*builtin, arguments, at),
            ExprKind::Statements(block) => {
                self.indivisible(at, |this| this.block_value(block, is_used, at))
            }
            ExprKind::Unsupported(what) => Err(Fault::unsupported(at, what)),
            ExprKind::Variable(_)
            | ExprKind::Entity(_)
            | ExprKind::Text(_)
            | ExprKind::Literal(..)
            | ExprKind::Dereference(_)
            | ExprKind::Field(..) => {
                unreachable!("the parser reads a place before it uses its value")
            }
        }
    }

    fn offset(&mut self, expr: &Expr, may_be_end: bool) -> Result<Scalar> {
        let ExprKind::Offset(pointer, index, stride) = &*expr.kind else {
            return self.scalar_value(expr);
        };
        let (values, at) = (self.values([pointer, index], expr.at)?, expr.at);
        let bounds = match &*pointer.kind {
            ExprKind::Address(array)
                if self
                    .types()
                    .array(array.ty)
                    .and_then(|it| self.types().size(it.0))
                    == Some(*stride as u32) =>
            {
                self.bounds(array.ty, may_be_end)
            }
            _ => Bounds::NONE,
        };
        let (base, index) = (
            self.scalar(&values[0], pointer.ty, at)?,
            self.operand(&values[1], index.ty, at)?,
        );
        Ok(self.element(base, index, *stride, bounds, at))
    }

    fn address(&mut self, place: &Expr) -> Result<Scalar> {
        match &*place.kind {
            &ExprKind::Entity(id) if self.source.code.is_function(id) => {
                self.function_address(id, place.at)
            }
            // `&a[i]` accesses nothing, so `i` may be the length.
            ExprKind::Dereference(pointer) if self.types().array(place.ty).is_none() => {
                self.nested(place.at, |this| this.offset(pointer, true))
            }
            _ => match self.location(place)?.storage {
                Storage::Memory(pointer) => Ok(pointer),
                _ => Err(Fault::unsupported(
                    place.at,
                    "an array in a struct that is no variable",
                )),
            },
        }
    }

    fn function_address(&mut self, id: EntityId, at: Extent) -> Result<Scalar> {
        let (code, id) = (&self.source.code, self.source.code.resolve(id));
        if code.entities[id].is(Traits::WEAK) && !code.has_body(id) {
            return Err(Fault::unsupported(
                at,
                "the address of a weak function that may not exist",
            ));
        }
        Ok(self.address_of(Target::Entity(id)).into())
    }

    pub(super) fn location(&mut self, expr: &Expr) -> Result<Location> {
        self.nested(expr.at, |this| this.find_location(expr))
    }

    fn find_location(&mut self, expr: &Expr) -> Result<Location> {
        let (ty, at) = (expr.ty, expr.at);
        let storage = match &*expr.kind {
            ExprKind::Variable(id) => self.storage(*id),
            ExprKind::Entity(id) => Storage::Memory(self.object(*id, at)?),
            ExprKind::Text(bytes) => Storage::Memory(self.text(bytes, ty, at)?),
            ExprKind::Literal(id, pieces) => {
                self.declare(*id, Some(pieces), at)?;
                self.storage(*id)
            }
            ExprKind::Dereference(pointer) => {
                let pointer = self.offset(pointer, false)?;
                return Ok(self.pointed_to(pointer, ty, at));
            }
            ExprKind::Field(whole, offset, bits) => match self.location(whole)?.storage {
                Storage::Memory(pointer) => {
                    let storage = Storage::Memory(self.moved(pointer, (*offset).into(), at));
                    return Ok(Location {
                        storage,
                        ty,
                        bits: bits.clone(),
                        at,
                    });
                }
                Storage::Bound(value) => {
                    let parts = self.parts(&value, whole.ty, at)?;
                    Storage::Bound(match bits {
                        None => self.slice(&parts, *offset as i32, ty, at)?,
                        Some(bits) => {
                            let cell = Cell {
                                offset: *offset as i32,
                                ..self.bit_cell(ty, bits, at)?
                            };
                            let bytes = self.extract(&parts, &cell, at)?;
                            Value::of(self.truncated(bytes, cell.word, bits.width, at))
                        }
                    })
                }
                Storage::Local(_) => unreachable!("a struct is never one local"),
            },
            _ => Storage::Bound(self.value(expr)?),
        };
        Ok(Location {
            storage,
            ty,
            bits: None,
            at,
        })
    }

    /// The operand with which one read-modify-write does the same, if there is one.
    pub(super) fn as_update(
        &mut self,
        it: &Modification,
        operand: &Value,
        element: Option<u32>,
        at: Extent,
    ) -> Result<Option<Operand>> {
        use Arithmetic::{Add, And, Multiply, Or, Subtract, Xor};
        let ty = it.target.ty.unqualified();
        if !matches!(it.op, Add | Subtract | And | Or | Xor)
            || ty.is_bool()
            || self.types().size(ty) == Some(16)
        {
            return Ok(None);
        }
        let amount = self.cast(
            operand.clone(),
            it.operand.ty,
            if element.is_some() { Ty::SIZE } else { ty },
            at,
        )?;
        let amount = self.operand(&amount, ty, at)?;
        Ok(Some(self.compute(
            Multiply,
            Word::ADDRESS,
            amount,
            i64::from(element.unwrap_or(1)).into(),
            at,
        )))
    }
}
