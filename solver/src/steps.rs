//! A run as a sequence of steps: *sum* a vector over all nodes, and *minimize* a batch.
//!
//! A recipe is an `async` function that awaits such steps. It does no I/O, and every node's recipe
//! must ask for the same steps in the same order. Its node polls it by hand, and after a restart
//! replays it from the stored replies, so a recipe knows nothing of links or recovery.

use crate::error::NodeError;
use crate::outcome::{Estimate, Minimum, Outcome};
use crate::shape::Task;
use serde::{Deserialize, Serialize};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

pub type Pending<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;
pub type Recipe = Pending<'static, Result<Outcome, NodeError>>;
/// From the solver's coordinates to the parameters that the user knows.
pub type View = Arc<dyn Fn(&[f64]) -> Vec<f64> + Send + Sync>;

pub(crate) enum Request {
    Sum(Vec<f64>),
    Minimize { tasks: Vec<Task>, is_aside: bool },
    Commit { carried: Vec<u8>, estimates: Vec<Estimate> },
    Pause,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Sum(Vec<f64>),
    Minima(Vec<Minimum>),
    Committed,
}

#[derive(Default)]
pub(crate) struct Mailbox {
    pub request: Option<Request>,
    pub reply: Option<Reply>,
    pub view: Option<View>,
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
        Self { index, nodes, mailbox: Arc::default() }
    }

    pub(crate) fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn ask(&self, request: Request) -> Reply {
        self.mailbox().request = Some(request);
        std::future::poll_fn(|_| self.mailbox().reply.take().map_or(Poll::Pending, Poll::Ready)).await
    }

    /// The sum over all nodes, the same at each to the bit. An entry that is not finite at some
    /// node comes back infinite.
    pub async fn sum(&self, values: Vec<f64>) -> Vec<f64> {
        match self.ask(Request::Sum(values)).await {
            Reply::Sum(total) => total,
            _ => unreachable!("a sum is answered with a sum"),
        }
    }

    /// The values of node `from`, at every node.
    pub async fn broadcast(&self, from: usize, mut values: Vec<f64>) -> Vec<f64> {
        if self.index != from {
            values.fill(0.0);
        }
        self.sum(values).await
    }

    /// Each node's `values`, which are equally many, one after the other.
    pub async fn gather(&self, values: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.nodes * values.len()];
        all[self.index * values.len()..][..values.len()].copy_from_slice(values);
        self.sum(all).await
    }

    /// Minimises independent problems by the scenario's mixing, in the same messages.
    pub async fn minimize_all(&self, tasks: Vec<Task>) -> Vec<Minimum> {
        self.minima(tasks, false).await
    }

    pub async fn minimize(&self, task: Task) -> Minimum {
        self.minima(vec![task], false).await.swap_remove(0)
    }

    /// For a side calculation, such as a null model: by `exact` mixing, and not counted in rounds.
    pub async fn minimize_aside(&self, task: Task) -> Minimum {
        self.minima(vec![task], true).await.swap_remove(0)
    }

    async fn minima(&self, tasks: Vec<Task>, is_aside: bool) -> Vec<Minimum> {
        if tasks.is_empty() {
            return Vec::new();
        }
        match self.ask(Request::Minimize { tasks, is_aside }).await {
            Reply::Minima(minima) => minima,
            _ => unreachable!("a minimisation is answered with minima"),
        }
    }

    /// Hands out finished estimates, and forgets the steps so far. A restarted recipe begins again
    /// from `carried`.
    pub async fn commit(&self, carried: Vec<u8>, estimates: Vec<Estimate>) {
        self.ask(Request::Commit { carried, estimates }).await;
    }

    /// Must come before each wait for input. The node hands out what is committed, and an agent moves
    /// the wait to another thread, so that its heartbeats go on. It sends nothing.
    pub async fn pause(&self) {
        self.ask(Request::Pause).await;
    }

    /// Sets how the x of the next minimisations is shown in checkpoints and reports.
    pub fn show_as(&self, view: View) {
        self.mailbox().view = Some(view);
    }

    /// Runs a recipe for each input side by side, joining their sums into one and their minimisations
    /// into one batch. They may not commit.
    pub async fn side_by_side<'a, I, T: Send>(
        &self,
        inputs: Vec<I>,
        recipe: impl Fn(I, Steps) -> Pending<'a, T> + Send,
    ) -> Vec<T> {
        let lanes: Vec<Steps> = inputs.iter().map(|_| Self::new(self.index, self.nodes)).collect();
        let mut inputs = inputs.into_iter();
        let mut recipes: Vec<Option<Pending<T>>> = Vec::new();
        let mut results: Vec<Option<T>> = lanes.iter().map(|_| None).collect();
        let mut ready: Vec<usize> = (0..lanes.len()).collect();
        let (mut sums, mut batches) = (Joined::default(), [Joined::default(), Joined::default()]);
        loop {
            for lane in ready.drain(..) {
                // Each is made at its first turn, so one that ends at once leaves its memory to the next.
                recipes.extend(inputs.next().map(|input| Some(recipe(input, lanes[lane].clone()))));
                if let Some(Poll::Ready(result)) = recipes[lane].as_mut().map(poll) {
                    results[lane] = Some(result);
                    recipes[lane] = None;
                }
                match lanes[lane].mailbox().request.take() {
                    Some(Request::Sum(values)) => sums.add(lane, values),
                    Some(Request::Minimize { tasks, is_aside }) => {
                        batches[usize::from(is_aside)].add(lane, tasks)
                    }
                    _ => {}
                }
            }
            // Sums go first, so that the lanes meet again at their next minimisation.
            let batch = batches.iter().position(|batch| !batch.lanes.is_empty());
            if !sums.lanes.is_empty() {
                let total = self.sum(std::mem::take(&mut sums.items)).await;
                ready = sums.answer(&lanes, total, Reply::Sum);
            } else if let Some(place) = batch {
                let minima = self.minima(std::mem::take(&mut batches[place].items), place == 1).await;
                ready = batches[place].answer(&lanes, minima, Reply::Minima);
            } else {
                return results.into_iter().flatten().collect();
            }
        }
    }
}

pub(crate) fn poll<T>(recipe: &mut Pending<'_, T>) -> Poll<T> {
    recipe.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// Several lanes' requests as one.
struct Joined<T> {
    /// Each lane, and its count of items.
    lanes: Vec<(usize, usize)>,
    items: Vec<T>,
}

impl<T> Default for Joined<T> {
    fn default() -> Self {
        Self { lanes: Vec::new(), items: Vec::new() }
    }
}

impl<T> Joined<T> {
    fn add(&mut self, lane: usize, items: Vec<T>) {
        self.lanes.push((lane, items.len()));
        self.items.extend(items);
    }

    /// Gives each lane its part of the answer, and returns those lanes.
    fn answer<A>(&mut self, lanes: &[Steps], answer: Vec<A>, reply: fn(Vec<A>) -> Reply) -> Vec<usize> {
        let mut answer = answer.into_iter();
        let mut hand_out = |(lane, count): (usize, usize)| {
            lanes[lane].mailbox().reply = Some(reply(answer.by_ref().take(count).collect()));
            lane
        };
        self.lanes.drain(..).map(&mut hand_out).collect()
    }
}
