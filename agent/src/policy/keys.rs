//! The keys of a policy.

use dnewton_model::key::{Form, Key, Type, names};

pub fn all() -> Vec<Key> {
    let of_format_1 = [
        FORMAT,
        COLUMNS,
        KINDS,
        MIN_ROWS,
        MIN_CELL,
        MIN_SITES,
        MAX_PARAMETER_SHARE,
        MASKED,
    ];
    [&of_format_1[..], OF_FORMAT_2].concat()
}

pub(super) const OF_FORMAT_2: &[Key] = &[
    PATIENT,
    NODE_COLUMN,
    SHEET,
    MISSING,
    MIN_TIME_STEP,
    TERMS,
    APPROVAL,
    STUDIES_PER_DAY,
];

pub(super) const FORMAT: Key = Key::new(
    "format",
    Type::COUNT,
    "Write 2. The keys from `patient` on need it.",
)
.default("1");
pub(super) const COLUMNS: Key = Key::new(
    "columns",
    Type::NAMES,
    "What a study may read. `.` stands for no others.",
)
.required();
/// By default, those whose sums the thresholds can vouch for.
pub(super) const KINDS: Key = Key::new(
    "kinds",
    Type::NAMES,
    "The kinds that a study may have. For others than these, only `min_rows` is checked.",
)
.default(
    r#"["linear", "logistic", "poisson", "negative-binomial", "ordinal", "cox", "kaplan-meier", "cumulative-incidence", "describe"]"#,
);
pub(super) const MIN_ROWS: Key = Key::new(
    "min_rows",
    Type::WHOLE,
    "The fewest patients. A grouped row counts as its people.",
)
.default("10");
pub(super) const MIN_CELL: Key = Key::new(
    "min_cell",
    Type::WHOLE,
    "The fewest patients in a cell that is not empty.",
)
.default("3");
pub(super) const MIN_SITES: Key = Key::new(
    "min_sites",
    Type::WHOLE,
    "The fewest sites with rows, or for `cox` with events.",
)
.default("3");
pub(super) const MAX_PARAMETER_SHARE: Key = Key::new(
    "max_parameter_share",
    Type::POSITIVE,
    "The most parameters per patient.",
)
.default("0.33");
pub(super) const MASKED: Key = Key::new(
    "masked",
    Type::FLAG,
    "If true, a study without masks is refused.",
)
.default("false");

pub(super) const PATIENT: Key = Key::new("patient", Type::TEXT,
    "The column whose values the thresholds count. A study may use it in `cluster`, in a Cox model's `strata` or as the group of a random effect, and nowhere else.")
    .default_in_words("each row is one");
pub(super) const NODE_COLUMN: Key = Key::new(
    "node_column",
    Type::TEXT,
    "The column that names each row's site, if the table holds other sites' rows.",
);
pub(super) const SHEET: Key = Key::new("sheet", Type::TEXT, "The sheet of this site's workbook.");
pub(super) const MISSING: Key = Key::new(
    "missing",
    Type::new(Form::CELLS, "a list of marks, such as [\".\", -99]"),
    "More marks for a missing cell in this site's table.",
);
pub(super) const MIN_TIME_STEP: Key = Key::new(
    "min_time_step",
    Type::POSITIVE,
    "The shortest `time_step` that a study may choose, in the units of its times. The rows of a curve end on multiples of the study's step.",
);
pub(super) const TAKES_ANY: [(&str, bool); 2] = [("plain", false), ("any", true)];
pub(super) const TERMS: Key = Key::new(
    "terms",
    Type::choice(|| names(&TAKES_ANY)),
    "With `any`, studies that are not plain also run unread.",
)
.default("plain");
pub(super) const APPROVES_EACH: [(&str, bool); 2] = [("each", true), ("policy", false)];
pub(super) const APPROVAL: Key = Key::new("approval", Type::choice(|| names(&APPROVES_EACH)),
    "At a [standing site](standing-sites.md): whether each study waits for the steward, or runs if it passes the policy.").default("each");
pub(super) const STUDIES_PER_DAY: Key = Key::new(
    "studies_per_day",
    Type::WHOLE,
    "At a standing site: the most studies of each analyst in 24 hours.",
)
.default("50");
