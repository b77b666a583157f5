//! The types of operators, and their values on constants.

use super::Parser;
use super::convert::wrap;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Modification, Relation};
use crate::front::c::types::{Kind, Ty};
use crate::ir::{Arithmetic, Word};

/// `None` if the operation fails, which is then left for an execution to find.
fn fold(op: Arithmetic, word: Word, left: i128, right: i128) -> Option<i128> {
    if word.bytes <= 8 {
        let result = op.apply(
            word,
            left as i64,
            i64::try_from(right).unwrap_or(right as i64),
        )?;
        return Some(wrap(word, result.into()));
    }
    let shift = u32::try_from(right).ok().filter(|by| *by < 128);
    match op {
        Arithmetic::Add => left.checked_add(right),
        Arithmetic::Subtract => left.checked_sub(right),
        Arithmetic::And => Some(left & right),
        Arithmetic::Or => Some(left | right),
        Arithmetic::Xor => Some(left ^ right),
        Arithmetic::ShiftLeft => Some(left << shift?),
        Arithmetic::ShiftRight if word.signed => Some(left >> shift?),
        Arithmetic::ShiftRight => Some((left as u128 >> shift?) as i128),
        _ => None,
    }
}

fn is_shift(op: Arithmetic) -> bool {
    matches!(op, Arithmetic::ShiftLeft | Arithmetic::ShiftRight)
}

fn bad_operands(at: Extent) -> Fault {
    Fault::invalid(at, "the operator does not take operands of these types")
}

impl Parser<'_, '_> {
    pub(super) fn arithmetic(
        &mut self,
        op: Arithmetic,
        left: Expr,
        right: Expr,
        at: Extent,
    ) -> Result<Expr> {
        let (left, right) = (self.promoted(left)?, self.promoted(right)?);
        let is_pointer = |it: &Expr| self.code.types.pointee(it.ty).is_some();
        match (op, is_pointer(&left), is_pointer(&right)) {
            (Arithmetic::Add, true, false) => return self.offset(left, right, 1, at),
            (Arithmetic::Add, false, true) => return self.offset(right, left, 1, at),
            (Arithmetic::Subtract, true, false) => return self.offset(left, right, -1, at),
            (Arithmetic::Subtract, true, true) => return self.distance(left, right, at),
            _ => {}
        }
        let common = self
            .common_type(left.ty, right.ty)
            .ok_or_else(|| bad_operands(at))?;
        let ty = Ty {
            is_data: false,
            ..if is_shift(op) { left.ty } else { common }
        };
        let Kind::Integer(word, _) = *self.code.types.kind(common) else {
            return self.inexact(common, common, at);
        };
        let word = self.code.types.word(ty).unwrap_or(word);
        let left = self.converted(left, ty)?;
        let right = if is_shift(op) {
            right
        } else {
            self.converted(right, ty)?
        };
        if let (&ExprKind::Number(first, a), &ExprKind::Number(second, b)) =
            (&*left.kind, &*right.kind)
            && let Some(result) = fold(op, word, first, second)
        {
            let size_of = a
                .or(b)
                .filter(|_| matches!(op, Arithmetic::Add | Arithmetic::Multiply));
            return self.node(ExprKind::Number(result, size_of), ty, at);
        }
        // To shift the top bits out and back is to mask them, which the engines can do to an
        // address.
        if let ExprKind::Compute(Arithmetic::ShiftLeft, inner, by) = &*left.kind
            && op == Arithmetic::ShiftRight
            && !word.signed
            && inner.ty == ty
            && by.number() == right.number()
            && let Some(mask) = by
                .number()
                .and_then(|by| fold(op, word, wrap(word, -1), by))
        {
            let (inner, mask) = (inner.clone(), self.number(mask, ty, at));
            return self.node(ExprKind::Compute(Arithmetic::And, inner, mask), ty, at);
        }
        self.node(ExprKind::Compute(op, left, right), ty, at)
    }

    /// Arithmetic in a type that is no integer.
    fn inexact(&self, operands: Ty, result: Ty, at: Extent) -> Result<Expr> {
        match self.code.types.kind(operands) {
            Kind::Opaque(name, ..) => {
                self.unsupported(&format!("arithmetic on a `{name}`"), result, at)
            }
            _ => self.unsupported("floating-point arithmetic", result, at),
        }
    }

    fn stride(&self, pointer: Ty, at: Extent) -> Result<i64> {
        let element = self
            .code
            .types
            .pointee(pointer)
            .ok_or_else(|| bad_operands(at))?;
        let size = self.code.types.size(element);
        size.map(i64::from)
            .ok_or_else(|| self.incomplete(element, at))
    }

    fn offset(&mut self, pointer: Expr, index: Expr, sign: i64, at: Extent) -> Result<Expr> {
        if !self.code.types.is_integer(index.ty) {
            return Err(bad_operands(at));
        }
        let (ty, stride) = (pointer.ty, sign * self.stride(pointer.ty, at)?);
        let index = self.converted(index, Ty::LONG)?;
        if let (Some(base), Some(index)) = (pointer.number(), index.number()) {
            return Ok(self.number(
                wrap(Word::ADDRESS, base + index * i128::from(stride)),
                ty,
                at,
            ));
        }
        self.node(ExprKind::Offset(pointer, index, stride), ty, at)
    }

    fn distance(&mut self, left: Expr, right: Expr, at: Extent) -> Result<Expr> {
        let stride = self.stride(left.ty, at)?;
        let (left, right) = (
            self.converted(left, Ty::SIZE)?,
            self.converted(right, Ty::SIZE)?,
        );
        let bytes = self.arithmetic(Arithmetic::Subtract, left, right, at)?;
        let bytes = self.cast(bytes, Ty::LONG, at)?;
        if stride == 1 {
            return Ok(bytes);
        }
        self.arithmetic(
            Arithmetic::Divide,
            bytes,
            self.number(stride.into(), Ty::LONG, at),
            at,
        )
    }

    pub(super) fn comparison(
        &mut self,
        relation: Relation,
        left: Expr,
        right: Expr,
        at: Extent,
    ) -> Result<Expr> {
        let (left, right) = (self.value(left)?, self.value(right)?);
        let pointer = [left.ty, right.ty]
            .into_iter()
            .find(|ty| self.code.types.pointee(*ty).is_some());
        let ty = pointer.or_else(|| self.common_type(left.ty, right.ty));
        let ty = ty.ok_or_else(|| bad_operands(at))?;
        let Some(word) = self
            .code
            .types
            .word(ty)
            .filter(|_| !self.code.types.is_float(ty))
        else {
            return self.inexact(ty, Ty::INT, at);
        };
        let (left, right) = (self.converted(left, ty)?, self.converted(right, ty)?);
        if let (Some(left), Some(right)) = (left.number(), right.number()) {
            let order = if word.signed {
                left.cmp(&right)
            } else {
                (left as u128).cmp(&(right as u128))
            };
            return Ok(self.number(relation.holds(order).into(), Ty::INT, at));
        }
        self.node(ExprKind::Compare(relation, left, right), Ty::INT, at)
    }

    /// `&&`, or else `||`.
    pub(super) fn logical(
        &mut self,
        is_and: bool,
        left: Expr,
        right: Expr,
        at: Extent,
    ) -> Result<Expr> {
        let (left, right) = (self.condition(left)?, self.condition(right)?);
        let result = match (left.number(), right.number()) {
            (Some(first), _) if (first != 0) != is_and => first,
            (Some(_), Some(second)) => second,
            _ if is_and => return self.node(ExprKind::And(left, right), Ty::INT, at),
            _ => return self.node(ExprKind::Or(left, right), Ty::INT, at),
        };
        Ok(self.number((result != 0).into(), Ty::INT, at))
    }

    pub(super) fn unary_operator(&mut self, sign: &str, operand: Expr, at: Extent) -> Result<Expr> {
        if sign == "!" {
            let test = self.condition(operand)?;
            return match test.number() {
                Some(number) => Ok(self.number((number == 0).into(), Ty::INT, at)),
                None => self.node(ExprKind::Not(test), Ty::INT, at),
            };
        }
        let operand = self.promoted(operand)?;
        match (sign, &*operand.kind) {
            ("-", &ExprKind::Float(number)) => self.node(ExprKind::Float(-number), operand.ty, at),
            ("-", _) => self.arithmetic(
                Arithmetic::Subtract,
                self.number(0, Ty::INT, at),
                operand,
                at,
            ),
            ("~", _) => self.arithmetic(Arithmetic::Xor, operand, self.number(-1, Ty::INT, at), at),
            _ => Ok(Expr { at, ..operand }),
        }
    }

    pub(super) fn choice(&mut self, test: Expr, yes: Expr, no: Expr, at: Extent) -> Result<Expr> {
        let (test, yes, no) = (self.condition(test)?, self.value(yes)?, self.value(no)?);
        let types = &self.code.types;
        let is_null =
            |it: &Expr| it.number() == Some(0) && types.pointee(it.ty).is_none_or(Ty::is_void);
        let ty = match (types.pointee(yes.ty), types.pointee(no.ty)) {
            _ if yes.ty.is_void() || no.ty.is_void() => Some(Ty::VOID),
            (Some(_), None) => Some(yes.ty),
            (None, Some(_)) => Some(no.ty),
            (Some(_), Some(_)) if is_null(&no) => Some(yes.ty),
            (Some(_), Some(_)) if is_null(&yes) => Some(no.ty),
            (Some(first), Some(second)) => {
                let base = if types.are_compatible(first, second) {
                    first
                } else {
                    Ty::VOID
                };
                Some(
                    self.types()
                        .pointer(base.qualified(first.qualifiers | second.qualifiers)),
                )
            }
            _ if types.record(yes.ty).is_some() => Some(yes.ty),
            _ => self.common_type(yes.ty, no.ty),
        };
        let ty = ty.ok_or_else(|| bad_operands(at))?;
        let (yes, no) = (self.converted(yes, ty)?, self.converted(no, ty)?);
        match test.number() {
            Some(0) => Ok(no),
            Some(_) => Ok(yes),
            None => self.node(ExprKind::Choice(test, yes, no), ty, at),
        }
    }

    fn assignable(&mut self, target: &Expr) -> Result<()> {
        let is_object = self.code.types.array(target.ty).is_none()
            && self.code.types.prototype(target.ty).is_none();
        if !(target.is_place() && is_object || matches!(*target.kind, ExprKind::Unsupported(_))) {
            return Err(Fault::invalid(target.at, "this cannot be assigned"));
        }
        self.note_use(target, false);
        Ok(())
    }

    pub(super) fn assign(&mut self, target: Expr, value: Expr, at: Extent) -> Result<Expr> {
        self.assignable(&target)?;
        let value = self.converted(value, target.ty)?;
        let ty = value.ty;
        self.node(ExprKind::Assign(target, value), ty, at)
    }

    pub(super) fn modify(
        &mut self,
        op: Arithmetic,
        target: Expr,
        operand: Expr,
        yields_old: bool,
        at: Extent,
    ) -> Result<Expr> {
        self.assignable(&target)?;
        let (ty, operand) = (target.ty.unqualified(), self.promoted(operand)?);
        let (through, operand) = if self.code.types.pointee(ty).is_some() {
            if !matches!(op, Arithmetic::Add | Arithmetic::Subtract) {
                return Err(bad_operands(at));
            }
            self.stride(ty, at)?;
            (ty, self.converted(operand, Ty::LONG)?)
        } else {
            let own = self.bit_field_type(&target).unwrap_or(ty);
            let common = self
                .common_type(own, operand.ty)
                .ok_or_else(|| bad_operands(at))?;
            if !self.code.types.is_integer(common) {
                return self.inexact(common, ty, at);
            }
            if is_shift(op) {
                (self.promotion(own), operand)
            } else {
                (common, self.converted(operand, common)?)
            }
        };
        let modification = Modification {
            target,
            op,
            operand,
            through,
            yields_old,
        };
        self.node(ExprKind::Modify(Box::new(modification)), ty, at)
    }
}
