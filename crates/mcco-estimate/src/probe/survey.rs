//! Single paths from given noise, and what is strange about them.
//!
//! A path's inner value is that of its one child. Plain paths set a band for each number, and whatever
//! lies outside is strange. It is cut back to the band before it goes on up, so each stage is judged by itself.

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Draw, Error, Nodes, NoiseLayout, can_pool, norm,
};

use super::band::Band;
use super::conditions::Place;
use super::coordinates::Coordinates;
use super::thresholds::THRESHOLDS;

/// A value outside its band.
struct Strange {
    row: usize,
    stage: usize,
    entry: usize,
    excess: f64,
    /// The last stage that it depends on.
    last: usize,
}

/// What a batch of paths did.
#[derive(Clone, Default)]
pub(super) struct Seen {
    /// How far the strangest value of each path lies beyond its band, in units. It is 0 if none is strange.
    pub harms: Vec<f64>,
    /// The last stage that this value depends on. What a path does later has no bearing on how often a run meets it.
    pub stages: Vec<usize>,
    /// Those of each stage, unless no path got through.
    pub states: Vec<Batch>,
    /// Whether the outermost value was ever anything but 0.
    pub has_value: bool,
}

/// The outermost value of plain paths, in the units of the result.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scale {
    pub size: f64,
    /// What one unit of harm is worth.
    pub unit: f64,
}

pub(super) struct Survey<'a, 'd> {
    pub calls: Calls<'a>,
    pub coordinates: Coordinates<'a>,
    pub draw: Draw<'d>,
    pub scale: Scale,
    /// Whether the value is known well, and is linear in all stages. Only the outermost values are then judged.
    pub is_linear: bool,
    /// The first stage whose values are averaged.
    top: usize,
    /// For each stage. The first batch sets them.
    bands: Vec<Vec<Band>>,
    /// Batches to write over, the next one last. For a wide state, fresh pages cost more than the paths do.
    spare: Vec<Batch>,
}

impl<'a, 'd> Survey<'a, 'd> {
    pub fn new(calls: Calls<'a>, layouts: &'a [NoiseLayout], draw: Draw<'d>) -> Self {
        Self {
            calls,
            coordinates: Coordinates::new(layouts),
            draw,
            scale: Scale::default(),
            is_linear: false,
            top: usize::from(can_pool(calls.problem)),
            bands: vec![Vec::new(); layouts.len()],
            spare: Vec::new(),
        }
    }

    /// Takes back the noise and then the states of some paths, for the next ones.
    pub fn recycle(&mut self, batches: Vec<Batch>) {
        self.spare = batches.into_iter().rev().collect();
    }

    fn zeros(&mut self, rows: usize, width: usize) -> Batch {
        let mut batch = self.spare.pop().unwrap_or_default();
        batch.reshape(rows, width).as_mut_slice().fill(0.0);
        batch
    }

    pub fn plain_noise(&mut self, rows: usize) -> Batch {
        let mut normals = self.zeros(rows, self.coordinates.len());
        self.draw.noise.normals(normals.view_mut().as_mut_slice());
        normals
    }

    /// Whether a first batch has set the bands.
    pub fn is_ready(&self) -> bool {
        !self.bands[self.top].is_empty()
    }

    /// A usual value of the first stage.
    pub fn usual(&self) -> Vec<f64> {
        self.bands[0].iter().map(|band| band.median).collect()
    }

    /// Follows a path from each row of `normals`. The first batch must be plain.
    pub fn follow(&mut self, normals: Columns<'_>) -> Result<Seen, Error> {
        self.follow_noting(normals, &mut |_, _| {})
    }

    /// One margin of each of those paths, unless none gets that far.
    pub fn margins(
        &mut self,
        normals: Columns<'_>,
        wanted: Place,
    ) -> Result<Option<Vec<f64>>, Error> {
        let mut found = None;
        let mut note = |place: Place, margins: &[f64]| {
            found = found.take().or((place == wanted).then(|| margins.to_vec()))
        };
        self.descend(normals, &mut note, &mut Vec::new())?;
        Ok(found)
    }

    /// [`Survey::follow`], which also shows each margin to `note`.
    pub fn follow_noting(
        &mut self,
        normals: Columns<'_>,
        note: &mut dyn FnMut(Place, &[f64]),
    ) -> Result<Seen, Error> {
        let rows = normals.rows();
        let mut seen = Seen { harms: vec![0.0; rows], stages: vec![0; rows], ..Seen::default() };
        let mut failed = Vec::new();
        if let Some(path) = self.descend(normals, note, &mut failed)? {
            self.ascend(&path, &mut seen)?;
            seen.states = path;
        }

        failed.iter().for_each(|&row| seen.harms[row] = 0.0);

        Ok(seen)
    }

    /// The states of each stage, unless no path gets through. A stage may fail on noise that no run would
    /// meet, and such a row goes on as a copy of another. If runs do meet it, they say so themselves.
    fn descend(
        &mut self,
        normals: Columns<'_>,
        note: &mut dyn FnMut(Place, &[f64]),
        failed: &mut Vec<usize>,
    ) -> Result<Option<Vec<Batch>>, Error> {
        let rows = normals.rows();
        let mut path: Vec<Batch> = Vec::new();
        for stage in 0..=self.calls.last_stage() {
            let (names, dim) =
                (self.calls.problem.oracle().margins(stage), self.calls.state_dim(stage));
            let parents = path.last().map_or(Columns::empty(rows), Batch::view);
            let own = self.coordinates.columns(stage, normals);
            let mut states = self.sample(stage, parents, own)?;
            for (name, margins) in names.into_iter().zip(states.view().split(dim).1.iter()) {
                note((name, stage), margins);
            }
            if states.view().width() > dim {
                states = states.view().split(dim).0.into();
            }
            if !mcco_simd::all_finite(states.view().as_slice()) {
                let is_sound = |&row: &usize| states.view().row(row).all(f64::is_finite);
                let (sound, unsound): (Vec<usize>, Vec<usize>) = (0..rows).partition(is_sound);
                let Some(&model) = sound.first() else { return Ok(None) };
                for column in states.view_mut().iter_mut() {
                    unsound.iter().for_each(|&row| column[row] = column[model]);
                }
                failed.extend(unsound);
            }
            path.push(states);
        }
        Ok(Some(path))
    }

    fn ascend(&mut self, path: &[Batch], seen: &mut Seen) -> Result<(), Error> {
        let is_first = !self.is_ready();
        let mut inner = Batch::from(Columns::empty(seen.harms.len()));
        // The units of a first batch are known only at its end.
        let mut strange = Vec::new();
        for (stage, states) in path.iter().enumerate().skip(self.top).rev() {
            let earlier = strange.len();
            inner = self.values(stage, states.view(), inner.view())?;
            if stage > 0 && self.calls.problem.summary(stage - 1).rests_on_few() {
                // Low values count for nothing in such a summary.
                for (entry, column) in inner.view_mut().iter_mut().enumerate() {
                    let band = self.bands[stage].get(entry).copied();
                    let median =
                        band.unwrap_or_else(|| Band::of(column, THRESHOLDS.value_band)).median;
                    column.iter_mut().for_each(|value| *value = value.max(median));
                }
            }
            if is_first {
                let band = |column| Band::of(column, THRESHOLDS.value_band);
                self.bands[stage] = inner.view().iter().map(band).collect();
            }
            if self.is_linear && stage > self.top {
                continue;
            }
            seen.has_value = inner.view().as_slice().iter().any(|&value| value != 0.0);
            let bands = self.bands[stage].iter().enumerate();
            for (column, (entry, &Band { median, reach, .. })) in
                inner.view_mut().iter_mut().zip(bands)
            {
                let is_usual = |value: f64| (value - median).abs() <= reach;
                for (row, value) in
                    column.iter_mut().enumerate().filter(|(_, own)| !is_usual(**own))
                {
                    let distance = if value.is_finite() { *value - median } else { 0.0 };
                    strange.push(Strange {
                        row,
                        stage,
                        entry,
                        excess: distance.abs() - reach,
                        last: path.len() - 1,
                    });
                    *value = median + distance.clamp(-reach, reach);
                }
            }
            let (below, own) = strange.split_at_mut(earlier);
            self.find_causes(stage, states.view(), own)?;
            if stage + 2 == path.len() {
                self.average_leaves(states.view(), below, own)?;
            }
        }
        if is_first {
            self.set_units(path[0].view(), inner.view())?;
        }
        for Strange { row, stage, entry, excess, last } in strange {
            let harm = (excess / self.bands[stage][entry].unit).min(1e100);
            if harm > seen.harms[row] {
                (seen.harms[row], seen.stages[row]) = (harm, last);
            }
        }
        Ok(())
    }

    /// Notes which `strange` values of a stage would be so with a usual inner value too.
    fn find_causes(
        &mut self,
        stage: usize,
        states: Columns<'_>,
        strange: &mut [Strange],
    ) -> Result<(), Error> {
        let Some(below) = self.bands.get(stage + 1).filter(|_| !strange.is_empty()) else {
            return Ok(());
        };
        let usual =
            Batch::repeated(&Vec::from_iter(below.iter().map(|band| band.median)), states.rows());
        let values = self.values(stage, states, usual.view())?;
        for own in strange {
            let Band { median, reach, .. } = self.bands[stage][own.entry];
            if (values.view().column(own.entry)[own.row] - median).abs() - reach > 0.9 * own.excess
            {
                own.last = stage;
            }
        }
        Ok(())
    }

    /// One usual leaf varies far more than a mean of them, and a steep integrand such as an exponential would
    /// make a tail of that. So a value of the last nest that is `strange` by its leaf is judged by a mean of some.
    fn average_leaves(
        &mut self,
        states: Columns<'_>,
        strange_leaves: &[Strange],
        strange: &mut [Strange],
    ) -> Result<(), Error> {
        let (problem, last) = (self.calls.problem, self.calls.last_stage());
        let shape = problem.inner_shape(last - 1);
        let mut is_usual = vec![true; states.rows()];
        strange_leaves.iter().for_each(|own| is_usual[own.row] = false);
        let doubtful =
            Vec::from_iter(strange.iter_mut().filter(|own| own.last == last && is_usual[own.row]));
        if doubtful.is_empty()
            || (shape.convex && shape.concave)
            || !problem.summary(last - 1).is_linear()
        {
            return Ok(());
        }
        let rows = Vec::from_iter(doubtful.iter().map(|own| own.row as u32));
        let parents = Batch::from(Batch::default().gather(states, &rows));
        let mut means = Batch::zeros(rows.len(), problem.value_dim(last));
        let mut normals = Batch::zeros(rows.len(), self.coordinates.layouts[last].len());
        for leaf in 0..THRESHOLDS.averaged_leaves {
            match leaf % 2 {
                0 => self.draw.noise.normals(normals.view_mut().as_mut_slice()),
                _ => normals.view_mut().as_mut_slice().iter_mut().for_each(|z| *z = -*z),
            }
            let leaves = self.sample(last, parents.view(), normals.view())?;
            let leaves = leaves.view().split(self.calls.state_dim(last)).0;
            let values = self.values(last, leaves, Columns::empty(rows.len()))?;
            let share = 1.0 / THRESHOLDS.averaged_leaves as f64;
            mcco_simd::add_scaled(means.view_mut().as_mut_slice(), share, values.view().as_slice());
        }
        let values = self.values(last - 1, parents.view(), means.view())?;
        for (row, own) in doubtful.into_iter().enumerate() {
            let Band { median, reach, .. } = self.bands[last - 1][own.entry];
            let excess = (values.view().column(own.entry)[row] - median).abs() - reach;
            (own.excess, own.last) = (own.excess.min(excess), last - 1);
        }
        Ok(())
    }

    /// The states and the margins of a stage. They are not finite where it fails.
    pub fn sample(
        &mut self,
        stage: usize,
        parents: Columns<'_>,
        normals: Columns<'_>,
    ) -> Result<Batch, Error> {
        let (oracle, layout) = (self.calls.problem.oracle(), self.coordinates.layouts[stage]);
        let width = oracle.state_dim(stage) + oracle.margins(stage).len();
        self.draw.guard.count(parents.rows(), stage == self.calls.last_stage())?;
        let out = self.zeros(parents.rows(), width);
        by_halves([parents, normals], out, &mut |[parents, normals], out| {
            self.draw.guard.count(0, false)?;
            let sample = |noise: &mut _| {
                oracle.sample_with_margins(self.calls.at, stage, parents, noise, out)
            };
            layout.read_from(normals, &mut self.draw.noise, sample).map_err(Error::call(stage))
        })
    }

    /// They are not finite where the stage fails.
    fn values(
        &mut self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
    ) -> Result<Batch, Error> {
        let Calls { problem, at } = self.calls;
        let out = Batch::zeros(states.rows(), problem.value_dim(stage));
        by_halves([states, inner], out, &mut |[states, inner], out| {
            self.draw.guard.count(0, false)?;
            problem.evaluate(Nodes::new(stage, states, inner, at), out).map_err(Error::call(stage))
        })
    }

    /// Gives a unit to each value that plain paths do not move, and finds the scale of the result.
    fn set_units(&mut self, roots: Columns<'_>, values: Columns<'_>) -> Result<(), Error> {
        let all = || self.bands.iter().flatten();
        let largest =
            all().map(|band| band.unit.max(1e-3 * band.median.abs())).fold(1e-60, f64::max);
        for bands in &mut self.bands {
            // One entry of a vector may be moved by next to nothing, and matter no more for that.
            let least = 1e-3 * bands.iter().map(|band| band.unit).fold(0.0, f64::max);
            for band in bands {
                let stand_in = if band.median == 0.0 { largest } else { 1e-3 * band.median.abs() };
                band.unit = if band.unit > 0.0 { band.unit.max(least) } else { stand_in };
            }
        }
        let rows = values.rows() as f64;
        let mean = Vec::from_iter(values.iter().map(|column| mcco_simd::sum(column) / rows));
        let result = self.result(roots, &mean)?;
        let bands = self.bands[self.top].clone();
        // The means may cancel in the result, so they move in a few ways, by a thousandth of their units.
        let mut unit = 0.0f64;
        for signs in [[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]] {
            let steps =
                bands.iter().zip(signs.iter().cycle()).map(|(band, sign)| 1e-3 * sign * band.unit);
            let moved = Vec::from_iter(mean.iter().zip(steps).map(|(mean, step)| mean + step));
            let changes = self.result(roots, &moved)?.into_iter().zip(&result).map(|(a, b)| a - b);
            unit = unit.max(1e3 * norm(&Vec::from_iter(changes)));
        }
        self.scale = Scale { size: self.calls.problem.size_of(&result), unit };
        Ok(())
    }

    /// What the problem would report for this mean of its outermost values.
    fn result(&mut self, roots: Columns<'_>, mean: &[f64]) -> Result<Vec<f64>, Error> {
        if self.top == 0 {
            return Ok(self.calls.problem.report(mean));
        }
        let root = Vec::from_iter(roots.row(0));
        let value = self.values(0, Columns::single(&root), Columns::single(mean))?;
        Ok(self.calls.problem.report(value.view().as_slice()))
    }
}

type Call<'c> = dyn FnMut([Columns<'_>; 2], ColumnsMut<'_>) -> Result<(), Error> + 'c;

/// What a `call` writes to `out` for these inputs, with NaN in the rows on which a stage fails.
fn by_halves(
    inputs: [Columns<'_>; 2],
    mut out: Batch,
    call: &mut Call<'_>,
) -> Result<Batch, Error> {
    let (rows, width) = (inputs[0].rows() as u32, out.view().width());
    match call(inputs, out.view_mut()) {
        Err(Error::Call { .. }) if rows == 1 => Ok(Batch::repeated(&vec![f64::NAN; width], 1)),
        Err(Error::Call { .. }) => {
            let mut halves = Vec::new();
            for half in [0..rows / 2, rows / 2..rows].map(Vec::from_iter) {
                let own = inputs.map(|all| Batch::from(Batch::default().gather(all, &half)));
                let out = Batch::zeros(half.len(), width);
                halves.push(by_halves(own.each_ref().map(Batch::view), out, call)?);
            }
            Ok(Batch::stacked(halves.iter().map(Batch::view)))
        }
        outcome => outcome.map(|()| out),
    }
}
