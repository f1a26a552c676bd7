//! The project's image: one that the user names, or one built from this very binary, so that the
//! project needs no registry and every host runs the same release.

use crate::files::{self};
use dnewton_table::{Error, Result};
use std::path::Path;

const DOCKERFILE: &str = include_str!("../../../deploy/Dockerfile");

/// The Dockerfile points the loader here.
const LIBRARIES: &str = "libraries";

pub(super) struct Image {
    pub name: String,
    /// The files of its root, by path. Empty for an image that exists already.
    files: Vec<(String, Vec<u8>)>,
}

impl Image {
    pub fn new(name: Option<String>) -> Result<Self> {
        if let Some(name) = name {
            return Ok(Self {
                name,
                files: Vec::new(),
            });
        }
        let unpackable = |reason: &dyn std::fmt::Display| {
            Error::new(format!(
                "cannot put this binary in an image ({reason}): build one with \
                 deploy/build-image, and give `--image`"
            ))
        };
        if !cfg!(target_os = "linux") {
            return Err(unpackable(&"it is not for Linux"));
        }
        if !has_resolver() {
            return Err(unpackable(
                &"a glibc before 2.34 loads its resolver at run time, so host names would fail there",
            ));
        }
        let files = root_files().map_err(|error| unpackable(&error))?;
        let mut digest = dnewton_proto::Digest::default();
        for part in files
            .iter()
            .flat_map(|(path, content)| [path.as_bytes(), content])
            .chain([DOCKERFILE.as_bytes()])
        {
            digest.add(part);
        }
        Ok(Self {
            name: format!(
                "dnewton:{}-{:08x}",
                env!("CARGO_PKG_VERSION"),
                digest.finish() >> 32
            ),
            files,
        })
    }

    pub fn needs_build(&self) -> bool {
        !self.files.is_empty()
    }

    pub fn write(&self, folder: &Path) -> Result<()> {
        if self.needs_build() {
            files::write(&folder.join("image/Dockerfile"), DOCKERFILE)?;
            files::write(&folder.join("image/state/.keep"), "")?;
        }
        let root = folder.join("image/root");
        for (path, content) in &self.files {
            let path = root.join(path);
            files::write_readable(&path, content, 0o755)?;
            // The container's user must get through every folder, whatever the umask.
            path.ancestors()
                .skip(1)
                .take_while(|folder| folder.starts_with(&root))
                .try_for_each(|folder| files::set_mode(folder, 0o755))?;
        }
        Ok(())
    }
}

/// The binary first, then the loader and libraries that it needs unless it is static.
fn root_files() -> std::io::Result<Vec<(String, Vec<u8>)>> {
    let binary = std::env::current_exe()?;
    let mut files = vec![("dnewton".to_owned(), std::fs::read(&binary)?)];
    if !cfg!(target_feature = "crt-static") {
        let listing = std::process::Command::new("ldd")
            .arg(&binary)
            .output()?
            .stdout;
        for path in String::from_utf8_lossy(&listing)
            .split_whitespace()
            .filter(|word| word.starts_with('/'))
        {
            // A library found by LD_LIBRARY_PATH must lie where the loader looks without it.
            let name = path.rsplit('/').next().unwrap_or(path);
            let inside = if name.starts_with("ld-") {
                path[1..].to_owned()
            } else {
                format!("{LIBRARIES}/{name}")
            };
            files.push((inside, std::fs::read(path)?));
        }
    }
    Ok(files)
}

/// Since 2.34, glibc has the DNS resolver built in. A static binary is judged where it was built.
fn has_resolver() -> bool {
    let said = std::process::Command::new("getconf")
        .arg("GNU_LIBC_VERSION")
        .output()
        .map(|output| output.stdout)
        .unwrap_or_default();
    let minor = String::from_utf8_lossy(&said)
        .trim()
        .strip_prefix("glibc 2.")
        .and_then(|minor| minor.parse::<u32>().ok());
    cfg!(any(target_feature = "crt-static", not(target_env = "gnu")))
        || minor.is_none_or(|minor| minor >= 34)
}
