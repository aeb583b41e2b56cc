//! Before a point is called best: a look along each direction, until the function rises or the region ends.
//!
//! The directions are made conjugate as they go. So they follow valleys, measure the whole curvature, and
//! include one that bends down wherever there is a saddle.

mod section;

use mcco_engine::{Error, norm};
use mcco_simd::{add_scaled, dot};

use crate::difference;
use crate::noisy::means;
use crate::quadratic::Model;
use crate::task::Point;
use crate::thresholds::THRESHOLDS;
use crate::{Search, Task};
pub(crate) use section::Section;

pub(crate) struct Survey<'s, 't> {
    search: &'s Search,
    task: &'s mut Task<'t>,
    model: Model,
    pub findings: Findings,
}

pub(crate) struct Findings {
    pub sections: Vec<Section>,
    /// Whether those span all directions that no constraint holds.
    pub is_complete: bool,
    pub lowest: Point,
    /// How much lower than this one the other points may truly be, at two standard errors.
    pub doubt: f64,
    /// The leading coordinate of each direction in which nothing changes.
    pub flat: Vec<usize>,
}

impl Search {
    /// Looks around, and moves if that shows a lower point. Gives its findings unless there is more to descend.
    pub(crate) fn look_around(&mut self, task: &mut Task<'_>) -> Result<Option<Findings>, Error> {
        // Nothing is known of a coordinate on a plateau but its own size.
        for (i, size) in self.slope_sizes().into_iter().enumerate() {
            if size == 0.0 && self.point.slopes[i].std_error() == 0.0 {
                self.curvature.units[i] =
                    self.spacings[i].max(self.point.x[i].abs() / 4.0) / task.tolerance.sqrt();
            }
        }
        let findings = Findings {
            sections: Vec::new(),
            is_complete: false,
            lowest: self.point.clone(),
            doubt: 0.0,
            flat: Vec::new(),
        };
        let mut survey = Survey { model: self.curvature.model(), search: self, task, findings };
        survey.measure()?;
        let secants = Vec::from_iter(survey.findings.sections.iter().map(|own| own.secant.clone()));
        let mut curvature = self.curvature.clone();
        curvature.add_survey(&secants, survey.findings.is_complete);
        curvature.limit(&self.slope_sizes(), self.most_promise(survey.task));
        survey.model = curvature.model();
        survey.compare_neighbours()?;
        let (has_found_more, findings) = (survey.has_found_more(), survey.findings);
        self.curvature = curvature;
        if !has_found_more {
            return Ok(Some(findings));
        }
        let step = difference(&findings.lowest.x, &self.point.x);
        let lower = self.further(findings.lowest, (1.0, &step), f64::INFINITY, task)?;
        self.move_to(lower, task).map(|()| None)
    }
}

/// Takes from a vector its parts along some orthonormal ones. Gives what is left, if anything, at length 1.
fn beside(mut vector: Vec<f64>, others: &[Vec<f64>]) -> Option<Vec<f64>> {
    let before = norm(&vector);
    for other in others {
        let part = dot(&vector, other);
        add_scaled(&mut vector, -part, other);
    }
    let length = norm(&vector);
    (length > 1e-8 * before).then(|| vector.iter().map(|entry| entry / length).collect())
}

fn axis(len: usize, index: usize) -> Vec<f64> {
    (0..len).map(|own| f64::from(own == index)).collect()
}

impl Survey<'_, '_> {
    fn rise_at(&self, point: &Point) -> f64 {
        point.value.mean - self.search.point.value.mean
    }

    fn has_found_more(&self) -> bool {
        -self.rise_at(&self.findings.lowest) > THRESHOLDS.worthwhile * self.task.tolerance
    }

    /// Whether a bound holds this coordinate, by more than noise could undo.
    fn is_held(&self, i: usize) -> bool {
        let Search { point, multipliers, .. } = self.search;
        let [low, high] = self.task.region.bounds[i];
        low == high
            || [low, high].contains(&point.x[i])
                && multipliers[i].abs() > 3.0 * point.slopes[i].std_error()
    }

    fn measure(&mut self) -> Result<(), Error> {
        let (Search { point, multipliers, .. }, region) = (self.search, self.task.region);
        let len = point.x.len();
        let is_held = Vec::from_iter((0..len).map(|i| self.is_held(i)));
        let free_part = |vector: Vec<f64>| {
            Vec::from_iter(vector.iter().zip(&is_held).map(|(own, held)| own * f64::from(!held)))
        };
        // In units: the normals of the constraints that bind, and then the directions so far.
        let mut spanned = Vec::new();
        let mut releases = Vec::new();
        for ((row, constraint), multiplier) in
            point.rows.iter().zip(&region.constraints).zip(&multipliers[len..])
        {
            let is_equation = constraint.limits[0] == constraint.limits[1];
            let normal = free_part(self.model.by_units(&row.slopes));
            if *multiplier != 0.0 && !is_equation {
                let inwards = normal.iter().map(|own| -own * multiplier);
                releases.push(self.model.by_units(&Vec::from_iter(inwards)));
            }
            if *multiplier != 0.0 || is_equation {
                spanned.extend(beside(normal, &spanned));
            }
        }
        let mut free = Vec::from_iter((0..len).filter(|&i| !is_held[i]));
        free.sort_by_key(|&i| (region.is_whole[i], region.bounds[i].contains(&point.x[i])));
        let [most, some] = self.task.either(THRESHOLDS.surveyed);
        let is_small = free.len() <= most + spanned.len();
        // Where they are too many, those of conjugate gradients come first.
        let mut lead = self.model.by_units(&point.priced_slopes(multipliers));
        for (count, &i) in free.iter().enumerate().take(if is_small { len } else { some }) {
            let spread =
                || (0..len).map(|i| f64::from((i * (2 * count + 3) / 5 % 2) as u8) - 0.5).collect();
            let next = match is_small {
                true => beside(axis(len, i), &spanned),
                false => beside(free_part(lead.clone()), &spanned)
                    .or_else(|| beside(free_part(spread()), &spanned)),
            };
            let Some(next) = next else { continue };
            let direction = self.conjugate(self.model.by_units(&next));
            spanned.push(next);
            let section = self.section(&direction)?;
            if self.has_found_more() {
                return Ok(());
            }
            lead = section.as_ref().map_or(lead, |own| self.model.by_units(&own.secant.change));
            self.findings.sections.extend(section);
        }
        self.findings.is_complete = is_small;
        // A saddle of the third order is level along each of those, and falls between them.
        let mut diagonal = vec![0.0; len];
        for (Section { secant, .. }, count) in self.findings.sections.iter().zip(1..) {
            add_scaled(
                &mut diagonal,
                0.25 + (0.618 * f64::from(count)).fract() / 4.0,
                &secant.step,
            );
        }
        for sign in
            [-1.0, 1.0].into_iter().take(if self.findings.sections.len() > 1 { 2 } else { 0 })
        {
            self.end(&diagonal, sign)?;
        }
        let held = (0..len).filter(|&i| is_held[i]);
        releases
            .extend(held.map(|i| axis(len, i).iter().map(|own| -own * multipliers[i]).collect()));
        for direction in releases.iter().take(if releases.len() <= most { most } else { 0 }) {
            let slope = dot(&means(&point.slopes), direction).abs();
            let length =
                self.length_for(direction, self.task.tolerance).min(self.task.tolerance / slope);
            self.look(direction, length.max(self.shortest(direction)))?;
        }
        Ok(())
    }

    fn conjugate(&self, mut direction: Vec<f64>) -> Vec<f64> {
        for Section { secant, .. } in &self.findings.sections {
            let part = dot(&direction, &secant.change) / secant.curvature();
            add_scaled(&mut direction, -part, &secant.step);
        }
        direction
    }

    fn note(&mut self, point: &Point) {
        let rise = point.value.minus(&self.search.point.value);
        self.findings.doubt = self.findings.doubt.max(2.0 * rise.std_error() - rise.mean);
        // Far out, rounding alone may make a value lower.
        if point.value.mean < self.findings.lowest.value.mean - self.task.least_gain() / 10.0 {
            self.findings.lowest = point.clone();
        }
    }

    /// Tries each whole number one higher and one lower, with the rest as the model would have them then.
    fn compare_neighbours(&mut self) -> Result<(), Error> {
        let (Search { point, .. }, region) = (self.search, self.task.region);
        let slopes = means(&point.slopes);
        let whole = (0..slopes.len()).filter(|&i| region.is_whole[i]);
        for (i, side) in whole.flat_map(|i| [(i, 0), (i, 1)]) {
            let mut bounds = region.bounds.clone();
            bounds[i][side] = point.x[i] + [1.0, -1.0][side];
            if bounds[i][0] > bounds[i][1] || self.has_found_more() {
                continue;
            }
            let mut quadratic = self.search.quadratic(&self.model, &slopes, region);
            quadratic.bounds = &bounds;
            let step = quadratic.whole_minimum();
            let alone = axis(slopes.len(), i);
            let steps = [([1.0, -1.0][side], &alone[..]), (1.0, &step.change[..])];
            for step in &steps[..1 + usize::from(step.is_feasible)] {
                if let Some(neighbour) = self.task.visit(point, *step, &self.model.units)? {
                    self.note(&neighbour);
                }
            }
        }
        Ok(())
    }
}
