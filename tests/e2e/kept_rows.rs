//! No row of a live track that was once on disk is lost or doubled, whoever is killed and however
//! full the disk is. A limit on the size of a process's files stands for a full disk.

use crate::support::{Process, Random, Sandbox, binary, signal, wait_for};
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::process::{ChildStdin, Command};

/// Both tags stand at (3, 4), which is 5 from each anchor.
const SCENARIO: &str = "[network]\nnodes = 4\n[problem]\nkind = 'range'\nby = 'tag'\nnoise = 0.05\n\
    anchors = { 0 = [0, 0], 1 = [6, 0], 2 = [6, 8], 3 = [0, 8] }\n\
    [track]\nperiod = 1\ngrace = 1000\n[faults]\non_node_loss = 'continue'\n";
const ANCHORS: [usize; 4] = [0, 1, 2, 3];
const FOLDERS: [&str; 5] = ["out", "0", "1", "2", "3"];

/// A row's time and tag.
type Key = (u64, String);

struct Track {
    sandbox: Sandbox,
    address: String,
    coordinator: Option<Process>,
    anchors: BTreeMap<usize, (Process, ChildStdin)>,
    window: u64,
    /// The size that no file may exceed.
    limit: Option<u64>,
    /// Every row that each folder has ever been seen to hold.
    seen: BTreeMap<&'static str, BTreeSet<String>>,
}

fn key(row: &str) -> Key {
    let cells: Vec<&str> = row.split(',').collect();
    (cells[1].parse::<f64>().unwrap() as u64, cells[0].to_owned())
}

#[track_caller]
fn assert_once(rows: &[String]) {
    let keys = BTreeSet::from_iter(rows.iter().map(|row| key(row)));
    assert_eq!(keys.len(), rows.len(), "a row stands twice: {rows:?}");
}

impl Track {
    fn start(faults: &str) -> Self {
        let mut track = Self {
            sandbox: Sandbox::with(&[("s.toml", &format!("{SCENARIO}{faults}"))]),
            address: "127.0.0.1:0".to_owned(),
            coordinator: None,
            anchors: BTreeMap::new(),
            window: 0,
            limit: None,
            seen: BTreeMap::new(),
        };
        track.start_coordinator();
        track.address = track.coordinator().address();
        track.start_anchors(&ANCHORS);
        track.await_all();
        track
    }

    fn coordinator(&mut self) -> &mut Process {
        self.coordinator.as_mut().unwrap()
    }

    /// Its log goes through a pipe, which no limit on files affects.
    fn spawn(&self, arguments: &str) -> (Process, ChildStdin) {
        let script = format!("trap '' XFSZ; exec \"$0\" {arguments} 2> >(cat >&2) > >(cat)");
        self.sandbox
            .spawn_fed(Command::new("bash").args(["-c", &script, binary()]))
    }

    fn start_coordinator(&mut self) {
        let arguments = format!(
            "coordinator s.toml --listen {} --json --out out",
            self.address
        );
        self.coordinator = Some(self.spawn(&arguments).0);
        self.coordinator().logs("listening");
        self.set_limit(self.limit);
    }

    fn start_anchors(&mut self, anchors: &[usize]) {
        for &node in anchors {
            let address = &self.address;
            let (agent, mut pipe) = self.spawn(&format!(
                "agent --coordinator {address} --node {node} --data - --out {node}"
            ));
            pipe.write_all(b"time,tag,range\n").unwrap();
            agent.logs("listening");
            self.anchors.insert(node, (agent, pipe));
        }
        self.set_limit(self.limit);
    }

    fn set_limit(&mut self, limit: Option<u64>) {
        self.limit = limit;
        let usual = getrlimit(Resource::Fsize);
        let current = limit.or(usual.current);
        for process in self
            .anchors
            .values()
            .map(|anchor| &anchor.0)
            .chain(&self.coordinator)
        {
            let pid = Pid::from_raw(process.pid() as i32);
            prlimit(pid, Resource::Fsize, Rlimit { current, ..usual }).unwrap();
        }
    }

    fn fill_disk(&mut self, room: u64) {
        self.set_limit(Some(
            self.sandbox.read("out/estimates.csv").len() as u64 + room,
        ));
    }

    fn signal_anchors(&self, sent: Signal) {
        self.anchors
            .values()
            .for_each(|anchor| signal(anchor.0.pid(), sent));
    }

    fn feed(&mut self, windows: u64) {
        for window in self.window..self.window + windows {
            for (_, pipe) in self.anchors.values_mut() {
                write!(pipe, "{window}.5,p,5\n{window}.5,q,5\n").unwrap();
            }
        }
        self.window += windows;
    }

    /// The whole rows of one file.
    fn rows(&self, file: &str) -> Vec<String> {
        let text = self.sandbox.read(file);
        let lines = text.split_inclusive('\n').skip(1);
        lines
            .filter_map(|line| Some(line.strip_suffix('\n')?.to_owned()))
            .collect()
    }

    /// The rows of each file of estimates, be it current or moved aside.
    fn files(&self, folder: &str) -> Vec<Vec<String>> {
        let entries = std::fs::read_dir(self.sandbox.path(folder)).unwrap();
        entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .filter(|name| name.ends_with(".csv"))
            .map(|name| self.rows(&format!("{folder}/{name}")))
            .collect()
    }

    fn look(&mut self) {
        for folder in FOLDERS {
            let rows = self.rows(&format!("{folder}/estimates.csv"));
            self.seen.entry(folder).or_default().extend(rows);
        }
    }

    /// Feeds on, until every folder has a new position that all anchors have heard.
    fn await_all(&mut self) {
        let (since, mut polls) = (self.window, 0_u32);
        wait_for("a position from all anchors", || {
            // Ever more slowly, so that no pipe fills up while the track waits.
            polls += 1;
            self.feed(u64::from(polls.is_multiple_of(1 + polls / 20)));
            let has_it = |folder: &&str| {
                let last = self.rows(&format!("{folder}/estimates.csv")).pop();
                last.is_some_and(|row| key(&row).0 > since + 1 && row.ends_with(",4"))
            };
            FOLDERS.iter().all(has_it).then_some(())
        });
        self.look();
    }

    /// Ends the input, and holds each folder to all that it has ever held.
    fn finish(mut self) -> (serde_json::Value, Self) {
        let anchors = std::mem::take(&mut self.anchors).into_values();
        let agents: Vec<Process> = anchors.map(|anchor| anchor.0).collect();
        self.coordinator().end();
        agents.into_iter().for_each(|mut agent| drop(agent.end()));
        for folder in FOLDERS {
            let files = self.files(folder);
            files.iter().for_each(|rows| assert_once(rows));
            let lost = &self.seen[folder] - &BTreeSet::from_iter(files.concat());
            assert!(lost.is_empty(), "{folder} has lost {lost:?}");
        }
        (
            serde_json::from_str(&self.sandbox.read("out/result.json")).unwrap(),
            self,
        )
    }

    /// The result, of a track whose file has every window from the first.
    fn finish_whole(self) -> (serde_json::Value, Self) {
        let (result, track) = self.finish();
        let keys = track
            .rows("out/estimates.csv")
            .into_iter()
            .map(|row| key(&row));
        let due = (1..=track.window).flat_map(|time| ["p", "q"].map(|tag| (time, tag.to_owned())));
        assert_eq!(result["status"], "converged", "{result}");
        assert_eq!(Vec::from_iter(keys), Vec::from_iter(due));
        (result, track)
    }

    /// `c` kills the coordinator and `C` starts it. `a` and `A` do that to the victims.
    fn suffer(&mut self, order: &str, victims: &[usize], random: &mut Random) {
        let mut draw = |limit: f64| (limit * random.uniform()) as u64;
        if draw(2.0) == 0 {
            self.fill_disk(draw(600.0));
        }
        for step in order.chars() {
            self.feed(draw(20.0));
            std::thread::sleep(std::time::Duration::from_millis(draw(40.0)));
            match step {
                'c' => self.coordinator = None,
                'C' => self.start_coordinator(),
                'a' => self.anchors.retain(|node, _| !victims.contains(node)),
                _ => self.start_anchors(victims),
            }
            self.look();
        }
        self.set_limit(None);
        self.await_all();
    }
}

const ORDERS: [&str; 6] = ["cCaA", "caCA", "caAC", "acCA", "acAC", "aAcC"];

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("DNEWTON_SEEDS").map_or(1, |count| count.parse().unwrap())
}

#[test]
fn the_track_is_continued_after_kills_and_restarts_in_every_order() {
    for seed in seeds() {
        let (mut track, mut random) = (Track::start(""), Random(seed));
        for (count, order) in (1..=3).flat_map(|count| ORDERS.map(|order| (count, order))) {
            let first = (4.0 * random.uniform()) as usize;
            let victims = Vec::from_iter((first..first + count).map(|node| node % 4));
            println!("seed {seed}: {order} with {victims:?}");
            track.suffer(order, &victims, &mut random);
        }
        track.finish_whole();
    }
}

#[test]
fn the_rows_are_moved_aside_whenever_all_anchors_are_killed() {
    for seed in seeds() {
        let (mut track, mut random) = (Track::start(""), Random(seed));
        for order in ORDERS {
            println!("seed {seed}: {order}");
            track.suffer(order, &ANCHORS, &mut random);
        }
        let (result, track) = track.finish();
        assert_eq!(result["status"], "converged", "{result}");
        for files in FOLDERS.map(|folder| track.files(folder)) {
            assert_eq!(files.len(), 1 + ORDERS.len());
            assert_once(&files.concat());
        }
    }
}

#[test]
fn a_new_anchor_that_registers_first_costs_no_row_and_no_event() {
    let mut track = Track::start("");
    let events = track.sandbox.read("out/events.jsonl");
    track.coordinator = None;
    track.anchors.remove(&3);
    track.signal_anchors(Signal::STOP);
    track.start_coordinator();
    track.start_anchors(&[3]);
    track.coordinator().logs("registered");
    track.signal_anchors(Signal::CONT);
    track.await_all();
    let (_, track) = track.finish_whole();
    assert!(track.sandbox.read("out/events.jsonl").starts_with(&events));
    assert_eq!(track.files("out").len(), 1);
}

#[test]
fn a_track_that_is_ended_by_a_signal_and_started_again_keeps_its_rows() {
    let mut track = Track::start("");
    signal(track.coordinator().pid(), Signal::TERM);
    track.coordinator().end();
    track.anchors.clear();
    let before = track.sandbox.read("out/estimates.csv");
    track.start_coordinator();
    track.start_anchors(&ANCHORS);
    track.await_all();
    let (_, track) = track.finish();
    assert_eq!(track.sandbox.read("out/estimates.previous.csv"), before);
}

#[test]
fn anchors_that_begin_a_track_of_their_own_are_joined_by_those_of_the_old_one() {
    let mut track = Track::start("min_nodes = 3");
    track.coordinator = None;
    track.anchors.retain(|&node, _| node == 0);
    track.signal_anchors(Signal::STOP);
    track.start_coordinator();
    track.start_anchors(&[1, 2, 3]);
    track.coordinator().logs("started");
    // Until the three have a row of their own, the old track would simply go on.
    track.feed(5);
    wait_for("a position from the three", || {
        let last = track.rows("out/estimates.csv").pop();
        last.filter(|row| row.ends_with(",3"))
    });
    track.signal_anchors(Signal::CONT);
    track.await_all();
    let result = track.finish().0;
    assert!(
        result["status"] == "converged" && result["notices"].to_string().contains("moved aside"),
        "{result}"
    );
}

#[test]
fn a_full_disk_is_logged_at_once_and_its_rows_are_written_when_there_is_room() {
    let mut track = Track::start("");
    track.fill_disk(1000);
    track.feed(100);
    track.coordinator().logs("cannot write in out");
    track.anchors[&0].0.logs("cannot write in 0");
    track.set_limit(None);
    track.coordinator().logs("out can be written again");
    let (_, mut track) = track.finish_whole();
    assert_eq!(track.coordinator().end().code, Some(0));
    assert_eq!(
        track.rows("0/estimates.csv"),
        track.rows("out/estimates.csv")
    );
    let events = track.sandbox.read("out/events.jsonl");
    assert_eq!(
        crate::support::json_lines(&events).len(),
        events.lines().count()
    );
    assert!(events.contains("cannot write in out"));
}

#[test]
fn the_stretch_that_lacks_an_anchor_is_named() {
    let mut track = Track::start("");
    let last_heard = track.window;
    track.anchors.remove(&2);
    track.coordinator().logs("node-lost");
    track.feed(10);
    let end = track.window - 1;
    wait_for("the windows without it", || {
        (key(track.rows("out/estimates.csv").last()?).0 == end).then_some(())
    });
    track.start_anchors(&[2]);
    track.await_all();
    let (result, track) = track.finish_whole();
    let notices = result["notices"].to_string();
    let (_, stretch) = notices
        .split_once("anchor `2` was away from")
        .expect(&notices);
    let mut times = stretch
        .split([' ', ','])
        .filter_map(|word| word.parse().ok());
    let (after, until): (u64, u64) = (times.next().unwrap(), times.next().unwrap());
    assert!(after <= last_heard && until >= end, "{notices}");
    let is_in_stretch = |row: &&String| (after + 1..=until).contains(&key(row).0);
    let rows = track.rows("out/estimates.csv");
    assert!(
        !rows
            .iter()
            .filter(is_in_stretch)
            .any(|row| row.ends_with(",4"))
    );
}
