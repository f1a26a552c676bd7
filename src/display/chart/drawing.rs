//! An SVG image. It is styled by attributes alone, so it looks the same in a page, a file and an editor.

use dnewton_table::names::printable;

pub const WIDTH: f64 = 720.0;
pub const FONT_SIZE: f64 = 13.0;
/// From one line of text to the next.
pub const LINE: f64 = 20.0;
/// From the middle of a line of text down to its baseline.
const DESCENT: f64 = 0.35 * FONT_SIZE;
/// A generous width of a character, since the reader's font is not known.
const CHARACTER: f64 = 0.56 * FONT_SIZE;
const TEXT_COLOUR: &str = "#222";

/// Pixels from the top left corner.
pub type Pixel = [f64; 2];

/// Makes any text safe as the content or the attribute of an HTML or XML element.
pub fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in printable(text).chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            // XML has no such characters.
            '\u{FFFE}' | '\u{FFFF}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(character),
        }
    }
    escaped
}

pub fn text_width(text: &str) -> f64 {
    CHARACTER * text.chars().count() as f64
}

/// The width of the widest.
pub fn widest<S: AsRef<str>>(texts: impl IntoIterator<Item = S>) -> f64 {
    let widths = texts.into_iter().map(|text| text_width(text.as_ref()));
    widths.fold(0.0, f64::max)
}

/// A text that is too wide loses its middle, since names often differ only at their ends.
pub fn shortened(text: &str, width: f64) -> String {
    let characters: Vec<char> = text.chars().collect();
    let room = (width / CHARACTER).round() as usize;
    if characters.len() <= room {
        return text.to_owned();
    }
    let half = room.saturating_sub(1) / 2;
    let (front, back) = (&characters[..half], &characters[characters.len() - half..]);
    front.iter().chain(&['…']).chain(back).collect()
}

/// Which part of a text stands at its place.
#[derive(Clone, Copy)]
pub enum Align {
    Start,
    Middle,
    End,
}

pub struct Drawing {
    pub height: f64,
    body: String,
    /// The middle of each label, and half its width.
    labels: Vec<(Pixel, f64)>,
}

fn coordinates(points: &[Pixel]) -> String {
    let pairs = points.iter().map(|[x, y]| format!("{x:.1},{y:.1}"));
    Vec::from_iter(pairs).join(" ")
}

impl Drawing {
    pub fn new(height: f64) -> Self {
        Self {
            height,
            body: String::new(),
            labels: Vec::new(),
        }
    }

    /// Adds a line of text's room at the bottom, and gives its middle.
    pub fn add_line(&mut self) -> f64 {
        self.height += LINE;
        self.height - 0.5 * LINE
    }

    /// `markup` must hold no text of a user's that is not escaped.
    pub fn element(&mut self, markup: &str) {
        self.body += markup;
        self.body.push('\n');
    }

    /// A thin line that is no data, such as an axis.
    pub fn rule(&mut self, [x1, y1]: Pixel, [x2, y2]: Pixel, colour: &str) {
        self.element(&format!(
            "<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"{colour}\"/>"
        ));
    }

    pub fn polyline(&mut self, points: &[Pixel], style: &str) {
        let points = coordinates(points);
        self.element(&format!(
            "<polyline fill=\"none\" {style} points=\"{points}\"/>"
        ));
    }

    pub fn polygon(&mut self, points: &[Pixel], style: &str) {
        let points = coordinates(points);
        self.element(&format!("<polygon {style} points=\"{points}\"/>"));
    }

    pub fn circle(&mut self, [x, y]: Pixel, radius: f64, style: &str) {
        self.element(&format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" {style}/>"
        ));
    }

    /// The place is at half the height of the letters.
    pub fn styled_text(&mut self, [x, y]: Pixel, align: Align, text: &str, style: &str) {
        let anchor = match align {
            Align::Start => "start",
            Align::Middle => "middle",
            Align::End => "end",
        };
        self.element(&format!(
            "<text x=\"{x:.1}\" y=\"{:.1}\" text-anchor=\"{anchor}\" {style}>{}</text>",
            y + DESCENT,
            escape(text)
        ));
    }

    pub fn text(&mut self, at: Pixel, align: Align, text: &str) {
        self.styled_text(at, align, text, "");
    }

    pub fn bold_text(&mut self, at: Pixel, align: Align, text: &str) {
        self.styled_text(at, align, text, "font-weight=\"bold\"");
    }

    /// A name with a white edge that keeps it legible over lines. One that would hide an earlier one is left out.
    pub fn label(&mut self, [x, y]: Pixel, text: &str) {
        const WIDEST: f64 = 190.0;
        const EDGE: &str = "stroke=\"#fff\" stroke-width=\"3\" stroke-linejoin=\"round\"";
        let text = shortened(text, WIDEST);
        let half = 0.5 * text_width(&text);
        let at = [x.max(half).min(WIDTH - half), y];
        let collides = |&(other, reach): &(Pixel, f64)| {
            (other[0] - at[0]).abs() < reach + half && (other[1] - y).abs() < FONT_SIZE
        };
        if self.labels.iter().any(collides) {
            return;
        }
        self.labels.push((at, half));
        self.styled_text(at, Align::Middle, &text, EDGE);
        self.text(at, Align::Middle, &text);
    }

    /// A whole document, which may also stand inside a page.
    pub fn svg(&self, title: &str) -> String {
        let (height, title) = (self.height.ceil(), escape(title));
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{title}\" \
             font-family=\"Helvetica, Arial, sans-serif\" font-size=\"{FONT_SIZE}\" fill=\"{TEXT_COLOUR}\">\n\
             <rect width=\"{WIDTH}\" height=\"{height}\" fill=\"#fff\"/>\n{}</svg>\n",
            self.body
        )
    }
}
