//! The files of `benchmarks/`, embedded so that an installed binary is enough to start.

use std::io;
use std::path::Path;

use super::Files;

/// Each file's path below `benchmarks/`, and its text.
pub(crate) const ALL: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));

/// Reads only the embedded files, so that no file in the user's folder can change the paper's rows.
pub(crate) struct Embedded;

impl Files for Embedded {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let found = ALL.iter().find(|(name, _)| Path::new(name) == path);
        let (_, text) = found.ok_or(io::ErrorKind::NotFound)?;
        Ok(text.as_bytes().to_vec())
    }
}
