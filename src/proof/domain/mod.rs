//! The abstract domain: views of the heap, effects on it, and how an effect changes a view.
//!
//! `docs/soundness.md` has the argument.

mod apply;
mod bounds;
mod effect;
mod fold;
mod heap;
mod interfere;
mod invariant;
mod label;
mod life;
mod log;
mod normal;
mod place;
mod pool;
mod records;
mod value;
mod view;

pub(super) use self::apply::*;
pub(super) use self::bounds::*;
pub(super) use self::effect::*;
pub(super) use self::fold::*;
pub(super) use self::heap::*;
pub(super) use self::interfere::*;
pub(super) use self::invariant::*;
pub(super) use self::label::*;
pub(super) use self::life::*;
pub(super) use self::log::*;
pub(super) use self::normal::*;
pub(super) use self::place::*;
pub(super) use self::pool::{is_member, loosened, loosened_inside};
pub(super) use self::value::*;
pub(super) use self::view::*;
use crate::ir::Local;

/// A ghost local: the number that the thread last drew from the counter of tickets.
pub(super) const TICKET: Local = Local::from_raw_unchecked(u32::MAX);

/// Another: the node on which its call is posted.
pub(super) const REQUEST: Local = Local::from_raw_unchecked(u32::MAX - 1);

/// Whether the proof keeps the local, and not the program.
pub(super) fn is_ghost(local: Local) -> bool {
    local >= REQUEST
}
