//! Reading users' files, and writing a report without harming one.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

use crate::driver::Files;
use crate::source::Diagnostic;
use crate::source::MAX_FILE_BYTES;

/// The file system and the standard input.
#[derive(Default)]
pub(super) struct Disk {
    /// The paths read so far: programs, their headers and observers.
    inputs: Mutex<Vec<PathBuf>>,
    stdin_is_spent: AtomicBool,
}

impl Files for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        // One byte more than the limit is enough to refuse a file, even an endless one.
        let most = MAX_FILE_BYTES as u64 + 1;
        let mut bytes = Vec::new();
        if path == Path::new("-") {
            if self.stdin_is_spent.swap(true, Relaxed) {
                return Err(io::Error::other("the standard input can be read only once"));
            }
            io::stdin().take(most).read_to_end(&mut bytes)?;
        } else {
            let file = File::open(path)?;
            self.inputs().push(path.to_owned());
            file.take(most).read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    }

    fn read_header(&self, path: &Path) -> io::Result<Vec<u8>> {
        if !fs::metadata(path)?.is_file() || path == Path::new("-") {
            return Err(io::Error::other("it is not a regular file"));
        }
        self.read(path)
    }
}

impl Disk {
    fn inputs(&self) -> MutexGuard<'_, Vec<PathBuf>> {
        self.inputs.lock().expect("nothing panics with the lock")
    }

    /// Refuses a place where a report would destroy something or cannot go.
    ///
    /// Call it before the work with the files that are still to be read, to fail early.
    pub(super) fn check_report(&self, path: &Path, unread: &[PathBuf]) -> Result<(), Diagnostic> {
        let target = fs::canonicalize(path).ok();
        let is_target =
            |input: &PathBuf| target.is_some() && fs::canonicalize(input).ok() == target;
        let extension = path.extension().map(|it| it.to_ascii_lowercase());
        let is_page = extension.is_some_and(|it| it == "html" || it == "htm");
        let cause = if self.inputs().iter().chain(unread).any(is_target) {
            "it is one of the input files"
        } else if !is_page {
            // So a slip such as `--report a.prog b.prog` costs no source file.
            "its name must end in .html"
        } else if path.exists() && !path.is_file() {
            "it is not a regular file"
        } else if !folder_of(path).is_dir() {
            "its folder does not exist"
        } else {
            return Ok(());
        };
        Err(unwritable(path, &cause))
    }

    /// Writes the report whole, or leaves what was there.
    pub(super) fn write_report(&self, path: &Path, page: &str) -> Result<(), Diagnostic> {
        self.check_report(path, &[])?;
        replace(path, page).map_err(|error| unwritable(path, &error))
    }
}

/// The folder that relative paths start from. Empty if it has been removed.
pub(super) fn here() -> PathBuf {
    std::env::current_dir().unwrap_or_default()
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    // A temporary file is private; a report gets the mode of any new file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder.tempfile_in(folder_of(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

fn unwritable(path: &Path, cause: &dyn std::fmt::Display) -> Diagnostic {
    let path = path.display();
    Diagnostic::new(format!("cannot write the report to {path}: {cause}"))
}
