//! Users' text: decoding, places in it, and messages about it.

use index_vec::IndexVec;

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

/// One file, decoded: lines end in `\n`, and there is no byte order mark.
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
        let text = String::from_utf8_lossy(bytes).into_owned();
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
