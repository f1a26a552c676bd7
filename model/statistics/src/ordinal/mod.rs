//! Ordinal regression with proportional odds: logit P(y ≤ k) = cutpoint k − the linear predictor.

mod likelihood;
mod recipe;

use crate::design::{
    Classes, CodedTerms, Errors, Facts, Outcome, Outcomes, RegressionFamily, Response, Role, Scan,
    Schema, Specification,
};
use crate::regression::Family;
use crate::{keys, variants};
use dnewton_interface::document::Document;
use dnewton_interface::keys::FITTING;
use dnewton_interface::kind::{Fit, Kind, Model};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::survey::decode;
use dnewton_interface::{Agreed, Error, Result};
use dnewton_solver::shape::Shape;
use dnewton_table::Level;
use dnewton_table::names::list;

pub const KIND: Kind = Kind {
    name: "ordinal",
    keys: &[FITTING, keys::TERMS, keys::PREDICTOR],
    read,
};

struct Ordinal;

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let mut specification =
        Specification::read(document, common, Role::OwnIntercepts)?.with_categories();
    let named = &specification.named;
    if named.response.is_empty() || named.form != Response::Plain || !named.strata.is_empty() {
        return Err(document.error(
            "problem.model",
            "must have the form `response ~ terms` for this `kind`, with no `Surv`, `cbind` or `strata`",
        ));
    } else if specification.errors == Errors::Dispersion {
        document.forbid("problem", &["errors"], "as \"dispersion\" with this `kind`")?;
    }
    document.forbid("problem", &["start"], "with this `kind`")?;
    specification.takes_start = false;
    variants::read(document, Ordinal.with_terms(specification))
}

/// The alphabet would put `high` before `low`, so words need an order from the user.
fn check_order(specification: &Specification, name: &str, categories: &[Level]) -> Result<()> {
    let has_bands = specification.named.response[0].bands.is_some();
    let is_ordered = match specification.response_order() {
        Some(listed) => categories.iter().all(|level| listed.contains(level)),
        None => has_bands || categories.len() == 2 && categories[0].as_str() == "FALSE",
    };
    let are_numbers = categories.iter().all(|level| level.number().is_some());
    if categories.len() < 2 {
        let problem = format!("the response {name} has fewer than two categories");
        Err(Error::new(problem)
            .remedy("check that column and `subset`")
            .of_rows())
    } else if is_ordered || (are_numbers && specification.response_order().is_none()) {
        Ok(())
    } else {
        Err(Error::new(format!(
            "the response {name} holds {}, and their order is not known",
            list(categories.iter().map(Level::as_str))
        ))
        .remedy("list all of them under `levels`, from the lowest to the highest"))
    }
}

impl RegressionFamily for Ordinal {
    fn survey(&self, scan: &mut Scan) {
        Classes::survey(
            scan,
            false,
            "An ordinal response has at most 100 categories: merge them with `cut`",
        );
        scan.remark_on_fractional_weights();
    }

    fn agree(&self, specification: &Specification, sites: &[(&str, Facts)]) -> Result<Agreed> {
        let name = Outcomes::pool(specification, sites)?.name;
        let mut agreed = Schema::agree(specification, sites, None)?;
        let categories = decode::<Schema>(&agreed.schema)?.classes;
        check_order(specification, &name, &categories)?;
        let order = Level::names(&categories).join(" < ");
        agreed.remarks.insert(
            0,
            format!(
                "the categories of {name} are {order}, and an odds ratio above 1 favours the higher ones"
            ),
        );
        let listed = specification.response_order().unwrap_or_default().iter();
        let empty = Vec::from_iter(listed.filter(|level| !categories.contains(level)));
        if !empty.is_empty() {
            agreed.notices.push(format!(
                "no site reports these categories of {name}, so they have no cutpoint: {}",
                list(empty.into_iter().map(Level::as_str))
            ));
        }
        Ok(agreed)
    }

    /// Named as in R's `polr`.
    fn extra_parameters(&self, coded: &CodedTerms) -> Result<Vec<String>> {
        let names = Level::names(&coded.schema.classes);
        Ok(names.windows(2).map(|pair| pair.join("|")).collect())
    }

    fn shape(&self, _: &Specification) -> Shape {
        Family::Logistic.shape(false)
    }

    fn traits(&self, _: &Specification) -> Traits {
        Traits {
            has_classes: true,
            ratio: Some("odds ratio"),
            ..Traits::default()
        }
    }

    /// The odds ratio of a higher category, against a row of zeros and baselines.
    fn mean(&self, predictor: f64) -> [f64; 2] {
        [predictor.exp(); 2]
    }

    fn outcome(&self) -> Outcome {
        Outcome::Measured
    }

    fn prepare(&self, coded: CodedTerms) -> Result<Box<dyn Fit>> {
        Ok(Box::new(recipe::OrdinalFit(coded)))
    }
}
