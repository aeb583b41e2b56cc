//! Derivatives that no sweep along a path can give: second ones, and those through jumps that no score takes.
//!
//! The problem is moved to a few points near its parameters, and guided paths go through all points on one
//! noise. A jump counts in a fan's mean, which is smooth but for a
//! noise that falls as the fan's size, and a path that falls on its other side changes only a small
//! correction. So differences are far quieter than those of plain paths.

mod pilot;
mod stencil;

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Draw, Error, InvalidInput, NoiseLayout, Tracks, Walker,
    norm, probe_draws,
};
use mcco_estimate::Parameter;
use mcco_estimate::internal::{Accuracy, Moments};
use mcco_gradient::Sloped;
use mcco_simd::add_scaled;
use serde::{Deserialize, Serialize};

use crate::features::Featured;
use crate::found::Found;
use crate::paths::Paths;
use crate::{Features, Guide};
pub(crate) use pilot::Pilot;
use stencil::{ROWS, Stencil};

/// Those of the stencil, and then the bias that the fits leave.
const COLUMNS: usize = ROWS + 1;

/// Of one derivative. Each takes up to twelve fits.
const MOST_ENTRIES: usize = 100;
/// A difference below this share of F over the parameter is only rounding.
const ROUNDING: f64 = 1e-12;
const SHORTEST_STEP: f64 = 1e-5;

/// A share of a parameter's value, or of 1 where that is 0.
fn step(share: f64, value: f64) -> f64 {
    share * if value == 0.0 { 1.0 } else { value.abs() }
}

/// A parameter's name, one of its entries, and what is added to that.
pub type Move<'a> = (&'a str, usize, f64);

/// A problem that brings its own features.
pub trait Variant: Sloped + Features {}

impl<P: Sloped + Features> Variant for P {}

/// A problem that can be stated again with other values of its parameters.
pub trait Movable: Sync {
    /// # Errors
    /// If a parameter would leave its range. The error says how.
    fn moved(&self, moves: &[Move<'_>]) -> Result<Box<dyn Variant>, String>;
}

/// A parameter in which differences are taken.
#[derive(Clone, Debug)]
pub struct Knob {
    pub parameter: Parameter,
    /// The inner values of the stages from this index on do not depend on it.
    pub reach: usize,
}

/// A derivative in one parameter, or in two.
#[derive(Clone, Debug)]
pub struct Derivative(Vec<Knob>);

/// The derivatives that are to be taken by differences.
pub struct Request<'a> {
    pub model: &'a dyn Movable,
    pub derivatives: Vec<Derivative>,
}

impl Derivative {
    /// # Errors
    /// If it has too many entries, or a parameter cannot be moved both ways. The error says why.
    pub fn new(model: &dyn Movable, knobs: Vec<Knob>) -> Result<Self, String> {
        let own = Self(knobs);
        if own.len() > MOST_ENTRIES {
            return Err(format!(
                "it takes differences in {} entries, but at most {MOST_ENTRIES} are allowed",
                own.len()
            ));
        }
        for Knob { parameter, .. } in &own.0 {
            for (entry, &value) in parameter.values.iter().enumerate() {
                for share in [-SHORTEST_STEP, SHORTEST_STEP] {
                    let moved = model.moved(&[(&parameter.name, entry, step(share, value))]);
                    moved.map_err(|why| {
                        format!("it lies at the edge of its range: just beside it, {why}")
                    })?;
                }
            }
        }
        Ok(own)
    }

    pub fn name(&self) -> String {
        Vec::from_iter(self.0.iter().map(|knob| &knob.parameter.name[..])).join(":")
    }

    fn len(&self) -> usize {
        self.0.iter().map(|knob| knob.parameter.values.len()).product()
    }

    /// One entry of it, as the entry of each parameter, with the value that this has.
    fn entry(&self, mut index: usize) -> Vec<Move<'_>> {
        let each = self.0.iter().rev().map(|Knob { parameter, .. }| {
            let own = index % parameter.values.len();
            index /= parameter.values.len();
            (&parameter.name[..], own, parameter.values[own])
        });
        Vec::from_iter(each).into_iter().rev().collect()
    }

    /// Its name, with the products of the parameters' values, beside which a derivative of 0 is judged.
    fn as_parameter(&self) -> Parameter {
        let product = |index| self.entry(index).iter().map(|own| own.2).product();
        Parameter::new(self.name(), &Vec::from_iter((0..self.len()).map(product)))
    }
}

/// How one entry is differenced. It is stored with a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Design {
    /// That of the [`step`].
    share: f64,
    fan: u32,
    fits: Fits,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Fits {
    /// One for each point. The estimate lies midway between the tangent and the dual.
    Own(Vec<Guide>),
    /// That of the problem itself and its rival, at all points. A best rule has kinks where a choice flips,
    /// which differences would straddle. A fixed rule has none, and to first order it earns as much.
    Held(Box<[Guide; 2]>),
}

impl Fits {
    fn are_exact(&self) -> bool {
        matches!(self, Self::Own(guides) if guides.iter().all(|guide| guide.exact))
    }
}

/// The problem at one point of a stencil.
struct Point {
    problem: Box<dyn Variant>,
    draws: Vec<NoiseLayout>,
    weights: [f64; ROWS],
}

impl Point {
    fn all(model: &dyn Movable, entry: &[Move<'_>], share: f64) -> Result<Vec<Self>, String> {
        let stencil = match entry {
            [_] => Stencil::First,
            [first, second] if first == second => Stencil::Pure,
            _ => Stencil::Mixed,
        };
        let divisor: f64 = entry.iter().map(|own| step(share, own.2)).product();
        let point = |(multiples, weights): ([i8; 2], [f64; ROWS])| {
            let moved = |(&(name, entry, value), multiple)| {
                (name, entry, f64::from(multiple) * step(share, value))
            };
            let problem = model.moved(&Vec::from_iter(entry.iter().zip(multiples).map(moved)))?;
            let draws = probe_draws(&*problem).map_err(|error| error.to_string())?;
            Ok(Self { problem, draws, weights: weights.map(|own| own / divisor) })
        };
        stencil.points().into_iter().map(point).collect()
    }

    fn featured(&self) -> Featured<'_> {
        Featured { problem: &*self.problem, features: &*self.problem, is_lean: false }
    }
}

/// One entry of a derivative.
struct Entry {
    design: Design,
    points: Vec<Point>,
}

impl Entry {
    /// Writes its [`COLUMNS`] for a batch of paths.
    fn grow(&self, at: &[f64], draw: &mut Draw<'_>, mut out: ColumnsMut<'_>) -> Result<(), Error> {
        let noise = draw.fork();
        out.as_mut_slice().fill(0.0);
        for (index, point) in self.points.iter().enumerate() {
            let mut walk = |guide: &Guide, rows| {
                let guide = Guide { fan: Some(self.design.fan), ..guide.clone() };
                let paths = Paths::new(point.featured(), guide, point.draws.clone(), Tracks::Main);
                let mut walker =
                    Walker::new(Calls { problem: &*point.problem, at }, &[]).with_guidance(&paths);
                let draw = &mut Draw { noise: noise.clone(), guard: draw.guard };
                walker.draw(0, Columns::empty(rows), draw).map(Batch::from)
            };
            let (guide, track) = match &self.design.fits {
                Fits::Own(guides) => (&guides[index], Tracks::Main.middle()),
                Fits::Held(pair) => (&pair[0], Tracks::TANGENT),
            };
            let tracks = walk(guide, out.rows())?;
            let values = tracks.view().column(track);
            out.iter_mut()
                .zip(point.weights)
                .for_each(|(sum, weight)| add_scaled(sum, weight, values));
            if point.weights[0] != 0.0 {
                let rival = match &self.design.fits {
                    Fits::Own(_) => None,
                    Fits::Held(pair) => Some(walk(&pair[1], out.rows())?),
                };
                let other = rival.as_ref().unwrap_or(&tracks).view().column(Tracks::TANGENT);
                add_scaled(out.column(ROWS), point.weights[0], values);
                add_scaled(out.column(ROWS), -point.weights[0], other);
            }
        }
        Ok(())
    }
}

/// All that a run differences.
#[derive(Default)]
pub(crate) struct Differences(Vec<(Parameter, Vec<Entry>)>);

impl Differences {
    pub fn restore(request: &Request<'_>, designs: Vec<Design>) -> Result<Self, Error> {
        let unfit =
            |why: String| InvalidInput::because("the stored steps", format!("do not fit: {why}"));
        let mut designs = designs.into_iter();
        let mut all = Vec::new();
        for derivative in &request.derivatives {
            let entry = |index| {
                let design = designs.next().ok_or_else(|| "they are too few".to_owned())?;
                Ok(Entry {
                    points: Point::all(request.model, &derivative.entry(index), design.share)?,
                    design,
                })
            };
            let entries = (0..derivative.len()).map(entry).collect::<Result<_, _>>();
            all.push((derivative.as_parameter(), entries.map_err(unfit)?));
        }
        Ok(Self(all))
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().flat_map(|(_, entries)| entries)
    }

    pub fn designs(&self) -> Vec<&Design> {
        self.entries().map(|entry| &entry.design).collect()
    }

    pub fn width(&self) -> usize {
        COLUMNS * self.entries().count()
    }

    /// Each derivative has its estimates side by side, and then each kind of check.
    pub fn grow(
        &self,
        at: &[f64],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let mut own = vec![0.0; COLUMNS * out.rows()];
        let mut first = 0;
        for (_, entries) in &self.0 {
            for (index, entry) in entries.iter().enumerate() {
                entry.grow(at, draw, ColumnsMut::new(&mut own, out.rows(), COLUMNS))?;
                for (kind, column) in own.chunks(out.rows()).enumerate() {
                    out.column(first + kind * entries.len() + index).copy_from_slice(column);
                }
            }
            first += COLUMNS * entries.len();
        }
        Ok(())
    }

    /// What its columns say, for a problem of this `value`.
    pub fn read(&self, total: &Moments, value: f64) -> Vec<Found> {
        let mut first = 0;
        let read = |(parameter, entries): &(Parameter, Vec<Entry>)| {
            let own = total.columns(first..first + COLUMNS * entries.len());
            first += own.width();
            let mut found = found(parameter, &own, value);
            let Accuracy { all_equal, size, error, .. } = &mut found.accuracy;
            // Paths of which none has crossed the jump say nothing of the size of a first derivative.
            let is_blind = !parameter.name.contains(':')
                && *error + norm(&found.answer.value) <= ROUNDING * *size;
            *all_equal = (*all_equal || is_blind) && !entries[0].design.fits.are_exact();
            if is_blind && *all_equal {
                *size = 0.0;
            }
            found
        };
        self.0.iter().map(read).collect()
    }

    /// Those of all its fans at one stage.
    pub fn members(&self) -> f64 {
        self.entries().map(|own| own.points.len() as f64 * f64::from(own.design.fan)).sum()
    }
}

fn found(parameter: &Parameter, total: &Moments, value: f64) -> Found {
    let len = total.width() / COLUMNS;
    let [own, checks @ ..]: [Moments; COLUMNS] =
        std::array::from_fn(|kind| total.columns(kind * len..(kind + 1) * len));
    Found::new(parameter, &own, &checks, 1.0, value)
}
