//! A grid's voltages and its χ² test over time.

use crate::display::chart::{BLUE, Chart, GREY, RED, Series, Stroke};
use crate::display::report::buses::{self, Snapshot};
use crate::display::report::figure::Figure;
use crate::display::report::history::History;
use dnewton_model::analyses::SIGNIFICANCE;

/// A later time, such as one from a clock, has too many digits for the ticks of an axis.
const LATEST_PLAIN_TIME: f64 = 1e5;

struct Timeline {
    snapshots: Vec<Snapshot>,
    origin: f64,
}

impl Timeline {
    fn points(&self, value: impl Fn(&Snapshot) -> Option<f64>) -> Vec<(f64, f64)> {
        let point = |snapshot: &Snapshot| Some((snapshot.time - self.origin, value(snapshot)?));
        self.snapshots.iter().filter_map(point).collect()
    }

    /// A single snapshot would make no line.
    fn line(label: &str, points: Vec<(f64, f64)>) -> Series {
        let stroke = if points.len() > 1 {
            Stroke::Solid
        } else {
            Stroke::Dots
        };
        Series::new(label, BLUE, stroke, points)
    }

    fn x_label(&self) -> String {
        match self.origin == 0.0 {
            true => "time (s)".to_owned(),
            false => format!("seconds after the time {}", self.origin),
        }
    }

    fn voltages(&self) -> Figure {
        let [lowest, mean, highest] =
            [0, 1, 2].map(|which| self.points(|one| Some(one.voltages?[which])));
        let chart = Chart {
            title: "Voltages over time",
            x_label: &self.x_label(),
            y_label: "voltage (per unit)",
            is_log: false,
            series: vec![
                Series::band(
                    "from the lowest bus to the highest",
                    BLUE,
                    [lowest, highest],
                ),
                Self::line("mean of the buses", mean),
            ],
        };
        let caption = "Each snapshot counts the buses that have an estimate.";
        Figure::new("voltages-over-time", chart.title, caption, &chart.drawing())
    }

    fn tests(&self) -> Option<Figure> {
        let tests = self.points(|one| one.chi_square_p);
        let limit = [tests.first()?, tests.last()?].map(|point| (point.0, SIGNIFICANCE));
        let flagged = self.points(|one| one.chi_square_p.filter(|_| one.has_bad_meter));
        let chart = Chart {
            title: "The χ² test over time",
            x_label: &self.x_label(),
            y_label: "p of the χ² test",
            is_log: true,
            series: vec![
                Self::line("each snapshot", tests),
                Series::new(
                    &format!("the limit of {SIGNIFICANCE}"),
                    GREY,
                    Stroke::Dashed,
                    limit.into(),
                ),
                Series::new(
                    "a meter looks bad or was removed",
                    RED,
                    Stroke::Dots,
                    flagged,
                ),
            ],
        };
        let caption = "A snapshot below the dashed line fails the test. So do 1 in 100 sound ones.";
        Some(Figure::new(
            "chi-square-over-time",
            chart.title,
            caption,
            &chart.drawing(),
        ))
    }
}

pub fn figures(history: &History) -> Vec<Figure> {
    let snapshots = buses::snapshots(history);
    let Some(start) = snapshots.first().map(|first| first.time) else {
        return Vec::new();
    };
    let origin = if start.abs() > LATEST_PLAIN_TIME {
        start
    } else {
        0.0
    };
    let timeline = Timeline { snapshots, origin };
    Vec::from_iter(std::iter::once(timeline.voltages()).chain(timeline.tests()))
}
