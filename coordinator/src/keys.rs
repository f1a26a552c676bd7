//! The table of a scenario's keys: those of the run, which stand here, and those that the kinds declare.

use dnewton_model::key::{Form, Key, Type, names};
use dnewton_model::kinds::{self, KeyRow};
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Algorithm, Mixing};
use std::ops::Bound::{Excluded, Included};

pub fn table() -> Vec<KeyRow> {
    let row = |&key: &Key| KeyRow {
        key,
        kinds: Vec::new(),
    };
    OF_THE_RUN.iter().map(row).chain(kinds::keys()).collect()
}

const OF_THE_RUN: &[Key] = &[
    FORMAT,
    SEED,
    TOPOLOGY,
    NODES,
    COLUMNS,
    DEGREE,
    RADIUS,
    EDGES,
    DIRECTED,
    WEIGHTS,
    SPECTRUM,
    PACKET_LOSS,
    RELAY,
    ALGORITHM,
    STEP,
    MIXING,
    BETA,
    GAMMA,
    DELTA,
    START_BOUND,
    TOLERANCE,
    MAX_ROUNDS,
    TIMEOUT,
    ON_NODE_LOSS,
    MIN_NODES,
    LOG_EVERY,
    PUBLIC_KEYS,
    ANALYSTS,
];

pub(crate) const FORMAT: Key =
    Key::new("format", Type::COUNT, "The version of this file format.").default("1");
pub(crate) const SEED: Key = Key::new(
    "seed",
    Type::WHOLE,
    "The seed for random graphs, the case study's simulated data, the discovery of λ2, `packet_loss` and `impute`.",
)
.default("1");
pub(crate) const PUBLIC_KEYS: Key = Key::new(
    "keys",
    Type::new(Form::Table(&Form::Text), "a table of public keys"),
    "Written as `[keys]`, with a line for each node and for the `coordinator`, as `dnewton keys --node` prints it.",
);
pub(crate) const ANALYSTS: Key = Key::new(
    "analysts",
    PUBLIC_KEYS.value,
    "Written as `[analysts]`, beside `[keys]`, with a line for each person who may coordinate. A [standing site](standing-sites.md) records who asked, and gives each a budget.",
);

pub(crate) const TOPOLOGIES: [(&str, Topology); 8] = [
    ("paper-ring", Topology::PaperRing),
    ("ring", Topology::Ring),
    ("path", Topology::Path),
    ("grid", Topology::Grid { columns: None }),
    ("star", Topology::Star),
    ("complete", Topology::Complete),
    ("random-regular", Topology::RandomRegular { degree: None }),
    ("geometric", Topology::Geometric { radius: None }),
];
pub(crate) const TOPOLOGY: Key = Key::new(
    "network.topology",
    Type::choice(|| names(&TOPOLOGIES)),
    "The graph to generate.",
)
.default("ring");
pub(crate) const NODES: Key = Key::new("network.nodes",
    Type::new(Form::Either(&[Type::COUNT.form, Form::NAMES]), "a whole number from 1, or a list of names"),
    "The nodes' names, or their number, in which case they are named 0, 1 and so on. Names from a table are sorted in natural order (2 before 10).")
    .default_in_words("from the data or the graph file");
pub(crate) const COLUMNS: Key = Key::new("network.columns", Type::COUNT, "The width of a `grid`.")
    .default_in_words("nearly square");
pub(crate) const DEGREE: Key = Key::new(
    "network.degree",
    Type::COUNT,
    "For `random-regular`: the number of neighbours of each node.",
)
.default_in_words("4");
pub(crate) const RADIUS: Key = Key::new(
    "network.radius",
    Type::POSITIVE,
    "For `geometric`: nodes are placed at random in the unit square, and linked if they are within this distance.",
)
.default_in_words("one that connects");
pub(crate) const EDGES: Key = Key::new(
    "network.edges",
    Type::FILE,
    "Instead of `topology`: the graph as an edge list, or as a GML, GraphML or Matrix Market file. It may be compressed with gzip.",
);
pub(crate) const DIRECTED: Key = Key::new(
    "network.directed",
    Type::FLAG,
    "With `edges`: if true, each link carries messages only from its first node to its second.",
)
.default_in_words("what the file says, else false");
pub(crate) const WEIGHTS: Key = Key::new(
    "network.weights",
    Type::FILE,
    "Instead of `topology` and `edges`: the matrix W. Row i holds the weights with which node i averages its own and its neighbours' values.",
);
pub(crate) const DISCOVERS: [(&str, bool); 2] = [("given", false), ("discover", true)];
pub(crate) const SPECTRUM: Key = Key::new("network.spectrum", Type::choice(|| names(&DISCOVERS)),
    "With `discover`, the agents estimate λ2 themselves. That needs an undirected graph, and `momentum` or `neighbors`.").default("given");
pub(crate) const PACKET_LOSS: Key = Key::new(
    "network.packet_loss",
    Type::new(
        Form::Number(Included(0.0), Included(0.9)),
        "a number from 0 to 0.9",
    ),
    "Simulates [links that lose messages](research.md#links-that-lose-messages): each message with an estimate, a gradient and a Hessian is dropped with this probability.",
)
.default("0");
pub(crate) const RELAY: Key = Key::new(
    "network.relay",
    Type::new(Form::Text, "HOST:PORT"),
    "A [relay](deployment.md#sites-that-open-no-port), for links on which neither node accepts incoming connections.",
);

pub(crate) const ALGORITHM: Key = Key::new(
    "method.algorithm",
    Type::choice(|| names(&Algorithm::named())),
    "`newton` is the paper's method, and the others are [there for comparison](research.md).",
)
.default("newton");
pub(crate) const STEP: Key = Key::new(
    "method.step",
    Type::new(
        Form::Either(&[
            Type::POSITIVE.form,
            Form::Choice(|| vec!["adaptive", "offline", "optimal", "guaranteed"]),
        ]),
        Type::POSITIVE.words,
    ),
    "A fixed step size, or the rule that chooses it.",
)
.default("adaptive");
pub(crate) const MIXING: Key = Key::new("method.mixing", Type::choice(|| names(&Mixing::NAMED)),
    "How the nodes combine what they know. [Ways of mixing](mixing.md) lists the cases that have a different default.").default_in_words("`momentum`");
pub(crate) const BETA: Key = Key::new(
    "method.beta",
    Type::POSITIVE,
    "If it is given, the paper's recursion runs as printed, with the guards off. `exact` ignores it.",
);
pub(crate) const GAMMA: Key = Key::new(
    "method.gamma",
    Type::NOT_NEGATIVE,
    "With `beta`, one of the bounds that the `guaranteed` step needs.",
);
pub(crate) const DELTA: Key = Key::new("method.delta", Type::NOT_NEGATIVE, GAMMA.meaning);
pub(crate) const START_BOUND: Key =
    Key::new("method.start_bound", Type::NOT_NEGATIVE, GAMMA.meaning);
pub(crate) const TOLERANCE: Key = Key::new(
    "method.tolerance",
    Type::new(
        Form::Number(Included(0.0), Excluded(1.0)),
        "a number from 0 to below 1",
    ),
    "The estimated relative error at which to stop. With 0, the run continues until `max_rounds`.",
)
.default("1e-8");
pub(crate) const MAX_ROUNDS: Key = Key::new(
    "method.max_rounds",
    Type::COUNT,
    "The largest number of rounds. `exact` stops after the last complete sweep within this limit, but always makes at least one.",
)
.default_in_words("ample");

pub(crate) const TIMEOUT: Key = Key::new(
    "faults.timeout",
    Type::SECONDS,
    "How long to wait for a silent neighbour.",
)
.default("30");
pub(crate) const CONTINUES: [(&str, bool); 2] = [("fail", false), ("continue", true)];
pub(crate) const ON_NODE_LOSS: Key = Key::new(
    "faults.on_node_loss",
    Type::choice(|| names(&CONTINUES)),
    "What happens when a node is lost. With `continue`, the run goes on with the remaining nodes. See [Faults](faults-and-security.md).",
)
.default("fail");
pub(crate) const MIN_NODES: Key = Key::new("faults.min_nodes", Type::COUNT,
    "For a track under `continue`: the run begins once this many nodes have connected, and [the others may join later](locating.md#anchors-that-come-and-go).").default_in_words("all");
pub(crate) const LOG_EVERY: Key = Key::new(
    "log.every",
    Type::COUNT,
    "The number of rounds from one logged round to the next.",
)
.default_in_words("sampled");
