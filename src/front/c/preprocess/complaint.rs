//! The compiler's first error, as a diagnostic.

use crate::source::{Diagnostic, FileId, Sources, lookalike};

/// `load` gives the file that the compiler calls by a name.
pub(super) fn explain(
    messages: &str,
    sources: &mut Sources,
    load: impl FnOnce(&mut Sources, &str) -> Option<FileId>,
) -> Diagnostic {
    let located = messages.lines().find_map(|line| {
        let (place, cause) =
            (line.split_once(": fatal error: ")).or_else(|| line.split_once(": error: "))?;
        Some((place, cause))
    });
    let Some((place, cause)) = located else {
        let cause = messages.lines().next().unwrap_or("it gave no message");
        return Diagnostic::new(format!("the C compiler fails: {cause}"));
    };
    let missing = (cause.strip_suffix(": No such file or directory"))
        .or_else(|| Some(cause.strip_prefix('\'')?.split_once("' file not found")?.0));
    let mut error = match missing {
        Some(header) => Diagnostic::new(format!("cannot find the header `{header}`")).with_help(
            "name its folder with `-I DIR`; if the library's build generates it, run that step first",
        ),
        None => Diagnostic::new(format!("the C compiler fails: {cause}")),
    };
    error.span = split_place(place).and_then(|(name, line)| {
        let file = load(sources, name)?;
        sources.whole_line(file, line)
    });
    let line = error.span.map_or("", |span| sources.text(span));
    let pasted = line.chars().find_map(|it| Some((it, lookalike(it)?)));
    match pasted {
        Some((character, help)) => error.with_help(format!("this line has `{character}`: {help}")),
        None => error,
    }
}

/// The file and the line of `file:line` or `file:line:column`.
fn split_place(place: &str) -> Option<(&str, u32)> {
    let split = |text| {
        let (rest, number) = str::rsplit_once(text, ':')?;
        Some((rest, number.parse().ok()?))
    };
    let (rest, last) = split(place)?;
    split(rest).or(Some((rest, last)))
}
