//! Help and completions.

use super::Desk;

#[test]
fn every_command_has_an_example_that_runs_and_is_completed() {
    let help = Desk::new().text("--help");
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands = Vec::from_iter(listed.filter_map(|line| line.split_whitespace().next()));
    assert!(commands.len() > 10, "{help}");
    for command in commands.into_iter().filter(|own| *own != "help") {
        let desk = Desk(tempfile::tempdir().unwrap());
        assert!(desk.text("completions fish").contains(&format!("-a \"{command}\"")), "{command}");
        let help = desk.text(&format!("{command} --help"));
        let example = help.split_once("Example:\n").expect(command).1;
        assert!(example.contains(&format!("mcco {command} ")), "{example}");
        for line in example.lines().map(|line| line.trim().trim_start_matches("mcco ")) {
            let (line, file) = line.split_once(" > ").unwrap_or((line, "printed"));
            desk.write(file, desk.text(line));
        }
    }
}
