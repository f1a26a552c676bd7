//! Tags a checkpoint's body with a checksum of the code that gives it meaning. Any other build goes
//! on from the header alone, so no change to a live type can be misread.

use std::path::Path;

fn add(path: &Path, sum: &mut crc32fast::Hasher) -> std::io::Result<()> {
    if !path.is_dir() {
        sum.update(&std::fs::read(path)?);
        return Ok(());
    }
    let mut entries = std::fs::read_dir(path)?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    entries.retain(|entry| {
        (entry.is_dir() && !entry.ends_with("tests"))
            || entry.extension().is_some_and(|extension| extension == "rs")
    });
    entries.sort();
    entries.iter().try_for_each(|entry| add(entry, sum))
}

fn main() -> std::io::Result<()> {
    let mut sum = crc32fast::Hasher::new();
    // A vendored copy of this crate has no such neighbours, and relies on its version.
    for folder in [
        "src",
        "../model",
        "../proto/src",
        "../solver/src",
        "../table/src",
    ]
    .into_iter()
    .filter(|folder| Path::new(folder).is_dir())
    {
        println!("cargo::rerun-if-changed={folder}");
        add(Path::new(folder), &mut sum)?;
    }
    println!(
        "cargo::rustc-env=DNEWTON_LAYOUT={}-{:08x}",
        env!("CARGO_PKG_VERSION"),
        sum.finalize()
    );
    Ok(())
}
