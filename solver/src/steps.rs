//! A run as a sequence of steps: collectives over all nodes, minimisations and commits.
//!
//! A recipe is an `async` function that awaits such steps. It does no I/O, and every node's recipe
//! must ask for the same steps in the same order. Its node polls it by hand, and after a restart
//! replays it from the stored replies, so a recipe knows nothing of links or recovery.

use crate::collective::Leg;
use crate::collective::SparseSum;
use crate::collective::{Contribution, Operation, Pool};
use crate::commit::Commit;
use crate::encoding;
use crate::error::NodeError;
use crate::outcome::Progress;
use crate::outcome::{Minimum, Outcome};
use crate::shape::Task;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

pub type Pending<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
pub type Recipe = Pending<'static, Result<Outcome, NodeError>>;

/// From the solver's coordinates to the parameters that the user knows.
pub type View = Arc<dyn Fn(&[f64]) -> Vec<f64> + Send + Sync>;

/// What a minimisation is for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// By the scenario's method.
    Answer,
    /// By `exact` mixing, and not counted in `rounds`.
    Aside,
    /// The same, in place of an answer that did not bear checking.
    Fallback,
}

/// A step that needs the links.
pub(crate) enum Exchange {
    Sum(Vec<f64>),
    Pool(Operation, Vec<Pool>),
    Minimize(Purpose, Vec<Task>),
}

pub(crate) enum Request {
    Exchange(Exchange),
    /// A sum that counts in `rounds`.
    Derivatives(Vec<f64>),
    Sweep(Leg),
    Commit {
        carried: Bytes,
        commits: Vec<Commit>,
    },
    BeginLoop,
    SaveLoop(Bytes),
    ShowProgress(Progress, Vec<f64>),
    Pause,
    Fail(NodeError),
}

/// What a request was for. A replay must ask for the same.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Asked {
    Exchange(Operation),
    Hear,
    Ask,
    Tell,
    BeginLoop,
    Pause,
}

impl Exchange {
    pub fn operation(&self) -> Operation {
        match self {
            Self::Sum(values) => Operation::Sum { len: values.len() },
            Self::Pool(operation, _) => *operation,
            Self::Minimize(_, tasks) => Operation::Minimize {
                parameters: tasks.iter().map(|task| task.shape.dimension()).sum(),
            },
        }
    }
}

impl Request {
    /// `None` for those whose reply is not stored.
    pub fn asked(&self) -> Option<Asked> {
        Some(match self {
            Self::Exchange(exchange) => Asked::Exchange(exchange.operation()),
            Self::Derivatives(values) => Asked::Exchange(Operation::Sum { len: values.len() }),
            Self::Sweep(Leg::Hear) => Asked::Hear,
            Self::Sweep(Leg::Ask(_)) => Asked::Ask,
            Self::Sweep(Leg::Tell(_)) => Asked::Tell,
            Self::BeginLoop => Asked::BeginLoop,
            Self::Pause => Asked::Pause,
            Self::Commit { .. } | Self::SaveLoop(_) | Self::ShowProgress(..) | Self::Fail(_) => {
                return None;
            }
        })
    }
}

/// A step that is made of many others, and can save its state between them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Loop<T> {
    pub first_round: u64,
    /// Where the user has limited the rounds.
    pub last_round: Option<u64>,
    /// In a replay, what [`Steps::save_loop`] was last given.
    pub saved: Option<T>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Sum(Vec<f64>),
    Pools(Vec<Pool>),
    Minima(Vec<Minimum>),
    Heard(Vec<Bytes>),
    Loop(Loop<Bytes>),
    /// To a request that has no result.
    Done,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    pub request: Option<Request>,
    pub reply: Option<Reply>,
    pub view: Option<View>,
    pub hides_x: bool,
}

/// A recipe's handle on its node.
#[derive(Clone)]
pub struct Steps {
    /// This node's place among them all.
    pub index: usize,
    pub nodes: usize,
    mailbox: Arc<Mutex<Mailbox>>,
}

impl Steps {
    pub(crate) fn new(index: usize, nodes: usize) -> Self {
        Self {
            index,
            nodes,
            mailbox: Arc::default(),
        }
    }

    pub(crate) fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn ask(&self, request: Request) -> Reply {
        self.mailbox().request = Some(request);
        std::future::poll_fn(|_| {
            self.mailbox()
                .reply
                .take()
                .map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    pub(crate) async fn exchange(&self, exchange: Exchange) -> Reply {
        self.ask(Request::Exchange(exchange)).await
    }

    /// Ends the node's run.
    pub(crate) async fn fail<T>(&self, error: NodeError) -> T {
        self.mailbox().request = Some(Request::Fail(error));
        std::future::pending().await
    }

    /// The sum over all nodes, the same at each to the bit. An entry that is not finite at some
    /// node comes back infinite. Of all steps, masks cover this one and the minimisations.
    pub async fn sum(&self, values: Vec<f64>) -> Vec<f64> {
        match self.exchange(Exchange::Sum(values)).await {
            Reply::Sum(total) => total,
            _ => self.fail(NodeError::BadState).await,
        }
    }

    /// The same for a recipe's own Newton step, which counts in `rounds` as a sweep does. It cannot
    /// run side by side with others.
    pub async fn sum_derivatives(&self, values: Vec<f64>) -> Vec<f64> {
        match self.ask(Request::Derivatives(values)).await {
            Reply::Sum(total) => total,
            _ => self.fail(NodeError::BadState).await,
        }
    }

    /// The value of the first node that has the highest `rank`.
    pub async fn maximum<T: Serialize + DeserializeOwned>(&self, rank: i64, value: T) -> T {
        let own = self.contribution(Some(rank), &value);
        self.pool(Operation::Maximum, vec![own], 1)
            .await
            .swap_remove(0)
    }

    /// Each node's value, in the order of the nodes.
    pub async fn gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Vec<T> {
        let own = self.contribution(None, &value);
        self.pool(Operation::Gather, vec![own], self.nodes).await
    }

    /// The value of node `from`. The others' values go nowhere.
    pub async fn broadcast<T: Serialize + DeserializeOwned>(&self, from: usize, value: T) -> T {
        let own = (self.index == from).then(|| self.contribution(None, &value));
        self.pool(Operation::Broadcast, Vec::from_iter(own), 1)
            .await
            .swap_remove(0)
    }

    /// The same at each node to the bit. It cannot run side by side with others.
    pub async fn sparse_sum(&self, own: SparseSum) -> SparseSum {
        let reply = self
            .exchange(Exchange::Pool(Operation::SparseSum, vec![own.into_pool()]))
            .await;
        let Reply::Pools(pools) = reply else {
            return self.fail(NodeError::BadState).await;
        };
        match pools.first().and_then(SparseSum::from_pool) {
            Some(total) => total,
            None => self.fail(NodeError::Malformed).await,
        }
    }

    fn contribution(&self, rank: Option<i64>, value: &impl Serialize) -> Contribution {
        Contribution {
            key: self.index as u64,
            rank,
            encoded: encoding::encode(value).into(),
        }
    }

    /// Returns exactly `count` values.
    async fn pool<T: DeserializeOwned>(
        &self,
        operation: Operation,
        own: Pool,
        count: usize,
    ) -> Vec<T> {
        let Reply::Pools(pools) = self.exchange(Exchange::Pool(operation, vec![own])).await else {
            return self.fail(NodeError::BadState).await;
        };
        let decode = |contribution: &Contribution| encoding::decode(&contribution.encoded).ok();
        let values: Option<Vec<T>> = pools.iter().flatten().map(decode).collect();
        if let Some(values) = values.filter(|values| values.len() == count) {
            return values;
        }
        self.fail(NodeError::Malformed).await
    }

    /// Minimises independent problems by the scenario's mixing, in the same messages.
    pub async fn minimize_all(&self, tasks: Vec<Task>) -> Vec<Minimum> {
        if tasks.is_empty() {
            Vec::new()
        } else {
            self.minima(Purpose::Answer, tasks).await
        }
    }

    pub async fn minimize(&self, task: Task) -> Minimum {
        self.minima(Purpose::Answer, vec![task])
            .await
            .swap_remove(0)
    }

    /// For a side calculation, such as a null model: by `exact` mixing, and not counted in `rounds`.
    pub async fn minimize_aside(&self, task: Task) -> Minimum {
        self.minima(Purpose::Aside, vec![task]).await.swap_remove(0)
    }

    /// The same, in place of a minimum of the recursion that did not bear checking.
    pub async fn fall_back(&self, task: Task) -> Minimum {
        let minimum = self
            .minima(Purpose::Fallback, vec![task])
            .await
            .swap_remove(0);
        Minimum {
            has_fallen_back: true,
            ..minimum
        }
    }

    async fn minima(&self, purpose: Purpose, tasks: Vec<Task>) -> Vec<Minimum> {
        match self.exchange(Exchange::Minimize(purpose, tasks)).await {
            Reply::Minima(minima) => minima,
            _ => self.fail(NodeError::BadState).await,
        }
    }

    /// Begins a sweep: what each child asks, in the order of the nodes.
    pub(crate) async fn hear_children<T: DeserializeOwned>(&self) -> Vec<T> {
        self.leg(Leg::Hear).await
    }

    /// Not for the root.
    pub(crate) async fn ask_parent<T: DeserializeOwned>(&self, question: impl Serialize) -> T {
        let asked = Leg::Ask(encoding::encode(&question).into());
        drop(question);
        let answer = self.leg(asked).await.pop();
        match answer {
            Some(answer) => answer,
            None => self.fail(NodeError::Malformed).await,
        }
    }

    pub(crate) async fn tell_children(&self, answers: impl Iterator<Item = impl Serialize>) {
        let answers = answers
            .map(|answer| encoding::encode(&answer).into())
            .collect();
        self.leg::<()>(Leg::Tell(answers)).await;
    }

    async fn leg<T: DeserializeOwned>(&self, leg: Leg) -> Vec<T> {
        let Reply::Heard(heard) = self.ask(Request::Sweep(leg)).await else {
            return self.fail(NodeError::BadState).await;
        };
        if let Ok(values) = heard.iter().map(|bytes| encoding::decode(bytes)).collect() {
            return values;
        }
        self.fail(NodeError::Malformed).await
    }

    /// Loops do not nest, and hold no commit.
    pub(crate) async fn begin_loop<T: DeserializeOwned>(&self) -> Loop<T> {
        let Reply::Loop(begun) = self.ask(Request::BeginLoop).await else {
            return self.fail(NodeError::BadState).await;
        };
        Loop {
            first_round: begun.first_round,
            last_round: begun.last_round,
            saved: self
                .read_carried(begun.saved.as_deref().unwrap_or_default())
                .await,
        }
    }

    /// Forgets the steps since [`Steps::begin_loop`]. A replay goes on from `state` in their place.
    pub(crate) async fn save_loop(&self, state: &(impl Serialize + Sync)) {
        self.ask(Request::SaveLoop(encoding::encode(state).into()))
            .await;
    }

    /// Tells the node where a loop has got to.
    pub(crate) async fn show_progress(&self, progress: Progress, x: Vec<f64>) {
        self.ask(Request::ShowProgress(progress, x)).await;
    }

    /// Hands out finished estimates, and forgets the steps so far. A restarted recipe, and that of
    /// the next epoch, begin from `carried`.
    pub async fn commit(&self, carried: &(impl Serialize + Sync), commits: Vec<Commit>) {
        self.ask(Request::Commit {
            carried: encoding::encode(carried).into(),
            commits,
        })
        .await;
    }

    /// What [`Steps::commit`] was last given, or `None` before the first commit.
    pub async fn read_carried<T: DeserializeOwned>(&self, carried: &[u8]) -> Option<T> {
        if carried.is_empty() {
            return None;
        }
        if let Ok(state) = encoding::decode(carried) {
            return Some(state);
        }
        self.fail(NodeError::BadState).await
    }

    /// Lets the node's driver wait for input. It sends nothing.
    pub async fn pause(&self) {
        self.ask(Request::Pause).await;
    }

    /// Sets how the x of the next minimisations is shown in checkpoints and reports.
    pub fn show_as(&self, view: View) {
        self.mailbox().view = Some(view);
    }

    /// For minimisations whose parameters are not the run's own. It holds until [`Steps::show_x`].
    pub fn hide_x(&self) {
        self.mailbox().hides_x = true;
    }

    pub fn show_x(&self) {
        let mut mailbox = self.mailbox();
        mailbox.hides_x = false;
        mailbox.view = None;
    }
}

pub(crate) fn poll<T>(recipe: &mut Pending<'_, T>) -> Poll<T> {
    recipe
        .as_mut()
        .poll(&mut Context::from_waker(Waker::noop()))
}
