//! Rare outcomes that make a state jump.
//!
//! Whatever they are worth, they make a fan noisy, since each has a member now and then. And a fit must
//! know the states that they lead to. So each gets a turn.

use mcco_engine::{Batch, Bend, Columns, Error, NORMAL_REACH};

use super::band::Band;
use super::law::{Law, tail};
use super::survey::Survey;
use super::thresholds::THRESHOLDS;

/// The noise this far short of a jump must move the state by less than this share of its band.
const CALM: [f64; 2] = [0.4, 0.3];

/// A law for each end of a uniform number that sets off a jump. `states` are those of plain paths.
pub(super) fn find(survey: &mut Survey<'_, '_>, states: &[Batch]) -> Result<Vec<Law>, Error> {
    let mut laws = Vec::new();
    for (stage, own) in states.iter().enumerate() {
        let (layout, own) = (survey.coordinates.layouts[stage], own.view());
        // A list of outcomes is summed exactly.
        if layout.counts[1] == 0 || layout.outcomes.is_some() {
            continue;
        }
        let parents =
            stage.checked_sub(1).map_or(Columns::empty(own.rows()), |last| states[last].view());
        let mut changes = Batch::from(own);
        if parents.width() == own.width() {
            mcco_simd::add_scaled(changes.view_mut().as_mut_slice(), -1.0, parents.as_slice());
        }
        let reach = |column| Band::of(column, THRESHOLDS.jump_band).reach;
        let reaches = Vec::from_iter(changes.view().iter().map(reach));
        let [all, least] = THRESHOLDS.jump_rows;
        let rows = (all / layout.counts[1]).max(least).min(own.rows());
        let parents =
            Batch::from(Batch::default().gather(parents, &Vec::from_iter(0..rows as u32)));
        laws.extend(scan(survey, stage, parents.view(), &reaches)?);
    }
    Ok(laws)
}

/// Moves each uniform number of a stage out from its middle, further with each row, and to each side in turn.
fn scan(
    survey: &mut Survey<'_, '_>,
    stage: usize,
    parents: Columns<'_>,
    reaches: &[f64],
) -> Result<Vec<Law>, Error> {
    let (layout, rows) = (survey.coordinates.layouts[stage], parents.rows());
    let step = (NORMAL_REACH - THRESHOLDS.jump_noise) / (rows / 2) as f64;
    let depth = |row: usize| THRESHOLDS.jump_noise + step * (row / 2) as f64;
    let sides = [1.0, -1.0];
    let mut normals = Batch::zeros(rows, layout.len());
    survey.draw.noise.normals(normals.view_mut().split(layout.counts[0]).0.as_mut_slice());
    let calm = survey.sample(stage, parents, normals.view())?;
    let mut laws = Vec::new();
    for coordinate in layout.counts[0]..layout.len() {
        let mut far = normals.clone();
        far.view_mut()
            .column(coordinate)
            .iter_mut()
            .enumerate()
            .for_each(|(row, z)| *z = sides[row % 2] * depth(row));
        let moved = survey.sample(stage, parents, far.view())?;
        let exceeds = |row: usize, share: f64| {
            let pairs = moved.view().row(row).zip(calm.view().row(row));
            pairs.zip(reaches).any(|((moved, calm), reach)| (moved - calm).abs() > share * reach)
        };
        for (parity, side) in sides.into_iter().enumerate() {
            let Some(first) = (parity..rows).step_by(2).find(|&row| exceeds(row, 1.0)) else {
                continue;
            };
            // A state that grows steadily with the noise has a tail, and no jump.
            let before = (parity..first).step_by(2).rev().take((CALM[0] / step).ceil() as usize);
            if 2 * before.clone().filter(|&row| exceeds(row, CALM[1])).count() < before.count() {
                let coordinate = survey.coordinates.of(stage).start + coordinate;
                laws.push(Law(vec![Bend { coordinate, ..tail(side, depth(first) - step) }]));
            }
        }
    }
    Ok(laws)
}
