//! `dnewton paper`: the three experiments of Marelli, Xu, Fu and Huang, as eight panels.

use super::Exit;
use crate::display::chart::{BLACK_INK, Chart, Series, Stroke};
use crate::display::{self, figure, or_dash, row};
use crate::files;
use crate::local::study::Trace;
use crate::local::{Local, Surveyed};
use dnewton_coordinator::scenario::Scenario;
use dnewton_proto::Failure;
use dnewton_solver::method::{Algorithm, Method, Step};
use dnewton_solver::step_size::approximate_modulus;
use dnewton_solver::step_size::optimal::Linearisation;
use std::path::{Path, PathBuf};

const ROUNDS: u64 = 4000;
const ACCURACY: f64 = 1e-8;
const TARGETS: [(&str, u32); 3] = [("2a", 0), ("2b", 300), ("2c", 1000)];

#[derive(clap::Args)]
#[command(after_help = "Example:\n  dnewton paper --out figures")]
pub struct Options {
    /// The folder for the plots, 1a.svg to 3c.svg
    #[arg(long, value_name = "DIR", default_value = "paper")]
    out: PathBuf,
    /// The random seed for the anchors, the noise and the starting points
    #[arg(long, default_value_t = 1)]
    seed: u32,
}

/// One draw of the case study.
struct Draw<'a> {
    surveyed: Surveyed<'a>,
    minimiser: Vec<f64>,
}

impl<'a> Draw<'a> {
    fn new(local: &'a Local) -> Result<Self, Failure> {
        let surveyed = local.survey()?;
        Ok(Self {
            minimiser: surveyed.minimiser()?,
            surveyed,
        })
    }

    fn trace(&self, algorithm: Algorithm, step: Step) -> Result<Trace, Failure> {
        let method = Method {
            algorithm,
            step,
            tolerance: 0.0,
            max_rounds: Some(ROUNDS),
            may_diagnose: false,
            ..self.surveyed.plan.scenario.method
        };
        self.surveyed
            .trace(&method, &self.minimiser, step == Step::Adaptive)
    }
}

struct Panels<'a> {
    folder: &'a Path,
    rows: Vec<Vec<String>>,
}

impl Panels<'_> {
    fn draw(&self, name: &str, chart: Chart) -> dnewton_table::Result<()> {
        files::write(&self.folder.join(format!("{name}.svg")), chart.svg())
    }

    fn errors(
        &mut self,
        name: &str,
        title: &str,
        runs: [(&str, &Trace); 2],
        theory: Option<Series>,
    ) -> dnewton_table::Result<()> {
        let mut series = Vec::new();
        for (colour, (label, trace)) in runs.into_iter().enumerate() {
            let (rounds, rate) = (trace.rounds_to(ACCURACY), trace.rate(1e-10));
            let rate = or_dash(rounds.and(rate).map(|rate| figure(rate, 6)));
            self.rows.push(vec![
                format!("{name}  {label}"),
                or_dash(rounds),
                rate,
                format!("{:.1e}", trace.last_error()),
            ]);
            let shown = trace
                .errors()
                .into_iter()
                .take_while(|point| point.1 < 1e8)
                .collect();
            let label = &if trace.last_error() < 1e8 {
                label.to_owned()
            } else {
                format!("{label} (diverges)")
            };
            series.push(Series::new(
                label,
                colour,
                if colour == 0 {
                    Stroke::Solid
                } else {
                    Stroke::Dashed
                },
                shown,
            ));
        }
        series.extend(theory);
        let title = &format!("({name}) {title}");
        self.draw(
            name,
            Chart {
                title,
                x_label: "round",
                y_label: "worst node's distance from x*",
                is_log: true,
                series,
            },
        )
    }
}

pub fn run(options: &Options) -> Exit {
    let load = |target: u32| {
        let changes = [
            format!("seed={}", options.seed),
            format!("problem.target=[{target}, {target}]"),
        ];
        Local::load(Scenario::load(None, &changes)?, &[])
    };
    let local = load(0)?;
    let draw = Draw::new(&local)?;
    let linearisation = draw.surveyed.linearise()?;
    let (optimal, rate) = linearisation.optimum(local.plan.network.spectrum.lambda2);
    let step = Step::Fixed(optimal);
    let mut panels = Panels {
        folder: &options.out,
        rows: vec![row(["panel", "rounds to 1e-8", "rate", "last error"])],
    };

    let newton = draw.trace(Algorithm::NEWTON, step)?;
    for (name, label, rival) in [
        ("1a", "Algorithm A", Algorithm::A),
        ("1b", "VZCPS", Algorithm::VZCPS),
    ] {
        panels.errors(
            name,
            &format!("The method against {label}"),
            [("the method", &newton), (label, &draw.trace(rival, step)?)],
            None,
        )?;
    }
    for (name, target) in TARGETS {
        let local = load(target)?;
        let draw = Draw::new(&local)?;
        let runs = [
            ("the method", &draw.trace(Algorithm::NEWTON, step)?),
            ("Algorithm B", &draw.trace(Algorithm::B, step)?),
        ];
        panels.errors(
            name,
            &format!("Against Algorithm B, target at ({target}, {target})"),
            runs,
            None,
        )?;
    }

    let adaptive = draw.trace(Algorithm::NEWTON, Step::Adaptive)?;
    let theory = newton
        .errors()
        .into_iter()
        .map(|(round, _)| (round, newton.samples[0].error * rate.powf(round)));
    let theory = Series::new(
        &format!("theoretical rate {rate:.6}"),
        BLACK_INK,
        Stroke::Faint,
        theory.collect(),
    );
    panels.errors(
        "3a",
        "Adaptive against optimal step",
        [("adaptive step", &adaptive), ("optimal step", &newton)],
        Some(theory),
    )?;
    panels.draw("3b", node_steps(&adaptive, optimal))?;
    panels.draw("3c", eigenvalues(&local, &linearisation, optimal))?;

    display::say(format_args!(
        "λ2 = {}. The optimal step is {optimal:.4e}, with a rate of {rate:.6}; the adaptive step settles at {:.4e}.\n\n{}\n\nWrote eight panels to {}.",
        local.plan.network.spectrum.lambda2,
        adaptive.verdict.progress.step,
        display::table(&panels.rows),
        options.out.display()
    ));
    Ok(0)
}

fn node_steps(adaptive: &Trace, optimal: f64) -> Chart<'static> {
    const SHOWN: usize = 600;
    let each = |(node, steps): (usize, &Vec<(f64, f64)>)| {
        Series::new(
            if node == 0 { "each node's step" } else { "" },
            0,
            Stroke::Faint,
            steps.iter().copied().take(SHOWN).collect(),
        )
    };
    let mut series: Vec<Series> = adaptive.steps.iter().enumerate().map(each).collect();
    series.push(Series::new(
        "optimal step",
        1,
        Stroke::Dashed,
        vec![(0.0, optimal), (SHOWN as f64, optimal)],
    ));
    Chart {
        title: "(3b) The adaptive step over time",
        x_label: "round",
        y_label: "step α",
        is_log: false,
        series,
    }
}

fn eigenvalues(local: &Local, linearisation: &Linearisation, optimal: f64) -> Chart<'static> {
    let steps = (1..=40).map(|place| f64::from(place) * optimal / 20.0);
    let modes: Vec<_> = steps
        .filter_map(|step| Some((step, linearisation.modes(step)?)))
        .collect();
    let lambda2 = local.plan.network.spectrum.lambda2;
    let curve = |label, colour, stroke, value: &dyn Fn(usize) -> f64| {
        Series::new(
            label,
            colour,
            stroke,
            (0..modes.len())
                .map(|place| (modes[place].0, value(place)))
                .collect(),
        )
    };
    let series = vec![
        curve("common mode, true", 5, Stroke::Solid, &|place| {
            modes[place].1.common
        }),
        curve(
            "common mode, 1 − α",
            BLACK_INK,
            Stroke::Dashed,
            &|place| 1.0 - modes[place].0,
        ),
        curve("disagreement mode, true", 4, Stroke::Solid, &|place| {
            modes[place].1.disagreement
        }),
        curve(
            "disagreement mode, approximated",
            2,
            Stroke::Dashed,
            &|place| approximate_modulus(lambda2, modes[place].0, 1.0),
        ),
    ];
    Chart {
        title: "(3c) True and approximated eigenvalues",
        x_label: "step α",
        y_label: "modulus",
        is_log: false,
        series,
    }
}
