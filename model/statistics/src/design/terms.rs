//! A model's response and terms, however the scenario gave them.

use dnewton_interface::expression::Formula;
use dnewton_table::Level;
use dnewton_table::names::fold;
use std::sync::Arc;

/// A column, or an expression in columns.
#[derive(Clone)]
pub struct Variable {
    /// As it stands in a parameter's name: `cp` for `C(cp)`.
    pub(crate) name: String,
    /// Equal for two mentions of one variable.
    pub(crate) key: String,
    /// `None` for the column of this name.
    pub(crate) expression: Option<Arc<Formula>>,
    /// It holds categories even where its values are numbers.
    pub(crate) is_factor: bool,
    /// `cut` makes categories of the expression's values.
    pub(crate) bands: Option<Arc<Bands>>,
    /// The spline of which it is one column.
    pub(crate) spline: Option<Arc<Spline>>,
}

pub(crate) struct Bands {
    /// Ascending.
    pub breaks: Vec<f64>,
    pub labels: Vec<Level>,
    pub closes_right: bool,
    /// The outermost break that no band would hold belongs to the band beside it.
    pub closes_both_ends: bool,
}

impl Bands {
    /// The band that holds `value`.
    pub fn find(&self, value: f64) -> Option<usize> {
        let last = self.labels.len();
        if self.closes_both_ends && value == self.breaks[0] {
            return Some(0);
        } else if self.closes_both_ends && value == self.breaks[last] {
            return Some(last - 1);
        }
        let is_passed = |&edge: &f64| {
            if self.closes_right {
                edge < value
            } else {
                edge <= value
            }
        };
        let band = self.breaks.partition_point(is_passed).checked_sub(1)?;
        (band < last).then_some(band)
    }
}

pub(crate) struct Spline {
    pub label: String,
    pub argument: Variable,
    pub knots: Vec<f64>,
}

/// `(1 + x | group)`
#[derive(Clone)]
pub(crate) struct Random {
    pub has_intercept: bool,
    /// Each is also one of the model's terms.
    pub slopes: Vec<Vec<usize>>,
    /// The rows that agree in all of these columns are a cluster.
    pub group: Vec<String>,
}

impl Variable {
    pub(crate) fn column(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            key: name.to_owned(),
            expression: None,
            is_factor: false,
            bands: None,
            spline: None,
        }
    }

    pub(crate) fn as_factor(&self) -> Self {
        Self {
            key: format!("C({})", self.key),
            is_factor: true,
            ..self.clone()
        }
    }

    /// Whether it can have a value where a cell is missing, as `is.na(x)` has.
    pub(crate) fn sees_gaps(&self) -> bool {
        let Some(formula) = self
            .expression
            .as_ref()
            .filter(|formula| formula.tolerates_missing)
        else {
            return false;
        };
        formula.columns().iter().any(|missing| {
            let cell = |name: &String| if *name == missing.name { f64::NAN } else { 1.0 };
            let cells = Vec::from_iter(formula.columns().iter().map(|column| cell(&column.name)));
            !formula.value(&[], &cells, &mut Vec::new()).is_nan()
        })
    }

    /// Its column and the power of that, unless it only makes categories or a spline.
    pub(crate) fn power(&self) -> Option<(String, f64)> {
        let (column, power) = match &self.expression {
            _ if self.is_factor || self.bands.is_some() || self.spline.is_some() => return None,
            Some(formula) => formula.power()?,
            None => (self.name.as_str(), 1.0),
        };
        Some((fold(column), power))
    }

    pub(crate) fn columns(&self) -> Vec<&str> {
        match &self.expression {
            Some(formula) => formula
                .columns()
                .iter()
                .map(|column| column.name.as_str())
                .collect(),
            None => vec![&self.name],
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Response {
    #[default]
    Plain,
    /// `cbind(events, others)`
    Counts,
    /// `Surv(time, status)` or `Surv(entry, exit, status)`
    Survival,
}

#[derive(Clone, Default)]
pub struct Terms {
    pub(crate) form: Response,
    /// The response's arguments. Empty where the scenario names none.
    pub(crate) response: Vec<Variable>,
    /// Those on the right, in the order of their first mention, even if only to remove them.
    pub(crate) variables: Vec<Variable>,
    /// Each term is the product of these variables, in ascending order.
    pub(crate) terms: Vec<Vec<usize>>,
    pub(crate) has_intercept: bool,
    pub(crate) offsets: Vec<Variable>,
    pub(crate) strata: Vec<Variable>,
    pub(crate) random: Option<Random>,
    /// The places of the variables whose own effect the strata absorb.
    pub(crate) absorbed: Vec<usize>,
    /// It has `.`, or no `features`: every other column is a term.
    pub(crate) takes_the_rest: bool,
    /// The count of the first variables, which name the groups of a description.
    pub(crate) groups: usize,
    /// The count of the last variables, which are strata that span the nodes.
    pub(crate) shared_strata: usize,
    /// The places of the first term's variable, and of the subgroups that it is crossed with.
    pub(crate) crossed: Option<[usize; 2]>,
}

impl Terms {
    /// The name of the time at which a row leaves, in a model of survival.
    pub fn exit_time(&self) -> Option<&str> {
        let time = self.response.iter().rev().nth(1)?;
        (self.form == Response::Survival).then_some(&time.name)
    }

    /// The places of the variables that stand in a term.
    pub(crate) fn used(&self) -> Vec<usize> {
        let mut used = self.terms.concat();
        used.sort_unstable();
        used.dedup();
        used
    }

    /// Those variables themselves.
    pub(crate) fn predictors(&self) -> impl Iterator<Item = &Variable> {
        self.used().into_iter().map(|place| &self.variables[place])
    }

    /// Where a stratum or the node stands in an interaction, only the interaction has an effect.
    pub(crate) fn absorb_strata(&mut self, node_column: Option<&str>) {
        let names: Vec<String> = self
            .strata
            .iter()
            .map(|stratum| stratum.name.as_str())
            .chain(node_column)
            .map(fold)
            .collect();
        let mut crossed: Vec<usize> = self
            .terms
            .iter()
            .filter(|term| term.len() > 1)
            .flatten()
            .copied()
            .collect();
        crossed.retain(|&place| names.contains(&fold(&self.variables[place].name)));
        self.terms
            .retain(|term| !term.iter().all(|place| crossed.contains(place)));
        self.absorbed = crossed;
    }

    /// Adds a category, and its interaction with the first term. A variable of the same name becomes that category.
    pub(crate) fn cross_first_term_with(&mut self, category: &Variable) {
        let Some(&first) = self.terms.first().and_then(|term| term.first()) else {
            return;
        };
        let is_same = |variable: &Variable| {
            variable.spline.is_none() && fold(&variable.name) == fold(&category.name)
        };
        let place = self.variables.iter().position(is_same).unwrap_or_else(|| {
            self.variables.push(category.clone());
            self.variables.len() - 1
        });
        self.variables[place].is_factor = true;
        self.terms.retain(|term| *term != [place]);
        self.terms.insert(1, vec![place]);
        self.terms.push(vec![first.min(place), first.max(place)]);
        self.crossed = Some([first, place]);
    }

    /// Makes these categories the first terms, in place of the response.
    pub(crate) fn group_by(&mut self, groups: &[Variable]) {
        self.response.clear();
        self.groups = groups.len();
        for place in self.terms.iter_mut().flatten() {
            *place += groups.len();
        }
        self.variables
            .splice(0..0, groups.iter().map(Variable::as_factor));
        self.terms
            .splice(0..0, (0..groups.len()).map(|place| vec![place]));
    }

    pub(crate) fn is_stratified_by(&self, column: &str) -> bool {
        self.strata
            .iter()
            .any(|stratum| fold(&stratum.name) == fold(column))
    }

    /// Makes the strata the last terms, so that the sites agree on their levels.
    pub(crate) fn share_strata(&mut self) {
        self.shared_strata = self.strata.len();
        for stratum in &self.strata {
            self.terms.push(vec![self.variables.len()]);
            self.variables.push(stratum.as_factor());
        }
    }

    /// Every variable that is read.
    pub(crate) fn read(&self) -> impl Iterator<Item = &Variable> {
        self.response
            .iter()
            .chain(self.predictors())
            .chain(&self.offsets)
            .chain(&self.strata)
    }

    /// A term's name, with no level in it.
    pub(crate) fn label(&self, term: &[usize]) -> String {
        let label = |&place: &usize| {
            let Variable { name, spline, .. } = &self.variables[place];
            spline
                .as_ref()
                .map_or(name, |spline| &spline.label)
                .as_str()
        };
        term.iter().map(label).collect::<Vec<_>>().join(":")
    }
}
