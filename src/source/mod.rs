//! Users' text: decoding, places in it, and messages about it.

mod decode;
mod pasted;
mod render;

use index_vec::IndexVec;

pub(crate) use decode::{MAX_FILE_BYTES, decode};
pub(crate) use pasted::{line_numbers, lookalike, unexpected_character};
pub(crate) use render::{Severity, printable, render};

/// The deepest that brackets, operators, statements or calls may nest.
pub(crate) const MAX_NESTING: usize = 200;

index_vec::define_index_type! {
    /// A file among [`Sources`].
    pub(crate) struct FileId = u32;
}

/// A range of bytes in the decoded text of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(crate) file: FileId,
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    /// From the start of this span to the end of `last`.
    pub(crate) fn to(self, last: Self) -> Self {
        Self {
            end: last.end,
            ..self
        }
    }
}

/// One file, decoded: lines end in `\n`, spaces are plain, and there is no byte order mark.
#[derive(Clone, Debug)]
pub(crate) struct File {
    pub(crate) name: String,
    pub(crate) text: String,
    line_starts: Vec<u32>,
}

/// The files behind one result: the program, its headers and its observer.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    files: IndexVec<FileId, File>,
}

impl Sources {
    /// Decodes a file as people save it.
    pub(crate) fn add(&mut self, name: &str, bytes: &[u8]) -> Result<FileId, Diagnostic> {
        let text = decode::decode(bytes).map_err(|error| Diagnostic {
            message: format!("{name}: {}", error.message),
            ..error
        })?;
        let breaks = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let line_starts = std::iter::once(0).chain(breaks).collect();
        Ok(self.files.push(File {
            name: name.to_owned(),
            text,
            line_starts,
        }))
    }

    pub(crate) fn file(&self, file: FileId) -> &File {
        &self.files[file]
    }

    pub(crate) fn text(&self, span: Span) -> &str {
        &self.files[span.file].text[span.start as usize..span.end as usize]
    }

    /// The text of the line on which `span` starts.
    pub(crate) fn line_text(&self, span: Span) -> &str {
        let file = &self.files[span.file];
        let start = file.line_starts[self.line(span) as usize - 1] as usize;
        file.text[start..].lines().next().unwrap_or("")
    }

    /// The line with that number, from 1, without the space around it.
    pub(crate) fn whole_line(&self, file: FileId, number: u32) -> Option<Span> {
        let File {
            text, line_starts, ..
        } = &self.files[file];
        let start = *line_starts.get(number.checked_sub(1)? as usize)?;
        let line = text[start as usize..]
            .lines()
            .next()
            .unwrap_or("")
            .trim_end();
        let end = start + line.len() as u32;
        let start = end - line.trim_start().len() as u32;
        Some(Span { file, start, end })
    }

    /// The line on which `span` starts, from 1.
    pub(crate) fn line(&self, span: Span) -> u32 {
        self.files[span.file]
            .line_starts
            .partition_point(|&start| start <= span.start) as u32
    }
}

/// An error or a warning about users' input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Diagnostic {
    pub(crate) message: String,
    pub(crate) span: Option<Span>,
    /// What to write instead.
    pub(crate) help: Option<String>,
}

impl Diagnostic {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            span: None,
            help: None,
        }
    }

    pub(crate) fn at(span: Span, message: impl Into<String>) -> Self {
        Self {
            span: Some(span),
            ..Self::new(message)
        }
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }
}

impl Diagnostic {
    /// Adds the nearest of `candidates` as help, if `name` may be a slip for it.
    pub(crate) fn suggesting<'a>(
        self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        match suggest(name, candidates) {
            Some(nearest) => self.with_help(format!("did you mean `{nearest}`?")),
            None => self,
        }
    }
}

/// The nearest of `candidates`, if `name` may be a slip for it. Their order does not matter.
pub(crate) fn suggest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // The distance takes quadratic time, and nobody mistypes a longer name by hand.
    const MAX_LENGTH: usize = 64;
    if name.len() > MAX_LENGTH {
        return None;
    }
    let slips = name.len().div_ceil(3).min(name.len().saturating_sub(1));
    let lowercase = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|&candidate| candidate != name && candidate.len().abs_diff(name.len()) <= slips)
        .map(|candidate| {
            let distance = strsim::osa_distance(&lowercase, &candidate.to_lowercase());
            (distance, candidate)
        })
        .filter(|&(distance, _)| distance <= slips)
        .min()
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::suggest;

    #[test]
    fn only_near_names_are_suggested() {
        let names = ["ToS", "protect", "unprotect", "x"];
        assert_eq!(suggest("Tos", names), Some("ToS"));
        assert_eq!(suggest("portect", names), Some("protect"));
        assert_eq!(suggest("release", names), None);
        assert_eq!(suggest("y", names), None);
    }
}
