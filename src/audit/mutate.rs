//! Mechanical slips: every small change of each kind to a program's text.
//!
//! Some mutants do not compile, and some mean the same as another. The caller drops those.

use super::outline::{Edit, Form, Outline, Statement, Tokens};
use crate::ir::Program;

#[derive(Clone, Debug)]
pub(super) struct Mutant {
    pub(super) source: String,
    /// As in "line 12: drop `retire(top);`".
    pub(super) change: String,
}

/// Every mutant of a well-formed program, in a fixed order.
pub(super) fn mutants(source: &str) -> Vec<Mutant> {
    let outline = Outline::new(source);
    let mut mutator = Mutator {
        outline: &outline,
        mutants: Vec::new(),
    };
    for function in &outline.functions {
        let start = function.tokens.start;
        if outline.token(start) == "atomic" {
            mutator.replace(start..start + 1, "");
        }
        for statement in function.body.descendants() {
            mutator.statement(statement);
        }
        for token in function.body.tokens.clone() {
            mutator.token(token);
        }
    }
    for field in outline.structs.iter().flatten() {
        if let [declarator, _] = &outline.split(field, &["="])[..] {
            mutator.replace(field.clone(), outline.text(declarator));
        }
    }
    mutator.mutants
}

/// Equal for two programs if they differ only in their layout and in the names of variables.
pub(super) fn fingerprint(program: &Program) -> String {
    let code: Vec<_> = program.code.iter().map(|it| (&it.op, it.atomic)).collect();
    let entries: Vec<_> = program.operations.iter().map(|it| it.entry).collect();
    format!("{code:?}{entries:?}")
}

struct Mutator<'a> {
    outline: &'a Outline<'a>,
    mutants: Vec<Mutant>,
}

impl Mutator<'_> {
    fn add(&mut self, at: usize, change: &str, edits: Vec<Edit>) {
        self.mutants.push(Mutant {
            source: self.outline.edited(edits),
            change: format!("line {}: {change}", self.outline.line(at)),
        });
    }

    fn quote(&self, tokens: &Tokens) -> String {
        let text = self.outline.text(tokens);
        format!("`{}`", text.lines().next().unwrap_or_default())
    }

    fn replace(&mut self, tokens: Tokens, text: &str) {
        let change = format!("{} becomes `{text}`", self.quote(&tokens));
        self.add(tokens.start, &change, vec![(tokens, text.to_owned())]);
    }

    fn statement(&mut self, statement: &Statement) {
        let outline = self.outline;
        let tokens = &statement.tokens;
        if let Some(condition) = &statement.condition {
            self.condition(condition);
        }
        match statement.form {
            Form::Block => return self.reorder(statement),
            Form::Atomic => self.split(statement),
            Form::Simple if self.declared_name(statement).is_none() => {
                let text = outline.text(tokens);
                self.replace(tokens.clone(), &format!("{{ {text} {text} }}"));
            }
            _ => {}
        }
        let remains = match self.declared_name(statement) {
            Some(name) => format!("{};", outline.text(&(tokens.start..name + 1))),
            None => "{ }".to_owned(),
        };
        let change = format!("drop {}", self.quote(tokens));
        self.add(tokens.start, &change, vec![(tokens.clone(), remains)]);
    }

    fn declared_name(&self, statement: &Statement) -> Option<usize> {
        let mut names = self.outline.declarations.iter().map(|it| it.token);
        names.find(|name| statement.form == Form::Simple && statement.tokens.contains(name))
    }

    fn condition(&mut self, condition: &Tokens) {
        let parts = self.outline.split(condition, &["&&", "||"]);
        let whole = (parts.len() > 1).then(|| condition.clone());
        for part in parts.into_iter().chain(whole) {
            let flipped = format!("!({})", self.outline.text(&part));
            for text in [&flipped, "true", "false", "(*)"] {
                self.replace(part.clone(), text);
            }
        }
    }

    /// Moves each statement to every other place in its block, into the blocks beside it, and out
    /// of them. A swap is a move by one.
    fn reorder(&mut self, block: &Statement) {
        let places: Vec<usize> = (block.children.iter().map(|it| it.tokens.start))
            .chain([block.tokens.end - 1])
            .collect();
        for (index, statement) in block.children.iter().enumerate() {
            for (place, &before) in places.iter().enumerate() {
                if place != index && place != index + 1 {
                    self.relocate(statement, before);
                }
            }
            let inner = statement.children.iter();
            for inner in inner.filter(|inner| inner.form == Form::Block) {
                if let Some(previous) = index.checked_sub(1) {
                    self.relocate(&block.children[previous], inner.tokens.start + 1);
                }
                if let Some(next) = block.children.get(index + 1) {
                    self.relocate(next, inner.tokens.end - 1);
                }
                for moved in &inner.children {
                    self.relocate(moved, statement.tokens.start);
                    self.relocate(moved, statement.tokens.end);
                }
            }
        }
    }

    fn relocate(&mut self, statement: &Statement, before: usize) {
        let tokens = &statement.tokens;
        let (quote, line) = (self.quote(tokens), self.outline.line(before));
        let edits = vec![
            (tokens.clone(), String::new()),
            (before..before, format!("{} ", self.outline.text(tokens))),
        ];
        let change = format!("move {quote} to line {line}");
        self.add(tokens.start, &change, edits);
    }

    fn split(&mut self, atomic: &Statement) {
        let keyword = atomic.tokens.start;
        self.replace(keyword..keyword + 1, "");
        for statement in atomic.children[0].children.iter().skip(1) {
            let at = statement.tokens.start;
            let edit = (at..at, "} atomic { ".to_owned());
            self.add(at, "split the atomic block", vec![edit]);
        }
    }

    fn token(&mut self, at: usize) {
        let outline = self.outline;
        let others: &[&str] = match outline.token(at) {
            "CAS" => return self.cas(at),
            "==" => &["!=", "<=", ">="],
            "!=" => &["=="],
            "<" => &["<=", ">", "!="],
            "<=" => &["<"],
            ">" => &[">=", "<"],
            ">=" => &[">", "==", "<="],
            "&&" => &["||"],
            "||" => &["&&"],
            "!" => &[""],
            "true" => &["false"],
            "false" => &["true"],
            "0" => &["1"],
            "1" => &["0", "2"],
            "2" => &["1", "3"],
            "3" => &["2"],
            "break" => &["continue"],
            "continue" => &["break"],
            "retire" => &["delete "],
            "leaveQ" => &["enterQ"],
            "enterQ" => &["leaveQ"],
            "rcu_read_lock" => &["rcu_read_unlock"],
            "+" => &["-"],
            "++" => &["--"],
            "--" => &["++"],
            "MIN_VAL" => &["MAX_VAL"],
            "MAX_VAL" => &["MIN_VAL"],
            _ => return self.operand(at),
        };
        for other in others {
            self.replace(at..at + 1, other);
        }
    }

    /// Puts each other variable, field or constant of the same type in an operand's place.
    fn operand(&mut self, at: usize) {
        let outline = self.outline;
        let name = outline.token(at);
        let declaration = outline.declaration_of(at);
        let ty = match (name, declaration) {
            ("NULL", _) => "*",
            ("EMPTY", _) => "data_t",
            (_, Some(declaration)) if declaration.token != at => &declaration.ty,
            _ => return,
        };
        let fits = outline.visible_at(at).filter(|it| it.ty.ends_with(ty));
        let mut others: Vec<String> = fits.map(|it| it.name.to_owned()).collect();
        if ty.ends_with('*') {
            others.push("NULL".to_owned());
            let links = outline.declarations.iter();
            let links = links.filter(|it| it.is_field && it.ty == ty);
            others.extend(links.map(|link| format!("{name}->{}", link.name)));
        } else if ty == "data_t" {
            others.push("EMPTY".to_owned());
        }
        for other in others.iter().filter(|other| *other != name) {
            self.replace(at..at + 1, other);
        }
        if declaration.is_some_and(|it| it.is_field) {
            self.replace(at - 1..at + 1, "");
        }
    }

    /// Turns a CAS into plain writes, or into tests and then writes, or drops one of its words.
    fn cas(&mut self, at: usize) {
        let outline = self.outline;
        let close = outline.closing(at + 1);
        let mut operands = outline.split(&(at + 2..close), &[",", "<", ">", "&"]);
        operands.retain(|operand| !operand.is_empty());
        let width = operands.len() / 3;
        let operand = |group: usize, word: usize| outline.text(&operands[group * width + word]);

        let (mut parameters, mut arguments) = (Vec::new(), Vec::new());
        let [mut tests, mut writes] = [String::new(), String::new()];
        for (word, place) in operands[..width].iter().enumerate() {
            let Some(declaration) = outline.declaration_of(place.end - 1) else {
                return;
            };
            let ty = &declaration.ty;
            parameters.push(format!("{ty}& place{word}, {ty} old{word}, {ty} new{word}"));
            arguments.extend((0..3).map(|group| operand(group, word)));
            tests += &format!("    if (place{word} != old{word}) return false;\n");
            writes += &format!("    place{word} = new{word};\n");
        }
        let (name, end) = (format!("weak_cas{at}"), outline.token_count());
        let (parameters, arguments) = (parameters.join(", "), arguments.join(", "));
        for (change, tests) in [("only writes", ""), ("tests, then writes", &tests)] {
            let helper =
                format!("\nbool {name}({parameters}) {{\n{tests}{writes}    return true;\n}}\n");
            let call = format!("{name}({arguments})");
            let edits = vec![(at..close + 1, call), (end..end, helper)];
            self.add(at, &format!("the CAS {change}"), edits);
        }
        for word in (0..width).filter(|_| width > 1) {
            let [place, old, new] = [0, 1, 2].map(|group| operand(group, word));
            self.replace(at..close + 1, &format!("CAS(&{place}, {old}, {new})"));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_slip_is_made() {
        let source = "struct N { N* next = NULL; }; shared N *A, *B; void f() { \
            N* p = A; protect(p, 0); atomic { A = B; B = p; } if (CAS(&A, p, NULL)) retire(p); }";
        let mutants = mutants(source);
        for expected in [
            "N* p; protect",
            "p = A; { } atomic",
            "atomic { B = p; A = B;  }",
            "A = B; B = p; } if (!(CAS(&A, p, NULL)))",
            "N* p = B;",
            "N* p = A->next;",
            "protect(p, 1)",
            "A = B; } atomic { B = p;",
            "    place0 = new0;",
            "delete (p)",
            "{ N* next; }",
        ] {
            let made = |mutant: &Mutant| mutant.source.contains(expected);
            assert!(
                !source.contains(expected) && mutants.iter().any(made),
                "{expected}"
            );
        }
    }
}
