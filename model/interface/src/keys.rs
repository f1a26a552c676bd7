//! The keys that every kind has, and those that kinds of several families share.

use crate::key::{Form, Key, Type, names};
use dnewton_table::{DateOrder, Decimal};

/// Every kind has these.
pub const COMMON: &[Key] = &[
    DATA,
    NODE_COLUMN,
    HEADER,
    DECIMAL,
    DATE_ORDER,
    MISSING,
    USUAL_MISSING,
    SHEET,
    MASKED,
];
/// For a kind that fits parameters.
pub const FITTING: &[Key] = &[START, L1, L2, LOWER, UPPER, FIXED, BY];

pub const DATA: Key = Key::new("problem.data", Type::FILE,
    "The [table](#tables) with all rows, for commands such as `run` and `plan`. An agent that you start yourself reads only its own `--data`.").plain();
pub const NODE_COLUMN: Key = Key::new("problem.node_column", Type::TEXT,
    "The column that names each row's node. Without it, the rows are divided among the nodes in consecutive blocks. A node with no rows only passes messages on.").plain();
pub const HEADER: Key = Key::new(
    "problem.header",
    Type::FLAG,
    "Whether the table has a header.",
)
.default_in_words("guessed");

pub(crate) const DECIMALS: [(&str, Decimal); 2] = [(".", Decimal::Point), (",", Decimal::Comma)];
pub const DECIMAL: Key = Key::new(
    "problem.decimal",
    Type::choice(|| names(&DECIMALS)),
    "The decimal mark.",
)
.default_in_words("guessed");

pub(crate) const DATE_ORDERS: [(&str, DateOrder); 2] =
    [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)];
pub const DATE_ORDER: Key = Key::new(
    "problem.date_order",
    Type::choice(|| names(&DATE_ORDERS)),
    "The order of day and month in dates such as `01/02/2024`, if their column does not show it.",
);

pub const MISSING: Key = Key::new(
    "problem.missing",
    Type::new(
        Form::Either(&[Form::CELLS, Form::Table(&Form::CELLS)]),
        "a list of marks, such as [\".\", -99], or lists by column, such as { crp = [9] }",
    ),
    "Further values that mean a missing value. Among lists by column, `\"*\"` stands for every column.",
);
pub const USUAL_MISSING: Key = Key::new(
    "problem.usual_missing",
    Type::FLAG,
    "If false, only an empty field and the values in `missing` count as missing, so `NA` can be a level.",
)
.default("true");
pub const SHEET: Key = Key::new(
    "problem.sheet",
    Type::TEXT,
    "The sheet to read, if the table is a workbook.",
)
.default_in_words("the first that is not hidden");
pub const MASKED: Key = Key::new("privacy.masked", Type::FLAG,
    "Whether to [mask every sum](privacy.md#what-masks-hide). This needs `exact` mixing and three sites with rows, in each group of `by` too. It cannot be combined with `continue` or `[track]`.").default("false");

pub const START: Key = Key::new("problem.start",
    Type::new(Form::Either(&[Form::NUMBERS, Form::Table(&Form::NUMBER)]), "a list of numbers, or a table such as { a = 1, b = 0.5 }"),
    "The starting values of the parameters. A formula needs a table, an external program takes either form, and the other kinds take a list.").default_in_words("zeros, or for ranges the global start");
pub const L1: Key = Key::new(
    "problem.l1",
    Type::NOT_NEGATIVE,
    "The lasso penalty. It adds `l1` · |x|₁ to the sum over all nodes, and does not penalise an intercept.",
)
.default("0")
.plain();
pub const L2: Key = Key::new(
    "problem.l2",
    Type::NOT_NEGATIVE,
    "The ridge penalty. It adds `l2`/2 · ‖x‖² in the same way.",
)
.default("0")
.plain();

const BOUNDS: Type = Type::new(
    Form::Table(&Form::NUMBER),
    "a table of finite bounds, such as { z = 0 }",
);
pub const LOWER: Key = Key::new(
    "problem.lower",
    BOUNDS,
    "Lower bounds, by the parameters' names.",
);
pub const UPPER: Key = Key::new("problem.upper", BOUNDS, "Upper bounds.");
pub const FIXED: Key = Key::new(
    "problem.fixed",
    BOUNDS,
    "Holds parameters at these values, as equal lower and upper bounds would.",
);

pub const BY: Key = Key::new(
    "problem.by",
    Type::new(
        Form::Either(&[Form::NAMES, Form::Text]),
        "a column's name, or a list of names",
    ),
    "Solves a separate problem for each value of these columns, with a row for each in `estimates.csv`. A node need not have every group, and a group that fails does not stop the others.",
);

pub const SUBSET: Key = Key::new("problem.subset", Type::TEXT,
    "A [formula](#formulas) that is true of the rows to use, such as `age >= 60`. See [Statistical analyses](analyses.md).").plain();
pub const WEIGHT: Key = Key::new(
    "problem.weight",
    Type::TEXT,
    "A column that multiplies each row's loss. A row of weight 0 is dropped. In least squares the weights are precisions, so the degrees of freedom count rows and not weights.",
);
pub const STARTS: Key = Key::new(
    "problem.starts",
    Type::new(
        Form::Either(&[Form::File, Form::Table(&Form::Table(&Form::NUMBER))]),
        "a file's name, or a table such as { n1 = { x = 0, y = 2 } }",
    ),
    "The starting value of each [indexed parameter](indexed.md).",
);
