//! Random programs from the grammars in `grammars/`.
//!
//! A grammar is the text of a program with holes such as `$statement`, then a line `%%`, then a rule
//! for each hole. The program's first line is a comment with its flags.
//!
//! ```text
//! # A comment.
//! p := first | second
//! statement =
//!     $p = NULL;
//!     if ($p != NULL) { $statement $p = $p->next; }
//! ```
//!
//! Each hole is filled on its own, but those of a `:=` rule are filled alike within one alternative.
//! A rule's first alternative must not lead back to the rule.

use std::fs;
use std::path::Path;

use fastrand::Rng;

use super::question::Question;
use crate::collections::Map;

/// From this depth on, each hole gets its rule's first alternative if the rule is within itself.
const MAX_DEPTH: usize = 5;

pub(super) struct Grammar {
    /// As in `litmus.c`, for the file `litmus.c.grammar`.
    pub(super) name: String,
    template: String,
    rules: Map<String, Rule>,
}

#[derive(Default)]
struct Rule {
    is_shared: bool,
    alternatives: Vec<String>,
}

impl Grammar {
    pub(super) fn read(path: &Path) -> Self {
        let name = path.file_stem().unwrap().to_string_lossy();
        Self::parse(&name, &fs::read_to_string(path).unwrap())
    }

    pub(super) fn parse(name: &str, text: &str) -> Self {
        let (template, lines) = text.split_once("%%\n").expect("it has rules");
        let mut rules: Vec<(String, Rule)> = Vec::new();
        for line in (lines.lines()).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let mut alternatives = line;
            if !line.starts_with(' ') {
                let (head, rest) = line.split_once('=').expect("it starts a rule");
                let rule = Rule {
                    is_shared: head.ends_with(':'),
                    ..Rule::default()
                };
                rules.push((head.trim_end_matches([' ', ':']).to_owned(), rule));
                alternatives = rest;
            }
            let (_, rule) = rules.last_mut().expect("a rule has started");
            let alternatives = alternatives.split(" | ").filter(|it| !it.is_empty());
            (rule.alternatives).extend(alternatives.map(|it| it.trim().to_owned()));
        }
        Self {
            name: name.to_owned(),
            template: template.to_owned(),
            rules: rules.into_iter().collect(),
        }
    }

    pub(super) fn question(&self, seed: u64) -> Question {
        let source = self.expand(&self.template, &mut Vec::new(), &mut Rng::with_seed(seed));
        let flags = source.lines().next().and_then(|it| it.strip_prefix("//"));
        let file = format!("{seed}_{}", self.name);
        Question::new(&file, &source, flags.expect("it starts with its flags"))
    }

    /// `open` has the rules that are being expanded.
    fn expand<'a>(&'a self, text: &'a str, open: &mut Vec<&'a str>, rng: &mut Rng) -> String {
        let mut pieces = text.split('$');
        let mut result = pieces.next().unwrap_or_default().to_owned();
        let mut filled: Map<&str, String> = Map::default();
        for piece in pieces {
            let end = piece.find(|c: char| !c.is_ascii_alphabetic());
            let (name, rest) = piece.split_at(end.unwrap_or(piece.len()));
            let rule = (self.rules.get(name)).unwrap_or_else(|| panic!("`{name}` has no rule"));
            if !rule.is_shared || !filled.contains_key(name) {
                let is_deep = open.len() >= MAX_DEPTH && open.contains(&name);
                let choices = if is_deep { 1 } else { rule.alternatives.len() };
                open.push(name);
                let filling = self.expand(&rule.alternatives[rng.usize(..choices)], open, rng);
                open.pop();
                filled.insert(name, filling);
            }
            result = result + &filled[name] + rest;
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::Set;

    #[test]
    fn only_the_holes_of_a_shared_rule_are_filled_alike() {
        let grammar = Grammar::parse("test.prog", "//$x$x$y$y%%\nx := a | b\ny =\n c\n d\n");
        let all: Set<String> = (0..200).map(|seed| grammar.question(seed).flags).collect();
        assert_eq!(all.len(), 8);
        assert!((all.iter()).all(|it| it.starts_with("aa") || it.starts_with("bb")));
    }
}
