//! The steps of a track: for each window, agree on which it is, solve it, and commit its rows.

use super::hearing::{Tags, Window};
use super::settings::Track;
use super::state::State;
use super::timed::{Parser, Timed};
use super::update::TOLERANCE;
use super::window::Work;
use crate::located::{LOCATED, Located};
use crate::readings::ReadingColumns;
use crate::settings::{RangeModel, Schema};
use crate::{doubts, residuals};
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{Fit, SiteFunction};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_interface::series::{Clocks, SharedWindows, Windows};
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::sync::{Arc, Mutex};

pub(crate) struct Tracker {
    pub model: RangeModel,
    pub track: Track,
    pub schema: Schema,
    pub live: Option<SharedWindows<Timed>>,
}

impl Tracker {
    fn windows(&self, site: &Site, rows: Option<Table>) -> Result<SharedWindows<Timed>> {
        if let Some(live) = &self.live {
            return Ok(live.clone());
        }
        let table = rows.ok_or_else(site::no_table)?;
        let layout = ReadingColumns::new(&self.model, &site.options.name, &table)?;
        let parser = Parser::new(
            &self.model,
            &self.track,
            layout,
            site.settings.by(),
            &table,
            false,
        )?;
        let rows = table
            .rows()
            .filter_map(|row| parser.parse(row, None).transpose())
            .collect::<Result<_>>()?;
        Ok(Arc::new(Mutex::new(Windows::recorded(
            &self.track.timing,
            rows,
        ))))
    }

    async fn follow(&self, run: &Run<'_>, clocks: &mut Clocks<'_, Timed>) -> State {
        let shape = Arc::new(Shape {
            std_err_tolerance: Some(0.1 * TOLERANCE),
            starts_differ: false,
            is_convex: true,
            may_fail_alone: true,
            ..Shape::clone(run.shape)
        });
        let pattern = Window {
            model: &self.model,
            track: &self.track,
            axes: self.schema.dimension,
            number: 0,
        };
        let mut state = State::resume(run, &self.track.timing).await;
        loop {
            let mut tags = Tags {
                known: &mut state.shared.tags,
                pattern,
            };
            let Some(chosen) = clocks.next(&mut state.timeline, &mut tags).await else {
                return state;
            };
            let window = Window {
                number: chosen.number,
                ..pattern
            };
            let done = Work {
                run,
                shape: &shape,
                window,
                state: &mut state,
            }
            .solve(chosen)
            .await;
            let shared = &mut state.shared;
            if let Some(doubt) = done
                .unit_doubt
                .filter(|_| !std::mem::replace(&mut shared.doubts_unit, true))
            {
                clocks.announce(&mut state.timeline, doubt);
            }
            for (miss, noise) in done.misses {
                clocks.note_miss(miss, noise);
            }
            shared
                .tags
                .retain(|tag| !tag.is_forgotten(&self.track, window.number));
            state.commit(run, window.number, done.estimates).await;
        }
    }

    async fn conclude(&self, run: &Run<'_>, state: State, clocks: &Clocks<'_, Timed>) -> Answer {
        // Arrivals leave the time of sending unknown too, and a track begins only from a fix that can be checked.
        let needed = self.schema.dimension + 1 + usize::from(self.model.speed().is_some());
        let unheard = format!(
            "there are no positions with enough readings: a track needs at least {needed} anchors to hear \
             the tag. Check `by` too, and that the times are in seconds"
        );
        let (model, nodes) = (&self.model, &self.schema.nodes);
        let mut answer = state.shared.tally.clone().answer("positions", &unheard);
        let findings = &mut answer.findings;
        findings.rows = Some(state.shared.readings);
        let fits = state
            .own
            .residuals
            .gather(&run.steps, nodes, self.schema.dimension)
            .await;
        let floor = model.known_noise().map_or(0.0, |noise| 3.0 * noise);
        let worst = residuals::worst(&fits, floor, model.robust.loss != Loss::Squared);
        // The positions then absorb much of one anchor's bias, and pass it on to the others.
        let are_few = fits.iter().all(|fit| fits.len() <= fit.position.len() + 2);
        let doubt = if are_few {
            ". With so few anchors, the fault may also be another's"
        } else {
            ""
        };
        findings
            .notices
            .extend(worst.map(|worst| format!("{worst}. A wrong clock looks the same{doubt}")));
        // Under a robust loss, a few spikes raise those without doing harm.
        let are_spikes =
            model.robust.loss != Loss::Squared && 2 * state.shared.wild < state.shared.tally.done;
        let usual = residuals::usual_miss(&fits).filter(|_| !are_spikes);
        if let (Some(usual), Some(noise)) = (usual, model.known_noise()) {
            findings.notices.extend(doubts::misfit(
                usual / noise,
                doubts::MISS_OF_A_TRACK,
                doubts::advice(model),
            ));
        }
        findings.notices.extend_from_slice(&state.timeline.notices);
        findings
            .notices
            .extend(state.shared.doubts(nodes, &fits, run));
        findings
            .notices
            .extend(clocks.notices(&state.timeline, nodes).await);
        let located = Located {
            anchors: fits,
            ..Located::default()
        };
        findings.tables.put(LOCATED, located);
        answer
    }
}

impl Fit for Tracker {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(Error::new("a track has one function for each window")
            .remedy("remove `[track]` for this command"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let windows = self.windows(run.site, rows)?;
            // One anchor more than the dimensions can place a tag.
            let mut clocks =
                Clocks::new(&run, windows, &self.track.timing, self.schema.dimension + 1);
            let state = self.follow(&run, &mut clocks).await;
            Ok(self.conclude(&run, state, &clocks).await)
        })
    }
}
