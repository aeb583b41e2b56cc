//! Makes the fits and the trials that the tuner asks for.

use mcco_engine::{Calls, Error, Plan, Proposal, Tracks, norm};
use mcco_estimate::internal::{Accuracy, Fanned, Prepared, Probe, Sampling, Session, Subject};
use mcco_estimate::{Rung, TracePoint};
use mcco_fit::Retraining;

use crate::paths::Paths;
use crate::training::{Recipe, Regime, Start, Training, tabulate};
use crate::tuner::{Forecast, Sizes, Step, Trial, Tuner};
use crate::{Guide, declared};

/// Trials take their streams from rounds that no main run reaches.
const TRIAL_ROUNDS: u64 = 1 << 32;

/// The tuning of one round of a run.
pub(super) struct Tuning<'a> {
    pub tuner: Tuner,
    /// Its guide is the one that was tried last.
    pub paths: Paths<'a>,
    /// The plan of single paths.
    pub plan: Plan,
    pub at: Vec<f64>,
    pub round: u64,
    pub fits: Vec<(Recipe, Guide)>,
    /// Fits to a similar problem, from which those of the same basis start.
    pub neighbours: Vec<Guide>,
    pub regime: Regime,
    /// `None` until it has been run.
    pub probe: Option<Probe>,
    /// That of the latest probe that found anything.
    pub proposal: Proposal,
    pub trials: Vec<Trial>,
    pub trace: Vec<TracePoint>,
    /// The cost of the fits and trials so far, in nodes.
    pub spent: f64,
    /// Whether a budget ended the tuning.
    pub is_cut: bool,
    pub has_begun: bool,
}

impl<'a> Tuning<'a> {
    /// Checks the declarations, and then either tabulates the problem or probes it. It does so only once.
    pub fn begin(&mut self, session: &mut Session) -> Result<(), Error> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        self.check_declarations(session)?;
        if self.tuner.max_degree.is_none() {
            self.try_table(session)?;
        }
        if self.paths.guide.exact { Ok(()) } else { self.run_probe(session).map(drop) }
    }

    /// Goes on until the tuner accepts, or until its next step would take the cost past `most`.
    /// Says whether it accepted.
    pub fn run(&mut self, most: f64, session: &mut Session) -> Result<bool, Error> {
        self.begin(session)?;
        let problem = self.paths.featured.problem;
        if self.fits.is_empty()
            && problem.stages() > 1
            && problem.summary(problem.stages() - 2).rests_on_few()
        {
            let first =
                Recipe { degree: 0, units: 0, paths: 256, fan: self.tuner.thresholds.first_fan };
            self.tuner.thresholds.first_fan =
                self.training(first, session).resolving_fan(session)?;
            // The bias then lies in the few nodes that are left unresolved, and a trial must meet some.
            self.tuner.thresholds.trial_paths *= 4;
        }
        while !self.paths.guide.exact {
            let step = match self.fits.first() {
                Some(&(recipe, _)) if self.trials.is_empty() => Step::Try(recipe, recipe.fan),
                None if !self.neighbours.is_empty() => self.tuner.first_like(&self.neighbours[0]),
                _ => self.tuner.next_step(&self.trials),
            };
            let (recipe, fan, fit_cost) = match step {
                Step::Accept => return Ok(true),
                Step::Fit(recipe, fan) => (recipe, fan, self.tuner.sizes.fit_cost(recipe)),
                Step::Try(recipe, fan) => (recipe, fan, 0.0),
            };
            let cost = fit_cost + self.tuner.trial_cost(recipe, fan);
            if self.spent + cost > most && !self.trials.is_empty() {
                return Ok(false);
            }
            if matches!(step, Step::Fit(..)) && !self.fit(recipe, 0, session)? {
                continue;
            }
            self.spent += cost;
            self.try_out(recipe, fan, session)?;
        }
        Ok(true)
    }

    /// Looks for rare events, unless that has been done, and has later fits and trials follow what it finds.
    pub fn run_probe(&mut self, session: &mut Session) -> Result<&Probe, Error> {
        let Paths { featured, draws, .. } = &self.paths;
        if self.probe.is_none() {
            let calls = Calls { problem: featured.problem, at: &self.at };
            self.probe =
                Some(Probe::run(calls, draws, self.tuner.mode.tolerance(), self.round, session)?);
        }
        let probe = self.probe.get_or_insert_default();
        if !probe.proposal.is_empty() {
            self.proposal = probe.proposal.clone();
            if self.proposal.has_drift() {
                self.tuner.thresholds = self.tuner.thresholds.for_drift();
            }
            self.tuner.sizes.fewest_paths =
                self.tuner.sizes.fewest_paths.max(probe.steered.paths.min(1e6) as u64);
        }
        Ok(probe)
    }

    pub fn check_declarations(&self, session: &Session) -> Result<(), Error> {
        let calls = Calls { problem: self.paths.featured.problem, at: &self.at };
        declared::check_declarations(calls, session)
    }

    /// Where every state can be tabulated there is nothing to tune, and a few paths confirm the table.
    fn try_table(&mut self, session: &mut Session) -> Result<(), Error> {
        session.begin("fitting", None);
        let Some(guide) = tabulate(self.paths.featured, &self.at, &self.paths.draws, session)?
        else {
            return Ok(());
        };
        let fan = self.paths.draws.iter().filter_map(|draws| draws.outcomes).max().unwrap_or(1);
        let recipe = Recipe { degree: 0, units: 0, paths: guide.paths, fan };
        (self.fits, self.tuner.fan, self.tuner.thresholds.trial_paths) =
            (vec![(recipe, guide)], Some(fan), 2);
        self.try_out(recipe, fan, session)
    }

    fn training(&self, recipe: Recipe, session: &Session) -> Training<'_> {
        let Paths { featured, draws, .. } = &self.paths;
        let round = [self.round, self.trace.len() as u64];
        let neighbour =
            self.neighbours.iter().find(|own| (own.units, own.degree) == recipe.basis());
        Training {
            featured: *featured,
            at: &self.at,
            draws,
            proposal: &self.proposal,
            recipe,
            seed: session.seed(),
            round,
            earlier: neighbour.map(|guide| Start::new(guide, Retraining::Brief)),
            regime: self.regime,
        }
    }

    /// Says whether the fit was made. If it lacked features, all later ones have them.
    ///
    /// Fits between two trials train on the same paths, unless they differ in `stream`.
    pub fn fit(
        &mut self,
        recipe: Recipe,
        stream: u64,
        session: &mut Session,
    ) -> Result<bool, Error> {
        session.begin("fitting", None);
        let mut training = self.training(recipe, session);
        training.round[1] += stream << 16;
        let guide = training.run(session)?;
        self.regime = training.regime;
        let Some(guide) = guide else {
            self.paths.featured.is_lean = false;
            let Sizes { stages, fewest_paths, .. } = self.tuner.sizes;
            self.tuner.sizes =
                Sizes { fewest_paths, ..Sizes::of(self.paths.featured, &self.paths.draws, stages) };
            return Ok(false);
        };
        self.fits.push((recipe, guide));
        Ok(true)
    }

    pub fn take_up(&mut self, recipe: Recipe, fan: u32) {
        let made = self.fits.iter().find(|(own, _)| *own == recipe);
        let (_, guide) = made.expect("only fits that were made are tried");
        self.paths.set_guide(Guide {
            fan: Some(fan),
            proposal: self.proposal.clone(),
            ..guide.clone()
        });
    }

    fn try_out(&mut self, recipe: Recipe, fan: u32, session: &mut Session) -> Result<(), Error> {
        session.begin("bias", None);
        self.take_up(recipe, fan);
        let problem = self.paths.featured.problem;
        let bracketed = self.paths.bracketed;
        let subject = Subject::guided(problem, &self.paths);
        let plan = self.plan.with_trees(self.tuner.thresholds.trial_paths)?;
        let prepared = Prepared { fanned: Some(Fanned::plain(fan, bracketed)), ..plan.into() };
        let round = TRIAL_ROUNDS * (self.round + 1) + self.trace.len() as u64;
        let mut sampling = Sampling::start(subject, prepared, &self.at, round, session)?;
        let total = sampling.finish(subject, session)?;
        let finding = sampling.readout(subject).read_paths(&total, Tracks::Trial, bracketed)?;
        let part = |track| total.track(Tracks::Trial, track);
        let share = |part: f64, whole: f64| if whole > 0.0 { (part / whole).min(1.0) } else { 1.0 };
        let error = norm(&finding.reading.std_errors).min(1e150);
        let size = problem.size_of(&finding.reading.values).max(error);
        let [error, bias] = match Accuracy::of_entries(problem, &finding, true) {
            Some(each) => self.tuner.worst_of(&each, size),
            None => [error, finding.bias.unwrap_or(f64::MAX)],
        };
        let trial = Trial {
            recipe,
            fan,
            size,
            variance: error * error * total.trees as f64,
            bias,
            noise_shares: [
                share(part(Tracks::NOISE).variance(), finding.trees.variance()),
                share(
                    norm(&part(Tracks::NOISE_REMAINDERS).mean()),
                    norm(&part(Tracks::REMAINDERS).mean()),
                ),
            ],
            proven: finding.brackets.is_some(),
        };
        self.tuner.record(&mut self.trials, trial);
        self.trace.push(finding.at(session.spent.scenarios));
        Ok(())
    }

    /// Makes a finer fit than the `choice` needs. Returns its main run, and a rougher fit.
    pub fn refine(
        &mut self,
        choice: Forecast,
        session: &mut Session,
    ) -> Result<(Forecast, Guide), Error> {
        if self.paths.guide.exact {
            return Ok((choice, self.paths.guide.clone()));
        }
        let pair @ [rough, fine] = self.tuner.pair(self.trials[choice.trial].recipe);
        // A fit that lacks features is made again.
        while let Some(&missing) =
            pair.iter().find(|recipe| self.fits.iter().all(|(made, _)| made != *recipe))
        {
            // On the same paths the two would share their errors, and their gap would hide those.
            self.fit(missing, u64::from(missing == fine), session)?;
        }
        self.take_up(rough, choice.fan);
        let rival = self.paths.guide.clone();
        self.try_out(fine, choice.fan, session)?;
        let mut refined = choice;
        refined.trial = self.trials.len() - 1;
        refined.bias = self.trials[refined.trial].bias;
        Ok((refined, rival))
    }

    /// The main run, if even one trial finished.
    pub fn choice(&self) -> Option<Forecast> {
        self.tuner.choice(&self.trials, self.is_cut)
    }

    pub fn rungs(&self, chosen: Option<usize>) -> Vec<Rung> {
        let rung = |(index, trial): (usize, &Trial)| {
            let mut rung = Rung::default();
            rung.degree = trial.recipe.degree;
            rung.units = trial.recipe.units;
            rung.training_paths = trial.recipe.paths;
            rung.fan = trial.fan;
            rung.variance = trial.variance;
            rung.width = (2.0 * trial.bias).min(f64::MAX);
            rung.proven = trial.proven;
            rung.chosen = chosen == Some(index);
            rung
        };
        self.trials.iter().enumerate().map(rung).collect()
    }

    /// Those of this main run's fit at its middle stage, in words.
    pub fn inputs(&mut self, choice: &Forecast) -> Vec<String> {
        self.take_up(self.trials[choice.trial].recipe, choice.fan);
        let Paths { guide, featured, .. } = &self.paths;
        let middle = guide.stages.len() / 2;
        guide.stages.get(middle).map_or(Vec::new(), |fit| fit.inputs(featured.features, middle))
    }

    /// The paths of this main run.
    pub fn into_paths(mut self, choice: &Forecast) -> Paths<'a> {
        self.take_up(self.trials[choice.trial].recipe, choice.fan);
        Paths { tracks: Tracks::Main, ..self.paths }
    }
}
