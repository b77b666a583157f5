//! What a search has not followed, in words.

use super::machine::{self, Excess, MAX_THREADS, Shortfall};
use super::relies_on_seq_cst;
use crate::ir::{Op, Order, Problem, Program};
use crate::spec::Memory;
use crate::verdict::Gap;

pub(super) fn describe(program: &Program, (pc, excess): Shortfall) -> Gap {
    let instruction = pc.map(|pc| &program.code[pc]);
    let message = match excess {
        Excess::Unsupported => match instruction.map(|it| &it.op) {
            Some(Op::Unsupported { message, .. }) if !message.is_empty() => message,
            _ => "the search has no meaning for this step",
        },
        Excess::Threads => &format!(
            "the search follows at most {MAX_THREADS} threads, and half as many under a weak memory"
        ),
        Excess::Addresses => "an execution uses more memory than the search follows",
        Excess::AddressArithmetic => "a result depends on where in memory an object lies",
        Excess::MixedSizes => "an access has another size than the store that it meets",
        Excess::ClientMemory => "the program uses memory that belongs to its client",
        Excess::Growth => "a loop counts or allocates further than the search follows",
        Excess::Keys => "an execution uses more keys than the search follows",
        Excess::SampledData => {
            "the program computes with its client's values, and the search tries only a few"
        }
        Excess::SampledNumbers => "a number is arbitrary, and the search tries only a few",
        Excess::Instances => {
            "the observers track more combinations of values than the search follows"
        }
        Excess::Orders => "the calls have more orders than the search follows",
        Excess::Staleness => "a load may read older stores than the search follows",
        Excess::EndlessInit => "`init` cannot end, so no operation ever runs",
        Excess::EndlessWait => "a call waits, and the search cannot tell whether it ever returns",
        Excess::Rejected(reason) => &format!(
            "the replay rejects an execution that the search has found, which is a bug in tmr: \
             {reason}"
        ),
    };
    let init = (excess == Excess::EndlessInit).then(|| &program.code[program.init]);
    Gap {
        span: instruction.or(init).map(|it| it.span),
        message: message.to_owned(),
    }
}

/// What a search that has no gaps still takes for granted.
pub(super) fn conditions(problem: Problem<'_>, most_threads: Option<usize>) -> Vec<String> {
    let orders = problem.program.code.iter().flat_map(|it| match it.op {
        Op::Fence { order, .. } => Some([order; 2]),
        ref op => machine::orders(op),
    });
    let atomic = || orders.clone().flatten().filter(|order| order.is_atomic());
    let mixes = atomic().any(|it| it == Order::SeqCst) && atomic().any(|it| it != Order::SeqCst);
    let seq_cst = (mixes && problem.options.memory == Memory::C11).then(|| {
        "the order of seq_cst operations agrees with program order and reads-from".to_owned()
    });
    let client = (problem.options.memory != Memory::Sc
        && relies_on_seq_cst(problem.program, problem.scheme))
    .then(|| "the structure uses seq_cst accesses, and a fence follows `join`".to_owned());
    let threads = most_threads.map(|most| format!("there are at most {most} threads"));
    [seq_cst, client, threads].into_iter().flatten().collect()
}
