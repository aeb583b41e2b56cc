//! The regulator with no last stage. With autoregressive disturbances its best rule is affine, and its cost a sum of traces.

use mcco_commands::{
    Abilities, Act, Cell, PolicyKind, PolicyTable, Runnable, Situation, Stationary, Tabulate,
};
use mcco_engine::{Batch, Columns, Error, InvalidInput, Noise, Oracle, Problem, check};
use mcco_guided::Guide;
use mcco_oracle::{GaussianVar, nalgebra};
use nalgebra::DMatrix;

use super::{LinearSystem, Stage, congruent, product};
use crate::solved::Solved;

/// A sum has converged when a further part is this share of it, and the Riccati recursion when a step is this share.
const NEGLIGIBLE: [f64; 2] = [1e-16, 1e-12];
const MOST_DOUBLINGS: u32 = 45;
/// The most steps of the recursion, and the most operations.
const MOST_STEPS: (usize, usize) = (20_000, 1 << 34);

pub(super) struct Endless {
    system: LinearSystem,
    noise: GaussianVar,
    /// The action, from the state, the disturbance and a 1.
    rule: DMatrix<f64>,
    solved: Solved,
}

/// Σ leftᵏ·first·rightᵏ, by doubling the number of terms. Gives `None` if that does not converge.
fn series(
    mut left: DMatrix<f64>,
    mut sum: DMatrix<f64>,
    mut right: DMatrix<f64>,
) -> Option<DMatrix<f64>> {
    for doubling in 0..MOST_DOUBLINGS {
        let further = product(&product(&left, &sum), &right);
        sum += &further;
        if !mcco_simd::all_finite(sum.as_slice()) {
            return None;
        }
        // An effect may take as many stages to show as there are coordinates.
        if 1 << doubling > left.nrows().max(right.nrows())
            && further.iter().zip(&sum).all(|(part, sum)| part.abs() <= NEGLIGIBLE[0] * sum.abs())
        {
            return Some(sum);
        }
        (left, right) = (product(&left, &left), product(&right, &right));
    }
    None
}

/// The form of the discounted total, where a stage has this `cost` and the state these `moves`.
fn total(cost: DMatrix<f64>, moves: DMatrix<f64>, discount: f64) -> Option<DMatrix<f64>> {
    let moves = moves * discount.sqrt();
    series(moves.transpose(), cost, moves)
}

impl LinearSystem {
    /// The Riccati recursion at rest. Once a gain holds the system, each step goes on from what that gain would cost for ever (Hewer 1971).
    fn stationary(&self) -> Result<Option<Stage>, InvalidInput> {
        let mut curvature = self.q.clone();
        for step in 1..MOST_STEPS.0.min(MOST_STEPS.1 / (self.states() + self.actions()).pow(3) + 50)
        {
            let Some(stage) = self.stage_before(&curvature, 1)? else { return Ok(None) };
            if (&stage.curvature - &curvature).amax() <= NEGLIGIBLE[1] * curvature.amax() {
                return Ok(Some(stage));
            }
            let is_due = step < 32 || step % 32 == 0;
            let for_ever = is_due.then(|| {
                total(self.stage_cost(&stage.gain), self.closed(&stage.gain), self.discount)
            });
            curvature = for_ever.flatten().unwrap_or(stage.curvature);
        }
        Ok(None)
    }
}

impl Endless {
    pub fn new(system: LinearSystem, noise: GaussianVar) -> Result<Self, InvalidInput> {
        let (m, n, discount) = (system.states(), system.actions(), system.discount);
        let unbounded = |cause: &str| {
            InvalidInput::because(
                "stages",
                format!(
                    "is inf, but the cost has no finite value: {cause} faster than the discount shrinks it"
                ),
            )
        };
        let Stage { curvature, gain, feedforward } =
            system.stationary()?.ok_or_else(|| unbounded("under every action it grows"))?;
        let by_noise = || unbounded("the disturbances make it grow");
        // The mean of the next disturbance and a 1, from these.
        let mut ahead = DMatrix::identity(m + 1, m + 1);
        ahead.view_mut((0, 0), (m, m)).copy_from(noise.transition());
        ahead.view_mut((0, m), (m, 1)).copy_from(noise.mean(1));
        let expected = ahead.rows(0, m).into_owned();
        let root = discount.sqrt();
        let foreseen = series(
            system.closed(&gain).transpose() * root,
            product(&curvature, &expected),
            &ahead * root,
        )
        .ok_or_else(by_noise)?;
        let mut rule = DMatrix::zeros(n, 2 * m + 1);
        rule.columns_mut(0, m).copy_from(&-gain);
        rule.columns_mut(m, m + 1).copy_from(&-product(&feedforward, &foreseen));

        let state = DMatrix::identity(m, 2 * m + 1);
        let mixed = product(&product(&state.transpose(), &system.cross), &rule);
        let cost =
            congruent(&system.q, &state) + congruent(&system.r, &rule) + mixed.transpose() + mixed;
        let mut moves = DMatrix::zeros(2 * m + 1, 2 * m + 1);
        moves.view_mut((0, m), (m, m + 1)).copy_from(&expected);
        moves.view_mut((m, m), (m + 1, m + 1)).copy_from(&ahead);
        let pushed = moves.rows(0, m) + product(&system.a, &state) + product(&system.b, &rule);
        moves.rows_mut(0, m).copy_from(&pushed);
        let form = total(cost, moves, discount).ok_or_else(by_noise)?;
        // A disturbance enters the state too.
        let entering = DMatrix::from_fn(2 * m + 1, m, |row, column| {
            f64::from(row < 2 * m && row % m == column)
        });
        let on_noise = congruent(&form, &entering);
        let of_noise =
            |stage| mcco_simd::dot(on_noise.as_slice(), noise.covariance(stage).as_slice());
        let start = DMatrix::from_iterator(
            2 * m + 1,
            1,
            noise.mean(0).iter().chain(noise.mean(0)).copied().chain([1.0]),
        );
        let value =
            congruent(&form, &start)[0] + of_noise(0) + discount / (1.0 - discount) * of_noise(1);
        Ok(Self { system, noise, rule, solved: Solved::from(vec![value]) })
    }

    fn actions(&self, states: Columns<'_>, disturbances: Columns<'_>) -> Batch {
        let inputs =
            [states.as_slice(), disturbances.as_slice(), &vec![1.0; states.rows()]].concat();
        let mut actions = Batch::zeros(states.rows(), self.system.actions());
        actions
            .view_mut()
            .add_product(&self.rule, Columns::new(&inputs, states.rows(), self.rule.ncols()));
        actions
    }
}

fn numbered(name: &'static str, count: usize) -> impl Iterator<Item = String> {
    (1..=count).map(move |number| format!("{name}_{number}"))
}

/// Those of a regulator's policy.
pub(super) fn gain_columns(states: usize, disturbances: usize) -> impl Iterator<Item = String> {
    let gains = numbered("state", states).chain(numbered("disturbance", disturbances));
    ["stage".into(), "action".into()].into_iter().chain(gains).chain(["constant".into()])
}

impl Runnable for Endless {
    fn problem(&self) -> &dyn Problem {
        &self.solved
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities {
            act: Some(self),
            tabulate: Some(self),
            stationary: Some(self),
            ..Abilities::default()
        }
    }
}

impl Act for Endless {
    /// The state comes before the disturbance. At the first stage the two are one.
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let dim = self.system.states();
        if state.len() != 2 * dim && (stage > 0 || state.len() != dim) {
            let complaint = format!(
                "has {} numbers, but needs {dim} for the state and then {dim} for the disturbance",
                state.len()
            );
            return Err(InvalidInput::because("state", complaint));
        }
        check::all_finite("state", state)?;
        let actions = self
            .actions(Columns::single(&state[..dim]), Columns::single(&state[state.len() - dim..]));
        Ok(Situation::new(Solved::from(actions.view().as_slice().to_vec()), |_| None))
    }
}

impl Tabulate for Endless {
    fn policy(&self, _guide: &Guide, _at: &[f64]) -> Result<PolicyTable, Error> {
        let row = |action: usize| {
            let gains =
                Vec::from_iter(self.rule.row(action).iter().map(|gain| Cell::Number(gain + 0.0)));
            [vec![Cell::Whole(1), Cell::Whole(action as u64 + 1)], gains].concat()
        };
        let dim = self.system.states();
        Ok(PolicyTable::new(
            PolicyKind::Gains,
            gain_columns(dim, dim),
            (0..self.system.actions()).map(row).collect(),
        ))
    }
}

impl Stationary for Endless {
    fn discount(&self) -> f64 {
        self.system.discount
    }

    fn columns(&self) -> Vec<String> {
        let dim = self.system.states();
        numbered("state", dim)
            .chain(numbered("disturbance", dim))
            .chain(numbered("action", self.system.actions()))
            .collect()
    }

    fn paths(&self, paths: usize, stages: usize, mut noise: Noise) -> Result<Vec<Batch>, Error> {
        let LinearSystem { a, b, .. } = &self.system;
        let [mut states, mut disturbances, mut actions] =
            [a.ncols(), 0, b.ncols()].map(|width| Batch::zeros(paths, width));
        let step = |stage: usize| {
            let mut drawn = Batch::zeros(paths, a.nrows());
            self.noise
                .sample(stage, disturbances.view(), &mut noise, drawn.view_mut())
                .map_err(Error::call(stage))?;
            let mut next = drawn.clone();
            next.view_mut().add_product(a, states.view());
            next.view_mut().add_product(b, actions.view());
            (actions, states, disturbances) =
                (self.actions(next.view(), drawn.view()), next, drawn);
            let all = [&states, &disturbances, &actions].map(|own| own.view().as_slice()).concat();
            Ok(Columns::new(&all, paths, all.len() / paths).into())
        };
        (0..stages).map(step).collect()
    }
}
