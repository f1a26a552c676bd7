//! The names of indexed parameters: `a[17]` is the member of the family `a` with the index `17`.

use dnewton_table::Level;

pub fn member(family: &str, index: &str) -> String {
    format!("{family}[{index}]")
}

/// A name that has no index is a family of its own.
pub fn split(name: &str) -> (&str, Option<&str>) {
    match name.strip_suffix(']').and_then(|name| name.split_once('[')) {
        Some((family, index)) => (family, Some(index)),
        None => (name, None),
    }
}

pub fn family_of(name: &str) -> &str {
    split(name).0
}

/// A key that sorts by family, first those of `families` in their order, and then by index.
pub fn order(name: &str, families: &[String]) -> (usize, String, Option<Level>, String) {
    let (family, index) = split(name);
    let place = families
        .iter()
        .position(|known| known == family)
        .unwrap_or(families.len());
    (
        place,
        family.to_owned(),
        index.map(Level::new),
        name.to_owned(),
    )
}
