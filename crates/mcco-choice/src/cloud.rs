//! Many controlled states that meet the same noise.

use mcco_engine::{Batch, Columns, Error, Guard, Noise, NoiseLayout, Proposal, Spread, Strata};
use mcco_formula::Chance;
use mcco_oracle::Tape;

use crate::fitted::Fitted;
use crate::stage::{Model, Site};

/// Outcomes are listed if they are at most this many times the members of a fan. Counts end where this much of
/// their probability is left, or this much if rare events matter.
const LISTED_PER_MEMBER: usize = 4;
const UNLISTED: [f64; 2] = [1e-6, 1e-12];
const MOST_COUNTS: usize = 256;
/// A fan of few normals spreads them wider by this share, divided by their number, and weighs that back. It then errs
/// far less in the tails, where a value is steep.
const WIDENING: f64 = 0.6;
/// That takes so many members for each pattern of signs, or the sum of the weights would bias the mean.
const MEMBERS_PER_ORTHANT: u32 = 4;

/// What a stage keeps: a row of outer entries for each group, and equally many rows of controlled ones.
pub(crate) struct Cloud {
    pub outer: Batch,
    pub own: Batch,
}

/// Each row so many times in a run.
pub(crate) fn stretched(rows: Columns<'_>, times: usize) -> Batch {
    let mut out = Batch::zeros(rows.rows() * times, rows.width());
    for (run, value) in out.view_mut().as_mut_slice().chunks_mut(times).zip(rows.as_slice()) {
        run.fill(*value);
    }
    out
}

pub(crate) fn side_by_side(parts: &[Columns<'_>]) -> Batch {
    let numbers = Vec::from_iter(parts.iter().map(|part| part.as_slice())).concat();
    Columns::new(&numbers, parts[0].rows(), parts.iter().map(|part| part.width()).sum()).into()
}

pub(crate) fn gathered(source: Columns<'_>, rows: impl IntoIterator<Item = usize>) -> Batch {
    let mut out = Batch::default();
    out.gather(source, &Vec::from_iter(rows.into_iter().map(|row| row as u32)));
    out
}

pub(crate) fn is_constant(rows: Columns<'_>) -> bool {
    rows.iter().all(|column| column.iter().all(|entry| *entry == column[0]))
}

impl Cloud {
    /// Before the first stage.
    pub fn start(groups: usize, per: usize) -> Self {
        Self { outer: Batch::zeros(groups, 0), own: Batch::zeros(groups * per, 0) }
    }

    /// From rows that `site` has `kept`, in groups of `per`.
    pub fn of(site: Site<'_>, kept: Columns<'_>, per: usize) -> Self {
        let (outer, own) = kept.split(site.choice.outer);
        Self { outer: gathered(outer, (0..kept.rows()).step_by(per)), own: own.into() }
    }

    pub fn rows(&self) -> usize {
        self.own.view().rows()
    }

    pub fn per(&self) -> usize {
        self.rows() / self.outer.view().rows()
    }

    pub fn kept(&self) -> Batch {
        side_by_side(&[stretched(self.outer.view(), self.per()).view(), self.own.view()])
    }
}

/// The children of a cloud at one stage. What is out of range in a state comes out as NaN, since a cloud holds
/// states that no policy may reach.
pub(crate) struct Fan<'a, 'c> {
    model: Model<'a>,
    stage: usize,
    cloud: &'c Cloud,
    spread: Spread,
    noise: Noise,
}

impl<'a, 'c> Fan<'a, 'c> {
    /// The same `noise` gives the same children.
    pub fn new(model: Model<'a>, stage: usize, cloud: &'c Cloud, mut noise: Noise) -> Self {
        let draws = &model.stages[stage].draws;
        let [normals, uniforms] = draws.shared.0.noise();
        let layout = NoiseLayout::by_coordinate([normals, uniforms + draws.own.noise()[1]], None);
        let mut spread = Spread::default();
        spread.begin(layout, cloud.outer.view().rows(), &mut noise);
        Self { model, stage, cloud, spread, noise }
    }

    /// One child of each state, whose normals are multiplied by `reach`.
    pub fn child(mut self, reach: f64) -> Batch {
        self.lay(0, reach);
        self.draw()
    }

    /// The same from a proposal, for groups with these `odds`.
    pub fn steered_child(mut self, proposal: &Proposal, odds: &mut Batch) -> Batch {
        let mut normals =
            Batch::zeros(odds.view().rows(), self.model.stages[self.stage].draws.layout().len());
        self.noise.normals(normals.view_mut().as_mut_slice());
        proposal.steer(self.stage, normals.view_mut(), odds.view_mut(), &mut self.noise);
        self.draw_from(normals.view())
    }

    /// Each group's row of `normals` stands for all its noise.
    fn draw_from(&mut self, normals: Columns<'_>) -> Batch {
        let site = self.model.site(self.stage);
        let (kept, rows) = (self.cloud.kept(), self.cloud.rows());
        let mut known = Batch::zeros(rows, site.choice.known.len());
        site.stage.draws.layout().read_from(
            stretched(normals, self.cloud.per()).view(),
            &mut self.noise,
            |noise| {
                _ = site.run(
                    &site.stage.draws.whole,
                    [kept.view(), Columns::empty(rows)],
                    Chance::Noise(noise),
                    known.view_mut(),
                );
            },
        );
        known
    }

    /// Hands on `size` plain members and some from each turn, with their weights.
    fn stratify(
        &mut self,
        strata: &Strata<'_>,
        size: usize,
        mut add: impl FnMut(&Batch, &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (groups, width) =
            (self.cloud.outer.view().rows(), self.model.stages[self.stage].draws.layout().len());
        let each = (size / strata.0.len()).max(2).next_multiple_of(2);
        let counts = [size, each * strata.0.len()];
        let mut normals = Batch::zeros(groups, width);
        for (count, is_bent) in counts.into_iter().zip([false, true]) {
            self.spread.begin(
                NoiseLayout::by_coordinate([width, 0], None),
                groups,
                &mut self.noise,
            );
            for member in 0..count {
                self.spread.write(member as u32, normals.view_mut());
                if is_bent {
                    strata.apply(normals.view_mut(), |_| member / each);
                }
                let weights = stretched(
                    Columns::new(&strata.chances(normals.view(), counts), groups, 1),
                    self.cloud.per(),
                );
                add(&self.draw_from(normals.view()), weights.view().as_slice())?;
            }
        }
        Ok(())
    }

    fn lay(&mut self, member: u32, reach: f64) {
        self.spread.lay(member);
        if member.is_multiple_of(2) {
            self.spread.tape.normals.iter_mut().for_each(|normal| *normal *= reach);
        }
    }

    fn draw(&mut self) -> Batch {
        let Self { cloud, noise, spread, .. } = self;
        let site = self.model.site(self.stage);
        let draws = &site.stage.draws;
        let groups = cloud.outer.view().rows();
        let mut uniforms = Batch::zeros(groups, draws.own.noise()[1]);
        let mut shared = Batch::zeros(groups, draws.shared.1);
        noise.swap_tape(&mut spread.tape);
        noise.uniforms(uniforms.view_mut().as_mut_slice());
        _ = site.run(
            &draws.shared.0,
            [cloud.outer.view(), Columns::empty(groups)],
            Chance::Noise(noise),
            shared.view_mut(),
        );
        noise.swap_tape(&mut spread.tape);

        let mut tape = Tape::default();
        tape.uniforms.extend(stretched(uniforms.view(), cloud.per()).view().as_slice());
        tape.rewind(false);
        let inputs =
            side_by_side(&[cloud.own.view(), stretched(shared.view(), cloud.per()).view()]);
        let mut known = Batch::zeros(cloud.rows(), site.choice.known.len());
        noise.swap_tape(&mut tape);
        _ = site.run(
            &draws.own,
            [inputs.view(), Columns::empty(cloud.rows())],
            Chance::Noise(noise),
            known.view_mut(),
        );
        noise.swap_tape(&mut tape);
        known
    }

    /// The mean of the values that `policy` expects in about `size` members.
    pub fn mean(
        mut self,
        policy: &Fitted,
        size: u32,
        guard: &mut dyn Guard,
    ) -> Result<Batch, Error> {
        let Self { model, stage, cloud, .. } = self;
        let site = model.site(stage);
        let mut means = Batch::zeros(cloud.rows(), site.choice.values);
        let mut totals = vec![0.0; cloud.rows()];
        let mut add = |known: &Batch, weights: &[f64]| {
            guard.count(cloud.rows(), site.is_last)?;
            let values = policy.choose(model, stage, known.view(), cloud.per()).outcome.values;
            for (means, values) in means.view_mut().iter_mut().zip(values.view().iter()) {
                for ((mean, value), weight) in means.iter_mut().zip(values).zip(weights) {
                    *mean += if *weight == 0.0 { 0.0 } else { weight * value };
                }
            }
            mcco_simd::add_scaled(&mut totals, 1.0, weights);
            Ok::<_, Error>(())
        };
        let strata = policy.proposal.strata(stage);
        let has_turns = !strata.0.is_empty();
        if let Some(outcomes) = self
            .outcomes(LISTED_PER_MEMBER * size.max(8) as usize, UNLISTED[usize::from(has_turns)])
        {
            outcomes.iter().try_for_each(|(known, chances)| add(known, chances))?;
        } else if has_turns {
            self.stratify(&strata, size as usize, add)?;
        } else {
            let normals = site.stage.draws.shared.0.noise()[0];
            let reach =
                if normals > 0 && size.checked_shr(normals as u32) >= Some(MEMBERS_PER_ORTHANT) {
                    1.0 + WIDENING / normals as f64
                } else {
                    1.0
                };
            for member in 0..size {
                self.lay(member, reach);
                let weights = self.weights(reach);
                add(&self.draw(), weights.view().as_slice())?;
            }
        }
        for means in means.view_mut().iter_mut() {
            means.iter_mut().zip(&totals).for_each(|(mean, total)| *mean /= total);
        }
        Ok(means)
    }

    /// Those that undo the widening of the normals on the tape, up to a factor.
    fn weights(&self, reach: f64) -> Batch {
        let mut logs = vec![0.0; self.cloud.outer.view().rows()];
        for normals in self.spread.tape.normals.chunks(logs.len()) {
            logs.iter_mut()
                .zip(normals)
                .for_each(|(log, z)| *log -= 0.5 * z * z * (1.0 - reach.powi(-2)));
        }
        mcco_simd::exp(&mut logs);
        stretched(Columns::new(&logs, logs.len(), 1), self.cloud.per())
    }

    /// Each outcome with its chances, if there are at `most` so many.
    fn outcomes(&self, most: usize, unlisted: f64) -> Option<Vec<(Batch, Vec<f64>)>> {
        let site = self.model.site(self.stage);
        let program = &site.stage.draws.whole;
        let finite = program.outcomes();
        finite.or(program.outcomes_per_count()).filter(|count| *count <= most)?;
        let (kept, rows) = (self.cloud.kept(), self.cloud.rows());
        let mut left = vec![1.0; rows];
        let mut outcomes = Vec::new();
        for index in 0..finite.unwrap_or(most.min(MOST_COUNTS)) {
            let (mut known, mut chances) =
                (Batch::zeros(rows, site.choice.known.len()), vec![0.0; rows]);
            _ = site.run(
                program,
                [kept.view(), Columns::empty(rows)],
                Chance::Outcome(index, &mut chances),
                known.view_mut(),
            );
            mcco_simd::add_scaled(&mut left, -1.0, &chances);
            outcomes.push((known, chances));
            if finite.is_none() && !left.iter().any(|own| *own > unlisted) {
                return Some(outcomes);
            }
        }
        finite.map(|_| outcomes)
    }
}
