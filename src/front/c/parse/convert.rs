//! Conversions, and the nodes that all expressions are made from.

use std::rc::Rc;

use super::Parser;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::{Expr, ExprKind, Piece};
use crate::front::c::types::{Kind, Ty};
use crate::ir::Word;

/// The deepest tree of an expression. A chain such as `a + b + c` grows with no brackets.
const MAX_DEPTH: u32 = 2000;

/// The number of that type which has the same low bits.
pub(super) fn wrap(word: Word, number: i128) -> i128 {
    let spare = 128 - word.bits();
    if word.signed {
        number << spare >> spare
    } else {
        ((number as u128) << spare >> spare) as i128
    }
}

fn depth(kind: &ExprKind) -> u32 {
    use ExprKind::*;
    match kind {
        Dereference(it) | Field(it, ..) | Read(it) | Address(it) | Convert(it) | Not(it) => {
            it.depth
        }
        Compute(_, left, right)
        | Offset(left, right, _)
        | Compare(_, left, right)
        | And(left, right)
        | Or(left, right)
        | Let(left, right)
        | Sequence(left, right)
        | Assign(left, right) => left.depth.max(right.depth),
        Choice(test, yes, no) => test.depth.max(yes.depth).max(no.depth),
        Modify(it) => it.target.depth.max(it.operand.depth),
        Call(callee, arguments) => arguments
            .iter()
            .fold(callee.depth, |most, it| most.max(it.depth)),
        // What else has parts holds them in brackets, whose nesting is bounded.
        _ => 0,
    }
}

impl Parser<'_, '_> {
    pub(super) fn node(&self, kind: ExprKind, ty: Ty, at: Extent) -> Result<Expr> {
        let depth = depth(&kind) + 1;
        if depth > MAX_DEPTH {
            return Err(Fault::too_deep(at));
        }
        let kind = Rc::new(kind);
        Ok(Expr {
            kind,
            ty,
            at,
            depth,
        })
    }

    pub(super) fn number(&self, number: i128, ty: Ty, at: Extent) -> Expr {
        Expr {
            kind: Rc::new(ExprKind::Number(number, None)),
            ty,
            at,
            depth: 1,
        }
    }

    pub(super) fn unsupported(&self, what: &str, ty: Ty, at: Extent) -> Result<Expr> {
        self.node(ExprKind::Unsupported(what.to_owned()), ty, at)
    }

    pub(super) fn constant(&mut self) -> Result<i128> {
        let expr = self.conditional()?;
        self.as_constant(&expr)
    }

    pub(super) fn as_constant(&self, expr: &Expr) -> Result<i128> {
        (expr.number()).ok_or_else(|| Fault::invalid(expr.at, "expected an integer constant"))
    }

    /// The value of an expression: a place is read, and an array or a function decays.
    pub(super) fn value(&mut self, expr: Expr) -> Result<Expr> {
        let (ty, at) = (expr.ty, expr.at);
        if let Some((element, _)) = self.code.types.array(ty) {
            let mut address = self.address(expr, at)?;
            address.ty = self.types().pointer(element);
            return Ok(address);
        }
        if self.code.types.prototype(ty).is_some() {
            return self.address(expr, at);
        }
        let promoted = match &*expr.kind {
            ExprKind::Assign(target, _) => self.bit_field_type(target),
            ExprKind::Modify(modification) => self.bit_field_type(&modification.target),
            _ => self.bit_field_type(&expr),
        };
        let value = match expr.is_place() {
            true => self.node(ExprKind::Read(expr), ty.unqualified(), at)?,
            false => expr,
        };
        match promoted {
            Some(promoted) => self.cast(value, promoted, at),
            None => Ok(value),
        }
    }

    /// The type in which a bit field of up to 32 bits computes.
    pub(super) fn bit_field_type(&mut self, place: &Expr) -> Option<Ty> {
        let width = place
            .bits()
            .map(|bits| bits.width)
            .filter(|width| *width <= 32)?;
        let is_signed = self.code.types.word(place.ty)?.signed;
        Some(if width < 32 || is_signed {
            Ty::INT
        } else {
            self.types().integer(Word::unsigned(4))
        })
    }

    pub(super) fn address(&mut self, place: Expr, at: Extent) -> Result<Expr> {
        let ty = self.types().pointer(place.ty);
        if matches!(*place.kind, ExprKind::Unsupported(_)) {
            return Ok(Expr { ty, ..place });
        }
        if !place.is_place() || place.bits().is_some() {
            return Err(Fault::invalid(at, "this has no address"));
        }
        if let Some(number) = constant_address(&place) {
            return Ok(self.number(wrap(Word::ADDRESS, number), ty, at));
        }
        self.note_use(&place, true);
        self.node(ExprKind::Address(place), ty, at)
    }

    /// Records that a local, or a part of one, is assigned or has its address taken.
    pub(super) fn note_use(&mut self, place: &Expr, takes_address: bool) {
        match (&*place.kind, &mut self.function) {
            (ExprKind::Field(whole, ..), _) => self.note_use(whole, takes_address),
            (&(ExprKind::Variable(id) | ExprKind::Literal(id, _)), Some(function)) => {
                let variable = &mut function.body.variables[id];
                variable.is_assigned = true;
                variable.is_addressed |= takes_address;
            }
            _ => {}
        }
    }

    /// As an assignment converts.
    pub(super) fn converted(&mut self, expr: Expr, to: Ty) -> Result<Expr> {
        let (value, types) = (self.value(expr)?, &self.code.types);
        let is_plain_union = types.record(to).is_some_and(|it| !it.is_transparent);
        if is_plain_union && value.ty.id != to.id {
            return Err(self.mismatch(&value, to));
        }
        let at = value.at;
        self.cast(value, to, at)
    }

    fn mismatch(&self, value: &Expr, to: Ty) -> Fault {
        let [from, to] = [value.ty, to].map(|ty| self.code.types.name(ty));
        Fault::invalid(value.at, format!("expected `{to}`, found `{from}`"))
    }

    pub(super) fn cast(&mut self, value: Expr, to: Ty, at: Extent) -> Result<Expr> {
        let (types, to) = (&self.code.types, to.unqualified());
        if value.ty.id == to.id {
            return Ok(Expr {
                ty: to,
                at,
                ..value
            });
        }
        let kind = match (types.kind(value.ty), types.kind(to), &*value.kind) {
            (_, Kind::Void, _) => ExprKind::Convert(value),
            (Kind::Opaque(name, ..), ..) | (_, Kind::Opaque(name, ..), _) => {
                return self.unsupported(&format!("a value of the type `{name}`"), to, at);
            }
            (_, Kind::Record(_), _) => return self.as_union(value, to, at),
            _ if types.word(value.ty).is_none() || types.word(to).is_none() => {
                return Err(self.mismatch(&value, to));
            }
            (_, Kind::Bool, &ExprKind::Number(number, _)) => {
                ExprKind::Number((number != 0).into(), None)
            }
            (_, Kind::Float(8), &ExprKind::Number(number, _)) => ExprKind::Float(number as f64),
            (_, Kind::Float(4), &ExprKind::Number(number, _)) => {
                ExprKind::Float((number as f32).into())
            }
            (_, Kind::Float(8), &ExprKind::Float(number)) => ExprKind::Float(number),
            (_, Kind::Float(4), &ExprKind::Float(number)) => {
                ExprKind::Float((number as f32).into())
            }
            (_, &Kind::Integer(word, _), &ExprKind::Float(number))
                if wrap(word, number as i128) == number as i128 =>
            {
                ExprKind::Number(number as i128, None)
            }
            (Kind::Float(_), ..) | (_, Kind::Float(_), _) => {
                return self.unsupported("floating-point arithmetic", to, at);
            }
            (.., &ExprKind::Number(number, size_of)) => ExprKind::Number(
                types.word(to).map_or(number, |word| wrap(word, number)),
                size_of,
            ),
            _ => ExprKind::Convert(value),
        };
        self.node(kind, to, at)
    }

    /// A value as one member of a union, by a cast or as an argument for a transparent one.
    fn as_union(&mut self, value: Expr, to: Ty, at: Extent) -> Result<Expr> {
        let types = &self.code.types;
        let union = types.record(to).filter(|record| record.is_union);
        let fields = union.map_or(&[][..], |union| &union.fields);
        let exact = fields
            .iter()
            .find(|field| types.are_compatible(field.ty, value.ty));
        let Some(field) = exact.or(fields.first().filter(|it| types.pointee(it.ty).is_some()))
        else {
            return Err(self.mismatch(&value, to));
        };
        let member = self.cast(value, field.ty, at)?;
        self.node(ExprKind::Aggregate(vec![Piece::whole(member)]), to, at)
    }

    /// The value after the integer promotions.
    pub(super) fn promoted(&mut self, expr: Expr) -> Result<Expr> {
        // GCC computes in the field's own width, and Clang in that of its type.
        if is_wide_bit_field(&expr) {
            let what = "arithmetic on a bit field of over 32 bits, with no cast";
            return self.unsupported(what, expr.ty.unqualified(), expr.at);
        }
        let value = self.value(expr)?;
        let (ty, at) = (self.promotion(value.ty), value.at);
        self.cast(value, ty, at)
    }

    pub(super) fn promotion(&self, ty: Ty) -> Ty {
        let is_small = self.code.types.size(ty).is_some_and(|size| size < 4);
        if is_small && self.code.types.is_integer(ty) {
            Ty::INT
        } else {
            ty.unqualified()
        }
    }

    /// The usual arithmetic conversions. `None` unless both are numbers.
    pub(super) fn common_type(&mut self, left: Ty, right: Ty) -> Option<Ty> {
        let (left, right) = (self.promotion(left), self.promotion(right));
        let types = &self.code.types;
        let kind = match (types.kind(left), types.kind(right)) {
            _ if left == right && types.is_integer(left) => return Some(left),
            (Kind::Opaque(..), _) => return Some(left),
            (_, Kind::Opaque(..)) => return Some(right),
            (&Kind::Float(left), &Kind::Float(right)) => Kind::Float(left.max(right)),
            (&Kind::Float(bytes), Kind::Integer(..)) | (Kind::Integer(..), &Kind::Float(bytes)) => {
                Kind::Float(bytes)
            }
            (&Kind::Integer(first, is_first_twin), &Kind::Integer(second, is_second_twin)) => {
                let (bytes, is_twin) =
                    (first.bytes, is_first_twin).max((second.bytes, is_second_twin));
                let signed = [first, second]
                    .iter()
                    .all(|it| it.signed || it.bytes < bytes);
                Kind::Integer(Word { bytes, signed }, is_twin)
            }
            _ => return None,
        };
        Some(self.types().add(kind))
    }

    /// A value that is tested against zero.
    pub(super) fn condition(&mut self, expr: Expr) -> Result<Expr> {
        let value = self.value(expr)?;
        match self.code.types.kind(value.ty) {
            Kind::Float(_) => self.unsupported("floating-point arithmetic", Ty::INT, value.at),
            Kind::Bool | Kind::Integer(..) | Kind::Pointer(_) => Ok(value),
            _ => Err(Fault::invalid(value.at, "expected a number or a pointer")),
        }
    }
}

/// The address of a place that is reached from a number, as in a hand-written `offsetof`.
fn constant_address(place: &Expr) -> Option<i128> {
    match &*place.kind {
        ExprKind::Dereference(pointer) => pointer.number(),
        ExprKind::Field(whole, offset, _) => Some(constant_address(whole)? + i128::from(*offset)),
        _ => None,
    }
}

/// Whether this is a bit field, or its value, that neither `int` holds nor fills a `long`.
pub(super) fn is_wide_bit_field(expr: &Expr) -> bool {
    let place = match &*expr.kind {
        ExprKind::Read(place) | ExprKind::Assign(place, _) => place,
        ExprKind::Modify(modification) => &modification.target,
        _ => expr,
    };
    place
        .bits()
        .is_some_and(|bits| (33..64).contains(&bits.width))
}
