//! Tells the loops that only count, and so end, from those that may spin for ever.

use index_vec::IndexVec;

use crate::graph::cycles;
use crate::ir::{Arithmetic, Comparison, Local, Op, Operand, Pc, Program};

/// An instruction of each loop of instructions that are not `kept`, unless it surely ends.
pub(super) fn that_may_not_end(program: &Program, kept: &IndexVec<Pc, bool>) -> Vec<Pc> {
    let dropped = kept.iter_enumerated().filter(|it| !it.1);
    let mut pending = loops_among(program, dropped.map(|it| it.0));
    let mut endless = Vec::new();
    while let Some(body) = pending.pop() {
        match body.iter().find(|&&test| counts(program, &body, test)) {
            Some(test) => {
                let rest = body.iter().copied().filter(|pc| pc != test);
                pending.extend(loops_among(program, rest));
            }
            None => endless.extend(body.iter().min()),
        }
    }
    endless
}

impl Program {
    /// Whether `test` is passed only finitely often while a thread stays in `body`, because it counts.
    pub(crate) fn loop_counts(&self, body: &[Pc], test: Pc) -> bool {
        counts(self, body, test)
    }
}

fn loops_among(program: &Program, among: impl Iterator<Item = Pc>) -> Vec<Vec<Pc>> {
    let nodes: Vec<usize> = among.map(Pc::index).collect();
    let successors = |pc: usize| program.code[pc].op.successors().map(Pc::index);
    let as_code = |nodes: Vec<usize>| nodes.into_iter().map(Pc::new).collect();
    cycles(&nodes, successors)
        .into_iter()
        .map(as_code)
        .collect()
}

/// Whether `test` leaves the loop once a counter, which moves by one between any two of its runs,
/// meets a bound that stays put.
fn counts(program: &Program, body: &[Pc], test: Pc) -> bool {
    let Op::Branch {
        test: comparison,
        left,
        right,
        yes,
        no,
    } = program.code[test].op
    else {
        return false;
    };
    let stays_if = body.contains(&yes);
    let is_fixed = |bound: Operand| {
        bound
            .local()
            .is_none_or(|it| writes(program, body, it).is_empty())
    };
    let sides = [(left, right, 1), (right, left, -1)];
    stays_if != body.contains(&no)
        && sides.into_iter().any(|(counter, bound, side)| {
            let step = counter.local().and_then(|it| step(program, body, test, it));
            let Some((step, signed)) = step.filter(|_| is_fixed(bound)) else {
                return false;
            };
            match comparison {
                // A counter that wraps meets every number.
                Comparison::Equal => true,
                _ if stays_if => step == side,
                // `i <= n` holds for ever if `n` is the greatest unsigned number.
                _ => {
                    step == -side
                        && (signed || bound.number().is_some_and(|it| (1..1 << 31).contains(&it)))
                }
            }
        })
}

fn writes(program: &Program, body: &[Pc], local: Local) -> Vec<Pc> {
    let writes = |pc: &Pc| program.code[*pc].op.overwrites(1).contains(&local);
    body.iter().copied().filter(writes).collect()
}

/// Whether the counter goes up or down by one in each round, and whether it is signed.
fn step(program: &Program, body: &[Pc], test: Pc, counter: Local) -> Option<(i64, bool)> {
    let avoids = |avoided: Pc, pc: Pc| {
        let rest = body.iter().copied().filter(|&it| it != avoided);
        loops_among(program, rest).iter().any(|it| it.contains(&pc))
    };
    let (mut local, mut seen, mut step) = (counter, Vec::new(), None);
    while !seen.contains(&local) {
        seen.push(local);
        let [write] = writes(program, body, local)[..] else {
            return None;
        };
        if avoids(write, test) || avoids(test, write) {
            return None;
        }
        local = match program.code[write].op {
            Op::Assign { value, .. } => value.local()?,
            Op::Compute {
                op: op @ (Arithmetic::Add | Arithmetic::Subtract),
                word,
                left,
                right,
                ..
            } if step.is_none() => {
                let by = right.number().filter(|by| matches!(by, 1 | -1))?;
                let by = if op == Arithmetic::Add { by } else { -by };
                step = Some((by, word.signed, seen.len() - 1));
                left.local()?
            }
            _ => return None,
        };
    }
    let cycle_start = seen.iter().position(|&it| it == local)?;
    let (by, signed, _) = step.filter(|step| step.2 >= cycle_start)?;
    Some((by, signed))
}
