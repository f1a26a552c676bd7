//! The project's image: one that the user names, or one built from this very binary, so that the
//! project needs no registry and every host runs the same release.

use crate::files::{self, short_hash};
use std::path::Path;

const DOCKERFILE: &str = include_str!("../../deploy/Dockerfile");

pub(super) struct Image {
    pub name: String,
    /// The files of its root, by path. Empty for an image that exists already.
    files: Vec<(String, Vec<u8>)>,
}

impl Image {
    pub fn new(name: Option<String>) -> Result<Self, String> {
        if let Some(name) = name {
            return Ok(Self { name, files: Vec::new() });
        }
        let unpackable = |reason: &dyn std::fmt::Display| {
            format!(
                "cannot put this binary in an image ({reason}): build one with deploy/build-image, and give `--image`"
            )
        };
        if !cfg!(target_os = "linux") {
            return Err(unpackable(&"it is not for Linux"));
        }
        let files = root_files().map_err(|error| unpackable(&error))?;
        Ok(Self { name: format!("dnewton:{}-{}", env!("CARGO_PKG_VERSION"), short_hash(&files[0].1)), files })
    }

    pub fn needs_build(&self) -> bool {
        !self.files.is_empty()
    }

    pub fn write(&self, folder: &Path) -> Result<(), String> {
        if self.needs_build() {
            files::write(&folder.join("image/Dockerfile"), DOCKERFILE)?;
            files::write(&folder.join("image/state/.keep"), "")?;
        }
        self.files.iter().try_for_each(|(path, content)| {
            files::write_readable(&folder.join("image/root").join(path), content, 0o755)
        })
    }
}

/// The binary first, then the loader and libraries that it needs unless it is static.
fn root_files() -> std::io::Result<Vec<(String, Vec<u8>)>> {
    let binary = std::env::current_exe()?;
    let mut files = vec![("dnewton".to_owned(), std::fs::read(&binary)?)];
    if !cfg!(target_feature = "crt-static") {
        let listing = std::process::Command::new("ldd").arg(&binary).output()?.stdout;
        for path in String::from_utf8_lossy(&listing).split_whitespace().filter(|word| word.starts_with('/'))
        {
            files.push((path[1..].to_owned(), std::fs::read(path)?));
        }
    }
    Ok(files)
}
