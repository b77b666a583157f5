//! The cells of a type: the pieces in which its memory is read and written.
//!
//! The engines refuse an access to fewer or more bytes than were written as one. So every access
//! goes by the cells of the largest object that it is known to be in.

use std::ops::Range;

use itertools::Itertools;

use super::{Field, Kind, Length, Record, Ty, Types};
use crate::ir::{Type, Word};

/// The most cells that one access or copy may have, and the most parts that a walk visits.
const MAX_CELLS: usize = 5000;
const MAX_VISITS: usize = 100_000;
/// The most elements of one array that a layout names.
const MAX_NAMED: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cell {
    pub(crate) offset: i32,
    pub(crate) word: Word,
    pub(crate) ty: Type,
    /// It is in an array of bytes, which may be padding or room for an object of any type.
    pub(crate) is_raw: bool,
}

impl Cell {
    pub(crate) fn new(offset: i32, word: Word, ty: Type) -> Self {
        Self {
            offset,
            word,
            ty,
            is_raw: false,
        }
    }

    pub(crate) fn end(&self) -> i32 {
        self.offset + i32::from(self.word.bytes)
    }
}

struct Walk<'a> {
    types: &'a Types,
    within: Range<i64>,
    cells: Vec<Cell>,
    visits: usize,
}

impl Types {
    /// The cells that overlap those bytes, in order. `None` if they are too many.
    pub(crate) fn cells_within(&self, ty: Ty, bytes: Range<i32>) -> Option<Vec<Cell>> {
        let mut walk = Walk {
            types: self,
            within: bytes.start.into()..bytes.end.into(),
            cells: Vec::new(),
            visits: 0,
        };
        walk.visit(ty, 0)?;
        walk.cells
            .retain(|cell| cell.offset < bytes.end && cell.end() > bytes.start);
        Some(walk.cells)
    }

    pub(crate) fn cells(&self, ty: Ty) -> Option<Vec<Cell>> {
        self.cells_within(ty, 0..self.size(ty)? as i32)
    }

    pub(crate) fn is_byte(&self, ty: Ty) -> bool {
        matches!(self.kind(ty), Kind::Integer(Word { bytes: 1, .. }, _))
    }

    /// The path to the scalar at an offset, such as `hook.below`. Empty if `ty` is that scalar.
    pub(crate) fn path_at(&self, ty: Ty, offset: u32) -> Option<String> {
        let (head, inner, offset) = match self.kind(ty) {
            Kind::Array(element, _) if !self.is_byte(*element) || self.indexed.contains(&ty.id) => {
                let size = self.size(*element).filter(|size| *size > 0)?;
                (format!("[{}]", offset / size), *element, offset % size)
            }
            Kind::Record(_) => match self.record(ty)? {
                record if record.is_lock || record.is_payload => {
                    return (offset == 0).then(String::new);
                }
                record => {
                    let field = self.field_at(record, offset)?;
                    (field.name.clone(), field.ty, offset - field.offset)
                }
            },
            _ => return (offset == 0).then(String::new),
        };
        let rest = self.path_at(inner, offset)?;
        let needs_dot = !head.is_empty() && !rest.is_empty() && !rest.starts_with('[');
        Some(head + if needs_dot { "." } else { "" } + &rest)
    }

    fn field_at<'a>(&self, record: &'a Record, offset: u32) -> Option<&'a Field> {
        let holds = |field: &&Field| {
            let size = self.size(field.ty).unwrap_or(u32::MAX);
            offset.checked_sub(field.offset).is_some_and(|it| it < size)
        };
        let mut fields = record.fields.iter().filter(holds);
        if record.is_union {
            // The parts of a word say more than the word.
            let parts = fields.clone().find(|field| self.record(field.ty).is_some());
            parts.or_else(|| fields.next())
        } else {
            fields.next_back()
        }
    }

    /// The cells that a layout names: all but the far elements of long arrays.
    pub(crate) fn named_cells(&self, ty: Ty) -> Vec<(String, Cell)> {
        let fields = self.record(ty).map_or(&[][..], |record| &record.fields);
        let mut ranges: Vec<Range<i32>> = (fields.iter())
            .map(|field| {
                let element = self.array(field.ty).and_then(|it| self.size(it.0));
                let most = element.map_or(u32::MAX, |size| size.saturating_mul(MAX_NAMED));
                let size = self.size(field.ty).unwrap_or(0).min(most);
                field.offset as i32..(field.offset + size) as i32
            })
            .take(MAX_CELLS / 10)
            .collect();
        if ranges.is_empty() {
            ranges.push(0..self.size(ty).unwrap_or(0).min(8 * MAX_NAMED) as i32);
        }
        let cells = ranges
            .into_iter()
            .filter_map(|bytes| self.cells_within(ty, bytes));
        let cells = cells
            .flatten()
            .unique_by(|cell| cell.offset)
            .take(MAX_CELLS);
        let named = cells.map(|cell| Some((self.path_at(ty, cell.offset as u32)?, cell)));
        named.flatten().collect()
    }
}

impl Walk<'_> {
    fn visit(&mut self, ty: Ty, offset: i64) -> Option<()> {
        let types = self.types;
        let size = i64::from(types.size(ty).unwrap_or(0));
        self.visits += 1;
        if self.visits > MAX_VISITS || self.cells.len() > MAX_CELLS {
            return None;
        }
        if offset >= self.within.end || offset + size <= self.within.start || size == 0 {
            return Some(());
        }
        let at = offset as i32;
        match *types.kind(ty) {
            Kind::Array(element, Length::Fixed(length)) => {
                let (first, is_raw) = (self.cells.len(), types.is_byte(element));
                let whole = u16::try_from(length).ok().filter(|&bytes| bytes > 8);
                if let Some(bytes) = whole.filter(|_| is_raw && !types.indexed.contains(&ty.id)) {
                    self.cells
                        .push(Cell::new(at, Word::unsigned(bytes), Type::Int));
                } else {
                    let stride = size / i64::from(length);
                    let start = (self.within.start - offset).max(0) / stride * stride;
                    let end = size.min(self.within.end - offset);
                    for inner in (start..end).step_by(stride as usize) {
                        self.visit(element, offset + inner)?;
                    }
                }
                self.cells[first..]
                    .iter_mut()
                    .for_each(|cell| cell.is_raw |= is_raw);
            }
            Kind::Record(record) => self.record(&types.records[record], offset)?,
            _ => {
                let whole = u16::try_from(size).ok().map(Word::unsigned);
                match types.word(ty).or(whole)? {
                    Word { bytes: 16, .. } => {
                        let half = |at| Cell::new(at, Word::ADDRESS, Type::Int);
                        self.cells.extend([half(at), half(at + 8)]);
                    }
                    word => self.cells.push(Cell::new(at, word, types.shown_as(ty))),
                }
            }
        }
        Some(())
    }

    fn record(&mut self, record: &Record, offset: i64) -> Option<()> {
        let (first, at) = (self.cells.len(), offset as i32);
        if record.is_lock {
            self.cells.push(Cell::new(at, Word::signed(4), Type::Int));
            return Some(());
        }
        if record.is_payload {
            let word = Word::unsigned(u16::try_from(record.bytes?).ok()?);
            self.cells.push(Cell::new(at, word, Type::Int));
            return Some(());
        }
        let within = self.within.clone();
        if record.is_union {
            // Each cell of a union depends on all its members.
            self.within = offset..offset + i64::from(record.bytes?);
        }
        for field in &record.fields {
            let start = at + field.offset as i32;
            match &field.bits {
                None => self.visit(field.ty, start.into())?,
                Some(bits) if bits.is_separate => {
                    let word = Word {
                        bytes: bits.width.div_ceil(8) as u16,
                        ..self.types.word(field.ty)?
                    };
                    self.cells
                        .push(Cell::new(start, word, self.types.shown_as(field.ty)));
                }
                Some(bits) => {
                    let word = Word::unsigned(u16::try_from(bits.run.len()).ok()?);
                    let cell = Cell::new(start + bits.run.start, word, Type::Int);
                    if self.cells[first..].last() != Some(&cell) {
                        self.cells.push(cell);
                    }
                }
            }
        }
        if record.is_union {
            let overlaid = self.cells.split_off(first);
            self.cells.extend(refine(&overlaid));
            self.within = within;
        }
        Some(())
    }
}

/// Cells that do not overlap, and cover what the members of a union do. A pointer stays whole,
/// other scalars are cut wherever one of them ends, and raw bytes only fill the gaps.
fn refine(overlaid: &[Cell]) -> Vec<Cell> {
    let rank = |cell: &Cell| match (cell.ty, cell.is_raw) {
        (Type::Pointer, _) => 0,
        (_, false) => 1,
        (_, true) => 2,
    };
    let bounds = |cell: &Cell| [cell.offset, cell.end()];
    let mut cells: Vec<Cell> = Vec::new();
    for level in 0..3 {
        let ranked: Vec<&Cell> = overlaid.iter().filter(|cell| rank(cell) == level).collect();
        let cuts = ranked.iter().copied().chain(&cells).flat_map(bounds);
        for (start, end) in cuts.sorted().dedup().tuple_windows() {
            let covers = |cell: &&Cell| cell.offset <= start && end <= cell.end();
            let narrowest = ranked
                .iter()
                .copied()
                .filter(covers)
                .min_by_key(|it| it.word.bytes);
            match narrowest.filter(|_| !cells.iter().any(|cell| covers(&cell))) {
                // Another member may put any byte where a `bool` is.
                Some(cell) if bounds(cell) == [start, end] && cell.ty != Type::Bool => {
                    cells.push(*cell)
                }
                Some(cell) => cells.push(Cell {
                    is_raw: cell.is_raw,
                    ..Cell::new(start, Word::unsigned((end - start) as u16), Type::Int)
                }),
                None => {}
            }
        }
    }
    cells.sort_by_key(|cell| cell.offset);
    cells
}
