//! From the rows of a log to its distinct contexts, with the mean cost of each action there.

use std::ops::Range;

use mcco_engine::{InvalidInput, check};
use mcco_table::Column;

const MOST_ACTIONS: usize = 1000;
const MOST_PAIRS: usize = 100_000_000;

/// The columns of a log.
pub(crate) struct Log<'a> {
    /// The names of the context columns.
    pub names: &'a [String],
    pub contexts: &'a [Column],
    pub costs: &'a [f64],
    pub actions: &'a Column,
    pub warnings: &'a [String],
}

/// One column of the contexts.
pub(super) struct Feature {
    /// Numbers, or the places of words among the sorted `words`.
    pub values: Vec<f64>,
    pub words: Option<Vec<String>>,
}

impl Feature {
    fn of(column: &Column) -> Self {
        match column.labels.as_deref().map(sorted_labels) {
            Some((words, places)) => {
                let values = column.numbers.iter().map(|&own| places[own as usize] as f64);
                Self { values: values.collect(), words: Some(words) }
            }
            None => Self { values: column.numbers.to_vec(), words: None },
        }
    }

    pub fn text(&self, context: usize) -> String {
        let value = self.values[context];
        self.words.as_ref().map_or_else(|| value.to_string(), |words| words[value as usize].clone())
    }
}

/// The costs that were logged for one action in one context.
pub(super) struct Pair {
    pub context: usize,
    pub action: usize,
    /// Their places in [`Contexts::costs`].
    pub rows: Range<usize>,
}

pub(super) struct Contexts {
    /// The contexts of a group stand together, and the groups in sorted order.
    pub features: Vec<Feature>,
    /// Where the contexts of each group start, and where the last ends.
    pub groups: Vec<usize>,
    /// The share of the rows up to and including each context.
    pub cumulative: Vec<f64>,
    /// The sorted labels.
    pub actions: Vec<String>,
    /// Action by action.
    pub means: Vec<Vec<f64>>,
    /// Those that were logged, context by context.
    pub pairs: Vec<Pair>,
    pub costs: Vec<f64>,
    pub unseen_cost: f64,
}

/// The sorted labels, and the place of each of the column's own among them. Labels that are all numbers
/// sort as numbers, and `1` is then `1.0`.
fn sorted_labels(labels: &[String]) -> (Vec<String>, Vec<usize>) {
    let number = |label: &String| {
        let number: f64 = label.replace(',', ".").parse().ok()?;
        number.is_finite().then_some(number + 0.0)
    };
    let numbers: Option<Vec<f64>> = labels.iter().map(number).collect();
    let order = |a: usize, b: usize| {
        numbers
            .as_ref()
            .map_or_else(|| labels[a].cmp(&labels[b]), |numbers| numbers[a].total_cmp(&numbers[b]))
    };
    let mut sorted: Vec<usize> = (0..labels.len()).collect();
    sorted.sort_by(|&a, &b| order(a, b));
    sorted.dedup_by(|a, b| order(*a, *b).is_eq());
    let places = (0..labels.len())
        .map(|own| sorted.partition_point(|&other| order(other, own).is_lt()))
        .collect();
    (sorted.into_iter().map(|index| labels[index].clone()).collect(), places)
}

impl Contexts {
    pub fn new(
        log: &Log<'_>,
        policy_by: &[usize],
        unseen_cost: Option<f64>,
    ) -> Result<Self, InvalidInput> {
        let (actions, places) = sorted_labels(log.actions.labels.as_deref().unwrap_or_default());
        check::count("the number of distinct actions", actions.len(), 1, MOST_ACTIONS)?;
        let columns = policy_by.iter().copied().chain(0..log.contexts.len());
        let features = Vec::from_iter(log.contexts.iter().map(Feature::of));
        let keys = Vec::from_iter(columns.map(|column| &features[column].values[..]));
        let action_of = |row: usize| places[log.actions.numbers[row] as usize];
        let order = |keys: &[&[f64]], a: usize, b: usize| {
            let mut orders = keys.iter().map(|key| (key[a] + 0.0).total_cmp(&(key[b] + 0.0)));
            orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
        };
        let mut rows: Vec<usize> = (0..log.costs.len()).collect();
        rows.sort_by(|&a, &b| order(&keys, a, b).then_with(|| action_of(a).cmp(&action_of(b))));
        let alike: Vec<&[usize]> = rows.chunk_by(|&a, &b| order(&keys, a, b).is_eq()).collect();
        let name = "the number of distinct contexts times that of actions";
        check::count(name, alike.len() * actions.len(), 1, MOST_PAIRS)?;
        let unseen_cost =
            unseen_cost.unwrap_or_else(|| log.costs.iter().copied().fold(f64::MIN, f64::max));
        let costs = Vec::from_iter(rows.iter().map(|&row| log.costs[row]));
        let (mut means, mut pairs) =
            (vec![vec![unseen_cost; alike.len()]; actions.len()], Vec::<Pair>::new());
        for (context, rows) in alike.iter().enumerate() {
            for own in rows.chunk_by(|&a, &b| action_of(a) == action_of(b)) {
                let (first, action) =
                    (pairs.last().map_or(0, |pair| pair.rows.end), action_of(own[0]));
                let rows = first..first + own.len();
                means[action][context] = costs[rows.clone()].iter().sum::<f64>() / own.len() as f64;
                pairs.push(Pair { context, action, rows });
            }
        }
        let starts_group = |&context: &usize| {
            context == 0
                || context == alike.len()
                || order(&keys[..policy_by.len()], alike[context - 1][0], alike[context][0]).is_ne()
        };
        let counts = Vec::from_iter(alike.iter().map(|rows| rows.len() as f64));
        let groups = (0..=alike.len()).filter(starts_group).collect();
        let distinct = |Feature { values, words }| Feature {
            values: alike.iter().map(|rows| values[rows[0]]).collect(),
            words,
        };
        Ok(Self {
            features: features.into_iter().map(distinct).collect(),
            groups,
            cumulative: super::super::running_sums(&counts)
                .map(|count| count / rows.len() as f64)
                .collect(),
            actions,
            means,
            pairs,
            costs,
            unseen_cost,
        })
    }

    pub fn len(&self) -> usize {
        self.cumulative.len()
    }

    /// The share of the rows that have a context.
    pub fn share(&self, context: usize) -> f64 {
        self.cumulative[context]
            - context.checked_sub(1).map_or(0.0, |before| self.cumulative[before])
    }

    /// The context of the row that lies this share of the way through the log.
    pub fn at(&self, share: f64) -> usize {
        self.cumulative.partition_point(|&end| end < share).min(self.len() - 1)
    }

    pub fn group_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.groups.windows(2).map(|ends| ends[0]..ends[1])
    }
}
