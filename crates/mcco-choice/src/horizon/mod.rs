//! How long the paths of an endless model must be.
//!
//! What the fit says where they end counts in full as bias. But a fit knows nothing of where it was not trained. So some paths go
//! much further without it, to see whether the payments fade, and whether a large one comes late.

mod population;

use mcco_engine::{Error, Guard, Noise};

use crate::fitted::{Fitted, Horizon};
use crate::stage::{MOST_STAGES, Model};
use population::{PATHS, Population, payments, sizes, slopes};

/// What lies beyond the end may take this share of the searches' allowance.
const SHARE_BEYOND: f64 = 0.2;
/// A path that has stopped goes on with this share of its weight, since none may happen to be left otherwise.
const LEAST_SHARE: f64 = 0.02;
/// Until paths have shown how long they last, the fit's errors add up over so many stages.
const LEAST_STAGES: f64 = 30.0;
/// Values that have grown so many times over their discount are given up, and paths then last for this power of e.
const HOPELESS: (f64, f64) = (1e4, 2.0);
/// Payments are followed until their discount is this small. If they do not fade by its square, they never do.
const FURTHEST: f64 = 1e-10;
/// This share of all payments never matters.
const NEGLIGIBLE: f64 = 1e-9;
/// A payment is worth waiting for if it is so many times the best before it.
const LURE: f64 = 1.5;

impl Horizon {
    /// That of a model which ends.
    pub fn of(model: Model<'_>) -> Self {
        Self { stages: model.len, beyond: 0.0, is_growing: false, doubt: 0.0 }
    }

    /// Whether no paths are long enough for what a `policy` can allow to lie beyond them.
    pub fn is_too_near(model: Model<'_>, policy: &Fitted) -> bool {
        let Self { stages, beyond, is_growing, .. } = policy.horizon;
        is_growing || (stages >= MOST_STAGES && beyond > policy.allowance(model))
    }

    pub fn find(
        model: Model<'_>,
        policy: &Fitted,
        mut noise: Noise,
        guard: &mut dyn Guard,
    ) -> Result<Self, Error> {
        let Some(cycle) = model.cycle else { return Ok(policy.horizon) };
        let near = SHARE_BEYOND * policy.allowance(model);
        let has_state =
            model.stages[cycle.start..].iter().all(|stage| !stage.choice.kept.is_empty());
        let outlook = if has_state {
            Outlook::find(model, policy, near, &mut noise, guard)?
        } else {
            Some(Outlook::default())
        };
        let unpaid = |stage: usize| {
            outlook.as_ref().and_then(|own| own.unpaid.get(stage).copied()).unwrap_or(0.0)
        };
        let usual = policy.size.max(unpaid(0)).max(f64::MIN_POSITIVE.sqrt());
        let doubt = policy.horizon.doubt;
        let hopeless = (HOPELESS.0 * (usual + policy.value.abs())).min(1e150);
        let growing = Self {
            stages: model.lasting(HOPELESS.1).len,
            beyond: hopeless,
            is_growing: true,
            doubt,
        };
        let Some(Outlook { lure, .. }) = outlook else { return Ok(growing) };
        let (mut population, mut lasted) = (Population::new(model, policy), 0.0);
        for stage in 0.. {
            let chosen = population.visit(stage, &mut noise, guard)?;
            lasted += population.worth(std::iter::repeat(1.0));
            let in_all = (doubt * (2.0 * lasted).max(LEAST_STAGES).min(model.length()))
                .clamp(1e-6 * usual, usual);
            let sizes = Vec::from_iter(
                sizes(&chosen.outcome.values)
                    .iter()
                    .map(|own| own + in_all.max(LEAST_SHARE * usual)),
            );
            let left = population.worth(sizes.iter().copied());
            if left > hopeless {
                return Ok(growing);
            }
            let is_near = left.max(unpaid(stage)) <= near.max(NEGLIGIBLE * usual) && stage >= lure;
            if stage + 1 >= model.stages.len() && (is_near || stage + 1 >= MOST_STAGES) {
                let beyond = unpaid(stage).max(if policy.size > 0.0 { left } else { 0.0 });
                return Ok(Self { stages: stage + 1, beyond, is_growing: false, doubt });
            }
            let most = factor(model, stage);
            let held = |slope: &f64| slope.min(most).max(LEAST_SHARE * most.min(1.0));
            population.go_on(
                (stage, &chosen),
                [&Vec::from_iter(slopes(&chosen, in_all).iter().map(held)), &sizes],
                &mut noise,
            );
        }
        unreachable!("the stages are counted without end")
    }
}

/// The most by which a stage's values follow its inner ones.
fn factor(model: Model<'_>, stage: usize) -> f64 {
    if model.cycle.is_some_and(|cycle| stage < cycle.first) {
        f64::INFINITY
    } else {
        model.stage(stage).factor
    }
}

/// What paths that never stop show of the payments.
#[derive(Default)]
struct Outlook {
    /// For each stage, today's worth of what the policy meets after it.
    unpaid: Vec<f64>,
    /// The last stage that it might pay to wait for. Training must get there.
    lure: usize,
}

impl Outlook {
    /// There is none if the payments do not fade. Less than `near` does not matter.
    fn find(
        model: Model<'_>,
        policy: &Fitted,
        near: f64,
        noise: &mut Noise,
        guard: &mut dyn Guard,
    ) -> Result<Option<Self>, Error> {
        let mut population = Population::new(model, policy);
        let (mut paid, mut lure, mut discount) = (Vec::new(), (0, 0.0), 1.0);
        // The share of each path that the policy has not stopped.
        let mut alive = vec![1.0; PATHS];
        let mut rest = loop {
            let stage = paid.len();
            let chosen = population.visit(stage, noise, guard)?;
            let payments = payments(&chosen);
            paid.push(
                population.worth(payments.iter().zip(&alive).map(|(own, alive)| own * alive)),
            );
            let offered = population.worth(payments.iter().copied());
            if offered > LURE * lure.1 {
                lure = (stage, offered);
            }
            let is_last =
                paid.len() >= MOST_STAGES || discount <= FURTHEST * FURTHEST || offered > 1e100;
            if is_last || discount <= FURTHEST {
                let rest = rest_of(&paid, model.round());
                if is_last || rest <= 0.5 * near.max(NEGLIGIBLE * mcco_simd::sum(&paid)) {
                    break rest;
                }
            }
            let slopes = slopes(&chosen, 1e-6 * policy.size.max(f64::MIN_POSITIVE.sqrt()));
            let factor = Some(factor(model, stage))
                .filter(|own| own.is_finite())
                .unwrap_or_else(|| slopes.iter().copied().fold(LEAST_SHARE, f64::max));
            // Payments may come and go, and a path must not be dropped for a stage that pays little.
            let usual = payments.iter().filter(|own| own.is_finite()).sum::<f64>() / PATHS as f64;
            let sizes = Vec::from_iter(
                payments.iter().map(|own| own + if usual > 0.0 { usual } else { 1.0 }),
            );
            let rows = population.go_on((stage, &chosen), [&[factor; PATHS], &sizes], noise);
            alive = rows.iter().map(|&row| alive[row] * (slopes[row] / factor).min(1.0)).collect();
            discount *= factor.min(1.0);
        };
        // An offer that still grows would never be taken.
        let is_fading = rest.is_finite() && 4 * lure.0 < 3 * paid.len();
        paid.iter_mut().rev().for_each(|own| (*own, rest) = (rest, rest + *own));
        Ok(is_fading.then_some(Self { unpaid: paid, lure: lure.0 }))
    }
}

/// What a series still adds if it fades as its last two quarters do. Each is a whole number of rounds.
fn rest_of(series: &[f64], round: usize) -> f64 {
    let quarter = (series.len() / 4 / round).max(1) * round;
    let mut sums = series.rchunks_exact(quarter).map(mcco_simd::sum);
    match [sums.next(), sums.next()] {
        [Some(last), Some(before)] if last < before => last * last / (before - last),
        [Some(0.0), _] => 0.0,
        _ => f64::INFINITY,
    }
}
