//! A regression's settings, and how it reads its response.

use super::family::Family;
use crate::design::{self, Facts, Frame, Outcomes, Specification};
use dnewton_interface::robust::Loss;
use dnewton_interface::survey::Agreed;
use dnewton_interface::{Error, Result};
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row};

/// A generalised linear model.
#[derive(Clone, Copy)]
pub(crate) struct Glm {
    pub family: Family,
    pub estimator: Estimator,
}

/// How the model is fitted, and what follows the fit.
#[derive(Clone, Copy)]
pub(crate) enum Estimator {
    MaximumLikelihood,
    /// The same, and then validated.
    Validated,
    /// With this loss and scale.
    Robust(Loss, f64),
    Firth,
    Reml,
}

impl Glm {
    pub const fn plain(family: Family) -> Self {
        Self {
            family,
            estimator: Estimator::MaximumLikelihood,
        }
    }

    /// A row's response and its count of trials.
    pub fn respond(
        &self,
        frame: &mut Frame,
        row: Row,
        event: Option<&Level>,
    ) -> Result<(f64, f64)> {
        let count = |reader: &mut design::Reader, advice: &str| match reader.number(row)? {
            ..0.0 => Err(reader
                .error(row, "is negative, and this response is a count")
                .remedy(advice)),
            count => Ok(count),
        };
        match (&mut frame.response[..], event) {
            ([events, others], _) => {
                let (events, others) = (count(events, "correct it")?, count(others, "correct it")?);
                Ok((events / (events + others), events + others))
            }
            ([response], Some(event)) => Ok((response.indicator(row, event)?, 1.0)),
            ([response], None) if self.family == Family::Poisson => Ok((
                count(response, "correct it, or use kind = \"linear\"")?,
                1.0,
            )),
            (response, _) => Ok((response[0].number(row)?, 1.0)),
        }
    }

    /// The level that counts as 1, with a remark and a notice on it.
    pub fn event(
        &self,
        specification: &Specification,
        sites: &[(&str, Facts)],
        agreed: &mut Agreed,
    ) -> Result<Option<Level>> {
        let outcomes = Outcomes::pool(specification, sites)?;
        if self.family == Family::Logistic
            && !outcomes.name.is_empty()
            && outcomes.may_lack_a_class()
        {
            let problem = format!(
                "no site has enough patients to name both classes of {}",
                outcomes.name
            );
            return Err(Error::new(problem).remedy(
                "code it as 0 and 1, or write a test such as `I(y == 'yes')`, which need no naming",
            ));
        } else if outcomes.are_proportions() || outcomes.levels.is_empty() {
            return Ok(None);
        }
        let event = outcomes.event(specification.event.as_ref())?;
        let Some(other) = outcomes.levels.iter().find(|level| **level != event) else {
            let problem = format!(
                "the response {} is {} in every row, so there is nothing to predict",
                outcomes.name,
                quote(event.as_str())
            );
            return Err(Error::new(problem).remedy("check `response`"));
        };
        agreed.remarks.push(format!(
            "the model predicts that the response is {}, and not {}; `event` chooses",
            quote(event.as_str()),
            quote(other.as_str())
        ));
        let classes = || outcomes.levels.iter();
        for (level, nodes) in classes()
            .zip(
                classes()
                    .rev()
                    .map(|lacking| outcomes.nodes_without(lacking)),
            )
            .filter(|entry| !entry.1.is_empty())
        {
            agreed.notices.push(format!(
                "these nodes see one class only, {}, so check that they code {} as the others do: {}",
                quote(level.as_str()),
                outcomes.name,
                list(nodes)
            ));
        }
        Ok(Some(event))
    }
}
