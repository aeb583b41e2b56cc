//! Where an option is exercised.

use mcco_commands::{Cell, PolicyKind, PolicyTable, visited_states};
use mcco_engine::{Batch, Columns, Error, Integrands};
use mcco_estimate::Parametric;
use mcco_guided::Guide;

use super::{Bermudan, boundaries};

/// Each of two prices is scanned within this many standard deviations of its median, at so many points.
const REACH: f64 = 3.0;
const POINTS: usize = 31;

pub(super) fn table(option: &Bermudan, guide: &Guide) -> Result<PolicyTable, Error> {
    let assets = option.assets();
    let mut rows = Vec::new();
    let mut date = 0.0;
    let paths = if assets > 2 { visited_states(option, &[])? } else { Vec::new() };
    let mut regions = if assets == 1 { boundaries::regions(option) } else { Vec::new() };
    for stage in 0..option.stages() {
        date += option.oracle.step(stage);
        let own = match assets {
            _ if stage < option.first_stop => Vec::new(),
            1 => std::mem::take(&mut regions[stage]),
            2 => choices(option, guide, stage, grid(&scan(option, date)).view())?,
            _ => choices(option, guide, stage, paths[stage].view())?,
        };
        // The sum of the steps has gathered some rounding.
        let head = [Cell::Whole(stage as u64 + 1), Cell::Number((date * 1e12).round() / 1e12)];
        rows.extend(own.into_iter().map(|cells| [&head[..], &cells].concat()));
    }
    let prices = (1..=assets).map(|asset| format!("price_{asset}"));
    let (kind, columns): (_, Vec<String>) = match assets {
        1 => (PolicyKind::Boundaries, ["exercise_from", "exercise_to"].map(String::from).into()),
        _ => (
            PolicyKind::Regions,
            prices.chain(["payoff", "waiting", "exercise"].map(String::from)).collect(),
        ),
    };
    Ok(PolicyTable::new(kind, ["stage".into(), "date".into()].into_iter().chain(columns), rows))
}

/// For each asset, prices that span where its paths go at this date.
fn scan(option: &Bermudan, date: f64) -> Vec<Vec<f64>> {
    let terms = option.oracle.parameters();
    let line = |asset: usize| {
        let [spot, drift, volatility] = [0, 1, 2].map(|place| terms[place].values[asset]);
        let price = |point: usize| {
            let z = REACH * (2.0 * point as f64 / (POINTS - 1) as f64 - 1.0);
            spot * libm::exp(
                (drift - volatility * volatility / 2.0) * date + volatility * date.sqrt() * z,
            )
        };
        let mut prices: Vec<f64> = (0..POINTS).map(price).collect();
        prices.dedup();
        prices
    };
    (0..option.assets()).map(line).collect()
}

fn grid(lines: &[Vec<f64>]) -> Batch {
    let with_each = |&first: &f64| lines[1].iter().map(move |&second| [first, second]);
    let pairs = Vec::from_iter(lines[0].iter().flat_map(with_each));
    Batch::stacked(pairs.iter().map(|pair| Columns::single(pair)))
}

fn choices(
    option: &Bermudan,
    guide: &Guide,
    stage: usize,
    prices: Columns<'_>,
) -> Result<Vec<Vec<Cell>>, Error> {
    let values = option.choices(guide, stage, prices)?;
    let row = |row: usize| {
        let exercises = values.view().column(0)[row] > values.view().column(1)[row];
        let numbers = prices.row(row).chain(values.view().row(row)).map(Cell::Number);
        numbers.chain([Cell::Whole(exercises.into())]).collect()
    };
    Ok((0..prices.rows()).map(row).collect())
}
