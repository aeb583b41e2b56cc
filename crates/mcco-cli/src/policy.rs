//! A table as text, as CSV and as a picture.

use mcco_apps::commands::{Cell, PolicyKind, PolicyTable};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::internal::interval_about;

use crate::plots::MOST_SHOWN;
use crate::text::{rounded, significant};

/// A longer table is shown by this many rows, evenly picked.
const MOST_ROWS: usize = 120;
const PANELS: usize = 4;
const MOST_SPREADS: usize = 8;

pub fn text(table: &PolicyTable) -> String {
    let stride = table.rows.len().div_ceil(MOST_ROWS).max(1);
    let cell = |cell: &Cell| match cell {
        Cell::Whole(number) => number.to_string(),
        Cell::Number(number) => significant(*number, 5),
        Cell::Text(text) => text.replace(char::is_control, " "),
        _ => "-".into(),
    };
    let names = table.columns.iter().map(|name| name.replace(char::is_control, " ")).collect();
    let shown = table.rows.iter().step_by(stride);
    let lines: Vec<Vec<String>> = match table.kind {
        PolicyKind::Exposures | PolicyKind::Comparison => answers(table, shown, cell),
        _ => [names].into_iter().chain(shown.map(|row| row.iter().map(cell).collect())).collect(),
    };
    let widths: Vec<usize> = (0..lines[0].len())
        .map(|column| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0))
        .collect();
    let line = |cells: &Vec<String>| {
        Vec::from_iter(cells.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$}")))
            .join("  ")
            + "\n"
    };
    let note = if stride > 1 {
        let rows = table.rows.len();
        format!("This is one row in {stride} of {rows}. Use --json or --csv for all.\n")
    } else {
        String::new()
    };
    lines.iter().map(line).collect::<String>() + &note + "\n"
}

/// The columns of each answer in a table: its value, its standard error and its bias.
fn answer_columns(table: &PolicyTable) -> Vec<[usize; 3]> {
    let place = |name: String| table.columns.iter().rposition(|own| *own == name);
    let of_answer = |(column, name): (usize, &String)| {
        let beside = |part: &str| match name.strip_prefix("value") {
            Some(entry) => place(format!("{part}{entry}")),
            None => place(format!("{name}_{part}")),
        };
        Some([column, beside("std_error")?, beside("bias")?])
    };
    table.columns.iter().enumerate().skip(1).filter_map(of_answer).collect()
}

/// Half the width of its 95% interval.
fn half_width(row: &[Cell], [_, std_error, bias]: [usize; 3]) -> f64 {
    let std_error = row[std_error].number().unwrap_or(f64::INFINITY);
    interval_about(0.0, std_error, row[bias].number().unwrap_or(0.0))[1]
}

/// The lines of a table of answers, in which each has its interval in place of its errors.
fn answers<'a>(
    table: &PolicyTable,
    rows: impl Iterator<Item = &'a Vec<Cell>>,
    cell: impl Fn(&Cell) -> String,
) -> Vec<Vec<String>> {
    let all = answer_columns(table);
    let name = |column: usize| table.columns[column].replace(char::is_control, " ");
    let names =
        [name(0)].into_iter().chain(all.iter().flat_map(|own| [name(own[0]), "95%".into()]));
    let line = |row: &Vec<Cell>| {
        let first = row[0].number().map_or_else(|| cell(&row[0]), |number| number.to_string());
        let shown = |&own: &[usize; 3]| match (row[own[0]].number(), half_width(row, own)) {
            (Some(value), half) => [rounded(value, half), format!("± {}", significant(half, 2))],
            (None, _) => ["-".into(), String::new()],
        };
        [first].into_iter().chain(all.iter().flat_map(shown)).collect()
    };
    [names.collect()].into_iter().chain(rows.map(line)).collect()
}

/// One answer of each row, with its 95% interval. Values that are no numbers stand in their order.
fn band(table: &PolicyTable, label: &str, own: [usize; 3]) -> Series {
    let point = |(row, place): (&Vec<Cell>, u32)| {
        (row[0].number().unwrap_or(place.into()), at(row, own[0]), half_width(row, own))
    };
    let mut points = Vec::from_iter(table.rows.iter().zip(1..).map(point));
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Series::banded(label, points)
}

/// A spreadsheet would run text that starts like a formula.
fn inert(text: &str) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

pub fn csv(table: &PolicyTable) -> std::io::Result<String> {
    let cell = |cell: &Cell| match cell {
        Cell::Whole(number) => number.to_string(),
        Cell::Number(number) => format!("{number:?}"),
        Cell::Text(text) => inert(text),
        _ => String::new(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(table.columns.iter().map(|name| inert(name)))?;
    table.rows.iter().try_for_each(|row| writer.write_record(row.iter().map(cell)))?;
    String::from_utf8(writer.into_inner().map_err(|error| error.into_error())?)
        .map_err(std::io::Error::other)
}

fn at(row: &[Cell], column: usize) -> f64 {
    row[column].number().unwrap_or(f64::NAN)
}

fn points<'a>(
    rows: impl IntoIterator<Item = &'a Vec<Cell>>,
    [x, y]: [usize; 2],
) -> Vec<(f64, f64)> {
    rows.into_iter().map(|row| (at(row, x), at(row, y))).collect()
}

/// The rows of a few stages, spread over those with more than one row.
fn some_stages(table: &PolicyTable) -> Vec<&[Vec<Cell>]> {
    let mut stages: Vec<_> = table.rows.chunk_by(|a, b| a[0] == b[0]).collect();
    if stages.iter().any(|rows| rows.len() > 1) {
        stages.retain(|rows| rows.len() > 1);
    }
    let count = stages.len().min(PANELS);
    (0..count).map(|panel| stages[(2 * panel + 1) * stages.len() / (2 * count)]).collect()
}

pub fn charts(title: &str, table: &PolicyTable) -> Vec<Chart> {
    let last = table.columns.len() - 1;
    let axis = |column: usize| Axis::linear(&table.columns[column]);
    let panels = |chart: &dyn Fn(String, &[Vec<Cell>]) -> Chart| {
        let stages = some_stages(table).into_iter();
        stages.map(|rows| chart(format!("{title}, stage {}", at(&rows[0], 0)), rows)).collect()
    };
    let dots = |label: String, rows: &[Vec<Cell>], [column, wanted]: [usize; 2], axes| {
        let chosen = rows.iter().filter(|row| at(row, column) == wanted as f64);
        Series::line(label, points(chosen, axes)).markers_only()
    };
    match table.kind {
        PolicyKind::Boundaries => vec![boundaries(title, table)],
        PolicyKind::Regions => panels(&|title, rows| {
            let series = |choice: usize| {
                dots(["wait", "exercise"][choice].into(), rows, [last, choice], [2, 3])
            };
            Chart::new(title, axis(2), axis(3), [0, 1].map(series))
        }),
        PolicyKind::Actions => panels(&|title, rows| {
            let actions =
                0..=table.rows.iter().map(|row| at(row, last) as usize).max().unwrap_or(0);
            let series = |action| dots(format!("action {action}"), rows, [last, action], [1, 2]);
            Chart::new(title, Axis::whole("state"), Axis::whole("outcome"), actions.map(series))
        }),
        PolicyKind::Gains => {
            let chart = |action: f64| {
                let gain = |column: usize| {
                    let rows = table.rows.iter().filter(|row| at(row, 1) == action);
                    Series::line(&table.columns[column], points(rows, [0, column])).marked()
                };
                let gains = (2..=last).take(MOST_SHOWN + 1).map(gain);
                let title = format!("{title}, action {action}");
                Chart::new(title, Axis::whole("stage"), Axis::linear("gain"), gains)
            };
            let first_stage = table.rows.iter().take_while(|row| at(row, 0) == 1.0);
            first_stage.take(PANELS).map(|row| chart(at(row, 1))).collect()
        }
        PolicyKind::Choices(first) => panels(&|title, rows| choices(title, table, rows, first)),
        PolicyKind::Paths => spreads(title, table),
        PolicyKind::Exposures => {
            let series = answer_columns(table)
                .into_iter()
                .map(|own| band(table, &table.columns[own[0]], own));
            vec![Chart::new(
                title,
                Axis::whole("stage"),
                Axis::linear("exposure, in today's money"),
                series,
            )]
        }
        PolicyKind::Comparison => {
            let chart = |own: [usize; 3]| {
                Chart::new(title, axis(0), axis(own[0]), [band(table, "", own).marked()])
            };
            answer_columns(table).into_iter().take(MOST_SPREADS).map(chart).collect()
        }
        PolicyKind::InnerValues => panels(&|title, rows| {
            let first_inner =
                table.columns.iter().position(|name| name.starts_with("inner")).unwrap_or(last);
            let x = (1..first_inner)
                .find(|&column| rows.iter().any(|row| row[column] != rows[0][column]))
                .unwrap_or(0);
            let inner = (first_inner..=last)
                .filter(|&column| rows[0][column] != Cell::Missing)
                .take(MOST_SHOWN);
            let line =
                |column: usize| Series::line(&table.columns[column], points(rows, [x, column]));
            let series = inner.map(|column| line(column).markers_only());
            Chart::new(title, axis(x), Axis::linear("fitted inner value"), series)
        }),
    }
}

/// An open region is drawn to a little beyond the boundaries.
fn boundaries(title: &str, table: &PolicyTable) -> Chart {
    let regions = || table.rows.iter().filter(|row| row[2] != Cell::Missing);
    let ends =
        [points(regions().filter(|row| at(row, 2) > 0.0), [1, 2]), points(regions(), [1, 3])]
            .concat();
    let (least, most) = ends
        .iter()
        .fold((f64::MAX, 0.0f64), |(least, most), end| (least.min(end.1), most.max(end.1)));
    let band = regions().map(|row| {
        let (low, high) = (at(row, 2).max(0.85 * least), at(row, 3).min(1.15 * most));
        (at(row, 1), (low + high) / 2.0, (high - low) / 2.0)
    });
    let series = [
        Series::shaded("exercise", band),
        Series::line("boundary", ends).markers_only().colored(1),
    ];
    Chart::new(title, Axis::linear("date"), Axis::linear("price"), series)
}

/// The first choice of a stage against the two entries of the state that it follows most closely: one along the
/// axis, and the other in thirds by colour.
fn choices(title: String, table: &PolicyTable, rows: &[Vec<Cell>], first: usize) -> Chart {
    let chosen = (first..table.columns.len())
        .find(|&column| rows[0][column] != Cell::Missing)
        .unwrap_or(first);
    let centered = |column: usize| {
        let mean = rows.iter().map(|row| at(row, column)).sum::<f64>() / rows.len() as f64;
        Vec::from_iter(rows.iter().map(|row| at(row, column) - mean))
    };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let closeness = |column: usize| {
        dot(&centered(column), &centered(chosen)).powi(2)
            / dot(&centered(column), &centered(column))
    };
    let mut states = Vec::from_iter(
        (1..first).filter(|&column| rows.iter().any(|row| row[column] != rows[0][column])),
    );
    states.sort_by(|a, b| closeness(*b).total_cmp(&closeness(*a)));
    let x = states.first().copied().unwrap_or(0);
    let mut sorted = Vec::from_iter(rows);
    let series = match states.get(1) {
        None => vec![Series::line("", points(rows, [x, chosen])).markers_only()],
        Some(&other) => {
            sorted.sort_by(|a, b| at(a, other).total_cmp(&at(b, other)));
            let third = |rows: &[&Vec<Cell>]| {
                let [low, high] =
                    [rows[0], rows[rows.len() - 1]].map(|row| significant(at(row, other), 3));
                Series::line(
                    format!("{} {low} to {high}", table.columns[other]),
                    points(rows.iter().copied(), [x, chosen]),
                )
                .markers_only()
            };
            sorted.chunks(rows.len().div_ceil(3)).map(third).collect()
        }
    };
    Chart::new(title, Axis::linear(&table.columns[x]), Axis::linear(&table.columns[chosen]), series)
}

/// For each of the first names, its median over the paths at each stage, their middle 80%, and the first path.
fn spreads(title: &str, table: &PolicyTable) -> Vec<Chart> {
    let stages = table.rows.iter().take_while(|row| at(row, 0) == 1.0).count();
    let chart = |column: usize| {
        let quantiles = Vec::from_iter((0..stages).filter_map(|stage| {
            let mut values = Vec::from_iter(
                table.rows[stage..].iter().step_by(stages).filter_map(|row| row[column].number()),
            );
            values.sort_by(f64::total_cmp);
            let last = values.len().checked_sub(1)? as f64;
            Some((
                stage as f64 + 1.0,
                [0.1, 0.5, 0.9].map(|share| values[(share * last).round() as usize]),
            ))
        }));
        let series = [
            Series::shaded(
                "10% to 90%",
                quantiles.iter().map(|&(stage, [low, _, high])| {
                    (stage, (low + high) / 2.0, (high - low) / 2.0)
                }),
            ),
            Series::line(
                "median",
                quantiles.iter().map(|&(stage, [_, median, _])| (stage, median)),
            )
            .colored(0),
            Series::line("path 1", points(&table.rows[..stages], [1, column])).colored(1),
        ];
        Chart::new(
            format!("{title}, {}", table.columns[column]),
            Axis::whole("stage"),
            Axis::linear(&table.columns[column]),
            series,
        )
    };
    (2..table.columns.len()).take(MOST_SPREADS).map(chart).collect()
}
