//! Tells the loops that only count, and so end, from those that may spin for ever.

use index_vec::IndexVec;

use crate::graph::cycles;
use crate::ir::{Arithmetic, Comparison, Local, Op, Operand, Pc, Program, Word};

/// An instruction of each loop of instructions that are not `kept`, unless it surely ends.
pub(super) fn that_may_not_end(program: &Program, kept: &IndexVec<Pc, bool>) -> Vec<Pc> {
    let dropped = kept.iter_enumerated().filter(|it| !it.1);
    let mut pending = program.loops_among(dropped.map(|it| it.0));
    let mut endless = Vec::new();
    while let Some(body) = pending.pop() {
        match body.iter().find(|&&test| counts(program, &body, test)) {
            Some(test) => {
                let rest = body.iter().copied().filter(|pc| pc != test);
                pending.extend(program.loops_among(rest));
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

    /// The loops that stay among these instructions, each with all of its own.
    pub(crate) fn loops_among(&self, among: impl Iterator<Item = Pc>) -> Vec<Vec<Pc>> {
        let nodes: Vec<usize> = among.map(Pc::index).collect();
        let successors = |pc: usize| self.code[pc].op.successors().map(Pc::index);
        let as_code = |nodes: Vec<usize>| nodes.into_iter().map(Pc::new).collect();
        cycles(&nodes, successors)
            .into_iter()
            .map(as_code)
            .collect()
    }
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
            let Some((step, word)) = step.filter(|_| is_fixed(bound)) else {
                return false;
            };
            let signed = word.signed;
            match comparison {
                _ if !is_within(program, bound, word, 0) => false,
                // Only a counter that wraps meets every number.
                Comparison::Equal => !signed,
                _ if stays_if => step == side,
                // `i <= n` holds for ever if `n` is the greatest number of its type.
                _ => {
                    let (low, high) = if word.bytes < 8 {
                        word.range()
                    } else {
                        (0, i64::MAX)
                    };
                    let is_inside = bound.number().is_some_and(|it| low < it && it < high);
                    let is_wide = signed && word.bytes == 8 && comparison == Comparison::Less;
                    step == -side && (is_inside || is_wide)
                }
            }
        })
}

/// Whether the word can hold all that the operand may be.
fn is_within(program: &Program, operand: Operand, word: Word, depth: usize) -> bool {
    const MAX_COPIES: usize = 8;
    let fits = |(low, high): (i64, i64)| low >= word.range().0 && high <= word.range().1;
    let Some(local) = operand.local().filter(|_| word.bytes < 8) else {
        return word.bytes == 8 || operand.number().is_some_and(|it| fits((it, it)));
    };
    let is_narrow = |other: Word| other.bytes < 8 && fits(other.range());
    let first = program.locals[local].initial.and_then(|it| it.number());
    let mut parameters = program.operations.iter().flat_map(|it| &it.parameters);
    let mut writes = program
        .code
        .iter()
        .filter(|it| it.op.overwrites(1).contains(&local));
    first.is_none_or(|it| fits((it, it)))
        && parameters.all(|it| it.local != local || is_narrow(it.word))
        && writes.all(|it| match it.op {
            Op::Assign { value, .. } => {
                depth < MAX_COPIES && is_within(program, value, word, depth + 1)
            }
            Op::Compute { word, .. } | Op::Convert { word, .. } => is_narrow(word),
            Op::Arbitrary { low, high, .. } => fits((low, high)),
            ref op => !op.places().is_empty() && op.places().iter().all(|it| is_narrow(it.word)),
        })
}

fn writes(program: &Program, body: &[Pc], local: Local) -> Vec<Pc> {
    let writes = |pc: &Pc| program.code[*pc].op.overwrites(1).contains(&local);
    body.iter().copied().filter(writes).collect()
}

/// Whether the counter goes up or down by one in each round, and its type.
fn step(program: &Program, body: &[Pc], test: Pc, counter: Local) -> Option<(i64, Word)> {
    let avoids = |avoided: Pc, pc: Pc| {
        let rest = body.iter().copied().filter(|&it| it != avoided);
        program.loops_among(rest).iter().any(|it| it.contains(&pc))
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
                step = Some((by, word, seen.len() - 1));
                left.local()?
            }
            _ => return None,
        };
    }
    let cycle_start = seen.iter().position(|&it| it == local)?;
    let (by, word, _) = step.filter(|step| step.2 >= cycle_start)?;
    Some((by, word))
}
