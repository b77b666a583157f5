//! Variables in memory, their first values, and the names of their parts.

use super::Lowering;
use super::value::{Scalar, Value};
use crate::collections::Set;
use crate::front::c::entities::{EntityId, Traits};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::Piece;
use crate::front::c::types::{Cell, Qualifiers, Ty};
use crate::ir::{
    self, Constant, Global, GlobalId, LayoutId, MemberId, Object, Operand, PointsTo, Program, Type,
    Word,
};

pub(super) fn address(global: GlobalId, ty: Ty) -> Scalar {
    Scalar {
        within: Some((ty, 0)),
        ..Constant::Address(global, 0).into()
    }
}

impl Lowering<'_, '_> {
    /// For an array, that of its elements.
    pub(super) fn layout(&mut self, ty: Ty) -> LayoutId {
        let ty = self.types().array(ty).map_or(ty, |it| it.0);
        if let Some(&layout) = self.layouts.get(&(ty.id, ty.is_data)) {
            return layout;
        }
        let cells = self
            .types()
            .named_cells(ty)
            .into_iter()
            .map(|(name, cell)| ir::Cell {
                name,
                offset: cell.offset,
                ty: cell.ty,
                member: self.member(ty, cell.offset, cell.ty),
            });
        let (cells, name, bytes) = (
            cells.collect(),
            self.types().name(ty),
            self.types().size(ty).unwrap_or(0),
        );
        let layout = self.builder.add_layout(&name, bytes, cells);
        self.layouts.insert((ty.id, ty.is_data), layout);
        layout
    }

    pub(super) fn member(&mut self, whole: Ty, offset: i32, ty: Type) -> Option<MemberId> {
        if let Some(&member) = self.members.get(&(whole.id, offset)) {
            return member;
        }
        let path = self.types().path_at(whole, u32::try_from(offset).ok()?);
        // An element of an array of structs is named as any pointer to such a struct would.
        let path = path.map(|path| {
            if path.starts_with('[') {
                path.split_once('.').map_or("", |it| it.1).to_owned()
            } else {
                path
            }
        });
        let member = path
            .filter(|path| !path.is_empty())
            .map(|path| self.builder.add_member(&path, ty));
        self.members.insert((whole.id, offset), member);
        member
    }

    pub(super) fn variable_in_memory(&mut self, name: &str, ty: Ty, zeroed: bool) -> Global {
        Global {
            name: name.to_owned(),
            bytes: self.types().size(ty).unwrap_or(0).max(1),
            layout: self.layout(ty),
            initial: Vec::new(),
            zeroed,
        }
    }

    /// The address of a variable with static or thread storage.
    pub(super) fn object(&mut self, id: EntityId, at: Extent) -> Result<Scalar> {
        let id = self.source.code.resolve(id);
        if let Some(&global) = self.object_of.get(&id) {
            return Ok(address(global, self.source.code.entities[id].ty));
        }
        let pieces = self.source.code.initializer(id)?;
        let entity = &self.source.code.entities[id];
        let is_public = !entity.is(Traits::STATIC);
        let (name, ty, is_thread_local) = (
            entity.name.clone(),
            entity.ty,
            entity.is(Traits::THREAD_LOCAL),
        );
        if entity.definition.is_none() || self.types().size(ty).is_none() {
            let missing = || {
                Fault::refused(
                    at,
                    format!("the variable `{name}` is declared, but not defined"),
                )
                .with_help("add the file that defines it with `--with`")
            };
            return Err(self.source.code.broken_with(&name).unwrap_or_else(missing));
        }
        let variable = self.variable_in_memory(&name, ty, true);
        let global = if is_thread_local {
            self.builder.add_frame(variable, true)
        } else {
            self.builder.add_global(variable)
        };
        let known = self.objects.len();
        self.objects.push((id, global));
        self.object_of.insert(id, global);
        self.count(at, pieces.len(), 0)?;
        match self.first_values(ty, &pieces, at) {
            Ok(initial) => self.builder.global_mut(global).initial = initial,
            // Each use must be refused, also one through a variable that points to this.
            Err(fault) => {
                self.objects
                    .drain(known..)
                    .for_each(|(id, _)| _ = self.object_of.remove(&id));
                return Err(fault);
            }
        }
        if ty.qualifiers == Qualifiers::CONST && !is_thread_local {
            self.constants.insert(global);
        } else if is_public {
            let condition = "no other code uses the variables that are not `static`";
            self.builder.add_condition(condition.to_owned());
        }
        Ok(address(global, ty))
    }

    fn first_values(
        &mut self,
        ty: Ty,
        pieces: &[Piece],
        at: Extent,
    ) -> Result<Vec<(i32, Word, Constant)>> {
        let position = self.builder.position();
        let was_static = std::mem::replace(&mut self.is_static, true);
        let parts = self.given_parts(ty, pieces, at);
        self.is_static = was_static;
        let parts = parts?;
        let is_constant = |part: &(Cell, Operand)| match part.1.constant()? {
            Constant::Address(global, _) if self.builder.is_frame(global) => None,
            constant => Some((part.0.offset, part.0.word, constant)),
        };
        let initial = parts
            .iter()
            .filter(|part| part.1 != Operand::NULL)
            .map(is_constant)
            .collect::<Option<_>>();
        let initial = initial.filter(|_| self.builder.position() == position);
        initial.ok_or_else(|| {
            Fault::unsupported(
                pieces.first().map_or(at, |it| it.value.at),
                "this initialiser of a static variable",
            )
        })
    }

    /// Evaluates an initialiser. Gives the cells that it sets, in order.
    fn given_parts(
        &mut self,
        ty: Ty,
        pieces: &[Piece],
        at: Extent,
    ) -> Result<Vec<(Cell, Operand)>> {
        let values = self.values(pieces.iter().map(|piece| &piece.value), at)?;
        let mut given = std::collections::BTreeMap::new();
        for (piece, value) in std::iter::zip(pieces, values) {
            let (own, at) = (piece.value.ty, piece.value.at);
            let mut parts = self.parts(&value, own, at)?;
            if let (Some(bits), [part]) = (&piece.bits, &mut parts[..]) {
                *part = (
                    self.bit_cell(own, bits, at)?,
                    self.truncated(part.1, part.0.word, bits.width, at),
                );
            }
            parts
                .iter_mut()
                .for_each(|part| part.0.offset += piece.offset as i32);
            let (start, end) = (
                piece.offset as i32,
                parts.last().map_or(0, |part| part.0.end()),
            );
            let cells = self
                .types()
                .cells_within(ty, start..end)
                .ok_or_else(|| Fault::unsupported(at, "so large an initialiser"))?;
            let covered: i32 = cells
                .iter()
                .map(|cell| cell.end().min(end) - cell.offset.max(start))
                .sum();
            if covered < parts.iter().map(|part| i32::from(part.0.word.bytes)).sum()
                && parts.iter().any(|part| part.1 != Operand::NULL)
                && self.types().word(own).is_some()
            {
                let fault = Fault::unsupported(at, "a lock that starts in a special state");
                return Err(
                    fault.with_help("recursive and error-checking mutexes are not modelled")
                );
            }
            for cell in cells {
                let mut operand = self.extract(&parts, &cell, at)?;
                // Pieces that share a cell have different bits of it.
                if let Some(&(_, earlier)) = given
                    .get(&cell.offset)
                    .filter(|_| cell.offset < start || cell.end() > end)
                {
                    operand = self.compute(ir::Arithmetic::Or, cell.word, earlier, operand, at);
                }
                given.insert(cell.offset, (cell, operand));
            }
        }
        Ok(given.into_values().collect())
    }

    /// The value of an initialiser, with zero for what it leaves out.
    pub(super) fn initial_value(&mut self, ty: Ty, pieces: &[Piece], at: Extent) -> Result<Value> {
        if let [
            Piece {
                value, bits: None, ..
            },
        ] = pieces
            && value.ty.id == ty.id
        {
            return self.value(value);
        }
        let (cells, given) = (self.cells(ty, at)?, self.given_parts(ty, pieces, at)?);
        let part = |cell: Cell| match given.binary_search_by_key(&cell.offset, |part| part.0.offset)
        {
            Ok(found) => given[found],
            Err(_) => (cell, Operand::NULL),
        };
        Ok(self.assemble(ty, cells.into_iter().map(part).collect(), at))
    }

    pub(super) fn text(&mut self, bytes: &[u8], ty: Ty, at: Extent) -> Result<Scalar> {
        self.count(at, 0, bytes.len())?;
        self.source.code.types.indexed.insert(ty.id);
        let word = Word::unsigned(1);
        let mut variable = self.variable_in_memory("a string", ty, true);
        variable.initial = (0..)
            .zip(bytes)
            .map(|(at, byte)| (at, word, Constant::Int((*byte).into())))
            .collect();
        let global = self.builder.add_global(variable);
        self.constants.insert(global);
        Ok(address(global, ty))
    }

    /// What a cell of a constant holds.
    pub(super) fn known_content(&self, pointer: &Scalar, cell: &Cell) -> Option<Operand> {
        let Constant::Address(global, offset) = pointer.constant()? else {
            return None;
        };
        let (variable, offset) = (
            &self.builder.program().globals[*self.constants.get(&global)?],
            offset.checked_add(cell.offset)?,
        );
        let end = offset
            .checked_add(cell.word.bytes.into())
            .filter(|end| offset >= 0 && *end as u32 <= variable.bytes)?;
        let first = variable
            .initial
            .partition_point(|it| it.0 + i32::from(it.1.bytes) <= offset);
        match variable.initial.get(first).filter(|it| it.0 < end) {
            None => Some(Operand::NULL),
            Some(&(at, word, _)) if (at, word.bytes) != (offset, cell.word.bytes) => None,
            Some(&(.., Constant::Int(number))) => Some(cell.word.wrap(number).into()),
            Some(&(.., constant)) => Some(constant.into()),
        }
    }
}

/// Adds a condition if a pointer that is only known at run time may lead a write to a constant.
pub(super) fn note_written_constants(program: &mut Program, constants: &Set<GlobalId>) {
    let Some(pointers) = (!constants.is_empty())
        .then(|| PointsTo::new(program))
        .flatten()
    else {
        return;
    };
    let writes = program
        .code
        .iter()
        .filter(|it| it.op.writes_memory())
        .flat_map(|it| it.op.places());
    let mut regions = writes
        .filter(|it| it.fixed().is_none())
        .flat_map(|it| pointers.regions(it));
    if regions
        .any(|it| matches!(it.at.object, Object::Global(global) if constants.contains(&global)))
    {
        program
            .conditions
            .push("nothing writes to a constant through a pointer".to_owned());
    }
}
