//! What a problem declares of its shape: whether that proves a bracket, and whether it is true.

use mcco_engine::{
    Batch, Calls, Columns, Error, InvalidInput, Problem, Purpose, Shape, can_pool, path_capacity,
};
use mcco_estimate::internal::Session;

/// Whether every stage is declared linear in its inner values.
pub(crate) fn is_linear(problem: &dyn Problem) -> bool {
    (0..problem.stages() - 1)
        .map(|stage| problem.inner_shape(stage))
        .all(|own| own.convex && own.concave)
}

/// Whether the tangent and the dual lie on either side of the value.
///
/// Jensen's inequality orders each stage, and a monotone stage passes on the order of those below.
/// The last nest has nothing to pass on, and a pooled root meets only means, so it may bend any way.
pub fn proves_bracket(problem: &dyn Problem) -> bool {
    let Some(bottom) = problem.stages().checked_sub(2) else { return false };
    let nests = usize::from(can_pool(problem))..bottom + 1;
    let all =
        |holds: fn(Shape) -> bool| nests.clone().all(|stage| holds(problem.inner_shape(stage)));
    let is_monotone = |stage| problem.inner_shape(stage).nondecreasing;
    (all(|shape| shape.convex) || all(|shape| shape.concave))
        && (0..bottom).all(is_monotone)
        && (!nests.is_empty() || is_monotone(0))
        && (nests.start..bottom).all(|stage| !problem.needs_plain_mean(stage))
        && problem.summary(bottom).is_linear()
        && reports_each_alone(problem)
}

/// Whether the remainders of a vector's entries may cancel in the result, as those of a mean and a mean
/// square do. Their sizes would then grow from stage to stage, so their effects must be summed.
pub(crate) fn may_cancel(problem: &dyn Problem) -> bool {
    /// Effects take whole Jacobians.
    const WIDEST: usize = 64;
    let nests = || 0..problem.stages() - 1;
    let mixes =
        |stage| problem.value_dim(stage + 1) > 1 && !problem.inner_shape(stage).nondecreasing;
    problem.value_dim(0) == 1
        && !proves_bracket(problem)
        && nests().skip(1).any(mixes)
        && nests().all(|stage| {
            problem.summary(stage).is_linear() && problem.value_dim(stage + 1) <= WIDEST
        })
}

/// A report that mixes several means, such as their difference, does not keep their order.
fn reports_each_alone(problem: &dyn Problem) -> bool {
    let ones = vec![1.0; problem.value_dim(0)];
    let plain = problem.report(&ones);
    let moves_only_itself = |moved: usize| {
        let mut mean = ones.clone();
        mean[moved] = 2.0;
        let pairs = problem.report(&mean).into_iter().zip(&plain);
        pairs.enumerate().all(|(i, (new, &old))| i == moved || new == old)
    };
    ones.len() == 1 || (plain.len() == ones.len() && (0..ones.len()).all(moves_only_itself))
}

/// Refuses a declaration that fails between the inner values of sample paths.
pub(crate) fn check_declarations(calls: Calls<'_>, session: &Session) -> Result<(), Error> {
    let problem = calls.problem;
    let last = calls.last_stage();
    if (0..last).all(|stage| problem.inner_shape(stage) == Shape::default()) {
        return Ok(());
    }
    let rows = path_capacity(problem);
    let paths = calls.probe_paths(last + 1, rows, Purpose::Probe.noise(0, [1, 0], 0))?;
    let mut inner = Batch::from(Columns::empty(rows));
    for (stage, states) in paths.iter().enumerate().rev() {
        let site = Site { calls, session, stage, states: states.view() };
        if stage < last {
            for shift in [1, 2] {
                let others: Vec<u32> = (0..rows).map(|row| ((row + shift) % rows) as u32).collect();
                site.check(inner.view(), Batch::default().gather(inner.view(), &others))?;
            }
        }
        inner = site.values(inner.view())?;
    }
    Ok(())
}

struct Site<'a> {
    calls: Calls<'a>,
    session: &'a Session,
    stage: usize,
    states: Columns<'a>,
}

impl Site<'_> {
    /// A value outside the integrand's domain is not finite, and fails no comparison.
    fn values(&self, inner: Columns<'_>) -> Result<Batch, Error> {
        // A stage is called about twenty times, which takes seconds if it is slow.
        self.session.check()?;
        self.calls.values_unchecked(self.stage, self.states, inner)
    }

    /// Walks the line from each row of `from` to that of `to`.
    fn check(&self, from: Columns<'_>, to: Columns<'_>) -> Result<(), Error> {
        let shape = self.calls.problem.inner_shape(self.stage);
        let middle = Batch::midpoint(from, to);
        let points = [
            Batch::from(from),
            Batch::midpoint(from, middle.view()),
            middle.clone(),
            Batch::midpoint(middle.view(), to),
            Batch::from(to),
        ];
        let values =
            points.iter().map(|point| self.values(point.view())).collect::<Result<Vec<_>, _>>()?;
        for [left, center, right] in [[0, 2, 4], [0, 1, 2], [1, 2, 3], [2, 3, 4]] {
            let chord = Batch::midpoint(values[left].view(), values[right].view());
            let ends = [&points[left], &points[right]];
            if shape.convex {
                self.require("convex", "lies above its chord", &values[center], &chord, ends)?;
            }
            if shape.concave {
                self.require("concave", "lies below its chord", &chord, &values[center], ends)?;
            }
        }
        for k in (1..points.len()).filter(|_| shape.nondecreasing) {
            let mut raised = points[k - 1].clone();
            let mut own = raised.view_mut().split(shape.unbiased).1;
            let others = points[k].view().split(shape.unbiased).1;
            for (own, other) in own.as_mut_slice().iter_mut().zip(others.as_slice()) {
                *own += (other - *own).abs();
            }
            let higher = self.values(raised.view())?;
            let ends = [&points[k - 1], &raised];
            self.require("nondecreasing", "falls", &values[k - 1], &higher, ends)?;
        }
        Ok(())
    }

    /// Refuses the `claim` unless `lower` is at most `upper`, up to rounding.
    fn require(
        &self,
        claim: &str,
        fault: &str,
        lower: &Batch,
        upper: &Batch,
        ends: [&Batch; 2],
    ) -> Result<(), InvalidInput> {
        for (lower, upper) in lower.view().iter().zip(upper.view().iter()) {
            if lower.iter().zip(upper).fold(true, |all, (lower, upper)| all & (lower <= upper)) {
                continue;
            }
            // Single precision may be at work in a user's stage.
            let rounding =
                1e-6 * lower.iter().chain(upper).fold(0.0, |size, value| value.abs().max(size));
            if let Some(row) = (0..lower.len()).find(|&row| lower[row] > upper[row] + rounding) {
                let [from, to] =
                    ends.map(|end| Vec::from_iter(end.view().row(row).take(4).map(|x| x as f32)));
                let gap = lower[row] - upper[row];
                let place = format!("between the inner values {from:?} and {to:?}");
                let complaint = format!("is declared {claim}, but it {fault} by {gap:.2e} {place}");
                return Err(InvalidInput::because(format!("stage {}", self.stage + 1), complaint));
            }
        }
        Ok(())
    }
}
