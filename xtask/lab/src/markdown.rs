//! Generated sections within written pages.
//!
//! A section runs from `<!-- generated: NAME STAMP on MACHINE -->` to `<!-- end -->`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

const END: &str = "<!-- end -->";

pub fn pages() -> Result<Vec<PathBuf>> {
    let mut pages = vec![PathBuf::from("README.md")];
    for entry in std::fs::read_dir("docs")? {
        pages.extend(
            Some(entry?.path())
                .filter(|path| path.extension().is_some_and(|extension| extension == "md")),
        );
    }
    pages.sort();
    Ok(pages)
}

/// The page that holds a section, its text, and where the section starts.
fn find(name: &str) -> Result<(PathBuf, String, usize)> {
    for page in pages()? {
        let text = std::fs::read_to_string(&page)?;
        if let Some(start) = text.find(&format!("<!-- generated: {name} ")) {
            return Ok((page, text, start));
        }
    }
    bail!("no page has the section `{name}`")
}

pub fn stamp(name: &str) -> Result<String> {
    let (_, text, start) = find(name)?;
    Ok(text[start..].split_whitespace().nth(3).unwrap_or_default().to_owned())
}

pub fn write_section(name: &str, stamp: &str, body: &str) -> Result<()> {
    let (page, mut text, start) = find(name)?;
    let length =
        text[start..].find(END).with_context(|| format!("the section `{name}` has no end"))?;
    text.replace_range(
        start..start + length,
        &format!("<!-- generated: {name} {stamp} on {} -->\n\n{}\n\n", machine(), body.trim()),
    );
    Ok(std::fs::write(page, text)?)
}

/// A table from its header and rows, each written with `|` between cells.
pub fn table(header: &str, rows: impl IntoIterator<Item = String>) -> String {
    let rule = "---|".repeat(header.split('|').count());
    rows.into_iter()
        .fold(format!("| {header} |\n|{rule}\n"), |table, row| table + "| " + &row + " |\n")
        + "\n"
}

/// Saves charts as an SVG, and returns the Markdown that shows it.
pub fn figure(name: &str, caption: &str, charts: &[mcco_cli::chart::Chart]) -> Result<String> {
    std::fs::write(format!("docs/figures/{name}.svg"), mcco_cli::chart::svg(charts)?)?;
    Ok(format!("![{caption}](figures/{name}.svg)\n\n"))
}

/// Where the times of a section were measured.
fn machine() -> String {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split(':').nth(1));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!(
        "{}, {cores} cores, {}",
        model.unwrap_or(std::env::consts::ARCH).trim(),
        mcco_simd::Isa::active().name()
    )
}
