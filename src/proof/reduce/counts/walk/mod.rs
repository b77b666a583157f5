//! Follows a thread's tokens along all paths, and writes a copy of each instruction for each state.
//!
//! Each function gives `None` if the program may break a rule of tokens.

mod numbers;
mod pointers;

use itertools::Itertools;

use super::super::Reduced;
use super::super::edit::{Editor, address};
use super::state::{Node, Stage, State, Value};
use super::{Counting, is_node};
use crate::collections::Map;
use crate::ir::{
    Arithmetic, Comparison, Liveness, Local, Op, Operand, Pc, Place, Program, Question,
};
use crate::observer::RETIRE;
use crate::proof::model::{Possible, Values};
use crate::verdict::Kind;

const MAX_STATES: usize = 10_000;

const MAY_BE_DEAD: &str = "this may link a node whose count was raised after it had died";

pub(super) struct Walk<'a> {
    old: &'a Program,
    values: &'a Values,
    liveness: &'a Liveness,
    counting: Counting,
    /// A load from it yields any node. The store that says so to the analyses is behind a flag that is never set.
    any_node: (Place, Place),
    /// No thread spends the token of a dead node's link before it has overwritten that link.
    links_keep_tokens: bool,
    has_deaths: bool,
    is_init: bool,
    copies: Map<(Pc, State), Pc>,
    pending: Vec<(Pc, State, Pc)>,
}

/// What an access is to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Target {
    Count(usize),
    Link(usize),
    Root,
    Other,
}

impl<'a> Walk<'a> {
    pub(super) fn rewrite(
        reduced: &Reduced,
        values: &Values,
        counting: Counting,
    ) -> Option<Reduced> {
        let liveness = Liveness::new(&reduced.program);
        let attempt = |links_keep_tokens: bool| {
            let mut result = reduced.clone();
            let mut editor = Editor::new(&mut result.program);
            let any_node = (
                editor.shared("any node", true),
                editor.shared("never", true),
            );
            let mut walk = Walk {
                old: &reduced.program,
                values,
                liveness: &liveness,
                counting,
                any_node,
                links_keep_tokens,
                has_deaths: false,
                is_init: true,
                copies: Map::default(),
                pending: Vec::new(),
            };
            editor.program.init = walk.follow(&mut editor, reduced.program.init)?;
            walk.is_init = false;
            for (index, operation) in reduced.program.operations.iter().enumerate() {
                editor.program.operations[index].entry =
                    walk.follow(&mut editor, operation.entry)?;
            }
            result.hints.any_node = Some(address(any_node.0));
            result
                .hints
                .obligations
                .push((MAY_BE_DEAD, Kind::Unsupported));
            walk.has_deaths.then_some(result)
        };
        attempt(true).or_else(|| attempt(false))
    }

    fn follow(&mut self, editor: &mut Editor, entry: Pc) -> Option<Pc> {
        let start = self.go(editor, State::default(), entry);
        while let Some((pc, state, copy)) = self
            .pending
            .pop()
            .filter(|_| self.copies.len() < MAX_STATES)
        {
            let mut is_sound = true;
            editor.replace(copy, |editor, op| {
                let start = self.step(editor, state, (pc, op));
                is_sound = start.is_some();
                start.unwrap_or(copy)
            });
            is_sound.then_some(())?;
        }
        (self.copies.len() < MAX_STATES).then_some(start)
    }

    /// The copy of the instruction for that state.
    fn go(&mut self, editor: &mut Editor, mut state: State, pc: Pc) -> Pc {
        let instruction = &self.old.code[pc];
        state.current = state
            .current
            .filter(|_| instruction.atomic && !matches!(instruction.op, Op::Exit { .. }));
        state.normalise(|local| self.liveness.is_live(pc, local));
        *self
            .copies
            .entry((pc, state))
            .or_insert_with_key(|(_, state)| {
                let copy = editor.program.code.push(instruction.clone());
                self.pending.push((pc, state.clone(), copy));
                copy
            })
    }

    /// An instruction that other threads can tell of runs in one step with what its thread may assume.
    fn step(&mut self, editor: &mut Editor, state: State, (pc, op): (Pc, Op)) -> Option<Pc> {
        let compares = matches!(
            op,
            Op::Branch {
                left: Operand::Local(_),
                right: Operand::Local(_),
                ..
            }
        );
        let acts = compares
            || !op.places().is_empty()
            || matches!(op, Op::Delete { .. } | Op::Invoke { .. });
        let is_counted = op.places().iter().any(|it| {
            it.fixed().is_some() || [self.counting.link, self.counting.count.0].contains(&it.offset)
        });
        let is_known = |it: &(usize, &Node)| it.1.is_held() || it.1.is_dead();
        let known = state.nodes.iter().enumerate().filter(is_known);
        let known = known
            .filter_map(|(at, node)| Some((state.names(at).next()?, node.is_dead())))
            .collect_vec();
        let is_silent = |it: &Place| match state.value(it.base) {
            Some(Value::Node(at)) => {
                it.fixed().is_none()
                    && it.offset == self.counting.count.0
                    && self.is_safe(&state.nodes[at])
            }
            _ => false,
        };
        if !acts || known.is_empty() && !is_counted || op.places().first().is_some_and(is_silent) {
            return self.instruction(editor, state, (pc, op));
        }
        let mut is_sound = true;
        let start = editor.atomically(|editor| {
            let start = self.instruction(editor, state, (pc, op));
            is_sound = start.is_some();
            known
                .iter()
                .fold(start.unwrap_or(pc), |mut next, &(node, is_dead)| {
                    if is_dead {
                        next = assume_not(editor, node.into(), Question::IsLinked, next);
                    }
                    assume_not(editor, node.into(), Question::IsRetired, next)
                })
        });
        is_sound.then_some(start)
    }

    /// Whether its count can be accessed, unless it is `NULL`. That then leaves no trace.
    fn is_safe(&self, node: &Node) -> bool {
        self.counting.is_pooled || node.is_held()
    }

    fn may_be_node(&self, operand: Operand) -> bool {
        self.values.of(operand).iter().any(is_node)
    }

    fn target(&self, state: &mut State, place: Place) -> Option<Target> {
        if place.fixed().is_some() {
            let mut cells = self.values.cells_of(place).into_iter();
            let is_root = cells.any(|it| {
                self.values
                    .cells
                    .get(&it)
                    .is_some_and(|it| it.iter().any(is_node))
            });
            return Some(if is_root { Target::Root } else { Target::Other });
        }
        let is_plain = |it: &Possible| {
            matches!(
                it,
                Possible::Pointer(..) | Possible::Int(0) | Possible::Undefined
            )
        };
        self.values
            .of(place.base)
            .iter()
            .all(is_plain)
            .then_some(())?;
        Some(match state.pointer(place.base)? {
            Value::Node(at) if state.nodes[at].stage == Stage::Discarded => return None,
            Value::Node(at) if place.offset == self.counting.count.0 => Target::Count(at),
            Value::Node(at) if place.offset == self.counting.link => Target::Link(at),
            // An access through `NULL` is an alarm.
            _ => Target::Other,
        })
    }

    fn instruction(
        &mut self,
        editor: &mut Editor,
        mut state: State,
        (pc, op): (Pc, Op),
    ) -> Option<Pc> {
        let targets: Option<Vec<Target>> = op
            .places()
            .iter()
            .map(|&it| self.target(&mut state, it))
            .collect();
        match targets?[..] {
            [Target::Count(at)] => return self.access_count(editor, state, at, op),
            [target @ (Target::Link(_) | Target::Root)] => {
                return self.access_pointer(editor, state, target, op);
            }
            ref others => others.iter().all(|it| *it == Target::Other).then_some(())?,
        }
        match op {
            Op::Assign { to, value, next }
            | Op::Convert {
                to, value, next, ..
            } if self.is_copy(&state, &op) => {
                let value = if self.may_be_node(value) {
                    Some(state.pointer(value)?)
                } else {
                    state.value(value)
                };
                state.set(to, value);
                let next = self.go(editor, state, next);
                return Some(if matches!(value, Some(Value::Many(_) | Value::Lost)) {
                    next
                } else {
                    editor.followed_by(op, |_, _| next)
                });
            }
            Op::Compute {
                to,
                op: how,
                word,
                left,
                right,
                next,
            } if word.bytes >= 4 => {
                if let Some(value) = state
                    .value(left)
                    .zip(state.value(right))
                    .and_then(|it| self.compute(how, it))
                {
                    return Some(self.yield_number(editor, state, (to, value), next));
                }
            }
            Op::Branch { .. } => return self.branch(editor, state, op),
            Op::New {
                to,
                mut allocation,
                next,
            } => {
                allocation.zeroed &= !self.counting.is_pooled;
                let (stage, link) = if allocation.zeroed {
                    (Stage::Private, Some(Value::Int(0)))
                } else {
                    (Stage::Unborn, None)
                };
                let node = state.add(Node {
                    stage,
                    link,
                    ..Node::default()
                });
                state.set(to, Some(node));
                let mut next = self.go(editor, state, next);
                if self.counting.is_pooled {
                    let store = editor.store(self.any_node.0, to, next);
                    next = editor.switch_on(self.any_node.1, [(1, store)], next);
                }
                return Some(editor.add_own(Op::New {
                    to,
                    allocation,
                    next,
                }));
            }
            Op::Delete { pointer, .. } => self.dispose(&mut state, pointer)?,
            Op::Invoke {
                call: RETIRE,
                ref arguments,
                ..
            } => self.dispose(&mut state, arguments[0])?,
            Op::Return { .. } if self.is_init => state.is_balanced().then_some(())?,
            Op::Return { .. } => state.may_be_forgotten().then_some(())?,
            _ => {}
        }
        let may_take_nodes =
            matches!(op, Op::Delete { .. } | Op::Invoke { .. }) || !op.places().is_empty();
        let is_fine = |&it: &Local| match state.value(it.into()) {
            Some(Value::Many(_) | Value::Lost) => false,
            _ => may_take_nodes || !self.may_be_node(it.into()),
        };
        op.reads().iter().all(is_fine).then_some(())?;
        let (old, mut ways) = (&self.old.code[pc].op, 0..);
        Some(editor.followed_by(op, |editor, next| {
            let mut state = state.clone();
            old.overwrites(ways.next().unwrap_or(0))
                .into_iter()
                .for_each(|it| state.set(it, None));
            self.go(editor, state, next)
        }))
    }

    fn is_copy(&self, state: &State, op: &Op) -> bool {
        match *op {
            Op::Convert { word, value, .. } if self.may_be_node(value) => word.bytes == 8,
            Op::Convert { word, value, .. } => {
                word.bytes >= 4
                    && state
                        .value(value)
                        .and_then(Value::least)
                        .is_some_and(|it| word.wrap(it) == it)
            }
            _ => true,
        }
    }

    fn compute(&self, how: Arithmetic, operands: (Value, Value)) -> Option<Value> {
        use Value::{Int, Many};
        let value = match (how, operands) {
            (Arithmetic::Add, (Int(left), Int(right))) => Int(left.checked_add(right)?),
            (Arithmetic::Add, (Many(left), Int(right)) | (Int(left), Many(right))) => {
                Many(left.checked_add(right)?)
            }
            (Arithmetic::Subtract, (Int(left), Int(right))) => Int(left.checked_sub(right)?),
            (Arithmetic::Subtract, (Many(left), Int(right))) => Many(left.checked_sub(right)?),
            (Arithmetic::Remainder, (Int(left) | Many(left), Int(2)))
            | (Arithmetic::And, (Int(left) | Many(left), Int(1)))
                if self.counting.unit == 2 && left >= 0 =>
            {
                Int(left % 2)
            }
            _ => return None,
        };
        // A number below zero depends on its type.
        (value.is_small() && value.least() >= Some(0)).then_some(value)
    }

    /// The new program has no number that is one of many.
    fn yield_number(
        &mut self,
        editor: &mut Editor,
        mut state: State,
        (to, value): (Local, Value),
        next: Pc,
    ) -> Pc {
        state.set(to, Some(value));
        let next = self.go(editor, state, next);
        match value {
            Value::Int(number) => editor.assign(to, number, next),
            _ => next,
        }
    }

    fn dispose(&self, state: &mut State, pointer: Operand) -> Option<()> {
        if let Value::Node(at) = state.pointer(pointer)? {
            let node = &mut state.nodes[at];
            (!self.is_init && (node.is_dead() || node.is_new() && !self.counting.is_pooled))
                .then_some(())?;
            *node = Node {
                stage: if node.is_new() {
                    Stage::Discarded
                } else {
                    Stage::Shared
                },
                is_in_debt: node.is_in_debt,
                ..Node::default()
            };
            state.current = None;
        }
        Some(())
    }

    fn branch(&mut self, editor: &mut Editor, mut state: State, op: Op) -> Option<Pc> {
        let Op::Branch {
            test,
            left,
            right,
            yes,
            no,
        } = op
        else {
            return None;
        };
        let are_pointers = self.may_be_node(left) || self.may_be_node(right);
        let sides = [left, right].map(|it| {
            if are_pointers {
                state.pointer(it)
            } else {
                state.value(it)
            }
        });
        let holds = match (sides, test) {
            ([Some(Value::Int(left)), Some(Value::Int(right))], Comparison::Equal) => {
                Some(left == right)
            }
            ([Some(Value::Int(left @ 0..)), Some(Value::Int(right @ 0..))], _) => {
                Some(left < right)
            }
            ([Some(Value::Many(many)), Some(Value::Int(few @ 0..))], _) if few < many => {
                Some(false)
            }
            ([Some(Value::Int(few @ 0..)), Some(Value::Many(many))], _) if few < many => {
                Some(test != Comparison::Equal)
            }
            _ if sides
                .iter()
                .any(|it| matches!(it, Some(Value::Many(_) | Value::Lost))) =>
            {
                return None;
            }
            _ => None,
        };
        if let Some(holds) = holds {
            return Some(self.go(editor, state, if holds { yes } else { no }));
        }
        // A stale pointer that equals a new node would become a name for it.
        if let [Some(Value::Node(first)), Some(Value::Node(second))] = sides {
            (first == second
                || [first, second]
                    .iter()
                    .all(|&it| state.nodes[it].is_published()))
            .then_some(())?;
        }
        let no = self.go(editor, state.clone(), no);
        let copies = match (sides, test) {
            ([Some(Value::Node(first)), Some(Value::Node(second))], Comparison::Equal) => {
                merge(&mut state, first, second)
            }
            (
                [Some(Value::Node(at)), Some(null)] | [Some(null), Some(Value::Node(at))],
                Comparison::Equal,
            ) => {
                state.replace(at, null);
                Vec::new()
            }
            _ => Vec::new(),
        };
        let yes = self.go(editor, state, yes);
        let yes = copies
            .into_iter()
            .fold(yes, |next, (to, from)| editor.assign(to, from, next));
        Some(editor.add_own(Op::Branch {
            test,
            left,
            right,
            yes,
            no,
        }))
    }
}

/// Learns that two addresses are equal. Gives the copies that make all their names mean one object.
fn merge(state: &mut State, first: usize, second: usize) -> Vec<(Local, Local)> {
    let rank = |at: usize| (state.nodes[at].is_held(), state.nodes[at].is_recent);
    let (kept, gone) = if rank(first) >= rank(second) {
        (first, second)
    } else {
        (second, first)
    };
    let (one, other) = (state.nodes[kept], state.nodes[gone]);
    let name = state.names(kept).next();
    let Some(name) = name.filter(|_| {
        kept != gone
            && [one, other]
                .iter()
                .all(|it| it.stage == Stage::Shared && !it.is_in_debt)
    }) else {
        return Vec::new();
    };
    let copies = state.names(gone).map(|it| (it, name)).collect();
    state.nodes[kept] = Node {
        tokens: one.tokens + other.tokens,
        is_sure: one.is_held() || one.is_recent,
        is_owed: one.is_owed || other.is_owed,
        ..one
    };
    state.replace(gone, Value::Node(kept));
    copies
}

fn assume_not(editor: &mut Editor, node: Operand, question: Question, next: Pc) -> Pc {
    let block = editor.add(Op::Block);
    editor.add(Op::Ask {
        question,
        node,
        yes: block,
        no: next,
    })
}
