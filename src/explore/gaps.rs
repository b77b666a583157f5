//! What a search has not followed, in words.

use super::machine::{Excess, MAX_THREADS, Shortfall};
use crate::ir::{Op, Program};
use crate::verdict::Gap;

pub(super) fn describe(program: &Program, (pc, excess): Shortfall) -> Gap {
    let instruction = pc.map(|pc| &program.code[pc]);
    let message = match excess {
        Excess::Unsupported => match instruction.map(|it| &it.op) {
            Some(Op::Unsupported { message, .. }) if !message.is_empty() => message,
            _ => "the search has no meaning for this step",
        },
        Excess::Threads => &format!("the search follows at most {MAX_THREADS} threads"),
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
