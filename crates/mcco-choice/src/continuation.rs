//! The fitted inner values of one stage, and how a search reads them.

use mcco_engine::{Batch, Columns, ColumnsMut};
use mcco_fit::{Fit, Regression};
use serde::{Deserialize, Serialize};

use crate::grid::{Grid, Tables};
use crate::stage::Site;

/// The inner values of one stage, as a function of what it keeps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Continuation {
    pub form: Form,
    pub regression: Regression,
    /// For a value with a restricted domain, the range of each inner value in training.
    pub limits: Vec<[f64; 2]>,
    /// The mean and the spread of each chosen number among good choices.
    pub centers: Vec<f64>,
    pub spreads: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Form {
    /// The regression gives a table on this grid from the outer entries, which may be the same on all paths.
    Tables { grid: Grid, is_constant: bool },
    /// It gives the inner values from all entries.
    Direct,
}

/// The inner values that one batch of searches sees.
pub(crate) enum Prospect<'a> {
    /// They are 0, or at the last stage there are none.
    Terminal,
    /// One for each group of rows.
    Tables(Tables<'a>),
    Direct(&'a Continuation),
}

impl Continuation {
    pub fn grid(&self) -> Option<&Grid> {
        if let Form::Tables { grid, .. } = &self.form { Some(grid) } else { None }
    }

    /// For groups with these outer entries.
    pub fn prospect(&self, outer: Columns<'_>) -> Prospect<'_> {
        let Form::Tables { grid, is_constant } = &self.form else { return Prospect::Direct(self) };
        let first = Vec::from_iter(outer.row(0));
        let outer = if *is_constant { Columns::single(&first) } else { outer };
        let mut tables = Batch::zeros(outer.rows(), self.regression.spreads.len());
        self.regression.predict(outer, tables.view_mut());
        self.restrict(tables.view_mut());
        let mut tables = Tables::new(grid, tables);
        tables.limits = &self.limits;
        Prospect::Tables(tables)
    }

    /// The inner values where a `site` has `kept` these entries.
    pub fn at(&self, site: Site<'_>, kept: Columns<'_>) -> Batch {
        let mut inner = Batch::zeros(kept.rows(), site.choice.inner);
        let groups = Vec::from_iter(0..kept.rows() as u32);
        self.prospect(kept.split(site.choice.outer).0).write(site, kept, &groups, inner.view_mut());
        inner
    }

    fn restrict(&self, mut values: ColumnsMut<'_>) {
        let len = values.as_mut_slice().len() / self.limits.len().max(1);
        for (own, &[low, high]) in values.as_mut_slice().chunks_mut(len.max(1)).zip(&self.limits) {
            own.iter_mut().for_each(|value| *value = value.max(low).min(high));
        }
    }
}

impl Prospect<'_> {
    /// Writes the inner values where these entries are `kept`. Only a direct fit reads the outer ones.
    pub fn write(
        &self,
        site: Site<'_>,
        kept: Columns<'_>,
        groups: &[u32],
        mut inner: ColumnsMut<'_>,
    ) {
        match self {
            Self::Terminal => inner.as_mut_slice().fill(0.0),
            Self::Tables(tables) => tables.read(kept.split(site.choice.outer).1, groups, inner),
            Self::Direct(fit) => {
                if site.choice.variables.iter().all(|own| own.is_whole) {
                    fit.regression.predict(kept, inner.view_mut());
                } else {
                    fit.regression.predict_finely(
                        kept,
                        inner.view_mut(),
                        ColumnsMut::new(&mut [], kept.rows(), 0),
                    );
                }
                fit.restrict(inner);
            }
        }
    }
}
