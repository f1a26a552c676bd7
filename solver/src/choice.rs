//! The mixing of a run whose user has chosen none: `momentum`, unless `exact` is far cheaper.

use crate::method::Method;
use crate::network::Network;
use crate::shape::Shape;

/// Momentum is kept while it needs at most this many times the rounds of `exact`.
const MOST_RATIO: u64 = 6;
/// So few rounds are over too soon for their ratio to matter.
const FEW_ROUNDS: u64 = 250;
/// From this many parameters on, a Hessian is over 40 kB, and a round waits for its bytes.
const MANY_PARAMETERS: usize = 100;

impl Network {
    /// The method to run, with the reason if it is not the `given` one.
    pub fn choose(&self, given: &Method, shape: &Shape) -> (Method, Option<String>) {
        let Some(exact) = given.as_exact().filter(|_| self.packet_loss().is_none()) else {
            return (*given, None);
        };
        let [slow, fast] = [given, &exact].map(|method| self.predict(method, shape));
        let [slow_rounds, fast_rounds] = [slow, fast].map(|cost| cost.rounds.unwrap_or(u64::MAX));
        let reason = if slow_rounds > FEW_ROUNDS && slow_rounds / MOST_RATIO > fast_rounds {
            format!("needs about {fast_rounds} rounds here, and `momentum` about {slow_rounds}")
        } else if shape.dimension() >= MANY_PARAMETERS {
            format!(
                "sends the Hessian of {} parameters a few times, and `momentum` over every link in \
                 each of about {slow_rounds} rounds",
                shape.dimension()
            )
        } else {
            return (*given, None);
        };
        let notice =
            format!("the mixing is `exact`, which {reason}. Set `mixing` to choose for yourself");
        (exact, Some(notice))
    }
}
