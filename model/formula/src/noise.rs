//! `noise`: residuals whose standard deviation is known, and the χ² test of a fit against it.

use dnewton_interface::document::{Document, number};
use dnewton_interface::findings::{Answer, Dispersion};
use dnewton_interface::inference::Test;
use dnewton_interface::key::{Form, Key, Type};
use dnewton_interface::misfit::CHI_SQUARE;
use dnewton_interface::misfit::add_warning;
use dnewton_interface::recipe::Run;
use dnewton_interface::yields::Yield;
use dnewton_interface::{Result, columns};
use dnewton_table::Table;

pub(super) const NOISE: Key = Key::new(
    "problem.noise",
    Type::new(
        Form::Either(&[Type::POSITIVE.form, Form::Text]),
        "a number above 0, or a column's name",
    ),
    "The known standard deviation of a `residual`. The standard errors then use it, and the fit gets a χ² test. If it names a column, each row's residual is divided by that row's value.",
);

const ADVICE: &str =
    "look for a bad reading, a wrong `noise`, or a start that has led to a local minimum";

#[derive(Clone)]
pub(super) enum Noise {
    Common(f64),
    /// Each row's is in this column, by which its residual is divided.
    Column(String),
}

impl Noise {
    pub fn read(document: &Document) -> Result<Option<Self>> {
        document.read_with(&NOISE, |value| match value.as_str() {
            Some(name) => (!name.contains('`')).then(|| Self::Column(name.to_owned())),
            None => number(value).map(Self::Common),
        })
    }

    /// The residual that is squared.
    pub fn applied_to(&self, residual: String) -> String {
        match self {
            Self::Common(_) => residual,
            Self::Column(name) => format!("({residual}\n) / `{name}`"),
        }
    }

    /// Of that residual.
    pub fn deviation(&self) -> f64 {
        match self {
            Self::Common(deviation) => *deviation,
            Self::Column(_) => 1.0,
        }
    }

    pub fn check(&self, table: &Table) -> Result<()> {
        let (Self::Column(name), false) = (self, table.is_empty()) else {
            return Ok(());
        };
        let column = columns::require_all(table, [name.as_str()])?[0];
        for row in table.rows() {
            if row
                .number(column)?
                .is_some_and(|deviation| deviation <= 0.0)
            {
                return Err(row
                    .cell_error(column, "is not positive, as a standard deviation must be")
                    .remedy("correct it"));
            }
        }
        Ok(())
    }

    /// For a fit that has estimates. Each residual comes with its weight.
    pub async fn apply(&self, run: &Run<'_>, answer: &mut Answer, residuals: &[(f64, f64)]) {
        let (variance, findings) = (self.deviation().powi(2), &mut answer.findings);
        // The information is 2 JᵀJ.
        findings.dispersion = Dispersion::Known(2.0 * variance);
        let squares = residuals
            .iter()
            .map(|(residual, weight)| weight * residual * residual);
        let [squares, rows] = run.sum_array([squares.sum(), residuals.len() as f64]).await;
        let own = answer.x.len().saturating_sub(findings.held.len());
        let freedom = (rows as usize).saturating_sub(findings.free_parameters.unwrap_or(own));
        let is_unpenalised = run.site.settings.common.penalties.shrinkage().is_none();
        let test = Test::chi_square(squares / variance, freedom).filter(|_| is_unpenalised);
        if let Some(warning) = test.and_then(|test| test.warning(ADVICE)) {
            match run.site.settings.yields {
                Yield::One => add_warning(&mut answer.verdict, &warning),
                _ => findings.notices.push(warning),
            }
        }
        findings.tables.put(CHI_SQUARE, test);
    }
}
