//! Sorts the nodes into families, and lines them up so that embedded links have one offset.

use std::collections::BTreeMap;

use super::FamilyId;
use super::values::{Possible, Values};
use crate::ir::{Op, Operand, Pc, Program};

/// For each `new`: its family, from 1, and the offset in that family at which its nodes start.
pub(super) type Placement = BTreeMap<Pc, (FamilyId, i32)>;

/// Nodes that one field may point to are of one family. `None` if there are too many families.
pub(super) fn place(program: &Program, values: &Values, recycles: bool) -> Option<Placement> {
    let is_site = |pc: &Pc| matches!(program.code[*pc].op, Op::New { .. });
    let mut sites: BTreeMap<Pc, (Pc, i32)> = program
        .code
        .indices()
        .filter(is_site)
        .map(|pc| (pc, (pc, 0)))
        .collect();
    let size = |site: Pc| match program.code[site].op {
        Op::New { allocation, .. } => Some(allocation.bytes),
        _ => None,
    };
    let all: Vec<Pc> = sites.keys().copied().collect();
    for (&site, (leader, _)) in sites.iter_mut().filter(|_| recycles) {
        *leader = all
            .iter()
            .copied()
            .find(|&other| size(other) == size(site))
            .unwrap_or(site);
    }
    while let Some(((kept, at), (merged, other))) =
        two_in_one_field(values, &sites).or_else(|| head_and_list(values, &sites, size))
    {
        for (leader, start) in sites.values_mut().filter(|site| site.0 == merged) {
            (*leader, *start) = (kept, *start + at - other);
        }
    }
    let mut leaders = Vec::new();
    let mut number = |leader: Pc| {
        if !leaders.contains(&leader) {
            leaders.push(leader);
        }
        FamilyId::try_from(1 + leaders.iter().position(|&it| it == leader)?).ok()
    };
    let numbered = |(site, (leader, start))| Some((site, (number(leader)?, start)));
    sites.into_iter().map(numbered).collect()
}

/// The family of a list, and that of a node of the same size which has its link in the same place and
/// lies before it. No link need lead to such a sentinel.
fn head_and_list(
    values: &Values,
    sites: &BTreeMap<Pc, (Pc, i32)>,
    size: impl Fn(Pc) -> Option<Operand>,
) -> Option<((Pc, i32), (Pc, i32))> {
    let links = values
        .cells
        .iter()
        .filter_map(|(cell, content)| Some((cell.site?, cell.offset, content)));
    let links = links.flat_map(|(from, offset, content)| {
        content.iter().filter_map(move |value| {
            if let Possible::Pointer(to, _) = *value {
                Some((from, offset, to))
            } else {
                None
            }
        })
    });
    let is_recursive = |site: Pc, offset: i64| {
        links
            .clone()
            .any(|it| (it.0, it.1) == (site, offset) && sites[&it.2].0 == sites[&site].0)
    };
    let (head, _, node) = links.clone().find(|&(from, offset, to)| {
        sites[&from].0 != sites[&to].0 && size(from) == size(to) && is_recursive(to, offset)
    })?;
    Some((sites[&node], sites[&head]))
}

/// Two families, each with an offset in it, to which one field may point.
fn two_in_one_field(
    values: &Values,
    sites: &BTreeMap<Pc, (Pc, i32)>,
) -> Option<((Pc, i32), (Pc, i32))> {
    let mut first_targets = BTreeMap::new();
    for (cell, content) in &values.cells {
        let (owner, start) = cell.site.map(|site| sites[&site]).unzip();
        let field = (owner, cell.offset + i64::from(start.unwrap_or(0)));
        for value in content {
            if let Possible::Pointer(site, offset) = *value {
                let (leader, start) = sites[&site];
                let target = (leader, start + (offset & !7));
                let first = *first_targets.entry(field).or_insert(target);
                if first.0 != leader {
                    return Some((first, target));
                }
            }
        }
    }
    None
}
