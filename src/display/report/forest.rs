//! A forest plot: each term's estimate with its 95% interval.

use super::markup::escape;
use crate::display::figure;
use crate::display::summary::ResultView;
use dnewton_model::Summary;
use dnewton_model::analyses::Subgroup;

const LINE: f64 = 22.0;
const PLOT: [f64; 2] = [220.0, 700.0];
const SHOWN: usize = 60;

/// Ratios on a logarithmic axis, and the coefficients of a linear model as they are. Empty for other fits.
pub(super) fn svg(answer: ResultView) -> String {
    // An imputed regression has no figures of fit.
    let is_regression =
        answer.summary.fit.is_some() || !answer.summary.analyses.imputation.is_empty();
    let (Some(inference), true) = (&answer.summary.inference, is_regression) else {
        return String::new();
    };
    let ratios = answer.summary.ratios.as_ref();
    let is_term = |k: usize| {
        ratios.map_or(answer.names[k] != "intercept", |ratios| {
            ratios.estimate.get(k).is_some_and(Option::is_some)
        })
    };
    let line = |k: usize| {
        Some((
            answer.names[k].clone(),
            [
                (*inference.lower_95.get(k)?)?,
                *answer.x.get(k)?,
                (*inference.upper_95.get(k)?)?,
            ],
        ))
    };
    let lines = (0..answer.names.len()).filter(|&k| is_term(k));
    plot(answer.summary, lines.filter_map(line))
}

/// The effect in each subgroup.
pub(super) fn subgroups(summary: &Summary) -> String {
    let line = |subgroup: &Subgroup| {
        let name = format!("{} = {}", subgroup.variable, subgroup.level);
        Some((
            name,
            [subgroup.lower_95?, subgroup.estimate?, subgroup.upper_95?],
        ))
    };
    plot(summary, summary.analyses.subgroups.iter().filter_map(line))
}

/// Each line is a name, and a coefficient between the ends of its interval.
fn plot(summary: &Summary, lines: impl Iterator<Item = (String, [f64; 3])>) -> String {
    let (ratios, lines) = (summary.ratios.as_ref(), Vec::from_iter(lines.take(SHOWN)));
    if lines.is_empty() {
        return String::new();
    }
    let (low, high) = lines.iter().fold((0f64, 0f64), |(low, high), line| {
        (low.min(line.1[0]), high.max(line.1[2]))
    });
    let across =
        |value: f64| PLOT[0] + (PLOT[1] - PLOT[0]) * (value - low) / (high - low).max(1e-300);
    let bottom = LINE * (lines.len() as f64 + 0.7);
    let mut body = String::new();
    for (value, label) in ticks(low, high, ratios.is_some()) {
        let (x, ink) = (across(value), if value == 0.0 { "#222" } else { "#e4e4e4" });
        body += &format!(
            "<path d=\"M{x:.1} 6V{bottom}\" stroke=\"{ink}\"/><text x=\"{x:.1}\" y=\"{}\">{label}</text>\n",
            bottom + 15.0
        );
    }
    for (place, (name, values)) in lines.iter().enumerate() {
        let (y, [from, at, to]) = (LINE * (place + 1) as f64, values.map(across));
        let name = escape(&name.chars().take(32).collect::<String>());
        body += &format!(
            "<text class=\"term\" x=\"{}\" y=\"{}\">{name}</text>",
            PLOT[0] - 12.0,
            y + 4.0
        );
        body += &format!(
            "<path d=\"M{from:.1} {y}H{to:.1}\" stroke=\"#0072b2\" stroke-width=\"2\"/><circle class=\"node\" cx=\"{at:.1}\" cy=\"{y}\" r=\"4\"/>\n"
        );
    }
    let title = escape(ratios.map_or("coefficient", |ratios| &ratios.name));
    body += &format!(
        "<text x=\"{}\" y=\"{}\">{title}, with its 95% interval</text>",
        0.5 * (PLOT[0] + PLOT[1]),
        bottom + 34.0
    );
    format!(
        "<svg class=\"drawing\" role=\"img\" aria-label=\"forest plot\" viewBox=\"0 0 720 {}\">\n{body}</svg>\n",
        bottom + 44.0
    )
}

/// Round values from `low` to `high`, which hold 0 between them, each with its label.
fn ticks(low: f64, high: f64, is_logarithm: bool) -> Vec<(f64, String)> {
    let span = (high - low).max(1e-300);
    let label = |value: f64| {
        figure(value, 3)
            .split('e')
            .enumerate()
            .map(|(place, part)| {
                if place == 0 && part.contains('.') {
                    part.trim_end_matches('0').trim_end_matches('.')
                } else {
                    part
                }
            })
            .collect::<Vec<_>>()
            .join("e")
    };
    let multiples = |step: f64| (-12..=12).map(move |count| f64::from(count) * step);
    let round_step = |rough: f64| {
        [1.0, 2.0, 5.0, 10.0]
            .map(|lead| lead * 10f64.powf(rough.log10().floor()))
            .into_iter()
            .find(|step| *step >= rough)
            .unwrap_or(rough)
    };
    let values: Vec<f64> = match span {
        _ if !is_logarithm => multiples(round_step(span / 7.0)).collect(),
        ..1.5 => multiples(round_step(span / 7.0))
            .map(|offset| 1.0 + offset)
            .collect(),
        ..6.0 => (-3..=3)
            .flat_map(|power| [1.0, 2.0, 5.0].map(|lead| lead * 10f64.powi(power)))
            .collect(),
        _ => multiples((span / 16.0).ceil())
            .map(|power| 10f64.powf(power))
            .collect(),
    };
    values
        .into_iter()
        .map(|value| (if is_logarithm { value.ln() } else { value }, label(value)))
        .filter(|tick| (low..=high).contains(&tick.0))
        .collect()
}
