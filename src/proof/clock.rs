//! Lets a proof take turns with other work. Turns are counted in work, not in time, so that no answer
//! depends on the machine.

use std::ops::ControlFlow;

use crate::limits::{Limits, Stop};
use crate::verdict::{Alarm, Effort};

/// Why there is no proof.
#[derive(Debug)]
pub(crate) enum Failure {
    Alarm(Box<Alarm>),
    Stopped(Stop),
    /// The other work has made it needless.
    Called,
}

/// The other work. It is told of an alarm that makes it likely that the program is broken, and gives
/// the length of the proof's next turn.
pub(crate) type Interlude<'a> = &'a mut dyn FnMut(Option<&Alarm>) -> ControlFlow<(), u64>;

pub(crate) struct Clock<'a> {
    pub(crate) limits: &'a Limits,
    /// The size of the latest attempt.
    pub(crate) effort: Effort,
    /// The work that is left of the proof's turn.
    pub(super) left: u64,
    interlude: Interlude<'a>,
}

impl<'a> Clock<'a> {
    pub(crate) fn new(limits: &'a Limits, first_turn: u64, interlude: Interlude<'a>) -> Self {
        Self {
            limits,
            effort: Effort::default(),
            left: first_turn,
            interlude,
        }
    }

    pub(super) fn spend(&mut self, work: u64, stumble: Option<&Alarm>) -> Result<(), Failure> {
        self.limits.check(0).map_err(Failure::Stopped)?;
        self.left = self.left.saturating_sub(work);
        if self.left == 0 {
            self.left = (self.interlude)(stumble)
                .continue_value()
                .ok_or(Failure::Called)?;
        }
        Ok(())
    }
}
