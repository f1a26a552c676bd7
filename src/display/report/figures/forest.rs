//! Forest plots: estimates with their 95% intervals, by term or by subgroup.

use super::effect::Effect;
use crate::display::chart::drawing::Drawing;
use crate::display::chart::rows::{Row, RowPlot, marks};
use crate::display::chart::{BLACK_INK, BLUE, Stroke};
use crate::display::report::figure::Figure;
use crate::display::summary::ResultView;
use crate::display::{figure, p_value};
use dnewton_model::analyses::Subgroup;
use dnewton_model::statistics::design::spline::SplineCurve;

/// More rows would not fit a sheet of paper.
const SHOWN: usize = 48;
const DIGITS: usize = 3;
const PLAIN_EFFECT: &str = "coefficient";

/// A coefficient between the ends of its interval.
type Interval = [f64; 3];

/// The places of the coefficients that are effects. Empty for a fit that is no regression.
fn terms(answer: ResultView) -> Vec<usize> {
    let summary = answer.summary;
    // An imputed regression has no figures of fit.
    let is_regression = summary.fit.is_some() || !summary.analyses.imputation.is_empty();
    let is_term = |&k: &usize| match &summary.ratios {
        Some(ratios) => ratios.estimate.get(k).is_some_and(Option::is_some),
        None => is_regression && answer.names[k] != "intercept",
    };
    (0..answer.names.len()).filter(is_term).collect()
}

fn interval(answer: ResultView, k: usize) -> Option<Interval> {
    let inference = answer.summary.inference.as_ref()?;
    Some([
        (*inference.lower_95.get(k)?)?,
        *answer.x.get(k)?,
        (*inference.upper_95.get(k)?)?,
    ])
}

/// `cells` stand before the estimate's own column.
fn entry(
    effect: Effect,
    name: &str,
    colour: usize,
    interval: Option<Interval>,
    mut cells: Vec<String>,
) -> Row {
    let mut drawn = Vec::new();
    match interval.map(|interval| interval.map(|value| effect.shown(value))) {
        None => cells.push("no estimate".to_owned()),
        Some(values @ [lower, estimate, upper]) => {
            drawn.push(marks("", colour, Stroke::Solid, &[lower, upper]));
            drawn.push(marks("", colour, Stroke::Dots, &[estimate]));
            let [lower, estimate, upper] = values.map(|value| figure(value, DIGITS));
            cells.push(format!("{estimate} ({lower} to {upper})"));
        }
    }
    Row::Entry {
        name: name.to_owned(),
        marks: drawn,
        cells,
    }
}

/// Also gives a sentence for the caption if rows had to be cut.
fn draw(effect: Effect, mut columns: Vec<String>, mut rows: Vec<Row>) -> (Drawing, String) {
    let cut = match rows.len() > SHOWN {
        true => format!("Only the first {SHOWN} rows are drawn, and the table has all."),
        false => String::new(),
    };
    rows.truncate(SHOWN);
    columns.push(format!("{} (95% CI)", effect.name()));
    let plot = RowPlot {
        axis_title: effect.name(),
        scale: effect.scale(),
        references: vec![RowPlot::origin(effect.shown(0.0))],
        columns,
        rows,
    };
    (plot.draw(), cut)
}

/// The coefficients of the `splines` are left out, since none of them means anything by itself.
pub fn of_terms(answer: ResultView, splines: &[SplineCurve]) -> Option<Figure> {
    let effect = Effect::of(answer.summary, PLAIN_EFFECT);
    let is_plain = |k: &usize| splines.iter().all(|spline| !spline.parameters.contains(k));
    let row = |k: usize| {
        let interval = Some(interval(answer, k)?);
        Some(entry(effect, &answer.names[k], BLUE, interval, Vec::new()))
    };
    let rows = Vec::from_iter(terms(answer).into_iter().filter(is_plain).filter_map(row));
    if rows.is_empty() {
        return None;
    }
    let (drawing, cut) = draw(effect, Vec::new(), rows);
    let caption = format!(
        "Each {} has its 95% confidence interval. It is for one unit of a number, or for a level \
         against its baseline. {cut}",
        effect.name()
    );
    Some(Figure::new("forest", "Forest plot", &caption, &drawing))
}

/// The effect of the model's first term in all rows, and in each subgroup.
pub fn of_subgroups(answer: ResultView) -> Option<Figure> {
    let (effect, subgroups) = (
        Effect::of(answer.summary, PLAIN_EFFECT),
        &answer.summary.analyses.subgroups,
    );
    let (first, has_events) = (*terms(answer).first()?, subgroups.first()?.events.is_some());
    let counts = |subgroup: &Subgroup| match subgroup.events {
        Some(events) => format!("{events} / {}", subgroup.n),
        None => subgroup.n.to_string(),
    };
    let overall = interval(answer, first);
    let mut rows = vec![entry(
        effect,
        "overall",
        BLACK_INK,
        overall,
        vec![String::new()],
    )];
    for levels in subgroups.chunk_by(|a, b| a.variable == b.variable) {
        rows.push(Row::Heading {
            name: levels[0].variable.clone(),
            remark: format!("p for interaction: {}", p_value(levels[0].p_interaction)),
        });
        rows.extend(levels.iter().map(|level| {
            let interval = || Some([level.lower_95?, level.estimate?, level.upper_95?]);
            entry(effect, &level.level, BLUE, interval(), vec![counts(level)])
        }));
    }
    let column = if has_events { "events / n" } else { "n" };
    let (drawing, cut) = draw(effect, vec![column.to_owned()], rows);
    let title = format!("Effect of {} by subgroup", answer.names[first]);
    let caption = format!(
        "Each {} has its 95% confidence interval. The p for interaction tests whether the effect \
         is the same at all levels of a variable. {cut}",
        effect.name()
    );
    Some(Figure::new("subgroups", &title, &caption, &drawing))
}
