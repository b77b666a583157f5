//! Rewrites of a program that must not change its verdict.

use super::outline::{Edit, Form, Outline};

type Restatement = fn(&Outline) -> Vec<Edit>;

const RESTATEMENTS: [(&str, Restatement); 4] = [
    ("renamed", rename),
    ("reordered", reorder),
    ("with more fields", add_fields),
    ("with other loops", restate_loops),
];

/// Each rewrite that changes the text, with its name.
pub(super) fn restatements(source: &str) -> Vec<(&'static str, String)> {
    let outline = Outline::new(source);
    let rewritten = RESTATEMENTS.map(|(name, edits)| (name, outline.edited(edits(&outline))));
    let changed = rewritten.into_iter().filter(|(_, text)| text != source);
    changed.collect()
}

/// Gives each variable and field the name of another, so that every name misleads, and gives
/// each struct and helper a new one.
fn rename(outline: &Outline) -> Vec<Edit> {
    let tokens = 0..outline.token_count();
    let mut variables: Vec<&str> = outline.declarations.iter().map(|it| it.name).collect();
    variables.sort_unstable();
    variables.dedup();
    let is_called = |name: &&str| {
        let bodies = outline.functions.iter().map(|it| it.body.tokens.clone());
        (bodies.flatten()).any(|at| outline.token(at) == *name && outline.token(at - 1) != ".")
    };
    let functions = outline.functions.iter().map(|it| outline.token(it.name));
    let structs = tokens.clone().filter(|&at| outline.token(at) == "struct");
    let others: Vec<&str> = (functions.filter(is_called))
        .chain(structs.map(|at| outline.token(at + 1)))
        .collect();

    let renamed = |at: usize| {
        let name = outline.token(at);
        let new = match variables.binary_search(&name) {
            Ok(index) => variables[(index + 1) % variables.len()].to_owned(),
            Err(_) if others.contains(&name) => format!("{name}2"),
            Err(_) => return None,
        };
        Some((at..at + 1, new))
    };
    tokens.filter_map(renamed).collect()
}

/// Reverses the functions, the fields of each struct, and the shared variables of each type.
fn reorder(outline: &Outline) -> Vec<Edit> {
    let functions = outline.functions.iter().map(|it| it.tokens.clone());
    let mut groups = outline.structs.clone();
    groups.push(functions.collect());
    for shared in (0..outline.token_count()).filter(|&at| outline.token(at) == "shared") {
        let declaration = &outline.split(&(shared..outline.token_count()), &[";"])[0];
        let names = outline.declarations.iter().map(|it| it.token..it.token + 1);
        let names = names.filter(|name| declaration.contains(&name.start));
        groups.push(names.collect());
    }
    let reversed = groups.iter().flat_map(|group| {
        let texts = group.iter().rev().map(|it| outline.text(it).to_owned());
        group.iter().cloned().zip(texts)
    });
    reversed.collect()
}

/// Puts a field of each type in front of those that matter.
fn add_fields(outline: &Outline) -> Vec<Edit> {
    let firsts = outline.structs.iter().map(|fields| fields[0].start);
    let extend = |first: usize| {
        let owner = outline.token(first - 2);
        let fields = format!(
            "{owner}* extra_link = NULL; data_t extra_data; bool extra_flag = true; \
             int extra_count = 1; "
        );
        (first..first, fields)
    };
    firsts.map(extend).collect()
}

/// Writes each `while` as an endless `for` that breaks, and each `do` as a `for` with a flag.
fn restate_loops(outline: &Outline) -> Vec<Edit> {
    let mut edits = Vec::new();
    for statement in outline
        .functions
        .iter()
        .flat_map(|it| it.body.descendants())
    {
        let Some(condition) = &statement.condition else {
            continue;
        };
        let (start, end) = (statement.tokens.start, statement.tokens.end);
        let test = outline.text(condition);
        if statement.form == Form::While {
            let header = format!("for (;;) {{ if (!({test})) break;");
            edits.push((start..condition.end + 1, header));
            edits.push((end..end, "} ".to_owned()));
        } else if statement.form == Form::DoWhile {
            let flag = format!("first{start}");
            let header = format!("for (bool {flag} = true; {flag} || ({test}); {flag} = false)");
            edits.push((start..start + 1, header));
            edits.push((condition.start - 2..end, String::new()));
        }
    }
    edits
}
