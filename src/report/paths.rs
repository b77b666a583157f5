//! Paths as other tools want them.

use std::path::{Component, Path, PathBuf};

/// The path without `.` and `folder/..`, and relative to the folder `here` if it lies below it.
pub(super) fn normalised(path: &str, here: &Path) -> PathBuf {
    let mut whole = PathBuf::new();
    for part in here.join(path).components() {
        match (part, whole.components().next_back()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => _ = whole.pop(),
            _ => whole.push(part),
        }
    }
    match whole.strip_prefix(here) {
        Ok(below) if below != Path::new("") => below.to_owned(),
        _ => whole,
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_relative_just_if_it_lies_below_the_folder() {
        for (path, expected) in [
            ("./a//b/../c.c", "a/c.c"),
            ("/repo/src/a.c", "src/a.c"),
            ("../repo/a.c", "a.c"),
            ("../../other/a.c", "/other/a.c"),
            ("/repository/a.c", "/repository/a.c"),
            (".", "/repo"),
        ] {
            assert_eq!(normalised(path, Path::new("/repo")), Path::new(expected));
        }
    }
}
