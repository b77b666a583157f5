//! Reference counts, which become assumptions about the lives of nodes.
//!
//! A count is a number of *tokens*. Each shared variable and each link of a live node has one for its
//! target, and threads hold the rest. A walk along all paths of one thread shows that it only spends
//! tokens that it has. So a node is live while a thread holds one, and no root reaches it once its
//! count is zero. The walk writes a program that assumes just this, and that has no counts.

mod state;
mod walk;

use itertools::Itertools;

use self::walk::Walk;
use super::Reduced;
use crate::ir::{Arithmetic, Op, Place, Problem, Program};
use crate::observer::{RETIRE, Scheme};
use crate::proof::model::{Possible, Values};

/// A guess at how a program counts.
#[derive(Clone, Copy)]
struct Counting {
    /// The offset and the size of the count in a node.
    count: (i32, u16),
    link: i32,
    /// What a token adds to the count. If it is 2, the lowest bit says that the node is dead.
    unit: i64,
    /// Memory is type-stable, so a thread may raise the count of a node that it does not hold.
    is_pooled: bool,
}

fn is_node(value: &Possible) -> bool {
    matches!(value, Possible::Pointer(..))
}

/// The fields that may be counts, if each node has one link and no pointer leads inside a node.
fn candidates(program: &Program, values: &Values) -> Option<(Vec<(i32, u16)>, i32)> {
    let is_plain = |it: &Possible| {
        matches!(
            it,
            Possible::Pointer(_, 0) | Possible::Int(0) | Possible::Undefined
        )
    };
    let mut all = values.locals.iter().chain(values.cells.values());
    all.all(|it| !it.iter().any(is_node) || it.iter().all(is_plain))
        .then_some(())?;
    let fields = values.cells.iter().filter(|it| it.0.site.is_some());
    let links = fields.clone().filter(|it| it.1.iter().any(is_node));
    let link = links
        .map(|it| it.0.offset as i32)
        .unique()
        .exactly_one()
        .ok()?;
    let places = program.code.iter().flat_map(|it| it.op.places());
    let places: Vec<Place> = places.filter(|it| it.fixed().is_none()).collect();
    let is_whole = |&(offset, bytes): &(i32, u16)| {
        let meets = |it: &&Place| {
            it.offset < offset + i32::from(bytes) && offset < it.offset + i32::from(it.word.bytes)
        };
        places
            .iter()
            .filter(meets)
            .all(|it| (it.offset, it.word.bytes) == (offset, bytes))
    };
    let numbers = fields.filter(|it| it.1.contains(&Possible::AnyNumber) && it.0.bytes >= 4);
    let counts = numbers.map(|it| (it.0.offset as i32, it.0.bytes)).unique();
    Some((counts.filter(is_whole).collect(), link))
}

impl Reduced {
    /// `None` unless the program counts references, and keeps to the rules of tokens. The scheme is
    /// the one under which to prove the result.
    pub(in crate::proof) fn without_counts(&self, problem: Problem) -> Option<(Self, Scheme)> {
        let (program, is_pooled) = (&self.program, problem.scheme.recycles);
        let has = |program: &Program, test: &dyn Fn(&Op) -> bool| {
            program.code.iter().any(|it| test(&it.op))
        };
        let adds = |op: &Op| match *op {
            Op::Compute { op, .. } | Op::Update { op: Some(op), .. } => {
                matches!(op, Arithmetic::Add | Arithmetic::Subtract)
            }
            _ => false,
        };
        let is_odd = |op: &Op| matches!(op, Op::New { allocation, .. } if allocation.automatic || allocation.zeroed && is_pooled);
        if !has(program, &adds)
            || !has(program, &|op| {
                matches!(op, Op::Delete { .. } | Op::Invoke { call: RETIRE, .. })
            })
            || has(problem.program, &is_odd)
            || self.hints.has_packed_tags
            || !problem.scheme.waits.is_empty()
        {
            return None;
        }
        let values = Some(Values::new(program)).filter(Values::is_complete)?;
        let (counts, link) = candidates(program, &values)?;
        let mut guesses = itertools::iproduct!(counts, [1, 2]).map(|(count, unit)| Counting {
            count,
            link,
            unit,
            is_pooled,
        });
        let mut reduced = guesses.find_map(|counting| Walk::rewrite(self, &values, counting))?;
        reduced.hints.recycles = false;
        reduced.hints.only_sc = Some("reference counts");
        reduced
            .conditions
            .push("no count of references wraps".to_owned());
        Some((
            reduced,
            Scheme {
                recycles: false,
                ..problem.scheme.clone()
            },
        ))
    }
}
