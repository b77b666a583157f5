//! The memory of a replay, in which each value remembers where it came from.

use index_vec::IndexVec;

use crate::explore::value::{Address, List, Value};
use crate::ir::{FieldId, Local, Pc, Program, Shared, StructId, Type, Variable};
use crate::verdict::{Binding, Heap, HeapNode, NodeState, Stage};

#[derive(Clone, Copy, Debug)]
pub(super) struct Word {
    pub(super) value: Value,
    /// For a pointer, how often its address had been reused when its node was allocated.
    pub(super) generation: usize,
    /// The step that read it from memory, or in memory, the step that wrote it.
    pub(super) origin: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub(super) address: Address,
    pub(super) generation: usize,
    /// `None` for a client's address.
    pub(super) of: Option<StructId>,
    pub(super) state: NodeState,
    pub(super) fields: IndexVec<FieldId, Word>,
    pub(super) stages: Vec<(Stage, usize)>,
}

#[derive(Clone, Debug)]
pub(super) struct Thread {
    pub(super) pc: Option<Pc>,
    /// The running call: its index among the trace's calls, and among the program's operations.
    pub(super) call: usize,
    pub(super) operation: Option<usize>,
    pub(super) locals: IndexVec<Local, Word>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Location {
    Shared(Shared),
    Field(usize, FieldId),
}

pub(super) struct World<'a> {
    pub(super) program: &'a Program,
    pub(super) shared: IndexVec<Shared, Word>,
    /// In the order of their first use.
    pub(super) cells: Vec<Cell>,
    /// As the trace numbers them: the first runs `init`.
    pub(super) threads: Vec<Thread>,
}

impl From<Value> for Word {
    fn from(value: Value) -> Self {
        Self {
            value,
            generation: 0,
            origin: None,
        }
    }
}

pub(super) fn first_word(variable: &Variable) -> Word {
    match variable.ty {
        Type::List => Value::List(List::default()).into(),
        _ => variable
            .initial
            .map_or(Value::Undefined, Value::from)
            .into(),
    }
}

impl<'a> World<'a> {
    pub(super) fn new(program: &'a Program) -> Self {
        let shared = program.shared.iter().map(first_word).collect();
        Self {
            program,
            shared,
            cells: Vec::new(),
            threads: Vec::new(),
        }
    }

    pub(super) fn add_thread(&mut self, pc: Option<Pc>) {
        let locals = self.program.locals.iter().map(first_word).collect();
        self.threads.push(Thread {
            pc,
            call: 0,
            operation: None,
            locals,
        });
    }

    pub(super) fn cell_of(&self, value: Value) -> Option<usize> {
        self.cells
            .iter()
            .position(|cell| Value::Address(cell.address) == value)
    }

    pub(super) fn word(&mut self, location: Location) -> &mut Word {
        match location {
            Location::Shared(shared) => &mut self.shared[shared],
            Location::Field(cell, field) => &mut self.cells[cell].fields[field],
        }
    }

    /// As in `n2'`, or `a1` for a client's address.
    pub(super) fn cell_name(&self, cell: usize, generation: usize) -> String {
        let is_client = self.cells[cell].of.is_none();
        let number = self.cells[..=cell]
            .iter()
            .filter(|it| it.of.is_none() == is_client)
            .count();
        match is_client {
            true => format!("a{number}"),
            false => format!("n{number}{}", "'".repeat(generation)),
        }
    }

    pub(super) fn current_name(&self, cell: usize) -> String {
        self.cell_name(cell, self.cells[cell].generation)
    }

    pub(super) fn location_name(&self, location: Location) -> String {
        match location {
            Location::Shared(shared) => self.program.shared[shared].name.clone(),
            Location::Field(cell, field) => format!(
                "{}->{}",
                self.current_name(cell),
                self.program.fields[field].name
            ),
        }
    }

    pub(super) fn location_type(&self, location: Location) -> Type {
        match location {
            Location::Shared(shared) => self.program.shared[shared].ty,
            Location::Field(_, field) => self.program.fields[field].ty,
        }
    }

    pub(super) fn show(&self, word: Word, ty: Type) -> String {
        match word.value {
            Value::Undefined => "undefined".to_owned(),
            Value::Null => "NULL".to_owned(),
            Value::Address(_) => (self.cell_of(word.value))
                .map_or_else(String::new, |cell| self.cell_name(cell, word.generation)),
            Value::Int(number) if ty == Type::Bool => (number != 0).to_string(),
            Value::Int(number) | Value::Data(number) => number.to_string(),
            Value::Empty => "EMPTY".to_owned(),
            Value::Min => "MIN_VAL".to_owned(),
            Value::Max => "MAX_VAL".to_owned(),
            Value::List(list) => {
                let elements: Vec<_> = list.iter().map(|it| self.show(it.into(), ty)).collect();
                format!("{{{}}}", elements.join(", "))
            }
        }
    }

    /// Notes which nodes step `now` has linked or unlinked.
    pub(super) fn update_reachability(&mut self, now: usize) {
        let mut reached = vec![false; self.cells.len()];
        let mut pending: Vec<Word> = self.shared.raw.clone();
        while let Some(word) = pending.pop() {
            if let Some(cell) = self.cell_of(word.value)
                && !std::mem::replace(&mut reached[cell], true)
            {
                pending.extend(&self.cells[cell].fields);
            }
        }
        for (cell, reached) in self
            .cells
            .iter_mut()
            .zip(reached)
            .filter(|it| it.0.of.is_some())
        {
            let (state, stage) = match (cell.state, reached) {
                (NodeState::Private | NodeState::Unlinked, true) => {
                    (NodeState::Shared, Stage::Linked)
                }
                (NodeState::Shared, false) => (NodeState::Unlinked, Stage::Unlinked),
                _ => continue,
            };
            cell.state = state;
            cell.stages.push((stage, now));
        }
    }

    fn binding(&self, name: &str, word: Word, ty: Type) -> Binding {
        let targets = match word.value {
            Value::List(list) => list.iter().filter_map(|it| self.cell_of(it)).collect(),
            value => self.cell_of(value).into_iter().collect(),
        };
        Binding {
            name: name.to_owned(),
            value: self.show(word, ty),
            targets,
        }
    }

    pub(super) fn picture(&self, is_protected: impl Fn(usize) -> bool) -> Heap {
        let program = self.program;
        let variable =
            |(variable, word): (&Variable, &Word)| self.binding(&variable.name, *word, variable.ty);
        let is_shown = |(variable, word): &(&Variable, &Word)| {
            !variable.name.is_empty()
                && word.value != Value::Undefined
                && word.value != Value::List(List::default())
        };
        let locals = |thread: &Thread| {
            program
                .locals
                .iter()
                .zip(&thread.locals)
                .filter(is_shown)
                .map(variable)
                .collect()
        };
        let node = |(at, cell): (usize, &Cell)| HeapNode {
            name: self.current_name(at),
            state: cell.state,
            protected: is_protected(at),
            fields: (program.fields.iter().zip(&cell.fields))
                .filter(|(field, _)| Some(field.owner) == cell.of)
                .map(|(field, word)| self.binding(&field.name, *word, field.ty))
                .collect(),
        };
        Heap {
            shared: program
                .shared
                .iter()
                .zip(&self.shared)
                .map(variable)
                .collect(),
            locals: self.threads.iter().map(locals).collect(),
            nodes: self.cells.iter().enumerate().map(node).collect(),
        }
    }
}
