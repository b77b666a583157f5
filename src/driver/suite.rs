//! Suite files: on each line an expected verdict, then the command that should give it.

use crate::source::{self, Diagnostic, FileId, Sources, Span};
use crate::verdict::{Kind, Status, Verdict};

const MAGIC: &str = "tmr-suite";
const VERSION: &str = "1";

#[derive(Debug)]
pub(crate) struct Row {
    pub(crate) expected: Expectation,
    /// The words of a command line, without `tmr`.
    pub(crate) command: Vec<String>,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Expectation {
    pub(crate) status: Status,
    /// `None` accepts any kind.
    pub(crate) kind: Option<Kind>,
}

impl Expectation {
    pub(crate) fn is_met_by(self, verdict: &Verdict) -> bool {
        self.status == verdict.status() && self.kind.is_none_or(|kind| verdict.kind() == Some(kind))
    }

    fn parse(word: &str, span: Span) -> Result<Self, Diagnostic> {
        let (status, kind) = match word.split_once(':') {
            Some((status, kind)) => (status, Some(kind)),
            None => (word, None),
        };
        let status = one_of(&Status::ALL, Status::name, status, "verdict", span)?;
        let kind = kind.map(|kind| one_of(&Kind::ALL, Kind::name, kind, "kind", span));
        let kind = kind.transpose()?;
        if kind.is_some() && !matches!(status, Status::Violated | Status::Unknown) {
            let message = format!("the verdict `{}` has no kind", status.name());
            return Err(Diagnostic::at(span, message));
        }
        Ok(Self { status, kind })
    }
}

impl std::fmt::Display for Expectation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.status.name())?;
        (self.kind).map_or(Ok(()), |kind| write!(formatter, ":{}", kind.name()))
    }
}

fn one_of<T: Copy>(
    all: &[T],
    name: fn(T) -> &'static str,
    word: &str,
    what: &str,
    span: Span,
) -> Result<T, Diagnostic> {
    let found = all.iter().copied().find(|&each| name(each) == word);
    found.ok_or_else(|| {
        let names: Vec<&str> = all.iter().copied().map(name).collect();
        Diagnostic::at(span, format!("`{word}` is not a {what}"))
            .with_help(format!("write one of {}", names.join(", ")))
    })
}

pub(crate) fn parse(sources: &Sources, file: FileId) -> Result<Vec<Row>, Diagnostic> {
    let mut rows = Vec::new();
    let mut has_header = false;
    let mut start = 0;
    for line in sources.file(file).text.split('\n') {
        let end = start + line.len() as u32;
        let span = Span { file, start, end };
        start = end + 1;
        let mut words = words(line).map_err(|message| Diagnostic::at(span, message))?;
        check_pasted(&words, span)?;
        if words.is_empty() {
            continue;
        }
        if !std::mem::replace(&mut has_header, true) {
            check_header(&words, span)?;
            continue;
        }
        rows.push(Row {
            expected: Expectation::parse(&words.remove(0), span)?,
            command: words,
            span,
        });
    }
    if rows.is_empty() {
        // An empty suite would pass, and so hide that nothing was checked.
        let name = &sources.file(file).name;
        return Err(Diagnostic::new(format!("the suite {name} has no rows")));
    }
    Ok(rows)
}

fn check_header(words: &[String], span: Span) -> Result<(), Diagnostic> {
    match words {
        [magic, version] if magic == MAGIC && version == VERSION => Ok(()),
        [magic, version] if magic == MAGIC => Err(Diagnostic::at(
            span,
            format!("this suite has version {version}, and this tmr reads version {VERSION}"),
        )),
        _ => Err(Diagnostic::at(span, "this is not a suite file")
            .with_help(format!("a suite starts with the line `{MAGIC} {VERSION}`"))),
    }
}

/// A flag or a quoted path that a word processor has beautified would be taken for a file's name.
fn check_pasted(words: &[String], span: Span) -> Result<(), Diagnostic> {
    let mut initials = words.iter().filter_map(|word| word.chars().next());
    match initials.find_map(|it| Some((it, source::lookalike(it)?))) {
        Some((character, help)) => {
            Err(Diagnostic::at(span, source::unexpected_character(character)).with_help(help))
        }
        None => Ok(()),
    }
}

/// Splits at white space outside double quotes, up to a word that starts with `#`.
fn words(line: &str) -> Result<Vec<String>, &'static str> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut quoted = false;
    for character in line.chars() {
        match character {
            '#' if word.is_none() => break,
            '"' => {
                quoted = !quoted;
                word.get_or_insert_default();
            }
            _ if character.is_whitespace() && !quoted => words.extend(word.take()),
            _ => word.get_or_insert_default().push(character),
        }
    }
    if quoted {
        return Err("this line opens a quote that it does not close");
    }
    words.extend(word);
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Result<Vec<Row>, String> {
        let mut sources = Sources::default();
        let file = sources.add("a.suite", text.as_bytes()).unwrap();
        parse(&sources, file).map_err(|error| error.message)
    }

    #[test]
    fn quotes_keep_spaces_and_a_hash_inside_a_word_starts_no_comment() {
        let rows =
            parsed("# c\ntmr-suite 1\n\nviolated:assertion verify \"a b\" c#d # \"e").unwrap();
        assert_eq!(rows.len(), 1);
        assert_eq!(rows[0].command, ["verify", "a b", "c#d"]);
        assert_eq!(rows[0].expected.to_string(), "violated:assertion");
    }

    #[test]
    fn malformed_suites_are_refused_with_their_cause() {
        for (text, cause) in [
            ("", "has no rows"),
            ("tmr-suite 1\n# nothing", "has no rows"),
            ("verified verify a", "not a suite file"),
            ("tmr-suite 2\nverified verify a", "has version 2"),
            ("tmr-suite 1\nproved verify a", "`proved` is not a verdict"),
            ("tmr-suite 1\nviolated:x verify a", "`x` is not a kind"),
            ("tmr-suite 1\nverified:timeout verify a", "has no kind"),
            ("tmr-suite 1\nverified verify \"a", "does not close"),
            ("tmr-suite 1\nverified verify “a b”", "U+201C"),
            ("tmr-suite 1\nverified verify a –smr hp", "U+2013"),
        ] {
            let message = parsed(text).unwrap_err();
            assert!(message.contains(cause), "{text:?}: {message}");
        }
    }
}
