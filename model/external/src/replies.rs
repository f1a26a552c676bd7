//! What a program's replies must look like.

use dnewton_interface::json::strict_json;
use dnewton_solver::{Evaluation, ObjectiveError, SparseEvaluation};
use serde::Deserialize;

/// The share by which mirrored entries may differ, as those from finite differences do.
const ASYMMETRY: f64 = 1e-3;
/// Entries that are all smaller than this may be nothing but rounding.
const LEAST_SIZE: f64 = 1e-9;

type Read<T> = Result<T, ObjectiveError>;

/// `null` stands for a number that is not finite.
#[derive(Deserialize)]
struct Reply {
    value: Option<f64>,
    #[serde(default)]
    gradient: Vec<Option<f64>>,
    #[serde(default)]
    hessian: Vec<Vec<Option<f64>>>,
    /// In place of `hessian`: row, column and value.
    entries: Option<Vec<(usize, usize, Option<f64>)>>,
}

impl Reply {
    /// `None` outside the function's domain.
    fn parse(line: &str) -> Read<Option<Self>> {
        let line = strict_json(line);
        let reply: Self = serde_json::from_str(&line)?;
        if !line.contains("\"value\"") {
            return Err("it has no `value`".into());
        }
        Ok(reply.value.map(|_| reply))
    }

    /// Fills `gradient`, gives `add` the Hessian's lower triangle, and returns the value.
    fn read(
        line: &str,
        gradient: &mut [f64],
        mut add: impl FnMut((usize, usize), f64),
    ) -> Read<f64> {
        let Some(reply) = Self::parse(line)? else {
            return Ok(f64::NAN);
        };
        let n = gradient.len();
        let is_square = reply.hessian.len() == n && reply.hessian.iter().all(|row| row.len() == n);
        if reply.gradient.len() != n || !(is_square || reply.entries.is_some()) {
            return Err(
                format!("`gradient` must hold {n} numbers, and `hessian` {n} rows of {n}").into(),
            );
        }
        for (slope, given) in gradient.iter_mut().zip(&reply.gradient) {
            *slope = given.unwrap_or(f64::NAN);
        }
        match &reply.entries {
            Some(entries) => {
                for &(i, j, value) in entries {
                    if i >= n || j > i {
                        return Err(format!("`entries` has row {i} and column {j}: count from 0 to below {n}, and give none above the diagonal").into());
                    }
                    add((i, j), value.unwrap_or(f64::NAN));
                }
            }
            None => reply.read_rows(add)?,
        }
        Ok(reply.value.unwrap_or(f64::NAN))
    }

    fn read_rows(&self, mut add: impl FnMut((usize, usize), f64)) -> Read<()> {
        let entry = |i: usize, j: usize| self.hessian[i][j].unwrap_or(f64::NAN);
        for i in 0..self.hessian.len() {
            for j in 0..=i {
                let size = entry(i, j)
                    .abs()
                    .max((entry(i, i) * entry(j, j)).abs().sqrt());
                if (entry(i, j) - entry(j, i)).abs() > ASYMMETRY * size.max(LEAST_SIZE) {
                    return Err(format!(
                        "`hessian` is not symmetric in row {} and column {}",
                        i + 1,
                        j + 1
                    )
                    .into());
                }
                add((i, j), 0.5 * (entry(i, j) + entry(j, i)));
            }
        }
        Ok(())
    }
}

pub(super) fn read_dense(line: &str, out: &mut Evaluation) -> Read<()> {
    // It is not zeroed where only the gradient is wanted.
    out.hessian.packed_mut().fill(0.0);
    out.value = Reply::read(line, &mut out.gradient, |place, value| {
        out.hessian[place] += value
    })?;
    Ok(())
}

pub(super) fn read_sparse(line: &str, out: &mut SparseEvaluation) -> Read<()> {
    let mut gradient = std::mem::take(&mut out.gradient);
    out.value = Reply::read(line, &mut gradient, |place, value| {
        out.add_to_hessian(place, value)
    })?;
    out.gradient = gradient;
    Ok(())
}

pub(super) fn read_parameters(line: &str) -> Read<Vec<String>> {
    #[derive(Deserialize)]
    struct Named {
        parameters: Vec<String>,
    }
    Ok(serde_json::from_str::<Named>(line)?.parameters)
}
