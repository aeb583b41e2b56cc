//! `cargo xtask book`. The pages are written to be read as plain files, so mdBook gets a copy in which
//! formulas are MathML and every link stays within the book.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag};
use pulldown_latex::config::DisplayMode;
use pulldown_latex::{RenderConfig, Storage};
use xtask::shell::{cargo, command, root, run, target_dir};

const CONTENTS: &str = "docs/SUMMARY.md";
const SETTINGS: &str = "[book]
title = 'MCCO'

[build]
create-missing = false

[output.html]
playground.runnable = false
";

fn events(page: &str) -> impl Iterator<Item = (Event<'_>, Range<usize>)> {
    Parser::new_ext(page, Options::ENABLE_TABLES).into_offset_iter()
}

/// The targets of the links and images of a page that are files of the project, or places in the page.
fn links(page: &str) -> Vec<String> {
    let target = |(event, _)| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
            Some(dest_url.to_string())
        }
        _ => None,
    };
    events(page).filter_map(target).filter(|target| !target.contains("://")).collect()
}

/// The file that a link of the page at `from` leads to. Both are relative to the root.
fn resolve(from: &Path, link: &str) -> PathBuf {
    let mut path = from.to_owned();
    for (index, part) in link.split('#').next().unwrap_or_default().split('/').enumerate() {
        if index == 0 && !part.is_empty() {
            path.pop();
        }
        match part {
            "" => {}
            ".." => drop(path.pop()),
            _ => path.push(part),
        }
    }
    path
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(root().join(path))
        .with_context(|| format!("cannot read {}", path.display()))
}

fn pages() -> Result<Vec<PathBuf>> {
    let contents = Path::new(CONTENTS);
    Ok(links(&read(contents)?).iter().map(|link| resolve(contents, link)).collect())
}

fn mathml(formula: &str) -> Result<String> {
    let (storage, mut typeset) = (Storage::new(), String::new());
    let config = RenderConfig { display_mode: DisplayMode::Block, ..RenderConfig::default() };
    pulldown_latex::push_mathml(
        &mut typeset,
        pulldown_latex::Parser::new(formula, &storage),
        config,
    )?;
    anyhow::ensure!(!typeset.contains("<merror"), "this formula cannot be typeset: {formula}");
    Ok(format!("<div>{}</div>", typeset.replace('\n', " ")))
}

/// A page with its blocks of `math` typeset.
fn typeset(page: &str) -> Result<String> {
    let (mut text, mut done) = (String::new(), 0);
    for (event, place) in events(page) {
        if matches!(event, Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(kind))) if &*kind == "math")
        {
            let formula =
                page[place.clone()].trim().trim_start_matches("```math").trim_end_matches('`');
            text += &(page[done..place.start].to_owned() + &mathml(formula)?);
            done = place.end;
        }
    }
    Ok(text + &page[done..])
}

/// The one on the path, or else one that is installed for the purpose.
fn mdbook() -> Result<PathBuf> {
    let tools = target_dir().join("tools");
    let own = tools.join("bin/mdbook");
    let works = |program: &PathBuf| command(program, "--version").output().is_ok();
    if let Some(found) = ["mdbook".into(), own.clone()].into_iter().find(works) {
        return Ok(found);
    }
    run(cargo("install --locked mdbook --version ^0.5 --root").arg(tools)).map(|()| own)
}

pub fn build() -> Result<()> {
    let folder = target_dir().join("book-source");
    let _ = std::fs::remove_dir_all(&folder);
    let write = |path: &Path, contents: &str| {
        let path = folder.join("src").join(path);
        std::fs::create_dir_all(path.parent().unwrap_or(&folder))?;
        std::fs::write(path, contents)
    };
    let (pages, contents) = (pages()?, Path::new(CONTENTS));
    let mut others = BTreeSet::new();
    for path in &pages {
        let page = read(path)?;
        others.extend(links(&page).iter().map(|link| resolve(path, link)));
        write(path, &typeset(&page)?.replace(CONTENTS, "docs/tutorial.md"))?;
    }
    for path in others.iter().filter(|path| !pages.contains(path) && *path != contents) {
        write(path, &read(path)?)?;
    }
    write(
        Path::new("SUMMARY.md"),
        &read(contents)?.replace("](", "](docs/").replace("docs/../", ""),
    )?;
    std::fs::write(folder.join("book.toml"), SETTINGS)?;
    run(command(mdbook()?, "build --dest-dir").arg(target_dir().join("book")).arg(folder))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As mdBook and code hosts name them.
    fn anchors(page: &str) -> Vec<String> {
        let anchor = |(event, place): (Event<'_>, Range<usize>)| {
            let words = page[place].trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            let kept = words.chars().filter(|own| own.is_alphanumeric() || "-_".contains(*own));
            matches!(event, Event::Start(Tag::Heading { .. })).then(|| kept.collect())
        };
        events(page).filter_map(anchor).collect()
    }

    #[test]
    fn every_link_leads_to_a_file_and_a_heading() {
        let mut broken = Vec::new();
        for path in pages().unwrap() {
            for link in links(&read(&path).unwrap()) {
                let has_anchor = |page: String| {
                    link.split_once('#').is_none_or(|(_, own)| anchors(&page).contains(&own.into()))
                };
                if !read(&resolve(&path, &link)).is_ok_and(has_anchor) {
                    broken.push(format!("{}: {link}", path.display()));
                }
            }
        }
        assert!(broken.is_empty(), "{broken:#?}");
    }

    #[test]
    fn every_page_is_in_the_book_and_its_formulas_are_typeset() {
        let pages = pages().unwrap();
        for entry in std::fs::read_dir(root().join("docs")).unwrap() {
            let path = Path::new("docs").join(entry.unwrap().file_name());
            if path.extension().is_some_and(|own| own == "md") && path != Path::new(CONTENTS) {
                assert!(pages.contains(&path), "{path:?}");
            }
        }
        for page in pages.iter().map(|path| read(path).unwrap()) {
            let formulas = typeset(&page).unwrap().matches("<math").count();
            assert_eq!(formulas, page.matches("```math").count());
        }
        assert!(typeset("```math\n\\frak{\n```\n").is_err());
    }
}
