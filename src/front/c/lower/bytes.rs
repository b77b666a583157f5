//! `memcpy`, `memmove` and `memset`, by the cells of the objects that they are given.

use super::Lowering;
use super::arithmetic::Bounds;
use super::call::Call;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::{Cell, Ty};
use crate::front::interface::CHOSEN_SIZE;
use crate::ir::{Arithmetic, Comparison, Op, Operand, Order, Type, Word};

/// The most elements of an array that are handled without a loop.
const MAX_UNROLLED: i64 = 32;

impl Lowering<'_, '_> {
    /// The cells of the bytes that a pointer leads to, if its object has a type there.
    fn cells_of_bytes(&self, pointer: &Scalar, bytes: i64) -> Option<Vec<Cell>> {
        let ((whole, offset), bytes) = (pointer.within?, i32::try_from(bytes).ok()?);
        let size = self.types().size(whole)? as i32;
        if offset == 0
            && bytes > size
            && size > 0
            && bytes % size == 0
            && i64::from(bytes / size) <= MAX_UNROLLED
        {
            let one = self.typed_cells(pointer.within, size)?;
            let starts = (0..bytes).step_by(size as usize);
            return Some(
                starts
                    .flat_map(|start| {
                        one.iter().map(move |it| Cell {
                            offset: it.offset + start,
                            ..*it
                        })
                    })
                    .collect(),
            );
        }
        let cells = self.types().cells_within(
            whole,
            offset
                ..offset
                    .checked_add(bytes)
                    .filter(|end| offset >= 0 && *end <= size)?,
        )?;
        let cells: Vec<Cell> = cells
            .into_iter()
            .map(|it| Cell {
                offset: it.offset - offset,
                ..it
            })
            .collect();
        cells
            .iter()
            .all(|it| it.offset >= 0 && it.end() <= bytes)
            .then_some(cells)
    }

    /// The type of the elements that a pointer, or else the size, speaks of.
    fn element_type(&self, pointers: &[Scalar], size: &Scalar) -> Option<(Ty, i64)> {
        // `node + 1` leads to the bytes behind a header, and not to another node.
        let follows_header = |it: &Scalar| {
            let header = it
                .within
                .map(|it| it.0)
                .filter(|ty| self.types().record(*ty).is_some());
            header.and_then(|ty| self.types().size(ty)) == Some(it.offset as u32)
        };
        let starts = pointers
            .iter()
            .filter(|it| !follows_header(it))
            .filter_map(|it| it.within)
            .filter(|it| it.1 == 0)
            .map(|it| it.0);
        let mut ty = size.size_of.into_iter().chain(starts).next()?;
        while let Some((element, _)) = self.types().array(ty) {
            ty = element;
        }
        let bytes = self
            .types()
            .size(ty)
            .filter(|bytes| *bytes > 0 && !self.types().is_byte(ty))?;
        Some((ty, bytes.into()))
    }

    pub(super) fn copy_bytes(&mut self, call: &Call, may_overlap: bool) -> Result<Value> {
        let (to, from, size, at) = (
            self.scalar_argument(call, 0)?,
            self.scalar_argument(call, 1)?,
            self.scalar_argument(call, 2)?,
            call.at,
        );
        let bytes = self.sum(size, at);
        let distance = i64::from(to.offset.abs_diff(from.offset));
        if !may_overlap
            && to.operand == from.operand
            && to.index.or(from.index).is_none()
            && distance != 0
        {
            let [overlaps, apart] = self.labels();
            self.branch(
                at,
                Comparison::Below,
                distance.into(),
                bytes,
                overlaps,
                apart,
            );
            self.place(at, overlaps);
            self.fail(at, "the bytes that `memcpy` reads and writes overlap");
            self.place(at, apart);
        }
        match (bytes.number(), self.element_type(&[to, from], &size)) {
            (Some(0), _) => {}
            (Some(count), element)
                if element.is_none_or(|it| count / it.1 <= MAX_UNROLLED || count % it.1 != 0) =>
            {
                self.copy_once(to, from, count, size.size_of, at)?
            }
            (_, Some((ty, stride))) => {
                let [backwards, forwards, done] = self.labels();
                let (target, source) = (self.sum(to, at), self.sum(from, at));
                if may_overlap {
                    self.branch(at, Comparison::Below, source, target, backwards, forwards);
                }
                for (label, is_backwards) in [(forwards, false), (backwards, true)]
                    .into_iter()
                    .take(1 + usize::from(may_overlap))
                {
                    self.place(at, label);
                    self.for_each_element(bytes, stride, is_backwards, at, |this, index| {
                        let [to, from] = [to, from].map(|it| Scalar {
                            within: Some((ty, 0)),
                            ..this.element(it, index, stride, Bounds::NONE, at)
                        });
                        this.copy_once(to, from, stride, None, at)
                    })?;
                    self.goto(at, done);
                }
                self.place(at, done);
            }
            // A container of any type copies the size that the client has chosen.
            _ => {
                let [other, done] = self.labels();
                self.notes.sizes.push(bytes);
                self.require(at, Comparison::Equal, bytes, CHOSEN_SIZE.into(), other);
                self.copy_once(to, from, CHOSEN_SIZE, None, at)?;
                self.goto(at, done);
                self.place(at, other);
                self.refuse(
                    Fault::unsupported(at, "copying a varying number of untyped bytes"),
                    false,
                )?;
                self.place(at, done);
            }
        }
        Ok(Value::Scalar(to))
    }

    /// Reads all the bytes, and then writes them.
    fn copy_once(
        &mut self,
        to: Scalar,
        from: Scalar,
        bytes: i64,
        size_of: Option<Ty>,
        at: Extent,
    ) -> Result<()> {
        let [written, read] = [to, from].map(|it| self.cells_of_bytes(&it, bytes));
        // Raw bytes take the shape of what is copied to or from them.
        let is_typed = |cells: &Vec<Cell>| cells.iter().any(|cell| !cell.is_raw);
        let is_bytewise =
            |cells: &Vec<Cell>| written.is_some() && read.is_some() && cells.len() > 1;
        let is_own = |cells: &Vec<Cell>| is_typed(cells) || is_bytewise(cells);
        let sized = size_of.and_then(|ty| {
            self.cells_of_bytes(
                &Scalar {
                    within: Some((ty, 0)),
                    ..Operand::NULL.into()
                },
                bytes,
            )
        });
        let (own_written, own_read) = (written.clone().filter(is_own), read.clone().filter(is_own));
        let whole = u16::try_from(bytes)
            .ok()
            .map(|bytes| vec![Cell::new(0, Word::unsigned(bytes), Type::Int)]);
        let shared = own_written
            .clone()
            .or(own_read.clone())
            .or(sized.filter(is_typed))
            .or(whole);
        let shared = shared.ok_or_else(|| Fault::unsupported(at, "copying so many bytes"))?;
        let parts = self.load(
            from,
            &own_read.unwrap_or_else(|| shared.clone()),
            Order::Plain,
            false,
            at,
        )?;
        let written = own_written
            .unwrap_or(shared)
            .into_iter()
            .map(|cell| Ok((cell, self.extract(&parts, &cell, at)?)));
        let written = written.collect::<Result<Vec<_>>>()?;
        self.touch_padding(to, written.iter().map(|it| &it.0), bytes, at)?;
        self.store(to, &written, Order::Plain, false, at)
    }

    /// The padding of an aligned struct has no cells, but must lie inside the object too.
    fn touch_padding<'c>(
        &mut self,
        to: Scalar,
        cells: impl Iterator<Item = &'c Cell>,
        bytes: i64,
        at: Extent,
    ) -> Result<()> {
        let end = cells
            .map(|it| i64::from(it.offset) + i64::from(it.word.bytes))
            .max();
        if end.is_some_and(|end| end + 8 <= bytes) {
            let last = self.moved(to, bytes - 4, at);
            self.read_with(&self.pointed_to(last, Ty::INT, at), Order::Relaxed)?;
        }
        Ok(())
    }

    pub(super) fn set_bytes(
        &mut self,
        call: &Call,
        byte: Operand,
        size_position: usize,
    ) -> Result<Value> {
        let (to, size, at) = (
            self.scalar_argument(call, 0)?,
            self.scalar_argument(call, size_position)?,
            call.at,
        );
        let bytes = self.sum(size, at);
        let byte = byte
            .number()
            .ok_or_else(|| Fault::unsupported(at, "a `memset` to a value that varies"))?
            & 0xff;
        if let Some(pc) = to
            .allocation
            .filter(|_| byte == 0 && self.is_unpublished(&to))
            && let Op::New { allocation, .. } = self.builder.op_mut(pc)
            && allocation.bytes == bytes
        {
            allocation.zeroed = true;
            return Ok(Value::Scalar(to));
        }
        let fill = |this: &mut Self, to: Scalar, cells: Vec<Cell>| {
            let pattern = byte.wrapping_mul(0x0101_0101_0101_0101);
            if byte != 0
                && cells
                    .iter()
                    .any(|cell| cell.word.bytes > 8 || cell.ty == Type::Bool && byte > 1)
            {
                return Err(Fault::unsupported(
                    at,
                    "filling an array of bytes or a `bool` with a pattern",
                ));
            }
            let parts: Vec<_> = cells
                .into_iter()
                .map(|cell| (cell, Operand::from(cell.word.wrap(pattern))))
                .collect();
            this.store(to, &parts, Order::Plain, false, at)
        };
        let element = self.element_type(&[to], &size);
        let is_long = |count: &i64| {
            element.is_some_and(|it| count / it.1 > MAX_UNROLLED && count % it.1 == 0)
        };
        let as_sized = Scalar {
            within: size.size_of.map(|ty| (ty, 0)),
            ..to
        };
        let cells = bytes.number().filter(|it| !is_long(it)).and_then(|it| {
            self.cells_of_bytes(&to, it)
                .or_else(|| self.cells_of_bytes(&as_sized, it))
        });
        match (cells, element) {
            _ if bytes.number() == Some(0) => {}
            (Some(cells), _) => {
                self.touch_padding(to, cells.iter(), bytes.number().unwrap_or(0), at)?;
                fill(self, to, cells)?
            }
            (None, Some((ty, stride))) => {
                self.for_each_element(bytes, stride, false, at, |this, index| {
                    let element = Scalar {
                        within: Some((ty, 0)),
                        ..this.element(to, index, stride, Bounds::NONE, at)
                    };
                    fill(this, element, this.cells(ty, at)?)
                })?
            }
            (None, None) => {
                return Err(Fault::unsupported(
                    at,
                    "a `memset` of memory whose type is not known here",
                )
                .with_help("use `calloc`, or pass a typed pointer"));
            }
        }
        Ok(Value::Scalar(to))
    }

    /// Runs `each` on the index of every element in that many bytes.
    fn for_each_element(
        &mut self,
        bytes: Operand,
        stride: i64,
        is_backwards: bool,
        at: Extent,
        mut each: impl FnMut(&mut Self, Operand) -> Result<()>,
    ) -> Result<()> {
        let (is_whole, rest) = (
            self.builder.label(),
            self.compute(
                Arithmetic::Remainder,
                Word::ADDRESS,
                bytes,
                stride.into(),
                at,
            ),
        );
        self.jump_if_equal(at, rest, 0.into(), is_whole);
        self.refuse(
            Fault::unsupported(at, "a size that is no whole number of elements"),
            rest.number().is_some(),
        )?;
        self.place(at, is_whole);
        let count = self.compute(Arithmetic::Divide, Word::ADDRESS, bytes, stride.into(), at);
        self.count_up(0.into(), count, at, |this, mut index| {
            if is_backwards {
                let last = this.compute(Arithmetic::Subtract, Word::ADDRESS, count, 1.into(), at);
                index = this.compute(Arithmetic::Subtract, Word::ADDRESS, last, index, at);
            }
            each(this, index)
        })
    }

    /// Runs `each` on the numbers in `start..end`.
    pub(super) fn count_up(
        &mut self,
        start: Operand,
        end: Operand,
        at: Extent,
        each: impl FnOnce(&mut Self, Operand) -> Result<()>,
    ) -> Result<()> {
        let (counter, done) = (self.builder.temporary(Type::Int), self.builder.label());
        self.assign(at, counter, start);
        let again = self.loop_head(at);
        self.require(at, Comparison::Below, counter.into(), end, done);
        each(self, counter.into()).or_else(|fault| self.refuse(fault, true))?;
        let next = self.compute(Arithmetic::Add, Word::ADDRESS, counter.into(), 1.into(), at);
        self.assign(at, counter, next);
        self.goto(at, again);
        self.place(at, done);
        Ok(())
    }
}
