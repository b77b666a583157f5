//! Objects, and the latest value in each of their cells.

use std::ops::Range;

use crate::explore::value::{ObjectId, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Location {
    pub(crate) object: ObjectId,
    pub(crate) offset: i32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell {
    pub(crate) object: ObjectId,
    pub(crate) bytes: u16,
    pub(crate) offset: i32,
    pub(crate) value: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Life {
    Live,
    Retired,
    /// Under a scheme that recycles, it is in the pool and keeps its cells.
    Free,
    /// The slot holds no object.
    Vacant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Node,
    /// A variable whose address has escaped.
    Automatic,
    /// An address that the client of an implementation passes.
    Client,
    /// The dummy node for whose free a call waits.
    Grace,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Object {
    pub(crate) life: Life,
    pub(crate) origin: Origin,
    /// A cell that has not been written holds zero, and not an undefined value.
    pub(crate) zeroed: bool,
    /// Only one thread can reach it.
    pub(crate) private: bool,
    pub(crate) bytes: u32,
    pub(crate) class: u32,
    /// Its address has had an earlier life, which has no bearing on what happens.
    #[cfg(test)]
    pub(crate) is_reused: bool,
}

/// An access covers a part of a cell, or several cells.
pub(crate) struct MixedSizes;

#[derive(Debug, Default)]
pub(crate) struct Heap {
    /// The allocated objects, by slot.
    pub(crate) objects: Vec<Object>,
    /// In the order of their locations, so those of the globals come last.
    pub(crate) cells: Vec<Cell>,
}

impl Cell {
    pub(crate) fn location(&self) -> Location {
        Location {
            object: self.object,
            offset: self.offset,
        }
    }
}

impl Object {
    pub(crate) fn blank(&self) -> Value {
        if self.zeroed {
            Value::NULL
        } else {
            Value::Undefined
        }
    }
}

impl Heap {
    /// `None` for a global.
    pub(crate) fn object(&self, id: ObjectId) -> Option<&Object> {
        self.objects.get(id.index())
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.objects.len() as u16).map(ObjectId)
    }

    pub(crate) fn ids_where(
        &self,
        test: impl Fn(&Object) -> bool,
    ) -> impl Iterator<Item = ObjectId> {
        self.ids().filter(move |id| test(&self.objects[id.index()]))
    }

    pub(crate) fn is_private(&self, id: ObjectId) -> bool {
        self.object(id).is_some_and(|object| object.private)
    }

    pub(crate) fn range(&self, object: ObjectId) -> Range<usize> {
        let start = self.cells.partition_point(|cell| cell.object < object);
        let own = self.cells[start..]
            .iter()
            .take_while(|it| it.object == object);
        start..start + own.count()
    }

    /// The cell of an access, or else the cells that it overlaps, which must all be `blank`.
    fn find(
        &self,
        at: Location,
        bytes: u16,
        blank: Value,
    ) -> Result<Result<usize, Range<usize>>, MixedSizes> {
        let next = self.cells.partition_point(|cell| cell.location() < at);
        if (self.cells.get(next)).is_some_and(|cell| cell.location() == at && cell.bytes == bytes) {
            return Ok(Ok(next));
        }
        let overlaps = |cell: &&Cell| {
            cell.object == at.object
                && cell.offset < at.offset + i32::from(bytes)
                && at.offset < cell.offset + i32::from(cell.bytes)
        };
        let start = next - self.cells[..next].last().filter(overlaps).map_or(0, |_| 1);
        let range = start..next + self.cells[next..].iter().take_while(overlaps).count();
        match self.cells[range.clone()].iter().all(|it| it.value == blank) {
            true => Ok(Err(range)),
            false => Err(MixedSizes),
        }
    }

    /// `blank` is what the object holds where it has not been written.
    pub(crate) fn read(&self, at: Location, bytes: u16, blank: Value) -> Result<Value, MixedSizes> {
        let cell = self.find(at, bytes, blank)?;
        Ok(cell.map_or(blank, |index| self.cells[index].value))
    }

    pub(crate) fn write(
        &mut self,
        at: Location,
        bytes: u16,
        blank: Value,
        value: Value,
    ) -> Result<(), MixedSizes> {
        match self.find(at, bytes, blank)? {
            Ok(index) => self.cells[index].value = value,
            Err(overlapped) => {
                let cell = Cell {
                    object: at.object,
                    bytes,
                    offset: at.offset,
                    value,
                };
                self.cells.drain(overlapped.clone());
                self.cells.insert(overlapped.start, cell);
            }
        }
        Ok(())
    }

    pub(crate) fn clear(&mut self, object: ObjectId) {
        self.cells.drain(self.range(object));
    }

    /// Other threads may now reach the object, and so all that it reaches.
    pub(crate) fn publish(&mut self, id: ObjectId) {
        let mut pending = smallvec::SmallVec::<[ObjectId; 8]>::from_slice(&[id]);
        while let Some(id) = pending.pop() {
            if self.is_private(id) {
                self.objects[id.index()].private = false;
                let cells = &self.cells[self.range(id)];
                pending.extend(cells.iter().filter_map(|cell| cell.value.object()));
            }
        }
    }
}
