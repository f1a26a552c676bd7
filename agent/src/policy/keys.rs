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
    "The version of the file's format. Write 2, which `patient` and all the keys below it need.",
)
.default("1");
pub(super) const COLUMNS: Key = Key::new(
    "columns",
    Type::NAMES,
    "The columns that a study may read. A `.` in a model stands for these columns only.",
)
.required();
/// By default, those whose sums the thresholds can vouch for.
pub(super) const KINDS: Key = Key::new(
    "kinds",
    Type::NAMES,
    "The kinds of problem that a study may have. If you add a kind that is not in the default list, its cells and its number of parameters are not checked.",
)
.default(
    r#"["linear", "logistic", "poisson", "negative-binomial", "ordinal", "cox", "kaplan-meier", "cumulative-incidence", "describe"]"#,
);
pub(super) const MIN_ROWS: Key = Key::new(
    "min_rows",
    Type::WHOLE,
    "The smallest number of patients that a study may use. A row of grouped counts stands for all the people that it counts.",
)
.default("10");
pub(super) const MIN_CELL: Key = Key::new(
    "min_cell",
    Type::WHOLE,
    "The smallest number of patients that a [cell](#small-cells) may hold, unless it is empty.",
)
.default("3");
pub(super) const MIN_SITES: Key = Key::new(
    "min_sites",
    Type::WHOLE,
    "The smallest number of sites that must contribute rows. For a Cox model with a baseline hazard for each site, they must contribute events.",
)
.default("3");
pub(super) const MAX_PARAMETER_SHARE: Key = Key::new(
    "max_parameter_share",
    Type::POSITIVE,
    "The largest allowed ratio of the model's parameters to its patients.",
)
.default("0.33");
pub(super) const MASKED: Key = Key::new(
    "masked",
    Type::FLAG,
    "If true, the site refuses a study whose sums are not [masked](privacy.md#what-masks-hide).",
)
.default("false");

pub(super) const PATIENT: Key = Key::new("patient", Type::TEXT,
    "The column that identifies a patient, so that the thresholds count patients and not rows. A study may use it only in `cluster`, in a Cox model's `strata`, or as the group of a random effect.")
    .default_in_words("each row is one patient");
pub(super) const NODE_COLUMN: Key = Key::new(
    "node_column",
    Type::TEXT,
    "The column that names each row's site. Set it if the table also holds rows of other sites, and the agent keeps only its own.",
);
pub(super) const SHEET: Key = Key::new(
    "sheet",
    Type::TEXT,
    "The sheet to read, if the table is a workbook.",
);
pub(super) const MISSING: Key = Key::new(
    "missing",
    Type::new(Form::CELLS, "a list of marks, such as [\".\", -99]"),
    "Further values that mean a missing value in this site's table.",
);
pub(super) const MIN_TIME_STEP: Key = Key::new(
    "min_time_step",
    Type::POSITIVE,
    "The shortest `time_step` that a study may choose, in the units of the study's times. A survival curve reports only times that are multiples of the study's step.",
);
pub(super) const TAKES_ANY: [(&str, bool); 2] = [("plain", false), ("any", true)];
pub(super) const TERMS: Key = Key::new(
    "terms",
    Type::choice(|| names(&TAKES_ANY)),
    "With `plain`, a study that is not [plain](#plain-studies) must be pinned or approved. With `any`, it is treated like a plain one.",
)
.default("plain");
pub(super) const APPROVES_EACH: [(&str, bool); 2] = [("each", true), ("policy", false)];
pub(super) const APPROVAL: Key = Key::new("approval", Type::choice(|| names(&APPROVES_EACH)),
    "For a [standing site](standing-sites.md). With `each`, every study waits for the steward. With `policy`, a study that passes the policy [runs without approval](#studies-that-run-without-approval).").default("each");
pub(super) const STUDIES_PER_DAY: Key = Key::new(
    "studies_per_day",
    Type::WHOLE,
    "For a standing site: the [budget](#the-budget), which is the number of studies that each analyst may run in 24 hours.",
)
.default("50");
