//! A scenario with its whole table at hand, split among the nodes.

pub mod in_process;
pub mod launcher;
pub mod study;

use dnewton_agent::site::{Function, Site};
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::folder::Anchor;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{Nodes, Scenario};
use dnewton_proto::problem::{Kind, Survey};
use dnewton_proto::{Cause, Failure};
use dnewton_solver::method::{Method, Step};
use dnewton_solver::objectives::CaseStudyRow;
use dnewton_solver::simulation::Simulation;
use dnewton_table::names::{natural_order, quote};
use dnewton_table::{Table, is_missing};
use std::collections::{HashMap, HashSet};

#[derive(Clone)]
pub struct Local {
    pub plan: Plan,
    /// Each node's rows. `None` where the scenario has no `data`.
    pub shares: Vec<Option<Table>>,
    /// The external program.
    pub command: Vec<String>,
    /// The spectral radius at `step = "optimal"`, once that is worked out.
    pub optimal_rate: Option<f64>,
}

/// The same, with every site surveyed in this process.
pub struct Surveyed<'a> {
    pub plan: &'a Plan,
    pub sites: Vec<Site>,
    pub surveys: Vec<Survey>,
    pub agreement: Agreement,
}

/// The rows of each name in the node column, and the count of rows that name no node.
type Groups = (HashMap<String, Vec<usize>>, usize);

fn group_rows(table: &Table, scenario: &Scenario) -> Result<Option<Groups>, String> {
    let column = match (&scenario.problem.node_column, scenario.problem.node_column()) {
        (Some(name), _) => Some(table.require(name)?),
        (None, usual) => usual.map_or(Ok(None), |name| table.find(name))?,
    };
    let Some(column) = column else { return Ok(None) };
    let is_listed = |name: &str| matches!(&scenario.nodes, Some(Nodes::Names(names)) if names.iter().any(|listed| listed == name));
    let (mut groups, mut nameless) = (HashMap::<String, Vec<usize>>::new(), 0);
    for row in 0..table.rows() {
        match table.text(row, column) {
            name if is_missing(&name) && !is_listed(&name) => nameless += 1,
            _ if (0..table.width()).all(|other| table.text(row, other) == table.name(other)) => {
                return Err(table.row_error(row, "the header stands here again: remove it"));
            }
            name => groups.entry(name.into_owned()).or_default().push(row),
        }
    }
    Ok(Some((groups, nameless)))
}

impl Local {
    pub fn load(scenario: Scenario, command: &[String]) -> Result<Self, String> {
        let table =
            scenario.data.as_deref().map(|path| Table::read(path, &scenario.problem.hints())).transpose()?;
        let groups = table.as_ref().map_or(Ok(None), |table| group_rows(table, &scenario))?;
        if let Some(table) =
            table.as_ref().filter(|table| groups.as_ref().map_or(0, |groups| groups.1) == table.rows())
        {
            let which = if table.rows() == 0 { "" } else { " that names its node" };
            return Err(format!("{} has no row{which}: check `data` and `node_column`", table.source()));
        }
        let mut names: Option<Vec<String>> =
            groups.as_ref().map(|(groups, _)| groups.keys().cloned().collect());
        names.iter_mut().for_each(|names| names.sort_by(|a, b| natural_order(a, b)));
        let mut plan = Plan::new(scenario, names.as_deref())?;
        if let (Some((_, nameless @ 1..)), Some(column)) = (&groups, plan.scenario.problem.node_column()) {
            plan.notices
                .push(format!("{nameless} rows were dropped because their {} is missing", quote(column)));
        }
        let nodes = plan.names.len();
        let share = |table: &Table, node: usize| match &groups {
            Some((groups, _)) => table.subset(groups.get(&plan.names[node]).map_or(&[], Vec::as_slice)),
            None => {
                let edge = |node: usize| node * (table.rows() / nodes) + node.min(table.rows() % nodes);
                table.subset(&(edge(node)..edge(node + 1)).collect::<Vec<_>>())
            }
        };
        let shares = (0..nodes).map(|node| table.as_ref().map(|table| share(table, node))).collect();
        Ok(Self { plan, shares, command: command.to_vec(), optimal_rate: None })
    }

    /// Works out `step = "optimal"`, if the scenario asks for it.
    pub fn resolve_step(mut self) -> Result<Self, Failure> {
        if self.plan.scenario.wants_optimal {
            let surveyed = self.survey()?;
            let (step, rate) = surveyed.linearise()?.optimum(self.plan.network.spectrum.lambda2);
            drop(surveyed);
            (self.plan.scenario.method.step, self.optimal_rate) = (Step::Fixed(step), Some(rate));
            self.plan.notices.push(format!(
                "the optimal step is {step:.4e}, with a rate of {rate:.6}. It is an analysis: it took every node's Hessian at the solution, which only data on one machine allows"
            ));
        }
        Ok(self)
    }

    pub fn survey(&self) -> Result<Surveyed<'_>, Failure> {
        let (mut sites, mut surveys) = (Vec::new(), Vec::new());
        for (index, share) in self.shares.iter().enumerate() {
            let unfit = |message| Failure::unfit(&self.plan.names[index], message);
            let site = Site::new(
                self.plan.admission(index),
                share.clone(),
                Function::of(self.command.clone()),
                cores(),
            )
            .map_err(unfit)?;
            surveys.push(site.survey().map_err(unfit)?);
            sites.push(site);
        }
        Ok(Surveyed {
            plan: &self.plan,
            agreement: Agreement::new(&self.plan, &surveys, false)?,
            sites,
            surveys,
        })
    }

    /// Each node's anchors, for the report's map.
    pub fn anchors(&self) -> Vec<Anchor> {
        let Kind::Range { target, .. } = &self.plan.scenario.problem.kind else { return Vec::new() };
        let mut anchors = Vec::new();
        for (index, (node, share)) in self.plan.names.iter().zip(&self.shares).enumerate() {
            let points: Vec<[f64; 2]> = match (share, target) {
                (Some(table), _) => {
                    let columns = ["x", "y"].map(|axis| table.require(axis).ok());
                    let point = |row| {
                        Some([table.number(row, columns[0]?).ok()??, table.number(row, columns[1]?).ok()??])
                    };
                    let mut seen = HashSet::new();
                    (0..table.rows())
                        .filter_map(point)
                        .filter(|point| seen.insert(point.map(f64::to_bits)))
                        .take(50)
                        .collect()
                }
                (None, Some(target)) => CaseStudyRow::draw(self.plan.scenario.seed, index, target)
                    .anchor
                    .first_chunk()
                    .copied()
                    .into_iter()
                    .collect(),
                (None, None) => Vec::new(),
            };
            anchors.extend(points.into_iter().map(|[x, y]| Anchor { node: node.clone(), x, y }));
        }
        anchors
    }
}

impl Surveyed<'_> {
    pub fn simulation(&self, method: &Method) -> Result<Simulation, Failure> {
        let configs = self.plan.network.configure(method, &self.agreement.shape, self.plan.scenario.seed);
        let build = |(site, config): (&Site, _)| {
            site.build(&self.agreement.schema, config)
                .map_err(|message| Failure::unfit(&site.admission.name, message))
        };
        let sites = self.sites.iter().zip(&configs).map(build).collect::<Result<_, _>>()?;
        Simulation::start(configs, sites).map_err(|error| self.blame(error))
    }

    pub fn blame(&self, (node, error): (usize, dnewton_solver::node::NodeError)) -> Failure {
        Failure::of_solver(&self.plan.names[node], &error)
    }
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(system_failure)
}

pub fn system_failure(error: std::io::Error) -> Failure {
    Failure { cause: Cause::Node, node: None, message: format!("the system refused a resource: {error}") }
}

/// An error unless `needed` more files may be open at once.
pub fn check_open_files(needed: usize, limit: u64) -> Result<(), String> {
    match needed as u64 + 32 {
        needed if needed > limit => Err(format!(
            "this run needs {needed} open files, and the hard limit is {limit}: raise it (`ulimit -n {needed}`), or use `run --in-process`"
        )),
        _ => Ok(()),
    }
}
