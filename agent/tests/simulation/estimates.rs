//! Every file of estimates holds each row once, though nodes leave, keepers are away and writes tear.

use crate::host::Equip;
use crate::world::World;
use dnewton_agent::commits::{Backlog, Cursor, Log};
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::estimates::{EstimatesFile, FILE};
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::{EstimateColumns, Function, Input, Participant, Resumption, SiteOptions};
use dnewton_proto::codec;
use dnewton_solver::Status;
use dnewton_solver::commit::{Commit, Estimate, Position, TableId};
use dnewton_solver::config::{Config, Membership};
use dnewton_solver::node::Equipment;
use dnewton_table::{Table, text::Text};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const NODES: usize = 6;
const GROUPS: usize = 1100;
const WINDOWS: usize = 12;

struct Study {
    plan: Plan,
    sites: Vec<Arc<Participant>>,
    /// The cells in front of `status`, for each row that is due.
    expected: Vec<String>,
}

impl Study {
    fn new(problem: &str, rows: impl Fn(usize) -> String, expected: Vec<String>) -> Self {
        let text =
            format!("[network]\ntopology = \"complete\"\nnodes = {NODES}\n[problem]\n{problem}");
        let scenario = Scenario::parse(
            &Text::decode("s", text.as_bytes()).unwrap(),
            Path::new(""),
            &[],
        )
        .unwrap();
        let site = |index: usize| {
            let text = Text::decode("t", rows(index).as_bytes()).unwrap();
            let table = Table::parse(&text, &scenario.problem.hints(None, 1).unwrap()).unwrap();
            let options = SiteOptions {
                index,
                keeps_rows: true,
                ..SiteOptions::default()
            };
            let site = Participant::new(
                scenario.problem.clone(),
                options,
                Input::Table(table),
                Function::BuiltIn,
            );
            Arc::new(site.unwrap())
        };
        Self {
            sites: (0..NODES).map(site).collect(),
            plan: Plan::new(scenario, None).unwrap(),
            expected,
        }
    }

    /// Three batches. Some labels hold a line break, so that a row is not a line.
    fn groups() -> Self {
        let label = |group: usize| {
            format!(
                "g{}{group}",
                if group.is_multiple_of(3) { "\n" } else { "" }
            )
        };
        let rows = |node: usize| {
            let row = |group: usize| format!("\"{}\",{}\n", label(group), group + node);
            format!("g,y\n{}", (0..GROUPS).map(row).collect::<String>())
        };
        let problem = "kind = \"formula\"\nresidual = \"m - y\"\nstart = { m = 0 }\nby = \"g\"";
        Self::new(problem, rows, (0..GROUPS).map(label).collect())
    }

    fn track() -> Self {
        let each = || (0..WINDOWS).flat_map(|window| [("p", window), ("q", window), ("r", window)]);
        let rows = |node: usize| {
            let (y, x) = (node as f64).sin_cos();
            let row = |(tag, window): (&str, usize)| {
                let range = (10.0 * x - 0.1 * window as f64).hypot(10.0 * y - 1.0);
                format!("{tag},{window}.5,{},{},{range}\n", 10.0 * x, 10.0 * y)
            };
            format!(
                "tag,time,x,y,range\n{}",
                each().map(row).collect::<String>()
            )
        };
        let expected = each()
            .map(|(tag, window)| format!("{tag},{}.0", window + 1))
            .collect();
        Self::new(
            "kind = \"range\"\nnoise = 0.1\nby = \"tag\"\n[track]\nperiod = 1",
            rows,
            expected,
        )
    }

    fn agree(&self, membership: Membership) -> Agreement {
        let surveys: Vec<_> = membership
            .nodes
            .iter()
            .map(|&node| self.sites[node].survey().unwrap().0)
            .collect();
        let run = 100 + u64::from(membership.epoch);
        Agreement::new(
            &self.plan.among(membership).unwrap(),
            &Vec::from_iter(&surveys),
            run,
            0,
        )
        .unwrap()
    }

    fn equip(&self, agreement: &Agreement) -> Equip {
        let (sites, agreed) = (self.sites.clone(), Arc::new(agreement.agreed.clone()));
        Box::new(move |config: &Config, log: &Log| {
            let site = &sites[config.membership.nodes[config.index]];
            let starter = site.starter(
                agreed.clone(),
                config,
                Resumption::default(),
                Some(Arc::new(log.clone())),
            );
            Equipment {
                starter: starter.unwrap(),
                masks: None,
                is_durable: true,
            }
        })
    }
}

/// A coordinator or an agent, as far as it writes estimates.
struct Keeper {
    folder: tempfile::TempDir,
    /// `None` while it is away.
    file: Option<EstimatesFile>,
    /// The node and the process that it reads from.
    source: (usize, u32),
    cursor: Cursor,
}

impl Keeper {
    fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            file: None,
            source: (0, 0),
            cursor: Cursor::default(),
        }
    }

    fn read(&mut self, log: &Log, source: (usize, u32), columns: &EstimateColumns) {
        if self.file.is_none() || self.source != source {
            self.source = source;
            self.cursor = Cursor::default();
        }
        let file = self
            .file
            .get_or_insert_with(|| EstimatesFile::new(self.folder.path()));
        while let batch @ [_, ..] = &log.read(&mut self.cursor)[..] {
            batch
                .iter()
                .for_each(|(_, encoded)| file.add(columns, &codec::decode(encoded).unwrap()));
        }
    }

    /// Returns whether a write was torn.
    fn go_away(&mut self, random: &mut ChaCha8Rng) -> bool {
        self.file = None;
        let Ok(file) = std::fs::File::options()
            .write(true)
            .open(self.folder.path().join(FILE))
        else {
            return false;
        };
        let length = file.metadata().unwrap().len();
        let reach = if random.random() {
            length
        } else {
            length.min(500)
        };
        file.set_len(length - random.random_range(0..=reach))
            .unwrap();
        true
    }

    fn rows(&self) -> Vec<String> {
        let front = |row: csv::StringRecord| {
            row.iter()
                .take_while(|&cell| cell != "converged")
                .collect::<Vec<_>>()
                .join(",")
        };
        let mut rows = csv::Reader::from_path(self.folder.path().join(FILE)).unwrap();
        rows.records().map(|row| front(row.unwrap())).collect()
    }
}

/// The first keeper is the coordinator. Returns the counts of losses and of torn writes.
fn run(study: &Study, seed: u64, mean_life: u32) -> (u32, u32) {
    let mut membership = Membership::first(NODES);
    let agreement = study.agree(membership.clone());
    let columns = study
        .plan
        .scenario
        .problem
        .estimate_columns(&agreement.agreed);
    let mut world = World::new(
        &agreement.configs,
        study.equip(&agreement),
        Duration::from_millis(30),
        ChaCha8Rng::seed_from_u64(seed),
    );
    let mut keepers: Vec<Keeper> = (0..=NODES).map(|_| Keeper::new()).collect();
    let read = |keeper: &mut Keeper, place: usize, world: &World| {
        let host = &world.hosts[place.saturating_sub(1)];
        keeper.read(
            &host.log,
            (host.name.parse().unwrap(), host.lives),
            &columns,
        );
    };

    let mut tears = 0;
    while !world.is_over() {
        world.stir();
        let place = world.random.random_range(0..keepers.len());
        if world.random.random_ratio(1, mean_life) && world.hosts.len() > 4 {
            let lost = place.saturating_sub(1);
            let mut nodes = membership.nodes.to_vec();
            nodes.remove(lost);
            membership = Membership {
                epoch: membership.epoch + 1,
                nodes: nodes.into(),
            };
            keepers.remove(lost + 1);
            world.lose(lost, &study.agree(membership.clone()).configs);
        } else if world.random.random_ratio(4, mean_life) {
            tears += u32::from(keepers[place].go_away(&mut world.random));
        } else if world.random.random_ratio(40, mean_life) {
            read(&mut keepers[place], place, &world);
        }
    }

    for (place, keeper) in keepers.iter_mut().enumerate() {
        read(keeper, place, &world);
        let end = world.hosts[0].log.end();
        let (gaps, error) = keeper.file.as_mut().unwrap().close(end);
        assert!(
            gaps.is_empty() && error.is_none(),
            "seed {seed}: {gaps:?} {error:?}"
        );
        let (mut rows, mut expected) = (keeper.rows(), study.expected.clone());
        rows.sort();
        expected.sort();
        assert!(rows == expected, "seed {seed}, keeper {place}: {rows:?}");
    }
    (membership.epoch, tears)
}

fn assert_each_row_once(study: &Study, seeds: u64, mean_life: u32) {
    let faults = (0..seeds).map(|seed| run(study, seed, mean_life));
    let (losses, tears) = faults.fold((0, 0), |sum, (losses, tears)| {
        (sum.0 + losses, sum.1 + tears)
    });
    assert!(
        u64::from(losses.min(tears)) > seeds / 2,
        "only {losses} losses and {tears} torn writes"
    );
}

#[test]
fn each_group_is_written_once() {
    assert_each_row_once(&Study::groups(), crate::seeds(12), 1000);
}

#[test]
fn each_window_of_each_tag_is_written_once() {
    assert_each_row_once(&Study::track(), crate::seeds(60), 2000);
}

#[test]
fn a_backlog_that_overflows_leaves_a_gap_that_is_named_and_remembered() {
    let columns = Study::track()
        .plan
        .scenario
        .problem
        .estimate_columns(&Default::default());
    let (log, mut keeper) = (Log::default(), Keeper::new());
    log.begin(
        columns.clone(),
        Some(Backlog {
            confirmed: 0,
            unconfirmed: 300,
        }),
    );
    let mut position = Position::start_of(TableId { run: 1, epoch: 0 });
    let mut window = |time: u32| -> Commit {
        position.commit(vec![Estimate {
            derived: Vec::new(),
            labels: vec!["p".to_owned()],
            time: Some(time.into()),
            status: Status::Converged,
            x: Vec::new(),
            std_err: Vec::new(),
            message: String::new(),
        }])
    };
    for time in 1..=100 {
        log.append(&window(time));
        // The keeper is away from the sixth window to the ninetieth, and restarts once more later.
        keeper.file.take_if(|_| time == 98);
        if !(6..90).contains(&time) {
            keeper.read(&log, (0, 1), &columns);
        }
    }

    let (gaps, _) = keeper.file.as_mut().unwrap().close(log.end());
    let [gap] = gaps[..] else { panic!("{gaps:?}") };
    let kept = (1..=100).filter(|&time| time <= 5 || f64::from(time) > gap.until_time.unwrap());
    assert_eq!(
        keeper.rows(),
        kept.map(|time| format!("p,{time}.0")).collect::<Vec<_>>()
    );
    assert_eq!(
        (gap.after_time, gap.rows as usize),
        (Some(5.0), 100 - keeper.rows().len())
    );
    assert!(gap.rows > 50);
}
