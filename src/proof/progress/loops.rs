//! Shows that each loop ends: it counts, it walks a list, or no thread can go round it again and again.

use std::cell::Cell;
use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Gap, Stall, rounds};
use crate::collections::Map;
use crate::graph::cycles;
use crate::ir::{Arithmetic, Local, Op, Operand, Pc};
use crate::proof::model::{FieldId, FieldSet};
use crate::source::Span;
use crate::verdict::Kind;

/// Part of the control-flow graph.
pub(super) type Edges = BTreeSet<(Pc, Pc)>;

pub(super) struct Loops<'a> {
    pub(super) stall: &'a Stall<'a>,
    /// No chain of links has a cycle, or grows.
    pub(super) lists_shrink: bool,
    /// The links whose chains have no cycle, and change only finitely often.
    pub(super) steady_links: FieldSet,
    pub(super) budget: Cell<u64>,
}

/// The locals that lie along the list from a cursor, each with whether it lies beyond it.
type Ahead = Vec<(Local, bool)>;

fn successors(edges: &Edges, pc: Pc) -> impl Iterator<Item = Pc> + '_ {
    edges
        .range((pc, Pc::new(0))..)
        .take_while(move |edge| edge.0 == pc)
        .map(|edge| edge.1)
}

fn nodes(edges: &Edges) -> Vec<Pc> {
    edges.iter().map(|edge| edge.0).dedup().collect()
}

/// The strongly connected parts.
pub(super) fn components(edges: &Edges) -> Vec<Edges> {
    let all = nodes(edges).into_iter().map(Pc::index).collect_vec();
    let within = |members: Vec<usize>| {
        let members: BTreeSet<Pc> = members.into_iter().map(Pc::new).collect();
        members
            .iter()
            .flat_map(|&pc| {
                successors(edges, pc)
                    .filter(|it| members.contains(it))
                    .map(move |next| (pc, next))
            })
            .collect()
    };
    cycles(&all, |pc| successors(edges, Pc::new(pc)).map(Pc::index))
        .into_iter()
        .map(within)
        .collect()
}

fn without(edges: &Edges, pc: Pc) -> Edges {
    edges.iter().copied().filter(|edge| edge.0 != pc).collect()
}

impl Loops<'_> {
    /// Shows that no thread stays on these edges for ever.
    pub(super) fn end(&self, edges: &Edges) -> Result<(), Gap> {
        'components: for body in components(edges) {
            let members = nodes(&body);
            if let Some(&pc) = members
                .iter()
                .find(|&&pc| self.is_passed_finitely(&body, &members, pc))
            {
                self.end(&without(&body, pc))?;
                continue;
            }
            let head = members[0];
            for rounds in 1..=2 {
                let later = rounds::edges_after(self.stall, (&body, head), rounds, &self.budget)?;
                if later != body {
                    self.end(&later)?;
                    self.end(&without(&body, head))?;
                    continue 'components;
                }
            }
            return Err(Gap::at(self.stall, head, "this loop may go on for ever"));
        }
        Ok(())
    }

    fn is_passed_finitely(&self, body: &Edges, members: &[Pc], pc: Pc) -> bool {
        let model = self.stall.plan.model();
        let (program, instruction) = (&model.program, &model.program.code[pc]);
        let leaves = instruction
            .op
            .successors()
            .any(|next| !members.contains(&next));
        match instruction.op {
            Op::ListTake { list, .. } => members
                .iter()
                .all(|&other| other == pc || !program.code[other].op.changes(list)),
            // A walk of a finite list goes on finitely often, unless it is begun again.
            Op::Choose { no: end, .. } if instruction.ghost => {
                let choices = |span: Span| {
                    let code = members.iter().map(|&pc| &program.code[pc]);
                    code.filter(move |it| it.span == span && matches!(it.op, Op::Choose { .. }))
                };
                let is_inner =
                    choices(instruction.span).any(|it| it.op.successors().any(|next| next == pc));
                let mut walks = model
                    .hints
                    .list_walks
                    .iter()
                    .filter(|it| it.span == instruction.span)
                    .peekable();
                !members.contains(&end)
                    && !is_inner
                    && walks.peek().is_some()
                    && walks.all(|walk| {
                        let mut outer = walk.restarts_through.iter().flatten();
                        walk.restarts_through.is_some()
                            && outer.all(|&it| choices(it).next().is_none())
                    })
            }
            Op::Choose { .. } => {
                leaves
                    && self.stall.kind == Kind::Deadlock
                    && !program.open_orders.contains(&instruction.span)
            }
            _ if program.loop_counts(members, pc) => true,
            _ if model.is_loop_head[pc] => {
                let writes = |pc: &&Pc| {
                    let op = &program.code[**pc].op;
                    op.writes_memory()
                        && op
                            .successors()
                            .take(1)
                            .any(|next| body.contains(&(**pc, next)))
                };
                let written: FieldSet = members
                    .iter()
                    .filter(writes)
                    .flat_map(|&pc| model.accessed[pc].iter())
                    .collect();
                let all = self.stall.plan.strategy.links;
                let links = if self.lists_shrink && (written & all).is_empty() {
                    all
                } else {
                    self.steady_links - written
                };
                let mut cursors = model.future.at(Some(pc)).locals();
                !links.is_empty() && cursors.any(|cursor| self.advances(body, pc, (cursor, links)))
            }
            _ => false,
        }
    }

    /// Whether each way from `head` back to it moves the cursor along its list.
    fn advances(&self, body: &Edges, head: Pc, (cursor, links): (Local, FieldSet)) -> bool {
        let mut before: Map<Pc, Ahead> = Map::from_iter([(head, vec![(cursor, false)])]);
        let mut pending = vec![head];
        while let Some(pc) = pending.pop() {
            let after = self.follow(pc, &before[&pc], links);
            for next in successors(body, pc) {
                if next == head {
                    if !after.contains(&(cursor, true)) {
                        return false;
                    }
                    continue;
                }
                let known = before.get(&next);
                let in_both = |&(local, is_beyond): &(Local, bool)| {
                    Some((local, is_beyond && after.iter().find(|it| it.0 == local)?.1))
                        .filter(|_| after.iter().any(|it| it.0 == local))
                };
                let met = known.map_or_else(
                    || after.clone(),
                    |known| known.iter().filter_map(in_both).collect(),
                );
                if known != Some(&met) {
                    before.insert(next, met);
                    pending.push(next);
                }
            }
        }
        true
    }

    fn follow(&self, pc: Pc, ahead: &Ahead, links: FieldSet) -> Ahead {
        let (plan, model) = (&self.stall.plan, self.stall.plan.model());
        let op = &model.program.code[pc].op;
        let of = |operand: Operand| {
            ahead
                .iter()
                .find(|it| Some(it.0) == operand.local())
                .map(|it| it.1)
        };
        let mut after: Ahead = ahead
            .iter()
            .copied()
            .filter(|it| !op.overwrites(1).contains(&it.0))
            .collect();
        match *op {
            Op::Assign { to, value, .. } => after.extend(of(value).map(|it| (to, it))),
            Op::Compute {
                to,
                op: Arithmetic::Add | Arithmetic::Subtract | Arithmetic::And | Arithmetic::Or,
                left,
                right,
                ..
            } if right.number().is_some() => {
                after.extend(of(left).map(|it| (to, it)));
            }
            Op::Load { ref words, .. } => {
                for &(to, place) in words {
                    let is_link = |field: FieldId| {
                        links.has(field) && !plan.has_several_links(model.fields[field].family)
                    };
                    // The list may start in a global, as long as no link leads back into that.
                    let is_start = |field: FieldId| {
                        let mut ends = (0..model.ends.len() as u8)
                            .filter_map(|end| plan.link_at_end(end, model.fields[field].target));
                        links == plan.strategy.links
                            && plan.strategy.roots.has(field)
                            && ends.all(|it| it != field)
                    };
                    let fields = model.fields_at(place);
                    let is_constant = |field: FieldId| {
                        model.fields[field].family == 0
                            && model.fields[field].atoms.iter().all(|it| {
                                matches!(
                                    it,
                                    crate::proof::model::Atom::Int(0)
                                        | crate::proof::model::Atom::Undefined
                                )
                            })
                    };
                    if of(place.base).is_some()
                        && fields
                            .iter()
                            .all(|it| is_link(it) || is_start(it) || is_constant(it))
                    {
                        after.push((to, true));
                    }
                }
            }
            _ => {}
        }
        after
    }
}
