//! Indexed parameters as the coordinator sees them: it lays the run out.

use crate::problem::Problem;
use crate::{Error, Result};
use dnewton_interface::survey::Agreed;
use dnewton_interface::yields::Yield;
use dnewton_solver::elimination::Layout;
use dnewton_solver::graph::Graph;
use dnewton_solver::method::Mixing;

use dnewton_solver::shape::MAX_DIMENSION;

impl Problem {
    /// `None` for a run in which every node holds all parameters.
    pub fn lay_out(
        &self,
        agreed: &Agreed,
        mixing: Mixing,
        graph: &Graph,
    ) -> Result<Option<Layout>> {
        if !self.settings.traits.is_indexed {
            return Ok(None);
        }
        let (cause, remedy) = if mixing != Mixing::Exact {
            (
                format!("mixing = \"{}\"", mixing.name()),
                "leave `mixing` out",
            )
        } else if self.settings.yields == Yield::Groups {
            ("`by`".to_owned(), "run each group by itself, with `subset`")
        } else if self.settings.common.penalties.l1 > 0.0 {
            let complaint = "cannot be eliminated along the tree: remove it, or use `l2`, or mixing = \"momentum\"";
            return Err(self.settings.document.error("problem.l1", complaint));
        } else if let Some(layout) = Layout::new(graph, &agreed.touched) {
            return Ok(Some(layout));
        } else {
            (
                "a network that its two-way links do not join".to_owned(),
                "let enough links go both ways",
            )
        };
        if self.settings.traits.regions.is_some() {
            let problem = format!(
                "this `kind` is solved by elimination along a tree, which {cause} rules out"
            );
            return Err(Error::new(problem).remedy(remedy));
        }
        match agreed.names.len() {
            0..=MAX_DIMENSION => Ok(None),
            count => Err(Error::new(format!("{cause} needs a dense Hessian, for at most {MAX_DIMENSION} parameters, and this run has {count}")).remedy(remedy)),
        }
    }
}
