//! Forgets the link that a new node was given for a CAS which has failed.
//!
//! The node may next be shown to other threads as an offer, and must not seem to lead a list then. Any use
//! of an undefined value is an alarm, so no real link is worse.

use itertools::Itertools;

use super::edit::Editor;
use crate::ir::{Op, Operand, Pc, Place, Program};
use crate::proof::model::{Freshness, Possible, Values};

/// The link of `node` that is stored again on each way from `failure` back to its CAS, before any load.
fn renewed_link(
    program: &Program,
    values: &Values,
    cas: Pc,
    node: Operand,
    failure: Pc,
) -> Option<Place> {
    let is_pointer = |it: &Possible| matches!(it, Possible::Pointer(..));
    let stored_link = |pc: Pc| match &program.code[pc].op {
        Op::Store { words, .. } if words.len() == 1 => {
            let (place, value) = words[0];
            (place.base == node && values.of(value).iter().any(is_pointer)).then_some(place)
        }
        _ => None,
    };
    let between =
        program.reverse_postorder_while(std::iter::once(failure), |pc| stored_link(pc).is_none());
    let ops = || between.iter().map(|&pc| &program.code[pc].op);
    let link = ops().flat_map(Op::successors).find_map(stored_link)?;
    let is_link = |it: Place| (it.base, it.offset) == (link.base, link.offset);
    let is_same_node = ops()
        .flat_map(|it| it.overwrites(1))
        .all(|it| node != it.into());
    (is_same_node && !between.contains(&cas) && !ops().flat_map(Op::places).any(is_link))
        .then_some(link)
}

pub(super) fn forget_links(program: &mut Program) {
    let (values, freshness) = (Values::new(program), Freshness::new(program));
    let stale = program.code.iter_enumerated().filter_map(|(pc, it)| {
        let Op::Cas { words, .. } = &it.op else {
            return None;
        };
        let node = Some(words[0].new).filter(|&it| freshness.holds_new(it))?;
        let failure = it.op.successors().last()?;
        Some((pc, renewed_link(program, &values, pc, node, failure)?))
    });
    let stale = stale.collect_vec();
    let mut editor = Editor::new(program);
    for (pc, link) in stale {
        let mut is_failure = [false, true].into_iter();
        editor.after(pc, |editor, next| match is_failure.next() {
            Some(true) => editor.store(link, Operand::UNDEFINED, next),
            _ => next,
        });
    }
}
