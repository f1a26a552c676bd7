//! The report as a whole, and the order of its sections.

use super::banner::Banner;
use super::figure::Figure;
use super::history::History;
use super::section::Section;
use super::{heading, results, running, settings};
use crate::display::chart::drawing::escape;
use dnewton_solver::Status;

pub struct Report {
    heading: String,
    banner: Banner,
    sections: Vec<Section>,
}

impl Report {
    pub fn of(history: &History) -> Self {
        let mut sections = vec![
            results::section(history),
            results::notes(history),
            settings::section(history),
        ];
        // Whoever runs the paper's method studies the method, and not the estimate.
        let place = if history.is_papers_method() {
            0
        } else {
            sections.len()
        };
        let method = [running::convergence(history), running::network(history)];
        sections.splice(place..place, method);
        sections.push(running::traffic(history));
        let status = history.result.as_ref().map(|result| result.status);
        let place = match status {
            Some(Status::Failed) => 0,
            _ => sections.len(),
        };
        sections.insert(place, running::faults(history));
        Self {
            heading: heading::of(history),
            banner: Banner::of(history),
            sections,
        }
    }

    pub fn figures(&self) -> impl Iterator<Item = &Figure> {
        self.sections.iter().flat_map(|section| &section.figures)
    }

    pub fn html(&self) -> String {
        let heading = escape(&self.heading);
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
             <link rel=\"icon\" href=\"data:,\">\n<title>{heading}</title>\n<style>\n{}</style>\n\
             <header><h1>{heading}</h1>\n{}</header>\n{}</html>\n",
            include_str!("style.css"),
            self.banner.html(),
            String::from_iter(self.sections.iter().map(Section::html))
        )
    }
}
