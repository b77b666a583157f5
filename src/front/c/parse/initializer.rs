//! Initialisers, with designators and with inner braces left out.

use super::Parser;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::is_name;
use crate::front::c::tree::{Expr, ExprKind, Initializer, Piece};
use crate::front::c::types::{Bits, Kind, Length, Ty};

/// The most pieces of one initialiser. Each counts as a statement.
const MAX_PIECES: usize = 100_000;

/// An object, or a part of one, that gets a value.
#[derive(Clone)]
struct Target {
    ty: Ty,
    offset: u32,
    bits: Option<Bits>,
}

/// An aggregate that is being filled, and the position of its next part.
struct Level {
    whole: Target,
    next: u32,
}

#[derive(Default)]
struct Pieces {
    list: Initializer,
    /// No piece reaches past this.
    end: u32,
}

impl Piece {
    pub(super) fn whole(value: Expr) -> Self {
        Self {
            offset: 0,
            bits: None,
            value,
        }
    }
}

impl Parser<'_, '_> {
    /// Gives an array of unknown length the one that the initialiser has.
    pub(super) fn initializer(&mut self, ty: &mut Ty) -> Result<Initializer> {
        let mut pieces = Pieces::default();
        let target = Target {
            ty: *ty,
            offset: 0,
            bits: None,
        };
        let length = if self.peek() == "{" {
            self.braced(&target, &mut pieces)?
        } else {
            let value = self.assignment()?;
            self.fill(&target, value, &mut pieces)?
        };
        if let Some((element, Length::Unknown)) = self.code.types.array(*ty) {
            let array = Kind::Array(element.unqualified(), Length::Fixed(length));
            *ty = self.types().add(array).qualified(ty.qualifiers);
            if self.code.types.is_byte(element) {
                self.types().indexed.insert(ty.id);
            }
        }
        Ok(pieces.list)
    }

    /// Gives the number of elements that it has reached.
    fn braced(&mut self, target: &Target, pieces: &mut Pieces) -> Result<u32> {
        self.expect("{")?;
        self.discard(target, pieces)?;
        let whole = target.clone();
        let (mut levels, mut length) = (vec![Level { whole, next: 0 }], 0);
        while !self.eat("}") {
            let first = self.at;
            let repeats = self.designators(&mut levels)?;
            let start = self.at;
            for _ in 0..repeats {
                self.at = start;
                let reached = self.nested(|this| this.element(&mut levels, pieces))?;
                length = length.max(reached);
                if pieces.list.len() > MAX_PIECES {
                    return Err(Fault::invalid(
                        self.since(first),
                        "this has over 100,000 elements",
                    ));
                }
            }
            let is_constant = |it: &Piece| it.value.at.first < start || it.value.number().is_some();
            if repeats > 1 && self.function.is_some() && !pieces.list.iter().all(is_constant) {
                return Err(Fault::unsupported(
                    self.since(first),
                    "a range with a computed value",
                ));
            }
            if self.peek() != "}" {
                self.expect(",")?;
            }
        }
        Ok(length)
    }

    /// Moves to the part that the designators name, and tells how many parts get the value.
    fn designators(&mut self, levels: &mut Vec<Level>) -> Result<u32> {
        let is_old_style = is_name(self.peek()) && self.look(1) == ":";
        let (first, mut repeats) = (self.at, 1);
        while matches!(self.peek(), "." | "[") || is_old_style && self.at == first {
            if self.at == first {
                levels.truncate(1);
            } else if repeats > 1 {
                return Err(Fault::unsupported(
                    self.here(),
                    "a designator after a range",
                ));
            } else {
                self.descend(levels)?;
            }
            let ty = levels[levels.len() - 1].whole.ty;
            let path = if self.eat("[") {
                let low = self.index(ty)?;
                let high = if self.eat("...") {
                    self.index(ty)?
                } else {
                    low
                };
                repeats = (high + 1).saturating_sub(low);
                self.expect("]")?;
                vec![low as usize]
            } else {
                self.eat(".");
                self.field_path(ty)?
            };
            for (depth, position) in path.into_iter().enumerate() {
                if depth > 0 {
                    self.descend(levels)?;
                }
                let last = levels.len() - 1;
                levels[last].next = position as u32;
            }
        }
        if self.at > first {
            self.eat(if is_old_style { ":" } else { "=" });
        }
        Ok(repeats.max(1))
    }

    fn index(&mut self, array: Ty) -> Result<u32> {
        let at = self.here();
        let index = u32::try_from(self.constant()?).ok();
        let index = index.filter(|it| *it < 1 << 30 && self.code.types.array(array).is_some());
        index.ok_or_else(|| Fault::invalid(at, "there is no such element"))
    }

    /// The next part of an aggregate. A scalar in braces is its own only part.
    fn part(&self, level: &Level) -> Option<Target> {
        let (types, Target { ty, offset, .. }) = (&self.code.types, &level.whole);
        if let Some((ty, length)) = types.array(*ty) {
            let is_past = matches!(length, Length::Fixed(length) if level.next >= length);
            let end = types
                .size(ty)?
                .checked_mul(level.next + 1)?
                .checked_add(*offset)?;
            let (offset, bits) = (end - types.size(ty)?, None);
            return (!is_past && end <= i32::MAX as u32).then_some(Target { ty, offset, bits });
        }
        let Some(record) = types.record(*ty) else {
            return (level.next == 0).then(|| level.whole.clone());
        };
        let field = record.fields.get(level.next as usize)?;
        Some(Target {
            ty: field.ty,
            offset: offset + field.offset,
            bits: field.bits.clone(),
        })
    }

    fn next_part(&self, levels: &[Level]) -> Result<Target> {
        let part = self.part(&levels[levels.len() - 1]);
        part.ok_or_else(|| {
            Fault::invalid(self.here(), "there is no field or element left for this")
        })
    }

    fn descend(&mut self, levels: &mut Vec<Level>) -> Result<()> {
        let whole = self.next_part(levels)?;
        levels.push(Level { whole, next: 0 });
        Ok(())
    }

    /// Reads one value or list into the next part, and moves on. Gives the outermost position after
    /// it.
    fn element(&mut self, levels: &mut Vec<Level>, pieces: &mut Pieces) -> Result<u32> {
        let (known, mut reached) = (pieces.list.len(), levels[0].next + 1);
        if self.peek() == "{" {
            self.braced(&self.next_part(levels)?, pieces)?;
        } else {
            let value = self.assignment()?;
            if levels.len() == 1
                && levels[0].next == 0
                && self.is_text_for(levels[0].whole.ty, &value)
            {
                return self.fill(&levels[0].whole, value, pieces);
            }
            let mut part = self.next_part(levels)?;
            while self.code.types.is_aggregate(part.ty)
                && part.ty.id != value.ty.id
                && !self.is_text_for(part.ty, &value)
            {
                self.descend(levels)?;
                part = self.next_part(levels)?;
            }
            reached = levels[0].next + 1;
            self.fill(&part, value, pieces)?;
        }
        if pieces.list.len() > known {
            let innermost = levels[levels.len() - 1].whole.ty;
            self.types().indexed.insert(innermost.id);
        }
        loop {
            let last = levels.len() - 1;
            let record = self.code.types.record(levels[last].whole.ty);
            let union = record.filter(|record| record.is_union);
            levels[last].next = union.map_or(levels[last].next + 1, |it| it.fields.len() as u32);
            if last == 0 || self.part(&levels[last]).is_some() {
                return Ok(reached);
            }
            levels.pop();
        }
    }

    fn is_text_for(&self, ty: Ty, value: &Expr) -> bool {
        let holds_bytes = self
            .code
            .types
            .array(ty)
            .is_some_and(|it| self.code.types.is_byte(it.0));
        holds_bytes && matches!(*value.kind, ExprKind::Text(_))
    }

    /// Gives the length of a string.
    fn fill(&mut self, target: &Target, value: Expr, pieces: &mut Pieces) -> Result<u32> {
        self.discard(target, pieces)?;
        let (ExprKind::Text(bytes), Some((element, length))) =
            (&*value.kind, self.code.types.array(target.ty))
        else {
            let value = self.converted(value, target.ty)?;
            self.add_piece(target.clone(), value, pieces);
            return Ok(1);
        };
        let room = if let Length::Fixed(room) = length {
            room as usize
        } else {
            MAX_PIECES
        };
        if bytes.len() > MAX_PIECES {
            return Err(Fault::invalid(value.at, "this has over 100,000 elements"));
        }
        self.types().indexed.insert(target.ty.id);
        for (offset, byte) in (target.offset..).zip(bytes.iter().take(room)) {
            let byte = self.number((*byte).into(), Ty::INT, value.at);
            let (byte, ty, bits) = (self.converted(byte, element)?, element, None);
            self.add_piece(Target { ty, offset, bits }, byte, pieces);
        }
        Ok(bytes.len() as u32)
    }

    fn add_piece(&self, target: Target, value: Expr, pieces: &mut Pieces) {
        let size = |ty| self.code.types.size(ty).unwrap_or(0);
        // A zero need only be kept where it overwrites a part of an earlier piece.
        if value.number() != Some(0) || target.offset < pieces.end && target.bits.is_none() {
            pieces.end = pieces.end.max(target.offset + size(target.ty));
            pieces.list.push(Piece {
                offset: target.offset,
                bits: target.bits,
                value,
            });
        }
    }

    /// Drops the earlier pieces that a new value for `target` replaces.
    fn discard(&self, target: &Target, pieces: &mut Pieces) -> Result<()> {
        if target.offset >= pieces.end {
            return Ok(());
        }
        let size = |ty| self.code.types.size(ty).unwrap_or(0);
        pieces.list.retain(|piece| match &target.bits {
            Some(_) => (piece.offset, &piece.bits) != (target.offset, &target.bits),
            None => {
                let end = piece.offset + piece.bits.as_ref().map_or(size(piece.value.ty), |_| 1);
                piece.offset < target.offset || end > target.offset + size(target.ty)
            }
        });
        // Compilers differ on whether the rest of that value stays.
        let is_around = |piece: &Piece| {
            let bytes = piece.offset..piece.offset + size(piece.value.ty);
            self.code.types.is_aggregate(piece.value.ty) && bytes.contains(&target.offset)
        };
        match pieces.list.iter().any(is_around) {
            true => Err(Fault::unsupported(
                self.here(),
                "a designator for a part of a struct that has a value already",
            )),
            false => Ok(()),
        }
    }
}
