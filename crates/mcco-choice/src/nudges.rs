//! How far parameters are moved for their derivatives, and whether they can be.

use mcco_engine::{Batch, Columns, Noise, norm};
use mcco_estimate::Parameter;
use mcco_formula::Chance;

use crate::search::Objective;
use crate::{Model, Staged};

/// The share of its size by which an entry is moved. Uniform noise may make counts jump, and it takes a longer move to see enough of those jumps.
const NUDGES: [f64; 2] = [0.002, 0.015];
/// In an endless model it is at most this share of what a stage discounts, since the discount itself may be moved.
const OF_IMPATIENCE: f64 = 0.03;
/// A move so small that nothing should jump.
const TINY: f64 = 1e-7;
const PATHS: usize = 8;

/// For each entry of the parameters, the nudges that move it alone by this share of its size.
pub(crate) fn each_alone(parameters: &[Parameter], share: f64) -> impl Iterator<Item = Vec<f64>> {
    let sizes = parameters.iter().flat_map(|parameter| {
        let usual = Some(norm(&parameter.values)).filter(|own| own.is_normal()).unwrap_or(1.0);
        parameter.values.iter().map(move |own| if own.is_normal() { own.abs() } else { usual })
    });
    sizes.enumerate().map(move |(entry, size)| [vec![0.0; entry], vec![share * size]].concat())
}

impl Staged {
    pub(crate) fn nudge(&self) -> f64 {
        let usual = NUDGES[usize::from(self.stages.iter().any(|stage| {
            stage.draws.whole.noise()[1] > 0 && stage.draws.whole.outcomes().is_none()
        }))];
        self.cycle.map_or(usual, |cycle| {
            usual.min(OF_IMPATIENCE * (1.0 - cycle.factor) / self.at(&[]).round() as f64)
        })
    }

    /// Says why not, if these parameters cannot be moved a little both ways.
    pub fn check_nudges(&self, parameters: &[Parameter]) -> Result<(), String> {
        let model = self.at(&self.start);
        // A fault of the model itself is for the run to report.
        let Ok(usual) = whole_bounds(model) else { return Ok(()) };
        for share in [TINY, -TINY, 2.0 * self.nudge(), -2.0 * self.nudge()] {
            for nudges in each_alone(parameters, share) {
                let found = whole_bounds(Model { nudges: &nudges, ..model })
                    .map_err(|fault| format!("once it is moved a little, {fault}"))?;
                if share.abs() == TINY && found != usual {
                    return Err("it moves a bound of a whole number".into());
                }
            }
        }
        Ok(())
    }
}

/// The bounds of the whole choices on a few paths, which choose the middle of each range.
fn whole_bounds(model: Model<'_>) -> Result<Vec<f64>, String> {
    let mut noise = Noise::new(0, 0);
    let mut kept = Batch::zeros(PATHS, 0);
    let mut bounds = Vec::new();
    for stage in 0..model.stages.len() {
        let site = model.site(stage);
        let mut known = Batch::zeros(PATHS, site.choice.known.len());
        site.run(
            &site.stage.draws.whole,
            [kept.view(), Columns::empty(PATHS)],
            Chance::Noise(&mut noise),
            known.view_mut(),
        )?;
        let mut objective = Objective::new(site, known.view(), 1);
        objective.check_ranges(known.view(), true)?;
        for (k, variable) in site.choice.variables.iter().enumerate() {
            bounds.extend(objective.bounds(k).concat().into_iter().filter(|_| variable.is_whole));
            objective.set(k, |_, [low, high]| 0.5 * (low + high));
        }
        objective.write_kept(kept.reshape(PATHS, site.choice.kept.len()));
    }
    Ok(bounds)
}
