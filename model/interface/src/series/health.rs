//! What is wrong with this node's own input, told when it begins and when it ends.

use super::timing::Wording;
use dnewton_table::names::quote;

#[derive(Clone, Copy)]
pub(super) enum Trouble {
    Late,
    Ahead,
    Silent,
    Disagrees,
}

pub(super) struct Health {
    /// What it is called, and its name.
    node: String,
    wording: &'static Wording,
    /// In the order of [`Trouble`].
    has: [bool; 4],
    /// The fading share of its readings that the track misses by far.
    wild_share: f64,
    pub news: Vec<String>,
}

impl Health {
    pub fn new(node: &str, wording: &'static Wording) -> Self {
        Self {
            node: format!("{} {}", wording.node, quote(node)),
            wording,
            has: [false; 4],
            wild_share: 0.0,
            news: Vec::new(),
        }
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.has[trouble as usize]
    }

    /// `size` is in seconds, or in the readings' unit for a node that disagrees.
    pub fn begin(&mut self, trouble: Trouble, size: f64) {
        if std::mem::replace(&mut self.has[trouble as usize], true) {
            return;
        }
        let node = &self.node;
        self.news.push(match trouble {
            Trouble::Late => format!("the rows of {node} are {size:.1} s behind the track, and are dropped: check its clock, or raise `grace`"),
            Trouble::Ahead => format!("the rows of {node} are {size:.1} s ahead of the track, and are dropped: check its clock"),
            Trouble::Silent => format!("{node} has been silent for {size:.1} s, while others {}", self.wording.having_input),
            Trouble::Disagrees => format!("the readings of {node} disagree with the track, by about {size:.3}: check {}", self.wording.suspects),
        });
    }

    pub fn end(&mut self, trouble: Trouble) {
        if !std::mem::take(&mut self.has[trouble as usize]) {
            return;
        }
        let node = &self.node;
        self.news.push(match trouble {
            Trouble::Late | Trouble::Ahead => {
                format!("the clock of {node} is in step again")
            }
            Trouble::Silent => format!("{node} is heard again"),
            Trouble::Disagrees => {
                format!("the readings of {node} agree with the track again")
            }
        });
    }

    pub fn note_miss(&mut self, miss: f64, noise: f64) {
        self.wild_share = 0.9 * self.wild_share + 0.1 * f64::from(miss.abs() > 5.0 * noise);
        if self.wild_share > 0.6 {
            self.begin(Trouble::Disagrees, miss.abs());
        } else if self.wild_share < 0.2 {
            self.end(Trouble::Disagrees);
        }
    }
}
