//! A plan as a domain of the fixpoint.

use super::effect::Effect;
use super::plan::{Checked, Plan};
use super::step::Sink;
use super::view::View;
use crate::proof::fixpoint::{Domain, Output};
use crate::source::Span;

/// The skeleton of a view inside an atomic block. No effect has it.
const UNDISTURBED: u64 = 0;

impl<'a> Sink for Output<'_, Plan<'a>> {
    fn view(&mut self, view: &View) {
        Output::view(self, view);
    }

    fn effect(&mut self, effect: &Effect) {
        Output::effect(self, effect);
    }
}

impl Domain for Plan<'_> {
    type View = View;
    type Effect = Effect;

    fn start(&self, out: &mut Output<Self>) -> Checked<()> {
        self.initialise(out)
    }

    fn step(&self, view: &View, out: &mut Output<Self>) -> Checked<()> {
        self.transactions(view, out)
    }

    fn interfere(&self, view: &View, effect: &Effect, out: &mut Output<Self>) -> Checked<()> {
        #[cfg(test)]
        if self.tampering.no_interference {
            return Ok(());
        }
        self.apply(view, effect, |view| {
            self.notice_help(view);
            self.emit(view, out)
        })
    }

    fn view_skeleton(&self, view: &View) -> u64 {
        if self.is_between_steps(view) {
            view.heap.skeleton() | 1
        } else {
            UNDISTURBED
        }
    }

    fn effect_skeleton(&self, effect: &Effect) -> u64 {
        effect.before.skeleton() | 1
    }

    fn view_span(&self, view: &View) -> Option<Span> {
        view.pc.map(|pc| self.facts.program.code[pc].span)
    }

    fn effect_span(&self, effect: &Effect) -> Option<Span> {
        Some(self.facts.program.code[effect.pc].span)
    }
}
