//! Format 1 was the binary encoding of that release's live types, with no field names. These are
//! their shapes, which must never change, as far as the verdict. A `u32` stands for an enum
//! whose variants have no fields.

use super::{Header, Identity, RunHeader, StoredResult};
use dnewton_model::format1::StoredProblem;
use dnewton_proto::codec;
use dnewton_proto::control::Claim;
use dnewton_solver::Status;
use serde::Deserialize;
use std::time::Duration;

const STATUSES: [Status; 4] = [
    Status::Converged,
    Status::MaxRounds,
    Status::Stalled,
    Status::Diverged,
];

type Floats = Vec<f64>;
type Slots = Vec<usize>;
type Pair = (f64, f64);
type Matrix = (usize, Floats);
type Evaluation = (f64, Floats, Matrix, Option<Matrix>);
type Progress = (u64, f64, f64);
type Vote = (f64, Concern);
type ErrorScale = (Floats, Floats, bool);
type Tree = (Slots, Option<usize>, Option<usize>, Slots, (u64, u64));
type Method = (u32, Step, u32, Option<f64>, f64, Option<u64>, bool);
type Shape = (Vec<String>, Model, bool);
type Config = (
    usize,
    usize,
    Method,
    Shape,
    u64,
    u64,
    Slots,
    Slots,
    Floats,
    Option<(Pair, Option<Pair>, f64)>,
    Option<Tree>,
);
type Schema = (
    Vec<(String, Option<Vec<Level>>, Option<String>)>,
    Option<Level>,
);
type Admission = (String, usize, u64, StoredProblem, (Duration, bool));
type Assignment = (
    (u64, u64, Vec<String>),
    Config,
    Schema,
    Vec<String>,
    Vec<(String, String, bool)>,
    (u32, u64),
);
type Post = ((Note, Floats), Slots, Slots, usize);
type Node = (Config, Stage, Post, Progress, Option<(u32, String)>);
type Checkpoint = (
    (StoredClaim, u64, u16),
    Option<(Admission, Assignment, u64, Node)>,
);

type Discovery = (u32, u64, u32, u64, Floats, [Floats; 3], f64, f64);
type Pace = (u64, Pair, f64, u64, u64, u64, f64);
type Mixer = (Option<Pair>, u64, u64, f64, Floats, Floats);
type StopRule = (Option<(f64, u64)>, Option<f64>, u32, u32);
type Scratch = (Floats, Floats, Floats, Evaluation, Floats, [Floats; 2]);
type Stepping = (
    Evaluation,
    Evaluation,
    Mixer,
    ([Matrix; 3], bool),
    Option<Matrix>,
    f64,
    Stepper,
);
type Voting = (
    ErrorScale,
    Floats,
    Vote,
    Option<Vote>,
    Vote,
    StopRule,
    Scratch,
);
type AdaptiveStep = (Pair, f64, f64, u64, [Floats; 3], Matrix, [Floats; 2]);
type DampedNewton = (
    Floats,
    Evaluation,
    Matrix,
    Floats,
    f64,
    Option<Pair>,
    ErrorScale,
    f64,
    f64,
    u32,
);

macro_rules! shapes {
    ($($shape:item)*) => {$(
        #[derive(Deserialize)]
        #[allow(dead_code, reason = "most fields are only skipped")]
        $shape
    )*};
}

shapes! {
    enum StoredClaim { Name(String), Rank(usize) }
    enum Step { Adaptive, Offline, Fixed(f64), Guaranteed([f64; 4]) }
    enum Model { General, Residuals, Regression(u32, bool, bool), Ranges }
    enum Level { Number(f64), Word(String) }
    enum Concern { None, Unsettled, Drift(f64), Flat, Saddle, WarmingUp, Separation, Collinear, Overflow(u64) }
    enum Note { None, Vote(Vote), Point(Progress), OutOfDomain, Verdict(u32, String, Progress, Option<Floats>) }
    enum Phase { Agreeing(u64), Spreading(u64), Opening, Stepping, Frozen }
    enum Stepper { Constant(f64), Adaptive(Box<AdaptiveStep>), Guaranteed([f64; 19]), AwaitingStiffness(f64) }
    enum Stage {
        Discovering(Discovery, Floats, Evaluation),
        Tracking((Pace, Phase, u64, u64), Floats, Box<(Stepping, Voting)>),
        Exact((Tree, u32), Floats, Box<([Evaluation; 2], Option<DampedNewton>)>),
    }
}

pub(super) fn header(body: &[u8]) -> Option<Header> {
    let (((claim, instance, port), saved), _): (Checkpoint, _) = codec::decode_front(body).ok()?;
    let claim = match claim {
        StoredClaim::Name(name) => Claim::Name(name),
        StoredClaim::Rank(rank) => Claim::Rank(rank),
    };
    let run = saved.map(
        |(_, ((id, scenario, left_out), ..), _, (config, stage, _, (round, ..), verdict))| {
            let (Stage::Discovering(_, x, _) | Stage::Tracking(_, x, _) | Stage::Exact(_, x, _)) =
                stage;
            let (_, _, _, (names, ..), ..) = config;
            let result = verdict.and_then(|(status, message)| {
                Some(StoredResult {
                    status: *STATUSES.get(status as usize)?,
                    message,
                })
            });
            RunHeader {
                id,
                scenario,
                epoch: None,
                left_out,
                names,
                x,
                round,
                result,
            }
        },
    );
    Some(Header {
        layout: "format 1".to_owned(),
        identity: Identity::new(&claim, instance, port, None),
        run,
    })
}
