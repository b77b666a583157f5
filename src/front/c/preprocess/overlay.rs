//! A view of the file system in which some headers have other text, and `tmr.h` is ours.
//!
//! A compiler cannot be told to replace a header. So the folders above each replaced one are
//! rebuilt in a temporary folder, with links to all their other entries, and the compiler runs in
//! there.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

pub(super) const BUILT_IN_NAME: &str = "tmr.h";
pub(super) const BUILT_IN_TEXT: &str = include_str!("tmr.h");

pub(super) struct Overlay {
    folder: TempDir,
    replaces_any: bool,
}

impl Overlay {
    pub(super) fn new() -> io::Result<Self> {
        let overlay = Self {
            folder: tempfile::Builder::new().prefix("tmr").tempdir()?,
            replaces_any: false,
        };
        fs::create_dir(overlay.built_in())?;
        fs::write(overlay.built_in().join(BUILT_IN_NAME), BUILT_IN_TEXT)?;
        Ok(overlay)
    }

    /// The folder that holds only `tmr.h`.
    pub(super) fn built_in(&self) -> PathBuf {
        self.folder.path().join("include")
    }

    fn root(&self) -> PathBuf {
        self.folder.path().join("root")
    }

    /// What the compiler is given for an absolute path.
    pub(super) fn inside(&self, path: &Path) -> PathBuf {
        if !self.replaces_any {
            return path.to_owned();
        }
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        self.root().join(path.strip_prefix("/").unwrap_or(&path))
    }

    /// The real path for one that the compiler reports.
    pub(super) fn outside(&self, path: &Path) -> PathBuf {
        (path.strip_prefix(self.root())).map_or(path.to_owned(), |rest| Path::new("/").join(rest))
    }

    pub(super) fn replace(&mut self, header: &Path, text: &str) -> io::Result<()> {
        self.replaces_any = true;
        let header = fs::canonicalize(header)?;
        let mut folders: Vec<&Path> = header.ancestors().skip(1).collect();
        while let Some(folder) = folders.pop() {
            let copy = self.inside(folder);
            if copy.symlink_metadata().is_ok_and(|it| it.is_dir()) {
                continue;
            }
            // A path that ends in a slash would name what the link leads to.
            let copy: PathBuf = copy.components().collect();
            let _ = fs::remove_file(&copy);
            fs::create_dir(&copy)?;
            for entry in fs::read_dir(folder)? {
                let entry = entry?;
                link(&entry.path(), &copy.join(entry.file_name()))?;
            }
        }
        // The link goes first, so that the text cannot be written through it to the user's file.
        let copy = self.inside(&header);
        fs::remove_file(&copy)?;
        io::Write::write_all(&mut fs::File::create_new(copy)?, text.as_bytes())
    }
}

#[cfg(unix)]
fn link(original: &Path, link: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(original, link)
}

#[cfg(not(unix))]
fn link(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
