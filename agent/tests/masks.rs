//! What the root of a star and the coordinator receive of a masked regression, with seeds agreed as agents do.

use dnewton_model::{Function, Input, Participant, Problem, Resumption, SiteOptions};
use dnewton_proto::keys::{self, Keys, Party};
use dnewton_proto::masking::Secret;
use dnewton_proto::public_key::Listed;
use dnewton_solver::collective::Note;
use dnewton_solver::collective::masks::{Fixed, Masks, partners};
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Method, Mixing};
use dnewton_solver::network::Network;
use dnewton_solver::node::Equipment;
use dnewton_solver::simulation::Simulation;
use dnewton_table::Table;
use dnewton_table::text::Text;
use std::sync::Arc;

const NAMES: [&str; 4] = ["root", "a", "b", "c"];

struct Seen {
    x: Vec<f64>,
    /// Every number that reached the root, by sender.
    numbers: Vec<Vec<f64>>,
    /// All that the coordinator hears.
    reports: String,
}

fn rows(site: usize) -> Vec<[f64; 2]> {
    (0..137 + site)
        .map(|row| {
            [
                ((row * 7 + site) as f64).sin() + 2.0,
                ((row * 3 + site) as f64).cos() + 1.0,
            ]
        })
        .collect()
}

/// The root takes its own masks off whatever it can.
fn run(is_masked: bool, secret: u8) -> Seen {
    let problem = Problem::parse(&format!("[problem]\nkind = \"linear\"\nmodel = \"y ~ x\"\nerrors = \"robust\"\n[privacy]\nmasked = {is_masked}")).unwrap();
    let site = |index: usize| {
        let text: String = rows(index)
            .iter()
            .map(|[x, y]| format!("{x},{y}\n"))
            .collect();
        let table = Table::parse(
            &Text::decode("t", format!("x,y\n{text}").as_bytes()).unwrap(),
            &problem.hints(None, 1).unwrap(),
        )
        .unwrap();
        Arc::new(
            Participant::new(
                problem.clone(),
                SiteOptions {
                    index,
                    ..SiteOptions::default()
                },
                Input::Table(table),
                Function::BuiltIn,
            )
            .unwrap(),
        )
    };
    let sites = [0, 1, 2, 3].map(site);
    let surveys = sites.each_ref().map(|site| site.survey().unwrap().0);
    let agreed = Arc::new(
        problem
            .agree(&NAMES.map(str::to_owned), &surveys.each_ref())
            .unwrap(),
    );
    let keys: Vec<Keys> = keys::issue(&NAMES.map(Party::Node))
        .unwrap()
        .iter()
        .map(|pem| Keys::from_pem(pem, &Listed::new()).unwrap())
        .collect();
    let secrets = NAMES.map(|name| Secret::new(&[secret; 32], name));
    let seed = |own: usize, other: usize| {
        secrets[own]
            .seed(
                &keys[own],
                NAMES[other],
                &secrets[other].offer(&keys[other]),
                &"run",
            )
            .unwrap()
    };
    let method = Method {
        mixing: Mixing::Exact,
        ..Method::default()
    };
    let configs = Network::new(Topology::Star.weights(4, 1).unwrap())
        .unwrap()
        .configure(&method, &problem.shape(&agreed).unwrap(), 1);
    let equip = |index: usize| Equipment {
        starter: sites[index]
            .starter(agreed.clone(), &configs[index], Resumption::default(), None)
            .unwrap(),
        masks: is_masked.then(|| {
            Masks::new(
                index,
                4,
                partners(index, 4)
                    .into_iter()
                    .map(|other| seed(index, other)),
            )
        }),
        is_durable: false,
    };
    let mut simulation = Simulation::start(configs.clone(), (0..4).map(equip).collect()).unwrap();
    let (mut numbers, mut sums) = (vec![Vec::new(); 4], [0; 4]);
    while let advanced @ [_, ..] = &simulation.pass().unwrap().to_vec()[..] {
        for &sender in advanced
            .iter()
            .filter(|&&sender| sender > 0 && !simulation.nodes[sender].outgoing().1.is_empty())
        {
            let message = simulation.nodes[sender].outgoing().0;
            numbers[sender].extend(&message.values);
            let Note::Masked(bytes) = &message.note else {
                continue;
            };
            sums[sender] += 1;
            let sent: Vec<Fixed> = bytes.as_chunks().0.iter().map(Fixed::from_bytes).collect();
            let own_mask =
                Masks::new(0, 2, [seed(0, sender)]).cover(sums[sender], &vec![0.0; sent.len()]);
            numbers[sender].extend(
                sent.iter()
                    .zip(own_mask)
                    .flat_map(|(sent, mask)| [sent.value(), sent.plus(mask).value()]),
            );
        }
    }
    let outcomes = simulation.nodes.iter().map(|node| {
        dnewton_model::analyses::findings_to_json(node.outcome().unwrap())
            .unwrap()
            .to_string()
    });
    Seen {
        x: simulation.nodes[0].x(),
        numbers,
        reports: surveys
            .iter()
            .map(|survey| survey.to_json())
            .chain(outcomes)
            .collect(),
    }
}

/// The count of a site's own sums that can be found: its rows, Σx, Σx², Σxy and its loss at the start.
fn found(seen: &Seen, site: usize) -> usize {
    let sum = |term: fn(&[f64; 2]) -> f64| rows(site).iter().map(term).sum::<f64>();
    let own = [
        sum(|_| 1.0),
        sum(|row| row[0]),
        sum(|row| row[0] * row[0]),
        sum(|row| row[0] * row[1]),
        sum(|row| 0.5 * row[1] * row[1]),
    ];
    let reported = seen
        .reports
        .split(|c: char| !c.is_ascii_digit() && c != '.')
        .filter_map(|number| number.parse::<f64>().ok());
    let all: Vec<f64> = seen.numbers[site].iter().copied().chain(reported).collect();
    own.iter()
        .filter(|own| {
            all.iter()
                .any(|number| (number.abs() / **own - 1.0).abs() < 1e-6)
        })
        .count()
}

#[test]
fn the_root_and_the_coordinator_together_find_no_sites_own_sum() {
    let (plain, masked, again) = (run(false, 1), run(true, 1), run(true, 2));
    for site in 1..4 {
        assert_eq!((found(&plain, site), found(&masked, site)), (5, 0));
        assert!(
            masked.numbers[site]
                .iter()
                .zip(&again.numbers[site])
                .all(|(first, second)| first != second)
        );
        let mut sorted = masked.numbers[site].clone();
        sorted.sort_by(f64::total_cmp);
        assert!(
            sorted.len() > 40 && sorted.windows(2).all(|pair| pair[1] - pair[0] > 1e20),
            "a mask was used twice"
        );
    }
    assert_eq!(masked.x, again.x);
}
