//! The steps of a track: for each window, agree on which it is, solve it, and commit its rows.

use super::clocks::Clocks;
use super::hearing::Window;
use super::live::LiveWindows;
use super::losses;
use super::settings::Track;
use super::state::State;
use super::timed::Parser;
use super::update::TOLERANCE;
use super::window::Work;
use super::windows::{Patience, Windows};
use crate::located::{LOCATED, Located};
use crate::readings::Layout;
use crate::settings::{RangeModel, Schema};
use crate::{anchors, doubts};
use dnewton_interface::findings::Answer;
use dnewton_interface::function::lock;
use dnewton_interface::kind::{Fit, SiteFunction};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::any::Any;
use std::sync::{Arc, Mutex};

pub(crate) struct Tracker {
    pub model: RangeModel,
    pub track: Track,
    pub schema: Schema,
}

impl Tracker {
    fn windows(&self, site: &Site, rows: Option<Table>) -> Result<Arc<Mutex<Windows>>> {
        if let Some(live) = site
            .feed
            .as_deref()
            .and_then(|feed| (feed as &dyn Any).downcast_ref::<LiveWindows>())
        {
            return Ok(live.windows.clone());
        }
        let table = rows.ok_or_else(site::no_table)?;
        let layout = Layout::new(&self.model, &site.options.name, &table)?;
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
        Ok(Arc::new(Mutex::new(Windows::recorded(&self.track, rows))))
    }

    async fn follow(&self, run: &Run<'_>, windows: &Arc<Mutex<Windows>>) -> State {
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
        let mut clocks = Clocks {
            run,
            windows: windows.clone(),
            pattern,
            patience: Patience::Usual,
        };
        let mut state = State::resume(run).await;
        while let Some(chosen) = clocks.next(&mut state.shared).await {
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
                clocks.announce(shared, doubt);
            }
            for (miss, noise) in done.misses.into_iter().filter(|_| run.site.is_live()) {
                lock(windows).health.note_miss(miss, noise);
            }
            shared.done = Some(window.number);
            shared
                .tags
                .retain(|tag| !tag.is_forgotten(&self.track, window.number));
            let commit = shared.position.commit(done.estimates);
            run.steps.commit(&state, vec![commit]).await;
        }
        state
    }

    async fn conclude(&self, run: &Run<'_>, state: State, losses: losses::Losses) -> Answer {
        let (model, nodes) = (&self.model, &self.schema.nodes);
        let mut answer = state.shared.tally.clone().answer("positions");
        let findings = &mut answer.findings;
        findings.rows = Some(state.shared.readings);
        let fits = state
            .residuals
            .gather(&run.steps, nodes, self.schema.dimension)
            .await;
        let floor = model.known_noise().map_or(0.0, |noise| 3.0 * noise);
        let worst = anchors::worst(&fits, floor, model.robust.loss != Loss::Squared);
        findings
            .notices
            .extend(worst.map(|worst| format!("{worst}. A wrong clock looks the same")));
        let mut misses: Vec<f64> = fits.iter().map(|fit| fit.rms_residual).collect();
        misses.sort_by(f64::total_cmp);
        // Under a robust loss, a few spikes raise those without doing harm.
        let are_spikes =
            model.robust.loss != Loss::Squared && 2 * state.shared.wild < state.shared.tally.done;
        let usual = misses
            .get(misses.len().saturating_sub(1) / 2)
            .filter(|_| !are_spikes);
        if let (Some(usual), Some(noise)) = (usual, model.known_noise()) {
            findings
                .notices
                .extend(doubts::misfit(usual / noise, doubts::advice(model)));
        }
        findings
            .notices
            .extend(state.shared.doubts(nodes, &fits, run.site.is_live()));
        findings
            .notices
            .extend(state.shared.attendance.notices(&self.track, nodes));
        findings
            .notices
            .extend(losses::notices(&run.steps, losses, nodes).await);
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
            let state = self.follow(&run, &windows).await;
            let losses = lock(&windows).losses;
            Ok(self.conclude(&run, state, losses).await)
        })
    }
}
