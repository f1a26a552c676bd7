//! The keys of the kinds that locate.

use dnewton_interface::key::{Form, Key, Type};

pub(crate) const COLUMNS: Key = Key::new(
    "problem.columns",
    Type::new(
        Form::Table(&Form::Text),
        "a table of names, such as { range = \"distance\" }",
    ),
    "Your own names for the columns.",
);
pub(crate) const ANCHORS: Key = Key::new(
    "problem.anchors",
    Type::new(
        Form::Either(&[
            Form::File,
            Form::Table(&Form::Either(&[Form::NUMBERS, Form::Table(&Form::NUMBER)])),
        ]),
        "a file's name, or a table such as { a1 = [0, 0], a2 = { x = 9, y = 0, delay = 0.2 } }",
    ),
    "Each node's position. A file has the columns `node`, `x`, `y`, and optionally `z` and `delay`. A `delay` is in the unit of the readings, and is subtracted from each reading of that anchor.",
);
pub(crate) const TARGET: Key = Key::new(
    "problem.target",
    Type::new(Form::NUMBERS, "a list of 2 or 3 numbers"),
    "With no `data`: the target's position in the simulated case study.",
)
.default("[0, 0]");
pub(crate) const SPEED: Key = Key::new(
    "problem.speed",
    Type::POSITIVE,
    "The signal's speed, as a length per unit of the column `arrival`.",
)
.required();
pub(crate) const NOISE: Key = Key::new(
    "problem.noise",
    Type::new(
        Form::Either(&[Type::POSITIVE.form, Form::Text]),
        "a number above 0, or a column's name",
    ),
    "A reading's standard deviation.",
);

pub(crate) const MOTION: Key = Key::new(
    "track.motion",
    Type::POSITIVE,
    "The spectral density of a tag's random acceleration, in unit²/s³. A larger value follows turns faster and smooths less.",
)
.default("1");
pub(crate) const BIAS: Key = Key::new(
    "track.bias",
    Type::NOT_NEGATIVE,
    "The prior standard deviation of a range bias that all of a tag's readings share.",
)
.default("0");
