//! How many studies each analyst has asked in the last 24 hours.

use super::folder::Studies;
use super::store;
use dnewton_proto::clock;
use dnewton_proto::keys::COORDINATOR;
use dnewton_table::{Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const DAY_SECONDS: u64 = 86_400;

/// Times are in seconds since 1970.
#[derive(Default, Serialize, Deserialize)]
struct Budget {
    asked: Vec<u64>,
    /// Those that were taken off again.
    #[serde(default)]
    refunded: Vec<u64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Budgets {
    #[serde(flatten)]
    of_coordinator: Budget,
    #[serde(default)]
    analysts: BTreeMap<String, Budget>,
}

impl Budget {
    /// A time in the future, which a wrong clock left, counts from now.
    fn expire(&mut self, now: u64) {
        for times in [&mut self.asked, &mut self.refunded] {
            times.iter_mut().for_each(|time| *time = now.min(*time));
            times.retain(|time| now - time < DAY_SECONDS);
        }
    }
}

impl Studies {
    fn change_budget<T>(
        &self,
        analyst: &str,
        change: impl FnOnce(&mut Budget, u64) -> T,
    ) -> Result<T> {
        let path = self.folder.join("budget.json");
        let mut budgets: Budgets = store::read_or_warn(&path).unwrap_or_default();
        let budget = match analyst {
            COORDINATOR => &mut budgets.of_coordinator,
            name => budgets.analysts.entry(name.to_owned()).or_default(),
        };
        let now = clock::since_1970().as_secs();
        budget.expire(now);
        let outcome = change(budget, now);
        store::write(&path, &budgets).map(|()| outcome)
    }

    /// Counts one more study, unless that would be over `limit`.
    pub(crate) fn spend(&self, analyst: &str, limit: usize) -> Result<()> {
        let has_room = self.change_budget(analyst, |budget, now| {
            let has_room = budget.asked.len() < limit;
            budget.asked.extend(has_room.then_some(now));
            has_room
        })?;
        match has_room {
            true => Ok(()),
            false => Err(Error::new(format!(
                "its policy's `studies_per_day` allows {limit}, and they are used up"
            ))
            .remedy("ask again tomorrow")),
        }
    }

    /// Takes off the study that was counted last. It has seen a survey, and a coordinator can
    /// pretend that it did not run, so no more than `limit` a day are free.
    pub(crate) fn refund(&self, analyst: &str, limit: usize) -> Result<()> {
        self.change_budget(analyst, |budget, _| {
            if budget.refunded.len() < limit {
                budget.refunded.extend(budget.asked.pop());
            }
        })
    }
}
