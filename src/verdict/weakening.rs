//! Weaker orders under which a proof still closes, as edits of the file.

use std::ops::Range;

use crate::ir::Order;

/// What `tmr orders` has found. All changes were proved together.
#[derive(Debug, Default)]
pub(crate) struct Weakening {
    /// The file as it is on disk.
    pub(crate) original: Vec<u8>,
    /// In the order of the file. They do not overlap, and none adds a line.
    pub(crate) edits: Vec<Edit>,
    pub(crate) changes: Vec<OrderChange>,
    /// The orders and fences that the client reaches, and that could be weaker at all.
    pub(crate) candidates: usize,
}

/// Bytes within one line, and what takes their place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Edit {
    pub(crate) range: Range<usize>,
    pub(crate) text: String,
}

#[derive(Debug)]
pub(crate) struct OrderChange {
    pub(crate) line: u32,
    /// As in "`atomic_load`", or "the failure of `atomic_compare_exchange_weak`".
    pub(crate) subject: String,
    pub(crate) from: Order,
    /// `None` for a fence that is dropped.
    pub(crate) to: Option<Order>,
}

impl Edit {
    /// The bytes of `text` in the range `within`, after those of the `edits` that start there.
    pub(crate) fn apply(edits: &[Self], text: &[u8], within: Range<usize>) -> Vec<u8> {
        let first = edits.partition_point(|it| it.range.start < within.start);
        let edits = edits[first..].iter();
        let (mut edited, mut at) = (Vec::new(), within.start);
        for edit in edits.take_while(|it| it.range.start < within.end) {
            edited.extend(&text[at..edit.range.start]);
            edited.extend(edit.text.as_bytes());
            at = edit.range.end;
        }
        edited.extend(&text[at..within.end]);
        edited
    }
}
