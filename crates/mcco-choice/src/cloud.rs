//! Many controlled states that meet the same noise.

use mcco_engine::{
    Batch, Columns, Coverage, Error, Guard, Nodes, Noise, NoiseLayout, Proposal, Shift, Spread,
    Strata, WholeFan,
};
use mcco_formula::Chance;
use mcco_oracle::Tape;

use crate::batches::{gathered, side_by_side, stretched};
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
/// A path that seeks the risk goes on with one of so many members, and this share of those is picked evenly.
const SEEKING: (usize, f64) = (24, 0.02);

/// What a stage keeps: a row of outer entries for each group, and equally many rows of controlled ones.
pub(crate) struct Cloud {
    pub outer: Batch,
    pub own: Batch,
}

/// Streams that can be started again.
pub(crate) fn streams(noise: &mut Noise) -> impl Fn(usize) -> Noise + use<> {
    let mut key = [0; 4];
    noise.words(&mut key);
    move |stage| Noise::keyed(key, stage as u64)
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

/// The inner values that fans give.
#[derive(Clone)]
pub(crate) struct Inner {
    pub values: Batch,
    pub shift: Shift,
}

/// One child of each state of a cloud.
pub(crate) struct Descent {
    pub known: Batch,
    /// If it was picked from a fan: each group's noise, and how the parents' inner values follow their children's.
    pub normals: Option<Batch>,
    pub shift: Shift,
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
        let draws = &model.stage(stage).draws;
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

    /// The same, but where the parents' summaries put their weight. `aims` are the slopes of the parents' values in those.
    pub fn descend(
        mut self,
        policy: &Fitted,
        aims: Columns<'_>,
        guard: &mut dyn Guard,
    ) -> Result<Descent, Error> {
        if aims.width() == 0 {
            return Ok(Descent { known: self.child(1.0), normals: None, shift: Shift::default() });
        }
        let (mut whole, mut members, first_noise) =
            (WholeFan::default(), Vec::new(), self.noise.clone());
        self.widely(policy, SEEKING.0, guard, |normals, values, chances| {
            whole.add(values, chances);
            members.push(Batch::from(normals));
        })?;
        let kept = self.cloud.kept();
        let link = whole.link(
            whole.summarize(&self.model, self.parents(&kept), Coverage::Sampled),
            aims,
            SEEKING.1,
            &mut self.noise,
        );
        let per = self.cloud.per();
        let members = Vec::from_iter(members.iter().map(|own| stretched(own.view(), per)));
        let normals = gathered(
            link.rows_of(|member| members[member].view()).view(),
            (0..self.cloud.rows()).step_by(per),
        );
        // A draw may need further noise, which must be the same when this child is drawn again.
        self.noise = first_noise;
        Ok(Descent {
            known: self.child_from(normals.view()),
            normals: Some(normals),
            shift: link.into_shift(),
        })
    }

    /// The same with normals that lean by these `drifts`, a row for each group.
    pub fn drifting_child(mut self, drifts: Columns<'_>) -> Batch {
        let mut normals =
            Batch::zeros(drifts.rows(), self.model.stage(self.stage).draws.layout().len());
        self.noise.normals(normals.view_mut().as_mut_slice());
        mcco_simd::add_scaled(normals.view_mut().as_mut_slice(), 1.0, drifts.as_slice());
        self.child_from(normals.view())
    }

    /// The same from a proposal, for groups with these `odds`.
    pub fn steered_child(mut self, proposal: &Proposal, odds: &mut Batch) -> Batch {
        let mut normals =
            Batch::zeros(odds.view().rows(), self.model.stage(self.stage).draws.layout().len());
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

    /// The same in two steps, so that a group draws once what its states share. Numbers may then be read in another order.
    pub fn child_from(&mut self, normals: Columns<'_>) -> Batch {
        self.spread.tape = self.model.stage(self.stage).draws.layout().tape_of(normals);
        self.draw()
    }

    /// Hands on `size` plain members and some from each turn, with their weights.
    fn stratify(
        &mut self,
        strata: &Strata<'_>,
        size: usize,
        mut add: impl FnMut(&Batch, &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (groups, width) =
            (self.cloud.outer.view().rows(), self.model.stage(self.stage).draws.layout().len());
        let each = (size / strata.0.len()).max(2).next_multiple_of(2);
        let counts = [size, each * strata.0.len()];
        let (mut spread, mut normals) = (Spread::default(), Batch::zeros(groups, width));
        for (count, is_bent) in counts.into_iter().zip([false, true]) {
            spread.begin(NoiseLayout::by_coordinate([width, 0], None), groups, &mut self.noise);
            for member in 0..count {
                spread.write(member as u32, normals.view_mut());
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

    fn parents<'k>(&self, kept: &'k Batch) -> Nodes<'k> {
        Nodes::new(self.stage - 1, kept.view(), Columns::empty(self.cloud.rows()), &[])
    }

    /// Hands on the noise of each member of a wide fan, with the values that `policy` expects and their chances.
    fn widely(
        &mut self,
        policy: &Fitted,
        size: usize,
        guard: &mut dyn Guard,
        mut take: impl FnMut(Columns<'_>, Columns<'_>, &[f64]),
    ) -> Result<(), Error> {
        let Self { model, stage, cloud, .. } = *self;
        let shape = [cloud.outer.view().rows(), model.stage(stage).draws.layout().len()];
        let size = if shape[1] == 0 { 1 } else { size };
        Spread::default().widely(
            shape,
            (size, 1.0),
            &policy.proposal.strata(stage),
            &mut streams(&mut self.noise)(0),
            |normals, chances, _| {
                guard.count(cloud.rows(), model.site(stage).is_last)?;
                let values = policy
                    .choose(model, stage, self.child_from(normals).view(), cloud.per())
                    .outcome
                    .values;
                take(
                    normals,
                    values.view(),
                    stretched(Columns::new(chances, chances.len(), 1), cloud.per())
                        .view()
                        .as_slice(),
                );
                Ok(())
            },
        )
    }

    /// The parents' inner values, from the values that `policy` expects in about `size` members.
    pub fn inner(
        mut self,
        policy: &Fitted,
        size: u32,
        guard: &mut dyn Guard,
    ) -> Result<Inner, Error> {
        let Self { model, stage, cloud, .. } = self;
        if stage == 0 || model.stage(stage - 1).choice.formulas.is_empty() {
            return Ok(Inner { values: self.mean(policy, size, guard)?, shift: Shift::default() });
        }
        let mut whole = WholeFan::default();
        let outcomes = self.outcomes(LISTED_PER_MEMBER * size as usize, UNLISTED[1]);
        for (known, chances) in outcomes.iter().flatten() {
            guard.count(cloud.rows(), model.site(stage).is_last)?;
            whole.add(
                policy.choose(model, stage, known.view(), cloud.per()).outcome.values.view(),
                chances,
            );
        }
        if outcomes.is_none() {
            self.widely(policy, size as usize, guard, |_, values, chances| {
                whole.add(values, chances)
            })?;
        }
        let coverage = if outcomes.is_some() { Coverage::Listed } else { Coverage::Sampled };
        let (values, shift) =
            whole.summarize(&model, self.parents(&cloud.kept()), coverage).into_parts();
        Ok(Inner { values, shift })
    }

    fn mean(mut self, policy: &Fitted, size: u32, guard: &mut dyn Guard) -> Result<Batch, Error> {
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
