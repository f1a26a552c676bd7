//! What is wrong with this node's own anchor, told when it begins and when it ends.

use dnewton_table::names::quote;

#[derive(Clone, Copy)]
pub(super) enum Trouble {
    Late,
    Ahead,
    Silent,
    Disagrees,
}

#[derive(Default)]
pub(super) struct Health {
    node: String,
    /// In the order of [`Trouble`].
    has: [bool; 4],
    /// The fading share of its readings that the track misses by far.
    wild_share: f64,
    pub news: Vec<String>,
}

impl Health {
    pub fn new(node: &str) -> Self {
        Self {
            node: quote(node),
            ..Self::default()
        }
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.has[trouble as usize]
    }

    /// `size` is in seconds, or a length for an anchor that disagrees.
    pub fn begin(&mut self, trouble: Trouble, size: f64) {
        if std::mem::replace(&mut self.has[trouble as usize], true) {
            return;
        }
        let node = &self.node;
        self.news.push(match trouble {
            Trouble::Late => format!("the rows of anchor {node} are {size:.1} s behind the track, and are dropped: check its clock, or raise `grace`"),
            Trouble::Ahead => format!("the rows of anchor {node} are {size:.1} s ahead of the track, and are dropped: check its clock"),
            Trouble::Silent => format!("anchor {node} has been silent for {size:.1} s, while others hear a tag"),
            Trouble::Disagrees => format!("the readings of anchor {node} disagree with the track, by about {size:.3}: check its place and its clock"),
        });
    }

    pub fn end(&mut self, trouble: Trouble) {
        if !std::mem::take(&mut self.has[trouble as usize]) {
            return;
        }
        let node = &self.node;
        self.news.push(match trouble {
            Trouble::Late | Trouble::Ahead => {
                format!("the clock of anchor {node} is in step again")
            }
            Trouble::Silent => format!("anchor {node} is heard again"),
            Trouble::Disagrees => {
                format!("the readings of anchor {node} agree with the track again")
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
