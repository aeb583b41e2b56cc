//! A feasible set as bounds and constraints, which is what a second-order search needs.
#![allow(clippy::missing_errors_doc)]

use std::ops::Range;
use std::sync::Arc;

/// The most constraints, since a step costs their square.
pub const MAX_CONSTRAINTS: usize = 1000;

/// A constraint's function at one decision.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Row {
    pub value: f64,
    pub slopes: Vec<f64>,
}

/// A function that must lie within these limits, which may be equal or infinite.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub name: String,
    pub limits: [f64; 2],
}

type Rows = Result<Vec<Row>, Box<dyn std::error::Error + Send + Sync>>;
type Function = Arc<dyn Fn(&[f64]) -> Rows + Send + Sync>;

#[derive(Clone)]
pub struct Region {
    /// These three have an entry for each coordinate.
    pub names: Vec<String>,
    pub bounds: Vec<[f64; 2]>,
    pub is_whole: Vec<bool>,
    pub constraints: Vec<Constraint>,
    /// Each gives the rows of some of the constraints, in order.
    functions: Vec<Function>,
}

impl Region {
    pub fn within(bounds: Vec<[f64; 2]>) -> Self {
        Self {
            names: (0..bounds.len()).map(|index| format!("x[{index}]")).collect(),
            is_whole: vec![false; bounds.len()],
            bounds,
            constraints: Vec::new(),
            functions: Vec::new(),
        }
    }

    pub fn everywhere(dim: usize) -> Self {
        Self::within(vec![[f64::NEG_INFINITY, f64::INFINITY]; dim])
    }

    pub fn constrain(
        &mut self,
        constraints: impl IntoIterator<Item = Constraint>,
        function: impl Fn(&[f64]) -> Rows + Send + Sync + 'static,
    ) {
        self.constraints.extend(constraints);
        self.functions.push(Arc::new(function));
    }

    /// Makes a coordinate a whole number. Its bounds shrink to such.
    pub fn make_whole(&mut self, index: usize) {
        let [low, high] = self.bounds[index];
        self.is_whole[index] = true;
        if low.ceil() <= high {
            self.bounds[index] = [low.ceil(), high.floor()];
        }
    }

    /// Puts these coordinates, which have this name, on a simplex.
    pub fn add_simplex(&mut self, name: &str, place: Range<usize>) {
        self.bounds[place.clone()].iter_mut().for_each(|[low, _]| *low = low.max(0.0));
        let total = Constraint { name: format!("sum({name}) == 1"), limits: [1.0; 2] };
        self.constrain([total], move |x| {
            let slopes = (0..x.len()).map(|index| f64::from(place.contains(&index))).collect();
            Ok(vec![Row { value: x[place.clone()].iter().sum(), slopes }])
        });
    }

    pub fn add_ball(&mut self, center: Vec<f64>, radius: f64) {
        let name = format!("the distance from the center <= {radius}");
        self.constrain([Constraint { name, limits: [f64::NEG_INFINITY, radius] }], move |x| {
            let gaps = Vec::from_iter(x.iter().zip(&center).map(|(x, center)| x - center));
            let value = gaps.iter().map(|gap| gap * gap).sum::<f64>().sqrt();
            let slopes = gaps.iter().map(|gap| gap / value.max(f64::MIN_POSITIVE)).collect();
            Ok(vec![Row { value, slopes }])
        });
    }

    /// One for each constraint. Outside a function's domain they are not finite.
    pub fn rows(&self, x: &[f64]) -> Rows {
        self.functions.iter().try_fold(Vec::new(), |mut all, function| {
            all.extend(function(x)?);
            Ok(all)
        })
    }
}
