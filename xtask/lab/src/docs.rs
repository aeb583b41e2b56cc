//! Keeps the docs true: reruns their terminal sessions and notices stale experiments.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mcco_apps::files::{example, example_names};

use crate::{experiments, markdown, shell};

/// Rewrites the terminal sessions, and the figures that they plot.
pub fn rewrite_sessions() -> Result<()> {
    for (page, text) in stale_pages()? {
        std::fs::write(page, text)?;
    }
    Ok(())
}

pub fn rewrite() -> Result<()> {
    rewrite_sessions()?;
    let stale = experiments::stale()?;
    if stale.is_empty() { Ok(()) } else { experiments::reproduce(&stale) }
}

pub fn verify() -> Result<()> {
    let pages = stale_pages()?.into_iter().map(|(page, _)| page.display().to_string());
    let stale: Vec<String> = pages.chain(experiments::stale()?).collect();
    ensure!(stale.is_empty(), "stale docs: {}. Run `cargo xtask docs`.", stale.join(", "));
    Ok(())
}

/// The pages whose `console` blocks now print something else, and the figures that they now plot
/// otherwise, each with its new text.
fn stale_pages() -> Result<Vec<(PathBuf, String)>> {
    let mcco = shell::mcco()?;
    let timeless = |text: &str| {
        text.lines().filter(|line| !line.starts_with("time ")).collect::<Vec<_>>().join("\n")
    };
    let mut stale = Vec::new();
    for page in markdown::pages()? {
        let old = std::fs::read_to_string(&page)?;
        let folder = prepare_folder(&old)?;
        let new = rerun_sessions(&old, &mcco, &folder)
            .with_context(|| format!("in {}", page.display()))?;
        for name in old.split("--plot ").filter_map(|rest| rest.split_whitespace().next()) {
            let figure = Path::new("docs/figures").join(name);
            if let Ok(plotted) = std::fs::read_to_string(folder.join(name))
                && std::fs::read_to_string(&figure).ok().as_ref() != Some(&plotted)
            {
                stale.push((figure, plotted));
            }
        }
        if timeless(&old) != timeless(&new) {
            stale.push((page, new));
        }
    }
    Ok(stale)
}

/// A folder with the built-in files, and with each TOML block of the page whose first line names a file.
fn prepare_folder(page: &str) -> Result<PathBuf> {
    let folder = shell::target_dir().join("docs-scratch");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder)?;
    for name in example_names() {
        std::fs::write(folder.join(format!("{name}.toml")), example(name)?)?;
    }
    for block in page.split("```toml\n# ").skip(1).filter_map(|rest| rest.split("```").next()) {
        if let Some((name, text)) = block.split_once(".toml\n") {
            std::fs::write(folder.join(format!("{name}.toml")), text)?;
        }
    }
    Ok(folder)
}

fn rerun_sessions(page: &str, mcco: &Path, folder: &Path) -> Result<String> {
    let (mut text, mut in_session) = (String::new(), false);
    for line in page.lines() {
        in_session &= line != "```";
        match line.strip_prefix("$ mcco ") {
            Some(arguments) if in_session => {
                text += &format!("{line}\n{}", output(mcco, arguments, folder)?)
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
