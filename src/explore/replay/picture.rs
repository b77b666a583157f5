//! Values, places and heaps as a trace shows them.

use itertools::Itertools;

use super::world::{Location, Sort, Thread, Word, World};
use crate::ir::{Cell, Constant, Liveness, Local, Type};
use crate::verdict::{Binding, Heap, HeapNode, NodeState};

/// Of an array with more cells, only those that have been written are shown.
const MAX_BLANK_CELLS: usize = 16;

impl World<'_> {
    /// As in `n2'`, `a1` for a client's address, or `v1` for a variable whose address has escaped.
    pub(super) fn name(&self, object: usize, generation: usize) -> String {
        let number = self.objects[object].number;
        let primes = match generation {
            0..4 => "'".repeat(generation),
            _ => format!("'{generation}"),
        };
        match self.objects[object].sort {
            Sort::Global(global) => self.program.globals[global].name.clone(),
            Sort::Node => format!("n{number}{primes}"),
            Sort::Automatic => format!("v{number}{primes}"),
            Sort::Client => format!("a{number}"),
        }
    }

    pub(super) fn current_name(&self, object: usize) -> String {
        self.name(object, self.objects[object].generation)
    }

    fn cell(&self, at: Location) -> Option<(&Cell, i32)> {
        self.program.layouts[self.objects[at.object].layout?].cell_at(at.offset)
    }

    pub(super) fn type_at(&self, at: Location) -> Option<Type> {
        self.cell(at).map(|cell| cell.0.ty)
    }

    /// The name of a place within a node: `next`, `[2].slot` or `+8`.
    fn field_name(&self, at: Location) -> String {
        let object = &self.objects[at.object];
        let size = object.layout.map_or(0, |it| self.program.layouts[it].bytes);
        match self.cell(at) {
            Some((cell, index)) if object.bytes > size.into() => {
                let dot = if cell.name.starts_with(char::is_alphabetic) {
                    "."
                } else {
                    ""
                };
                format!("[{index}]{dot}{}", cell.name)
            }
            Some((cell, _)) if !cell.name.is_empty() => cell.name.clone(),
            Some(_) => "[0]".to_owned(),
            None => format!("{:+}", at.offset),
        }
    }

    /// `member` is what the source calls the place, for an object that has no layout.
    pub(super) fn place_name(&self, at: Location, member: Option<&str>) -> String {
        if let Sort::Global(global) = self.objects[at.object].sort {
            return self.program.global_text(global, at.offset);
        }
        let field = match (self.cell(at), member) {
            (None, Some(member)) => member.to_owned(),
            _ => self.field_name(at),
        };
        let arrow = if field.starts_with(['[', '+', '-']) {
            ""
        } else {
            "->"
        };
        format!("{}{arrow}{field}", self.current_name(at.object))
    }

    pub(super) fn show(&self, word: Word, ty: Type) -> String {
        let Some(bits) = word.bits else {
            return "undefined".to_owned();
        };
        if let Some((object, offset)) = self.target(word) {
            return self.show_pointer(word, object, offset as i32);
        }
        match (ty, Constant::Int(bits)) {
            (Type::Pointer, Constant::NULL) => "NULL".to_owned(),
            (Type::Bool, _) => (bits != 0).to_string(),
            (Type::Data, Constant::EMPTY) => "EMPTY".to_owned(),
            (Type::Data, Constant::MIN_VAL) => "MIN_VAL".to_owned(),
            (Type::Data, Constant::MAX_VAL) => "MAX_VAL".to_owned(),
            _ if bits != 0 && bits << 16 == 0 => format!("NULL (tag {})", (bits as u64) >> 48),
            _ if bits.unsigned_abs() >> 32 != 0 => format!("{bits:#x}"),
            _ => bits.to_string(),
        }
    }

    fn show_pointer(&self, word: Word, object: usize, offset: i32) -> String {
        let is_field = self.cell(Location { object, offset }).is_some();
        let mark = if is_field { 0 } else { offset & 7 };
        let at = Location {
            object,
            offset: offset - mark,
        };
        let mut text = match (self.objects[object].sort, at.offset) {
            (Sort::Global(_), 0) => format!("&{}", self.current_name(object)),
            (_, 0) => self.name(object, word.generation),
            _ => format!("&{}", self.place_name(at, None)),
        };
        if mark != 0 {
            text += &format!("|{mark}");
        }
        match word.bits.map(|bits| (bits as u64) >> 48) {
            Some(tag @ 1..) => format!("{text} (tag {tag})"),
            _ => text,
        }
    }

    fn binding(&self, name: String, words: &[Word], ty: Type) -> Binding {
        let globals = self.program.globals.len();
        let value = match ty {
            Type::List => {
                let mut elements = words.iter().map(|&word| self.show(word, Type::Pointer));
                format!("{{{}}}", elements.join(", "))
            }
            _ => self.show(words[0], ty),
        };
        let targets = words.iter().filter_map(|&word| self.node_of(word));
        Binding {
            name,
            value,
            targets: targets.map(|object| object - globals).collect(),
        }
    }

    /// The offsets of an object that are worth showing.
    fn offsets(&self, object: usize) -> Vec<i32> {
        let it = &self.objects[object];
        let mut offsets: Vec<i32> = it.cells.keys().copied().collect();
        if let Some(layout) = it.layout.map(|layout| &self.program.layouts[layout]) {
            let size = i64::from(layout.bytes.max(1));
            if (it.bytes / size) as usize * layout.cells.len() <= MAX_BLANK_CELLS {
                let starts = (0..it.bytes / size).map(|index| (index * size) as i32);
                let cells = starts.cartesian_product(&layout.cells);
                offsets.extend(cells.map(|(start, cell)| start + cell.offset));
            }
        }
        offsets.sort_unstable();
        offsets.dedup();
        offsets
    }

    fn cells(&self, object: usize, name: impl Fn(Location) -> String) -> Vec<Binding> {
        let binding = |offset| {
            let at = Location { object, offset };
            self.binding(
                name(at),
                &[self.peek(at)],
                self.type_at(at).unwrap_or(Type::Int),
            )
        };
        self.offsets(object).into_iter().map(binding).collect()
    }

    /// The locals that a thread may still read, and all its thread-locals.
    pub(super) fn live_locals<'w>(
        &'w self,
        thread: &'w Thread,
        liveness: &'w Liveness,
    ) -> impl Iterator<Item = (Local, &'w [Word])> {
        let is_live = move |(local, variable): &(Local, &crate::ir::Variable)| {
            variable.initial.is_some() || thread.pc.is_some_and(|pc| liveness.is_live(pc, *local))
        };
        let live = self.program.locals.iter_enumerated().filter(is_live);
        live.map(|(local, variable)| match variable.ty {
            Type::List => (
                local,
                thread.lists.get(&local).map_or(&[][..], Vec::as_slice),
            ),
            _ => (local, std::slice::from_ref(&thread.locals[local].0)),
        })
    }

    /// Of several variables with one name, as in a helper and its caller, the one written last.
    fn variables(&self, thread: &Thread, liveness: &Liveness) -> Vec<Binding> {
        let name = |local: Local| &self.program.locals[local].name;
        (self.live_locals(thread, liveness))
            .filter(|(local, words)| {
                !name(*local).is_empty() && words.iter().any(|it| it.bits.is_some())
            })
            .sorted_by_key(|it| std::cmp::Reverse(thread.locals[it.0].1))
            .unique_by(|it| name(it.0))
            .sorted_by_key(|it| it.0)
            .map(|(local, words)| {
                self.binding(name(local).clone(), words, self.program.locals[local].ty)
            })
            .collect()
    }

    pub(super) fn picture(
        &self,
        liveness: &Liveness,
        is_protected: impl Fn(usize) -> bool,
    ) -> Heap {
        let globals = self.program.globals.len();
        let node = |object: usize| HeapNode {
            name: self.current_name(object),
            state: self.objects[object].state,
            protected: is_protected(object),
            fields: match self.objects[object].state {
                NodeState::Freed => Vec::new(),
                _ => self.cells(object, |at| self.field_name(at)),
            },
        };
        let variables = |(number, thread): (usize, &Thread)| match thread.pc {
            None if number == 0 => Vec::new(),
            _ => self.variables(thread, liveness),
        };
        Heap {
            shared: (0..globals)
                .flat_map(|object| self.cells(object, |at| self.place_name(at, None)))
                .collect(),
            locals: self.threads.iter().enumerate().map(variables).collect(),
            nodes: (globals..self.objects.len()).map(node).collect(),
        }
    }
}
