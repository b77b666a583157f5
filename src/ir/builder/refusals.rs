//! What has no meaning, and the list of all such places that an execution may reach.

use super::Builder;
use crate::ir::{Op, Pc};
use crate::source::Diagnostic;

impl Builder {
    /// Writes what has no meaning. No execution gets past it, but the code after it is still
    /// looked at for [`Self::obstacles`], unless this is only for an execution that goes wrong.
    pub(crate) fn refuse(&mut self, refusal: Diagnostic, is_listed: bool) {
        let span = refusal.span.unwrap_or(self.origin);
        let (yes, no) = (self.label(), self.label());
        self.refusals.push((self.here, is_listed));
        self.end(span, Op::Choose { yes, no });
        self.place(span, yes);
        let Diagnostic { message, help, .. } = refusal;
        self.end(span, Op::Unsupported { message, help });
        self.place(span, no);
    }

    /// Takes back a refusal, given the position at which it was written.
    pub(crate) fn withdraw(&mut self, refusal: Pc) {
        if let Op::Choose { no, .. } = self.program.code[refusal].op {
            self.program.code[refusal].op = Op::Goto { next: no };
        }
    }

    /// Ends each execution at a refusal or, unless `is_final`, lets it go on.
    pub(super) fn settle_refusals(&mut self, is_final: bool) {
        for (pc, is_listed) in std::mem::take(&mut self.refusals) {
            match self.program.code[pc].op {
                Op::Choose { yes, .. } if is_final => *self.op_mut(pc) = Op::Goto { next: yes },
                _ if !is_listed => self.withdraw(pc),
                _ => {}
            }
        }
    }

    /// Everything that was refused and that constants do not keep executions away from, also where
    /// another refusal comes first.
    pub(crate) fn obstacles(&self) -> Vec<Diagnostic> {
        let is_open = |pc: Pc| matches!(self.program.code[pc].op, Op::Choose { .. });
        if !self
            .refusals
            .iter()
            .any(|&(pc, is_listed)| is_listed && is_open(pc))
        {
            return Vec::new();
        }
        let mut copy = self.clone();
        copy.settle_refusals(false);
        copy.unsequenced.clear();
        let obstacles = copy.finish().code.into_iter().filter_map(|it| match it.op {
            Op::Unsupported { message, help } => Some(Diagnostic {
                help,
                ..Diagnostic::at(it.span, message)
            }),
            _ => None,
        });
        let mut obstacles: Vec<_> = obstacles.collect();
        obstacles.sort_by_key(|obstacle| obstacle.span);
        obstacles.dedup();
        obstacles
    }
}
