//! The error for what a peer sent or claims.

use dnewton_solver::encoding::Undecodable;

/// Why bytes, a key or a peer are refused.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal(pub String);

pub type Result<T> = std::result::Result<T, Refusal>;

impl Refusal {
    pub fn new(reason: impl std::fmt::Display) -> Self {
        Self(reason.to_string())
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Refusal {}

/// A peer's text, with nothing in it that could steer a terminal.
pub(crate) fn quote(name: &str) -> String {
    let plain = |c: char| {
        if c.is_control() {
            c.escape_default().collect()
        } else {
            String::from(c)
        }
    };
    format!(
        "`{}`",
        name.chars().take(200).map(plain).collect::<String>()
    )
}

impl From<Undecodable> for Refusal {
    fn from(error: Undecodable) -> Self {
        Self::new(error)
    }
}
