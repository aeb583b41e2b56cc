//! The end of a round, and the size of the next.

use mcco_estimate::internal::Session;
use mcco_solve::Verdict;

use super::judge::{Measured, Next, ROUNDS, growth_for};
use super::progress::{Phase, Progress, Round, Settled};
use super::rounds::{Rounds, affordable_nodes};

impl Rounds<'_, '_> {
    /// Whether a round whose descent has come to rest could end without a survey. The first only looks for the
    /// place, and a budget is better spent on a larger sample than on measuring one curvature twice.
    pub fn may_skip_survey(&self, progress: &Progress, round: &Round) -> bool {
        let is_same_curvature =
            |last: &Settled| last.verdict.is_smooth && round.gain() <= ROUNDS.far * last.tolerance;
        let is_exact = round.has_slopes && round.sample.has_exact_slopes();
        round.tuned_for.is_none()
            || self.tolerance.is_none()
                && is_exact
                && progress.settled_before(round).is_some_and(is_same_curvature)
    }

    /// Ends such a round, or one that has taken too many steps, if its `rough` verdict allows.
    pub fn close_unsurveyed(
        &self,
        progress: &mut Progress,
        round: &Round,
        rough: Verdict,
        session: &Session,
    ) {
        let growth =
            growth_for(rough.noise / self.resolution(progress, round).max(f64::MIN_POSITIVE));
        if round.is_tired() || (round.tuned_for.is_none() && growth < ROUNDS.unsurveyed_growth) {
            self.go_on(progress, round, growth, round.is_tired(), session);
        } else if round.tuned_for.is_some() && rough.residual <= rough.noise {
            self.close(
                progress,
                round,
                Verdict { is_complete: true, is_smooth: true, ..rough },
                session,
            );
        }
    }

    /// A small sample may have no minimum though F has one, so a larger one must agree.
    pub fn turn_back(progress: &mut Progress, round: &Round) {
        let fall = round.from.1.minus(round.search.value());
        let is_clear = fall.mean > ROUNDS.endless_errors * fall.std_error();
        progress.endless_samples = if is_clear { progress.endless_samples + 1 } else { 0 };
        progress.x.clone_from(&round.from.0);
        progress.next_size = 4.0 * round.sample.size();
        let is_sure = progress.endless_samples >= ROUNDS.endless_samples;
        progress.phase = if is_sure { Phase::Unbounded } else { Phase::Open };
    }

    pub fn close(
        &self,
        progress: &mut Progress,
        round: &Round,
        mut verdict: Verdict,
        session: &Session,
    ) {
        let gain = round.gain();
        // What this sample gains over the last one's best is what the noise of both has cost.
        if let Some(last) = progress.settled_before(round).filter(|_| !verdict.is_complete) {
            verdict.noise = verdict
                .noise
                .max(gain * last.sample_size / (last.sample_size + round.sample.size()));
        }
        let tolerance = self.allowed(progress, round.search.value()).max(f64::MIN_POSITIVE);
        let bias = round.sample.bias().unwrap_or(f64::INFINITY);
        let [gain, residual, noise, doubt, bias, tuned_for] = [
            gain,
            verdict.residual,
            verdict.noise,
            verdict.doubt,
            bias,
            round.tuned_for.unwrap_or(f64::INFINITY),
        ]
        .map(|own| own / tolerance);
        let size = round.search.value().mean.abs() / tolerance;
        let measured = Measured { size, gain, residual, noise, doubt, bias, tuned_for };
        let gap = Some(measured.gap() * tolerance).filter(|own| own.is_finite());
        let is_checked = verdict.is_complete || progress.settled_before(round).is_some();
        progress.settled = Some(Settled {
            x: progress.x.clone(),
            verdict,
            gap,
            tolerance,
            sample_size: round.sample.size(),
        });
        progress.size = progress.size.filter(|_| gain <= ROUNDS.far);
        progress.endless_samples = 0;
        match measured.next() {
            Next::Again { growth, is_stall } => {
                self.go_on(progress, round, growth, is_stall, session)
            }
            Next::Accept if !is_checked => self.go_on(progress, round, 1.0, false, session),
            Next::Accept if self.tolerance.is_some() || progress.aim < ROUNDS.aims[2] => {
                progress.phase = Phase::Value
            }
            Next::Accept => {
                let growth = ROUNDS.aims[1].powi(-2);
                let within_reach = (noise / growth / ROUNDS.noise_target).max(bias);
                progress.aim *= within_reach.clamp(1e-3, ROUNDS.aims[1]);
                self.go_on(progress, round, growth, false, session);
            }
        }
    }

    /// Plans a round that is larger by this factor, as far as the budgets allow.
    fn go_on(
        &self,
        progress: &mut Progress,
        round: &Round,
        growth: f64,
        is_stall: bool,
        session: &Session,
    ) {
        let cost = (session.spent.nodes - round.nodes_before) as f64;
        let room =
            (1.0 - ROUNDS.value_share) * affordable_nodes(session) / cost / ROUNDS.cost_margin;
        // After the first round the fit or the plan will be a better one, with other noise.
        if round.tuned_for.is_some() || round.sample.bias() == Some(0.0) {
            progress.next_size = round.sample.size() * growth.min(room).max(1.0);
        }
        progress.stalls += u32::from(is_stall);
        progress.phase = match () {
            () if progress.stalls > ROUNDS.most_stalls || progress.rounds > ROUNDS.most_rounds => {
                Phase::Stuck
            }
            () if growth > 1.5 && room < 1.5 && progress.settled.is_some() => {
                Phase::OutOfReach(session.limits.scenarios)
            }
            () => Phase::Open,
        };
    }
}
