//! Moves a decision to a feasible one nearby.

use mcco_engine::{Error, InvalidInput, Noise};
use mcco_optim::{Region, Row};
use mcco_simd::{add_scaled, all_finite};

use crate::curvature::{Curvature, Secant};
use crate::difference;
use crate::quadratic::Quadratic;

/// A constraint holds if it is broken by at most this share of the size of its terms.
const SLACK: f64 = 1e-10;
/// The most steps for a point of the search, and for a start. So many starts are tried.
const STEPS: [usize; 2] = [30, 200];
const STARTS: i32 = 12;

/// A decision, with its constraints' rows.
pub(crate) type Placed = (Vec<f64>, Vec<Row>);

fn placed(region: &Region, mut x: Vec<f64>) -> Result<Option<Placed>, Error> {
    for (x, [low, high]) in x.iter_mut().zip(&region.bounds) {
        // A step to a bound may miss it by its rounding.
        let is_at = |bound: f64| (*x - bound).abs() <= 1e-14 * x.abs();
        *x = [*low, *high].into_iter().find(|&own| is_at(own)).unwrap_or(x.clamp(*low, *high));
    }
    if !all_finite(&x) {
        return Ok(None);
    }
    let rows =
        region.rows(&x).map_err(|cause| Error::unless_interrupted(cause, Error::Optimizer))?;
    let is_defined = rows.iter().all(|row| row.value.is_finite() && all_finite(&row.slopes));
    Ok(is_defined.then_some((x, rows)))
}

/// The constraints that do not hold, each with the amount. `sizes` are those of the coordinates' roundings.
fn breaches(region: &Region, (x, rows): &Placed, sizes: &[f64]) -> Vec<(usize, f64)> {
    let breach = |(k, row): (usize, &Row)| {
        let [low, high] = region.constraints[k].limits;
        let amount = (low - row.value).max(row.value - high);
        let terms = row.slopes.iter().zip(x).zip(sizes);
        let size: f64 = terms.map(|((slope, x), size)| slope.abs() * (x.abs() + size)).sum();
        (amount > SLACK * (size + row.value.abs())).then_some((k, amount))
    };
    rows.iter().enumerate().filter_map(breach).collect()
}

/// Newton's method: each step is the shortest that meets the constraints as they are seen from the last
/// point. A failure gives the last point at which they were defined.
fn approach(
    region: &Region,
    x: Vec<f64>,
    units: &[f64],
    most_steps: usize,
) -> Result<Result<Placed, Option<Placed>>, Error> {
    let Some(mut last) = placed(region, x)? else { return Ok(Err(None)) };
    let (mut curvature, slopes) = (Curvature::new(units.to_vec()), vec![0.0; units.len()]);
    let mut weights = vec![0.0; last.1.len()];
    let mut sizes = slopes.clone();
    for _ in 0..most_steps {
        let (x, rows) = &last;
        let is_whole = x.iter().zip(&region.is_whole).all(|(x, whole)| !whole || x.fract() == 0.0);
        if is_whole && breaches(region, &last, &sizes).is_empty() {
            return Ok(Ok(last));
        }
        let (bounds, model) = (&region.bounds, curvature.model());
        let step =
            Quadratic { model: &model, slopes: &slopes, x, region, bounds, rows }.whole_minimum();
        sizes = step.change.iter().map(|own| 1e-3 * own.abs()).collect();
        let next = (0..20).find_map(|halvings| {
            let mut next = x.clone();
            add_scaled(&mut next, 1.0 / f64::from(1 << halvings), &step.change);
            let whole = next.iter_mut().zip(&region.is_whole).filter(|(_, is_whole)| **is_whole);
            whole.for_each(|(own, _)| *own = own.round() + 0.0);
            placed(region, next).transpose()
        });
        let Some(next) = next.transpose()?.filter(|next| next.0 != *x) else { break };
        // In poor units the steps would zigzag, so they take up the curvature of the constraints.
        let mut change = slopes.clone();
        for (k, pull) in
            step.multipliers[x.len()..].iter().enumerate().filter(|(_, own)| **own != 0.0)
        {
            weights[k] = if weights[k] == 0.0 { pull.abs() } else { weights[k] };
            add_scaled(
                &mut change,
                weights[k].copysign(*pull),
                &difference(&next.1[k].slopes, &rows[k].slopes),
            );
        }
        let secant = Secant { step: difference(&next.0, x), change };
        if secant.is_bent() {
            curvature.add(secant);
        }
        last = next;
    }
    Ok(Err(Some(last)))
}

/// A feasible point near `x` in these units, if one is found.
pub(crate) fn restored(
    region: &Region,
    x: Vec<f64>,
    units: &[f64],
) -> Result<Option<Placed>, Error> {
    Ok(approach(region, x, units, STEPS[0])?.ok())
}

/// Each coordinate's own size, or else how far it would have to go to mend a constraint alone.
fn first_units(region: &Region, start: &[f64]) -> Result<Vec<f64>, Error> {
    let at = placed(region, start.to_vec())?;
    let broken = at.as_ref().map(|at| breaches(region, at, &vec![0.0; start.len()]));
    let unit = |(i, x): (usize, &f64)| {
        let reaches = at.iter().zip(&broken).flat_map(|((_, rows), broken)| {
            broken.iter().map(move |&(k, amount)| amount / rows[k].slopes[i].abs())
        });
        let reach = reaches.fold(f64::INFINITY, f64::min);
        [x.abs(), reach].into_iter().find(|own| own.is_normal()).unwrap_or(1.0)
    };
    Ok(start.iter().enumerate().map(unit).collect())
}

/// The `start`, or a feasible point near it. A constraint may be flat or undefined there, so points
/// further and further around it are tried too.
pub fn feasible_start(region: &Region, start: &[f64]) -> Result<Vec<f64>, Error> {
    let units = first_units(region, start)?;
    let (mut noise, mut nearest) = (Noise::new(0, 0), None);
    for attempt in 0..STARTS {
        let spread = f64::from((1 << attempt) - 1) / 10.0;
        let x = start.iter().zip(&units).map(|(x, unit)| x + spread * unit * noise.normal());
        match approach(region, x.collect(), &units, STEPS[1])? {
            Ok((x, _)) => return Ok(x),
            Err(last) => nearest = nearest.or(last),
        }
    }
    let whole = if region.is_whole.contains(&true) { " in whole numbers" } else { "" };
    let broken = nearest.map(|at| breaches(region, &at, &vec![0.0; start.len()]));
    let names =
        broken.iter().flatten().take(3).map(|(k, _)| format!("`{}`", region.constraints[*k].name));
    let cause = match (Vec::from_iter(names), broken) {
        (_, None) => ". They are not finite at the start, or anywhere around it".into(),
        (names, _) if names.is_empty() => String::new(),
        (names, _) => {
            format!(". The search for one ended at a point that breaks {}", names.join(" and "))
        }
    };
    let complaint = format!("are met by no decision{whole} that could be found{cause}");
    Err(InvalidInput::because("the constraints", complaint).into())
}
