//! The scenario's keys for a model with a linear predictor.

use super::facts::Schema;
use super::notation;
use super::terms::{Response, Terms, Variable};
use crate::keys;
use dnewton_interface::document::{Document, cell};
use dnewton_interface::expression::FormulaError;
use dnewton_interface::keys::WEIGHT;
use dnewton_interface::kind::Columns;
use dnewton_interface::settings::Common;
use dnewton_interface::{Error, Result};
use dnewton_table::Level;
use dnewton_table::names::fold;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Errors {
    Model,
    Dispersion,
    /// HC0, or with a cluster HC0 · G / (G − 1).
    Robust {
        cluster: Option<String>,
    },
}

/// What the terms are for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Regression,
    /// Each node and stratum has a baseline hazard of its own.
    StratifiedHazards,
    /// The family has intercepts of its own, such as those of a baseline hazard that all nodes share.
    OwnIntercepts,
    /// Every variable is a category, and each combination of levels has a curve.
    Curves,
    /// Each variable is described by itself. The variables before the `~` name the groups.
    Description,
}

impl Role {
    fn parse(self, text: &str, rest: &[String]) -> std::result::Result<Terms, FormulaError> {
        match self {
            Self::Description => notation::parse_description(text, rest),
            _ => notation::parse(text, rest),
        }
    }
}

#[derive(Clone)]
enum Source {
    Notation(String),
    Columns {
        response: Option<String>,
        features: Option<Vec<String>>,
        has_intercept: bool,
    },
}

#[derive(Clone)]
pub(crate) struct Specification {
    source: Source,
    /// The terms while `.` stands for nothing.
    pub named: Terms,
    pub categorical: Vec<String>,
    pub baselines: Vec<(String, Level)>,
    /// Levels in the order that the user wants. They describe the table, so a column need not be in use.
    pub orders: Vec<(String, Vec<Level>)>,
    pub weight: Option<String>,
    offset: Option<String>,
    pub event: Option<Level>,
    pub errors: Errors,
    pub role: Role,
    /// The key in which the user chooses the terms, in backticks.
    pub key: &'static str,
    /// Whether the scenario could be given these keys. A message must not advise one that it would refuse.
    pub takes_start: bool,
    pub takes_penalty: bool,
    /// The response may have more than two classes, as a status may once `event` names one of them.
    pub allows_many_classes: bool,
    /// A row is kept though a predictor's cell is missing, since that is to be imputed.
    pub keeps_gaps: bool,
    /// The category that the first term is crossed with.
    subgroups: Option<Variable>,
    node_column: Option<String>,
}

impl Specification {
    pub fn read(document: &Document, common: &Common, role: Role) -> Result<Self> {
        common.refuse_named_start(document)?;
        let source = match document.read::<String>(&keys::MODEL)? {
            Some(text) => {
                document.forbid(
                    "problem",
                    &["response", "features", "intercept"],
                    "beside `model`",
                )?;
                let terms = role.parse(&text, &[]).map_err(|error| {
                    document.error("problem.model", format!("is wrong: {}", error.show(&text)))
                })?;
                check_form(&terms, role)
                    .map_err(|complaint| document.error("problem.model", complaint))?;
                Source::Notation(text)
            }
            None => Source::Columns {
                response: document.read(&keys::RESPONSE)?,
                features: document.read(&keys::FEATURES)?,
                has_intercept: document.or_default(&keys::INTERCEPT)?,
            },
        };
        let level = |value: &toml::Value| Some(Level::new(&cell(value)?));
        let mut specification = Self {
            key: match source {
                Source::Notation(_) => "`model`",
                Source::Columns { .. } => "`features`",
            },
            source,
            named: Terms::default(),
            categorical: document.read(&keys::CATEGORICAL)?.unwrap_or_default(),
            baselines: document.named(&keys::BASELINE, level)?,
            orders: document.named(&keys::LEVELS, |value| {
                value.as_array()?.iter().map(level).collect()
            })?,
            weight: document.read(&WEIGHT)?,
            offset: document.read(&keys::OFFSET)?,
            event: document.read_with(&keys::EVENT, level)?,
            errors: read_errors(document, common)?,
            role,
            takes_start: true,
            takes_penalty: true,
            allows_many_classes: false,
            keeps_gaps: false,
            subgroups: None,
            node_column: common.node_column.clone(),
        };
        if specification
            .weight
            .as_ref()
            .is_some_and(|weight| weight.starts_with("I("))
        {
            return Err(document.error(
                "problem.weight",
                "takes a column's name, and no expression: add such a column",
            ));
        }
        specification.named = specification.terms(&[])?;
        specification.takes_start =
            specification.named.random.is_none() && !document.has("problem.propensity");
        specification.takes_penalty =
            specification.takes_start && specification.errors == Errors::Model;
        let ordered = specification
            .response_order()
            .filter(|order| order.len() == 2)
            .map(|order| order[1].clone());
        specification.event = specification.event.or(ordered);
        specification.allows_many_classes =
            specification.named.form == Response::Survival && specification.event.is_some();
        Ok(specification)
    }

    /// For a response whose values are all told apart, so that none is the event.
    pub fn with_categories(self) -> Self {
        Self {
            event: None,
            allows_many_classes: true,
            ..self
        }
    }

    /// The model in which the first term has an effect of its own in each level of `category`.
    pub fn crossed_with(&self, category: Variable) -> Result<Self> {
        let mut crossed = Self {
            subgroups: Some(category),
            key: "`model` or `subgroups`",
            takes_start: false,
            takes_penalty: false,
            ..self.clone()
        };
        crossed.named = crossed.terms(&[])?;
        Ok(crossed)
    }

    pub fn has_categories(&self) -> bool {
        self.allows_many_classes && self.event.is_none()
    }

    /// What `levels` lists for the response, or for its status.
    pub fn response_order(&self) -> Option<&[Level]> {
        let response = fold(&self.named.response.last()?.name);
        let listed = self.orders.iter().find(|entry| fold(&entry.0) == response);
        listed.map(|entry| &entry.1[..])
    }

    /// `rest` holds the columns that `.` stands for.
    pub fn terms(&self, rest: &[String]) -> Result<Terms> {
        self.terms_with(rest, self.node_column.as_deref())
    }

    /// The terms as all sites have agreed on them.
    pub fn terms_of(&self, schema: &Schema) -> Result<Terms> {
        let node_column = schema.node_column.as_ref().or(self.node_column.as_ref());
        self.terms_with(&schema.rest, node_column.map(String::as_str))
    }

    /// The node column, if the terms depend on which one that is. A site's policy may name it where
    /// the scenario does not.
    pub fn decisive_node_column(&self, terms: &Terms) -> Option<String> {
        let is_absorbed = |name: &str| {
            let mut absorbed = terms.absorbed.iter().map(|&place| &terms.variables[place]);
            absorbed.any(|variable| fold(&variable.name) == fold(name))
        };
        self.node_column.clone().filter(|name| match self.role {
            Role::Curves => terms.is_stratified_by(name),
            _ => is_absorbed(name) && !terms.is_stratified_by(name),
        })
    }

    fn terms_with(&self, rest: &[String], node_column: Option<&str>) -> Result<Terms> {
        let mut terms = match &self.source {
            Source::Notation(text) => self
                .role
                .parse(text, rest)
                .map_err(|error| Error::new(format!("`model` is wrong: {}", error.show(text))))?,
            Source::Columns {
                response,
                features,
                has_intercept,
            } => {
                let variables: Vec<Variable> = features
                    .as_deref()
                    .unwrap_or(rest)
                    .iter()
                    .map(|name| Variable::column(name))
                    .collect();
                Terms {
                    response: response.iter().map(|name| Variable::column(name)).collect(),
                    terms: (0..variables.len()).map(|place| vec![place]).collect(),
                    variables,
                    has_intercept: *has_intercept,
                    takes_the_rest: features.is_none(),
                    ..Terms::default()
                }
            }
        };
        terms.has_intercept |= self.absorbs_intercept();
        if let Some(category) = &self.subgroups {
            terms.cross_first_term_with(category);
        }
        match self.role {
            Role::Regression | Role::OwnIntercepts | Role::Description => {}
            Role::StratifiedHazards => terms.absorb_strata(node_column),
            Role::Curves => {
                for variable in &mut terms.variables {
                    variable.is_factor = true;
                }
                if !node_column.is_some_and(|name| terms.is_stratified_by(name)) {
                    terms.share_strata();
                }
            }
        }
        terms
            .offsets
            .extend(self.offset.as_deref().map(Variable::column));
        let declared: Vec<String> = self.declared().map(|name| fold(name)).collect();
        for variable in terms
            .variables
            .iter_mut()
            .chain(&mut terms.response)
            .filter(|_| !declared.is_empty())
        {
            variable.is_factor |= declared.contains(&fold(&variable.name));
        }
        Ok(terms)
    }

    /// The columns that a key says are categories.
    fn declared(&self) -> impl Iterator<Item = &String> {
        self.categorical
            .iter()
            .chain(self.baselines.iter().map(|entry| &entry.0))
            .chain(self.orders.iter().map(|entry| &entry.0))
    }

    pub fn has_intercept(&self) -> bool {
        self.named.has_intercept && !self.absorbs_intercept()
    }

    /// The model has no parameter for its intercept, though its categories are coded as with one.
    pub fn absorbs_intercept(&self) -> bool {
        matches!(self.role, Role::StratifiedHazards | Role::OwnIntercepts)
    }

    /// The columns whose values make clusters of rows, for robust errors or for random effects.
    pub fn grouping(&self) -> &[String] {
        match (self.cluster(), &self.named.random) {
            (Some(cluster), _) => std::slice::from_ref(cluster),
            (None, Some(random)) => &random.group,
            (None, None) => &[],
        }
    }

    pub fn cluster(&self) -> Option<&String> {
        if let Errors::Robust { cluster } = &self.errors {
            cluster.as_ref()
        } else {
            None
        }
    }

    /// The columns that `.` leaves out.
    pub fn set_aside(&self) -> impl Iterator<Item = &str> {
        let keys = [&self.weight, &self.offset]
            .into_iter()
            .flatten()
            .chain(self.grouping())
            .map(String::as_str);
        let groups = self.named.variables.iter().take(self.named.groups);
        self.named
            .response
            .iter()
            .chain(groups)
            .chain(&self.named.strata)
            .flat_map(Variable::columns)
            .chain(keys)
    }

    pub fn columns(&self) -> Columns {
        let named = self
            .named
            .read()
            .flat_map(Variable::columns)
            .map(str::to_owned);
        let is_code = |variable: &&Variable| variable.is_factor;
        let factors = self
            .named
            .read()
            .filter(is_code)
            .chain(&self.named.strata)
            .filter(|variable| variable.expression.is_none());
        Columns {
            required: named
                .chain(self.weight.clone())
                .chain(self.grouping().iter().cloned())
                .collect(),
            optional: self.categorical.clone(),
            codes: factors
                .map(|variable| &variable.name)
                .chain(self.declared())
                .chain(self.grouping())
                .cloned()
                .collect(),
            takes_the_rest: self.named.takes_the_rest,
            left_out: self.removed(),
        }
    }

    /// The columns that the model names only to take them out of `.`.
    fn removed(&self) -> Vec<String> {
        let named = self
            .named
            .variables
            .iter()
            .filter(|variable| variable.expression.is_none());
        let mut names: Vec<String> = named.map(|variable| variable.name.clone()).collect();
        let Ok(terms) = self.terms(&names) else {
            return Vec::new();
        };
        names.retain(|name| {
            !terms
                .read()
                .flat_map(Variable::columns)
                .any(|used| fold(used) == fold(name))
        });
        names
    }
}

/// The complaint goes on from "`model`".
fn check_form(terms: &Terms, role: Role) -> std::result::Result<(), &'static str> {
    let has_only_terms =
        terms.offsets.is_empty() && (terms.strata.is_empty() || role == Role::Curves);
    let are_single = terms.terms.iter().all(|term| term.len() == 1)
        && terms
            .variables
            .iter()
            .all(|variable| variable.spline.is_none());
    if terms.response.is_empty() && role != Role::Description {
        Err("has no response: write `response ~ terms`")
    } else if terms.random.is_some() && role != Role::Regression {
        Err("has a random effect, which needs kind = \"linear\", \"logistic\" or \"poisson\"")
    } else if matches!(role, Role::Curves | Role::Description) && !(has_only_terms && are_single) {
        Err(match role {
            Role::Curves => {
                "can only list variables and `strata` with `+` for this `kind`, with no interaction, spline or offset"
            }
            _ => {
                "can only list variables with `+` for this `kind`, with no interaction, spline, offset or `strata`"
            }
        })
    } else if role == Role::Description && terms.form != Response::Plain {
        Err("must have the form `~ a + b`, or `group ~ a + b`, for this `kind`")
    } else {
        Ok(())
    }
}

fn read_errors(document: &Document, common: &Common) -> Result<Errors> {
    let cluster: Option<String> = document.read(&keys::CLUSTER)?;
    let robust = Errors::Robust {
        cluster: cluster.clone(),
    };
    let errors = match document.or_default::<String>(&keys::ERRORS)?.as_str() {
        _ if cluster.is_some() && !document.has(keys::ERRORS.path) => robust.clone(),
        "robust" => robust.clone(),
        "dispersion" => Errors::Dispersion,
        _ => Errors::Model,
    };
    if errors != robust {
        document.forbid("problem", &["cluster"], "with these `errors`")?;
    }
    if errors != Errors::Model && common.penalties.shrinkage().is_some() {
        document.forbid(
            "problem",
            &["errors", "cluster"],
            "with a penalty, under which there are no standard errors",
        )?;
    }
    Ok(errors)
}
