//! A response that tells whether an event happened: what each site sees of it, and which value counts as 1.

use super::facts::{Classes, Factor, Facts, RARE_LEVELS};
use super::{Reader, Response, Scan, Specification};
use dnewton_interface::{Error, Result};
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row};
use std::collections::BTreeSet;

pub(super) const MAX_CLASSES: usize = 100;

/// The response at all sites together.
pub(crate) struct Outcomes<'a> {
    pub name: String,
    /// Ascending.
    pub levels: Vec<Level>,
    has_proportions: bool,
    sites: Vec<(&'a str, &'a Factor)>,
    /// Those that may have a class which they did not name.
    reticent: Vec<&'a str>,
}

impl<'a> Outcomes<'a> {
    pub fn pool(specification: &Specification, sites: &'a [(&'a str, Facts)]) -> Result<Self> {
        let reticent = sites
            .iter()
            .filter(|site| site.1.omits_rare_levels)
            .map(|site| site.0)
            .collect();
        let sites = sites
            .iter()
            .filter_map(|(node, facts)| Some((*node, facts.classes.as_ref()?)));
        let (mut listed, mut has_proportions) = (Vec::new(), false);
        for (node, classes) in sites {
            match classes {
                Classes::Levels(factor) => listed.push((node, factor)),
                Classes::Proportions => has_proportions = true,
            }
        }
        Factor::check_words(listed.iter().map(|&(node, factor)| (node, Some(factor))))?;
        let levels: BTreeSet<&Level> = listed.iter().flat_map(|site| &site.1.levels).collect();
        let name = listed
            .first()
            .map_or(String::new(), |site| quote(&site.1.key));
        let outcomes = Self {
            name,
            levels: levels.into_iter().cloned().collect(),
            has_proportions,
            sites: listed,
            reticent,
        };
        let is_binary = |level: &Level| matches!(level.number(), Some(0.0 | 1.0));
        // Where no site has more than two values, a third is another coding and no further cause.
        let has_causes = specification.has_categories()
            || (specification.allows_many_classes
                && outcomes.sites.iter().any(|site| site.1.levels.len() > 2));
        if (outcomes.levels.len() <= 2 || has_causes)
            && (!has_proportions || outcomes.levels.iter().all(is_binary))
        {
            return Ok(outcomes);
        }
        let holder = |level| {
            outcomes
                .sites
                .iter()
                .find(|site| site.1.levels.contains(level))
        };
        let seen = outcomes.levels.iter().take(8).filter_map(|level| {
            Some(format!(
                "{} at node {}",
                quote(level.as_str()),
                quote(holder(level)?.0)
            ))
        });
        let seen: Vec<String> = seen
            .chain(has_proportions.then(|| "proportions elsewhere".to_owned()))
            .collect();
        Err(Error::new(format!(
            "such a response has two values, and {} has {}",
            outcomes.name,
            seen.join(", ")
        ))
        .remedy(match specification.named.form {
            Response::Survival if specification.allows_many_classes => {
                "code it alike at every site, or if these are different causes, write a test, as in \
                 `Surv(time, status == 2)`"
            }
            Response::Survival => {
                "code it alike at every site, or name the event's value as `event`"
            }
            _ => "code it alike at every site",
        }))
    }

    /// Whether a class may be missing only because it is rare at every site.
    pub fn may_lack_a_class(&self) -> bool {
        self.levels.len() < 2 && !self.reticent.is_empty() && !self.has_proportions
    }

    /// Whether a site may have a value that is not among the `levels`.
    pub fn may_have_unnamed(&self) -> bool {
        !self.reticent.is_empty()
    }

    pub fn are_proportions(&self) -> bool {
        self.has_proportions
    }

    /// The level that `event` names, or else the higher.
    pub fn event(&self, named: Option<&Level>) -> Result<Level> {
        let found = named.map_or(self.levels.last(), |named| {
            self.levels.iter().find(|level| *level == named)
        });
        found.cloned().ok_or_else(|| {
            let (named, known) = (
                list(named.map(Level::as_str)),
                list(self.levels.iter().map(Level::as_str)),
            );
            let name = &self.name;
            let problem = match self.may_have_unnamed() {
                true => format!(
                    "`event` is {named}, and of the response {name} the sites name only {known}"
                ),
                false => format!("`event` is {named}, and the response {name} has only {known}"),
            };
            let error = Error::new(problem).remedy("correct it");
            match self.may_have_unnamed() {
                true => error.detail(RARE_LEVELS),
                false => error,
            }
        })
    }

    /// The nodes that are known not to see `level`.
    pub fn nodes_without(&self, level: &Level) -> Vec<&'a str> {
        self.sites
            .iter()
            .filter(|site| !site.1.levels.contains(level) && !self.reticent.contains(&site.0))
            .map(|site| site.0)
            .collect()
    }
}

impl Reader {
    /// 1 where the variable is `event`, and else 0.
    #[inline]
    pub fn indicator(&mut self, row: Row, event: &Level) -> Result<f64> {
        let is_event = match self
            .column()
            .filter(|_| !self.variable.is_factor)
            .map(|column| row.cell(column))
        {
            Some(dnewton_table::Cell::Number(value)) => Some(value) == event.number(),
            _ => self.level(row)? == *event,
        };
        Ok(f64::from(is_event))
    }
}

impl Classes {
    /// Looks at the last of the response's arguments. `advice` is for a response with more than two values.
    pub fn survey(scan: &mut Scan, may_be_proportions: bool, advice: &str) {
        let Some(mut reader) = scan.frame.response.pop() else {
            return;
        };
        match Self::of(scan, &mut reader, may_be_proportions, advice) {
            Ok(classes) => scan.facts.classes = Some(classes),
            Err(fault) => scan.faults.push(fault),
        }
        scan.frame.response.push(reader);
    }

    fn of(
        scan: &Scan,
        reader: &mut Reader,
        may_be_proportions: bool,
        advice: &str,
    ) -> Result<Self> {
        let first_word = scan.first_word(reader)?;
        let levels = scan.levels(reader, MAX_CLASSES)?;
        let is_fraction = |level: &Level| {
            level
                .number()
                .is_some_and(|value| value > 0.0 && value < 1.0)
        };
        let has_fractions = levels
            .as_ref()
            .is_none_or(|levels| levels.keys().any(is_fraction));
        let is_numeric = first_word.is_none() && !reader.variable.is_factor;
        if may_be_proportions
            && has_fractions
            && is_numeric
            && scan.rows().all(|row| {
                reader
                    .number(row)
                    .is_ok_and(|value| (0.0..=1.0).contains(&value))
            })
        {
            let problem = format!(
                "the response {} holds proportions",
                quote(&reader.variable.name)
            );
            let unweighted = Error::new(problem).remedy(
                "give each row's count of trials as `weight`, or write `cbind(events, others)` in `model`",
            );
            return scan
                .frame
                .weight
                .map(|_| Self::Proportions)
                .ok_or(unweighted);
        }
        let many = || {
            Error::new(format!(
                "column {} has many values. {advice}",
                quote(&reader.variable.name)
            ))
            .at(scan.table.source())
        };
        let levels = levels.ok_or_else(many)?;
        if let Some(event) = scan
            .specification
            .event
            .as_ref()
            .filter(|_| scan.specification.allows_many_classes)
            && let Some((_, &(_, row))) = levels.iter().find(|(level, _)| {
                *level != event && level.as_str().to_lowercase() == event.as_str().to_lowercase()
            })
        {
            return Err(reader
                .error(row, "differs from `event` only in its capitals")
                .remedy("spell the event alike in every row and in the scenario"));
        }
        if let Some(&(_, rarest)) = levels
            .values()
            .min_by_key(|(count, row)| (*count, row.line()))
            .filter(|_| levels.len() > 2 && !scan.specification.allows_many_classes)
        {
            let all = list(levels.keys().map(Level::to_string));
            let count = if scan.site.settings.is_masked() {
                "over two".to_owned()
            } else {
                levels.len().to_string()
            };
            return Err(reader
                .error(rarest, &format!("is one of {count} values. {advice}"))
                .detail(format!("The values are {all}")));
        }
        // Naming both 0 and 1 tells nothing of how many a site has.
        let both = [Level::new("0"), Level::new("1")];
        let is_binary = levels.keys().all(|level| both.contains(level));
        let levels = match scan.facts.omits_rare_levels && is_binary {
            true => both.into(),
            false => scan.nameable(reader, levels)?,
        };
        Ok(Self::Levels(Factor {
            key: reader.variable.name.clone(),
            levels,
            first_word,
        }))
    }
}
