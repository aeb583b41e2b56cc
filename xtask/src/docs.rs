//! Keeps the docs true: reruns their terminal sessions and notices stale experiments.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mcco_apps::files::{example, example_names};

use crate::{experiments, markdown, shell};

pub fn rewrite() -> Result<()> {
    for (page, text) in stale_pages()? {
        std::fs::write(page, text)?;
    }
    let stale = experiments::stale()?;
    if stale.is_empty() { Ok(()) } else { experiments::reproduce(&stale) }
}

pub fn verify() -> Result<()> {
    let pages = stale_pages()?.into_iter().map(|(page, _)| page.display().to_string());
    let stale: Vec<String> = pages.chain(experiments::stale()?).collect();
    ensure!(stale.is_empty(), "stale docs: {}. Run `cargo xtask docs`.", stale.join(", "));
    Ok(())
}

/// The pages whose `console` blocks now print something else, each with its new text.
fn stale_pages() -> Result<Vec<(PathBuf, String)>> {
    let mcco = shell::build_mcco()?;
    let timeless = |text: &str| {
        text.lines().filter(|line| !line.starts_with("time ")).collect::<Vec<_>>().join("\n")
    };
    let mut stale = Vec::new();
    for page in markdown::pages()? {
        let old = std::fs::read_to_string(&page)?;
        let new = rerun_sessions(&old, &mcco).with_context(|| format!("in {}", page.display()))?;
        if timeless(&old) != timeless(&new) {
            stale.push((page, new));
        }
    }
    Ok(stale)
}

fn rerun_sessions(page: &str, mcco: &Path) -> Result<String> {
    let folder = shell::target_dir().join("docs-scratch");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder)?;
    for name in example_names() {
        std::fs::write(folder.join(format!("{name}.toml")), example(name)?)?;
    }
    let (mut text, mut in_session) = (String::new(), false);
    for line in page.lines() {
        in_session &= line != "```";
        match line.strip_prefix("$ mcco ") {
            Some(arguments) if in_session => {
                text += &format!("{line}\n{}", output(mcco, arguments, &folder)?)
            }
            _ if in_session => {}
            _ => text += &format!("{line}\n"),
        }
        in_session |= line == "```console";
    }
    Ok(text)
}

fn output(mcco: &Path, line: &str, folder: &Path) -> Result<String> {
    let (arguments, file) =
        line.split_once(" > ").map_or((line, None), |(arguments, file)| (arguments, Some(file)));
    let output = shell::command(mcco, arguments).current_dir(folder).output()?;
    ensure!(
        output.status.success(),
        "`mcco {line}` failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    match file {
        Some(file) => Ok(std::fs::write(folder.join(file), output.stdout).map(|()| String::new())?),
        None => Ok(String::from_utf8(output.stdout)?),
    }
}
