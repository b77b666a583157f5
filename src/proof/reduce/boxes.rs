//! Moves a value's *box* into the node that points to it, if the two are allocated together.
//!
//! The box then lies behind the node's own fields, and a ghost field says whether it is live. The pointer
//! only says whether it is set. A box that outlives its node is taken for freed, which costs a proof.

use itertools::Itertools;

use super::Reduced;
use super::edit::Editor;
use crate::ir::{
    Allocation, Arithmetic, Comparison, Local, Object, Op, Operand, Pc, Place, PointsTo, Program,
    Word,
};
use crate::proof::model::{Cell, Possible, Values};
use crate::verdict::Kind;

const FREED: &str = "this box may have been freed";
const FOREIGN: &str = "this may put a box into a node that it was not made for";

/// What the pointer to a box holds once it is set.
const SET: i64 = 1;

struct Boxed {
    /// The `new` of each box, and that of its node.
    pairs: Vec<(Pc, Pc)>,
    /// Those of all nodes, with a box or without.
    nodes: Vec<Pc>,
    /// Where the box lies in the node.
    offset: i64,
    bytes: i64,
    /// The accesses to the pointer.
    links: Vec<Pc>,
    /// The accesses to a box, and its frees.
    uses: Vec<(Pc, Operand)>,
}

fn allocation(program: &Program, site: Pc) -> Option<(Local, Allocation)> {
    match program.code[site].op {
        Op::New { to, allocation, .. } => Some((to, allocation)),
        _ => None,
    }
}

/// Whether `second` runs once after each run of `first`, and at no other time.
fn follows(program: &Program, first: Pc, second: Pc) -> bool {
    let predecessors = program.predecessors();
    let only_before = |pc: &Pc| match predecessors[*pc][..] {
        [before]
            if program.code[before].op.successors().count() == 1
                && program.entries().all(|it| it != *pc) =>
        {
            Some(before)
        }
        _ => None,
    };
    std::iter::successors(only_before(&second), only_before)
        .take(program.code.len())
        .contains(&first)
}

fn find(program: &Program) -> Option<Boxed> {
    let (values, pointers) = (
        Some(Values::new(program)).filter(Values::is_complete)?,
        PointsTo::new(program)?,
    );
    let has_value = |site: Pc| {
        values.cells.iter().any(|it| {
            it.0.site == Some(site) && it.1.iter().any(|it| matches!(it, Possible::Data(_)))
        })
    };
    let box_in = |value: &Possible| match *value {
        Possible::Pointer(site, 0) if has_value(site) => Some(site),
        _ => None,
    };
    let holding = values
        .cells
        .iter()
        .filter(|it| it.1.iter().any(|it| box_in(it).is_some()));
    let boxes = holding
        .clone()
        .flat_map(|it| it.1)
        .filter_map(box_in)
        .unique()
        .collect_vec();
    let is_tidy = |value: &Possible| {
        matches!(value, Possible::Int(0) | Possible::Undefined) || box_in(value).is_some()
    };
    let field = holding
        .clone()
        .map(|it| it.0.offset)
        .all_equal_value()
        .ok()?;
    let mut nodes: Vec<Pc> = holding
        .clone()
        .map(|it| it.0.site.filter(|_| it.1.iter().all(is_tidy)))
        .collect::<Option<_>>()?;
    let is_among = |operand: Operand, sites: &[Pc]| {
        let mut targets = pointers.targets(operand).into_iter();
        targets.any(|it| matches!(it.object, Object::Site(site) if sites.contains(&site)))
    };
    // A node that never gets a box, such as a dummy, must have the same room.
    loop {
        let bases = program
            .code
            .iter()
            .flat_map(|it| it.op.places())
            .filter(|it| is_among(it.base, &nodes));
        let alike = bases
            .flat_map(|it| pointers.targets(it.base))
            .map(|it| match it.object {
                Object::Site(site) => Some(site),
                _ => None,
            });
        let more = alike
            .collect::<Option<Vec<Pc>>>()?
            .into_iter()
            .filter(|it| !nodes.contains(it))
            .unique()
            .collect_vec();
        if more.is_empty() {
            break;
        }
        nodes.extend(more);
    }
    let is_link =
        |cell: &Cell| cell.offset == field && cell.site.is_some_and(|it| nodes.contains(&it));
    values
        .cells
        .iter()
        .filter(|it| is_link(it.0))
        .flat_map(|it| it.1)
        .all(is_tidy)
        .then_some(())?;
    let size = |sites: &[Pc]| {
        sites
            .iter()
            .map(|&it| allocation(program, it)?.1.bytes.number())
            .all_equal_value()
            .ok()
            .flatten()
    };
    let (node_bytes, bytes) = (size(&nodes)?, size(&boxes)?);
    let kinds = nodes
        .iter()
        .chain(&boxes)
        .map(|&it| allocation(program, it).map(|it| (it.1.zeroed, it.1.automatic)));
    if nodes.iter().any(|it| boxes.contains(it)) || !kinds.into_iter().all_equal() {
        return None;
    }

    let (mut links, mut uses) = (Vec::new(), Vec::new());
    let is_box = |operand: Operand| is_among(operand, &boxes);
    let is_only_box = |operand: Operand| {
        values.of(operand).iter().all(is_tidy)
            && pointers
                .targets(operand)
                .iter()
                .all(|it| it.offset() == Some(0))
    };
    for (pc, op) in program.code.iter_enumerated().map(|it| (it.0, &it.1.op)) {
        let mut read = op
            .reads()
            .into_iter()
            .map(Operand::from)
            .filter(|&it| is_box(it));
        let lies_within = |place: &Place, end: i64| {
            pointers
                .regions(*place)
                .all(|it| it.at.first >= 0 && i64::from(it.at.last) + i64::from(it.bytes) <= end)
        };
        let meets_field = |place: &Place| {
            pointers.regions(*place).any(|it| {
                i64::from(it.at.first) < field + 8
                    && field < i64::from(it.at.last) + i64::from(it.bytes)
            })
        };
        let places = op.places();
        let in_nodes = || places.iter().filter(|it| is_among(it.base, &nodes));
        if !in_nodes().all(|it| lies_within(it, node_bytes)) || !read.clone().all(is_only_box) {
            return None;
        }
        match (op, &places[..]) {
            (Op::Load { .. } | Op::Store { .. }, [place]) if in_nodes().any(meets_field) => {
                let is_whole = (i64::from(place.offset), place.word.bytes) == (field, 8)
                    && pointers
                        .targets(place.base)
                        .iter()
                        .all(|it| it.offset() == Some(0));
                links.push(is_whole.then_some(pc)?);
            }
            _ if in_nodes().any(meets_field) => return None,
            (_, [place])
                if is_box(place.base) && read.clone().count() == 1 && lies_within(place, bytes) =>
            {
                uses.push((pc, place.base))
            }
            (&Op::Delete { pointer, .. }, _) if is_box(pointer) => uses.push((pc, pointer)),
            (
                Op::Assign { .. }
                | Op::Branch {
                    test: Comparison::Equal,
                    right: Operand::NULL,
                    ..
                },
                _,
            ) => {}
            _ if read.next().is_some() => return None,
            _ => {}
        }
    }
    let partner = |&site: &Pc| {
        Some((
            site,
            *nodes
                .iter()
                .find(|&&it| follows(program, it, site) || follows(program, site, it))?,
        ))
    };
    let pairs: Vec<(Pc, Pc)> = boxes.iter().map(partner).collect::<Option<_>>()?;
    let offset = (node_bytes + 7) & !7;
    pairs.iter().map(|it| it.1).all_unique().then_some(Boxed {
        pairs,
        nodes,
        offset,
        bytes,
        links,
        uses,
    })
}

impl Boxed {
    fn box_of(&self, editor: &mut Editor, to: Local, node: Operand, next: Pc) -> Pc {
        editor.add(Op::Compute {
            to,
            op: Arithmetic::Add,
            word: Word::ADDRESS,
            left: node,
            right: self.offset.into(),
            next,
        })
    }

    fn is_freed(editor: &mut Editor, base: Operand) -> Place {
        editor.field("whether its box is freed", base, 64)
    }

    fn allocate_together(&self, editor: &mut Editor) {
        for &site in &self.nodes {
            if let Op::New { allocation, .. } = &mut editor.program.code[site].op {
                allocation.bytes = (self.offset + self.bytes).into();
            }
        }
        for &(of_box, of_node) in &self.pairs {
            let (Some((_, allocation)), whole) =
                (allocation(editor.program, of_node), editor.local(""))
            else {
                continue;
            };
            let first = if follows(editor.program, of_box, of_node) {
                of_box
            } else {
                of_node
            };
            for site in [of_box, of_node] {
                editor.replace(site, |editor, op| {
                    let Op::New { to, next, .. } = op else {
                        unreachable!("a site is a `new`")
                    };
                    let next = match site == of_box {
                        true => self.box_of(editor, to, whole.into(), next),
                        false => editor.assign(to, whole, next),
                    };
                    if site == first {
                        editor.add_own(Op::New {
                            to: whole,
                            allocation,
                            next,
                        })
                    } else {
                        next
                    }
                });
            }
        }
    }

    fn access_link(&self, editor: &mut Editor, mut op: Op) -> Pc {
        let (node, own_box) = (editor.local(""), editor.local(""));
        let (base, plain) = (op.places()[0].base, op.clone());
        let start = match &mut op {
            Op::Load { words, next, .. } => {
                let found = self.box_of(editor, words[0].0, node.into(), *next);
                *next = editor.if_equal(words[0].0, SET, found, *next);
                editor.add_own(op)
            }
            Op::Store { words, .. } if words[0].1.local().is_some() => {
                let value = std::mem::replace(&mut words[0].1, SET.into());
                let (set, fail) = (editor.add_own(op), editor.fail(FOREIGN));
                let compare = editor.if_equal(value, own_box, set, fail);
                self.box_of(editor, own_box, node.into(), compare)
            }
            _ => editor.add_own(plain),
        };
        editor.assign(node, base, start)
    }

    fn use_box(editor: &mut Editor, op: Op, base: Operand) -> Pc {
        editor.atomically(|editor| {
            let (is_freed, fail) = (Self::is_freed(editor, base), editor.fail(FREED));
            let Op::Delete { next, .. } = op else {
                let own = editor.add_own(op);
                return editor.switch_on(is_freed, [(0, own)], fail);
            };
            let free = editor.store(is_freed, 1, next);
            let if_live = editor.switch_on(is_freed, [(0, free)], fail);
            editor.if_equal(base, 0, next, if_live)
        })
    }
}

impl Reduced {
    /// `None` if no node has a box of its own.
    pub(in crate::proof) fn with_boxes_inside(mut self) -> Option<Self> {
        let boxed = find(&self.program).filter(|_| !self.hints.recycles)?;
        self.hints
            .obligations
            .extend([(FREED, Kind::UseAfterFree), (FOREIGN, Kind::Unsupported)]);
        self.hints.only_sc = Some("values in boxes");
        let mut editor = Editor::new(&mut self.program);
        boxed.allocate_together(&mut editor);
        for &pc in &boxed.links {
            editor.replace(pc, |editor, op| boxed.access_link(editor, op));
        }
        for &(pc, base) in &boxed.uses {
            editor.replace(pc, |editor, op| Boxed::use_box(editor, op, base));
        }
        Some(self)
    }
}
