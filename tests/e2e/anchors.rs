//! Live tracks whose anchors come, go, fall silent and keep the wrong time.

use crate::support::radios::{Field, PLACES};
use crate::support::{Sandbox, csv_rows, fixture, signal, wait_for};
use rustix::process::Signal;
use serde_json::json;
use std::io::Write;

/// Six anchors on a ring, under `continue`.
fn scenario(name: &str) -> Sandbox {
    let text =
        std::fs::read_to_string(fixture(&format!("cases/tracks/{name}/scenario.toml"))).unwrap();
    Sandbox::with(&[("s.toml", &text)])
}

fn field(sandbox: Sandbox, options: &str) -> Field {
    let mut field = Field::new(sandbox, options);
    (0..6).for_each(|anchor| field.boot(anchor, 0.0));
    field.await_anchors(6);
    field
}

#[test]
fn rebooted_anchors_return_and_two_losses_do_not_cut_the_ring() {
    let mut field = field(scenario("live-reboot-refused"), "");
    // The first reports the estimates. Once it is back, its log lacks the earlier ones.
    field.kill(0);
    field.kill(3);
    field.await_anchors(4);
    field.boot(0, 0.0);
    field.await_anchors(5);
    field.kill(1);
    field.boot(1, 0.0);
    field.boot(3, 0.0);
    field.await_anchors(6);
    assert_eq!(field.sandbox.events("node-joined", 3).len(), 3);
    assert_eq!(field.finish().0["left_out"], json!([]));
}

#[test]
fn an_anchor_that_was_frozen_and_given_up_joins_again() {
    let sandbox = scenario("live-reboot-refused");
    sandbox.write(
        "s.toml",
        sandbox
            .read("s.toml")
            .replace("[faults]", "[faults]\ntimeout = 3"),
    );
    let field = field(sandbox, "");
    signal(field.agents[&2].pid(), Signal::STOP);
    field.await_anchors(5);
    signal(field.agents[&2].pid(), Signal::CONT);
    field.await_anchors(6);
    field.finish();
}

#[test]
fn the_survivors_wait_for_a_coordinator_that_is_away() {
    let mut field = field(scenario("live-reboot-refused"), "");
    field.restart_coordinator(|field| {
        field.kill(2);
        field.agents[&1].logs("has no `--state` to return from");
    });
    field.await_anchors(5);
    field.restart_coordinator(|field| {
        field.kill(4);
        field.boot(4, 0.0);
        field.boot(2, 0.0);
    });
    field.await_anchors(6);
    field.finish();
}

#[test]
fn a_track_begins_with_enough_anchors_and_takes_in_late_ones_and_new_ones_with_a_key() {
    let sandbox = scenario("live-reboot-refused");
    let listed = sandbox
        .read("s.toml")
        .replace("[faults]", "[faults]\nmin_nodes = 4");
    sandbox.write("s.toml", listed.replace("\"a6\"", "\"a6\", \"a7\""));
    sandbox.run("keys s.toml --out keys").expect(0, "");
    sandbox.write("s.toml", listed);
    let mut field = Field::new(sandbox, "--key keys");
    (0..4).for_each(|anchor| field.boot(anchor, 0.0));
    field.await_anchors(4);
    field.boot(4, 0.0);
    field.boot(6, 0.0);
    field.await_anchors(6);

    // One that does not suit the others is sent away, and they go on.
    let (mut odd, mut pipe) = field.sandbox.start_fed(&format!(
        "agent --coordinator {} --node a6 --data - --key keys",
        field.coordinator.address()
    ));
    pipe.write_all(b"time,x,y,z,range\n").unwrap();
    odd.end().expect(2, "coordinates");
    field.restart_coordinator(|_| {});
    field.await_notice("started");
    field.await_anchors(6);
    assert_eq!(field.finish().0["left_out"], json!(["a6"]));
}

#[test]
fn a_node_without_a_key_or_a_name_cannot_join() {
    let field = field(scenario("live-reboot-refused"), "");
    let (mut stranger, _pipe) = field.sandbox.start_fed(&format!(
        "agent --coordinator {} --node a7 --data -",
        field.coordinator.address()
    ));
    stranger.end().expect(2, "the scenario has no node `a7`");
    field
        .sandbox
        .run("plan s.toml --set faults.on_node_loss=fail --set faults.min_nodes=2")
        .expect(2, "has no use without");
}

#[test]
fn a_minority_of_wrong_clocks_holds_nobody_up_and_is_logged_until_it_recovers() {
    let mut field = Field::new(scenario("live-one-clock-at-1970"), "");
    (0..6).for_each(|anchor| field.boot(anchor, if anchor == 2 { -1000.0 } else { 0.0 }));
    field.await_anchors(5);
    field.await_notice("the rows of anchor `a3` are");
    field.tune(4..5, |radio| radio.skew = 30.0);
    field.await_notice("s ahead of the track");
    field.await_anchors(4);
    field.tune(0..6, |radio| radio.skew = 0.0);
    field.await_notice("the clock of anchor `a3` is in step again");
    field.await_notice("the clock of anchor `a5` is in step again");
    field.await_anchors(6);
    field.tune(0..1, |radio| radio.skew = -1.5);
    field.await_notice("the rows of anchor `a1` are");
    field.await_anchors(5);
    field.finish();
}

#[test]
fn an_anchor_that_lags_from_the_start_is_left_behind() {
    let mut field = Field::new(scenario("live-one-clock-at-1970"), "");
    (0..6).for_each(|anchor| field.boot(anchor, if anchor == 2 { -1.5 } else { 0.0 }));
    field.await_notice("the rows of anchor `a3` are");
    field.await_anchors(5);
    field.finish();
}

#[test]
fn a_silent_anchor_and_one_that_disagrees_are_logged_until_they_recover() {
    let field = field(scenario("live-one-clock-at-1970"), "");
    field.tune(1..2, |radio| radio.is_silent = true);
    field.tune(3..4, |radio| radio.error = 4.0);
    field.await_notice("anchor `a2` has been silent");
    field.await_notice("anchor `a4` disagree with the track");
    field.tune(0..6, |radio| (radio.is_silent, radio.error) = (false, 0.0));
    field.await_notice("anchor `a2` is heard again");
    field.await_notice("anchor `a4` agree with the track again");
    field.finish();
}

#[test]
fn the_track_goes_on_when_all_clocks_step_back_and_forth() {
    let field = field(scenario("live-clock-steps-back"), "");
    field.tune(0..6, |radio| radio.skew = -60.0);
    field.await_notice("the clocks stepped back by");
    field.await_anchors(6);
    field.tune(0..6, |radio| radio.skew = 0.0);
    field.await_notice("the time leaps ahead by");
    field.await_anchors(6);
    assert!(
        field.finish().0["notices"]
            .to_string()
            .contains("stepped back")
    );
}

#[test]
fn live_input_may_be_json_follow_a_banner_lack_a_time_and_come_through_a_named_pipe() {
    let anchors: Vec<String> = (0..3).map(|k| format!("a{k} = {:?}", PLACES[k])).collect();
    let sandbox = Sandbox::with(&[(
        "s.toml",
        &format!(
            "[network]\nnodes = ['a0', 'a1', 'a2']\n[problem]\nkind = 'range'\nnoise = 0.1\nby = 'tag'\nanchors = {{ {} }}\n[track]\nperiod = 0.1",
            anchors.join(", ")
        ),
    )]);
    sandbox
        .spawn(std::process::Command::new("mkfifo").args(["a0", "a1", "a2"]))
        .end()
        .expect(0, "");
    let (mut coordinator, agents) = sandbox.by_hand("", &["a0", "a1", "a2"], "--data {node}");
    let mut pipes =
        ["a0", "a1", "a2"].map(|name| std::fs::File::create(sandbox.path(name)).unwrap());
    let range = |k: usize| (PLACES[k][0] - 8.0).hypot(PLACES[k][1] - 6.0);
    writeln!(
        pipes[0],
        "\u{1b}[0mRadio 1.2, max range 100 m\r\nready\r\ntag;range\r"
    )
    .unwrap();
    writeln!(pipes[1], "{{\"status\": \"booting\"}}").unwrap();
    writeln!(pipes[2], "range tag").unwrap();
    let before = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    wait_for("positions", || {
        writeln!(pipes[0], "\"a, b\";{}\r", range(0)).unwrap();
        writeln!(
            pipes[1],
            "{{\"range\": {}, \"tag\": \"a, b\", \"power\": [1, 2]}}",
            range(1)
        )
        .unwrap();
        writeln!(pipes[2], "{} \"a, b\"", range(2)).unwrap();
        (agents[0].printed().len() > 3).then_some(())
    });
    drop(pipes);
    coordinator.end().expect(0, "converged");
    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    let row = rows.iter().find(|row| row.0["anchors"] == "3").unwrap();
    assert!(
        row.0["tag"] == "a, b"
            && row.number("time") > before
            && (row.number("x") - 8.0).abs() < 0.01,
        "{row:?}"
    );
}
