//! What a run yields. Outside this crate only the consequences are seen.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Yield {
    One,
    /// An estimate for each value of `by`.
    Groups,
    /// An estimate for each window of time, and each subject that `by` tells apart.
    Series,
}

/// The columns of `estimates.csv`, and of an agent's JSON lines.
#[derive(Clone, Debug)]
pub struct EstimateColumns {
    pub names: Vec<String>,
    pub parameters: usize,
    /// The count of the last columns, which follow the message.
    pub derived: usize,
    /// The place of the time, which follows the labels.
    pub time: Option<usize>,
}

impl Yield {
    pub fn of_groups(by: &[String]) -> Self {
        if by.is_empty() {
            Self::One
        } else {
            Self::Groups
        }
    }
    /// The problem that the run solves over and over.
    pub fn repeated_problem(self) -> Option<&'static str> {
        match self {
            Self::One => None,
            Self::Groups => Some("one group of `by`"),
            Self::Series => Some("one window, for one value of `by`"),
        }
    }

    pub fn columns(
        self,
        by: &[String],
        parameters: &[String],
        derived: Vec<String>,
    ) -> EstimateColumns {
        let time = (self == Self::Series).then_some(by.len());
        // The user's names stand as they are, and ours make way.
        let taken: std::collections::HashSet<&String> = by.iter().chain(parameters).collect();
        let own = |mut name: String| {
            while taken.contains(&name) {
                name.push('_');
            }
            name
        };
        let mut names = by.to_vec();
        names.extend(time.map(|_| own("time".to_owned())));
        names.push(own("status".to_owned()));
        names.extend(parameters.iter().map(|name| {
            if by.contains(name) {
                own(name.clone())
            } else {
                name.clone()
            }
        }));
        names.extend(parameters.iter().map(|name| own(format!("{name}_std_err"))));
        names.push(own("message".to_owned()));
        names.extend(derived.iter().cloned().map(own));
        EstimateColumns {
            names,
            derived: derived.len(),
            parameters: parameters.len(),
            time,
        }
    }
}
