//! Many recipes as one: their like steps are joined, and share the same messages.

use crate::collective::Operation;
use crate::steps::{Exchange, Pending, Purpose, Reply, Request, Steps, poll};
use std::task::Poll;

/// What must be alike for two steps to be joined. The earlier ones go first, so that the recipes
/// meet again at their next minimisation.
#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Sum,
    Pool(Operation),
    Minimize(Purpose),
}

const SORTS: [Sort; 7] = [
    Sort::Sum,
    Sort::Pool(Operation::Maximum),
    Sort::Pool(Operation::Gather),
    Sort::Pool(Operation::Broadcast),
    Sort::Minimize(Purpose::Answer),
    Sort::Minimize(Purpose::Aside),
    Sort::Minimize(Purpose::Fallback),
];

/// Several recipes' steps as one.
struct Joined {
    exchange: Exchange,
    /// Each recipe, and its count of items.
    askers: Vec<(usize, usize)>,
}

impl Exchange {
    fn sort(&self) -> Sort {
        match self {
            Self::Sum(_) => Sort::Sum,
            Self::Pool(operation, _) => Sort::Pool(*operation),
            Self::Minimize(purpose, _) => Sort::Minimize(*purpose),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Sum(values) => values.len(),
            Self::Pool(_, pools) => pools.len(),
            Self::Minimize(_, tasks) => tasks.len(),
        }
    }

    fn extend(&mut self, more: Self) {
        match (self, more) {
            (Self::Sum(values), Self::Sum(more)) => values.extend(more),
            (Self::Pool(_, pools), Self::Pool(_, more)) => pools.extend(more),
            (Self::Minimize(_, tasks), Self::Minimize(_, more)) => tasks.extend(more),
            _ => unreachable!("only steps of one sort are joined"),
        }
    }
}

impl Reply {
    /// Takes the last `count` items off.
    fn split_off_last(&mut self, count: usize) -> Self {
        fn last<T>(items: &mut Vec<T>, count: usize) -> Vec<T> {
            items.drain(items.len().saturating_sub(count)..).collect()
        }
        match self {
            Self::Sum(total) => Self::Sum(last(total, count)),
            Self::Pools(pools) => Self::Pools(last(pools, count)),
            Self::Minima(minima) => Self::Minima(last(minima, count)),
            Self::Heard(_) | Self::Loop(_) | Self::Done => self.clone(),
        }
    }
}

fn join(waiting: &mut Vec<Joined>, asker: usize, exchange: Exchange) {
    let share = (asker, exchange.len());
    match waiting
        .iter_mut()
        .find(|joined| joined.exchange.sort() == exchange.sort())
    {
        Some(joined) => {
            joined.exchange.extend(exchange);
            joined.askers.push(share);
        }
        None => waiting.push(Joined {
            exchange,
            askers: vec![share],
        }),
    }
}

fn take_first(waiting: &mut Vec<Joined>) -> Option<Joined> {
    let place_of = |sort: &Sort| {
        waiting
            .iter()
            .position(|joined| joined.exchange.sort() == *sort)
    };
    let first = SORTS.iter().find_map(place_of)?;
    Some(waiting.swap_remove(first))
}

impl Steps {
    /// Runs a recipe for each input. They may neither commit nor pause.
    pub async fn side_by_side<'a, I, T: Send>(
        &self,
        inputs: Vec<I>,
        recipe: impl Fn(I, Steps) -> Pending<'a, T> + Send,
    ) -> Vec<T> {
        let handles: Vec<Steps> = inputs
            .iter()
            .map(|_| Self::new(self.index, self.nodes))
            .collect();
        let mut inputs = inputs.into_iter();
        let mut recipes: Vec<Option<Pending<T>>> = Vec::new();
        let mut results: Vec<Option<T>> = handles.iter().map(|_| None).collect();
        let mut ready: Vec<usize> = (0..handles.len()).collect();
        let mut waiting: Vec<Joined> = Vec::new();
        loop {
            for place in ready.drain(..) {
                // Each is made at its first turn, so one that ends at once leaves its memory to the next.
                if let Some(input) = inputs.next() {
                    recipes.push(Some(recipe(input, handles[place].clone())));
                }
                if let Some(Poll::Ready(result)) = recipes[place].as_mut().map(poll) {
                    results[place] = Some(result);
                    recipes[place] = None;
                    continue;
                }
                let request = handles[place].mailbox().request.take();
                match request {
                    Some(Request::Exchange(exchange)) => join(&mut waiting, place, exchange),
                    Some(Request::Fail(error)) => return self.fail(error).await,
                    _ => {
                        unreachable!("a recipe beside others awaits only steps that can be joined")
                    }
                }
            }
            let Some(Joined { exchange, askers }) = take_first(&mut waiting) else {
                return results.into_iter().flatten().collect();
            };
            let mut reply = self.exchange(exchange).await;
            for &(place, count) in askers.iter().rev() {
                handles[place].mailbox().reply = Some(reply.split_off_last(count));
            }
            ready.extend(askers.iter().map(|&(place, _)| place));
        }
    }
}
