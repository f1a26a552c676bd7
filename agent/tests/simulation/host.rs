//! One machine: a disk, and perhaps a process whose round loop it drives.

use bytes::Bytes;
use dnewton_agent::commits::{Log, Spool};
use dnewton_agent::rounds::{
    Action, Call, Contact, Draft, End, Input, Job, Journal, Order, Origin, Rounds, Saved, Setup,
};
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{Assignment, Faults, Report, STARTUP_WAIT};
use dnewton_proto::{Failure, codec};
use dnewton_solver::config::Config;
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::Outcome;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

pub const TIMEOUT: Duration = Duration::from_secs(30);

pub type Equip = Box<dyn Fn(&Config, &Log) -> Equipment>;

/// What all agents are started with.
pub struct Options {
    pub equip: Equip,
    pub is_durable: bool,
    /// How long each advance takes on another thread. `None` if it needs none.
    pub advance_time: Option<Duration>,
    pub contact: Contact,
}

pub struct Dial {
    pub call: Call,
    /// The connection on which it has greeted, and when.
    pub pending: Option<(Connection, Instant)>,
}

pub struct Process {
    rounds: Rounds,
    spool: Spool,
    pub inputs: VecDeque<Input>,
    /// Of the out-links that are down. No receiver needs to call back here.
    pub dials: BTreeMap<usize, Dial>,
    job: Option<(Job, Instant)>,
    /// The copies of a checkpoint that have yet to reach the disk.
    writes: Vec<Vec<u8>>,
}

pub struct Host {
    pub name: String,
    /// The coordinator's latest.
    pub assignment: Assignment,
    pub process: Option<Process>,
    pub frozen_until: Instant,
    /// Whether its process is to be started again, once that has ended.
    pub needs_restart: bool,
    /// How often a process has started here.
    pub lives: u32,
    /// The latest process's log, its report, and when and how it left.
    pub log: Log,
    pub report: Option<Report>,
    pub exit: Option<(Instant, Result<Outcome, Failure>)>,
    folder: tempfile::TempDir,
    /// The whole checkpoints, oldest first.
    disk: VecDeque<Vec<u8>>,
}

impl Host {
    pub fn new(now: Instant, name: String, assignment: Assignment) -> Self {
        Self {
            name,
            assignment,
            process: None,
            frozen_until: now,
            needs_restart: false,
            lives: 0,
            log: Log::default(),
            report: None,
            exit: None,
            folder: tempfile::tempdir().unwrap(),
            disk: VecDeque::new(),
        }
    }

    pub fn start(&mut self, now: Instant, options: &Options) {
        (self.log, self.report, self.exit) = (Log::default(), None, None);
        self.lives += 1;
        self.needs_restart = false;
        let (folder, log) = (self.folder.path(), self.log.clone());
        let Some(checkpoint) = self.disk.back() else {
            let spool = Spool::create(folder, log).unwrap();
            return self.begin(
                now,
                options,
                self.assignment.clone(),
                Origin::New(Bytes::new()),
                spool,
            );
        };
        let (assignment, saved, messages): (Assignment, Box<Saved>, _) =
            codec::decode(checkpoint).unwrap();
        let (spool, is_stale) = (
            Spool::restore(folder, log).unwrap(),
            assignment != self.assignment,
        );
        self.begin(
            now,
            options,
            assignment,
            Origin::Saved(saved, messages),
            spool,
        );
        if is_stale {
            self.assign();
        }
    }

    fn begin(
        &mut self,
        now: Instant,
        options: &Options,
        assignment: Assignment,
        origin: Origin,
        spool: Spool,
    ) {
        let setup = Setup {
            name: self.name.clone(),
            faults: Faults {
                timeout: TIMEOUT,
                continues: false,
            },
            startup_wait: STARTUP_WAIT,
            dimension: 0,
            is_durable: options.is_durable,
            is_slow: options.advance_time.is_some(),
            may_rejoin: false,
            gate: dnewton_agent::gate::Gate::Open,
            keys: None,
            proxy: None,
            journal: Journal::default(),
            log: self.log.clone(),
        };
        let equipment = (options.equip)(&assignment.config, &self.log);
        self.process = Some(Process {
            rounds: Rounds::new(now, setup, assignment, origin, Box::new(|| Ok(equipment))),
            spool,
            inputs: VecDeque::new(),
            dials: BTreeMap::new(),
            job: None,
            writes: Vec::new(),
        });
    }

    /// The coordinator sends its latest assignment.
    pub fn assign(&mut self) {
        self.order(Order::Assign(Box::new(self.assignment.clone())));
    }

    pub fn order(&mut self, order: Order) {
        if let Some(process) = &mut self.process {
            process.inputs.push_back(Input::Order(order));
        }
    }

    /// The crash may damage the newer checkpoint, and leave half a record behind the commits.
    pub fn crash(&mut self, random: &mut ChaCha8Rng) {
        (self.process, self.report, self.needs_restart) = (None, None, true);
        self.disk
            .truncate(if random.random_bool(0.3) { 1 } else { 2 });
        let commits = self.folder.path().join("commits");
        if let Ok(mut spool) = std::fs::File::options().append(true).open(commits) {
            let record = [9, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
            spool
                .write_all(&record[..random.random_range(0..14)])
                .unwrap();
        }
    }

    /// What the agent's driver does each time that it wakes up.
    pub fn wake(&mut self, now: Instant, options: &Options, random: &mut ChaCha8Rng) {
        let Some(mut process) = self.process.take() else {
            return;
        };
        if let Some((job, _)) = process.job.take_if(|(_, done)| *done <= now) {
            process.inputs.push_back(Input::Worked(job()));
        }
        if let Some(checkpoint) = process.writes.pop_if(|_| random.random()) {
            self.write(&mut process, checkpoint);
            if process.writes.is_empty() {
                process.inputs.push_back(Input::Saved(Ok(())));
            }
        }
        while process.rounds.takes_input()
            && let Some(input) = process.inputs.pop_front()
        {
            process.rounds.handle(now, input);
        }
        let cx = &mut Context::from_waker(Waker::noop());
        let polled = process
            .rounds
            .poll(now, cx, || options.contact.clone(), |_| Poll::Ready(()));
        while let Some(action) = process.rounds.next_action() {
            self.carry_out(
                &mut process,
                action,
                now + options.advance_time.unwrap_or_default(),
            );
        }
        match polled {
            Poll::Pending => self.process = Some(process),
            Poll::Ready(End::Leave(end)) => self.exit = Some((now, *end)),
            Poll::Ready(End::NewEpoch(next)) => {
                self.begin(
                    now,
                    options,
                    *next,
                    Origin::New(process.rounds.carried),
                    process.spool,
                );
                self.assign();
            }
        }
    }

    fn carry_out(&mut self, process: &mut Process, action: Action, job_done: Instant) {
        let encode = |draft: &Draft| {
            codec::encode(&(&process.rounds.assignment, &draft.saved, &draft.messages))
        };
        match action {
            Action::Dial(link, call) if call.is_sender => drop(process.dials.insert(
                link,
                Dial {
                    call,
                    pending: None,
                },
            )),
            Action::Dial(..) | Action::Answer(..) => {}
            Action::StopDialing(link) => drop(process.dials.remove(&link)),
            Action::Work(job) => process.job = Some((job, job_done)),
            Action::Save(draft, copies) => process.writes = vec![encode(&draft); copies],
            Action::SaveNow(draft) => {
                let checkpoint = encode(&draft);
                self.write(process, checkpoint);
            }
            Action::Report(report) => self.report = Some(*report),
        }
    }

    fn write(&mut self, process: &mut Process, checkpoint: Vec<u8>) {
        process.spool.save().unwrap();
        self.disk.push_back(checkpoint);
        self.disk.drain(..self.disk.len().saturating_sub(2));
    }

    /// What it has reported of the current epoch.
    pub fn end(&self) -> Option<&Result<Outcome, Failure>> {
        let report = self.report.as_ref()?;
        (report.run == self.assignment.run.id).then_some(&report.end)
    }
}
