//! Which instructions are the structure's, and which the scheme's.

use index_vec::{IndexVec, index_vec};
use itertools::Itertools;

use crate::collections::Set;
use crate::ir::{Local, Object, Op, Operand, Pc, PointsTo, Program, Region, Regions};
use crate::proof::model::{Freshness, Possible, Values};

pub(super) type Marks = IndexVec<Pc, bool>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    /// It handles the structure's nodes or values, which the implementation takes for arbitrary.
    Structure,
    /// It gives a new node a field that only the scheme reads.
    Initialiser,
    Both,
    /// The structure does not depend on it.
    Scheme,
}

pub(super) struct Sides<'a> {
    pub(super) program: &'a Program,
    pub(super) values: Values,
    pub(super) freshness: Freshness,
    pointers: PointsTo,
    /// The instructions of all operations.
    pub(super) calls: Vec<Pc>,
    /// The `new`s of the structure's nodes.
    sites: Set<Pc>,
    pub(super) of: IndexVec<Pc, Side>,
}

/// Locals and memory.
#[derive(Default)]
struct Data {
    locals: Set<Local>,
    memory: Regions,
}

/// For each instruction, a marked one that may come next. Those whose ways out disagree on it decide
/// which does.
pub(super) fn next_marked(
    program: &Program,
    marked: &Marks,
) -> (IndexVec<Pc, Option<Pc>>, Vec<Pc>) {
    let (code, predecessors) = (&program.code, program.predecessors());
    let mut next: IndexVec<Pc, _> = code.indices().map(|pc| marked[pc].then_some(pc)).collect();
    let mut pending = code.indices().filter(|&pc| marked[pc]).collect_vec();
    while let Some(pc) = pending.pop() {
        for &before in &predecessors[pc] {
            if next[before].is_none() {
                next[before] = next[pc];
                pending.push(before);
            }
        }
    }
    let decides = |&pc: &Pc| {
        let mut ways = code[pc].op.successors();
        !marked[pc] && ways.any(|way| next[way].is_some() && next[way] != next[pc])
    };
    let deciding = code.indices().filter(decides).collect();
    (next, deciding)
}

impl<'a> Sides<'a> {
    /// `None` if no node waits to be freed, or if the two sides cannot be kept apart.
    pub(super) fn new(program: &'a Program) -> Option<Self> {
        let mut this = Self {
            program,
            values: Some(Values::new(program)).filter(Values::is_complete)?,
            freshness: Freshness::new(program),
            pointers: PointsTo::new(program)?,
            calls: program.reverse_postorder(program.operations.iter().map(|it| it.entry)),
            sites: Set::default(),
            of: index_vec![Side::Both; program.code.len()],
        };
        let code = &program.code;
        let returns = this.marks(|pc| matches!(code[pc].op, Op::Return { .. }));
        let for_results = this.slice(returns, |_| true);
        let accessed = code.indices().filter(|&pc| for_results[pc]);
        let accessed = accessed.flat_map(|pc| this.regions(pc)).filter_map(site_of);
        // A thread may also read its own record, which is never freed.
        let freed = code.iter().flat_map(|it| match it.op {
            Op::Delete { pointer, .. } => this.pointers.targets(pointer),
            _ => Default::default(),
        });
        let (freed, kept): (Vec<Object>, Vec<Object>) =
            (freed.map(|it| it.object).collect(), this.thread_records());
        this.sites = accessed
            .filter(|&it| freed.contains(&Object::Site(it)) || !kept.contains(&Object::Site(it)))
            .collect();

        let is_deferred = |pc: Pc| {
            matches!(code[pc].op, Op::Delete { pointer, .. }
                if this.holds_node(pointer) && !this.freshness.holds_new(pointer))
        };
        if !code.indices().any(is_deferred) {
            return None;
        }
        // A scan may also decide between a free and the end of the call, or hold the free up.
        let mut ends = this.marks(|pc| is_deferred(pc) || matches!(code[pc].op, Op::Return { .. }));
        for pc in this.waits(&for_results) {
            ends[pc] = true;
        }
        let for_frees = this.slice(ends, |pc| !for_results[pc] || !this.handles_content(pc));
        for pc in code
            .indices()
            .filter(|&pc| for_frees[pc] && !for_results[pc])
        {
            this.of[pc] = match &code[pc].op {
                Op::New { .. } if this.sites.contains(&pc) => Side::Structure,
                Op::Store { words, .. }
                    if this.accesses_node(pc)
                        && words
                            .iter()
                            .all(|it| this.freshness.is_fresh(pc, it.0.base)) =>
                {
                    Side::Initialiser
                }
                _ => Side::Scheme,
            };
        }
        if !this
            .calls
            .iter()
            .any(|&pc| this.is_scheme(pc) && this.accesses_table(pc))
        {
            return None;
        }
        this.spread_scheme();
        this.spread_structure();
        this.place_ends();
        this.are_apart().then_some(this)
    }

    /// The tests of the loops that read memory, and on which no result depends.
    fn waits(&self, for_results: &Marks) -> Vec<Pc> {
        let code = &self.program.code;
        let others = self.calls.iter().copied().filter(|&pc| !for_results[pc]);
        let loads = |&pc: &Pc| matches!(code[pc].op, Op::Load { .. });
        let loops = self.program.loops_among(others).into_iter();
        loops
            .filter(|it| it.iter().any(loads))
            .flatten()
            .filter(|&pc| matches!(code[pc].op, Op::Branch { .. }))
            .collect()
    }

    fn thread_records(&self) -> Vec<Object> {
        let kept = self
            .program
            .locals
            .iter_enumerated()
            .filter(|it| it.1.initial.is_some());
        kept.flat_map(|it| self.pointers.targets(it.0.into()))
            .map(|it| it.object)
            .collect()
    }

    pub(super) fn marks(&self, test: impl FnMut(Pc) -> bool) -> Marks {
        self.program.code.indices().map(test).collect()
    }

    pub(super) fn is_scheme(&self, pc: Pc) -> bool {
        self.of[pc] == Side::Scheme
    }

    pub(super) fn regions(&self, pc: Pc) -> Vec<Region> {
        let places = self.program.code[pc].op.places().into_iter();
        places
            .flat_map(|place| self.pointers.regions(place))
            .collect()
    }

    /// Whether the operand may point to one of the structure's nodes.
    pub(super) fn holds_node(&self, operand: Operand) -> bool {
        let mut targets = self.pointers.targets(operand).into_iter();
        targets.any(|it| matches!(it.object, Object::Site(site) if self.sites.contains(&site)))
    }

    pub(super) fn holds_only_nodes(&self, operand: Operand) -> bool {
        let mut targets = self.pointers.targets(operand).into_iter();
        targets.all(|it| matches!(it.object, Object::Site(site) if self.sites.contains(&site)))
    }

    /// Whether it points to nothing but the start of an object, and `values` lists each such.
    pub(super) fn is_plain(&self, local: Local) -> bool {
        self.pointers
            .targets(local.into())
            .iter()
            .all(|it| match it.object {
                Object::Site(site) => {
                    it.offset() == Some(0)
                        && self.values.locals[local].contains(&Possible::Pointer(site, 0))
                }
                _ => false,
            })
    }

    pub(super) fn accesses_node(&self, pc: Pc) -> bool {
        let places = self.program.code[pc].op.places();
        places.iter().any(|place| self.holds_node(place.base))
    }

    /// Whether it accesses memory other than the structure's nodes.
    pub(super) fn accesses_table(&self, pc: Pc) -> bool {
        !self.program.code[pc].op.places().is_empty() && !self.accesses_node(pc)
    }

    /// Whether the structure's half sees other threads here, or ends its call.
    pub(super) fn is_structure_step(&self, pc: Pc) -> bool {
        let op = &self.program.code[pc].op;
        let acts = matches!(op, Op::New { .. } | Op::Delete { .. } | Op::Return { .. });
        !self.is_scheme(pc) && (acts || !op.places().is_empty())
    }

    fn handles_content(&self, pc: Pc) -> bool {
        let op = &self.program.code[pc].op;
        let is_client_value = |it: &Possible| matches!(it, Possible::Data(_) | Possible::Key(_));
        let mut locals = op.reads().into_iter().chain(op.overwrites(1));
        let mut held = op
            .places()
            .into_iter()
            .flat_map(|it| self.pointers.content(it));
        locals.any(|it| {
            self.holds_node(it.into()) || self.values.locals[it].iter().any(is_client_value)
        }) || held.any(|it| matches!(it.object, Object::Site(site) if self.sites.contains(&site)))
    }

    /// The regions whose old content the instruction uses.
    fn regions_read(&self, pc: Pc) -> Vec<Region> {
        match self.program.code[pc].op {
            Op::Store { .. } => Vec::new(),
            _ => self.regions(pc),
        }
    }

    fn regions_written(&self, pc: Pc) -> Vec<Region> {
        match self.program.code[pc].op.writes_memory() {
            true => self.regions(pc),
            false => Vec::new(),
        }
    }

    pub(super) fn locals_written(&self, pc: Pc) -> impl Iterator<Item = Local> {
        let op = &self.program.code[pc].op;
        let lists = op.reads().into_iter().filter(|&it| op.changes(it));
        lists.chain(op.overwrites(1))
    }

    /// All that the marked instructions depend on, by data and by control. What an instruction reads
    /// counts only if it `is_followed`.
    fn slice(&self, mut marked: Marks, is_followed: impl Fn(Pc) -> bool) -> Marks {
        let (code, mut needed) = (&self.program.code, Data::default());
        let mut is_done = index_vec![false; code.len()];
        loop {
            for pc in code.indices().filter(|&pc| marked[pc]) {
                if !std::mem::replace(&mut is_done[pc], true) && is_followed(pc) {
                    needed.locals.extend(code[pc].op.reads());
                    needed.memory.extend(self.regions_read(pc));
                }
            }
            let supplies = |&pc: &Pc| {
                !marked[pc]
                    && (self
                        .locals_written(pc)
                        .any(|it| needed.locals.contains(&it))
                        || needed.memory.meets(self.regions_written(pc)))
            };
            let mut more = code.indices().filter(supplies).collect_vec();
            if more.is_empty() {
                more = next_marked(self.program, &marked).1;
            }
            if more.is_empty() {
                return marked;
            }
            more.into_iter().for_each(|pc| marked[pc] = true);
        }
    }

    fn written_by(&self, sides: &[Side]) -> Data {
        let mut written = Data::default();
        for pc in self.of.indices().filter(|&pc| sides.contains(&self.of[pc])) {
            written.locals.extend(self.locals_written(pc));
            written.memory.extend(self.regions_written(pc));
        }
        written
    }

    /// Gives all instructions that are on both sides, and that pass the test, to one.
    fn assign(&mut self, side: Side, test: impl Fn(&Self, Pc) -> bool) -> bool {
        let chosen = self
            .of
            .indices()
            .filter(|&pc| self.of[pc] == Side::Both && test(self, pc));
        let chosen = chosen.collect_vec();
        chosen.iter().for_each(|&pc| self.of[pc] = side);
        !chosen.is_empty()
    }

    /// What uses a result of the scheme's is the scheme's.
    fn spread_scheme(&mut self) {
        loop {
            let written = self.written_by(&[Side::Scheme, Side::Initialiser]);
            if !self.assign(Side::Scheme, |this, pc| this.uses(pc, &written)) {
                return;
            }
        }
    }

    fn uses(&self, pc: Pc, data: &Data) -> bool {
        let reads = self.program.code[pc].op.reads();
        reads.iter().any(|it| data.locals.contains(it)) || data.memory.meets(self.regions_read(pc))
    }

    fn spread_structure(&mut self) {
        self.assign(Side::Structure, Self::handles_content);
        loop {
            let written = self.written_by(&[Side::Structure]).memory;
            if !self.assign(Side::Structure, |this, pc| {
                written.meets(this.regions_read(pc))
            }) {
                return;
            }
        }
    }

    /// A failure belongs to the half that has the test before it.
    fn place_ends(&mut self) {
        let (code, predecessors) = (&self.program.code, self.program.predecessors());
        let is_end = |op: &Op| matches!(op, Op::Fail { .. } | Op::Unsupported { .. } | Op::Block);
        for pc in code.indices().filter(|&pc| is_end(&code[pc].op)) {
            let before = std::iter::successors(Some(pc), |&pc| predecessors[pc].first().copied());
            let test = before
                .take(code.len())
                .find(|&it| code[it].op.successors().count() > 1);
            self.of[pc] = match test.map(|it| self.of[it]) {
                Some(Side::Scheme) => Side::Scheme,
                _ => Side::Structure,
            };
        }
    }

    /// Whether it compares a node with other memory, which may have had the same address. To the
    /// implementation's half, the two always differ.
    fn compares_kinds(&self, pc: Pc) -> bool {
        let compared = match &self.program.code[pc].op {
            Op::Cas { words, .. } => {
                let sides = words.iter().map(|it| {
                    (
                        self.pointers.content(it.place),
                        self.pointers.targets(it.expected),
                    )
                });
                sides
                    .flat_map(|it| it.0.into_iter().chain(it.1))
                    .collect_vec()
            }
            op @ (Op::Branch { .. }
            | Op::Compute { .. }
            | Op::ListContains { .. }
            | Op::ListRemove { .. }) => op
                .reads()
                .into_iter()
                .flat_map(|it| self.pointers.targets(it.into()))
                .collect_vec(),
            _ => Vec::new(),
        };
        let is_node = compared.into_iter().filter_map(|it| match it.object {
            Object::Site(site) => Some(self.sites.contains(&site)),
            _ => None,
        });
        is_node.unique().count() > 1
    }

    /// Neither half may read what only the other writes, but for the structure's locals. Nor may both write
    /// one place, which could be a race. The scheme may use only fields that lie inside every node.
    fn are_apart(&self) -> bool {
        let (of_structure, of_scheme) = (
            self.written_by(&[Side::Structure]),
            self.written_by(&[Side::Scheme]),
        );
        let is_inside = |region: &Region| {
            let site = site_of(*region).filter(|it| self.sites.contains(it));
            site.is_none_or(|site| {
                matches!(self.program.code[site].op, Op::New { allocation, .. }
                    if region.at.first >= 0 && allocation.bytes.number()
                        .is_some_and(|it| i64::from(region.at.last) + i64::from(region.bytes) <= it))
            })
        };
        let freed_by = |side: Side| {
            let deletes = self.of.indices().filter(|&pc| self.of[pc] == side);
            let pointers = deletes.filter_map(|pc| {
                if let Op::Delete { pointer, .. } = self.program.code[pc].op {
                    Some(pointer)
                } else {
                    None
                }
            });
            let objects = pointers
                .flat_map(|it| self.pointers.targets(it))
                .map(|it| it.object);
            objects
                .filter(|it| !matches!(it, Object::Site(site) if self.sites.contains(site)))
                .collect_vec()
        };
        // No observer guards what is not a node, so one half must see both its frees and its uses.
        let unguarded = freed_by(Side::Scheme);
        let is_unguarded = |pc: Pc| {
            let mut targets = self.program.code[pc]
                .op
                .reads()
                .into_iter()
                .flat_map(|it| self.pointers.targets(it.into()));
            self.of[pc] != Side::Scheme && targets.any(|it| unguarded.contains(&it.object))
        };
        freed_by(Side::Structure).is_empty()
            && !self
                .of
                .indices()
                .any(|pc| self.of[pc] != Side::Structure && self.compares_kinds(pc))
            && !self
                .of
                .indices()
                .any(|pc| self.of[pc] != Side::Both && is_unguarded(pc))
            && self.of.iter_enumerated().all(|(pc, side)| match side {
                Side::Scheme => {
                    !of_structure.memory.meets(self.regions(pc))
                        && self.regions(pc).iter().all(is_inside)
                        && !matches!(self.program.code[pc].op, Op::Return { .. })
                }
                Side::Initialiser => {
                    let places = self.program.code[pc].op.places();
                    let mut bases = places.iter().filter_map(|it| it.base.local());
                    bases.all(|it| !of_scheme.locals.contains(&it))
                }
                Side::Structure | Side::Both => !self.uses(pc, &of_scheme),
            })
    }
}

fn site_of(region: Region) -> Option<Pc> {
    match region.at.object {
        Object::Site(site) => Some(site),
        _ => None,
    }
}
