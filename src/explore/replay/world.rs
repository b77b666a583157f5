//! The memory of a replay. Addresses are real numbers here, and each word remembers where it came
//! from.

use std::collections::BTreeMap;

use index_vec::IndexVec;

use crate::explore::script::{self, Node, Script};
use crate::ir::{Constant, GlobalId, LayoutId, Local, Pc, Program};
use crate::observer::CallId;
use crate::verdict::{NodeState, Stage};

/// Each object has a range of addresses of this size, and starts in its middle.
const RANGE_BITS: u32 = 32;
const FIRST_RANGE: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Word {
    /// `None` if it is undefined.
    pub(super) bits: Option<i64>,
    /// For a pointer, how often its address had been reused when its node was allocated.
    pub(super) generation: usize,
    /// The step that read it from memory, or in memory, the step that wrote it.
    pub(super) origin: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sort {
    Global(GlobalId),
    Node,
    Automatic,
    /// An address that the client of an implementation passes.
    Client,
}

#[derive(Clone, Debug)]
pub(super) struct Object {
    pub(super) sort: Sort,
    pub(super) address: i64,
    /// Its number among those of its sort, from 1.
    pub(super) number: usize,
    pub(super) generation: usize,
    pub(super) state: NodeState,
    pub(super) bytes: i64,
    pub(super) zeroed: bool,
    pub(super) layout: Option<LayoutId>,
    /// By offset, each with its size.
    pub(super) cells: BTreeMap<i32, (u16, Word)>,
    pub(super) stages: Vec<(Stage, usize)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Thread {
    pub(super) pc: Option<Pc>,
    /// The running call: its index among the trace's calls, and among the program's operations.
    pub(super) call: usize,
    pub(super) operation: Option<usize>,
    /// Each with the time of its last write.
    pub(super) locals: IndexVec<Local, (Word, usize)>,
    pub(super) lists: BTreeMap<Local, Vec<Word>>,
    /// The running SMR call in words, and whether its return is an event.
    pub(super) smr_call: Option<(String, bool)>,
    /// The dummy address that must be freed before that call returns.
    pub(super) awaits: Option<i64>,
    /// How deep it is in the sections that each call opens.
    pub(super) depths: BTreeMap<CallId, usize>,
    /// The locks that it holds, each with the step that took it.
    pub(super) locks: Vec<(Location, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Location {
    pub(super) object: usize,
    pub(super) offset: i32,
}

#[derive(Clone)]
pub(super) struct World<'a> {
    pub(super) program: &'a Program,
    /// The globals, and then the others in the order of their first use.
    pub(super) objects: Vec<Object>,
    /// As the trace numbers them: the first runs `init`.
    pub(super) threads: Vec<Thread>,
    /// The object in each range of addresses. The first ranges are set aside for `ordered`.
    ranges: Vec<Option<usize>>,
    ordered: Vec<script::Object>,
    nodes: BTreeMap<Node, usize>,
}

impl From<i64> for Word {
    fn from(number: i64) -> Self {
        Self {
            bits: Some(number),
            ..Self::default()
        }
    }
}

/// The objects whose order the script fixes, lowest first.
fn sorted(below: &[(script::Object, script::Object)]) -> Vec<script::Object> {
    let mut pending: Vec<_> = below.iter().flat_map(|pair| [pair.0, pair.1]).collect();
    pending.sort_unstable();
    pending.dedup();
    let mut order = Vec::new();
    while !pending.is_empty() {
        let is_lowest =
            |it: &_| !(below.iter()).any(|pair| pair.1 == *it && pending.contains(&pair.0));
        order.push(pending.remove(pending.iter().position(is_lowest).unwrap_or(0)));
    }
    order
}

impl<'a> World<'a> {
    pub(super) fn new(program: &'a Program, script: &Script) -> Self {
        let ordered = sorted(&script.below);
        let mut world = Self {
            program,
            objects: Vec::new(),
            threads: Vec::new(),
            ranges: vec![None; ordered.len()],
            ordered,
            nodes: BTreeMap::new(),
        };
        for id in program.globals.indices() {
            world.add(script::Object::Global(id), Sort::Global(id));
        }
        for (at, global) in program.globals.iter().enumerate() {
            let cell = |&(offset, word, value): &(_, crate::ir::Word, _)| {
                (offset, (word.bytes, world.constant(value)))
            };
            let cells = global.initial.iter().map(cell).collect();
            let object = &mut world.objects[at];
            (object.bytes, object.zeroed) = (global.bytes.into(), global.zeroed);
            (object.layout, object.cells) = (Some(global.layout), cells);
        }
        world
    }

    fn add(&mut self, name: script::Object, sort: Sort) -> usize {
        let range = self.ordered.iter().position(|&it| it == name);
        let range = range.unwrap_or_else(|| {
            self.ranges.push(None);
            self.ranges.len() - 1
        });
        self.ranges[range] = Some(self.objects.len());
        let previous = self.objects.iter().rfind(|it| it.sort == sort);
        self.objects.push(Object {
            sort,
            address: ((FIRST_RANGE + range) as i64) << RANGE_BITS | 1 << (RANGE_BITS - 1),
            number: previous.map_or(1, |it| it.number + 1),
            generation: 0,
            state: NodeState::Shared,
            bytes: 0,
            zeroed: false,
            layout: None,
            cells: BTreeMap::new(),
            stages: Vec::new(),
        });
        self.objects.len() - 1
    }

    pub(super) fn node(&self, node: Node) -> Option<usize> {
        self.nodes.get(&node).copied()
    }

    pub(super) fn add_node(&mut self, node: Node, sort: Sort) -> usize {
        let object = self.add(script::Object::Node(node), sort);
        self.nodes.insert(node, object);
        object
    }

    pub(super) fn add_thread(&mut self, pc: Option<Pc>) {
        let first = |it: &crate::ir::Variable| it.initial.map(|value| self.constant(value));
        let locals = self.program.locals.iter().map(first);
        self.threads.push(Thread {
            pc,
            locals: locals.map(|word| (word.unwrap_or_default(), 0)).collect(),
            ..Thread::default()
        });
    }

    pub(super) fn constant(&self, constant: Constant) -> Word {
        match constant {
            Constant::Undefined => Word::default(),
            Constant::Int(number) => number.into(),
            Constant::Address(global, offset) => {
                (self.objects[global.index()].address + i64::from(offset)).into()
            }
        }
    }

    pub(super) fn pointer_to(&self, object: usize) -> Word {
        Word {
            generation: self.objects[object].generation,
            ..self.objects[object].address.into()
        }
    }

    /// The object near which a word points, whatever its high tag, and the offset from its start.
    pub(super) fn target(&self, word: Word) -> Option<(usize, i64)> {
        let address = word.bits? & ((1 << 48) - 1);
        let range = ((address >> RANGE_BITS) as usize).checked_sub(FIRST_RANGE)?;
        let object = (*self.ranges.get(range)?)?;
        Some((object, address - self.objects[object].address))
    }

    /// The same, for objects that are no globals.
    pub(super) fn node_of(&self, word: Word) -> Option<usize> {
        let object = self.target(word)?.0;
        (object >= self.program.globals.len()).then_some(object)
    }

    pub(super) fn peek(&self, at: Location) -> Word {
        let object = &self.objects[at.object];
        let blank = if object.zeroed {
            0.into()
        } else {
            Word::default()
        };
        object.cells.get(&at.offset).map_or(blank, |cell| cell.1)
    }

    /// Which objects the globals and the given words lead to.
    pub(super) fn reached(&self, roots: impl Iterator<Item = Word>) -> Vec<bool> {
        let mut reached = vec![false; self.objects.len()];
        // An address may have been shifted to make room for a tag.
        let node_in =
            |word: Word| (0..=16).find_map(|shift| self.node_of((word.bits? >> shift).into()));
        let targets = roots.filter_map(node_in);
        let mut pending: Vec<usize> = (0..self.program.globals.len()).chain(targets).collect();
        while let Some(object) = pending.pop() {
            if !std::mem::replace(&mut reached[object], true) {
                let cells = self.objects[object].cells.values();
                pending.extend(cells.filter_map(|cell| node_in(cell.1)));
            }
        }
        reached
    }

    /// Notes which nodes step `now` has linked or unlinked.
    pub(super) fn update_reachability(&mut self, now: usize) {
        let reached = self.reached(std::iter::empty());
        for (object, reached) in self.objects.iter_mut().zip(reached) {
            let (state, stage) = match (object.sort, object.state, reached) {
                (Sort::Global(_) | Sort::Client, ..) => continue,
                (_, NodeState::Private | NodeState::Unlinked, true) => {
                    (NodeState::Shared, Stage::Linked)
                }
                (_, NodeState::Shared, false) => (NodeState::Unlinked, Stage::Unlinked),
                _ => continue,
            };
            object.state = state;
            object.stages.push((stage, now));
        }
    }
}
