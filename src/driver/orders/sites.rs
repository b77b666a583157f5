//! The places in a C file that choose a memory order, and the text for another one.
//!
//! This reads the file before preprocessing, so it only proposes. What an edit really does is told
//! by reading the edited file.

use std::ops::Range;

use crate::front::c::source_tokens;
use crate::ir::Order;
use crate::verdict::Edit;

const ORDER_NAMES: [(&str, Order); 6] = [
    ("relaxed", Order::Relaxed),
    ("consume", Order::Acquire),
    ("acquire", Order::Acquire),
    ("release", Order::Release),
    ("acq_rel", Order::AcqRel),
    ("seq_cst", Order::SeqCst),
];

/// The functions of `<stdatomic.h>` that have an `_explicit` twin, with the orders that it takes.
const IMPLICIT: [(&str, usize); 12] = [
    ("atomic_load", 1),
    ("atomic_store", 1),
    ("atomic_exchange", 1),
    ("atomic_fetch_add", 1),
    ("atomic_fetch_sub", 1),
    ("atomic_fetch_or", 1),
    ("atomic_fetch_xor", 1),
    ("atomic_fetch_and", 1),
    ("atomic_flag_test_and_set", 1),
    ("atomic_flag_clear", 1),
    ("atomic_compare_exchange_weak", 2),
    ("atomic_compare_exchange_strong", 2),
];

#[derive(Debug)]
pub(super) struct Site {
    pub(super) line: u32,
    pub(super) subject: String,
    pub(super) order: Order,
    pub(super) is_fence: bool,
    form: Form,
    /// The line of a fence that stands alone on it, and that can go without a trace.
    own_line: Option<Range<usize>>,
}

#[derive(Debug)]
enum Form {
    /// The last part of `memory_order_acquire`, or of `__ATOMIC_ACQUIRE`.
    Named { name: Range<usize>, is_upper: bool },
    /// A call such as `atomic_load(p)`. An exchange is two sites in a row, for success and failure.
    Implicit { name_end: usize, close: usize },
    /// `__sync_synchronize()`, which can only be dropped.
    Barrier { call: Range<usize> },
}

impl Site {
    /// The orders to try, the weakest first. A relaxed fence is none.
    pub(super) fn weaker(&self) -> &'static [Order] {
        use Order::{AcqRel, Acquire, Relaxed, Release, SeqCst};
        match (self.order, &self.form) {
            (Acquire | Release, _) | (_, Form::Barrier { .. }) => &[Relaxed],
            (AcqRel, _) => &[Relaxed, Acquire, Release],
            (SeqCst, _) => &[Relaxed, Acquire, Release, AcqRel],
            _ => &[],
        }
    }
}

/// The edits that give each site its order among `orders`.
pub(super) fn edits(sites: &[Site], orders: &[Order]) -> Vec<Edit> {
    let mut edits = Vec::new();
    let mut edit = |range: Range<usize>, text: String| edits.push(Edit { range, text });
    let chosen: Vec<(&Site, Order)> = std::iter::zip(sites, orders.iter().copied()).collect();
    let is_one_call = |first: &(&Site, Order), second: &(&Site, Order)| {
        matches!((&first.0.form, &second.0.form),
            (Form::Implicit { close: first, .. }, Form::Implicit { close, .. }) if first == close)
    };
    for call in chosen.chunk_by(is_one_call) {
        let (site, order) = call[0];
        match (&site.form, &site.own_line) {
            _ if call.iter().all(|it| it.0.order == it.1) => {}
            (_, Some(line)) if order == Order::Relaxed => edit(line.clone(), String::new()),
            (Form::Barrier { call }, _) => edit(call.clone(), "(void)0".to_owned()),
            (Form::Named { name, is_upper }, _) => match is_upper {
                true => edit(name.clone(), order.name().to_uppercase()),
                false => edit(name.clone(), order.name().to_owned()),
            },
            (&Form::Implicit { name_end, close }, _) => {
                let arguments = call
                    .iter()
                    .map(|it| [", memory_order_", it.1.name()].concat());
                edit(name_end..name_end, "_explicit".to_owned());
                edit(close..close, arguments.collect());
            }
        }
    }
    edits.sort_by_key(|edit| edit.range.start);
    edits
}

/// All sites of a file, in the order of the text.
pub(super) fn find(bytes: &[u8]) -> Vec<Site> {
    // One character for each byte, so that offsets are those of the file on disk.
    let has_line_feeds = bytes.contains(&b'\n');
    let plain = |&byte: &u8| match byte {
        b'\r' if !has_line_feeds => '\n',
        b'\r' | 128.. => ' ',
        _ => char::from(byte),
    };
    let text: String = bytes.iter().map(plain).collect();
    let tokens = source_tokens(&text).into_iter();
    let tokens = tokens.map(|it| it.0 as usize..it.1 as usize).collect();
    let mut file = File {
        text: &text,
        tokens,
        calls: Vec::new(),
    };
    file.match_brackets();
    let (mut line, mut counted, mut sites) = (1, 0, Vec::new());
    for (at, token) in file.tokens.iter().enumerate() {
        line += text[counted..token.start].matches('\n').count() as u32;
        counted = token.start;
        sites.extend(file.sites_at(at, line));
    }
    sites
}

struct File<'a> {
    text: &'a str,
    tokens: Vec<Range<usize>>,
    /// For each token, the innermost brackets around it, as the indices of their two tokens.
    calls: Vec<Option<(usize, usize)>>,
}

impl File<'_> {
    fn word(&self, at: usize) -> &str {
        self.tokens.get(at).map_or("", |it| &self.text[it.clone()])
    }

    fn match_brackets(&mut self) {
        let (mut open, mut closes) = (Vec::new(), vec![None; self.tokens.len()]);
        let mut opens = Vec::new();
        for at in 0..self.tokens.len() {
            if self.word(at) == "(" {
                open.push(at);
            }
            opens.push(open.last().copied());
            if let Some(start) = open.pop_if(|_| self.word(at) == ")") {
                closes[start] = Some(at);
            }
        }
        let pair = |open: Option<usize>| open.and_then(|open| Some((open, closes[open]?)));
        self.calls = opens.into_iter().map(pair).collect();
    }

    fn sites_at(&self, at: usize, line: u32) -> Vec<Site> {
        let (word, end) = (self.word(at), self.tokens[at].end);
        let site = |subject: String, form: Form| Site {
            line,
            subject,
            order: Order::SeqCst,
            is_fence: false,
            form,
            own_line: None,
        };
        if let Some((name, order)) = named_order(word) {
            let call = self.calls[at].filter(|it| it.0 > 0);
            let callee = call.map_or("", |it| self.word(it.0 - 1));
            let is_failure = callee.contains("compare_exchange") && self.word(at + 1) == ")";
            let subject = match callee.starts_with(|it: char| it == '_' || it.is_alphabetic()) {
                true => subject(callee, is_failure),
                false => "the order".to_owned(),
            };
            let form = Form::Named {
                name: end - name.len()..end,
                is_upper: word.starts_with('_'),
            };
            let fence =
                call.filter(|it| callee.ends_with("atomic_thread_fence") && it.1 == it.0 + 2);
            return vec![Site {
                order,
                is_fence: fence.is_some(),
                own_line: fence.and_then(|it| self.own_line(it.0 - 1, it.1)),
                ..site(subject, form)
            }];
        }
        let Some(&Some((_, last))) = self.calls.get(at + 1).filter(|_| self.word(at + 1) == "(")
        else {
            return Vec::new();
        };
        let call = self.tokens[at].start..self.tokens[last].end;
        if word == "__sync_synchronize" && !self.text[call.clone()].contains('\n') {
            return vec![Site {
                is_fence: true,
                own_line: self.own_line(at, last),
                ..site(subject(word, false), Form::Barrier { call })
            }];
        }
        let count = IMPLICIT.iter().find(|it| it.0 == word).map_or(0, |it| it.1);
        let form = || Form::Implicit {
            name_end: end,
            close: self.tokens[last].start,
        };
        (0..count)
            .map(|index| site(subject(word, index == 1), form()))
            .collect()
    }

    /// The line of the call between these tokens, if it holds just that, as a statement in a block.
    fn own_line(&self, first: usize, last: usize) -> Option<Range<usize>> {
        let is_in_block = matches!(self.word(first.checked_sub(1)?), ";" | "{" | "}");
        (is_in_block && self.word(last + 1) == ";").then_some(())?;
        let statement = self.tokens[first].start..self.tokens[last + 1].end;
        let start = self.text[..statement.start]
            .trim_end_matches([' ', '\t'])
            .len();
        let rest = self.text[statement.end..].trim_start_matches([' ', '\t']);
        let is_alone = self.text[..start].ends_with('\n') && rest.starts_with('\n');
        let end = self.text.len() - rest.len() + 1;
        (is_alone && !self.text[statement].contains('\n')).then_some(start..end)
    }
}

fn subject(callee: &str, is_failure: bool) -> String {
    match is_failure {
        true => format!("the failure of `{callee}`"),
        false => format!("`{callee}`"),
    }
}

fn named_order(word: &str) -> Option<(&'static str, Order)> {
    let name = word
        .strip_prefix("memory_order_")
        .or(word.strip_prefix("__ATOMIC_"))?;
    ORDER_NAMES
        .into_iter()
        .find(|it| it.0.eq_ignore_ascii_case(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn relaxed(text: &str) -> String {
        let sites = find(text.as_bytes());
        let edits = edits(&sites, &vec![Order::Relaxed; sites.len()]);
        String::from_utf8(Edit::apply(&edits, text.as_bytes(), 0..text.len())).unwrap()
    }

    #[test]
    fn an_implicit_order_becomes_explicit_even_inside_another_call() {
        assert_eq!(
            relaxed("atomic_compare_exchange_weak(p, &e, atomic_load((q)));"),
            "atomic_compare_exchange_weak_explicit(p, &e, atomic_load_explicit((q), \
             memory_order_relaxed), memory_order_relaxed, memory_order_relaxed);"
        );
    }

    #[test]
    fn comments_and_strings_hold_no_sites() {
        let text = "/* é atomic_load(p) */ f(\"memory_order_acquire\", __ATOMIC_ACQUIRE); // __ATOMIC_SEQ_CST";
        assert_eq!(
            relaxed(text),
            text.replace("__ATOMIC_ACQUIRE", "__ATOMIC_RELAXED")
        );
    }

    #[test]
    fn a_fence_loses_its_line_only_if_nothing_hangs_on_it() {
        let fence = "  atomic_thread_fence(memory_order_seq_cst);\r\n";
        assert_eq!(relaxed(&format!("{{\r\n{fence}}}")), "{\r\n}");
        let guarded = format!("if (a)\r\n{fence}b();");
        assert_eq!(relaxed(&guarded), guarded.replace("seq_cst", "relaxed"));
        assert_eq!(relaxed("if (a) __sync_synchronize();"), "if (a) (void)0;");
    }
}
